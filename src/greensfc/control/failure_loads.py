"""What the repairs put on links, servers and instances, at any rates."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from math import inf

import numpy as np

from ..model.failures import Failure
from ..model.impact import Impact
from ..model.plan import Plan, Route
from ..model.problem import Flow, Problem
from ..model.usage import fewest_instances, reserved_by
from ..routing.compiled import Array
from ..routing.ledger.fits import positive
from .demand import Demand, Demands, at_rate
from .hosting import Counts, Running
from .parts import Contingencies

#: ("link", tail, head), ("server", id, "") or ("pool", server, function).
Resource = tuple[str, str, str]
Use = tuple[Resource, float, float]


class FailureLoads:
    """A *cell* is a resource in normal running, or in one failure that changes its load."""

    def __init__(self, problem: Problem, plan: Plan, contingencies: Contingencies) -> None:
        self._names = {flow.id: index for index, flow in enumerate(problem.flows)}
        cells: dict[tuple[Failure | None, Resource], int] = {}
        rows = []
        for failure, route, uses, sign in _moves(problem, plan, contingencies):
            flow = self._names[route.flow]
            for resource, out, back in uses:
                rows.append((cells.setdefault((failure, resource), len(cells)), flow, sign * out, sign * back))
        self._normal = np.array([cells.setdefault((None, resource), len(cells)) for _, resource in list(cells)], int)
        self._cells = list(cells)
        self._repaired = np.flatnonzero([failure is not None for failure, _ in cells])
        table = np.array(rows, float).reshape(-1, 4)
        self._cell, self._flow, self._weights = table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2:]
        #: By server that a route or a repair stops at, the fewest instances that carry each of them.
        self.needed = self._needed(problem)
        self._limits = positive(np.array(list(self._limits_of(problem)), float))

    def fullest(self, demands: Demands) -> tuple[Failure | None, float]:
        """The failure whose repair would come nearest to a limit at these rates, and its share of that limit."""
        if not len(self._repaired):
            return None, 0.0
        shares = (self._loads(demands) / self._limits)[self._repaired]
        return self._cells[self._repaired[shares.argmax()]][0], float(shares.max())

    def changes(self, demands: Demands) -> dict[Failure | None, dict[Resource, float]]:
        """By failure, what its repair adds to the loads of normal running. A flow without a demand adds nothing."""
        changes: dict[Failure | None, dict[Resource, float]] = {}
        for (failure, resource), amount in zip(self._cells, self._sums(demands).tolist(), strict=True):
            changes.setdefault(failure, {})[resource] = amount
        return changes

    def _sums(self, demands: Demands) -> Array:
        rates = np.array([_both_ways(demands.get(name)) for name in self._names], float).reshape(-1, 2)
        return np.bincount(self._cell, (rates[self._flow] * self._weights).sum(axis=1), len(self._cells))

    def _loads(self, demands: Demands) -> Array:
        loads = self._sums(demands)
        loads[self._repaired] += loads[self._normal[self._repaired]]
        return loads

    def _needed(self, problem: Problem) -> Running:
        functions, needed = {function.id: function for function in problem.functions}, dict[str, Counts]()
        loads = self._loads({flow.id: at_rate(flow, flow.rate_mbps or 0.0) for flow in problem.flows})
        for (_, (kind, server, name)), mbps in zip(self._cells, loads.tolist(), strict=True):
            if kind == "pool":
                counts = needed.setdefault(server, {})
                number = fewest_instances(functions[name], mbps, problem.policy.max_utilization_in_failure)
                counts[name] = max(counts.get(name, 0), number)
        return needed

    def _limits_of(self, problem: Problem) -> Iterator[float]:
        arcs, share = problem.arcs(), problem.policy.max_utilization_in_failure
        functions, cpu = {each.id: each for each in problem.functions}, {each.id: each.cpu for each in problem.servers}
        for _, (kind, one, other) in self._cells:
            if kind == "link":
                yield share * arcs[one, other].capacity_mbps - arcs[one, other].background_mbps
            elif kind == "server":
                yield share * (cpu[one] - reserved_by(functions, self.needed[one]).cpu)
            else:
                yield share * self.needed[one][other] * (functions[other].instance_mbps or inf)


def uses_of(flow: Flow, route: Route, cpu_per_mbps: Mapping[str, float]) -> list[Use]:
    """With the load for each Mbit/s of the flow, and for each of its replies."""
    uses: list[Use] = [(("link", tail, head), 1, 0) for tail, head in pairwise(route.path)]
    if flow.return_mbps is not None:
        uses += [(("link", head, tail), 0, 1) for tail, head in pairwise(route.path)]
    for stop in route.stops:
        cpu = cpu_per_mbps[stop.function]
        uses += (("server", stop.server, ""), cpu, cpu), (("pool", stop.server, stop.function), 1, 1)
    return uses


def _moves(
    problem: Problem, plan: Plan, contingencies: Contingencies
) -> Iterator[tuple[Failure | None, Route, list[Use], int]]:
    """The routes of normal running, and for each failure those that come (1) and those that go (-1)."""
    impact, cpu = Impact(problem, plan), {function.id: function.cpu_per_mbps for function in problem.functions}
    normal = {route.flow: uses_of(impact.flows[route.flow], route, cpu) for route in plan.routes}
    yield from ((None, route, normal[route.flow], 1) for route in plan.routes)
    for failure, entry in contingencies.items():
        yield from ((failure, route, uses_of(impact.flows[route.flow], route, cpu), 1) for route in entry.routes)
        yield from ((failure, route, normal[route.flow], -1) for route in impact.hit(failure))


def _both_ways(demand: Demand | None) -> tuple[float, float]:
    return (demand.rate_mbps, demand.reply_mbps or 0.0) if demand else (0.0, 0.0)
