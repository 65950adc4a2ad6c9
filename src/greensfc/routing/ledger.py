"""The routes in force and the capacity that they take.

A route is a list of steps: an arc's index, or for a stop `~(server * functions + function)`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .compiled import Array, as_int, inner, kernel
from .network import Network


class Ledger(NamedTuple):
    arc_load: Array
    cpu_load: Array
    uses: Array  # [server, function]: stops
    kinds: Array  # by server: functions in use
    start: Array  # by flow, into pool
    length: Array  # by flow; -1 without a route
    pool: Array  # steps. Routes are only ever appended, so an old start and length can undo a change.
    end: Array  # one entry: the first free place in pool


def longest_route(net: Network) -> int:
    """No best route needs more steps: it never returns to a node between two stops."""
    return len(net.first_arc) * (int(net.flows["length"].max(initial=0)) + 1)


def new_ledger(net: Network) -> Ledger:
    flows, servers = len(net.flows), len(net.servers)
    return Ledger(
        arc_load=np.zeros(len(net.arcs)),
        cpu_load=np.zeros(servers),
        uses=np.zeros(net.may_host.shape, np.int32),
        kinds=np.zeros(servers, np.int32),
        start=np.zeros(flows, np.int64),
        length=np.full(flows, -1, np.int32),
        pool=np.empty(32 * flows + 4 * longest_route(net), np.int32),
        end=np.zeros(1, np.int64),
    )


def all_steps(ledger: Ledger) -> tuple[Array, Array]:
    """The steps of every route, end to end, and where each flow's steps begin."""
    lengths = np.maximum(ledger.length, 0)
    starts = np.cumsum(lengths, dtype=np.int64) - lengths
    return ledger.pool[np.repeat(ledger.start - starts, lengths) + np.arange(lengths.sum())], starts


def copy_of(ledger: Ledger, spare: int = 0) -> Ledger:
    """An independent ledger with its pool tidied, and room for `spare` more steps."""
    steps, starts = all_steps(ledger)
    pool = np.empty(len(steps) + spare, np.int32)
    pool[: len(steps)] = steps
    return Ledger(
        arc_load=ledger.arc_load.copy(),
        cpu_load=ledger.cpu_load.copy(),
        uses=ledger.uses.copy(),
        kinds=ledger.kinds.copy(),
        start=starts,
        length=ledger.length.copy(),
        pool=pool,
        end=np.array([len(steps)], np.int64),
    )


