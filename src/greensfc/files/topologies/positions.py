"""Where a node's attributes put it."""

from collections.abc import Iterable

from ...model.errors import InputError
from ..topology import Point
from .attributes import Attributes, is_empty
from .draft import Draft
from .figures import number

_GEOGRAPHIC = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"))
POSITION_NAMES = {"x", "y", "pos", *(name for pair in _GEOGRAPHIC for name in pair)}


def point_of(draft: Draft, attributes: Attributes, place: str) -> Point | None:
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
    if any(is_empty("pos", value) for value in values[:2]):
        return None
    return number(values[0], "pos", place), number(values[1], "pos", place)
