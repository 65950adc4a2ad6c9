"""Raises the bounds on protected plans."""

from collections.abc import Iterator

import numpy as np

from ..job import Job
from .covers import FailureCuts
from .incumbent import ProtectedIncumbent


class ProtectedProver:
    def __init__(self, job: Job, incumbent: ProtectedIncumbent, cuts: FailureCuts, rng: np.random.Generator) -> None:
        self.job, self.incumbent = job, incumbent

    def steps(self) -> Iterator[bool]:
        """Work in pieces, for ever. A step is False when there is nothing to try for now."""
        while True:
            yield False
