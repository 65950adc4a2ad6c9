"""Hold `auto` to the best plans known, on every shape and seed. Prints Markdown; exits 1 if a target is missed."""

import json
from pathlib import Path
from statistics import fmean, median

import problems
from auto import Benchmark, measure, result, run_parts
from harness import row, table

PARTS = ("shapes", "draws", "held-out", "proofs")
ROUTINGS = ("walk", "simple")
#: By problem and routing, the best of any run so far: admitted priority, and watts.
BEST_KNOWN = json.loads(Path(__file__).with_name("best_known.json").read_text(encoding="utf-8"))

NAMED = [*problems.BACKBONES, "tight-nobel-eu", "tight-germany50", *problems.SHAPES]
DRAWS = ["polska", "india35", "light-janos-us", "busy-geant", *problems.TUNED_ON]

MOST_ABOVE_BEST, MOST_ABOVE_BEST_EARLY = 0.05, 0.25
MOST_MEAN_BACKBONE_GAP, MOST_SITES_GAP = 0.025, 0.01
LEAST_PRIORITY = {("overloaded-janos-us", "walk"): 2378}
#: By problem: seconds, and the widest gap.
PROOFS = {"tight-nobel-eu": (60, 0.15), "tight-germany50": (60, 0.15), "gabriel500": (60, 0.05), "ring5000": (120, 0.1)}


def rank(run):
    return -run.priority, run.power_w


def middle(runs):
    """Of an even number, the worse of the two."""
    return sorted(runs, key=rank)[len(runs) // 2]


def cell(run, is_overloaded):
    return f"priority {run.priority:,.0f}" if is_overloaded else result(run)


def shortfall(run, best, is_overloaded):
    """As a share of the best plan's priority, or else of its power; infinite if it rejects a flow that fits."""
    if is_overloaded:
        return 1 - run.priority / best.priority
    return run.power_w / best.power_w - 1 if run.priority >= best.priority else float("inf")


class Dependability(Benchmark):
    def against_the_best(self, names):
        """Returns the median gap of each problem with walks."""
        early_s, limit, gaps = self.scale, 10 * self.scale, {}
        at = f"{limit:g} s"
        table("Problem", "Routing", "Best known", f"{early_s:g} s, median", f"{at}, median", "Worst", "Off by", "Gap")
        for name, problem in self.chosen(names):
            for routing in ROUTINGS:
                early, runs = self.runs(problem, routing, early_s), self.runs(problem, routing, limit)
                self.require_in_time(name, runs, limit)
                gap = self.judge(name, routing, middle(early), runs)
                if routing == "walk":
                    gaps[name] = gap
                    self.require(not name.startswith("sites-") or gap <= MOST_SITES_GAP, f"{name}: gap above 1%")
        return gaps

    def judge(self, name, routing, early, runs):
        label, is_overloaded, worst = f"{name}, {routing}", name.startswith("overloaded-"), max(runs, key=rank)
        best = min(runs, key=rank)
        if known := BEST_KNOWN.get(label):
            rejected = best.rejected if known[0] == best.priority else 0
            best = min(best, best._replace(priority=known[0], power_w=known[1], rejected=rejected), key=rank)
        off_by = shortfall(worst, best, is_overloaded)
        gap = median(1 - run.priority / run.priority_bound if is_overloaded else run.gap for run in runs)
        cells = (cell(run, is_overloaded) for run in (best, early, middle(runs), worst))
        row(name, routing, *cells, f"{off_by:.1%}" if off_by < float("inf") else "a rejection", f"{gap:.1%}")
        self.require(off_by <= MOST_ABOVE_BEST, f"{label}: the worst seed is not within {MOST_ABOVE_BEST:.0%}")
        is_near = shortfall(early, best, is_overloaded) <= MOST_ABOVE_BEST_EARLY
        self.require(is_near, f"{label}: the early median is not within {MOST_ABOVE_BEST_EARLY:.0%}")
        self.require(worst.priority >= LEAST_PRIORITY.get((name, routing), 0), f"{label}: too little priority")
        return gap

    def shapes(self):
        gaps = self.against_the_best(NAMED)
        mean = fmean([gaps[name] for name in problems.BACKBONES if name in gaps] or [0])
        print(f"\nThe mean gap on the six backbones, with walks, is {mean:.1%}.")
        self.require(mean <= MOST_MEAN_BACKBONE_GAP, f"backbones: the mean gap is above {MOST_MEAN_BACKBONE_GAP:.1%}")

    def draws(self):
        self.against_the_best(DRAWS)

    def held_out(self):
        self.against_the_best(problems.HELD_OUT)

    def proofs(self):
        table("Problem", "Limit", "Median", "Its bound", "Its gap", "Widest gap", "Longest run")
        for name, problem in self.chosen(PROOFS):
            limit, most = PROOFS[name][0] * self.scale, PROOFS[name][1]
            runs = [measure(problem, "auto", "walk", limit, seed) for seed in self.seeds]
            self.require_in_time(name, runs, limit)
            run = sorted(runs, key=lambda run: run.gap)[len(runs) // 2]
            widest, longest = max(run.gap for run in runs), max(run.seconds for run in runs)
            row(
                name,
                f"{limit:g} s",
                result(run),
                f"{run.bound_w:,.0f} W",
                f"{run.gap:.1%}",
                f"{widest:.1%}",
                f"{longest:.1f} s",
            )
            self.require(not any(run.rejected for run in runs), f"{name}: not every flow is admitted")
            self.require(widest <= most, f"{name}: a gap is above {most:.0%}")


if __name__ == "__main__":
    run_parts(Dependability, __doc__, PARTS, seeds=5)
