"""Annealing over designs: which servers are on, and which functions each holds.

A design's cost is its watts plus the penalties of its traffic. Their weight follows the state, which so hovers where
designs just below the best plan's power just fit. Negotiation then turns one of them into a valid plan.
"""

import numpy as np

from ...routing.booking import checkpoint, rebooked, roll_back
from ...routing.compiled import Array
from ...routing.costs import power_costs
from ...routing.ledger.draws import design_of, servers_in_use
from ...routing.ledger.fits import must_choose
from ...routing.ledger.uses import Ledger, cpu_by_function
from ...routing.router import QUICK
from ..incumbent import Incumbent
from ..job import Job
from ..objective import Score
from ..reconfiguration import with_fees
from ..sequential import Rule, by_priority, place
from . import designs, tuning
from .covers import CoverFinder, tightest_first
from .cut_pool import CutPool
from .random_state import new_random_state
from .relaxed_plan import RelaxedPlan
from .rerouting import AFFECTED, DISPLACED


class Annealing:
    """One chain of designs that carries the `wanted` flows. It starts from `start`'s design, or else from nothing.

    With `few_moves`, a fee keeps flows from moving for small gains, but does not count against a design.
    """

    #: Whether a flow may stay out for a fee. Power then plays no part, and no cover binds.
    may_reject = False
    negotiation_share = tuning.NEGOTIATION_SHARE

    def __init__(
        self,
        job: Job,
        incumbent: Incumbent,
        cuts: CutPool,
        rng: np.random.Generator,
        wanted: Array,
        start: Ledger | None,
        few_moves: bool = False,
    ) -> None:
        self.job, self.net = job, job.net
        self.incumbent, self.cuts = incumbent, cuts
        self.rng, self.wanted = rng, wanted
        net, objective = job.net, incumbent.objective
        random_state = new_random_state(rng)
        self.power_weight = 0.0 if self.may_reject else objective.power_weight
        self.wake_w = net.servers["wake_w"].copy()
        self.typical_w = float(self.wake_w.mean()) or 1.0
        self.few_moves = few_moves or incumbent.max_moves < np.inf
        self.move_fee = tuning.MOVE_FEE * self.wake_w.sum() / len(wanted) + 1e-6
        previous = with_fees(objective.previous, self.move_fee if self.few_moves else 0.0, objective.change_weight)
        self.plan = RelaxedPlan(job, start or incumbent.best, previous, wanted, self.power_weight, random_state)

        # Unless all flows are wanted, none is certain.
        useful = cuts.useful_cpu(wanted & wanted[incumbent.worth_carrying].all())
        self.draft = designs.new_draft(net, self.plan.design, useful, random_state)
        self.all_cpu = tuning.ALL_CPU_SHARE * float(useful.sum())
        self.least_cpu = min(float(cpu_by_function(net)[wanted].sum()), self.all_cpu)
        near = net.hops_to[net.servers["node"]] <= 1
        #: [server, resource]: the resource touches the server's node or a neighbour of it.
        self.nearby = np.hstack([near[:, net.arcs["head"]] | near[:, net.arcs["tail"]], near[:, net.servers["node"]]])
        self.has_slots_to_change = must_choose(net).any()

        self.finder = CoverFinder(job, cuts, rng)
        tightest = tightest_first(net)
        tightest = tightest[(wanted & ~self.finder.needs_router)[tightest]]
        tested = min(len(tightest) // tuning.FLOWS_PER_TESTED, tuning.MOST_TEST_WORK // len(net.servers))
        self.tightest = tightest[:tested]
        self.cover_rows, self.covers_seen = np.zeros((0, 2), np.int32), 0

        #: The last design that was accepted.
        self.design = np.zeros_like(net.may_host)
        if start:
            self.design = np.where(
                must_choose(net)[:, None], design_of(start), net.may_host & servers_in_use(start)[:, None]
            )
        self.started = False
        self.trials = self.negotiation_effort = self.winning_streak = 0
        #: The penalties' weights against their first values.
        self.scale = 1.0
        #: What the last negotiation left, in typical servers' worth.
        self.overload = 0.0
        if self.few_moves:
            self._rescale(tuning.FEW_MOVES_SCALE)

    @property
    def effort(self) -> int:
        return self.plan.effort

    def step(self) -> None:
        self.trials += 1
        if not self.started:
            self._start()
            return
        odds = np.cumsum(self._move_odds())
        move = int(np.searchsorted(odds, self.rng.random() * odds[-1]))
        temperature = tuning.TEMPERATURE * self.typical_w
        if move == designs.CHANGE_SLOTS:
            temperature *= tuning.SLOT_TEMPERATURE_SHARE
        accepted = self._try(move, -temperature * np.log(1 - self.rng.random()))
        if not accepted:
            self.winning_streak = max(self.winning_streak - 1, 0)
        incumbent = self.incumbent
        promising = self._score().beats_without_hops(incumbent.score)
        self._rescale(tuning.TIGHTENING if promising and self.moves() <= incumbent.max_moves else tuning.EASING)
        is_due = accepted or self.trials % tuning.TRIALS_PER_NEGOTIATION == 0
        if promising and is_due and self.negotiation_effort <= self.negotiation_share * self.effort:
            self._negotiate()

    def _score(self) -> Score:
        return self.incumbent.objective.score(self.plan.ledger)

    def _move_odds(self) -> list[float]:
        """For swapping, closing and opening a server, and for changing slots."""
        return [
            tuning.SWAP_ODDS,
            tuning.CLOSE_ODDS + tuning.CLOSE_ODDS_PER_STREAK * self.winning_streak,
            tuning.OPEN_ODDS + min(tuning.MOST_EXTRA_OPEN_ODDS, tuning.OPEN_ODDS_PER_OVERLOAD * self.overload),
            tuning.SLOT_ODDS if self.has_slots_to_change else 0.0,
        ]

    def _start(self) -> None:
        factor = 1 if self.design.any() else tuning.FIRST_CPU_FACTOR * tuning.FIRST_CPU_GROWTH ** (self.trials - 1)
        repaired = self._propose(self.design, designs.ONLY_REPAIR, np.inf, min(self.least_cpu * factor, self.all_cpu))
        self.plan.prepare_trial()
        if repaired and self._reroute_displaced(np.inf):
            self.started, self.design = True, self.plan.design.copy()
            self._negotiate()
        elif self.trials % tuning.FIRST_FAILURES == 0:
            self.design = design_of(self.incumbent.best)

    def _watts(self, design: Array) -> float:
        return float(self.wake_w @ design.any(axis=1))

    def _propose(self, current: Array, move: int, most_w: float, least_cpu: float) -> bool:
        if not self.may_reject and (fresh := self.cuts.covers[self.covers_seen :]):
            self.covers_seen += len(fresh)
            end = np.full((1, 2), designs.END_OF_COVER)
            rows = [part for cover in fresh if self.wanted[cover.flow] for part in (cover.choices, end)]
            self.cover_rows = np.concatenate([self.cover_rows, *rows], dtype=np.int32)
        self.plan.effort += tuning.STEP_EFFORT + len(self.cover_rows) // tuning.COVER_ROWS_PER_EFFORT
        steps = tuning.REPAIR_STEPS * (1 if self.started else len(current))
        goal = designs.Goal(self.cover_rows, float(most_w), float(least_cpu), steps)
        return designs.propose(self.net, self.draft, current, self.plan.ledger.uses, move, goal)

    def _reroute_displaced(self, most_w: float) -> bool:
        """Find routes for the flows that the design does not serve, repairing it for those that have none."""
        plan, design = self.plan, self.plan.design
        repairs = tuning.REPAIRS_PER_TRIAL if self.started else tuning.REPAIRS_AT_FIRST
        covers = tuning.COVERS_PER_TRIAL if self.started else tuning.COVERS_AT_FIRST
        for _ in range(repairs + 1):
            # Asking after the flows with least delay to spare costs a small part of routing them.
            stranded = self.finder.stranded(design, self.tightest, covers)
            if not stranded:
                if (flow := plan.reroute(DISPLACED, 0)) < 0:
                    return plan.finished_round
                stranded = [flow]
            learnt = [self.finder.learn(design, flow) for flow in stranded]
            plan.effort += tuning.QUICK_TEST_EFFORT * len(self.tightest) + tuning.COVER_EFFORT * len(stranded)
            if not (any(learnt) and self.job.clock.left):
                break
            if not self._propose(design.copy(), designs.ONLY_REPAIR, most_w, 0.0):
                break
        return False

    def _most_watts(self, move: int) -> float:
        if move == designs.OPEN_SERVER or self.job.alpha:
            return np.inf
        return (
            max(self._watts(self.design), self._watts(design_of(self.incumbent.best)))
            + tuning.HEADROOM * self.typical_w
        )

    def _try(self, move: int, allowance: float) -> bool:
        """Try a neighbouring design, and keep it if its cost comes within the allowance of the present one's."""
        plan, design = self.plan, self.plan.design
        if not self._propose(self.design, move, self._most_watts(move), self.least_cpu):
            return False
        plan.prepare_trial()
        saved, moves = checkpoint(plan.ledger), self.moves()
        threshold = self.power_weight * self._watts(self.design) + plan.recount() - self.move_fee * moves + allowance
        plan.state.load_before[:] = plan.ledger.load
        watts, most_moves = self._watts(design), max(moves, self.incumbent.max_moves)
        may_pay = self.power_weight * watts < threshold
        if may_pay and self._reroute_displaced(watts) and self._descend(threshold, most_moves):
            return True
        roll_back(plan.ledger, saved)
        return False

    def _descend(self, threshold: float, most_moves: float) -> bool:
        """Reroute flows near the change while there is hope, and accept the design once it is below `threshold`."""
        plan, design = self.plan, self.plan.design
        plan.state.focus[:] = self.nearby[(design & ~self.design).any(axis=1)].any(axis=0)
        sample = max(tuning.LEAST_SAMPLE, int(tuning.SAMPLE_SHARE * plan.state.totals[0]["queued"]))
        power_cost = self.power_weight * self._watts(design)
        for _ in range(tuning.MOST_ROUNDS):
            before = plan.cost
            plan.reroute(AFFECTED, sample)
            if (moves := self.moves()) > most_moves:
                return False
            excess = power_cost + plan.cost - self.move_fee * moves - threshold
            if excess < 0:
                if self.power_weight > 0:
                    design[~servers_in_use(plan.ledger)] = False
                self.design = design.copy()
                plan.state.focus[:] = True
                if not self.few_moves:
                    plan.reroute(AFFECTED, sample)
                return True
            if excess > tuning.HOPE * (before - plan.cost):
                return False
        return False

    def _rescale(self, factor: float) -> None:
        factor = float(min(max(self.scale * factor, tuning.LIGHTEST_SCALE), tuning.HEAVIEST_SCALE)) / self.scale
        self.scale *= factor
        self.plan.scale_weights(factor, self.scale)

    def moves(self) -> int:
        """Moved flows, where their fees do not count against a design."""
        return int(self.incumbent.objective.moved(self.plan.ledger).sum()) if self.few_moves else 0

    def _reroute_all(self) -> None:
        self.plan.design[:] = self.design
        self.plan.state.focus[:] = True
        self.plan.prepare_trial()
        self.plan.reroute(AFFECTED, len(self.net.flows))

    def _negotiate(self) -> None:
        net, incumbent = self.net, self.incumbent
        effort_before = self.effort
        self.plan.design[:] = self.design
        ledger, self.overload = self.plan.negotiate(self.typical_w)
        self.plan.effort += tuning.NEGOTIATION_EFFORT_PER_FLOW * len(net.flows)
        self._rescale(1 + tuning.OVERLOAD_TIGHTENING * min(1, self.overload))
        if not self.overload or not incumbent.admits_most:
            # Keep the routes that fit, small flows first, and add what else finds room.
            valid = rebooked(net, ledger, by_priority(net, np.argsort(net.flows["rate"], kind="stable")))
            self.winning_streak = tuning.STREAK if incumbent.offer(valid) else 0
            if not incumbent.admits_most:
                routed = self.job.work.effort
                incumbent.offer(place(self.job, valid, Rule(power_costs(net)), QUICK).ledger)
                self.plan.effort += self.job.work.effort - routed
        self.negotiation_effort += self.effort - effort_before


class AdmissionAnnealing(Annealing):
    """For the most priority, whatever the power: every server is on, and a flow may stay out for a fee."""

    may_reject = True

    def __init__(self, job: Job, incumbent: Incumbent, cuts: CutPool, rng: np.random.Generator) -> None:
        super().__init__(job, incumbent, cuts, rng, incumbent.worth_carrying, incumbent.best)
        priorities = job.net.flows["priority"][self.wanted]
        fee = tuning.REJECTION_FEE * self.typical_w * len(self.wake_w) / len(self.wanted)
        self.plan.state.flows["rejection_fee"][self.wanted] = fee * priorities / priorities.mean()
        self.typical_w = tuning.ADMISSION_WATTS_PER_FEE * fee
        self.least_cpu = self.all_cpu
        self.tightest = self.tightest[:0]

    def _move_odds(self) -> list[float]:
        return [0, 0, 0, 1]

    def _most_watts(self, move: int) -> float:
        return np.inf

    def _try(self, move: int, allowance: float) -> bool:
        if self.trials % tuning.ADMISSION_TRIALS_PER_SWEEP == 0 or not self.has_slots_to_change:
            self._reroute_all()
            return True
        return super()._try(move, allowance)

    def _rescale(self, factor: float) -> None:
        if factor <= tuning.TIGHTENING:
            super()._rescale(factor**tuning.ADMISSION_PACE)
        else:
            super()._rescale(min(factor, tuning.ADMISSION_MOST_TIGHTENING))


class FewerMovesAnnealing(Annealing):
    """For fewer moved flows, on designs that draw no more than the best plan. Here the fee for a move does count."""

    def __init__(self, job: Job, incumbent: Incumbent, cuts: CutPool, rng: np.random.Generator) -> None:
        super().__init__(job, incumbent, cuts, rng, incumbent.best.length >= 0, incumbent.best)
        self.plan.previous.fees["move"] = self.move_fee
        self.few_moves, self.started = False, True
        for _ in range(tuning.FIRST_SWEEPS):
            self._reroute_all()
        self._negotiate()

    def _most_watts(self, move: int) -> float:
        return self._watts(design_of(self.incumbent.best)) * (1 + 1e-9)
