"""Load or compile every kernel of the search before the work is shared, while the clock can still wait for it."""

import subprocess
import sys
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from ...model.problem import Node, Problem
from ...routing.booking import add_routes, new_ledger
from ...routing.building import build_network
from ...routing.compiled import load
from ...routing.costs import hop_costs
from ...routing.labels import new_workspace
from ...routing.network import Network
from ...routing.router import QUICK, find_route
from ..reconfiguration import mark_moved, previous_routes, total_fees
from ..sequential import Rule, place_flows
from .covers import find_stranded, new_probe, widen
from .designs import Goal, new_draft, propose
from .penalties import new_penalties, total_penalty
from .prices.lagrangian import new_choices, new_prices, new_tables
from .prices.priced_routes import Ways, measure_runs, price_routes
from .random_state import new_random_state
from .rerouting import new_rerouter, reroute_queue
from .rounds import fill_queue, new_round
from .ruin_and_recreate import remove_flows, return_flows
from .trials import new_trials, try_designs
from .useful_cpu import measure_visits


@cache
def load_kernels() -> None:
    """On the first run after installing, a second process compiles them into the cache from the other end."""
    second = None
    try:
        for function, *arguments in _calls():
            if load(function, arguments) and second is None and not getattr(sys, "frozen", False):
                with suppress(OSError):
                    command = [sys.executable, "-P", "-m", __name__]
                    second = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    finally:
        if second:
            second.kill()
            second.wait()


def empty_network() -> Network:
    problem = Problem(nodes=(Node(id="A"),), links=(), functions=(), servers=(), flows=())
    return build_network(problem, "long", "walk", [])


def _calls() -> list[tuple[Any, ...]]:
    """Each kernel with arguments of the types that it is called with.

    The router is last, so that it is in the cache by the time that others need it. The two processes meet in the
    middle, where one kernel is compiled twice, so small ones stand there.
    """
    net = empty_network()
    work, ledger = new_workspace(net), new_ledger(net)
    costs, previous = hop_costs(net), previous_routes(net, None)
    indices, flags = np.zeros(0, np.int64), np.zeros(0, bool)
    reals, design = np.zeros(0), net.may_host
    random_state = new_random_state(np.random.default_rng(0))
    penalties, state = new_penalties(net, 1.0), new_round(net, flags, random_state)
    draft, goal = new_draft(net, design, reals, random_state), Goal(np.zeros((0, 2), np.int32), 0.0, 0.0, 0)
    probe, tables = new_probe(net), new_tables(net)
    rerouter = new_rerouter(net, work, previous, state)
    ways = Ways(reals, net.delay_to, tables.stop_costs, tables.stop_costs)
    return [
        (total_penalty, ledger, penalties, state.flows),
        (propose, net, draft, design, ledger.uses, 0, goal),
        (fill_queue, net, ledger, penalties, design, state, 0, 0),
        (mark_moved, previous, ledger, flags),
        (price_routes, net, indices, new_prices(net, reals), ways, tables, new_choices(net)),
        (measure_runs, net, ledger, tables.ends),
        (total_fees, previous, ledger),
        (find_stranded, net, probe, design, indices, indices),
        (measure_visits, net, ledger, 0, reals, reals),
        (remove_flows, net, ledger, flags, 0, 0, indices, random_state),
        (reroute_queue, net, ledger, penalties, rerouter),
        (try_designs, net, net, ledger, penalties, rerouter, new_trials(net, draft, design, ledger), goal.covers),
        (return_flows, net, ledger, previous, indices, False),
        (add_routes, net, ledger, indices, indices, ledger.pool),
        (widen, net, probe, work, 0, 0, probe.added, flags),
        (place_flows, net, ledger, Rule(costs), work, indices, 0, np.zeros(0, np.int8)),
        (find_route, net, ledger, costs, work, 0, QUICK, 0.0),
    ]


if __name__ == "__main__":
    for kernel, *kernel_arguments in reversed(_calls()):
        load(kernel, kernel_arguments)