def with_room(ledger: Ledger, steps: int) -> Ledger:
    """This ledger, or a copy of it, with room for that many more steps."""
    return ledger if ledger.end[0] + steps <= len(ledger.pool) else copy_of(ledger, 2 * steps + len(ledger.pool) // 2)


def checkpoint(ledger: Ledger) -> dict[str, Array]:
    return {field: getattr(ledger, field).copy() for field in ledger._fields if field != "pool"}


def roll_back(ledger: Ledger, saved: dict[str, Array]) -> None:
    for field, values in saved.items():
        getattr(ledger, field)[:] = values


def steps_of(ledger: Ledger, flow: int) -> Array:
    return ledger.pool[ledger.start[flow] : ledger.start[flow] + max(ledger.length[flow], 0)]


def power_of(net: Network, ledger: Ledger) -> float:
    servers = net.servers
    return net.base_w + float(
        ((servers["wake_w"] + servers["watts_per_cpu"] * ledger.cpu_load)[ledger.kinds > 0]).sum()
    )


def priority_of(net: Network, ledger: Ledger) -> float:
    return float(net.flows["priority"][ledger.length >= 0].sum())


def hops_of(net: Network, ledger: Ledger) -> int:
    return int((ledger.length - net.flows["length"])[ledger.length >= 0].sum())


def ledger_from(net: Network, routes: Mapping[int, Sequence[int]]) -> Ledger:
    """Book the routes in the order given, leaving out each that no longer fits."""
    ledger = with_room(new_ledger(net), sum(map(len, routes.values())))
    flows = np.array(list(routes), np.int64)
    lengths = np.array([len(steps) for steps in routes.values()], np.int64)
    book_fitting(net, ledger, flows, lengths, np.array([step for r in routes.values() for step in r], np.int32))
    return ledger


def add_route(net: Network, ledger: Ledger, flow: int, steps: Sequence[int]) -> bool:
    """Book one route if it fits. The pool must have room."""
    book_fitting(net, ledger, np.array([flow], np.int64), np.array([len(steps)], np.int64), np.array(steps, np.int32))
    return bool(ledger.length[flow] >= 0)


def rebooked(net: Network, ledger: Ledger, order: Array) -> Ledger:
    """A fresh ledger with the routes of these flows, booked in this order, less each that does not fit."""
    order = order[ledger.length[order] >= 0]
    steps, _ = all_steps(ledger._replace(start=ledger.start[order], length=ledger.length[order]))
    fresh = with_room(new_ledger(net), len(steps))
    book_fitting(net, fresh, order, ledger.length[order].astype(np.int64), steps)
    return fresh


@inner
def tally(net: Network, ledger: Ledger, flow: int, sign: int) -> None:
    """Add (1) or take away (-1) the load of a flow's recorded route."""
    rate, functions = sign * net.flows[flow].rate, len(net.cpu_per_mbps)
    for at in range(ledger.start[flow], ledger.start[flow] + ledger.length[flow]):
        step = ledger.pool[at]
        if step >= 0:
            ledger.arc_load[step] += rate
            continue
        server, function = ~step // functions, ~step % functions
        ledger.cpu_load[server] += rate * net.cpu_per_mbps[function]
        ledger.uses[server, function] += sign
        if ledger.uses[server, function] == (sign > 0):
            ledger.kinds[server] += sign


@inner
def book(net: Network, ledger: Ledger, flow: int, steps: Array, length: int) -> None:
    start = ledger.end[0]
    for at in range(length):
        ledger.pool[start + at] = steps[at]
    ledger.start[flow], ledger.length[flow] = start, length
    ledger.end[0] += length
    tally(net, ledger, flow, as_int(1))


@inner
def restore(net: Network, ledger: Ledger, flow: int, start: int, length: int) -> None:
    """Book again a route that is still in the pool; a length of -1 leaves the flow without one."""
    ledger.start[flow], ledger.length[flow] = start, length
    tally(net, ledger, flow, as_int(1))


@inner
def release(net: Network, ledger: Ledger, flow: int) -> None:
    tally(net, ledger, flow, as_int(-1))
    ledger.length[flow] = -1


@kernel
def remove_route(net: Network, ledger: Ledger, flow: int) -> None:
    release(net, ledger, flow)


@inner
def within_limits(net: Network, ledger: Ledger, flow: int) -> bool:
    """Whether a booked route keeps its delay bound and touches nothing overloaded or not allowed."""
    delay, functions = 0.0, len(net.cpu_per_mbps)
    for at in range(ledger.start[flow], ledger.start[flow] + ledger.length[flow]):
        step = ledger.pool[at]
        if step >= 0:
            delay += net.arcs[step].delay
            if ledger.arc_load[step] > net.arcs[step].limit:
                return False
            continue
        server = ~step // functions
        if ledger.cpu_load[server] > net.servers[server].limit or ledger.kinds[server] > net.servers[server].slots:
            return False
        if not net.may_host[server, ~step % functions]:
            return False
    return bool(delay <= net.flows[flow].budget)


@kernel
def book_fitting(net: Network, ledger: Ledger, flows: Array, lengths: Array, steps: Array) -> None:
    start = 0
    for index in range(len(flows)):
        book(net, ledger, flows[index], steps[start:], lengths[index])
        start += lengths[index]
        if not within_limits(net, ledger, flows[index]):
            release(net, ledger, flows[index])
