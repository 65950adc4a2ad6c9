"""A plan as one HTML page, with its own contingencies or with the repairs that `stress` found."""

from collections import Counter
from collections.abc import Sequence
from heapq import nlargest
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from markupsafe import Markup

from ..files.text import write_text
from ..model.assumptions import weightiest
from ..model.changes import Changes, measure_changes
from ..model.facts import Facts, ServerFacts, gather, gather_valid
from ..model.failure_cases import FailureCase, stated_cases
from ..model.fields import Minimize
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.savings import has_invented_watts, measure_savings, states_today
from ..model.sites import ROLES, Site
from ..model.stretch import measure_stretch
from ..model.tariffs import MEASURES
from ..model.words import count, figure, printable
from ..studies.steps.order import list_steps
from ..studies.stress import Stress
from . import proof, protection, savings, steps, wording
from .answers import Answer
from .bands import LOAD_BANDS, band_of
from .bottlenecks import bottlenecks
from .charts import Line, step_chart
from .failure_data import failure_data
from .layout import Layout, lay_out
from .pages import render_page

TOP = 10
MAX_FUNCTION_COLUMNS = 8
MAX_LOSSES = 200
MAX_STEPS = 500
# Names of files that say nothing of the network.
_NO_NAMES = ("", "links", "edges", "cables", "circuits", "net", "network", "topology", "graph", "problem")
_AXES = {"power": "Watts", "cost": "Cost an hour", "carbon": "g CO2 an hour"}


class _Milestone(NamedTuple):
    """A milestone, in what the plan minimizes."""

    elapsed_s: float
    admitted: int
    value: float
    bound: float | None


def render_report(problem: Problem, plan: Plan, *, previous: Plan | None = None) -> str:
    """The self-contained page of a valid plan, with the changes from `previous` if that is given."""
    facts = gather_valid(problem, plan)
    return _render(problem, plan, facts, stated_cases(problem, plan), previous=previous)


def render_answer(problem: Problem, plan: Plan, answer: Answer) -> str:
    """The page of a valid plan, opening with the answer to a question about it."""
    return _render(problem, plan, gather(problem, plan), stated_cases(problem, plan), answer=answer)


def render_live(problem: Problem, plan: Plan) -> str:
    """For a plan that is in force, so that today is no baseline and no steps lead to it."""
    return _render(problem, plan, gather_valid(problem, plan), stated_cases(problem, plan), is_live=True)


def render_stress(stress: Stress) -> str:
    """The self-contained page of a result of `stress`, which opens on the worst failure."""
    return _render(stress.problem, stress.plan, gather(stress.problem, stress.plan), stress.failures, stress=stress)


def _render(
    problem: Problem,
    plan: Plan,
    facts: Facts,
    cases: Sequence[FailureCase],
    previous: Plan | None = None,
    stress: Stress | None = None,
    answer: Answer | None = None,
    is_live: bool = False,
) -> str:
    layout = lay_out(problem)
    changes = None if previous is None else measure_changes(problem, previous, plan)
    arcs = [(index, arc) for index, arc in enumerate(facts.arcs) if arc.load_mbps]
    servers = sorted(enumerate(facts.servers), key=lambda pair: (ROLES.index(pair[1].role), -pair[1].utilization))
    minimize, milestones = plan.settings.minimize, [] if stress else _milestones(plan)
    data = _script_data(problem, facts, layout, changes, previous)
    if cases:
        data["failures"] = failure_data(problem, cases)
        data["fullList"] = "the result of greensfc stress -o" if stress else "the plan's file"
    return render_page(
        "stress.html" if stress else "plan.html",
        styles=["plan.css"],
        scripts=["elements.js", "map.js", "picker.js", "flows.js", *(["failures.js"] if cases else [])],
        problem=problem,
        plan=plan,
        summary=plan.summary,
        stress=stress,
        previous=previous,
        changes=changes,
        facts=facts,
        wording=wording,
        proof=proof,
        stretch=measure_stretch(problem, plan),
        measures=MEASURES,
        minimize=minimize,
        totals=wording.countable(facts.totals),
        saved="power" if facts.saving(minimize) is None else minimize,
        roles=facts.roles,
        assumed=sum(bool(entry.route) and entry.flow.rate_mbps is None for entry in facts.flows),
        rejections=bottlenecks(facts),
        answer=answer,
        network=count(len(problem.nodes), "site") if problem.name.lower() in _NO_NAMES else problem.name,
        weighty=weightiest(problem.assumptions),
        warnings=savings.warnings(plan, facts, previous),
        fullest_arcs=nlargest(TOP, arcs, key=lambda pair: pair[1].utilization),
        servers=servers,
        milestones=milestones,
        charts=_progress_charts(milestones, minimize),
        bands=LOAD_BANDS,
        caption=layout.caption,
        data=data,
        **_against_today(problem, plan, facts, previous, is_live),
        **_migration(problem, plan, previous, is_wanted=not (is_live or stress or answer)),
        **_protection(plan, facts, cases),
        **_deployment(problem, facts, minimize),
    )


