"""The exact model, solved for one aim after the other: admission, then cost, then hops."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...routing.booking import ledger_from
from ...routing.compiled import Array
from ...routing.costs import power_costs
from ..incumbent import Incumbent
from ..job import Job
from ..objective import NOISE, priority_unit, proves
from ..sequential import Rule, place
from .layered import LayeredModel
from .milp import Answer, safe

# Hops need no proof, so they get a solve of their own only where it takes an instant.
MAX_COLUMNS_FOR_HOPS = 1500
HOPS_S = 1.0
# Admission comes first in the objective, but power should get some of the time.
ADMISSION_SHARE = 0.75


class LexicographicSolver:
    """Gives the incumbent plans and bounds. `tick` is called a few times a second."""

    def __init__(self, job: Job, incumbent: Incumbent, tick: Callable[[], None] = lambda: None) -> None:
        self.job, self.incumbent = job, incumbent
        self.tick = tick
        self.weighs_changes = incumbent.objective.change_weight > 0
        previous = job.previous.crossings if job.previous and self.weighs_changes else None
        self.layered = self._new_model(previous)
        self.usable = self.layered.complete and len(job.net.flows) > 0
        objective = incumbent.objective
        self.fixed_cost = objective.power_weight * job.net.base_w + objective.unavoidable
        self.unit = priority_unit(job.net)

    def _new_model(self, previous: dict[int, list[int]] | None) -> LayeredModel:
        return LayeredModel(self.job.net, self.job.net.may_host, self.job.clock, previous)

    def solve(self) -> None:
        if not self.usable:
            return
        self.admit_most()
        incumbent, priority = self.incumbent, self._hold_priority()
        self._least_cost(partial(incumbent.bound_cost if self.weighs_changes else incumbent.bound_power, priority))

    def admit_most(self) -> None:
        incumbent, unit = self.incumbent, self.unit

        def limit_priority(bound: float) -> bool:
            most = whole_units(-bound, self.job.net.flows["priority"] / unit) * unit
            incumbent.most_priority = min(incumbent.most_priority, most)
            return incumbent.admits_most

        if self.usable and not incumbent.admits_most:
            self._minimise(-self.layered.priority_costs() / unit, self.job.clock.left * ADMISSION_SHARE, limit_priority)

    def _least_cost(self, record: Callable[[float], None]) -> None:
        def limit_cost(bound: float) -> bool:
            record(self.fixed_cost + bound)
            return proves(self.incumbent.cost_bound, self.incumbent.score.cost)

        self._minimise(self._costs(), self.job.clock.left, limit_cost)

    def shorten_routes(self) -> None:
        model, incumbent = self.layered.model, self.incumbent
        if self.usable and model.columns <= MAX_COLUMNS_FOR_HOPS and incumbent.within(0):
            most = incumbent.score.cost * (1 + NOISE) - self.fixed_cost
            model.add_row(np.arange(model.columns), self._costs(), upper=most)
            self._minimise(self.layered.hop_costs(), HOPS_S, lambda _: False)

    def _costs(self) -> Array:
        objective = self.incumbent.objective
        costs = objective.power_weight * self.layered.power_costs()
        return costs + objective.change_weight * self.layered.change_costs() if self.weighs_changes else costs

    def _hold_priority(self) -> float:
        model, unroutable, unit = self.layered.model, self.incumbent.unroutable, self.unit
        priorities = self.job.net.flows["priority"]
        admitted = self.incumbent.best.length >= 0
        priority = float(priorities[admitted].sum())
        if (admitted | unroutable).all():
            model.fix(self.layered.admitted, ~unroutable & (priorities > 0), ~unroutable)
        else:
            model.add_row(self.layered.admitted, priorities / unit, lower=priority * (1 - NOISE) / unit)
        return priority

    def _start(self) -> Array | None:
        return self.layered.encode(self.incumbent.best)

    def _offer(self, solution: Array) -> None:
        job = replace(self.job, on_progress=None)
        ledger = ledger_from(job.net, self.layered.decode(solution)[0])
        self.incumbent.offer(ledger)
        self.incumbent.offer(place(job, ledger, Rule(power_costs(job.net))).ledger)

    def _minimise(self, costs: Array, seconds: float, on_bound: Callable[[float], bool]) -> None:
        """Offer each solution to the incumbent and each bound to `on_bound`, until that returns True."""
        job, layered = self.job, self.layered
        end, seen = job.clock.elapsed + seconds, 0

        def watch(answer: Answer) -> bool:
            nonlocal seen
            if len(answer.solutions) > seen:
                seen = len(answer.solutions)
                self._offer(answer.solutions[seen - 1])
            self.tick()
            # The best plan is a solution, so a claim that there is none can only be a numerical slip.
            return bool(np.isfinite(answer.bound)) and on_bound(safe(answer.bound))

        while job.clock.left and job.clock.elapsed < end:
            seen, start = 0, self._start()
            answer = layered.model.solve(
                costs, job.clock, start, end - job.clock.elapsed, watch, random_seed=job.seed % 2**31
            )
            detached = layered.decode(answer.solutions[-1])[1] if answer.solutions and layered.rewards_cycles else {}
            if watch(answer) or not (answer.finished and detached and costs.min() >= 0):
                break
            for flow, states in detached.items():
                layered.forbid_detached(flow, states)


def whole_units(most: float, amounts: Array) -> float:
    """An upper bound on a sum of some of the amounts, rounded down if they are all whole."""
    return float(np.floor(most)) if (amounts == np.rint(amounts)).all() else most
