"""How much CPU a server can really put to use, given the flows in its reach and the links into its node."""

import numpy as np

from ...routing.compiled import Array, kernel
from ...routing.network import Network


def cpu_by_function(net: Network) -> Array:
    """[flow, function]"""
    cpu, owners = (
        np.zeros((len(net.flows), len(net.cpu_per_mbps))),
        np.repeat(np.arange(len(net.flows)), net.flows["length"]),
    )
    np.add.at(cpu, (owners, net.chains), net.flows["rate"][owners] * net.cpu_per_mbps[net.chains])
    return cpu


def useful_cpu(net: Network, certain: Array) -> Array:
    """By server, a proven upper limit on its load in any plan that admits the `certain` flows."""
    flows, nodes = net.flows, len(net.first_arc) - 1
    room = np.maximum(net.arcs["limit"], 0)
    crossing = flows["rate"] * (certain & (flows["source"] != flows["target"]))
    inward = np.bincount(net.arcs["head"], room, nodes) - np.bincount(flows["target"], crossing, nodes)
    outward = np.bincount(net.arcs["tail"], room, nodes) - np.bincount(flows["source"], crossing, nodes)
    useful, per_visit, per_flow = net.servers["limit"].copy(), np.empty(len(flows)), np.empty(len(flows))
    for server, node in enumerate(net.servers["node"].tolist()):
        measure_visits(net, server, per_visit, per_flow)
        # Flows that begin or end here make one visit for nothing; every other visit takes a way in and a way out.
        local = (flows["source"] == node) | (flows["target"] == node)
        free = per_visit * flows["rate"] * local * (1 + (flows["source"] == flows["target"]))
        rest = np.maximum(per_flow * flows["rate"] - free, 0)
        takers, room = np.flatnonzero(rest > 0), min(inward[node], outward[node])
        if len(takers) and min(room * per_visit[takers].min(), rest.sum()) >= useful[server]:
            continue
        takers = takers[np.argsort(-per_visit[takers])]
        mbps, cpu = np.cumsum(rest[takers] / per_visit[takers]), np.cumsum(rest[takers])
        brought = np.interp(room, np.append(0, mbps), np.append(0, cpu))
        useful[server] = min(useful[server], (min(free.sum(), per_flow @ flows["rate"]) + brought) * (1 + 1e-9) + 1e-12)
    return np.where(net.may_host.any(axis=1), useful, 0)


@kernel
def measure_visits(net: Network, server: int, per_visit: Array, per_flow: Array) -> None:
    """By flow, the most CPU per Mbit/s that it can use at this server in one stay at the node, and in all."""
    host = net.servers[server]
    alone = net.first_server[host.node + 1] - net.first_server[host.node] == 1
    for index in range(len(net.flows)):
        flow, whole, best = net.flows[index], 0.0, 0.0
        if net.delay_to[host.node, flow.source] + net.delay_to[flow.target, host.node] <= flow.budget:
            for first in range(flow.length):
                cpu, kinds = 0.0, 0
                for last in range(first, flow.length):
                    function, new = net.chains[flow.first + last], True
                    for before in range(first, last):
                        new = new and net.chains[flow.first + before] != function
                    kinds += new
                    fits = net.may_host[server, function] and flow.rate * net.cpu_per_mbps[function] <= host.limit
                    if last == first and fits:
                        whole += net.cpu_per_mbps[function]
                    if not fits or kinds > host.slots:
                        break
                    cpu += net.cpu_per_mbps[function]
                    best = max(best, cpu)
        per_visit[index], per_flow[index] = best if alone and flow.ordered else whole, whole
