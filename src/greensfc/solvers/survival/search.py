"""Shares one thread's effort between the ways to a better protected plan."""

import numpy as np

from ..auto.sizing.counts import needs_sizing
from ..job import Job
from . import tuning
from .annealing import ProtectedAnnealing
from .covers import FailureCuts
from .incumbent import ProtectedIncumbent
from .walk import ProtectedWalk


class ProtectedPortfolio:
    def __init__(self, job: Job, incumbent: ProtectedIncumbent, cuts: FailureCuts, rng: np.random.Generator) -> None:
        net = job.net
        self.shares: dict[ProtectedWalk | ProtectedAnnealing, float] = {}
        if len(net.servers):
            self.shares[ProtectedWalk(job, incumbent, cuts, rng, needs_sizing(net))] = tuning.WALK_SHARE
        if len(net.servers) and not len(net.sized):
            self.shares[ProtectedAnnealing(job, incumbent, cuts, rng)] = 1

    def step(self) -> None:
        if self.shares:
            min(self.shares, key=lambda method: method.effort / self.shares[method]).step()
