"""Spend a share of what is minimized on fewer hops, for the same admitted flows.

A hop is given a price in watts, so that the router weighs the two. Raising that price until the budget is spent buys
the cheapest hops first. No single flow can pay for waking a server, so ruin and recreate then tries other servers.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..routing.booking import add_routes, all_steps, rebooked, with_room
from ..routing.compiled import Array
from ..routing.costs import TIE_BREAKING_HOP_W, StepCosts, power_costs
from ..routing.ledger.draws import power_of, servers_in_use
from ..routing.ledger.uses import Ledger
from ..routing.steps import is_stop, server_of
from .job import Job, Outcome
from .objective import NOISE, Objective, Score, proves
from .polish import on_cheapest_routes
from .sequential import Rule, kept_routes, standing_of

SEARCH_SHARE = 0.75  # Of the time limit, for finding the plan. Shortening gets the rest.
PATIENCE_PER_ITEM = 40  # For each flow and server, the steps without a gain that end the search,
MOST_PATIENCE = 2000  # up to this many.
PRICE_STEP = 2.0  # From one price of a hop to the next.
MOST_SPLITS = 6  # How often a group of flows that is too dear to move is halved.
MOST_REMOVED = 8  # Random flows in a step, beside those of a server that is emptied.
MOST_STRANDED = 3  # With more flows that find no room, a step is given up.
MOST_RETRIES = 6  # With fewer, it tries this often to make room.
TEMPERATURE = 0.003  # The share of the hops that a step may typically add.
DRIFT = 0.05  # This share of hops above the best plan's, the search goes back to that.


class _Routes(NamedTuple):
    ledger: Ledger
    score: Score

    @property
    def rank(self) -> tuple[int, int, float]:
        return self.score.hops, self.score.moved, self.score.cost


def with_shortening(algorithm: Callable[[Job], Outcome], share: float, job: Job) -> Outcome:
    """The algorithm's bounds still hold, since they are about all plans that admit as much."""
    clock, net = job.clock, job.net
    outcome = algorithm(replace(job, clock=clock.until(SEARCH_SHARE * clock.limit)))
    search = _Shortening(replace(job, clock=clock.before_wrap_up(len(net.flows))), outcome, share)
    search.run()
    ledger, score = search.best
    power_w, bound_w = power_of(net, ledger), outcome.power_bound_w
    admits_most = outcome.priority_bound is not None and outcome.priority_bound <= score.priority
    return replace(
        outcome,
        ledger=ledger,
        optimal=admits_most and proves(outcome.objective_bound or 0.0, score.cost),
        power_bound_w=power_w if bound_w is not None and proves(bound_w, power_w) else bound_w,
        milestones=[*outcome.milestones, (clock.elapsed, standing_of(job, ledger, bound=bound_w))],
        summary={"unshortened_hops": search.start.hops, "unshortened_power_w": job.meter.power_w(outcome.ledger)},
    )


