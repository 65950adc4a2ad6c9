"""Let flows settle on a design: each in turn takes the route that strains the network least."""

from typing import NamedTuple

import numpy as np

from ...routing.compiled import Array, as_int, inner, kernel, records
from ...routing.labels import Workspace
from ...routing.ledger import Ledger, book, release, restore
from ...routing.network import Network
from ...routing.router import QUICK, find_route
from ...routing.tariff import Tariff
from ..home import Home, moving_fee
from .chance import shuffle, uniform
from .pressure import Pressure, slope, strain
from .shortcut import Shortcuts, quick_route

# Which flows a round takes: those that the design no longer serves; a sample of those near a focus or on a resource
# that has grown dearer; those on an overloaded resource.
DISPLACED, AFFECTED, OVERLOADING = 0, 1, 2
STAY, LEAVE, GO_HOME, MOVE = 0, 1, 2, 3
# Before a flow is called unroutable.
LAST_RESORT_EFFORT = 50_000


class Round(NamedTuple):
    wanted: Array  # by flow: whether the search carries it
    refusal: Array  # by flow: what leaving it without a route costs; infinite where that is not allowed
    appeal: Array  # by flow: its relative chance of being sampled
    bulky: Array  # by flow: too large for prices per Mbit/s to guide it, so it needs the router
    focus: Array  # by node
    calm_arc_load: Array  # before the change that is being tried
    calm_cpu_load: Array
    marked: Array  # arcs, then servers
    queue: Array
    open_servers: Array
    dice: Array
    totals: Array  # one row: cost (strain and fees, kept up to date), haste, queued, done


def new_round(net: Network, wanted: Array, dice: Array) -> Round:
    rates = net.flows["rate"]
    typical_limit = np.median(net.arcs["limit"]) if len(net.arcs) else np.inf
    return Round(
        wanted=wanted,
        refusal=np.full(len(wanted), np.inf),
        appeal=(rates / max(rates.sum() / max(len(rates), 1), 1e-12) + 0.01) ** 0.7,
        bulky=rates > 0.2 * typical_limit,
        focus=np.zeros(len(net.first_arc) - 1, np.bool_),
        calm_arc_load=np.zeros(len(net.arcs)),
        calm_cpu_load=np.zeros(len(net.servers)),
        marked=np.zeros(len(net.arcs) + len(net.servers), np.bool_),
        queue=np.zeros(len(net.flows), np.int64),
        open_servers=np.zeros(len(net.servers), np.int64),
        dice=dice,
        totals=records(1, cost=np.float64, haste=np.float64, queued=np.int64, done=np.int64),
    )


@kernel
def total_strain(ledger: Ledger, pressure: Pressure, state: Round) -> float:
    """A full recount of the strain, and of refusals."""
    total = 0.0
    for arc in range(len(pressure.arcs)):
        total += strain(pressure.arcs, arc, ledger.arc_load[arc])
    for server in range(len(pressure.servers)):
        total += strain(pressure.servers, server, ledger.cpu_load[server])
    for flow in range(len(ledger.length)):
        if ledger.length[flow] < 0 and state.refusal[flow] < np.inf:
            total += state.refusal[flow]
    return total


