"""The relaxation behind the bound: choose servers, with no placements or routes at all.

Every valid plan that admits the given priority is a solution: its servers can take the CPU of its flows, and it meets
each cover of a flow that it admits.
"""

from math import ceil, gcd

import numpy as np

from ...routing.compiled import Array
from ...routing.network import Network
from ..milp import Model
from ..objective import NOISE
from .lessons import Cover
from .throughput import cpu_by_function


class Demand:
    """What every plan that admits `priority` must carry."""

    def __init__(self, net: Network, hopeless: Array, priority: float) -> None:
        priorities, cpu = net.flows["priority"] * ~hopeless, cpu_by_function(net)
        self.priority = priority
        spare = max(0.0, priorities.sum() - priority) + 2 * NOISE * priority
        #: By flow: too weighty to be left out.
        self.certain: Array = priorities > spare
        self.cpu = np.array([_lightest(column, priorities, self.certain, spare) for column in cpu.T], float)
        self.kinds = len(np.unique(net.chains[np.repeat(self.certain, net.flows["length"])]))
        self.total_cpu = _lightest(cpu.sum(axis=1), priorities, self.certain, spare)


def _lightest(loads: Array, priorities: Array, certain: Array, spare: float) -> float:
    """The least load that is left when flows, or parts of them, worth `spare` priority are left out."""
    optional = np.flatnonzero(~certain & (priorities > 0))
    optional = optional[np.argsort(-loads[optional] / priorities[optional])]
    shed = np.interp(spare, np.append(0, np.cumsum(priorities[optional])), np.append(0, np.cumsum(loads[optional])))
    return float(max(0.0, loads[priorities > 0].sum() - shed)) * (1 - NOISE)


def cpu_bound(net: Network, demand: Demand, useful: Array) -> float:
    """The power of the thriftiest CPU that covers the demand, if servers could be partly on. Instant."""
    servers = net.servers[useful > 0]
    useful = useful[useful > 0]
    watts = servers["wake_w"] + servers["watts_per_cpu"] * useful
    order = np.argsort(watts / useful)
    least = np.interp(demand.total_cpu, np.append(0, np.cumsum(useful[order])), np.append(0, np.cumsum(watts[order])))
    return float(least) * (1 - NOISE)


def rounded_up(net: Network, watts: float) -> float:
    """The least that a set of servers can add to the base power, at or above `watts`."""
    cents = net.servers["wake_w"] * 100
    if net.servers["watts_per_cpu"].any() or not np.isfinite(watts) or np.abs(cents - np.rint(cents)).sum() > 1e-7:
        return watts
    unit = gcd(*map(round, cents.tolist())) / 100
    return max(watts, unit * ceil(watts / unit - 1e-7) - 1e-9) if unit else watts


class Master:
    def __init__(self, net: Network, demand: Demand, useful: Array) -> None:
        self.net, self.demand, self.model, self.seen = net, demand, Model(), 0
        model, servers = self.model, net.servers
        self.on = model.add_columns(len(servers), net.may_host.any(axis=1))
        unit = max(demand.total_cpu, useful.max(initial=0), 1e-300)
        model.add_row(self.on, useful / unit, lower=demand.total_cpu / unit)
        self.costs = servers["wake_w"].copy()
        if servers["watts_per_cpu"].any() or not net.may_host.all():
            # Each server's share of each function's demand.
            work = model.add_columns(net.may_host.size, net.may_host.ravel(), integer=False).reshape(net.may_host.shape)
            model.put(model.add_rows(len(demand.cpu), lower=demand.cpu > 0), work)
            rows = model.add_rows(len(servers), upper=0)
            model.put(rows[:, None], work, demand.cpu / servers["limit"][:, None])
            model.put(rows, self.on, -useful / servers["limit"])
            rows = model.add_rows(work.size, upper=0).reshape(work.shape)
            model.put(rows, work)
            model.put(rows, self.on[:, None], -1)
            self.costs = np.append(self.costs, servers["watts_per_cpu"][:, None] * demand.cpu)
        if (slots := servers["slots"] * net.may_host.any(axis=1)).any():
            model.add_row(self.on, slots, lower=demand.kinds)
        self._rows: set[bytes] = set()

    def add_covers(self, covers: list[Cover]) -> None:
        """Take in those that are new since the last call."""
        fresh, self.seen = covers[self.seen :], len(covers)
        for cover in fresh:
            if self.demand.certain[cover.flow]:
                self.need_one_of(np.array(cover.choices, int) // (self.net.may_host.shape[1] + 1))

    def need_one_of(self, servers: Array) -> None:
        servers = np.unique(servers).astype(int)
        if servers.tobytes() not in self._rows:
            self._rows.add(servers.tobytes())
            self.model.add_row(self.on[servers], 1.0, lower=1)
