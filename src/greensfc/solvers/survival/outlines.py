"""Protected designs in outline: with CPU enough, and a way for each flow alone in each failure. Nothing is routed."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...routing.compiled import Array
from ...routing.ledger.draws import servers_in_use
from ...routing.ledger.fits import in_reach
from ...routing.ledger.uses import Ledger, cpu_by_function
from ..auto import tuning as auto_tuning
from ..auto.covers import CoverFinder, tightest_first
from ..auto.random_state import new_random_state
from ..auto.useful_cpu import useful_cpu
from ..job import Job
from . import tuning
from .cover_search import Goal, new_draft, new_search
from .cover_table import CoverTable
from .covers import FailureCoverFinder, FailureCuts
from .excuses import Excuses
from .proposals import propose


class Outline(NamedTuple):
    """Each part is by server and function."""

    active: Array
    spare: Array  # on standbys

    @property
    def running(self) -> Array:
        return np.asarray(self.active | self.spare)


def outline_of(running: Array, is_active: Array) -> Outline:
    return Outline(running & is_active[:, None], running & ~is_active[:, None])


class Outliner:
    def __init__(
        self, job: Job, cuts: FailureCuts, excuses: Excuses, wanted: Array, useful: Array, rng: np.random.Generator
    ) -> None:
        net, threats = job.net, excuses.threats
        self.net = net
        self.excuses, self.threats = excuses, threats
        self.finder, self.failure_finder = (
            CoverFinder(job, cuts, rng),
            FailureCoverFinder(job, excuses.hopeless, cuts, rng),
        )
        self.table = CoverTable(cuts, wanted, excuses, net.may_host.shape)
        spare_useful = useful_cpu(threats.loosest, np.zeros_like(wanted))
        self.draft = new_draft(net, useful, spare_useful, new_random_state(rng))
        typical_w, typical_cpu = float(net.servers["wake_w"].mean()) or 1.0, float(useful.mean()) or 1.0
        self.search = new_search(self.table.counts(), typical_w, typical_cpu)
        demand, most = float(cpu_by_function(net)[wanted].sum()), auto_tuning.ALL_CPU_SHARE
        self.least_cpu = min(demand, most * float(useful.sum()))
        self.least_spare_cpu = -np.inf
        if (threats.of_server >= 0).all() and demand < most * (spare_useful.sum() - spare_useful.max()):
            self.least_spare_cpu = demand
        #: The flows with least delay to spare.
        self.tested = tightest_first(net)
        self.tested = self.tested[(wanted & ~self.finder.needs_router)[self.tested]]
        self.tested = self.tested[: int(tuning.TESTED_SHARE * len(self.tested))]
        self._worth = np.zeros(net.may_host.shape)
        self._demand, self.rng = cpu_by_function(net)[wanted].sum(axis=0), rng
        self._useful, self._utilization = useful.copy(), 1.0
        self._wanted_cpu = self.least_cpu
        self.effort = 0

    def watts(self, outline: Outline) -> float:
        servers = self.net.servers
        return float(servers["wake_w"] @ outline.active.any(axis=1) + servers["standby_w"] @ outline.spare.any(axis=1))

    def weigh_placements(self, ledger: Ledger) -> None:
        """By the stops that they take, those of heavy functions counting more."""
        cpu = self.net.functions["cpu_per_mbps"]
        worth = ledger.uses * (cpu + cpu.mean() + 1e-12)
        self._worth = worth / max(worth.sum() / max(servers_in_use(ledger).sum(), 1), 1e-300)
        active, loads = servers_in_use(ledger), ledger.load[self.net.of_servers]
        self._utilization = float(loads.sum() / max(self._useful @ active, 1e-300)) or 1.0
        self._wanted_cpu = self.least_cpu
        typical = self._useful * self._utilization
        self.draft.servers["useful"] = np.where(active, typical + tuning.LOAD_TRUST * (loads - typical), typical)

    def ignore_traffic(self, model: Outline) -> None:
        """Until placements are weighed again, ask only for CPU: with as much to spare as the model, or less."""
        self._worth[:], self._utilization, self.draft.servers["useful"] = 0, 1.0, self._useful
        spare = min(self._useful @ model.active.any(axis=1) - self.least_cpu, tuning.MOST_SPARE_CPU * self.least_cpu)
        wanted = self.least_cpu + max(float(spare), 0.0) * self.rng.uniform(*tuning.SPARE_CPU_SHARES)
        self._wanted_cpu = min(wanted, auto_tuning.ALL_CPU_SHARE * float(self._useful.sum()))

    def propose(self, start: Outline, move: int, most_w: float, most_upset: float, steps: int) -> Outline | None:
        """One that meets all known covers. Beyond the move, it displaces at most so many typical servers' traffic."""
        search = self.search = self.search._replace(counts=self.table.counts())
        counts, standby = search.counts, np.asarray(start.spare.any(axis=1))
        self._lighten(counts.covers["weight"][: counts.sizes[0]["covers"]], search.rules["weight"])
        counts.sizes["effort"] = 0
        heavy = self._demand / max(self._demand.max(), 1e-300) + tuning.LIKING_NOISE * self.rng.random(
            self._worth.shape
        )
        search.liking[:] = self._worth + tuning.KEPT_LIKING * start.running + tuning.HEAVY_LIKING * heavy
        kept_share = min(1.0, tuning.KEPT_CPU * self.rng.random())
        least_cpu = self._wanted_cpu * (self._utilization + kept_share * (1 - self._utilization)) * (1 - 1e-9)
        goal = Goal(float(most_w), least_cpu, float(self.least_spare_cpu), float(most_upset), int(steps))
        found = propose(self.net, self.draft, search, start.running, standby, self._worth, move, goal)
        self.effort += auto_tuning.STEP_EFFORT + int(counts.sizes[0]["effort"]) // tuning.ENTRIES_PER_EFFORT
        return self.last if found else None

    @staticmethod
    def _lighten(covers: Array, rules: Array) -> None:
        """Old lessons fade."""
        if covers.sum() + rules.sum() > tuning.HEAVIEST_MEAN * (len(covers) + len(rules)):
            for weights in (covers, rules):
                weights[:] = 1 + tuning.KEPT_WEIGHT * (weights - 1)

    @property
    def last(self) -> Outline:
        """Where the last search ended, whether or not it met its goal."""
        return outline_of(self.draft.design, ~self.draft.servers["standby"])

    @cached_property
    def _reach(self) -> Array:
        """[tested flow, server]"""
        net = self.net
        rows = [in_reach(net, flow, net.servers["node"]) for flow in net.flows[self.tested]]
        return np.array(rows, bool).reshape(len(rows), len(net.servers))

    def learn_from(self, outline: Outline) -> bool:
        """Whether it strands tested flows, normally or in a failure. Covers are learnt of some."""
        running, is_active, most = outline.running, np.asarray(outline.active.any(axis=1)), tuning.COVERS_PER_TEST
        stranded = self.finder.stranded(outline.active, self.tested, most)
        learnt = sum(self.finder.learn(outline.active, flow) for flow in stranded)
        self.effort += auto_tuning.QUICK_TEST_EFFORT * len(self.tested) + auto_tuning.COVER_EFFORT * learnt
        for failure, parts in enumerate(self.threats.parts):
            if len(parts.arcs):
                learnt += self.learn_in(running, failure, self.tested, most)
            elif is_active[parts.servers].any():
                learnt += self.learn_in(running, failure, self.tested[self._reach[:, parts.servers].any(axis=1)], most)
        return learnt > 0

    def learn(self, running: Array, failure: int, flow: int) -> bool:
        """Covers for a flow that routing found stranded, and for some others that the failure strands."""
        self.effort += auto_tuning.COVER_EFFORT
        has_learnt = self.failure_finder.learn(running, failure, flow)
        return self.learn_in(running, failure, self.tested, tuning.COVERS_PER_TEST) > 0 or has_learnt

    def learn_in(self, running: Array, failure: int, flows: Array, most: int) -> int:
        if len(excused := self.excuses.of(failure)):
            flows = flows[~np.isin(flows, excused)]
        finder = self.failure_finder
        stranded = finder.stranded(running, failure, flows, most) if len(flows) else []
        learnt = sum(finder.learn(running, failure, flow) for flow in stranded)
        self.effort += (
            tuning.TEST_EFFORT + auto_tuning.QUICK_TEST_EFFORT * len(flows) + auto_tuning.COVER_EFFORT * learnt
        )
        return learnt
