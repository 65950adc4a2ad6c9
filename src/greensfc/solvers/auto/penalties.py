"""Soft limits: what the search charges, in watts, for loading a link, a server or a pool.

A table by resource has: limit; price (of any load); margin (how far below the limit the penalty begins); weight (the
penalty's slope at the limit); toll (the price of overload).
"""

from typing import NamedTuple

import numpy as np

from ...routing.chains import function_at
from ...routing.compiled import Array, Row, inner, kernel, records
from ...routing.ledger.fits import positive, room, stops_fit
from ...routing.ledger.uses import (
    NO_RESOURCE,
    Ledger,
    cpu_by_function,
    has_second_uses,
    second_use_of,
    stop_cpu,
    traffic_of,
    use_of,
)
from ...routing.network import Network, pool_resource, server_resource
from ...routing.steps import function_of, is_crossing, server_of
from . import tuning


class Conditions(NamedTuple):
    """What a flow finds when it is rerouted."""

    net: Network
    ledger: Ledger
    penalties: Array
    design: Array


def new_penalties(net: Network, power_weight: float) -> Array:
    """At first, CPU at a full server costs what new CPU would, and a full link a share of the CPU for its traffic."""
    cpu, mbps = cpu_by_function(net).sum(), traffic_of(net.flows).sum()
    cpu_on_offer = np.minimum(net.limit[net.of_servers], cpu).sum()
    cpu_price = max(net.servers["wake_w"].sum(), 1.0) / max(cpu_on_offer, 1e-9)
    mbps_price = max(cpu_price * cpu, 1.0) / max(mbps, 1e-9) * tuning.FULL_LINK_PRICE
    table = records(len(net.limit), **dict.fromkeys(("limit", "price", "margin", "weight", "toll"), np.float64))
    table["limit"] = net.limit
    arcs, servers = table[net.of_arcs], table[net.of_servers]
    arcs["margin"] = tuning.LINK_MARGIN * positive(arcs["limit"])
    servers["margin"] = tuning.CPU_MARGIN * positive(servers["limit"])
    arcs["price"], arcs["weight"] = tuning.EMPTY_LINK_PRICE * mbps_price, mbps_price
    arcs["price"] += power_weight * net.arcs["watts_per_mbps"]
    servers["price"], servers["weight"] = power_weight * net.servers["watts_per_cpu"], cpu_price
    if len(net.sized):
        pools, sizes = table[net.of_pools].reshape(len(servers), len(net.sized)), net.functions[net.sized]
        typical_mbps = max(mbps, 1e-9) / max(len(net.flows), 1)
        pools["margin"] = tuning.POOL_MARGIN * np.minimum(
            sizes["instance_mbps"], tuning.FLOWS_PER_MARGIN * typical_mbps
        )
        pools["weight"] = np.maximum(cpu_price * sizes["least_cpu_per_mbps"], tuning.LEAST_POOL_WEIGHT * mbps_price)
    return table


def typical_penalty(net: Network, penalties: Array) -> float:
    """What a flow of mean size adds by crossing a full link."""
    weights = penalties["weight"][net.of_arcs]
    return float(weights.max(initial=0) * traffic_of(net.flows).sum() / max(len(net.flows), 1))


def weigh_overload(penalties: Array, load: Array, growth: float) -> bool:
    """Let what is overloaded weigh up to this many times more. False if nothing is."""
    shares = np.maximum(load / positive(penalties["limit"]) - 1, 0)
    penalties["weight"] *= growth ** np.minimum(shares / tuning.FULL_OVERLOAD, 1)
    return bool(shares.any())


@inner
def penalty(terms: Row, load: float) -> float:
    excess = load - terms.limit
    depth = max(0.0, 1 + excess / terms.margin)
    crowding = terms.weight * terms.margin * depth * depth * depth * (1 / 3)
    return float(terms.price * load + crowding + terms.toll * max(excess, 0.0))


