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
from .move_odds import forget_a_little, move_odds
from .negotiation import negotiate
from .penalties import weigh_overload
from .random_state import new_random_state
from .relaxed_plan import RelaxedPlan
from .rounds import AFFECTED, DISPLACED, OVERLOADING
from .trials import ACCEPTED, GRANT_WISH, PAUSED, Trials, new_trials, try_designs


class Annealing:
    """One chain of designs that carries the `wanted` flows. It starts from `start`'s design, or else from nothing.

    With `few_moves`, a fee keeps flows from moving for small gains, but does not count against a design.
    """

    #: Whether a flow may stay out for a fee. Power then plays no part, and no cover binds.
    may_reject = False
    negotiation_share = tuning.NEGOTIATION_SHARE
    settled_extra_weight = tuning.SETTLED_EXTRA_WEIGHT
    #: How fast the weights move in a trial.
    pace: float = 1
    reheats = True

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
        self.has_slots_to_change = bool(must_choose(net).any())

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
        self._trials = new_trials(net, self.draft, self.design, self.plan.ledger)
        self.trials = self.negotiated_at = self.negotiation_effort = 0
        #: The penalties' weights against their first values.
        self.scale = 1.0
        #: What the last negotiation left, in typical servers' worth.
        self.overload = 0.0
        #: The sets of servers that it has been on, and the trial that led to the last new one.
        self._visited: set[bytes] = set()
        self._novel_at = 0
        if self.few_moves:
            self._rescale(tuning.FEW_MOVES_SCALE)

    @property
    def effort(self) -> int:
        return self.plan.effort

    def step(self) -> None:
        if not self.started:
            self.trials += 1
            self._start()
            return
        trials, accepted = self._try()
        self.trials += trials
        if accepted and (servers := np.packbits(self.design.any(axis=1)).tobytes()) not in self._visited:
            self._visited.add(servers)
            self._novel_at = self.trials
        incumbent = self.incumbent
        promising = self._score().beats_without_hops(incumbent.score)
        factor = tuning.TIGHTENING if promising and self.moves() <= incumbent.max_moves else tuning.EASING
        self._rescale(factor ** (trials * self.pace))
        self._relieve()
        is_due = accepted or self.trials >= self.negotiated_at + tuning.TRIALS_PER_NEGOTIATION
        if promising and is_due and self.negotiation_effort <= self._negotiation_share() * self.effort:
            self.negotiated_at = self.trials
            self._negotiate()

    def _has_plan(self) -> bool:
        """Whether the best plan carries all the flows that are wanted here."""
        return bool((self.incumbent.best.length >= 0)[self.wanted].all())

    def _negotiation_share(self) -> float:
        """More until there is a plan, and towards the end, when what it has not offered is lost."""
        is_urgent = self.job.is_late(tuning.LAST_SHARE) or not (self.may_reject or self._has_plan())
        return max(self.negotiation_share, tuning.URGENT_NEGOTIATION_SHARE if is_urgent else 0.0)

    def _relieve(self) -> None:
        """What is overloaded weighs more, so that the chain leaves a design that only looks cheap."""
        plan = self.plan
        if weigh_overload(plan.penalties, plan.ledger.load, tuning.WEIGHT_GROWTH):
            plan.design[:] = self.design
            plan.prepare_trial()
            saved, most_moves = checkpoint(plan.ledger), max(self.moves(), self.incumbent.max_moves)
            plan.reroute(OVERLOADING, tuning.RELIEF_SAMPLE)
            if self.moves() > most_moves:
                roll_back(plan.ledger, saved)

    def _score(self) -> Score:
        return self.incumbent.objective.score(self.plan.ledger)

    def _move_odds(self) -> list[float]:
        return move_odds(self._trials.moves, self.overload, self.has_slots_to_change, self._has_plan())

    def _start(self) -> None:
        """Among many servers, the first design is nearly the thriftiest, as each change from it takes trials.

        Repair opens servers for single flows, however wasteful. So a new design that needs many gives way to a larger.
        """
        servers = self.draft.servers
        size = max(1.0, self.least_cpu / (servers["useful"].max() or 1.0) / tuning.FEW_SERVERS)
        failures = (self.trials - 1) % tuning.FIRST_FAILURES
        factor = (1 + tuning.FIRST_SPARE_CPU / size**0.5) * (1 + tuning.FIRST_CPU_GROWTH / size) ** failures
        designs.favour_thrift(self.net, servers, tuning.OPENING_EXPONENT * size)
        repaired = self._repair(self.design, min(self.least_cpu * (1 if self.design.any() else factor), self.all_cpu))
        designs.favour_thrift(self.net, servers, tuning.OPENING_EXPONENT * size**0.5)
        self.plan.prepare_trial()
        if repaired and self._route_all(int(tuning.REPAIRS_AT_FIRST * size * (1 + failures) ** 2)):
            self.started, self.design[:] = True, self.plan.design
            self._negotiate()
        elif self.trials % tuning.FIRST_FAILURES == 0:
            self.design[:] = design_of(self.incumbent.best)

    def _watts(self, design: Array) -> float:
        return float(self.wake_w @ design.any(axis=1))

    def _take_in_covers(self) -> None:
        if not self.may_reject and (fresh := self.cuts.covers[self.covers_seen :]):
            self.covers_seen += len(fresh)
            flows = [cover.flow for cover in fresh]
            self.plan.state.flows["fragile"][flows] = self.finder.needs_router[flows]
            end = np.full((1, 2), designs.END_OF_COVER)
            rows = [part for cover in fresh if self.wanted[cover.flow] for part in (cover.choices, end)]
            self.cover_rows = np.concatenate([self.cover_rows, *rows], dtype=np.int32)

    def _repair(self, current: Array, least_cpu: float) -> bool:
        """Make the plan's design one near `current` that has this much CPU and meets every cover, at any watts."""
        self._take_in_covers()
        goal = designs.Goal(self.cover_rows, np.inf, float(least_cpu), tuning.REPAIR_STEPS * len(current))
        repaired = designs.propose(self.net, self.draft, current, self.plan.ledger.uses, designs.ONLY_REPAIR, goal)
        scanned = (1 if repaired else goal.steps) * (len(self.cover_rows) + current.size)
        self.plan.effort += tuning.STEP_EFFORT + scanned // tuning.COVER_ROWS_PER_EFFORT
        return repaired

    def _route_all(self, repairs: int) -> bool:
        """On the first design, which is repaired for each flow that has no route."""
        plan, design = self.plan, self.plan.design
        for _ in range(repairs + 1):
            # Asking after the flows with least delay to spare costs a small part of routing them.
            stranded = self.finder.stranded(design, self.tightest, tuning.COVERS_AT_FIRST)
            if not stranded:
                if (flow := plan.reroute(DISPLACED, 0)) < 0:
                    return plan.finished_round
                stranded = [flow]
            learnt = [self.finder.learn(design, flow) for flow in stranded]
            plan.effort += tuning.QUICK_TEST_EFFORT * len(self.tightest) + tuning.COVER_EFFORT * len(stranded)
            if not (any(learnt) and self.job.clock.left and self._repair(design.copy(), 0.0)):
                break
        return False

    def _most_watts(self) -> list[float]:
        """By move, what a proposal's servers may draw."""
        most_w = max(self._watts(self.design), self._watts(design_of(self.incumbent.best)))
        most_w += np.inf if self.job.alpha else tuning.HEADROOM * self.typical_w
        return [most_w, most_w, np.inf, most_w, np.inf]

    def _temperatures(self) -> Array:
        """By move. They rise for as long as the chain comes to no new set of servers."""
        shares = np.where(np.arange(GRANT_WISH + 1) == designs.CHANGE_SLOTS, tuning.SLOT_TEMPERATURE_SHARE, 1)
        shares *= 1 + self.reheats * ((self.trials - self._novel_at) / tuning.REHEATING_TRIALS % tuning.MOST_REHEATING)
        return np.asarray(shares * tuning.TEMPERATURE * self.typical_w * self.scale**tuning.TEMPERATURE_EXPONENT)

    def _try(self) -> tuple[int, bool]:
        """Try neighbouring designs until one is accepted, or a few have failed. Returns how many, and which it was."""
        plan, work, trials = self.plan, self.job.work, self._new_trials()
        effort_before, verdict = work.effort, PAUSED
        while verdict == PAUSED and self.job.clock.left:
            verdict = try_designs(
                self.net, plan.net, plan.ledger, plan.penalties, plan.rerouter, trials, self.cover_rows
            )
        plan.state.totals["hopeless_at"] = np.inf
        if verdict >= 0:
            trials.stranding[:], trials.terms["mends"] = plan.design, self.finder.learn(plan.design, verdict)
            plan.effort += tuning.COVER_EFFORT
        plan.effort += work.effort - effort_before + tuning.STEP_EFFORT
        return tuning.TRIALS_PER_STEP - int(trials.terms[0]["left"]), verdict == ACCEPTED

    def _new_trials(self) -> Trials:
        plan = self.plan
        self._take_in_covers()
        plan.prepare_trial()
        plan.state.load_before[:] = plan.ledger.load
        trials = self._trials._replace(saved=plan.ledger._replace(**checkpoint(plan.ledger)))
        moves, terms = trials.moves, trials.terms[0]
        moves["odds"], moves["most_w"] = self._move_odds(), self._most_watts()
        moves["temperature"] = self._temperatures()
        forget_a_little(moves)
        designs.favour_busy(
            self.net, self.draft.servers, plan.ledger.load[self.net.of_servers], servers_in_use(plan.ledger)
        )
        terms["left"], terms["least_cpu"] = tuning.TRIALS_PER_STEP, self.least_cpu
        terms["power_weight"], terms["cost"] = self.power_weight, plan.recount()
        terms["hope_w"] = tuning.EARLY_HOPE * self.scale * self.typical_w * self.rng.exponential()
        terms["move_fee"], terms["moved"] = self.move_fee * self.few_moves, self.moves()
        terms["most_moved"] = max(terms["moved"], self.incumbent.max_moves)
        return trials

    def _rescale(self, factor: float) -> None:
        factor = float(min(max(self.scale * factor, tuning.LIGHTEST_SCALE), tuning.HEAVIEST_SCALE)) / self.scale
        self.scale *= factor
        most_extra = self.settled_extra_weight if self._has_plan() else tuning.MOST_EXTRA_WEIGHT
        self.plan.scale_weights(factor, self.scale, most_extra)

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
        ledger, self.overload = negotiate(self.plan, self.typical_w, gently=True)
        self.plan.effort += tuning.NEGOTIATION_EFFORT_PER_FLOW * len(net.flows)
        self._rescale(1 + tuning.OVERLOAD_TIGHTENING * min(1, self.overload))
        if not self.overload or not incumbent.admits_most:
            # Keep the routes that fit, small flows first, and add what else finds room.
            valid = rebooked(net, ledger, by_priority(net, np.argsort(net.flows["rate"], kind="stable")))
            incumbent.offer(valid)
            if not incumbent.admits_most:
                routed = self.job.work.effort
                incumbent.offer(place(self.job, valid, Rule(power_costs(net)), QUICK).ledger)
                self.plan.effort += self.job.work.effort - routed
        self.negotiation_effort += self.effort - effort_before


