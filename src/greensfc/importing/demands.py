"""Flows from a file's demands or from a gravity model, and whether they can fit."""

import random
from bisect import bisect_right
from collections import defaultdict
from itertools import accumulate
from math import floor, inf, log10

from ..files.limits import check_count
from ..files.topology import RawDemand
from ..model.errors import InputError
from ..model.splitting import parts_of, split_flow
from ..model.words import count, figure
from .draft import Defaults, Draft, Fields, give_ids, some
from .needs import RESERVED, hosts_of, needs
from .paths import Arc, Paths

# Chains lead flows off their quickest paths, and flows cannot be split: both need room.
FITTED_LOAD = 0.7
# Demands for each node that are plausible in Mbit/s, and what others are brought to at most.
_LEAST_MBPS, _MOST_MBPS, _USUAL_MBPS = 1, 10_000, 2_000
_LARGEST_FLOW_MBPS = 5_000  # What one invented machine can take through any function of the catalogue.


def name_flows(flows: list[Fields]) -> None:
    stems = [flow.pop("service", None) or f"{flow.get('source')}>{flow.get('target')}" for flow in flows]
    give_ids(flows, stems, number_first=False)


def add_demands(draft: Draft, demands: list[RawDemand]) -> None:
    rates: dict[Arc, float] = defaultdict(float)
    for demand in demands:
        rates[demand.source, demand.target] += demand.rate_mbps
    draft.flows = [{"source": s, "target": t, "rate_mbps": rate} for (s, t), rate in rates.items() if rate]
    if repeats := len(demands) - len(rates):
        draft.assume("Flows", f"Added {count(repeats, 'repeated demand')} to the first for the same pair.")
    if empty := len(rates) - len(draft.flows):
        draft.assume("Flows", f"Left out {count(empty, 'pair')} with a demand of zero.")


def scale_unitless(draft: Draft, defaults: Defaults) -> None:
    """By a power of ten, as a unit would. SNDlib's figures for GEANT would be 3 Tbit/s in Mbit/s."""
    rates = [flow["rate_mbps"] for flow in draft.flows]
    each = sum(rates) / len(draft.nodes)
    if "scale_demands" in defaults.model_fields_set or not each or _LEAST_MBPS <= each <= _MOST_MBPS:
        return
    factor = 10.0 ** floor(log10(min(_USUAL_MBPS / each, _LARGEST_FLOW_MBPS / max(rates))))
    if factor > 1 and len(draft.unsized) < len(draft.links):
        return  # The capacities are then in the same small unit.
    for flow in draft.flows:
        flow["rate_mbps"] = float(f"{flow['rate_mbps'] * factor:.12g}")
    draft.assume(
        "Flows",
        f"The demands state no unit, and {figure(sum(rates))} Mbit/s in all is implausible, so they were multiplied by "
        f"{factor:g} (--rate-unit, --scale-demands).",
    )


def split_flows(draft: Draft, most_mbps: float) -> list[tuple[str, str]]:
    """Gives the id of each flow, and that of the one that it came from."""
    large = [flow for flow in draft.flows if parts_of(flow.get("rate_mbps"), most_mbps) > 1]
    if matched := [flow["id"] for flow in large if flow.get("match")]:
        raise InputError(f"--split-mbps: {some(matched)} has a match, which parts cannot share; give each its own row")
    check_count("flows", sum(parts_of(flow.get("rate_mbps"), most_mbps) for flow in draft.flows), "--split-mbps")
    taken, flows, origins = {flow["id"] for flow in draft.flows}, [], []
    for flow in draft.flows:
        parts = parts_of(flow.get("rate_mbps"), most_mbps)
        made = split_flow(flow, parts, taken) if parts > 1 else [flow]
        flows += made
        origins += [(part["id"], flow["id"]) for part in made]
    if large:
        into = f"{len(flows) - len(draft.flows) + len(large):,} equal flows of at most {most_mbps:,.12g} Mbit/s"
        draft.assume("Flows", f"Split {some([flow['id'] for flow in large])} into {into} (--split-mbps).")
        draft.flows = flows
        draft.places.pop("flows", None)
    return origins


def invent_flows(draft: Draft, paths: Paths, defaults: Defaults) -> None:
    """Pairs that can reach each other, and a server, weighted by their degrees. `set_rates` gives the scale."""
    sites = {server.get("node") for server in draft.servers}
    parts = [part for part in paths.parts() if len(part) > 1]
    parts = [part for part in parts if sites.intersection(part)] or parts
    if not parts:
        draft.assume("Flows", "There are none: no demands were given, and no two nodes reach each other (--flows).")
        return
    starts = [0, *accumulate(len(part) * (len(part) - 1) for part in parts)]
    for number in sorted(random.Random(0).sample(range(starts[-1]), min(starts[-1], defaults.flow_count))):
        index = bisect_right(starts, number) - 1
        part = parts[index]
        first, second = divmod(number - starts[index], len(part) - 1)
        source = part[first]
        target = part[second] if second < first else part[second + 1]  # Any node but the source.
        weight = len(paths.onward[source]) * len(paths.onward[target])
        draft.flows.append({"source": source, "target": target, "rate_mbps": weight})
    draft.assume(
        "Flows",
        f"No demands were given, so {count(len(draft.flows), 'flow')} between connected nodes are invented by a "
        f"gravity model, filling links to at most {defaults.load:.0%} (--flows, --flow-count, --load).",
    )


