"""Columns that give the unit of another, row by row."""

from ...model.faults import quote
from ..meaning.fields import Fields
from ..meaning.headings import Heading, bare, scale_for, understand, units_of
from ..units import is_amount
from .cells import WORDS
from .figures import BLANKS, unit_in
from .grid import HEAD_COLUMNS, Exact, Grid, Row


def apply_unit_columns(grid: Grid, header: int, columns: dict[int, Heading], fields: Fields) -> list[int]:
    """Write each such unit after its figure, and give the columns that held them."""
    headings, rows = grid.rows[header].cells, grid.rows[header + 1 :]
    free = {index: column for index, column in columns.items() if column.field.holds not in (*WORDS, "moment")}
    stems = {index: units_of(cell) for index, cell in enumerate(headings[:HEAD_COLUMNS]) if index not in columns}
    unnamed = [index for index, stem in stems.items() if stem == ""]
    served: dict[int, list[int]] = {}
    for index, stem in stems.items():
        if stem and (named := _named(stem, headings, free, fields)) is not None:
            served[index] = [named]
            del free[named]
    for index in unnamed:
        if fitting := _fitting(index, rows, free):
            kin = [each for each in fitting if free[each].field.holds == free[fitting[0]].field.holds]
            served[index] = kin if len(unnamed) == 1 else fitting[:1]
            free = {each: column for each, column in free.items() if each not in served[index]}
    for index, figures in served.items():
        for figure in figures:
            grid.note(f"took the unit of {quote(headings[figure])} from the column {quote(headings[index])}")
            join_units(rows, figure, index)
    return list(served)


def _named(stem: str, headings: list[str], free: dict[int, Heading], fields: Fields) -> int | None:
    """The column that a heading such as `Speed unit` is about."""
    same = [index for index in free if bare(getattr(headings[index], "written", headings[index])) == stem]
    known = understand(stem, fields)
    return next(iter(same or [index for index in free if known and free[index].field is known.field]), None)


def _fitting(index: int, rows: list[Row], free: dict[int, Heading]) -> list[int]:
    """The columns with no unit that a bare `Unit` could serve, the nearest first. It may also be a rack's unit."""
    units = {row.cells[index] for row in rows if index < len(row.cells)}
    units = {unit for unit in units if unit.casefold() not in BLANKS}
    fitting = [
        each for each, column in free.items() if column.scale is None and any(_suits(unit, column) for unit in units)
    ]
    return sorted(fitting, key=lambda each: (abs(index - each), each))


def _suits(unit: str, column: Heading) -> bool:
    """An amount beside a rate is its unit too, so that it is refused and not passed over."""
    return bool(scale_for(unit, column.field)) or (column.field.holds == "rate" and len(unit) > 1 and is_amount(unit))


def join_units(rows: list[Row], figure: int, unit: int) -> None:
    for cells in (row.cells for row in rows if max(figure, unit) < len(row.cells)):
        if cells[unit].casefold() not in BLANKS and unit_in(cells[figure]) == "":
            joined = f"{cells[figure]} {cells[unit]}"
            cells[figure] = Exact(joined) if isinstance(cells[figure], Exact) else joined