@kernel
def enlist(
    net: Network, ledger: Ledger, pressure: Pressure, allowed: Array, state: Round, which: int, most: int
) -> int:
    """Queue about `most` flows of the given sort in random order, or all displaced ones. Returns how many."""
    arcs, functions, marked = len(net.arcs), len(net.cpu_per_mbps), state.marked
    for arc in range(arcs):
        load, terms = ledger.arc_load[arc], pressure.arcs[arc]
        dearer = load > state.calm_arc_load[arc] + 0.1 * terms.onset and load > terms.limit - terms.onset / 2
        near = state.focus[net.arcs[arc].head] or state.focus[net.arcs[arc].tail]
        marked[arc] = dearer or near if which == AFFECTED else which == OVERLOADING and 1e-9 < load > terms.limit
    for server in range(len(net.servers)):
        load, terms = ledger.cpu_load[server], pressure.servers[server]
        dearer = load > state.calm_cpu_load[server] + 0.1 * terms.onset and load > terms.limit - terms.onset / 2
        near = state.focus[net.servers[server].node]
        marked[arcs + server] = dearer or near if which == AFFECTED else which == OVERLOADING and load > terms.limit
    count, appeal = 0, 0.0
    for flow in range(len(net.flows)):
        taken = state.wanted[flow] and ledger.length[flow] < 0
        taken = taken and (which == AFFECTED or state.refusal[flow] == np.inf)
        for step in ledger.pool[ledger.start[flow] : ledger.start[flow] + max(ledger.length[flow], 0)]:
            if step >= 0:
                taken = marked[step]
            else:
                server = as_int(np.uint32(~step) // np.uint32(functions))
                taken = marked[arcs + server] or not allowed[server, ~step - server * functions]
            if taken:
                break
        if taken:
            state.queue[count], count, appeal = flow, count + 1, appeal + state.appeal[flow]
    if which != DISPLACED and count > most:
        candidates, count = count, 0
        for flow in state.queue[:candidates]:
            if uniform(state.dice) * appeal < most * state.appeal[flow]:
                state.queue[count], count = flow, count + 1
    shuffle(state.dice, state.queue, as_int(count))
    state.totals[0].queued, state.totals[0].done = count, 0
    return count


@kernel
def settle(
    net: Network,
    ledger: Ledger,
    pressure: Pressure,
    tariff: Tariff,
    work: Workspace,
    shortcuts: Shortcuts,
    home: Home,
    state: Round,
    thoroughness: float,
    pause_after: int,
) -> int:
    """Reroute the queue on the design `tariff.allowed`. Stops at a flow with no route and returns it; else -1.

    It also stops early, with the queue unfinished, when the pool is full or `pause_after` effort is spent.
    """
    totals, allowed, functions, opened = state.totals[0], tariff.allowed, len(net.cpu_per_mbps), 0
    for server in range(len(net.servers)):
        for function in range(functions):
            if allowed[server, function]:
                state.open_servers[opened], opened = server, opened + 1
                break
    pause_at = work.result[0].effort + pause_after
    while totals.done < totals.queued:
        if work.result[0].effort > pause_at or ledger.end[0] + len(work.steps) > len(ledger.pool):
            break
        flow = state.queue[totals.done]
        totals.done += 1
        work.result[0].effort += 30 + (opened * opened // 10 if len(shortcuts.paths) else len(net.arcs) // 20)
        start, length, rate = ledger.start[flow], as_int(ledger.length[flow]), net.flows[flow].rate
        release(net, ledger, flow)
        old_cost, may_stay = route_strain(net, ledger, pressure, allowed, ledger.pool, start, length, rate)
        old_cost += moving_fee(home, flow, ledger.pool, start, length)
        refusal = state.refusal[flow]
        if length < 0 and refusal < np.inf:
            old_cost, may_stay = old_cost + refusal, True
        best, choice = old_cost if may_stay else np.inf, STAY
        refusal += moving_fee(home, flow, ledger.pool, start, as_int(-1))
        if refusal < best:
            best, choice = refusal, LEAVE
        was = home.flows[flow]
        if was.usable:
            cost, possible = route_strain(net, ledger, pressure, allowed, home.steps, was.start, was.length, rate)
            if possible and cost < best - 1e-9:
                best, choice = cost, GO_HOME

        found = -1
        if len(shortcuts.paths) and not state.bulky[flow] and not (thoroughness and uniform(state.dice) < thoroughness):
            found = quick_route(
                net, ledger, pressure, shortcuts, allowed, state.open_servers[:opened], flow, work.steps
            )
        if found < 0:
            quote(net, ledger, pressure, home, tariff, flow, totals.haste)
            found = find_route(net, ledger, tariff, work, flow, as_int(QUICK), best)
            if found < 0 and best == np.inf:
                found = find_route(net, ledger, tariff, work, flow, as_int(LAST_RESORT_EFFORT), best)
        if found >= 0:
            cost = route_strain(net, ledger, pressure, allowed, work.steps, as_int(0), found, rate)[0]
            cost += moving_fee(home, flow, work.steps, as_int(0), found)
            if cost < best - 1e-9:
                best, choice = cost, MOVE

        if choice == STAY:
            restore(net, ledger, flow, start, length)
            if not may_stay:
                return int(flow)
            continue
        if choice == GO_HOME:
            book(net, ledger, flow, home.steps[was.start :], was.length)
        elif choice == MOVE:
            book(net, ledger, flow, work.steps, found)
        totals.cost += best - old_cost
        shortcuts.made_at[-1] += 1
    return -1


@inner
def route_strain(
    net: Network, ledger: Ledger, pressure: Pressure, allowed: Array, steps: Array, start: int, length: int, rate: float
) -> tuple[float, bool]:
    """What booking these steps would add to the strain, and whether they are a route that the design serves."""
    cost, served, functions = 0.0, length >= 0, len(net.cpu_per_mbps)
    for step in steps[start : start + max(length, 0)]:
        if step >= 0:
            terms, loads, index, amount = pressure.arcs, ledger.arc_load, as_int(step), rate
        else:
            index = as_int(np.uint32(~step) // np.uint32(functions))
            function = ~step - index * functions
            terms, loads, amount = pressure.servers, ledger.cpu_load, rate * net.cpu_per_mbps[function]
            served = served and allowed[index, function]
        cost += strain(terms, index, loads[index] + amount) - strain(terms, index, loads[index])
        loads[index] += amount
    for step in steps[start : start + max(length, 0)]:
        if step >= 0:
            ledger.arc_load[step] -= rate
        else:
            index = as_int(np.uint32(~step) // np.uint32(functions))
            ledger.cpu_load[index] -= rate * net.cpu_per_mbps[~step - index * functions]
    return cost, served


@inner
def quote(
    net: Network, ledger: Ledger, pressure: Pressure, home: Home, tariff: Tariff, flow: int, haste: float
) -> None:
    """Set the tariff's fees and prices to what this flow would add to the strain.

    Haste, from 0 to 1, lifts the floors towards the mean prices. The router then looks at less, and may miss a little.
    """
    rate, was, least, cpu = net.flows[flow].rate, home.flows[flow], np.inf, 0.0
    for arc in range(len(net.arcs)):
        load = ledger.arc_load[arc]
        fee = strain(pressure.arcs, arc, load + rate) - strain(pressure.arcs, arc, load) + 1e-12
        tariff.arcs[arc].fee, least = fee + 2 * home.fees[0].change, min(least, fee)
    for step in home.steps[was.start : was.start + was.length]:
        if step >= 0:
            tariff.arcs[step].fee = max(least, tariff.arcs[step].fee - 2 * home.fees[0].change)
    tariff.floor[0].fee = least * (1 + haste) if len(net.arcs) else 0.0
    least, total, count = np.inf, 0.0, 0
    for position in range(net.flows[flow].length):
        cpu += rate * net.cpu_per_mbps[net.chains[net.flows[flow].first + position]]
    for server in range(len(net.servers)):
        terms, load = pressure.servers[server], ledger.cpu_load[server] + cpu / 4
        price = slope(pressure.servers, server, load) - terms.toll * (load > terms.limit)
        tariff.servers[server].price = price
        if tariff.servers[server].penalty < np.inf:
            tariff.servers[server].penalty = terms.toll
        for function in range(len(net.cpu_per_mbps)):
            if tariff.allowed[server, function]:
                least, total, count = min(least, price), total + min(price, terms.base + terms.weight), count + 1
                break
    tariff.floor[0].cpu_price = least + haste * max(total / count - least, 0.0) if count else 0.0
