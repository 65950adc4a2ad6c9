import random

import pytest
from samples import edited, plan_data, problem_data, stop

from greensfc import Plan, Problem, check, load, load_plan

SHORT = {"settings.horizon": "short", "servers.1.state": "idle", "summary.power_w": 215}
WITHOUT_LOOP = {"routes.1": ..., "summary.admitted": 1, "summary.hops": 2, "summary.power_w": 160}

# Changes to the problem, changes to the plan, and the rules then broken.
CASES = [
    ({}, {}, set()),
    ({}, SHORT, set()),
    ({"links.0.capacity_mbps": 49.99999}, {}, set()),
    ({"links.0.capacity_mbps": 49.999}, {}, {"link-capacity"}),
    ({"links.1.background_mbps": 61}, {}, {"link-capacity"}),
    ({"policy": {"max_link_utilization": 0.49}}, {}, {"link-capacity"}),
    ({"policy": {"max_server_utilization": 0.64}}, {}, {"server-capacity"}),
    ({"flows.0.max_delay_ms": 5.9}, {}, {"delay"}),
    ({"flows.0.chain": ["ids", "fw"]}, {}, {"chain"}),
    ({"flows.0.chain": ["ids", "fw"], "flows.0.ordered": False}, {}, set()),
    ({"flows.0.chain": ["ids", "fw", "fw"], "flows.0.ordered": False}, {}, {"chain"}),
    ({"links.0.directed": True}, {}, {"path"}),
    ({"flows.0.target": "Bern"}, {}, {"path"}),
    ({"servers.0.slots": 1}, {}, {"placement"}),
    ({"servers.0.functions": []}, {}, set()),
    ({"servers.0.functions": []}, SHORT, {"placement"}),
    ({"servers.0.state": "off"}, SHORT, {"state"}),
    ({}, {"servers.1.functions": ["ids"]}, {"placement"}),
    ({}, {"servers.0.functions": ["fw"]}, {"placement"}),
    ({}, {"servers.1.state": "idle", "summary.power_w": 215}, {"state"}),
    ({}, {"settings.routing": "simple"}, {"simple"}),
    ({}, {"routes.0.stops.0.at": -2}, {"stop"}),
    ({}, {"routes.0.stops.0": stop("fw", "r1", 2)}, {"stop"}),
    ({}, {"routes.0.stops.0.server": "ghost"}, {"stop"}),
    ({}, {"routes.0.path": [], "summary.hops": 2}, {"path", "stop"}),
    ({}, {"routes.0.flow": "ghost"}, {"coverage"}),
    ({}, {"servers.1": ...}, {"coverage"}),
    ({}, {"summary.power_w": 164}, {"summary"}),
    ({}, {"summary.hops": 3}, {"summary"}),
    ({}, {"summary.power_bound_w": 166}, {"summary"}),
    ({}, WITHOUT_LOOP, {"coverage"}),
    ({}, {**WITHOUT_LOOP, "summary.rejected": 1, "rejected.0": {"flow": "loop", "reason": ""}}, {"reason"}),
    ({}, {"summary.rejected": 1, "rejected.0": {"flow": "loop", "reason": "full"}}, {"coverage"}),
]
STRICTER = [
    ({}, {"routes.1.assumed_mbps": ...}, {"rate"}),
    ({}, {"routes.1.assumed_mbps": -10, "summary.power_w": 155}, {"rate"}),
    ({}, {"routes.1.assumed_mbps": 1e308}, {"link-capacity", "server-capacity", "summary"}),
    ({}, {"servers.2": {"server": "r1", "state": "off", "functions": []}}, {"coverage"}),
]


@pytest.mark.parametrize(("problem_changes", "plan_changes", "rules"), CASES + STRICTER)
def test_each_rule(problem_changes, plan_changes, rules):
    problem, plan = Problem(**edited(problem_data(), problem_changes)), Plan(**edited(plan_data(), plan_changes))
    assert {violation.rule for violation in check(problem, plan)} == rules


def test_mixed_faults_get_the_referees_verdict(referee):
    rng, verdicts = random.Random(0), []
    for _ in range(1500):
        problem, plan = problem_data(), plan_data()
        try:
            for problem_changes, plan_changes, _ in rng.sample(CASES, rng.randint(1, 3)):
                edited(problem, problem_changes)
                edited(plan, plan_changes)
        except IndexError:  # An earlier change removed the item.
            continue
        verdicts.append(not check(Problem(**problem), Plan(**plan)))
        assert verdicts[-1] == (not referee.judge(problem, plan)[0]), (problem, plan)
    assert 50 < sum(verdicts) < len(verdicts) - 50


def test_the_best_known_plans_are_valid(reference):
    plans = sorted((reference / "problems/best").glob("*.json"))
    assert plans
    for path in plans:
        assert check(load(reference / "problems/backbones" / path.name), load_plan(path)) == []


@pytest.mark.parametrize(
    ("changes", "faults"),
    [
        ({"summary.admitted_priority": 5, "summary.admitted_priority_bound": 5}, []),
        ({"summary.admitted_priority": 2}, ["admitted_priority is given as 2, but is 5"]),
        (
            {"summary.admitted_priority_bound": 4.9},
            ["admitted_priority_bound is 4.9, below the 5 that the plan admits"],
        ),
    ],
)
def test_admitted_priority_and_its_bound(changes, faults):
    problem, plan = edited(problem_data(), {"flows.0.priority": 4}), edited(plan_data(), changes)
    assert [violation.message for violation in check(Problem(**problem), Plan(**plan))] == faults
