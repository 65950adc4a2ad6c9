"""A proven limit on the priority that any plan admits."""

from collections.abc import Iterator

import numpy as np

from ....routing.ledger.uses import cpu_by_function
from ...exact.lexicographic import whole_units
from ...incumbent import Incumbent
from ...job import Job
from ...objective import NOISE, priority_unit
from .. import tuning
from ..cut_pool import CutPool
from ..useful_cpu import fractional_knapsack
from .lagrangian import Lagrangian, is_affordable


class AdmissionBound:
    """From the CPU that servers can put to use, and from prices at which a flow pays at most its priority."""

    def __init__(self, job: Job, incumbent: Incumbent, cuts: CutPool) -> None:
        self.job, self.incumbent, self.cuts = job, incumbent, cuts
        self.priorities = np.where(incumbent.unroutable, 0, job.net.flows["priority"])
        self.relaxation: Lagrangian | None = None
        self._stages = iter(tuning.ADMISSION_STAGES)

    def steps(self) -> Iterator[bool]:
        """Each call goes on with finer steps. It goes further only while that shows that some flow must stay out."""
        net, incumbent = self.job.net, self.incumbent
        if incumbent.admits_most:
            return
        if self.relaxation is None:
            self._by_cpu()
            if not is_affordable(net):
                return
            self.relaxation = Lagrangian(net, self.priorities, self.priorities.sum())
        for stage in self._stages:
            self._by_prices(self.relaxation, *stage)
            yield True
            if incumbent.admits_most or incumbent.most_priority >= self.priorities.sum():
                return

    def _by_cpu(self) -> None:
        cpu = cpu_by_function(self.job.net).sum(axis=1)
        useful = self.cuts.useful_cpu(np.zeros(len(cpu), bool)).sum()
        takers = np.flatnonzero(cpu > 0)
        takers = takers[np.argsort(-self.priorities[takers] / cpu[takers], kind="stable")]
        self._note(self.priorities[cpu == 0].sum() + fractional_knapsack(useful, cpu[takers], self.priorities[takers]))

    def _by_prices(self, relaxation: Lagrangian, first_step: float, last_step: float, rounds: int) -> None:
        on = np.ones(len(self.job.net.servers))
        for step in relaxation.steps(self.job.clock, first_step, last_step, rounds):
            if self.incumbent.admits_most:
                break
            balance = relaxation.balance()
            self._note(self.priorities.sum() - (balance.due - balance.collected.sum()))
            relaxation.ascend(on, step)

    def _note(self, most: float) -> None:
        unit = priority_unit(self.job.net)
        most = whole_units((most + NOISE * self.priorities.sum()) / unit, self.priorities / unit) * unit
        self.incumbent.most_priority = min(self.incumbent.most_priority, most)
