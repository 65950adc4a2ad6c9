"""A plan at a glance, for the terminal."""

from collections.abc import Sequence
from heapq import nlargest

from rich.console import Group
from rich.text import Text

from ..model.changes import Changes, InstanceChange, measure_changes
from ..model.facts import Facts, describes_deployment, gather
from ..model.failure_cases import FailureCase, stated_cases
from ..model.fields import Minimize
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.savings import has_invented_watts, measure_savings
from ..model.sites import ROLES
from ..model.stretch import measure_stretch
from ..model.words import count, figure, percent, printable
from . import proof, savings, wording
from .blocks import Lines, Section, heading, labelled, more, reasons, some, table
from .bottlenecks import bottlenecks
from .terminal_failures import failure_table, lost_flows, protection_lines

MAX_SERVERS = 24
MAX_DEPLOYED_SERVERS = 10  # Their rows are longer, and follow the tables of functions and sites.
MAX_SUMS = 8
MAX_REJECTIONS = 10
MAX_NAMES = 6
TOP = 5


def summarize(problem: Problem, plan: Plan, *, previous: Plan | None = None, everything: bool = False) -> Group:
    """Describe a valid plan. Long lists are cut short unless `everything` is set."""
    facts, cases = gather(problem, plan), stated_cases(problem, plan)
    names, sums = (None, None) if everything else (MAX_NAMES, MAX_SUMS)
    servers = MAX_DEPLOYED_SERVERS if describes_deployment(problem) else MAX_SERVERS
    parts = [*_headline(problem, plan, facts, cases, previous, names)]
    if previous is not None:
        parts += _changes(measure_changes(problem, previous, plan), previous, plan, facts, names)
    parts += _instances(facts, problem.policy.max_server_utilization, sums)
    parts += _sites(facts, plan.settings.minimize, sums)
    parts += _servers(facts, None if everything else servers)
    parts += _links(facts, problem.policy.max_link_utilization)
    parts += _delays(facts)
    parts += failure_table(cases, None if everything else TOP)
    if everything:
        parts += _rules(problem)
    parts += _rejections(facts, None if everything else MAX_REJECTIONS)
    parts += lost_flows(cases, everything)
    return Group(*parts)


def _headline(
    problem: Problem, plan: Plan, facts: Facts, cases: Sequence[FailureCase], previous: Plan | None, limit: int | None
) -> Section:
    settings, summary = plan.settings, plan.summary
    title = f"{problem.name or 'Plan'}: {settings.algorithm}, {settings.horizon} horizon, {settings.routing} routing"
    if settings.minimize != "power":
        title += f", least {settings.minimize}"
    yield Text(printable(title if summary.solve_s is None else f"{title}, {figure(summary.solve_s)} s"), style="bold")

    flows = f"{summary.admitted:,} of {len(problem.flows):,} admitted"
    if summary.rejected:
        flows += f", {summary.rejected:,} rejected"
    lines = [
        *_totals(problem, plan, facts),
        *_savings(problem, plan, facts, previous),
        ("Flows", f"{flows}; {count(summary.hops, 'hop')}"),
        *([("Priority", admission)] if (admission := proof.admission(plan)) else ()),
        *([("Stretch", wording.stretch(stretch))] if (stretch := measure_stretch(problem, plan)) else ()),
        *([("Shortened", shortening)] if (shortening := wording.shortening(summary)) else ()),
        ("Servers", ", ".join(wording.roles(facts)) or "none"),
        *([("Without", some(settings.fail, limit))] if settings.fail else ()),
        *_deployment(problem, facts, limit),
        *protection_lines(plan, facts, cases, limit),
        ("Status", _proof(plan, facts)),
    ]
    if summary.objective is not None:
        bound = "" if summary.objective_bound is None else f", lower bound {summary.objective_bound:.4g}"
        lines.append(("Weighted", f"{summary.objective:.4g} for {settings.minimize} and reconfiguration{bound}"))
    lines += [("Warning", text) for text in savings.warnings(plan, facts, previous)]
    if summary.repairs:
        lines.append(("Repairs", f"{count(summary.repairs, 'flow')} placed by the exact router, not the greedy rule"))
    if assumed := sum(route.assumed_mbps is not None for route in plan.routes):
        lines.append(("Assumed", f"{count(assumed, 'flow')} with no known rate, booked at an estimate"))
    if summary.interrupted:
        lines.append(("Stopped", "interrupted; this is the best plan found until then"))
    yield labelled(lines)


