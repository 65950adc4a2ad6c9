"""What a failure does to a plan: the routes that it hits, and the loads while they are repaired."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from .failures import Failure
from .plan import Plan, Route
from .problem import Problem
from .usage import Arc, Tally, Usage, measure_instances


class Impact:
    """An index of a plan's routes, whose ids and arcs must exist in the problem. Build it once for all failures."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._tally = Tally(problem)
        self._routes = plan.routes
        self.flows = self._tally.flows
        self.normal = self._tally.usage(plan.routes, (server.id for server in problem.servers))
        # By server, the instances that a repair may use.
        self.running = measure_instances(problem, (item for item in plan.servers if item.state != "off"), self.normal)
        self._assumed = {route.flow: route.assumed_mbps for route in plan.routes if route.assumed_mbps is not None}
        # Each holds positions in the plan's routes.
        self._at_node: dict[str, set[int]] = defaultdict(set)
        self._on_arc: dict[Arc, set[int]] = defaultdict(set)
        self._served: dict[tuple[str, str], set[int]] = defaultdict(set)
        for index, route in enumerate(plan.routes):
            for node in route.path:
                self._at_node[node].add(index)
            for arc in pairwise(route.path):
                self._on_arc[arc].add(index)
            if self.flows[route.flow].return_mbps is not None:
                for arc in pairwise(reversed(route.path)):
                    self._on_arc[arc].add(index)
            for stop in route.stops:
                self._served[stop.server, stop.function].add(index)

    def hit(self, failure: Failure) -> list[Route]:
        """The routes that it touches, in the plan's order."""
        return [self._routes[index] for index in sorted(self._touched(failure))]

    def owed(self, failure: Failure) -> list[Route]:
        """Those of them that a contingency must save or list as lost."""
        return [route for route in self.hit(failure) if failure.owes(self.flows[route.flow])]

    def booked(self, repair: Route) -> Route:
        """A repair that states no assumed_mbps has that of the flow's normal route."""
        if repair.assumed_mbps is None and repair.flow in self._assumed:
            return repair.model_copy(update={"assumed_mbps": self._assumed[repair.flow]})
        return repair

    def usage_of(self, repairs: Iterable[Route]) -> Usage:
        """What these alone use. They must be well formed."""
        return self._tally.usage(map(self.booked, repairs))

    def during(self, failure: Failure, added: Usage) -> Usage:
        """The loads without the routes that it hits, and with the `usage_of` the repairs.

        The delays are those of the repairs alone. Do not change the result, which shares parts with `normal`.
        """
        touched = self._touched(failure)
        freed = self._tally.usage([self._routes[index] for index in sorted(touched)])
        arc_mbps = self.normal.arc_mbps.copy()
        for arc, mbps in freed.arc_mbps.items():
            if self._on_arc[arc] <= touched:
                del arc_mbps[arc]
            else:
                arc_mbps[arc] = max(arc_mbps[arc] - mbps, 0.0)
        for arc, mbps in added.arc_mbps.items():
            arc_mbps[arc] = arc_mbps.get(arc, 0.0) + mbps

        server_cpu, server_mbps = self.normal.server_cpu.copy(), self.normal.server_mbps.copy()
        for server, gone in freed.server_mbps.items():
            server_mbps[server] = {
                function: max(mbps - gone.get(function, 0.0), 0.0)
                for function, mbps in server_mbps[server].items()
                if not self._served[server, function] <= touched
            }
            left = max(server_cpu[server] - freed.server_cpu[server], 0.0)
            server_cpu[server] = left if server_mbps[server] else 0.0
        for server, come in added.server_mbps.items():
            kept = server_mbps[server]
            server_mbps[server] = kept | {function: kept.get(function, 0.0) + mbps for function, mbps in come.items()}
            server_cpu[server] += added.server_cpu[server]
        return Usage(arc_mbps, server_cpu, server_mbps, added.flow_delay_ms)

    def _touched(self, failure: Failure) -> set[int]:
        touched: set[int] = set()
        for server in failure.servers:
            for function in self.normal.server_mbps.get(server, ()):
                touched |= self._served[server, function]
        for one, other in failure.links:
            touched |= self._on_arc[one, other] | self._on_arc[other, one]
        for node in failure.nodes:
            touched |= self._at_node[node]
        return touched
