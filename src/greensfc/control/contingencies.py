"""The stored repairs as part of the plan in force."""

from collections.abc import Callable, Iterable, Mapping

from ..model.failures import Failure, failures_of
from ..model.plan import Contingency, Plan, Rejection, Route
from ..model.problem import Flow, Problem
from ..model.survival import ContingencyChecker
from .parts import Contingencies, with_fields

NOT_YET = "its repair is being worked out"


def with_contingencies(
    problem: Problem, plan: Plan, stored: Contingencies, current: bool, is_up: Callable[[Route], bool]
) -> Plan:
    """For a plan that is to survive. A flow counts as lost wherever no stored repair is known to hold for it."""
    checker, entries = ContingencyChecker(problem, plan), []
    for failure in failures_of(problem, plan.settings.survive or ()):
        if owed := checker.impact.owed(failure):
            entry = _entry(failure, owed, stored.get(failure, Contingency()))
            holds = current or (all(map(is_up, entry.routes)) and not checker.check(entry))
            entries.append(entry if holds else _entry(failure, owed, Contingency()))
    summary = with_fields(plan.summary, lost_priority=lost_priority(entries, checker.impact.flows))
    return with_fields(plan, contingencies=tuple(entries), summary=summary)


def lost_priority(entries: Iterable[Contingency], flows: Mapping[str, Flow]) -> float:
    return sum((flows[each.flow].priority for entry in entries for each in entry.lost), 0.0)


def _entry(failure: Failure, owed: list[Route], stored: Contingency) -> Contingency:
    saved, lost = {route.flow: route for route in stored.routes}, {each.flow: each for each in stored.lost}
    names = [route.flow for route in owed]
    return Contingency(
        **failure._asdict(),
        routes=tuple(saved[name] for name in names if name in saved),
        lost=tuple(lost.get(name) or Rejection(flow=name, reason=NOT_YET) for name in names if name not in saved),
    )
