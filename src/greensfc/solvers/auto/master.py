"""The relaxation behind the bound: choose servers, with no placements or routes at all.

Every valid plan that admits the given priority is a solution: its servers can take the CPU of its flows, and it meets
each cover of a flow that it admits.
"""

from math import ceil, gcd

import numpy as np

from ...routing.compiled import Array
from ...routing.ledger.draws import draw_w, has_flat_power, has_link_power, least_link_watts
from ...routing.ledger.uses import cpu_by_function
from ...routing.network import Network
from ..exact.milp import Model
from ..incumbent import Incumbent
from ..objective import NOISE, PROOF_TOLERANCE
from . import tuning
from .cut_pool import Cover
from .useful_cpu import fractional_knapsack


class Demand:
    """What every plan that admits `priority` must carry."""

    def __init__(self, net: Network, unroutable: Array, priority: float) -> None:
        priorities, cpu = np.where(unroutable, 0, net.flows["priority"]), cpu_by_function(net)
        spare = max(0.0, priorities.sum() - priority) + 2 * NOISE * priority
        #: By flow: too weighty to be left out.
        self.certain: Array = priorities > spare
        self.cpu = np.array([_lightest(column, priorities, self.certain, spare) for column in cpu.T], float)
        self.kinds = len(np.unique(net.chains[np.repeat(self.certain, net.flows["length"])]))
        #: The least that links draw for those flows.
        self.link_w = 0.0
        if has_link_power(net):
            watts, flows = least_link_watts(net), net.flows[self.certain]
            out, back = watts[flows["target"], flows["source"]], watts[flows["source"], flows["target"]]
            self.link_w = float(flows["rate"] @ out + flows["reply"] @ back) * (1 - NOISE)
        self.total_cpu = _lightest(cpu.sum(axis=1), priorities, self.certain, spare)


def _lightest(loads: Array, priorities: Array, certain: Array, spare: float) -> float:
    """The least load that is left when flows, or parts of them, worth `spare` priority are left out."""
    optional = ~certain & (priorities > 0)
    shed = most_shed(loads[optional], priorities[optional], spare)
    return float(max(0.0, loads[priorities > 0].sum() - shed)) * (1 - NOISE)


def most_shed(loads: Array, priorities: Array, spare: float) -> float:
    """The most load that flows, or parts of them, worth `spare` priority can have."""
    order = np.argsort(-loads / priorities)
    return fractional_knapsack(spare, priorities[order], loads[order])


def _without_pinned(net: Network) -> Array:
    """The servers, less the draw of pinned instances. They may carry traffic, whose CPU is counted already."""
    servers = net.servers.copy()
    servers["wake_w"] -= servers["watts_per_cpu"] * servers["pinned_cpu"]
    return servers


def cpu_bound(net: Network, demand: Demand, useful: Array) -> float:
    """The power of the thriftiest CPU that covers the demand, if servers could be partly on. Instant."""
    servers = _without_pinned(net)[useful > 0]
    useful = useful[useful > 0]
    watts = draw_w(servers, useful)
    order = np.argsort(watts / useful)
    return fractional_knapsack(demand.total_cpu, useful[order], watts[order]) * (1 - NOISE)


def rounded_up(net: Network, watts: float) -> float:
    """The least that a set of servers can add to the base power, at or above `watts`."""
    cents = net.servers["wake_w"] * 100
    if not has_flat_power(net) or not np.isfinite(watts) or np.abs(cents - np.rint(cents)).sum() > 1e-7:
        return watts
    unit = gcd(*map(round, cents.tolist())) / 100
    return max(watts, unit * ceil(watts / unit - 1e-7) - 1e-9) if unit else watts


def quick_bound(incumbent: Incumbent, priority: float, useful: Array | None = None) -> Demand:
    net = incumbent.job.net
    demand = Demand(net, incumbent.unroutable, priority)
    if useful is None:
        useful = np.where(net.may_host.any(axis=1), net.limit[net.of_servers], 0)
    incumbent.bound_power(priority, net.base_w + rounded_up(net, cpu_bound(net, demand, useful) + demand.link_w))
    return demand


def master_gap(incumbent: Incumbent) -> float:
    has_many_servers = len(incumbent.job.net.servers) > tuning.MANY_SERVERS
    slack = incumbent.gap / tuning.GAP_PER_MASTER_GAP if has_many_servers else 0.0
    return max(slack, PROOF_TOLERANCE / 10)


class Master:
    def __init__(self, net: Network, demand: Demand, useful: Array) -> None:
        self.demand, self.covers_seen = demand, 0
        self.model = model = Model()
        servers, limits = _without_pinned(net), net.limit[net.of_servers]
        self.on = model.add_columns(len(servers), net.may_host.any(axis=1))
        unit = max(demand.total_cpu, useful.max(initial=0), 1e-300)
        model.add_row(self.on, useful / unit, lower=demand.total_cpu / unit)
        self.costs = servers["wake_w"].copy()
        if not has_flat_power(net) or not net.may_host.all():
            # Each server's share of each function's demand.
            work = model.add_columns(net.may_host.size, net.may_host.ravel(), integer=False).reshape(net.may_host.shape)
            model.put(model.add_rows(len(demand.cpu), lower=demand.cpu > 0), work)
            rows = model.add_rows(len(servers), upper=0)
            model.put(rows[:, None], work, demand.cpu / limits[:, None])
            model.put(rows, self.on, -useful / limits)
            model.require_at_most(work, self.on[:, None])
            self.costs = np.append(self.costs, servers["watts_per_cpu"][:, None] * demand.cpu)
        if (slots := np.where(net.may_host.any(axis=1), servers["slots"], 0)).any():
            model.add_row(self.on, slots, lower=demand.kinds)
        self._rows: set[bytes] = set()

    def add_covers(self, covers: list[Cover]) -> None:
        """Take in those that are new since the last call."""
        fresh = covers[self.covers_seen :]
        self.covers_seen += len(fresh)
        for cover in fresh:
            if self.demand.certain[cover.flow]:
                self.need_one_of(cover.choices[:, 0])

    def need_one_of(self, servers: Array) -> None:
        servers = np.unique(servers).astype(int)
        if servers.tobytes() not in self._rows:
            self._rows.add(servers.tobytes())
            self.model.add_row(self.on[servers], 1.0, lower=1)
