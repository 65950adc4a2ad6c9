"""Brute force for plans that survive failures: every normal plan, with every repair of every failure."""

from collections import Counter
from functools import cache
from itertools import pairwise
from math import inf, prod
from types import MappingProxyType
from typing import NamedTuple

from .brute import all_ways, change, crossings_of, weighted_sum
from .network import Network

MOST_PATHS, MOST_NORMAL_PLANS = 200, 800


class TooLargeError(Exception):
    pass


class Failure(NamedTuple):
    servers: frozenset = frozenset()
    links: frozenset = frozenset()
    nodes: frozenset = frozenset()

    def cuts(self, path):
        return not self.nodes.isdisjoint(path) or any(frozenset(hop) in self.links for hop in pairwise(path))

    def hits(self, way):
        return self.cuts(way.path) or any(name in self.servers for _, name, _ in way.stops)


def failures_of(problem, kinds):
    entries = {
        "server": [{"servers": [server["id"]]} for server in problem["servers"]],
        "link": [{"links": [(link["source"], link["target"])]} for link in problem["links"]],
        "node": [{"nodes": [node["id"]]} for node in problem["nodes"]],
        "risk": problem.get("risks", ()),
    }
    found = [
        Failure(
            *map(frozenset, (each.get("servers", ()), map(frozenset, each.get("links", ())), each.get("nodes", ())))
        )
        for kind in kinds
        for each in entries[kind]
    ]
    return list(dict.fromkeys(found))


class Spared(Network):
    """With more instances than its traffic needs: `counts` is by server and function."""

    counts = MappingProxyType({})

    def instances(self, name, flow=None, kinds=()):
        more = Counter({kind: count for (host, kind), count in self.counts.items() if host == name})
        return Counter(super().instances(name, flow, kinds)) | more if more else super().instances(name, flow, kinds)

    def needs(self):
        return Counter({(name, kind): n for name in self.servers for kind, n in self.instances(name).items()})

    def power_with_spares(self, counts, loads=None):
        """Infinite unless these instances can run beside its own CPU loads, or else the given ones."""
        own, self.counts = self.cpu_load, counts
        self.cpu_load, running = own if loads is None else loads, {name for name, _ in counts}
        fits = not any(self.broken_rule({}, name, []) for name in running)
        self.cpu_load = own
        standbys = [self.servers[name] for name in running if not self.running[name]]
        watts = self.power() + sum(
            self.per_watt[s["node"]] * s["idle_w"] - self.unused_watts(s["id"]) for s in standbys
        )
        del self.counts
        return watts if fits else inf


class Repairs(NamedTuple):
    """Of one failure or several."""

    lost: float
    counts: Counter  # the instances that they need
    loads: Counter  # by server, the most CPU
    routes: tuple  # (failure, flow, its way or None)

    def __add__(self, other):
        counts, loads = self.counts | other.counts, self.loads | other.loads
        return Repairs(self.lost + other.lost, counts, loads, self.routes + other.routes)

    def is_no_worse(self, other):
        return self.lost <= other.lost and self.counts <= other.counts and self.loads <= other.loads


class Protected(NamedTuple):
    priority: float
    lost: float
    power: float  # watts, money or carbon
    cost: float  # the same, or the weighted sum when alpha > 0
    ways: dict
    repairs: Repairs

    def is_no_worse(self, other):
        return self.priority >= other.priority and all(map(float.__le__, self[1:4], other[1:4]))


def _unbeaten(items):
    kept = []
    for item in items:
        if not any(rival.is_no_worse(item) for rival in kept):
            kept = [rival for rival in kept if not item.is_no_worse(rival)] + [item]
    return kept


def _bookings(network, options):
    """Each choice of a way or None for every (flow, ways) that fits. It is booked for as long as it is looked at."""
    if not options:
        yield {}
        return
    (flow, ways), *rest = options
    for way in ways:
        if way is None:
            yield from ({flow["id"]: None} | others for others in _bookings(network, rest))
        elif network.fits(flow, way):
            network.book(flow, way)
            yield from ({flow["id"]: way} | others for others in _bookings(network, rest))
            network.book(flow, way, -1)


