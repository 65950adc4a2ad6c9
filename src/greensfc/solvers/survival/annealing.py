"""Annealing over protected designs: the active servers, the standbys, and the functions of both, chosen together.

It goes in episodes. Each starts from a sketch or from the best plan, with light penalties that then grow.
"""

import numpy as np

from ...routing.ledger.draws import servers_in_use
from ...routing.ledger.fits import must_choose
from ..auto import designs
from ..auto.annealing import Annealing
from ..auto.tuning import MOST_EXTRA_WEIGHT
from ..job import Job
from ..objective import NOISE, Score
from . import tuning
from .covers import FailureCuts
from .excuses import Excuses
from .incumbent import ProtectedIncumbent
from .mender import Mender
from .outlines import Outline, Outliner, outline_of
from .protection import Protection
from .room import Room
from .sketch import Sketch
from .strain import Strain
from .trial import Trials


class ProtectedAnnealing(Annealing):
    """For the flows that the best plan admits, and saves."""

    incumbent: ProtectedIncumbent
    negotiation_share = tuning.NEGOTIATION_SHARE
    pace = tuning.PACE
    settled_extra_weight = MOST_EXTRA_WEIGHT  # As in its failures' scenes.

    def __init__(self, job: Job, incumbent: ProtectedIncumbent, cuts: FailureCuts, rng: np.random.Generator) -> None:
        net, hopeless = job.net, incumbent.hopeless
        self.excuses = Excuses(hopeless)
        self.strain, self.mender = Strain(job, self.excuses, rng), Mender(job, hopeless, rng)
        super().__init__(job, incumbent, cuts, rng, incumbent.best.length >= 0, incumbent.best)
        self.outliner = Outliner(job, cuts, self.excuses, self.wanted, self.draft.servers["useful"], rng)
        self.state = Trials(self, self.outliner, self.strain)
        self.room = Room(self.plan, self.mender, self.typical_w)
        self._holds_all = ~must_choose(net)
        is_small = len(net.flows) * len(net.servers) <= tuning.MOST_SKETCHED
        self._may_sketch = is_small and not self.few_moves and not job.alpha
        self._episodes, self._episode_ends, self._settled_at = 0, tuning.FIRST_EPISODE_TRIALS, 0
        self.winning_streak = 0
        self._return_to_best()

    @property
    def effort(self) -> int:
        return self.plan.effort + self.outliner.effort + self.strain.scene.effort + self.mender.effort

    def step(self) -> None:
        if self.incumbent.score.lost != self._excused:
            self._return_to_best()
        if self.sketch:
            self._go_on_sketching(self.sketch)
        elif self.started and (self.trials >= self._episode_ends or self._lead() < -tuning.FAR_BEHIND):
            self._new_episode()
        else:
            super().step()
            self.started &= self.state.staleness < tuning.MOST_STALENESS

    def _lead(self) -> float:
        """In typical servers, how much less the present outline draws than the best plan's."""
        return (self.outliner.watts(self._best_outline()) - self.outliner.watts(self.state.outline)) / self.typical_w

    def _best_outline(self) -> Outline:
        ledger, protection, _ = self.incumbent.plan
        running = protection.counts > 0
        running |= self.net.may_host & (running.any(axis=1) & self._holds_all)[:, None]
        return outline_of(running, servers_in_use(ledger))

    def _return_to_best(self) -> None:
        """The flows that it loses are excused from now on."""
        best = self.incumbent.plan
        self.state.take_routes(best)
        self.state.outline = self._best_outline()
        self.excuses.take_from(best.protection.repairs)
        self.sketch: Sketch | None = None
        self.started, self._excused, self.overload = False, best.score.lost, 0.0

    def _new_episode(self) -> None:
        self._episodes += 1
        self._episode_ends = self.trials + tuning.EPISODE_TRIALS
        self._return_to_best()
        self._rescale(tuning.FIRST_SCALE / self.scale)
        if self._may_sketch and (self._episodes == 1 or self.rng.random() < tuning.SKETCH_CHANCE):
            self.sketch = Sketch(self.outliner, self.state.outline, self.typical_w)

    def _go_on_sketching(self, sketch: Sketch) -> None:
        sketch.step()
        if sketch.is_done:
            self.state.outline, self.sketch = sketch.outline, None
            self._settled_at = self.trials + (tuning.SETTLING_TRIALS if self.has_slots_to_change else 0)

    def _start(self) -> None:
        self.started = self.state.adopt(self.state.outline)
        if not self.started:
            self._return_to_best()

    def _score(self) -> Score:
        return self.incumbent.score_of(self.plan.ledger, self._protection())

    def _protection(self) -> Protection:
        return Protection(self.state.outline.running.astype(float), self.strain.repairs)

    def _move_odds(self) -> list[float]:
        """Then for a mere descent, and for a change of role. A sketch first gets slots that suit its traffic."""
        if self.trials < self._settled_at:
            return [0, 0, 0, 1, 0, tuning.SETTLING_ROLE_ODDS]
        return [
            tuning.SWAP_ODDS,
            tuning.CLOSE_ODDS,
            tuning.OPEN_ODDS + tuning.OPEN_ODDS_PER_OVERLOAD * min(self.overload, 1),
            tuning.SLOT_ODDS if self.has_slots_to_change else 0.0,
            tuning.DESCENT_ODDS + tuning.DESCENT_ODDS_PER_STREAK * self.winning_streak,
            tuning.ROLE_ODDS,
        ]

    def _relieve(self) -> None:
        """Here only negotiation tells what is overloaded, since a failure's flows count too."""

    def _try(self) -> tuple[int, bool]:
        """One trial, which is as much work as several without failures."""
        rng, present = self.rng, self.state.outline
        odds = np.cumsum(self._move_odds())
        move = int(np.searchsorted(odds, rng.random() * odds[-1]))
        temperature = tuning.SLOT_TEMPERATURE if move == designs.CHANGE_SLOTS else tuning.TEMPERATURE
        allowance = temperature * self.typical_w * rng.exponential()
        most_w = self.outliner.watts(present) + self._rise(move) * self.typical_w
        steps = int(tuning.LEAST_STEPS * (tuning.MOST_STEPS / tuning.LEAST_STEPS) ** rng.random())
        upset = tuning.TYPICAL_UPSET * rng.exponential() ** 2
        outline = self.outliner.propose(
            present, move, most_w, upset, tuning.SLOT_STEPS if move == designs.CHANGE_SLOTS else steps
        )
        accepted = outline is not None and self.state.try_out(outline, most_w, allowance)
        if not accepted:
            self.winning_streak = max(self.winning_streak - 1, 0)
        return 1, accepted

    def _rise(self, move: int) -> float:
        """In typical servers, how much more than the present outline a proposal may draw."""
        share = self.rng.random()
        if move == designs.CHANGE_SLOTS:
            return NOISE
        if move == designs.OPEN_SERVER:
            return tuning.OPEN_RISE * share
        if move == designs.ONLY_REPAIR:
            return -tuning.MOST_DESCENT * share - NOISE
        return (tuning.HEADROOM + tuning.OVERLOAD_RISE * min(self.overload, 1)) * share

    def _rescale(self, factor: float) -> None:
        before = self.scale
        super()._rescale(factor)
        self.strain.scale(self.scale / before, self.scale)

    def _negotiate(self) -> None:
        if self.trials < self._settled_at:
            return
        incumbent, effort_before = self.incumbent, self.effort
        self.plan.design[:], best = self.state.outline.active, incumbent.score
        loses_less = self._score().lost < best.lost * (1 - NOISE)
        most_w = np.inf if loses_less or self.job.alpha else incumbent.power_w * (1 + NOISE)
        self.room.give_back(tuning.FORGOTTEN_RESERVE_SHARE)
        self.mender.stubborn = {}
        self.overload, ledger, protection = self.room.fit(self._protection(), most_w, best.lost, tuning.ROOM_ROUNDS)
        self.strain.note_stubborn(list(self.mender.stubborn))
        if ledger is not None and protection is not None and incumbent.offer_protected(ledger, protection):
            self.winning_streak = tuning.STREAK
            if self._episodes:
                self._episode_ends = max(self._episode_ends, self.trials + tuning.TRIALS_AFTER_A_GAIN)
        else:
            # The further ahead, the sooner it should settle for something valid.
            urgency = tuning.OVERLOAD_TIGHTENING * min(1, self.overload) + tuning.LEAD_TIGHTENING * min(1, self._lead())
            self._rescale(1 + max(urgency, 0))
            self.winning_streak = 0
            self.started &= bool(self.overload) or not self.state.staleness
        self.negotiation_effort += self.effort - effort_before
