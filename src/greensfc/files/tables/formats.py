"""Tell whether a file is a table, and choose the reader for its format."""

import re
from contextlib import suppress
from pathlib import Path

from ...model.errors import InputError
from ..limits import read_bytes
from ..meaning.fields import LINKS
from ..meaning.headings import recognised
from ..meaning.renames import Renames
from ..text import content_suffix, unicode_encoding
from .delimited import read_delimited
from .grid import HEAD_COLUMNS, Fit, Grid
from .names import NodeNames
from .options import TableOptions

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
TABLE_SUFFIXES = (".csv", ".tsv", ".tab", *WORKBOOK_SUFFIXES)


def is_table(path: Path, renames: Renames | None = None) -> bool:
    """Whether the name, or failing that the headings of a table of links, mark this as a table."""
    if content_suffix(path) in TABLE_SUFFIXES:
        return True
    with suppress(InputError, OSError):
        raw = read_bytes(path)[:8192] if path.is_file() else b""
        for line in raw.decode(unicode_encoding(raw), "replace").splitlines()[:10]:
            if re.search(r"[:=<{]", line):  # YAML, JSON and XML name a source and a target too.
                continue
            for cells in (re.split("[,;\t|]", line), line.split()):
                names = [cell.strip(' "') for cell in cells[:HEAD_COLUMNS]]
                names += [renames.heading(name, LINKS) or "" for name in names] if renames else []
                found = recognised(names, LINKS)
                # Prose has a "from" and a "to" as well.
                if {"source", "target"} <= found and (len(cells) <= 2 * len(found) + 1 or cells != line.split()):
                    return True
    return False


def read_grid(
    path: Path, options: TableOptions, kind: str, fit: Fit, names: NodeNames, sheet_fit: Fit | None = None
) -> Grid:
    """`fit` picks the delimiter or the sheet, and the `names` of the nodes pick the code page."""
    raw = read_bytes(path)
    grid = Grid(str(path), options, names)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or password-protected workbook; save it as plain xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        from .workbook import read_workbook  # openpyxl is slow to import.

        read_workbook(raw, path, grid, kind, sheet_fit or fit)
    else:
        read_delimited(raw, path, grid, fit)
    if not grid.rows:
        raise InputError(f"{grid.source}: is empty; a table of {kind} needs a row of headings")
    return grid
