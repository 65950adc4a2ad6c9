"""Each flow's route in the previous plan, and what leaving it costs."""

from typing import NamedTuple

import numpy as np

from ..routing.booking import ledger_from, span_of
from ..routing.compiled import Array, inner, kernel, records
from ..routing.convert import PreviousPlan
from ..routing.ledger.fits import without_limits
from ..routing.ledger.uses import Ledger
from ..routing.network import Network
from ..routing.steps import STEP, is_crossing


class PreviousRoutes(NamedTuple):
    flows: Array  # start and length in steps; had_route; usable (whole, and within the delay bound)
    steps: Array
    fees: Array  # one row: move (a flow that leaves its route), change (a crossing added or dropped)
    crossings: Array  # by arc; all zero between calls


def previous_routes(net: Network, previous: PreviousPlan | None) -> PreviousRoutes:
    flows = records(len(net.flows), start=np.int64, length=np.int64, had_route=np.bool_, usable=np.bool_)
    pool: list[int] = []
    if previous:
        for flow, crossings in previous.crossings.items():
            steps = previous.steps.get(flow, crossings)
            flows[flow] = (len(pool), len(steps), True, False)
            pool += steps
        only_delay_bounds = without_limits(net)._replace(flows=net.flows, may_host=np.ones_like(net.may_host))
        flows["usable"] = ledger_from(only_delay_bounds, previous.steps).length >= 0
    fees = records(1, move=np.float64, change=np.float64)
    return PreviousRoutes(flows, np.array(pool, STEP), fees, np.zeros(len(net.arcs), np.int32))


def with_fees(previous: PreviousRoutes, move: float, change: float) -> PreviousRoutes:
    """The same routes, with fees and scratch space of its own."""
    fees = previous.fees.copy()
    fees[0] = (move, change)
    return previous._replace(fees=fees, crossings=np.zeros_like(previous.crossings))


@inner
def previous_span(previous: PreviousRoutes, flow: int) -> slice:
    was = previous.flows[flow]
    return slice(was["start"], was["start"] + was["length"])


@inner
def has_moved(previous: PreviousRoutes, flow: int, steps: Array, routed: bool) -> bool:
    """Whether the flow had a route and now has other steps, or is not `routed` at all."""
    was, old_steps = previous.flows[flow], previous.steps[previous_span(previous, flow)]
    if not (was.usable and routed and len(steps) == len(old_steps)):
        return bool(was.had_route)
    for at in range(len(steps)):  # noqa: SIM110
        if steps[at] != old_steps[at]:
            return True
    return False


@inner
def moving_fee(previous: PreviousRoutes, flow: int, steps: Array, routed: bool) -> float:
    fees, unmatched = previous.fees[0], previous.crossings
    fee = fees.move if fees.move and has_moved(previous, flow, steps, routed) else 0.0
    if not fees.change:
        return float(fee)
    changes, old_steps = 0, previous.steps[previous_span(previous, flow)]
    for step in old_steps:
        if is_crossing(step):
            unmatched[step] += 1
    for step in steps:
        if is_crossing(step) and unmatched[step]:
            unmatched[step] -= 1
        elif is_crossing(step):
            changes += 1
    for step in old_steps:
        if is_crossing(step):
            changes += unmatched[step]
            unmatched[step] = 0
    return float(fee + fees.change * changes)


@kernel
def total_fees(previous: PreviousRoutes, ledger: Ledger) -> float:
    total = 0.0
    if previous.fees[0].move or previous.fees[0].change:
        for flow in range(len(ledger.length)):
            total += moving_fee(previous, flow, ledger.pool[span_of(ledger, flow)], ledger.length[flow] >= 0)
    return total


@inner
def count_moved(previous: PreviousRoutes, ledger: Ledger) -> int:
    count = 0
    for flow in range(len(ledger.length)):
        count += has_moved(previous, flow, ledger.pool[span_of(ledger, flow)], ledger.length[flow] >= 0)
    return count


@kernel
def mark_moved(previous: PreviousRoutes, ledger: Ledger, moved: Array) -> None:
    for flow in range(len(moved)):
        moved[flow] = has_moved(previous, flow, ledger.pool[span_of(ledger, flow)], ledger.length[flow] >= 0)
