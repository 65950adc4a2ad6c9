"""Raises the lower bound, and closes the gap exactly where that is in reach."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...routing.compiled import Array
from ...routing.ledger import ledger_from, power_of
from ..board import Board
from ..grr import Exact
from ..job import Job
from ..layered import LayeredModel, size_of
from ..milp import PROOF_TOLERANCE, Answer, proves, safe
from .covers import CoverFinder, tightest_first
from .lessons import Lessons
from .master import Demand, Master, cpu_bound, rounded_up
from .placements import Placements

# Columns of the exact model: up to TINY it is solved whole at once, up to SMALL whole once the master is stuck, and up
# to MEDIUM on one set of servers at a time.
TINY, SMALL, MEDIUM = 1_500, 20_000, 60_000
COVERS_PER_ROUND, PLACEMENT_ROUNDS, MANY_SERVERS = 60, 100, 60
# Steps left to the search between two proofs, since the admission may go on changing for a while.
REST = 200
# What stands in for time limits when the solve must be repeatable.
NODE_LIMIT, WHOLE_COLUMNS_PER_STEP, PART_COLUMNS_PER_STEP = 200, 2, 20
LEAN: dict[str, Any] = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
}


def quick_bound(board: Board, priority: float, useful: Array | None = None) -> Demand:
    net = board.job.net
    demand = Demand(net, board.hopeless, priority)
    useful = net.servers["limit"] * net.may_host.any(axis=1) if useful is None else useful
    board.bound_power(priority, net.base_w + rounded_up(net, cpu_bound(net, demand, useful)))
    return demand


class Prover:
    def __init__(self, job: Job, board: Board, lessons: Lessons, rng: np.random.Generator) -> None:
        self.job, self.net, self.board, self.lessons = job, job.net, board, lessons
        self.finder = CoverFinder(job, lessons, rng)
        self.repeatable = job.iterations is not None
        self.limits: dict[str, Any] = {"mip_max_nodes": NODE_LIMIT} if self.repeatable else {}
        self.tightest_first = tightest_first(job.net)
        self.size = size_of(job.net)

    def steps(self) -> Iterator[bool]:
        """Work in pieces, for ever. A step is False when there is nothing to try until the admission changes."""
        board, tried = self.board, -1.0
        if self.size > TINY:
            yield from self._choose_servers(board.most_priority)
            if board.admits_most:
                tried = board.score.priority
        while True:
            priority = board.score.priority
            if self.size > TINY and tried != priority:
                yield from self._choose_servers(priority)
            if self.size <= SMALL and self._affords(WHOLE_COLUMNS_PER_STEP):
                yield from self._solve_whole()
            for _ in range(REST):
                yield False
            while board.score.priority == priority:
                yield False

    def _affords(self, columns_per_step: int) -> bool:
        """Without a clock to stop it, an exact solve must be in proportion to the steps that were asked for."""
        return self.job.iterations is None or self.size <= TINY + columns_per_step * self.job.iterations

    def _solve_whole(self) -> Iterator[bool]:
        if not self.board.within(0):
            Exact(self.job, self.board, **self.limits).solve()
            yield True

    def _closed(self, priority: float) -> bool:
        board = self.board
        reached = board.score.priority >= priority * (1 - 1e-9)
        return not self.job.clock.left or (reached and proves(board.power_bound, power_of(self.net, board.best)))

    def _choose_servers(self, priority: float) -> Iterator[bool]:
        """Solve the master, find out why its servers cannot do, tell it so, and solve it again."""
        net, board = self.net, self.board
        if self._closed(priority) or not len(net.servers):
            return
        useful = self.lessons.useful_cpu(Demand(net, board.hopeless, priority).certain)
        demand = quick_bound(board, priority, useful)
        master = Master(net, demand, useful)
        # Sets of servers that were solved apart leave the master; nothing on them is below this.
        set_aside, seconds = np.inf, 2.0

        def note(answer: Answer) -> bool:
            bound = min(safe(answer.bound), set_aside)
            if np.isfinite(bound):
                board.bound_power(priority, net.base_w + rounded_up(net, bound))
            return self._closed(priority)

        while not self._closed(priority):
            master.add_covers(self.lessons.covers)
            # Among hundreds of servers, the last watts of a proof cost far more than they are worth.
            gap = max(0.0, 1 - board.cost_bound / (board.score.cost or 1)) if len(net.servers) > MANY_SERVERS else 0
            answer = master.model.solve(
                master.costs,
                self.job.clock,
                seconds=np.inf if self.repeatable else seconds,
                watch=None if self.repeatable else note,
                mip_rel_gap=max(gap / 50, PROOF_TOLERANCE / 10),
                **LEAN,
                **self.limits,
            )
            note(answer)
            yield True
            if min(answer.bound, set_aside) == np.inf and board.score.priority < priority * (1 - 1e-9):
                board.rule_out(priority)
            if self._closed(priority) or answer.bound == np.inf or not (answer.solutions or seconds < 30):
                return
            seconds *= 1 if answer.finished else 2
            if not answer.solutions:
                continue
            on = answer.solutions[-1][master.on] > 0.5
            if self._learn_from(net.may_host & on[:, None], demand):
                continue
            if (helpers := self._needed_for_slots(on, demand)) is not None:
                master.need_one_of(helpers)
                continue
            if not demand.certain[board.worth_carrying].all() or self.job.alpha:
                return
            if (bound := self._solve_on(on := self._widened(on, priority), demand)) is None:
                return
            if bound > -np.inf:
                set_aside = min(set_aside, bound)
                master.need_one_of(np.flatnonzero(~on))

    def _learn_from(self, design: Array, demand: Demand) -> bool:
        """Whether the design strands a flow, of which covers are then learnt."""
        flows = self.tightest_first[demand.certain[self.tightest_first]]
        return (
            sum(self.finder.learn(design, flow) for flow in self.finder.stranded(design, flows, COVERS_PER_ROUND)) > 0
        )

    def _needed_for_slots(self, on: Array, demand: Demand) -> Array | None:
        """Servers of which one is needed, if the slots of those that are on provably cannot serve every flow."""
        net = self.net
        if not (net.may_host.sum(axis=1) > net.servers["slots"])[on].any():
            return None
        for _ in range(PLACEMENT_ROUNDS):
            covers = [cover for cover in self.lessons.covers[:] if demand.certain[cover.flow]]
            placements = Placements(net, covers, self.job.clock, LEAN)
            design, impossible = placements.solve(on)
            if impossible:
                off = np.flatnonzero(~on)
                # Servers in the fewest covers are the least likely to help.
                mentions = np.bincount(placements.servers, minlength=len(on))[off]
                return np.array(placements.helpers(on.copy(), off[np.argsort(mentions, kind="stable")]), int)
            if design is None or not self._learn_from(design, demand):
                break
        return None

    def _widened(self, on: Array, priority: float) -> Array:
        """Add servers while the set stays below the best plan, so that one proof rules out many sets."""
        wake = self.net.servers["wake_w"]
        if self.board.score.priority >= priority * (1 - 1e-9) and not self.net.servers["watts_per_cpu"].any():
            for server in np.argsort(wake, kind="stable"):
                on[server] |= not proves(self.net.base_w + wake @ on + wake[server], self.board.score.cost)
        return on

    def _solve_on(self, on: Array, demand: Demand) -> float | None:
        """Solve exactly on these servers. Returns a bound on what they add to the base power, or None if too hard.

        The bound is minus infinity if a better plan has made the question moot.
        """
        net, board, clock = self.net, self.board, self.job.clock
        if self.size > MEDIUM or not self._affords(PART_COLUMNS_PER_STEP):
            return None
        layered = LayeredModel(net, net.may_host & on[:, None], clock)
        if not layered.complete:
            return None
        layered.model.put(layered.model.add_rows(len(net.flows), demand.certain, demand.certain), layered.admitted)
        flat = not net.servers["watts_per_cpu"].any()
        # With flat power, any plan at all on these servers would be news.
        costs = np.zeros(layered.model.columns) if flat else layered.power_costs()
        if flat:
            layered.model.put(layered.model.add_rows(len(on), on, on), layered.on)
        watts = net.base_w + net.servers["wake_w"] @ on

        def overtaken(answer: Answer) -> bool:
            return board.admits_most and proves(watts if flat else net.base_w + safe(answer.bound), board.score.cost)

        answer = layered.model.solve(
            costs,
            clock,
            seconds=np.inf if self.repeatable else max(1.0, clock.elapsed, min(clock.left, 20) / 4),
            watch=None if self.repeatable else overtaken,
            **self.limits,
        )
        if answer.solutions:
            board.offer(ledger_from(net, layered.decode(answer.solutions[-1])[0]))
        if answer.bound == np.inf or (not flat and (answer.finished or overtaken(answer))):
            return safe(answer.bound)
        return -np.inf if flat and overtaken(answer) else None
