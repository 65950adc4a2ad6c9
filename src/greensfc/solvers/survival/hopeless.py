"""The flows that a failure is proven to cut off, whatever runs and however they are routed."""

import threading

import numpy as np

from ...routing.booking import new_ledger
from ...routing.compiled import Array
from ...routing.costs import hop_costs
from ...routing.router import find_route
from ..job import Job
from . import tuning
from .threats import Threats

NOBODY = np.zeros(0, np.int64)


class Hopeless:
    """Filled as flows are asked about, from any thread."""

    def __init__(self, threats: Threats) -> None:
        self.threats, self._empty = threats, new_ledger(threats.loosest)
        self._verdicts: dict[tuple[int, int], bool] = {}
        self._lock = threading.Lock()
        self._flows: dict[int, Array] = {}

    def known(self, failure: int) -> Array:
        return self._flows.get(failure, NOBODY)

    def pairs(self) -> list[tuple[int, int]]:
        """Each failure and flow known so far."""
        return [pair for pair, verdict in list(self._verdicts.items()) if verdict]

    def test(self, job: Job, failure: int, flow: int) -> bool:
        """For a flow that the failure owes something: whether it has no route then, even with the network to itself."""
        if (failure, flow) not in self._verdicts:
            net = self.threats.without(failure)
            length = find_route(net, self._empty, hop_costs(net), job.work, flow, tuning.HOPELESS_EFFORT, np.inf)
            self._verdicts[failure, flow] = length < 0 and job.work.proven
            if self._verdicts[failure, flow]:
                with self._lock:
                    self._flows[failure] = np.union1d(self.known(failure), [flow])
        return self._verdicts[failure, flow]
