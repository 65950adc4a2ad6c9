"""Load or compile the kernels for failures, while the clock can still wait for it."""

from functools import cache

import numpy as np

from ...routing.booking import add_route, new_ledger
from ...routing.compiled import load
from ..auto import warm_up
from ..auto.penalties import new_penalties
from ..auto.random_state import new_random_state
from ..auto.rounds import focus_on_additions, new_round
from .cover_counts import index_covers, new_counts
from .cover_search import Goal, new_draft, new_search
from .proposals import propose
from .protection import NO_REPAIR
from .scene import added_crowding, shed_flows, take_over
from .threats import list_hits


@cache
def load_kernels() -> None:
    warm_up.load_kernels()
    net = warm_up.empty_network()
    ledger, penalties = new_ledger(net), new_penalties(net, 1.0)
    indices, reals = np.zeros(0, np.int64), np.zeros(0)
    state = new_round(net, np.zeros(0, bool), new_random_state(np.random.default_rng(0)))
    load(list_hits, (net, ledger, net.first_arc, indices, indices, indices, indices))
    load(take_over, (net, ledger, ledger, indices, NO_REPAIR, net.may_host, state.flows))
    load(focus_on_additions, (net, net.may_host, net.may_host, state.focus))
    load(added_crowding, (penalties, reals, reals))
    load(shed_flows, (net, ledger, penalties, reals, indices, 0.0))
    load(add_route, (net, ledger, 0, ledger.pool))
    counts = new_counts(0, 0, 0)
    draft, search = new_draft(net, reals, reals, state.random_state), new_search(counts, 1.0, 1.0)
    load(index_covers, (counts,))
    load(
        propose, (net, draft, search, net.may_host, np.zeros(0, bool), np.zeros((0, 0)), 0, Goal(0.0, 0.0, 0.0, 0.0, 0))
    )
