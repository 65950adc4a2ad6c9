"""The stated limits on input, and the one bounded way to read a file."""

import gzip
import io
import zlib
from collections.abc import Mapping
from pathlib import Path

from ..model.errors import InputError

MAX_BYTES = 256 * 2**20
#: After unpacking gzip or a workbook.
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_FLOWS = 1_000_000
MAX_FUNCTIONS = 1_000
MAX_CELLS = 20_000_000
MAX_DEPTH = 32
#: Values that YAML aliases may add: room for shared chains in large files, none for exponential growth.
MAX_ALIASED = 2_000_000

MAX_COUNTS = {
    "nodes": 5_000,  # The router keeps node-by-node tables.
    "links": 200_000,
    "flows": MAX_FLOWS,
    "servers": 50_000,
    "functions": MAX_FUNCTIONS,
    "risks": 50_000,
    "cells": MAX_CELLS,
    "rows": 5_000_000,
    "elements": 5_000_000,  # Of XML or GML: room for the most demands allowed, at four elements each.
}


def check_count(kind: str, count: int, source: object) -> None:
    """Refuse too many of `kind`, which is a key of MAX_COUNTS."""
    if count > MAX_COUNTS[kind]:
        raise InputError(
            f"{source}: has at least {count:,} {kind}, over the limit of {MAX_COUNTS[kind]:,}; use a part of it"
        )


def check_counts(fields: Mapping[str, object], source: object) -> None:
    """Refuse a problem, given as its fields, that has too many items of any kind."""
    for kind in ("nodes", "links", "flows", "servers", "functions", "risks"):
        if isinstance(items := fields.get(kind), list | tuple):
            check_count(kind, len(items), source)


def check_size(size: int, path: Path, *, unpacked: bool = False) -> None:
    limit, verb = (MAX_UNPACKED_BYTES, "unpacks to") if unpacked else (MAX_BYTES, "is")
    if size > limit:
        raise InputError(f"{path}: {verb} over the limit of {limit // 2**20} MiB; use a part of it")


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzip, whatever its name. Never holds much more than the limits."""
    try:
        with path.open("rb") as file:
            check_size(path.stat().st_size, path)  # The size on disk allows a quick refusal, but a pipe has none.
            raw = _read_within_limit(file, path, unpacked=False)
        if raw.startswith(b"\x1f\x8b"):
            return _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(raw)), path, unpacked=True)
        return raw
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: is a damaged or cut-off gzip file; copy or pack it again") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _read_within_limit(file: io.BufferedIOBase, path: Path, *, unpacked: bool) -> bytes:
    content = io.BytesIO()
    while part := file.read(2**20):
        content.write(part)
        check_size(content.tell(), path, unpacked=unpacked)
    return content.getvalue()
