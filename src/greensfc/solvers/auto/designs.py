"""Proposals for the next design: which servers are on, and which functions each holds.

A proposal changes a few servers. A tabu search then repairs it until it meets every known cover.
"""

from typing import NamedTuple

import numpy as np

from ...routing.chains import function_at
from ...routing.compiled import Array, inner, kernel, records
from ...routing.ledger.fits import has_place, may_place, rival_of
from ...routing.network import Network
from ...routing.steps import STEP, function_of, is_stop, server_of
from . import tuning
from .random_state import below, uniform

SWAP_SERVERS, CLOSE_SERVER, OPEN_SERVER, CHANGE_SLOTS, ONLY_REPAIR = range(5)
END_OF_COVER = -1
NO_SERVER = -1
# Steps of the repair at which a placement counts as changed: long before it, and after its end.
LONG_AGO, BY_THE_MOVE = -9, 99
# Further than any two nodes that are connected, and more than any other score.
FAR, DECISIVE = 1e3, 1e6
# In logarithms. Keeps a handicap finite.
MOST_WASTE = 5


class Draft(NamedTuple):
    design: Array  # the proposal
    # on; closed (by the move, and for good); useful (the CPU that it can put to use); handicap (against
    # being opened); busy (likewise, against being closed)
    servers: Array
    makes: Array  # [server, function or on]: broken covers that the choice would meet
    breaks: Array  # likewise: covers that rest on it alone
    changed_at: Array  # likewise
    random_state: Array


class Goal(NamedTuple):
    """What a proposal must meet."""

    covers: Array  # the choices of each cover, followed by a row of END_OF_COVER
    most_w: float  # to wake its servers
    least_cpu: float
    steps: int  # of repair
    route: Array = np.zeros(0, STEP)  # whose stops it must serve


def new_draft(net: Network, design: Array, useful: Array, random_state: Array) -> Draft:
    servers = records(
        len(net.servers), on=np.bool_, closed=np.bool_, useful=np.float64, handicap=np.float64, busy=np.float64
    )
    servers["useful"], servers["busy"] = useful, 1
    favour_thrift(net, servers, tuning.OPENING_EXPONENT)
    shape = len(net.servers), design.shape[1] + 1
    return Draft(design, servers, np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64), random_state)


def favour_thrift(net: Network, servers: Array, exponent: float) -> None:
    """The chance of being opened goes with this power of a server's CPU per watt."""
    waste = np.log(net.servers["wake_w"] + 1e-9) - np.log(servers["useful"] + 1e-9)
    waste = np.clip(waste - np.median(waste), -MOST_WASTE, MOST_WASTE) if len(waste) else waste
    servers["handicap"] = np.exp(min(exponent, tuning.MOST_EXPONENT) * waste)


def favour_busy(net: Network, servers: Array, loads: Array, in_use: Array) -> None:
    """A server that does little for its watts is closed first. Rounding leaves some load on those no longer in use."""
    wake_w = net.servers["wake_w"]
    use, counted = loads / (wake_w + 1e-9), in_use & (wake_w > 0) & (loads > 0)
    if counted.any():
        servers["busy"] = np.clip(use / np.median(use[counted]), *tuning.BUSY_RANGE) ** tuning.CLOSING_EXPONENT


@kernel
def propose(net: Network, draft: Draft, current: Array, uses: Array, move: int, goal: Goal) -> bool:
    """Make `draft.design` a neighbour of `current` that meets the goal. Placements with `uses` are dropped less."""
    for _ in range(1 if move == ONLY_REPAIR else tuning.ATTEMPTS):
        start_from(draft, current)
        closes = move in (SWAP_SERVERS, CLOSE_SERVER)
        server = _pick_to_close(draft) if closes else pick_server(net, draft, move != OPEN_SERVER, NO_SERVER)
        if server == NO_SERVER and move != ONLY_REPAIR:
            return False
        if move == CHANGE_SLOTS and not change_slots(net, draft, server):
            continue
        if move == OPEN_SERVER:
            open_server(net, draft, current, server, NO_SERVER)
        elif closes:
            _close_or_swap(net, draft, current, server, move == SWAP_SERVERS)
        _serve_route(net, draft, current, uses, goal.route)
        if _repair(net, draft, current, uses, server, goal):
            return True
    return False


