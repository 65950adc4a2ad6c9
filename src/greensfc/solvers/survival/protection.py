"""What makes a plan a protected one: what runs beyond its normal needs, and a repair for each failure."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...routing.booking import all_steps
from ...routing.compiled import Array
from ...routing.ledger.fits import holds_rivals, server_holds
from ...routing.ledger.uses import Ledger, instances_for
from ...routing.network import Network
from ...routing.steps import STEP

LOST = -1


class Repair(NamedTuple):
    """The routes of the flows that one failure hits and owes something. Never changed once it is made."""

    flows: Array  # in order
    lengths: Array  # or LOST
    steps: Array  # of all routes, end to end

    @property
    def lost(self) -> Array:
        return np.asarray(self.flows[self.lengths == LOST])

    def routes(self) -> Iterator[tuple[int, list[int]]]:
        """Each flow that is saved, with its steps."""
        steps, start = self.steps.tolist(), 0
        for flow, length in zip(self.flows.tolist(), self.lengths.tolist(), strict=True):
            if length != LOST:
                yield flow, steps[start : start + length]
                start += length


def repair_from(routes: Mapping[int, Sequence[int] | None]) -> Repair:
    """None stands for a flow that is lost."""
    flows = sorted(routes)
    lengths = [LOST if (steps := routes[flow]) is None else len(steps) for flow in flows]
    steps_in_order = chain.from_iterable(routes[flow] or () for flow in flows)
    return Repair(np.array(flows, np.int64), np.array(lengths, np.int32), np.fromiter(steps_in_order, STEP))


def repair_in(ledger: Ledger, flows: Array) -> Repair:
    lengths = ledger.length[flows]
    return Repair(flows, lengths, all_steps(ledger._replace(start=ledger.start[flows], length=lengths))[0])


NO_REPAIR = repair_from({})


class Protection(NamedTuple):
    #: [server, function]: all the instances that run. A function without a size counts once where it is placed.
    counts: Array
    #: By each failure that touches a route.
    repairs: Mapping[int, Repair]

    def lost_priority(self, net: Network) -> float:
        return sum((float(net.flows["priority"][each.lost].sum()) for each in self.repairs.values()), 0.0)


def needed_counts(net: Network, ledger: Ledger) -> Array:
    """[server, function]: the fewest instances for the ledger's traffic at the network's limits, pinned ones too."""
    counts = (ledger.uses > 0).astype(float)
    traffic = ledger.load[net.of_pools].reshape(len(counts), len(net.sized))
    counts[:, net.sized] *= instances_for(net.functions[net.sized], traffic)
    return counts


def can_run(net: Network, ledger: Ledger, counts: Array) -> Array:
    """By server, whether it can run these instances beside its normal load."""
    cpu, memory = counts @ net.functions["instance_cpu"], counts @ net.functions["instance_memory"]
    fits = server_holds(net, np.arange(len(counts)), ledger.load[net.of_servers], cpu, memory)
    placed = counts > 0
    fits &= (placed.sum(axis=1) <= net.servers["slots"]) & ~(placed & ~net.may_host).any(axis=1)
    return np.asarray(fits & ~holds_rivals(net, placed))
