"""Judge a plan's contingencies. Nothing here is shared with the solvers."""

from collections import Counter
from collections.abc import Iterator
from math import isclose

from .failures import Failure, failure_of, failures_of
from .impact import Impact
from .plan import Contingency, Plan, Route, Summary
from .problem import Problem
from .rules import Violation, arc_load_faults, check_route, delay_faults, is_over, server_load_faults
from .usage import TOLERANCE, Usage
from .words import count, first_few


def survival_faults(problem: Problem, plan: Plan) -> Iterator[Violation]:
    """For a plan that is valid in normal running. Entries beyond the kinds to survive must hold too."""
    judge = ContingencyChecker(problem, plan)
    entries: dict[Failure, Contingency] = {}
    for entry in plan.contingencies or ():
        failure = failure_of(entry)
        if failure in entries:
            yield Violation("contingency", _subject(failure), "has more than one entry in contingencies")
        else:
            entries[failure] = entry
            yield from judge.check(entry)
    if not plan.settings.survive:
        return
    flows, lost = judge.impact.flows, 0.0
    for failure in failures_of(problem, plan.settings.survive):
        if failure in entries:
            lost += sum(flows[item.flow].priority for item in entries[failure].lost if item.flow in flows)
        elif owed := [route.flow for route in judge.impact.owed(failure)]:
            message = f"hits {count(len(owed), 'flow')} ({first_few(owed)}), but has no entry in contingencies"
            yield Violation("contingency", _subject(failure), message)
    yield from (Violation("summary", "summary", message) for message in _loss_faults(plan.summary, lost))


class ContingencyChecker:
    """Judges entries one at a time, beside the routes and servers of a plan that is valid in normal running."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.impact = Impact(problem, plan)
        self._routing = plan.settings.routing
        self._share = problem.policy.max_utilization_in_failure
        self._arcs = problem.arcs()
        # A risk keeps naming a link that is down, and so is gone from the problem.
        self._risks = set(failures_of(problem, ["risk"]))
        self._nodes = {node.id for node in problem.nodes}
        self._servers = {server.id: server for server in problem.servers}
        self._sites = {server.id: server.node for server in problem.servers}
        self._functions = {function.id: function for function in problem.functions}
        # The limits of a failure may be the lower ones. Then these can break them with no repair coming near.
        normal = self.impact.normal
        self._tight_arcs = [
            arc for arc, mbps in normal.arc_mbps.items() if any(arc_load_faults(self._arcs, {arc: mbps}, self._share))
        ]
        self._tight_servers = [name for name in self._servers if any(self._server_faults(name, normal))]

    def check(self, entry: Contingency) -> list[Violation]:
        """Every rule that one entry breaks."""
        failure = failure_of(entry)
        if failure not in self._risks and (unknown := self._unknown_parts(failure)):
            return [Violation("contingency", _subject(failure), f"names {unknown}, which the problem lacks")]
        owed = {route.flow: route for route in self.impact.owed(failure)}
        found = list(self._naming_faults(failure, entry, owed))
        for repair in entry.routes:
            if repair.flow in owed:
                found += self._repair_faults(failure, self.impact.booked(repair), owed[repair.flow])
        # Giving up every flow that is hit adds no load, and must stay possible for any valid plan.
        if entry.routes and not found:
            found += self._load_faults(failure, entry.routes)
        return [Violation(fault.rule, f"without {failure}, {fault.subject}", fault.message) for fault in found]

    def _unknown_parts(self, failure: Failure) -> Failure | None:
        unknown = Failure(
            tuple(name for name in failure.servers if name not in self._servers),
            tuple(ends for ends in failure.links if ends not in self._arcs and ends[::-1] not in self._arcs),
            tuple(name for name in failure.nodes if name not in self._nodes),
        )
        return unknown if any(unknown) else None

    def _naming_faults(self, failure: Failure, entry: Contingency, owed: dict[str, Route]) -> Iterator[Violation]:
        named = Counter([route.flow for route in entry.routes] + [item.flow for item in entry.lost])
        for name, times in named.items():
            if name not in self.impact.flows:
                yield Violation("contingency", f"flow {name}", "is in the entry but not in the problem")
            elif not failure.owes(self.impact.flows[name]):
                yield Violation("contingency", f"flow {name}", "is in the entry, but starts or ends at a failed node")
            elif name not in owed:
                yield Violation("contingency", f"flow {name}", "is in the entry, but the failure does not hit it")
            elif times > 1:
                yield Violation("contingency", f"flow {name}", f"appears {times} times in the entry")
        for name in owed:
            if name not in named:
                yield Violation("contingency", f"flow {name}", "is hit, but is neither rerouted nor listed as lost")
        for item in entry.lost:
            if not item.reason:
                yield Violation("reason", f"flow {item.flow}", "is lost without a reason")

    def _repair_faults(self, failure: Failure, repair: Route, normal: Route) -> Iterator[Violation]:
        flow, subject = self.impact.flows[repair.flow], f"flow {repair.flow}"
        yield from check_route(flow, repair, self._arcs, self._sites, self._routing)
        if failure.touches(repair):
            yield Violation("failed-part", subject, "still uses what failed")
        if flow.rate_mbps is None and is_over(normal.assumed_mbps or 0, repair.assumed_mbps or 0):
            yield Violation(
                "rate", subject, f"books less than the {normal.assumed_mbps:.8g} Mbit/s of its normal route"
            )
        running = self.impact.running
        for stop in repair.stops:
            if stop.server in running and stop.function not in running[stop.server].counts:
                message = f"stops for {stop.function} at server {stop.server}, where the plan does not run it"
                yield Violation("standby", subject, message)

    def _load_faults(self, failure: Failure, repairs: tuple[Route, ...]) -> Iterator[Violation]:
        """Only what a repair uses, or what was too full before, can be above its limit."""
        added = self.impact.usage_of(repairs)
        yield from delay_faults(self.impact.flows, added.flow_delay_ms)
        during = self.impact.during(failure, added)
        loads = {arc: during.arc_mbps[arc] for arc in (*added.arc_mbps, *self._tight_arcs) if arc in during.arc_mbps}
        yield from arc_load_faults(self._arcs, loads, self._share)
        for name in dict.fromkeys((*added.server_cpu, *self._tight_servers)):
            yield from self._server_faults(name, during)

    def _server_faults(self, name: str, usage: Usage) -> Iterator[Violation]:
        return server_load_faults(self._servers[name], usage, self.impact.running[name], self._functions, self._share)


def _subject(failure: Failure) -> str:
    return f"failure of {str(failure) or 'nothing'}"


def _loss_faults(summary: Summary, lost: float) -> Iterator[str]:
    if summary.lost_priority is None:
        yield f"lost_priority is missing, though the plan is to survive failures; it is {lost:.8g}"
    elif not isclose(summary.lost_priority, lost, rel_tol=TOLERANCE, abs_tol=TOLERANCE):
        yield f"lost_priority is given as {summary.lost_priority:.8g}, but is {lost:.8g}"
    if summary.lost_priority_bound is not None and is_over(summary.lost_priority_bound, lost):
        yield f"lost_priority_bound is {summary.lost_priority_bound:.8g}, above the plan's own {lost:.8g}"
