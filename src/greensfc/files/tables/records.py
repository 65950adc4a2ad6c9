"""Tables with a row for each item and a column for each field."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from ...model.faults import quote
from ...model.words import plural
from ..units import scale_of
from .cells import WORDS, Cells, means_something_else
from .figures import is_figure
from .grid import HEAD_COLUMNS, HEAD_ROWS, TOTAL, Grid, Row
from .headings import FLOWS, FUNCTIONS, SITES, Fields, Heading, recognised, suggestion, understand
from .names import CellError

# The units of these are no names of nodes, as GB may be.
_PLAIN_QUANTITIES = ("rate", "delay", "duration", "power", "length", "count")
# Instances are seldom smaller, and no function needs so much for one Mbit/s.
_LEAST_INSTANCE_CPU = 0.25


@dataclass
class Rows:
    """Items as the cells that were given, by field name and in our units, and where each came from."""

    items: list[dict[str, Any]] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)


class Header(NamedTuple):
    row: int  # An index into the rows.
    merit: int  # 0 if it is no header of the kind wanted.


def find_header(rows: Sequence[Row], fields: Fields) -> Header:
    """The row that is most like headings. Its merit is how many it has, if the required ones are among them."""
    required = {field.name for field in fields if field.required}
    found = [recognised(row.cells[:HEAD_COLUMNS], fields) for row in rows[:HEAD_ROWS]]
    if not found:
        return Header(0, 0)
    best = max(range(len(found)), key=lambda index: (required <= found[index], len(found[index])))
    return Header(best, len(found[best]) if required <= found[best] else 0)


def take_units_row(grid: Grid, header: int, fields: Fields = ()) -> None:
    """Join a row that holds only units to the headings above it."""
    headings = grid.rows[header].cells

    def is_repeated(index: int, unit: str) -> bool:
        heading = understand(headings[index], fields) if unit and index < len(headings) else None
        return bool(heading and (heading.field.wary or fields is SITES) and unit in heading.unit)

    def is_unit(index: int, unit: str) -> bool:
        if unit[1:] and any(scale_of(unit, kind) for kind in _PLAIN_QUANTITIES):
            return True
        joined = understand(f"{headings[index]} ({unit})", fields) if unit[1:] and index < len(headings) else None
        return bool(joined and joined.unit)

    for row in grid.rows[header + 1 : header + 2]:
        units = [cell.strip("()[]-") for cell in row.cells]
        known = [is_repeated(index, unit) or is_unit(index, unit) for index, unit in enumerate(units)]
        if any(known) and all(ok or unit.lower() in ("", "w", "s") for unit, ok in zip(units, known, strict=True)):
            for index, unit in enumerate(units[: len(headings)]):
                headings[index] += f" ({unit})" if unit and not is_repeated(index, unit) else ""
            del grid.rows[header + 1]


def find_columns(grid: Grid, header: int, fields: Fields) -> dict[int, Heading]:
    take_units_row(grid, header, fields)
    row = grid.rows[header]
    understood = {index: heading for index, cell in enumerate(row.cells) if (heading := understand(cell, fields))}
    belied = {
        index: understood.pop(index).field.name
        for index, heading in list(understood.items())
        if means_something_else(_column(grid, header, index), heading, grid)
    }
    for index, name in belied.items():
        grid.note(f"ignored the column {quote(row.cells[index])}, whose cells do not all give {name}")
    if fields is FUNCTIONS:
        understood |= _cores_of_instances(grid, header, understood)
        belied |= {index: understood.pop(index).field.name for index in _doubtful_sizes(grid, header, understood)}
    taken: dict[str, tuple[int, Heading]] = {}
    for index, heading in sorted(understood.items(), key=lambda pair: pair[1].rank):
        first, rival = taken.setdefault(heading.field.name, (index, heading))
        if first != index and rival.rank == heading.rank:
            both = f"{quote(row.cells[first])} and {quote(row.cells[index])}"
            grid.fault(row, f"the columns {both} both give {heading.field.name}; remove or rename one")
        elif first == index and heading.strange_unit:
            grid.fault(row, f"the unit in {quote(row.cells[index])} is not known; use the heading {heading.field.name}")
    columns = dict(sorted(taken.values(), key=lambda pair: pair[0]))
    absent = [field for field in fields if field.name not in taken]
    unknown = [cell for index, cell in enumerate(row.cells) if cell and index not in columns and index not in belied]
    hints = {cell: suggestion(cell, absent) for cell in unknown[:20]}
    for name in (lacking.name for lacking in absent if lacking.required):
        meant = [f"did you mean {name} by {quote(cell)}?" for cell, hint in hints.items() if hint == name]
        seen = ", ".join(map(quote, row.cells[:8]))
        remedy = f"the headings found are {seen}; add it, or give --delimiter if the cells are split wrongly"
        if fields is FLOWS and len(taken) < 2:
            remedy += "; a traffic matrix needs the sources in its first column and the targets in its first row"
        grid.fault(row, f"has no {name} column; {meant[0] if meant else remedy}")
    grid.finish()
    if unknown:
        names = (quote(cell) + (f" (did you mean {hint}?)" if hint else "") for cell, hint in hints.items())
        more = f" and {len(unknown) - 20:,} more" if len(unknown) > 20 else ""
        grid.note(f"ignored the {plural(len(unknown), 'column')} {', '.join(names)}{more}")
    note_unheaded(grid, header)
    return columns


def _column(grid: Grid, header: int, index: int) -> Iterator[str]:
    return (row.cells[index] for row in islice(grid.rows, header + 1, None) if index < len(row.cells))


def _cores_of_instances(grid: Grid, header: int, understood: dict[int, Heading]) -> dict[int, Heading]:
    """A bare `Cores` or `CPU` is for each Mbit/s, unless a throughput or another heading shows it is an instance's."""
    given = {heading.field.name for heading in understood.values()}
    if "instance_cpu" in given or not ("instance_mbps" in given or _names_instances(understood)):
        return {}
    for index, cell in enumerate(grid.rows[header].cells):
        heading = understand(f"{cell} per instance", FUNCTIONS)
        if not heading or heading.field.name != "instance_cpu":
            continue
        found = (re.match(r"\d*[.,]?\d+([eE]-\d+)?", value) for value in _column(grid, header, index))
        figures = [float(figure[0].replace(",", ".")) for figure in found if figure]
        if min(filter(None, figures), default=0) >= _LEAST_INSTANCE_CPU:
            grid.note(f"took {quote(cell)} as the cpu of one instance; the heading cpu_per_mbps changes that")
            return {index: heading}
    return {}


