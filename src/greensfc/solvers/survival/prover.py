"""Raises the bounds on protected plans: on their loss first, and then on their power."""

from collections.abc import Iterator

import numpy as np

from ..auto.sizing.counts import needs_sizing
from ..exact.layered import size_of
from ..job import Job
from .covers import FailureCuts
from .incumbent import ProtectedIncumbent
from .mender import Mender
from .proof import constants
from .proof.bottlenecks import least_lost
from .proof.designs import DesignProver
from .proof.duty import Duty
from .proof.exact import ProtectedSolver
from .proof.sites import ProtectedSiteProver


class ProtectedProver:
    def __init__(self, job: Job, incumbent: ProtectedIncumbent, cuts: FailureCuts, rng: np.random.Generator) -> None:
        self.job, self.incumbent, self.cuts, self.rng = job, incumbent, cuts, rng
        self.size = size_of(job.net) * (1 + len(incumbent.threats.failures))
        self.designs: DesignProver | None = None
        #: By failure, what it is proven to lose. That stays true if more is admitted.
        self.least_lost: dict[int, float] = {}
        self._examined: set[tuple[float, int]] = set()

    def steps(self) -> Iterator[bool]:
        """Work in pieces, for ever. A step is False when there is nothing to try for now."""
        is_tiny = self.size <= constants.TINY_MODEL
        while True:
            yield from self._bound_loss()
            if is_tiny:
                yield from self._solve_exactly()
            duty = Duty(self.incumbent, self.least_lost)
            yield from self._bound_power(duty)
            if not is_tiny and not duty.is_outdated:
                yield from self._solve_exactly()
            yield False
            while not duty.is_outdated:
                yield False

    def _bound_loss(self) -> Iterator[bool]:
        job, incumbent = self.job, self.incumbent
        if incumbent.loses_least:
            return
        lost = {failure: each.lost for failure, each in incumbent.plan.protection.repairs.items() if len(each.lost)}
        for failure, flows in lost.items():
            for flow in flows.tolist():
                if job.clock.left:
                    incumbent.hopeless.test(job, failure, flow)
        duty = Duty(incumbent, self.least_lost)
        for failure, flows in lost.items():
            suspects = np.setdiff1d(flows, incumbent.hopeless.known(failure))
            is_new = (duty.priority, failure) not in self._examined
            if is_new and len(suspects) and len(incumbent.threats.parts[failure].arcs) and job.clock.left:
                self._examined.add((duty.priority, failure))
                least = least_lost(duty, failure, suspects, job.clock)
                self.least_lost[failure] = max(least, self.least_lost.get(failure, 0.0))
                incumbent.bound_loss(duty.priority, Duty(incumbent, self.least_lost).proven_lost)
                yield True

    def _bound_power(self, duty: Duty) -> Iterator[bool]:
        """The master, and where instances or links draw power, the site model before it and with its covers."""
        job = self.job
        if not len(job.net.servers) or not duty.is_open or not job.clock.left:
            return
        sites = ProtectedSiteProver(job, duty, self.cuts) if needs_sizing(job.net) else None
        yield from sites.first_steps() if sites else ()
        self.designs = self.designs or DesignProver(job, self.incumbent.hopeless, self.cuts, self.rng)
        yield from self.designs.steps(duty)
        yield from sites.steps() if sites else ()

    def _solve_exactly(self) -> Iterator[bool]:
        job, incumbent = self.job, self.incumbent
        if self.size <= constants.SMALL_MODEL and job.clock.left and not incumbent.within(0):
            ProtectedSolver(Mender(job, incumbent.hopeless, self.rng), incumbent).solve()
            yield True
