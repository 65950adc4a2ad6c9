"""A table as numbered rows of trimmed text, before any cell has a meaning."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from ...model.errors import InputError
from ..limits import check_count, read_bytes
from ..text import content_suffix, unicode_encoding
from .decoding import decode
from .headings import LINKS, recognised
from .options import TableOptions

#: Headings are looked for in this many rows that are not empty.
HEAD_ROWS = 50
MAX_FAULTS = 50
TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|average|mean)\b", re.I)

_SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods")
_END = "\ufeff"  # Decoding removes this character, so no table holds it.


class Row(NamedTuple):
    number: int
    cells: list[str]


#: How well some first rows suit the kind of table that is wanted; 0 for not at all.
Fit = Callable[[Sequence[Row]], int]


@dataclass
class Grid:
    source: str
    rows: list[Row]
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def place(self, row: Row) -> str:
        return f"{self.source}, row {row.number}"

    def fault(self, row: Row, message: str) -> None:
        self.faults.append(f"{self.place(row)}: {message}")
        if len(self.faults) >= MAX_FAULTS:
            raise InputError(*self.faults, f"{self.source}: reading stopped after {MAX_FAULTS} faults")

    def note_rows(self, rows: Sequence[Row], what: str) -> None:
        if rows:
            numbers = ", ".join(str(row.number) for row in rows[:5])
            more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
            self.notes.append(f"{what} (row{'s' * (len(rows) > 1)} {numbers}{more})")

    def body(self, header: int, is_data: Callable[[list[str]], bool]) -> list[Row]:
        """The rows under the headings, padded to their width, less totals, remarks and repeated headings."""
        self.note_rows(self.rows[:header], "skipped the text above the headings")
        headings, kept, skipped, short = self.rows[header].cells, [], [], []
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
            raise InputError(*self.faults)
        return [f"{self.source}: {note}." for note in dict.fromkeys(self.notes)]


def _is_remark(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(
        TOTAL.match(filled[0])
        or filled[0].startswith(("#", "//", "```"))
        or (len(filled) == 1 and re.search(r"^\W*[^\W\d]\S* \S|^\(.*\)$", filled[0]))
        or all(re.fullmatch(r"[-=:+ ]+", cell) for cell in filled)
    )


def is_table(path: object) -> bool:
    """Whether the name, or failing that the headings of a table of links, mark this as a table."""
    if not isinstance(path, str | PathLike):
        return False
    file = Path(path)
    if content_suffix(file) in _SUFFIXES:
        return True
    if content_suffix(file) in (".txt", ".dat", ""):
        with suppress(InputError, OSError):
            raw = read_bytes(file)[:8192] if file.is_file() else b""
            for line in raw.decode(unicode_encoding(raw), "replace").splitlines()[:5]:
                if ":" not in line and {"source", "target"} <= recognised(re.split("[,;\t|]", line), LINKS):
                    return True
    return False


def read_grid(
    path: Path, options: TableOptions, kind: str, fit: Fit, nodes: Collection[str] = (), sheet_fit: Fit | None = None
) -> Grid:
    raw = read_bytes(path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or password-protected workbook; save it as plain xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        from .workbook import read_workbook  # openpyxl is slow to import.

        grid = read_workbook(raw, path, options, kind, sheet_fit or fit)
    else:
        notes: list[str] = []
        text = decode(raw, path, options.encoding, nodes, notes)
        delimiter = options.delimiter
        if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.I):
            text, delimiter = text[declared.end() - 1 :], declared[1]
        delimiter = delimiter or _delimiter(text[: 2**20], fit)
        check_count("rows", text.count("\n"), path)
        check_count("cells", text.count(delimiter) + text.count("\n"), path)
        grid = Grid(str(path), list(_split(text, delimiter, path)), delimiter, notes)
    if not grid.rows:
        raise InputError(f"{grid.source}: is empty; a table of {kind} needs a row of headings")
    return grid


def _split(text: str, delimiter: str, path: object) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(f"{text}\n{_END}")
    if delimiter == " ":
        lines = map(str.strip, lines)
    number = 0
    try:
        for number, cells in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1):
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                number -= 1
            elif any(trimmed := list(map(str.strip, cells))):
                yield Row(number, trimmed)
    except csv.Error:
        raise InputError(f"{path}, row {number + 1}: a cell is too long; is a quote left open?") from None
    raise InputError(f'{path}, row {number + 1}: a quote (") is never closed; close or remove it')


def _delimiter(sample: str, fit: Fit) -> str:
    def merit(delimiter: str) -> tuple[int, int]:
        rows: list[Row] = []
        with suppress(InputError):  # The sample may end inside quotes.
            rows.extend(islice(_split(sample, delimiter, ""), HEAD_ROWS))
        widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
        return fit(rows), max(widths.values(), default=0) if delimiter != " " else 0

    merits = {delimiter: merit(delimiter) for delimiter in "\t;,|"}
    best = max(merits, key=merits.__getitem__)
    return " " if not merits[best][0] and merit(" ")[0] else best
