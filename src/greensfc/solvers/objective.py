"""The objective: admitted priority, loss in failures, power or its weighted sum with reconfiguration, moves, hops."""

from typing import NamedTuple

import numpy as np

from ..routing.compiled import Array
from ..routing.ledger.draws import power_of
from ..routing.ledger.uses import Ledger
from ..routing.network import Network
from .job import Job
from .reconfiguration import mark_moved, previous_routes, total_fees, with_fees

# Sums that differ by less than this share are equal.
NOISE = 1e-9
# A value this close to a bound counts as proven; HiGHS is asked for a tenth of it.
PROOF_TOLERANCE = 5e-7


class Score(NamedTuple):
    priority: float
    cost: float  # in watts
    moved: int
    hops: int
    lost: float = 0.0  # priority, over all failures

    def beats(self, other: "Score") -> bool:
        if abs(self.priority - other.priority) > NOISE * other.priority:
            return self.priority > other.priority
        if abs(self.lost - other.lost) > NOISE * other.lost:
            return self.lost < other.lost
        if abs(self.cost - other.cost) > NOISE * other.cost:
            return self.cost < other.cost
        return (self.moved, self.hops) < (other.moved, other.hops)

    def beats_without_hops(self, other: "Score") -> bool:
        return self._replace(hops=other.hops).beats(other)


def proves(bound: float, value: float) -> bool:
    return value - bound <= PROOF_TOLERANCE * abs(value) + 2e-9


def priority_unit(net: Network) -> float:
    """The least priority above zero, by which a model scales the rest."""
    priorities = net.flows["priority"]
    return float(priorities[priorities > 0].min()) if priorities.any() else 1.0


def hops_of(net: Network, ledger: Ledger) -> int:
    return int((ledger.length - net.flows["length"])[ledger.length >= 0].sum())


class Objective:
    """The paper's weighted sum, times the all-active power so that a cost reads as watts."""

    def __init__(self, job: Job) -> None:
        self.net = net = job.net
        self.replanning = job.previous is not None
        self.scale = job.meter.all_active_w or 1.0
        self.power_weight = 1 - job.alpha
        self.change_weight = job.alpha * self.scale / (max(net.node_count - 1, 1) * max(len(net.flows), 1))
        #: What the crossings of arcs that are gone cost every plan.
        self.unavoidable = self.change_weight * job.previous.lost_crossings if job.previous else 0.0
        self.previous = previous_routes(net, job.previous)

    def moved(self, ledger: Ledger) -> Array:
        """By flow, whether it had a route and no longer has that one."""
        moved = np.zeros(len(ledger.length), bool)
        if self.replanning:
            mark_moved(self.previous, ledger, moved)
        return moved

    def score(self, ledger: Ledger) -> Score:
        priority = float(self.net.flows["priority"][ledger.length >= 0].sum())
        cost = self.power_weight * power_of(self.net, ledger) + self.unavoidable
        if self.change_weight:
            cost += total_fees(with_fees(self.previous, 0.0, self.change_weight), ledger)
        return Score(priority, cost, int(self.moved(ledger).sum()), hops_of(self.net, ledger))
