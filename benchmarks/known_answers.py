"""The checks too slow for the test suite. Prints Markdown; exits 1 if one fails.

    python benchmarks/known_answers.py [optima] [backbones]

`optima` has GRR reproduce every known optimum; `backbones` has the referee judge the two largest networks.
Both need the reference material (GREENSFC_REFERENCE).
"""

import sys
from math import isclose
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from heuristics import row, table
from support.planning import solve
from support.reference import KNOWN_OPTIMA, load_script, read_problem, reference_folder

GRR_LIMIT_S = 120


def optima(referee):
    table("Problem", "Routing", "Known optimum", "GRR", "Status", "`solve_s`")
    for (name, routing), watts in KNOWN_OPTIMA.items():
        problem = read_problem(name, reference_folder())
        plan = solve(problem, "grr", routing=routing, time_limit=GRR_LIMIT_S)
        summary = plan["summary"]
        row(
            name, routing, f"{watts} W", f"{summary['power_w']:.0f} W", summary["status"], f"{summary['solve_s']:.1f} s"
        )
        yield from (f"{name}, {routing}: {fault}" for fault in referee.judge(problem, plan)[0])
        if summary["rejected"] or not isclose(summary["power_w"], watts):
            yield f"{name}, {routing}: not the known optimum"


def backbones(referee):
    table("Problem", "Algorithm", "Admitted", "Power", "`solve_s`")
    for name in ("tatanld", "gabriel500"):
        problem = read_problem(name, reference_folder())
        for algorithm in ("nsf", "ensf", "3r"):
            plan = solve(problem, algorithm)
            summary = plan["summary"]
            admitted = f"{summary['admitted']} of {len(problem['flows'])}"
            row(name, algorithm, admitted, f"{summary['power_w']:.0f} W", f"{summary['solve_s']:.2f} s")
            yield from (f"{name}, {algorithm}: {fault}" for fault in referee.judge(problem, plan)[0])


def main():
    parts, script = {"optima": optima, "backbones": backbones}, reference_folder() / "referee.py"
    chosen = sys.argv[1:] or list(parts)
    if not script.is_file() or not set(chosen) <= set(parts):
        return __doc__
    referee = load_script(script)
    return "\n".join(fault for name in chosen for fault in parts[name](referee)) or 0


if __name__ == "__main__":
    sys.exit(main())
