"""The route that the outlook points to, found without any search. For most flows it is as good as any."""

import numpy as np

from ....routing.chains import function_at, stops_between, take_first
from ....routing.compiled import Array, Row, inner
from ....routing.ledger.fits import crossings_fit, room
from ....routing.ledger.uses import cpu_of, resource_of, use_of
from ....routing.network import Network
from ....routing.steps import is_crossing, stop_step
from ..penalties import Conditions
from .lanes import LANES, added, if_below, lanes_below, least_of, load, repeated
from .outlook import Guide


@inner
def follow_signposts(conditions: Conditions, guide: Guide, flow: Row, steps: Array) -> int:
    """Write the route and return its length; or -1 if it would be invalid even with the network to itself.

    It takes the cheapest site, and the cheapest arc towards it, that leave enough of the delay budget.
    """
    net, signposts = conditions.net, guide.signposts
    node, spare, length = flow.source, flow.budget, 0
    for position in range(flow.length + 1):
        block, lane, later_delay = flow.target // LANES, flow.target % LANES, 0.0
        if position < flow.length:
            site = _next_site(guide, position, node, spare)
            if site < 0:
                return -1
            block, lane = signposts.state[0].node_blocks + site // LANES, site % LANES
            later_delay = guide.delays[position, site // LANES, lane]
        goal = signposts.destinations[block, lane]
        while node != goal:
            if signposts.prices[block, node, lane] == np.inf or length + flow.length >= len(steps):
                return -1
            arc = int(signposts.next_arcs[block, node, lane])
            if net.arcs[arc].delay + net.delay_to[goal, net.arcs[arc].head] + later_delay > spare:
                arc = _fastest_arc(net, node, goal)
            node, spare = net.arcs[arc].head, spare - net.arcs[arc].delay
            if spare < 0 or (net.simple and _has_left(net, steps[:length], node)):
                return -1
            steps[length] = arc
            length += 1
        if position < flow.length:
            steps[length] = stop_step(guide.servers[position, site], function_at(net, flow, position))
            length += 1
    return length if _fits_alone(conditions, flow, steps[:length]) else -1


@inner
def _next_site(guide: Guide, position: int, node: int, spare: float) -> int:
    """The cheapest that is not too slow, or -1."""
    signposts, best, least = guide.signposts, -1, np.inf
    for block in range(signposts.state[0].site_blocks):
        prices = load(signposts.prices[signposts.state[0].node_blocks + block, node])
        delays = added(load(signposts.delays[block, node]), load(guide.delays[position, block]))
        prices = if_below(repeated(spare), delays, repeated(np.inf), added(prices, load(guide.prices[position, block])))
        lowest = least_of(prices)
        if lowest < least:
            best, least = block * LANES + take_first(~lanes_below(repeated(lowest), prices))[0], lowest
    return best


@inner
def _fastest_arc(net: Network, node: int, goal: int) -> int:
    best = net.first_arc[node]
    for arc in range(best + 1, net.first_arc[node + 1]):
        delay = net.arcs[arc].delay + net.delay_to[goal, net.arcs[arc].head]
        if delay < net.arcs[best].delay + net.delay_to[goal, net.arcs[best].head]:
            best = arc
    return int(best)


@inner
def _has_left(net: Network, steps: Array, node: int) -> bool:
    has_left = False
    for step in steps:
        has_left |= is_crossing(step) and net.arcs[step].tail == node
    return has_left


@inner
def _fits_alone(conditions: Conditions, flow: Row, steps: Array) -> bool:
    """However often it meets a link or a server. That needs counting only where the flow is large against one."""
    net, ledger = conditions.net, conditions.ledger
    whole_cpu, legs = cpu_of(net, flow, stops_between(0, flow.length)), flow.length + 1
    for step in steps:
        resource = resource_of(net, step)
        if is_crossing(step) and not crossings_fit(net, ledger, flow, step, legs, legs, False):
            count = against = 0
            for other in steps:
                count += other == step
                against += is_crossing(other) and other == net.arcs[step].opposite
            if not crossings_fit(net, ledger, flow, step, count, against, False):
                return False
        elif not is_crossing(step) and whole_cpu > room(net, ledger, resource, False):
            cpu = 0.0
            for other in steps:
                cpu += use_of(net, other, flow)[1] if resource_of(net, other) == resource else 0.0
            if cpu > room(net, ledger, resource, False):
                return False
    return True
