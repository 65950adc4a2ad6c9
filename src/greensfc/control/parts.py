"""The servers and arcs that a failure takes, and the network that is left without some."""

from collections.abc import Container, Iterable, Mapping, Set
from typing import NamedTuple, TypeVar

from pydantic import BaseModel

from ..model.failures import Failure, failure_of, failures_of, link_between
from ..model.fields import FailureKind
from ..model.plan import Contingency
from ..model.problem import Problem, Server

Model = TypeVar("Model", bound=BaseModel)
Arc = tuple[str, str]
#: What to do in each failure of the whole network.
Contingencies = Mapping[Failure, Contingency]


class Parts(NamedTuple):
    servers: list[Server]
    arcs: Set[Arc]

    def taken_by(self, failure: Failure) -> "Parts":
        nodes = failure.nodes
        return Parts(
            [server for server in self.servers if server.id in failure.servers or server.node in nodes],
            {arc for arc in self.arcs if link_between(*arc) in failure.links or arc[0] in nodes or arc[1] in nodes},
        )

    @property
    def number(self) -> int:
        return len(self.servers) + len(self.arcs)


class Remains:
    """A network with only some of its servers, and without its failed links. Its risks shrink to match."""

    def __init__(self, network: Problem, servers: Iterable[Server], failed_arcs: Container[Arc]) -> None:
        links = tuple(link for link in network.links if (link.source, link.target) not in failed_arcs)
        self._whole, servers = network, tuple(servers)
        self._servers = {server.id for server in servers}
        self._links = {link_between(link.source, link.target) for link in links}
        risks = [(risk, self._left_of(failure_of(risk))) for risk in network.risks]
        left = tuple(with_fields(risk, **parts._asdict()) for risk, parts in risks if any(parts))
        self.network = with_fields(network, servers=servers, links=links, risks=left)

    def narrowed(self, contingencies: Contingencies) -> tuple[Contingency, ...]:
        """As entries of a plan for what is left."""
        left = {self._left_of(failure): entry for failure, entry in contingencies.items()}
        return tuple(with_fields(entry, **parts._asdict()) for parts, entry in left.items() if any(parts))

    def widened(self, entries: Iterable[Contingency], kinds: Iterable[FailureKind]) -> Contingencies:
        """The reverse."""
        found = {failure_of(entry): entry for entry in entries}
        return {
            failure: with_fields(entry, **failure._asdict())
            for failure in failures_of(self._whole, tuple(kinds))
            if (entry := found.get(self._left_of(failure)))
        }

    def _left_of(self, failure: Failure) -> Failure:
        servers = tuple(name for name in failure.servers if name in self._servers)
        return Failure(servers, tuple(ends for ends in failure.links if ends in self._links), failure.nodes)


def with_fields(model: Model, **fields: object) -> Model:
    """For parts that were validated against this network when they came in."""
    return BaseModel.model_copy(model, update=fields)
