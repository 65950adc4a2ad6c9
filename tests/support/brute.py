"""Brute force: every route of one flow, and the optimum of a whole problem."""

from collections import Counter, defaultdict, deque
from functools import cache
from itertools import chain, pairwise
from math import inf
from typing import NamedTuple

from .network import SLACK, Network, Way


class Optimum(NamedTuple):
    priority: float
    cost: float  # watts, money or carbon; or the weighted sum when alpha > 0
    hops: int


def _hosts(stops):
    return tuple(sorted(stop[:2] for stop in stops))


def all_ways(network, flow, old=None, touched=lambda path: None):
    """Every route that fits the loads booked so far, bar those with needless crossings. The fewest hops come first.

    A part of a route is dropped if another reaches the same node with the same stops on just some of its crossings:
    whatever completes the one completes the other, with no more power, load, delay or hops.
    Both must repeat the same crossings of the `old` route, since each repeat lowers reconfiguration. And both must
    have `touched` the same failures, since a flow that is hit may move.
    """
    # Crossings are held as a set, in which (arc, 0) is the first of an arc and (arc, 1) the second.
    repeats = {(arc, nth) for arc, count in (old or {}).items() for nth in range(count)}
    path_fits = cache(lambda path: network.in_time(flow, path) and network.links_fit(flow, path))

    @cache
    def next_stops(here, hosts, pending):
        """(function and server, all hosts so far, functions still pending) for each stop that fits."""
        options = []
        for i, kind in enumerate(pending[:1] if flow.get("ordered", True) else pending):
            for name, server in network.servers.items():
                stops = [(*host, 0) for host in (*hosts, (kind, name))]
                if server["node"] == here and network.stops_fit(flow, stops):
                    options.append(((kind, name), _hosts(stops), pending[:i] + pending[i + 1 :]))
        return options

    @cache
    def next_paths(path, crossed):
        """(path, its crossings) for each further hop."""
        arcs, here = list(pairwise(path)), path[-1]
        nodes = [node for node in network.neighbours[here] if not (network.simple and node in path)]
        return [((*path, node), crossed | {((here, node), arcs.count((here, node)))}) for node in nodes]

    ways, reached = [], defaultdict(list)
    waiting = deque([((flow["source"],), frozenset(), (), (), tuple(flow.get("chain", ())))])
    while waiting:
        path, crossed, stops, hosts, pending = waiting.popleft()
        rivals = reached[path[-1], hosts, crossed & repeats, touched(path)]
        if any(map(crossed.issuperset, rivals)) or not path_fits(path):
            continue
        rivals.append(crossed)
        if not pending and path[-1] == flow["target"]:
            ways.append(Way(path, stops))
        for host, more_hosts, rest in next_stops(path[-1], hosts, pending):
            waiting.appendleft((path, crossed, (*stops, (*host, len(path) - 1)), more_hosts, rest))
        for longer, more_crossed in next_paths(path, crossed):
            waiting.append((longer, more_crossed, stops, hosts, pending))
    return ways


def crossings_of(plan):
    return {route["flow"]: Way.of(route).crossings for route in plan["routes"]} if plan else {}


def change(before, after):
    return sum(abs(before[arc] - after[arc]) for arc in {*before, *after})


def weighted_sum(network, power, reconfiguration, alpha):
    if not alpha:
        return power
    most_change = max(len(network.neighbours) - 1, 1) * len(network.problem["flows"])
    all_active = sum(map(network.active_watts, network.servers))
    return alpha * reconfiguration / most_change + (1 - alpha) * power / all_active


def rules_of(plan):
    """Its horizon, its routing and what it minimizes."""
    settings = plan["settings"]
    return settings["horizon"], settings["routing"], settings.get("minimize", "power")


def score(problem, plan, previous=None, alpha=0):
    """A plan's own standing, recounted from its routes, to compare with `optimum`."""
    network = Network(problem, *rules_of(plan))
    flows = {flow["id"]: flow for flow in problem["flows"]}
    for route in plan["routes"]:
        network.book(flows[route["flow"]], Way.of(route))
    before, after = crossings_of(previous), crossings_of(plan)
    moved = sum(change(before.get(name, Counter()), after.get(name, Counter())) for name in flows)
    return Optimum(
        sum(flows[name].get("priority", 1) for name in after),
        weighted_sum(network, network.power(), moved, alpha),
        sum(crossings.total() for crossings in after.values()),
    )


class Choice(NamedTuple):
    way: Way
    moved: int  # reconfiguration
    link_loads: frozenset  # (arc, Mbit/s)
    link_watts: float


def _choices(network, flow, old):
    """A list of routes for each set of stops, without those that another beats on every arc."""
    kept = {}
    for way in all_ways(network, flow, old):
        crossings = way.crossings
        moved = 0 if old is None else change(old, crossings)
        rivals = kept.setdefault(_hosts(way.stops), [])
        # Without an old route, `all_ways` has dropped the beaten ones already.
        if old is None or not any(rival.moved <= moved and rival.way.crossings <= crossings for rival in rivals):
            loads = frozenset(network.link_loads(flow, way.path).items())
            rivals.append(Choice(way, moved, loads, network.link_watts(flow, way.path)))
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
        for_load += min(choice.link_watts for group in groups for choice in group)
        for_waking = max(for_waking, min(sum(map(network.wake_watts, {stop[1] for stop in o})) for o in options))
    return network.power() + for_load + for_waking


def optimum(problem, horizon="long", routing="walk", previous=None, alpha=0, minimize="power"):
    """The most priority, then the least power (or weighted sum), then the fewest hops."""
    network, before = Network(problem, horizon, routing, minimize), crossings_of(previous)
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
            round(weighted_sum(network, _power_floor(network, hopeful), moved, alpha), 9),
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


def fewest_hops(problem, rules, names, budget):
    """Of any plan that admits just these flows, within this much of what `rules` minimize."""
    network = Network(problem, *rules)
    everything = [(flow, _choices(network, flow, None)) for flow in problem["flows"] if flow["id"] in names]
    loads = {load for _, groups in everything for group in groups for choice in group for load in choice.link_loads}
    best = inf

    def search(waiting, hops):
        nonlocal best
        if not all(groups for _, groups in waiting) or network.power() > budget:
            return
        if hops + sum(min(group[0].way.hops for group in groups) for _, groups in waiting) >= best:
            return
        if not waiting:
            best = hops
            return
        (flow, groups), *rest = waiting
        for choice in chain.from_iterable(groups):
            network.book(flow, choice.way)
            narrowed = [(other, _still_fitting(network, other, theirs, loads)) for other, theirs in rest]
            search(narrowed, hops + choice.way.hops)
            network.book(flow, choice.way, -1)

    search(everything, 0)
    return best
