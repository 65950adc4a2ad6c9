"""The public API, with dicts in and out."""

import greensfc
from greensfc.model.plan import Plan
from greensfc.model.problem import Problem

ONE_BY_ONE = ["sfra", "nsf", "esfra", "3r", "ensf", "asr-like"]
RULES = [(horizon, routing) for horizon in ("long", "short") for routing in ("walk", "simple")]


def solve(problem, algorithm, previous=None, **options):
    previous = previous and Plan.model_validate(previous)
    plan = greensfc.solve(Problem.model_validate(problem), algorithm, previous=previous, **options)
    return plan.model_dump(mode="json", exclude_none=True)


def routes_of(plan):
    return {route["flow"]: route for route in plan["routes"]}
