"""The three policies on generated and on measured traffic, and `auto` while servers fail.

Prints Markdown; exits 1 if a target is missed. The second half of each series is scored.
"""

from dataclasses import replace
from datetime import timedelta

import harness
from harness import row, table

import greensfc

POLICIES = ("auto", "paper", "always-on")
HEADINGS = ("Traffic", "Policy", "kWh", "Unserved", "Route changes", "Power cycles", "Wall time, s")

# Targets for the measured weeks of Abilene.
MOST_KWH = 190
ALL_ACTIVE_KWH = 441.7
MOST_UNSERVED = 0.001
MOST_CYCLES = 50
MOST_WALL_S = 300
# And with `survive`, while each server in turn fails.
OUTAGE = timedelta(hours=1)
MOST_PROTECTED_KWH = 200
MOST_PROTECTED_UNSERVED = 0.0003


def cut_short(series, steps):
    return replace(series, times=series.times[:steps], rates=series.rates[:steps])


def middle(series):
    return series.times[len(series.times) // 2]


def figures(run):
    return f"{run.energy_kwh:,.1f}", f"{run.unserved_share:.4%}", f"{run.route_changes:,}", run.power_cycles


def run_policies(name, problem, series, steps):
    harness.warm_up("auto")
    series = cut_short(series, steps)
    runs = []
    for policy in POLICIES:
        run = greensfc.replay(problem, series, policy, score_from=middle(series))
        row(name, f"`{policy}`", *figures(run), f"{run.wall_s:.0f}")
        runs.append(run)
    return runs


def against_rivals(auto, paper, always_on):
    return {
        "less energy than paper": auto.energy_kwh < paper.energy_kwh,
        "less energy than always-on": auto.energy_kwh < always_on.energy_kwh,
        "no more unserved traffic than paper": auto.unserved_share <= paper.unserved_share,
        "fewer route changes than paper": auto.route_changes < paper.route_changes,
    }


def missed(name, targets):
    return [f"{name}: {target}" for target, met in targets.items() if not met]


def generated(options):
    table(*HEADINGS)
    for seed in range(1, options.seeds + 1):
        name = f"Generated, seed {seed}"
        problem = greensfc.generate_services(seed=seed)
        series = greensfc.generate_series(problem, seed=seed, days=7)
        yield from missed(name, against_rivals(*run_policies(name, problem, series, options.steps)))


def measured(options):
    if not options.abilene:
        harness.left_out("the measured weeks of Abilene", "--abilene PROBLEM SERIES")
        return
    name = "Abilene, measured"
    problem = greensfc.load(options.abilene[0])
    series = greensfc.load_series(options.abilene[1])
    table(*HEADINGS)
    auto, paper, always_on = run_policies(name, problem, series, options.steps)
    targets = against_rivals(auto, paper, always_on) | {
        f"at most {MOST_KWH} kWh": auto.energy_kwh <= MOST_KWH,
        f"at most {MOST_UNSERVED:.1%} unserved": auto.unserved_share <= MOST_UNSERVED,
        f"at most {MOST_CYCLES} power cycles": auto.power_cycles <= MOST_CYCLES,
        f"within {MOST_WALL_S} s": auto.wall_s <= MOST_WALL_S,
        f"always-on at {ALL_ACTIVE_KWH} kWh": abs(always_on.energy_kwh - ALL_ACTIVE_KWH) < 0.1,
    }
    yield from missed(name, targets)


def each_server_in_turn(problem, series):
    """In the problem's order, each in the middle of an equal share of the scored time."""
    share = (series.times[-1] + (series.times[-1] - series.times[-2]) - middle(series)) / len(problem.servers)
    starts = (middle(series) + (index + 0.5) * share - OUTAGE / 2 for index in range(len(problem.servers)))
    return [
        f"server:{server.id}@{start.isoformat()}/{OUTAGE.seconds}s"
        for server, start in zip(problem.servers, starts, strict=True)
    ]


def surviving(options):
    if not options.abilene:
        harness.left_out("the measured weeks of Abilene", "--abilene PROBLEM SERIES")
        return
    problem = greensfc.load(options.abilene[0])
    series = cut_short(greensfc.load_series(options.abilene[1]), options.steps)
    failures = each_server_in_turn(problem, series)
    harness.warm_up("auto")
    table("Survive", *HEADINGS[2:-1], "Time protected", HEADINGS[-1])
    for kinds in (None, "server"):
        run = greensfc.replay(problem, series, score_from=middle(series), failures=failures, survive=kinds)
        row(kinds or "nothing", *figures(run), f"{run.protected_share:.1%}" if kinds else "", f"{run.wall_s:.0f}")
    targets = {
        f"at most {MOST_PROTECTED_KWH} kWh": run.energy_kwh <= MOST_PROTECTED_KWH,
        f"at most {MOST_PROTECTED_UNSERVED:.2%} unserved": run.unserved_share <= MOST_PROTECTED_UNSERVED,
        f"within {MOST_WALL_S} s": run.wall_s <= MOST_WALL_S,
    }
    yield from missed("Abilene, while servers fail", targets)


def main():
    parts = {"generated": generated, "measured": measured, "surviving": surviving}
    parser = harness.new_parser(__doc__)
    parser.add_argument("--seeds", type=harness.positive(int), default=2, help="generated problems")
    parser.add_argument("--steps", type=harness.positive(int), help="cut each series short, to try the script")
    parser.add_argument("--abilene", type=harness.existing, nargs=2, metavar=("PROBLEM", "SERIES"), help="as measured")
    options = harness.parse_with_parts(parser, parts)
    harness.finish(miss for part in options.parts for miss in parts[part](options))


if __name__ == "__main__":
    main()
