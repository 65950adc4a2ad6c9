"""Gather the `risks` columns of links, servers and sites into the problem's risks."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ..files.tables.names import fold
from ..files.topology import RawLink
from ..model.failures import link_between
from ..model.faults import quote
from ..model.words import count
from .draft import Draft, Fields, Topic, some

_PARTS = ("servers", "links", "nodes")


def add_link_risks(draft: Draft, links: list[RawLink]) -> None:
    """All links between two nodes fail as one, so that has the risks of each."""
    stated: dict[tuple[str, str], list[tuple[str, ...]]] = defaultdict(list)
    for link in links:
        stated[link_between(link.source, link.target)].append(link.risks)
    _join(draft, "Network", "links", {ends: [name for row in rows for name in row] for ends, rows in stated.items()})
    if mixed := ["-".join(ends) for ends, rows in stated.items() if len(set(map(frozenset, rows))) > 1]:
        cause = "links between the same two nodes differ in their risks, and each of those takes them all down"
        draft.assume("Network", f"At {some(mixed)}, {cause}.")


def add_site_risks(draft: Draft, sites: list[Fields]) -> None:
    """A site's stated risks replace those that it had."""
    stated = {site["id"]: site["risks"] for site in sites if "risks" in site}
    _replace(draft, "Sites", "nodes", stated, lambda node: node not in stated)


def take_server_risks(draft: Draft) -> None:
    """For a new table of servers. If it states no risks, the servers that keep their ids keep theirs."""
    stated = {server["id"]: server.pop("risks") for server in draft.servers if "risks" in server}
    kept = set() if stated else {server["id"] for server in draft.servers}
    _replace(draft, "Servers", "servers", stated, kept.__contains__)


def _replace(
    draft: Draft, topic: Topic, part: str, stated: Mapping[str, Iterable[str]], stays: Callable[[str], bool]
) -> None:
    before = [(risk, set(risk[part])) for risk in draft.risks]
    for risk in draft.risks:
        risk[part] = list(filter(stays, risk[part]))
    _join(draft, topic, part, stated)
    if smaller := [risk["id"] for risk, members in before if not members.issubset(risk[part])]:
        draft.assume(topic, f"Took the {part} that the table no longer puts there out of the risks {some(smaller)}.")
    if empty := [risk["id"] for risk in draft.risks if not any(risk[each] for each in _PARTS)]:
        draft.assume(topic, f"Left out {count(len(empty), 'risk')} with nothing left to fail: {some(empty)}.")
        draft.risks = [risk for risk in draft.risks if any(risk[each] for each in _PARTS)]


def _join(draft: Draft, topic: Topic, part: str, stated: Mapping[Any, Iterable[str]]) -> None:
    """Add each member to the risks that it names. Names that differ only in case or spacing are one risk."""
    exact = {risk["id"]: risk for risk in draft.risks}
    alike = {fold(risk["id"]): risk for risk in draft.risks}
    members: dict[str, dict[Any, None]] = defaultdict(dict)
    respelt = []
    for member, names in stated.items():
        for name in names:
            if fold(name) not in alike:
                exact[name] = alike[fold(name)] = {"id": name} | {each: [] for each in _PARTS}
                draft.risks.append(exact[name])
            meant = name if name in exact else alike[fold(name)]["id"]
            members[meant][member] = None
            if meant != name:
                respelt.append(f"{quote(name)} as {quote(meant)}")
    for name, joining in members.items():
        exact[name][part] += joining
    if members:
        draft.assume(topic, f"Read {count(len(members), 'risk')} of {part} that fail together: {some(list(members))}.")
    if respelt:
        draft.assume(topic, f"Matched risks ignoring case and spacing, such as {respelt[0]}.")
