"""Hold `auto` against its rivals and its targets. Prints Markdown; exits 1 if a target is missed.

    python benchmarks/auto.py [PART ...] [--seeds N] [--scale SHARE] [--only TEXT]

Parts: small, authors-250, overloaded, backbones, tatanld, gabriel500, fresh, limits. All need the reference material
(GREENSFC_REFERENCE). Figures are medians over the seeds. Every plan goes through the referee, and every run of
`auto` must keep its time limit and be no worse than any of the paper's heuristics.
"""

import argparse
import json
import resource
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from math import inf, isclose
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean, median
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from heuristics import row, table
from support.planning import ONE_BY_ONE
from support.reference import KNOWN_OPTIMA, load_script, read_problem, reference_folder

import greensfc

BEST_KNOWN_W = {
    "abilene": 2278,
    "geant": 2088,
    "janos-us": 2950,
    "nobel-eu": 2821,
    "cost266": 4298,
    "germany50": 5123,
}
TATANLD_BEST_KNOWN_W, GABRIEL_TARGET_W, GABRIEL_TARGET_MB = 15_470, 60_000, 2000
# Arguments of the recipe's `backbone`.
FRESH = {
    "polska": ("sndlib/polska", 1, {"per_site": 2}),
    "nobel-us": ("sndlib/nobel-us", 2, {}),
    "india35": ("sndlib/india35", 3, {}),
    "geant, another seed": ("sndlib/geant", 4, {}),
    "janos-us, light load": ("sndlib/janos-us", 5, {"cpu_load": 0.1}),
    "nobel-eu, tight links": ("sndlib/nobel-eu", 6, {"link_load": 0.8}),
    "germany50, tight links": ("sndlib/germany50", 7, {"link_load": 0.8}),
    "geant, tight servers": ("sndlib/geant", 8, {"cpu_load": 0.7}),
    "cost266, tight servers": ("sndlib/cost266", 9, {"cpu_load": 0.7}),
}
# The layered model is built from Python lists, at about a kilobyte a column.
MOST_COLUMNS = 3_000_000
# For its process to start, and to read out a plan after its limit.
LAYERED_GRACE_S = 5
RIVALS = ("ENSF", "3R", "Layered MILP")


class Run(NamedTuple):
    admitted: int
    priority: float
    power_w: float
    bound_w: float
    gap: float
    proven: bool
    seconds: float  # of the whole call, without loading or compiling kernels once they are warm
    early_admitted: int
    early_w: float
    peak_mb: float


@cache
def referee():
    return load_script(reference_folder() / "referee.py")


def measure(problem, algorithm, routing, limit=None, seed=0, early_s=inf):
    """One run and the referee's faults. The early figures are the last reported within `early_s`."""
    model, moments = greensfc.Problem.model_validate(problem), []
    start = perf_counter()
    plan = greensfc.solve(model, algorithm, routing=routing, time_limit=limit, seed=seed, on_progress=moments.append)
    seconds, summary = perf_counter() - start, plan.summary
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    early = [(m.admitted, m.power_w) for m in moments if m.phase == "searching" and m.elapsed_s <= early_s]
    admitted, bound = {route.flow for route in plan.routes}, summary.power_bound_w or 0
    run = Run(
        summary.admitted,
        sum(flow.priority for flow in model.flows if flow.id in admitted),
        summary.power_w,
        bound,
        1 - bound / summary.power_w if summary.power_w else 0,
        summary.status == "optimal",
        seconds,
        *(early[-1] if early else (0, inf)),
        peak_mb,
    )
    return run, referee().judge(problem, plan.model_dump(mode="json", exclude_none=True))[0]


@cache
def warm_up():
    for algorithm in (*ONE_BY_ONE, "grr", "auto"):
        for routing in ("walk", "simple"):
            measure(read_problem("overloaded"), algorithm, routing, 0.3)


def measure_warm(*arguments):
    warm_up()
    return measure(*arguments)


