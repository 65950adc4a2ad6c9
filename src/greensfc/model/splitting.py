"""Split an aggregate into equal flows, which may then take different routes."""

from collections.abc import Container
from math import ceil
from typing import Any


def parts_of(mbps: float | None, most_mbps: float) -> int:
    return max(1, ceil((mbps or 0) / most_mbps - 1e-9))


def split_flow(flow: dict[str, Any], parts: int, taken: Container[str]) -> list[dict[str, Any]]:
    """Named `ID/1`, `ID/2` and so on. They share its rate, its replies and its priority."""
    shares = {name: flow[name] / parts for name in ("rate_mbps", "return_mbps") if flow.get(name) is not None}
    shares["priority"] = flow.get("priority", 1) / parts
    mark = "/"
    while any(f"{flow['id']}{mark}{number}" in taken for number in range(1, parts + 1)):
        mark += "/"
    return [flow | shares | {"id": f"{flow['id']}{mark}{number}"} for number in range(1, parts + 1)]
