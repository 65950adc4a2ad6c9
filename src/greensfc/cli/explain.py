"""greensfc explain"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..model.errors import InputError
from .importing import ImportFlags, with_import_flags
from .options import Seed, Source
from .outputs import STDOUT, ensure_outputs
from .progress import working
from .streams import note, show

_TIME_LIMIT = "For the search. Default: 10 for a server, 15 for a flow."


@with_import_flags
def explain(
    source: Source,
    plan_file: Annotated[Path, Argument(metavar="PLAN", help="A valid plan for it, from any tool.")],
    subject: Annotated[str, Argument(metavar="server:ID|flow:ID", help="Quote it if the id has spaces or a >.")],
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help=_TIME_LIMIT)] = None,
    seed: Seed = 0,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the plan's page, with the answer on top.")
    ] = None,
    everything: Annotated[bool, Option("--all", help="List every assumption, and every flow that needs it.")] = False,
    *,
    flags: ImportFlags,
) -> None:
    """Say why a server is on, or what would get a rejected flow in.

    It changes no plan. Exits with 2 on bad input.
    """
    from ..files.documents import load_plan
    from ..files.text import write_text

    if report == STDOUT:
        raise InputError("--report: needs a file name")
    problem, plan = flags.read(source), load_plan(plan_file)
    ensure_outputs([report], [*flags.files(source), plan_file])
    from ..report.answers import about_flow, about_server, in_terminal
    from ..report.plan_page import render_answer
    from ..studies.questions.explain import explain as answer_about
    from ..studies.questions.need import ServerAnswer

    with working("Trying other plans"):
        found = answer_about(problem, plan, subject, seed=seed, time_limit=time_limit)
    answer = about_server(found) if isinstance(found, ServerAnswer) else about_flow(found)
    if report:
        write_text(report, render_answer(problem, plan, answer))
    show(in_terminal(answer, everything=everything))
    if report:
        note(f"Saved the report to {report}")
