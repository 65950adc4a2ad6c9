"""Shares one thread's effort between the ways to a better plan, by what the best plan still lacks."""

from enum import Enum, auto
from functools import partial

import numpy as np

from ..incumbent import Incumbent
from ..job import Job
from ..objective import NOISE
from . import tuning
from .annealing import AdmissionAnnealing, Annealing, FewerMovesAnnealing
from .cut_pool import CutPool
from .ruin_and_recreate import RuinAndRecreate
from .sizing.counts import needs_sizing
from .sizing.fluid import FluidSearch
from .sizing.resizing import Resizing

Method = Annealing | FluidSearch | Resizing | RuinAndRecreate


class Aim(Enum):
    ALL_FLOWS = auto()  # The least power for all flows.
    ALL_FLOWS_FEW_MOVES = auto()  # The same, moving few of them.
    ADMITTED_FLOWS = auto()  # The least power for those that the best plan admits.
    ADMISSION = auto()  # The most priority.
    INSTANCES = auto()  # Whichever can be had with other instances.
    FLUID = auto()  # A good choice of servers, for that to start from.
    SINGLE_ROUTES = auto()  # Whichever can be had by moving a few flows.


class Portfolio:
    def __init__(self, job: Job, incumbent: Incumbent, cuts: CutPool, rng: np.random.Generator) -> None:
        self.job, self.incumbent = job, incumbent
        self.cuts, self.rng = cuts, rng
        self.methods: dict[Aim, Method] = {}
        # Stride scheduling: by aim, its effort divided by the share that it had at the time. The lowest goes next.
        self.spent: dict[Aim, float] = {}
        #: The best plan's, and the effort at which it came.
        self.admitted_priority, self.admitted_at = -1.0, 0
        self.steps_for_all_flows = self.effort = 0
        self.resizes = needs_sizing(job.net)

    def step(self) -> None:
        if self.admitted_priority != self.incumbent.score.priority:
            self.admitted_priority, self.admitted_at = self.incumbent.score.priority, self.effort
            self.methods.pop(Aim.ADMITTED_FLOWS, None)
        shares = self._shares()
        floor = min((self.spent[aim] for aim in shares if aim in self.spent), default=0.0)
        self.spent = {aim: self.spent.get(aim, floor) for aim in shares}
        aim = min(shares, key=self.spent.__getitem__)
        method = self._method(aim)
        before = method.effort
        method.step()
        effort = max(method.effort - before, tuning.STEP_EFFORT)
        self.effort += effort
        self.spent[aim] += effort / shares[aim]
        if aim == Aim.ALL_FLOWS:
            self.steps_for_all_flows += 1

    def _shares(self) -> dict[Aim, float]:
        net = self.job.net
        if not len(net.servers) or (len(net.sized) and not self.resizes):
            return {Aim.SINGLE_ROUTES: 1}
        shares = self._shares_of_annealing()
        if len(net.sized):  # Annealing knows only which functions are placed, and not how many of each.
            shares = {Aim.INSTANCES: 1, Aim.SINGLE_ROUTES: shares[Aim.SINGLE_ROUTES]}
            return shares if self.incumbent.within(tuning.FLUID_UNTIL_GAP) else {**shares, Aim.FLUID: 1}
        return {Aim.INSTANCES: 1, **shares} if self.resizes else shares

    def _shares_of_annealing(self) -> dict[Aim, float]:
        incumbent, priorities = self.incumbent, self.job.net.flows["priority"]
        replanning = incumbent.objective.replanning
        if (incumbent.best.length >= 0)[incumbent.worth_carrying].all():
            routes_matter = replanning or len(priorities) < tuning.FEW_FLOWS
            shares = {
                Aim.ALL_FLOWS: 1,
                Aim.SINGLE_ROUTES: tuning.ROUTE_WORK_SHARE if routes_matter else tuning.TOKEN_SHARE,
            }
            free_to_move = replanning and incumbent.max_moves == np.inf and not self.job.alpha
            return {Aim.ALL_FLOWS_FEW_MOVES: 1, **shares} if free_to_move else shares
        if incumbent.admits_most:
            return {Aim.ADMITTED_FLOWS: 1, Aim.SINGLE_ROUTES: tuning.ROUTE_WORK_SHARE}
        all_may_fit = incumbent.most_priority >= priorities[~incumbent.unroutable].sum() * (1 - NOISE)
        is_late = self.job.is_late(tuning.POWER_LAST_SHARE)
        if all_may_fit and self.steps_for_all_flows < tuning.STEPS_FOR_ALL_FLOWS and not is_late:
            return {Aim.ALL_FLOWS: 1, Aim.ADMISSION: tuning.EARLY_SHARE, Aim.SINGLE_ROUTES: tuning.EARLY_SHARE}
        shares = {
            Aim.ADMISSION: 1,
            Aim.SINGLE_ROUTES: tuning.ADMITTING_ROUTES_SHARE,
            Aim.ADMITTED_FLOWS: self._share_of_admitted_flows(is_late),
        }
        return {**shares, Aim.ALL_FLOWS: tuning.ALL_FLOWS_SHARE} if all_may_fit else shares

    def _share_of_admitted_flows(self, is_late: bool) -> float:
        """The next admission voids this work, so it waits until none has come for a while, or time is short."""
        stalled = 1 - self.admitted_at / max(self.effort, 1)
        if stalled > tuning.STALLED_SHARE or is_late:
            return tuning.LATE_ADMITTED_FLOWS_SHARE
        return tuning.ADMITTED_FLOWS_SHARE

    def _method(self, aim: Aim) -> Method:
        if aim not in self.methods:
            self.methods[aim] = self._new_method(aim)
        return self.methods[aim]

    def _new_method(self, aim: Aim) -> Method:
        incumbent, wanted = self.incumbent, self.incumbent.worth_carrying
        common = self.job, incumbent, self.cuts, self.rng
        if aim == Aim.SINGLE_ROUTES:
            return RuinAndRecreate(self.job, incumbent, self.rng)
        if aim == Aim.FLUID:
            return FluidSearch(self.job, incumbent, self.cuts, partial(Portfolio, rng=self.rng))
        if aim == Aim.INSTANCES:
            return Resizing(*common)
        if aim == Aim.ADMISSION:
            return AdmissionAnnealing(*common)
        if aim == Aim.ADMITTED_FLOWS:
            return Annealing(*common, wanted & (incumbent.best.length >= 0), incumbent.best)
        start = incumbent.best if incumbent.objective.replanning else None
        return Annealing(*common, wanted, start, few_moves=aim == Aim.ALL_FLOWS_FEW_MOVES)


def reduce_moves(job: Job, incumbent: Incumbent, cuts: CutPool, rng: np.random.Generator) -> None:
    """Move fewer flows, at no more power."""
    previous = incumbent.objective.previous.flows
    forced = int((previous["had_route"] & ~previous["usable"]).sum())
    if incumbent.score.moved <= forced or not job.clock.left:
        return
    methods: list[Method] = [RuinAndRecreate(job, incumbent, rng)]
    if len(job.net.servers) and not len(job.net.sized):
        methods.append(FewerMovesAnnealing(job, incumbent, cuts, rng))
    patience = min(tuning.FEWER_MOVES_PATIENCE, tuning.PATIENCE_PER_FLOW * len(previous))
    if job.iterations is not None:
        patience = min(patience, job.iterations)
    idle = 0
    while job.clock.left and idle < patience and incumbent.score.moved > forced:
        before = incumbent.score
        min(methods, key=lambda method: method.effort).step()
        idle = idle + 1 if incumbent.score._replace(hops=before.hops) == before else 0
