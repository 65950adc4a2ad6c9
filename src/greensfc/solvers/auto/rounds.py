"""A round of rerouting: which flows take their turn in it, and what it has come to."""

from typing import NamedTuple

import numpy as np

from ...routing.booking import span_of
from ...routing.compiled import Array, inner, kernel, records
from ...routing.ledger.fits import LEAST_LIMIT
from ...routing.ledger.uses import NO_RESOURCE, Ledger, has_second_uses, resource_of, second_use_of, traffic_of
from ...routing.network import Network, server_resource
from . import tuning
from .penalties import is_served
from .random_state import shuffle, uniform

# Which flows a round takes: those that the design no longer serves; a sample of those on a resource that is in focus
# or has grown dearer; a sample of those on an overloaded resource.
DISPLACED, AFFECTED, OVERLOADING = range(3)


class Round(NamedTuple):
    # wanted (the search carries it); rejection_fee (infinite if it must have a route); appeal (its relative chance of
    # being sampled); bulky (prices per Mbit/s mislead it); fragile (only the router can test it, and
    # it has been stranded before)
    flows: Array
    by_size: Array  # the flows, largest first
    focus: Array  # by resource: it is near the change that is being tried
    load_before: Array  # by resource, before that change
    marked: Array  # by resource: its flows are taken
    queue: Array
    random_state: Array
    # One row: queued, done; cost (penalties and fees, kept up to date); hopeless_at (a cost that ends the round);
    # typical_cost (against which a flow's gain is small or large)
    totals: Array


def new_round(net: Network, wanted: Array, random_state: Array) -> Round:
    rates = traffic_of(net.flows)
    mean_rate = max(rates.sum() / max(len(rates), 1), 1e-12)
    typical_limit = np.median(net.limit[net.of_arcs]) if len(net.arcs) else np.inf
    flows = records(
        len(rates), rejection_fee=np.float64, appeal=np.float64, wanted=np.bool_, bulky=np.bool_, fragile=np.bool_
    )
    flows["wanted"], flows["rejection_fee"] = wanted, np.inf
    flows["appeal"] = (rates / mean_rate + tuning.LEAST_APPEAL) ** tuning.APPEAL_EXPONENT
    flows["bulky"] = rates > tuning.BULKY_SHARE * max(typical_limit, 0)
    costs = dict.fromkeys(("cost", "hopeless_at", "typical_cost"), np.float64)
    totals = records(1, queued=np.int64, done=np.int64, **costs)
    totals["hopeless_at"] = np.inf
    return Round(
        flows=flows,
        by_size=np.argsort(-rates, kind="stable"),
        focus=np.zeros(len(net.limit), np.bool_),
        load_before=np.zeros(len(net.limit)),
        marked=np.zeros(len(net.limit), np.bool_),
        queue=np.zeros(len(net.flows), np.int64),
        random_state=random_state,
        totals=totals,
    )


@kernel
def focus_on_additions(net: Network, before: Array, design: Array, focus: Array) -> None:
    """Mark the resources that touch the node of a server with a new function, or a neighbour of it."""
    for resource in range(len(focus)):
        focus[resource] = False
    for server in range(len(net.servers)):
        has_more = False
        for function in range(design.shape[1]):
            has_more |= design[server, function] and not before[server, function]
        if has_more:
            hops = net.hops_to[net.servers[server].node]
            for arc in range(len(net.arcs)):
                focus[arc] |= min(hops[net.arcs[arc].head], hops[net.arcs[arc].tail]) <= 1
            for other in range(len(net.servers)):
                focus[server_resource(net, other)] |= hops[net.servers[other].node] <= 1


@kernel
def fill_queue(
    net: Network, ledger: Ledger, penalties: Array, design: Array, state: Round, which: int, most: int
) -> None:
    """Queue about `most` flows of the given sort in random order; or all displaced ones, largest first.

    Fragile flows go before those, since a trial that strands one is over.
    """
    for resource in range(len(penalties)):
        load, terms = ledger.load[resource], penalties[resource]
        if which == AFFECTED:
            has_risen = load > state.load_before[resource] + tuning.DEARER_SHARE * terms.margin
            is_dearer = has_risen and load > terms.limit - terms.margin / 2
            state.marked[resource] = is_dearer or state.focus[resource]
        else:
            # Background traffic alone can fill a link, and then it is over its limit with no load at all.
            state.marked[resource] = which == OVERLOADING and load > max(terms.limit, LEAST_LIMIT)
    count, appeal, fragile = 0, 0.0, 0
    for flow in state.by_size:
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
            if which == DISPLACED and terms.fragile:
                _move_forward(state.queue, count - 1, fragile)
                fragile += 1
    if which != DISPLACED and count > most:
        candidates, count = state.queue[:count], 0
        for flow in candidates:
            if uniform(state.random_state) * appeal < most * state.flows[flow].appeal:
                state.queue[count] = flow
                count += 1
    if which != DISPLACED:
        shuffle(state.random_state, state.queue[:count])
    state.totals[0].queued, state.totals[0].done = count, 0


@inner
def _move_forward(queue: Array, place: int, to: int) -> None:
    for at in range(place, to, -1):
        queue[at], queue[at - 1] = queue[at - 1], queue[at]


@inner
def put_first(state: Round, flow: int) -> None:
    """Whether or not it is in the queue already."""
    totals, carried = state.totals[0], flow
    for at in range(totals.queued):
        carried, state.queue[at] = state.queue[at], carried
        if carried == flow:
            return
    state.queue[totals.queued] = carried
    totals.queued += 1
