"""The loop around the master: solve it, find out why its servers cannot do, tell it so, and solve it again."""

from collections.abc import Iterator

import numpy as np

from ...routing.booking import ledger_from
from ...routing.compiled import Array
from ...routing.ledger.draws import has_flat_power, power_of
from ...routing.ledger.fits import short_of_slots
from ..exact.layered import LayeredModel, size_of
from ..exact.milp import Answer, safe
from ..incumbent import Incumbent
from ..job import Job
from ..objective import proves
from . import tuning
from .covers import CoverFinder, tightest_first
from .master import Demand, Master, master_gap, quick_bound, rounded_up
from .placements import Placements, helpers
from .prices.lagrangian import is_affordable
from .prices.link_cuts import LinkCuts


def is_closed(job: Job, incumbent: Incumbent, priority: float) -> bool:
    """Whether there is no time, or nothing, left to prove about plans that admit this much."""
    if not job.clock.left:
        return True
    return incumbent.reaches(priority) and proves(incumbent.power_bound, power_of(job.net, incumbent.best))


class ServerChoice:
    """Bounds the power of plans that admit `priority`."""

    def __init__(self, job: Job, incumbent: Incumbent, finder: CoverFinder, priority: float) -> None:
        self.job, self.net = job, job.net
        self.incumbent, self.priority = incumbent, priority
        self.finder, self.cuts = finder, finder.cuts
        net = job.net
        self.size, self.tightest_first = size_of(net), tightest_first(net)
        useful = self.cuts.useful_cpu(Demand(net, incumbent.unroutable, priority).certain)
        self.demand = quick_bound(incumbent, priority, useful)
        self.master = Master(net, self.demand, useful)
        has_prices = self.size > tuning.SMALL_MODEL and is_affordable(net)
        self.links = LinkCuts(job, self.demand, self.master) if has_prices else None
        self.options = dict(tuning.LEAN_HIGHS)
        #: The master's highest bound so far.
        self.proven = 0.0
        #: Sets of servers that were solved apart leave the master; nothing on them is below this.
        self.set_aside = np.inf

    @property
    def is_closed(self) -> bool:
        return is_closed(self.job, self.incumbent, self.priority)

    def steps(self) -> Iterator[bool]:
        clock, seconds = self.job.clock, tuning.FIRST_MASTER_S
        while not self.is_closed:
            self.master.add_covers(self.cuts.covers)
            started_at = clock.elapsed
            answer = self._solve_master(seconds)
            ran_out = clock.elapsed >= started_at + seconds
            yield True
            if min(answer.bound, self.set_aside) == np.inf and not self.incumbent.reaches(self.priority):
                self.incumbent.rule_out(self.priority)
            is_stuck = not answer.solutions and seconds >= tuning.MOST_MASTER_S
            if self.is_closed or answer.bound == np.inf or is_stuck:
                return
            if not answer.solutions or ran_out:
                seconds *= 2
            if answer.solutions and not self._examine(answer):
                return

    def _solve_master(self, seconds: float) -> Answer:
        master, gap = self.master, master_gap(self.incumbent)
        answer = master.model.solve(
            master.costs, self.job.clock, seconds=seconds, watch=self._note, mip_rel_gap=gap, **self.options
        )
        self._note(answer)
        self.proven = max(self.proven, answer.bound)
        return answer

    def _note(self, answer: Answer) -> bool:
        bound = min(safe(answer.bound) + self.demand.link_w, self.set_aside)
        if np.isfinite(bound):
            self.incumbent.bound_power(self.priority, self.net.base_w + rounded_up(self.net, bound))
        return self.is_closed

    def _examine(self, answer: Answer) -> bool:
        """Test its servers, by the cheapest means first. False if solving the master again would lead nowhere."""
        on, links = answer.solutions[-1][self.master.on] > 0.5, self.links
        if self._learn_from(self.net.may_host & on[:, None]):
            return True
        links_first = links is not None and links.has_cut
        if not links_first and self._learn_from_slots(on):
            return True
        if not self.demand.certain[self.incumbent.worth_carrying].all() or self.job.alpha:
            return False
        if links and links.rule_out(on):
            # Many more rows will follow, so any answer near the bound will do for the next.
            self.options["objective_target"] = self.proven * (1 + tuning.TARGET_RISE)
            return True
        if links_first and self._learn_from_slots(on):
            return True
        if self.options.pop("objective_target", None) and not answer.finished:
            return True
        on = self._widened(on)
        bound = self._solve_on(on)
        if bound is not None and bound > -np.inf:
            self.set_aside = min(self.set_aside, bound)
            self.master.need_one_of(np.flatnonzero(~on))
        return bound is not None

    def _learn_from(self, design: Array) -> bool:
        """Whether the design strands a flow, of which covers are then learnt."""
        flows = self.tightest_first[self.demand.certain[self.tightest_first]]
        stranded = self.finder.stranded(design, flows, tuning.COVERS_PER_ROUND)
        learnt = [self.finder.learn(design, flow) for flow in stranded]
        return any(learnt)

    def _learn_from_slots(self, on: Array) -> bool:
        if (needed := self._needed_for_slots(on)) is not None:
            self.master.need_one_of(needed)
        return needed is not None

    def _needed_for_slots(self, on: Array) -> Array | None:
        """Servers of which one is needed, if the slots of those that are on provably cannot serve every flow."""
        net = self.net
        if not short_of_slots(net)[on].any():
            return None
        for _ in range(tuning.PLACEMENT_ROUNDS):
            covers = [cover for cover in self.cuts.covers[:] if self.demand.certain[cover.flow]]
            placements = Placements(net, covers, self.job.clock)
            design, impossible = placements.solve(on)
            if impossible:
                off = np.flatnonzero(~on)
                # Servers in the fewest covers are the least likely to help.
                mentions = np.bincount(placements.servers, minlength=len(on))[off]
                candidates = off[np.argsort(mentions, kind="stable")]
                return np.array(helpers(placements.is_impossible, on.copy(), candidates, self.job.clock), int)
            if design is None or not self._learn_from(design):
                break
        return None

    def _widened(self, on: Array) -> Array:
        """Add servers while the set stays below the best plan, so that one proof rules out many sets."""
        wake = self.net.servers["wake_w"]
        if self.incumbent.reaches(self.priority) and has_flat_power(self.net):
            for server in np.argsort(wake, kind="stable"):
                on[server] |= not proves(self.net.base_w + wake @ on + wake[server], self.incumbent.score.cost)
        return on

    def _solve_on(self, on: Array) -> float | None:
        """Solve exactly on these servers. Returns a bound on what they add to the base power, or None if too hard.

        The bound is minus infinity if a better plan has made the question moot.
        """
        net, incumbent = self.net, self.incumbent
        clock = self.job.clock
        if self.size > tuning.MEDIUM_MODEL:
            return None
        layered = LayeredModel(net, net.may_host & on[:, None], clock)
        if not layered.complete:
            return None
        layered.model.fix(layered.admitted, self.demand.certain, self.demand.certain)
        flat = has_flat_power(net)
        # With flat power, any plan at all on these servers would be news.
        costs = np.zeros(layered.model.columns) if flat else layered.power_costs()
        if flat:
            layered.model.fix(layered.hosting.on, on, on)
        watts = net.base_w + net.servers["wake_w"] @ on

        def overtaken(answer: Answer) -> bool:
            least_w = watts if flat else net.base_w + safe(answer.bound)
            return incumbent.admits_most and proves(least_w, incumbent.score.cost)

        share_of_rest = tuning.EXACT_SHARE_OF_REST * min(clock.left, tuning.MOST_EXACT_REST_S)
        answer = layered.model.solve(
            costs,
            clock,
            seconds=max(tuning.LEAST_EXACT_S, clock.elapsed, share_of_rest),
            watch=overtaken,
        )
        if answer.solutions:
            incumbent.offer(ledger_from(net, layered.decode(answer.solutions[-1])[0]))
        if answer.bound == np.inf or (not flat and (answer.finished or overtaken(answer))):
            return safe(answer.bound)
        return -np.inf if flat and overtaken(answer) else None
