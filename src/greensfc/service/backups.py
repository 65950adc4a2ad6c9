"""Puts a backup in the place of a database, so that a kill at any moment leaves one of the two whole."""

import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from ..files.text import write_bytes
from ..model.errors import InputError
from .store import InUseError, Store

SQLITE_HEADER = b"SQLite format 3"


def restore_backup(backup: Path, database: Path) -> tuple[int, Path | None]:
    """Returns the number of flows, and where the earlier database is kept if there was one."""
    try:
        if database.exists() and backup.exists() and backup.samefile(database):
            raise InputError(f"{backup}: is the database itself; name a backup of it")
        content, flows = _checked(backup)
        earlier = _set_aside(database) if database.is_file() else None
        _log_of(database).unlink(missing_ok=True)  # SQLite would apply it to the new file.
    except OSError as error:
        raise InputError(f"{error.filename or backup}: {error.strerror}; nothing was restored") from None
    write_bytes(database, content)
    return flows, earlier


def _checked(backup: Path) -> tuple[bytes, int]:
    """It works on a copy, since opening a database may change it."""
    with tempfile.TemporaryDirectory() as folder:
        _copy(backup, copy := Path(folder) / "backup.db")
        try:
            with closing(Store(copy)) as store:
                if store.db.execute("PRAGMA integrity_check").fetchall() != [("ok",)]:
                    raise ValueError("it is damaged")
                if store.document() is None or store.network() is None:
                    raise ValueError("it holds no state")
                return store.snapshot(), len(store.bookings())
        except (sqlite3.Error, ValueError) as error:
            cause = str(error).removeprefix(f"{copy}: ").partition("; ")[0]
            raise InputError(f"{backup}: is not a backup that this greensfc can use ({cause}); take another") from None


def _set_aside(database: Path) -> Path:
    with database.open("rb") as file:
        if not SQLITE_HEADER.startswith(file.read(len(SQLITE_HEADER))):
            raise InputError(f"{database}: is not a database; name another --db, or move that file away first")
    try:
        Store(database).close()  # That also moves the log into the file.
    except InUseError:
        raise InputError(f"{database}: is in use; stop the service first") from None
    except InputError:
        pass  # A damaged one is kept as it is.
    names = (database.with_name(f"{database.name}.replaced-{number}") for number in count(1))
    _copy(database, aside := next(name for name in names if not name.exists()))
    return aside


def _copy(source: Path, target: Path) -> None:
    shutil.copyfile(source, target)
    with suppress(FileNotFoundError):
        shutil.copyfile(_log_of(source), _log_of(target))


def _log_of(database: Path) -> Path:
    real = database.resolve()
    return real.with_name(f"{real.name}-wal")
