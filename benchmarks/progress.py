"""Plot the power and the bound of `auto` over time, beside the paper's heuristics and the layered MILP."""

from pathlib import Path

import harness
import problems
from auto import layered, measure
from matplotlib.figure import Figure

NAMES = ("germany50", "tight-germany50")
HEURISTICS = {"ensf": "ENSF", "3r": "3R"}
EARLIEST_S = 0.003


def draw(axes, name, limit):
    problem = problems.problem(name)
    progress = harness.timed_solve(problem, "auto", time_limit=limit).plan.progress
    times, flows = [max(moment.elapsed_s, EARLIEST_S) for moment in progress], len(problem["flows"])
    first = next((at for at, moment in enumerate(progress) if moment.admitted == flows), len(progress))
    power = [moment.power_w for moment in progress]
    axes.step(
        times[: first + 1], power[: first + 1], where="post", color="C0", linestyle=":", label="auto, some rejected"
    )
    axes.step(times[first:], power[first:], where="post", color="C0", label="auto, all flows")
    # A bound holds for the admission of its moment, so the earlier ones do not compare.
    bounds = [moment.bound_w for moment in progress[first:]]
    axes.step(times[first:], bounds, where="post", color="C2", label="proven bound")
    runs = {title: measure(problem, algorithm, "walk", limit) for algorithm, title in HEURISTICS.items()}
    for (title, run), rise in zip(sorted(runs.items(), key=lambda each: each[1].power_w), (-12, 6), strict=True):
        axes.plot(run.seconds, run.power_w, "o", color="C1")
        label = f"{title}, {run.rejected} rejected"
        axes.annotate(label, (run.seconds, run.power_w), xytext=(4, rise), textcoords="offset points", fontsize="small")
    axes.text(
        0.03, 0.04, f"Layered MILP: {layered(problem, 'walk', limit)[0]}", transform=axes.transAxes, fontsize="small"
    )
    axes.set(title=name, xscale="log", xlabel="Seconds", ylim=(0, None))


def main():
    parser = harness.new_parser(__doc__)
    parser.add_argument("output", type=Path, help="an image, such as docs/images/progress.png")
    parser.add_argument("--time-limit", type=harness.positive(float), default=10)
    options = parser.parse_args()
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = figure.subplots(1, len(NAMES), sharey=True)
    for axes, name in zip(panels, NAMES, strict=True):
        draw(axes, name, options.time_limit)
    panels[0].set_ylabel("Watts")
    panels[0].legend(loc="upper right", fontsize="small")
    figure.savefig(options.output, dpi=110)


if __name__ == "__main__":
    main()
