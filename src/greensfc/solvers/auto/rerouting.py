"""A round of best responses on a design: each flow in turn takes the route that adds the least penalty."""

from typing import NamedTuple

import numpy as np

from ...routing.booking import book, release, restore, span_of
from ...routing.chains import stops_between
from ...routing.compiled import Array, Row, inner, kernel, records
from ...routing.costs import StepCosts
from ...routing.labels import Workspace
from ...routing.ledger.fits import LEAST_LIMIT
from ...routing.ledger.uses import (
    NO_RESOURCE,
    Ledger,
    cpu_of,
    has_second_uses,
    resource_of,
    second_use_of,
    traffic_of,
    use_of,
)
from ...routing.network import Network, pool_resource, server_resource
from ...routing.router import QUICK, find_route, must_pause
from ...routing.steps import function_of, is_crossing, server_of
from ..reconfiguration import PreviousRoutes, moving_fee, previous_span
from . import tuning
from .path_cache import PathCache, age_paths, cached_route
from .penalties import added_penalty, marginal_penalty, marginal_toll, penalty
from .random_state import shuffle, uniform

# Which flows a round takes: those that the design no longer serves; a sample of those on a resource that is in focus
# or has grown dearer; a sample of those on an overloaded resource.
DISPLACED, AFFECTED, OVERLOADING = range(3)
STAY, LEAVE, RETURN, MOVE = range(4)
# A smaller gain is rounding.
LEAST_GAIN = 1e-9


class Round(NamedTuple):
    # wanted (the search carries it); rejection_fee (infinite if it must have a route); appeal (its relative chance of
    # being sampled); bulky (it needs the router)
    flows: Array
    focus: Array  # by resource: it is near the change that is being tried
    load_before: Array  # by resource, before that change
    marked: Array  # by resource: its flows are taken
    queue: Array
    open_servers: Array
    random_state: Array
    totals: Array  # one row: cost (penalties and fees, kept up to date), queued, done


def new_round(net: Network, wanted: Array, random_state: Array) -> Round:
    rates = traffic_of(net.flows)
    mean_rate = max(rates.sum() / max(len(rates), 1), 1e-12)
    typical_limit = np.median(net.limit[net.of_arcs]) if len(net.arcs) else np.inf
    flows = records(len(rates), rejection_fee=np.float64, appeal=np.float64, wanted=np.bool_, bulky=np.bool_)
    flows["wanted"], flows["rejection_fee"] = wanted, np.inf
    flows["appeal"] = (rates / mean_rate + tuning.LEAST_APPEAL) ** tuning.APPEAL_EXPONENT
    flows["bulky"] = (rates > tuning.BULKY_SHARE * typical_limit) | net.flows["uneven"]
    return Round(
        flows=flows,
        focus=np.zeros(len(net.limit), np.bool_),
        load_before=np.zeros(len(net.limit)),
        marked=np.zeros(len(net.limit), np.bool_),
        queue=np.zeros(len(net.flows), np.int64),
        open_servers=np.zeros(len(net.servers), np.int64),
        random_state=random_state,
        totals=records(1, cost=np.float64, queued=np.int64, done=np.int64),
    )


@kernel
def total_penalty(ledger: Ledger, penalties: Array, flows: Array) -> float:
    """A full recount, with the fees for rejections."""
    total = 0.0
    for resource in range(len(penalties)):
        total += penalty(penalties[resource], ledger.load[resource])
    for flow in range(len(flows)):
        if ledger.length[flow] < 0 and flows[flow].rejection_fee < np.inf:
            total += flows[flow].rejection_fee
    return total


@kernel
def fill_queue(
    net: Network, ledger: Ledger, penalties: Array, design: Array, state: Round, which: int, most: int
) -> None:
    """Queue about `most` flows of the given sort in random order, or all displaced ones."""
    for resource in range(len(penalties)):
        load, terms = ledger.load[resource], penalties[resource]
        if which == AFFECTED:
            has_risen = load > state.load_before[resource] + tuning.DEARER_SHARE * terms.margin
            is_dearer = has_risen and load > terms.limit - terms.margin / 2
            state.marked[resource] = is_dearer or state.focus[resource]
        else:
            # Background traffic alone can fill a link, and then it is over its limit with no load at all.
            state.marked[resource] = which == OVERLOADING and load > max(terms.limit, LEAST_LIMIT)
    count, appeal = 0, 0.0
    for flow in range(len(net.flows)):
        terms = state.flows[flow]
        taken = terms.wanted and ledger.length[flow] < 0 and (which == AFFECTED or terms.rejection_fee == np.inf)
        steps = ledger.pool[span_of(ledger, flow)]
        for step in steps:
            if state.marked[resource_of(net, step)] or not is_served(design, step):
                taken = True
                break
        if not taken and has_second_uses(net, net.flows[flow]):
            for step in steps:
                second = second_use_of(net, step, net.flows[flow])[0]
                taken = taken or (second != NO_RESOURCE and state.marked[second])
        if taken:
            state.queue[count] = flow
            count += 1
            appeal += terms.appeal
    if which != DISPLACED and count > most:
        candidates, count = state.queue[:count], 0
        for flow in candidates:
            if uniform(state.random_state) * appeal < most * state.flows[flow].appeal:
                state.queue[count] = flow
                count += 1
    shuffle(state.random_state, state.queue[:count])
    state.totals[0].queued, state.totals[0].done = count, 0


