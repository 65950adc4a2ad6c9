"""greensfc plan"""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from .importing import SOURCE_HELP, ImportFlags, with_import_flags
from .options import share
from .progress import showing_progress
from .report import ensure_distinct, ensure_outputs
from .streams import REJECTIONS, note, reporting_bad_input, result, show

_ALGORITHMS = (
    "auto, asr-like, sfra, nsf, esfra, 3r, ensf or grr. Put st- or lt- before ensf, 3r or grr to set the horizon too."
    " Your own: a plug-in's name, module:function or file.py:function."
)
_FROM = "The plan in force. sfra, nsf and esfra keep its routes; auto and grr weigh changes by --alpha."


@with_import_flags
def plan(
    source: Annotated[str, Argument(metavar="PROBLEM", help=SOURCE_HELP)],
    algorithm: Annotated[str, Option("--algorithm", "-a", metavar="NAME", help=_ALGORITHMS)] = "auto",
    horizon: Annotated[
        Literal["long", "short"] | None,
        Option(help="long (the default) switches servers and places functions; short does neither."),
    ] = None,
    routing: Annotated[Literal["walk", "simple"], Option(help="A walk may revisit nodes; a simple path not.")] = "walk",
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Default: auto 10, grr 60, others none.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Seed of the random choices.")] = 0,
    previous_file: Annotated[Path | None, Option("--from", metavar="PLAN", help=_FROM)] = None,
    alpha: Annotated[float, Option(metavar="A", help="Weight of changes against power, from 0 to 1.")] = 0.0,
    max_moves: Annotated[
        int | None, Option(metavar="N", help="auto, with --from: move at most this many flows, unless more must.")
    ] = None,
    gap: Annotated[str, Option(metavar="SHARE", help="auto: stop at this proven gap, such as 0.02 or 2%.")] = "0",
    iterations: Annotated[
        int | None, Option(metavar="N", help="auto: stop after N steps, so that a seed always gives the same plan.")
    ] = None,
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
    everything: Annotated[bool, Option("--all", help="List every server, rejection and change.")] = False,
    *,
    flags: ImportFlags,
) -> None:
    """Route every flow through its chain, on as little server power as can be found.

    Ctrl-C keeps the best plan so far. Exits with 3 if some flows were rejected, and with 2 on bad input.
    """
    from ..files.documents import ensure_document_name, load_plan, save, to_data
    from ..files.json_text import format_json
    from ..files.text import ensure_writable
    from ..model.errors import InputError
    from ..report.terminal import summarize

    to_stdout = output == Path("-")
    with reporting_bad_input():
        problem = flags.read(source)
        previous = load_plan(previous_file) if previous_file else None
        if output and not to_stdout:
            ensure_writable(output, inputs=flags.files(source))
            ensure_document_name(output, ". --report writes a page, and `greensfc report` tables and figures")
        if report == Path("-"):
            raise InputError("--report: needs a file name; `greensfc report PROBLEM PLAN -o -` prints a page")
        ensure_distinct([output, report])
        ensure_outputs([report], [*flags.files(source), *filter(None, [previous_file])])
        with showing_progress() as on_progress:
            from ..solvers.solve import solve  # Last, so that bad input is reported without waiting for Numba.

            planned = solve(
                problem,
                algorithm,
                horizon=horizon,
                routing=routing,
                time_limit=time_limit,
                seed=seed,
                previous=previous,
                alpha=alpha,
                max_moves=max_moves,
                gap=share(gap, "--gap"),
                iterations=iterations,
                repair=not no_repair,
                assumed_mbps=assumed_mbps,
                on_progress=on_progress,
            )
        if output and not to_stdout:
            save(planned, output)
        if report:
            from ..report.plan_page import write_report

            write_report(problem, planned, report, previous=previous)
    if to_stdout:
        result(format_json(to_data(planned), ascii_only=True))  # The encoding of the stream is not ours to choose.
    else:
        show(summarize(problem, planned, previous=previous, everything=everything))
        note(f"Saved the plan to {output}" if output else "The plan was not saved; add -o plan.json to keep it.")
    if report:
        note(f"Saved the report to {report}")
    if planned.rejected:
        raise typer.Exit(REJECTIONS)
