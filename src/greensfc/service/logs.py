"""Timestamped lines on standard error. A reader that falls behind loses lines, and never holds up the service."""

import logging
import os
import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from ..model.words import printable

MOST_WAITING = 10_000
STDERR = 2


class _Queueing(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: queue.Queue[str | None] = queue.Queue(MOST_WAITING)

    def emit(self, record: logging.LogRecord) -> None:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = f"{moment} {record.levelname.lower()} {printable(record.getMessage().rstrip())}\n"
        if record.exc_info:
            line += logging.Formatter().formatException(record.exc_info) + "\n"
        with suppress(queue.Full):
            self.lines.put_nowait(line)

    def write_out(self) -> None:
        """Not through sys.stderr, whose lock a stuck write would keep from the exit."""
        with suppress(OSError):
            while line := self.lines.get():
                data = line.encode(errors="backslashreplace")
                while data:
                    data = data[os.write(STDERR, data) :]


@contextmanager
def logging_to_stderr() -> Iterator[Callable[[], None]]:
    """Lines are held back until what it yields is called, so that a start's own messages come first."""
    handler, ours = _Queueing(), logging.getLogger("greensfc")
    writer = threading.Thread(target=handler.write_out, name="greensfc-log", daemon=True)
    level = ours.level
    ours.setLevel(logging.INFO)
    logging.root.addHandler(handler)
    try:
        yield writer.start
    finally:
        logging.root.removeHandler(handler)
        ours.setLevel(level)
        if writer.is_alive():
            with suppress(queue.Full):
                handler.lines.put_nowait(None)
            writer.join(timeout=1)
