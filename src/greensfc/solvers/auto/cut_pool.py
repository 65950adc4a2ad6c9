"""What the search and the prover have learnt about a problem, for each other's use."""

import threading
from collections import deque
from typing import NamedTuple

from ...routing.compiled import Array
from ...routing.ledger.uses import Ledger
from ...routing.network import Network
from .useful_cpu import useful_cpu


class Cover(NamedTuple):
    """Choices of which every design must make one, or the flow has no route even alone."""

    flow: int
    #: A row for each: a server and a function to place on it, or the number of functions for being on at all.
    choices: Array


class Start(NamedTuple):
    """For resizing to begin from. It may break any limit."""

    counts: Array  # [server, function]: instances
    routes: Ledger | None = None


class CutPool:
    def __init__(self, net: Network) -> None:
        self.covers: list[Cover] = []
        self.starts: deque[Start] = deque()
        self._net, self._lock = net, threading.Lock()
        self._known: set[tuple[int, bytes]] = set()
        self._useful: dict[bytes, Array] = {}

    def add(self, cover: Cover) -> None:
        key = cover.flow, cover.choices.tobytes()
        with self._lock:
            if key not in self._known:
                self._known.add(key)
                self.covers.append(cover)

    def take_covers(self) -> list[Cover]:
        """Empty the pool."""
        with self._lock:
            covers, self.covers, self._known = self.covers, [], set()
        return covers

    def next_start(self) -> Start | None:
        with self._lock:
            return self.starts.popleft() if self.starts else None

    def useful_cpu(self, certain: Array) -> Array:
        with self._lock:
            if certain.tobytes() not in self._useful:
                self._useful[certain.tobytes()] = useful_cpu(self._net, certain)
            return self._useful[certain.tobytes()]
