"""`greensfc.compare`, which carries out a study and then has it reported."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from .importing.assemble import import_problem
from .importing.sources import own_problem
from .model.fields import Minimize
from .model.plan import Horizon, Routing
from .model.problem import Problem
from .report.comparison.outputs import write_comparison
from .solvers.plugins import Plugin
from .studies.compare.folder import whole_study
from .studies.compare.grid import Source, grid_study, name_problems
from .studies.compare.running import run_study
from .studies.compare.study import Result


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
    minimize: Minimize = "power",
    time_limit: float | None = None,
    iterations: int | None = None,
    alpha: float = 0.0,
    hide_rates: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> list[Result]:
    """Run each algorithm on each problem, and write tables, figures and a page to `folder`. Call it again to resume.

    A call with a further algorithm and the same settings adds it to the folder; the others need not be named again.

    Args:
        problems: problems, files or topohub names, in a list or by name.
        algorithms: a list of names and functions of a `Planner`, or functions by name.
        seeds: how many, counted from 0, or the seeds themselves.
        growth_iterations: each after the first raises every rate by up to `max_growth`.
        minimize: "power", "cost" or "carbon", for all runs.
        alpha: above 0, each later iteration replans from the one before, with this weight on changes.
        hide_rates: sfra and nsf see no flow's rate. Their loads are still measured at true rates.
        jobs: how many cores to use; by default all.
        scheduler: the address of a Dask scheduler, to run on its cluster.

    Returns:
        A row of results.csv for each run in the folder, in a list that `pandas.DataFrame` takes.
        A run that fails has the status "failed" and an `error`; it raises nothing.
    """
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
        minimize=minimize,
        hide_rates=hide_rates,
        horizon=horizon,
        time_limit=time_limit,
        iterations=iterations,
        alpha=alpha,
    )
    results = run_study(study, folder, jobs=jobs, scheduler=scheduler, functions=functions)
    write_comparison(whole_study(study, Path(folder)), results, Path(folder))
    return results


def _read(source: Source) -> Problem:
    return own_problem(source) or import_problem(source)
