"""Proposals for the next protected design: which servers are active, which stand by, and which functions each holds.

A move changes a server or two, and the cover search does what else that takes.
"""

from ...routing.compiled import Array, inner, kernel
from ...routing.ledger.fits import rival_of
from ...routing.network import Network
from ..auto.designs import (
    CHANGE_SLOTS,
    CLOSE_SERVER,
    NO_SERVER,
    ONLY_REPAIR,
    OPEN_SERVER,
    SWAP_SERVERS,
    Draft,
    change_slots,
    close_server,
    open_server,
    pick_server,
    start_from,
)
from ..auto.random_state import uniform
from . import tuning
from .cover_counts import loss_of, recount
from .cover_search import NO_FUNCTION, Goal, Search, meet_goal

CHANGE_ROLE = ONLY_REPAIR + 1


@kernel
def propose(
    net: Network, draft: Draft, search: Search, current: Array, standby: Array, worth: Array, move: int, goal: Goal
) -> bool:
    """Make the draft a design that meets the goal, from `current` and its `standby` servers."""
    start_from(draft, current)
    for each in range(len(standby)):
        draft.servers[each].standby = standby[each]
    if move != ONLY_REPAIR and not _move(net, draft, current, move):
        return False
    for each in range(len(standby)):
        recount(search.counts, draft, each)
    if not meet_goal(net, draft, search, worth, goal):
        return False
    for each in range(len(standby)):
        if draft.servers[each].on and not (move == CHANGE_SLOTS and draft.servers[each].closed):
            while _improve_slots(net, draft, search, each):
                recount(search.counts, draft, each)
    return True


@inner
def _move(net: Network, draft: Draft, current: Array, move: int) -> bool:
    server = pick_server(net, draft, move != OPEN_SERVER, NO_SERVER)
    if server == NO_SERVER:
        return False
    state = draft.servers[server]
    state.closed = True
    if move == CHANGE_SLOTS:
        return change_slots(net, draft, server)
    if move == CHANGE_ROLE:
        state.standby = not state.standby
    elif move == OPEN_SERVER:
        open_server(net, draft, current, server, NO_SERVER)
        state.standby = uniform(draft.random_state) < tuning.OPEN_STANDBY_CHANCE
    elif move in (SWAP_SERVERS, CLOSE_SERVER):
        close_server(draft, server)
        near = server if uniform(draft.random_state) < tuning.SWAP_NEARBY_CHANCE else NO_SERVER
        successor = pick_server(net, draft, False, near)
        if move == SWAP_SERVERS and successor != NO_SERVER:
            open_server(net, draft, current, successor, server)
            draft.servers[successor].standby, draft.servers[successor].closed = state.standby, True
    return True


@inner
def _improve_slots(net: Network, draft: Draft, search: Search, server: int) -> bool:
    """Trade a function that no cover needs for one that traffic likes better. False if there is no such trade."""
    design, liking = draft.design, search.liking[server]
    active = 0 if draft.servers[server].standby else 1
    added = dropped = NO_FUNCTION
    for function in range(design.shape[1]):
        is_open = net.may_host[server, function] and not design[server, function]
        is_better = added == NO_FUNCTION or liking[function] > liking[added]
        if is_open and is_better and rival_of(net, design, server, function) < 0:
            added = function
    least = liking[added]
    for function in range(0 if added == NO_FUNCTION else design.shape[1]):
        may_go = design[server, function] and not net.pinned[server, function] and liking[function] < least
        if may_go and loss_of(search.counts, server, function, 1, 1, active) == 0:
            dropped, least = function, liking[function]
    if dropped != NO_FUNCTION:
        design[server, dropped], design[server, added] = False, True
    return dropped != NO_FUNCTION