def measure_apart(*arguments):
    """In a new process, so that the peak memory is this run's own."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(measure_warm, *arguments).result()


def medians(runs):
    return Run(*map(median, zip(*runs, strict=True)))


def watts(power_w, admitted, problem):
    rejected = len(problem["flows"]) - admitted
    return f"{power_w:,.0f} W" + (f" ({rejected:,.0f} rejected)" if rejected else "")


def proof(run):
    return f"{run.bound_w:,.0f} W", f"{run.gap:.1%}"


class Benchmark:
    def __init__(self, seeds, scale, only):
        self.seeds, self.scale, self.only, self.misses = range(seeds), scale, only, []

    def require(self, holds, miss):
        if not holds:
            self.misses.append(miss)

    def chosen(self, names):
        return [name for name in names if self.only in str(name)]

    def run(self, name, problem, algorithm, *arguments, how=measure_warm):
        run, faults = how(problem, algorithm, *arguments)
        self.misses += [f"{name}, {algorithm}: {fault}" for fault in faults]
        return run

    def timed_auto(self, name, problem, routing, limit, early_s=inf, how=measure_warm):
        limit *= self.scale
        runs = [
            self.run(name, problem, "auto", routing, limit, seed, early_s * self.scale, how=how) for seed in self.seeds
        ]
        slowest = max(run.seconds for run in runs)
        self.require(slowest <= 1.1 * limit + 0.5, f"{name}: took {slowest:.2f} s with a limit of {limit:g} s")
        return runs

    def contest(self, name, problem, routing, limit, **options):
        """The medians of `auto`, and the cells of ENSF and 3R."""
        runs, cells = self.timed_auto(name, problem, routing, limit, **options), {}
        for algorithm in ONE_BY_ONE:
            rival = self.run(name, problem, algorithm, routing, limit * self.scale)
            cells[algorithm] = watts(rival.power_w, rival.admitted, problem)
            worse = any((-run.priority, run.power_w) > (-rival.priority, rival.power_w + 1e-6) for run in runs)
            self.require(not worse, f"{name}: worse than {algorithm}")
        return medians(runs), (cells["ensf"], cells["3r"])

    def layered(self, name, problem, routing, limit):
        """The reference MILP's cell, and its seconds if it proved its answer. It has no seed, so it runs once."""
        limit *= self.scale
        if 2 * len(problem["links"]) * sum(len(flow["chain"]) + 1 for flow in problem["flows"]) > MOST_COLUMNS:
            return "not run: too large for memory", None
        with TemporaryDirectory() as folder:
            source, target = Path(folder, "problem.json"), Path(folder, "plan.json")
            source.write_text(json.dumps(problem), encoding="utf-8")
            command = [sys.executable, reference_folder() / "baseline.py", "layered", source, "long", routing]
            try:
                # It builds its model outside its own limit. On a timeout, `run` kills this one process.
                done = subprocess.run(
                    [*command, str(limit), target], capture_output=True, timeout=1.1 * limit + LAYERED_GRACE_S
                )
            except subprocess.TimeoutExpired:
                return "no plan in time", None
            if done.returncode:
                self.misses.append(f"{name}: the layered MILP failed with {done.returncode}: {done.stderr[-200:]}")
                return "failed", None
            result = json.loads(done.stdout)
            if not target.exists():
                return "infeasible" if result["status"] == "Infeasible" else "no plan", None
            faults = referee().judge(problem, json.loads(target.read_text(encoding="utf-8")))[0]
        self.misses += [f"{name}, layered: {fault}" for fault in faults]
        return f"{result['power_w']:,.0f} W", result["cpu_s"] if result["status"] == "Optimal" else None

    def small(self):
        table("Problem", "Routing", "`auto`", "Proven in", *RIVALS, "Proven in (CPU)")
        ours = theirs = 0
        for name, routing in self.chosen(KNOWN_OPTIMA):
            problem, label = read_problem(name, reference_folder()), f"{name}, {routing}"
            run, rivals = self.contest(label, problem, routing, 60)
            layered, seconds = self.layered(label, problem, routing, 60)
            ours, theirs = ours + run.seconds, theirs + (60 * self.scale if seconds is None else seconds)
            own_time = f"{run.seconds:.3f} s" if run.proven == 1 else "unproven"
            their_time = "unproven" if seconds is None else f"{seconds:.2f} s"
            row(name, routing, watts(run.power_w, run.admitted, problem), own_time, *rivals, layered, their_time)
            solved = run.admitted == len(problem["flows"]) and isclose(run.power_w, KNOWN_OPTIMA[name, routing])
            self.require(solved and run.proven == 1, f"{label}: not the proven optimum")
        row("Total", "", "", f"{ours:.2f} s", "", "", "", f"{theirs:.1f} s")
        print(f"\n`auto` is {theirs / (ours or inf):.1f} times as fast. An unproven MILP counts as its limit.")
        self.require(theirs >= 10 * ours, "small problems: under 10 times as fast as the layered MILP")

    def single(self, name, routing, limit, **options):
        problem = read_problem(name, reference_folder())
        run, rivals = self.contest(name, problem, routing, limit, **options)
        apart = "how" in options
        table("Problem", "Limit", "`auto`", "Bound", "Gap", "Time", *["Peak memory"] * apart, *RIVALS)
        own = watts(run.power_w, run.admitted, problem), *proof(run), f"{run.seconds:.1f} s"
        layered = self.layered(name, problem, routing, limit)[0]
        row(
            f"{name}, {routing}",
            f"{limit * self.scale:g} s",
            *own,
            *[f"{run.peak_mb:,.0f} MB"] * apart,
            *rivals,
            layered,
        )
        self.require(run.admitted == len(problem["flows"]), f"{name}: not every flow is admitted")
        return run

    def authors_250(self):
        run = self.single("authors-250", "simple", 10)
        self.require(run.proven == 1 and isclose(run.power_w, 1200), "authors-250: not the proven optimum")

    def tatanld(self):
        run = self.single("tatanld", "walk", 60)
        self.require(run.power_w < TATANLD_BEST_KNOWN_W, "tatanld: not below the best-known power")

    def gabriel500(self):
        run = self.single("gabriel500", "walk", 300, how=measure_apart)
        self.require(run.power_w <= GABRIEL_TARGET_W, f"gabriel500: above {GABRIEL_TARGET_W:,} W")
        self.require(run.peak_mb <= GABRIEL_TARGET_MB, f"gabriel500: above {GABRIEL_TARGET_MB:,} MB")

    def overloaded(self):
        problem = read_problem("overloaded")
        table("overloaded", f"`auto`, {10 * self.scale:g} s", f"GRR, {60 * self.scale:g} s", *RIVALS)
        for routing in ("walk", "simple"):
            name = f"overloaded, {routing}"
            run, rivals = self.contest(name, problem, routing, 10)
            grr = self.run(name, problem, "grr", routing, 60 * self.scale)
            cells = (watts(each.power_w, each.admitted, problem) for each in (run, grr))
            row(routing, *cells, *rivals, self.layered(name, problem, routing, 10)[0])
            self.require(run.admitted >= grr.admitted, f"{name}: fewer flows than GRR")

    def backbones(self):
        early, late, gaps = f"{10 * self.scale:g} s", f"{45 * self.scale:g} s", []
        table("Problem", "Best known", f"`auto` at {early}", f"At {late}", "Bound", "Gap", *RIVALS)
        for name in self.chosen(BEST_KNOWN_W):
            problem, best = read_problem(name, reference_folder()), BEST_KNOWN_W[name]
            run, rivals = self.contest(name, problem, "walk", 45, early_s=10)
            own = watts(run.early_w, run.early_admitted, problem), watts(run.power_w, run.admitted, problem)
            row(name, f"{best:,} W", *own, *proof(run), *rivals, self.layered(name, problem, "walk", 45)[0])
            gaps.append(run.gap)
            self.require(run.early_admitted == len(problem["flows"]), f"{name}: flows are rejected at {early}")
            self.require(run.early_w <= best + 1e-6, f"{name}: above the best-known power at {early}")
            self.require(run.gap <= 0.1, f"{name}: the gap is above 10%")
        print(f"\nMean gap: {fmean(gaps or [0]):.1%}. Each seed is one run of {late}, which the rivals are given too;")
        print(f"the power at {early} is the last that its progress callback reported by then.")

    def fresh(self):
        recipe = load_script(reference_folder() / "problems" / "recipe.py")
        table("Draw", "Flows", f"`auto`, {10 * self.scale:g} s", "Bound", "Gap", *RIVALS)
        for name in self.chosen(FRESH):
            key, seed, options = FRESH[name]
            problem = recipe.backbone(key, seed, **options)
            run, rivals = self.contest(name, problem, "walk", 10)
            own = watts(run.power_w, run.admitted, problem), *proof(run)
            row(name, f"{len(problem['flows']):,}", *own, *rivals, self.layered(name, problem, "walk", 10)[0])

    def limits(self):
        limits = (0.1, 1, 3)
        table("Slowest call", *(f"Limit {limit * self.scale:g} s" for limit in limits))
        for name in self.chosen(("overloaded", "authors-250", "geant", "cost266", "tatanld", "gabriel500")):
            problem = read_problem(name, reference_folder())
            for routing in ("walk", "simple"):
                label = f"{name}, {routing}"
                runs = (self.timed_auto(label, problem, routing, limit) for limit in limits)
                row(label, *(f"{max(run.seconds for run in each):.2f} s" for each in runs))


PARTS = ("small", "authors-250", "overloaded", "backbones", "tatanld", "gabriel500", "fresh", "limits")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1, help="multiplies every time limit, for a quick trial")
    parser.add_argument("--only", default="", help="in parts with several problems, those whose name has this text")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {', '.join(sorted(unknown))}; the parts are {', '.join(PARTS)}")
    if not (reference_folder() / "referee.py").is_file():
        parser.error(f"no reference material in {reference_folder()}; set GREENSFC_REFERENCE to its folder")
    benchmark = Benchmark(options.seeds, options.scale, options.only)
    for part in options.parts or PARTS:
        getattr(benchmark, part.replace("-", "_"))()
    for miss in benchmark.misses:
        print("Missed:", miss, file=sys.stderr)
    sys.exit(bool(benchmark.misses))


if __name__ == "__main__":
    main()
