"""The three policies on measured and on generated traffic. Prints Markdown; exits 1 if a target is missed.

    python benchmarks/replay.py [measured] [generated] [--seeds N] [--steps N]

`measured` needs the reference material (GREENSFC_REFERENCE). The second half of each series is scored.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from heuristics import row, table
from support.reference import reference_folder

import greensfc
from greensfc.studies.replay.run import replay

POLICIES = ("auto", "paper", "always-on")
MOST_KWH, ALL_ACTIVE_KWH, MOST_UNSERVED, MOST_CYCLES, MOST_WALL_S = 190, 441.7, 0.001, 50, 300


def run_policies(name, problem, series, steps):
    series = replace(series, times=series.times[:steps], rates=series.rates[:steps])
    runs = []
    for policy in POLICIES:
        runs.append(run := replay(problem, series, policy, score_from=series.times[len(series.times) // 2]))
        figures = f"{run.energy_kwh:,.1f}", f"{run.unserved_share:.4%}", f"{run.route_changes:,}", run.power_cycles
        row(name, f"`{policy}`", *figures, f"{run.wall_s:.0f}")
    return runs


def against_rivals(auto, paper, always_on):
    return {
        "less energy than paper": auto.energy_kwh < paper.energy_kwh,
        "less energy than always-on": auto.energy_kwh < always_on.energy_kwh,
        "no more unserved traffic than paper": auto.unserved_share <= paper.unserved_share,
        "fewer route changes than paper": auto.route_changes < paper.route_changes,
    }


def measured(arguments):
    folder = reference_folder() / "problems" / "replay"
    problem, series = greensfc.load(folder / "abilene.json"), greensfc.load_series(folder / "abilene-two-weeks.csv.gz")
    auto, paper, always_on = run_policies("Abilene, measured", problem, series, arguments.steps)
    targets = against_rivals(auto, paper, always_on) | {
        f"at most {MOST_KWH} kWh": auto.energy_kwh <= MOST_KWH,
        f"at most {MOST_UNSERVED:.1%} unserved": auto.unserved_share <= MOST_UNSERVED,
        f"at most {MOST_CYCLES} power cycles": auto.power_cycles <= MOST_CYCLES,
        f"within {MOST_WALL_S} s": auto.wall_s <= MOST_WALL_S,
        f"always-on at {ALL_ACTIVE_KWH} kWh": abs(always_on.energy_kwh - ALL_ACTIVE_KWH) < 0.1,
    }
    yield "Abilene, measured", targets


def generated(arguments):
    for seed in range(1, arguments.seeds + 1):
        problem, name = greensfc.generate_services(seed=seed), f"Generated, seed {seed}"
        series = greensfc.generate_series(problem, seed=seed, days=7)
        yield name, against_rivals(*run_policies(name, problem, series, arguments.steps))


def main():
    parts = {"measured": measured, "generated": generated}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="measured or generated; default: both")
    parser.add_argument("--seeds", type=int, default=3, help="generated problems")
    parser.add_argument("--steps", type=int, help="cut each series short, to try the script; targets are then missed")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    greensfc.solve(greensfc.generate_services(), time_limit=1)  # Compiles outside the timed runs.
    table("Traffic", "Policy", "kWh", "Unserved", "Route changes", "Power cycles", "Wall time, s")
    checks = [check for part in arguments.parts or parts for check in parts[part](arguments)]
    misses = [f"{name}: {target}" for name, targets in checks for target, met in targets.items() if not met]
    print("", *(f"MISSED {miss}" for miss in misses), sep="\n")
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
