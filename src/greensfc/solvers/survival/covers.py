"""Covers for failures: choices of which what runs must make one, or two, or else a failure strands a flow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...routing.compiled import Array
from ...routing.network import Network
from ..auto.covers import CoverFinder
from ..auto.cut_pool import CutPool
from ..job import Job
from .hopeless import Hopeless

EVERY_SERVER = -1


class FailureCover(NamedTuple):
    """Unless a server that runs makes one of these choices, the flow has no route in the failure, even alone.

    For EVERY_SERVER it has none in any failure, nor normally, unless a server that stands makes one. So it takes two
    servers to outlast the failure of each.
    """

    flow: int
    failure: int
    choices: Array  # as in a Cover


class FailureCuts(CutPool):
    """The normal covers, which active servers must meet, and those for failures."""

    def __init__(self, net: Network) -> None:
        super().__init__(net)
        self.failure_covers: list[FailureCover] = []
        self._known_for_failures: set[tuple[int, int, bytes]] = set()

    def add_for_failure(self, cover: FailureCover) -> None:
        key = cover.flow, cover.failure, cover.choices.tobytes()
        with self._lock:
            if key not in self._known_for_failures:
                self._known_for_failures.add(key)
                self.failure_covers.append(cover)


class FailureCoverFinder:
    """A *design* here is all that runs, on active servers and standbys alike."""

    def __init__(self, job: Job, hopeless: Hopeless, cuts: FailureCuts, rng: np.random.Generator) -> None:
        self.job, self.cuts = job, cuts
        self.hopeless, self.threats = hopeless, hopeless.threats
        self._found = CutPool(job.net)
        self._finder = CoverFinder(replace(job, net=self.threats.loosest), self._found, rng)
        self.needs_router = self._finder.needs_router

    def stranded(self, design: Array, failure: int, flows: Array, most: int) -> list[int]:
        """Up to `most` of these flows that are owed something, and proven to have no route in the failure."""
        flows = flows[self.threats.owed(failure, flows)]
        if len(known := self.hopeless.known(failure)):
            flows = flows[~np.isin(flows, known)]
        return self._finder.stranded(self._aim(design, failure, self._network(failure)), flows, most)

    def learn(self, design: Array, failure: int, flow: int) -> bool:
        """Add a cover that explains why the failure strands a flow. False if that is unproven, or the flow hopeless."""
        if self.hopeless.test(self.job, failure, flow):
            return False
        if not self._finder.learn(self._aim(design, failure, self._network(failure)), flow):
            return False
        choices = self._found.take_covers()[0].choices
        self.cuts.add_for_failure(
            FailureCover(flow, EVERY_SERVER if self._is_one_server(failure) else failure, choices)
        )
        return True

    def _is_one_server(self, failure: int) -> bool:
        servers = self.threats.parts[failure].servers
        return len(servers) == 1 and self.threats.of_server[servers[0]] == failure

    def _network(self, failure: int) -> Network:
        """A server that fails alone is like one that is off, and what is learnt then holds for the others too."""
        return self.threats.loosest if self._is_one_server(failure) else self.threats.without(failure)

    def _aim(self, design: Array, failure: int, net: Network) -> Array:
        self._finder.net = net
        design = design.copy()
        design[self.threats.parts[failure].servers] = False
        return design
