"""Between the ledger's steps and the routes of a plan."""

from itertools import pairwise
from typing import Any

from ..model.plan import Plan, Route
from ..model.problem import Flow, Problem
from .ledger import Ledger, all_steps
from .network import Names, Network


def routes_from(problem: Problem, net: Network, ledger: Ledger) -> list[dict[str, Any]]:
    """The fields of each route, ready for the plan to validate in one go."""
    heads = [problem.nodes[head].id for head in net.arcs["head"].tolist()]
    functions = len(problem.functions)
    packed, starts = all_steps(ledger)
    steps, routes = packed.tolist(), []
    for flow, start, length, rate in zip(
        problem.flows, starts.tolist(), ledger.length.tolist(), net.flows["rate"].tolist(), strict=True
    ):
        if length < 0:
            continue
        path, stops = [flow.source], []
        for step in steps[start : start + length]:
            if step >= 0:
                path.append(heads[step])
            else:
                server, function = problem.servers[~step // functions], problem.functions[~step % functions]
                stops.append({"function": function.id, "server": server.id, "at": len(path) - 1})
        assumed = rate if flow.rate_mbps is None else None
        routes.append({"flow": flow.id, "path": path, "stops": stops, "assumed_mbps": assumed})
    return routes


class EarlierRoutes:
    """The routes of an earlier plan, in terms of a problem that may have changed since."""

    def __init__(self, problem: Problem, net: Network, plan: Plan) -> None:
        self._names, self._net = Names(problem), net
        ids = [node.id for node in problem.nodes]
        self._arcs = {(ids[tail], ids[head]): arc for arc, (tail, head, *_) in enumerate(net.arcs.tolist())}
        routes = {route.flow: route for route in plan.routes}
        #: By flow, the arcs that it crossed and that still exist.
        self.crossings: dict[int, list[int]] = {}
        #: Crossings of arcs that are gone: a change that no plan can avoid.
        self.lost_crossings = 0
        #: By flow, its steps, where they still join its ends through its chain. Limits are not checked.
        self.steps: dict[int, list[int]] = {}
        for index, flow in enumerate(problem.flows):
            if route := routes.get(flow.id):
                arcs = [self._arcs.get(hop) for hop in pairwise(route.path)]
                self.crossings[index] = kept = [arc for arc in arcs if arc is not None]
                self.lost_crossings += len(arcs) - len(kept)
                if len(kept) == len(arcs) and self._still_serves(flow, route):
                    self.steps[index] = self._steps(route, kept)

    def _still_serves(self, flow: Flow, route: Route) -> bool:
        path, names = route.path, self._names
        if path[:1] + path[-1:] != (flow.source, flow.target) or (self._net.simple and len(set(path)) < len(path)):
            return False
        served, positions = [stop.function for stop in route.stops], [stop.at for stop in route.stops]
        if served != list(flow.chain) and (flow.ordered or sorted(served) != sorted(flow.chain)):
            return False
        server_nodes = self._net.servers["node"]
        return positions == sorted(positions) and all(
            0 <= stop.at < len(path)
            and stop.server in names.servers
            and server_nodes[names.servers[stop.server]] == names.nodes[path[stop.at]]
            for stop in route.stops
        )

    def _steps(self, route: Route, arcs: list[int]) -> list[int]:
        steps, names = list(arcs), self._names
        for stop in reversed(route.stops):
            steps.insert(stop.at, ~(names.servers[stop.server] * len(names.functions) + names.functions[stop.function]))
        return steps
