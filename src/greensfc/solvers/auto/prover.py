"""Raises the lower bound, and closes the gap exactly where that is in reach."""

from collections.abc import Iterator

import numpy as np

from ...routing.booking import ledger_from
from ...routing.compiled import Array
from ...routing.ledger.draws import has_flat_power, power_of
from ...routing.ledger.fits import short_of_slots
from ..exact.layered import LayeredModel, size_of
from ..exact.lexicographic import LexicographicSolver
from ..exact.milp import Answer, safe
from ..incumbent import Incumbent
from ..job import Job
from ..objective import PROOF_TOLERANCE, proves
from . import tuning
from .covers import CoverFinder, tightest_first
from .cut_pool import CutPool
from .master import Demand, Master, cpu_bound, rounded_up
from .placements import Placements, helpers
from .prices.admission import AdmissionBound
from .prices.lagrangian import is_affordable
from .prices.link_cuts import LinkCuts
from .sizing.counts import needs_sizing
from .sizing.site_prover import SiteProver


def quick_bound(incumbent: Incumbent, priority: float, useful: Array | None = None) -> Demand:
    net = incumbent.job.net
    demand = Demand(net, incumbent.unroutable, priority)
    if useful is None:
        useful = np.where(net.may_host.any(axis=1), net.limit[net.of_servers], 0)
    incumbent.bound_power(priority, net.base_w + rounded_up(net, cpu_bound(net, demand, useful) + demand.link_w))
    return demand


def master_gap(incumbent: Incumbent) -> float:
    gap = 1 - incumbent.cost_bound / (incumbent.score.cost or 1)
    slack = gap / tuning.GAP_PER_MASTER_GAP if len(incumbent.job.net.servers) > tuning.MANY_SERVERS else 0.0
    return max(slack, PROOF_TOLERANCE / 10)


