"""The objective: admitted priority, then power or its weighted sum with reconfiguration, then hops."""

from typing import NamedTuple

import numpy as np

from ..routing.ledger import Ledger, all_steps, hops_of, power_of, priority_of
from ..routing.network import Network
from .job import Job

NOISE = 1e-9


class Score(NamedTuple):
    priority: float
    cost: float  # in watts
    hops: int

    def beats(self, other: "Score") -> bool:
        if abs(self.priority - other.priority) > NOISE * other.priority:
            return self.priority > other.priority
        if abs(self.cost - other.cost) > NOISE * other.cost:
            return self.cost < other.cost
        return self.hops < other.hops


def priority_unit(net: Network) -> float:
    """The least priority above zero, by which a model scales the rest."""
    priorities = net.flows["priority"]
    return float(priorities[priorities > 0].min()) if priorities.any() else 1.0


class Objective:
    """The paper's weighted sum, times the all-active power so that a cost reads as watts."""

    def __init__(self, job: Job) -> None:
        self.net = net = job.net
        alpha = job.alpha if job.earlier else 0.0
        self.scale = job.all_active_w or 1.0
        self.power_weight = 1 - alpha
        self.change_weight = alpha * self.scale / (max(len(net.first_arc) - 2, 1) * max(len(net.flows), 1))
        self.lost_crossings = job.earlier.lost_crossings if job.earlier else 0
        crossings = job.earlier.crossings if job.earlier else {}
        keys = [flow * len(net.arcs) + arc for flow, arcs in crossings.items() for arc in arcs]
        self._earlier_keys = np.array(keys, np.int64)

    def reconfiguration(self, ledger: Ledger) -> int:
        steps, _ = all_steps(ledger)
        flows = np.repeat(np.arange(len(ledger.length)), np.maximum(ledger.length, 0))
        keys = (flows * len(self.net.arcs) + steps)[steps >= 0]
        _, groups = np.unique(np.concatenate([keys, self._earlier_keys]), return_inverse=True)
        signs = np.repeat([1, -1], [len(keys), len(self._earlier_keys)])
        return int(np.abs(np.bincount(groups, signs)).sum()) + self.lost_crossings

    def score(self, ledger: Ledger) -> Score:
        cost = self.power_weight * power_of(self.net, ledger)
        if self.change_weight:
            cost += self.change_weight * self.reconfiguration(ledger)
        return Score(priority_of(self.net, ledger), cost, hops_of(self.net, ledger))
