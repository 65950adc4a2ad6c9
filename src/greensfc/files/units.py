"""Units as people write them, and their size in ours."""

import re
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

OUR_UNITS = {
    "rate": "Mbit/s", "delay": "ms", "duration": "s", "power": "W", "length": "km", "memory": "GB", "carbon": "g/kWh",
    "per_bit": "W per Mbit/s",
}  # fmt: skip
#: The gas in a unit such as gCO2e/kWh.
CO2 = re.compile(r"(?i)co[2\u2082]-?(eq?)?")

_PREFIXES = {"": 1.0} | {
    name: float(base**power)
    for base, names in (
        (1000, ("k kilo", "m mega", "g giga", "t tera")),
        (1024, ("ki kibi", "mi mebi", "gi gibi", "ti tebi")),
    )
    for power, words in enumerate(names, 1)
    for name in words.split()
}


def _named(sizes: dict[str, float]) -> dict[str, float]:
    """Each of the words, and the plural of those that are spelt out."""
    names = {word: size for words, size in sizes.items() for word in words.split()}
    return {f"{word}s": size for word, size in names.items() if len(word) > 2} | names


_MILLISECONDS = _named({
    "ns nsec nanosecond": 1e-6, "us \u03bcs usec \u03bcsec microsec microsecond": 1e-3,
    "ms msec milli millisec millisecond": 1.0, "s sec second": 1e3, "min minute": 6e4,
})  # fmt: skip
_SECONDS = {unit: size / 1e3 for unit, size in _MILLISECONDS.items()} | _named({"h hr hour": 3600, "d day": 86_400})
_DATA = re.compile(rf"(?i)({'|'.join(_PREFIXES)})-?(?:(bits?|bytes?|octets?|b|o(?=/))(?:(ps|s|s-1)|(?:/|per)(\w+))?)?")
_SLANG = {"ge": "G", "gbe": "G", "gige": "G", "gig": "G", "gigs": "G", "meg": "M", "megs": "M"}
_COUNTER = re.compile(r"(?i)[\s_,]*(total|counter|cumulative)$")
# At the end of a name these more likely mean a side, the target or a minimum.
_NO_ENDINGS = {"rate": ("t", "b", "bs", "ge"), "traffic": ("t", "b", "bs", "ge"), "delay": ("min",)}
_BRACKETS = str.maketrans("[{\u3010\u3014\u3008\u300a\xab]}\u3011\u3015\u3009\u300b\xbb", "((((((()))))))")
_SCALES = {
    "delay": _MILLISECONDS,
    "duration": _SECONDS,
    "moment": _SECONDS,
    "power": _named({"w watt": 1.0, "kw kilowatt": 1e3}),
    "length": _named({
        "km kms kilometre kilometer": 1.0, "m metre meter": 1e-3, "cm": 1e-5, "mi mile": 1.609344,
        "ft foot feet": 3.048e-4,
    }),
    "count": _named({"core vcpu": 1.0}),
    # Memory is sold in powers of two, whichever way its unit is spelt: 16,384 MB are 16 GB.
    "memory": {
        prefix + ending: 1024.0 ** ("kmgt".index(prefix[0]) - 2)
        for prefix in _PREFIXES if prefix
        for ending in ("", "b", "byte", "bytes")
    },
    "carbon": {
        f"{mass}{per}{energy}": grams / kwh
        for mass, grams in (("g", 1.0), ("grams", 1.0), ("kg", 1e3), ("t", 1e6), ("lb", 453.59237), ("lbs", 453.59237))
        for per in ("/", "per", "")
        for energy, kwh in (("kwh", 1), ("mwh", 1e3))
    },
    "per_bit": {
        f"{prefix}j{per}": size
        for prefix, size in (("p", 1e-6), ("n", 1e-3), ("u", 1.0), ("\u03bc", 1.0))
        for per in ("/bit", "/b", "perbit")
    },
    "degrees": {"\xb0": 1.0, "deg": 1.0, "degrees": 1.0}
    | {sign + side: 1.0 if side in "ne" else -1.0 for sign in ("", "\xb0") for side in "nesw"},
}  # fmt: skip


class DataUnit(NamedTuple):
    mbit: float
    prefix: str
    base: str  # "bit", "byte", or "" for a bare prefix such as the G of 10G
    seconds: float | None  # The time that it is divided by, if it states one.


