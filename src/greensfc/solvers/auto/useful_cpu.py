"""How much CPU a server can really put to use, given the flows in its reach and the links into its node."""

import numpy as np

from ...routing.booking import new_ledger
from ...routing.chains import function_at, stops_between
from ...routing.compiled import Array, kernel
from ...routing.ledger.fits import has_slots, in_reach, stops_fit
from ...routing.ledger.uses import Ledger, traffic_of
from ...routing.network import Network
from . import tuning


def useful_cpu(net: Network, certain: Array) -> Array:
    """By server, a proven upper limit on its load in any plan that admits the `certain` flows."""
    flows, nodes = net.flows, net.node_count
    arc_limits = np.maximum(net.limit[net.of_arcs], 0)
    crossing = np.where(certain & (flows["source"] != flows["target"]), flows["rate"], 0)
    inward = np.bincount(net.arcs["head"], arc_limits, nodes) - np.bincount(flows["target"], crossing, nodes)
    outward = np.bincount(net.arcs["tail"], arc_limits, nodes) - np.bincount(flows["source"], crossing, nodes)
    useful, empty = net.limit[net.of_servers].copy(), new_ledger(net)
    count = tuning.FIRST_VISITORS
    for server, node in enumerate(net.servers["node"].tolist()):
        # Most servers can be filled by a few of the flows, and then the rest need no look.
        while True:
            some = net._replace(flows=flows[:count])
            brought = _most_brought(some, empty, server, min(inward[node], outward[node]), useful[server])
            if brought >= useful[server] or count >= len(flows):
                break
            count *= 2
        useful[server] = min(useful[server], brought)
        count = max(tuning.FIRST_VISITORS, int(tuning.VISITORS_DECAY * min(count, 2 * len(flows))))
    return np.where(net.may_host.any(axis=1), useful, 0)


def _most_brought(net: Network, empty: Ledger, server: int, room: float, enough: float) -> float:
    """The CPU that flows can bring to a server, if its node has this much room for traffic that passes; or `enough`."""
    flows, node = net.flows, net.servers["node"][server]
    # Replies come in where the flow goes out, so a visit takes all of its traffic each way.
    traffic = traffic_of(flows)
    per_visit, per_flow = np.empty((2, len(flows)))
    measure_visits(net, empty, server, per_visit, per_flow)
    # A flow makes a visit for nothing where it begins and where it ends; every other takes a way in and a way out.
    free = per_visit * traffic * np.add(flows["source"] == node, flows["target"] == node, dtype=int)
    rest = np.maximum(per_flow * traffic - free, 0)
    takers = np.flatnonzero(rest > 0)
    if len(takers) and min(room * per_visit[takers].min(), rest.sum()) >= enough:
        return enough
    takers = takers[np.argsort(-per_visit[takers])]
    brought = fractional_knapsack(room, rest[takers] / per_visit[takers], rest[takers])
    return float(min(free.sum(), (per_flow * traffic).sum()) + brought) * (1 + 1e-9) + 1e-12


def fractional_knapsack(capacity: float, sizes: Array, values: Array) -> float:
    """The value of the first items that fill the capacity, the last of them in part."""
    return float(np.interp(capacity, np.append(0, np.cumsum(sizes)), np.append(0, np.cumsum(values))))


@kernel
def measure_visits(net: Network, empty: Ledger, server: int, per_visit: Array, per_flow: Array) -> None:
    """By flow, the most CPU per Mbit/s that it can use at this server in one stay at the node, and in all."""
    node = net.servers[server].node
    alone = net.first_server[node + 1] - net.first_server[node] == 1
    for index in range(len(net.flows)):
        flow = net.flows[index]
        per_visit[index] = per_flow[index] = 0.0
        if not in_reach(net, flow, node):
            continue
        whole = best = 0.0
        for first in range(flow.length):
            cpu = 0.0
            for last in range(first, flow.length):
                function = function_at(net, flow, last)
                if not (net.may_host[server, function] and stops_fit(net, empty, flow, server, 1 << last, False)):
                    break
                if not has_slots(net, empty, flow, server, stops_between(first, last + 1)):
                    break
                cpu += net.functions[function].least_cpu_per_mbps
                best = max(best, cpu)
                if last == first:
                    whole += cpu
        per_visit[index] = best if alone and flow.ordered else whole
        per_flow[index] = whole
