"""The rules that routes and their loads keep, both in normal running and during a failure."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

from .plan import Route, Routing
from .problem import Flow, Function, Link, Server
from .usage import TOLERANCE, Arc, Instances, Usage
from .words import count


@dataclass(frozen=True)
class Violation:
    """One broken rule. `rule` is a stable keyword, `subject` is such as "flow web"."""

    rule: str
    subject: str
    message: str

    def __str__(self) -> str:
        return f"{self.subject}: {self.message}"


def check_route(
    flow: Flow, route: Route, arcs: Container[Arc], sites: dict[str, str], routing: Routing
) -> list[Violation]:
    """The rules that a route can break alone, its delay aside. `sites` holds each server's node."""
    faults = list(_route_faults(flow, route, arcs, sites))
    if routing == "simple" and len(set(route.path)) < len(route.path):
        faults.append(("simple", f"returns to {Counter(route.path).most_common(1)[0][0]}, but routing is simple"))
    if flow.serve_at is not None:
        faults += (
            ("serve-at", f"stops for {stop.function} at {sites[stop.server]}, which is not in its serve_at")
            for stop in route.stops
            if stop.server in sites and sites[stop.server] not in flow.serve_at
        )
    return [Violation(rule, f"flow {route.flow}", message) for rule, message in faults]


def is_over(value: float, limit: float) -> bool:
    return value > limit * (1 + TOLERANCE) + 1e-9


def _route_faults(flow: Flow, route: Route, arcs: Container[Arc], sites: dict[str, str]) -> Iterator[tuple[str, str]]:
    """The faults that keep a route's loads from being counted."""
    path, two_way = route.path, flow.return_mbps is not None
    if not path:
        yield "path", "has an empty path"
    elif path[0] != flow.source or path[-1] != flow.target:
        yield "path", f"runs from {path[0]} to {path[-1]}, not from {flow.source} to {flow.target}"
    for arc in pairwise(path):
        if arc not in arcs:
            yield "path", f"goes from {arc[0]} to {arc[1]}, where there is no link"
        elif two_way and arc[::-1] not in arcs:
            yield "path", f"goes from {arc[0]} to {arc[1]}, where there is no link back for its replies"
    met = tuple([stop.function for stop in route.stops])
    if met != flow.chain and (flow.ordered or sorted(met) != sorted(flow.chain)):
        yield "chain", f"meets [{', '.join(met)}], but its chain is [{', '.join(flow.chain)}]"
    reached = 0
    for stop in route.stops:
        at = stop.at
        if not 0 <= at < len(path):
            yield "stop", f"stops for {stop.function} at index {at}, outside its path of {len(path)} nodes"
            continue
        if at < reached:
            yield "stop", f"stops for {stop.function} at index {at}, after a stop at index {reached}"
        reached = at
        if stop.server not in sites:
            yield "stop", f"stops at server {stop.server}, which is not in the problem"
        elif sites[stop.server] != path[at]:
            yield "stop", f"stops at server {stop.server} at node {path[at]}, but that is at {sites[stop.server]}"
    if flow.rate_mbps is None and (route.assumed_mbps is None or route.assumed_mbps < 0):
        yield "rate", "has no rate_mbps, so its route needs an assumed_mbps of 0 or more"


def delay_faults(flows: Mapping[str, Flow], delays_ms: Mapping[str, float]) -> Iterator[Violation]:
    for name, delay in delays_ms.items():
        bound = flows[name].max_delay_ms
        if bound is not None and is_over(delay, bound):
            yield Violation("delay", f"flow {name}", f"takes {delay:.8g} ms, above its bound of {bound:.8g} ms")


def arc_load_faults(arcs: Mapping[Arc, Link], arc_mbps: Mapping[Arc, float], share: float) -> Iterator[Violation]:
    for (source, target), planned in arc_mbps.items():
        link = arcs[source, target]
        load = planned + link.background_mbps
        limit = share * link.capacity_mbps
        if is_over(load, limit):
            message = f"carries {load:.8g} Mbit/s, above its limit of {limit:.8g} Mbit/s"
            yield Violation("link-capacity", f"link {source} > {target}", message)


def server_load_faults(
    server: Server, usage: Usage, instances: Instances, functions: Mapping[str, Function], share: float
) -> Iterator[Violation]:
    subject = f"server {server.id}"
    load, limit = usage.server_cpu[server.id], share * max(server.cpu - instances.cpu, 0)
    if is_over(load, limit):
        beside = f" beside the {instances.cpu:.8g} that its instances reserve" if instances.cpu else ""
        yield Violation("server-capacity", subject, f"carries {load:.8g} cpu, above its limit of {limit:.8g}{beside}")
    for name, mbps in usage.server_mbps[server.id].items():
        number, size = instances.counts.get(name, 0), functions[name].instance_mbps
        if number > 0 and size is not None and is_over(mbps, share * number * size):
            most = f"{share * number * size:.8g} Mbit/s for {count(number, 'instance')}"
            message = f"carries {mbps:.8g} Mbit/s through {name}, above the limit of {most}"
            yield Violation("instances", subject, message)
