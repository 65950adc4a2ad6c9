"""The relaxation behind the bound: choose servers, and perhaps placements, with no routes at all.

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
    tenths = net.servers["wake_w"] * 100
    if net.servers["watts_per_cpu"].any() or not np.isfinite(watts) or np.abs(tenths - np.rint(tenths)).sum() > 1e-7:
        return watts
    unit = gcd(*map(round, tenths.tolist())) / 100
    return max(watts, unit * ceil(watts / unit - 1e-7) - 1e-9) if unit else watts


class Master:
    def __init__(self, net: Network, demand: Demand, useful: Array, with_placements: bool) -> None:
        self.net, self.demand, self.model, self.seen = net, demand, Model(), 0
        model, servers, functions = self.model, net.servers, net.may_host.shape[1]
        self.on = model.add_columns(len(servers), net.may_host.any(axis=1))
        #: [server, function or on]: the column of each choice.
        self.choices = np.repeat(self.on[:, None], functions + 1, axis=1)
        share = useful / max(demand.total_cpu, useful.max(initial=0), 1e-300)
        model.add_row(self.on, share, lower=demand.total_cpu / max(demand.total_cpu, useful.max(initial=0), 1e-300))
        work = None
        if with_placements or servers["watts_per_cpu"].any() or not net.may_host.all():
            # Each function's share of its demand, by server.
            work = model.add_columns(net.may_host.size, net.may_host.ravel(), integer=False).reshape(net.may_host.shape)
            model.put(model.add_rows(functions, lower=demand.cpu > 0), work)
            rows = model.add_rows(len(servers), upper=0)
            model.put(rows[:, None], work, demand.cpu / np.maximum(servers["limit"], 1e-300)[:, None])
            model.put(rows, self.on, -useful / servers["limit"])
            for server in np.flatnonzero(with_placements & (net.may_host.sum(axis=1) > servers["slots"])):
                self.choices[server, :functions] = placed = model.add_columns(functions)
                model.add_row([*placed, self.on[server]], [*np.ones(functions), -servers["slots"][server]], upper=0)
                rows = model.add_rows(functions, upper=0)
                model.put(rows, placed)
                model.put(rows, self.on[server], -1)
            rows = model.add_rows(work.size, upper=0).reshape(work.shape)
            model.put(rows, work)
            model.put(
                rows, self.choices[:, :functions], -np.minimum(useful[:, None] / np.maximum(demand.cpu, 1e-12), 1)
            )
        self.costs = np.zeros(model.columns)
        self.costs[self.on] = servers["wake_w"]
        if work is not None:
            self.costs[work] = servers["watts_per_cpu"][:, None] * demand.cpu
        self._rows: set[bytes] = set()

    def add_covers(self, covers: list[Cover]) -> None:
        """Take in those that are new since the last call."""
        fresh, self.seen = covers[self.seen :], len(covers)
        for cover in fresh:
            if self.demand.certain[cover.flow]:
                self.need_one_of(self.choices.ravel()[list(cover.choices)])

    def need_one_of(self, columns: Array) -> None:
        columns = np.unique(columns)
        if columns.tobytes() not in self._rows:
            self._rows.add(columns.tobytes())
            self.model.add_row(columns, 1.0, lower=1)

    def design(self, values: Array) -> Array:
        return np.asarray((values[self.choices[:, :-1]] > 0.5) & self.net.may_host)
