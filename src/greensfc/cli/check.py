"""greensfc check"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ..model.words import count, figure, first_few, printable
from .importing import ImportFlags, with_import_flags
from .options import Source
from .streams import VIOLATIONS, note, result, show

if TYPE_CHECKING:
    from ..model.plan import Plan
    from ..model.problem import Problem


@with_import_flags
def check(
    source: Source,
    plan_file: Annotated[Path, Argument(metavar="PLAN", help="A plan for it, from any tool.")],
    everything: Annotated[bool, Option("--all", help="Also print the full summary of a valid plan.")] = False,
    *,
    flags: ImportFlags,
) -> None:
    """List every rule that a plan breaks.

    Exits with 0 if the plan is valid, with 1 if it is not, and with 2 on bad input.
    """
    from ..files.documents import load_plan
    from ..model.check import check as find_violations
    from ..model.facts import gather
    from ..report.wording import tariffed

    problem, plan = flags.read(source), load_plan(plan_file)
    if violations := find_violations(problem, plan):
        result("".join(printable(str(violation)) + "\n" for violation in violations))
        note(f"The plan is not valid: {count(len(violations), 'violation')}.")
        raise typer.Exit(VIOLATIONS)
    admitted = f"{plan.summary.admitted:,} of {count(len(problem.flows), 'flow')} admitted"
    totals = ", ".join([f"{figure(plan.summary.power_w)} W", *tariffed(gather(problem, plan).totals)])
    aim = "" if plan.settings.minimize == "power" else f" It was made to minimize {plan.settings.minimize}."
    without = f" It does without {first_few(plan.settings.fail)}." if plan.settings.fail else ""
    result(printable(f"The plan is valid: {admitted}, {totals}.{aim}{without}{_survival(problem, plan)}") + "\n")
    if everything:
        from ..report.terminal import summarize

        show(summarize(problem, plan, everything=True))


def _survival(problem: "Problem", plan: "Plan") -> str:
    from ..model.failures import failure_of, failures_of
    from ..report.protection import against, losses

    if not (kinds := plan.settings.survive):
        return ""
    lost = {failure_of(entry): len(entry.lost) for entry in plan.contingencies or ()}
    if not (counts := [lost.get(failure, 0) for failure in failures_of(problem, kinds)]):
        return f" The problem has no {' or '.join(kinds)} that could fail."
    return f" It is protected {'in part ' if any(counts) else ''}{against(kinds)}: {losses(counts)}."
