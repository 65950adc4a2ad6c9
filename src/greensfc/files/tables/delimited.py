"""Tables as text, in whichever code page gives the nodes, and with whichever delimiter gives the headings wanted."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ...model.errors import InputError
from ..limits import check_count
from ..text import decode, unicode_encoding
from .grid import HEAD_ROWS, Fit, Grid, Row
from .names import fold
from .prometheus import is_prometheus, prometheus_rows

_END = "\ufeff"  # Decoding removes this character, so no table holds it.
# The likeliest come first, and win ties.
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "mac-roman", "cp850", "cp852",
    "cp866", "iso8859-2", "koi8-r", "cp932", "gb18030", "cp949", "cp950", "cp874",
)  # fmt: skip


def read_delimited(raw: bytes, path: Path, grid: Grid, fit: Fit) -> None:
    text = _text(raw, path, grid)
    if is_prometheus(text):
        grid.rows = prometheus_rows(text, path)
        return
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.I):
        delimiter = declared[1]
        text = text[declared.end() - 1 :]  # The line break stays, so that rows keep their numbers.
    else:
        delimiter = grid.options.delimiter or _delimiter(text[: 2**20], fit)
    if delimiter == " ":  # Lists of edges often give their headings as a comment.
        text = re.sub(r"\A(\s*+)[#%]++", r"\1", text)
    check_count("rows", text.count("\n"), path)
    check_count("cells", text.count(delimiter) + text.count("\n"), path)
    grid.delimiter = delimiter
    grid.rows = list(_split(text, delimiter, path))


def _text(raw: bytes, path: Path, grid: Grid) -> str:
    stated = grid.options.encoding
    encoding = unicode_encoding(raw)
    if encoding == "utf-8" and b"\0" in raw and not stated:
        raise InputError(f"{path}: is not a text file; save it as CSV or xlsx, or name its encoding with --encoding")
    if encoding == "utf-8" and stated and (b"\0" in raw or raw.isascii()):
        encoding = stated
    text = decode(raw, path, encoding, lambda line: _legacy(raw, f"{path}, row {line}", stated, grid))
    return text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ").rstrip("\x1a\0")


def _legacy(raw: bytes, place: str, stated: str | None, grid: Grid) -> str:
    sample = b"\n".join([line for line in raw[: 2**22].splitlines() if not line.isascii()][:5000])
    if not stated and any(_is_utf8(line) for line in sample.splitlines()):
        raise InputError(
            f"{place}: has a byte that is not UTF-8 amid text that is; retype this row, or give --encoding"
        )
    wanted = {fold(node) for node in grid.names.nodes or () if not node.isascii()}

    def matches(encoding: str) -> int:
        cells = set(re.split(r'[,;\t|>"\n]', sample.decode(encoding, "replace"))) if wanted else ()
        return len(wanted.intersection(map(fold, cells)))

    best = stated or max(_CODE_PAGES, key=matches)
    with suppress(UnicodeError):
        text = raw.decode(best)
        if not stated:
            name = "Windows-1252" if best == "cp1252" else best
            reason = "in which the node names match" if matches(best) else "and --encoding names another"
            grid.note(f"is not UTF-8, so it is read as {name}, {reason}")
        return text
    raise InputError(f"{place}: is neither UTF-8 nor {best}; name its code page with --encoding, or save it as UTF-8")


def _is_utf8(line: bytes) -> bool:
    # Pairs of legacy letters are now and then valid UTF-8 by chance, but seldom spell a Latin or Cyrillic letter.
    text = line.decode(errors="replace")
    return len(re.findall("[\xc0-\u017f\u0410-\u044f]", text)) > 2 * text.count("\ufffd")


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
