"""Time the heuristics against their rivals, side by side. Prints Markdown; exits 1 if a target is missed.

    python benchmarks/heuristics.py [memory] [rivals] [scaling]

The backbone rows need the reference problems (GREENSFC_REFERENCE) and are skipped without them.
"""

import random
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.reference import read_problem, reference_folder

import greensfc
from greensfc.model.problem import Problem

ROUNDS = 5


class Timing(NamedTuple):
    solve_s: float
    call_s: float
    admitted: int


def abilene(count, load=0.25):
    """Scenario 1 with `count` flows that together have `load` times its total rate."""
    problem, rng = read_problem("scenario1"), random.Random(0)
    mean_rate = load * sum(flow["rate_mbps"] for flow in problem["flows"]) / count
    kinds = [function["id"] for function in problem["functions"]]
    flows = []
    for index in range(count):
        model = rng.choice(problem["flows"])
        chain = rng.sample(kinds, len(model["chain"]))
        flows.append(model | {"id": f"d{index}", "chain": chain, "rate_mbps": rng.uniform(0, 2 * mean_rate)})
    return problem | {"flows": flows}


def time_solve(problem, algorithm):
    model = Problem.model_validate(problem)
    start = perf_counter()
    plan = greensfc.solve(model, algorithm)
    return Timing(plan.summary.solve_s, perf_counter() - start, plan.summary.admitted)


def best_of(rounds, *contestants):
    """Each one's least figures. They take turns, so that a busy spell hits them alike."""
    results = [[contestant() for contestant in contestants] for _ in range(rounds)]
    return [tuple(map(min, zip(*runs, strict=True))) for runs in zip(*results, strict=True)]


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table(*headings):
    print()
    row(*headings)
    row(*["---"] * len(headings))


def against_rivals(backbones):
    # Imported here to keep NetworkX and HiGHS out of the process whose memory is measured.
    from rivals import milp_per_flow, networkx_loop

    rivals = {
        "nsf": ("NetworkX", partial(networkx_loop, energy_aware=False), 15),
        "ensf": ("NetworkX", partial(networkx_loop, energy_aware=True), 15),
        "3r": ("HiGHS", milp_per_flow, 100),
    }
    problems = {"Abilene": abilene(2000), "Abilene, congested": abilene(2000, load=1)} | backbones
    races = [(name, problem, algorithm) for name, problem in problems.items() for algorithm in ("nsf", "ensf")]
    races += [("Abilene", abilene(200), "3r")]
    if backbones:
        races += [("geant", backbones["geant"] | {"flows": backbones["geant"]["flows"][:50]}, "3r")]
    table("Problem", "Flows", "Algorithm", "Rival", "`solve_s`", "Ratio", "Whole call", "Ratio", "Placed, ours / rival")
    for name, problem, algorithm in races:
        library, rival, target = rivals[algorithm]
        rounds = 2 if library == "HiGHS" else ROUNDS
        ours, (rival_s, placed) = best_of(rounds, partial(time_solve, problem, algorithm), partial(rival, problem))
        ours = Timing(*ours)
        row(
            name,
            len(problem["flows"]),
            algorithm,
            f"{library} {1e3 * rival_s:.0f} ms",
            f"{1e3 * ours.solve_s:.2f} ms",
            f"{rival_s / ours.solve_s:.0f}",
            f"{1e3 * ours.call_s:.0f} ms",
            f"{rival_s / ours.call_s:.1f}",
            f"{ours.admitted} / {placed}",
        )
        if rival_s / ours.solve_s < target:
            yield f"{algorithm} on {name} is under {target} times as fast as {library}"


def scaling():
    few, many = abilene(2000), abilene(20000)
    table("Algorithm", "Per flow, `solve_s`", "Per flow, whole call", "Growth, `solve_s`", "Growth, whole call")
    for algorithm in ("nsf", "ensf", "sfra", "3r"):
        runs = best_of(ROUNDS, partial(time_solve, few, algorithm), partial(time_solve, many, algorithm))
        small, large = (Timing(*figures) for figures in runs)
        per_flow = [f"{1e6 * seconds / len(few['flows']):.1f} µs" for seconds in (small.solve_s, small.call_s)]
        row(algorithm, *per_flow, f"{large.solve_s / small.solve_s:.1f}", f"{large.call_s / small.call_s:.1f}")
        if large.solve_s / small.solve_s > 12:
            yield f"{algorithm} takes over 12 times as long for 10 times the flows"


def plan_gabriel500():
    timing = time_solve(read_problem("gabriel500", reference_folder()), "ensf")
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return timing, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit


def memory():
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as fresh_process:
        timing, peak_bytes = fresh_process.submit(plan_gabriel500).result()
    table("ENSF on gabriel500", "`solve_s`", "Whole call", "Peak memory of the process")
    row(
        f"{timing.admitted} admitted", f"{timing.solve_s:.2f} s", f"{timing.call_s:.2f} s", f"{peak_bytes / 1e6:.0f} MB"
    )
    if peak_bytes > 1e9:
        yield "ensf needs over 1 GB for gabriel500"


def main():
    has_reference = (reference_folder() / "problems").is_dir()
    if not has_reference:
        print("Skipping the backbones: set GREENSFC_REFERENCE to the reference folder.", file=sys.stderr)
    backbones = {name: read_problem(name, reference_folder()) for name in ("geant", "germany50") if has_reference}
    # Memory goes first, because a child's peak starts from its parent's size.
    parts = {"memory": memory() if has_reference else (), "rivals": against_rivals(backbones), "scaling": scaling()}
    chosen = set(sys.argv[1:] or parts)
    if not chosen <= set(parts):
        return __doc__
    return "\n".join(f"Missed: {miss}" for name, misses in parts.items() if name in chosen for miss in misses) or 0


if __name__ == "__main__":
    sys.exit(main())