def _totals(problem: Problem, plan: Plan, facts: Facts) -> Lines:
    all_active = wording.countable(facts.all_active)
    for name, value in wording.countable(facts.totals._replace(power_w=plan.summary.power_w)).items():
        text, saving = wording.amount(value, name), facts.saving(name)
        if saving is not None and all_active[name] > 0 and not plan.rejected:
            against = f"the {figure(facts.all_active_w)} W of all servers" if name == "power" else "all servers"
            text += f", {percent(saving)} below {against} active"
            text += f" ({savings.ILLUSTRATIVE})" if name == "power" and has_invented_watts(problem) else ""
        yield name.capitalize(), text
        if name == "power" and (parts := wording.power_sum(facts.draw)):
            yield "", f"= {parts}"


def _savings(problem: Problem, plan: Plan, facts: Facts, previous: Plan | None) -> Lines:
    found = measure_savings(problem, plan, facts, previous)
    for number, sentence in enumerate(savings.sentences(found, facts)):
        yield "" if number else "Saving", sentence
    # With rejections, the line for power has no saving to mark.
    if plan.rejected and found[0].power_w is not None and has_invented_watts(problem):
        yield "", savings.ILLUSTRATIVE


def _deployment(problem: Problem, facts: Facts, limit: int | None) -> Lines:
    if idle := wording.idle_by_rule(facts):
        yield "Idle", some(idle, limit)
    if replies := wording.replies(facts):
        yield "Replies", replies
    if rules := wording.rules_in_force(problem):
        yield "Rules", ", ".join(rule.brief for rule in rules)


def _proof(plan: Plan, facts: Facts) -> str:
    minimize = plan.settings.minimize
    weighted = "" if plan.summary.objective is None else " and changes together"
    subject = "" if minimize == "power" and not weighted else f" in {minimize}{weighted}"
    nearness, gap = proof.nearness(plan, facts), proof.shown_gap(plan, facts)
    status = f"feasible, {nearness or 'not proven optimal'}{subject}"
    if plan.summary.status == "optimal":
        status = f"optimal{subject} (proven)"
    if facts.bound is None:
        return f"{status}; no lower bound"
    status += f"; lower bound {wording.amount(facts.bound, minimize)}"
    return status if nearness else f"{status}, {f'gap {gap}' if gap else 'which it meets'}"


def _changes(changes: Changes, previous: Plan, plan: Plan, facts: Facts, limit: int | None) -> Section:
    def listed(names: Sequence[str]) -> str:
        return f"{len(names):,}: {some(names, limit)}" if names else "0"

    def instances(pools: Sequence[InstanceChange]) -> str:
        total = sum(pool.instances for pool in pools)
        return f"{total:,}: {some(wording.instance_changes(pools), limit)}" if pools else "0"

    scaled = [
        ("Instances added", instances(changes.added_instances)),
        ("Instances removed", instances(changes.removed_instances)),
    ]
    yield from heading("Changes from the previous plan")
    yield labelled(
        [
            *wording.before_and_now(previous.summary, plan.summary),
            ("Flows added", listed(changes.added_flows)),
            ("Flows dropped", listed(changes.dropped_flows)),
            ("Flows moved", listed(changes.moved_flows)),
            ("Stops changed", f"{changes.changed_stops:,}"),
            ("Functions started", listed([f"{kind} on {server}" for server, kind in changes.started_functions])),
            *(scaled if facts.pools else ()),
            ("Switched on", listed(changes.switched_on)),
            ("Switched off", listed(changes.switched_off)),
            ("Reconfiguration", f"{count(changes.reconfiguration, 'crossing')}, overhead {changes.overhead:.3g}"),
        ]
    )


def _instances(facts: Facts, ceiling: float, limit: int | None) -> Section:
    pools = sorted((pool for pool in facts.pools if pool.instances), key=lambda pool: -pool.instances)
    rows = [
        {
            "Function": pool.function.id,
            "Instances": f"{pool.instances:,}",
            "Spare": f"{pool.spare:,}" if pool.spare else None,
            "Servers": f"{pool.servers:,}",
            "Mbit/s": figure(pool.mbps),
            "Full": None if pool.utilization is None else percent(pool.utilization),
            "Reserved CPU": figure(pool.cpu) if pool.cpu else None,
            "Reserved GB": figure(pool.memory_gb) if pool.memory_gb else None,
        }
        for pool in pools[:limit]
    ]
    yield from table(_limited("Instances", ceiling), rows, text=("Function",))
    yield from more(len(pools) - len(rows), "function")


