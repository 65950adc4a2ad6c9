"""The last of the packing: trade stops between two servers, so that one's overload just fits the other's room.

Rerouting one flow at a time cannot fill servers to the brim, as even the smallest stop is too large for what is left.
The sums and differences of a few stops are far finer.
"""

from typing import NamedTuple

import numpy as np

from ...routing.booking import all_steps
from ...routing.compiled import Array
from ...routing.ledger.fits import may_stop_at
from ...routing.ledger.uses import Ledger, stop_cpu, traffic_of
from ...routing.network import Network
from ...routing.steps import function_of, is_stop, server_of
from . import tuning


class Shift(NamedTuple):
    """A flow's stop for a function goes to another server."""

    flow: int
    function: int
    server: int


def exchange(
    net: Network, ledger: Ledger, design: Array, pair: tuple[int, int], cpu: float, rng: np.random.Generator
) -> list[Shift]:
    """Shifts, each of another flow, that take about this much CPU from one server of a pair to the other."""
    one, other = pair
    steps, _ = all_steps(ledger)
    flows = np.repeat(np.arange(len(net.flows)), np.maximum(ledger.length, 0))[is_stop(steps)]
    servers, functions = server_of(steps[is_stop(steps)]), function_of(steps[is_stop(steps)])
    goals = np.where(servers == one, other, one)
    sizes = stop_cpu(net, functions, traffic_of(net.flows)[flows])
    may_shift = np.isin(servers, (one, other)) & design[goals, functions] & (sizes > 0)
    may_shift &= _is_in_reach(net, flows, net.servers["node"][servers], net.servers["node"][goals])
    _, kinds, repeats = np.unique(flows * len(net.functions) + functions, return_inverse=True, return_counts=True)
    stops = np.flatnonzero(may_shift & (repeats[kinds] == 1))
    # Those of about the size that is wanted; but by chance, so that another try has others.
    stops = stops[np.argsort(np.abs(np.log(sizes[stops] / cpu)) + tuning.EXCHANGE_NOISE * rng.random(len(stops)))]
    stops = stops[np.sort(np.unique(flows[stops], return_index=True)[1])]
    out, back = (stops[servers[stops] == server][: tuning.EXCHANGED_STOPS] for server in (one, other))
    taken, returned = _subset_sums(sizes[out]), _subset_sums(sizes[back])
    order = np.argsort(returned, kind="stable")
    partners = order[np.searchsorted((returned[order][1:] + returned[order][:-1]) / 2, taken - cpu)]
    best = int(np.abs(taken - returned[partners] - cpu).argmin())
    chosen = [*_members(out, best), *_members(back, int(partners[best]))]
    return [Shift(flows[stop], functions[stop], goals[stop]) for stop in chosen]


def _is_in_reach(net: Network, flows: Array, nodes: Array, goals: Array) -> Array:
    """By stop of all routes, whether fastest paths would keep the delay bound with it alone moved to its goal."""
    rows, is_first = net.flows[flows], np.diff(flows, prepend=-1) > 0
    is_last = np.roll(is_first, -1)
    before = np.where(is_first, rows["source"], np.roll(nodes, 1))
    after = np.where(is_last, rows["target"], np.roll(nodes, -1))
    inward, onward = net.delay_to[nodes, before], net.delay_to[after, nodes]
    others = np.bincount(flows, inward + onward * is_last)[flows] - inward - onward
    delays = others + net.delay_to[goals, before] + net.delay_to[after, goals]
    return np.asarray((delays <= rows["budget"]) & may_stop_at(net, rows, goals))


def _subset_sums(sizes: Array) -> Array:
    """A subset's index has a bit for each member."""
    sums = np.zeros(1)
    for size in sizes.tolist():
        sums = np.append(sums, sums + size)
    return sums


def _members(items: Array, subset: int) -> list[int]:
    return [item for bit, item in enumerate(items.tolist()) if subset >> bit & 1]
