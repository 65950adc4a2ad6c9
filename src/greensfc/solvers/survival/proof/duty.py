"""What every plan must do if it is to admit as much as the best one, and lose no more."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ....routing.compiled import Array
from ...auto.master import Demand, most_shed
from ...objective import NOISE, proves
from ..covers import EVERY_SERVER
from ..incumbent import ProtectedIncumbent


class Duty:
    """`least_lost` is by failure what is proven about its loss, hopeless flows included."""

    def __init__(self, incumbent: ProtectedIncumbent, least_lost: Mapping[int, float]) -> None:
        net, score = incumbent.job.net, incumbent.score
        self.incumbent, self.threats = incumbent, incumbent.threats
        self.priority, self.lost = score.priority, score.lost
        self.demand = Demand(net, incumbent.unroutable, self.priority)
        self.priorities = np.where(incumbent.unroutable, 0, net.flows["priority"])
        #: By failure, the flows that are admitted for certain and that it is proven to cut off.
        self.hopeless: dict[int, list[int]] = defaultdict(list)
        for failure, flow in sorted(incumbent.hopeless.pairs()):
            if self.demand.certain[flow]:
                self.hopeless[failure].append(flow)
        cut_off = {failure: float(self.priorities[flows].sum()) for failure, flows in self.hopeless.items()}
        #: By failure, what it is proven to lose beside those flows.
        self.crowded_out = {each: max(lost - cut_off.get(each, 0.0), 0.0) for each, lost in least_lost.items()}
        self.proven_lost = sum(cut_off.values()) + sum(self.crowded_out.values())
        #: What all failures together may lose beyond that.
        self.slack = max(self.lost - self.proven_lost, 0.0) + 2 * NOISE * self.lost
        alone = self.threats.of_server.tolist()
        self.crowded_out[EVERY_SERVER] = sum(self.crowded_out.get(each, 0.0) for each in alone if each >= 0)

    def allowance(self, failure: int) -> float:
        """The most that it may lose beside its hopeless flows."""
        return self.slack + self.crowded_out.get(failure, 0.0)

    def owed(self, failure: int) -> Array:
        """By flow: if it is admitted, the failure either carries it or counts it against the allowance."""
        owed = (self.priorities > 0) & self.threats.owed(failure, np.arange(len(self.priorities)))
        owed[self.hopeless.get(failure, [])] = False
        return np.asarray(owed)

    def most_spared(self, failure: int, loads: Array) -> float:
        """How much of these loads, which are by flow, the failure need not carry."""
        owed = self.owed(failure)
        may_be_lost = owed & (self.priorities <= self.allowance(failure))
        shed = most_shed(loads[may_be_lost], self.priorities[may_be_lost], self.allowance(failure))
        return float(loads[~owed & (self.priorities > 0)].sum() + shed) * (1 + NOISE)

    def outlasts(self, flow: int, servers: Array) -> Array:
        """For each of these servers, whether the flow is owed a route when it fails alone."""
        failures = self.threats.of_server[servers].tolist()
        return np.array([each >= 0 and flow not in self.hopeless.get(each, ()) for each in failures], bool)

    def bound(self, watts: float) -> None:
        """Record the proof that no such plan draws less. The best plan is one, so infinity is a numerical slip."""
        if np.isfinite(watts):
            self.incumbent.bound_protected_power(self.priority, self.lost, watts)

    @property
    def is_outdated(self) -> bool:
        """Whether a plan has been found that admits more or loses less, about which more can be proven."""
        score = self.incumbent.score
        return score.priority > self.priority * (1 + NOISE) or score.lost < self.lost * (1 - NOISE)

    @property
    def is_open(self) -> bool:
        """Whether a higher bound on power would be news."""
        return not self.is_outdated and not proves(self.incumbent.power_bound, self.incumbent.power_w)
