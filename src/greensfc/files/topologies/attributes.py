"""The meaning of node and edge attributes, which is the same in GML, GraphML and NetworkX."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from ...model.errors import InputError
from ...model.faults import quote
from ..topology import RawLink
from .draft import Draft, Point
from .figures import amount, number, scale, split_unit, unit_factor, unstated_rate

Attributes = Mapping[str, Any]

_KINDS = {
    **dict.fromkeys(("capacity", "bandwidth", "bw", "speed"), "capacity"),
    **dict.fromkeys(("delay", "latency"), "delay"),
    **dict.fromkeys(("length", "distance", "dist"), "length"),
    "background": "background",
}
_FIGURE = re.compile(rf"(?:link[ _]?)?({'|'.join(_KINDS)})[ _(\[]*+([^)\]]*+)[)\]]?")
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
        _note(draft, "A latitude without a longitude, or the reverse, was left out.")
    if draft.coordinates == "degrees":
        return None
    if isinstance(drawing := attributes.get("graphics"), dict) and "x" in drawing and "y" in drawing:
        draft.coordinates, attributes = "pixels", drawing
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
    """The kind of figure that an attribute holds, and the unit in its name."""
    if name == "linkspeedraw":
        return "capacity", "bps"
    if match := _FIGURE.fullmatch(name):
        kind, unit = _KINDS[match[1]], match[2]
        if unit_factor(_measure(kind), unit) or (not unit and kind != "background"):
            return kind, unit
    return None


def _measure(kind: str) -> str:
    return "capacity" if kind == "background" else kind


def add_link(
    draft: Draft, source: str, target: str, attributes: Attributes, place: str, directed: bool, rate_unit: str | None
) -> None:
    chosen: dict[str, tuple[str, str]] = {}
    for name in sorted(attributes):
        if meaning := _meaning(name):
            kind, unit = meaning
            if name == "linkspeed":
                unit = str(attributes.get("linkspeedunits", ""))
            if kind not in chosen or name == "linkspeedraw" or (unit and not chosen[kind][1]):
                chosen[kind] = name, unit
    figures = {}
    for kind, (name, unit) in chosen.items():
        value, own_unit = split_unit(attributes[name])
        figure = amount(value, name, place)
        figures[kind] = scale(figure, _factor(draft, kind, name, own_unit or unit, place, rate_unit))
    if figures.get("capacity") == 0:
        del figures["capacity"]
        _note(draft, "A capacity of 0 was read as unknown.")
    capacity, delay, length = map(figures.get, ("capacity", "delay", "length"))
    draft.add_link(RawLink(source, target, capacity, delay, length, directed, figures.get("background", 0)), place)


def _factor(draft: Draft, kind: str, name: str, unit: str, place: str, rate_unit: str | None) -> float:
    if unit:
        if (factor := unit_factor(_measure(kind), unit)) is None:
            raise InputError(f"{place}: {name} has the unknown unit {quote(unit[:40])}; use Mbps, Gbps, ms, us or km")
        return factor
    if kind == "capacity":
        factor, note = unstated_rate(f"the links' {quote(name)}", rate_unit)
    else:
        factor, note = 1.0, f"No unit is stated for the links' {kind}; {'ms' if kind == 'delay' else 'km'} was assumed."
    _note(draft, note)
    return factor


def _note(draft: Draft, sentence: str) -> None:
    if sentence not in draft.assumptions[-16:]:  # Bounded, to stay linear; `finish` removes any other repeats.
        draft.assumptions.append(sentence)
