"""Proposals for the next protected design: which servers are active, which stand by, and which functions each holds.

A move changes a server or two, and the cover search does what else that takes.
"""

from ...routing.compiled import Array, inner, kernel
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
from .cover_counts import recount
from .cover_search import Goal, Search, meet_goal

CHANGE_ROLE = ONLY_REPAIR + 1


@kernel
def propose(
    net: Network, draft: Draft, search: Search, current: Array, standby: Array, uses: Array, move: int, goal: Goal
) -> bool:
    """Make the draft a design that meets the goal, from `current` and its `standby` servers."""
    start_from(draft, current)
    for each in range(len(standby)):
        draft.servers[each].standby = standby[each]
    if move != ONLY_REPAIR and not _move(net, draft, current, move):
        return False
    for each in range(len(standby)):
        recount(search.counts, draft, each)
    if not meet_goal(net, draft, search, uses, goal):
        return False
    for each in range(len(standby)):
        if draft.servers[each].on and not draft.servers[each].closed:
            _restore_slots(draft, search, current, each)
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
def _restore_slots(draft: Draft, search: Search, current: Array, server: int) -> None:
    """Undo the search's trades at a server if no cover needs them, since each makes flows move."""
    was_on = differs = False
    for function in range(current.shape[1]):
        was_on |= current[server, function]
        differs |= current[server, function] != draft.design[server, function]
    if not (was_on and differs):
        return
    traded = draft.makes[server]
    for function in range(current.shape[1]):
        traded[function], draft.design[server, function] = draft.design[server, function], current[server, function]
    recount(search.counts, draft, server)
    if search.counts.sizes[0].broken:
        for function in range(current.shape[1]):
            draft.design[server, function] = traded[function] > 0
        recount(search.counts, draft, server)
