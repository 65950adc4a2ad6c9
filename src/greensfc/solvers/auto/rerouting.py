"""Best responses on a design: each flow in turn takes the route that adds the least penalty."""

from typing import NamedTuple

import numpy as np

from ...routing.booking import book, longest_route, release, restore, span_of
from ...routing.chains import stops_between
from ...routing.compiled import Array, Row, inner, kernel
from ...routing.costs import StepCosts, hop_costs
from ...routing.labels import Workspace
from ...routing.ledger.uses import Ledger, cpu_of, traffic_of
from ...routing.network import Network, pool_resource, server_resource
from ...routing.router import QUICK, find_route, must_pause
from ...routing.steps import STEP, is_crossing
from ..reconfiguration import PreviousRoutes, moving_fee, previous_span
from . import tuning
from .guide.following import follow_signposts
from .guide.guided_search import guided_route
from .guide.outlook import Guide, look_ahead, new_guide
from .guide.signposts import age, list_sites, new_signposts, point_the_way
from .penalties import Conditions, added_penalty, crossing_penalty, marginal_penalty, marginal_toll, route_penalty
from .rounds import Round

STAY, LEAVE, RETURN, MOVE = range(4)
# The means to a new route, from the cheapest up.
SIGNPOSTS, GUIDED_SEARCH, ROUTER, LAST_RESORT = range(4)
# A smaller gain is rounding.
LEAST_GAIN = 1e-9


class Rerouter(NamedTuple):
    costs: StepCosts  # for the router; `allowed` is the design
    work: Workspace
    guide: Guide
    previous: PreviousRoutes
    round: Round
    steps: Array  # the best new route for the flow in hand


def soft_costs(net: Network) -> StepCosts:
    costs = hop_costs(net, 0.0)._replace(pays_for_instances=False)
    costs.terms["penalty"] = 0
    return costs


def new_rerouter(net: Network, work: Workspace, previous: PreviousRoutes, state: Round) -> Rerouter:
    return Rerouter(
        soft_costs(net), work, new_guide(new_signposts(net)), previous, state, np.zeros(longest_route(net), STEP)
    )


@kernel
def reroute_queue(net: Network, ledger: Ledger, penalties: Array, rerouter: Rerouter) -> int:
    """Work off the round's queue until it must pause. Returns -1, or the first flow with no route on the design."""
    work, previous, state = rerouter.work, rerouter.previous, rerouter.round
    totals, signposts = state.totals[0], rerouter.guide.signposts
    conditions = Conditions(net, ledger, penalties, rerouter.costs.allowed)
    open_servers = signposts.open_servers[: list_sites(net, signposts, conditions.design)]
    effort_at_start = work.result[0].effort
    while totals.done < totals.queued and not must_pause(ledger, work, effort_at_start):
        index = state.queue[totals.done]
        totals.done += 1
        work.result[0].effort += tuning.REROUTE_EFFORT + len(open_servers)
        flow, rejection_fee = net.flows[index], state.flows[index].rejection_fee
        start, length = ledger.start[index], ledger.length[index]
        steps = ledger.pool[span_of(ledger, index)]
        release(net, ledger, index)

        old_cost, may_stay = route_penalty(conditions, flow, steps)
        old_cost += moving_fee(previous, index, steps, length >= 0)
        if length < 0:
            may_stay = rejection_fee < np.inf
            old_cost += rejection_fee if may_stay else 0.0
        best, choice = old_cost if may_stay else np.inf, STAY

        cost = rejection_fee + moving_fee(previous, index, steps[:0], False)
        if cost < best:
            best, choice = cost, LEAVE

        previous_steps = previous.steps[previous_span(previous, index)]
        if previous.flows[index].usable:
            cost, served = route_penalty(conditions, flow, previous_steps)
            if served and cost < best - LEAST_GAIN:
                best, choice = cost, RETURN

        found, best = _find_cheaper(conditions, rerouter, open_servers, index, best)
        if found >= 0:
            choice = MOVE

        if choice == STAY:
            restore(net, ledger, index, start, length)
            if not may_stay:
                return int(index)
            continue
        if choice != LEAVE:
            book(net, ledger, index, rerouter.steps[:found] if choice == MOVE else previous_steps)
        totals.cost += best - old_cost
        age(signposts, 1)
        if totals.cost > totals.hopeless_at:
            break
    return -1


