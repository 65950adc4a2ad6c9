"""A replay from its input to its result and its log."""

import json
import os
from bisect import bisect_left
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from io import BufferedIOBase
from pathlib import Path
from time import perf_counter
from typing import Any

from ...control.state import Options
from ...files.text import writing
from ...model.durations import seconds
from ...model.errors import InputError
from ...model.failures import failure_kinds
from ...model.fields import Minimize
from ...model.plan import Routing
from ...model.problem import Problem
from ...model.series import Series
from ...model.tariffs import MEASURES, Tariffs
from .failures import read_failures
from .results import Replay
from .simulation import Simulation
from .times import moment, stamp
from .traffic import Traffic

Listener = Callable[[int, int], object]


def replay(
    problem: Problem,
    series: Series,
    policy: str = "auto",
    *,
    score_from: datetime | str | None = None,
    failures: Iterable[str] = (),
    routing: Routing = "walk",
    minimize: Minimize = "power",
    survive: str | Iterable[str] | None = None,
    seed: int = 0,
    iterations: int | None = None,
    max_step: timedelta | str | None = None,
    log: str | os.PathLike[str] | None = None,
    on_progress: Listener | None = None,
) -> Replay:
    """Run a policy over measured traffic. The routes of each step are decided from earlier steps alone.

    Args:
        policy: auto, paper or always-on.
        score_from: count the steps that start then or later. ISO 8601 (UTC if it has no zone), or such as "+7d".
        failures: each like "server:ID@TIME/DURATION", or with link:A>B, node:ID or risk:ID.
        minimize: power, cost or carbon.
        survive: keep standbys and repairs for any one failure of these kinds: server, link, node, risk.
        iterations: the steps of each run of auto, 60 by default. More find better plans, and take longer.
        max_step: count no more than this of any step, such as "15m", to leave gaps out.
        log: a file that gets a line of JSON for each step.
        on_progress: called with the steps done and the steps in all.
    """
    setting = Setting(
        problem,
        series,
        score_from,
        failures,
        routing,
        seed,
        max_step,
        minimize=minimize,
        survive=survive,
        iterations=iterations,
    )
    with nullcontext() if log is None else writing(Path(log)) as file:
        return setting.run(policy, file, on_progress)


class Setting:
    """The checked input, on which any policy can run."""

    def __init__(
        self,
        problem: Problem,
        series: Series,
        score_from: datetime | str | None,
        failures: Iterable[str],
        routing: Routing,
        seed: int,
        max_step: timedelta | str | None,
        zone: tzinfo = UTC,
        minimize: Minimize = "power",
        survive: str | Iterable[str] | None = None,
        iterations: int | None = None,
    ) -> None:
        if routing not in ("walk", "simple"):
            raise InputError(f"routing: {routing!r} is unknown; the choices are walk and simple")
        if not isinstance(seed, int) or seed < 0:
            raise InputError(f"seed: {seed!r} is not a whole number from 0 up")
        if minimize not in tuple(MEASURES):
            raise InputError(f"minimize: {minimize!r} is unknown; the choices are power, cost and carbon")
        if iterations is not None and not (isinstance(iterations, int) and iterations >= 0):
            raise InputError(f"iterations: {iterations!r} is not a whole number from 0 up")
        Tariffs(problem).require(minimize)
        self.problem = problem
        self.options = Options(routing=routing, seed=seed, minimize=minimize, survive=failure_kinds(survive))
        if iterations is not None:
            self.options = replace(self.options, iterations=iterations)
        self.traffic = Traffic(problem, series, None if max_step is None else seconds(max_step, "--max-step"))
        texts = [failures] if isinstance(failures, str) else failures
        self.failures = read_failures(texts, problem, self.traffic, zone)
        starts = self.traffic.starts
        since = starts[0] if score_from is None else moment(score_from, starts[0], zone, "--score-from")
        self.first_scored = bisect_left(starts, since)
        if self.first_scored == len(starts):
            raise InputError(
                f"--score-from: {score_from} leaves no step to score; "
                f"give a time from {stamp(starts[0])} to {stamp(starts[-1])}"
            )

    def run(self, policy: str, log: BufferedIOBase | None = None, on_progress: Listener | None = None) -> Replay:
        began, traffic = perf_counter(), self.traffic
        simulation = Simulation(self.problem, policy, self.options, traffic, self.failures)
        steps, logged = [], None
        for index in range(len(traffic.starts)):
            simulation.begin(index)
            plan = simulation.changed_plan() if log else None
            steps.append(step := simulation.finish(index))
            if log:
                line: dict[str, Any] = {name: value for name, value in step._asdict().items() if value is not None}
                line |= {"time": stamp(step.time), "policy": policy}
                if decisions := simulation.decisions:
                    line["decisions"] = [{"cause": each.cause, "outcome": each.outcome} for each in decisions]
                if plan and plan != logged:
                    line |= (logged := plan)
                log.write(json.dumps(line, separators=(",", ":")).encode() + b"\n")
            if on_progress:
                on_progress(index + 1, len(traffic.starts))
        return Replay(
            problem=self.problem.name,
            policy=policy,
            routing=self.options.routing,
            seed=self.options.seed,
            steps=tuple(steps),
            first_scored=self.first_scored,
            failures=tuple(self.failures),
            notes=tuple(traffic.notes),
            wall_s=perf_counter() - began,
            minimize=self.options.minimize,
            survive=self.options.survive,
        )
