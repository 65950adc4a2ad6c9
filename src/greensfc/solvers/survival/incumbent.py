"""The best protected plan so far, and what is proven about it."""

from typing import NamedTuple

import numpy as np

from ...routing.booking import copy_of
from ...routing.compiled import Array
from ...routing.ledger.draws import spare_watts
from ...routing.ledger.uses import Ledger
from ..incumbent import Incumbent
from ..job import Job
from ..objective import NOISE, Score
from .hopeless import Hopeless
from .protection import Protection


class Protected(NamedTuple):
    ledger: Ledger
    protection: Protection
    score: Score


class ProtectedIncumbent(Incumbent):
    """A protected plan is also a plan, so all that is proven about `unprotected` holds for it too."""

    def __init__(
        self, job: Job, unprotected: Incumbent, hopeless: Hopeless, start: Ledger, protection: Protection
    ) -> None:
        super().__init__(job, start)
        self.unprotected, self.hopeless, self.threats = unprotected, hopeless, hopeless.threats
        self.unroutable, self.most_priority = unprotected.unroutable, unprotected.most_priority
        self.max_moves = unprotected.max_moves
        self._power_bounds, self._cost_bounds = unprotected._power_bounds, unprotected._cost_bounds
        # By priority and loss: bounds on every plan that admits at least that much, and loses at most that much.
        self._protected_power: dict[tuple[float, float], float] = {}
        self._protected_cost: dict[tuple[float, float], float] = {}
        self._least_lost: dict[float, float] = {}
        self.score = self.score_of(self.best, protection)
        #: In one piece, for other threads to read.
        self.plan = Protected(self.best, protection, self.score)

    def score_of(self, ledger: Ledger, protection: Protection) -> Score:
        net, score = self.job.net, self.objective.score(ledger)
        spare_w = float(spare_watts(net, ledger, protection.counts).sum())
        cost = score.cost + self.objective.power_weight * spare_w
        return score._replace(cost=cost, lost=protection.lost_priority(net))

    def offer(self, ledger: Ledger) -> bool:
        """A plan without protection can only improve the yardstick."""
        self.unprotected.offer(ledger)
        return False

    def offer_protected(self, ledger: Ledger, protection: Protection) -> bool:
        """Keep a valid plan if it is the best yet."""
        self.offer(ledger)
        score = self.score_of(ledger, protection)
        with self._lock:
            if better := score.moved <= self.max_moves and score.beats(self.score):
                self.plan = Protected(copy_of(ledger), protection, score)
                self.best, self.score = self.plan.ledger, score
        return better

    def _routes_and_counts(self) -> tuple[Ledger, Array | None]:
        plan = self.plan
        return plan.ledger, plan.protection.counts

    def bound_protected_power(self, priority: float, lost: float, watts: float) -> None:
        with self._lock:
            self._protected_power[priority, lost] = max(watts, self._protected_power.get((priority, lost), 0.0))

    def bound_protected_cost(self, priority: float, lost: float, cost: float) -> None:
        with self._lock:
            self._protected_cost[priority, lost] = max(cost, self._protected_cost.get((priority, lost), 0.0))

    def bound_loss(self, priority: float, lost: float) -> None:
        """Record the proof that every plan that admits this much loses at least so much."""
        with self._lock:
            self._least_lost[priority] = max(lost, self._least_lost.get(priority, 0.0))

    def _that_apply(self, bounds: dict[tuple[float, float], float]) -> dict[float, float]:
        found: dict[float, float] = {}
        with self._lock:
            for (priority, lost), bound in bounds.items():
                if lost >= self.score.lost * (1 - NOISE):
                    found[priority] = max(bound, found.get(priority, 0.0))
        return found

    @property
    def power_bound(self) -> float:
        return max(super().power_bound, self._best_of(self._that_apply(self._protected_power)))

    @property
    def cost_bound(self) -> float:
        return max(super().cost_bound, self._best_of(self._that_apply(self._protected_cost)))

    def hopeless_priority(self, priority: float) -> float:
        """What every plan that admits this much loses, as far as hopeless flows are known."""
        priorities = np.where(self.unroutable, 0, self.job.net.flows["priority"])
        spare = max(0.0, priorities.sum() - priority) + 2 * NOISE * priority
        lost = priorities[[flow for _, flow in self.hopeless.pairs()]]
        return float(lost[lost > spare].sum())

    @property
    def loss_bound(self) -> float:
        if not (score := self.score).lost:
            return 0.0
        return max(self.hopeless_priority(score.priority), self._best_of(self._least_lost))

    @property
    def loses_least(self) -> bool:
        return self.loss_bound >= self.score.lost * (1 - NOISE)

    def within(self, gap: float) -> bool:
        return super().within(gap) and self.loses_least
