"""The router's labels, each the end of a partial route, and what a label's past says about its future."""

from typing import NamedTuple

import numpy as np

from .compiled import Array, as_int, inner, records
from .heap import new_heap
from .ledger import Ledger, longest_route
from .network import Network
from .tariff import Tariff

MAX_LABELS = 2_000_000
HISTORY_BITS = 128
COST_NOISE = 1e-11


class Workspace(NamedTuple):
    labels: Array
    heap: Array
    settled: Array  # [stage * nodes + node]: its newest settled label
    still_to_pay: Array  # by stage: the least that the remaining stops cost
    watched: Array  # nodes, then arcs, then servers: 0, or one more than the resource's first history bit
    obstacles: Array  # the same resources: whether one stopped a route in this pass
    steps: Array  # the answer
    result: Array  # one row: cost, length (-1: no route), proven, effort (a running total)


def new_workspace(net: Network) -> Workspace:
    lengths, nodes = net.flows["length"].astype(np.int64), len(net.first_arc) - 1
    stages = int(np.where(net.flows["ordered"], lengths + 1, 1 << lengths).max(initial=1))
    resources = nodes + len(net.arcs) + len(net.servers)
    labels = records(
        MAX_LABELS,
        cost=np.float64,
        delay=np.float64,
        low_bits=np.int64,
        high_bits=np.int64,
        in_the_way=np.int64,  # a bit for each stop that might leave its server too full for the rest of the chain
        parent=np.int32,
        step=np.int32,
        node=np.int32,
        stage=np.int32,
        last_stop=np.int32,  # the label of the latest stop: this one, an ancestor or -1
        server=np.int32,  # -1 unless this label is a stop
        older=np.int32,  # the next settled label at this node and stage
        obstacle=np.int32,  # the resource at which this step meets the route's own past, or -1
        position=np.int16,
        woke=np.bool_,
        overfills=np.bool_,
    )
    return Workspace(
        labels=labels,
        heap=new_heap(max(MAX_LABELS, len(net.arcs)) + 2),
        settled=np.empty(stages * nodes, np.int32),
        still_to_pay=np.empty(stages),
        watched=np.zeros(resources, np.int32),
        obstacles=np.zeros(resources, np.bool_),
        steps=np.empty(longest_route(net), np.int32),
        result=records(1, cost=np.float64, length=np.int64, effort=np.int64, proven=np.bool_),
    )


@inner
def price_stop(
    net: Network, ledger: Ledger, tariff: Tariff, labels: Array, index: int, rate: float, function: int
) -> float:
    """The cost of a new stop label, infinite if it cannot fit even alone. Also sets `woke` and `overfills`."""
    label, functions = labels[index], len(net.cpu_per_mbps)
    server, cpu = label.server, rate * net.cpu_per_mbps[function]
    limit, terms = net.servers[server].limit, tariff.servers[server]
    free_slots = net.servers[server].slots - ledger.kinds[server] - (ledger.uses[server, function] == 0)
    hard = terms.penalty == np.inf
    if free_slots < 0 or cpu + (ledger.cpu_load[server] if hard else 0.0) > limit:
        return np.inf
    own_cpu, been_here = cpu, False
    stop = labels[label.parent].last_stop
    while stop >= 0:
        step, earlier = labels[stop].step, labels[labels[stop].parent].last_stop
        if labels[stop].server == server:
            kind = ~step - server * functions
            own_cpu, been_here = own_cpu + rate * net.cpu_per_mbps[kind], True
            if kind != function and ledger.uses[server, kind] == 0:
                twin = earlier
                while twin >= 0 and labels[twin].step != step:
                    twin = labels[labels[twin].parent].last_stop
                free_slots -= twin < 0
        stop = earlier
    excess = ledger.cpu_load[server] + own_cpu - limit
    label.overfills = free_slots < 0 or (excess > 0 if hard else own_cpu > limit)
    label.woke = not been_here and ledger.kinds[server] == 0 and terms.wake > 0
    cost = cpu * terms.price + (terms.wake if label.woke else 0.0)
    return float(cost + terms.penalty * min(excess, cpu) if excess > 0 and not hard else cost)


@inner
def retrace(net: Network, ledger: Ledger, tariff: Tariff, work: Workspace, index: int, rate: float, stops: int) -> int:
    """The node or arc at which a label's last crossing meets its own past, or -1. Also sets its history bit."""
    labels, label = work.labels, work.labels[index]
    before, crossings, resource = label.parent, 0, as_int(label.node)
    if net.simple:
        while before > 0:
            if labels[before].node == label.node:
                return int(resource)
            before = labels[before].parent
    else:
        arc, resource = label.step, len(net.first_arc) - 1 + label.step
        room = net.arcs[arc].limit - (ledger.arc_load[arc] if tariff.arcs[arc].penalty == np.inf else 0.0)
        if room >= rate * (stops + 1):
            return -1
        while before > 0:
            crossings += labels[before].step == arc
            before = labels[before].parent
        if crossings and rate * (crossings + 1) > room:
            return int(resource)
    if work.watched[resource]:
        bit = work.watched[resource] - 1 + crossings
        if bit < 64:
            label.low_bits |= as_int(1) << bit
        else:
            label.high_bits |= as_int(1) << (bit - 64)
    return -1