@inner
def is_on(design: Array, server: int) -> bool:
    holds_any = False
    for function in range(design.shape[1]):
        holds_any |= design[server, function]
    return holds_any


@inner
def start_from(draft: Draft, current: Array) -> None:
    for server in range(len(current)):
        draft.servers[server].on = draft.servers[server].closed = False
        for function in range(current.shape[1]):
            draft.design[server, function] = current[server, function]
            draft.servers[server].on |= current[server, function]
        for choice in range(current.shape[1] + 1):
            draft.changed_at[server, choice] = LONG_AGO


@inner
def pick_server(net: Network, draft: Draft, on: bool, near: int) -> int:
    """A random other server that is on, or off. It wins a race of exponential times, each stretched by a handicap."""
    best, best_time = NO_SERVER, np.inf
    for server in range(len(draft.servers)):
        state = draft.servers[server]
        if state.on != on or state.closed or server == near:
            continue
        time = -np.log(1 - uniform(draft.random_state))
        if not on:
            time *= state.handicap
        if near != NO_SERVER:
            hops = min(net.hops_to[net.servers[near].node, net.servers[server].node], FAR)
            time *= (hops + tuning.SAME_NODE_HOPS) ** tuning.DISTANCE_EXPONENT
        if time < best_time:
            best, best_time = server, time
    return best


@inner
def _pick_to_close(draft: Draft) -> int:
    chosen, total = NO_SERVER, 0.0
    for server in range(len(draft.servers)):
        if draft.servers[server].on:
            odds = 1 / draft.servers[server].busy
            total += odds
            if uniform(draft.random_state) * total < odds:  # Reservoir sampling.
                chosen = server
    return chosen


@inner
def _close_or_swap(net: Network, draft: Draft, current: Array, server: int, swap: bool) -> None:
    # Both moves draw both servers, so that they use the random state alike.
    neighbour = pick_server(net, draft, True, server)
    close_server(draft, server)
    if swap and uniform(draft.random_state) < tuning.CLOSE_TWO_CHANCE and neighbour != NO_SERVER:
        close_server(draft, neighbour)
    near = server if uniform(draft.random_state) < tuning.SWAP_NEARBY_CHANCE else NO_SERVER
    successor = pick_server(net, draft, not swap, near)
    if swap and successor != NO_SERVER:
        open_server(net, draft, current, successor, server)


@inner
def _serve_route(net: Network, draft: Draft, current: Array, uses: Array, route: Array) -> None:
    """Place its stops, each instead of a function that is little used. A server that it opens may replace another."""
    for step in route:
        if is_stop(step):
            draft.changed_at[server_of(step), function_of(step)] = BY_THE_MOVE
            draft.changed_at[server_of(step), -1] = BY_THE_MOVE
    for step in route:
        server, function = server_of(step), function_of(step)
        if is_stop(step) and not draft.servers[server].on:
            neighbour = pick_server(net, draft, True, server)
            may_close = neighbour != NO_SERVER and draft.changed_at[neighbour, -1] != BY_THE_MOVE
            if may_close and uniform(draft.random_state) < tuning.REPLACE_CHANCE:
                close_server(draft, neighbour)
            open_server(net, draft, current, server, neighbour)
        if is_stop(step) and not draft.design[server, function]:
            _free_a_slot(net, draft, uses, server)
            if has_place(net, draft.design, server):
                place_function(net, draft.design, server, function)