def write_report(problem: Problem, plan: Plan, path: str | PathLike[str], *, previous: Plan | None = None) -> None:
    """Save the page of `render_report`, replacing any old file in one step."""
    write_text(Path(path), render_report(problem, plan, previous=previous))


def _against_today(problem: Problem, plan: Plan, facts: Facts, previous: Plan | None, is_live: bool) -> dict[str, Any]:
    found = measure_savings(problem, plan, facts, previous)
    return {
        "savings": savings,
        "saved_against": found[-1:] if is_live else found,
        "illustrative": has_invented_watts(problem),
    }


def _migration(problem: Problem, plan: Plan, previous: Plan | None, is_wanted: bool) -> dict[str, Any]:
    if not (is_wanted and (previous or states_today(problem))):
        return {"steps_verdict": ""}
    listed = list_steps(problem, plan, previous)
    return {
        "steps_verdict": steps.verdict(listed, plan, previous),
        "steps": steps.step_rows(problem, listed[:MAX_STEPS]),
        "more_steps": len(listed[MAX_STEPS:]),
    }


def _protection(plan: Plan, facts: Facts, cases: Sequence[FailureCase]) -> dict[str, Any]:
    """What protection.html and failures.html show."""
    return {
        "protection": protection,
        "cases": cases,
        "cost": protection.cost(plan, facts),
        "takeovers": Counter(server for case in cases for server in case.standbys),
        "losses": list(islice(((case.name, loss) for case in cases for loss in case.lost), MAX_LOSSES)),
        "lost_flows": sum(case.lost_flows for case in cases),
    }


def _deployment(problem: Problem, facts: Facts, minimize: Minimize) -> dict[str, Any]:
    """What deployment.html shows. A section with nothing to say is left out."""
    parts = wording.drawn_parts(facts.draw)
    by_site = parts or any(site.has_tariff for site in facts.sites)
    running = [pool for pool in facts.pools if pool.instances]
    return {
        "parts": parts,
        "sites": wording.dearest_first(facts.sites, minimize) if by_site else [],
        "priced": any(site.price_per_kwh is not None for site in facts.sites),
        "emitting": any(site.carbon_g_per_kwh is not None for site in facts.sites),
        "hosting": [(index, entry) for index, entry in enumerate(facts.servers) if entry.pools],
        "columns": running if len(running) <= MAX_FUNCTION_COLUMNS else [],
        "memory": any(pool.memory_gb for pool in running),
        "spare": any(pool.spare for pool in running),
        "replies": wording.replies(facts),
        "rules": wording.rules_in_force(problem),
        "idle": wording.idle_by_rule(facts),
    }


def _milestones(plan: Plan) -> list[_Milestone]:
    milestones = []
    for step in plan.progress or ():
        value, bound = (step.power_w, step.bound_w) if plan.settings.minimize == "power" else (step.value, step.bound)
        if value is not None:
            milestones.append(_Milestone(step.elapsed_s, step.admitted, value, bound))
    return milestones


