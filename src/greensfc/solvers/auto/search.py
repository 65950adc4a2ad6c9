"""Annealing over designs: which servers are on, and which functions each holds.

A design's cost is its watts plus the strain of its traffic. The weight of strain follows the state, which so hovers
where designs just below the best plan's power just fit. Negotiation then turns one of them into a valid plan.
"""

import numpy as np

from ...routing.compiled import Array
from ...routing.ledger import Ledger, checkpoint, rebooked, roll_back
from ...routing.router import QUICK
from ...routing.tariff import power_tariff
from ..board import Board
from ..home import with_fees
from ..job import Job
from ..one_by_one import by_priority, place
from .chance import new_dice
from .covers import CoverFinder, tightest_first
from .designs import CHANGE_SLOTS, CLOSE_SERVER, ONLY_MEND, OPEN_SERVER, SWAP_SERVERS, new_drafts, propose
from .lessons import Lessons
from .settle import AFFECTED, DISPLACED
from .throughput import cpu_by_function
from .traffic import Traffic

MOVES = (SWAP_SERVERS, CLOSE_SERVER, OPEN_SERVER, CHANGE_SLOTS)
SWAP_ODDS, SLOT_ODDS = 0.4, 0.5
# As a share of a typical server's watts. Changes of slots are many and small, so they run cooler.
HEAT, SLOT_HEAT = 0.06, 0.13
# A proposal may draw this share of a typical server more than the state or the best plan.
HEADROOM = 0.15
# Each trial, weights fall while the state is no better than the best plan, and rise while it is but does not fit.
EASING, TIGHTENING, LIGHTEST, HEAVIEST = 0.996, 1.002, 0.05, 1000
NEGOTIATION_SHARE = 0.2
# In a sticky search, strain starts too light to move a flow that fits.
STICKY_SCALE = 0.15
# The first design has this much more CPU than the flows need.
FIRST_ROOM = 1.3
LEAST_SAMPLE, SAMPLE_SHARE, MOST_ROUNDS = 45, 0.4, 8
# A trial ends when it is further from acceptance than this many times its last round's gain.
HOPE = 3.5
ATTEMPTS, MENDING_STEPS, MENDINGS = 30, 48, 6


