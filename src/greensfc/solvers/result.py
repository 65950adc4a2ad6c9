"""From an algorithm's outcome to a plan, with its summary and the reasons for rejections."""

from typing import Any

import numpy as np

from ..model.plan import Plan, Settings
from ..model.problem import Problem
from ..model.tariffs import MEASURES
from ..routing.convert import routes_from, server_entries
from ..routing.ledger.draws import power_of
from ..routing.reasons import Explainer
from .job import Job, Outcome, Standing
from .objective import Objective, hops_of
from .planner import NOT_PLACED
from .sequential import UNTRIED_REMARK

# Time past the limit for finding out why flows were rejected.
REASONS_GRACE_S = 0.2
MOST_MILESTONES = 100


def plan_from(problem: Problem, job: Job, outcome: Outcome, settings: Settings) -> Plan:
    net, ledger = job.net, outcome.ledger
    solve_s, totals = job.clock.elapsed, job.meter.totals(ledger, outcome.counts)
    rejected = _rejections(problem, job, outcome, settings.shorten is not None)
    summary: dict[str, Any] = {
        "admitted": len(problem.flows) - len(rejected),
        "rejected": len(rejected),
        **{field: _tidy(total) for field, total in totals._asdict().items()},
        "hops": hops_of(net, ledger),
        "status": "optimal" if outcome.optimal else "feasible",
        "solve_s": round(solve_s, 6),
        "repairs": outcome.repairs,
        **{field: _tidy(figure) for field, figure in outcome.summary.items()},
        "interrupted": job.clock.stop.is_set() or None,
    }
    measure = MEASURES[settings.minimize]
    if outcome.power_bound_w is not None and summary[measure.total] is not None:
        is_reached = outcome.power_bound_w >= power_of(net, ledger, outcome.counts)
        summary[measure.bound] = summary[measure.total] if is_reached else _tidy(outcome.power_bound_w * job.meter.unit)
    if rejected and outcome.priority_bound is not None:
        summary["admitted_priority"] = _tidy(net.flows["priority"][ledger.length >= 0].sum())
        summary["admitted_priority_bound"] = _tidy(outcome.priority_bound)
    if job.alpha > 0:
        objective = Objective(job)
        spare_w = power_of(net, ledger, outcome.counts) - power_of(net, ledger)
        summary["objective"] = (objective.score(ledger).cost + objective.power_weight * spare_w) / objective.scale
        if outcome.objective_bound is not None:
            summary["objective_bound"] = min(outcome.objective_bound / objective.scale, summary["objective"])
    # Times would make two runs with one seed and iteration limit differ.
    moments = outcome.milestones if job.iterations is None else []
    moments = moments[: -1 : 1 + len(moments) // MOST_MILESTONES] + moments[-1:]
    progress = [_milestone(seconds, standing, settings) for seconds, standing in moments]
    routes = routes_from(problem, net, ledger)
    return Plan.model_validate(
        {
            "settings": settings,
            "summary": summary,
            "servers": server_entries(problem, net, ledger, settings.horizon, outcome.counts),
            "routes": routes,
            "rejected": rejected,
            "contingencies": outcome.contingencies,
            "progress": progress or None,
        }
    )


def _milestone(seconds: float, standing: Standing, settings: Settings) -> dict[str, Any]:
    common = {"elapsed_s": round(seconds, 3), "admitted": standing.admitted, "power_w": _tidy(standing.power_w)}
    if settings.minimize == "power":
        return common | {"bound_w": _tidy(standing.bound)}
    return common | {"value": _tidy(standing.value), "bound": _tidy(standing.bound)}


def _tidy(figure: float | None) -> float | None:
    return None if figure is None else float(f"{figure:.12g}")


def _rejections(problem: Problem, job: Job, outcome: Outcome, shortened: bool) -> list[dict[str, str]]:
    flows = np.flatnonzero(outcome.ledger.length < 0).tolist()
    if not flows:
        return []
    clock, explainer = job.clock, Explainer(problem, job.net, outcome.ledger, job.work)
    hurry_at = clock.elapsed + clock.left + REASONS_GRACE_S
    rejected = []
    for flow in flows:
        remark = outcome.remarks.get(flow)
        if remark == UNTRIED_REMARK:
            reason = f"{remark}; allow more time"
        elif remark == NOT_PLACED and explainer.fits(flow):
            reason = f"{remark}, though it fits"
        elif shortened and problem.flows[flow].priority and clock.elapsed < hurry_at and explainer.fits(flow):
            reason = "it fits only since the routes were shortened; plan again from this plan to admit it"
        else:
            reason = explainer.reason(flow, hurry=clock.elapsed > hurry_at) + (f" ({remark})" if remark else "")
        rejected.append({"flow": problem.flows[flow].id, "reason": reason})
    return rejected
