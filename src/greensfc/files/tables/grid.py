"""A table as numbered rows of trimmed text, before any cell has a meaning."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...model.errors import InputError
from ...model.words import first_few, plural
from ..limits import check_count
from .names import CellError, NodeNames
from .options import TableOptions
from .repeats import kind_of, merge_repeats

#: Headings are looked for in this many rows that are not empty, and this many columns.
HEAD_ROWS = 50
HEAD_COLUMNS = 200
#: Reading stops after so many faults, or so many kinds of them.
MAX_FAULTS = 2000
MAX_KINDS = 50
TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|average|mean)\b", re.I)


class Exact(str):
    """A number that a workbook stores as one, so that its point is surely a decimal point."""

    number_format = ""


class Row(NamedTuple):
    number: int
    cells: list[str]


#: How well some first rows suit the kind of table that is wanted; 0 for not at all.
Fit = Callable[[Sequence[Row]], int]


@dataclass
class Grid:
    """The reader of a format fills in the rows. Whoever gives them a meaning adds notes and faults."""

    source: str
    options: TableOptions
    names: NodeNames
    rows: list[Row] = field(default_factory=list)
    delimiter: str | None = None
    notes: dict[str, str] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    kinds: set[str] = field(default_factory=set)

    def place(self, row: Row) -> str:
        return f"{self.source}, row {row.number}"

    def fault(self, row: Row, message: str) -> None:
        self.faults.append(f"{self.place(row)}: {message}")
        self.kinds.add(kind_of(self.faults[-1]))
        if len(self.faults) >= MAX_FAULTS or len(self.kinds) >= MAX_KINDS:
            *others, last = merge_repeats(self.faults)
            raise InputError(*others, f"{last}; reading stopped at row {row.number}")

    def node(self, row: Row, cell: str, end: str) -> str:
        """The source or target that a cell names. If there is none, a fault is recorded and the cell stands in."""
        try:
            if not cell:
                raise CellError(f"has no {end}; fill it in, or remove the row")
            return self.names.match(cell)
        except CellError as error:
            self.fault(row, str(error))
            return cell

    def note(self, text: str, topic: str = "") -> None:
        """Record an assumption, unless it or another on the same topic is there already."""
        self.notes.setdefault(topic or text, text)

    def note_rows(self, rows: Sequence[Row], what: str) -> None:
        if rows:
            numbers = first_few([str(row.number) for row in rows])
            self.note(f"{what} ({plural(len(rows), 'row')} {numbers})")

    def body(self, header: int, is_data: Callable[[list[str]], bool]) -> list[Row]:
        """The rows under the headings, padded to their width, less totals, remarks and repeated headings."""
        self.note_rows(self.rows[:header], "skipped the text above the headings")
        headings = self.rows[header].cells
        kept = []
        skipped = []
        short = []
        check_count("cells", len(headings) * (len(self.rows) - header), self.source)
        for row in self.rows[header + 1 :]:
            cells = row.cells + [""] * (len(headings) - len(row.cells))
            if row.cells == headings or cells[0].startswith("# ") or (not is_data(cells) and _is_remark(cells)):
                skipped.append(row)
                continue
            if self.delimiter and any(headings[len(row.cells) :]):
                short.append(row)
            kept.append(Row(row.number, cells))
        self.note_rows(skipped, "skipped totals, remarks or repeated headings")
        self.note_rows(short, "took the cells missing at the end of a row as empty")
        return kept

    def fits_under(self, headings: Sequence[str], row: Row) -> bool:
        if not any(row.cells[len(headings) :]):
            return True
        remedy = f"put quotes around a cell that holds {self.delimiter!r}, or " if self.delimiter else ""
        self.fault(row, f"has more cells than the {len(headings)} headings; {remedy}add a heading")
        return False

    def finish(self) -> list[str]:
        """Raise the faults found, or else give the assumptions made."""
        if self.faults:
            raise InputError(*merge_repeats(self.faults))
        return [f"{self.source}: {note}." for note in (*self.notes.values(), *self.names.notes())]


def _is_remark(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(
        TOTAL.match(filled[0])
        or filled[0].startswith(("#", "//", "```"))
        or (len(filled) == 1 and re.search(r"^\W*[^\W\d]\S* \S|^\(.*\)$", filled[0]))
        or all(re.fullmatch(r"[-=:+ ]+", cell) for cell in filled)
    )
