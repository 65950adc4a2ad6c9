"""One pass of the router: A* over labels of cost and delay, through a copy of the network for each stage."""

from typing import NamedTuple

import numpy as np

from .chains import function_at, last_stage, stops_left, take_first
from .compiled import Array, Row, inner
from .costs import StepCosts, fee_for, is_hard, second_cost
from .heap import drop_first, push
from .history import is_dominated, must_wake_more, retrace, stops_in_the_way, waking_needs
from .labels import COST_NOISE, Workspace, stop_before, write_route
from .ledger.draws import in_use
from .ledger.fits import crossings_fit, excess, reply_delay, stops_fit
from .ledger.uses import Ledger, cpu_of, traffic_of, use_of
from .network import Network, server_resource
from .steps import stop_step

GAVE_UP = -1.0


class Pass(NamedTuple):
    first: bool  # Labels are compared by cost and delay alone.
    weighs_waking: bool  # They are also compared by the servers that they have woken.
    lenient: bool  # Routes go through obstacles, and only those on the route that arrives are noted.
    quick: bool  # No further pass follows, so obstacles are not noted.
    give_up_at: int


@inner
def search_labels(net: Network, ledger: Ledger, costs: StepCosts, work: Workspace, flow: Row, rules: Pass) -> float:
    """Returns the least cost at which it may have missed a route: infinite if there is none, or GAVE_UP."""
    labels, result = work.labels, work.result[0]
    if net.delay_to[flow.target, flow.source] > flow.budget:
        return np.inf
    _start(net, costs, work, flow)
    unserved, least_waking = waking_needs(net, ledger, costs, flow) if rules.weighs_waking else (0, 0.0)
    ceiling, final = result.cost - COST_NOISE, last_stage(flow)
    doubt = first_waking = np.inf
    while result.queued:
        estimate, index = work.heap[0].key, work.heap[0].item
        result.queued = drop_first(work.heap, result.queued)
        result.effort += 1
        if result.effort > rules.give_up_at:
            return GAVE_UP
        label = labels[index]

        label.obstacle = -1
        if label.server >= 0:
            if label.overfills:
                label.obstacle = server_resource(net, label.server)
            cannot_afford_more = rules.weighs_waking and label.woke and estimate + least_waking >= ceiling
            if cannot_afford_more and must_wake_more(net, costs, labels, flow, index, unserved):
                continue
        elif index > 0:
            label.obstacle = retrace(net, ledger, costs, work, flow, index)
        if label.obstacle >= 0 and (rules.quick or work.watched[label.obstacle]):
            continue

        state = label.stage * net.node_count + label.node
        if rules.first:
            if _is_beaten(work, flow, state, label.delay, label.reply_delay):
                continue
        elif is_dominated(net, costs, work, label, work.settled[state], rules.weighs_waking and label.stage != final):
            continue
        if label.obstacle >= 0 and not rules.lenient:
            work.obstacles[label.obstacle] = True
            doubt = min(doubt, estimate)
            continue
        label.older = work.settled[state]
        work.settled[state] = index

        if label.stage == final and label.node == flow.target:
            if rules.lenient and _note_obstacles(work, index):
                doubt = estimate
            else:
                write_route(work, index)
            break
        if not rules.first and label.server >= 0:
            label.in_the_way = stops_in_the_way(net, ledger, costs, work, flow, index)
            if rules.weighs_waking and label.stage != final:
                label.in_the_way |= flow.repeats & ~stops_left(flow, label.stage)
        elif not rules.first:
            label.in_the_way = labels[label.parent].in_the_way if index else 0

        arcs = net.first_arc[label.node + 1] - net.first_arc[label.node]
        servers = net.first_server[label.node + 1] - net.first_server[label.node]
        if result.made + arcs + servers * flow.length > len(labels):
            return GAVE_UP
        if not (net.simple and label.node == flow.target):
            _add_crossings(net, ledger, costs, work, flow, index, rules.first, ceiling)
        if servers:
            first_waking = min(first_waking, _add_stops(net, ledger, costs, work, flow, index, rules.first, ceiling))
    # A label that has paid to wake a server, or to start an instance, may have lost to one that would have to later.
    return min(doubt, first_waking) if result.cost < np.inf and not rules.weighs_waking else doubt


@inner
def _start(net: Network, costs: StepCosts, work: Workspace, flow: Row) -> None:
    stages = last_stage(flow) + 1
    for stage in range(stages):
        work.still_to_pay[stage] = cpu_of(net, flow, stops_left(flow, stage)) * costs.floor[0].cpu_price
    for state in range(stages * net.node_count):
        work.settled[state] = -1
    root = work.labels[0]
    root.cost = root.delay = root.reply_delay = 0.0
    root.stage = root.low_bits = root.high_bits = 0
    root.parent = root.last_stop = root.server = -1
    root.node = flow.source
    work.result[0].made = 1
    work.result[0].queued = push(work.heap, 0, 0.0, 0.0, 0)


@inner
def _is_beaten(work: Workspace, flow: Row, state: int, delay: float, back: float) -> bool:
    """Labels settle in order of cost, so on a first pass the newest one, which has the least delay, decides."""
    rival = work.settled[state]
    if not flow.uneven:
        return bool(rival >= 0 and work.labels[rival].delay <= delay)
    while rival >= 0 and (work.labels[rival].delay > delay or work.labels[rival].reply_delay > back):
        rival = work.labels[rival].older
    return bool(rival >= 0)


@inner
def _note_obstacles(work: Workspace, index: int) -> bool:
    """Those that a route went through. False if there were none."""
    found = False
    while index > 0:
        if work.labels[index].obstacle >= 0:
            work.obstacles[work.labels[index].obstacle] = found = True
        index = work.labels[index].parent
    return found


