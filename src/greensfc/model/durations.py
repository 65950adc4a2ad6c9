"""Durations, as flags give them and as notes show them."""

import re
from datetime import timedelta

from .errors import InputError
from .faults import quote

_UNIT_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def seconds(value: str | timedelta, place: str) -> float:
    if isinstance(value, timedelta):
        length = value.total_seconds()
    else:
        found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(s|min|m|h|d)", str(value).strip())
        length = float(found[1]) * _UNIT_S[found[2]] if found else 0
    if length <= 0:
        raise InputError(f"{place}: {quote(str(value))} is not a duration above 0; write it like 90s, 30m, 2h or 1.5d")
    return length


def span(length_s: float) -> str:
    unit = next((unit for unit in ("d", "h", "min") if length_s >= 2 * _UNIT_S[unit]), "s")
    return f"{length_s / _UNIT_S[unit]:.4g} {unit}"