class AdmissionAnnealing(Annealing):
    """For the most priority, whatever the power: every server is on, and a flow may stay out for a fee."""

    may_reject = True
    pace = tuning.ADMISSION_PACE
    reheats = False
    swept_at = 0

    def __init__(self, job: Job, incumbent: Incumbent, cuts: CutPool, rng: np.random.Generator) -> None:
        super().__init__(job, incumbent, cuts, rng, incumbent.worth_carrying, incumbent.best)
        priorities = job.net.flows["priority"][self.wanted]
        fee = tuning.REJECTION_FEE * self.typical_w * len(self.wake_w) / len(self.wanted)
        self.plan.state.flows["rejection_fee"][self.wanted] = fee * priorities / priorities.mean()
        self.typical_w = tuning.ADMISSION_WATTS_PER_FEE * fee
        self.least_cpu = self.all_cpu
        self.tightest = self.tightest[:0]

    def _move_odds(self) -> list[float]:
        return [0, 0, 0, 1, 1]

    def _most_watts(self) -> list[float]:
        return [np.inf] * (GRANT_WISH + 1)

    def _try(self) -> tuple[int, bool]:
        if self.trials >= self.swept_at + tuning.ADMISSION_TRIALS_PER_SWEEP or not self.has_slots_to_change:
            self.swept_at = self.trials
            self._reroute_all()
            return 1, True
        return super()._try()

    def _rescale(self, factor: float) -> None:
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

    def _most_watts(self) -> list[float]:
        return [self._watts(design_of(self.incumbent.best)) * (1 + 1e-9)] * (GRANT_WISH + 1)
