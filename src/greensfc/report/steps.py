"""The steps to a plan, as text and as a table."""

from collections.abc import Sequence
from pathlib import Path

from ..files.spreadsheet import write_csv
from ..files.text import content_suffix, write_text
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.words import count, first_few, printable
from ..studies.steps.order import Step
from .savings import unprotected

_COLUMNS = ("step", "action", "server", "function", "instances", "flow", "path", "servers", "valid", "fault", "text")


def sentences(problem: Problem, steps: Sequence[Step]) -> list[str]:
    sized = {function.id for function in problem.functions if function.sized}
    boots = {server.id: server.boot_s for server in problem.servers}

    def sentence(step: Step) -> str:
        if step.route:
            stops = ", ".join(f"{stop.function} on {stop.server}" for stop in step.route.stops)
            way = " > ".join(step.route.path) + (f", through {stops}" if stops else "")
            return f"Move flow {step.flow}{' for now' if step.detour else ''} to {way}"
        if step.flow:
            return f"Drop flow {step.flow}, which the plan does not carry"
        if step.function:
            left = (
                f", so that it has {count(step.instances, 'instance')}"
                if step.instances and step.function in sized
                else ""
            )
            return f"{step.action.capitalize()} {step.function} on {step.server}{left}"
        wait = (
            f", and wait {boots[step.server]:g} s"
            if step.action == "boot" and step.server and boots[step.server]
            else ""
        )
        return f"{step.action.capitalize()} server {step.server}{wait}"

    return list(map(sentence, steps))


def verdict(steps: Sequence[Step], plan: Plan, previous: Plan | None) -> str:
    if not steps:
        return "Nothing has to change."
    unsafe = [str(number) for number, step in enumerate(steps, 1) if step.fault and not step.inherited]
    inherited = [number for number, step in enumerate(steps, 1) if step.inherited]
    text = f"{count(len(steps), 'step')}; "
    if unsafe:
        text += f"the deployment is NOT valid after {first_few(unsafe)}."
    else:
        text += "none breaks a limit." if inherited else "the deployment is valid after each."
    if inherited:
        text += f" At these rates, today's deployment already breaks one, until step {inherited[-1] + 1}."
    if drops := sum(step.action == "drop" for step in steps):
        text += f" They drop {count(drops, 'flow')}, by id, that the plan does not carry."
    if lost := unprotected(plan, previous):
        text += f" Warning: {lost}."
    if not previous:
        text += " Today's routes are unknown, so a flow's load counts only from its move on; --from gives them."
    if plan.settings.survive:
        text += " It is protected only after the last."
    return text


def as_text(problem: Problem, steps: Sequence[Step], plan: Plan, previous: Plan | None) -> str:
    lines = [verdict(steps, plan, previous)]
    width = len(str(len(steps)))
    for number, (step, text) in enumerate(zip(steps, sentences(problem, steps), strict=True), 1):
        mark = "not valid yet" if step.inherited else "NOT VALID"
        lines.append(f"{number:>{width}}. {text}" + (f" [{mark}: {step.fault}]" if step.fault else ""))
    return "".join(printable(line) + "\n" for line in lines)


def step_rows(problem: Problem, steps: Sequence[Step]) -> list[dict[str, object]]:
    rows = []
    for number, (step, text) in enumerate(zip(steps, sentences(problem, steps), strict=True), 1):
        route = step.route
        row = step._asdict() | {"step": number, "valid": not step.fault, "fault": step.fault or None, "text": text}
        row |= {
            "path": route and ">".join(route.path),
            "servers": route and ">".join(stop.server for stop in route.stops),
        }
        rows.append({column: row[column] for column in _COLUMNS})
    return rows


def write_steps(problem: Problem, steps: Sequence[Step], plan: Plan, previous: Plan | None, path: Path) -> None:
    """As CSV if the name says so, and otherwise as text."""
    if content_suffix(path) == ".csv":
        write_csv(path, _COLUMNS, (row.values() for row in step_rows(problem, steps)))
    else:
        write_text(path, as_text(problem, steps, plan, previous))
