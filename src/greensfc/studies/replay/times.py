"""Moments as they are given to a replay."""

import re
from datetime import UTC, datetime, tzinfo

from ...model.durations import seconds
from ...model.errors import InputError
from ...model.faults import quote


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
