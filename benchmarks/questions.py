"""The time of each answer about a plan, against that of a default plan. Prints Markdown.

Exits 1 if one takes over about two plans.
"""

from time import perf_counter

import harness
import problems
from harness import row, table

import greensfc
from greensfc.studies.steps.order import list_steps

MOST_PLANS = 2.2
OVERLOAD = 2.3


def timed(function, *arguments, **options):
    began = perf_counter()
    return function(*arguments, **options), perf_counter() - began


def answers(problem, plan, limit):
    """Each question, its answer in brief, and the seconds that it took."""
    room, seconds = timed(greensfc.headroom, problem, plan, time_limit=limit)
    limits = {"kept on": room.kept_on, "all on": room.all_on, "one addition": room.addition and room.addition.limit}
    yield "Growth", "; ".join(f"{k} {v.factor:g} (at most {v.at_most})" for k, v in limits.items() if v), seconds
    server = next(entry.server for entry in plan.servers if entry.state == "active")
    need, seconds = timed(greensfc.explain, problem, plan, f"server:{server}", time_limit=limit)
    yield "A server", f"{need.without.summary.power_w - plan.summary.power_w:+,.0f} W without it", seconds
    crowded = greensfc.import_problem(problem, scale_demands=OVERLOAD)
    partial = greensfc.solve(crowded, time_limit=limit)
    for entry in partial.rejected[:1]:
        answer, seconds = timed(greensfc.explain, crowded, partial, f"flow:{entry.flow}", time_limit=limit)
        yield f"A flow, at {OVERLOAD} times the traffic", f"{len(answer.remedies)} remedies", seconds
    steps, seconds = timed(list_steps, problem, plan, greensfc.solve(problem, seed=1, time_limit=limit))
    yield "Steps from another seed's plan", f"{len(steps):,}, {sum(bool(s.fault) for s in steps)} not valid", seconds


def measure(options):
    problem = greensfc.Problem.model_validate(problems.problem(options.problem))
    harness.warm_up("auto")
    plan, plan_s = timed(greensfc.solve, problem, time_limit=options.time_limit)
    table("Question", "Answer", "Time", "In plans")
    for question, answer, seconds in answers(problem, plan, options.time_limit):
        row(question, answer, f"{seconds:.1f} s", f"{seconds / plan_s:.2f}")
        if seconds > MOST_PLANS * plan_s:
            yield f"{question} takes {seconds / plan_s:.1f} plans"


def main():
    parser = harness.new_parser(__doc__)
    parser.add_argument("--problem", choices=problems.PROBLEMS, default="germany50", metavar="NAME")
    parser.add_argument("--time-limit", type=harness.positive(float), metavar="SECONDS", help="of everything")
    harness.finish(measure(parser.parse_args()))


if __name__ == "__main__":
    main()
