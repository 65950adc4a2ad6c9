"""The text of a table, whatever it was saved in."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from ...model.errors import InputError
from ..text import unicode_encoding
from .names import fold

# The likeliest come first, and win ties.
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "mac-roman", "cp850", "cp852",
    "cp866", "iso8859-2", "koi8-r", "cp932", "gb18030", "cp949", "cp950", "cp874",
)  # fmt: skip


def decode(raw: bytes, path: Path, stated: str | None, nodes: Collection[str], notes: list[str]) -> str:
    encoding = unicode_encoding(raw)
    if encoding == "utf-8" and b"\0" in raw and not stated:
        raise InputError(f"{path}: is not a text file; save it as CSV or xlsx, or name its encoding with --encoding")
    if encoding == "utf-8" and stated and (b"\0" in raw or raw.isascii()):
        encoding = stated
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if encoding != "utf-8":
            raise InputError(f"{path}, row {line}: is not valid {encoding}; save the file again as UTF-8") from None
        text = _legacy(raw, f"{path}, row {line}", stated, nodes, notes)
    text = text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ").rstrip("\x1a\0")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _legacy(raw: bytes, place: str, stated: str | None, nodes: Collection[str], notes: list[str]) -> str:
    sample = b"\n".join([line for line in raw[: 2**22].splitlines() if not line.isascii()][:5000])
    if not stated and any(_is_utf8(line) for line in sample.splitlines()):
        raise InputError(
            f"{place}: has a byte that is not UTF-8 amid text that is; retype this row, or give --encoding"
        )
    wanted = {fold(node) for node in nodes if not node.isascii()}

    def matches(encoding: str) -> int:
        cells = set(re.split(r'[,;\t|>"\n]', sample.decode(encoding, "replace"))) if wanted else ()
        return len(wanted.intersection(map(fold, cells)))

    best = stated or max(_CODE_PAGES, key=matches)
    with suppress(UnicodeError):
        text = raw.decode(best)
        if not stated:
            name = "Windows-1252" if best == "cp1252" else best
            reason = "in which the node names match" if matches(best) else "and --encoding names another"
            notes.append(f"is not UTF-8, so it is read as {name}, {reason}")
        return text
    raise InputError(f"{place}: is neither UTF-8 nor {best}; name its code page with --encoding, or save it as UTF-8")


def _is_utf8(line: bytes) -> bool:
    # Pairs of legacy letters are now and then valid UTF-8 by chance, but seldom spell a Latin or Cyrillic letter.
    text = line.decode(errors="replace")
    return len(re.findall("[\xc0-\u017f\u0410-\u044f]", text)) > 2 * text.count("\ufffd")
