"""The best plan so far and what is proven about it, shared by all that work on one solve."""

import threading
from math import inf

import numpy as np

from ..routing.booking import copy_of, new_ledger
from ..routing.compiled import Array
from ..routing.costs import hop_costs
from ..routing.ledger.draws import power_of
from ..routing.ledger.uses import Ledger
from ..routing.router import find_route
from .job import Job, Outcome, Standing
from .objective import NOISE, Objective, proves
from .sequential import effort_for, standing_of

UNPROVEN_ADMISSION = "it is not proven that no plan admits more"


class Incumbent:
    def __init__(self, job: Job, start: Ledger) -> None:
        self.job, self.objective = job, Objective(job)
        self._lock = threading.Lock()
        self.best, self.score = copy_of(start), self.objective.score(start)
        #: When `offer` last took a plan that admits more or costs less. Protected plans do not count.
        self.gained_at = 0.0
        # Routes that are no longer valid must move, whatever the cap.
        self.max_moves = inf if job.max_moves is None else max(job.max_moves, self.score.moved)
        #: By flow: proven to have no route even with the network to itself.
        self.unroutable: Array = np.zeros(len(job.net.flows), bool)
        #: No plan admits more.
        self.most_priority = float(job.net.flows["priority"].sum())
        self.milestones: list[tuple[float, Standing]] = []
        # By priority: a bound on every plan that admits at least that much.
        self._power_bounds = {0.0: job.net.base_w}
        self._cost_bounds: dict[float, float] = {}

    def offer(self, ledger: Ledger) -> bool:
        """Keep a copy of a valid plan if it is the best yet."""
        score = self.objective.score(ledger)
        with self._lock:
            if better := score.moved <= self.max_moves and score.beats(self.score):
                if score.beats_without_hops(self.score):
                    self.gained_at = self.job.clock.elapsed
                self.best, self.score = copy_of(ledger), score
        return better

    def find_unroutable(self, job: Job) -> None:
        net = job.net
        empty, costs = new_ledger(net), hop_costs(net)
        for flow in np.flatnonzero(self.best.length < 0).tolist():
            if job.clock.left and find_route(net, empty, costs, job.work, flow, effort_for(job), inf) < 0:
                self.unroutable[flow] = job.work.proven
        self.most_priority = min(self.most_priority, float(net.flows["priority"][~self.unroutable].sum()))

    def rule_out(self, priority: float) -> None:
        """Record the proof that no plan admits this much."""
        priorities = self.job.net.flows["priority"][~self.unroutable]
        if priority >= priorities.sum() * (1 - NOISE):
            self.most_priority = min(self.most_priority, float(priorities.sum() - priorities[priorities > 0].min()))

    def bound_power(self, priority: float, watts: float) -> None:
        with self._lock:
            self._power_bounds[priority] = max(watts, self._power_bounds.get(priority, 0.0))

    def bound_cost(self, priority: float, cost: float) -> None:
        with self._lock:
            self._cost_bounds[priority] = max(cost, self._cost_bounds.get(priority, 0.0))

    def _best_of(self, bounds: dict[float, float]) -> float:
        with self._lock:
            admitted = self.score.priority * (1 + NOISE)
            return max((bound for priority, bound in bounds.items() if priority <= admitted), default=0.0)

    @property
    def power_bound(self) -> float:
        return self._best_of(self._power_bounds)

    @property
    def cost_bound(self) -> float:
        from_power = self.objective.power_weight * self.power_bound + self.objective.unavoidable
        return max(from_power, self._best_of(self._cost_bounds))

    @property
    def gap(self) -> float:
        return 1 - self.cost_bound / (self.score.cost or 1)

    @property
    def worth_carrying(self) -> Array:
        return np.asarray(~self.unroutable & (self.job.net.flows["priority"] > 0))

    @property
    def admits_most(self) -> bool:
        """Whether the best plan's admission is proven."""
        left_out = self.job.net.flows["priority"][(self.best.length < 0) & self.worth_carrying]
        if not left_out.any():
            return True
        return bool(self.most_priority - self.score.priority < min(left_out.min() / 2, 1e-6 * self.most_priority))

    def reaches(self, priority: float) -> bool:
        return self.score.priority >= priority * (1 - NOISE)

    def within(self, gap: float) -> bool:
        return self.admits_most and proves(self.cost_bound, self.score.cost * (1 - gap))

    def _routes_and_counts(self) -> tuple[Ledger, Array | None]:
        """The best plan, with its instances if it has spare ones."""
        return self.best, None

    @property
    def power_w(self) -> float:
        return power_of(self.job.net, *self._routes_and_counts())

    def report(self) -> None:
        standing = standing_of(self.job, *self._routes_and_counts(), self.power_bound)
        if not self.milestones or self.milestones[-1][1] != standing:
            self.milestones.append((self.job.clock.elapsed, standing))
        self.job.report("searching", standing)

    def outcome(self) -> Outcome:
        self.report()
        self.milestones.append((self.job.clock.elapsed, self.milestones[-1][1]))
        power_w, cost = self.power_w, self.score.cost
        left_out = np.flatnonzero((self.best.length < 0) & ~self.unroutable).tolist()
        return Outcome(
            self.best,
            remarks={} if self.admits_most else dict.fromkeys(left_out, UNPROVEN_ADMISSION),
            optimal=self.within(0),
            milestones=self.milestones,
            power_bound_w=power_w if proves(self.power_bound, power_w) else self.power_bound,
            objective_bound=cost if proves(self.cost_bound, cost) else self.cost_bound,
            priority_bound=self.score.priority if self.admits_most else self.most_priority,
        )
