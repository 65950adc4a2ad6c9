"""What runs and what is carried at one moment of a migration, judged by the checker's own rules."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from ...model.check import reservation_faults
from ...model.plan import Horizon, Plan, Route
from ...model.problem import Problem, Server
from ...model.rules import arc_load_faults, check_route, server_load_faults
from ...model.usage import Tally, Usage, fewest_instances, measure_instances, measure_usage, reserved_by

#: A server's id, or the ends of an arc.
Part = str | tuple[str, str]
Counts = dict[str, dict[str, int]]  # By each server that is on, the instances of each function.


def counts_of(problem: Problem, plan: Plan, routes: Iterable[Route]) -> Counts:
    instances = measure_instances(problem, plan.servers, measure_usage(problem, routes))
    running = (entry.server for entry in plan.servers if entry.state != "off")
    return {name: dict(instances[name].counts) for name in running if name in instances}


def sound_routes(problem: Problem, plan: Plan) -> list[Route]:
    """Those of a plan for an earlier problem that still lead somewhere."""
    flows, arcs = {flow.id: flow for flow in problem.flows}, problem.arcs()
    sites = {server.id: server.node for server in problem.servers}
    known = (route for route in plan.routes if route.flow in flows)
    return [route for route in known if not check_route(flows[route.flow], route, arcs, sites, "walk")]


class Deployment:
    def __init__(self, problem: Problem, counts: Counts, routes: Iterable[Route], horizon: Horizon) -> None:
        self.problem, self.counts, self.horizon = problem, counts, horizon
        self.arcs = problem.arcs()
        self.servers = {server.id: server for server in problem.servers}
        self.functions = {function.id: function for function in problem.functions}
        self.tally = Tally(problem)
        self.routes: dict[str, Route] = {}
        self.usage = Usage(defaultdict(float), defaultdict(float), defaultdict(dict), {})
        self.stops: Counter[tuple[str, str]] = Counter()
        self._loads: dict[int, tuple[Route, Usage]] = {}  # By identity, since a route is slow to hash.
        for route in routes:
            self.put(route.flow, route)

    def put(self, flow: str, route: Route | None) -> Route | None:
        """Give a flow another route, or none. Returns the one that it had."""
        if old := self.routes.pop(flow, None):
            self._book(old, -1)
        if route:
            self.routes[flow] = route
            self._book(route, 1)
        return old

    def is_strained_by(self, route: Route, part: Part) -> bool:
        """Whether the flow's taking this route would break a rule at the part, or add to one that is broken."""
        old = self.routes.get(route.flow)
        if old and not self._adds_at(part, self._load_of(old), self._load_of(route)):
            return False
        swap = [(old, -1), (route, 1)] if old else [(route, 1)]
        for each, sign in swap:
            self._book_at(part, self._load_of(each), sign)
        faults = set(self.faults(part))
        for each, sign in reversed(swap):
            self._book_at(part, self._load_of(each), -sign)
        return bool(faults) and not faults.issubset(self.faults(part))

    def has_room_for(self, server: str, function: str, number: int) -> bool:
        """For so many instances. That they are still too few for their traffic is no reason against them."""
        counts, traffic = self.counts[server], self.usage.server_mbps[server]
        self.usage.server_mbps[server] = {name: mbps for name, mbps in traffic.items() if name != function}
        before = self.faults(server)
        self.counts[server] = counts | {function: number}
        after = self.faults(server)
        self.counts[server], self.usage.server_mbps[server] = counts, traffic
        return set(after).issubset(before)

    @staticmethod
    def _adds_at(part: Part, old: Usage, new: Usage) -> bool:
        if not isinstance(part, str):
            return new.arc_mbps.get(part, 0) > old.arc_mbps.get(part, -1)
        before = old.server_mbps.get(part, {})
        return any(mbps > before.get(name, -1) for name, mbps in new.server_mbps.get(part, {}).items())

    def _load_of(self, route: Route) -> Usage:
        if id(route) not in self._loads:
            self._loads[id(route)] = route, self.tally.usage([route])
        return self._loads[id(route)][1]

    def _book(self, route: Route, sign: int) -> None:
        used = self._load_of(route)
        for part in self.parts_of(route):
            self._book_at(part, used, sign)

    def _book_at(self, part: Part, used: Usage, sign: int) -> None:
        usage = self.usage
        if not isinstance(part, str):
            usage.arc_mbps[part] += sign * used.arc_mbps.get(part, 0)
            return
        usage.server_cpu[part] += sign * used.server_cpu.get(part, 0)
        for function, mbps in used.server_mbps.get(part, {}).items():
            self.stops[part, function] += sign
            usage.server_mbps[part][function] = usage.server_mbps[part].get(function, 0) + sign * mbps
            if not self.stops[part, function]:
                del usage.server_mbps[part][function]

    def parts_of(self, route: Route | None) -> list[Part]:
        if route is None:
            return []
        used = self._load_of(route)
        return [*used.arc_mbps, *used.server_mbps]

    def needed(self, server: str, function: str) -> int:
        """The instances that its traffic there needs now."""
        mbps = self.usage.server_mbps[server].get(function)
        share = self.problem.policy.max_server_utilization
        return 0 if mbps is None else fewest_instances(self.functions[function], mbps, share)

    def faults(self, part: Part) -> list[str]:
        """The rules that are broken there."""
        if isinstance(part, str):
            return [f"server {part} {fault}" for fault in self._server_faults(self.servers[part])]
        loads = {part: mbps} if (mbps := self.usage.arc_mbps[part]) > 1e-9 else {}
        faults = arc_load_faults(self.arcs, loads, self.problem.policy.max_link_utilization)
        return [f"{fault.subject} {fault.message}" for fault in faults]

    def _server_faults(self, server: Server) -> Iterator[str]:
        counts, policy = self.counts.get(server.id, {}), self.problem.policy
        instances = reserved_by(self.functions, counts)
        yield from (f"does not run {name}" for name in self.usage.server_mbps[server.id] if name not in counts)
        yield from (message for _, message in reservation_faults(server, instances))
        faults = server_load_faults(server, self.usage, instances, self.functions, policy.max_server_utilization)
        yield from (fault.message for fault in faults)
        is_crowded = self.horizon == "long" and server.slots is not None and len(counts) > server.slots
        if is_crowded and not counts.keys() <= set(server.functions or ()):
            yield f"holds {len(counts)} functions, but slots is {server.slots}"
        yield from (
            f"holds {' and '.join(pair)}, which must be kept apart"
            for pair in policy.apart
            if counts.keys() >= set(pair)
        )
