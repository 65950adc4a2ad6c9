"""The service's SQLite file. One process holds it, and a finished transaction survives a power cut."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..control.books import Booking
from ..model.errors import InputError
from ..model.plan import Route
from ..model.problem import Flow, Problem

APPLICATION_ID = 0x47534643  # "GSFC"
HISTORY_KEPT = RECEIPTS_KEPT = 10_000
REPLANS_KEPT = 8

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
]
# The rows of `parts` that are the store's own, beside those of the controller's document.
NETWORK, APPLYING, INSTANCES, DEAD = _OWN_PARTS = "_network", "_applying", "_instances", "_dead"


class Unavailable(Exception):
    """The change could not be stored, and was not made."""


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
    #: The flow whose measurements were dropped.
    forgotten: str | None = None
    receipt: tuple[Key, Answer] | None = None

    def __bool__(self) -> bool:
        return bool(self.decisions or self.bookings or self.parts or self.receipt)


class Store:
    def __init__(self, path: Path, problem: Problem, history_kept: int = HISTORY_KEPT) -> None:
        self.path, self.history_kept = path, history_kept
        try:
            # An absolute path is never taken for ":memory:". The loop that uses the file may run on another thread.
            self.db = sqlite3.connect(path.absolute(), timeout=1, isolation_level=None, check_same_thread=False)
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot be opened: {error}; name a file in a folder that you can write") from None
        try:
            self._prepare(problem)
        except BaseException as error:
            self.db.close()
            if not isinstance(error, sqlite3.Error):
                raise
            if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
                raise InputError(f"{path}: is in use by another process; stop that, or name another --db") from None
            raise InputError(f"{path}: cannot be used: {error}; restore a copy, or name another --db") from None

    def _prepare(self, problem: Problem) -> None:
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
        stored = self.part(NETWORK) if version else None
        if stored and (differences := _differences(Problem(**stored), problem)):
            raise InputError(
                f"{path}: was made for another network: its {' and '.join(differences)} differ; "
                "serve the problem that it was made for, or name another --db"
            )
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA fullfsync = ON")
        for done, script in enumerate(MIGRATIONS[version:], version + 1):
            marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {done}"
            db.executescript(f"BEGIN; {script}; {marks}; COMMIT")
        if not stored:
            network = problem.model_dump(mode="json", exclude_defaults=True, exclude={"flows", "assumptions"})
            self.put_parts({NETWORK: network | {"flows": []}})

    def close(self) -> None:
        self.db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self.db:
            self.db.execute("BEGIN")
            yield

    def put(self, entry: Entry) -> None:
        self.put_bookings(entry.bookings)
        if entry.forgotten:
            self.forget(entry.forgotten)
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
            self.db.execute("DELETE FROM forgotten")

    def forget(self, flow: str) -> None:
        """Drop a flow's measurements without writing the whole knowledge base again."""
        self.db.execute("REPLACE INTO forgotten VALUES (?)", (flow,))

    def forgotten(self) -> list[str]:
        return [flow for (flow,) in self.db.execute("SELECT flow FROM forgotten")]

    def document(self) -> dict[str, Any] | None:
        """None until a controller has started on this file."""
        rows = self.db.execute("SELECT name, json FROM parts WHERE name NOT IN (?, ?, ?, ?)", _OWN_PARTS)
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
        self._append("replans", (name, proposal), REPLANS_KEPT)

    def replan(self, name: str) -> str | None:
        row = self.db.execute("SELECT proposal FROM replans WHERE name = ?", (name,)).fetchone()
        return row[0] if row else None

    def _append(self, table: str, row: tuple[object, ...], kept: int) -> None:
        last = self.db.execute(f"INSERT INTO {table} VALUES (NULL{', ?' * len(row)})", row).lastrowid or 0
        if last > kept:
            self.db.execute(f"DELETE FROM {table} WHERE id <= ?", (last - kept,))


def _differences(stored: Problem, given: Problem) -> list[str]:
    """Order, names, positions, tariffs, the flows and the servers' first states do not make another network."""

    def essentials(problem: Problem) -> dict[str, object]:
        return {
            "nodes": {node.id for node in problem.nodes},
            "links": set(problem.links),
            "functions": set(problem.functions),
            "servers": {server.model_copy(update={"state": "idle"}) for server in problem.servers},
            "utilization limits": (problem.policy.max_link_utilization, problem.policy.max_server_utilization),
            "functions kept apart": set(map(frozenset, problem.policy.apart)),
        }

    theirs = essentials(given)
    return [name for name, part in essentials(stored).items() if part != theirs[name]]