@inner
def added_penalty(terms: Row, load: float, amount: float) -> float:
    return penalty(terms, load + amount) - penalty(terms, load)


@inner
def crossing_penalty(conditions: Conditions, flow: Row, arc: int) -> float:
    """What a flow and its replies add by crossing an arc."""
    net, ledger, penalties, _ = conditions
    cost, back = added_penalty(penalties[arc], ledger.load[arc], flow.rate), net.arcs[arc].opposite
    if flow.two_way and back >= 0:
        cost += added_penalty(penalties[back], ledger.load[back], flow.reply)
    return cost


@inner
def stop_penalty(conditions: Conditions, flow: Row, position: int, server: int, own_cpu: float) -> float:
    """What a stop adds beside the flow's `own_cpu` there. Infinite if it is not placed, or cannot fit even alone."""
    net, ledger, penalties, design = conditions
    function, resource = function_at(net, flow, position), server_resource(net, server)
    cpu = stop_cpu(net, function, traffic_of(flow))
    cost = added_penalty(penalties[resource], ledger.load[resource] + own_cpu, cpu)
    # Which servers hold the function cannot be predicted, so this is written to compile without a branch.
    is_possible = design[server, function] & (own_cpu + cpu <= room(net, ledger, resource, False))
    if len(net.sized) and is_possible and net.functions[function].pool >= 0:
        pool = pool_resource(net, server, function)
        cost += added_penalty(penalties[pool], ledger.load[pool], traffic_of(flow))
        is_possible = stops_fit(net, ledger, flow, server, 1 << position, False)
    return cost if is_possible else np.inf


@inner
def marginal_penalty(terms: Row, load: float) -> float:
    """The price of one more unit at this load."""
    depth = max(0.0, 1 + (load - terms.limit) / terms.margin)
    return float(terms.price + terms.weight * depth * depth + marginal_toll(terms, load))


@inner
def marginal_toll(terms: Row, load: float) -> float:
    return float(terms.toll) if load > terms.limit else 0.0


@inner
def is_served(design: Array, step: int) -> bool:
    return bool(is_crossing(step) or design[server_of(step), function_of(step)])


@inner
def route_penalty(conditions: Conditions, flow: Row, steps: Array) -> tuple[float, bool]:
    """What booking these steps would add to the penalties, and whether the design serves them."""
    net, ledger, penalties, design = conditions
    cost, served = 0.0, True
    # The load is booked for the moment, since a route may meet its own.
    twice = has_second_uses(net, flow)
    for step in steps:
        cost += _load_up(ledger, penalties, use_of(net, step, flow))
        if twice:
            cost += _load_up(ledger, penalties, second_use_of(net, step, flow))
        served = served and is_served(design, step)
    for step in steps:
        _unload(ledger, use_of(net, step, flow))
        if twice:
            _unload(ledger, second_use_of(net, step, flow))
    return cost, served


@inner
def _load_up(ledger: Ledger, penalties: Array, use: tuple[int, float]) -> float:
    """Returns the penalty that this adds."""
    resource, amount = use
    if resource == NO_RESOURCE:
        return 0.0
    cost = added_penalty(penalties[resource], ledger.load[resource], amount)
    ledger.load[resource] += amount
    return cost


@inner
def _unload(ledger: Ledger, use: tuple[int, float]) -> None:
    resource, amount = use
    if resource != NO_RESOURCE:
        ledger.load[resource] -= amount


@kernel
def total_penalty(ledger: Ledger, penalties: Array, flows: Array) -> float:
    """A full recount, with the fees for rejections."""
    total = 0.0
    for resource in range(len(penalties)):
        # A link that background traffic overfills has a vast penalty even when empty, which would drown all else.
        total += added_penalty(penalties[resource], 0.0, ledger.load[resource])
    for flow in range(len(flows)):
        if ledger.length[flow] < 0 and flows[flow].rejection_fee < np.inf:
            total += flows[flow].rejection_fee
    return total
