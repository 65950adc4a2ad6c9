"""Hold `auto` against published plans and two general solvers. Prints Markdown; exits 1 if a target is missed.

Figures for `auto` are medians over the seeds, and every seed must meet the targets. Each rival's model runs once.
"""

import json
import os
import subprocess
import sys
from math import inf
from pathlib import Path
from statistics import median
from typing import NamedTuple

import harness
import problems
from general_solvers import CORES, SOLVERS
from harness import row, table
from support.network import MEASURES

import greensfc

BARI_LIMIT_S = 10
LIMIT_S = 30
MOST_GAP = 0.05
TOLERANCE = 1e-6
UNITS = {"power": "W", "carbon": "g/h"}
SMALLEST_BACKBONES = ("abilene", "geant")
# What a rival is given. Each of these models gets the whole limit, and the best plan and the best bound count.
OPERATOR_MODELS = ("one-site", "counts")
BACKBONE_MODELS = ("two-site", "layered", "counts")
BARI_MODELS = ("two-site", "layered")
# For a rival to build its model and read out its plan.
RIVAL_GRACE_S = 120


class Run(NamedTuple):
    rejected: int
    value: float
    bound: float
    gap: float
    proven: bool
    seconds: float


def runs_of_auto(problem, minimize, limit, options, gap=None):
    total, bound, _ = MEASURES[minimize]
    runs = []
    for seed in range(options.seeds):
        plan, seconds, _ = harness.timed_solve(problem, "auto", minimize=minimize, time_limit=limit, seed=seed, gap=gap)
        summary = plan.summary
        value, least = getattr(summary, total), getattr(summary, bound)
        runs.append(Run(summary.rejected, value, least, 1 - least / value, summary.status == "optimal", seconds))
    return runs


def medians(runs):
    return Run(*map(median, zip(*runs, strict=True)))


def figure(value, minimize, rejected=0):
    return f"{value:,.0f} {UNITS[minimize]}" + (f" ({rejected:,.0f} rejected)" if rejected else "")


def bari_periods(options):
    """(problem, the published plan) in order of time."""
    paths = options.bari.glob("internet2-*.cplex.json") if options.bari else ()
    for path in sorted(paths, key=lambda path: (len(path.name), path.name)):
        name = path.name.removesuffix(".cplex.json")
        if harness.chosen([name], options):
            problem = json.loads(path.with_name(f"{name}.json").read_text(encoding="utf-8"))
            yield problem, greensfc.load_plan(path)


def bari(options):
    if not options.bari:
        harness.left_out("Bari et al.'s periods", "--bari FOLDER")
        return
    table("Period", "Their CPLEX plan", "`auto`", "Bound", "Proven optimal", "Time")
    for problem, published in bari_periods(options):
        harness.verify(problem, published)
        name, theirs = problem["name"], published.summary.power_w
        runs = runs_of_auto(problem, "power", BARI_LIMIT_S * options.scale, options, gap=0)
        ours, proven = medians(runs), sum(run.proven for run in runs)
        watts = figure(theirs, "power"), figure(ours.value, "power", ours.rejected), figure(ours.bound, "power")
        row(name, *watts, f"{proven} of {len(runs)}", f"{ours.seconds:.1f} s")
        if any(run.rejected or run.value > theirs * (1 + TOLERANCE) for run in runs):
            yield f"{name}: worse than the published plan"
        if proven < len(runs):
            yield f"{name}: not proven optimal in time"


def operator_cases(options):
    for name in harness.chosen(problems.OPERATORS, options):
        yield from ((name, problems.problem(name), minimize) for minimize in UNITS)


def operators(options):
    limit = LIMIT_S * options.scale
    table("Problem", "Minimize", f"`auto`, {limit:g} s", "Bound", "Gap", "Widest gap", "3R")
    for name, problem, minimize in operator_cases(options):
        runs = runs_of_auto(problem, minimize, limit, options)
        ours, widest = medians(runs), max(run.gap for run in runs)
        greedy = harness.timed_solve(problem, "3r", minimize=minimize).plan.summary
        row(
            name,
            minimize,
            figure(ours.value, minimize, ours.rejected),
            figure(ours.bound, minimize),
            f"{ours.gap:.1%}",
            f"{widest:.1%}",
            figure(getattr(greedy, MEASURES[minimize][0]), minimize, greedy.rejected),
        )
        if any(run.rejected for run in runs):
            yield f"{name}, {minimize}: flows were rejected"
        if widest > MOST_GAP:
            yield f"{name}, {minimize}: a gap of {widest:.1%}"


