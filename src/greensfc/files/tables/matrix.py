"""A traffic matrix: a row for each source and a column for each target."""

import re
from collections import Counter
from collections.abc import Sequence

from ...model.faults import quote
from ..limits import check_count
from ..units import scale_of
from .figures import BLANKS, Figures, is_figure
from .grid import HEAD_ROWS, TOTAL, Grid, Row
from .names import CellError, NodeNames, fold
from .records import Rows

_RATE_IN_TEXT = re.compile(
    r"(?i)(?<![a-z])(?<![0-9])(?<![0-9] )(?:kilo|mega|giga|tera|[kmgt]i?)?"
    r"(?:bps|(?:b|bits?|bytes?)(?:/| per )s(?:ec|econd)?)\b"
)


def find_matrix(rows: Sequence[Row], names: NodeNames) -> tuple[int, int] | None:
    """The index of the row of targets and of the column of sources, if these rows begin a matrix."""
    rows = rows[:HEAD_ROWS]
    for header, row in enumerate(rows[:-1]):
        below = rows[header + 1 :]
        left = min(next(index for index, cell in enumerate(other.cells) if cell) for other in below)
        targets = {fold(cell) for cell in row.cells[left + 1 :] if cell}
        sources = [other.cells[left] for other in below if any(other.cells[left + 1 :])]
        shared = sum(fold(source) in targets for source in sources)
        known = sum(target in names for target in targets) > len(targets) / 2 and any(s in names for s in sources)
        values = [cell for cell in below[0].cells[left + 1 :] if cell.casefold() not in BLANKS]
        mirrored = 2 * shared >= max(len(sources), 1)
        mostly_figures = 2 * sum(map(is_figure, values)) >= len(values)
        if targets and (known or mirrored) and mostly_figures:
            # With nodes named by numbers, a row of figures can look like a row of targets.
            corner = row.cells[left]
            if not is_figure(corner) or corner == below[0].cells[left] or (header == 0 and shared == len(sources)):
                return header, left
    return None


def stated_unit(rows: Sequence[Row]) -> str:
    """The one unit of rate that a title names, as in `Peak traffic (Gbit/s)`."""
    units = _RATE_IN_TEXT.findall(" ".join(cell for row in rows for cell in row.cells))
    return units[0] if len({scale_of(unit, "rate") for unit in units}) == 1 else ""


def read_matrix(grid: Grid, header: int, left: int) -> Rows:
    names = grid.names
    top, first = grid.rows[header], grid.rows[header + 1]
    if top.cells[left] and fold(top.cells[left]) == fold(first.cells[left]) and len(first.cells) > len(top.cells):
        top.cells.insert(left, "")  # R, and people who type, leave out the corner.
    scale = scale_of(stated_unit([*grid.rows[:header], Row(top.number, top.cells[: left + 1])]), "rate")
    if scale not in (None, 1):
        grid.note("took the unit of rate from the title or the corner cell")

    def is_total(label: str) -> bool:
        return label not in names and bool(TOTAL.fullmatch(label))

    targets = {index: cell for index, cell in enumerate(top.cells) if index > left and cell and not is_total(cell)}
    if totals := [cell for cell in top.cells[left + 1 :] if is_total(cell)]:
        grid.note(f"ignored the column {quote(totals[0])}")
    labels = {fold(target) for target in targets.values()}
    body = grid.body(header, lambda cells: fold(cells[left]) in labels or cells[left] in names)
    sourced = {fold(row.cells[left]) for row in body}
    for index, label in list(targets.items()):
        if fold(label) not in sourced and label not in names and not any(is_figure(row.cells[index]) for row in body):
            grid.note(f"ignored the column {quote(targets.pop(index))}, which has no figures")
    if names.nodes is None:  # The sources are then spelt as the targets are.
        grid.names = NodeNames(
            [*targets.values(), *(row.cells[left] for row in body if fold(row.cells[left]) not in labels)]
        )
    targets = {index: grid.node(top, label, "target") for index, label in targets.items()}
    sources = [grid.node(row, row.cells[left], "source") for row in body]
    for side, found in (("column", list(targets.values())), ("row", sources)):
        for name in (name for name, count in Counter(found).items() if count > 1):
            grid.fault(top, f"the matrix has more than one {side} for {quote(name)}; keep one")
    figures = Figures(grid, (row.cells[index] for row in body for index in targets))
    unheaded = [index for index, cell in enumerate(top.cells) if index > left and not cell]
    rows = Rows()
    for row, source in zip(body, sources, strict=True):
        if not grid.fits_under(top.cells, row):
            continue
        if any(row.cells[index] for index in unheaded):
            grid.fault(row, "has a figure under no target; name the column, or remove the figure")
        for index, target in targets.items():
            cell = row.cells[index]
            if cell in ("", "0") or (source == target and not is_figure(cell)):
                continue
            try:
                if rate := figures.read(cell, "rate", scale):
                    rows.items.append({"source": source, "target": target, "rate_mbps": rate})
                    rows.places.append(grid.place(row))
            except CellError as error:
                grid.fault(row, f"to {quote(target)}: {error}")
        check_count("flows", len(rows.items), grid.source)
    grid.note(
        f"is a matrix of {len(sources)} sources (rows) by {len(targets)} targets (columns); "
        f"each of its {len(rows.items):,} cells above zero is a flow in that direction"
    )
    rows.assumptions = grid.finish()
    return rows
