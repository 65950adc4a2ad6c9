"""greensfc stress"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ..model.errors import InputError
from .importing import ImportFlags, with_import_flags
from .options import Seed, Source
from .outputs import STDOUT, ensure_distinct, ensure_outputs, file_of
from .progress import working
from .streams import REJECTIONS, note, result, show

_SURVIVE = "Any of server, link, node and risk, with commas. Default: the plan's own, or else server,link,risk."
_TIME_LIMIT = "Ends the search for better repairs; every failure gets a first one. Default: none, or 18 for --growth."
_GROWTH = "In place of failures, find how much all traffic can grow; with --survive, while it stays protected."


@with_import_flags
def stress(
    source: Source,
    plan_file: Annotated[Path, Argument(metavar="PLAN", help="A valid plan for it, from any tool.")],
    survive: Annotated[list[str] | None, Option(metavar="KINDS", help=_SURVIVE)] = None,
    growth: Annotated[bool, Option("--growth", help=_GROWTH)] = False,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help=_TIME_LIMIT)] = None,
    seed: Seed = 0,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Save the result as JSON; - prints it instead.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Also show each failure on the map, in one HTML page.")
    ] = None,
    everything: Annotated[bool, Option("--all", help="List every failure that hits a flow, and every loss.")] = False,
    *,
    flags: ImportFlags,
) -> None:
    """Show what each single failure would lose, after the best repair found, or how much growth fits.

    It changes no plan. Exits with 3 if some failure loses a flow, and with 2 on bad input.
    """
    from ..files.documents import load_plan
    from ..files.json_text import format_json
    from ..files.text import content_suffix, write_text

    result_file = file_of(output)
    if report == STDOUT:
        raise InputError("--report: needs a file name; only -o takes -")
    if result_file and content_suffix(result_file) in (".html", ".htm"):
        raise InputError(f"{result_file}: -o writes JSON; end the name in .json. --report writes a page")
    problem, plan = flags.read(source), load_plan(plan_file)
    ensure_distinct([result_file, report])
    ensure_outputs([result_file, report], [*flags.files(source), plan_file])
    if growth:
        from ..report.answers import about_growth, in_terminal
        from ..report.plan_page import render_answer
        from ..studies.questions.headroom import headroom

        with working("Growing the traffic"):
            room = headroom(problem, plan, survive, seed=seed, time_limit=time_limit)
        answer, summary, is_losing = about_growth(room), room.summary(), False
        page, shown = partial(render_answer, problem, plan, answer), in_terminal(answer)
    else:
        from ..report.plan_page import render_stress
        from ..report.terminal_failures import summarize_stress
        from ..studies.stress import stress as try_failures

        with working("Repairing each failure"):
            found = try_failures(problem, plan, survive, seed=seed, time_limit=time_limit)
        for line in found.notes:
            note(f"note: {line}")
        summary, is_losing = found.summary(), bool(found.losing)
        page, shown = partial(render_stress, found), summarize_stress(found, everything=everything)
    if result_file:
        write_text(result_file, format_json(summary))
    if report:
        write_text(report, page())
    if output == STDOUT:
        result(format_json(summary, ascii_only=True))
    else:
        show(shown)
    for what, path in (("result", result_file), ("report", report)):
        if path:
            note(f"Saved the {what} to {path}")
    if is_losing:
        raise typer.Exit(REJECTIONS)