class Attempt(NamedTuple):
    """A rival's, on one model."""

    model: str
    rejected: float = inf
    value: float = inf
    bound: float = 0
    seconds: float = inf


def attempt(solver, model, problem, minimize, limit):
    command = [sys.executable, Path(__file__).with_name("general_solvers.py"), solver, model, minimize, str(limit)]
    try:
        printed = subprocess.check_output(command, input=json.dumps(problem).encode(), timeout=limit + RIVAL_GRACE_S)
    except subprocess.TimeoutExpired:
        return Attempt(model)
    answer = json.loads(printed)
    found = Attempt(model, bound=answer["bound"] or 0, seconds=answer["seconds"])
    if not (plan := answer["plan"]):
        return found
    harness.verify(problem, greensfc.Plan.model_validate(plan))
    return found._replace(rejected=plan["summary"]["rejected"], value=plan["summary"][MEASURES[minimize][0]])


def cells_of(attempts, minimize):
    """The best plan and the best bound, each with its model and that model's time."""
    best = min(attempts, key=lambda each: (each.rejected, round(each.value, 6), each.seconds))
    proof = max(attempts, key=lambda each: each.bound)
    plan = f"{figure(best.value, minimize, best.rejected)}, {best.model}, {best.seconds:.1f} s"
    bound = f"{figure(proof.bound, minimize)}, {proof.model}, {proof.seconds:.1f} s"
    return plan if best.value < inf else "no plan", bound if proof.bound else "none"


def rival_cases(options):
    """(name, problem, minimize, seconds, models)"""
    for case in operator_cases(options):
        yield *case, LIMIT_S, OPERATOR_MODELS
    for name in harness.chosen(SMALLEST_BACKBONES, options):
        yield name, problems.problem(name), "power", LIMIT_S, BACKBONE_MODELS
    for problem, _ in bari_periods(options):
        yield problem["name"], problem, "power", BARI_LIMIT_S, BARI_MODELS


def rivals(options):
    table("Problem", "Limit", "`auto`", "Its bound", "CP-SAT", "Its bound", "HiGHS", "Its bound")
    for name, problem, minimize, seconds, models in rival_cases(options):
        limit = seconds * options.scale
        runs = runs_of_auto(problem, minimize, limit, options)
        attempts = [[attempt(solver, model, problem, minimize, limit) for model in models] for solver in SOLVERS]
        ours = medians(runs)
        row(
            f"{name}, {minimize}",
            f"{limit:g} s",
            f"{figure(ours.value, minimize, ours.rejected)}, {ours.seconds:.1f} s",
            figure(ours.bound, minimize),
            *(cell for of_solver in attempts for cell in cells_of(of_solver, minimize)),
        )
        everyone = [*runs, *(each for of_solver in attempts for each in of_solver)]
        least = min((each.value for each in everyone if not each.rejected), default=inf)
        if max(each.bound for each in everyone) > least * (1 + 10 * TOLERANCE):
            yield f"{name}, {minimize}: a bound is above a valid plan, so one of the models is wrong"
    if not options.bari:
        harness.left_out("Bari et al.'s periods", "--bari FOLDER")


def main():
    parts = {"operators": operators, "bari": bari, "rivals": rivals}
    parser = harness.new_parser(__doc__)
    parser.add_argument("--seeds", type=harness.positive(int), default=3)
    parser.add_argument("--scale", type=harness.positive(float), default=1, help="multiplies every time limit")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="leave out all other problems")
    parser.add_argument("--bari", type=harness.existing, metavar="FOLDER", help="holds internet2-0.json and so on")
    options = harness.parse_with_parts(parser, parts)
    periods = (
        [path.name.partition(".")[0] for path in options.bari.glob("internet2-*.cplex.json")] if options.bari else []
    )
    if options.bari and not periods:
        parser.error(f"{options.bari} has no published plan, such as internet2-0.cplex.json")
    if unknown := set(options.only or ()) - {*problems.OPERATORS, *SMALLEST_BACKBONES, *periods}:
        parser.error(f"this benchmark has no problem {', '.join(sorted(unknown))}")
    if hasattr(os, "sched_setaffinity"):
        # The rivals' processes inherit it.
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
    harness.finish(miss for part in options.parts for miss in parts[part](options))


if __name__ == "__main__":
    main()
