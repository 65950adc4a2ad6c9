"""The objective: admitted priority, then power or its weighted sum with reconfiguration, then moves, then hops."""

from typing import NamedTuple

import numpy as np

from ..routing.compiled import Array
from ..routing.ledger import Ledger, hops_of, power_of, priority_of
from ..routing.network import Network
from .home import mark_away, new_home, total_fees, with_fees
from .job import Job

NOISE = 1e-9


class Score(NamedTuple):
    priority: float
    cost: float  # in watts
    moved: int
    hops: int

    def beats(self, other: "Score") -> bool:
        if abs(self.priority - other.priority) > NOISE * other.priority:
            return self.priority > other.priority
        if abs(self.cost - other.cost) > NOISE * other.cost:
            return self.cost < other.cost
        return (self.moved, self.hops) < (other.moved, other.hops)


def priority_unit(net: Network) -> float:
    """The least priority above zero, by which a model scales the rest."""
    priorities = net.flows["priority"]
    return float(priorities[priorities > 0].min()) if priorities.any() else 1.0


class Objective:
    """The paper's weighted sum, times the all-active power so that a cost reads as watts."""

    def __init__(self, job: Job) -> None:
        self.net = net = job.net
        self.replanning = job.earlier is not None
        self.scale = job.all_active_w or 1.0
        self.power_weight = 1 - job.alpha
        self.change_weight = job.alpha * self.scale / (max(len(net.first_arc) - 2, 1) * max(len(net.flows), 1))
        #: What the crossings of arcs that are gone cost every plan.
        self.unavoidable = self.change_weight * job.earlier.lost_crossings if job.earlier else 0.0
        self.home = new_home(net, job.earlier)

    def away(self, ledger: Ledger) -> Array:
        away = np.zeros(len(ledger.length), bool)
        if self.replanning:
            mark_away(self.home, ledger, away)
        return away

    def score(self, ledger: Ledger) -> Score:
        cost = self.power_weight * power_of(self.net, ledger) + self.unavoidable
        if self.change_weight:
            cost += total_fees(with_fees(self.home, 0.0, self.change_weight), ledger)
        return Score(priority_of(self.net, ledger), cost, int(self.away(ledger).sum()), hops_of(self.net, ledger))
