"""Time the heuristics against their rivals, side by side. Prints Markdown; exits 1 if a target is missed."""

import random
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import harness
import problems
from harness import row, table
from rivals import milp_per_flow, networkx_loop

ROUNDS = 5
MOST_GROWTH = 12
MOST_MB = 1000


class Timing(NamedTuple):
    solve_s: float
    call_s: float
    admitted: int
    power_w: float
    peak_mb: float


class Rival(NamedTuple):
    library: str
    run: Callable
    least_speedup: int
    rounds: int


RIVALS = {
    "nsf": Rival("NetworkX", partial(networkx_loop, energy_aware=False), least_speedup=15, rounds=ROUNDS),
    "ensf": Rival("NetworkX", partial(networkx_loop, energy_aware=True), least_speedup=15, rounds=ROUNDS),
    "3r": Rival("HiGHS", milp_per_flow, least_speedup=100, rounds=2),
}


def abilene(count, load=0.25):
    """Scenario 1 with `count` flows that together have `load` times its total rate."""
    problem = problems.problem("scenario1")
    rng = random.Random(0)
    mean_rate = load * sum(flow["rate_mbps"] for flow in problem["flows"]) / count
    kinds = [function["id"] for function in problem["functions"]]
    flows = []
    for index in range(count):
        model = rng.choice(problem["flows"])
        chain = rng.sample(kinds, len(model["chain"]))
        flows.append(model | {"id": f"d{index}", "chain": chain, "rate_mbps": rng.uniform(0, 2 * mean_rate)})
    return problem | {"flows": flows}


def first_flows(problem, count):
    return problem | {"flows": problem["flows"][:count]}


def time_solve(problem, algorithm):
    plan, call_s, peak_mb = harness.timed_solve(problem, algorithm)
    return Timing(plan.summary.solve_s, call_s, plan.summary.admitted, plan.summary.power_w, peak_mb)


def best_of(rounds, *contestants):
    """Each one's least figures. They take turns, so that a busy spell hits them alike."""
    results = [[contestant() for contestant in contestants] for _ in range(rounds)]
    return [tuple(map(min, zip(*runs, strict=True))) for runs in zip(*results, strict=True)]


def against_rivals(most_flows):
    geant = problems.problem("geant")
    networks = {
        "Abilene": abilene(2000),
        "Abilene, congested": abilene(2000, load=1),
        "geant": geant,
        "germany50": problems.problem("germany50"),
    }
    races = [(name, problem, algorithm) for name, problem in networks.items() for algorithm in ("nsf", "ensf")]
    races += [("Abilene", abilene(200), "3r"), ("geant", first_flows(geant, 50), "3r")]
    table("Problem", "Flows", "Algorithm", "Rival", "`solve_s`", "Ratio", "Whole call", "Ratio", "Placed, ours / rival")
    for name, whole, algorithm in races:
        problem = first_flows(whole, most_flows)
        rival = RIVALS[algorithm]
        contestants = partial(time_solve, problem, algorithm), partial(rival.run, problem)
        figures, (rival_s, placed) = best_of(rival.rounds, *contestants)
        ours = Timing(*figures)
        row(
            name,
            len(problem["flows"]),
            algorithm,
            f"{rival.library} {1e3 * rival_s:.0f} ms",
            f"{1e3 * ours.solve_s:.2f} ms",
            f"{rival_s / ours.solve_s:.0f}",
            f"{1e3 * ours.call_s:.0f} ms",
            f"{rival_s / ours.call_s:.1f}",
            f"{ours.admitted} / {placed}",
        )
        if rival_s / ours.solve_s < rival.least_speedup:
            yield f"{algorithm} on {name} is under {rival.least_speedup} times as fast as {rival.library}"


def scaling(most_flows):
    few, many = (first_flows(abilene(count), most_flows) for count in (2000, 20_000))
    table("Algorithm", "Per flow, `solve_s`", "Per flow, whole call", "Growth, `solve_s`", "Growth, whole call")
    for algorithm in ("nsf", "ensf", "sfra", "3r"):
        runs = best_of(ROUNDS, partial(time_solve, few, algorithm), partial(time_solve, many, algorithm))
        small, large = (Timing(*figures) for figures in runs)
        per_flow = [f"{1e6 * seconds / len(few['flows']):.1f} µs" for seconds in (small.solve_s, small.call_s)]
        row(algorithm, *per_flow, f"{large.solve_s / small.solve_s:.1f}", f"{large.call_s / small.call_s:.1f}")
        if large.solve_s / small.solve_s > MOST_GROWTH:
            yield f"{algorithm} takes over {MOST_GROWTH} times as long for 10 times the flows"


def large_networks(most_flows):
    table("Problem", "Algorithm", "Admitted", "Power", "`solve_s`", "Peak memory")
    for name in ("tatanld", "gabriel500"):
        problem = first_flows(problems.problem(name), most_flows)
        for algorithm in RIVALS:
            run = harness.in_new_process(time_solve, problem, algorithm)
            admitted = f"{run.admitted} of {len(problem['flows'])}"
            row(name, algorithm, admitted, f"{run.power_w:.0f} W", f"{run.solve_s:.2f} s", f"{run.peak_mb:.0f} MB")
            if run.peak_mb > MOST_MB:
                yield f"{algorithm} needs over {MOST_MB:,} MB for {name}"


def main():
    parts = {"rivals": against_rivals, "scaling": scaling, "large": large_networks}
    parser = harness.new_parser(__doc__)
    parser.add_argument("--flows", type=harness.positive(int), help="cut each problem short, to try the script")
    options = harness.parse_with_parts(parser, parts)
    harness.finish(miss for part in options.parts for miss in parts[part](options.flows))


if __name__ == "__main__":
    main()
