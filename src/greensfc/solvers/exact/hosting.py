"""The servers' part of a model: which are on, what they hold, and how many instances they run."""

from copy import copy
from math import gcd

import numpy as np
from numpy.typing import ArrayLike

from ...routing.compiled import Array
from ...routing.network import STRETCH, Network
from .milp import Model

# With a hundred million instances in one column, HiGHS proves bounds that are false.
MOST_COUNTED = 100_000


def most_instances(net: Network) -> Array:
    """[server, function]: how many it could run with nothing else. Infinite for a function that reserves nothing."""
    with np.errstate(divide="ignore"):
        by_cpu = net.servers["cpu"][:, None] / net.functions["instance_cpu"]
        by_memory = net.servers["memory"][:, None] / net.functions["instance_memory"]
    return np.where(net.may_host, np.floor(np.minimum(by_cpu, by_memory)), 0)


class Hosting:
    """Each of `servers` stands for so many `copies` of itself. With more than one, the rows are a relaxation.

    `allowed` is by these servers and function. No function needs instances for more than its `traffic`.
    """

    def __init__(
        self,
        model: Model,
        net: Network,
        servers: Array,
        copies: Array,
        allowed: Array,
        traffic: Array,
        whole: bool = True,
    ) -> None:
        self.model, self.net, self.servers = model, net, servers
        #: How many are in use.
        self.on = model.add_columns(len(servers), copies)
        self._cpu_rows = model.add_rows(len(servers), upper=0)
        model.put(self._cpu_rows, self.on, -net.limit[net.of_servers][servers])
        #: [server, function]: how many hold it. Where that costs and hinders nothing, it is the column of `on`.
        self.placed = np.repeat(self.on[:, None], allowed.shape[1], axis=1)
        for index in range(len(servers)):
            self._add_placements(index, allowed[index], copies[index])

        sizes = net.functions[net.sized]
        enough = np.maximum(np.ceil(traffic[net.sized] / sizes["instance_mbps"]), 1)
        most = np.minimum(most_instances(net)[servers][:, net.sized], enough) * allowed[:, net.sized]
        #: By pool, how many instances a column counts as one. Above 1 they may be split, which is a relaxation.
        self.batch = np.maximum(most.max(axis=0, initial=0) / MOST_COUNTED, 1)
        self.batch_cpu = self.batch * sizes["instance_cpu"]
        most /= self.batch
        are_whole = np.tile(whole & (self.batch == 1), len(servers))
        #: [server, pool], in batches.
        self.instances = model.add_columns(most.size, (most * copies[:, None]).ravel(), are_whole).reshape(most.shape)
        self._pool_rows = model.add_rows(most.size, upper=0).reshape(most.shape)
        if len(sizes):
            self._add_instances(sizes, most)

    def _add_placements(self, index: int, allowed: Array, copies: int) -> None:
        model, net, server = self.model, self.net, self.servers[index]
        slots, pinned, on = net.servers["slots"][server], net.pinned[server], self.on[index]
        pairs = net.apart[allowed[net.apart].all(axis=1)]
        lacks_slots = allowed.sum() > slots
        chosen = allowed & ~pinned
        if not lacks_slots:
            chosen &= (net.functions["pool"] >= 0) | np.isin(np.arange(len(allowed)), pairs)
        if not chosen.any():
            return
        self.placed[index, chosen] = choices = model.add_columns(int(chosen.sum()), copies)
        if lacks_slots:
            model.add_row([*choices, on], [*np.ones(len(choices)), pinned.sum() - slots], upper=0)
        model.require_at_most(choices, on)
        for pair in pairs:
            model.add_row([*self.placed[index, pair], on], [1, 1, -1], upper=0)

    def _add_instances(self, sizes: Array, most: Array) -> None:
        model, net = self.model, self.net
        placed, possible = self.placed[:, net.sized], most > 0
        model.put(self._pool_rows, self.instances, -1)
        for needs_one in (placed != self.on[:, None], net.pinned[self.servers][:, net.sized] & possible):
            rows = model.add_rows(int(needs_one.sum()), upper=0)
            model.put(rows, placed[needs_one], 1 / self.batch[np.nonzero(needs_one)[1]])
            model.put(rows, self.instances[needs_one], -1)
        rows = model.add_rows(int(possible.sum()), upper=0)
        model.put(rows, self.instances[possible])
        model.put(rows, placed[possible], -most[possible])
        # Instances may exceed the CPU by the tolerance, just as load may.
        model.put(self._cpu_rows[:, None], self.instances, net.server_share / STRETCH * self.batch_cpu)
        for capacity in ("cpu", "memory"):
            size = sizes[f"instance_{capacity}"]
            limits = _whole_multiples(net.servers[capacity][self.servers], size)
            limited = np.isfinite(limits) & size.any()
            rows = model.add_rows(int(limited.sum()), upper=0)
            model.put(rows[:, None], self.instances[limited], size * self.batch)
            model.put(rows, self.on[limited], -limits[limited])

    def under(self, net: Network) -> "Hosting":
        """The same servers and instances, for other traffic within the limits of another network."""
        other, model = copy(self), self.model
        other.net, other._cpu_rows = net, model.add_rows(len(self.servers), upper=0)
        model.put(other._cpu_rows, self.on, -net.limit[net.of_servers][self.servers])
        model.put(other._cpu_rows[:, None], self.instances, net.server_share / STRETCH * self.batch_cpu)
        other._pool_rows = model.add_rows(self.instances.size, upper=0).reshape(self.instances.shape)
        model.put(other._pool_rows, self.instances, -1)
        return other

    def add_traffic(self, indices: Array, functions: Array, columns: Array, mbps: ArrayLike) -> Array:
        """Each column brings so many Mbit/s to a function on one of `servers`. Returns the watts of that load."""
        terms = self.net.functions[functions]
        cpu, pooled = mbps * terms["cpu_per_mbps"], terms["pool"] >= 0
        self.model.put(self._cpu_rows[indices], columns, cpu)
        pools, shares = terms["pool"][pooled], (mbps / terms["instance_mbps"])[pooled]
        self.model.put(self._pool_rows[indices[pooled], pools], columns[pooled], shares / self.batch[pools])
        return np.asarray(cpu * self.net.servers["watts_per_cpu"][self.servers[indices]])

    def power_costs(self) -> Array:
        """By column of the model, the watts of servers and instances, less the network's `base_w`."""
        net, costs = self.net, np.zeros(self.model.columns)
        servers = net.servers[self.servers]
        costs[self.on] = servers["wake_w"] - servers["watts_per_cpu"] * servers["pinned_cpu"]
        costs[self.instances] = servers["watts_per_cpu"][:, None] * self.batch_cpu
        return costs


def _whole_multiples(limits: Array, sizes: Array) -> Array:
    """Limits on a sum of some of these sizes, rounded down if the sizes have a common unit."""
    thousandths = sizes * 1000
    if not sizes.any() or (thousandths != np.rint(thousandths)).any():
        return limits
    unit = gcd(*map(round, thousandths.tolist())) / 1000
    return np.asarray(np.floor(limits / unit) * unit)
