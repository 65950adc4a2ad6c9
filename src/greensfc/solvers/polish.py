"""Reroute flows one at a time wherever that saves power or hops."""

import numpy as np

from ..routing.compiled import Array, as_int, inner, kernel
from ..routing.labels import Workspace
from ..routing.ledger import Ledger, book, copy_of, release, restore, with_room
from ..routing.network import Network
from ..routing.router import QUICK, find_route
from ..routing.tariff import TIE_BREAKING_HOP_W, Tariff, power_tariff
from .job import Clock
from .one_by_one import EFFORT_PER_SLICE


def polished(net: Network, work: Workspace, ledger: Ledger, flows: Array, clock: Clock, rounds: int = 3) -> Ledger:
    """A copy of the ledger in which none of these flows can gain by moving alone, as far as time allows."""
    tariff, ledger, moved = power_tariff(net), copy_of(ledger), np.zeros(1, np.int64)
    flows = flows[ledger.length[flows] >= 0]
    for _ in range(rounds):
        waiting, moved[0] = flows, 0
        while len(waiting) and clock.left:
            ledger = with_room(ledger, len(work.steps))
            waiting = waiting[reroute(net, ledger, tariff, work, waiting, moved) :]
        if not moved[0]:
            break
    return ledger


@kernel
def reroute(net: Network, ledger: Ledger, tariff: Tariff, work: Workspace, flows: Array, moved: Array) -> int:
    pause_at = work.result[0].effort + EFFORT_PER_SLICE
    for done in range(len(flows)):
        if work.result[0].effort > pause_at or ledger.end[0] + len(work.steps) > len(ledger.pool):
            return done
        flow = flows[done]
        start, length = ledger.start[flow], as_int(ledger.length[flow])
        release(net, ledger, flow)
        ceiling = _added_cost(net, ledger, tariff, ledger.pool[start : start + length], net.flows[flow].rate)
        shorter = find_route(net, ledger, tariff, work, flow, as_int(QUICK), ceiling - TIE_BREAKING_HOP_W / 2)
        if shorter >= 0:
            book(net, ledger, flow, work.steps, shorter)
            moved[0] += 1
        else:
            restore(net, ledger, flow, start, length)
    return len(flows)


@inner
def _added_cost(net: Network, ledger: Ledger, tariff: Tariff, steps: Array, rate: float) -> float:
    cost, functions = 0.0, len(net.cpu_per_mbps)
    for at in range(len(steps)):
        if steps[at] >= 0:
            cost += tariff.arcs[steps[at]].fee
            continue
        server = ~steps[at] // functions
        wakes = ledger.kinds[server] == 0
        for before in range(at):
            wakes = wakes and ~steps[before] // functions != server
        cost += tariff.servers[server].wake * wakes
        cost += tariff.servers[server].price * rate * net.cpu_per_mbps[~steps[at] % functions]
    return cost
