"""Refuse a table of another kind than is wanted, and a file that holds several."""

from collections import Counter
from itertools import groupby, pairwise

from ...model.errors import InputError
from ...model.faults import quote
from ..meaning.fields import FLOWS, KINDS, LINKS, LONG_SERIES, SOURCE, TARGET, TIMES
from ..meaning.headings import bare, recognised, understand
from ..meaning.renames import Mapped
from .columns import Header, NoHeadingsError, find_header
from .figures import is_figure
from .grid import HEAD_COLUMNS, Grid, Row
from .matrix import find_matrix

_HOW_TO_GIVE = {"links": "give it as the network, before any flag", "series": "give it to `greensfc replay`"}
# A table of links may have these too, as may any other.
_VAGUE = ("value", "weight", "peak", "throughput")
# Headings that nobody gives a node as its name: of two ends, and of a list's first column.
_PLAIN_ENDS = (("source", "src", "from", "origin"), ("target", "destination", "dst", "dest", "to"))
_LISTED = ("node", "nodes", "site", "name", "id", "device")


def refuse_other_kind(grid: Grid, header: Header, kind: str) -> None:
    other, signs = _told_apart(grid.rows[header.row :], kind) if header.merit else (_other_kind(grid, kind), [])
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


def _told_apart(rows: list[Row], kind: str) -> tuple[str, list[str]]:
    """Flows, links and series all have a source and a target. Gives the kind that it is instead, and the signs."""
    cells = rows[0].cells[:HEAD_COLUMNS]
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
    # An inventory may say when each link was last seen.
    if clocks and find_header(rows[:1], LONG_SERIES).merit and (not has_capacity or _repeats_a_pair(rows)):
        return "series", clocks
    signs = [cell for cell in of_flows if not has_capacity or recognised([cell], FLOWS) == {"chain"}]
    return ("flows", signs) if signs else ("", [])


def _ends_at(top: Row) -> list[int]:
    return [index for index, cell in enumerate(top.cells[:HEAD_COLUMNS]) if understand(cell, (SOURCE, TARGET))]


def _repeats_a_pair(rows: list[Row]) -> bool:
    """Whether most rows name a pair that another does."""
    ends = _ends_at(rows[0])
    pairs = Counter(tuple(row.cells[index] for index in ends if index < len(row.cells)) for row in rows[1:])
    return 2 * sum(number for number in pairs.values() if number > 1) > pairs.total()


def refuse_edge_as_headings(grid: Grid, header: Header) -> None:
    """Node1 and Node2 are headings, unless the rows below show them to be nodes."""
    top, ends = grid.rows[header.row], _ends_at(grid.rows[header.row])
    if header.row or ends != [0, 1] or not all(map(is_figure, filter(None, top.cells[2:]))):
        return
    below = {cell for row in grid.rows[1:] if row.cells != top.cells for cell in row.cells[:2]}
    names = top.cells[:2]
    if names[0][:-1] == names[1][:-1] and below.intersection(names) and not any(isinstance(n, Mapped) for n in names):
        raise NoHeadingsError(f"{grid.place(top)}: is a link; put the headings source and target above it")


def _is_figure_of(cell: str, kind: str) -> bool:
    return bool(recognised([cell], KINDS[kind]) - {"source", "target", "id"})


def refuse_several_tables(grid: Grid, header: Header, kind: str) -> None:
    """Text above the headings is skipped, but a network must not be whichever table happens to have a source."""
    rows, top = grid.rows, grid.rows[header.row]
    if not header.merit:
        return
    others = [row for before, row in pairwise(rows[header.row :]) if _begins_table(before, row, top)]
    if kind == "links":
        others = [rows[index] for index in range(header.row) if _heads(rows[index : header.row])] + others
        others += _other_headings(rows[header.row :])
    blocks = (list(cells) for filled, cells in groupby(top.cells[:HEAD_COLUMNS], bool) if filled)
    if others:
        first, second = sorted((top.number, others[0].number))
        where = f"with headings in rows {first} and {second}"
    elif sum(len(recognised(block, (SOURCE, TARGET))) == 2 for block in blocks) > 1:
        where = f"side by side in row {top.number}"
    else:
        return
    raise InputError(f"{grid.source}: holds several tables, {where}; give each a file or a sheet of its own")


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells[:HEAD_COLUMNS] if cell]


def _heads(rows: list[Row]) -> bool:
    """Whether the first row heads the next ones. A title block has this shape too, but is short and of no kind."""
    names = _filled(rows[0])
    if len(names) < 3 or any(map(is_figure, names)):
        return False
    fitting = [len(values) == len(names) and any(map(is_figure, values)) for values in map(_filled, rows[1:3])]
    return fitting == [True, True] or (fitting[:1] == [True] and _is_of_a_kind(rows[0]))


def _is_of_a_kind(row: Row) -> bool:
    return any(find_header([row], fields).merit > 1 for fields in (*KINDS.values(), LONG_SERIES))


def _other_headings(rows: list[Row]) -> list[Row]:
    """Rows that would pass for links, but whose ends are headings and are in no other link."""
    ends = _ends_at(rows[0])
    uses = Counter(cell for row in rows[1:] for cell in row.cells[:HEAD_COLUMNS])
    found = []
    for before, row in pairwise(rows):
        names = [row.cells[index] for index in ends if index < len(row.cells) and row.cells[index]]
        if len(names) < 2 or _filled(row) == _filled(rows[0]) or any(uses[name] > 1 for name in names):
            continue
        heads_ends = bare(names[0]) in _PLAIN_ENDS[0] and bare(names[1]) in _PLAIN_ENDS[1]
        heads_list = row.number > before.number + 1 and bare(names[0]) in _LISTED
        if (heads_ends or heads_list) and row is not rows[-1] and not any(map(is_figure, row.cells)):
            found.append(row)
    return found


def _begins_table(before: Row, row: Row, top: Row) -> bool:
    """Headings after an empty row or a title. Nodes may be named Host or Switch, so a row alone shows nothing."""
    if row.number == before.number + 1 and sum(map(bool, before.cells)) > 1:
        return False
    names = _filled(row)
    if len(names) < 2 or names == _filled(top) or any(map(is_figure, names)):
        return False
    return _is_of_a_kind(row)
