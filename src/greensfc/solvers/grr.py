"""Global resource reallocation: the exact model, solved for one objective after the other."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.errors import InputError
from ..routing.compiled import Array
from ..routing.ledger import ledger_from
from ..routing.tariff import power_tariff
from .board import Board
from .job import Clock, Job, Outcome
from .layered import LayeredModel, size_of
from .milp import Answer, proves, safe
from .objective import NOISE, priority_unit
from .one_by_one import ensf, esfra, nsf, place, relaxed_reallocation, sfra
from .polish import polished

# About 2 GB inside HiGHS.
MAX_COLUMNS = 3_000_000
# Hops need no proof, so they get a solve of their own only where it takes an instant.
MAX_COLUMNS_FOR_HOPS = 1500
# Admission comes first in the objective, but power should get some of the time.
ADMISSION_SHARE = 0.75
POLISH_S = 0.2


def grr(job: Job) -> Outcome:
    if size_of(job.net) > MAX_COLUMNS:
        raise InputError(
            f"algorithm: grr would need about {size_of(job.net):,} variables here and takes at most {MAX_COLUMNS:,}; "
            "use auto"
        )
    board = Board(job, esfra(job).ledger)
    for heuristic in (ensf, relaxed_reallocation, nsf, sfra):
        board.offer(heuristic(replace(job, on_progress=None)).ledger)
    board.find_hopeless(job)
    exact = Exact(job, board, board.report)
    exact.solve()
    exact.shorten_routes()
    board.offer(polished(job.net, job.work, board.best, np.arange(len(job.net.flows)), Clock(POLISH_S, job.clock.stop)))
    outcome = board.outcome()
    return replace(outcome, power_bound_w=None) if job.alpha else outcome


class Exact:
    """Puts plans and bounds on the board. `tick` is called a few times a second; `options` go to HiGHS."""

    def __init__(self, job: Job, board: Board, tick: Callable[[], None] = lambda: None, **options: int) -> None:
        self.job, self.board, self.tick, self.options = job, board, tick, options
        self.weighs_changes = board.objective.change_weight > 0
        earlier = job.earlier.crossings if job.earlier and self.weighs_changes else None
        self.layered = LayeredModel(job.net, job.net.may_host, job.clock, earlier)
        self.usable = self.layered.complete and len(job.net.flows) > 0
        objective = board.objective
        self.fixed_cost = objective.power_weight * job.net.base_w + objective.unavoidable

    def solve(self) -> None:
        if not self.usable:
            return
        board, unit = self.board, priority_unit(self.job.net)

        def limit_priority(bound: float) -> bool:
            board.most_priority = min(
                board.most_priority, whole_units(-bound, self.job.net.flows["priority"] / unit) * unit
            )
            return board.admits_most

        if not board.admits_most:
            self._minimise(-self.layered.priority_costs() / unit, self.job.clock.left * ADMISSION_SHARE, limit_priority)
        priority = self._hold_priority(unit)

        def limit_cost(bound: float) -> bool:
            (board.bound_cost if self.weighs_changes else board.bound_power)(priority, self.fixed_cost + bound)
            return proves(board.cost_bound, board.score.cost)

        self._minimise(self._costs(), self.job.clock.left, limit_cost)

    def shorten_routes(self) -> None:
        model, board = self.layered.model, self.board
        if self.usable and model.columns <= MAX_COLUMNS_FOR_HOPS and board.within(0):
            most = board.score.cost * (1 + NOISE) - self.fixed_cost
            model.add_row(np.arange(model.columns), self._costs(), upper=most)
            self._minimise(self.layered.hop_costs(), 1.0, lambda _: False)

    def _costs(self) -> Array:
        objective = self.board.objective
        costs = objective.power_weight * self.layered.power_costs()
        return costs + objective.change_weight * self.layered.change_costs() if self.weighs_changes else costs

    def _hold_priority(self, unit: float) -> float:
        model, priorities, hopeless = self.layered.model, self.job.net.flows["priority"], self.board.hopeless
        admitted = self.board.best.length >= 0
        priority = float(priorities[admitted].sum())
        if (admitted | hopeless).all():
            model.put(model.add_rows(len(hopeless), ~hopeless & (priorities > 0), ~hopeless), self.layered.admitted)
        else:
            model.add_row(self.layered.admitted, priorities / unit, lower=priority * (1 - NOISE) / unit)
        return priority

    def _minimise(self, costs: Array, seconds: float, on_bound: Callable[[float], bool]) -> None:
        """Offer each solution to the board and each bound to `on_bound`, until that returns True."""
        job, layered = self.job, self.layered
        end, seen = job.clock.elapsed + seconds, 0

        def watch(answer: Answer) -> bool:
            nonlocal seen
            if len(answer.solutions) > seen:
                seen = len(answer.solutions)
                ledger = ledger_from(job.net, layered.decode(answer.solutions[seen - 1])[0])
                self.board.offer(ledger)
                self.board.offer(place(replace(job, on_progress=None), ledger, power_tariff(job.net)).ledger)
            self.tick()
            # The best plan is a solution, so a claim that there is none can only be a numerical slip.
            return bool(np.isfinite(answer.bound)) and on_bound(safe(answer.bound))

        while job.clock.left and job.clock.elapsed < end:
            seen, start = 0, layered.encode(self.board.best)
            # Under a node limit the run must be repeatable, so nothing may depend on when it is looked at.
            onlooker = None if "mip_max_nodes" in self.options else watch
            answer = layered.model.solve(
                costs, job.clock, start, end - job.clock.elapsed, onlooker, random_seed=job.seed % 2**31, **self.options
            )
            # A cycle apart from the route is harmless, unless it poses as the old route to hide a change.
            detached = layered.decode(answer.solutions[-1])[1] if answer.solutions and self.weighs_changes else {}
            if watch(answer) or not (answer.finished and detached and costs.min() >= 0):
                break
            for flow, states in detached.items():
                layered.forbid_detached(flow, states)


def whole_units(most: float, amounts: Array) -> float:
    """An upper bound on a sum of some of the amounts, rounded down if they are all whole."""
    return float(np.floor(most)) if (amounts == np.rint(amounts)).all() else most
