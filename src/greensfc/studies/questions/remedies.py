"""What would get a rejected flow in. Each remedy is tried, and no other flow is lost to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import combinations
from statistics import fmean
from time import monotonic

from ...model.errors import InputError
from ...model.outage import outage_of
from ...model.plan import Plan, Route
from ...model.problem import Flow, Problem
from ...model.splitting import parts_of, split_flow
from ...solvers.solve import RATE_WHEN_NONE_IS_KNOWN_MBPS, solve
from .loads import beside_loads
from .relief import RELIEFS, Change, changes_for
from .variants import as_planned, beside, reason_in, rounded, with_item, without_draw

DEFAULT_SECONDS = 15.0
_PARTS = (2, 3, 4, 6, 8, 12, 16, 32, 64)
_LEAST_SHARE_OF_RATE = 0.01


@dataclass(frozen=True)
class Remedy:
    """`plan` is a valid plan for `problem`, which has the change. It is not tuned for power, and survives nothing."""

    text: str
    problem: Problem = field(repr=False)
    plan: Plan = field(repr=False)


@dataclass(frozen=True)
class FlowAnswer:
    problem: Problem = field(repr=False)
    plan: Plan = field(repr=False)
    flow: Flow
    reason: str | None  # None if it is admitted.
    remedies: tuple[Remedy, ...] = ()
    assumed_mbps: float | None = None  # What they were tried with, if the flow has no rate.


def explain_flow(problem: Problem, plan: Plan, flow: Flow, seed: int, time_limit: float | None) -> FlowAnswer:
    if any(route.flow == flow.id for route in plan.routes):
        return FlowAnswer(problem, plan, flow, None)
    assumed = _estimate(problem, plan) if flow.rate_mbps is None else None
    booked = flow if assumed is None else flow.model_copy(update={"rate_mbps": assumed})
    rated = with_item(problem, "flows", flow.id, rate_mbps=booked.rate_mbps)
    if not outage_of(problem, plan.settings.fail).owes(flow):
        return FlowAnswer(problem, plan, flow, reason_in(plan, flow.id))
    search = _Search(rated, plan, booked, time_limit or DEFAULT_SECONDS)
    as_it_is = search.added(search.base)
    if not as_it_is.rejected:
        remedies = [search.remedy([])]
        reason = f"when the plan was made, {reason_in(plan, flow.id)}"
        return FlowAnswer(problem, plan, flow, reason, tuple(filter(None, remedies)), assumed)
    split = search.split() if assumed is None else ()  # --split-mbps leaves a flow with no rate alone.
    found = [*map(search.remedy, [*search.relieved(), *split, *search.slowed()])]
    remedies = [search.replanned(seed), *found]
    return FlowAnswer(problem, plan, flow, reason_in(as_it_is, flow.id), tuple(filter(None, remedies)), assumed)


def _estimate(problem: Problem, plan: Plan) -> float:
    """What the plan booked for flows that have no rate, or would have."""
    booked = [route.assumed_mbps for route in plan.routes if route.assumed_mbps is not None]
    known = [flow.rate_mbps for flow in problem.flows if flow.rate_mbps is not None]
    return fmean(booked or known or [RATE_WHEN_NONE_IS_KNOWN_MBPS])


class _Search:
    def __init__(self, problem: Problem, plan: Plan, flow: Flow, seconds: float) -> None:
        self.problem, self.plan, self.flow = problem, plan, flow
        self.carried = as_planned(problem, plan, [flow.id])
        self.base, self.loads = beside_loads(self.carried, plan, flow)
        self.seconds, self.end = seconds, monotonic() + seconds / 2
        self.others = {each.id for each in problem.flows} - {flow.id}

    def added(self, problem: Problem, least: str = "power") -> Plan:
        """For a problem that is made from `base`."""
        wanted = {flow.id for flow in problem.flows} - {route.flow for route in self.loads}
        return beside(problem, self.plan, self.loads, wanted, least)

    def works(self, changes: Sequence[Change]) -> bool:
        try:
            return not self.added(_changed(self.base, changes)).rejected
        except InputError:  # A change may rest on one that was left out.
            return False

    def remedy(self, changes: Sequence[Change], routes: Sequence[Route] | None = None) -> Remedy | None:
        """Tried on the whole problem."""
        if not self.flow.priority:  # Otherwise a plan would go on leaving it out.
            raised = partial(with_item, kind="flows", name=self.flow.id, priority=1)
            changes = [Change("a priority above 0", raised), *changes]
        try:
            problem = _changed(self.problem, changes)
        except InputError:  # It may clash with a part that is out of service.
            return None
        # The other rejected flows keep their reasons, since thousands would be slow to explain again.
        left_out = {entry.flow: entry for entry in self.plan.rejected if entry.flow != self.flow.id}
        tried = problem.model_copy(update={"flows": [flow for flow in problem.flows if flow.id not in left_out]})
        missing = () if routes else {flow.id for flow in tried.flows} - self.others
        # For power, whatever the plan minimizes: the site of a new server may have no tariff.
        plan = beside(tried, self.plan, routes or self.plan.routes, missing, "power", fail=self.plan.settings.fail)
        if plan.rejected:
            return None
        summary = plan.summary.model_copy(update={"rejected": len(left_out)})
        plan = plan.model_copy(update={"summary": summary, "rejected": list(left_out.values())})
        text = "; and ".join(change.text for change in changes) or "adding it as it is: it fits beside the other flows"
        return Remedy(text, problem, plan)

    def relieved(self) -> Iterator[list[Change]]:
        """Lift one kind of limit, or failing that several, and see what the route that then fits needs."""
        known: list[set[str]] = []
        enough: list[set[object]] = []
        for size in range(1, len(RELIEFS) + 1):
            for reliefs in combinations(RELIEFS, size):
                if (known and size > (2 if monotonic() < self.end else 1)) or any(
                    each <= set(reliefs) for each in enough
                ):
                    continue
                relieved = reduce(lambda problem, relief: relief(problem, self.flow), reliefs, self.base)
                is_bounded = self.flow.max_delay_ms is not None
                found = self.added(relieved, "delay" if is_bounded else "hops")
                if found.rejected:
                    continue
                enough.append(set(reliefs))
                changes = self._fewest(list(changes_for(self.base, relieved, found, self.flow)))
                texts = {change.text for change in changes}
                if changes and not any(each <= texts for each in known):
                    known.append(texts)
                    yield changes

    def _fewest(self, changes: list[Change]) -> list[Change]:
        for change in changes[::-1]:
            rest = [each for each in changes if each is not change]
            changes = rest if rest and self.works(rest) else changes
        return changes

    def split(self) -> Iterator[list[Change]]:
        mbps = self.flow.rate_mbps
        for parts in _PARTS if mbps and not self.flow.match else ():
            most = rounded((mbps or 0) / parts, 3, up=True)
            # The flag splits every larger flow, and refuses one that has a match.
            is_refused = any(each.match and parts_of(each.rate_mbps, most) > 1 for each in self.problem.flows)
            text = f"splitting it into {parts} equal flows" + ("" if is_refused else f" (--split-mbps {most:.12g})")
            change = Change(text, partial(_split, name=self.flow.id, parts=parts))
            if parts_of(mbps, most) == parts and self.works([change]):
                yield [change]
                return

    def slowed(self) -> Iterator[list[Change]]:
        mbps = self.flow.rate_mbps or 0

        def at(rate: float) -> list[Change]:
            text, rates = f"a rate of {rate:,.12g} Mbit/s", {"rate_mbps": rate}
            if self.flow.return_mbps:
                rates["return_mbps"] = rounded(self.flow.return_mbps * rate / mbps, 3, up=False)
                text += f", with replies of {rates['return_mbps']:,.12g}"
            return [Change(text, partial(with_item, kind="flows", name=self.flow.id, **rates))]

        low, high = rounded(mbps * _LEAST_SHARE_OF_RATE, 2, up=False), mbps
        if mbps and self.works(at(low)):
            while (middle := rounded((low + high) / 2, 2, up=False)) > low:
                low, high = (middle, high) if self.works(at(middle)) else (low, middle)
            yield at(low)

    def replanned(self, seed: int) -> Remedy | None:
        """Other flows may be able to make room."""
        settings = self.plan.settings
        equal = [flow.model_copy(update={"priority": 1}) for flow in self.carried.flows]
        found = solve(
            without_draw(self.carried).model_copy(update={"flows": equal}),
            horizon=settings.horizon,
            routing=settings.routing,
            previous=self.plan,
            seed=seed,
            time_limit=self.seconds / 3,
        )
        change = Change("planning again with auto, which moves other flows to make room", lambda same: same)
        return None if found.rejected else self.remedy([change], found.routes)


def _changed(problem: Problem, changes: Sequence[Change]) -> Problem:
    return reduce(lambda changed, change: change.apply(changed), changes, problem)


def _split(problem: Problem, name: str, parts: int) -> Problem:
    taken = {flow.id for flow in problem.flows}
    flows = [
        each
        for flow in problem.flows
        for each in (split_flow(flow.model_dump(), parts, taken) if flow.id == name else [flow])
    ]
    return problem.model_copy(update={"flows": flows})
