"""A design with a count of instances for each server and function, and the ways to change one."""

import numpy as np

from ....routing.compiled import Array
from ....routing.ledger.draws import design_of, draw_w, has_link_power
from ....routing.ledger.fits import fixed_limits, holds_rivals, must_choose, server_holds
from ....routing.ledger.uses import Ledger
from ....routing.network import Network
from .. import tuning


def needs_sizing(net: Network) -> bool:
    """Whether power turns on more than which servers are on and what load they carry."""
    return len(net.chains) > 0 and (len(net.sized) > 0 or has_link_power(net))


def counts_of(net: Network, ledger: Ledger) -> Array:
    """[server, function]. A function without a size counts once where it is placed."""
    counts = design_of(ledger).astype(float)
    counts[:, net.sized] *= ledger.instances
    return counts


def by_function(net: Network, by_resource: Array) -> Array:
    """The pools' part of a table, as [server, function]."""
    table = np.zeros(net.may_host.shape)
    table[:, net.sized] = by_resource[net.of_pools].reshape(len(table), len(net.sized))
    return table


class Counts:
    """A proposal. `loads` is what each server is expected to carry beside its instances."""

    def __init__(self, net: Network, counts: Array, loads: Array, rng: np.random.Generator) -> None:
        self.net, self.rng = net, rng
        self.counts, self.loads = counts, loads
        #: [server, function]: not to be added.
        self.tabu = np.zeros(counts.shape, bool)
        #: By server: when a place for an instance is chosen, it counts as if it were on.
        self.wakes_free = np.zeros(len(counts), bool)

    @property
    def on(self) -> Array:
        return np.asarray(self.counts.any(axis=1))

    @property
    def running(self) -> Array:
        """With what is pinned."""
        return np.asarray(np.maximum(self.counts, self.net.pinned))

    def watts(self) -> float:
        """Of servers and instances, beyond the base power."""
        net = self.net
        cpu = self.running @ net.functions["instance_cpu"] - net.servers["pinned_cpu"]
        return float(draw_w(net.servers, cpu) @ self.on)

    def allowed(self) -> Array:
        """[server, function]: what flows may use. A function without a size is free where it takes nothing's place."""
        net = self.net
        free = net.may_host & (net.functions["pool"] < 0) & ~must_choose(net)[:, None]
        return np.asarray(((self.running > 0) | free) & self.on[:, None])

    def limits(self) -> Array:
        """By resource."""
        net, running = self.net, self.running
        return fixed_limits(net, running @ net.functions["instance_cpu"], running[:, net.sized])

    def has_room(self, function: int, number: float) -> Array:
        """By server, for so many more instances."""
        net, after = self.net, self.counts.copy()
        after[:, function] += number
        after = np.maximum(after, net.pinned)
        cpu, memory = after @ net.functions["instance_cpu"], after @ net.functions["instance_memory"]
        fits = server_holds(net, np.arange(len(after)), self.loads, cpu, memory)
        fits &= net.may_host[:, function] & ((after > 0).sum(axis=1) <= net.servers["slots"])
        fits &= ~holds_rivals(net, after)
        if np.isinf(net.functions["instance_mbps"][function]):
            fits &= self.counts[:, function] == 0
        return np.asarray(fits & ~self.tabu[:, function])

    def add(self, function: int, lacking: float, near: int, pull: float) -> float:
        """Start one instance, or a share of many that are lacking. Returns how many.

        They go where they add few watts, counting `pull` more for each hop from the server `near`.
        """
        net, number = self.net, max(1.0, lacking // tuning.INSTANCES_PER_STEP)
        while not len(servers := np.flatnonzero(self.has_room(function, number))):
            if (number := number // 2) < 1:
                return 0
        rows = net.servers[servers]
        watts = rows["watts_per_cpu"] * net.functions["instance_cpu"][function]
        watts += np.where((self.on | self.wakes_free)[servers], 0, rows["wake_w"] / number)
        watts += pull * np.minimum(net.hops_to[net.servers["node"][near], rows["node"]], net.node_count)
        # Few large pools leave less unused than many small ones.
        watts *= np.where(self.counts[servers, function] > 0, 1, 1 + tuning.NEW_POOL_SHARE)
        server = int(servers[np.argmin((watts + 1e-9) * self.rng.uniform(1, 1 + tuning.PLACE_NOISE, len(servers)))])
        before = self.counts[server, function]
        self.counts[server, function] += number
        # A few more are lost in the rounding of a huge count, and callers must not go on asking for them.
        return float(self.counts[server, function] - before)

    def shrink_to_fit(self, loads: Array) -> None:
        """Stop the emptiest instances, at these loads by resource, of each server that cannot hold all of its own."""
        net, counts = self.net, self.counts
        needed = by_function(net, loads) / net.functions["instance_mbps"]
        while True:
            cpu, memory = self.running @ net.functions["instance_cpu"], self.running @ net.functions["instance_memory"]
            may_stop = (counts > net.pinned) & (net.functions["pool"] >= 0)
            overfull = ~server_holds(net, np.arange(len(counts)), self.loads, cpu, memory) & may_stop.any(axis=1)
            if not overfull.any():
                return
            # The last instance of a function goes late, since it may be the only one in some flow's reach.
            fill = np.where(may_stop, needed - counts + (counts == 1), np.inf)
            emptiest = overfull, fill[overfull].argmin(axis=1)
            counts[emptiest] -= np.maximum(1, counts[emptiest] // tuning.INSTANCES_PER_STEP**2)
