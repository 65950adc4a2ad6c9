"""Saving a flow that the best plan loses, by moving the normal routes that are in its way."""

import numpy as np

from ...routing.booking import copy_of
from ...routing.ledger.fits import fixed_limits
from ..auto.random_state import new_random_state
from ..auto.relaxed_plan import RelaxedPlan
from ..job import Job
from ..reconfiguration import with_fees
from . import tuning
from .incumbent import Protected, ProtectedIncumbent
from .mender import Mender
from .protection import Protection
from .room import Room


class Rescue:
    """A walk over valid plans. One that loses as much, but other flows, is a step too."""

    def __init__(self, job: Job, incumbent: ProtectedIncumbent, rng: np.random.Generator) -> None:
        self.job, self.incumbent, self.rng = job, incumbent, rng
        self.mender, self.current = Mender(job, incumbent.hopeless, rng), incumbent.plan
        previous, wanted = with_fees(incumbent.objective.previous, 0.0, 0.0), incumbent.best.length >= 0
        self.plan = RelaxedPlan(job, incumbent.best, previous, wanted, 0.0, new_random_state(rng))
        self.room = Room(self.plan, self.mender, 1.0)
        self._best_seen = incumbent.plan
        #: Steps since the loss last fell, for each flow that might be saved.
        self.vain_rounds = 0.0
        self._steps = 0

    @property
    def effort(self) -> int:
        return self.plan.effort + self.mender.effort + tuning.ENTER_EFFORT * self._steps

    def step(self) -> None:
        incumbent, hopeless = self.incumbent, self.incumbent.hopeless
        self._steps += 1
        if (best := incumbent.plan) is not self._best_seen:
            if best.score.lost < self._best_seen.score.lost:
                self.vain_rounds = 0.0
            self.current = self._best_seen = best
        priorities = self.job.net.flows["priority"]
        pairs = [
            (failure, flow)
            for failure, repair in self.current.protection.repairs.items()
            for flow in np.setdiff1d(repair.lost, hopeless.known(failure)).tolist()
            if priorities[flow] > 0
        ]
        self.vain_rounds += 1 / max(min(len(pairs), tuning.MOST_PAIRS), 1)
        if pairs and not hopeless.test(self.job, *(pair := pairs[self.rng.integers(len(pairs))])):
            self._rescue(*pair)

    def _rescue(self, failure: int, flow: int) -> None:
        mender, scene, plan = self.mender, self.mender.scene, self.plan
        net, (ledger, protection, score) = self.job.net, self.current
        counts, repair = protection.counts.copy(), protection.repairs[failure]
        mender.growth.set_plan(ledger, counts)
        scene.penalties["weight"] = scene.first_weights
        scene.enter(failure, mender.threats.hits(ledger)[failure], repair, repair.lost)
        if not mender.growth.make_way(flow, np.array([flow]), may_overload=True):
            return
        scene.settle(1.0)
        before = Protection(counts, {**protection.repairs, failure: scene.repair()})

        plan.ledger, plan.design[:] = copy_of(ledger), counts > 0
        plan.state.flows["wanted"], plan.penalties["weight"] = ledger.length >= 0, plan.first_weights
        self.room.set_limits(fixed_limits(net, counts @ net.functions["instance_cpu"], counts[:, net.sized]))
        self.room.reserve(ledger, scene.excess())
        fit = self.room.fit(before, np.inf, score.lost, tuning.RESCUE_ROUNDS)
        if fit.ledger is None or fit.protection is None:
            return
        after = self.incumbent.score_of(fit.ledger, fit.protection)
        is_worse = score._replace(cost=np.inf).beats(after._replace(cost=np.inf))
        if after.moved <= self.incumbent.max_moves and not is_worse:
            self.incumbent.offer_protected(fit.ledger, fit.protection)
            self.current = Protected(fit.ledger, fit.protection, after)
