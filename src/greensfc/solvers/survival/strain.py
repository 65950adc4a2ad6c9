"""What failures would do to a design under soft limits: a repair for each, and the penalties that it adds."""

from typing import NamedTuple

import numpy as np

from ...routing.compiled import Array
from ...routing.ledger.uses import Ledger
from ..job import Job
from . import tuning
from .excuses import Excuses
from .protection import NO_REPAIR, Repair
from .scene import Scene


class Stranded(NamedTuple):
    failure: int
    flow: int


class Strain:
    """Holds the repairs of the design that was last accepted. A trial starts from those."""

    def __init__(self, job: Job, excuses: Excuses, rng: np.random.Generator) -> None:
        self.job, self.excuses, self.threats = job, excuses, excuses.threats
        self.scene = Scene(job, self.threats, rng)
        self.repairs: dict[int, Repair] = {}
        #: By failure: its penalties, and how much they count.
        self.penalties = np.zeros(len(self.threats.failures))
        self.weights = np.full(len(self.threats.failures), tuning.FAILURE_WEIGHT)
        #: By failure: how often it has lately been the one to end a trial.
        self.trouble = np.zeros(len(self.threats.failures))
        self.stranded: Stranded | None = None

    @property
    def cost(self) -> float:
        return float(self.weights @ self.penalties)

    def scale(self, factor: float, scale: float) -> None:
        self.scene.scale_weights(factor, scale)
        self.penalties *= factor

    def note_stubborn(self, failures: list[int]) -> None:
        """These could not be made to fit, and count more from now on."""
        self.weights *= (tuning.FAILURE_WEIGHT / self.weights) ** tuning.WEIGHT_FORGETTING
        self.weights[failures] = np.minimum(tuning.STUBBORN_WEIGHT * self.weights[failures], tuning.HEAVIEST_FAILURE)
        self.trouble[failures] += 1

    def accept_within(self, ledger: Ledger, running: Array, budget: float, near: Array | None = None) -> bool:
        """Repair every failure, or if some are `near` a change, only the most urgent. Keep a result within the budget.

        Otherwise `stranded` may name a flow that has no route.
        """
        hits, self.stranded = self.threats.hits(ledger), None
        self.scene.set_plan(ledger, running)
        self.scene.effort += tuning.LIST_HITS_EFFORT * len(ledger.length)
        failures = np.fromiter(hits, np.int64)
        penalties = np.zeros(len(self.penalties))
        penalties[failures] = self.penalties[failures]
        costs = self.weights * penalties
        if near is not None and len(failures):
            urgency = (costs + costs[failures].mean() + 1e-9) * (1 + self.trouble) * (1 + tuning.NEAR_URGENCY * near)
            failures = failures[np.argsort(-urgency[failures], kind="stable")[: tuning.FAILURES_PER_TRIAL]]
        hoped_for = tuning.HOPED_SHARE * costs
        left = budget - costs.sum() + (costs - hoped_for)[failures].sum()
        repairs = self.repairs.copy()
        for failure in failures.tolist():
            left += hoped_for[failure]
            penalty = self._repair(failure, hits[failure], left / self.weights[failure])
            if self.stranded or (left := left - self.weights[failure] * penalty) < 0:
                self.trouble *= tuning.TROUBLE_DECAY
                self.trouble[failure] += 1
                return False
            penalties[failure], repairs[failure] = penalty, self.scene.repair()
        self.penalties, self.repairs = penalties, repairs
        return True

    def _repair(self, failure: int, hit: Array, most: float) -> float:
        scene, hopeless = self.scene, self.excuses.hopeless
        scene.enter(failure, hit, self.repairs.get(failure, NO_REPAIR), self.excuses.of(failure))
        while (flow := scene.route_the_rest()) >= 0:
            if not hopeless.test(self.job, failure, flow):
                self.stranded = Stranded(failure, flow)
                return np.inf
        penalty, usual = scene.strain(), self.penalties[failure]
        for _ in range(tuning.MOST_ROUNDS):
            if penalty * self.weights[failure] <= tuning.NEGLIGIBLE_W and penalty <= most:
                break
            scene.relieve(tuning.RELIEF_SAMPLE)
            gain, penalty = penalty - scene.strain(), scene.strain()
            if penalty - most > tuning.HOPE * gain or (
                penalty <= most and gain < tuning.WORTHWHILE * (penalty - usual)
            ):
                break
            if penalty <= min(usual, most):
                break
        return penalty
