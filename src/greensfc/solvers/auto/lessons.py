"""What the search and the prover have found out about a problem, for each other's use."""

import threading
from typing import NamedTuple

from ...routing.compiled import Array
from ...routing.network import Network
from .throughput import useful_cpu


class Cover(NamedTuple):
    """A set of choices of which every design must make one, or the flow has no route even alone.

    A choice is `server * (functions + 1) + function` for a placement, with `functions` in place of the function for
    the server being on at all.
    """

    flow: int
    choices: tuple[int, ...]


class Lessons:
    def __init__(self, net: Network) -> None:
        self.covers: list[Cover] = []
        self._net, self._lock = net, threading.Lock()
        self._known: set[Cover] = set()
        self._useful: dict[bytes, Array] = {}

    def add(self, cover: Cover) -> None:
        with self._lock:
            if cover not in self._known:
                self._known.add(cover)
                self.covers.append(cover)

    def useful_cpu(self, certain: Array) -> Array:
        with self._lock:
            if certain.tobytes() not in self._useful:
                self._useful[certain.tobytes()] = useful_cpu(self._net, certain)
            return self._useful[certain.tobytes()]
