"""The exact model with failures, solved for one aim after the other: admission, then loss, then cost."""

from functools import partial

import numpy as np

from ....routing.booking import ledger_from, span_of
from ....routing.compiled import Array
from ....routing.ledger.uses import Ledger
from ...exact.lexicographic import LexicographicSolver, whole_units
from ...objective import NOISE, proves
from ...polish import polished
from ..incumbent import ProtectedIncumbent
from ..mender import Mender
from ..protection import Protection, can_run, needed_counts, repair_from
from . import constants
from .layers import ProtectedModel


class ProtectedSolver(LexicographicSolver):
    incumbent: ProtectedIncumbent
    layered: ProtectedModel

    def __init__(self, mender: Mender, incumbent: ProtectedIncumbent) -> None:
        super().__init__(mender.job, incumbent)
        self.mender = mender

    def _new_model(self, previous: dict[int, list[int]] | None) -> ProtectedModel:
        return ProtectedModel(self.job.net, self.incumbent.threats, self.job.clock, previous)

    def solve(self) -> None:
        if not self.usable:
            return
        self.admit_most()
        incumbent, priority = self.incumbent, self._hold_priority()
        costs = self.layered.loss_costs() / self.unit

        def limit_loss(bound: float) -> bool:
            least, lost = -whole_units(-bound, costs) * self.unit, incumbent.score.lost
            incumbent.bound_loss(
                priority, lost if least < lost and proves(least / self.unit, lost / self.unit) else least
            )
            return incumbent.loses_least

        if not incumbent.loses_least:
            self._minimise(costs, self.job.clock.left * constants.LOSS_SHARE, limit_loss)
        lost = incumbent.score.lost
        self.layered.model.add_row(np.flatnonzero(costs), costs[costs > 0], upper=lost * (1 + NOISE) / self.unit)
        record = incumbent.bound_protected_cost if self.weighs_changes else incumbent.bound_protected_power
        if not proves(incumbent.cost_bound, incumbent.score.cost):
            self._least_cost(partial(record, priority, lost))

    def admit_most(self) -> None:
        """Any plan can be called protected, at some loss. So failures have no bearing on this."""
        incumbent, unprotected = self.incumbent, self.incumbent.unprotected
        if not incumbent.admits_most:
            LexicographicSolver(self.job, unprotected).admit_most()
            incumbent.most_priority = min(incumbent.most_priority, unprotected.most_priority)
            self._offer_mended(unprotected.best, incumbent.plan.protection)

    def _start(self) -> Array | None:
        return self.layered.encode_plan(self.incumbent.plan)

    def _offer(self, solution: Array) -> None:
        job, ledger = self.job, ledger_from(self.job.net, self.layered.decode(solution)[0])
        protection, is_valid = self._protection(ledger, solution)
        # The model does not mind needless hops, nor the loss of flows that have no priority.
        shorter = polished(job.net, job.work, ledger, np.arange(len(job.net.flows)), job.clock)
        self._offer_mended(shorter, protection)
        self._offer_mended(ledger, protection)
        if is_valid:
            self.incumbent.offer_protected(ledger, protection)

    def _offer_mended(self, ledger: Ledger, before: Protection) -> None:
        if protection := self.mender.protect(ledger, before):
            self.incumbent.offer_protected(ledger, protection)

    def _protection(self, ledger: Ledger, solution: Array) -> tuple[Protection, bool]:
        """And whether it is valid. HiGHS has tolerances, and a flow may have moved for a cycle apart from its route."""
        net, threats = self.job.net, self.incumbent.threats
        counts, repairs, is_valid = needed_counts(net, ledger), {}, True
        scenes = []
        for failure, hit in threats.hits(ledger).items():
            owed = hit[threats.owed(failure, hit)].tolist()
            repairs[failure] = repair_from({flow: self.layered.repair_route(solution, failure, flow) for flow in owed})
            if routes := dict(repairs[failure].routes()):
                kept = np.setdiff1d(np.flatnonzero(ledger.length >= 0), hit).tolist()
                routes |= {flow: ledger.pool[span_of(ledger, flow)].tolist() for flow in kept}
                scenes.append(scene := ledger_from(threats.net, routes))
                is_valid &= bool((scene.length >= 0).sum() == len(routes))
                counts = np.maximum(counts, needed_counts(threats.net, scene))
        fits = [can_run(net, ledger, counts), *(can_run(threats.net, scene, counts) for scene in scenes)]
        return Protection(counts, repairs), is_valid and bool(np.all(fits))
