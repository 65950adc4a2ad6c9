"""The covers that a protected design must meet, taken from the pool as they are learnt."""

import numpy as np

from ...routing.compiled import Array
from .cover_counts import ACTIVE, ONE, TWO, CoverCounts, index_covers, new_counts
from .covers import EVERY_SERVER, FailureCover, FailureCuts
from .excuses import Excuses

FIRST_ROOM = 1024


class CoverTable:
    """A cover that follows from another is left out."""

    def __init__(self, cuts: FailureCuts, wanted: Array, excuses: Excuses, shape: tuple[int, int]) -> None:
        self.cuts, self.wanted, self.excuses, self.shape = cuts, wanted, excuses, shape
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._counts = new_counts(*self.shape, FIRST_ROOM)
        #: [cover, word]: a bit for each server and function.
        self._bits = np.zeros((FIRST_ROOM, (self.shape[0] * self.shape[1] + 63) // 64), np.uint64)
        self._normal_seen = self._failure_seen = self._covers = self._choices = 0
        self._version, self._indexed = self.excuses.version, -1

    def counts(self) -> CoverCounts:
        if self._version != self.excuses.version:
            self._start_afresh()
        normal, in_failure = self.cuts.covers[self._normal_seen :], self.cuts.failure_covers[self._failure_seen :]
        self._normal_seen += len(normal)
        self._failure_seen += len(in_failure)
        for cover in normal:
            if self.wanted[cover.flow]:
                self._add(cover.choices, ACTIVE | ONE)
        for failure_cover in in_failure:
            if self.wanted[failure_cover.flow]:
                self._add_for_failure(failure_cover)
        if self._indexed != self._covers:
            self._indexed = self._counts.sizes["covers"] = self._covers
            index_covers(self._counts)
        return self._counts

    def _add_for_failure(self, cover: FailureCover) -> None:
        excuses = self.excuses
        if cover.failure != EVERY_SERVER:
            if cover.flow not in excuses.of(cover.failure):
                self._add(cover.choices, ONE)
            return
        servers = np.unique(cover.choices[:, 0])
        failures = excuses.threats.of_server[servers].tolist()
        must_outlast = [each >= 0 and cover.flow not in excuses.of(each) for each in failures]
        self._add(cover.choices, ACTIVE | ONE | (TWO if all(must_outlast) else 0))
        for server in () if all(must_outlast) else servers[must_outlast]:
            self._add(cover.choices[cover.choices[:, 0] != server], ONE)

    def _add(self, choices: Array, needs: int) -> None:
        if not len(choices):
            return
        servers, functions = self.shape
        cells = np.zeros(64 * self._bits.shape[1], bool)
        grid, whole = cells[: servers * functions].reshape(self.shape), choices[:, 1] == functions
        grid[choices[whole, 0]] = grid[choices[~whole, 0], choices[~whole, 1]] = True
        bits = np.packbits(cells).view(np.uint64)
        known, known_needs = self._bits[: self._covers], self._counts.covers["needs"][: self._covers]
        if (~(known & ~bits).any(axis=1) & (needs & ~known_needs == 0)).any():
            return
        known_needs[~(bits & ~known).any(axis=1) & (known_needs & ~needs == 0)] = 0
        self._make_room(len(choices))
        rows = self._counts.choices[self._choices : self._choices + len(choices)]
        rows["server"], rows["function"] = choices.T
        cover = self._counts.covers[self._covers]
        cover["first"], cover["end"] = self._choices, self._choices + len(choices)
        cover["needs"], cover["weight"] = needs, 1
        self._bits[self._covers] = bits
        self._covers += 1
        self._choices += len(choices)

    def _make_room(self, choices: int) -> None:
        old = self._counts
        if self._choices + choices > len(old.choices):
            self._counts = new_counts(*self.shape, 2 * (self._choices + choices))
            self._counts.choices[: len(old.choices)], self._counts.covers[: len(old.covers)] = old.choices, old.covers
        if self._covers == len(self._bits):
            self._bits = np.vstack([self._bits, np.zeros_like(self._bits)])
