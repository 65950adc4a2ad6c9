"""Between the ledger's steps and the routes of a plan."""

from itertools import pairwise
from typing import Any

import numpy as np

from ..model.check import Violation, check_route
from ..model.plan import Horizon, Plan, Route, Routing
from ..model.problem import Flow, Problem
from ..model.usage import unused_state
from .booking import all_steps
from .building import Names
from .compiled import Array
from .ledger.draws import servers_in_use
from .ledger.uses import Ledger
from .network import Network
from .steps import function_of, is_crossing, server_of, stop_step


class StepCodec:
    def __init__(self, problem: Problem, net: Network) -> None:
        self.names = Names(problem)
        self._functions, self._servers = list(self.names.functions), list(self.names.servers)
        nodes = list(self.names.nodes)
        self._heads = [nodes[head] for head in net.arcs["head"].tolist()]
        #: The index of each arc, by the ids of its ends.
        self.arcs = {(nodes[tail], nodes[head]): arc for arc, (tail, head, *_) in enumerate(net.arcs.tolist())}
        self._sites = {server.id: server.node for server in problem.servers}
        self._routing: Routing = "simple" if net.simple else "walk"

    def faults(self, flow: Flow, route: Route) -> list[Violation]:
        """What keeps a route from joining the flow's ends through its chain. Its rate and limits are not checked."""
        faults = check_route(flow, route, self.arcs, self._sites, self._routing)
        return [fault for fault in faults if fault.rule != "rate"]

    def route(self, flow: Flow, steps: list[int], rate: float) -> dict[str, Any]:
        """The fields of a Route."""
        path, stops = [flow.source], []
        for step in steps:
            if is_crossing(step):
                path.append(self._heads[step])
            else:
                server, function = self._servers[server_of(step)], self._functions[function_of(step)]
                stops.append({"function": function, "server": server, "at": len(path) - 1})
        return {"flow": flow.id, "path": path, "stops": stops, "assumed_mbps": rate if flow.rate_mbps is None else None}

    def steps(self, route: Route) -> list[int]:
        """For a route without faults."""
        steps, names = [self.arcs[hop] for hop in pairwise(route.path)], self.names
        for stop in reversed(route.stops):
            steps.insert(stop.at, stop_step(names.servers[stop.server], names.functions[stop.function]))
        return steps


def routes_from(problem: Problem, net: Network, ledger: Ledger) -> list[dict[str, Any]]:
    """The fields of each route, ready for the plan to validate in one go."""
    codec = StepCodec(problem, net)
    packed, starts = all_steps(ledger)
    steps = packed.tolist()
    return [
        codec.route(flow, steps[start : start + length], rate)
        for flow, start, length, rate in zip(
            problem.flows, starts.tolist(), ledger.length.tolist(), net.flows["rate"].tolist(), strict=True
        )
        if length >= 0
    ]


def server_entries(
    problem: Problem, net: Network, ledger: Ledger, horizon: Horizon, counts: Array | None = None
) -> list[dict[str, Any]]:
    """The fields of each ServerPlan, with the instances that the ledger needs or else these."""
    names, pools = [function.id for function in problem.functions], net.functions["pool"].tolist()
    if counts is None:
        counts = (ledger.uses > 0).astype(float)
        counts[:, net.sized] *= ledger.instances
    entries = []
    for server, used, running in zip(problem.servers, servers_in_use(ledger).tolist(), counts.tolist(), strict=True):
        placed = [function for function, count in enumerate(running) if count]
        entries.append(
            {
                "server": server.id,
                "state": "active" if used else "idle" if placed else unused_state(server, horizon),
                "functions": [names[each] for each in placed],
                "instances": {names[each]: int(running[each]) for each in placed if pools[each] >= 0} or None,
            }
        )
    return entries


def running_counts(problem: Problem, plan: Plan, fewest: Array) -> Array:
    """[server, function]: the instances that a plan runs, or the `fewest` where it does not say."""
    names, counts = Names(problem), np.zeros(fewest.shape)
    for entry in plan.servers:
        if entry.state == "off" or entry.server not in names.servers:
            continue
        for name in names.functions.keys() & entry.functions:
            cell = names.servers[entry.server], names.functions[name]
            stated = (entry.instances or {}).get(name) if problem.functions[cell[1]].sized else 1
            counts[cell] = max(fewest[cell], 1) if stated is None else max(stated, 0)
    return counts


class PreviousPlan:
    """The routes of the previous plan, in terms of a problem that may have changed since."""

    def __init__(self, problem: Problem, net: Network, plan: Plan) -> None:
        codec, routes = StepCodec(problem, net), {route.flow: route for route in plan.routes}
        #: [server, function]: the instances that it ran.
        self.counts = running_counts(problem, plan, np.zeros(net.may_host.shape)) * net.may_host
        #: By flow, the arcs that it crossed and that still exist.
        self.crossings: dict[int, list[int]] = {}
        #: Crossings of arcs that are gone: a change that no plan can avoid.
        self.lost_crossings = 0
        #: By flow, its steps, where they still join its ends through its chain. Limits are not checked.
        self.steps: dict[int, list[int]] = {}
        for index, flow in enumerate(problem.flows):
            if route := routes.get(flow.id):
                self.crossings[index] = kept = [codec.arcs[hop] for hop in pairwise(route.path) if hop in codec.arcs]
                self.lost_crossings += max(len(route.path) - 1, 0) - len(kept)
                if not codec.faults(flow, route):
                    self.steps[index] = codec.steps(route)
