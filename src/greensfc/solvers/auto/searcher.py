"""Shares one thread's effort between the ways to a better plan, by what the best plan still lacks."""

from typing import Protocol

import numpy as np

from ..board import Board
from ..job import Job
from .lessons import Lessons
from .search import AdmissionSearch, HomingSearch, Search
from .squeeze import Squeeze

# Trials in which the search tries to carry every flow before other ways get a real share.
AMBITION = 100
# Below this many flows, single routes matter as much as the design.
FEW_FLOWS = 60
# Steps without a gain that end the homing phase.
HOMING_PATIENCE = 400


class Method(Protocol):
    @property
    def effort(self) -> int: ...

    def step(self) -> None: ...


class Searcher:
    def __init__(self, job: Job, board: Board, lessons: Lessons, rng: np.random.Generator) -> None:
        self.job, self.board, self.lessons, self.rng = job, board, lessons, rng
        self.methods: dict[str, Method] = {}
        # By method: its effort, divided by the share that it had at the time.
        self.dues: dict[str, float] = {}
        self.modest_priority, self.steps = -1.0, 0

    def step(self) -> None:
        shares = self._shares()
        floor = min((self.dues[name] for name in shares if name in self.dues), default=0.0)
        self.dues = {name: self.dues.get(name, floor) for name in shares}
        name = min(shares, key=self.dues.__getitem__)
        method = self._method(name)
        before = method.effort
        method.step()
        self.dues[name] += max(method.effort - before, 500) / shares[name]
        self.steps += name == "ambitious"

    def _shares(self) -> dict[str, float]:
        board, priorities = self.board, self.job.net.flows["priority"]
        if not len(self.job.net.servers):
            return {"squeeze": 1}
        fine_work = 0.3 if board.objective.replanning or len(priorities) < FEW_FLOWS else 0.01
        if (board.best.length >= 0)[board.worth_carrying].all():
            free_to_move = board.objective.replanning and board.max_moves == np.inf and not self.job.alpha
            return ({"sticky": 1} if free_to_move else {}) | {"ambitious": 1, "squeeze": fine_work}
        if board.admits_most:
            return {"modest": 1, "squeeze": max(fine_work, 0.3)}
        may_carry_all = board.most_priority >= priorities[~board.hopeless].sum() * (1 - 1e-9)
        if may_carry_all and self.steps < AMBITION:
            return {"ambitious": 1, "admitting": 0.1, "squeeze": 0.1}
        return {"admitting": 1, "squeeze": 1, "modest": 0.5} | ({"ambitious": 0.7} if may_carry_all else {})

    def _method(self, name: str) -> Method:
        job, board, lessons, rng = self.job, self.board, self.lessons, self.rng
        if name == "modest" and self.modest_priority != board.score.priority:
            self.modest_priority = board.score.priority
            self.methods[name] = Search(
                job, board, lessons, rng, (board.best.length >= 0) & board.worth_carrying, board.best
            )
        elif name not in self.methods:
            if name in ("ambitious", "sticky"):
                start = board.best if board.objective.replanning else None
                self.methods[name] = Search(job, board, lessons, rng, board.worth_carrying, start, name == "sticky")
            else:
                self.methods[name] = (
                    Squeeze(job, board, rng) if name == "squeeze" else AdmissionSearch(job, board, lessons, rng)
                )
        return self.methods[name]


def bring_flows_home(job: Job, board: Board, lessons: Lessons, rng: np.random.Generator) -> None:
    """Move fewer flows, at no more power."""
    home = board.objective.home.flows
    forced = int((home["had_route"] & ~home["usable"]).sum())
    if board.score.moved <= forced or not job.clock.left:
        return
    methods: list[Method] = [Squeeze(job, board, rng)]
    if len(job.net.servers):
        methods.append(HomingSearch(job, board, lessons, rng))
    patience = min(HOMING_PATIENCE, 25 * len(home), HOMING_PATIENCE if job.iterations is None else job.iterations)
    idle, score = 0, board.score
    while job.clock.left and idle < patience and board.score.moved > forced:
        min(methods, key=lambda method: method.effort).step()
        idle, score = 0 if board.score[:3] != score[:3] else idle + 1, board.score
