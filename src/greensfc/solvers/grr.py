"""Global resource reallocation: the exact model, solved for one objective after the other."""

import numpy as np

from ..model.errors import InputError
from ..routing.compiled import Array
from ..routing.ledger import Ledger, copy_of, ledger_from, new_ledger, power_of
from ..routing.router import find_route, full_effort
from ..routing.tariff import flat_tariff, power_tariff
from .job import Clock, Job, Outcome
from .layered import LayeredModel, size_of
from .milp import Answer, proves, safe
from .objective import NOISE, Objective, priority_unit
from .one_by_one import best_of_fast, place
from .polish import polished

# About 2 GB inside HiGHS.
MAX_COLUMNS = 3_000_000
# Hops need no proof, so they get a solve of their own only where it takes an instant.
MAX_COLUMNS_FOR_HOPS = 1500
# Admission comes first in the objective, but power should get some of the time.
ADMISSION_SHARE = 0.75
POLISH_S = 0.2

UNPROVEN_ADMISSION = "it is not proven that no plan admits more"


def grr(job: Job) -> Outcome:
    if size_of(job.net) > MAX_COLUMNS:
        raise InputError(
            f"algorithm: grr would need about {size_of(job.net):,} variables here and takes at most {MAX_COLUMNS:,}; "
            "use auto"
        )
    return Exact(job, best_of_fast(job).ledger).solve()


def hopeless_flows(job: Job, ledger: Ledger) -> Array:
    """Whether each flow is proven to have no route even with the network to itself."""
    net, empty, tariff = job.net, new_ledger(job.net), flat_tariff(job.net)
    hopeless = np.zeros(len(net.flows), bool)
    for flow in np.flatnonzero(ledger.length < 0).tolist():
        if job.clock.left and find_route(net, empty, tariff, job.work, flow, full_effort(net), np.inf) < 0:
            hopeless[flow] = job.work.result[0]["proven"]
    return hopeless


class Exact:
    def __init__(self, job: Job, start: Ledger) -> None:
        self.job, self.objective, self.best = job, Objective(job), start
        self.score = self.objective.score(start)
        self.weighs_changes = self.objective.change_weight > 0
        earlier = job.earlier.crossings if job.earlier and self.weighs_changes else None
        self.layered = LayeredModel(job.net, job.net.may_host, job.clock, earlier)

    def solve(self) -> Outcome:
        job, net, objective = self.job, self.job.net, self.objective
        hopeless = hopeless_flows(job, self.best)
        fixed_cost = objective.power_weight * net.base_w + objective.change_weight * objective.lost_crossings
        admission_proven, bound = bool(((self.best.length >= 0) | hopeless).all()), fixed_cost
        if self.layered.complete and len(net.flows):
            admission_proven = admission_proven or self._admit_most()
            self._hold_priority(hopeless)
            costs = objective.power_weight * self.layered.power_costs()
            if self.weighs_changes:
                costs += objective.change_weight * self.layered.change_costs()
            bound += max(0.0, self._minimise(costs, job.clock.left, None if self.weighs_changes else fixed_cost))
            if proves(bound, self.score.cost) and self.layered.model.columns <= MAX_COLUMNS_FOR_HOPS:
                self.layered.model.add_row(
                    np.arange(len(costs)), costs, upper=self.score.cost * (1 + NOISE) - fixed_cost
                )
                self._minimise(self.layered.hop_costs(), 1.0)
        if not self.weighs_changes:
            self._offer(polished(net, job.work, self.best, np.arange(len(net.flows)), Clock(POLISH_S, job.clock.stop)))
        if closed := proves(bound, self.score.cost):
            bound = self.score.cost
        left_out = np.flatnonzero((self.best.length < 0) & ~hopeless).tolist()
        return Outcome(
            self.best,
            remarks={} if admission_proven else dict.fromkeys(left_out, UNPROVEN_ADMISSION),
            optimal=admission_proven and closed,
            power_bound_w=None if self.weighs_changes else bound,
            objective_bound=bound if self.weighs_changes else None,
        )

    def _admit_most(self) -> bool:
        unit = priority_unit(self.job.net)
        most = -unit * self._minimise(-self.layered.priority_costs() / unit, self.job.clock.left * ADMISSION_SHARE)
        return proves(-most, -self.score.priority)

    def _hold_priority(self, hopeless: Array) -> None:
        model, priorities = self.layered.model, self.job.net.flows["priority"]
        if ((self.best.length >= 0) | hopeless).all():
            model.put(model.add_rows(len(hopeless), ~hopeless & (priorities > 0), ~hopeless), self.layered.admitted)
        else:
            least = self.score.priority * (1 - NOISE) / priority_unit(self.job.net)
            model.add_row(self.layered.admitted, priorities / priority_unit(self.job.net), lower=least)

    def _minimise(self, costs: Array, seconds: float, power_offset: float | None = None) -> float:
        """Improve the best plan, and return a bound on these costs."""
        job, layered = self.job, self.layered
        end, bound, seen = job.clock.elapsed + seconds, -np.inf, 0

        def watch(answer: Answer) -> bool:
            nonlocal seen
            if len(answer.solutions) > seen:
                seen = len(answer.solutions)
                self._offer(ledger_from(job.net, layered.decode(answer.solutions[seen - 1])[0]))
            power_w = power_of(job.net, self.best)
            shown = None if power_offset is None else min(power_w, power_offset + max(0.0, safe(answer.bound)))
            job.report("searching", int((self.best.length >= 0).sum()), power_w, shown)
            return False

        while job.clock.left and job.clock.elapsed < end:
            seen, start = 0, layered.encode(self.best)
            answer = layered.model.solve(
                costs, job.clock, start, end - job.clock.elapsed, watch, random_seed=job.seed % 2**31
            )
            # The best plan is a solution, so a claim that there is none can only be a numerical slip.
            if answer.bound < np.inf:
                bound = max(bound, safe(answer.bound))
            watch(answer)
            # A cycle apart from the route is harmless, unless it poses as the old route to hide a change.
            detached = layered.decode(answer.solutions[-1])[1] if answer.solutions and self.weighs_changes else {}
            if not (answer.finished and detached and costs.min() >= 0):
                break
            for flow, states in detached.items():
                layered.forbid_detached(flow, states)
        return bound

    def _offer(self, ledger: Ledger) -> None:
        """Keep a plan that is better, as it is or with the flows added that still fit."""
        for plan in (ledger, place(self.job, copy_of(ledger), power_tariff(self.job.net), quiet=True).ledger):
            if (score := self.objective.score(plan)).beats(self.score):
                self.best, self.score = plan, score
