"""What each failure would lose, for any plan, after the best repair found on what it runs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from ..model.check import check
from ..model.errors import require
from ..model.facts import gather, refuse
from ..model.failure_cases import FailureCase, measure_cases
from ..model.failures import failure_kinds
from ..model.fields import FailureKind
from ..model.plan import Contingency, Plan
from ..model.problem import Problem
from ..model.rules import Violation, is_over
from ..model.words import count, percent


@dataclass(frozen=True)
class Stress:
    """The repairs are the best found. A better one may exist, so each loss is an upper bound."""

    problem: Problem = field(repr=False)
    plan: Plan = field(repr=False)
    survive: tuple[FailureKind, ...]
    #: Every failure of those kinds, worst first: by the rate that is lost, then by its priority.
    failures: tuple[FailureCase, ...] = field(repr=False)
    notes: tuple[str, ...]

    @property
    def losing(self) -> tuple[FailureCase, ...]:
        """The failures that lose a flow."""
        return tuple(case for case in self.failures if case.lost)

    def summary(self) -> dict[str, Any]:
        """The content of RESULT.json."""
        return {
            "version": 1,
            "problem": self.problem.name,
            "survive": list(self.survive),
            "losing_failures": len(self.losing),
            "lost_priority": sum(case.lost_priority for case in self.failures),
            "notes": list(self.notes),
            "failures": [_entry(case) for case in self.failures],
        }


def stress(
    problem: Problem,
    plan: Plan,
    survive: str | Iterable[str] | None = None,
    *,
    seed: int = 0,
    time_limit: float | None = None,
) -> Stress:
    """Let each part fail in turn, and repair the plan on the servers and instances that it runs. It changes nothing.

    Args:
        plan: from any tool. Its own contingencies, right or wrong, are where the search for repairs starts.
        survive: the kinds of failure; by default the plan's own, or else servers, links and any risks.
        time_limit: seconds after which the search for better repairs ends. Every failure gets a first one, and
            checking them comes on top. Without it, a seed always gives the same result.

    Raises:
        InputError: an argument is out of range, or the plan breaks a rule in normal running.
    """
    require(
        (time_limit is None or time_limit > 0, f"time limit: {time_limit} is not a positive number of seconds"),
        (isinstance(seed, int) and seed >= 0, f"seed: {seed!r} is not a whole number from 0 up"),
    )
    kinds, notes = failure_kinds(survive) or failure_kinds(plan.settings.survive), []
    if not kinds:
        kinds = ("server", "link", "risk") if problem.risks else ("server", "link")
        notes.append(f"the plan names no kinds of failure, so this tries {','.join(kinds)}; --survive chooses others")
    if "risk" in kinds and not problem.risks:
        notes.append("the problem has no risks to try")
    if violations := check(problem, plan):
        refuse(_faults_in_normal_running(problem, plan), "stressed")
        notes.append(
            f"the plan's own contingencies are not valid ({count(len(violations), 'violation')}, which "
            "`greensfc check` lists), so it is not protected as it states; these figures are for new repairs"
        )
    if _runs_above_limit_in_failure(problem, plan):
        notes.append(
            f"the plan is above the max_utilization_in_failure of {percent(problem.policy.max_utilization_in_failure)} "
            "before anything fails; a failure that leaves it so has no valid repair, and loses every flow that it hits"
        )
    from ..solvers.survival.repairing import best_repairs  # Reports import this module, and need no Numba.

    began = monotonic()
    repairs = best_repairs(problem, plan, kinds, seed=seed, time_limit=time_limit)
    if time_limit is not None and monotonic() - began >= time_limit and any(entry.lost for entry in repairs):
        notes.append("the time limit ran out, so a longer search may lose less")
    if violations := check(problem, _with_repairs(problem, plan, kinds, repairs)):
        raise RuntimeError(f"a repair is not valid, which is a fault in greensfc: {violations[0]}")
    return Stress(problem, plan, kinds, tuple(measure_cases(problem, plan, kinds, repairs)), tuple(notes))


def _runs_above_limit_in_failure(problem: Problem, plan: Plan) -> bool:
    facts = gather(problem, plan)
    shares = [arc.utilization for arc in facts.arcs if arc.planned_mbps]
    shares += (entry.busy_share for entry in facts.servers)
    shares += (pool.utilization or 0.0 for entry in facts.servers for pool in entry.pools)
    return is_over(max(shares, default=0.0), problem.policy.max_utilization_in_failure)


def _faults_in_normal_running(problem: Problem, plan: Plan) -> list[Violation]:
    """With no contingencies, all that the checker can say of failures is that their entries are missing."""
    bare = _with_repairs(problem, plan, plan.settings.survive, ())
    return [violation for violation in check(problem, bare) if violation.rule != "contingency"]


def _with_repairs(
    problem: Problem, plan: Plan, kinds: Sequence[FailureKind] | None, repairs: Sequence[Contingency]
) -> Plan:
    priorities = {flow.id: flow.priority for flow in problem.flows}
    lost = sum(priorities[item.flow] for entry in repairs for item in entry.lost)
    changes = {
        "settings": plan.settings.model_copy(update={"survive": kinds}),
        "summary": plan.summary.model_copy(update={"lost_priority": lost, "lost_priority_bound": None}),
        "contingencies": repairs,
    }
    return plan.model_copy(update=changes)


def _entry(case: FailureCase) -> dict[str, Any]:
    link, server = case.fullest_link, case.fullest_server
    return {
        "servers": list(case.servers),
        "links": [list(ends) for ends in case.links],
        "nodes": list(case.nodes),
        "risk": case.risk,
        **case.totals(),
        "fullest_link": link and {"source": link[0][0], "target": link[0][1], "utilization": link[1]},
        "fullest_server": server and {"server": server[0], "utilization": server[1]},
        "standbys": list(case.standbys),
        "lost": [loss._asdict() for loss in case.lost],
        "cut_off": list(case.cut_off),
    }
