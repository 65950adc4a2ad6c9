"""Hold `auto` against its rivals and its targets. Prints Markdown; exits 1 if a target is missed.

Figures for `auto` are medians over the seeds. Every run of it must keep its time limit, and be no worse than any of the
paper's heuristics.
"""

import json
import subprocess
import sys
from math import inf, isclose
from pathlib import Path
from statistics import fmean, median
from tempfile import TemporaryDirectory
from typing import NamedTuple

import harness
import problems
from harness import row, table

import greensfc

PARTS = ("backbones", "scenarios", "large", "overloaded", "limits", "authors")
HEURISTICS = ("sfra", "nsf", "esfra", "3r", "ensf", "asr-like")
RIVALS = ("ENSF", "3R", "Layered MILP")
LARGE_LIMIT_S = {"tatanld": 30, "gabriel500": 60}

MOST_GAP = 0.1
LEAST_SPEEDUP = 10
LARGE_MOST_W = {"tatanld": 15_000, "gabriel500": 60_000}
LARGE_MOST_MB = 2000
AUTHORS_250_OPTIMUM_W = 1200

# The layered model is built from Python lists, at about a kilobyte a column.
MOST_COLUMNS = 3_000_000
# For its process to start, and to read out a plan after its limit.
LAYERED_GRACE_S = 5


class Run(NamedTuple):
    rejected: int
    priority: float
    priority_bound: float
    power_w: float
    bound_w: float
    gap: float
    proven: bool
    seconds: float
    peak_mb: float
    early_rejected: int
    early_w: float


def measure(problem, algorithm, routing, limit, seed=0, early_s=inf, gap=None):
    """The early figures are the last that were reported within `early_s`."""
    reports = []
    options = {"routing": routing, "time_limit": limit, "seed": seed, "gap": gap, "on_progress": reports.append}
    plan, seconds, peak_mb = harness.timed_solve(problem, algorithm, **options)
    summary = plan.summary
    early = [report for report in reports if report.phase == "searching" and report.elapsed_s <= early_s]
    admitted = {route.flow for route in plan.routes}
    priority = sum(flow.get("priority", 1) for flow in problem["flows"] if flow["id"] in admitted)
    bound_w = summary.power_bound_w or 0
    return Run(
        rejected=summary.rejected,
        priority=priority,
        priority_bound=summary.admitted_priority_bound or priority,
        power_w=summary.power_w,
        bound_w=bound_w,
        gap=1 - bound_w / summary.power_w if summary.power_w else 0,
        proven=summary.status == "optimal",
        seconds=seconds,
        peak_mb=peak_mb,
        early_rejected=len(problem["flows"]) - (early[-1].admitted if early else 0),
        early_w=early[-1].power_w if early else inf,
    )


def layered(problem, routing, limit):
    """The rival MILP's cell, and its CPU seconds if it proved its answer. It has no seed, so it runs once."""
    if 2 * len(problem["links"]) * sum(len(flow["chain"]) + 1 for flow in problem["flows"]) > MOST_COLUMNS:
        return "too large to build", None
    with TemporaryDirectory() as folder:
        source, target = Path(folder, "problem.json"), Path(folder, "plan.json")
        source.write_text(json.dumps(problem), encoding="utf-8")
        script = Path(__file__).with_name("baseline.py")
        command = [sys.executable, script, "layered", source, "long", routing, str(limit), target]
        try:
            # It builds its model outside its own limit, and HiGHS may overrun that.
            figures = json.loads(subprocess.check_output(command, timeout=1.1 * limit + LAYERED_GRACE_S))
        except subprocess.TimeoutExpired:
            return "no plan in time", None
        if not target.exists():
            return "infeasible" if figures["status"] == "Infeasible" else "no plan", None
        harness.verify(problem, greensfc.load_plan(target))
    return watts(figures["power_w"]), figures["cpu_s"] if figures["status"] == "Optimal" else None


def medians(runs):
    return Run(*map(median, zip(*runs, strict=True)))


