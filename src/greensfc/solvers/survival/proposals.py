"""Proposals for the next protected design: which servers are active, which stand by, and which functions each holds.

A proposal changes a few servers. A local search then trades functions until every known cover is met. A cover weighs
more for each step that it stays broken.
"""

from typing import NamedTuple

import numpy as np

from ...routing.compiled import Array, inner, kernel, records
from ...routing.ledger.fits import has_place
from ...routing.network import Network
from ..auto import designs
from ..auto.designs import (
    CHANGE_SLOTS,
    CLOSE_SERVER,
    DECISIVE,
    END_OF_COVER,
    NO_SERVER,
    ONLY_REPAIR,
    OPEN_SERVER,
    SWAP_SERVERS,
    Draft,
    change_slots,
    close_server,
    open_server,
    pick_server,
    place_function,
    start_from,
)
from ..auto.random_state import uniform
from . import tuning
from .cover_table import ACTIVE, TWO

CHANGE_ROLES = ONLY_REPAIR + 1
NO_COVER = -1


class Goal(NamedTuple):
    covers: Array  # as a CoverTable has them
    most_w: float
    least_cpu: float  # of the active servers
    least_spare_cpu: float  # of all that run, without the largest active one
    steps: int
    attempts: int


class Tally(NamedTuple):
    """The covers that the servers which run do not meet just by running."""

    rows: Array  # their choices at those servers
    covers: Array  # first (its row in the goal's); end (of its rows here); needs; weight
    effort: Array


def new_draft(net: Network, useful: Array, spare_useful: Array, random_state: Array) -> Draft:
    flags = dict.fromkeys(("on", "closed", "standby"), np.bool_)
    servers = records(len(net.servers), **flags, useful=np.float64, spare_useful=np.float64)
    servers["useful"], servers["spare_useful"] = useful, spare_useful
    return designs.new_draft(net, np.zeros_like(net.may_host), useful, random_state)._replace(servers=servers)


def new_tally(rows: int) -> Tally:
    covers = records(rows, first=np.int64, end=np.int64, needs=np.int64, weight=np.float64)
    return Tally(np.zeros((rows, 2), np.int32), covers, np.zeros(1, np.int64))


@kernel
def propose(
    net: Network, draft: Draft, tally: Tally, current: Array, standby: Array, uses: Array, move: int, goal: Goal
) -> bool:
    """Make the draft a neighbour of the design `current` and its `standby` servers that meets the goal."""
    for _ in range(goal.attempts):
        start_from(draft, current)
        for each in range(len(standby)):
            draft.servers[each].standby = standby[each]
        server = pick_server(net, draft, move != OPEN_SERVER, NO_SERVER)
        if server == NO_SERVER and move != ONLY_REPAIR:
            return False
        if move == CHANGE_SLOTS and not change_slots(net, draft, server):
            continue
        if move == OPEN_SERVER:
            _open(net, draft, current, server, NO_SERVER, uniform(draft.random_state) < tuning.OPEN_STANDBY_CHANCE)
        elif move in (SWAP_SERVERS, CLOSE_SERVER):
            _close_or_swap(net, draft, current, server, move == SWAP_SERVERS)
        elif move == CHANGE_ROLES:
            _change_roles(net, draft, server)
        if _repair(net, draft, tally, current, uses, server, goal):
            return True
    return False


@inner
def _open(net: Network, draft: Draft, current: Array, server: int, model: int, standby: bool) -> None:
    open_server(net, draft, current, server, model)
    draft.servers[server].standby = standby


@inner
def _close_or_swap(net: Network, draft: Draft, current: Array, server: int, swap: bool) -> None:
    neighbour = pick_server(net, draft, True, server)
    close_server(draft, server)
    if not swap:
        return
    standby = draft.servers[server].standby
    if neighbour != NO_SERVER:
        luck = uniform(draft.random_state)
        if luck < tuning.CLOSE_TWO_CHANCE:
            close_server(draft, neighbour)
            standby = standby and draft.servers[neighbour].standby
        elif luck < tuning.CLOSE_TWO_CHANCE + tuning.TRADE_ROLES_CHANCE:
            standby, draft.servers[neighbour].standby = draft.servers[neighbour].standby, standby
    near = server if uniform(draft.random_state) < tuning.SWAP_NEARBY_CHANCE else NO_SERVER
    successor = pick_server(net, draft, False, near)
    if successor != NO_SERVER:
        _open(net, draft, current, successor, server, standby)


@inner
def _change_roles(net: Network, draft: Draft, server: int) -> None:
    """Mostly, a server nearby takes the role that this one gives up."""
    standby = draft.servers[server].standby
    other = _pick_in_role(net, draft, not standby, server)
    draft.servers[server].standby = not standby
    if other != NO_SERVER and uniform(draft.random_state) < tuning.BOTH_ROLES_CHANCE:
        draft.servers[other].standby = standby


