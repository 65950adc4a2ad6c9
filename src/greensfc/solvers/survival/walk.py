"""A walk from one valid protected plan to the next, over instance counts: the normal ones, and those that stand by."""

import numpy as np

from ...routing.ledger.draws import spare_watts
from ...routing.ledger.uses import Ledger
from ..auto.cut_pool import CutPool
from ..auto.sizing.resizing import Resizing
from ..job import Job
from ..objective import NOISE
from . import tuning
from .incumbent import Protected, ProtectedIncumbent
from .mender import Mender
from .protection import Protection, needed_counts


class ProtectedWalk(Resizing):
    """Each change of the normal plan is judged with the standbys that it needs."""

    incumbent: ProtectedIncumbent

    def __init__(
        self, job: Job, incumbent: ProtectedIncumbent, cuts: CutPool, rng: np.random.Generator, resizes: bool
    ) -> None:
        self.mender, self.resizes = Mender(job, incumbent.hopeless, rng), resizes
        self.current = incumbent.plan
        super().__init__(job, incumbent, cuts, rng)
        self._stand_on(self.current)
        #: The plan that it returns to: the best one, or the best of an excursion.
        self.home = self._best_seen = self.current
        self._gained_at = self._hot_until = 0

    @property
    def effort(self) -> int:
        return super().effort + self.mender.effort

    def step(self) -> None:
        self.trials += 1
        self._choose_home()
        home = self.home.score
        self.trials_behind = self.trials_behind + 1 if home.beats_without_hops(self.current.score) else 0
        within_sight = home._replace(cost=home.cost * (1 + tuning.NEAR_SHARE))
        if within_sight.beats_without_hops(self.current.score) or self.trials_behind > tuning.TRIALS_BEHIND:
            self._stand_on(self.home)
        if not self.resizes or self.rng.random() < tuning.SPARE_TRIAL_CHANCE:
            self._try_other_spares()
        elif (start := self.cuts.next_start()) is not None:
            self._start_from(start)
        elif self.counts.any():
            self._try_to_save(self._proposal())

    def _choose_home(self) -> None:
        """A walk that has long gained nothing sets out from the best plan, with a few trials that may cost much."""
        best, patience = self.incumbent.plan, tuning.PATIENCE_PER_SERVER * len(self.net.servers)
        if best.score.beats_without_hops(self._best_seen.score):
            self.home, self._best_seen, self._gained_at, self._hot_until = best, best, self.trials, 0
        elif self.trials <= self._hot_until or self.current.score.beats_without_hops(self.home.score):
            self.home, self._gained_at = self.current, self.trials
        elif self.resizes and self.trials > self._gained_at + patience:
            self.home, self._hot_until = best, self.trials + tuning.HOT_TRIALS
            self._stand_on(best)

    def _allowance(self) -> float:
        if self.trials >= self._hot_until:
            return super()._allowance()
        return tuning.HOT_ALLOWANCE * float(self.net.servers["wake_w"].mean()) * self.incumbent.objective.power_weight

    def _try_other_spares(self) -> None:
        """Stop some of what is spare, and start what the repairs then lack."""
        net, rng, (ledger, protection, _) = self.net, self.rng, self.current
        counts, needed = protection.counts.copy(), needed_counts(net, ledger)
        bias = self.mender.growth.bias
        bias[:] = rng.uniform(1, 1 + tuning.WAKE_NOISE, len(bias))
        chances = spare_watts(net, ledger, counts) + tuning.LEAST_WAKE_W * (counts > needed).any(axis=1)
        while chances.any():
            server = int(rng.choice(len(chances), p=chances / chances.sum()))
            counts[server], chances[server], bias[server] = needed[server], 0, bias[server] * tuning.STOPPED_BIAS
            hops = np.minimum(net.hops_to[net.servers["node"][server], net.servers["node"]], net.node_count)
            chances = (chances + tuning.LEAST_WAKE_W * (counts > needed).any(axis=1)) / (1 + hops) ** 2
            if rng.random() > tuning.STOP_MORE_CHANCE:
                break
        self._protect(ledger, protection._replace(counts=counts), self._allowance())

    def _consider(self, ledger: Ledger | None, allowance: float) -> None:
        if ledger is None:
            return
        self.incumbent.offer(ledger)
        # A server that no longer works may stand by instead, and what was spare elsewhere still is.
        protection = self.current.protection
        spare = protection.counts - needed_counts(self.net, self.ledger)
        counts = np.where(spare > 0, protection.counts, 0)
        self._protect(ledger, protection._replace(counts=counts), allowance)

    def _protect(self, ledger: Ledger, before: Protection, allowance: float) -> None:
        incumbent, now = self.incumbent, self.current.score
        normal = incumbent.objective.score(ledger)._replace(lost=now.lost)
        threshold = now._replace(cost=now.cost + allowance)
        if normal.moved > incumbent.max_moves or threshold.beats_without_hops(normal):
            return
        most_w = (threshold.cost - normal.cost) / (incumbent.objective.power_weight or NOISE)
        may_save = now.lost > incumbent.loss_bound * (1 + NOISE) and self.rng.random() < tuning.SAVE_CHANCE
        if may_save or normal.priority > now.priority * (1 + NOISE):
            protection = self.mender.protect(ledger, before)
        else:
            protection = self.mender.protect(ledger, before, most_w + tuning.UNUSED_W * self.typical_w, now.lost)
        if protection and not threshold.beats_without_hops(score := incumbent.score_of(ledger, protection)):
            incumbent.offer_protected(ledger, protection)
            self._stand_on(Protected(ledger, protection, score))

    def _stand_on(self, plan: Protected) -> None:
        self.current = plan
        self._move_to(plan.ledger)