def watts(power_w, rejected=0):
    return f"{power_w:,.0f} W" + (f" ({rejected:,.0f} rejected)" if rejected else "")


def result(run):
    return watts(run.power_w, run.rejected)


def with_proof(run):
    return result(run), watts(run.bound_w), f"{run.gap:.1%}"


class Contest(NamedTuple):
    auto: Run
    rivals: tuple  # the cells under RIVALS
    layered_proof_s: float | None


class Benchmark:
    def __init__(self, options):
        self.options = options
        self.scale = options.scale
        self.seeds = range(options.seeds)
        self.misses = []

    def require(self, holds, miss):
        if not holds:
            self.misses.append(miss)

    def chosen(self, names):
        for name in harness.chosen(names, self.options):
            yield name, harness.read_problem(name, self.options)

    def require_in_time(self, name, runs, limit):
        slowest = max(run.seconds for run in runs)
        self.require(slowest <= 1.1 * limit + 0.5, f"{name}: took {slowest:.2f} s with a limit of {limit:g} s")

    def runs(self, problem, routing, limit, early_s=inf, gap=None):
        return [measure(problem, "auto", routing, limit, seed, early_s, gap) for seed in self.seeds]

    def contest(self, name, problem, routing, limit, runs=None):
        """Give each rival the same limit as these runs of `auto`, which are made here unless they are given."""
        runs = runs or self.runs(problem, routing, limit)
        self.require_in_time(name, runs, limit)
        rivals = {algorithm: measure(problem, algorithm, routing, limit) for algorithm in HEURISTICS}
        for algorithm, rival in rivals.items():
            worse = any((-run.priority, run.power_w) > (-rival.priority, rival.power_w + 1e-6) for run in runs)
            self.require(not worse, f"{name}: worse than {algorithm}")
        cell, proof_s = layered(problem, routing, limit)
        return Contest(medians(runs), (result(rivals["ensf"]), result(rivals["3r"]), cell), proof_s)

    def require_optimum(self, name, run, optimum_w):
        optimal = run.proven == 1 and not run.rejected and isclose(run.power_w, optimum_w)
        self.require(optimal, f"{name}: not the proven optimum")

    def known_optima(self, prefix):
        limit = 60 * self.scale
        table("Problem", "Routing", "`auto`", "Proven in", *RIVALS, "Proven in (CPU)")
        our_s = 0
        their_s = 0
        for name, routing, optimum_w in harness.known_optima(prefix, self.options):
            label = f"{name}, {routing}"
            problem = harness.read_problem(name, self.options)
            run, rivals, proof_s = self.contest(
                label, problem, routing, limit, self.runs(problem, routing, limit, gap=0)
            )
            our_s += run.seconds
            their_s += limit if proof_s is None else proof_s
            our_cell = f"{run.seconds:.3f} s" if run.proven == 1 else "unproven"
            their_cell = "unproven" if proof_s is None else f"{proof_s:.2f} s"
            row(name, routing, result(run), our_cell, *rivals, their_cell)
            self.require_optimum(label, run, optimum_w)
        row("Total", "", "", f"{our_s:.2f} s", "", "", "", f"{their_s:.1f} s")
        print(f"\n`auto` is {their_s / (our_s or inf):.0f} times as fast. An unproven MILP counts as its limit.")
        self.require(their_s >= LEAST_SPEEDUP * our_s, f"{prefix}: under {LEAST_SPEEDUP} times as fast as the MILP")

    def backbones(self):
        early_s = 10 * self.scale
        limit = 45 * self.scale
        gaps = []
        table("Problem", f"`auto` at {early_s:g} s", f"At {limit:g} s", "Bound", "Gap", *RIVALS)
        for name, problem in self.chosen(problems.BACKBONES):
            run, rivals, _ = self.contest(name, problem, "walk", limit, self.runs(problem, "walk", limit, early_s))
            row(name, watts(run.early_w, run.early_rejected), *with_proof(run), *rivals)
            gaps.append(run.gap)
            self.require(not run.early_rejected, f"{name}: flows are rejected at {early_s:g} s")
            near = run.bound_w >= (1 - MOST_GAP) * run.early_w
            self.require(near, f"{name}: at {early_s:g} s, not within {MOST_GAP:.0%} of the final bound")
        print(f"\nThe mean gap is {fmean(gaps or [0]):.1%}.")

    def scenarios(self):
        self.known_optima("scenario")

    def large(self):
        table("Problem", "Limit", "`auto`", "Bound", "Gap", "Time", "Peak memory", *RIVALS)
        for name, problem in self.chosen(LARGE_LIMIT_S):
            limit = LARGE_LIMIT_S[name] * self.scale
            runs = [harness.in_new_process(measure, problem, "auto", "walk", limit, seed) for seed in self.seeds]
            run, rivals, _ = self.contest(name, problem, "walk", limit, runs)
            row(name, f"{limit:g} s", *with_proof(run), f"{run.seconds:.1f} s", f"{run.peak_mb:,.0f} MB", *rivals)
            self.require(not run.rejected, f"{name}: not every flow is admitted")
            self.require(run.power_w <= LARGE_MOST_W[name], f"{name}: above {LARGE_MOST_W[name]:,} W")
            self.require(run.peak_mb <= LARGE_MOST_MB, f"{name}: above {LARGE_MOST_MB:,} MB")

    def overloaded(self):
        problem = problems.problem("overloaded")
        limit = 10 * self.scale
        grr_limit = 60 * self.scale
        table("Routing", f"`auto`, {limit:g} s", f"GRR, {grr_limit:g} s", *RIVALS)
        for routing in ("walk", "simple"):
            label = f"overloaded, {routing}"
            run, rivals, _ = self.contest(label, problem, routing, limit)
            grr = measure(problem, "grr", routing, grr_limit)
            row(routing, result(run), result(grr), *rivals)
            self.require(run.rejected <= grr.rejected, f"{label}: fewer flows than GRR")

    def limits(self):
        limits = [limit * self.scale for limit in (0.1, 1, 3)]
        names = ["overloaded", "geant", "cost266", *LARGE_LIMIT_S]
        if self.options.authors:
            names.append("authors-250")
        table("Slowest call", *(f"Limit {limit:g} s" for limit in limits))
        for name, problem in self.chosen(names):
            for routing in ("walk", "simple"):
                label = f"{name}, {routing}"
                cells = []
                for limit in limits:
                    runs = self.runs(problem, routing, limit)
                    self.require_in_time(label, runs, limit)
                    cells.append(f"{max(run.seconds for run in runs):.2f} s")
                row(label, *cells)

    def authors(self):
        if not self.options.authors:
            harness.left_out("the authors' instances", "--authors FOLDER")
            return
        self.known_optima("authors")
        limit = 10 * self.scale
        for name, problem in self.chosen(["authors-250"]):
            table("Problem", "Routing", "Limit", "`auto`", "Bound", "Gap", "Time", *RIVALS)
            run, rivals, _ = self.contest(name, problem, "simple", limit, self.runs(problem, "simple", limit, gap=0))
            row(name, "simple", f"{limit:g} s", *with_proof(run), f"{run.seconds:.1f} s", *rivals)
            self.require_optimum(name, run, AUTHORS_250_OPTIMUM_W)


def run_parts(kind, description, parts, seeds):
    parser = harness.new_parser(description)
    parser.add_argument("--seeds", type=harness.positive(int), default=seeds)
    parser.add_argument("--scale", type=harness.positive(float), default=1, help="multiplies every time limit")
    harness.add_problem_options(parser)
    options = harness.parse_with_parts(parser, parts)
    benchmark = kind(options)
    for part in options.parts:
        getattr(benchmark, part.replace("-", "_"))()
    harness.finish(benchmark.misses)


if __name__ == "__main__":
    run_parts(Benchmark, __doc__, PARTS, seeds=3)
