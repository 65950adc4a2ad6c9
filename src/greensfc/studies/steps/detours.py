"""A route on which a flow can wait, where flows hold each other's room."""

from collections import defaultdict
from collections.abc import Container
from heapq import heappop, heappush

from ...model.plan import Route, Routing, Stop
from ...model.rules import check_route, delay_faults
from .deployment import Deployment, Part


class Detours:
    def __init__(self, now: Deployment, routing: Routing, out_of_service: Container[Part]) -> None:
        self.now, self.routing, self.out_of_service = now, routing, out_of_service
        self.sites = {server.id: server.node for server in now.problem.servers}
        self.onward: dict[str, list[str]] = defaultdict(list)
        self.hosts: dict[str, list[str]] = defaultdict(list)
        for tail, head in now.arcs:
            self.onward[tail].append(head)
        for server, node in self.sites.items():
            self.hosts[node].append(server)

    def find(self, route: Route, avoided: set[Part], tries: int = 4) -> Route | None:
        """The fastest that fits on what runs now. Each try also avoids what was too full for the one before."""
        now, avoided = self.now, set(avoided)
        flow = now.tally.flows[route.flow]
        for _ in range(tries):
            found = self._fastest(route, avoided)
            if not found or check_route(flow, found, now.arcs, self.sites, self.routing):
                return None
            if any(delay_faults(now.tally.flows, now.tally.usage([found]).flow_delay_ms)):
                return None
            now.put(flow.id, found)
            full = [part for part in now.parts_of(found) if now.fault(part)]
            now.put(flow.id, route)
            if not full:
                return found
            avoided.update(full, (part[::-1] for part in full if flow.return_mbps and not isinstance(part, str)))
        return None

    def _fastest(self, route: Route, avoided: set[Part]) -> Route | None:
        now, flow = self.now, self.now.tally.flows[route.flow]
        chain = [stop.function for stop in route.stops]
        queue: list[tuple[float, tuple[str, ...], tuple[tuple[str, int], ...]]] = [(0, (flow.source,), ())]
        seen = set()

        def is_open(part: Part) -> bool:
            return part not in avoided and part not in self.out_of_service

        while queue:
            delay, path, stops = heappop(queue)
            node, stage = path[-1], len(stops)
            if (node, stage) == (flow.target, len(chain)):
                made = [
                    Stop(function=name, server=server, at=at) for name, (server, at) in zip(chain, stops, strict=True)
                ]
                return route.model_copy(update={"path": path, "stops": made})
            if (node, stage) in seen:
                continue
            seen.add((node, stage))
            if stage < len(chain) and (flow.serve_at is None or node in flow.serve_at):
                hosts = [
                    name for name in self.hosts[node] if is_open(name) and chain[stage] in now.counts.get(name, ())
                ]
                if hosts:
                    emptiest = min(hosts, key=lambda name: now.usage.server_cpu[name] / now.servers[name].cpu)
                    heappush(queue, (delay, path, (*stops, (emptiest, len(path) - 1))))
            for head in self.onward[node]:
                if is_open((node, head)) and (head, stage) not in seen:
                    heappush(queue, (delay + now.arcs[node, head].delay_ms, (*path, head), stops))
        return None
