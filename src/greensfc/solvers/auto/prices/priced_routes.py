"""The inner problem of the Lagrangian relaxation: each flow's cheapest route at given prices, with no limits shared.

A route is a series of *visits*, each a run of stops that fits one server alone, joined by cheapest paths. The delay
bound is held only against each two servers in a row, so no true route is cheaper. Costs are for a Mbit/s of rate.
"""

from typing import NamedTuple

import numpy as np

from ....routing.chains import function_at, stops_between
from ....routing.compiled import Array, Row, inner, kernel
from ....routing.ledger.fits import in_reach, stops_fit
from ....routing.ledger.uses import Ledger, traffic_of
from ....routing.network import Network
from ..guide.lanes import ROUNDED_DOWN

# The first two visits are surely to different servers, so each may be charged for its server being on.
FIRST, SECOND, LATER = range(3)
NO_WAY = np.float32(np.inf)


class Prices(NamedTuple):
    cpu: Array  # by server
    stops: Array  # [stop of any chain, server]: for the function being placed there
    visits: Array  # [flow, server]: for its being on
    rewards: Array  # by flow: it stays out rather than pay more, for all of its rate


class Ways(NamedTuple):
    """For flows of a like size."""

    arcs: Array  # their prices; infinite if too small
    to: Array  # [to node, from node]: the cheapest
    between: Array  # [from server, to server]: likewise, but infinite from a server to itself
    delays: Array  # likewise, of the fastest


class Choices(NamedTuple):
    """What the cheapest routes use."""

    arcs: Array  # Mbit/s of rate
    cpu: Array  # by server
    stops: Array  # by stop of any chain: its server, or -1
    visits: Array  # [flow, FIRST or SECOND]: likewise


class Tables(NamedTuple):
    """For the flow in hand, but for `ends`."""

    ends: Array  # [stop of any chain, server]: the position before which a visit that starts with that stop must end
    arrived: Array  # [visit, position, server]: the least cost of beginning a visit there
    left: Array  # likewise: of having made the stops before that position, the last of them there
    stop_costs: Array  # [position, server]
    onward: Array  # by server: the least delay to the target
    so_far: Array  # by server: of the visit in hand


@kernel
def measure_runs(net: Network, empty: Ledger, ends: Array) -> None:
    for flow in net.flows:
        for server in range(len(net.servers)):
            is_near = in_reach(net, flow, net.servers[server].node)
            for first in range(flow.length):
                end = first
                while is_near and end < flow.length and net.may_host[server, function_at(net, flow, end)]:
                    if not stops_fit(net, empty, flow, server, stops_between(first, end + 1), False):
                        break
                    end += 1
                ends[flow.first + first, server] = end


@kernel
def price_routes(net: Network, flows: Array, prices: Prices, ways: Ways, tables: Tables, choices: Choices) -> float:
    """What these flows pay in all. One that has no route pays its reward, or nothing if that is infinite."""
    total = 0.0
    for index in flows:
        flow, reward = net.flows[index], prices.rewards[index]
        _fill_tables(net, prices, ways, tables, flow, index)
        least, last_visit, last_server = np.inf if flow.length else ways.to[flow.target, flow.source], -1, -1
        for visit in range(min(flow.length, LATER + 1)):
            for server in range(len(net.servers)):
                cost = tables.left[visit, flow.length, server] + ways.to[flow.target, net.servers[server].node]
                if cost < least:
                    least, last_visit, last_server = cost, visit, server
        if least * flow.rate < reward:
            total += least * flow.rate
            _retrace(net, ways, tables, choices, index, last_visit, last_server)
        elif reward < np.inf:
            total += reward
    return total


@inner
def _fill_tables(net: Network, prices: Prices, ways: Ways, tables: Tables, flow: Row, index: int) -> None:
    servers = len(net.servers)
    for position in range(flow.length):
        cpu = np.float32(_cpu_of(net, flow, position) / flow.rate)
        for server in range(servers):
            tables.stop_costs[position, server] = prices.cpu[server] * cpu + prices.stops[flow.first + position, server]
        for visit in range(LATER + 1):
            for server in range(servers):
                tables.arrived[visit, position, server] = tables.left[visit, position + 1, server] = NO_WAY
    for server in range(servers):
        node = net.servers[server].node
        tables.onward[server] = net.delay_to[flow.target, node]
        tables.arrived[FIRST, 0, server] = ways.to[node, flow.source]
    for position in range(flow.length):
        for visit in range(min(position, SECOND), min(position, LATER) + 1):
            arrived = tables.arrived[visit, position]
            for before in range(servers if position else 0):
                cost = _cost_before(tables, visit, position, before)
                if cost < NO_WAY:
                    spare, between, delays = _spare_delay(net, flow, before), ways.between[before], ways.delays[before]
                    for server in range(servers):
                        step = between[server] if delays[server] + tables.onward[server] <= spare else NO_WAY
                        arrived[server] = min(arrived[server], cost + step)
            for server in range(servers if visit < LATER else 0):
                arrived[server] += prices.visits[index, server]
            _make_visits(tables, flow, visit, position)


