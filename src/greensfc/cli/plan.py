"""greensfc plan"""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

from ..model.errors import InputError
from .importing import ImportFlags, with_import_flags
from .options import Iterations, Minimize, Routing, Seed, Source, Steps, Survive, share
from .outputs import STDOUT, ensure_distinct, ensure_outputs, file_of, give_steps, print_document
from .progress import planning_progress
from .streams import REJECTIONS, note, show

_ALGORITHMS = (
    "auto, asr-like, sfra, nsf, esfra, 3r, ensf or grr. Put st- or lt- before ensf, 3r or grr to set the horizon too."
    " Your own: a plug-in's name, module:function or file.py:function."
)
_FAIL = "Plan without server:ID, 'link:A>B', node:ID or risk:ID. Repeat it for more parts."
_GAP = "auto: stop at this proven gap, such as 0.02 or 2%. Default: 0.1%; 0 asks for the proof."
_SHORTEN = "auto: spend up to this share more of what is minimized, such as 1%, on routes with fewer hops."
_FROM = "The plan in force today. sfra, nsf and esfra keep its routes; auto and grr weigh changes by --alpha."


@with_import_flags
def plan(
    source: Source,
    algorithm: Annotated[str, Option("--algorithm", "-a", metavar="NAME", help=_ALGORITHMS)] = "auto",
    horizon: Annotated[
        Literal["long", "short"] | None,
        Option(help="long (the default) switches servers and places functions; short does neither."),
    ] = None,
    routing: Routing = "walk",
    minimize: Minimize = "power",
    survive: Survive = None,
    fail: Annotated[list[str] | None, Option(metavar="PART", help=_FAIL)] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Default: auto 10 (more if very large), grr 60, others none.")
    ] = None,
    seed: Seed = 0,
    previous_file: Annotated[Path | None, Option("--from", metavar="PLAN", help=_FROM)] = None,
    alpha: Annotated[float, Option(metavar="A", help="Weight of changes against power, from 0 to 1.")] = 0.0,
    max_moves: Annotated[
        int | None, Option(metavar="N", help="auto, with --from: move at most this many flows, unless more must.")
    ] = None,
    gap: Annotated[str | None, Option(metavar="SHARE", help=_GAP)] = None,
    shorten: Annotated[str | None, Option(metavar="SHARE", help=_SHORTEN)] = None,
    iterations: Iterations = None,
    no_repair: Annotated[
        bool, Option("--no-repair", help="nsf, ensf: reject a flow where the greedy rule fails.")
    ] = False,
    assumed_mbps: Annotated[float | None, Option(metavar="RATE", help="Rate to book for flows that have none.")] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Save the plan (JSON, or YAML by suffix); - prints it instead."),
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Also show the plan as one HTML page that needs no network.")
    ] = None,
    steps: Steps = None,
    everything: Annotated[bool, Option("--all", help="List every assumption, server, rejection and change.")] = False,
    *,
    flags: ImportFlags,
) -> None:
    """Route every flow through its chain, on as little power, money or carbon as can be found.

    Ctrl-C keeps the best plan so far. Exits with 3 if some flows were rejected, and with 2 on bad input.
    """
    from ..files.documents import ensure_document_name, load_plan, save
    from ..report.terminal import summarize

    plan_file = file_of(output)
    problem = flags.read(source)
    previous = load_plan(previous_file) if previous_file else None
    if plan_file:
        ensure_outputs([plan_file], flags.files(source))
        ensure_document_name(plan_file, ". --report writes a page, and `greensfc report` tables and figures")
    if report == STDOUT:
        raise InputError("--report: needs a file name; `greensfc report PROBLEM PLAN -o -` prints a page")
    if steps == STDOUT == output:
        raise InputError("--steps and -o cannot both print; give one of them a file name")
    ensure_distinct([plan_file, report, file_of(steps)])
    ensure_outputs([report, file_of(steps)], [*flags.files(source), previous_file])
    with planning_progress() as on_progress:
        from ..solvers.solve import solve  # Last, so that bad input is reported without waiting for Numba.

        planned = solve(
            problem,
            algorithm,
            horizon=horizon,
            routing=routing,
            minimize=minimize,
            survive=survive,
            fail=fail,
            time_limit=time_limit,
            seed=seed,
            previous=previous,
            alpha=alpha,
            max_moves=max_moves,
            gap=None if gap is None else share(gap, "--gap"),
            shorten=None if shorten is None else share(shorten, "--shorten"),
            iterations=iterations,
            repair=not no_repair,
            assumed_mbps=assumed_mbps,
            on_progress=on_progress,
        )
    if plan_file:
        save(planned, plan_file)
    if report:
        from ..report.plan_page import write_report

        write_report(problem, planned, report, previous=previous)
    if output == STDOUT:
        print_document(planned)
    else:
        show(summarize(problem, planned, previous=previous, everything=everything))
        note(f"Saved the plan to {output}" if output else "The plan was not saved; add -o plan.json to keep it.")
    if report:
        note(f"Saved the report to {report}")
    if steps:
        give_steps(problem, planned, previous, steps)
    if planned.rejected:
        raise typer.Exit(REJECTIONS)
