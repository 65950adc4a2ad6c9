"""The attributes of a node or an edge, and the figures among them. Their names mean what a table's headings do."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple, Self

from ...model.errors import InputError
from ...model.faults import quote
from ..limits import MAX_DEPTH
from ..meaning.fields import Fields
from ..meaning.headings import Heading, bare, doubt_about, understand, units_of
from ..meaning.renames import Mapped
from ..units import OUR_UNITS, scale_of, unit_fault
from .draft import Draft
from .figures import amount, is_number, scale, split_unit

#: Of a graph's attributes that name units, since each link looks through them.
_MOST_UNITS = 20
_NAMING = ("id", "label", "name", "source", "target")
_DRAWING = ("graphics", "labelgraphics", "labelstyle", "viz", "style")
# These names leave no doubt, so a value that is no figure is a fault. Under others it is just something else.
_PLAIN = re.compile(r"(link[ _]?)?(capacity|bandwidth|bw|speed|delay|latency|length|dist)")
_MEASURED = ("rate", "delay", "length", "memory", "power")


class Name(str):
    """An attribute's name in lower case. The path of a nested one is joined by dots."""

    written: str
    #: What gives its meaning: the last part as written, since MBps is not Mbps, or else the user's heading.
    heading: str

    def __new__(cls, written: str, heading: str, key: str) -> Self:
        name = super().__new__(cls, key.lower())
        name.written, name.heading = written, heading
        return name


Attributes = Mapping[Any, Any]  # By Name


@lru_cache(maxsize=4096)
def _name(written: str, within: str = "") -> Name:
    return Name(within + written, written, within + written)


def given(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Attributes by name, without the empty ones."""
    named = ((_name(str(key).strip()), value) for key, value in pairs)
    return {name: value for name, value in named if not is_empty(name, value)}


def is_empty(name: str, value: object) -> bool:
    if not isinstance(value, str | float):
        return value is None
    text = str(value).strip().lower()
    # NaN marks a gap in figures that came through pandas, but Nan is also a town.
    return not text or (text == "nan" and (isinstance(value, float) or name not in _NAMING))


def units_among(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Those of a whole graph's attributes that give a unit, as FNSS's `capacity_unit` does."""
    return given(islice((pair for pair in pairs if units_of(str(pair[0])) is not None), _MOST_UNITS))


def is_true(value: object) -> bool:
    return str(value).strip().lower() in ("1", "true")


def prepared(draft: Draft, attributes: Attributes, fields: Fields, place: str) -> dict[Any, Any]:
    """With nested attributes brought to the top, and --map applied."""
    flat = dict(_flattened(attributes, "", place))
    for name in list(flat) if draft.renames else ():
        if (mapped := draft.renames.heading(name.written, fields)) is not None:
            note = draft.renames.use(mapped)
            draft.assume(f"{note[0].upper()}{note[1:]}.")
            value = flat.pop(name)
            if known := understand(mapped, fields):
                flat.pop(known.field.name, None)
                flat[Name(name.written, mapped, known.field.name)] = value
    return flat


def _flattened(attributes: Attributes, within: str, place: str, depth: int = 0) -> Iterator[tuple[Name, Any]]:
    if depth > MAX_DEPTH:
        raise InputError(f"{place}: is nested over the limit of {MAX_DEPTH} levels; flatten it")
    for name, value in attributes.items():
        if isinstance(value, dict) and name not in (*_DRAWING, *_NAMING, "pos"):
            inner = given((getattr(key, "written", key), each) for key, each in value.items())
            yield from _flattened(inner, f"{within}{name.written[:80]}.", place, depth + 1)
        else:
            yield _name(name.written, within) if within else name, value


class Stated(NamedTuple):
    name: Name
    heading: Heading


def choose(attributes: Attributes, fields: Fields) -> dict[str, Stated]:
    """For each field, the attribute that gives it best."""
    found = []
    for name, value in attributes.items():
        heading = understand(name.heading, fields)
        if not heading or (heading.strange_unit and not isinstance(name.heading, Mapped)):
            continue
        is_sure = isinstance(name.heading, Mapped) or (_PLAIN.match(name) and "." not in name)
        holds = heading.field.holds
        if is_sure or holds == "direction" or is_figure(value, holds):
            found.append(Stated(name, heading))
    found.sort(key=_merit, reverse=True)
    return {each.heading.field.name: each for each in found}


def _merit(stated: Stated) -> tuple[object, ...]:
    name, heading = stated
    return not isinstance(name.heading, Mapped), "." in name, heading.rank, heading.scale is None, name


def is_figure(value: object, quantity: str) -> bool:
    figure, unit = split_unit(value)
    return is_number(figure) and (not unit or scale_of(unit, quantity) is not None)


def read_figure(draft: Draft, kind: str, attributes: Attributes, stated: Stated, place: str) -> float:
    """In our unit. The file's is in the value, the name, a sibling such as `delay_unit`, or the graph's attributes."""
    name, heading = stated
    quantity = heading.field.holds
    value, unit = split_unit(attributes[name])
    figure = amount(value, name, place)
    if not unit and heading.scale is None:
        unit = _unit_beside(name, quantity, attributes) or _unit_beside(name, quantity, draft.about)
    if unit:
        if (factor := scale_of(unit, quantity)) is None:
            raise InputError(f"{place}: {name}, in {quote(unit[:40])}, {unit_fault(unit, quantity)}")
    elif heading.scale is not None:
        factor = heading.scale
        if heading.doubtful:
            draft.assume(f"T{doubt_about(name.written, heading)[1:]}.")
    elif quantity == "rate":
        factor = draft.unstated_rate_factor(f"the {kind}' {quote(str(name))}")
    else:
        factor = 1.0
        if quantity in OUR_UNITS:
            draft.assume(f"No unit is stated for the {kind}' {quantity}; {OUR_UNITS[quantity]} was assumed.")
    return scale(figure, factor)


def _unit_beside(name: Name, quantity: str, attributes: Attributes) -> str:
    """A bare `unit` serves whichever figure it suits."""
    units = {stem: str(value) for other, value in attributes.items() if (stem := units_of(other)) is not None}
    if not units:
        return ""
    shared = units.get("", "")
    return units.get(bare(name.written)) or (shared if scale_of(shared, quantity) else "")


def report_unused(draft: Draft, kind: str, attributes: Attributes, used: Iterable[str]) -> None:
    skipped = {*_NAMING, "key", *used}
    for name, value in attributes.items():
        figure = value.removesuffix("%") if isinstance(value, str) else value
        if name not in skipped and any(is_figure(figure, quantity) for quantity in _MEASURED):
            draft.leave_unused(kind, name.written)
