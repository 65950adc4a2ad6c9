"""Refuse a table of another kind than is wanted, and a file that holds several."""

from itertools import pairwise

from ...model.errors import InputError
from ...model.faults import quote
from ..meaning.fields import FLOWS, KINDS, LINKS, LONG_SERIES, TIMES
from ..meaning.headings import bare, recognised, understand
from ..meaning.renames import Mapped
from .columns import Header, NoHeadingsError, find_header
from .figures import is_figure
from .grid import HEAD_COLUMNS, Grid, Row
from .matrix import find_matrix

_HOW_TO_GIVE = {"links": "give it as the network, before any flag", "series": "give it to `greensfc replay`"}
# A table of links may have these too, as may any other.
_VAGUE = ("value", "weight", "peak", "throughput")


def refuse_other_kind(grid: Grid, header: Header, kind: str) -> None:
    other, signs = _told_apart(grid.rows[header.row], kind) if header.merit else (_other_kind(grid, kind), [])
    if not other:
        return
    what = {"series": "a traffic series", "matrix": "a matrix"}.get(other, f"a table of {other}")
    remedy = _HOW_TO_GIVE.get(other, f"give it with --{other}")
    if other == "matrix":
        remedy = "give traffic with --flows, and links with a row each, under the headings source and target"
    if signs:
        what += f", by its column {quote(signs[0])}"
        remedy += f", or say what that column is with --map {quote(f'{signs[0]}=FIELD')}"
    error = InputError if header.merit else NoHeadingsError
    raise error(f"{grid.source}: is {what}, but {kind} are needed here; {remedy}")


def _other_kind(grid: Grid, kind: str) -> str:
    """For a table that lacks the headings which the kind requires."""
    own = max(len(recognised(row.cells[:HEAD_COLUMNS], KINDS[kind])) for row in grid.rows[:5])
    merits = {name: find_header(grid.rows, fields).merit for name, fields in KINDS.items()}
    if merits[best := max(merits, key=merits.__getitem__)] > max(own, 1):
        return best
    return "matrix" if kind == "links" and not own and find_matrix(grid.rows, grid.names) else ""


def _told_apart(top: Row, kind: str) -> tuple[str, list[str]]:
    """Flows, links and series all have a source and a target. Gives the kind that it is instead, and the signs."""
    cells = top.cells[:HEAD_COLUMNS]
    if kind not in ("flows", "links") or any(isinstance(cell, Mapped) and _is_figure_of(cell, kind) for cell in cells):
        return "", []
    of_flows, of_links, has_capacity, has_rate = [], [], False, False
    for cell in cells:
        flow, link = understand(cell, FLOWS), understand(cell, LINKS)
        name = flow.field.name if flow else ""
        has_rate |= name == "rate_mbps"
        if flow and name in ("rate_mbps", "chain", "max_delay_ms") and not (link and flow.rank):
            of_flows += [cell] if bare(cell) not in _VAGUE else []
        elif link and link.field.holds in ("rate", "delay", "length"):
            has_capacity |= link.field.name == "capacity_mbps"
            of_links += [cell] if not (flow and link.rank) else []
    if kind == "flows":
        return ("links", of_links) if of_links and not (of_flows or has_rate) else ("", [])
    if of_links:
        return "", []
    clocks = [cell for cell in cells if (known := understand(cell, TIMES)) and known.field.name == "time"]
    if clocks and find_header([top], LONG_SERIES).merit:
        return "series", clocks
    signs = [cell for cell in of_flows if not has_capacity or recognised([cell], FLOWS) == {"chain"}]
    return ("flows", signs) if signs else ("", [])


def _is_figure_of(cell: str, kind: str) -> bool:
    return bool(recognised([cell], KINDS[kind]) - {"source", "target", "id"})


def refuse_several_tables(grid: Grid, header: Header, kind: str) -> None:
    """Text above the headings is skipped, but a network must not be whichever table happens to have a source."""
    rows, top = grid.rows, grid.rows[header.row]
    others = [row for before, row in pairwise(rows[header.row :]) if _begins_table(before, row, top)]
    if kind == "links":
        above = pairwise(rows[: header.row])
        others = [row for row, below in above if _heads(row, below)] + others
    if others and header.merit:
        first, second = sorted((top.number, others[0].number))
        raise InputError(
            f"{grid.source}: holds several tables, with headings in rows {first} and {second}; "
            "give each a file or a sheet of its own"
        )


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells[:HEAD_COLUMNS] if cell]


def _heads(row: Row, below: Row) -> bool:
    names, values = _filled(row), _filled(below)
    return len(names) == len(values) > 2 and not any(map(is_figure, names)) and any(map(is_figure, values))


def _begins_table(before: Row, row: Row, top: Row) -> bool:
    """Headings after an empty row or a title. Nodes may be named Host or Switch, so a row alone shows nothing."""
    if row.number == before.number + 1 and sum(map(bool, before.cells)) > 1:
        return False
    names = _filled(row)
    if len(names) < 2 or names == _filled(top) or any(map(is_figure, names)):
        return False
    return any(find_header([row], fields).merit > 1 for fields in (*KINDS.values(), LONG_SERIES))