class Prover:
    def __init__(self, job: Job, incumbent: Incumbent, cuts: CutPool, rng: np.random.Generator) -> None:
        self.job, self.net = job, job.net
        self.incumbent, self.cuts = incumbent, cuts
        self.finder = CoverFinder(job, cuts, rng)
        self.tightest_first = tightest_first(job.net)
        self.size = size_of(job.net)
        self.sites: SiteProver | None = None
        self.admission = AdmissionBound(job, incumbent, cuts)

    def steps(self) -> Iterator[bool]:
        """Work in pieces, for ever. A step is False when there is nothing to try until the admission changes."""
        incumbent, tried = self.incumbent, -1.0
        if self.size > tuning.TINY_MODEL:
            yield from self.admission.steps()
            yield from self._relax(incumbent.most_priority)
            if incumbent.admits_most:
                tried = incumbent.score.priority
        while True:
            if self.size > tuning.TINY_MODEL:
                yield from self.admission.steps()
            priority = incumbent.score.priority
            if self.size > tuning.TINY_MODEL and tried != priority:
                yield from self._relax(priority)
            if self.size <= tuning.SMALL_MODEL and not incumbent.within(0):
                LexicographicSolver(self.job, incumbent).solve()
                yield True
            for _ in range(tuning.REST_STEPS):
                yield False
            while incumbent.score.priority == priority:
                yield from self.sites.steps() if self.sites else ()
                yield False

    def _closed(self, priority: float) -> bool:
        if not self.job.clock.left:
            return True
        incumbent = self.incumbent
        return incumbent.reaches(priority) and proves(incumbent.power_bound, power_of(self.net, incumbent.best))

    def _relax(self, priority: float) -> Iterator[bool]:
        """The master, and where instances or links draw power, the site model before it and with its covers."""
        net, clock = self.net, self.job.clock
        if self._closed(priority) or not len(net.servers):
            return
        if not needs_sizing(net):
            yield from self._choose_servers(priority)
            return
        self.sites = SiteProver(self.job, self.incumbent, self.cuts, priority)
        yield from self.sites.first_steps()
        turn_at = clock.elapsed + tuning.MASTER_SHARE * min(clock.left, tuning.MOST_SITE_S)
        for step in self._choose_servers(priority):
            yield step
            if clock.elapsed > turn_at:
                yield from self.sites.steps()
        yield from self.sites.steps()

    def _choose_servers(self, priority: float) -> Iterator[bool]:
        """Solve the master, find out why its servers cannot do, tell it so, and solve it again."""
        net, incumbent = self.net, self.incumbent
        if self._closed(priority):
            return
        useful = self.cuts.useful_cpu(Demand(net, incumbent.unroutable, priority).certain)
        demand = quick_bound(incumbent, priority, useful)
        master = Master(net, demand, useful)
        # Sets of servers that were solved apart leave the master; nothing on them is below this.
        set_aside, seconds = np.inf, tuning.FIRST_MASTER_S
        options, proven = dict(tuning.LEAN_HIGHS), 0.0
        links = LinkCuts(self.job, demand, master) if self.size > tuning.SMALL_MODEL and is_affordable(net) else None

        def note(answer: Answer) -> bool:
            bound = min(safe(answer.bound) + demand.link_w, set_aside)
            if np.isfinite(bound):
                incumbent.bound_power(priority, net.base_w + rounded_up(net, bound))
            return self._closed(priority)

        while not self._closed(priority):
            master.add_covers(self.cuts.covers)
            started_at = self.job.clock.elapsed
            answer = master.model.solve(
                master.costs,
                self.job.clock,
                seconds=seconds,
                watch=note,
                mip_rel_gap=master_gap(incumbent),
                **options,
            )
            note(answer)
            proven = max(proven, answer.bound)
            ran_out = self.job.clock.elapsed >= started_at + seconds
            yield True
            if min(answer.bound, set_aside) == np.inf and not incumbent.reaches(priority):
                incumbent.rule_out(priority)
            is_stuck = not answer.solutions and seconds >= tuning.MOST_MASTER_S
            if self._closed(priority) or answer.bound == np.inf or is_stuck:
                return
            if not answer.solutions or ran_out:
                seconds *= 2
            if not answer.solutions:
                continue
            on = answer.solutions[-1][master.on] > 0.5
            if self._learn_from(net.may_host & on[:, None], demand):
                continue
            links_first = links is not None and links.has_cut
            if not links_first and self._learn_from_slots(on, demand, master):
                continue
            if not demand.certain[incumbent.worth_carrying].all() or self.job.alpha:
                return
            if links and links.rule_out(on):
                # Many more rows will follow, so any answer near the bound will do for the next.
                options["objective_target"] = proven * (1 + tuning.TARGET_RISE)
                continue
            if links_first and self._learn_from_slots(on, demand, master):
                continue
            if options.pop("objective_target", None) and not answer.finished:
                continue
            on = self._widened(on, priority)
            if (bound := self._solve_on(on, demand)) is None:
                return
            if bound > -np.inf:
                set_aside = min(set_aside, bound)
                master.need_one_of(np.flatnonzero(~on))

    def _learn_from(self, design: Array, demand: Demand) -> bool:
        """Whether the design strands a flow, of which covers are then learnt."""
        flows = self.tightest_first[demand.certain[self.tightest_first]]
        stranded = self.finder.stranded(design, flows, tuning.COVERS_PER_ROUND)
        learnt = [self.finder.learn(design, flow) for flow in stranded]
        return any(learnt)

    def _learn_from_slots(self, on: Array, demand: Demand, master: Master) -> bool:
        if (needed := self._needed_for_slots(on, demand)) is not None:
            master.need_one_of(needed)
        return needed is not None

    def _needed_for_slots(self, on: Array, demand: Demand) -> Array | None:
        """Servers of which one is needed, if the slots of those that are on provably cannot serve every flow."""
        net = self.net
        if not short_of_slots(net)[on].any():
            return None
        for _ in range(tuning.PLACEMENT_ROUNDS):
            covers = [cover for cover in self.cuts.covers[:] if demand.certain[cover.flow]]
            placements = Placements(net, covers, self.job.clock)
            design, impossible = placements.solve(on)
            if impossible:
                off = np.flatnonzero(~on)
                # Servers in the fewest covers are the least likely to help.
                mentions = np.bincount(placements.servers, minlength=len(on))[off]
                candidates = off[np.argsort(mentions, kind="stable")]
                return np.array(helpers(placements.is_impossible, on.copy(), candidates, self.job.clock), int)
            if design is None or not self._learn_from(design, demand):
                break
        return None

    def _widened(self, on: Array, priority: float) -> Array:
        """Add servers while the set stays below the best plan, so that one proof rules out many sets."""
        wake = self.net.servers["wake_w"]
        if self.incumbent.reaches(priority) and has_flat_power(self.net):
            for server in np.argsort(wake, kind="stable"):
                on[server] |= not proves(self.net.base_w + wake @ on + wake[server], self.incumbent.score.cost)
        return on

    def _solve_on(self, on: Array, demand: Demand) -> float | None:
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
        layered.model.fix(layered.admitted, demand.certain, demand.certain)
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
