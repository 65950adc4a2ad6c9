"""From a problem to a checked plan."""

import math
import signal
import statistics
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from ..model.check import check
from ..model.errors import require
from ..model.failures import failure_kinds
from ..model.fields import LARGEST, Minimize
from ..model.outage import remaining
from ..model.plan import Horizon, Plan, Routing, Settings
from ..model.problem import Problem
from ..model.tariffs import MEASURES
from ..routing.building import build_network
from ..routing.compiled import watching, without_garbage_collection
from ..routing.convert import PreviousPlan
from ..routing.labels import new_workspace
from ..routing.meter import Meter
from .job import Clock, Job, Progress
from .outage import plan_for_whole
from .planner import Planner, run_plugin
from .registry import resolve
from .result import plan_from

RATE_WHEN_NONE_IS_KNOWN_MBPS = 1.0


def solve(
    problem: Problem,
    algorithm: str | Callable[[Planner], object] = "auto",
    *,
    horizon: Horizon | None = None,
    routing: Routing = "walk",
    minimize: Minimize = "power",
    survive: str | Iterable[str] | None = None,
    fail: str | Iterable[str] | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    previous: Plan | None = None,
    alpha: float = 0.0,
    max_moves: int | None = None,
    gap: float | None = None,
    shorten: float | None = None,
    iterations: int | None = None,
    repair: bool = True,
    assumed_mbps: float | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Plan:
    """Plan a problem. The plan has passed `check`; flows that do not fit are in `plan.rejected`.

    Args:
        algorithm: a name such as "auto", "ensf" or "st-3r", or your own function of a `Planner`.
        horizon: "long" (the default) or "short".
        routing: "walk" or "simple".
        minimize: "power", "cost" or "carbon".
        survive: for auto, the kinds of single failure to outlast: any of "server", "link", "node" and "risk".
        fail: parts to do without, such as ["server:A-1", "link:A>B", "node:C", "risk:duct"].
        time_limit: seconds; by default 10 for auto (more on a very large problem), 60 for grr and none for the rest.
        previous: a plan to add flows to (sfra, nsf, esfra) or to replan from.
        alpha: the weight, from 0 to 1, of changes to `previous` against power.
        max_moves: for auto, the most flows of `previous` that may move, unless more must.
        gap: for auto, stop once the proven gap is at most this share; by default 0.001. 0 asks for the proof.
        shorten: for auto, the share by which what is minimized may rise above the best found, to save hops.
        iterations: for auto, stop after this many steps and not on time, so that a seed always gives the same plan.
        repair: whether the exact router places flows on which NSF or ENSF fails.
        assumed_mbps: the rate booked for flows that have none, in place of the algorithm's estimate.
        on_progress: called now and then, on this thread.
        stop: set it from anywhere to end early with the best plan so far. Without it, the first Ctrl-C does that.

    Raises:
        InputError: an argument is out of range or names no part, or the problem lacks the figures to minimize.
    """
    require(
        (horizon in (None, "long", "short"), f"horizon: {horizon!r} is unknown; use long or short"),
        (routing in ("walk", "simple"), f"routing: {routing!r} is unknown; use walk or simple"),
        (minimize in tuple(MEASURES), f"minimize: {minimize!r} is unknown; use power, cost or carbon"),
        (time_limit is None or time_limit > 0, f"time limit: {time_limit} is not a positive number of seconds"),
        (isinstance(seed, int | np.integer) and seed >= 0, f"seed: {seed!r} is not a whole number from 0 up"),
        (0 <= alpha <= 1, f"alpha: {alpha} is not between 0 and 1"),
        (previous is not None or not alpha > 0, "alpha: it weighs changes to a previous plan; give one (--from PLAN)"),
        (assumed_mbps is None or 0 <= assumed_mbps <= LARGEST, f"assumed rate: {assumed_mbps} is not a rate in Mbit/s"),
    )
    chosen, horizon = resolve(algorithm, horizon)
    kinds = failure_kinds(survive)
    gap = chosen.default_gap if gap is None else gap
    require(
        (gap is None or 0 <= gap < 1, f"gap: {gap} is not a share from 0 up to 1; write 0.02 for 2%"),
        (iterations is None or iterations >= 0, f"iterations: {iterations} is below 0"),
        (iterations is None or iterations <= LARGEST, f"iterations: give at most {LARGEST:,.0f}"),
        (max_moves is None or max_moves >= 0, f"max moves: {max_moves} is below 0"),
        (max_moves is None or previous is not None, "max moves: it needs a previous plan; give one (--from PLAN)"),
        (max_moves is None or chosen.name == "auto", f"max moves: {chosen.name} cannot keep to it; use auto"),
        (not kinds or chosen.name == "auto", f"survive: {chosen.name} cannot plan for failures; use auto"),
        (shorten is None or 0 <= shorten <= 1, f"shorten: {shorten} is not a share from 0 to 1; write 0.02 for 2%"),
        (
            shorten is None or chosen.name == "auto",
            f"shorten: {chosen.name} keeps to its own rule of routing; use auto",
        ),
        (
            shorten is None or not kinds,
            "shorten: it cannot keep the repairs of survive valid; leave out one of the two",
        ),
    )
    limit = time_limit or (math.inf if iterations is not None and chosen.name == "auto" else chosen.limit_for(problem))
    settings = Settings(
        algorithm=chosen.name,
        horizon=horizon,
        routing=routing,
        minimize=minimize,
        seed=seed,
        alpha=alpha if previous else None,
        gap=gap,
        shorten=shorten,
        max_moves=max_moves,
        iterations=iterations,
        survive=kinds or None,
        time_limit_s=limit if limit < math.inf else None,
    )
    failed = tuple(dict.fromkeys([fail] if isinstance(fail, str) else fail or ()))
    whole, problem = problem, remaining(problem, failed)
    run = partial(run_plugin, chosen.plugin, problem, settings, previous) if chosen.plugin else chosen.load()
    if kinds:
        from .survival.survive import survive as plan_for_failures

        run = partial(plan_for_failures, problem, kinds)
    if shorten is not None:
        from .shortening import with_shortening

        run = partial(with_shortening, run, shorten)
    clock = Clock(limit, stop or threading.Event())

    def compiling() -> None:
        if on_progress:
            on_progress(Progress("compiling", clock.elapsed, len(problem.flows)))

    with watching(clock.pause, clock.resume, compiling), _stopped_by_ctrl_c(None if stop else clock.stop):
        net = build_network(problem, horizon, routing, _rates(problem, previous, assumed_mbps, chosen.books_median))
        meter = Meter(problem, net, minimize)
        job = Job(
            net=meter.weighted,
            work=new_workspace(net),
            clock=clock,
            previous=PreviousPlan(problem, net, previous) if previous else None,
            alpha=alpha,
            meter=meter,
            seed=seed,
            gap=gap or 0.0,
            max_moves=max_moves,
            iterations=iterations,
            repair=repair,
            on_progress=on_progress,
        )
        outcome = run(job)
        # A plan is many small objects with no cycles; collecting while they are made can triple the time.
        with without_garbage_collection():
            plan = plan_from(problem, job, outcome, settings)
            plan = plan_for_whole(whole, plan, failed) if failed else plan
            violations = check(whole, plan)
    if violations:
        raise RuntimeError(f"{chosen.name} made an invalid plan, which is a fault in greensfc: {violations[0]}")
    return plan


@contextmanager
def _stopped_by_ctrl_c(stop: threading.Event | None) -> Iterator[None]:
    """Turn the first Ctrl-C into `stop`, unless the program handles that signal itself."""
    ours = threading.current_thread() is threading.main_thread()
    if stop is None or not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        stop.set()

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _rates(problem: Problem, previous: Plan | None, assumed: float | None, median: bool) -> list[float]:
    """The rate to book for each flow. A flow keeps the estimate that the previous plan booked for it."""
    known = [flow.rate_mbps for flow in problem.flows if flow.rate_mbps is not None]
    if len(known) == len(problem.flows):
        return known
    booked = {}
    if assumed is None:
        routes = previous.routes if previous else ()
        booked = {route.flow: rate for route in routes if (rate := route.assumed_mbps) is not None and rate >= 0}
        assumed = (statistics.median if median else statistics.fmean)(known or [RATE_WHEN_NONE_IS_KNOWN_MBPS])
    return [booked.get(flow.id, assumed) if flow.rate_mbps is None else flow.rate_mbps for flow in problem.flows]