@inner
def _add_crossings(
    net: Network, ledger: Ledger, costs: StepCosts, work: Workspace, flow: Row, index: int, first: bool, ceiling: float
) -> None:
    """Queue a label for each arc that leads on from this one."""
    label, result = work.labels[index], work.result[0]
    least_hop = costs.floor[0].fee + costs.floor[0].arc_price * traffic_of(flow)
    for arc in range(net.first_arc[label.node], net.first_arc[label.node + 1]):
        head, delay = net.arcs[arc].head, label.delay + net.arcs[arc].delay
        least_delay = delay + net.delay_to[flow.target, head]
        if least_delay > flow.budget or (net.simple and head == flow.source):
            continue
        back = label.reply_delay + reply_delay(net, flow, arc)
        if first and _is_beaten(work, flow, label.stage * net.node_count + head, delay, back):
            continue
        if back > flow.budget or not crossings_fit(net, ledger, flow, arc, 1, 0, is_hard(costs, arc)):
            continue
        cost = _add_load(net, ledger, costs, arc, flow.rate, label.cost + costs.terms[arc].fee)
        if flow.two_way:
            cost = _add_load(net, ledger, costs, net.arcs[arc].opposite, flow.reply, cost)
        estimate = cost + least_hop * net.hops_to[flow.target, head] + work.still_to_pay[label.stage]
        if estimate < ceiling:
            child = work.labels[result.made]
            child.parent, child.step = index, arc
            child.cost = cost
            child.delay, child.reply_delay = delay, back
            child.node, child.stage = head, label.stage
            child.last_stop, child.server = label.last_stop, -1
            _queue(work, label, estimate, least_delay)


@inner
def _add_load(net: Network, ledger: Ledger, costs: StepCosts, arc: int, mbps: float, cost: float) -> float:
    """The cost with that of this load on an arc."""
    cost += costs.terms[arc].price * mbps
    overload = excess(net, ledger, arc, mbps)
    if overload > 0 and not is_hard(costs, arc):
        cost += costs.terms[arc].penalty * min(overload, mbps)
    return float(cost)


@inner
def _add_stops(
    net: Network, ledger: Ledger, costs: StepCosts, work: Workspace, flow: Row, index: int, first: bool, ceiling: float
) -> float:
    """Queue a label for each stop that can be made here. Returns the least estimate of a waking before the last."""
    label, result = work.labels[index], work.result[0]
    least_hop = costs.floor[0].fee + costs.floor[0].arc_price * traffic_of(flow)
    first_waking = np.inf
    stops = stops_left(flow, label.stage)
    while stops:
        position, stops = take_first(stops)
        function = function_at(net, flow, position)
        stage = label.stage + 1 if flow.ordered else label.stage | (1 << position)
        beaten = first and _is_beaten(work, flow, stage * net.node_count + label.node, label.delay, label.reply_delay)
        for place in range(net.first_server[label.node], net.first_server[label.node + 1]):
            server = net.servers_by_node[place]
            if not costs.allowed[server, function]:
                continue
            child = work.labels[result.made]
            child.parent, child.step = index, stop_step(server, function)
            child.server, child.position = server, position
            cost = label.cost + _price_stop(net, ledger, costs, work.labels, flow, result.made)
            estimate = cost + least_hop * net.hops_to[flow.target, label.node] + work.still_to_pay[stage]
            if (child.woke or flow.repeats & (1 << position)) and stage != last_stage(flow):
                first_waking = min(first_waking, estimate)
            if estimate < ceiling and not beaten:
                child.cost = cost
                child.delay, child.reply_delay = label.delay, label.reply_delay
                child.node, child.stage = label.node, stage
                child.last_stop = result.made
                _queue(work, label, estimate, label.delay + net.delay_to[flow.target, label.node])
        if flow.ordered:
            break
    return first_waking


@inner
def _price_stop(net: Network, ledger: Ledger, costs: StepCosts, labels: Array, flow: Row, index: int) -> float:
    """The cost of a new stop label, infinite if it cannot fit even alone. Also sets `woke` and `overfills`."""
    label = labels[index]
    resource, cpu = use_of(net, label.step, flow)
    terms, hard = costs.terms[resource], is_hard(costs, resource)
    this_stop = 1 << label.position
    if not stops_fit(net, ledger, flow, label.server, this_stop, hard):
        return np.inf
    stops_here, cpu_here = this_stop, cpu
    earlier = 0
    stop = stop_before(labels, index)
    while stop >= 0:
        if labels[stop].server == label.server:
            stops_here |= 1 << labels[stop].position
            cpu_here += use_of(net, labels[stop].step, flow)[1]
            if labels[stop].step == label.step:
                earlier += 1
        stop = stop_before(labels, stop)
    returns = stops_here != this_stop
    label.overfills = returns and not stops_fit(net, ledger, flow, label.server, stops_here, hard)
    label.woke = not returns and not in_use(ledger, label.server) and terms.wake > 0
    cost = cpu * terms.price + (terms.wake if label.woke else 0.0) + fee_for(net, costs, label.step)
    cost += second_cost(net, ledger, costs, flow, label.step, earlier)
    overload = excess(net, ledger, resource, cpu_here)
    return float(cost + terms.penalty * min(overload, cpu) if overload > 0 and not hard else cost)


@inner
def _queue(work: Workspace, parent: Row, estimate: float, least_delay: float) -> None:
    """Finish the newest label, and put it on the heap."""
    result = work.result[0]
    child = work.labels[result.made]
    child.low_bits, child.high_bits = parent.low_bits, parent.high_bits
    result.queued = push(work.heap, result.queued, estimate, least_delay, result.made)
    result.made += 1
