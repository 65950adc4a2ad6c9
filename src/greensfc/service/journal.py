"""What events have changed, on its way to the disk and the log."""

import logging
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ..control import messages as m
from ..control.controller import Controller
from ..control.document import to_document
from .store import Answer, Entry, Key, Store, Unavailable

log = logging.getLogger(__name__)


class Journal:
    def __init__(self, store: Store) -> None:
        self._store = store
        #: Why the last write failed, until one succeeds.
        self.trouble: str | None = None
        self._entries: list[Entry] = []
        self._unlogged: list[tuple[str, str]] = []
        self._parts: dict[str, Any] = {}
        self._knowledge_edition: tuple[object, ...] = ()

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            with self._store.transaction():
                yield
        except sqlite3.Error as error:
            if self.trouble is None:
                log.error("the database cannot be written: %s", error)
            self.trouble = str(error)
            raise Unavailable(f"the database cannot be written: {error}; nothing was changed") from error

    def add(self, entry: Entry) -> None:
        """It waits for `flush`."""
        if entry:
            self._entries.append(entry)

    def add_event(
        self,
        controller: Controller,
        event: m.Event,
        actions: Sequence[m.Action],
        now: float,
        own_parts: Mapping[str, Any],
        relearnt: Iterable[str] = (),
        receipt: tuple[Key, Answer] | None = None,
    ) -> None:
        """`relearnt` are the flows whose measurements it has changed."""
        parts = self._changed_parts(controller, event, own_parts)
        decisions = [(each.cause, each.outcome) for each in actions if isinstance(each, m.Decided)]
        figures = {} if "knowledge" in parts else {name: controller.state.knowledge.figures(name) for name in relearnt}
        replans = [each for each in actions if isinstance(each, m.ReplanStatus)]
        changes_network = isinstance(event, m.Started) and event.network_changed
        self.add(Entry(now, decisions, controller.touched, parts, figures, receipt, replans, changes_network))
        self._unlogged += decisions

    def flush(self) -> None:
        """In one transaction. What cannot be written is given up."""
        entries, self._entries = self._entries, []
        decisions, self._unlogged = self._unlogged, []
        if entries:
            with self.writing():
                for entry in entries:
                    self._store.put(entry)
            self.trouble = None
        for cause, outcome in decisions:
            log.info("%s: %s", cause, outcome)

    def _changed_parts(self, controller: Controller, event: m.Event, own_parts: Mapping[str, Any]) -> dict[str, Any]:
        """The knowledge base is large, so it waits until the whole of it has changed."""
        parts = to_document(controller.state) | dict(own_parts)
        knowledge = parts.pop("knowledge")
        earlier, self._parts = self._parts, parts
        edition = controller.state.knowledge.updated_at, controller.monitoring.looks
        has_learnt = isinstance(event, m.Measured | m.Tick) and edition != self._knowledge_edition
        if has_learnt or isinstance(event, m.Started):
            self._knowledge_edition = edition
            return parts | {"knowledge": knowledge}
        return parts if parts != earlier or self.trouble else {}
