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

    if not plan.settings.survive:
        return ""
    *others, last = dict.fromkeys(plan.settings.survive)
    kinds = f"{', '.join(others)} or {last}" if others else last
    failures = set(failures_of(problem, plan.settings.survive))
    losses = [entry.lost for entry in plan.contingencies or () if entry.lost and failure_of(entry) in failures]
    if not failures:
        return f" The problem has no {kinds} that could fail."
    if not losses:
        return f" It survives the failure of any one {kinds}, and loses no flow."
    flows = count(len({item.flow for lost in losses for item in lost}), "flow")
    return (
        f" It survives {len(failures) - len(losses):,} of {count(len(failures), 'failure')} of one {kinds};"
        f" the rest lose {flows}, at most {max(map(len, losses)):,} at a time."
    )
