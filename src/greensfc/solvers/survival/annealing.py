"""Annealing over protected designs: the active servers, the standbys, and the functions of both, chosen together.

A design's cost is its watts, the penalties of its normal traffic, and those that each failure adds.
"""

import numpy as np

from ...routing.booking import checkpoint, copy_of, roll_back
from ...routing.ledger.draws import servers_in_use
from ...routing.ledger.fits import must_choose
from ...routing.network import server_resource
from ..auto import designs
from ..auto import tuning as auto_tuning
from ..auto.annealing import Annealing
from ..auto.rerouting import AFFECTED, DISPLACED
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
        self._holds_all = ~must_choose(net)
        self.room = Room(self.plan, self.mender, self.typical_w)
        self._return_to_best()
        #: Before any is routed, outlines are drawn on ever fewer watts, until so many in a row have failed.
        self.outlines_left, self._searched = tuning.OUTLINE_PATIENCE, self.outline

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
        outliner, uses = self.outliner, self.plan.ledger.uses
        if self.outlines_left:
            most_w = outliner.watts(self.outline) - tuning.OUTLINE_STEP * self.typical_w
            found = outliner.propose(self._searched, uses, designs.ONLY_REPAIR, most_w, tuning.MOST_STEPS)
            self._searched = outliner.last
            if found is None:
                self.outlines_left -= 1
            elif not outliner.learn_from(found, None):
                self.outlines_left = tuning.OUTLINE_PATIENCE
                self._adopt(found)
            return
        self.plan.prepare_trial()
        self.started = self._route_and_repair(self.outline, np.inf, np.inf, np.inf)
        if self.started:
            self._negotiate()
        else:
            self._return_to_best()

    def _try(self, move: int, allowance: float) -> bool:
        plan, outliner, rng = self.plan, self.outliner, self.rng
        watts, uses = outliner.watts(self.outline), plan.ledger.uses
        most_w = watts + self._rise(move) * self.typical_w
        steps = int(tuning.LEAST_STEPS * (tuning.MOST_STEPS / tuning.LEAST_STEPS) ** rng.random())
        if move == designs.CHANGE_SLOTS:
            steps = tuning.SLOT_STEPS
        outline = outliner.propose(self.outline, uses, move, most_w, steps)
        if outline is None or (
            tuning.PRETEST and not (outline := outliner.verified(outline, self.outline, uses, most_w, steps))
        ):
            return False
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
            if (flow := plan.reroute(DISPLACED, 0)) >= 0:
                has_learnt = self.finder.learn(outline.active, flow)
            elif plan.finished_round and self._is_cheap_enough(outline, threshold, most_moves):
                self._adopt(outline_of(outline.running, servers_in_use(plan.ledger)))
                return True
            else:
                stranded = self.strain.stranded
                has_learnt = stranded is not None and outliner.learn(outline.running, *stranded)
            if not has_learnt:
                return False
            if not (
                mended := outliner.propose(outline, plan.ledger.uses, designs.ONLY_REPAIR, most_w, tuning.MEND_STEPS)
            ):
                return False
            outline = mended
        return False

    def _is_cheap_enough(self, outline: Outline, threshold: float, most_moves: float) -> bool:
        strain = self.strain
        strain.stranded = None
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
        self.negotiation_effort += self.effort - effort_before
