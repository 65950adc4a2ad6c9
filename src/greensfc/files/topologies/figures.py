"""Numbers and their units."""

import math
import re

from ...model.errors import InputError
from ...model.faults import quote

_NUMBER = re.compile(r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+")
_RATE = re.compile(r"([kKmMgGtT]?)(?i:(bytes?|bits?|b))?(?i:(ps|/s|/sec|persec|_s|s))?")
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_DELAYS = {"s": 1e3, "sec": 1e3, "ms": 1.0, "msec": 1.0, "us": 1e-3, "\u00b5s": 1e-3, "\u03bcs": 1e-3, "ns": 1e-6}
_LENGTHS = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}


def number(value: object, what: str, place: str) -> float:
    text = value.strip() if isinstance(value, str) else quote(value) if isinstance(value, list | dict) else str(value)
    if _NUMBER.fullmatch(text) and math.isfinite(result := float(text)):
        return result
    raise InputError(f"{place}: {what} is {quote(text[:40])}, not a number; write it like 1234.5")


def amount(value: object, what: str, place: str) -> float:
    if (result := number(value, what, place)) < 0:
        raise InputError(f"{place}: {what} is negative ({result:g}); correct it")
    return result


def split_unit(value: object) -> tuple[object, str]:
    """Part "10 Gbps" into its figure and its unit."""
    if isinstance(value, str) and (match := _NUMBER.match(text := value.strip())):
        unit = text[match.end() :].strip()
        if unit[:1].isalpha():
            return match[0], unit
    return value, ""


def unit_factor(kind: str, unit: str) -> float | None:
    """From `unit` to Mbit/s for a capacity, ms for a delay or km for a length. None if it is no such unit."""
    if kind != "capacity":
        return (_DELAYS if kind == "delay" else _LENGTHS).get(unit.lower())
    match = _RATE.fullmatch(unit)
    if not match or not (match[1] or match[2]):
        return None
    word = match[2] or ""
    in_bytes = word.lower().startswith("byte") or (word == "B" and match[3] in ("/s", "ps", "/sec"))
    return _PREFIXES[match[1].lower()] * (8 if in_bytes else 1)


def rate_factor(unit: str, place: str) -> float:
    if (factor := unit_factor("capacity", unit.strip())) is None:
        raise InputError(f"{place}: {quote(unit)} is not a unit of rate; use bps, kbps, Mbps, Gbps or Tbps")
    return factor


def scale(value: float, factor: float) -> float:
    # Dividing keeps 155,000,000 bit/s at exactly 155 Mbit/s.
    return value / round(1 / factor) if factor in (1e-3, 1e-6) else value * factor


def unstated_rate(what: str, rate_unit: str | None) -> tuple[float, str]:
    """The factor for rates that come without a unit, and the sentence that says so."""
    if rate_unit is None:
        return 1.0, f"No unit is stated for {what}; Mbit/s was assumed (--rate-unit changes it)."
    return rate_factor(rate_unit, "--rate-unit"), f"No unit is stated for {what}; {rate_unit} was used, as asked."
