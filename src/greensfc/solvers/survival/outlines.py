"""Protected designs in outline: with CPU enough, and a way for each flow alone in each failure. Nothing is routed."""

from typing import NamedTuple

import numpy as np

from ...routing.compiled import Array
from ...routing.ledger.fits import in_reach
from ...routing.ledger.uses import cpu_by_function
from ..auto import tuning as auto_tuning
from ..auto.covers import CoverFinder, tightest_first
from ..auto.designs import ONLY_REPAIR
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
        self.job, self.net = job, net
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
        #: The flows that are tested, and by those and server whether it is in their reach.
        self.tested = tightest_first(net)
        self.tested = self.tested[(wanted & ~self.finder.needs_router)[self.tested]]
        self.tested = self.tested[: int(tuning.TESTED_SHARE * len(self.tested))]
        self.reach = np.zeros((len(self.tested), len(net.servers)), bool)
        for row, flow in zip(self.reach, net.flows[self.tested], strict=True):
            row[:] = in_reach(net, flow, net.servers["node"])
        self.effort = 0

    def watts(self, outline: Outline) -> float:
        servers = self.net.servers
        return float(servers["wake_w"] @ outline.active.any(axis=1) + servers["standby_w"] @ outline.spare.any(axis=1))

    def propose(
        self, start: Outline, uses: Array, move: int, most_w: float, steps: int, cpu_factor: float = 1.0
    ) -> Outline | None:
        """One that meets all known covers."""
        search = self.search = self.search._replace(counts=self.table.counts())
        counts, draft = search.counts, self.draft
        weights = counts.covers["weight"][: counts.sizes[0]["covers"]]
        if (
            heaviest := search.rules["weight"].max()
        ) > tuning.HEAVIEST_RULE or weights.sum() > tuning.HEAVIEST_MEAN * len(weights):
            weights[:] = 1 + tuning.KEPT_WEIGHT * (weights - 1)
            search.rules["weight"] = 1 + tuning.KEPT_WEIGHT * (search.rules["weight"] - 1)
        counts.sizes["effort"] = 0
        goal = Goal(float(most_w), self.least_cpu * cpu_factor, float(self.least_spare_cpu * cpu_factor), int(steps))
        found = propose(self.net, draft, search, start.running, start.spare.any(axis=1), uses, move, goal)
        self.effort += auto_tuning.STEP_EFFORT + int(counts.sizes[0]["effort"]) // tuning.ENTRIES_PER_EFFORT
        return self.last if found else None

    @property
    def last(self) -> Outline:
        """Where the last search ended, whether or not it met its goal."""
        return outline_of(self.draft.design, ~self.draft.servers["standby"])

    def verified(
        self, outline: Outline, known: Outline | None, uses: Array, most_w: float, steps: int
    ) -> Outline | None:
        """This outline or one near it, on which no tested flow is stranded. None was on the one that is `known`."""
        found: Outline | None = outline
        for _ in range(tuning.REPAIRS_PER_TRIAL):
            if found is None or not self.learn_from(found, known):
                return found
            found = self.propose(found, uses, ONLY_REPAIR, most_w, steps)
        return None

    def learn_from(self, outline: Outline, known: Outline | None) -> bool:
        """Whether it strands tested flows, of which covers are then learnt. Links are tested only with nothing known."""
        running, is_active = outline.running, outline.active.any(axis=1)
        shrunk = np.ones(len(running), bool)
        if known is not None:
            shrunk = ((known.running & ~running) | (known.active & ~outline.active)).any(axis=1)
        at_risk = self.reach[:, shrunk].any(axis=1)
        most = tuning.COVERS_PER_TEST
        stranded = self.finder.stranded(outline.active, self.tested[at_risk], most)
        learnt = sum(self.finder.learn(outline.active, flow) for flow in stranded)
        self.effort += auto_tuning.QUICK_TEST_EFFORT * int(at_risk.sum()) + auto_tuning.COVER_EFFORT * learnt
        for failure, parts in enumerate(self.threats.parts):
            if len(parts.arcs) and known is None:
                learnt += self.learn_in(running, failure, self.tested[at_risk], most)
            elif is_active[parts.servers].any():
                flows = self.tested[at_risk & self.reach[:, parts.servers].any(axis=1)]
                learnt += self.learn_in(running, failure, flows, most)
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
