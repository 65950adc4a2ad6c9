"""What a flow would ask of the design: its best route, if any function could be placed anywhere for a fee.

A large flow's better route often needs several changes at once, which blind proposals would hardly ever hit on.
"""

import numpy as np

from ...routing.booking import release, restore, span_of
from ...routing.compiled import Array, inner
from ...routing.costs import StepCosts
from ...routing.ledger.uses import Ledger, resource_of
from ...routing.network import Network, server_resource
from ...routing.router import find_route
from . import tuning
from .designs import is_on
from .penalties import Conditions, is_served, route_penalty
from .random_state import uniform
from .rerouting import Rerouter, price_for_router
from .rounds import Round


@inner
def pick_flow(conditions: Conditions, state: Round) -> int:
    """A large one by preference, and one that meets overload or has no route."""
    net, ledger, penalties, _ = conditions
    flow = 0
    for _ in range(tuning.FLOWS_ASKED):
        flow = state.by_size[int(len(net.flows) * uniform(state.random_state) ** tuning.LARGE_FLOW_EXPONENT)]
        suffers = ledger.length[flow] < 0 and state.flows[flow].wanted
        for step in ledger.pool[span_of(ledger, flow)]:
            suffers |= ledger.load[resource_of(net, step)] > penalties[resource_of(net, step)].limit
        if suffers:
            break
    return flow


@inner
def wish(net: Network, conditions: Conditions, rerouter: Rerouter, costs: StepCosts, empty: Ledger, flow: int) -> int:
    """Leave the route in the workspace and return its length, or -1 if none gains more than its fees.

    `net` has the slots, which the route must keep to with the network to itself. `costs.placed` is the design.
    """
    relaxed, ledger, _, design = conditions
    start, length = ledger.start[flow], ledger.length[flow]
    steps, random_state = ledger.pool[span_of(ledger, flow)], rerouter.round.random_state
    release(relaxed, ledger, flow)
    cost = (
        route_penalty(conditions, net.flows[flow], steps)[0]
        if length >= 0
        else rerouter.round.flows[flow].rejection_fee
    )
    price_for_router(conditions, rerouter.previous, costs, net.servers_by_node, flow)
    restore(relaxed, ledger, flow, start, length)
    fee = cost * tuning.MOST_PLACING_FEE * tuning.PLACING_FEE_RANGE ** -uniform(random_state)
    wake_fee = fee * tuning.WAKING_FEE * -np.log(1 - uniform(random_state))
    for server in range(len(design)):
        terms = costs.terms[server_resource(net, server)]
        terms.fee, terms.wake = fee, 0.0 if is_on(design, server) else wake_fee
    return find_route(net, empty, costs, rerouter.work, flow, tuning.WISH_EFFORT, cost) if cost < np.inf else -1


@inner
def is_new(design: Array, steps: Array) -> bool:
    is_served_now = True
    for step in steps:
        is_served_now &= is_served(design, step)
    return not is_served_now
