"""The failures that a plan must outlast, as arrays; and the flows that each of them hits."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model.failures import Failure, failures_of
from ...model.fields import FailureKind
from ...model.problem import Problem
from ...routing.booking import span_of
from ...routing.building import with_shares
from ...routing.compiled import Array, kernel
from ...routing.convert import StepCodec
from ...routing.distances import distances, offsets
from ...routing.ledger.uses import Ledger, resource_of
from ...routing.network import Network, server_resource

# Each network without a link has a table of delays of its own.
KEPT_TABLES_BYTES = 1 << 27


class Parts(NamedTuple):
    """What one failure takes down."""

    arcs: Array
    servers: Array
    nodes: Array


class Threats:
    """A failure is known by its index in `failures`."""

    def __init__(self, problem: Problem, net: Network, kinds: Sequence[FailureKind]) -> None:
        policy, share = problem.policy, problem.policy.max_utilization_in_failure
        self.failures = failures_of(problem, kinds)
        #: With the limits that hold during a failure.
        self.net = with_shares(problem, net, share, share)
        #: With the wider of those and the normal limits. A flow that a failure spares has a route here too.
        self.loosest = with_shares(
            problem, net, max(share, policy.max_link_utilization), max(share, policy.max_server_utilization)
        )
        #: With the narrower of the two, if those are not the normal ones.
        self.tightest: Network | None = None
        if share < max(policy.max_link_utilization, policy.max_server_utilization):
            shares = min(share, policy.max_link_utilization), min(share, policy.max_server_utilization)
            self.tightest = with_shares(problem, net, *shares)
        codec = StepCodec(problem, net)
        self.parts = [_parts(net, codec, failure) for failure in self.failures]
        #: By server, the failure of it and nothing else, or -1.
        self.of_server = np.full(len(net.servers), -1)
        for index, failure in enumerate(self.failures):
            if len(failure.servers) == 1 and not failure.links and not failure.nodes:
                self.of_server[self.parts[index].servers] = index
        down = [np.append(parts.arcs, server_resource(net, parts.servers)) for parts in self.parts]
        resources = np.concatenate([np.zeros(0, np.int64), *down])
        order = np.argsort(resources, kind="stable")
        self._first = offsets(resources[order], len(net.limit))
        self._by_resource = np.repeat(np.arange(len(down)), [len(each) for each in down])[order]
        self.without = lru_cache(max(1, KEPT_TABLES_BYTES // net.delay_to.nbytes))(self._without)

    def _without(self, failure: int) -> Network:
        """The loosest network in that failure. Its arcs and servers keep their indices."""
        net, parts = self.loosest, self.parts[failure]
        may_host = net.may_host.copy()
        may_host[parts.servers] = False
        if not len(parts.arcs):
            return net._replace(may_host=may_host)
        arcs, wanted = net.arcs.copy(), np.zeros(net.node_count, bool)
        arcs["delay"][parts.arcs] = np.inf
        wanted[net.flows["target"]] = wanted[net.servers["node"]] = True
        delay_to = distances(arcs["head"], arcs["tail"], arcs["delay"], wanted)
        return net._replace(arcs=arcs, may_host=may_host, delay_to=delay_to)

    def owed(self, failure: int, flows: Array) -> Array:
        """For each of these flows, whether it starts and ends at nodes that stand."""
        owed, ends = np.ones(len(flows), bool), self.net.flows
        for node in self.parts[failure].nodes.tolist():
            owed &= (ends["source"][flows] != node) & (ends["target"][flows] != node)
        return owed

    def hits(self, ledger: Ledger) -> dict[int, Array]:
        """By each failure that touches a route, the flows that it hits, in order."""
        ends, latest = np.zeros(len(self.failures), np.int64), np.empty(len(self.failures), np.int64)
        list_hits(self.net, ledger, self._first, self._by_resource, latest, ends, ends[:0])
        counts, flows = ends.copy(), np.empty(ends.sum(), np.int64)
        ends = np.cumsum(counts) - counts
        list_hits(self.net, ledger, self._first, self._by_resource, latest, ends, flows)
        return {each: flows[ends[each] - counts[each] : ends[each]] for each in np.flatnonzero(counts).tolist()}


def _parts(net: Network, codec: StepCodec, failure: Failure) -> Parts:
    arcs = [codec.arcs[ends] for link in failure.links for ends in (link, link[::-1]) if ends in codec.arcs]
    servers = [codec.names.servers[name] for name in failure.servers]
    nodes = [codec.names.nodes[name] for name in failure.nodes]
    for node in nodes:
        arcs += np.flatnonzero((net.arcs["tail"] == node) | (net.arcs["head"] == node)).tolist()
        servers += net.servers_by_node[net.first_server[node] : net.first_server[node + 1]].tolist()
    return Parts(*(np.array(sorted(set(each)), np.int64) for each in (arcs, servers, nodes)))


@kernel
def list_hits(
    net: Network, ledger: Ledger, first: Array, failures: Array, latest: Array, ends: Array, flows: Array
) -> None:
    """Put each flow that a failure hits into `flows` at that failure's end, and move the end on. Or only count them."""
    for failure in range(len(latest)):
        latest[failure] = -1
    for flow in range(len(net.flows)):
        for step in ledger.pool[span_of(ledger, flow)]:
            resource = resource_of(net, step)
            for failure in failures[first[resource] : first[resource + 1]]:
                if latest[failure] != flow:
                    latest[failure] = flow
                    if len(flows):
                        flows[ends[failure]] = flow
                    ends[failure] += 1
