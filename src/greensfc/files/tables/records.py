"""Tables with a row for each item and a column for each field."""

from dataclasses import dataclass, field
from typing import Any

from ...model.faults import quote
from ..meaning.fields import Fields
from .cells import WORDS, Cells
from .columns import find_columns
from .figures import is_figure
from .grid import TOTAL, Grid
from .names import CellError
from .terms import NORMAL_PRIORITY


@dataclass
class Rows:
    """Items as the cells that were given, by field name and in our units, and where each came from."""

    items: list[dict[str, Any]] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)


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
    if cells.priorities:
        _note_priorities(grid, rows, cells.priorities)
    rows.assumptions = grid.finish()
    return rows


def _note_priorities(grid: Grid, rows: Rows, words: dict[str, float]) -> None:
    """Among words, the model's default of 1 would mean low."""
    weights = [f"{quote(word)} as {weight:g}" for word, weight in sorted(words.items(), key=lambda pair: pair[1])]
    if blank := [item for item in rows.items if "priority" not in item]:
        weights.append(f"an empty cell as {NORMAL_PRIORITY:g}")
    for item in blank:
        item["priority"] = NORMAL_PRIORITY
    grid.note(f"took the priority {', '.join(weights)}; numbers in the column set other weights")
