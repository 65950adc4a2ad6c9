"""Rows for the master that know the links, from the Lagrangian relaxation."""

from functools import cached_property

import numpy as np

from ....routing.compiled import Array
from ...job import Job
from .. import tuning
from ..master import Demand, Master
from .lagrangian import Balance, Lagrangian


class LinkCuts:
    """Benders cuts, by the in-out method: each is made at a point between the master's answer and a safe core."""

    def __init__(self, job: Job, demand: Demand, master: Master) -> None:
        self.job, self.net = job, job.net
        self.demand, self.master = demand, master
        self.wake_w = job.net.servers["wake_w"]
        self.core: Array | None = None

    def _new_relaxation(self) -> Lagrangian:
        cpu_share = self.demand.total_cpu / max(self.net.limit[self.net.of_servers].sum(), 1e-300)
        worth = max(self.wake_w.sum() * cpu_share, self.wake_w.mean()) or 1.0
        return Lagrangian(self.net, np.where(self.demand.certain, np.inf, 0), worth)

    #: For the cuts, and for testing one set of servers.
    relaxation, test = cached_property(_new_relaxation), cached_property(_new_relaxation)

    @property
    def has_cut(self) -> bool:
        return self.core is not None

    def rule_out(self, on: Array) -> bool:
        """Whether these servers provably overload the links, in which case the master is told why."""
        if self.core is None:
            if not self._overloads(on):
                return False
            self.core = self._solve_relaxation()
        if self._cut_off(on, self.core):
            return True
        if overloads := self._overloads(on):
            self.master.need_one_of(np.flatnonzero(~on))
        return overloads

    def _overloads(self, on: Array) -> bool:
        self.test.restrict_to(on)
        self.test.scale(0)
        self.test.arcs[:] = self.test.rate_price
        balance = self._deepest(self.test, on.astype(float), tuning.TEST_STEP, is_enough=True)
        return bool(balance.due > balance.collected @ on)

    def _cut_off(self, on: Array, core: Array) -> bool:
        balance = self._deepest(self.relaxation, core + tuning.OUT_SHARE * (on - core), tuning.CUT_STEP)
        return bool(balance.due > 0 and self._add(balance) @ on < 1 - tuning.LEAST_DEPTH)

    def _deepest(self, relaxation: Lagrangian, on: Array, step: float, is_enough: bool = False) -> Balance:
        """The balance that is furthest from being met. Only the prices' proportions matter, so their rent is held."""
        best, rent = Balance(0.0, np.zeros(len(on))), relaxation.rent(on)
        for size in relaxation.steps(self.job.clock, step, step * tuning.LAST_STEP_SHARE, tuning.CUT_ROUNDS):
            balance = relaxation.balance()
            if not best.due or balance.due - balance.collected @ on > best.due - best.collected @ on:
                best = balance
            if is_enough and best.due > best.collected @ on:
                break
            relaxation.ascend(on, size)
            if risen := relaxation.rent(on):
                relaxation.scale(rent / risen)
        return best

    def _solve_relaxation(self) -> Array:
        """With servers that may be partly on. Adds its cut, and returns a little more than its servers."""
        relaxation, limits = self.relaxation, self.relaxation.cpu_limits
        mean_on = np.zeros(len(limits))
        for step in relaxation.steps(self.job.clock, tuning.ROOT_STEP, tuning.LAST_ROOT_STEP, tuning.ROOT_ROUNDS):
            losses = self.wake_w - relaxation.balance().collected
            # Those that gain are on, and then the thriftiest until there is CPU enough.
            order = np.argsort(losses / limits, kind="stable")
            on = np.empty(len(limits))
            on[order] = np.clip((self.demand.total_cpu - np.cumsum(limits[order])) / limits[order] + 1, 0, 1)
            on[losses < 0] = 1
            mean_on += tuning.FRESH_CORE_SHARE * (on - mean_on)
            relaxation.ascend(on, step)
        if (balance := relaxation.balance()).due > 0:
            self._add(balance)
        return np.asarray(np.minimum(tuning.CORE_FACTOR * mean_on + tuning.LEAST_CORE, 1))

    def _add(self, balance: Balance) -> Array:
        """Returns the row, which must come to 1."""
        # Tiny entries are rounded up, since HiGHS would drop them.
        row = np.clip(balance.collected / balance.due, 1e-6, 1)
        self.master.model.add_row(self.master.on, row, lower=1)
        return np.asarray(row)
