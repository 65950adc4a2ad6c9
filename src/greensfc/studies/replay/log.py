"""STEPS.jsonl, streamed to a scratch file that takes the log's name only once the run is whole."""

import gzip
import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from ...files.text import ensure_writable
from ...model.errors import InputError

Log = Callable[[dict[str, Any]], object]


@contextmanager
def step_log(path: Path) -> Iterator[Log]:
    ensure_writable(path)
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".greensfc-{os.urandom(6).hex()}.tmp")
    direct = path.exists() and not path.is_file()  # A pipe or a device must not be replaced.
    try:
        with path.open("wb") if direct else scratch.open("xb") as file:
            with ExitStack() as stack:
                packed = path.suffix.lower() == ".gz"
                stream = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0)) if packed else file
                yield lambda line: stream.write(json.dumps(line, separators=(",", ":")).encode() + b"\n")
            file.flush()
            if not direct:
                os.fsync(file.fileno())
        if not direct:
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}; choose another output file") from None
    finally:
        with suppress(OSError):
            scratch.unlink()
