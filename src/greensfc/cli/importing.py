"""The flags that import, plan and check share, declared once."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from ..model.assumptions import weightiest
from ..model.errors import InputError
from .options import flag_of, share
from .streams import note
from .table_options import DateOrder, Decimal, Delimiter, Encoding, Map, RateUnit, Sheet, TimeZone

if TYPE_CHECKING:
    from ..model.problem import Problem


def _flag(kind: Any, metavar: str, text: str) -> Any:
    return Annotated[kind | None, Option(metavar=metavar, help=text)]


_FILES = {
    "flows": _flag(Path, "FILE", "A table of flows, or a traffic matrix."),
    "servers": _flag(Path, "FILE", "A table of servers."),
    "functions": _flag(Path, "FILE", "A table of functions."),
    "sites": _flag(Path, "FILE", "A table of nodes' coordinates, PUE, price and carbon; a row named * for the rest."),
    "demands": _flag(Path, "FILE", "An SNDlib, REPETITA, TOTEM or Net2Plan file of demands."),
}
_DEFAULTS = {
    "scale_demands": _flag(str, "FACTOR|fit", "Multiply every rate; fit scales down to the links and servers."),
    "split_mbps": _flag(float, "RATE", "Split each flow above this rate into equal flows."),
    "max_link_utilization": _flag(
        str, "SHARE", "Fill no link beyond this, such as 80%. Default: the problem's, or 100%."
    ),
    "max_server_utilization": _flag(str, "SHARE", "Likewise for each server's cpu and instances."),
    "direction": Annotated[
        Literal["one-way", "two-way", "paired"] | None,
        Option(help="What each listed link is; paired takes opposite ones as one link. Default: as the file shows."),
    ],
    "capacity_mbps": _flag(float, "RATE", "For links that state none. Default: by the other links and the demands."),
    "link_delay_ms": _flag(float, "MS", "For links with no delay or distance. Default: the median, or 1."),
    "km_per_ms": _flag(float, "SPEED", "Turns distance into delay. Default: 200."),
    "span_km": _flag(float, "KM", "Diagonal of a network drawn in pixels. Default: 1000."),
    "servers_per_node": _flag(int, "N", "Where no servers are given. Default: as many as the flows need."),
    "server_cpu": _flag(float, "CPU", "For servers that state none. Default: the median, or 64."),
    "server_w": _flag(float, "WATTS", "Active draw of servers that state none. Default: by their cpu."),
    "idle_share": _flag(str, "SHARE", "Idle over active draw, where not stated. Default: 60%."),
    "cpu_per_mbps": _flag(float, "CPU", "Cost of functions that are in no table or catalogue. Default: 0.005."),
    "sizes": Annotated[
        bool | None, Option("--sizes", help="Run the catalogue's functions as whole instances, if they state no size.")
    ],
    "chain": _flag(str, "CHAIN", "For flows that state none, such as nat,fw or none. Default: a mix of services."),
    "delay_allowance_ms": _flag(float, "MS", "Bound unbounded flows at their least delay plus this; inf for none."),
    "flow_count": _flag(int, "N", "Most flows to invent where none are given. Default: 500."),
    "load": _flag(str, "SHARE", "How full invented traffic, links and servers are. Default: 25%."),
}
_READING = {
    "coordinates": Annotated[Literal["degrees", "pixels"] | None, Option(help="What the nodes' positions are.")],
    "rate_unit": RateUnit,
    "map": Map,
    "encoding": Encoding,
    "delimiter": Delimiter,
    "decimal": Decimal,
    "sheet": Sheet,
    "date_order": DateOrder,
    "time_zone": TimeZone,
}
_WHY_IDLE = {
    "--split-mbps": "no flow is larger",
    "--max-link-utilization": "the problem has that limit",
    "--max-server-utilization": "the problem has that limit",
    "--scale-demands": "the rates stay as they are",
    "--direction": "a problem's links stay as they are",
}


@dataclass(frozen=True)
class ImportFlags:
    given: dict[str, Any]
    brief: bool = False  # Print only the weightiest assumptions.

    def files(self, source: str) -> list[Path]:
        """The inputs, which no output may replace."""
        return [Path(source), *(self.given[name] for name in _FILES if name in self.given)]

    def read(self, source: str) -> "Problem":
        """The problem, once each new assumption is printed."""
        from ..importing.sources import own_problem

        options = {name: _parse(name, value) for name, value in self.given.items()}
        base = own_problem(source)
        if base and not options:
            return base
        from ..importing.assemble import import_problem

        problem = import_problem(base or source, **options)
        news = [line for line in problem.assumptions if not base or line not in base.assumptions]
        shown = weightiest(news) if self.brief else news
        for line in shown:
            note(f"assumed: {line}")
        if hidden := len(news) - len(shown):
            note(f"assumed: {hidden} more things, which --all lists")
        # Each assumption names its flags.
        for flag in (flag_of(name) for name in _DEFAULTS if name in options):
            if not any(f"{flag})" in line or f"{flag}," in line for line in news):
                why = _WHY_IDLE.get(flag, "it only fills gaps in the input")
                note(f"note: {flag} changed nothing: {why}")
        return problem


def _parse(name: str, value: Any) -> Any:
    if name in ("load", "idle_share", "max_link_utilization", "max_server_utilization"):
        return share(value, flag_of(name))
    if name == "chain":
        words = value.replace("->", " ").translate(str.maketrans(">,|→", "    ")).split()
        return () if value.strip().lower() == "none" else tuple(words)
    if name == "scale_demands" and value != "fit":
        try:
            return share(value, "")
        except InputError:
            raise InputError(f"--scale-demands: {value!r} is not a factor; give one such as 0.5, or fit") from None
    return value


def with_import_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer every import flag in place of the command's `flags` parameter."""
    shared = _FILES | _DEFAULTS | _READING

    @wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: value for name in shared if (value := arguments.pop(name)) is not None}
        command(**arguments, flags=ImportFlags(given, brief=arguments.get("everything") is False))

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "flags"]
    for name, kind in shared.items():
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind))
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
