"""greensfc compare"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from ..model.errors import InputError
from ..model.words import count
from .importing import ImportFlags, with_import_flags
from .options import SOURCE_HELP, Iterations, comma_separated, flag_of, share
from .streams import INTERRUPTED, note, show

if TYPE_CHECKING:
    from ..studies.compare.study import Result, Study

FAILED_RUNS = 4
LINE_EVERY_S = 5
DEFAULT_ALGORITHMS = "auto,3r,ensf,asr-like"
MAX_PAPER_SETTING = 10_000

_PAPER_OPTIONS = ("routing", "rate_scale", "seeds", "time_limit")
_ALGORITHMS = f"Names or file.py:function, repeated or with commas between. Default: {DEFAULT_ALGORITHMS}."


@with_import_flags
def compare(
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="A new or empty folder, or a comparison to go on with.")
    ],
    sources: Annotated[list[str] | None, Argument(metavar="PROBLEM...", help=SOURCE_HELP)] = None,
    algorithm: Annotated[
        list[str] | None, Option("--algorithm", "--algorithms", "-a", metavar="NAMES", help=_ALGORITHMS)
    ] = None,
    seeds: Annotated[int | None, Option(metavar="N", help="Run seeds 0 to N-1. Default: 1.")] = None,
    growth_iterations: Annotated[
        int | None, Option(metavar="N", help="Solve N times, with rates that grow each time. Default: 1.")
    ] = None,
    max_growth: Annotated[
        str | None, Option(metavar="SHARE", help="The most that a rate grows in one iteration. Default: 20%.")
    ] = None,
    horizon: Annotated[Literal["long", "short"] | None, Option(help="Default: by the name, or else long.")] = None,
    routing: Annotated[
        Literal["walk", "simple"] | None, Option(help="One rule for all runs. Default: walk; --paper, simple.")
    ] = None,
    minimize: Annotated[
        Literal["power", "cost", "carbon"] | None, Option(help="One objective for all runs. Default: power.")
    ] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="For each run. Default: auto 10, grr 60, others none.")
    ] = None,
    iterations: Iterations = None,
    alpha: Annotated[
        float | None, Option(metavar="A", help="Replan from the iteration before, with this weight on changes.")
    ] = None,
    hide_rates: Annotated[
        bool, Option("--hide-rates", help="sfra and nsf see no flow's rate; their overload is reported.")
    ] = False,
    paper: Annotated[bool, Option("--paper", help="Run the paper's evaluation, in place of problems.")] = False,
    quick: Annotated[bool, Option("--quick", help="With --paper: a small form of it.")] = False,
    rate_scale: Annotated[
        float | None, Option(metavar="FACTOR", help="With --paper: multiply its rates by this; 1 is as published.")
    ] = None,
    jobs: Annotated[int | None, Option("--jobs", "-j", metavar="N", help="Cores to use. Default: all.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")] = None,
    *,
    flags: ImportFlags,
) -> None:
    """Compare algorithms over problems, seeds and growing traffic, in tables, figures and a page.

    The same command resumes after an interruption, and with a further algorithm makes only the runs of that one.
    Exits with 4 if some runs failed, and with 2 on bad input.
    """
    options = {
        "seeds": seeds,
        "growth_iterations": growth_iterations,
        "max_growth": None if max_growth is None else share(max_growth, "--max-growth"),
        "horizon": horizon,
        "routing": routing,
        "minimize": minimize,
        "time_limit": time_limit,
        "iterations": iterations,
        "alpha": alpha,
        "rate_scale": rate_scale,
        "hide_rates": hide_rates or None,
    }
    given = {name: value for name, value in options.items() if value is not None}
    names = [name for name in comma_separated(algorithm or ()) if name]
    if paper:
        study = _paper_study(quick, sources, names, given | flags.given)
    else:
        study = _grid_study(quick, sources, names or DEFAULT_ALGORITHMS.split(","), given, flags)

    from ..report.comparison.outputs import write_comparison
    from ..report.comparison.terminal import table_of_means
    from ..studies.compare.folder import whole_study
    from ..studies.compare.running import run_study

    try:
        results = run_study(study, output, jobs=jobs, scheduler=scheduler, on_result=_progress(), on_note=note)
        page = write_comparison(whole_study(study, output), results, output)
    except KeyboardInterrupt:
        note(f"Interrupted. Finished runs are kept in {output}; the same command resumes.")
        raise typer.Exit(INTERRUPTED) from None
    show(table_of_means(results))
    note(f"Saved {count(len(results), 'run')} to {output / 'results.csv'}; open {page} to see them.")
    asked = {(run.group, run.algorithm) for run in study.runs}
    if failed := sum(row.status == "failed" and (row.group, row.algorithm) in asked for row in results):
        note(f"{count(failed, 'run')} failed; the error column says why. The same command tries again.")
        raise typer.Exit(FAILED_RUNS)


def _paper_study(quick: bool, sources: list[str] | None, names: list[str], given: dict[str, Any]) -> "Study":
    extras = [*(sources or ()), *(flag_of(name) for name in given if name not in _PAPER_OPTIONS)]
    if extras:
        raise InputError(f"--paper: it has its own problems and settings; drop it, or drop {', '.join(extras)}")
    for name in ("seeds", "time_limit"):
        if not 0 < given.get(name, 1) <= MAX_PAPER_SETTING:
            flag = flag_of(name)
            raise InputError(f"{flag}: {given[name]} is out of range; give more than 0 and up to {MAX_PAPER_SETTING:,}")
    from ..studies.compare.paper import paper_study

    if "seeds" in given:
        given["seeds"] = range(given["seeds"])
    return paper_study(quick, algorithms=names, **given)


def _grid_study(
    quick: bool, sources: list[str] | None, names: list[str], given: dict[str, Any], flags: ImportFlags
) -> "Study":
    if quick:
        raise InputError("--quick: it shortens the paper's evaluation; add --paper, or drop it")
    if "rate_scale" in given:
        raise InputError("--rate-scale: it goes with --paper; for your own problems, use --scale-demands")
    if not sources:
        raise InputError("there is nothing to compare on; give one or more problems, or --paper")
    problems = [(source, flags.read(source)) for source in sources]
    from ..studies.compare.grid import grid_study, name_problems

    return grid_study(name_problems(problems), names, **given)


def _progress() -> Callable[["Result", int, int], None]:
    due = 0.0

    def listen(result: "Result", ended: int, total: int) -> None:
        nonlocal due
        run = f"{result.algorithm} on {result.problem}, seed {result.seed}, iteration {result.iteration}"
        if result.status == "failed":
            note(f"{ended:,}/{total:,} failed: {run}: {result.error}")
        elif time.monotonic() >= due:
            note(f"{ended:,}/{total:,} done: {run}")
            due = time.monotonic() + LINE_EVERY_S

    return listen
