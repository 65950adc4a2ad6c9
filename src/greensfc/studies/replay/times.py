"""Moments and durations as they are given to a replay."""

import re
from datetime import UTC, datetime, timedelta, tzinfo

from ...model.errors import InputError
from ...model.faults import quote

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


def moment(value: str | datetime, first: float, zone: tzinfo, place: str) -> float:
    """Seconds since 1970, for a time in ISO 8601 or an offset such as +7d from the `first` step."""
    if not isinstance(value, datetime):
        text = str(value).strip()
        if text.startswith("+"):
            return first + (0 if re.fullmatch(r"\+0+[smhd]?", text) else seconds(text[1:], place))
        try:
            value = datetime.fromisoformat(text)
        except ValueError:
            raise InputError(
                f"{place}: {quote(text)} is not a time; write it like 2024-03-08T06:00Z, or +7d from the first step"
            ) from None
    return (value if value.tzinfo else value.replace(tzinfo=zone)).timestamp()


def stamp(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat().replace("+00:00", "Z")


def span(length_s: float) -> str:
    unit = next((unit for unit in ("d", "h", "min") if length_s >= 2 * _UNIT_S[unit]), "s")
    return f"{length_s / _UNIT_S[unit]:.4g} {unit}"