@inner
def _pick_in_role(net: Network, draft: Draft, standby: bool, near: int) -> int:
    for _ in range(tuning.ROLE_DRAWS):
        server = pick_server(net, draft, True, near if uniform(draft.random_state) < 0.5 else NO_SERVER)
        if server != NO_SERVER and server != near and draft.servers[server].standby == standby:
            return server
    return NO_SERVER


@inner
def _repair(net: Network, draft: Draft, tally: Tally, current: Array, uses: Array, changed: int, goal: Goal) -> bool:
    count = NO_COVER
    for step in range(goal.steps + 1):
        if count == NO_COVER:
            if not _add_cpu(net, draft, current, changed, goal):
                return False
            count = _narrow_down(draft, tally, goal.covers)
        broken = _count_covers(draft, tally, count)
        if broken == NO_COVER:
            return True
        time_to_open = step % tuning.STEPS_PER_SERVER == tuning.STEPS_PER_SERVER - 1
        if time_to_open or not _trade_function(net, draft, tally, uses, broken, step):
            cover = goal.covers[tally.covers[broken].first :]
            if not _add_server(net, draft, current, cover, _lacks_only_active(draft, tally, broken), changed):
                return False
            count = NO_COVER
    return False


@inner
def _add_cpu(net: Network, draft: Draft, current: Array, changed: int, goal: Goal) -> bool:
    """Until there is enough, normally and in a failure. False if that draws too much."""
    while True:
        watts = cpu = spare_cpu = largest = 0.0
        for server in range(len(net.servers)):
            state = draft.servers[server]
            if state.on:
                watts += net.servers[server].standby_w if state.standby else net.servers[server].wake_w
                spare_cpu += state.spare_useful
            if state.on and not state.standby:
                cpu += state.useful
                largest = max(largest, state.spare_useful)
        if watts > goal.most_w:
            return False
        if cpu >= goal.least_cpu and spare_cpu - largest >= goal.least_spare_cpu:
            return True
        near = changed if uniform(draft.random_state) < 0.5 else NO_SERVER
        extra = pick_server(net, draft, False, near)
        if cpu < goal.least_cpu and (extra == NO_SERVER or uniform(draft.random_state) < tuning.PROMOTE_CHANCE):
            promoted = _pick_in_role(net, draft, True, changed)
            if promoted != NO_SERVER:
                draft.servers[promoted].standby = False
                continue
        if extra == NO_SERVER:
            return False
        model = changed if uniform(draft.random_state) < 0.5 else NO_SERVER
        _open(net, draft, current, extra, model, cpu >= goal.least_cpu)


@inner
def _narrow_down(draft: Draft, tally: Tally, covers: Array) -> int:
    """Fill the tally for the servers that run. Returns how many covers it has."""
    functions = draft.design.shape[1]
    count = first = start = end = running = active = 0
    for row in range(len(covers)):
        server, function = covers[row, 0], covers[row, 1]
        if server != END_OF_COVER:
            if draft.servers[server].on:
                tally.rows[end, 0], tally.rows[end, 1] = server, function
                end += 1
                if function == functions:
                    running += 1
                    active += 0 if draft.servers[server].standby else 1
            continue
        if _shortfall(function, running, active):
            cover = tally.covers[count]
            cover.first, cover.end = first, end
            cover.needs, cover.weight = function, 1.0
            count += 1
            start = end
        first, end = row + 1, start
        running = active = 0
    tally.effort[0] += len(covers)
    return count


@inner
def _shortfall(needs: int, running: int, active: int) -> bool:
    return running < (2 if needs & TWO else 1) or (needs & ACTIVE != 0 and active == 0)


@inner
def _span(tally: Tally, cover: int) -> slice:
    return slice(tally.covers[cover - 1].end if cover else 0, tally.covers[cover].end)


@inner
def _is_made(draft: Draft, server: int, function: int) -> bool:
    return bool(function == draft.design.shape[1] or draft.design[server, function])


@inner
def _servers_that_meet(draft: Draft, rows: Array) -> tuple[int, int, int]:
    """How many run and how many are active, counting no further than matters; and the last of them."""
    running = active = 0
    last = NO_SERVER
    for row in range(len(rows)):
        server = rows[row, 0]
        if server != last and _is_made(draft, server, rows[row, 1]):
            last = server
            running += 1
            active += 0 if draft.servers[server].standby else 1
            if running > 2 and active > 1:
                break
    return running, active, last


@inner
def _lacks_only_active(draft: Draft, tally: Tally, cover: int) -> bool:
    running = _servers_that_meet(draft, tally.rows[_span(tally, cover)])[0]
    return not _shortfall(tally.covers[cover].needs, running, 1)


