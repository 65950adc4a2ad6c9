"""Shares one thread's effort between the ways to a better protected plan."""

from collections.abc import Callable

import numpy as np

from ..auto import tuning as auto_tuning
from ..auto.sizing.counts import needs_sizing
from ..job import Job
from . import tuning
from .annealing import ProtectedAnnealing
from .covers import FailureCuts
from .incumbent import ProtectedIncumbent
from .rescue import Rescue
from .walk import ProtectedWalk

Method = ProtectedAnnealing | ProtectedWalk | Rescue


class ProtectedPortfolio:
    def __init__(self, job: Job, incumbent: ProtectedIncumbent, cuts: FailureCuts, rng: np.random.Generator) -> None:
        self.net, self.incumbent = job.net, incumbent
        self.resizes = needs_sizing(job.net)
        self._makers: dict[type[Method], Callable[[], Method]] = {
            ProtectedAnnealing: lambda: ProtectedAnnealing(job, incumbent, cuts, rng),
            ProtectedWalk: lambda: ProtectedWalk(job, incumbent, cuts, rng, self.resizes),
            Rescue: lambda: Rescue(job, incumbent, rng),
        }
        self.methods: dict[type[Method], Method] = {}
        self._admitted = incumbent.score.priority
        # Stride scheduling, as in the portfolio for plans without protection.
        self.spent: dict[type[Method], float] = {}

    def step(self) -> None:
        if not (shares := self._shares()):
            return
        floor = min((self.spent[kind] for kind in shares if kind in self.spent), default=0.0)
        self.spent = {kind: self.spent.get(kind, floor) for kind in shares}
        kind = min(shares, key=self.spent.__getitem__)
        if (priority := self.incumbent.score.priority) != self._admitted:  # The annealing knows only one set of flows.
            self._admitted = priority
            self.methods.pop(ProtectedAnnealing, None)
        if kind not in self.methods:
            self.methods[kind] = self._makers[kind]()
        method = self.methods[kind]
        before = method.effort
        method.step()
        self.spent[kind] += max(method.effort - before, auto_tuning.STEP_EFFORT) / shares[kind]

    def _shares(self) -> dict[type[Method], float]:
        shares: dict[type[Method], float] = {}
        if not self.incumbent.loses_least:
            rescue = self.methods.get(Rescue)
            vain_rounds = rescue.vain_rounds if isinstance(rescue, Rescue) else 0.0
            shares[Rescue] = tuning.RESCUE_SHARE / (1 + vain_rounds / tuning.RESCUE_PATIENCE) ** 2 + tuning.TOKEN_SHARE
        if len(self.net.servers) and len(self.net.chains) and self.incumbent.threats.failures:
            shares[ProtectedWalk] = 1 if self.resizes else tuning.WALK_SHARE
            if not len(self.net.sized):
                shares[ProtectedAnnealing] = 1
        return shares