@inner
def _find_cheaper(
    conditions: Conditions, rerouter: Rerouter, open_servers: Array, index: int, best: float
) -> tuple[int, float]:
    """Returns the length and the cost of a route in `rerouter.steps`; or -1 and `best`.

    Each means is tried only while enough may be left to gain.
    """
    net, ledger, flow = conditions.net, conditions.ledger, conditions.net.flows[index]
    costs, work, guide = rerouter.costs, rerouter.work, rerouter.guide
    least, length, typical = np.inf, -1, rerouter.round.totals[0].typical_cost
    if not flow.uneven:
        rows = point_the_way(conditions, guide.signposts, flow, rerouter.round.flows[index].bulky)
        least = look_ahead(conditions, guide, flow)
        rows += flow.length * guide.signposts.state[0].sites * guide.signposts.state[0].site_blocks
        work.result[0].effort += rows // tuning.LANE_ROWS_PER_EFFORT
    needs_router = flow.uneven or not flow.ordered
    for means in range(LAST_RESORT + 1):
        found, ceiling = -1, best - tuning.FOLLOWING_GAIN * typical
        is_stranded = best == np.inf and (needs_router or least < np.inf)
        if means == SIGNPOSTS and least < ceiling:
            found = follow_signposts(conditions, guide, flow, work.steps)
        elif means == GUIDED_SEARCH and least < best - tuning.SEARCHING_GAIN * typical:
            found = guided_route(conditions, guide, work, flow, ceiling)
        elif means == ROUTER and (needs_router or is_stranded):
            price_for_router(conditions, rerouter.previous, costs, open_servers, index)
            found = find_route(net, ledger, costs, work, index, QUICK, best)
        elif means == LAST_RESORT and is_stranded:
            found = find_route(net, ledger, costs, work, index, tuning.LAST_RESORT_EFFORT, best)
        if found >= 0:
            cost = route_penalty(conditions, flow, work.steps[:found])[0]
            cost += moving_fee(rerouter.previous, index, work.steps[:found], True)
            if cost < best - LEAST_GAIN:
                length, best = found, cost
                for at in range(found):
                    rerouter.steps[at] = work.steps[at]
    return length, best


@inner
def price_for_router(
    conditions: Conditions, previous: PreviousRoutes, costs: StepCosts, servers: Array, flow: int
) -> None:
    _price_arcs(conditions, previous, costs, flow)
    _price_servers(conditions, costs, servers, conditions.net.flows[flow])


@inner
def _price_arcs(conditions: Conditions, previous: PreviousRoutes, costs: StepCosts, flow: int) -> None:
    """Set the router's fees to what this flow would add to the penalties, and to the fees for changes."""
    net = conditions.net
    # Leaving a previous arc for another is two changes.
    change_fee, least = 2 * previous.fees[0].change, np.inf
    for arc in range(len(net.arcs)):
        fee = crossing_penalty(conditions, net.flows[flow], arc) + 1e-12
        costs.terms[arc].fee = fee + change_fee
        least = min(least, fee)
    for step in previous.steps[previous_span(previous, flow)]:
        if is_crossing(step):
            costs.terms[step].fee = max(least, costs.terms[step].fee - change_fee)
    costs.floor[0].fee = least if len(net.arcs) else 0.0


@inner
def _price_servers(conditions: Conditions, costs: StepCosts, open_servers: Array, flow: Row) -> None:
    """Likewise for CPU and pools."""
    net, ledger, penalties, _ = conditions
    own_load = cpu_of(net, flow, stops_between(0, flow.length)) * tuning.CHAIN_SHARE_PRICED
    least = np.inf
    for server in open_servers:
        resource = server_resource(net, server)
        terms, load = penalties[resource], ledger.load[resource] + own_load
        # The router counts the toll itself, on exactly the overload.
        price = marginal_penalty(terms, load) - marginal_toll(terms, load)
        costs.terms[resource].price, costs.terms[resource].penalty = price, terms.toll
        for function in net.sized:
            pool, traffic = pool_resource(net, server, function), max(traffic_of(flow), 1e-12)
            costs.terms[pool].price = added_penalty(penalties[pool], ledger.load[pool], traffic) / traffic
        if len(net.sized):  # The router does not know the limit that the design's instances leave.
            costs.terms[resource].price, costs.terms[resource].penalty = marginal_penalty(terms, load), 0.0
        least = min(least, price)
    costs.floor[0].cpu_price = least if len(open_servers) else 0.0
