"""Load or compile every kernel of the search before the work is shared, while the clock can still wait for it."""

import subprocess
import sys
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from ...model.problem import Node, Problem
from ...routing.compiled import load
from ...routing.labels import new_workspace
from ...routing.ledger import book_fitting, new_ledger
from ...routing.network import build_network
from ...routing.router import QUICK, find_route
from ...routing.tariff import flat_tariff
from .. import greedy, polish
from ..home import mark_away, new_home, total_fees
from . import covers, designs, settle, squeeze, throughput
from .chance import new_dice
from .pressure import new_pressure
from .shortcut import new_shortcuts

Call = tuple[Any, ...]


@cache
def load_kernels() -> None:
    """On the first run after installing, a second process compiles half of them into the cache meanwhile."""
    ours, theirs = _calls()
    second = None
    try:
        for function, *arguments in ours:
            if load(function, arguments) and second is None and not getattr(sys, "frozen", False):
                with suppress(OSError):
                    command = [sys.executable, "-P", "-m", __name__]
                    second = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        if second:
            second.wait()
    finally:
        if second:
            second.kill()
    for function, *arguments in theirs:
        load(function, arguments)


def _calls() -> tuple[list[Call], list[Call]]:
    """Each kernel with arguments of the types that it is called with, in two halves of about equal work."""
    problem = Problem(nodes=(Node(id="A"),), links=(), functions=(), servers=(), flows=())
    net = build_network(problem, "long", "walk", [])
    work, ledger, tariff, home = new_workspace(net), new_ledger(net), flat_tariff(net), new_home(net, None)
    pressure, dice = new_pressure(net, 1.0), new_dice(np.random.default_rng(0))
    indices, flags, reals, table = np.zeros(0, np.int64), np.zeros(0, bool), np.zeros(0), np.zeros((0, 0))
    state, drafts, design = settle.new_round(net, flags, dice), designs.new_drafts(net, reals, dice), net.may_host
    ours = [
        (mark_away, home, ledger, flags),
        (total_fees, home, ledger),
        (settle.total_strain, ledger, pressure, state),
        (settle.enlist, net, ledger, pressure, design, state, 0, 0),
        (designs.propose, net, drafts, design, design, ledger.uses, np.zeros((0, 2), np.int32), 0, 0.0, 0.0, 0, 0),
        (covers.widen, net, design, 0, indices, indices, table),
        (covers.find_stranded, net, design, indices, indices, table, indices),
        (throughput.measure_visits, net, 0, reals, reals),
        (squeeze.remove_flows, net, ledger, flags, 0, 0, indices, dice),
        (settle.settle, net, ledger, pressure, tariff, work, new_shortcuts(net), home, state, 0.0, 0),
    ]
    theirs = [
        (find_route, net, ledger, tariff, work, 0, QUICK, 0.0),
        (greedy.place_flows, net, ledger, tariff, work, indices, 0, 0, np.zeros(0, np.int8), 0),
        (polish.reroute, net, ledger, tariff, work, indices, indices),
        (squeeze.send_home, net, ledger, home, indices, False),
        (book_fitting, net, ledger, indices, indices, ledger.pool),
    ]
    return list(ours), list(theirs)


if __name__ == "__main__":
    for kernel, *kernel_arguments in _calls()[1]:
        load(kernel, kernel_arguments)
