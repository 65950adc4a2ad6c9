"""The service's SQLite file. One process holds it, and a finished transaction survives a power cut."""

import json
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..control.books import Booking
from ..control.messages import ReplanStatus
from ..model.errors import InputError
from ..model.plan import Route
from ..model.problem import Flow, Problem

APPLICATION_ID = 0x47534643  # "GSFC"
HISTORY_KEPT = RECEIPTS_KEPT = 10_000
REPLANS_KEPT = 1000
#: A preview holds every route, and goes by the rates of its moment. So only the last few last, and not for long.
PREVIEWS_KEPT, PREVIEW_S = 8, 600

#: Entry n takes a file from schema version n to n + 1. Append to this, and never edit what was released.
MIGRATIONS = [
    """
    CREATE TABLE parts (name TEXT PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE bookings (
        seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, flow TEXT NOT NULL, rate_mbps REAL NOT NULL,
        route TEXT, reason TEXT
    );
    CREATE TABLE forgotten (flow TEXT PRIMARY KEY);
    CREATE TABLE history (id INTEGER PRIMARY KEY, time REAL NOT NULL, cause TEXT NOT NULL, outcome TEXT NOT NULL);
    CREATE TABLE receipts (
        id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, request TEXT NOT NULL, status INTEGER NOT NULL,
        body TEXT NOT NULL
    );
    CREATE TABLE replans (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, proposal TEXT NOT NULL);
    """,
    "ALTER TABLE bookings ADD COLUMN reply_mbps REAL",
    """
    ALTER TABLE forgotten RENAME TO figures;
    ALTER TABLE figures ADD COLUMN json TEXT NOT NULL DEFAULT '{}';
    ALTER TABLE replans ADD COLUMN time REAL NOT NULL DEFAULT 0;
    ALTER TABLE replans ADD COLUMN status TEXT NOT NULL DEFAULT 'previewed';
    ALTER TABLE replans ADD COLUMN reason TEXT;
    UPDATE replans SET time = strftime('%s', 'now'), status = CASE
        (SELECT receipts.status FROM receipts WHERE key = 'apply ' || replans.name)
        WHEN 200 THEN 'applied' WHEN 202 THEN 'unknown' WHEN 409 THEN 'dropped' ELSE 'previewed' END;
    UPDATE replans SET status = 'booting'
        WHERE '"' || replans.name || '"' = (SELECT json FROM parts WHERE parts.name = '_applying');
    DELETE FROM parts WHERE name = '_applying'
    """,
]
# The rows of `parts` that are the service's own, beside those of the controller's document: the network in force,
# that of the problem file at the last start, the time of that start, the instances, and the servers that ports failed.
NETWORK, GIVEN, STARTED, INSTANCES, DEAD = "_network", "_given", "_started", "_instances", "_dead"


class Unavailable(Exception):
    """The change could not be stored, and was not made."""


class InUseError(InputError):
    """Another process holds the file."""


class Answer(NamedTuple):
    status: int
    body: dict[str, Any]


class Key(NamedTuple):
    """What a repeated request is known by, and a digest of what it asked."""

    name: str
    request: str


class Entry(NamedTuple):
    """All that one event changes."""

    time: float
    decisions: list[tuple[str, str]]
    bookings: Mapping[str, Booking | None] = {}
    parts: Mapping[str, Any] = {}
    #: By flow, all that is known of its traffic. This spares writing the whole knowledge base again.
    figures: Mapping[str, Mapping[str, float]] = {}
    receipt: tuple[Key, Answer] | None = None
    replans: Sequence[ReplanStatus] = ()
    changes_network: bool = False

    def __bool__(self) -> bool:
        return any(self[1:])


class Replan(NamedTuple):
    id: str
    time: float
    status: str
    reason: str | None