class _Shortening:
    def __init__(self, job: Job, outcome: Outcome, share: float) -> None:
        self.job, self.net = job, job.net
        self.objective, self.rng = Objective(job), np.random.default_rng([job.seed, 2])
        self.bound_w, self.start = outcome.power_bound_w, self.objective.score(outcome.ledger)
        self.best = _Routes(outcome.ledger, self.start)
        self.admitted = outcome.ledger.length >= 0
        self.flows = np.flatnonzero(self.admitted)
        self.budget = self.start.cost * (1 + share + NOISE)
        # Flows that had to move have raised the cap already.
        self.max_moves = np.inf if job.max_moves is None else max(job.max_moves, self.start.moved)
        self.shortest = job.net.hops_to[job.net.flows["target"], job.net.flows["source"]]
        self.kept = rebooked(job.net, kept_routes(job), self.flows)
        self.prices = self._hop_prices(share)

    def _hop_prices(self, share: float) -> list[float]:
        """From next to nothing, up to all the watts that there are to spend."""
        weight = self.objective.power_weight
        spare_w = share * self.start.cost / weight if weight else self.objective.scale
        prices = [spare_w / PRICE_STEP**power for power in range(int(np.log2(self.start.hops + 1)) + 4)]
        return [TIE_BREAKING_HOP_W, *sorted(price for price in prices if price > TIE_BREAKING_HOP_W)]

    def run(self) -> None:
        job = self.job
        self._judge(self.kept)  # The plan in force may have been shortened already.
        current = self._spend(self.best)
        patience = min(MOST_PATIENCE, PATIENCE_PER_ITEM * (len(self.flows) + len(self.net.servers)))
        least_hops, steps, gained_at = self.shortest[self.flows].sum(), 0, 0
        while job.clock.left and steps != job.iterations and steps < gained_at + patience:
            hops = self.best.score.hops
            if hops == least_hops and self.best.score.cost <= self.start.cost:
                break
            trial = self._step(current)
            tolerated = (0.5 + TEMPERATURE * hops) * self.rng.exponential()
            if trial and trial.score.hops <= current.score.hops + tolerated:
                current = trial
            if current.score.hops > (1 + DRIFT) * hops + 2:
                current = self.best
            steps += 1
            if self.best.score.hops < hops:
                gained_at = steps
                job.report("shortening", standing_of(job, self.best.ledger, bound=self.bound_w))
        self._spend(self.best)

    def _judge(self, ledger: Ledger) -> _Routes | None:
        """None unless it has every flow and keeps to the budget and the cap. Remembers the best."""
        if len(self._stranded(ledger)):
            return None
        routes = _Routes(ledger, self.objective.score(ledger))
        if routes.score.cost > self.budget or routes.score.moved > self.max_moves:
            return None
        if routes.rank < self.best.rank:
            self.best = routes
        return routes

    def _spend(self, routes: _Routes) -> _Routes:
        """Buy hops with what is left of the budget, the cheapest first."""
        for price in self.prices:
            extra = self._extra_hops(routes.ledger)
            flows = self.flows[np.argsort(-extra[self.flows], kind="stable")]
            routes = self._move_some(routes, flows[extra[flows] > 0], self._costs(price), MOST_SPLITS)
        return routes

    def _move_some(self, routes: _Routes, flows: Array, costs: StepCosts, splits: int) -> _Routes:
        """Reroute all these flows, or else the parts of them that can be afforded."""
        if not len(flows) or not self.job.clock.left:
            return routes
        if moved := self._judge(self._routed(self._without(routes.ledger, flows[:0]), flows, costs)):
            return moved if moved.score.hops <= routes.score.hops else routes
        if not splits or len(flows) == 1:
            return routes
        first, second = np.array_split(flows, 2)
        after = self._move_some(routes, first, costs, splits - 1)
        return self._move_some(after, second, costs, splits - 1)

    def _step(self, routes: _Routes) -> _Routes | None:
        """Take some flows out and route them again. Perhaps one server is closed to them, and one free to wake."""
        net, rng = self.net, self.rng
        removed, opened, closed = self._ruin(routes.ledger)
        costs = self._costs(rng.choice(self.prices))
        # Other servers stay off, or flows that find no room would spend the budget by chance.
        costs.allowed[np.setdiff1d(np.flatnonzero(~servers_in_use(routes.ledger)), opened)] = False
        costs.allowed[closed] = False
        costs.terms["wake"][net.of_servers][opened] = 0
        ledger = self._without(routes.ledger, removed)
        if self.job.previous and rng.random() < 0.5:
            ledger = self._returned(ledger, removed[: rng.integers(len(removed) + 1)])
        ledger = self._with_stranded(self._routed(ledger, removed[ledger.length[removed] < 0], costs), costs)
        trial = self._judge(ledger)
        if not len(opened) or len(self._stranded(ledger)):
            return trial
        drawn = rng.permutation(np.union1d(removed, self._might_gain(ledger, int(opened[0]))))
        if trial:
            return self._move_some(trial, drawn, costs, 1)
        # The newcomers may leave other servers empty, and so pay for this one.
        return self._judge(self._routed(ledger, drawn, costs))

    def _with_stranded(self, ledger: Ledger, costs: StepCosts) -> Ledger:
        """A few flows that found no room go in ahead of some others. Tight servers are seldom packed at one try."""
        for _ in range(MOST_RETRIES):
            if not 0 < len(stranded := self._stranded(ledger)) <= MOST_STRANDED:
                break
            evicted = self.rng.permutation(np.setdiff1d(self._some_flows(), stranded))
            again = self._routed(self._without(ledger, evicted), np.append(stranded, evicted), costs)
            if len(self._stranded(again)) <= len(stranded):
                ledger = again
        return ledger

    def _stranded(self, ledger: Ledger) -> Array:
        return np.asarray(self.flows[ledger.length[self.flows] < 0])

    def _ruin(self, ledger: Ledger) -> tuple[Array, Array, Array]:
        """The flows to take out; and at most one server each to open and to close."""
        net, rng, used = self.net, self.rng, servers_in_use(ledger)

        def perhaps_one(servers: Array) -> Array:
            return rng.permutation(np.flatnonzero(servers))[: rng.integers(2)]

        opened, emptied = perhaps_one(~used & net.may_host.any(axis=1)), perhaps_one(used)
        steps, _ = all_steps(ledger)
        owners = np.repeat(np.arange(len(net.flows)), np.maximum(ledger.length, 0))
        visitors = owners[is_stop(steps) & np.isin(server_of(steps), emptied)]
        # A server that is emptied but not closed can take other functions into its slots.
        closed = emptied[: len(opened) or rng.integers(2)]
        removed = np.union1d(visitors, self._some_flows())
        sizes = net.flows["rate"][removed] ** rng.random() * rng.random(len(removed))
        return removed[np.argsort(-sizes, kind="stable")], opened, closed

    def _some_flows(self) -> Array:
        return self.rng.permutation(self.flows)[: self.rng.integers(1, MOST_REMOVED + 1)]

    def _extra_hops(self, ledger: Ledger) -> Array:
        return np.asarray(ledger.length - self.net.flows["length"] - self.shortest)

    def _might_gain(self, ledger: Ledger, server: int) -> Array:
        """The flows whose routes are longer than the shortest way by this server."""
        net, node = self.net, self.net.servers["node"][server]
        by_server = net.hops_to[node, net.flows["source"]] + net.hops_to[net.flows["target"], node]
        return np.flatnonzero(self.admitted & (ledger.length - net.flows["length"] > by_server))

    def _costs(self, hop_price: float) -> StepCosts:
        costs = power_costs(self.net)
        costs.terms["fee"][self.net.of_arcs] = costs.floor["fee"] = hop_price
        return costs

    def _without(self, ledger: Ledger, flows: Array) -> Ledger:
        return rebooked(self.net, ledger, np.setdiff1d(self.flows, flows, assume_unique=True))

    def _returned(self, ledger: Ledger, flows: Array) -> Ledger:
        """With the previous plan's routes for these flows, where they fit."""
        kept = self.kept
        flows = flows[kept.length[flows] >= 0]
        steps, _ = all_steps(kept._replace(start=kept.start[flows], length=kept.length[flows]))
        ledger = with_room(ledger, len(steps))
        add_routes(self.net, ledger, flows, kept.length[flows].astype(np.int64), steps)
        return ledger

    def _routed(self, ledger: Ledger, flows: Array, costs: StepCosts) -> Ledger:
        """It may change `ledger`."""
        return on_cheapest_routes(self.net, self.job.work, ledger, Rule(costs), flows, self.job.clock)[0]
