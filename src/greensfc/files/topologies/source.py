"""The text of a topology file, whatever it was saved in."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

from ...model.errors import InputError
from ..limits import read_bytes
from ..text import decode, is_binary, unicode_encoding


class NotTextError(InputError):
    pass


@dataclass(frozen=True)
class Source:
    path: Path
    text: str
    assumptions: list[str]

    def scan(self, pattern: str = r"\S[^\n]*") -> Iterator[tuple[int, str]]:
        """Each match that is not a comment, with the number of its line. By default, each line that is not empty."""
        line, position = 1, 0
        for match in re.finditer(pattern, self.text):
            line += self.text.count("\n", position, match.start())
            position = match.start()
            if not match[0].startswith("#"):
                yield line, match[0].rstrip()

    def at(self, line: int) -> str:
        return f"{self.path}:{line}"


def open_source(path: Path) -> Source:
    raw = read_bytes(path)
    if is_binary(raw):
        raise NotTextError(f"{path}: is not a text file; unpack it, or export it as text")
    assumptions = []

    def legacy(line: int) -> str:
        if declared := re.match(rb"\s*<\?xml[^>]{0,80}encoding=[\"']([\w-]+)", raw):
            encoding = declared[1].decode()
            try:
                return raw.decode(encoding)
            except (UnicodeError, LookupError):
                raise InputError(f"{path}:{line}: is not valid text in {encoding}; save the file as UTF-8") from None
        if not raw.decode(errors="ignore").isascii():
            raise InputError(f"{path}:{line}: mixes UTF-8 with another encoding; retype the line's accents")
        assumptions.append(
            f"{path.name} is not UTF-8 (line {line}) and was read as Western European (cp1252); "
            "save it as UTF-8 if names look wrong."
        )
        return decode(raw, path, "cp1252")

    text = decode(raw, path, unicode_encoding(raw), legacy)
    return Source(path, normalize("NFC", text.rstrip("\x1a")), assumptions)