def _progress_charts(milestones: list[_Milestone], minimize: Minimize) -> list[Markup]:
    lines = [
        Line("Best plan", [(step.elapsed_s, step.value) for step in milestones]),
        Line("Proven lower bound", [(step.elapsed_s, step.bound) for step in milestones if step.bound is not None]),
    ]
    charts = [step_chart(lines, title=minimize.capitalize(), x_label="Seconds", y_label=_AXES[minimize])]
    if len({step.admitted for step in milestones}) > 1:
        admitted = Line("Best plan", [(step.elapsed_s, step.admitted) for step in milestones])
        charts.append(step_chart([admitted], title="Admission", x_label="Seconds", y_label="Flows"))
    return [chart for chart in charts if chart]


def _script_data(
    problem: Problem, facts: Facts, layout: Layout, changes: Changes | None, previous: Plan | None
) -> dict[str, Any]:
    """Rows that refer to each other by position, which keeps large plans small. elements.js names the columns."""
    nodes = {node.id: index for index, node in enumerate(problem.nodes)}
    servers = {server.id: index for index, server in enumerate(problem.servers)}
    functions = {function.id: index for index, function in enumerate(problem.functions)}
    changed = {}
    if changes:
        kinds = {"added": changes.added_flows, "dropped": changes.dropped_flows, "moved": changes.moved_flows}
        changed = {flow: kind for kind, flows in kinds.items() for flow in flows}
    old_paths = {route.flow: route.path for route in previous.routes if route.flow in changed} if previous else {}
    flows = []
    for entry in facts.flows:
        flow, route = entry.flow, entry.route
        stops = route.stops if route else ()
        old_path = old_paths.get(flow.id, ())
        flows.append(
            [
                printable(flow.id),
                nodes[flow.source],
                nodes[flow.target],
                entry.rate_mbps,
                int(flow.rate_mbps is None),
                [functions[kind] for kind in entry.chain],
                [nodes[node] for node in route.path] if route else None,
                [[servers[stop.server], stop.at] for stop in stops],
                None if entry.delay_ms is None else round(entry.delay_ms, 6),
                flow.max_delay_ms,
                printable(entry.reason or ""),
                changed.get(flow.id, ""),
                [nodes[node] for node in old_path] if all(node in nodes for node in old_path) else [],
                flow.return_mbps,
                None if flow.serve_at is None else [nodes[node] for node in flow.serve_at],
            ]
        )
    sites = {site.node: _site_note(site) for site in facts.sites if site.has_tariff}
    return {
        "bands": LOAD_BANDS,
        "functions": [printable(name) for name in functions],
        "nodes": [
            [printable(name), round(x, 6), round(-y, 6), sites.get(name, "")] for name, (x, y) in layout.places.items()
        ],
        "arcs": [
            [nodes[a.source], nodes[a.target], a.load_mbps, a.capacity_mbps, band_of(a), a.reply_mbps, a.power_w]
            for a in facts.arcs
        ],
        "servers": [
            [printable(s.server.id), nodes[s.server.node], s.role, s.utilization, s.power_w, _server_note(s)]
            for s in facts.servers
        ],
        "flows": flows,
    }


def _site_note(site: Site) -> str:
    return ", ".join([f"{figure(site.totals.power_w)} W at PUE {figure(site.pue)}", *wording.tariffed(site.totals)])


def _server_note(entry: ServerFacts) -> str:
    server, cpu, memory = entry.server, entry.instances.cpu, entry.instances.memory_gb
    lines = [
        entry.pools and f"Instances: {wording.placed(entry)}",
        entry.standby and not entry.pools and f"Functions: {wording.placed(entry)}",
        cpu and f"Reserved CPU: {wording.reserved(cpu, server.cpu)}",
        memory and f"Reserved GB: {wording.reserved(memory, server.memory_gb)}",
        server.stays_on and f"Rule: {wording.why_on(server)}",
    ]
    return "\n".join(printable(line) for line in lines if isinstance(line, str))
