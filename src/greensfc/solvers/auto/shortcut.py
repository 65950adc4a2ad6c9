"""A good route in about a microsecond: choose servers stop by stop, and join them by remembered shortest paths.

Between two nodes it knows only the cheapest path at recent prices and the fastest one. It proves nothing; the router
takes over where it fails.
"""

from typing import NamedTuple

import numpy as np

from ...model.problem import MAX_CHAIN
from ...routing.compiled import Array, as_int, inner, records
from ...routing.heap import drop_first, new_heap, push
from ...routing.ledger import Ledger
from ...routing.network import Network
from .pressure import Pressure, slope, strain

# Beyond this, keeping paths fresh costs more than the router does.
MAX_NODES = 200
CHEAPEST, FASTEST = 0, 1
# A tree of paths is used until this many routes have changed.
SHELF_LIFE = 40


class Shortcuts(NamedTuple):
    paths: Array  # [from, to, CHEAPEST or FASTEST]: price (a Mbit/s), delay, last (arc)
    order: Array  # [from]: the nodes by delay, or -1 first if not yet known
    made_at: Array  # by node, and last the count of changed routes now
    choices: Array  # [position, candidate]
    counts: Array  # by position: candidates
    heap: Array


def new_shortcuts(net: Network) -> Shortcuts:
    nodes = len(net.first_arc) - 1
    nodes *= nodes <= MAX_NODES
    choices = records(
        (MAX_CHAIN + 1) * (len(net.servers) + 1),
        **dict.fromkeys(("cost", "delay", "to_go", "own_cpu"), np.float64),
        **dict.fromkeys(("server", "node", "before", "kind"), np.int32),
    )
    return Shortcuts(
        paths=records(nodes * nodes * 2, price=np.float64, delay=np.float64, last=np.int64).reshape(nodes, nodes, 2),
        order=np.full((nodes, nodes + 1), -1, np.int32),
        made_at=np.append(np.full(nodes, -SHELF_LIFE), 0),
        choices=choices.reshape(MAX_CHAIN + 1, -1),
        counts=np.zeros(MAX_CHAIN + 1, np.int64),
        heap=new_heap(len(net.arcs) + 2),
    )


@inner
def _renew_paths(net: Network, arc_load: Array, terms: Array, shortcuts: Shortcuts, source: int) -> None:
    paths, order, heap = shortcuts.paths[source], shortcuts.order[source], shortcuts.heap
    shortcuts.made_at[source] = shortcuts.made_at[-1]
    for kind in range(2 if order[0] < 0 else 1):
        for node in range(len(paths)):
            paths[node, kind].price = paths[node, kind].delay = np.inf
        paths[source, kind].price = paths[source, kind].delay = 0.0
        size, reached = push(heap, as_int(0), 0.0, 0.0, source), 0
        while size:
            key, node = heap[0].key, as_int(heap[0].item)
            size = drop_first(heap, size)
            if key > paths[node, kind].price:
                continue
            if kind == FASTEST:
                order[reached], reached = node, reached + 1
            for arc in range(net.first_arc[node], net.first_arc[node + 1]):
                further = key + (net.arcs[arc].delay if kind == FASTEST else slope(terms, as_int(arc), arc_load[arc]))
                path = paths[net.arcs[arc].head, kind]
                if further < path.price:
                    path.price, path.delay, path.last = further, paths[node, kind].delay + net.arcs[arc].delay, arc
                    size = push(heap, size, further, 0.0, as_int(net.arcs[arc].head))
    for node in order[1:]:
        if node < 0:
            break
        arc = paths[node, FASTEST].last
        paths[node, FASTEST].price = paths[net.arcs[arc].tail, FASTEST].price + slope(terms, arc, arc_load[arc])