@lru_cache(maxsize=1024)
def _data_unit(unit: str) -> DataUnit | None:
    unit = re.sub(r"[\s_.\xb7^]", "", re.sub(r"(?i)(?<!per)(?<!_p)_s$", "/s", unit)).replace("\u2212", "-")
    if not unit or not (match := _DATA.fullmatch(_SLANG.get(unit.lower(), unit))):
        return None
    prefix, base, per_second, time = match.groups("")
    if time and time.lower() not in _SECONDS:
        return None
    seconds = _SECONDS[time.lower()] if time else 1.0 if per_second else None
    # MBps and MB/s are bytes, but MBPS is only a heading in capitals.
    in_bytes = base.lower().startswith(("byte", "o")) or (base == "B" and not (seconds and unit.isupper()))
    mbit = _PREFIXES[prefix.lower()] * (8 if in_bytes else 1) / 1e6
    return DataUnit(mbit, prefix, "byte" if in_bytes else "bit" if base else "", seconds)


def scale_of(unit: str, quantity: str) -> float | None:
    """What one `unit` of `quantity` is in our unit, or None if it is no such unit.

    An "amount" is in Mbit, and "traffic" is a rate or an amount.
    """
    if len(unit) > 60:
        return None
    unit = normalize("NFKC", unit)
    if quantity == "traffic":
        return scale_of(unit, "amount") if is_amount(unit) else scale_of(unit, "rate")
    if quantity == "amount":
        data = _data_unit(_COUNTER.sub("", unit))
        return data.mbit if data and data.base and not data.seconds else None
    if quantity == "rate":  # People say that a link has 10 Gbit, but bytes with no time are no rate.
        data = _data_unit(unit)
        return data.mbit / (data.seconds or 1) if data and (data.seconds or data.base != "byte") else None
    unit = re.sub(r"[\s_.]", "", unit)
    if quantity == "carbon":
        unit = CO2.sub("", unit)
    if quantity == "per_bit" and (parts := re.fullmatch(r"(?i)(m?)(?:watts?|w)(?:per|/)\(?(.+?)\)?", unit)):
        rate = scale_of(parts[2], "rate")
        return (1e-3 if parts[1] else 1.0) / rate if rate else None
    return _SCALES.get(quantity, {}).get(unit.casefold())


def is_amount(unit: str) -> bool:
    """Whether measured traffic in this unit is so much in each step: any bytes with no time, or plain bits."""
    data = _data_unit(_COUNTER.sub("", unit[:60]))
    return bool(data and data.base and not data.seconds and (data.base == "byte" or not data.prefix))


def is_counter(unit: str) -> bool:
    """Whether an amount is marked as a running total, as in bytes_total."""
    return is_amount(unit) and bool(_COUNTER.search(unit))


def without_counter(unit: str) -> str:
    return _COUNTER.sub("", unit)


def states_time(unit: str) -> bool:
    return bool((data := _data_unit(unit[:60])) and data.seconds)


def may_end_a_name(unit: str, quantity: str) -> bool:
    """Whether a unit can be trusted outside brackets, as in capacity_gbps but not capacity_b or delay_min."""
    return unit.lower() not in _NO_ENDINGS.get(quantity, ())


def round_brackets(text: str) -> str:
    """A name with brackets of any kind made round."""
    text = normalize("NFKC", text) if "\uff08" in text or "\uff3b" in text else text
    return re.sub(r"<([^<>]*+)>$", r"(\1)", text).translate(_BRACKETS)


def asked_rate_scale(unit: str) -> float | None:
    """For --rate-unit, whose name already says that bytes are for each second."""
    return scale_of(unit, "rate") or scale_of(unit, "amount")


def unit_fault(unit: str, quantity: str) -> str:
    """Why this is no unit of the quantity, with the remedy."""
    if quantity == "rate" and is_amount(unit):
        return "is an amount, not a rate; write a unit such as MB/s or Mbit/s"
    return f"has an unknown unit; write the number in {OUR_UNITS.get(quantity, 'digits')}"


def scaled(value: float, scale: float) -> float:
    """Rounded so that 0.07 Gbit/s is 70 Mbit/s, not 70.00000000000001."""
    return value if scale == 1 else float(f"{value * scale:.15g}")