@inner
def _count_covers(draft: Draft, tally: Tally, count: int) -> int:
    """Fill `makes` and `breaks` with weights, and raise those of broken covers. Returns one of those at random."""
    for server in range(len(draft.makes)):
        if draft.servers[server].on:
            for choice in range(draft.makes.shape[1]):
                draft.makes[server, choice] = draft.breaks[server, choice] = 0
    broken, chosen = 0, NO_COVER
    for index in range(count):
        cover, rows = tally.covers[index], tally.rows[_span(tally, index)]
        running, active, _ = _servers_that_meet(draft, rows)
        if not _shortfall(cover.needs, running - 1, active - 1 if active else 0):
            continue
        needed, wants_active = 2 if cover.needs & TWO else 1, cover.needs & ACTIVE != 0
        if _shortfall(cover.needs, running, active):
            cover.weight += 1
            broken += 1
            if uniform(draft.random_state) * broken < 1:  # Reservoir sampling.
                chosen = index
        start = 0
        while start < len(rows):
            server, end, made, made_at = rows[start, 0], start, 0, 0
            while end < len(rows) and rows[end, 0] == server:
                if _is_made(draft, server, rows[end, 1]):
                    made += 1
                    made_at = end
                end += 1
            counts_as_active = wants_active and not draft.servers[server].standby
            if made == 1 and (running <= needed or (counts_as_active and active == 1)):
                draft.breaks[server, rows[made_at, 1]] += cover.weight
            elif made == 0 and (running < needed or (counts_as_active and active == 0)):
                for row in range(start, end):
                    draft.makes[server, rows[row, 1]] += cover.weight
            start = end
    tally.effort[0] += tally.covers[count - 1].end if count else 0
    return chosen


@inner
def _trade_function(net: Network, draft: Draft, tally: Tally, uses: Array, cover: int, step: int) -> bool:
    """Help a broken cover at a server that runs, by what meets most and breaks least. False if none could."""
    rows, only_active = tally.rows[_span(tally, cover)], _lacks_only_active(draft, tally, cover)
    best = best_dropped = -1
    best_score = -np.inf
    for row in range(len(rows)):
        server, function = rows[row, 0], rows[row, 1]
        if (only_active and draft.servers[server].standby) or _meets(draft, rows, server):
            continue
        dropped, loss = _least_missed(net, draft, uses, server, step)
        score = draft.makes[server, function] - loss + uniform(draft.random_state)
        if draft.changed_at[server, function] >= step - tuning.TABU_STEPS:
            score -= DECISIVE
        if score > best_score:
            best, best_dropped = row, dropped
            best_score = score
    if best < 0:
        return False
    server, function = rows[best, 0], rows[best, 1]
    if best_dropped >= 0:
        draft.design[server, best_dropped] = False
        draft.changed_at[server, best_dropped] = step
    place_function(net, draft.design, server, function)
    draft.changed_at[server, function] = step
    return True


@inner
def _meets(draft: Draft, rows: Array, server: int) -> bool:
    for row in range(len(rows)):
        if rows[row, 0] == END_OF_COVER:
            break
        if rows[row, 0] == server and _is_made(draft, server, rows[row, 1]):
            return True
    return False


@inner
def _least_missed(net: Network, draft: Draft, uses: Array, server: int, step: int) -> tuple[int, float]:
    """The function to drop for a slot, or -1 if one is free; and the weight of the covers that this breaks."""
    if has_place(net, draft.design, server):
        return -1, 0.0
    dropped, least = -1, np.inf
    for function in range(draft.design.shape[1]):
        if draft.design[server, function] and not net.pinned[server, function]:
            loss = draft.breaks[server, function] + (uniform(draft.random_state) if uses[server, function] else 0.0)
            if draft.changed_at[server, function] >= step - tuning.TABU_STEPS:
                loss += DECISIVE
            if loss < least:
                dropped, least = function, loss
    return dropped, least


@inner
def _add_server(net: Network, draft: Draft, current: Array, cover: Array, only_active: bool, model: int) -> bool:
    """Open one of the cover's servers, or make a standby active: a random one, leaning to those that add few watts."""
    best, best_time = NO_SERVER, np.inf
    for row in range(len(cover)):
        server = cover[row, 0]
        if server == END_OF_COVER:
            break
        state, figures = draft.servers[server], net.servers[server]
        if state.closed or (state.on and not (only_active and state.standby)):
            continue
        watts = figures.wake_w if only_active else figures.standby_w
        if state.on:
            watts -= figures.standby_w
        time = -np.log(1 - uniform(draft.random_state)) * (watts + 1e-9) ** tuning.THRIFT_EXPONENT
        if time < best_time:
            best, best_time = server, time
    if best == NO_SERVER:
        return False
    if not draft.servers[best].on:
        open_server(net, draft, current, best, model)
    draft.servers[best].standby = not only_active
    return True
