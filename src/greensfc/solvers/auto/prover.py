"""Raises the lower bound, and closes the gap exactly where that is in reach."""

from collections.abc import Iterator

import numpy as np

from ..exact.layered import size_of
from ..exact.lexicographic import LexicographicSolver
from ..incumbent import Incumbent
from ..job import Job
from . import tuning
from .covers import CoverFinder
from .cut_pool import CutPool
from .prices.admission import AdmissionBound
from .server_choice import ServerChoice, is_closed
from .sizing.counts import needs_sizing
from .sizing.site_prover import SiteProver


class Prover:
    def __init__(self, job: Job, incumbent: Incumbent, cuts: CutPool, rng: np.random.Generator) -> None:
        self.job, self.net = job, job.net
        self.incumbent, self.cuts = incumbent, cuts
        self.finder = CoverFinder(job, cuts, rng)
        self.size = size_of(job.net)
        self.sites: SiteProver | None = None
        self.admission = AdmissionBound(job, incumbent, cuts)

    def steps(self) -> Iterator[bool]:
        """Work in pieces, for ever. A step is False when there is nothing to try until the admission changes."""
        incumbent, tried = self.incumbent, -1.0
        if self.size > tuning.TINY_MODEL:
            yield from self.admission.steps()
            yield from self._relax(incumbent.most_priority)
            if incumbent.admits_most:
                tried = incumbent.score.priority
        while True:
            if self.size > tuning.TINY_MODEL:
                yield from self.admission.steps()
            priority = incumbent.score.priority
            if self.size > tuning.TINY_MODEL and tried != priority:
                yield from self._relax(priority)
            if self.size <= tuning.SMALL_MODEL and not incumbent.within(0):
                LexicographicSolver(self.job, incumbent).solve()
                yield True
            for _ in range(tuning.REST_STEPS):
                yield False
            while incumbent.score.priority == priority:
                yield from self.sites.steps() if self.sites else ()
                yield False

    def _relax(self, priority: float) -> Iterator[bool]:
        """The master, and where instances or links draw power, the site model before it and with its covers."""
        net, clock = self.net, self.job.clock
        if is_closed(self.job, self.incumbent, priority) or not len(net.servers):
            return
        if not needs_sizing(net):
            yield from self._choose_servers(priority)
            return
        self.sites = SiteProver(self.job, self.incumbent, self.cuts, priority)
        yield from self.sites.first_steps()
        turn_at = clock.elapsed + tuning.MASTER_SHARE * min(clock.left, tuning.MOST_SITE_S)
        for step in self._choose_servers(priority):
            yield step
            if clock.elapsed > turn_at:
                yield from self.sites.steps()
        yield from self.sites.steps()

    def _choose_servers(self, priority: float) -> Iterator[bool]:
        if not is_closed(self.job, self.incumbent, priority):
            yield from ServerChoice(self.job, self.incumbent, self.finder, priority).steps()