def _sites(facts: Facts, minimize: Minimize, limit: int | None) -> Section:
    if not any(site.has_tariff for site in facts.sites):
        return
    sites = wording.dearest_first(facts.sites, minimize)
    rows = [
        {
            "Node": site.node,
            "Active": f"{site.roles['active']:,}/{site.roles.total():,}",
            "Standby": f"{site.roles['standby']:,}" if site.roles["standby"] else None,
            "PUE": figure(site.pue),
            "Watts": figure(site.totals.power_w),
            "Cost/h": None if site.totals.cost_per_h is None else figure(site.totals.cost_per_h),
            "g CO2/h": None if site.totals.carbon_g_per_h is None else figure(site.totals.carbon_g_per_h),
        }
        for site in sites[:limit]
    ]
    yield from table("Sites", rows, text=("Node",))
    yield from more(len(sites) - len(rows), "site")


def _servers(facts: Facts, limit: int | None) -> Section:
    servers = sorted(facts.servers, key=lambda entry: (ROLES.index(entry.role), -entry.utilization))
    functions = "Instances, how full" if facts.pools else "Functions"
    rows = [
        {
            "Server": entry.server.id,
            "Node": entry.server.node,
            "State": entry.role,
            "Load": percent(entry.utilization) if entry.state == "active" else "-",
            "GB": wording.reserved(used, entry.server.memory_gb) if (used := entry.instances.memory_gb) else None,
            "Watts": figure(entry.power_w),
            functions: wording.placed(entry),
        }
        for entry in servers[:limit]
    ]
    notes = "; ".join(wording.server_notes(facts))
    yield from table(f"Servers ({notes})" if notes else "Servers", rows, text=("Server", "Node", "State", functions))
    yield from more(len(servers) - len(rows), "server")


def _links(facts: Facts, ceiling: float) -> Section:
    loaded = [arc for arc in facts.arcs if arc.utilization > 0]
    rows = [
        {
            "Link": f"{arc.source} > {arc.target}",
            "Load": percent(arc.utilization),
            "Mbit/s": figure(arc.load_mbps),
            "Of it replies": figure(arc.reply_mbps) if arc.reply_mbps else None,
            "Capacity": figure(arc.capacity_mbps),
            "Watts": figure(arc.power_w) if arc.power_w else None,
        }
        for arc in nlargest(TOP, loaded, key=lambda arc: (arc.utilization, arc.source, arc.target))
    ]
    yield from table(_limited("Fullest links", ceiling), rows, text=("Link",))


def _limited(title: str, ceiling: float) -> str:
    return title if ceiling == 1 else f"{title} (limit {percent(ceiling)})"


def _delays(facts: Facts) -> Section:
    bounded = [
        (delay / bound if bound else 1.0, entry.flow.id, delay, bound)
        for entry in facts.flows
        if (delay := entry.delay_ms) is not None and (bound := entry.flow.max_delay_ms) is not None
    ]
    rows = [
        {"Flow": name, "Used": percent(used), "Delay ms": figure(delay), "Bound ms": figure(bound)}
        for used, name, delay, bound in nlargest(TOP, bounded)
    ]
    yield from table("Tightest delays", rows, text=("Flow",))


def _rules(problem: Problem) -> Section:
    if rules := wording.rules_in_force(problem):
        yield from heading("Rules in force")
        yield labelled([(rule.title, "; ".join(rule.cases)) for rule in rules])


def _rejections(facts: Facts, limit: int | None) -> Section:
    groups = bottlenecks(facts)
    shown = groups[:limit]
    each = limit and max(1, limit // max(len(shown), 1))
    for group in shown:
        yield from heading(
            f"Rejected flows: {group.name} ({count(len(group.flows), 'flow')}, {figure(group.mbps)} Mbit/s)"
        )
        yield reasons((entry.flow.id, entry.reason or "") for entry in group.flows[:each])
        yield from more(len(group.flows) - len(group.flows[:each]), "rejection")
    yield from more(len(groups) - len(shown), "bottleneck")
    if groups:
        yield Text("  `greensfc explain PROBLEM PLAN flow:ID` finds remedies.", style="dim")
