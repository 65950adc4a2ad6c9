"""What the router charges for each step. Every algorithm is a choice of these costs."""

from typing import NamedTuple

import numpy as np

from .compiled import Array, Row, inner, records
from .ledger.draws import in_use
from .ledger.uses import NO_RESOURCE, Ledger, instances_added, resource_of, second_use_of, use_of
from .network import Network
from .steps import function_of, is_stop, server_of

# Small enough never to outweigh power, and a power of two so that equal routes tie exactly.
TIE_BREAKING_HOP_W = 2.0**-23
# Where prices follow load, a hop costs just enough to keep free routes short.
TIE_BREAKING_FEE = 1e-9


class StepCosts(NamedTuple):
    # By resource: fee (a crossing, or see `placed`), wake (a server's first use), price (a unit of load), penalty (a
    # unit of overload). Where the penalty is infinite, the limit is hard.
    terms: Array
    allowed: Array  # [server, function]
    floor: Array  # one row: no fee, arc price or server price is lower. It guides the search.
    placed: Array  # [server, function]: a stop that is allowed but not placed costs the server's fee
    pays_for_instances: bool = True  # The CPU of an instance that a stop starts costs the server's price.


def hop_costs(net: Network, fee: float = 1.0) -> StepCosts:
    """The fewest hops, within hard limits."""
    terms = records(len(net.limit), fee=np.float64, wake=np.float64, price=np.float64, penalty=np.float64)
    floor = records(1, fee=np.float64, arc_price=np.float64, cpu_price=np.float64)
    terms["fee"][net.of_arcs] = floor["fee"] = fee
    terms["penalty"] = np.inf
    return StepCosts(terms, net.may_host.copy(), floor, net.may_host)


def power_costs(net: Network) -> StepCosts:
    """The least added power, then the fewest hops."""
    costs = hop_costs(net, TIE_BREAKING_HOP_W)
    costs.terms["wake"][net.of_servers] = net.servers["wake_w"]
    costs.terms["price"][net.of_servers] = net.servers["watts_per_cpu"]
    costs.floor["cpu_price"] = min(net.servers["watts_per_cpu"], default=0)
    costs.terms["price"][net.of_arcs] = net.arcs["watts_per_mbps"]
    costs.floor["arc_price"] = net.arcs["watts_per_mbps"].min() if len(net.arcs) else 0
    return costs


def delay_costs(net: Network) -> StepCosts:
    """The least delay."""
    costs = hop_costs(net, 0.0)
    costs.terms["fee"][net.of_arcs] = net.arcs["delay"]
    return costs


@inner
def is_hard(costs: StepCosts, resource: int) -> bool:
    return bool(costs.terms[resource].penalty == np.inf)


@inner
def fee_for(net: Network, costs: StepCosts, step: int) -> float:
    is_placed = is_stop(step) and costs.placed[server_of(step), function_of(step)]
    return 0.0 if is_placed else float(costs.terms[resource_of(net, step)].fee)


@inner
def route_cost(net: Network, ledger: Ledger, costs: StepCosts, flow: Row, steps: Array) -> float:
    """What the router would charge for a route that fits and is not booked."""
    cost = 0.0
    for at in range(len(steps)):
        step = steps[at]
        resource, amount = use_of(net, step, flow)
        wakes, earlier = is_stop(step) and not in_use(ledger, server_of(step)), 0
        for before in steps[:at]:
            wakes = wakes and resource_of(net, before) != resource
            if before == step:
                earlier += 1
        cost += (costs.terms[resource].wake if wakes else 0.0) + fee_for(net, costs, step)
        cost += costs.terms[resource].price * amount + second_cost(net, ledger, costs, flow, step, earlier)
    return cost


@inner
def second_cost(net: Network, ledger: Ledger, costs: StepCosts, flow: Row, step: int, earlier: int) -> float:
    """For a step's replies, or its pool and the instances that it starts, if it was taken `earlier` times before."""
    resource, amount = second_use_of(net, step, flow)
    if resource == NO_RESOURCE:
        return 0.0
    cost = costs.terms[resource].price * amount
    if is_stop(step) and costs.pays_for_instances:
        added = instances_added(net, ledger, flow, server_of(step), function_of(step), earlier, True)
        cost += costs.terms[resource_of(net, step)].price * added * net.functions[function_of(step)].instance_cpu
    return float(cost)
