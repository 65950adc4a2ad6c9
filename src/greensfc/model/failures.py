"""What can fail, and which routes that touches."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple, get_args

from .errors import InputError
from .fields import FailureKind
from .plan import Contingency, Route
from .problem import Flow, Problem, Risk, Server
from .words import first_few

KINDS: tuple[FailureKind, ...] = get_args(FailureKind)


class Failure(NamedTuple):
    """Parts that fail together, each list sorted. A link fails both ways, and a node takes its links and servers."""

    servers: tuple[str, ...] = ()
    links: tuple[tuple[str, str], ...] = ()
    nodes: tuple[str, ...] = ()

    def __str__(self) -> str:
        parts = [f"server {name}" for name in self.servers]
        parts += (f"link {one}-{other}" for one, other in self.links)
        parts += (f"node {name}" for name in self.nodes)
        return first_few(parts)

    def touches(self, route: Route) -> bool:
        path = route.path
        for one, other in self.links:
            if one in path and other in path and not {(one, other), (other, one)}.isdisjoint(pairwise(path)):
                return True
        if self.nodes and any(node in path for node in self.nodes):
            return True
        return bool(self.servers) and any(stop.server in self.servers for stop in route.stops)

    def takes(self, server: Server) -> bool:
        return server.id in self.servers or server.node in self.nodes

    def owes(self, flow: Flow) -> bool:
        """A flow that starts or ends at a failed node is owed nothing."""
        return flow.source not in self.nodes and flow.target not in self.nodes


def link_between(one: str, other: str) -> tuple[str, str]:
    return (one, other) if one <= other else (other, one)


def failure_of(entry: Contingency | Risk) -> Failure:
    links = {link_between(*ends) for ends in entry.links}
    return Failure(tuple(sorted(set(entry.servers))), tuple(sorted(links)), tuple(sorted(set(entry.nodes))))


def failure_kinds(given: str | Iterable[str] | None) -> tuple[FailureKind, ...]:
    """From names, or from one text with commas between them."""
    texts = [given] if isinstance(given, str) else list(given or ())
    names = [name.strip().lower() for text in texts for name in str(text).split(",")]
    if unknown := [name for name in names if name not in KINDS]:
        raise InputError(f"survive: {unknown[0]!r} is not a kind of failure; use any of {', '.join(KINDS)}")
    return tuple(kind for kind in KINDS if kind in names)


def failures_of(problem: Problem, kinds: Sequence[FailureKind]) -> list[Failure]:
    """Every single failure of these kinds, once, in the problem's order."""
    found: list[Failure] = []
    if "server" in kinds:
        found += (Failure(servers=(server.id,)) for server in problem.servers)
    if "link" in kinds:
        found += (Failure(links=(link_between(link.source, link.target),)) for link in problem.links)
    if "node" in kinds:
        found += (Failure(nodes=(node.id,)) for node in problem.nodes)
    if "risk" in kinds:
        found += map(failure_of, problem.risks)
    return list(dict.fromkeys(found))