@inner
def stops_in_the_way(net: Network, ledger: Ledger, tariff: Tariff, work: Workspace, flow_index: int, index: int) -> int:
    """The positions of a label's stops at watched servers that could not also take all of the remaining chain."""
    flow, labels, stage = net.flows[flow_index], work.labels, work.labels[index].stage
    found, stop = 0, as_int(index)
    while stop >= 0:
        server = labels[stop].server
        if work.watched[len(work.watched) - len(net.servers) + server]:
            served_here, other = 0, as_int(index)
            while other >= 0:
                served_here |= as_int(labels[other].server == server) << labels[other].position
                other = labels[labels[other].parent].last_stop
            cpu = ledger.cpu_load[server] if tariff.servers[server].penalty == np.inf else 0.0
            kinds = as_int(ledger.kinds[server])
            for position in range(flow.length):
                function = net.chains[flow.first + position]
                to_come = position >= stage if flow.ordered else not (stage >> position) & 1
                if (to_come and tariff.allowed[server, function]) or (served_here >> position) & 1:
                    cpu += flow.rate * net.cpu_per_mbps[function]
                    kinds += ledger.uses[server, function] == 0
            if cpu > net.servers[server].limit or kinds > net.servers[server].slots:
                found |= served_here
        stop = labels[labels[stop].parent].last_stop
    return found


@inner
def waking_needs(net: Network, ledger: Ledger, tariff: Tariff, flow_index: int) -> tuple[int, float]:
    """A bit for each function of the chain that no awake server in reach can take, and the cheapest waking in reach."""
    flow, least = net.flows[flow_index], np.inf
    unserved = (as_int(1) << flow.length) - 1
    for server in range(len(net.servers)):
        host = net.servers[server]
        if net.delay_to[host.node, flow.source] + net.delay_to[flow.target, host.node] > flow.budget:
            continue
        if ledger.kinds[server] == 0 and tariff.servers[server].wake > 0:
            least = min(least, tariff.servers[server].wake)
            continue
        for position in range(flow.length):
            function = net.chains[flow.first + position]
            if tariff.allowed[server, function] and (
                ledger.uses[server, function] or ledger.kinds[server] < host.slots
            ):
                unserved &= ~(1 << position)
    for position in range(flow.length):
        for before in range(position):
            if net.chains[flow.first + before] == net.chains[flow.first + position]:
                unserved &= ~(1 << position)
    return unserved, least


@inner
def must_wake_more(net: Network, tariff: Tariff, labels: Array, flow_index: int, index: int, unserved: int) -> bool:
    """Whether the servers that a label has woken cannot hold all of the `unserved` functions between them."""
    flow, lacking, slots, stop = net.flows[flow_index], unserved, 0, index
    while stop >= 0:
        if labels[stop].woke:
            slots += net.servers[labels[stop].server].slots
            for position in range(flow.length):
                lacking &= ~(as_int(tariff.allowed[labels[stop].server, net.chains[flow.first + position]]) << position)
        stop = labels[labels[stop].parent].last_stop
    for position in range(flow.length):
        slots -= (unserved >> position) & 1
    return lacking != 0 or slots < 0


@inner
def is_dominated(tariff: Tariff, work: Workspace, index: int, rival_index: int, weigh_waking: bool) -> bool:
    """Whether some settled label can do, at no more cost, all that this one can."""
    labels, label = work.labels, work.labels[index]
    while rival_index >= 0:
        rival = labels[rival_index]
        rival_index = rival.older
        work.result[0].effort += 1
        if rival.delay > label.delay or rival.low_bits & ~label.low_bits or rival.high_bits & ~label.high_bits:
            continue
        # The rival must be able to afford the servers that only this label has woken.
        lead, mine = label.cost - rival.cost + COST_NOISE, label.last_stop if weigh_waking else -1
        while mine >= 0 and lead >= 0:
            if labels[mine].woke:
                theirs = rival.last_stop
                while theirs >= 0 and labels[theirs].server != labels[mine].server:
                    theirs = labels[labels[theirs].parent].last_stop
                if theirs < 0:
                    lead -= tariff.servers[labels[mine].server].wake
            mine = labels[labels[mine].parent].last_stop
        theirs = rival.last_stop if rival.in_the_way else -1
        while theirs >= 0 and lead >= 0:
            if (rival.in_the_way >> labels[theirs].position) & 1:
                mine = label.last_stop
                while mine >= 0 and (
                    labels[mine].server != labels[theirs].server or labels[mine].position != labels[theirs].position
                ):
                    mine = labels[labels[mine].parent].last_stop
                if mine < 0:
                    lead = -1.0
            theirs = labels[labels[theirs].parent].last_stop
        if lead >= 0:
            return True
    return False


@inner
def write_route(work: Workspace, index: int) -> None:
    labels, length, at = work.labels, 0, index
    while at > 0:
        length, at = length + 1, labels[at].parent
    if length > len(work.steps):
        return
    work.result[0].cost, work.result[0].length = labels[index].cost, length
    while index > 0:
        length -= 1
        work.steps[length], index = labels[index].step, labels[index].parent
