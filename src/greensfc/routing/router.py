"""The cheapest route for one flow and its chain.

A route is a path through one copy of the network for each stage of the chain. The search is A* over labels
(cost, delay), and a label is dropped when an earlier one at its node and stage is as good. That is exact only while
a route cannot get in its own way: by returning to a node, crossing an arc twice, or filling a server or its slots.
So each pass checks routes against their own past, and notes every resource that stopped one. If any did, the next
pass also compares labels by their use of those resources. Likewise for servers that a route has already paid to wake.
"""

import numpy as np

from .compiled import as_bool, as_int, inner, kernel
from .heap import drop_first, push
from .labels import (
    COST_NOISE,
    HISTORY_BITS,
    Workspace,
    is_dominated,
    must_wake_more,
    price_stop,
    retrace,
    stops_in_the_way,
    waking_needs,
    write_route,
)
from .ledger import Ledger
from .network import Network
from .tariff import Tariff

# Effort counts labels made and compared. QUICK is a single pass: any route that it finds is valid, but unproven.
QUICK = 0
SIMPLE_EFFORT = 2_000_000
# Among simple paths, proving a route the best can cost far more than finding it, and matters less.
SIMPLE_PROOF_EFFORT = 200_000
WALK_EFFORT = 100_000_000
# With no route in sight, most obstacles are beside the point. A lenient pass lets routes through them, and notes only
# those on the one route that arrives. If none arrives even so, there is none.
LENIENT_PASSES = 12


def full_effort(net: Network) -> int:
    return SIMPLE_EFFORT if net.simple else WALK_EFFORT


@kernel
def find_route(
    net: Network, ledger: Ledger, tariff: Tariff, work: Workspace, flow: int, effort: int, ceiling: float
) -> int:
    """Leave the cheapest route that costs less than `ceiling` in `work.steps`, and return its length or -1."""
    result, nodes, arcs = work.result[0], len(net.first_arc) - 1, len(net.arcs)
    result.cost, result.length, result.proven = ceiling, -1, False
    give_up_at = result.effort + (effort if effort else WALK_EFFORT)
    rate, bits, passes = net.flows[flow].rate, 0, 0
    while True:
        # Until some route is known, only feasibility is in question, and who has woken what does not bear on that.
        first_pass, weigh_waking = passes == 0, passes > 0 and result.cost < np.inf
        lenient = 0 < passes <= LENIENT_PASSES and result.cost == np.inf
        doubt = _search(net, ledger, tariff, work, flow, first_pass, weigh_waking, lenient, effort == QUICK, give_up_at)
        if effort == QUICK:
            return int(result.length)
        result.proven = doubt >= result.cost - COST_NOISE
        if first_pass and doubt == np.inf:
            return int(result.length)
        learnt, passes = first_pass or (not weigh_waking and result.cost < np.inf), passes + 1
        if net.simple and result.length >= 0:
            give_up_at = min(give_up_at, result.effort + SIMPLE_PROOF_EFFORT)
        finished = result.proven or doubt < 0
        for resource in range(len(work.watched)):
            if work.obstacles[resource] and not finished and not (first_pass and result.cost == np.inf):
                # An arc takes a bit for each crossing that it has room for; servers are compared stop by stop.
                needed = 1 if resource < nodes else 0
                if nodes <= resource < nodes + arcs:
                    needed = int((net.arcs[resource - nodes].limit - ledger.arc_load[resource - nodes]) / rate) + 1
                if bits + needed <= HISTORY_BITS:
                    work.watched[resource], learnt = bits + 1, as_bool(True)
                    bits += needed
            work.obstacles[resource] = False
        if finished or not learnt:
            for resource in range(len(work.watched)):
                work.watched[resource] = 0
            return int(result.length)


