"""One run, from its problem to its row of results."""

import threading
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from statistics import fmean, median
from typing import Any

from ...model.changes import measure_changes
from ...model.facts import Facts, FlowFacts, gather
from ...model.plan import Plan
from ...model.problem import Flow, Function, Link, Node, Problem, Server
from ...model.tariffs import MEASURES
from ...model.usage import TOLERANCE, reply_mbps
from ...solvers.solve import solve
from ..generate.growth import grow
from .algorithms import Choice
from .study import Result, Run, Study


@dataclass(frozen=True)
class Task:
    """All that another process needs for a run."""

    study: Study  # With this run and its problem alone.
    choice: Choice
    previous: Plan | None  # The plan of the run before it in its chain.
    follows: bool  # There is such a run; without `previous`, it failed.

    @property
    def run(self) -> Run:
        return self.study.runs[0]

    def row(self, **figures: Any) -> Result:
        named = self.run.model_dump(include={"group", "problem", "algorithm", "seed", "iteration", "hidden_rates"})
        flows = len(self.study.problem_of(self.run).flows)
        named |= {"routing": self.study.routing, "minimize": self.study.minimize}
        return Result(**named, horizon=self.choice.horizon, flows=flows, **figures)

    def failure(self, error: str) -> "Answer":
        return Answer(self.row(status="failed", error=error.encode(errors="backslashreplace").decode()), None)


@dataclass(frozen=True)
class Answer:
    result: Result
    plan: Plan | None


def perform(task: Task) -> Answer:
    run, study = task.run, task.study
    replans = run.alpha > 0 and task.follows
    if replans and task.previous is None:
        return task.failure("the iteration before failed, so there is no plan to replan from")
    problem = grow(study.problem_of(run), run.iteration, seed=run.seed, max_growth=study.max_growth)
    seen, assumed = problem, run.assumed_mbps
    if run.hidden_rates:
        known = [flow.rate_mbps for flow in problem.flows if flow.rate_mbps is not None]
        if assumed is None and known:
            assumed = median(known) if task.choice.books_median else fmean(known)
        seen = problem.model_copy(update={"flows": [_hidden(flow, assumed or 0.0) for flow in problem.flows]})
    _warm_up("3r" if task.choice.source else task.choice.name)
    plan = solve(
        seen,
        task.choice.load(),
        horizon=task.choice.horizon,
        routing=study.routing,
        minimize=study.minimize,
        seed=run.seed,
        time_limit=run.time_limit,
        gap=run.gap,
        iterations=run.iterations,
        previous=task.previous if replans else None,
        alpha=run.alpha if replans else 0,
        assumed_mbps=assumed,
        stop=threading.Event(),
    )
    if plan.summary.interrupted:
        return task.failure("the solve was interrupted")
    facts = gather(problem, plan)
    figures = _totals(plan, facts) | _loads(facts)
    if task.previous or not task.follows:
        figures |= _changes(problem, task.previous or plan.model_copy(update={"routes": (), "servers": ()}), plan)
    if run.hidden_rates:  # What was proven for the booked rates says nothing about the true ones.
        figures |= {"status": "feasible", MEASURES[study.minimize].bound: None, "gap": None, "assumed_mbps": assumed}
    return Answer(task.row(**figures), plan)


def _hidden(flow: Flow, assumed_mbps: float) -> Flow:
    """Its replies are booked in proportion, since their true rate would give its own away."""
    return flow.model_copy(update={"rate_mbps": None, "return_mbps": reply_mbps(flow, assumed_mbps)})


@cache
def _warm_up(algorithm: str) -> None:
    """A process's first solve pays for imports and first calls, which can be ten times a heuristic's own time."""
    problem = Problem(
        nodes=(Node(id="A"), Node(id="B")),
        links=(Link(source="A", target="B", capacity_mbps=1, delay_ms=1),),
        functions=(Function(id="fw", cpu_per_mbps=1),),
        servers=(Server(id="A-1", node="A", cpu=1, active_w=1, idle_w=1),),
        flows=(Flow(id="f", source="A", target="B", rate_mbps=1, chain=("fw",)),),
    )
    solve(problem, algorithm, iterations=1, stop=threading.Event())


