"""What a user can state about a table that leaves it open."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo

from ...model.durations import seconds
from ...model.errors import InputError
from ...model.faults import quote
from ..meaning.renames import Given, Renames
from ..units import asked_rate_scale

_MARKS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|", "point": ".", "dot": "."}


@dataclass(frozen=True)
class TableOptions:
    """None leaves a matter to be found from the table."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    time_zone: str | None = None
    rate_unit: str | None = None
    map: Given = None
    step: str | timedelta | None = None

    def __post_init__(self) -> None:
        for name in ("delimiter", "decimal", "date_order"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _MARKS.get(value.lower(), value.lower()))
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"--delimiter: {quote(self.delimiter)} cannot separate cells; give one character, or tab")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal: {quote(self.decimal)} is not a decimal mark; give point or comma")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order: {quote(self.date_order)} is not an order; give dmy, mdy or ymd")
        if self.rate_unit is not None and asked_rate_scale(self.rate_unit) is None:
            raise InputError(f"--rate-unit: {quote(self.rate_unit)} is not a unit; give bps, kbps, Mbps, Gbps or Tbps")
        if self.encoding is not None:
            try:
                b"text".decode(self.encoding, "replace")
            except (LookupError, ValueError):
                raise InputError(f"--encoding: {quote(self.encoding)} is not known; give one such as cp1250") from None
        self.zone()
        self.step_s()

    @cached_property
    def renames(self) -> Renames:
        """One for all the files of a command, since it keeps track of the names that none of them has."""
        return Renames(self.map)

    def step_s(self) -> float | None:
        return None if self.step is None else seconds(self.step, "--step")

    def zone(self) -> tzinfo:
        if self.time_zone is None or self.time_zone.upper() in ("UTC", "GMT", "Z"):
            return UTC
        try:
            if offset := re.fullmatch(r"(?i:UTC|GMT)?([+-])(\d\d?):?(\d\d)?", self.time_zone):
                sign, hours, minutes = offset.groups("00")
                return datetime.strptime(f"{sign}{hours:0>2}{minutes}", "%z").tzinfo or UTC
            return ZoneInfo(self.time_zone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"--time-zone: {quote(self.time_zone)} is not known; give one such as Europe/Rome or +01:00"
            ) from None
