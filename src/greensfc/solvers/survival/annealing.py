"""Annealing over protected designs: the active servers, the standbys, and the functions of both, chosen together.

A design's cost is its watts, the penalties of its normal traffic, and those that each failure adds.
"""

from collections import deque

import numpy as np

from ...routing.booking import checkpoint, copy_of, roll_back
from ...routing.ledger.draws import servers_in_use
from ...routing.ledger.fits import must_choose
from ...routing.network import server_resource
from ..auto import designs
from ..auto import tuning as auto_tuning
from ..auto.annealing import Annealing
from ..auto.rerouting import AFFECTED, DISPLACED, fill_queue
from ..job import Job
from ..objective import NOISE, Score
from . import tuning
from .covers import FailureCuts
from .excuses import Excuses
from .incumbent import Protected, ProtectedIncumbent
from .mender import Mender
from .outlines import Outline, Outliner, outline_of
from .protection import Protection
from .room import Room
from .strain import Strain


class ProtectedAnnealing(Annealing):
    """For the flows that the best plan admits. `design` is the active servers' part of `outline`."""

    incumbent: ProtectedIncumbent

    def __init__(self, job: Job, incumbent: ProtectedIncumbent, cuts: FailureCuts, rng: np.random.Generator) -> None:
        net, hopeless = job.net, incumbent.hopeless
        self.excuses = Excuses(hopeless)
        self.strain, self.mender = Strain(job, self.excuses, rng), Mender(job, hopeless, rng)
        super().__init__(job, incumbent, cuts, rng, incumbent.best.length >= 0, incumbent.best)
        self.outliner = Outliner(job, cuts, self.excuses, self.wanted, self.draft.servers["useful"], rng)
        #: [failure, server]: it takes down something at the server's node, or next to it.
        self.near_failures = np.array(
            [
                self.nearby[:, np.append(parts.arcs, server_resource(net, parts.servers))].any(axis=1)
                for parts in incumbent.threats.parts
            ]
        )
        self._checking = False
        self._holds_all = ~must_choose(net)
        self.room = Room(self.plan, self.mender, self.typical_w)
        self._return_to_best()
        #: The outlines that were tried in vain since the last was accepted.
        self._rejected: set[bytes] = set()
        #: Of accepted trials: by how much their cost was too high at first, for each unit of the scale.
        self._early_excesses = deque([tuning.FIRST_EXCESS * self.typical_w], tuning.REMEMBERED_EXCESSES)

    @property
    def effort(self) -> int:
        return self.plan.effort + self.outliner.effort + self.strain.scene.effort + self.mender.effort

    def _adopt(self, outline: Outline) -> None:
        self.outline, self.design = outline, outline.active

    def step(self) -> None:
        best, watts = self.incumbent.plan, self.outliner.watts(self.outline)
        if best.score.lost != self._excused:
            self._return_to_best()
        elif self.started and watts > self.outliner.watts(self._outline_of(best)) + tuning.FAR_BEHIND * self.typical_w:
            self._return_to_best()
            self._rescale(min(1, tuning.RETURN_SCALE / self.scale))
        super().step()

    def _return_to_best(self) -> None:
        """The flows that it loses are excused from now on."""
        best = self.incumbent.plan
        self._adopt(self._outline_of(best))
        self.plan.ledger, self.strain.repairs = copy_of(best.ledger), dict(best.protection.repairs)
        self.excuses.take_from(best.protection.repairs)
        self.started, self._excused = False, best.score.lost

    def _outline_of(self, plan: Protected) -> Outline:
        running = plan.protection.counts > 0
        running |= self.net.may_host & (running.any(axis=1) & self._holds_all)[:, None]
        return outline_of(running, servers_in_use(plan.ledger))

    def _score(self) -> Score:
        counts = self.outline.running.astype(float)
        return self.incumbent.score_of(self.plan.ledger, Protection(counts, self.strain.repairs))

    def _move_odds(self) -> list[float]:
        return [
            tuning.SWAP_ODDS,
            tuning.CLOSE_ODDS,
            tuning.OPEN_ODDS + min(tuning.MOST_EXTRA_OPEN_ODDS, tuning.OPEN_ODDS_PER_OVERLOAD * self.overload),
            tuning.SLOT_ODDS if self.has_slots_to_change else 0.0,
            tuning.DESCENT_ODDS + tuning.DESCENT_ODDS_PER_STREAK * self.winning_streak,
            tuning.ROLE_ODDS,
        ]

    def _start(self) -> None:
        self.plan.prepare_trial()
        self.started = self._route_and_repair(self.outline, np.inf, np.inf, np.inf)
        if not self.started:
            self._return_to_best()
        elif not self._checking:
            self._negotiate()
        self._checking = False

    def _try(self, move: int, allowance: float) -> bool:
        plan, outliner, rng = self.plan, self.outliner, self.rng
        watts = outliner.watts(self.outline)
        most_w = watts + self._rise(move) * self.typical_w
        steps = int(tuning.LEAST_STEPS * (tuning.MOST_STEPS / tuning.LEAST_STEPS) ** rng.random())
        if move == designs.CHANGE_SLOTS:
            steps = tuning.SLOT_STEPS
        upset = tuning.TYPICAL_UPSET * rng.exponential() ** 2
        if (outline := outliner.propose(self.outline, move, most_w, upset, steps)) is None:
            return False
        key = np.packbits(outline).tobytes()
        if key in self._rejected and rng.random() > tuning.RETRY_CHANCE:
            return False
        self._rejected.add(key)
        plan.prepare_trial()
        saved, moves = checkpoint(plan.ledger), self._moves()
        threshold = self.power_weight * watts + plan.recount() + self.strain.cost - self.move_fee * moves + allowance
        plan.state.load_before[:] = plan.ledger.load
        may_pay = self.power_weight * outliner.watts(outline) < threshold
        if may_pay and self._route_and_repair(outline, most_w, threshold, max(moves, self.incumbent.max_moves)):
            return True
        roll_back(plan.ledger, saved)
        return False

    def _rise(self, move: int) -> float:
        """In typical servers, how much more than the present design a proposal may draw."""
        if move == designs.OPEN_SERVER:
            return np.inf if self.rng.random() < 0.5 else tuning.HEADROOM
        if move == designs.ONLY_REPAIR:
            return -tuning.MOST_DESCENT * self.rng.random() - 1e-6
        return 1e-9 if move == designs.CHANGE_SLOTS else tuning.HEADROOM * self.rng.random()

    def _route_and_repair(self, outline: Outline, most_w: float, threshold: float, most_moves: float) -> bool:
        """Accept the outline if its cost comes below the threshold, mending it for the flows that it strands."""
        plan, outliner = self.plan, self.outliner
        for _ in range(tuning.REPAIRS_PER_TRIAL if self.started else auto_tuning.REPAIRS_AT_FIRST):
            plan.design[:] = outline.active
            self.strain.stranded = None
            left = threshold - self.power_weight * outliner.watts(outline) - tuning.HOPED_SHARE * self.strain.cost
            if (flow := self._route_displaced(left)) >= 0:
                has_learnt = self.finder.learn(outline.active, flow)
            elif not plan.finished_round:
                return False
            elif (excess := plan.cost - left) < np.inf and self._is_cheap_enough(outline, threshold, most_moves):
                if excess > 0:
                    self._early_excesses.append(excess / self.scale)
                self._adopt(outline_of(outline.running, servers_in_use(plan.ledger)))
                self._rejected.clear()
                outliner.weigh_placements(plan.ledger)
                return True
            else:
                stranded = self.strain.stranded
                has_learnt = stranded is not None and outliner.learn(outline.running, *stranded)
            if not has_learnt:
                return False
            if (mended := self._mend(outline, most_w)) is None:
                return False
            outline = mended
        return False

    def _mend(self, outline: Outline, most_w: float) -> Outline | None:
        """For new covers. At a start there is no way back, so it may take more watts."""
        outliner = self.outliner
        if self.started:
            return outliner.propose(outline, designs.ONLY_REPAIR, most_w, tuning.TYPICAL_UPSET, tuning.MEND_STEPS)
        for rise in tuning.RISES_AT_A_START:
            most_w = outliner.watts(outline) + rise * self.typical_w
            if mended := outliner.propose(outline, designs.ONLY_REPAIR, most_w, rise, tuning.MEND_STEPS):
                return mended
        return None

    def _route_displaced(self, most: float) -> int:
        """Returns a flow that has no route, or -1. The round stays unfinished once its cost is beyond hope."""
        plan = self.plan
        totals = plan.state.totals[0]
        fill_queue(plan.net, plan.ledger, plan.penalties, plan.design, plan.state, DISPLACED, 0)
        queued = int(totals["queued"])
        most += self.move_fee * len(self.wanted) if self.few_moves else 0.0
        if self.rng.random() > tuning.PATIENT_CHANCE:
            most += (
                self.scale
                * tuning.EXCESS_FACTOR
                * sorted(self._early_excesses)[int(tuning.EXCESS_QUANTILE * len(self._early_excesses))]
            )
        else:
            most = np.inf
        for end in [*range(tuning.LEAST_CHUNK, queued, max(tuning.LEAST_CHUNK, queued // 6)), queued]:
            totals["queued"] = end
            flow = plan.work_off(plan.ledger, plan.penalties, 0.0)
            totals["queued"] = queued
            if flow >= 0:
                return flow
            if plan.cost > most:
                totals["done"] = -1
                break
        return -1

    def _is_cheap_enough(self, outline: Outline, threshold: float, most_moves: float) -> bool:
        strain = self.strain
        left = threshold - self.power_weight * self.outliner.watts(outline)
        if (normal_cost := self._relieve(left - tuning.HOPED_SHARE * strain.cost, most_moves)) == np.inf:
            return False
        changed = ((outline.active != self.outline.active) | (outline.spare != self.outline.spare)).any(axis=1)
        most = tuning.FAILURES_PER_TRIAL if self.started else len(self.near_failures)
        near = self.near_failures[:, changed].any(axis=1)
        return strain.accept_within(self.plan.ledger, outline.running, near, left - normal_cost, most)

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

    def _rescale(self, factor: float) -> None:
        before = self.scale
        super()._rescale(factor)
        self.strain.scale(self.scale / before, self.scale)

    def _negotiate(self) -> None:
        incumbent, strain, effort_before = self.incumbent, self.strain, self.effort
        self.plan.design[:] = self.design
        best, before = incumbent.score, Protection(self.outline.running.astype(float), strain.repairs)
        loses_less = self._score().lost < best.lost * (1 - NOISE)
        most_w = np.inf if loses_less or self.job.alpha else incumbent.power_w * (1 + NOISE)
        self.room.give_back(tuning.FORGOTTEN_RESERVE_SHARE)
        self.mender.stubborn = {}
        self.overload, ledger, protection = self.room.fit(before, most_w, best.lost, tuning.ROOM_ROUNDS)
        self._rescale(1 + auto_tuning.OVERLOAD_TIGHTENING * min(1, self.overload))
        is_better = ledger is not None and protection is not None and incumbent.offer_protected(ledger, protection)
        self.winning_streak = auto_tuning.STREAK if is_better else 0
        strain.weights *= (tuning.FAILURE_WEIGHT / strain.weights) ** tuning.WEIGHT_FORGETTING
        strain.weights[list(self.mender.stubborn)] *= tuning.STUBBORN_WEIGHT
        if protection is None and not self.overload and not self.mender.stubborn and self.started:
            # A failure that the trials have skipped may strand a flow.
            self.started, self._checking = False, True
        self.negotiation_effort += self.effort - effort_before
