"""The covers that a protected design must meet, as rows for the kernel that proposes designs."""

from typing import NamedTuple

import numpy as np

from ...routing.compiled import Array
from ..auto.designs import END_OF_COVER
from .covers import EVERY_SERVER, FailureCover, FailureCuts
from .excuses import Excuses

# What a cover asks for, in the second column of its last row: a server that is active, one that runs, two that run.
ACTIVE, ONE, TWO = 1, 2, 4


class _Entry(NamedTuple):
    cells: int  # a bit for each server and function
    needs: int
    rows: Array


class CoverTable:
    """A cover that follows from another is left out."""

    def __init__(self, cuts: FailureCuts, wanted: Array, excuses: Excuses, functions: int) -> None:
        self.cuts, self.wanted, self.excuses, self.functions = cuts, wanted, excuses, functions
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._entries: list[_Entry] = []
        self._normal_seen = self._failure_seen = 0
        self._version, self._rows = self.excuses.version, np.zeros((0, 2), np.int32)

    def rows(self) -> Array:
        if self._version != self.excuses.version:
            self._start_afresh()
        normal, in_failure = self.cuts.covers[self._normal_seen :], self.cuts.failure_covers[self._failure_seen :]
        self._normal_seen += len(normal)
        self._failure_seen += len(in_failure)
        before = self._entries
        for cover in normal:
            if self.wanted[cover.flow]:
                self._add(cover.choices, ACTIVE | ONE)
        for failure_cover in in_failure:
            if self.wanted[failure_cover.flow]:
                self._add_for_failure(failure_cover)
        if self._entries is not before:
            self._rows = np.concatenate([entry.rows for entry in self._entries], dtype=np.int32)
        return self._rows

    def _add_for_failure(self, cover: FailureCover) -> None:
        if cover.failure != EVERY_SERVER:
            if cover.flow not in self.excuses.of(cover.failure):
                self._add(cover.choices, ONE)
            return
        servers = np.unique(cover.choices[:, 0])
        failures = self.excuses.threats.of_server[servers].tolist()
        must_outlast = [each >= 0 and cover.flow not in self.excuses.of(each) for each in failures]
        self._add(cover.choices, ACTIVE | ONE | (TWO if all(must_outlast) else 0))
        for server in () if all(must_outlast) else servers[must_outlast]:
            self._add(cover.choices[cover.choices[:, 0] != server], ONE)

    def _add(self, choices: Array, needs: int) -> None:
        cells, functions = 0, self.functions
        for server, function in choices.tolist():
            cells |= ((1 << functions) - 1 if function == functions else 1 << function) << (server * functions)
        if any(not entry.cells & ~cells and not needs & ~entry.needs for entry in self._entries):
            return
        kept = [entry for entry in self._entries if cells & ~entry.cells or entry.needs & ~needs]
        self._entries = [*kept, _Entry(cells, needs, np.vstack([choices, [END_OF_COVER, needs]]))]