def set_rates(draft: Draft, paths: Paths, defaults: Defaults) -> None:
    """Scale invented flows to the links, each by its own bottleneck, so that one thin link does not starve the rest."""
    loads, _ = paths.loads(draft.flows)
    for group, _, before in paths.trees(draft.flows):
        for flow in group:
            node, scale = flow["target"], inf
            while node in before:
                arc = before[node], node
                scale = min(scale, _room(draft, paths, arc) / loads[arc])
                node = before[node]
            flow["rate_mbps"] *= scale * defaults.load
    shrink = 1.0
    for resource in RESERVED:
        wanted, stated = needs(draft, resource), _stated(draft, resource, defaults)
        if any(stated) and any(wanted):
            shrink = min(shrink, defaults.load * sum(stated) / sum(wanted), max(stated) / max(wanted))
    for flow in draft.flows:
        flow["rate_mbps"] = _round_down(flow["rate_mbps"] * shrink, 3)


def scale_demands(draft: Draft, paths: Paths, defaults: Defaults) -> None:
    factor = defaults.scale_demands
    if factor == "fit":
        worst = max(_overloads(draft, paths, paths.loads(draft.flows)[0], defaults).values())
        if worst == inf:
            raise InputError("--scale-demands fit: some quickest paths have no free capacity at all; give a factor")
        factor = _round_down(FITTED_LOAD / worst, 2) if worst > FITTED_LOAD else 1
    if factor != 1:
        for flow in draft.flows:
            for rate in flow.keys() & {"rate_mbps", "return_mbps"}:
                flow[rate] = float(f"{flow[rate] * factor:.12g}")
        draft.assume("Flows", f"Multiplied every rate by {factor:g} (--scale-demands).")


def report_fit(draft: Draft, paths: Paths, loads: dict[Arc, float], stranded: list[Fields], defaults: Defaults) -> None:
    """Say why flows will be rejected, rather than change what the user gave."""
    if unknown := sum("rate_mbps" not in flow for flow in draft.flows):
        draft.assume(
            "Load", f"No rate is stated for {count(unknown, 'flow')}; a plan books an estimate (--assumed-mbps)."
        )
    if stranded:
        names = some([flow["id"] for flow in stranded])
        draft.assume("Load", f"No path exists for {count(len(stranded), 'flow')}, which a plan will reject: {names}.")
    met = {name for flow in draft.flows for name in flow.get("chain", ())}
    homeless = [each["id"] for each in draft.functions if each["id"] in met and not hosts_of(draft, each)]
    if homeless and draft.servers:
        draft.assume(
            "Load", f"No server is both large enough and allowed for {some(homeless)}; flows will be rejected."
        )
    overloads = _overloads(draft, paths, loads, defaults)
    remedy = "The rates are kept; --scale-demands fit scales them down."
    for resource in RESERVED:
        if overloads[resource] > 1:
            excess = f"{figure(overloads[resource])} times the servers' {resource}"
            draft.assume("Load", f"The flows cannot all fit: they need {excess}. {remedy}")
    if (links := overloads["links"]) > 1:
        excess = f"{figure(links)} times its free capacity" if links < inf else "traffic, but has no free capacity"
        draft.assume("Load", f"The flows may not all fit: on their quickest paths a link gets {excess}. {remedy}")


def _overloads(draft: Draft, paths: Paths, loads: dict[Arc, float], defaults: Defaults) -> dict[str, float]:
    """Need over room, for the fullest link and each resource of all servers. What is yet to be sized does not count."""
    links = 0.0
    for arc, load in loads.items():
        unsized = draft.unsized.get(paths.link_of[arc], 0)
        if not unsized or defaults.capacity_mbps:
            room = _room(draft, paths, arc, unsized * (defaults.capacity_mbps or 0))
            links = max(links, load / room if room else inf)
    rooms = {resource: sum(_stated(draft, resource, defaults)) for resource in RESERVED}
    return {"links": links} | {name: sum(needs(draft, name)) / room if room else 0 for name, room in rooms.items()}


def _room(draft: Draft, paths: Paths, arc: Arc, added_mbps: float = 0) -> float:
    link = draft.links[paths.link_of[arc]]
    usable = (link["capacity_mbps"] + added_mbps) * draft.policy.get("max_link_utilization", 1)
    return float(max(0, usable - link.get("background_mbps", 0)))


def _stated(draft: Draft, resource: str, defaults: Defaults) -> list[float]:
    """What each server has to use, or nothing if some have no limit or are yet to be sized to the flows."""
    rooms = [server.get(resource, defaults.server_cpu if resource == "cpu" else None) for server in draft.servers]
    return [] if None in rooms else [room * draft.policy.get("max_server_utilization", 1) for room in rooms]


def _round_down(value: float, digits: int) -> float:
    if value <= 0:
        return 0
    exponent = floor(log10(value)) - digits + 1
    return float(f"{floor(value / 10.0**exponent + 1e-9)}e{exponent}")
