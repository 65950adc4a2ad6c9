"""Brute force: every route of one flow, and the optimum of a whole problem."""

from collections import Counter
from typing import NamedTuple

from .network import Network, Way, planning_order


class Optimum(NamedTuple):
    priority: float
    cost: float  # watts, or the weighted sum when alpha > 0
    hops: int


def all_ways(network, flow, old=None):
    """Every route that fits the loads booked so far, bar those with a pointless loop between two stops.

    A loop has a point only if it repeats a crossing of the `old` route, which lowers reconfiguration.
    Of routes that differ only in the order of the same crossings and stops, one is given.
    """
    old = old or Counter()
    ways, expanded = [], set()

    def extend(path, stops, pending, since_progress):
        way, here = Way(path, stops), path[-1]
        crossings = way.crossings
        state = here, frozenset(crossings.items()), tuple(sorted(stop[:2] for stop in stops)), since_progress
        if state in expanded:
            return
        expanded.add(state)
        if not pending and here == flow["target"]:
            ways.append(way)
        for i, kind in enumerate(pending[:1] if flow.get("ordered", True) else pending):
            for name, server in network.servers.items():
                more = (*stops, (kind, name, way.hops))
                if server["node"] == here and network.stops_fit(flow, more):
                    extend(path, more, pending[:i] + pending[i + 1 :], frozenset([here]))
        for node in network.neighbours[here]:
            barred = frozenset() if crossings[here, node] < old[here, node] else since_progress
            longer = (*path, node)
            if node in (path if network.simple else barred):
                continue
            if network.links_fit(flow, longer) and network.in_time(flow, longer):
                extend(longer, stops, pending, barred | {node})

    start = (flow["source"],)
    if network.in_time(flow, start):
        extend(start, (), tuple(flow.get("chain", ())), frozenset(start))
    return ways


def crossings_of(plan):
    return {route["flow"]: Way.of(route).crossings for route in plan["routes"]} if plan else {}


def change(before, after):
    return (before - after).total() + (after - before).total()


def weighted_sum(problem, power, reconfiguration, alpha):
    if not alpha:
        return power
    most_change = max(len(problem["nodes"]) - 1, 1) * len(problem["flows"])
    all_active = sum(server["active_w"] for server in problem["servers"])
    return alpha * reconfiguration / most_change + (1 - alpha) * power / all_active


def score(problem, plan, previous=None, alpha=0):
    """A plan's own standing, recounted from its routes, to compare with `optimum`."""
    network = Network(problem, plan["settings"]["horizon"])
    flows = {flow["id"]: flow for flow in problem["flows"]}
    for route in plan["routes"]:
        network.book(flows[route["flow"]], Way.of(route))
    before, after = crossings_of(previous), crossings_of(plan)
    moved = sum(change(before.get(name, Counter()), after.get(name, Counter())) for name in flows)
    return Optimum(
        sum(flows[name].get("priority", 1) for name in after),
        weighted_sum(problem, network.power(), moved, alpha),
        sum(crossings.total() for crossings in after.values()),
    )


def _choices(network, flow, old):
    """(way, reconfiguration) for each route that no other with the same stops beats on every arc."""
    kept = {}
    for way in sorted(all_ways(network, flow, old), key=lambda way: way.hops):
        crossings = way.crossings
        moved = 0 if old is None else change(old, crossings)
        rivals = kept.setdefault(tuple(sorted(stop[:2] for stop in way.stops)), [])
        if not any(other <= crossings and other_moved <= moved for _, other_moved, other in rivals):
            rivals.append((way, moved, crossings))
    return [(way, moved) for rivals in kept.values() for way, moved, _ in rivals]


def optimum(problem, horizon="long", routing="walk", previous=None, alpha=0):
    """The most priority, then the least power (or weighted sum), then the fewest hops."""
    network, flows, before = Network(problem, horizon, routing), planning_order(problem), crossings_of(previous)
    olds = [before.get(flow["id"], Counter()) if alpha else None for flow in flows]
    choices = [_choices(network, flow, old) for flow, old in zip(flows, olds, strict=True)]
    best = (1, 0, 0)

    def search(index, priority, moved, hops):
        nonlocal best
        # Cost and hops only grow, so this is the best that any completion can reach.
        hope = sum(flows[i].get("priority", 1) for i in range(index, len(flows)) if choices[i])
        standing = -(priority + hope), round(weighted_sum(problem, network.power(), moved, alpha), 9), hops
        if standing >= best:
            return
        if index == len(flows):
            best = standing
            return
        flow = flows[index]
        for way, way_moved in choices[index]:
            if network.fits(flow, way):
                network.book(flow, way)
                search(index + 1, priority + flow.get("priority", 1), moved + way_moved, hops + way.hops)
                network.book(flow, way, -1)
        search(index + 1, priority, moved + (olds[index].total() if alpha else 0), hops)

    search(0, 0, 0, 0)
    return Optimum(-best[0], best[1], best[2])
