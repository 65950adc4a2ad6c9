"""Find the row of headings, and the field and unit of each column."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from ...model.errors import InputError
from ...model.faults import quote
from ...model.words import plural
from ..meaning.fields import FLOWS, FUNCTIONS, SITES, Field, Fields
from ..meaning.headings import Heading, doubt_about, recognised, suggestion, understand
from ..meaning.renames import Mapped, Renames
from ..units import is_amount, round_brackets, scale_of
from .cells import means_something_else
from .grid import HEAD_COLUMNS, HEAD_ROWS, Grid, Row
from .unit_columns import apply_unit_columns

# The units of these are no names of nodes, as GB may be.
_PLAIN_QUANTITIES = ("rate", "delay", "duration", "power", "length", "count")
# Instances are seldom smaller, and no function needs so much for one Mbit/s.
_LEAST_INSTANCE_CPU = 0.25


class NoHeadingsError(InputError):
    """A table has none of the headings that it needs."""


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


def renamed(rows: Sequence[Row], fields: Fields, renames: Renames, *, pairs: bool = False) -> Sequence[Row]:
    """The first rows as they read under --map, should any of them be the headings."""
    if not renames:
        return rows

    def heading(cell: str) -> str:
        mapped = renames.heading(cell, fields, pairs=pairs)
        return cell if mapped is None else mapped

    return [Row(row.number, list(map(heading, row.cells))) for row in rows[:HEAD_ROWS]]


def take_headings(grid: Grid, header: int, rows: Sequence[Row]) -> None:
    """Make one of the `renamed` rows the table's headings."""
    grid.rows[header] = rows[header]
    for cell in rows[header].cells:
        if isinstance(cell, Mapped):
            grid.note(grid.options.renames.use(cell))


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
        units = [round_brackets(cell).strip("()-") for cell in row.cells]
        known = [is_repeated(index, unit) or is_unit(index, unit) for index, unit in enumerate(units)]
        if any(known) and all(ok or unit.lower() in ("", "w", "s") for unit, ok in zip(units, known, strict=True)):
            for index, unit in enumerate(units[: len(headings)]):
                if unit and not is_repeated(index, unit):
                    old, new = headings[index], f"{headings[index]} ({unit})"
                    headings[index] = (old and Mapped(new, old.written)) if isinstance(old, Mapped) else new
            del grid.rows[header + 1]


def find_columns(grid: Grid, header: int, fields: Fields) -> dict[int, Heading]:
    take_units_row(grid, header, fields)
    row = grid.rows[header]
    understood = {index: heading for index, cell in enumerate(row.cells) if (heading := understand(cell, fields))}
    mapped = {index for index in understood if isinstance(row.cells[index], Mapped)}
    belied = {
        index: understood.pop(index).field.name
        for index, heading in list(understood.items())
        if index not in mapped and means_something_else(_column(grid, header, index), heading, grid)
    }
    belied = {index: name for index, name in belied.items() if name != "edge_type"}
    for index, name in belied.items():
        grid.note(f"ignored the column {quote(row.cells[index])}, whose cells do not all give {name}")
    if fields is FUNCTIONS:
        understood |= _cores_of_instances(grid, header, understood)
        belied |= {index: understood.pop(index).field.name for index in _doubtful_sizes(grid, header, understood)}
    taken: dict[str, tuple[int, Heading]] = {}
    for index, heading in sorted(understood.items(), key=lambda pair: (pair[0] not in mapped, pair[1].rank)):
        first, rival = taken.setdefault(heading.field.name, (index, heading))
        if first != index and (index in mapped or (first not in mapped and rival.rank == heading.rank)):
            both = f"{quote(row.cells[first])} and {quote(row.cells[index])}"
            grid.fault(row, f"the columns {both} both give {heading.field.name}; remove or rename one")
        elif first == index and heading.strange_unit:
            cause = "is an amount, not a rate" if is_amount(heading.strange_unit) else "is not known"
            grid.fault(row, f"the unit in {quote(row.cells[index])} {cause}; use the heading {heading.field.name}")
        elif first == index and heading.doubtful:
            grid.note(doubt_about(row.cells[index], heading))
    columns = dict(sorted(taken.values(), key=lambda pair: pair[0]))
    absent = [field for field in fields if field.name not in taken]
    known = {*columns, *belied, *apply_unit_columns(grid, header, columns, fields)}
    unknown = [cell for index, cell in enumerate(row.cells) if cell and index not in known]
    hints = {cell: suggestion(cell, absent) for cell in unknown[:20]}
    for name in (lacking.name for lacking in absent if lacking.required):
        meant = [f"did you mean {name} by {quote(cell)}?" for cell, hint in hints.items() if hint == name]
        seen = ", ".join(map(quote, row.cells[:8]))
        remedy = f"the headings found are {seen}; add it, name it with --map 'HEADING={name}'"
        remedy += ", or give --delimiter if the cells are split wrongly"
        if fields is FLOWS and len(taken) < 2:
            remedy += "; a traffic matrix needs the sources in its first column and the targets in its first row"
        grid.fault(row, f"has no {name} column; {meant[0] if meant else remedy}")
    if grid.faults and not any(column.field.required for column in columns.values()):
        raise NoHeadingsError(*grid.faults)
    grid.finish()
    if unknown:
        names = (quote(cell) + _remark(cell, hint, absent) for cell, hint in hints.items())
        more = f" and {len(unknown) - 20:,} more" if len(unknown) > 20 else ""
        grid.note(f"ignored the {plural(len(unknown), 'column')} {', '.join(names)}{more}; --map reads one")
    note_unheaded(grid, header)
    return columns


def _remark(cell: str, hint: str | None, absent: list[Field]) -> str:
    if any(field.holds == "rate" for field in absent) and is_amount(cell.rpartition("_")[2]):
        return " (an amount, not a rate)"
    return f" (did you mean {hint}?)" if hint else ""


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
    bare = {index for index, cell in enumerate(grid.rows[header].cells) if not (cell or isinstance(cell, Mapped))}
    rows = grid.rows[header + 1 :] if bare else []
    if used := sorted({index + 1 for row in rows for index, cell in enumerate(row.cells) if cell and index in bare}):
        grid.note(f"ignored the cells with no heading in column {', '.join(map(str, used[:20]))}")