@inner
def quick_route(
    net: Network,
    ledger: Ledger,
    pressure: Pressure,
    shortcuts: Shortcuts,
    allowed: Array,
    open_servers: Array,
    flow_index: int,
    steps: Array,
) -> int:
    """Write a route within the delay bound to `steps` and return its length, or -1. It keeps the chain's order."""
    flow, paths, choices, counts = net.flows[flow_index], shortcuts.paths, shortcuts.choices, shortcuts.counts
    last, delay_to, stale = flow.length, net.delay_to, shortcuts.made_at[-1] - SHELF_LIFE
    for position in range(last):
        counts[position] = 0
    for server in open_servers:
        node = net.servers[server].node
        if delay_to[node, flow.source] + delay_to[flow.target, node] <= flow.budget:
            if shortcuts.made_at[node] <= stale:
                _renew_paths(net, ledger.arc_load, pressure.arcs, shortcuts, as_int(node))
            for position in range(last):
                if allowed[server, net.chains[flow.first + position]]:
                    choice = choices[position, counts[position]]
                    choice.server, choice.node = server, node
                    counts[position] += 1
    if shortcuts.made_at[flow.source] <= stale:
        _renew_paths(net, ledger.arc_load, pressure.arcs, shortcuts, as_int(flow.source))
    counts[last], choices[last, 0].server, choices[last, 0].node, choices[last, 0].to_go = 1, -1, flow.target, 0.0
    for position in range(last - 1, -1, -1):
        for index in range(counts[position]):
            choice, to_go = choices[position, index], np.inf
            for following in range(counts[position + 1]):
                after = choices[position + 1, following]
                to_go = min(to_go, delay_to[after.node, choice.node] + after.to_go)
            choice.to_go = to_go

    for position in range(last + 1):
        cpu = flow.rate * net.cpu_per_mbps[net.chains[flow.first + position]] if position < last else 0.0
        for index in range(counts[position]):
            choice = choices[position, index]
            server, spare, best = as_int(choice.server), flow.budget - choice.to_go, np.inf
            load = fresh = 0.0
            if server >= 0:
                load = ledger.cpu_load[server]
                fresh = strain(pressure.servers, server, load + cpu) - strain(pressure.servers, server, load)
            for before in range(counts[position - 1] if position else 1):
                node, cost, delay, own_cpu = as_int(flow.source), fresh, 0.0, cpu
                if position:
                    earlier = choices[position - 1, before]
                    node, cost, delay = as_int(earlier.node), earlier.cost + fresh, earlier.delay
                    if cost >= best:
                        continue
                    if earlier.server == server:
                        own_cpu += earlier.own_cpu
                        cost += strain(pressure.servers, server, load + own_cpu) - fresh
                        cost -= strain(pressure.servers, server, load + earlier.own_cpu)
                kind = CHEAPEST if delay + paths[node, choice.node, CHEAPEST].delay <= spare else FASTEST
                path = paths[node, choice.node, kind]
                cost += path.price * flow.rate
                if cost < best and delay + path.delay <= spare and (server < 0 or own_cpu <= net.servers[server].limit):
                    best, choice.delay, choice.own_cpu = cost, delay + path.delay, own_cpu
                    choice.before, choice.kind = before, kind
            choice.cost = best
    if choices[last, 0].cost == np.inf:
        return -1

    length, index = 0, 0
    for position in range(last, -1, -1):
        choice = choices[position, index]
        if position < last:
            steps[length] = ~(choice.server * len(net.cpu_per_mbps) + net.chains[flow.first + position])
            length += 1
        index, node = choice.before, as_int(choice.node)
        origin = choices[position - 1, index].node if position else flow.source
        while node != origin:
            arc = paths[origin, node, choice.kind].last
            if net.arcs[arc].limit < flow.rate:
                return -1
            steps[length], length, node = arc, length + 1, as_int(net.arcs[arc].tail)
    for at in range(length // 2):
        steps[at], steps[length - 1 - at] = steps[length - 1 - at], steps[at]
    for at in range(length if net.simple else 0):
        for before in range(at + 1):
            if steps[at] >= 0 and steps[before] >= 0 and net.arcs[steps[at]].head == net.arcs[steps[before]].tail:
                return -1
    return length