@inner
def is_served(design: Array, step: int) -> bool:
    return bool(is_crossing(step) or design[server_of(step), function_of(step)])


@kernel
def reroute_queue(
    net: Network,
    ledger: Ledger,
    penalties: Array,
    costs: StepCosts,
    work: Workspace,
    cache: PathCache,
    previous: PreviousRoutes,
    state: Round,
    router_share: float,
) -> int:
    """Reroute on the design `costs.allowed` until it must pause. Returns -1, or the first flow with no route."""
    totals, design = state.totals[0], costs.allowed
    open_servers = state.open_servers[: _list_open_servers(design, state.open_servers)]
    has_cache = len(cache.paths) > 0
    lookup_effort = len(open_servers) ** 2 * tuning.PAIR_EFFORT if has_cache else len(net.arcs) * tuning.ARC_EFFORT
    effort_at_start = work.result[0].effort
    while totals.done < totals.queued and not must_pause(ledger, work, effort_at_start):
        index = state.queue[totals.done]
        totals.done += 1
        work.result[0].effort += tuning.REROUTE_EFFORT + int(lookup_effort)
        flow, rejection_fee = net.flows[index], state.flows[index].rejection_fee
        start, length = ledger.start[index], ledger.length[index]
        steps = ledger.pool[span_of(ledger, index)]
        release(net, ledger, index)

        old_cost, may_stay = _route_penalty(net, ledger, penalties, design, flow, steps)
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
            cost, served = _route_penalty(net, ledger, penalties, design, flow, previous_steps)
            if served and cost < best - LEAST_GAIN:
                best, choice = cost, RETURN

        found = -1
        use_cache = has_cache and not state.flows[index].bulky
        if use_cache and not (router_share and uniform(state.random_state) < router_share):
            found = cached_route(net, ledger, penalties, cache, design, open_servers, flow, work.steps)
        if found < 0:
            greed = 0.0 if has_cache else tuning.UNCACHED_GREED
            _price_arcs(net, ledger, penalties, previous, costs, index, greed)
            _price_servers(net, ledger, penalties, costs, open_servers, flow, greed)
            found = find_route(net, ledger, costs, work, index, QUICK, best)
            if found < 0 and best == np.inf:
                found = find_route(net, ledger, costs, work, index, tuning.LAST_RESORT_EFFORT, best)
        if found >= 0:
            cost = _route_penalty(net, ledger, penalties, design, flow, work.steps[:found])[0]
            cost += moving_fee(previous, index, work.steps[:found], True)
            if cost < best - LEAST_GAIN:
                best, choice = cost, MOVE

        if choice == STAY:
            restore(net, ledger, index, start, length)
            if not may_stay:
                return int(index)
            continue
        if choice != LEAVE:
            book(net, ledger, index, work.steps[:found] if choice == MOVE else previous_steps)
        totals.cost += best - old_cost
        age_paths(cache, 1)
    return -1


@inner
def _list_open_servers(design: Array, found: Array) -> int:
    count = 0
    for server in range(len(design)):
        for placed in design[server]:
            if placed:
                found[count] = server
                count += 1
                break
    return count


@inner
def _route_penalty(
    net: Network, ledger: Ledger, penalties: Array, design: Array, flow: Row, steps: Array
) -> tuple[float, bool]:
    """What booking these steps would add to the penalties, and whether the design serves them."""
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


@inner
def _price_arcs(
    net: Network, ledger: Ledger, penalties: Array, previous: PreviousRoutes, costs: StepCosts, flow: int, greed: float
) -> None:
    """Set the router's fees to what this flow would add to the penalties, and to the fees for changes.

    Greed, from 0 to 1, lifts the floor of its estimates. It then looks at less, and may miss a little.
    """
    # Leaving a previous arc for another is two changes.
    change_fee, least = 2 * previous.fees[0].change, np.inf
    for arc in range(len(net.arcs)):
        fee = added_penalty(penalties[arc], ledger.load[arc], net.flows[flow].rate) + 1e-12
        back, reply = second_use_of(net, arc, net.flows[flow])
        if back != NO_RESOURCE:
            fee += added_penalty(penalties[back], ledger.load[back], reply)
        costs.terms[arc].fee = fee + change_fee
        least = min(least, fee)
    for step in previous.steps[previous_span(previous, flow)]:
        if is_crossing(step):
            costs.terms[step].fee = max(least, costs.terms[step].fee - change_fee)
    costs.floor[0].fee = least * (1 + greed) if len(net.arcs) else 0.0


@inner
def _price_servers(
    net: Network, ledger: Ledger, penalties: Array, costs: StepCosts, open_servers: Array, flow: Row, greed: float
) -> None:
    """Likewise for CPU and pools. Greed lifts the floor towards the mean price."""
    own_load = cpu_of(net, flow, stops_between(0, flow.length)) * tuning.CHAIN_SHARE_PRICED
    least, total = np.inf, 0.0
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
        total += min(price, terms.price + terms.weight)
    count = len(open_servers)
    costs.floor[0].cpu_price = least + greed * max(total / count - least, 0.0) if count else 0.0
