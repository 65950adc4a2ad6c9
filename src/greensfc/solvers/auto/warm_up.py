"""Load or compile every kernel of the search before the work is shared, while the clock can still wait for it."""

import numpy as np

from ...routing.compiled import load
from ...routing.ledger import new_ledger, rebooked
from ...routing.router import QUICK, find_route
from ...routing.tariff import flat_tariff
from .. import polish
from ..home import mark_away, new_home, total_fees
from ..job import Job
from . import covers, designs, settle, squeeze, throughput
from .chance import new_dice
from .pressure import new_pressure
from .shortcut import new_shortcuts


def load_kernels(job: Job) -> None:
    net, work = job.net, job.work
    ledger, tariff, pressure, home = new_ledger(net), flat_tariff(net), new_pressure(net, 1.0), new_home(net, None)
    dice, indices, flags, reals = (
        new_dice(np.random.default_rng(0)),
        np.zeros(0, np.int64),
        np.zeros(0, bool),
        np.zeros(0),
    )
    state, design, table = settle.new_round(net, flags, dice), net.may_host, np.zeros((0, 0))
    drafts = designs.new_drafts(net, net.servers["limit"], dice)
    calls = [
        (find_route, net, ledger, tariff, work, 0, QUICK, 0.0),
        (polish.reroute, net, ledger, tariff, work, indices, indices),
        (total_fees, home, ledger),
        (mark_away, home, ledger, flags),
        (settle.total_strain, ledger, pressure, state),
        (settle.enlist, net, ledger, pressure, design, state, 0, 0),
        (settle.settle, net, ledger, pressure, tariff, work, new_shortcuts(net), home, state, 0.0, 0),
        (designs.propose, net, drafts, design, design, ledger.uses, np.zeros((0, 2), np.int32), 0, 0.0, 0.0, 0, 0),
        (covers.widen, net, design, 0, indices, indices, table),
        (covers.find_stranded, net, design, indices, indices, table, indices),
        (throughput.measure_visits, net, 0, reals, reals),
        (squeeze.remove_flows, net, ledger, flags, 0, 0, indices, dice),
        (squeeze.send_home, net, ledger, home, indices, False),
    ]
    for function, *arguments in calls:
        load(function, arguments)
    rebooked(net, ledger, indices)
