"""Proven limits on the factor by which all traffic can grow.

One comes from each flow alone in an empty network. The other lets flows split, and is a linear program solved by column
generation: at any prices, the factor is at most the worth of all capacity over the cost of each flow's cheapest route.
"""

from collections.abc import Sequence
from itertools import compress
from math import inf
from time import monotonic
from typing import NamedTuple

import highspy
import numpy as np

from ...model.plan import Horizon
from ...model.problem import Problem
from ...model.usage import TOLERANCE
from ...routing.booking import new_ledger
from ...routing.building import build_network
from ...routing.compiled import Array
from ...routing.costs import hop_costs
from ...routing.labels import COST_NOISE, new_workspace
from ...routing.router import find_route
from ...routing.steps import function_of, is_crossing, is_stop, server_of

MOST_FACTOR = 1e6
PRECISION = 0.004
_EFFORT = 200_000
# Prices are scaled so that a flow's route costs about this much, which is far above the router's noise.
_USUAL_COST = 1e3
# The first duals price only a row or two. Prices that rise steeply with every row's load find good routes far sooner,
# so they are mixed in, with a weight that fades each round.
_STEEPNESS = 8
_FADING = 0.55


Routes = Sequence[tuple[int, Array]]  # Each a flow, and its steps.


class Ceiling(NamedTuple):
    factor: float
    flow: str | None  # The one that cannot grow further even alone, if that is the limit.
    blame: dict[tuple[str, ...], float]  # Shares of the limit, by ("link", A, B), ("cpu", ID) or ("memory", ID).
    routes: Routes = ()  # Those of the best split that was found.


