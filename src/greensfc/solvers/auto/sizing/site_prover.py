"""Solves the site model: for a design to start the search from, and for a bound."""

from collections.abc import Callable, Iterator

import numpy as np

from ....routing.booking import new_ledger
from ....routing.compiled import Array
from ....routing.costs import power_costs
from ....routing.ledger.draws import server_loads
from ....routing.router import find_route
from ...exact.milp import Answer, safe
from ...incumbent import Incumbent
from ...job import Job
from ...objective import proves
from .. import tuning
from ..cut_pool import CutPool, Start
from ..master import Demand, rounded_up
from .link_rows import limit_links
from .packing import packed
from .site_model import SiteModel
from .sites import Choices, Sites


class SiteProver:
    """For the plans that admit `priority`."""

    def __init__(self, job: Job, incumbent: Incumbent, cuts: CutPool, priority: float) -> None:
        self.job, self.net = job, job.net
        self.incumbent, self.cuts, self.priority = incumbent, cuts, priority
        self.sites = Sites(job.net)
        self.certain = Demand(job.net, incumbent.unroutable, priority).certain
        self.flows, self._covers_seen = np.flatnonzero(self.certain), 0
        self.model: SiteModel | None = None
        self._priced: set[int] = set()
        self._solution: Array | None = None
        #: The model's bound can rise no higher.
        self._ceiling = np.inf
        self._exhausted = False

    def first_steps(self) -> Iterator[bool]:
        net, clock = self.net, self.job.clock
        choices = Choices(net, self.sites, self.flows, clock)
        # Rounding needs sites that are large against a server, or few.
        rounds_well = len(self.sites.nodes) <= max(tuning.MANY_SITES, len(net.servers) // 2)
        if rounds_well and not choices.complete and len(self.flows) * len(self.sites.nodes) <= tuning.MOST_DESIGN_WAYS:
            self._round_a_design()
            yield True
        self.model = self._new_model(choices)
        # Otherwise delay bounds and slots matter more than rounding, so it waits for covers.
        if rounds_well or choices.complete:
            yield from self.steps()

    def _new_model(self, choices: Choices) -> SiteModel:
        return SiteModel(self.net, self.sites, choices, self.job.clock)

    def _record(self, watts: float) -> float:
        """From a bound on what servers and links add to the base power. Returns the bound on all power."""
        bound = self.net.base_w + rounded_up(self.net, watts)
        if np.isfinite(bound):
            self.incumbent.bound_power(self.priority, bound)
        return bound

    def _round_a_design(self) -> None:
        """From a linear program that knows the links. HiGHS takes seconds to find any whole solution as good."""
        net, clock = self.net, self.job.clock
        together = SiteModel(net, self.sites, Choices(net, self.sites, self.flows, clock, together=True), clock)
        costs = together.costs
        if len(net.arcs):
            loads = limit_links(together)
            costs = np.append(costs, np.full(loads.size, tuning.DESIGN_LINK_FEE * costs.max() / len(net.arcs)))
        answer = together.model.solve(costs, clock, seconds=self._seconds(tuning.DESIGN_SHARE), solve_relaxation=True)
        if answer.finished and answer.solutions:
            self._offer(together, answer.solutions[-1][: len(together.costs)])

    def steps(self) -> Iterator[bool]:
        """Raise the bound for as long as that could close a good part of the gap."""
        model, clock = self.model, self.job.clock
        while model and clock.left and not self._exhausted and self._could_gain():
            fresh = self.cuts.covers[self._covers_seen :]
            self._covers_seen += len(fresh)
            for cover in fresh:
                if self.certain[cover.flow]:
                    model.add_cover(cover)
            seconds = self._seconds(tuning.SITE_BOUND_SHARE)
            watch = self._watcher(model, tuning.SITE_PATIENCE * seconds)
            answer = model.model.solve(model.costs, clock, self._solution, seconds, watch, **tuning.SITE_HIGHS)
            self._note(model, answer)
            if answer.bound == np.inf and not self.incumbent.reaches(self.priority):
                self.incumbent.rule_out(self.priority)
            # If it stopped only since the best plan was far off, a better plan may make it worth another run.
            self._exhausted = answer.finished or self._could_gain()
            if answer.solutions:
                self._solution = answer.solutions[-1]
                # Other models leave chains in pieces all over the network.
                if model.choices.complete:
                    self._offer(model, self._solution)
                if answer.finished and self._price_ways(model, self._solution):
                    self._ceiling, self._exhausted = np.inf, False
            yield True

    def _seconds(self, share: float) -> float:
        return share * min(self.job.clock.left, tuning.MOST_SITE_S)

    def _watcher(self, model: SiteModel, patience_s: float) -> Callable[[Answer], bool]:
        clock = self.job.clock
        last_gain_at, gained_to = clock.elapsed, -np.inf

        def should_stop(answer: Answer) -> bool:
            nonlocal last_gain_at, gained_to
            bound = self._note(model, answer)
            if bound == -np.inf or bound - gained_to > tuning.WORTHWHILE_SHARE * self._gap_w():
                last_gain_at, gained_to = clock.elapsed, bound
            return not self._could_gain() or clock.elapsed > last_gain_at + patience_s

        return should_stop

    def _note(self, model: SiteModel, answer: Answer) -> float:
        """Returns the model's bound."""
        net, fixed_w = self.net, model.choices.fixed_w
        if answer.solutions:
            self._ceiling = net.base_w + fixed_w + model.costs @ answer.solutions[-1]
        return self._record(fixed_w + safe(answer.bound))

    def _gap_w(self) -> float:
        return max(self.incumbent.power_w - self.incumbent.power_bound, 0.0)

    def _could_gain(self) -> bool:
        incumbent = self.incumbent
        if not incumbent.reaches(self.priority):
            return self._solution is None  # Until then, it may yet prove that no plan admits so much.
        if proves(incumbent.power_bound, incumbent.power_w):
            return False
        return self._ceiling - incumbent.power_bound > tuning.WORTHWHILE_SHARE * self._gap_w()

    def _offer(self, model: SiteModel, solution: Array) -> None:
        net, incumbent = self.net, self.incumbent
        watts = net.base_w + model.choices.fixed_w + model.costs @ solution
        is_better = not incumbent.reaches(self.priority) or not proves(watts, incumbent.power_w)
        if is_better and len(self.flows) == incumbent.worth_carrying.sum():
            self.cuts.starts.append(Start(packed(model, solution, server_loads(net, incumbent.best), self.job.clock)))

    def _price_ways(self, model: SiteModel, solution: Array) -> bool:
        """Ask the router what the ways that were taken draw within the delay bound. True if that is more for any."""
        net, work = self.net, self.job.work
        empty, costs, raised = new_ledger(net), power_costs(net), False
        costs.terms["fee"] = costs.terms["wake"] = costs.terms["price"][net.of_servers] = 0
        costs.floor["fee"] = costs.floor["cpu_price"] = 0
        for choice, columns in zip(model.choices.all, model.ways, strict=True):
            for way in np.flatnonzero(solution[columns] > 1e-6).tolist() if choice.flow >= 0 else ():
                if (column := int(columns[way])) in self._priced or not self.job.clock.left:
                    continue
                self._priced.add(column)
                costs.allowed[:] = False
                for site, function in zip(choice.ways[way], choice.functions, strict=True):
                    costs.allowed[:, function] |= net.may_host[:, function] & (self.sites.of_server == site)
                length = find_route(net, empty, costs, work, choice.flow, tuning.COVER_PROOF_EFFORT, np.inf)
                if work.proven and length < 0:
                    model.model.fix(columns[way : way + 1], 0, 0)
                    raised = True
                elif work.proven and not proves(model.costs[column], watts := float(work.result["cost"][0])):
                    model.costs[column], raised = watts, True
        return raised
