"""The loads, instances, delays and power that follow from a plan."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, inf
from typing import NamedTuple

from .fields import ServerState
from .plan import Horizon, Plan, Route, ServerPlan
from .problem import Flow, Function, Problem, Server
from .tariffs import Tariffs, Totals

TOLERANCE = 1e-6

Arc = tuple[str, str]


@dataclass(frozen=True)
class Usage:
    arc_mbps: dict[Arc, float]  # Without background load; only arcs that some route or reply crosses.
    server_cpu: dict[str, float]  # The load by cpu_per_mbps, without what instances reserve.
    server_mbps: dict[str, dict[str, float]]  # By server and each function that some route stops for, with replies.
    flow_delay_ms: dict[str, float]  # Of the slower direction.


class Instances(NamedTuple):
    """What runs on one server, and what that reserves."""

    counts: dict[str, int]
    cpu: float
    memory_gb: float


@dataclass(frozen=True)
class Power:
    """All with PUE."""

    server_w: dict[str, float]
    link_w: float
    totals: Totals
    all_active: Totals  # Every server active, at the plan's loads.


def reply_mbps(flow: Flow, rate: float) -> float | None:
    """The flow's replies if it ran at this rate. They keep their proportion, where its own rate gives them one."""
    if flow.return_mbps is None or not flow.rate_mbps or rate == flow.rate_mbps:
        return flow.return_mbps
    return flow.return_mbps * rate / flow.rate_mbps


class Tally:
    """Adds up routes whose ids and arcs exist in one problem, in a time that depends only on those routes."""

    def __init__(self, problem: Problem) -> None:
        self.flows = {flow.id: flow for flow in problem.flows}
        self._costs = {function.id: (function.cpu_per_mbps, function.delay_ms) for function in problem.functions}
        self._arc_delays = {arc: link.delay_ms for arc, link in problem.arcs().items()}

    def usage(self, routes: Iterable[Route], listed: Iterable[str] = ()) -> Usage:
        """It has the servers where the routes stop, and those `listed`."""
        flows, costs, arc_delays = self.flows, self._costs, self._arc_delays
        arc_mbps: dict[Arc, float] = defaultdict(float)
        server_cpu: dict[str, float] = defaultdict(float, dict.fromkeys(listed, 0.0))
        server_mbps: dict[str, dict[str, float]] = defaultdict(dict, {name: {} for name in server_cpu})
        delays = {}
        for route in routes:
            flow = flows[route.flow]
            known_rate, reply = flow.rate_mbps, flow.return_mbps
            rate = (route.assumed_mbps or 0.0) if known_rate is None else known_rate
            delay = 0.0
            for arc in pairwise(route.path):
                arc_mbps[arc] += rate
                delay += arc_delays[arc]
            if reply is not None:
                way_back = list(pairwise(reversed(route.path)))
                for arc in way_back:
                    arc_mbps[arc] += reply
                delay = max(delay, sum(arc_delays[arc] for arc in way_back))
                rate += reply
            for stop in route.stops:
                function, server = stop.function, stop.server
                cpu_per_mbps, processing = costs[function]
                server_cpu[server] += rate * cpu_per_mbps
                traffic = server_mbps[server]
                traffic[function] = traffic.get(function, 0.0) + rate
                delay += processing
            delays[route.flow] = delay
        return Usage(dict(arc_mbps), dict(server_cpu), dict(server_mbps), delays)


def measure_usage(problem: Problem, routes: Iterable[Route]) -> Usage:
    """Add up routes whose ids and arcs exist in the problem. Every server is listed."""
    return Tally(problem).usage(routes, (server.id for server in problem.servers))


def fewest_instances(function: Function, mbps: float, share: float) -> int:
    """That carry this traffic, each filled to at most this share."""
    return max(1, ceil(mbps / share / (function.instance_mbps or inf) / (1 + TOLERANCE)))


def reserved_by(functions: Mapping[str, Function], counts: dict[str, int]) -> Instances:
    cpu = sum((count * functions[name].instance_cpu for name, count in counts.items()), 0.0)
    memory = sum((count * functions[name].instance_memory_gb for name, count in counts.items()), 0.0)
    return Instances(counts, cpu, memory)


def measure_instances(problem: Problem, entries: Iterable[ServerPlan], usage: Usage) -> dict[str, Instances]:
    """By server: as the plan states them, or else the fewest that carry the traffic. Unknown names are skipped."""
    functions = {function.id: function for function in problem.functions}
    share = problem.policy.max_server_utilization
    instances = {server.id: Instances({}, 0.0, 0.0) for server in problem.servers}
    for entry in entries:
        if entry.server not in instances or not entry.functions:
            continue
        stated, traffic = entry.instances or {}, usage.server_mbps[entry.server]
        counts = {
            name: stated[name] if name in stated else fewest_instances(functions[name], traffic.get(name, 0), share)
            for name in entry.functions
            if name in functions
        }
        instances[entry.server] = reserved_by(functions, counts)
    return instances


def is_among_hosts(server: Server, function: Function) -> bool:
    return function.hosts is None or server.id in function.hosts or server.node in function.hosts


def unused_state(server: Server, horizon: Horizon) -> ServerState:
    """Its state in a plan where no flow stops there."""
    stays_on = server.stays_on if horizon == "long" else server.state != "off"
    return "idle" if stays_on else "off"


def draw_w(server: Server, state: ServerState, load: float) -> float:
    """Before PUE. The load includes the CPU that instances reserve."""
    if state == "active":
        return server.active_w + server.watts_per_cpu * load
    return server.idle_w if state == "idle" else server.off_w


def link_draws(problem: Problem, arc_mbps: Mapping[Arc, float]) -> dict[str, float]:
    """By node, the watts of the traffic on the arcs that leave it, before PUE."""
    watts: dict[str, float] = defaultdict(float)
    if any(link.w_per_mbps for link in problem.links):
        for arc, link in problem.arcs().items():
            watts[arc[0]] += link.w_per_mbps * arc_mbps.get(arc, 0.0)
    return watts


def measure_power(problem: Problem, plan: Plan, usage: Usage, instances: Mapping[str, Instances]) -> Power:
    states = {entry.server: entry.state for entry in plan.servers}
    tariffs, links = Tariffs(problem), link_draws(problem, usage.arc_mbps)
    planned, all_active = defaultdict(float, links), defaultdict(float, links)
    server_w = {}
    for server in problem.servers:
        load = usage.server_cpu[server.id] + instances[server.id].cpu
        watts = draw_w(server, states.get(server.id, "off"), load)
        planned[server.node] += watts
        all_active[server.node] += draw_w(server, "active", load)
        server_w[server.id] = watts * tariffs.per_watt["power"][server.node]
    return Power(server_w, tariffs.totals(links).power_w, tariffs.totals(planned), tariffs.totals(all_active))
