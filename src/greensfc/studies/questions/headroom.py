"""How much all traffic can grow, what runs out first, and the one addition that helps most."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import takewhile
from time import monotonic
from typing import Any, NamedTuple

from ...model.errors import require
from ...model.facts import gather, gather_valid
from ...model.failures import failure_kinds
from ...model.fields import LARGEST, FailureKind
from ...model.plan import Horizon, Plan
from ...model.problem import Problem
from ...model.usage import TOLERANCE
from ...model.words import first_few, plural
from .additions import Candidate, candidates_for
from .ceiling import MOST_FACTOR, PRECISION, Ceiling, Relaxation
from .probes import Prober
from .variants import (
    as_planned,
    beside,
    only_servers,
    reason_in,
    rounded,
    scaled,
)

DEFAULT_SECONDS = 18.0
_SHARE_OF_A_PROBE = 1 / 24
# Found and proven figures this near are taken to have the same cause.
_NEAR = 1.15
# An addition counts once it gives this much more.
_GAIN = 1.01
_LEAST_BLAME = 0.02
# Limits hold only to a tolerance, which must not round a proven 1.25 up to 1.26.
_NOISE = 3 * TOLERANCE


@dataclass(frozen=True)
class Limit:
    """`factor` is shown by a valid `plan` for `problem`, whose rates are that many times the original."""

    factor: float
    at_most: float | None  # Proven. None if no limit is known.
    runs_out: str
    problem: Problem = field(repr=False)
    plan: Plan = field(repr=False)

    def summary(self) -> dict[str, Any]:
        return {"found": self.factor, "proven_at_most": self.at_most, "runs_out": self.runs_out}


class Addition(NamedTuple):
    text: str
    limit: Limit


@dataclass(frozen=True)
class Headroom:
    """For the admitted flows, all growing alike and free to move."""

    problem: Problem = field(repr=False)
    plan: Plan = field(repr=False)
    survive: tuple[FailureKind, ...]
    kept_on: Limit  # On the servers that the plan keeps on.
    all_on: Limit
    addition: Addition | None  # The best found, with all servers on.
    additions_tried: int
    additions: int

    def summary(self) -> dict[str, Any]:
        """The content of RESULT.json."""
        return {
            "version": 1,
            "problem": self.problem.name,
            "survive": list(self.survive),
            "kept_on": self.kept_on.summary(),
            "all_on": self.all_on.summary(),
            "addition": self.addition and {"text": self.addition.text, **self.addition.limit.summary()},
            "additions_tried": self.additions_tried,
            "additions": self.additions,
        }


def headroom(
    problem: Problem,
    plan: Plan,
    survive: str | Iterable[str] | None = None,
    *,
    seed: int = 0,
    time_limit: float | None = None,
) -> Headroom:
    """Find the factor by which a plan's traffic can grow, on the servers that it keeps on and on all of them.

    Args:
        survive: kinds of failure that the grown traffic must outlast as well as the plan does. By default none.
        time_limit: seconds for the whole search; by default 18.

    Raises:
        InputError: an argument is out of range, or the plan is not valid or carries no traffic.
    """
    kinds, facts = failure_kinds(survive), gather_valid(problem, plan)
    require(
        (time_limit is None or time_limit > 0, f"time limit: {time_limit} is not a positive number of seconds"),
        (isinstance(seed, int) and seed >= 0, f"seed: {seed!r} is not a whole number from 0 up"),
        (any(each.route and each.rate_mbps for each in facts.flows), "the plan carries no traffic that could grow"),
        (
            not kinds or set(kinds) == set(plan.settings.survive or ()),
            f"survive: the plan was not made to survive just {','.join(kinds)}; plan with that first, or leave it out",
        ),
    )
    base, seconds = as_planned(problem, plan), time_limit or DEFAULT_SECONDS
    prober = Prober(plan, kinds, seed, seconds * _SHARE_OF_A_PROBE)
    prober.probe(base, plan.settings.horizon, 1, plan)  # Loads or compiles the solver before the clock starts.
    search = _Search(plan, prober, seconds)
    running = {entry.server for entry in plan.servers if entry.state != "off"}
    kept_on, ceiling = search.limit(only_servers(base, running), plan.settings.horizon, search.until(0.22))
    all_on = kept_on
    if len(running) < len(base.servers) or plan.settings.horizon == "short":
        base = _as_deployed(base) if plan.settings.horizon == "short" else base
        all_on, ceiling = search.limit(base, "long", search.until(0.52), kept_on)
    candidates = candidates_for(base, gather(all_on.problem, all_on.plan), ceiling)
    addition, tried = search.best_of(base, candidates, all_on, ceiling)
    return Headroom(problem, plan, kinds, kept_on, all_on, addition, tried, len(candidates))


def _as_deployed(problem: Problem) -> Problem:
    """The short horizon knows no slots, so a server that has more functions than slots keeps them."""
    servers = []
    for server in problem.servers:
        deployed = problem.functions if server.functions is None else server.functions
        is_crowded = server.slots is not None and len(deployed) > server.slots
        servers.append(server.model_copy(update={"slots": None}) if is_crowded else server)
    return problem.model_copy(update={"servers": servers})


class _Search:
    def __init__(self, plan: Plan, prober: Prober, seconds: float) -> None:
        self.plan, self.seconds = plan, seconds
        self.prober = prober
        self.began = monotonic()

    def until(self, share: float) -> float:
        return self.began + share * self.seconds

    def limit(
        self, problem: Problem, horizon: Horizon, end: float, start: Limit | None = None
    ) -> tuple[Limit, Ceiling]:
        ceiling = Relaxation(problem, horizon).ceiling((end - monotonic()) / 2)
        low, plan = (start.factor, start.plan) if start else (1.0, self.plan)
        return self._climb(problem, horizon, ceiling, low, plan, end), ceiling

    def _climb(self, problem: Problem, horizon: Horizon, ceiling: Ceiling, low: float, plan: Plan, end: float) -> Limit:
        """A bisection from `low`, for which there is a plan. Most probes that succeed are quick."""
        largest = max(max(flow.rate_mbps or 0, flow.return_mbps or 0) for flow in problem.flows)
        proven = ceiling.factor
        high, missed = min(proven, LARGEST / largest), ""
        while monotonic() < end:
            factor = rounded((low * high) ** 0.5, 3, up=False)
            factor = factor if factor > low else rounded(low * 1.0001, 3, up=True)
            if factor >= high:
                break
            probe = self.prober.probe(problem, horizon, factor, plan)
            if probe.plan:
                low, plan = factor, probe.plan
            else:
                high, missed = factor, probe.reason
                proven = factor if probe.impossible else proven
        grown = scaled(problem, low)
        at_most = None if proven >= MOST_FACTOR else max(low, rounded(proven * (1 - _NOISE), 3, up=True))
        if high >= low * _NEAR:
            cause = "not found in the time given; allow more with --time-limit"
        elif missed and not proven == ceiling.factor < low * _NEAR:
            cause = missed
        else:
            cause = _cause(problem, self.plan, ceiling)
        return Limit(low, at_most, cause, grown, self.prober.priced(grown, plan, horizon))

    def best_of(
        self, base: Problem, candidates: list[Candidate], all_on: Limit, ceiling: Ceiling
    ) -> tuple[Addition | None, int]:
        """With the number that there was time to judge. Those that raise the proven limit most are tried first."""
        end = self.until(1)
        judge_until = (monotonic() + end) / 2
        judged = []
        for candidate in takewhile(lambda _: monotonic() < judge_until, candidates):
            problem = candidate.apply(base)
            # One that leaves the limit where it is needs no closer look.
            same = ceiling.factor * (1 + PRECISION)
            raised = Relaxation(problem, "long").ceiling((end - monotonic()) / 4, ceiling, same)
            judged.append((candidate.text, problem, raised))
        best = None
        for text, problem, raised in sorted(judged, key=lambda each: -rounded(each[2].factor, 3, up=False)):
            factor = rounded((best.limit if best else all_on).factor * _GAIN, 3, up=True)
            if factor >= raised.factor or monotonic() > end:
                break
            if plan := self.prober.probe(problem, "long", factor, all_on.plan).plan:
                best = Addition(text, self._climb(problem, "long", raised, factor, plan, end))
        return best, len(judged)


def _cause(problem: Problem, plan: Plan, ceiling: Ceiling) -> str:
    if ceiling.flow:
        flows = [flow for flow in problem.flows if flow.id == ceiling.flow]
        alone = scaled(problem.model_copy(update={"flows": flows}), ceiling.factor * 1.001)
        return (
            f"room for flow {ceiling.flow}, even alone: {reason_in(beside(alone, plan, (), (), 'hops'), ceiling.flow)}"
        )
    parts = []
    for kind, what in (("link", "the capacity of {}"), ("cpu", "the cpu of {}"), ("memory", "the memory of {}")):
        blamed = {">".join(name[1:]): share for name, share in ceiling.blame.items() if name[0] == kind}
        if sum(blamed.values()) > _LEAST_BLAME:
            names = sorted(
                (name for name in blamed if blamed[name] > max(blamed.values()) / 20), key=lambda name: -blamed[name]
            )
            parts.append(
                (
                    sum(blamed.values()),
                    what.format(f"{plural(len(names), 'link' if kind == 'link' else 'server')} {first_few(names, 4)}"),
                )
            )
    return ", together with ".join(text for _, text in sorted(parts, reverse=True)) or "nothing"
