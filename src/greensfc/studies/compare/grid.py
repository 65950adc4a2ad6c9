"""Every algorithm on every problem, seed and growth iteration."""

import os
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from ...importing.sources import own_problem
from ...model.errors import InputError
from ...model.plan import Horizon, Routing
from ...model.problem import Problem
from ...solvers.plugins import Plugin
from ..generate.growth import MAX_ITERATIONS
from .running import run_study
from .study import Result, Run, Study

MAX_RUNS = 100_000
# The paper's experiment hides the rates from these.
ONLINE = ("sfra", "nsf")

Source = Problem | str | os.PathLike[str]


def compare(
    problems: Source | Iterable[Source] | Mapping[str, Source],
    algorithms: str | Iterable[str | Plugin] | Mapping[str, Plugin],
    folder: str | os.PathLike[str],
    *,
    seeds: int | Iterable[int] = 1,
    growth_iterations: int = 1,
    max_growth: float = 0.2,
    horizon: Horizon | None = None,
    routing: Routing = "walk",
    time_limit: float | None = None,
    iterations: int | None = None,
    alpha: float = 0.0,
    hide_rates: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> list[Result]:
    """Run each algorithm on each problem, and write tables, figures and a page to `folder`. Call it again to resume.

    Args:
        problems: problems, files or topohub names, in a list or by name.
        algorithms: a list of names and functions of a `Planner`, or functions by name.
        seeds: how many, counted from 0, or the seeds themselves.
        growth_iterations: each after the first raises every rate by up to `max_growth`.
        alpha: above 0, each later iteration replans from the one before, with this weight on changes.
        hide_rates: sfra and nsf see no flow's rate. Their loads are still measured at true rates.
        jobs: how many cores to use; by default all.
        scheduler: the address of a Dask scheduler, to run on its cluster.

    Returns:
        A row of results.csv per run. A run that fails has the status "failed" and an `error`; it raises nothing.
    """
    from ...report.comparison import write_comparison

    if isinstance(algorithms, Mapping):
        names, functions = list(algorithms), dict(algorithms)
    else:
        given = [algorithms] if isinstance(algorithms, str) or callable(algorithms) else list(algorithms)
        names = [getattr(each, "__name__", "custom") if callable(each) else each for each in given]
        functions = {name: each for name, each in zip(names, given, strict=True) if callable(each)}
    if isinstance(problems, Mapping):
        named = {name: _read(source) for name, source in problems.items()}
    else:
        sources = [problems] if isinstance(problems, Problem | str | os.PathLike) else problems
        named = name_problems([(source, _read(source)) for source in sources])
    study = grid_study(
        named,
        names,
        seeds=seeds,
        growth_iterations=growth_iterations,
        max_growth=max_growth,
        routing=routing,
        hide_rates=hide_rates,
        horizon=horizon,
        time_limit=time_limit,
        iterations=iterations,
        alpha=alpha,
    )
    results = run_study(study, folder, jobs=jobs, scheduler=scheduler, functions=functions)
    write_comparison(study, results, Path(folder))
    return results


def grid_study(
    problems: dict[str, Problem],
    algorithms: list[str],
    *,
    seeds: int | Iterable[int] = 1,
    growth_iterations: int = 1,
    max_growth: float = 0.2,
    routing: Routing = "walk",
    hide_rates: bool = False,
    **settings: Any,
) -> Study:
    """`settings` are fields of every `Run`."""
    seeds = range(min(seeds, MAX_RUNS + 1)) if isinstance(seeds, int) else list(dict.fromkeys(seeds))
    repeated = sorted({name for name in algorithms if algorithms.count(name) > 1})
    hidden = [name for name in algorithms if hide_rates and name.lower() in ONLINE]
    rules = (
        (len(seeds) > 0, "seeds: give at least 1"),
        (
            1 <= growth_iterations <= MAX_ITERATIONS,
            f"growth iterations: {growth_iterations} is not from 1 to {MAX_ITERATIONS}",
        ),
        (not repeated, f"algorithm: {', '.join(repeated)} is given twice; give each once, under a name of its own"),
        (bool(hidden) or not hide_rates, "hide rates: it applies to sfra and nsf; add one of them, or drop it"),
        (
            growth_iterations > 1 or not settings.get("alpha"),
            "alpha: it weighs changes between growth iterations; ask for at least 2",
        ),
        (
            len(problems) * len(algorithms) * len(seeds) * growth_iterations <= MAX_RUNS,
            f"that is more than {MAX_RUNS:,} runs; use fewer seeds, or several folders",
        ),
    )
    if faults := [fault for holds, fault in rules if not holds]:
        raise InputError(*faults)
    runs = [
        Run(problem=problem, algorithm=name, seed=seed, iteration=step, hidden_rates=name in hidden, **settings)
        for problem, name, seed, step in product(problems, algorithms, seeds, range(1, growth_iterations + 1))
    ]
    return Study(routing=routing, max_growth=max_growth, problems=problems, runs=tuple(runs))


def name_problems(problems: Iterable[tuple[Source, Problem]]) -> dict[str, Problem]:
    """Each under its own name or else its file's, numbered where that is taken."""
    named: dict[str, Problem] = {}
    for source, problem in problems:
        name = base = problem.name or ("" if isinstance(source, Problem) else Path(source).stem) or "problem"
        number = 1
        while name in named:
            number += 1
            name = f"{base} ({number})"
        named[name] = problem
    return named


def _read(source: Source) -> Problem:
    from ...importing.assemble import import_problem

    return own_problem(source) or import_problem(source)
