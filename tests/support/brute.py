"""Brute force: every route of one flow, and the optimum of a whole problem."""

from collections import Counter
from functools import cache
from itertools import chain, pairwise
from typing import NamedTuple

from .network import SLACK, Network, Way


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
    stops_fit = cache(lambda hosts: network.stops_fit(flow, [(*host, 0) for host in hosts]))
    path_fits = cache(lambda path: network.links_fit(flow, path) and network.in_time(flow, path))

    def extend(path, stops, pending, since_progress):
        way, here = Way(path, stops), path[-1]
        arcs, hosts = sorted(pairwise(path)), tuple(sorted(stop[:2] for stop in stops))
        state = here, tuple(arcs), hosts, since_progress
        if state in expanded:
            return
        expanded.add(state)
        if not pending and here == flow["target"]:
            ways.append(way)
        for i, kind in enumerate(pending[:1] if flow.get("ordered", True) else pending):
            for name, server in network.servers.items():
                if server["node"] == here and stops_fit((*hosts, (kind, name))):
                    more = (*stops, (kind, name, way.hops))
                    extend(path, more, pending[:i] + pending[i + 1 :], frozenset([here]))
        for node in network.neighbours[here]:
            barred = frozenset() if arcs.count((here, node)) < old.get((here, node), 0) else since_progress
            longer = (*path, node)
            if node not in (path if network.simple else barred) and path_fits(longer):
                extend(longer, stops, pending, barred | {node})

    start = (flow["source"],)
    if path_fits(start):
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


class Choice(NamedTuple):
    way: Way
    moved: int  # reconfiguration
    link_loads: frozenset  # (arc, Mbit/s)


def _choices(network, flow, old):
    """A list of routes for each set of stops, without those that another beats on every arc."""
    kept = {}
    for way in sorted(all_ways(network, flow, old), key=lambda way: way.hops):
        crossings = way.crossings
        moved = 0 if old is None else change(old, crossings)
        rivals = kept.setdefault(tuple(sorted(stop[:2] for stop in way.stops)), [])
        if not any(rival.moved <= moved and rival.way.crossings <= crossings for rival in rivals):
            loads = frozenset((arc, count * network.rate(flow)) for arc, count in crossings.items())
            rivals.append(Choice(way, moved, loads))
    return list(kept.values())


def _still_fitting(network, flow, groups, loads):
    """`loads` has every (arc, Mbit/s) that occurs in a choice."""
    too_much = {(arc, load) for arc, load in loads if load > network.link_room[arc] + SLACK}
    groups = (
        [choice for choice in group if too_much.isdisjoint(choice.link_loads)]
        for group in groups
        if network.stops_fit(flow, group[0].way.stops)
    )
    return [group for group in groups if group]


def _power_floor(network, hopeful):
    """No way to admit all these flows draws less: each pays for its load, and the dearest for waking servers."""
    for_load, for_waking = 0, 0
    for flow, groups in hopeful:
        options = [group[0].way.stops for group in groups]
        for_load += min(sum(network.load_watts(name, network.cpu(flow, kind)) for kind, name, _ in o) for o in options)
        for_waking = max(for_waking, min(sum(map(network.wake_watts, {stop[1] for stop in o})) for o in options))
    return network.power() + for_load + for_waking


def optimum(problem, horizon="long", routing="walk", previous=None, alpha=0):
    """The most priority, then the least power (or weighted sum), then the fewest hops."""
    network, before = Network(problem, horizon, routing), crossings_of(previous)
    olds = {flow["id"]: before.get(flow["id"], Counter()) if alpha else None for flow in problem["flows"]}
    everything = [(flow, _choices(network, flow, olds[flow["id"]])) for flow in problem["flows"]]
    loads = {load for _, groups in everything for group in groups for choice in group for load in choice.link_loads}
    best = (1, 0, 0)

    def search(waiting, priority, moved, hops):
        nonlocal best
        # Cost and hops only grow, so no completion beats admitting all that still fits, each at its cheapest.
        hopeful = [(flow, groups) for flow, groups in waiting if groups]
        standing = (
            -(priority + sum(flow.get("priority", 1) for flow, _ in hopeful)),
            round(weighted_sum(problem, _power_floor(network, hopeful), moved, alpha), 9),
            hops + sum(min(group[0].way.hops for group in groups) for _, groups in hopeful),
        )
        if standing >= best:
            return
        if not waiting:
            best = standing
            return
        # The flow with the fewest choices goes first, so conflicts show early.
        (flow, groups), *rest = sorted(waiting, key=lambda entry: sum(map(len, entry[1])))
        for choice in chain.from_iterable(groups):
            network.book(flow, choice.way)
            narrowed = [(other, _still_fitting(network, other, theirs, loads)) for other, theirs in rest]
            search(narrowed, priority + flow.get("priority", 1), moved + choice.moved, hops + choice.way.hops)
            network.book(flow, choice.way, -1)
        search(rest, priority, moved + (olds[flow["id"]].total() if alpha else 0), hops)

    search(everything, 0, 0, 0)
    return Optimum(-best[0], best[1], best[2])
