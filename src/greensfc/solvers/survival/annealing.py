"""Annealing over protected designs: the active servers, the standbys, and the functions of both, chosen together.

A design's cost is its watts, the penalties of its normal traffic, and those that each failure adds.
"""

import numpy as np

from ...routing.booking import checkpoint, rebooked, roll_back
from ...routing.compiled import Array
from ...routing.ledger.draws import servers_in_use
from ...routing.ledger.fits import must_choose
from ...routing.ledger.uses import Ledger
from ...routing.network import server_resource
from ..auto import designs
from ..auto import tuning as auto_tuning
from ..auto.annealing import Annealing
from ..auto.rerouting import AFFECTED
from ..auto.useful_cpu import useful_cpu
from ..job import Job
from ..objective import NOISE, Score
from . import proposals, tuning
from .cover_table import CoverTable
from .covers import FailureCoverFinder, FailureCuts
from .excuses import Excuses
from .incumbent import ProtectedIncumbent
from .mender import Mender
from .protection import Protection
from .strain import Strain


class ProtectedAnnealing(Annealing):
    """For the flows that the best plan admits. `design` and `plan.design` are the active servers' part of a design."""

    incumbent: ProtectedIncumbent

    def __init__(self, job: Job, incumbent: ProtectedIncumbent, cuts: FailureCuts, rng: np.random.Generator) -> None:
        net, hopeless, threats = job.net, incumbent.hopeless, incumbent.threats
        self.excuses = Excuses(hopeless)
        self.strain, self.mender = Strain(job, self.excuses, rng), Mender(job, hopeless, rng)
        start = incumbent.unprotected.best
        super().__init__(job, incumbent, cuts, rng, start.length >= 0, start)
        self.failure_finder = FailureCoverFinder(job, hopeless, cuts, rng)
        self.covers = CoverTable(cuts, self.wanted, self.excuses, len(net.functions))
        spare_useful = useful_cpu(threats.net, np.zeros_like(self.wanted))
        self.draft = proposals.new_draft(net, self.draft.servers["useful"], spare_useful, self.draft.random_state)
        self.tally = proposals.new_tally(0)
        most_spare_cpu = auto_tuning.ALL_CPU_SHARE * (spare_useful.sum() - spare_useful.max())
        self.least_spare_cpu = min(self.least_cpu, most_spare_cpu) if (threats.of_server >= 0).all() else 0.0
        #: [failure, server]: it takes down something at the server's node, or next to it.
        self.near_failures = np.array(
            [
                self.nearby[:, np.append(parts.arcs, server_resource(net, parts.servers))].any(axis=1)
                for parts in threats.parts
            ]
        )
        #: The standbys' part of the last design that was accepted, and of the one on trial.
        self.spare, self.trial_spare = np.zeros_like(self.design), np.zeros_like(self.design)

    @property
    def effort(self) -> int:
        return self.plan.effort + self.strain.scene.effort + self.mender.effort

    def _score(self) -> Score:
        incumbent = self.incumbent
        counts = (self.design | self.spare).astype(float)
        return incumbent.score_of(self.plan.ledger, Protection(counts, self.strain.repairs))

    def _move_odds(self) -> list[float]:
        return [*super()._move_odds(), 0.0, tuning.ROLE_ODDS]

    def _all_watts(self, design: Array, spare: Array) -> float:
        return self._watts(design) + float(self.net.servers["standby_w"] @ spare.any(axis=1))

    def _most_watts(self, move: int) -> float:
        if move == designs.OPEN_SERVER or self.job.alpha:
            return np.inf
        ledger, protection, _ = self.incumbent.plan
        active = servers_in_use(ledger)[:, None]
        best_w = self._all_watts((protection.counts > 0) & active, (protection.counts > 0) & ~active)
        now_w = self._all_watts(self.design, self.spare)
        return min(max(now_w, best_w), now_w + tuning.MOST_RISE * self.typical_w) + tuning.HEADROOM * self.typical_w

    def _propose(self, current: Array, move: int, most_w: float, least_cpu: float) -> bool:
        """A repair goes on from the trial's standbys, and any other move starts from the accepted ones."""
        spare = self.trial_spare if move == designs.ONLY_REPAIR else self.spare
        rows, draft = self.covers.rows(), self.draft
        if len(rows) > len(self.tally.rows):
            self.tally = proposals.new_tally(2 * len(rows))
        steps = tuning.REPAIR_STEPS * (1 if self.started else len(current))
        attempts = 1 if move == designs.ONLY_REPAIR else tuning.ATTEMPTS
        goal = proposals.Goal(rows, float(most_w), float(least_cpu), self.least_spare_cpu, steps, attempts)
        self.tally.effort[0] = 0
        standby, uses = spare.any(axis=1), self.plan.ledger.uses
        found = proposals.propose(self.net, draft, self.tally, current | spare, standby, uses, move, goal)
        self.plan.effort += auto_tuning.STEP_EFFORT + int(self.tally.effort[0]) // tuning.COVER_ROWS_PER_EFFORT
        standby = draft.servers["standby"][:, None]
        self.plan.design[:], self.trial_spare = draft.design & ~standby, draft.design & standby
        return found

    def _start(self) -> None:
        """From the design as it is, with whatever more it takes."""
        self.trial_spare = self.spare
        self.plan.prepare_trial()
        if self._propose(self.design, designs.ONLY_REPAIR, np.inf, self.least_cpu):
            self.started = self._route_and_repair(np.inf, np.inf, np.inf)
            self.design, self.spare = self.plan.design.copy(), self.trial_spare
        else:
            ledger, protection, _ = self.incumbent.plan
            running, active = protection.counts > 0, servers_in_use(ledger)[:, None]
            running |= self.net.may_host & ~must_choose(self.net)[:, None] & running.any(axis=1)[:, None]
            self.design, self.spare = running & active, running & ~active

    def _try(self, move: int, allowance: float) -> bool:
        plan = self.plan
        if not self._propose(self.design, move, self._most_watts(move), self.least_cpu):
            return False
        plan.prepare_trial()
        saved, moves = checkpoint(plan.ledger), self._moves()
        cost = self.power_weight * self._all_watts(self.design, self.spare) + plan.recount() + self.strain.cost
        plan.state.load_before[:] = plan.ledger.load
        threshold, watts = cost - self.move_fee * moves + allowance, self._all_watts(plan.design, self.trial_spare)
        most_moves = max(moves, self.incumbent.max_moves)
        if self.power_weight * watts < threshold and self._route_and_repair(watts, threshold, most_moves):
            return True
        roll_back(plan.ledger, saved)
        return False

    def _route_and_repair(self, most_w: float, threshold: float, most_moves: float) -> bool:
        """Accept the design on trial if its cost comes below the threshold, mending it for flows that it strands."""
        plan, strain = self.plan, self.strain
        for _ in range(tuning.REPAIRS_PER_TRIAL if self.started else auto_tuning.REPAIRS_AT_FIRST):
            if not self._reroute_displaced(most_w):
                return False
            left = threshold - self.power_weight * self._all_watts(plan.design, self.trial_spare)
            if (normal_cost := self._relieve(left - tuning.HOPED_SHARE * strain.cost, most_moves)) == np.inf:
                return False
            running = plan.design | self.trial_spare
            changed = (running != (self.design | self.spare)).any(axis=1) | (plan.design != self.design).any(axis=1)
            most = tuning.FAILURES_PER_TRIAL if self.started else len(self.near_failures)
            near = self.near_failures[:, changed].any(axis=1)
            if strain.accept_within(plan.ledger, running, near, left - normal_cost, most):
                active = servers_in_use(plan.ledger)[:, None]
                self.design, self.spare = running & active, running & ~active
                plan.design[:], self.trial_spare = self.design, self.spare
                return True
            if not (strain.stranded and self._learn(running, *strain.stranded)):
                return False
            if not self._propose(plan.design.copy(), designs.ONLY_REPAIR, most_w, 0.0):
                return False
        return False

    def _relieve(self, most: float, most_moves: float) -> float:
        """Reroute flows near the change until the normal cost is below `most`. Infinite once there is no hope."""
        plan = self.plan
        plan.state.focus[:] = self.nearby[(plan.design & ~self.design).any(axis=1)].any(axis=0)
        sample = max(auto_tuning.LEAST_SAMPLE, int(auto_tuning.SAMPLE_SHARE * plan.state.totals[0]["queued"]))
        for _ in range(auto_tuning.MOST_ROUNDS):
            before = plan.cost
            if (plan.design != self.design).any():
                plan.reroute(AFFECTED, sample)
            if (moves := self._moves()) > most_moves:
                break
            cost, gain = plan.cost - self.move_fee * moves, before - plan.cost
            if cost < most and gain <= tuning.SETTLED_SHARE * (most - cost):
                return cost
            if cost - most > auto_tuning.HOPE * gain:
                break
        return cost if self._moves() <= most_moves and cost < most else np.inf

    def _learn(self, running: Array, failure: int, flow: int) -> bool:
        """Covers for this flow, and for some others that the failure strands."""
        finder = self.failure_finder
        others = self.tightest[~np.isin(self.tightest, self.excuses.of(failure))]
        most = auto_tuning.COVERS_PER_TRIAL if self.started else tuning.COVERS_AT_FIRST
        flows = dict.fromkeys([flow, *finder.stranded(running, failure, others, most)])
        self.plan.effort += auto_tuning.QUICK_TEST_EFFORT * len(others) + auto_tuning.COVER_EFFORT * len(flows)
        return any([finder.learn(running, failure, each) for each in flows])  # noqa: C419

    def _rescale(self, factor: float) -> None:
        before = self.scale
        super()._rescale(factor)
        self.strain.scale(self.scale / before, self.scale)

    def _negotiate(self) -> None:
        effort_before = self.effort
        self.plan.design[:] = self.design
        ledger, self.overload = self.plan.negotiate(self.typical_w)
        self.plan.effort += auto_tuning.NEGOTIATION_EFFORT_PER_FLOW * len(self.net.flows)
        self._rescale(1 + auto_tuning.OVERLOAD_TIGHTENING * min(1, self.overload))
        if not self.overload:
            self._protect(rebooked(self.net, ledger, np.arange(len(self.net.flows))))
        self.negotiation_effort += self.effort - effort_before

    def _protect(self, ledger: Ledger) -> None:
        incumbent, mender, strain = self.incumbent, self.mender, self.strain
        before = Protection((self.design | self.spare).astype(float), strain.repairs)
        best, normal = incumbent.score, incumbent.objective.score(ledger)
        loses_less = self._score().lost < best.lost * (1 - NOISE)
        most_w = np.inf if loses_less else (best.cost - normal.cost) / (self.power_weight or NOISE)
        protection = mender.protect(ledger, before, most_w + self.typical_w * NOISE, best.lost)
        is_better = protection is not None and incumbent.offer_protected(ledger, protection)
        self.winning_streak = auto_tuning.STREAK if is_better else 0
        strain.weights *= (tuning.FAILURE_WEIGHT / strain.weights) ** tuning.WEIGHT_FORGETTING
        for failure in mender.stubborn:
            strain.weights[failure] *= tuning.STUBBORN_WEIGHT
