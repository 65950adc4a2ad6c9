"""A problem as arrays, for one horizon and one routing rule."""

from typing import Any, NamedTuple

from .compiled import Array, Index, inner

# Just inside the format's tolerance of 1e-6, so that rounding never carries a plan past the checker's limit.
STRETCH = 1 + 0.999e-6
ROUNDING = 1e-10
# Finite, so that the infinite delay to an unreachable node always breaks it.
NO_DELAY_BOUND = 1e200
OFF, IDLE, ACTIVE = range(3)


class Network(NamedTuple):
    """A *resource* is something that takes load: each arc, then each server, then each pool.

    A *pool* is the instances of one sized function on one server. It has no limit of its own, since its instances
    follow its traffic. Watts include PUE; see `Meter` for money and carbon.
    """

    node_count: int
    arcs: Array  # tail, head, delay, opposite (an arc, or -1), watts_per_mbps; sorted by tail
    first_arc: Array  # by node, with one entry past the end
    # node, slots, state; rest_w (its draw while unused), wake_w (what its first use adds), standby_w (what
    # idling adds), watts_per_cpu; cpu and memory (what instances may reserve), pinned_cpu and pinned_memory (what they
    # always do)
    servers: Array
    servers_by_node: Array
    first_server: Array  # by node, into servers_by_node
    limit: Array  # by resource: the Mbit/s or CPU that a plan may use
    may_host: Array  # [server, function]
    pinned: Array  # likewise
    apart: Array  # a row for each pair of functions
    # cpu_per_mbps, instance_mbps (what a plan may use of one), instance_cpu, instance_memory, pool (into sized, or -1);
    # least_cpu_per_mbps (with its share of a full instance: no plan takes less of a server's limit, or draws for less)
    functions: Array
    sized: Array  # the functions that have pools
    # source, target, rate, reply, budget (delay left for links), priority, first, length, ordered, two_way; uneven (its
    # replies may be slower than it is); sites (into sites); repeats (the stops of sized functions that it meets again)
    flows: Array
    chains: Array  # the functions of every flow, end to end
    sites: Array  # [row, node]: where flows may stop. The first row allows every node.
    delay_to: Array  # [target, node]; filled for nodes that end a flow or have a server
    hops_to: Array  # likewise
    simple: bool
    server_share: float  # of the CPU that instances do not reserve, what a plan may use
    base_w: float  # the power with no flow admitted

    @property
    def of_arcs(self) -> slice:
        """The arcs' part of a table by resource."""
        return slice(len(self.arcs))

    @property
    def of_servers(self) -> slice:
        return slice(len(self.arcs), len(self.arcs) + len(self.servers))

    @property
    def of_pools(self) -> slice:
        return slice(len(self.arcs) + len(self.servers), None)


@inner
def server_resource(net: Network, server: Index) -> Index:
    return len(net.arcs) + server


@inner
def pool_resource(net: Network, server: Index, function: int) -> Any:
    """For a sized function."""
    return len(net.arcs) + len(net.servers) + server * len(net.sized) + net.functions[function]["pool"]
