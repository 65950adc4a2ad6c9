"""Numbers and their units."""

import math
import re

from ...model.errors import InputError
from ...model.faults import quote
from ..units import asked_rate_scale, round_brackets

_NUMBER = re.compile(r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+")


def number(value: object, what: str, place: str) -> float:
    text = quote(value) if isinstance(value, list | dict) else str(value).strip()
    if _NUMBER.fullmatch(text) and math.isfinite(result := float(text)):
        return result
    raise InputError(f"{place}: {what} is {quote(text[:40])}, not a number; write it like 1234.5")


def amount(value: object, what: str, place: str) -> float:
    if (result := number(value, what, place)) < 0:
        raise InputError(f"{place}: {what} is negative ({result:g}); correct it")
    return result


def is_number(value: object) -> bool:
    return not isinstance(value, list | dict) and bool(_NUMBER.fullmatch(str(value).strip()))


def split_unit(value: object) -> tuple[object, str]:
    """Part "10 Gbps" into its figure and its unit."""
    if isinstance(value, str) and (match := _NUMBER.match(text := value.strip())):
        unit = round_brackets(text[match.end() :]).strip("() ")
        if unit[:1].isalpha():
            return match[0], unit
    return value, ""


def rate_factor(unit: str, place: str) -> float:
    if (factor := asked_rate_scale(unit)) is None:
        raise InputError(f"{place}: {quote(unit)} is not a unit of rate; use bps, kbps, Mbps, Gbps or Tbps")
    return factor


def scale(value: float, factor: float) -> float:
    # Dividing keeps 155,000,000 bit/s at exactly 155 Mbit/s.
    return value / round(1 / factor) if factor in (1e-3, 1e-6) else value * factor
