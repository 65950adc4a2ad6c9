"""Working out repairs: a self-contained task that can run in another process, and its result."""

import threading
from dataclasses import dataclass


@dataclass(frozen=True)
class Repairs:
    """For the controller alone to read. It can be pickled."""


@dataclass(frozen=True)
class RepairTask:
    """It can be pickled."""

    id: int

    def run(self, stop: threading.Event | None = None) -> Repairs:
        raise NotImplementedError