@inner
def _free_a_slot(net: Network, draft: Draft, uses: Array, server: int) -> None:
    dropped, least = -1, np.inf
    for function in range(draft.design.shape[1]):
        may_go = not net.pinned[server, function] and draft.changed_at[server, function] != BY_THE_MOVE
        missed = (uses[server, function] + 1) * uniform(draft.random_state)
        if draft.design[server, function] and may_go and missed < least:
            dropped, least = function, missed
    if dropped >= 0 and not has_place(net, draft.design, server):
        draft.design[server, dropped] = False


@inner
def close_server(draft: Draft, server: int) -> None:
    draft.servers[server].on, draft.servers[server].closed = False, True
    for function in range(draft.design.shape[1]):
        draft.design[server, function] = False


@inner
def open_server(net: Network, draft: Draft, current: Array, server: int, model: int) -> None:
    """Fill a server's slots: with what `model` holds now, then from one end of some flows' chains, then with any."""
    design, functions = draft.design, draft.design.shape[1]
    draft.servers[server].on = True
    for function in range(functions):
        design[server, function] = net.pinned[server, function]
    for function in range(functions):
        if model != NO_SERVER and current[model, function]:
            design[server, function] |= may_place(net, design, server, function)
    for _ in range(tuning.CHAINS_SAMPLED):
        flow = net.flows[below(draft.random_state, len(net.flows))]
        backwards = uniform(draft.random_state) < 0.5
        for position in range(flow.length):
            function = function_at(net, flow, flow.length - 1 - position if backwards else position)
            design[server, function] |= may_place(net, design, server, function)
    for function in range(functions):
        design[server, function] |= may_place(net, design, server, function)


@inner
def change_slots(net: Network, draft: Draft, server: int) -> bool:
    """Exchange all functions with a neighbour, draw them anew, or trade one. False if nothing changed."""
    design, functions = draft.design, draft.design.shape[1]
    luck = uniform(draft.random_state)
    if luck < tuning.EXCHANGE_CHANCE:
        other = pick_server(net, draft, True, server)
        return other != NO_SERVER and _exchange(net, design, server, other)
    if luck < tuning.EXCHANGE_CHANCE + tuning.REDRAW_CHANCE:
        open_server(net, draft, design, server, NO_SERVER)
        return True
    for _ in range(tuning.TRADES_PER_FUNCTION * functions):
        dropped = below(draft.random_state, functions)
        added = below(draft.random_state, functions)
        may_go = design[server, dropped] and not net.pinned[server, dropped]
        if may_go and not design[server, added] and net.may_host[server, added]:
            design[server, dropped] = False
            place_function(net, design, server, added)
            draft.changed_at[server, dropped] = draft.changed_at[server, added] = BY_THE_MOVE
            return True
    return False


@inner
def place_function(net: Network, design: Array, server: int, function: int) -> None:
    """In place of any that must be kept apart from it."""
    for _ in range(len(net.apart)):
        rival = rival_of(net, design, server, function)
        if rival >= 0:
            design[server, rival] = False
    design[server, function] = True


@inner
def _exchange(net: Network, design: Array, one: int, other: int) -> bool:
    """Only between servers that can hold the same designs."""
    if net.servers[one].slots != net.servers[other].slots:
        return False
    for function in range(design.shape[1]):
        if not (net.may_host[one, function] and net.may_host[other, function]):
            return False
        if net.pinned[one, function] or net.pinned[other, function]:
            return False
    differs = False
    for function in range(design.shape[1]):
        differs |= design[one, function] != design[other, function]
        design[one, function], design[other, function] = design[other, function], design[one, function]
    return differs