@inner
def _search(
    net: Network,
    ledger: Ledger,
    tariff: Tariff,
    work: Workspace,
    flow_index: int,
    first_pass: bool,
    weigh_waking: bool,
    lenient: bool,
    quick: bool,
    give_up_at: int,
) -> float:
    """One pass. Returns the least cost at which it may have missed a route: infinite if none, -1 if it gave up."""
    flow, labels, heap, result = net.flows[flow_index], work.labels, work.heap, work.result[0]
    nodes, functions, rate = len(net.first_arc) - 1, len(net.cpu_per_mbps), flow.rate
    server_base = nodes + len(net.arcs)
    delay_left, hops_left = net.delay_to[flow.target], net.hops_to[flow.target]
    if delay_left[flow.source] > flow.budget:
        return np.inf
    # An ordered stage counts the stops made; an unordered one has a bit for each.
    last_stage = flow.length if flow.ordered else (1 << flow.length) - 1
    least_hop = tariff.floor[0].fee + tariff.floor[0].arc_price * rate
    for stage in range(last_stage + 1):
        cpu = 0.0
        for position in range(flow.length):
            if position >= stage if flow.ordered else not (stage >> position) & 1:
                cpu += rate * net.cpu_per_mbps[net.chains[flow.first + position]]
        work.still_to_pay[stage] = cpu * tariff.floor[0].cpu_price
    for state in range((last_stage + 1) * nodes):
        work.settled[state] = -1

    unserved, least_waking = waking_needs(net, ledger, tariff, flow_index) if weigh_waking else (as_int(0), 0.0)

    root = labels[0]
    root.cost, root.delay, root.low_bits, root.high_bits = 0.0, 0.0, 0, 0
    root.parent, root.node, root.stage, root.last_stop, root.server = -1, flow.source, 0, -1, -1
    made, doubt, first_waking, ceiling = as_int(1), np.inf, np.inf, result.cost - COST_NOISE
    size = push(heap, as_int(0), 0.0, 0.0, as_int(0))
    while size:
        estimate, index = heap[0].key, as_int(heap[0].item)
        size = drop_first(heap, size)
        label = labels[index]
        node, stage = label.node, label.stage
        result.effort += 1
        if result.effort > give_up_at:
            return -1.0

        obstacle = -1
        if label.server >= 0:
            if label.overfills:
                obstacle = server_base + label.server
            if weigh_waking and label.woke and estimate + least_waking >= ceiling:  # noqa: SIM102
                if must_wake_more(net, tariff, labels, flow_index, index, unserved):
                    continue
        elif index > 0:
            obstacle = retrace(net, ledger, tariff, work, index, rate, as_int(flow.length))
        if obstacle >= 0 and (quick or work.watched[obstacle]):
            continue
        rival = work.settled[stage * nodes + node]
        if first_pass:
            if rival >= 0 and labels[rival].delay <= label.delay:
                continue
        elif is_dominated(tariff, work, index, as_int(rival), weigh_waking and stage != last_stage):
            continue
        label.obstacle = obstacle
        if obstacle >= 0 and not lenient:
            work.obstacles[obstacle], doubt = True, min(doubt, estimate)
            continue
        label.older, work.settled[stage * nodes + node] = rival, index
        if stage == last_stage and node == flow.target:
            at = index if lenient else 0
            while at > 0:
                if labels[at].obstacle >= 0:
                    work.obstacles[labels[at].obstacle], doubt = True, estimate
                at = labels[at].parent
            if not lenient or doubt == np.inf:
                write_route(work, index)
            break
        if not first_pass and label.server >= 0:
            label.in_the_way = stops_in_the_way(net, ledger, tariff, work, flow_index, index)
        elif not first_pass:
            label.in_the_way = labels[label.parent].in_the_way if index else 0

        arcs_here = net.first_arc[node + 1] - net.first_arc[node]
        if made + arcs_here + (net.first_server[node + 1] - net.first_server[node]) * flow.length > len(labels):
            return -1.0
        if not (net.simple and node == flow.target):
            for arc in range(net.first_arc[node], net.first_arc[node + 1]):
                head, delay = net.arcs[arc].head, label.delay + net.arcs[arc].delay
                if delay + delay_left[head] > flow.budget or (net.simple and head == flow.source):
                    continue
                rival = work.settled[stage * nodes + head]
                if first_pass and rival >= 0 and labels[rival].delay <= delay:
                    continue
                cost = label.cost + tariff.arcs[arc].fee + tariff.arcs[arc].price * rate
                excess = ledger.arc_load[arc] + rate - net.arcs[arc].limit
                if excess > 0:
                    if net.arcs[arc].limit < rate or tariff.arcs[arc].penalty == np.inf:
                        continue
                    cost += tariff.arcs[arc].penalty * min(excess, rate)
                key = cost + least_hop * hops_left[head] + work.still_to_pay[stage]
                if key < ceiling:
                    child = labels[made]
                    child.cost, child.delay, child.parent, child.step = cost, delay, index, arc
                    child.node, child.stage, child.last_stop, child.server = head, stage, label.last_stop, -1
                    child.low_bits, child.high_bits = label.low_bits, label.high_bits
                    size = push(heap, size, key, delay + delay_left[head], made)
                    made += 1

        if net.first_server[node] == net.first_server[node + 1]:
            continue
        for position in range(
            stage if flow.ordered else 0, min(stage + 1, flow.length) if flow.ordered else flow.length
        ):
            if not flow.ordered and (stage >> position) & 1:
                continue
            function = net.chains[flow.first + position]
            next_stage = stage + 1 if flow.ordered else stage | (1 << position)
            rival = work.settled[next_stage * nodes + node]
            beaten = first_pass and rival >= 0 and labels[rival].delay <= label.delay
            for slot in range(net.first_server[node], net.first_server[node + 1]):
                server = net.servers_by_node[slot]
                if not tariff.allowed[server, function]:
                    continue
                child = labels[made]
                child.parent, child.server, child.position = index, server, position
                child.step = ~(server * functions + function)
                cost = label.cost + price_stop(net, ledger, tariff, labels, made, rate, as_int(function))
                key = cost + least_hop * hops_left[node] + work.still_to_pay[next_stage]
                if child.woke and not weigh_waking and next_stage != last_stage:
                    first_waking = min(first_waking, key)
                if key < ceiling and not beaten:
                    child.cost, child.delay, child.node, child.stage = cost, label.delay, node, next_stage
                    child.low_bits, child.high_bits, child.last_stop = label.low_bits, label.high_bits, made
                    size = push(heap, size, key, label.delay + delay_left[node], made)
                    made += 1
    return min(doubt, first_waking) if result.cost < np.inf else doubt
