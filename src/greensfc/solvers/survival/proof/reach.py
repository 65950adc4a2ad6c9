"""What follows from the servers in a flow's reach alone. It is known before any design is tried."""

from collections.abc import Iterator
from itertools import islice
from math import ceil

import numpy as np

from ....routing.compiled import Array
from ....routing.ledger.fits import in_reach
from ....routing.network import Network
from ..covers import EVERY_SERVER, FailureCover
from . import constants
from .needs import ACTIVE, RUNNING, Need, Needs


class Reach:
    def __init__(self, net: Network) -> None:
        self.net = net
        #: [flow, function]: whether its chain has it.
        self.meets = np.zeros((len(net.flows), len(net.functions)), bool)
        self.meets[np.repeat(np.arange(len(net.flows)), net.flows["length"]), net.chains] = True
        #: [flow, server]
        self.servers = np.array([in_reach(net, net.flows, node) for node in net.servers["node"]]).T
        self.servers &= self.meets @ net.may_host.T

    def seed(self, needs: Needs) -> None:
        """Each function needs two hosts in reach, and so a chain needs twice its length in slots."""
        certain = needs.duty.demand.certain
        for function, hosts in enumerate(self.net.may_host.T):
            flows = self._narrowest(needs, certain & self.meets[:, function], hosts)
            for flow in islice(flows, constants.MOST_SEEDS):
                servers = np.flatnonzero(self.servers[flow] & hosts)
                choices = np.column_stack([servers, np.full(len(servers), function)])
                needs.cuts.add_for_failure(FailureCover(flow, EVERY_SERVER, choices))
        kinds, slots = self.meets.sum(axis=1), self.net.servers["slots"]
        for count in np.unique(kinds[kinds > 1]).tolist():
            for flow in islice(
                self._narrowest(needs, certain & (kinds == count), slots > 0), constants.MOST_REACH_ROWS
            ):
                self._count_slots(needs, flow)

    def _count_slots(self, needs: Needs, flow: int) -> None:
        net, servers, kinds = self.net, np.flatnonzero(self.servers[flow]), self.meets[flow]
        held = np.minimum(net.servers["slots"][servers], net.may_host[servers][:, kinds].sum(axis=1))
        share = kinds.sum() / held.max(initial=1)
        choices, ones = needs.on_at_all(servers), np.ones(len(servers))
        once, twice = ceil(share), ceil(2 * share)
        needs.by_server.add(Need(ACTIVE, choices, ones, once))
        if needs.duty.outlasts(flow, servers).all():
            needs.by_server.add(Need(RUNNING, choices, ones, twice, needs.excuse(EVERY_SERVER, flow), twice - once))

    def _narrowest(self, needs: Needs, wanted: Array, hosts: Array) -> Iterator[int]:
        """The wanted flows by their reach among these hosts, less those that narrower ones speak for."""
        flows = np.flatnonzero(wanted)
        sets = self.servers[flows] & hosts
        order = np.argsort(sets.sum(axis=1), kind="stable")
        flows, sets = flows[order], np.packbits(sets[order], axis=1)
        # The narrower ones must be worth more than may be lost.
        worth, allowance = np.zeros(len(flows)), needs.duty.allowance(EVERY_SERVER)
        while len(flows):
            yield (flow := int(flows[0]))
            if needs.duty.outlasts(flow, np.flatnonzero(self.servers[flow] & hosts)).all() or not needs.duty.hopeless:
                telling = np.flatnonzero(sets[0])
                worth[~(sets[0, telling] & ~sets[:, telling]).any(axis=1)] += needs.duty.priorities[flow]
            worth[0] = np.inf
            kept = worth <= allowance
            flows, sets, worth = flows[kept], sets[kept], worth[kept]
