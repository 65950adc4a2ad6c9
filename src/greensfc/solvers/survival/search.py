"""Shares one thread's effort between the ways to a better protected plan."""

import numpy as np

from ..auto.sizing.counts import needs_sizing
from ..job import Job
from .covers import FailureCuts
from .incumbent import ProtectedIncumbent
from .walk import ProtectedWalk


class ProtectedPortfolio:
    def __init__(self, job: Job, incumbent: ProtectedIncumbent, cuts: FailureCuts, rng: np.random.Generator) -> None:
        self.job, self.incumbent = job, incumbent
        self.walk = ProtectedWalk(job, incumbent, cuts, rng, needs_sizing(job.net)) if len(job.net.servers) else None

    def step(self) -> None:
        if self.walk:
            self.walk.step()