class Search:
    """One chain of designs that carries the `wanted` flows. It starts from `start`'s design, or else from nothing."""

    def __init__(
        self,
        job: Job,
        board: Board,
        lessons: Lessons,
        rng: np.random.Generator,
        wanted: Array,
        start: Ledger | None,
        sticky: bool = False,
    ) -> None:
        self.job, self.net, self.board, self.lessons, self.rng, self.wanted = job, job.net, board, lessons, rng, wanted
        net, objective, dice = job.net, board.objective, new_dice(rng)
        self.weight = self._power_weight()
        self.wake = net.servers["wake_w"].copy()
        # In a sticky search a fee keeps flows from moving for small gains, but does not count against a design.
        self.sticky, self.firm_fee = sticky or board.max_moves < np.inf, 0.3 * self.wake.sum() / len(wanted) + 1e-6
        home = with_fees(objective.home, self.firm_fee * self.sticky, objective.change_weight)
        self.traffic = Traffic(job, board.best if start is None else start, home, wanted, self.weight, dice)
        self.finder = CoverFinder(job, lessons, rng)
        useful = lessons.useful_cpu(wanted & wanted[board.worth_carrying].all())
        self.drafts = new_drafts(net, useful, dice)
        self.all_cpu = 0.999 * float(useful.sum())
        self.least_cpu = min(float(cpu_by_function(net)[wanted].sum()), self.all_cpu)
        self.typical_w = float(self.wake.mean()) or 1.0
        self.neighbours = net.hops_to[net.servers["node"]] <= 1
        self.chooses_slots = net.may_host.sum(axis=1) > net.servers["slots"]
        tightest = tightest_first(net)
        tightest = tightest[(wanted & ~self.finder.subtle)[tightest]]
        self.tightest = tightest[: min(len(tightest) // 4, 20_000 // len(net.servers))]
        self.cover_rows, self.covers_seen = np.zeros((0, 2), np.int32), 0
        self.design = np.zeros_like(net.may_host)
        if start is not None:
            self.design = np.where(
                self.chooses_slots[:, None], start.uses > 0, net.may_host & (start.kinds > 0)[:, None]
            )
        self.started, self.trials, self.scale, self.negotiating = False, 0, 1.0, 0
        if self.sticky:
            self._rescale(STICKY_SCALE)
        #: What the last negotiation left, in typical servers' worth.
        self.overload = 0.0
        self.winning_streak = 0

    def _power_weight(self) -> float:
        return self.board.objective.power_weight

    @property
    def effort(self) -> int:
        return self.traffic.effort

    def step(self) -> None:
        self.trials += 1
        if not self.started:
            self._start()
            return
        odds = np.cumsum(self._move_odds())
        move = MOVES[np.searchsorted(odds, self.rng.random() * odds[-1])]
        heat = HEAT * self.typical_w * (SLOT_HEAT if move == CHANGE_SLOTS else 1)
        accepted = self._try(move, -heat * np.log(1 - self.rng.random()))
        self.winning_streak -= self.winning_streak > 0 and not accepted
        promising = self._is_promising()
        self._rescale(TIGHTENING if promising and self._moves() <= self.board.max_moves else EASING)
        if promising and (accepted or self.trials % 20 == 0) and self.negotiating <= NEGOTIATION_SHARE * self.effort:
            self.negotiate()

    def _move_odds(self) -> list[float]:
        closing, opening = 0.07 + 0.1 * self.winning_streak, 0.03 + min(0.5, 0.3 * self.overload)
        return [SWAP_ODDS, closing, opening, SLOT_ODDS * self.chooses_slots.any()]

    def _start(self) -> None:
        room = 1 if self.design.any() else FIRST_ROOM * 1.2 ** (self.trials - 1)
        mended = self._propose(self.design, ONLY_MEND, np.inf, min(self.least_cpu * room, self.all_cpu))
        self.traffic.make_room()
        if mended and self._reroute_displaced(np.inf, 100):
            self.started, self.design = True, self.traffic.design.copy()
            self.negotiate()
        elif self.trials % 4 == 0:
            self.design = self.board.best.uses > 0

    def _watts(self, design: Array) -> float:
        return float(self.wake @ design.any(axis=1))

    def _binds(self, flow: int) -> bool:
        """Whether the design must meet this flow's covers."""
        return bool(self.wanted[flow])

    def _propose(self, current: Array, move: int, most_w: float, least_cpu: float) -> bool:
        if fresh := self.lessons.covers[self.covers_seen :]:
            self.covers_seen += len(fresh)
            choices = [choice for cover in fresh if self._binds(cover.flow) for choice in (*cover.choices, -1)]
            rows = np.stack(np.divmod(np.array(choices, np.int32), current.shape[1] + 1), axis=1)
            self.cover_rows = np.concatenate([self.cover_rows, rows]).astype(np.int32)
        attempts, steps = 1 if move == ONLY_MEND else ATTEMPTS, MENDING_STEPS * (1 if self.started else len(current))
        self.traffic.effort += 500 + len(self.cover_rows) // 10
        design, uses = self.traffic.design, self.traffic.ledger.uses
        return propose(
            self.net, self.drafts, current, design, uses, self.cover_rows, move, most_w, least_cpu, attempts, steps
        )

    def _reroute_displaced(self, most_w: float, mendings: int) -> bool:
        """Find routes for the flows that the design does not serve, mending it for those that have none."""
        traffic, design = self.traffic, self.traffic.design
        for _ in range(mendings + 1):
            # Asking after the flows with least delay to spare costs a small part of routing them.
            stranded = self.finder.stranded(design, self.tightest, 3 if self.started else 100)
            if not stranded:
                if (flow := traffic.reroute(DISPLACED, 0)) < 0:
                    return traffic.finished_round
                stranded = [flow]
            learnt = [self.finder.learn(design, flow) for flow in stranded]
            traffic.effort += 3 * len(self.tightest) + 1000 * len(stranded)
            if not (any(learnt) and self.job.clock.left and self._propose(design.copy(), ONLY_MEND, most_w, 0.0)):
                break
        return False

    def _most_watts(self, move: int) -> float:
        if move == OPEN_SERVER or self.job.alpha:
            return np.inf
        return max(self._watts(self.design), self._watts(self.board.best.uses)) + HEADROOM * self.typical_w

    def _try(self, move: int, allowance: float) -> bool:
        """Try a neighbouring design, and keep it if its cost comes within the allowance of the present one's."""
        traffic, state, design = self.traffic, self.traffic.state, self.traffic.design
        if not self._propose(self.design, move, self._most_watts(move), self.least_cpu):
            return False
        traffic.make_room()
        ledger, saved = traffic.ledger, checkpoint(traffic.ledger)
        fee, moves = self.firm_fee * self.sticky, self._moves()
        threshold = self.weight * self._watts(self.design) + traffic.recount() - fee * moves + allowance
        most_moves = max(moves, self.board.max_moves)
        state.calm_arc_load[:], state.calm_cpu_load[:] = ledger.arc_load, ledger.cpu_load
        if self.weight * self._watts(design) < threshold and self._reroute_displaced(self._watts(design), MENDINGS):
            state.focus[:] = self.neighbours[(design & ~self.design).any(axis=1)].any(axis=0)
            sample = max(LEAST_SAMPLE, int(SAMPLE_SHARE * state.totals[0]["queued"]))
            for _ in range(MOST_ROUNDS):
                before = traffic.cost
                traffic.reroute(AFFECTED, sample)
                if (moves := self._moves()) > most_moves:
                    break
                excess = self.weight * self._watts(design) + traffic.cost - fee * moves - threshold
                if excess < 0:
                    design[(ledger.kinds == 0) & (self.weight > 0)] = False
                    self.design, state.focus[:] = design.copy(), True
                    if not self.sticky:
                        traffic.reroute(AFFECTED, sample)
                    return True
                if excess > HOPE * (before - traffic.cost):
                    break
        roll_back(ledger, saved)
        return False

    def _is_promising(self) -> bool:
        """Whether the state, if it were valid, would beat the best plan on more than hops."""
        score = self.board.objective.score(self.traffic.ledger)
        return score._replace(hops=self.board.score.hops).beats(self.board.score)

    def _rescale(self, factor: float) -> None:
        factor = float(np.clip(self.scale * factor, LIGHTEST, HEAVIEST)) / self.scale
        self.scale *= factor
        self.traffic.scale_weights(factor, self.scale)

    def _moves(self) -> int:
        """Moved flows, where they matter."""
        return int(self.board.objective.away(self.traffic.ledger).sum()) if self.sticky else 0

    def _settle_everywhere(self) -> None:
        self.traffic.design[:], self.traffic.state.focus[:] = self.design, True
        self.traffic.make_room()
        self.traffic.reroute(AFFECTED, len(self.net.flows))

    def negotiate(self) -> None:
        board, before = self.board, self.effort
        self.traffic.design[:] = self.design
        ledger, self.overload = self.traffic.negotiate(self.typical_w)
        self.traffic.effort += 10 * len(self.net.flows)
        self._rescale(1 + min(0.3, 0.3 * self.overload))
        if not self.overload or not board.admits_most:
            # Keep the routes that fit, small flows first, and add what else finds room.
            valid = rebooked(self.net, ledger, by_priority(self.net, np.argsort(self.net.flows["rate"], kind="stable")))
            self.winning_streak = 5 * board.offer(valid)
            if not board.admits_most:
                routed = int(self.job.work.result[0]["effort"])
                board.offer(place(self.job, valid, power_tariff(self.net), effort=QUICK).ledger)
                self.traffic.effort += int(self.job.work.result[0]["effort"]) - routed
        self.negotiating += self.effort - before


class AdmissionSearch(Search):
    """For the most priority, whatever the power: every server is on, and a flow may stay out for a fee."""

    def __init__(self, job: Job, board: Board, lessons: Lessons, rng: np.random.Generator) -> None:
        super().__init__(job, board, lessons, rng, board.worth_carrying, board.best)
        priorities = job.net.flows["priority"] * self.wanted
        # About what a typical flow pays where everything is full.
        fee = 4 * self.typical_w * len(self.wake) / len(priorities)
        self.traffic.state.refusal[self.wanted] = (fee * priorities / priorities[self.wanted].mean())[self.wanted]
        self.typical_w, self.least_cpu, self.tightest = 10 * fee, self.all_cpu, self.tightest[:0]

    def _power_weight(self) -> float:
        return 0.0

    def _binds(self, flow: int) -> bool:
        return False

    def _move_odds(self) -> list[float]:
        return [0, 0, 0, 1]

    def _most_watts(self, move: int) -> float:
        return np.inf

    def _try(self, move: int, allowance: float) -> bool:
        if self.trials % 10 == 0 or not self.chooses_slots.any():
            self._settle_everywhere()
            return True
        return super()._try(move, allowance)

    def _rescale(self, factor: float) -> None:
        super()._rescale(factor**3 if factor <= TIGHTENING else min(factor, 1.05))


class HomingSearch(Search):
    """For fewer moved flows, on designs that draw no more than the best plan."""

    def __init__(self, job: Job, board: Board, lessons: Lessons, rng: np.random.Generator) -> None:
        super().__init__(job, board, lessons, rng, board.best.length >= 0, board.best)
        self.traffic.home.fees["move"], self.sticky, self.started = self.firm_fee, False, True
        for _ in range(3):
            self._settle_everywhere()
        self.negotiate()

    def _most_watts(self, move: int) -> float:
        return self._watts(self.board.best.uses) * (1 + 1e-9)