def _names_instances(understood: dict[int, Heading]) -> bool:
    return any(heading.field.name.startswith("instance_") and not heading.rank for heading in understood.values())


def _doubtful_sizes(grid: Grid, header: int, understood: dict[int, Heading]) -> list[int]:
    """A bare `Memory` or `Throughput` may be a mere remark, so it is a size only in a table that is about instances."""
    sizes = {index: each.field.name for index, each in understood.items() if each.field.name.startswith("instance_")}
    if "instance_cpu" in sizes.values() or _names_instances(understood):
        return []
    for cell in (grid.rows[header].cells[index] for index in sizes):
        grid.note(f"ignored the column {quote(cell)}; if it is the size of one instance, add 'per instance' to it")
    return list(sizes)


def note_unheaded(grid: Grid, header: int) -> None:
    bare = {index for index, cell in enumerate(grid.rows[header].cells) if not cell}
    rows = grid.rows[header + 1 :] if bare else []
    if used := sorted({index + 1 for row in rows for index, cell in enumerate(row.cells) if cell and index in bare}):
        grid.note(f"ignored the cells with no heading in column {', '.join(map(str, used[:20]))}")


def read_records(grid: Grid, header: int, fields: Fields) -> Rows:
    columns = find_columns(grid, header, fields)
    headings = grid.rows[header].cells
    required = [index for index, column in columns.items() if column.field.required]

    def is_data(cells: list[str]) -> bool:
        if columns[required[0]].field.holds == "text":
            return not (TOTAL.fullmatch(cells[required[0]]) or sum(map(bool, cells)) < min(2, len(columns)))
        if grid.names.nodes is not None:
            return all(cells[index] in grid.names for index in required)
        return all(cells[index] for index in required) and sum(map(bool, cells)) >= min(2, len(columns))

    body = grid.body(header, is_data)
    numeric = [index for index, column in columns.items() if column.field.holds not in WORDS]
    cells = Cells(grid, (row.cells[index] for row in body for index in numeric))
    last = len(headings) - 1
    holds_list = last in columns and columns[last].field.holds in ("list", "places", "groups")
    ends_in_list = holds_list and grid.delimiter in (",", " ", "|", ";")
    rows = Rows()
    for row in body:
        if ends_in_list and any(row.cells[last + 1 :]) and not any(map(is_figure, row.cells[last:])):
            row.cells[last:] = [",".join(row.cells[last:])]
            grid.note(f"took the cells beyond the last heading as part of {quote(headings[last])}")
        if not grid.fits_under(headings, row):
            continue
        item = {}
        for index, column in columns.items():
            try:
                if (value := cells.read(row.cells[index], column)) is not None:
                    item[column.field.name] = value
                elif column.field.required:
                    raise CellError("is empty; fill it in, or remove the row")
            except CellError as error:
                grid.fault(row, f"{column.field.name}: {error}")
        rows.items.append(item)
        rows.places.append(grid.place(row))
    rows.assumptions = grid.finish()
    return rows
