"""The meaning of node and edge attributes, which is the same in GML, GraphML and NetworkX."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from ...model.errors import InputError
from ...model.faults import quote
from ..topology import Point, RawLink
from ..units import OUR_UNITS, graph_scale_of
from .draft import Draft
from .figures import amount, number, scale, split_unit

Attributes = Mapping[str, Any]

_FIELDS = {
    **dict.fromkeys(("capacity", "bandwidth", "bw", "speed"), "capacity_mbps"),
    **dict.fromkeys(("delay", "latency"), "delay_ms"),
    **dict.fromkeys(("length", "distance", "dist"), "length_km"),
    "background": "background_mbps",
}
_QUANTITIES = {"capacity_mbps": "rate", "background_mbps": "rate", "delay_ms": "delay", "length_km": "length"}
_FIGURE = re.compile(rf"(?:link[ _]?)?({'|'.join(_FIELDS)})[ _(\[]*+([^)\]]*+)[)\]]?")
_NAMING = ("id", "label", "name", "source", "target")
_GEOGRAPHIC = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"))


def given(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Attributes by lower-case name, without the empty ones."""
    named = ((str(key).strip().lower(), value) for key, value in pairs)
    return {name: value for name, value in named if not _is_empty(name, value)}


def _is_empty(name: str, value: object) -> bool:
    if not isinstance(value, str | float):
        return value is None
    text = str(value).strip().lower()
    # NaN marks a gap in figures that came through pandas, but Nan is also a town.
    return not text or (text == "nan" and (isinstance(value, float) or name not in _NAMING))


def is_true(value: object) -> bool:
    return str(value).strip().lower() in ("1", "true")


def add_node(draft: Draft, key: str, attributes: Attributes, place: str) -> None:
    label = attributes.get("label", attributes.get("name", ""))
    draft.add_node(key, "" if isinstance(label, dict | list) else str(label), _point(draft, attributes, place), place)


def _point(draft: Draft, attributes: Attributes, place: str) -> Point | None:
    for lon, lat in _GEOGRAPHIC:
        if lon in attributes and lat in attributes:
            if draft.coordinates != "degrees":
                draft.points.clear()  # Places on a drawing must not be mixed with places on the globe.
                draft.coordinates = "degrees"
            return number(attributes[lon], lon, place), number(attributes[lat], lat, place)
    if any(name in attributes for pair in _GEOGRAPHIC for name in pair):
        draft.assume("A latitude without a longitude, or the reverse, was left out.")
    if draft.coordinates == "degrees":
        return None
    if isinstance(drawing := attributes.get("graphics"), dict) and "x" in drawing and "y" in drawing:
        draft.coordinates = "pixels"
        attributes = drawing
    if "x" in attributes and "y" in attributes:
        return number(attributes["x"], "x", place), number(attributes["y"], "y", place)
    if (position := attributes.get("pos")) is None:
        return None
    if isinstance(position, str):
        position = position.strip("()[]! ").replace(",", " ").split()
    values = list(position) if isinstance(position, Iterable) else []
    if len(values) not in (2, 3):
        raise InputError(f"{place}: pos must be two numbers, x and y; correct or remove it")
    if any(_is_empty("pos", value) for value in values[:2]):
        return None
    return number(values[0], "pos", place), number(values[1], "pos", place)


@lru_cache(maxsize=1024)
def _meaning(name: str) -> tuple[str, str] | None:
    """The field of a link that an attribute holds, and the unit in its name."""
    if name == "linkspeedraw":
        return "capacity_mbps", "bps"
    if match := _FIGURE.fullmatch(name):
        field, unit = _FIELDS[match[1]], match[2]
        if graph_scale_of(unit, _QUANTITIES[field]) or (not unit and field != "background_mbps"):
            return field, unit
    return None


def add_link(draft: Draft, source: str, target: str, attributes: Attributes, place: str, directed: bool) -> None:
    chosen: dict[str, tuple[str, str]] = {}
    for name in sorted(attributes):
        if meaning := _meaning(name):
            field, unit = meaning
            if name == "linkspeed":
                unit = str(attributes.get("linkspeedunits", ""))
            if field not in chosen or name == "linkspeedraw" or (unit and not chosen[field][1]):
                chosen[field] = name, unit
    figures = {}
    for field, (name, unit) in chosen.items():
        value, own_unit = split_unit(attributes[name])
        figure = amount(value, name, place)
        figures[field] = scale(figure, _factor(draft, field, name, own_unit or unit, place))
    if figures.get("capacity_mbps") == 0:
        del figures["capacity_mbps"]
        draft.assume("A capacity of 0 was read as unknown.")
    draft.add_link(RawLink(source, target, directed=directed, risks=(), **figures), place)


def _factor(draft: Draft, field: str, name: str, unit: str, place: str) -> float:
    quantity = _QUANTITIES[field]
    if unit:
        if (factor := graph_scale_of(unit, quantity)) is None:
            raise InputError(f"{place}: {name} has the unknown unit {quote(unit[:40])}; use Mbps, Gbps, ms, us or km")
        return factor
    if quantity == "rate":
        return draft.unstated_rate_factor(f"the links' {quote(name)}")
    draft.assume(f"No unit is stated for the links' {quantity}; {OUR_UNITS[quantity]} was assumed.")
    return 1.0
