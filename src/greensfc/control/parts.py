"""The servers and arcs that a failure takes, and the network that is left without some."""

from collections.abc import Container, Iterable, Mapping, Set
from typing import NamedTuple, TypeVar

from pydantic import BaseModel

from ..model.errors import InputError
from ..model.failures import Failure, failure_of, link_between
from ..model.outage import inert
from ..model.plan import Contingency, Route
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
            [server for server in self.servers if failure.takes(server)],
            {arc for arc in self.arcs if link_between(*arc) in failure.links or arc[0] in nodes or arc[1] in nodes},
        )

    def as_failure(self) -> Failure:
        links = {link_between(*arc) for arc in self.arcs}
        return Failure(tuple(sorted(server.id for server in self.servers)), tuple(sorted(links)))

    @property
    def number(self) -> int:
        return len(self.servers) + len(self.arcs)


def parts_named(named: Failure, network: Problem) -> Parts:
    """For names that came with an event."""
    whole = Parts(list(network.servers), set(network.arcs()))
    for kind, names, known in (("server", named.servers, network.servers), ("node", named.nodes, network.nodes)):
        if unknown := set(names).difference(each.id for each in known):
            raise InputError(f"{kind}: {min(unknown)!r} is not in the problem")
    for source, target in named.links:
        if whole.arcs.isdisjoint({(source, target), (target, source)}):
            raise InputError(f"link: the problem has none between {source!r} and {target!r}")
    return whole.taken_by(named._replace(links=tuple(link_between(*ends) for ends in named.links)))


def served_by(route: Route) -> list[tuple[str, str]]:
    """Its functions in order, each with its server."""
    return [(stop.function, stop.server) for stop in route.stops]


def name_of(failure: Failure, network: Problem) -> str:
    """Several parts go by the name of their risk, if they are one."""
    risks = (f"risk {risk.id}" for risk in network.risks if failure_of(risk) == failure)
    return next(risks, str(failure)) if sum(map(len, failure)) > 1 else str(failure)


def remains(network: Problem, servers: Iterable[Server], failed_arcs: Container[Arc], keep_others: bool) -> Problem:
    """With only these servers, and no failed link. Risks name servers, so the others may stay, but run nothing."""
    chosen = {server.id: server for server in servers}
    if keep_others:
        chosen = {server.id: chosen.get(server.id) or inert(server) for server in network.servers}
    links = tuple(link for link in network.links if (link.source, link.target) not in failed_arcs)
    return with_fields(network, servers=tuple(chosen.values()), links=links)


def with_fields(model: Model, **fields: object) -> Model:
    """For parts that were validated against this network when they came in."""
    return BaseModel.model_copy(model, update=fields)
