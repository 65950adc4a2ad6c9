"""From a file's links to a problem's: one per pair, each with a delay and a capacity."""

import re
from collections import defaultdict
from math import ceil, dist, hypot, log10
from statistics import median, median_high
from typing import NamedTuple

from ..files.topology import RawLink, RawNode, Topology, great_circle_km
from ..model.words import count, figure
from .directions import settle_directions
from .draft import Defaults, Draft, some
from .paths import Arc
from .risks import add_link_risks

FALLBACK_DELAY_MS = 1.0
FALLBACK_CAPACITY_MBPS = 10_000.0


class Bundle(NamedTuple):
    """All the links that run one way between two nodes."""

    capacity_mbps: float
    unsized: int
    delay_ms: float
    background_mbps: float
    w_per_mbps: float


def add_network(draft: Draft, topology: Topology, defaults: Defaults) -> None:
    draft.name = topology.name
    for line in topology.assumptions:
        # What concerns the demands alone must go when a table replaces them.
        draft.assume(
            "Flows" if "demand" in line and not re.search("link|capacit|of the nodes were", line) else "Network", line
        )
    for node in topology.nodes:
        position = {} if node.lat is None else {"lat": node.lat, "lon": node.lon}
        draft.nodes.append({"id": node.id} | position)
    links = [link for link in topology.links if link.source != link.target]
    if loops := [link.source for link in topology.links if link.source == link.target]:
        draft.assume("Network", f"Left out {count(len(loops), 'link')} from a node to itself, at {some(loops)}.")
    links = settle_directions(draft, links, defaults.direction)
    _merge(draft, links, _delays(draft, topology.nodes, links, defaults))
    add_link_risks(draft, links)


def _merge(draft: Draft, links: list[RawLink], delays: list[float]) -> None:
    members: dict[Arc, list[int]] = defaultdict(list)
    for index, link in enumerate(links):
        members[link.source, link.target].append(index)
        if not link.directed:
            members[link.target, link.source].append(index)
    bundles = {
        arc: Bundle(
            sum(links[index].capacity_mbps or 0 for index in group),
            sum(links[index].capacity_mbps is None for index in group),
            max(delays[index] for index in group),  # A bound then holds whichever member carries the flow.
            sum(links[index].background_mbps for index in group),
            max(links[index].w_per_mbps for index in group),
        )
        for arc, group in members.items()
    }
    parallel = {index for group in members.values() for index in group[1:]}
    done: set[Arc] = set()
    pairs = 0
    for (source, target), bundle in bundles.items():
        if (source, target) in done:
            continue
        if both_ways := bundles.get((target, source)) == bundle:
            done.add((target, source))
            if members[source, target] != members[target, source]:
                pairs += 1
        fields = bundle._asdict() | {"source": source, "target": target, "directed": not both_ways}
        if fields.pop("unsized"):
            draft.unsized[len(draft.links)] = bundle.unsized
        draft.links.append(fields)
    if parallel:
        rule = "capacities are added, and the longest delay is kept"
        rule += ", as is the highest draw" if any(links[index].w_per_mbps for index in parallel) else ""
        draft.assume("Network", f"Merged {count(len(parallel), 'parallel link')} into others: {rule}.")
    if pairs:
        draft.assume("Network", f"Joined {count(pairs, 'pair')} of equal and opposite one-way links as two-way links.")


def _delays(draft: Draft, nodes: list[RawNode], links: list[RawLink], defaults: Defaults) -> list[float]:
    globe = {node.id: (node.lon, node.lat) for node in nodes if node.lon is not None and node.lat is not None}
    points = {node.id: (node.x, node.y) for node in nodes if node.x is not None and node.y is not None}
    diagonal = hypot(*(max(axis) - min(axis) for axis in zip(*points.values(), strict=True)))
    used: dict[str, int] = defaultdict(int)

    def delay(link: RawLink) -> float | None:
        if link.delay_ms is not None:
            return link.delay_ms
        if link.length_km is not None:
            km, basis = link.length_km, "the stated length"
        elif link.source in globe and link.target in globe:
            km, basis = great_circle_km(globe[link.source], globe[link.target]), "the great-circle distance"
        elif diagonal and link.source in points and link.target in points:
            km = dist(points[link.source], points[link.target]) / diagonal * defaults.span_km
            basis = f"the distance on the drawing, taken as {figure(defaults.span_km)} km across (--span-km),"
        else:
            return None
        used[basis] += 1
        return round(km / defaults.km_per_ms, 6)

    found = [delay(link) for link in links]
    for basis, number in used.items():
        speed = f"{defaults.km_per_ms:g} km/ms (--km-per-ms)"
        draft.assume("Network", f"The delay of {count(number, 'link')} is {basis} at {speed}.")
    known = [value for value in found if value is not None]
    fallback, why = FALLBACK_DELAY_MS, ""
    if defaults.link_delay_ms is not None:
        fallback = defaults.link_delay_ms
    elif known:
        fallback, why = round(median(known), 6), ", the median of the others"
    if missing := len(found) - len(known):
        what = f"{count(missing, 'link')} with no delay, length or coordinates"
        draft.assume("Network", f"Gave {what} {figure(fallback)} ms{why} (--link-delay-ms).")
    return [fallback if value is None else value for value in found]


def size_links(draft: Draft, loads: dict[Arc, float], defaults: Defaults) -> None:
    """Give one capacity to the links that state none. An invented figure should not be what rejects a flow."""
    if not draft.unsized:
        return
    capacity, why = defaults.capacity_mbps, ""
    if capacity is None:
        stated = [link["capacity_mbps"] for index, link in enumerate(draft.links) if index not in draft.unsized]
        capacity = FALLBACK_CAPACITY_MBPS
        if stated and median_high(stated):
            capacity, why = median_high(stated), ", the median of the others"
        busiest = 0.0
        for link in (draft.links[index] for index in draft.unsized):
            ends = link["source"], link["target"]
            planned = max(loads.get(ends, 0), 0 if link["directed"] else loads.get(ends[::-1], 0))
            busiest = max(busiest, planned + link["background_mbps"])
        if busiest / defaults.load > capacity:
            capacity = _round_speed(busiest / defaults.load)
            why = f", so that the demands fill at most {defaults.load:.0%} (--load) of each"
    for index, members in draft.unsized.items():
        draft.links[index]["capacity_mbps"] += members * capacity
    what = count(len(draft.unsized), "link")
    draft.assume("Network", f"Gave {what} with no stated capacity {figure(capacity)} Mbit/s{why} (--capacity-mbps).")
    draft.unsized = {}


def _round_speed(mbps: float) -> float:
    """The next of 1, 2, 4, 10, 20, 40 and so on."""
    power = 10.0 ** ceil(log10(mbps))
    return next(speed for speed in (power / 5, power / 2.5, power) if speed >= mbps or speed == power)