class Truth:
    def __init__(self, problem, kinds, horizon="long", routing="walk", minimize="power", previous=None, alpha=0):
        self.flows, self.failures = {flow["id"]: flow for flow in problem["flows"]}, failures_of(problem, kinds)
        self.before, self.alpha = crossings_of(previous), alpha
        share = problem["policy"].get("max_utilization_in_failure", 1)
        policy = problem["policy"] | {"max_link_utilization": share, "max_server_utilization": share}
        self.normal = Spared(problem, horizon, routing, minimize)
        self.failed = Spared(problem | {"policy": policy}, horizon, routing, minimize)

        @cache
        def touched(path):
            if touched.cache_info().currsize > MOST_PATHS:
                raise TooLargeError
            return tuple(failure.cuts(path) for failure in self.failures)

        self.ways = [
            (flow, [*all_ways(self.normal, flow, self.before.get(name) if alpha else None, touched), None])
            for name, flow in self.flows.items()
        ]
        if prod(len(ways) for _, ways in self.ways) > MOST_NORMAL_PLANS:
            raise TooLargeError
        self.detours = {name: all_ways(self.failed, flow) for name, flow in self.flows.items()}
        self._repairs = cache(self._repairs)

    def front(self):
        """A plan for each standing that no other beats."""
        return _unbeaten(plan for ways in _bookings(self.normal, self.ways) for plan in self._protections(ways))

    def _protections(self, ways):
        ways = {name: way for name, way in ways.items() if way}
        priority = sum(self.flows[name]["priority"] for name in ways)
        moved = sum(
            change(self.before.get(name, Counter()), ways[name].crossings if name in ways else Counter())
            for name in self.flows
        )
        options = [Repairs(0.0, self.normal.needs(), Counter(), ())]
        for failure in self.failures:
            kept = tuple((name, way) for name, way in ways.items() if not failure.hits(way))
            owed = [name for name, way in ways.items() if failure.hits(way)]
            if owed := tuple(
                name for name in owed if failure.nodes.isdisjoint((ways[name].path[0], ways[name].path[-1]))
            ):
                options = _unbeaten(one + other for one in options for other in self._repairs(failure, kept, owed))
        for repairs in options:
            power = float(self.normal.power_with_spares(repairs.counts))
            if power < inf and self.failed.power_with_spares(repairs.counts, repairs.loads) < inf:
                cost = weighted_sum(self.normal, power, moved, self.alpha)
                yield Protected(priority, repairs.lost, power, cost, ways, repairs)

    def _repairs(self, failure, kept, owed):
        """Where nothing is saved, the flows that stay need not keep to the limits of a failure."""
        options = [(self.flows[name], [way]) for name, way in kept]
        options += [(self.flows[n], [*(way for way in self.detours[n] if not failure.hits(way)), None]) for n in owed]

        def repairs(ways, counts, loads):
            lost = sum(self.flows[name]["priority"] for name in owed if not ways.get(name))
            return Repairs(lost, counts, loads, tuple((failure, name, ways.get(name)) for name in owed))

        failed = self.failed
        found = [repairs(ways, failed.needs(), +Counter(failed.cpu_load)) for ways in _bookings(failed, options)]
        return _unbeaten([repairs({}, Counter(), Counter()), *found])


def least(front, field, priority, lost=inf):
    """Over all plans that admit at least this much, and lose at most that much."""
    fitting = (plan for plan in front if plan.priority >= priority - 1e-9 and plan.lost <= lost + 1e-9)
    return min((getattr(plan, field) for plan in fitting), default=inf)


def optimum(front):
    return min(front, key=lambda plan: (-plan.priority, plan.lost, plan.cost))
