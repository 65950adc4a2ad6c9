"""Parts that are out of service: their names in `settings.fail`, and the problem that they leave."""

from collections.abc import Iterable

from pydantic import BaseModel

from .errors import InputError
from .failures import KINDS, Failure, failure_of, link_between
from .faults import closest, quote
from .problem import Problem, Server
from .words import first_few

_FORMS = "server:ID, link:A>B, node:ID or risk:ID"


def outage_of(problem: Problem, names: Iterable[str] | None) -> Failure:
    """All that these names stand for, as one failure. Raises InputError with each name that fits no part."""
    failures, faults = [], []
    for name in names or ():
        try:
            failures.append(_named(problem, name))
        except InputError as error:
            faults.append(f"fail: {quote(name)} {error}")
    if faults:
        raise InputError(*faults)
    return Failure(
        servers=tuple(sorted({name for failure in failures for name in failure.servers})),
        links=tuple(sorted({ends for failure in failures for ends in failure.links})),
        nodes=tuple(sorted({name for failure in failures for name in failure.nodes})),
    )


def remaining(problem: Problem, names: Iterable[str] | None) -> Problem:
    """The problem without the links that are out, and the flows that start or end at a node that is.

    A server that is out stays, with its draw at rest, but can run nothing. The risks stay as they are, even where
    they name a link that is gone, so that a contingency names the same failure in both problems.
    """
    outage = outage_of(problem, names)
    if not any(outage):
        return problem
    gone, dead = set(outage.links), set(outage.nodes)
    links = tuple(
        link
        for link in problem.links
        if link_between(link.source, link.target) not in gone and dead.isdisjoint((link.source, link.target))
    )
    servers = tuple(inert(server) if outage.takes(server) else server for server in problem.servers)
    flows = tuple(filter(outage.owes, problem.flows))
    # Pydantic's own copy does not validate, and so lets those risks pass.
    return BaseModel.model_copy(problem, update={"links": links, "servers": servers, "flows": flows})


def inert(server: Server) -> Server:
    return server.model_copy(update={"functions": (), "slots": None, "pinned": (), "keep_on": server.stays_on})


def _named(problem: Problem, name: object) -> Failure:
    if not isinstance(name, str):
        raise InputError(f"is not text; write {_FORMS}")
    prefix, colon, rest = name.partition(":")
    kind = prefix.strip().lower()
    if not colon or kind not in KINDS:
        meant = [f"{each}:{name}" for each in KINDS if name in _parts(problem, each)]
        hint = f"did you mean {quote(meant[0])}?" if meant else f"write {_FORMS}"
        raise InputError(f"does not say which kind of part fails; {hint}")
    parts = _parts(problem, kind)
    found = parts.get(rest) or parts.get(rest.strip(), set())
    if len(found) > 1:
        raise InputError("could be several links, since their nodes have > in their ids; name the one meant in a risk")
    if not found:
        raise InputError(f"names no {kind} of the problem; {_hint(problem, kind, rest, list(parts))}")
    return next(iter(found))


def _parts(problem: Problem, kind: str) -> dict[str, set[Failure]]:
    """By the text after the colon. Since ids may hold any sign, a link's is matched whole, and never split."""
    if kind == "server":
        return {server.id: {Failure(servers=(server.id,))} for server in problem.servers}
    if kind == "node":
        return {node.id: {Failure(nodes=(node.id,))} for node in problem.nodes}
    if kind == "risk":
        return {risk.id: {failure_of(risk)} for risk in problem.risks}
    links: dict[str, set[Failure]] = {}
    for link in problem.links:
        for text in (f"{link.source}>{link.target}", f"{link.target}>{link.source}"):
            links.setdefault(text, set()).add(Failure(links=(link_between(link.source, link.target),)))
    return links


def _hint(problem: Problem, kind: str, name: str, known: list[str]) -> str:
    if kind == "link" and name in _parts(problem, "node"):
        return "name both its nodes, in quotes so that the shell leaves the > alone: 'link:A>B'"
    if guess := closest(name, known):
        return f"did you mean {quote(f'{kind}:{guess}')}?"
    return f"it has {first_few([quote(each) for each in known]) or 'none'}"
