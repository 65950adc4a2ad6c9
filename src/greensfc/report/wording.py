"""Phrases that the terminal, the page and the figure share. Names in them are not yet made printable."""

from collections.abc import Iterable, Sequence
from math import floor, log10
from typing import NamedTuple

from ..model.changes import InstanceChange
from ..model.facts import Facts, Pool, ServerFacts
from ..model.fields import Minimize
from ..model.plan import Summary
from ..model.problem import Problem, Server
from ..model.sites import ROLES, Draw, Site
from ..model.stretch import Stretch
from ..model.tariffs import MEASURES, Totals
from ..model.words import count, figure

_PARTS = dict(zip(Draw._fields, [*ROLES, "links", "PUE"], strict=True))


class Rule(NamedTuple):
    """One kind of rule of placement that a problem has."""

    title: str
    brief: str
    cases: list[str]


def amount(value: float, measure: Minimize) -> str:
    return f"{figure(value)} {MEASURES[measure].unit}"


def countable(totals: Totals | Summary) -> dict[Minimize, float]:
    """Power, and cost and carbon where they are known."""
    values = {name: getattr(totals, measure.total) for name, measure in MEASURES.items()}
    return {name: value for name, value in values.items() if value is not None}


def tariffed(totals: Totals) -> list[str]:
    """Such as `cost 1.2 an hour` and `carbon 340 g CO2 an hour`, where they are known."""
    return [f"{name} {amount(value, name)}" for name, value in countable(totals).items() if name != "power"]


def before_and_now(before: Summary, now: Summary) -> list[tuple[str, str]]:
    old = countable(before)
    return [
        (name.capitalize(), f"{amount(old[name], name)} before, {amount(value, name)} now")
        for name, value in countable(now).items()
        if name in old
    ]


def drawn_parts(draw: Draw) -> dict[str, str]:
    """By field, the label of each part that is not zero. Empty where servers that are on draw it all."""
    if not (draw.off_w or draw.link_w or draw.overhead_w):
        return {}
    return {field: label for field, label in _PARTS.items() if getattr(draw, field)}


def addends(draw: Draw) -> dict[str, str]:
    """By field, rounded so that they add up to the figure of their sum. The largest remainders go up."""
    total = sum(draw)
    decimals = min(9, max(0, 2 - floor(log10(total)))) if total > 0 else 0
    exact = [part * 10**decimals for part in draw]
    whole = [floor(part) for part in exact]
    by_remainder = sorted(range(len(draw)), key=lambda index: whole[index] - exact[index])
    for index in by_remainder[: round(sum(exact)) - sum(whole)]:
        whole[index] += 1
    return {field: f"{part / 10**decimals:,.15g}" for field, part in zip(Draw._fields, whole, strict=True)}


def power_sum(draw: Draw) -> str:
    """Such as `180 W active + 10 W off + 38 W PUE`."""
    figures = addends(draw)
    return " + ".join(f"{figures[field]} W {label}" for field, label in drawn_parts(draw).items())


def placed(entry: ServerFacts) -> str:
    """Such as `fw x3 87%, log`: sized functions with their instances, and how full those are."""
    pools = {pool.function.id: _pool(pool) for pool in entry.pools}
    return ", ".join(pools.get(name, name) for name in entry.functions)


def _pool(pool: Pool) -> str:
    full = "" if pool.utilization is None else f" {pool.utilization:.0%}"
    if pool.spare == pool.instances:
        return f"{pool.function.id} x{pool.instances:,} spare"
    return f"{pool.function.id} x{pool.instances:,}{full}" + (f" ({pool.spare:,} spare)" if pool.spare else "")


def roles(facts: Facts) -> list[str]:
    """Such as `3 active`, `1 standby` and `7 off`."""
    numbers = facts.roles
    return [f"{numbers[role]:,} {role}" for role in ROLES if numbers[role]]


def server_notes(facts: Facts) -> list[str]:
    """What a server's load and watts include, where that is more than its traffic and its own draw."""
    notes = {
        "load includes reserved CPU": any(pool.cpu for pool in facts.pools),
        "watts include PUE": facts.draw.overhead_w,
    }
    return [note for note, applies in notes.items() if applies]


def idle_by_rule(facts: Facts) -> list[str]:
    idle = [entry.server for entry in facts.servers if entry.role == "idle" and entry.server.stays_on]
    return [f"{server.id} ({why_on(server)})" for server in idle]


def dearest_first(sites: Iterable[Site], minimize: Minimize) -> list[Site]:
    return sorted(sites, key=lambda site: -countable(site.totals).get(minimize, 0))


def reserved(used: float, capacity: float | None) -> str:
    return figure(used) if capacity is None else f"{figure(used)}/{figure(capacity)}"


def why_on(server: Server) -> str:
    """The rules that keep a server from being switched off, if any."""
    kept = ["kept on"] if server.keep_on else []
    return "; ".join([*kept, f"pinned: {', '.join(server.pinned)}"] if server.pinned else kept)


def replies(facts: Facts) -> str:
    """Of the admitted flows. Empty if none is two-way."""
    rates = [entry.flow.return_mbps for entry in facts.flows if entry.route and entry.flow.return_mbps is not None]
    if not rates:
        return ""
    return f"{figure(sum(rates))} Mbit/s on {count(len(rates), 'two-way flow')}"


def stretch(measured: Stretch) -> str:
    """Such as `1.35 times the 68 hops of the shortest paths; at most 4 more, for web`."""
    if not measured.worst_extra_hops:
        return "none: every route is a shortest path"
    worst = f"at most {measured.worst_extra_hops:,} more, for {measured.worst_flow}"
    if measured.ratio is None:
        return f"{count(measured.hops, 'hop')} where the shortest paths have none; {worst}"
    return f"{measured.ratio:.2f} times the {count(measured.shortest_hops, 'hop')} of the shortest paths; {worst}"


def shortening(summary: Summary) -> str:
    """Empty for a plan that was not shortened."""
    if summary.unshortened_hops is None or summary.unshortened_power_w is None:
        return ""
    return f"from {count(summary.unshortened_hops, 'hop')} at {figure(summary.unshortened_power_w)} W"


def instance_changes(changes: Iterable[InstanceChange]) -> list[str]:
    return [f"{change.instances:,} {change.function} on {change.server}" for change in changes]


def rules_in_force(problem: Problem) -> list[Rule]:
    def only(name: str, places: Sequence[str]) -> str:
        return f"{name} only at {', '.join(places)}" if places else f"{name} nowhere"

    kept = [server.id for server in problem.servers if server.keep_on]
    pins = [f"{name} on {server.id}" for server in problem.servers for name in server.pinned]
    hosts = [only(function.id, function.hosts) for function in problem.functions if function.hosts is not None]
    sites = [only(flow.id, flow.serve_at) for flow in problem.flows if flow.serve_at is not None]
    pairs = [" and ".join(pair) for pair in problem.policy.apart]
    rules = [
        Rule("Servers kept on", f"{count(len(kept), 'server')} kept on", kept),
        Rule("Pinned functions", f"{count(len(pins), 'function')} pinned", pins),
        Rule("Hosts of functions", f"{count(len(hosts), 'function')} limited to hosts", hosts),
        Rule("Where flows are served", f"{count(len(sites), 'flow')} limited to sites", sites),
        Rule("Never on one server", f"{count(len(pairs), 'pair')} kept apart", pairs),
    ]
    return [rule for rule in rules if rule.cases]
