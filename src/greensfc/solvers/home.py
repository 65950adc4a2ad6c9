"""Each flow's route in the earlier plan, and what leaving it costs."""

from typing import NamedTuple

import numpy as np

from ..routing.compiled import Array, as_int, inner, kernel, records
from ..routing.convert import EarlierRoutes
from ..routing.ledger import Ledger
from ..routing.network import Network


class Home(NamedTuple):
    flows: Array  # start and length in steps; had_route; usable (whole, and within the delay bound)
    steps: Array
    fees: Array  # one row: move (a flow that leaves its route), change (a crossing added or dropped)
    scratch: Array  # by arc; all zero between calls


def new_home(net: Network, earlier: EarlierRoutes | None) -> Home:
    flows = records(len(net.flows), start=np.int64, length=np.int64, had_route=np.bool_, usable=np.bool_)
    pool: list[int] = []
    if earlier:
        delays, budgets = net.arcs["delay"].tolist(), net.flows["budget"].tolist()
        for flow, crossings in earlier.crossings.items():
            steps = earlier.steps.get(flow, crossings)
            usable = flow in earlier.steps and sum(delays[arc] for arc in crossings) <= budgets[flow]
            flows[flow] = (len(pool), len(steps), True, usable)
            pool += steps
    fees = records(1, move=np.float64, change=np.float64)
    return Home(flows, np.array(pool, np.int32), fees, np.zeros(len(net.arcs), np.int32))


@inner
def is_home(home: Home, flow: int, steps: Array, start: int, length: int) -> bool:
    was = home.flows[flow]
    if not was.usable or length != was.length:
        return False
    for at in range(length):  # noqa: SIM110
        if steps[start + at] != home.steps[was.start + at]:
            return False
    return True


@inner
def moving_fee(home: Home, flow: int, steps: Array, start: int, length: int) -> float:
    """The fees for this route, or with a length of -1 for having none."""
    was, fees = home.flows[flow], home.fees[0]
    fee = fees.move if was.had_route and not is_home(home, flow, steps, start, length) else 0.0
    if fees.change:
        changes = 0
        for at in range(was.start, was.start + was.length):
            if home.steps[at] >= 0:
                home.scratch[home.steps[at]] += 1
                changes += 1
        for at in range(start, start + length):
            if steps[at] >= 0:
                kept = home.scratch[steps[at]] > 0
                home.scratch[steps[at]] -= kept
                changes += -1 if kept else 1
        for at in range(was.start, was.start + was.length):
            if home.steps[at] >= 0:
                home.scratch[home.steps[at]] = 0
        fee += fees.change * changes
    return float(fee)


@kernel
def total_fees(home: Home, ledger: Ledger) -> float:
    total = 0.0
    for flow in range(len(ledger.length) if home.fees[0].move or home.fees[0].change else 0):
        total += moving_fee(home, flow, ledger.pool, ledger.start[flow], as_int(ledger.length[flow]))
    return total


@kernel
def mark_away(home: Home, ledger: Ledger, away: Array) -> None:
    """By flow, whether it had a route and no longer has that one."""
    for flow in range(len(away)):
        at_home = is_home(home, flow, ledger.pool, ledger.start[flow], as_int(ledger.length[flow]))
        away[flow] = home.flows[flow].had_route and not at_home


def with_fees(home: Home, move: float, change: float) -> Home:
    """The same routes, with fees and scratch space of its own."""
    fees = home.fees.copy()
    fees[0] = (move, change)
    return home._replace(fees=fees, scratch=np.zeros_like(home.scratch))
