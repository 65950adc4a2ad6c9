"""A* over nodes and stages, at the true penalties, with the outlook for an estimate. It keeps the chain's order."""

from typing import NamedTuple

import numpy as np

from ....routing.chains import function_at
from ....routing.compiled import Array, Row, inner
from ....routing.heap import drop_first, push
from ....routing.labels import Workspace, stop_before, write_route
from ....routing.ledger.fits import crossings_fit, may_stop_at
from ....routing.ledger.uses import stop_cpu, traffic_of
from ....routing.steps import function_of, is_crossing, is_stop, server_of, stop_step
from .. import tuning
from ..penalties import Conditions, crossing_penalty, stop_penalty
from .outlook import LEAST_TRAFFIC, Guide, still_to_go
from .signposts import NO_SITE


class Advance(NamedTuple):
    """A route one step on from the label `parent`."""

    parent: int
    step: int
    node: int
    stage: int
    cost: float
    delay: float


@inner
def guided_route(conditions: Conditions, guide: Guide, work: Workspace, flow: Row, ceiling: float) -> int:
    """Write a route that costs less than `ceiling` to `work.steps` and return its length, or -1."""
    net, labels, result = conditions.net, work.labels, work.result[0]
    states = (flow.length + 1) * net.node_count
    for state in range(np.uint64(states)):
        work.settled[state] = -1
    result.made = result.queued = 0
    result.length = -1
    _queue(conditions, guide, work, flow, Advance(-1, 0, int(flow.source), 0, 0.0, 0.0), ceiling)
    give_up_at = result.effort + tuning.LABELS_PER_STATE * states
    while result.queued and result.effort < give_up_at:
        index = int(work.heap[0].item)
        result.queued = drop_first(work.heap, result.queued)
        result.effort += 1
        label = labels[index]
        node, stage = int(label.node), int(label.stage)
        if _is_beaten(work, net.simple, stage * net.node_count + node, label.delay, label.low_bits):
            continue
        label.older = work.settled[stage * net.node_count + node]
        work.settled[stage * net.node_count + node] = index
        if stage == flow.length and node == flow.target:
            write_route(work, index)
            break
        if result.made + net.first_arc[node + 1] - net.first_arc[node] >= len(labels):
            break
        if stage < flow.length and guide.signposts.site_at[node] != NO_SITE and may_stop_at(net, flow, node):
            _queue(conditions, guide, work, flow, _cheapest_stop(conditions, guide, labels, flow, index), ceiling)
        if net.simple and node == flow.target:
            continue
        for arc in range(net.first_arc[node], net.first_arc[node + 1]):
            head, delay = int(net.arcs[arc].head), label.delay + net.arcs[arc].delay
            if _is_beaten(work, net.simple, stage * net.node_count + head, delay, label.low_bits | _bit_of(head)):
                continue
            if _may_cross(conditions, labels, flow, index, arc):
                cost = label.cost + crossing_penalty(conditions, flow, arc)
                _queue(conditions, guide, work, flow, Advance(index, int(arc), head, stage, cost, delay), ceiling)
    return int(result.length)


@inner
def _cheapest_stop(conditions: Conditions, guide: Guide, labels: Array, flow: Row, index: int) -> Advance:
    """Among the servers at a label's node, beside the route's earlier stops. Its cost is infinite if none will do."""
    net, signposts, label = conditions.net, guide.signposts, labels[index]
    site, best, least = signposts.site_at[label.node], 0, np.inf
    for server in signposts.open_servers[signposts.first_open[site] : signposts.first_open[site + 1]]:
        own_cpu, stop = 0.0, label.last_stop
        while stop >= 0:
            if labels[stop].server == server:
                own_cpu += stop_cpu(net, function_of(labels[stop].step), traffic_of(flow))
            stop = stop_before(labels, stop)
        cost = stop_penalty(conditions, flow, label.stage, server, own_cpu)
        if cost < least:
            best, least = server, cost
    step = stop_step(best, function_at(net, flow, label.stage))
    return Advance(index, step, int(label.node), label.stage + 1, label.cost + least, label.delay)


@inner
def _queue(conditions: Conditions, guide: Guide, work: Workspace, flow: Row, advance: Advance, ceiling: float) -> None:
    """Make it a label, if it may lead to a route below the ceiling and within the delay bound."""
    price, delay = still_to_go(conditions, guide, flow, advance.stage, advance.node)
    to_pay, result = price * max(traffic_of(flow), LEAST_TRAFFIC), work.result[0]
    if not advance.cost + to_pay < ceiling or advance.delay + delay > flow.budget:
        return
    label = work.labels[result.made]
    label.parent, label.step = advance.parent, advance.step
    label.node, label.stage = advance.node, advance.stage
    label.cost, label.delay = advance.cost, advance.delay
    label.low_bits, label.last_stop = _bit_of(advance.node), -1
    if advance.parent >= 0:
        label.low_bits |= work.labels[advance.parent].low_bits
        label.last_stop = work.labels[advance.parent].last_stop
    if is_stop(advance.step):
        label.server, label.last_stop = server_of(advance.step), result.made
    estimate = advance.cost + tuning.GREED * to_pay
    result.queued = push(work.heap, result.queued, estimate, advance.delay + delay, result.made)
    result.made += 1


@inner
def _may_cross(conditions: Conditions, labels: Array, flow: Row, index: int, arc: int) -> bool:
    """Whether the route up to a label, and then the arc, would be valid with the network to itself."""
    net, ledger, head = conditions.net, conditions.ledger, conditions.net.arcs[arc].head
    count, against = 1, 0
    if net.simple:
        while index >= 0 and labels[index].low_bits & _bit_of(head):
            if labels[index].node == head:
                return False
            index = labels[index].parent
    elif not crossings_fit(net, ledger, flow, arc, flow.length + 1, flow.length + 1, False):
        while index > 0:
            count += labels[index].step == arc
            against += is_crossing(labels[index].step) and labels[index].step == net.arcs[arc].opposite
            index = labels[index].parent
    return crossings_fit(net, ledger, flow, arc, count, against, False)


@inner
def _bit_of(node: int) -> int:
    """In the set of nodes that a route has passed. On a large network, several share one."""
    return 1 << (node & 63)


@inner
def _is_beaten(work: Workspace, simple: bool, state: int, delay: float, passed: int) -> bool:
    """By a cheaper label that is as fast. Among simple paths that one may be in its own way, so it takes several."""
    rival, rivals = work.settled[state], 0
    if not simple:
        return bool(rival >= 0 and work.labels[rival].delay <= delay)
    while rival >= 0:
        if work.labels[rival].delay <= delay:
            rivals += 1
            if rivals > tuning.SIMPLE_RIVALS or not work.labels[rival].low_bits & ~passed:
                return True
        rival = work.labels[rival].older
    return False
