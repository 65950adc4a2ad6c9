"""A route on which a flow can wait, where flows hold each other's room."""

from collections import defaultdict
from collections.abc import Container
from heapq import heappop, heappush
from typing import NamedTuple

from ...model.plan import Route, Routing, Stop
from ...model.rules import check_route, delay_faults
from ...model.usage import is_among_hosts
from .deployment import Counts, Deployment, Part

_TRIES = 4


class Detour(NamedTuple):
    route: Route
    counts: Counts  # What has to run on the spare servers that it uses.


class Detours:
    """`spares` are servers that the plan does not need, and may be booted and given functions for a while."""

    def __init__(self, now: Deployment, routing: Routing, out_of_service: Container[Part], spares: set[str]) -> None:
        self.now, self.routing, self.spares = now, routing, spares
        self.sites = {server.id: server.node for server in now.problem.servers}
        self.onward: dict[str, list[str]] = defaultdict(list)
        self.hosts: dict[str, list[str]] = defaultdict(list)
        for tail, head in (arc for arc in now.arcs if arc not in out_of_service):
            self.onward[tail].append(head)
        for server in (server for server in self.sites if server not in out_of_service):
            self.hosts[self.sites[server]].append(server)
        self.usual_ms = sum(link.delay_ms for link in now.arcs.values()) / max(len(now.arcs), 1) or 1

    def find(self, route: Route, avoided: set[Part]) -> Detour | None:
        """Each try also avoids what was too full for the one before, and one that is too slow stops sparing boots."""
        now, avoided, boot_ms = self.now, set(avoided), 2 * self.usual_ms
        flow = now.tally.flows[route.flow]
        for _ in range(_TRIES):
            found = self._fastest(route, avoided, boot_ms)
            if not found or check_route(flow, found, now.arcs, self.sites, self.routing):
                return None
            if any(delay_faults(now.tally.flows, now.tally.usage([found]).flow_delay_ms)):
                if not boot_ms:
                    return None
                boot_ms = 0
                continue
            counts, full = self._tried(route, found)
            if not full:
                return Detour(found, counts)
            avoided.update(full, (part[::-1] for part in full if flow.return_mbps and not isinstance(part, str)))
        return None

    def _tried(self, old: Route, new: Route) -> tuple[Counts, list[Part]]:
        now, counts = self.now, self.now.counts
        now.put(new.flow, new)
        raised = {stop.server: dict(counts.get(stop.server, {})) for stop in new.stops if stop.server in self.spares}
        for stop in (stop for stop in new.stops if stop.server in raised):
            running = raised[stop.server].get(stop.function, 0)
            raised[stop.server][stop.function] = max(running, now.needed(stop.server, stop.function))
        now.counts = counts | raised
        full = [part for part in now.parts_of(new) if now.faults(part)]
        now.put(old.flow, old)
        full += [server for server in raised if now.faults(server)]  # The instances start before the flow moves.
        now.counts = counts
        return raised, full

    def _fastest(self, route: Route, avoided: set[Part], boot_ms: float) -> Route | None:
        now, flow = self.now, self.now.tally.flows[route.flow]
        chain, own = [stop.function for stop in route.stops], set(now.parts_of(route))
        mbps, policy = flow.rate_mbps or route.assumed_mbps or 0, now.problem.policy
        queue: list[tuple[float, tuple[str, ...], tuple[tuple[str, int], ...]]] = [(0, (flow.source,), ())]
        seen = set()
        while queue:
            cost, path, stops = heappop(queue)
            node, stage = path[-1], len(stops)
            if (node, stage) == (flow.target, len(chain)):
                made = zip(chain, stops, strict=True)
                made_stops = [Stop(function=name, server=server, at=at) for name, (server, at) in made]
                return route.model_copy(update={"path": path, "stops": made_stops})
            if (node, stage) in seen:
                continue
            seen.add((node, stage))
            may_stop = stage < len(chain) and (flow.serve_at is None or node in flow.serve_at)
            for server in self.hosts[node] if may_stop else ():
                if server not in avoided and self._may_take(server, chain[: stage + 1], stops, mbps, server in own):
                    is_on = server in now.counts or any(server == earlier for earlier, _ in stops)
                    heappush(queue, (cost + (0 if is_on else boot_ms), path, (*stops, (server, len(path) - 1))))
            for head in self.onward[node]:
                link = now.arcs[arc := (node, head)]
                room = link.capacity_mbps * policy.max_link_utilization - link.background_mbps - now.usage.arc_mbps[arc]
                if arc not in avoided and (head, stage) not in seen and (room >= mbps or arc in own):
                    heappush(queue, (cost + link.delay_ms, (*path, head), stops))
        return None

    def _may_take(
        self, name: str, chain: list[str], stops: tuple[tuple[str, int], ...], mbps: float, is_own: bool
    ) -> bool:
        """The last function of `chain`, after the `stops` for the others. A first sieve: `_tried` has the last word."""
        now, server, function = self.now, self.now.servers[name], self.now.functions[chain[-1]]
        running = now.counts.get(name, {})
        here = [function.id, *(chain[index] for index, (earlier, _) in enumerate(stops) if earlier == name)]
        load = now.usage.server_cpu[name] + mbps * sum(now.functions[each].cpu_per_mbps for each in here)
        if load > server.cpu * now.problem.policy.max_server_utilization and not is_own:
            return False
        if function.id in running:
            return True
        if name not in self.spares or not is_among_hosts(server, function):
            return False
        if server.slots is None:
            return server.functions is None or function.id in server.functions
        return len({*running, *here}) <= server.slots