class Store:
    def __init__(self, path: Path, history_kept: int = HISTORY_KEPT) -> None:
        self.path, self.history_kept = path, history_kept
        if os.path.isfile(path) and not os.path.getsize(path):  # To SQLite, that is a new database.
            raise InputError(f"{path}: is empty; restore a backup, or delete the file to start with a new database")
        try:
            # An absolute path is never taken for ":memory:". The loop that uses the file may run on another thread.
            self.db = sqlite3.connect(path.absolute(), timeout=1, isolation_level=None, check_same_thread=False)
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot be opened: {error}; name a file in a folder that you can write") from None
        try:
            self._prepare()
        except BaseException as error:
            self.db.close()
            if not isinstance(error, sqlite3.Error):
                raise
            if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
                raise InUseError(f"{path}: is in use by another process; stop that, or name another --db") from None
            raise InputError(f"{path}: cannot be used: {error}; restore a backup, or name another --db") from None

    def _prepare(self) -> None:
        db, path = self.db, self.path
        # The lock is then held until the process ends, however it ends.
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.executescript("BEGIN EXCLUSIVE; COMMIT")
        owner, version = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
        if owner != APPLICATION_ID and (owner or version or db.execute("SELECT 1 FROM sqlite_master").fetchone()):
            raise InputError(f"{path}: is another program's database; name another --db")
        if version > len(MIGRATIONS):
            raise InputError(
                f"{path}: has schema version {version}, and this greensfc reads up to {len(MIGRATIONS)}; "
                "upgrade greensfc"
            )
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA fullfsync = ON")
        for done, script in enumerate(MIGRATIONS[version:], version + 1):
            marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {done}"
            db.executescript(f"BEGIN; {script}; {marks}; COMMIT")

    def close(self) -> None:
        self.db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self.db:
            self.db.execute("BEGIN")
            yield

    def put(self, entry: Entry) -> None:
        self.put_bookings(entry.bookings)
        if entry.figures:
            rows = [(flow, json.dumps(figures)) for flow, figures in entry.figures.items()]
            self.db.executemany("REPLACE INTO figures VALUES (?, ?)", rows)
        if entry.changes_network:
            self._end_open_replans(entry.time, "the network has changed")
        for each in entry.replans:
            self._set_status(each.name, each.status, each.reason)
        if entry.parts:
            self.put_parts(entry.parts)
        self.add_history(entry.time, entry.decisions)
        if entry.receipt:
            self.add_receipt(*entry.receipt)

    def part(self, name: str) -> Any:
        row = self.db.execute("SELECT json FROM parts WHERE name = ?", (name,)).fetchone()
        return json.loads(row[0]) if row else None

    def put_parts(self, parts: Mapping[str, Any]) -> None:
        rows = [(name, json.dumps(part)) for name, part in parts.items()]
        self.db.executemany("REPLACE INTO parts VALUES (?, ?)", rows)
        if "knowledge" in parts:
            self.db.execute("DELETE FROM figures")

    def network(self, name: str = NETWORK) -> Problem | None:
        return Problem(**stored) if (stored := self.part(name)) else None

    def figures(self) -> dict[str, dict[str, float]]:
        """Those that are newer than the knowledge base."""
        return {flow: json.loads(text) for flow, text in self.db.execute("SELECT flow, json FROM figures")}

    def snapshot(self) -> bytes:
        """The whole database as one file."""
        content = bytearray(self.db.serialize())
        content[18:20] = 1, 1  # The header then says that no write-ahead log belongs to it.
        return bytes(content)

    def document(self) -> dict[str, Any] | None:
        """None until a controller has started on this file."""
        rows = self.db.execute("SELECT name, json FROM parts WHERE substr(name, 1, 1) != '_'")
        return {name: json.loads(text) for name, text in rows} or None

    def bookings(self) -> list[Booking]:
        rows = self.db.execute("SELECT flow, rate_mbps, route, reason, reply_mbps FROM bookings ORDER BY seq")
        return [
            Booking(Flow.model_validate_json(flow), rate, Route.model_validate_json(route) if route else None, *rest)
            for flow, rate, route, *rest in rows
        ]

    def put_bookings(self, bookings: Mapping[str, Booking | None]) -> None:
        for name, booking in bookings.items():
            if booking is None:
                self.db.execute("DELETE FROM bookings WHERE id = ?", (name,))
                continue
            flow = booking.flow.model_dump_json(exclude_unset=True)
            route = booking.route.model_dump_json(exclude_none=True) if booking.route else None
            row = (name, flow, booking.rate_mbps, route, booking.reason, booking.reply_mbps)
            self.db.execute("REPLACE INTO bookings VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)

    def add_history(self, time: float, entries: Iterable[tuple[str, str]]) -> None:
        for entry in entries:
            self._append("history", (time, *entry), self.history_kept)

    def history(self, before: int | None, limit: int) -> list[tuple[int, float, str, str]]:
        """Newest first."""
        query = "SELECT * FROM history WHERE id < ? ORDER BY id DESC LIMIT ?"
        return self.db.execute(query, (2**63 - 1 if before is None else before, limit)).fetchall()

    def add_receipt(self, key: Key, answer: Answer) -> None:
        self._append("receipts", (*key, answer.status, json.dumps(answer.body)), RECEIPTS_KEPT)

    def receipt(self, name: str) -> tuple[str, Answer] | None:
        row = self.db.execute("SELECT request, status, body FROM receipts WHERE key = ?", (name,)).fetchone()
        return (row[0], Answer(row[1], json.loads(row[2]))) if row else None

    def add_replan(self, name: str, proposal: str) -> None:
        self._append("replans", (name, proposal, time.time(), "previewed", None), REPLANS_KEPT)
        query = "SELECT name FROM replans WHERE status = 'previewed' ORDER BY id DESC LIMIT -1 OFFSET ?"
        for (older,) in self.db.execute(query, (PREVIEWS_KEPT,)).fetchall():
            self._set_status(older, "expired", f"only the last {PREVIEWS_KEPT} previews are kept")

    def replans(self, name: str | None = None) -> list[Replan]:
        """Newest first."""
        query = "SELECT name, time, status, reason FROM replans WHERE ? IN (name, '') ORDER BY id DESC"
        found = map(Replan._make, self.db.execute(query, (name or "",)))
        return [
            each._replace(status="expired", reason=f"a preview lasts {PREVIEW_S} s")
            if each.status == "previewed" and time.time() > each.time + PREVIEW_S
            else each
            for each in found
        ]

    def proposal(self, name: str) -> str:
        """Of a replan that is previewed or booting."""
        return str(self.db.execute("SELECT proposal FROM replans WHERE name = ?", (name,)).fetchone()[0])

    def _end_open_replans(self, time: float, reason: str) -> None:
        for each in self.replans():
            if each.status == "previewed":
                self._set_status(each.id, "expired", reason)
            elif each.status == "booting":
                self._set_status(each.id, "dropped", reason)
                self.add_history(time, [(f"requested, as replan {each.id}", f"dropped the plan: {reason}")])

    def _set_status(self, name: str, status: str, reason: str | None) -> None:
        query = "UPDATE replans SET status = ?, reason = ?, proposal = iif(?, proposal, '') WHERE name = ?"
        self.db.execute(query, (status, reason, status == "booting", name))

    def _append(self, table: str, row: tuple[object, ...], kept: int) -> None:
        last = self.db.execute(f"INSERT INTO {table} VALUES (NULL{', ?' * len(row)})", row).lastrowid or 0
        if last > kept:
            self.db.execute(f"DELETE FROM {table} WHERE id <= ?", (last - kept,))
