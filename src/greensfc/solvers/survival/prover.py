"""Raises the bounds on protected plans."""

from collections.abc import Iterator

import numpy as np

from ..job import Job
from .covers import FailureCuts
from .incumbent import ProtectedIncumbent
from .proof.designs import DesignProver
from .proof.duty import Duty


class ProtectedProver:
    def __init__(self, job: Job, incumbent: ProtectedIncumbent, cuts: FailureCuts, rng: np.random.Generator) -> None:
        self.job, self.incumbent, self.cuts, self.rng = job, incumbent, cuts, rng

    def steps(self) -> Iterator[bool]:
        """Work in pieces, for ever. A step is False when there is nothing to try for now."""
        incumbent = self.incumbent
        designs = DesignProver(self.job, incumbent.hopeless, self.cuts, self.rng) if len(self.job.net.servers) else None
        while True:
            duty = Duty(incumbent, {})
            yield from designs.steps(duty) if designs else ()
            while not duty.is_outdated:
                yield False
