"""Load or compile the kernels for failures, while the clock can still wait for it."""

from functools import cache

import numpy as np

from ...routing.booking import add_route, new_ledger
from ...routing.compiled import load
from ..auto import warm_up
from ..auto.penalties import new_penalties
from ..auto.random_state import new_random_state
from ..auto.rerouting import new_round
from . import proposals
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
    load(added_crowding, (penalties, reals, reals))
    load(shed_flows, (net, ledger, penalties, reals, indices, 0.0))
    load(add_route, (net, ledger, 0, ledger.pool))
    draft, goal = proposals.new_draft(net, reals, reals, state.random_state), proposals.new_tally(0).rows
    flags, tally = np.zeros(0, bool), proposals.new_tally(0)
    load(
        proposals.propose,
        (net, draft, tally, net.may_host, flags, ledger.uses, 0, proposals.Goal(goal, 0.0, 0.0, 0.0, 0, 0)),
    )