def _totals(plan: Plan, facts: Facts) -> dict[str, Any]:
    summary = plan.summary
    return {
        "status": summary.status,
        "admitted": summary.admitted,
        "admitted_share": summary.admitted / len(facts.flows) if facts.flows else None,
        **facts.totals._asdict(),
        "all_active_w": facts.all_active_w,
        MEASURES[plan.settings.minimize].bound: facts.bound,
        "gap": facts.gap,
        "active_servers": sum(entry.state == "active" for entry in plan.servers),
        "instances": sum(pool.instances for pool in facts.pools) if facts.pools else None,
        "mean_hops": summary.hops / summary.admitted if summary.admitted else None,
        "repairs": summary.repairs,
        "solve_s": summary.solve_s,
    }


def _changes(problem: Problem, before: Plan, after: Plan) -> dict[str, Any]:
    changes = measure_changes(problem, before, after)
    figures = {
        "reconfiguration": changes.reconfiguration,
        "reconfiguration_overhead": changes.overhead,
        "changed_stops": changes.changed_stops,
        "started_functions": len(changes.started_functions),
    }
    if any(function.sized for function in problem.functions):
        figures["added_instances"] = sum(pool.instances for pool in changes.added_instances)
        figures["removed_instances"] = sum(pool.instances for pool in changes.removed_instances)
    return figures


def _loads(facts: Facts) -> dict[str, Any]:
    arcs = {(arc.source, arc.target): arc.utilization for arc in facts.arcs if arc.capacity_mbps}
    servers = [entry.utilization for entry in facts.servers]
    active = [entry.utilization for entry in facts.servers if entry.state == "active"]
    busy = {entry.server.id: entry.busy_share for entry in facts.servers}
    pools = {
        (entry.server.id, pool.function.id): pool.utilization
        for entry in facts.servers
        for pool in entry.pools
        if pool.utilization is not None
    }
    crossed: set[tuple[str, str]] = set()
    offered = admitted = served = 0.0
    for entry in facts.flows:
        mbps = entry.rate_mbps or 0.0
        offered += mbps
        if entry.route:
            crossed.update(ways := _arcs_of(entry))
            met = [arcs.get(arc, 0) for arc in ways]
            met += (max(busy[stop.server], pools.get((stop.server, stop.function), 0)) for stop in entry.route.stops)
            worst = max(met, default=0)
            admitted += mbps
            served += mbps / (worst if _overloaded(worst) else 1)
    overloaded = {server for server, share in busy.items() if _overloaded(share)}
    overloaded |= {server for (server, _), share in pools.items() if _overloaded(share)}
    return {
        "admitted_mbps_share": round(admitted / offered, 12) if offered else None,
        "unserved_share": abs(round(1 - served / offered, 12)) if offered else None,
        "mean_link_utilization": fmean(arcs.values()) if arcs else None,
        "max_link_utilization": max(arcs.values(), default=None),
        "mean_server_utilization": fmean(servers) if servers else None,
        "mean_active_server_utilization": fmean(active) if active else None,
        "max_server_utilization": max(servers, default=None),
        "max_instance_utilization": max(pools.values(), default=None),
        "overloaded_links": sum(_overloaded(arcs.get(arc, 0)) for arc in crossed),
        "overloaded_servers": len(overloaded),
    }


def _arcs_of(entry: FlowFacts) -> list[tuple[str, str]]:
    """Those of its replies too."""
    path = entry.route.path if entry.route else ()
    return [*pairwise(path), *pairwise(() if entry.flow.return_mbps is None else path[::-1])]


def _overloaded(share: float) -> bool:
    return share > 1 + TOLERANCE
