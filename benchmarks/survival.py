"""Plans that outlast a failure. Prints Markdown; exits 1 if a target is missed.

Figures are medians over the seeds, but the large problems and the yardsticks run once.
"""

from statistics import fmean, median
from typing import NamedTuple

import harness
import problems
from harness import row, table

import greensfc

LIMIT_S = 30
LINK_LIMIT_S = 60
UNPROTECTED_LIMIT_S = 10
ADDING_LIMIT_S = 5
LARGE = {"operator-nobel-eu": ("server,node", 30), "gabriel500": ("server", 300)}
FRESH = ("polska", "nobel-us", "india35", "busy-geant")
# The first protected plans known: standbys added to a finished plan, one failure at a time.
ROUGH_W = {"abilene": 3311, "geant": 2399, "janos-us": 5253, "nobel-eu": 3996, "cost266": 5787, "germany50": 7126}
ROUGH_WITH_LINKS = {"geant": (23, 4389), "germany50": (23, 9536)}
LEAST_SAVING = 0.2
MOST_MEAN_GAP = 0.15
MOST_MB = 2000


class Run(NamedTuple):
    rejected: int
    lost: float
    least_lost: float
    power_w: float
    bound_w: float
    gap: float
    active: int
    standbys: int
    seconds: float
    peak_mb: float

    def cells(self):
        servers = f"{self.active:.0f} + {self.standbys:.0f}"
        return watts(self.power_w, self.rejected), servers, watts(self.bound_w), f"{self.gap:.1%}"

    def losses(self):
        return f"{self.lost:g} ({self.least_lost:g})"


def watts(power_w, rejected=0, lost=0):
    notes = [f"{number:g} {word}" for number, word in ((rejected, "rejected"), (lost, "lost")) if number]
    return f"{power_w:,.0f} W" + (f" ({', '.join(notes)})" if notes else "")


def run(name, survive, limit, seed):
    plan, _, peak_mb = harness.timed_solve(problems.problem(name), "auto", survive=survive, time_limit=limit, seed=seed)
    summary, states = plan.summary, [entry.state for entry in plan.servers if entry.functions]
    return Run(
        rejected=summary.rejected,
        lost=summary.lost_priority,
        least_lost=summary.lost_priority_bound,
        power_w=summary.power_w,
        bound_w=summary.power_bound_w,
        gap=1 - summary.power_bound_w / summary.power_w,
        active=states.count("active"),
        standbys=states.count("idle"),
        seconds=summary.solve_s,
        peak_mb=peak_mb,
    )


def median_run(name, survive, limit, options):
    runs = [run(name, survive, limit * options.scale, seed) for seed in range(options.seeds)]
    return Run(*map(median, zip(*runs, strict=True)))


def yardsticks(name, options):
    """A plan without protection, and that plan with its routes kept and standbys added."""
    problem = problems.problem(name)
    bare = harness.timed_solve(problem, "auto", time_limit=UNPROTECTED_LIMIT_S * options.scale).plan
    limit = ADDING_LIMIT_S * options.scale
    added = harness.timed_solve(problem, "auto", survive="server", previous=bare, max_moves=0, time_limit=limit).plan
    summaries = bare.summary, added.summary
    return [watts(each.power_w, each.rejected, each.lost_priority) for each in summaries]


def backbones(options):
    ours = f"`--survive server`, {LIMIT_S * options.scale:g} s"
    table("Problem", "Unprotected", "Standbys added", "Rough plan", ours, "Active + standby", "Bound", "Gap")
    runs = {}
    for name in harness.chosen(ROUGH_W, options):
        runs[name] = result = median_run(name, "server", LIMIT_S, options)
        row(name, *yardsticks(name, options), watts(ROUGH_W[name]), *result.cells())
        if result.rejected or result.lost or result.power_w >= ROUGH_W[name]:
            yield f"{name}: {watts(result.power_w, result.rejected, result.lost)}"
    if not runs:
        return
    saving = 1 - sum(each.power_w for each in runs.values()) / sum(ROUGH_W[name] for name in runs)
    mean_gap = fmean(each.gap for each in runs.values())
    print(f"\nIn total {saving:.1%} below the rough plans. The mean gap is {mean_gap:.1%}.")
    if saving < LEAST_SAVING:
        yield f"only {saving:.1%} below the rough plans"
    if mean_gap > MOST_MEAN_GAP:
        yield f"a mean gap of {mean_gap:.1%}"


def links(options):
    ours = f"`--survive server,link`, {LINK_LIMIT_S * options.scale:g} s"
    table("Problem", "Rough plan", ours, "Active + standby", "Bound", "Gap", "Lost (proven least)")
    for name in harness.chosen(ROUGH_WITH_LINKS, options):
        (lost, power_w), result = ROUGH_WITH_LINKS[name], median_run(name, "server,link", LINK_LIMIT_S, options)
        row(name, watts(power_w, lost=lost), *result.cells(), result.losses())
        if result.rejected or result.lost > lost or result.power_w >= power_w:
            yield f"{name} with links: {watts(result.power_w, result.rejected, result.lost)}"


def large(options):
    table("Problem", "Survives", "Power", "Active + standby", "Bound", "Gap", "Lost (proven least)", "Time", "Memory")
    for name in harness.chosen(LARGE, options):
        survive, limit = LARGE[name]
        result = harness.in_new_process(run, name, survive, limit * options.scale, 0)
        row(name, survive, *result.cells(), result.losses(), f"{result.seconds:.0f} s", f"{result.peak_mb:,.0f} MB")
        if result.rejected or result.lost > result.least_lost or result.peak_mb > MOST_MB:
            yield f"{name}: {watts(result.power_w, result.rejected, result.lost)} in {result.peak_mb:,.0f} MB"


def fresh(options):
    ours = f"`--survive server`, {UNPROTECTED_LIMIT_S * options.scale:g} s"
    table("Draw", "Unprotected", "Standbys added", ours, "Active + standby", "Bound", "Gap", "Lost (proven least)")
    for name in harness.chosen(FRESH, options):
        result = median_run(name, "server", UNPROTECTED_LIMIT_S, options)
        row(name, *yardsticks(name, options), *result.cells(), result.losses())
        if result.rejected:
            yield f"{name}: flows were rejected"


def main():
    parts = {"backbones": backbones, "links": links, "large": large, "fresh": fresh}
    parser = harness.new_parser(__doc__)
    parser.add_argument("--seeds", type=harness.positive(int), default=3)
    parser.add_argument("--scale", type=harness.positive(float), default=1, help="multiplies every time limit")
    parser.add_argument("--only", nargs="+", choices=[*ROUGH_W, *LARGE, *FRESH], metavar="NAME", help="no others")
    options = harness.parse_with_parts(parser, parts)
    greensfc.solve(greensfc.Problem.model_validate(problems.problem("polska")), survive="server", iterations=0)
    harness.finish(miss for part in options.parts for miss in parts[part](options))


if __name__ == "__main__":
    main()
