"""The servers and arcs that a failure takes, and the network that is left without some."""

from typing import NamedTuple

from ..model.failures import Failure
from ..model.problem import Problem


class Parts(NamedTuple):
    servers: frozenset[str] = frozenset()
    arcs: frozenset[tuple[str, str]] = frozenset()


def parts_of(failure: Failure, network: Problem) -> Parts:
    servers, arcs = set(failure.servers), set[tuple[str, str]]()
    if failure.nodes:
        servers.update(server.id for server in network.servers if server.node in failure.nodes)
    if failure.nodes or failure.links:
        named = {*failure.links, *(ends[::-1] for ends in failure.links)}
        arcs.update(arc for arc in network.arcs() if arc in named or not set(arc).isdisjoint(failure.nodes))
    return Parts(frozenset(servers), frozenset(arcs))