@inner
def _make_visits(tables: Tables, flow: Row, visit: int, position: int) -> None:
    ends, costs = tables.ends[flow.first + position], tables.so_far
    for end in range(position + 1, flow.length + 1):
        before = costs if end > position + 1 else tables.arrived[visit, position]
        left, stop_costs = tables.left[visit, end], tables.stop_costs[end - 1]
        for server in range(len(ends)):
            cost = before[server] + stop_costs[server]
            costs[server] = cost
            left[server] = min(left[server], cost if ends[server] >= end else NO_WAY)


@inner
def _cost_before(tables: Tables, visit: int, position: int, server: int) -> float:
    if visit == SECOND:
        return np.float32(tables.left[FIRST, position, server])  # type: ignore[return-value]
    return np.float32(min(tables.left[SECOND, position, server], tables.left[LATER, position, server]))  # type: ignore[return-value]


@inner
def _spare_delay(net: Network, flow: Row, server: int) -> float:
    """On leaving a server, and a little more for rounding."""
    return np.float32(flow.budget / ROUNDED_DOWN - net.delay_to[net.servers[server].node, flow.source])  # type: ignore[return-value]


@inner
def _cpu_of(net: Network, flow: Row, position: int) -> float:
    return float(net.functions[function_at(net, flow, position)].least_cpu_per_mbps * traffic_of(flow))


@inner
def _retrace(net: Network, ways: Ways, tables: Tables, choices: Choices, index: int, visit: int, server: int) -> None:
    """Note what a route uses, from its last visit back. This only steers the prices."""
    flow = net.flows[index]
    goal, end = flow.target, flow.length
    while server >= 0:
        _follow(net, ways, choices, net.servers[server].node, goal, flow.rate)
        start, least, cost = 0, np.inf, 0.0
        for position in range(end - 1, -1, -1):
            cost += tables.stop_costs[position, server]
            may_start = tables.ends[flow.first + position, server] >= end
            if may_start and tables.arrived[visit, position, server] + cost < least:
                start, least = position, tables.arrived[visit, position, server] + cost
        for position in range(start, end):
            choices.stops[flow.first + position] = server
            choices.cpu[server] += _cpu_of(net, flow, position)
        if visit < LATER:
            choices.visits[index, visit] = server
        goal, end = net.servers[server].node, start
        visit, server = _visit_before(net, ways, tables, flow, visit, start, server)
    _follow(net, ways, choices, flow.source, goal, flow.rate)


@inner
def _visit_before(
    net: Network, ways: Ways, tables: Tables, flow: Row, visit: int, position: int, server: int
) -> tuple[int, int]:
    """With its server, which is -1 if there is none."""
    best, least = -1, np.inf
    for before in range(len(net.servers) if position else 0):
        cost = _cost_before(tables, visit, position, before) + ways.between[before, server]
        if cost < least and ways.delays[before, server] + tables.onward[server] <= _spare_delay(net, flow, before):
            best, least = before, cost
    is_later = visit == LATER and tables.left[LATER, position, best] < tables.left[SECOND, position, best]
    return LATER if is_later else visit - 1, best


@inner
def _follow(net: Network, ways: Ways, choices: Choices, node: int, goal: int, rate: float) -> None:
    for _ in range(net.node_count):
        if node == goal:
            break
        best, least = net.first_arc[node], np.inf
        for arc in range(net.first_arc[node], net.first_arc[node + 1]):
            if ways.arcs[arc] + ways.to[goal, net.arcs[arc].head] < least:
                best, least = arc, ways.arcs[arc] + ways.to[goal, net.arcs[arc].head]
        choices.arcs[best] += rate
        node = net.arcs[best].head