class Relaxation:
    """Its rows are each arc, each server's cpu and each server's memory, in shares of their limits."""

    def __init__(self, problem: Problem, horizon: Horizon) -> None:
        self.problem = problem
        self.net = net = build_network(problem, horizon, "walk", [flow.rate_mbps or 0 for flow in problem.flows])
        self.empty, self.work = new_ledger(net), new_workspace(net)
        self.costs = hop_costs(net, 0.0)._replace(pays_for_instances=False)
        limits = np.concatenate([net.limit[net.of_arcs], net.limit[net.of_servers], net.servers["memory"]])
        self.limits = np.maximum(limits, 1e-9)
        self.memory_per_mbps = net.functions["instance_memory"] / net.functions["instance_mbps"]
        nodes = [node.id for node in problem.nodes]
        self.names: list[tuple[str, ...]] = [("link", nodes[arc["tail"]], nodes[arc["head"]]) for arc in net.arcs]
        self.names += [(kind, server.id) for kind in ("cpu", "memory") for server in problem.servers]

    def ceiling(self, seconds: float, hint: Ceiling | None = None, enough: float = 0) -> Ceiling:
        """The work ends once the factor is known to be at most `enough`. A `hint` gives the first prices and routes."""
        end = monotonic() + seconds
        if hint and hint.flow and (alone := self._alone([hint.flow], MOST_FACTOR, end))[0] <= enough:
            return Ceiling(*alone, {})
        factor, shares, routes = self._split(end, hint, enough)
        blame = {name: float(share) for name, share in zip(self.names, shares, strict=True) if share > 1e-6}
        flows = sorted(self.problem.flows, key=lambda flow: -(flow.rate_mbps or 0)) if factor > enough else []
        return Ceiling(
            *self._alone([flow.id for flow in flows], factor, max(end, monotonic() + seconds / 4)), blame, routes
        )

    def _alone(self, flows: list[str], most: float, end: float) -> tuple[float, str | None]:
        net = self.net._replace(flows=self.net.flows.copy())
        costs, index = hop_costs(net), {flow.id: number for number, flow in enumerate(self.problem.flows)}

        def may_fit(flow: int, factor: float) -> bool:
            for rate in ("rate", "reply"):
                net.flows[rate][flow] = self.net.flows[rate][flow] * factor
            return find_route(net, self.empty, costs, self.work, flow, _EFFORT, inf) >= 0 or not self.work.proven

        worst = None
        for name in flows:
            if monotonic() > end:
                break
            if may_fit(index[name], most * (1 - PRECISION / 4)):
                continue
            low, worst = 1.0, name
            while most > low * (1 + TOLERANCE):
                middle = (low * most) ** 0.5
                low, most = (middle, most) if may_fit(index[name], middle) else (low, middle)
        return most, worst

    def _split(self, end: float, hint: Ceiling | None, enough: float) -> tuple[float, Array, Routes]:
        """The least limit found, the shares of it that prove it, and the routes in use."""
        flows, rows = len(self.net.flows), len(self.limits)
        usable = np.isfinite(self.limits) & (self.limits > 1e-6)
        usable[self.net.of_servers] &= self.net.may_host.any(axis=1)
        shares = np.array([hint.blame.get(name, 0) for name in self.names]) if hint else np.zeros(rows)
        shares = shares if shares.any() else usable / max(usable.sum(), 1)
        master = _master(flows, rows)
        best, best_shares, reached = MOST_FACTOR, np.zeros(rows), 0.0
        columns: dict[tuple[int, bytes], tuple[int, Array]] = {}
        in_use = hint.routes if hint else ()
        weight = _FADING if in_use else 1.0
        while True:
            cost, routes = self._cheapest(shares)
            if cost and shares.sum() / cost < best:
                best, best_shares = shares.sum() / cost, shares / shares.sum()
            if best <= max(enough, reached * (1 + PRECISION)) or monotonic() > end:
                break
            known = len(columns)
            for flow, steps in (*in_use, *routes):
                if (key := (flow, steps.tobytes())) not in columns:
                    columns[key] = flow, steps
                    used, amounts = self._uses(flow, steps)
                    master.addCol(0, 0, inf, len(used) + 1, np.append(flow, flows + used), np.append(1, amounts))
            master.setOptionValue("time_limit", master.getRunTime() + max(end - monotonic(), 0.01))
            master.run()
            if master.getModelStatus() != highspy.HighsModelStatus.kOptimal or (len(columns) == known and not weight):
                break
            solution, fullest = master.getSolution(), max(master.getInfo().objective_function_value, 1 / MOST_FACTOR)
            reached, in_use = 1 / fullest, list(compress(columns.values(), solution.col_value[1:]))
            by_load = usable * np.exp(_STEEPNESS * np.array(solution.row_value[flows:]) / fullest)
            weight = weight * _FADING if len(columns) > known and by_load.any() else 0
            duals = np.maximum(-np.array(solution.row_dual[flows:]), 0)
            shares = (1 - weight) * duals + weight * by_load / (by_load.sum() or 1)
        return best, best_shares, in_use

    def _cheapest(self, shares: Array) -> tuple[float, list[tuple[int, Array]]]:
        """A lower bound on what all flows cost at these prices, and their routes."""
        net, terms = self.net, self.costs.terms["price"]
        scale = _USUAL_COST * len(net.flows)
        prices = scale * shares / self.limits
        arcs, cpu, memory = np.split(prices, [len(net.arcs), len(net.arcs) + len(net.servers)])
        reserved = (net.functions["least_cpu_per_mbps"] - net.functions["cpu_per_mbps"])[net.sized]
        terms[:] = np.concatenate(
            [arcs, cpu, (np.outer(cpu, reserved) + np.outer(memory, self.memory_per_mbps[net.sized])).ravel()]
        )
        self.costs.floor["cpu_price"] = min(cpu[net.may_host.any(axis=1)], default=0)
        self.costs.floor["arc_price"] = min(arcs, default=0)
        total, routes = 0.0, []
        for flow in range(len(net.flows)):
            length = find_route(net, self.empty, self.costs, self.work, flow, _EFFORT, inf)
            if length >= 0:
                routes.append((flow, self.work.steps[:length].copy()))
                total += max(self.work.result[0]["cost"] - COST_NOISE, 0) if self.work.proven else 0
        return total / scale, routes

    def _uses(self, flow: int, steps: Array) -> tuple[Array, Array]:
        """The rows that a route loads, and by what share of each."""
        net, row = self.net, self.net.flows[flow]
        arcs, stops = steps[is_crossing(steps)], steps[is_stop(steps)]
        servers, functions = len(net.arcs) + server_of(stops), function_of(stops)
        loads = np.zeros(len(self.limits))
        np.add.at(loads, arcs, row["rate"])
        if row["two_way"]:
            np.add.at(loads, net.arcs["opposite"][arcs], row["reply"])
        traffic = row["rate"] + row["reply"]
        np.add.at(loads, servers, traffic * net.functions["least_cpu_per_mbps"][functions])
        np.add.at(loads, servers + len(net.servers), traffic * self.memory_per_mbps[functions])
        used = np.flatnonzero(loads / self.limits)
        return used, loads[used] / self.limits[used]


def _master(flows: int, rows: int) -> highspy.Highs:
    """Each flow is spread over its routes so that the fullest row is least full."""
    master = highspy.Highs()  # type: ignore[no-untyped-call]
    # The primal simplex goes on from the last basis when columns are added.
    options: dict[str, int | str] = {"output_flag": False, "threads": 1, "presolve": "off", "simplex_strategy": 4}
    for name, value in options.items():
        master.setOptionValue(name, value)
    lower, upper = np.repeat([1, -inf], [flows, rows]), np.repeat([1.0, 0], [flows, rows])
    master.addRows(flows + rows, lower, upper, 0, np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))
    master.addCol(1, 0, inf, rows, np.arange(flows, flows + rows), -np.ones(rows))
    return master