@inner
def _repair(net: Network, draft: Draft, current: Array, uses: Array, changed: int, goal: Goal) -> bool:
    """Open servers until there is CPU enough, and meet one broken cover at each step."""
    for step in range(goal.steps + 1):
        watts = cpu = 0.0
        for server in range(len(net.servers)):
            if draft.servers[server].on:
                watts += net.servers[server].wake_w
                cpu += draft.servers[server].useful
        if watts > goal.most_w:
            return False
        if cpu < goal.least_cpu:
            near = changed if uniform(draft.random_state) < tuning.EXTRA_ALIKE_CHANCE else NO_SERVER
            extra = pick_server(net, draft, False, near)
            if extra == NO_SERVER:
                return False
            model = changed if uniform(draft.random_state) < tuning.EXTRA_ALIKE_CHANCE else NO_SERVER
            open_server(net, draft, current, extra, model)
            continue
        broken = _count_covers(draft, goal.covers)
        if broken < 0:
            return True
        if step == goal.steps or not _meet_cover(net, draft, current, uses, goal.covers[broken:], changed, step):
            return False
    return False


@inner
def _count_covers(draft: Draft, covers: Array) -> int:
    """Fill `makes` and `breaks`. Returns the first row of a random broken cover, or -1."""
    servers, functions = draft.design.shape
    for server in range(servers):
        for choice in range(functions + 1):
            draft.makes[server, choice] = draft.breaks[server, choice] = 0
    start = met = met_at = broken = 0
    chosen = -1
    for row in range(len(covers)):
        server, function = covers[row, 0], covers[row, 1]
        if server != END_OF_COVER:
            if draft.servers[server].on and (function == functions or draft.design[server, function]):
                met += 1
                met_at = row
            continue
        if met == 1:
            draft.breaks[covers[met_at, 0], covers[met_at, 1]] += 1
        elif met == 0:
            for member in range(start, row):
                draft.makes[covers[member, 0], covers[member, 1]] += 1
            broken += 1
            if uniform(draft.random_state) * broken < 1:  # Reservoir sampling.
                chosen = start
        start, met = row + 1, 0
    return chosen


@inner
def _meet_cover(net: Network, draft: Draft, current: Array, uses: Array, cover: Array, model: int, step: int) -> bool:
    """Make the choice that meets most covers and breaks fewest; at a server that is on, except every so many steps."""
    time_to_open = step % tuning.STEPS_PER_SERVER == tuning.STEPS_PER_SERVER - 1
    best = best_dropped = -1
    best_score = -np.inf
    for row in range(len(cover)):
        server, function = cover[row, 0], cover[row, 1]
        if server == END_OF_COVER:
            break
        state = draft.servers[server]
        score, dropped = draft.makes[server, function] + uniform(draft.random_state), -1
        if state.on:
            dropped, loss = least_missed(net, draft, uses, server, step)
            score -= loss
        else:
            cpu_per_watt = (state.useful + 1e-9) / (net.servers[server].wake_w + 1e-9)
            merit = score * cpu_per_watt * uniform(draft.random_state)
            score = (DECISIVE if time_to_open else -DECISIVE) - 1 / (merit + 1e-3)
        if score > best_score and not state.closed and draft.changed_at[server, function] < step - tuning.TABU_STEPS:
            best, best_dropped = row, dropped
            best_score = score
    if best < 0:
        return not time_to_open
    server, function = cover[best, 0], cover[best, 1]
    if not draft.servers[server].on:
        open_server(net, draft, current, server, model)
        return True
    if best_dropped >= 0:
        draft.design[server, best_dropped] = False
        draft.changed_at[server, best_dropped] = step
    place_function(net, draft.design, server, function)
    draft.changed_at[server, function] = step
    return True


@inner
def least_missed(net: Network, draft: Draft, uses: Array, server: int, step: int) -> tuple[int, float]:
    """The function to drop so as to free a slot, or -1 if one is free; and the covers that this breaks."""
    dropped, least = -1, np.inf
    for function in range(draft.design.shape[1]):
        noise = uniform(draft.random_state)
        loss = draft.breaks[server, function] + (noise if uses[server, function] else 0.0)
        is_tabu = draft.changed_at[server, function] >= step - tuning.TABU_STEPS
        if draft.design[server, function] and not (is_tabu or net.pinned[server, function]) and loss < least:
            dropped, least = function, loss
    return (-1, 0.0) if has_place(net, draft.design, server) else (dropped, least)
