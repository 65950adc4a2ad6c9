"""The value of a cell, by what its column holds."""

import re
from collections.abc import Iterable

from ...model.faults import quote
from ..meaning.directions import FLAGS, way_of
from ..meaning.headings import Heading
from .figures import BLANKS, Figures, is_figure
from .grid import Grid
from .lists import split_groups, split_list, split_places
from .names import CellError, unguarded
from .prices import Prices
from .terms import priority_of, state_of

#: What columns hold that are not figures.
WORDS = ("text", "node", "site", "list", "places", "groups", "flag", "state", "direction", "match", "currency")
#: The name of the site whose figures hold wherever no others are given.
EVERY_SITE = ""

_UNBOUNDED = ("inf", "infinity", "unlimited", "unbounded", "any", "\u221e")
_ALL = ("*", "all", "any")
_RATINGS = ("yes", "no", "true", "false", "low", "medium", "moderate", "high", "critical")
# Only the first colon separates, since an IPv6 address has more.
_MATCH_FIELD = re.compile(r"(?<![^\s,;|])([^\s,;|=:]++)\s*+[=:]\s*+([^\s,;|]++)")
_MOST_DEGREES = {"lat": 90, "lon": 180}


class Cells:
    """Reads the cells of one table. `figures` are all those that hold numbers."""

    def __init__(self, grid: Grid, figures: Iterable[str]) -> None:
        self.grid = grid
        self.figures = Figures(grid, figures)
        self.prices = Prices(grid)
        self.priorities: dict[str, float] = {}  # Those that were given in words.

    def read(self, cell: str, column: Heading) -> object:
        """None leaves the field to its default."""
        name, holds, names = column.field.name, column.field.holds, self.grid.names
        word = cell.casefold()
        if not cell:
            return [] if name == "chain" else None
        if holds == "site" and cell not in names and word in (*_ALL, "default", "other", "others"):
            return EVERY_SITE
        if name == "service":
            return " ".join(unguarded(cell).split())
        if holds in ("node", "site", "text"):
            if "\n" in cell:
                raise CellError(f"{quote(cell)} runs over several lines; is a quote left open?")
            return unguarded(cell) if holds == "text" else names.match(cell)
        if holds == "list":
            return None if name == "functions" and word in _ALL else split_list(cell)
        if holds == "places":
            is_free = cell not in names and (word in BLANKS or word in (*_ALL, "anywhere"))
            return None if is_free else split_places(cell, names)
        if holds == "groups":
            return () if word in BLANKS else split_groups(cell)
        if holds not in WORDS:
            return self._figure(cell, column)
        if word in BLANKS:
            return None
        if holds == "flag":
            if word not in FLAGS:
                raise CellError(f"{quote(cell)} is neither true nor false; write one of those")
            return FLAGS[word]
        if holds == "state":
            if not (state := state_of(cell)):
                raise CellError(f"{quote(cell)} is not a state; write on, idle or off")
            if state != word:
                self.grid.note(f"took the state {quote(word)} as {state}")
            return state
        if holds == "direction":
            if not (way := way_of(cell, name)) and name != "edge_type":
                raise CellError(f"{quote(cell)} is not a direction; write one-way or two-way")
            return way
        if holds == "currency":
            self.prices.name_currency(cell)
            return None
        return _match_fields(cell)

    def _figure(self, cell: str, column: Heading) -> float | None:
        name, holds, scale = column.field.name, column.field.holds, column.scale
        if name in ("max_delay_ms", "instance_mbps", "memory_gb") and cell.casefold() in _UNBOUNDED:
            return None
        if name == "priority" and not is_figure(cell) and cell.casefold() not in BLANKS and cell[0].isalpha():
            if not (weight := priority_of(cell)):
                raise CellError(f"{quote(cell)} is not a priority; write a number, or low, normal, high or critical")
            return self.priorities.setdefault(cell.casefold(), weight)
        if holds == "price" and cell.casefold() not in BLANKS:
            cell, scale = self.prices.split(cell, column.unit)
        value = self.figures.read(cell, holds, scale)
        if value is not None and holds == "degrees" and abs(value) > _MOST_DEGREES[name]:
            raise CellError(f"{quote(cell)} is beyond {_MOST_DEGREES[name]} degrees; are lat and lon swapped?")
        if value is not None and name == "slots":
            if value % 1:
                raise CellError(f"{quote(cell)} is not a whole number; correct it")
            return int(value)
        return value


def means_something_else(cells: Iterable[str], column: Heading, grid: Grid) -> bool:
    """Whether every cell belies a heading with several meanings, as `DDR4` does `Memory`, or `yes` does `Pinned`.

    One is enough for a server's memory, which lists of equipment often give in words, such as `2x32GB`, and for a
    `Status`, which may be about more than power.
    """
    holds = column.field.holds

    def belies(cell: str) -> bool:
        if holds in ("list", "places"):
            return cell not in grid.names and (cell.casefold() in FLAGS or cell.isdigit())
        if holds == "groups":
            return cell.casefold() in _RATINGS
        if holds == "direction":
            return not way_of(cell, column.field.name)
        if column.scale is not None or not column.rank:  # A unit, or the field's own name, leaves no doubt.
            return False
        return cell.casefold() not in FLAGS if holds == "flag" else not is_figure(cell, holds)

    filled = [cell for cell in cells if cell.casefold() not in BLANKS]
    if holds == "state":
        return column.rank > 1 and not all(map(state_of, filled))
    if column.field.name == "memory_gb":
        return any(belies(cell) for cell in filled if cell.casefold() not in _UNBOUNDED)
    return column.field.wary and bool(filled) and all(map(belies, filled))


def _match_fields(cell: str) -> dict[str, str]:
    """The model judges the names and the values."""
    text = cell.strip("{}")
    pairs = _MATCH_FIELD.findall(text)
    fields = {name.lower(): value for name, value in pairs}
    if not fields or len(fields) != len(pairs) or _MATCH_FIELD.sub("", text).strip(" \t\n,;|"):
        raise CellError(f"{quote(cell)} is not a match; give each field once, like target_ip=10.0.2.0/24 protocol=udp")
    return fields
