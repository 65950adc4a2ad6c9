"""The checker on contingencies, beside the outside referee."""

import random
from collections import Counter
from copy import copy, deepcopy

import pytest
from samples import edited, plan_data, problem_data, stop, write_json
from support.contingencies import Drawn
from support.planning import seeds
from typer.testing import CliRunner

from greensfc import Plan, Problem, check, load, load_plan
from greensfc.cli.main import app
from greensfc.model.failures import KINDS as FAILURE_KINDS
from greensfc.model.failures import failure_of
from greensfc.model.impact import Impact
from greensfc.model.plan import Contingency, Route
from greensfc.model.usage import measure_usage

LOOP = {"flow": "loop", "path": ["Oslo", "Bern", "Roma", "Bern", "Oslo"], "stops": [stop("fw", "r1", 2)]}
LOST = [{"flow": "web", "reason": "no ids"}, {"flow": "loop", "reason": "no room"}]
ENTRY = {"servers": ["b1"], "routes": [LOOP], "lost": LOST[:1]}
# r1 stands by with fw. It takes `loop`, whose 10 Mbit/s need 1 cpu, and `web` is lost.
PROTECTED = {
    "settings.survive": ["server"],
    "servers.1": {"server": "r1", "state": "idle", "functions": ["fw"]},
    "summary.power_w": 215,
    "summary.lost_priority": 1,
    "contingencies": [ENTRY],
}
REPAIR = "contingencies.0.routes.0"
NO_REPAIR = {"contingencies.0.routes": [], "contingencies.0.lost": LOST, "summary.lost_priority": 2}
ROMA_FAILS = {"settings.survive": ["risk"], "summary.lost_priority": 0, "contingencies": []}
SMALL_FIREWALLS = {"functions.0.instance_mbps": 6}

# Changes to the problem, changes to the protected plan, and the rules then broken.
CASES = [
    ({}, {}, set()),
    ({}, NO_REPAIR, set()),
    ({}, {"contingencies": ..., "summary.lost_priority": 0}, {"contingency"}),
    ({}, {"contingencies.0.routes": []}, {"contingency"}),
    ({}, {"contingencies.0.lost": LOST, "summary.lost_priority": 2}, {"contingency"}),
    ({}, {"contingencies.1": {"servers": ["r1"], "routes": [LOOP]}}, {"contingency"}),
    ({}, {"contingencies.0.lost.0.reason": ""}, {"reason"}),
    ({}, {"summary.lost_priority": ...}, {"summary"}),
    ({"flows.0.priority": 3}, {}, {"summary"}),
    ({}, {REPAIR: plan_data()["routes"][1]}, {"failed-part"}),
    ({}, {f"{REPAIR}.path": ["Oslo", "Bern", "Roma", "Oslo"]}, {"path"}),
    ({}, {"servers.1.state": "off", "summary.power_w": 165}, {"standby"}),
    ({}, {"servers.1.functions": []}, {"standby"}),
    ({}, {"settings.survive": ..., "contingencies": ...}, {"state"}),
    ({"flows.1.max_delay_ms": 9}, {}, {"delay"}),
    ({"flows.1.serve_at": ["Bern"]}, {}, {"serve-at"}),
    ({"servers.1.cpu": 0.9}, {}, {"server-capacity"}),
    ({"servers.1.cpu": 1, "policy": {"max_server_utilization": 0.7}}, {}, set()),
    ({"servers.1.cpu": 1, "policy": {"max_utilization_in_failure": 0.9}}, {}, {"server-capacity"}),
    ({"links.1.capacity_mbps": 50}, {}, set()),
    ({"links.1.capacity_mbps": 50}, {f"{REPAIR}.assumed_mbps": 41}, {"link-capacity"}),
    (SMALL_FIREWALLS, {}, {"instances"}),
    (SMALL_FIREWALLS, {"servers.1.instances": {"fw": 2}}, set()),
    ({"risks": [{"id": "flood", "nodes": ["Roma"]}]}, ROMA_FAILS, set()),
    ({"risks": [{"id": "duct", "links": [["Roma", "Bern"]]}]}, ROMA_FAILS, {"contingency"}),
    # `loop` stays above the limit of a failure, but nothing is rerouted.
    (
        {"risks": [{"id": "duct", "links": [["Roma", "Bern"]]}], "policy": {"max_utilization_in_failure": 0.09}},
        {"settings.survive": ["risk"], "contingencies": [{"links": [["Bern", "Roma"]], "lost": LOST[:1]}]},
        set(),
    ),
]
# The referee lets these pass.
STRICTER = [
    ({}, {"contingencies.1": ENTRY}, {"contingency"}),
    ({}, {"contingencies.1": {"servers": ["b2"]}}, {"contingency"}),
    ({}, {"contingencies.1": {"links": [["Oslo", "Roma"]]}}, {"contingency"}),
    ({}, {"contingencies.1": {"links": [["Oslo", "Bern"]], "routes": [LOOP], "lost": LOST[:1]}}, {"failed-part"}),
    ({}, {f"{REPAIR}.assumed_mbps": 9}, {"rate"}),
    ({}, {"summary.lost_priority_bound": 1.5}, {"summary"}),
    ({}, {"settings.fail": ["server:r1"]}, {"failed-part"}),
    ({}, {"settings.fail": ["link:Roma>Bern"]}, {"failed-part"}),
    ({}, {"settings.fail": ["node:Paris"]}, {"failed-part"}),
]


def protected(problem_changes, plan_changes):
    return edited(problem_data(), problem_changes), edited(edited(plan_data(), PROTECTED), plan_changes)


def rules_broken(problem, plan):
    return {violation.rule for violation in check(Problem(**problem), Plan(**plan))}


@pytest.mark.parametrize(("problem_changes", "plan_changes", "rules"), CASES + STRICTER)
def test_each_rule(problem_changes, plan_changes, rules):
    assert rules_broken(*protected(problem_changes, plan_changes)) == rules


def test_the_referee_agrees_except_where_the_checker_is_stricter(referee):
    assert [bool(referee.judge(*protected(*case[:2]))[0]) for case in CASES] == [bool(case[2]) for case in CASES]
    assert [case for case in STRICTER if referee.judge(*protected(*case[:2]))[0]] == []


@pytest.mark.parametrize(
    ("problem_changes", "plan_changes", "words"),
    [
        ({}, {}, "protected in part against the failure of any one server: 1 of 2 failures loses 1 flow."),
        ({}, ROMA_FAILS, "The problem has no risk that could fail."),
        ({"risks": [{"id": "x", "nodes": ["Roma"]}]}, ROMA_FAILS, "any one risk: no flow is lost in 1 failure."),
        ({}, NO_REPAIR | {"settings.fail": ["server:r1"]}, "It does without server:r1."),
        ({"servers.1.cpu": 0.9}, {}, "without server b1, server r1: carries 1 cpu, above its limit of 0.9"),
    ],
)
def test_the_command_says_in_one_line_what_is_survived(tmp_path, problem_changes, plan_changes, words):
    problem, plan = protected(problem_changes, plan_changes)
    files = [str(write_json(tmp_path / "problem.json", problem)), str(write_json(tmp_path / "plan.json", plan))]
    (line,) = CliRunner().invoke(app, ["check", *files]).stdout.splitlines()
    assert words in line


def test_the_reference_plans_survive(reference):
    plans = sorted(reference.glob("deployments/surviving/*.json"))
    assert len(plans) > 2
    for plan in plans:
        problem = reference / "problems" / "backbones" / f"{plan.name.partition('.')[0]}.json"
        assert check(load(problem), load_plan(plan)) == []


def some_entry(rng, plan):
    entries = plan["contingencies"]
    return rng.choice([entry for entry in entries if entry["routes"] or entry["lost"]] or entries)


def nothing(rng, drawn):
    pass


def other_repair(rng, drawn):
    entry = some_entry(rng, drawn.plan)
    if named := entry[rng.choice(["routes", "lost"])]:
        flow = named.pop(rng.randrange(len(named)))["flow"]
        routes = drawn.routes(flow)
        clear = [route for route in routes if not failure_of(Contingency(**entry)).touches(Route(**route))]
        entry["routes"] += [rng.choice(clear if clear and rng.random() < 0.8 else routes)] if routes else []


def other_names(rng, drawn):
    entry = some_entry(rng, drawn.plan)
    if rng.random() < 0.3:
        drawn.plan["contingencies"].remove(entry)
    elif entry["routes"] and rng.random() < 0.7:
        entry["lost"].append({"flow": entry["routes"].pop()["flow"], "reason": rng.choice(["", "given up"])})
    else:
        entry["lost"].append({"flow": rng.choice(drawn.problem["flows"])["id"], "reason": "as well"})


def other_standby(rng, drawn):
    entry = rng.choice(drawn.plan["servers"])
    if rng.random() < 0.4:
        entry["state"] = "off"
    elif rng.random() < 0.5:
        entry["functions"] = entry["functions"][1:]
        entry.pop("instances", None)
    else:
        entry["instances"] = {kind: rng.randint(1, 3) for kind in entry["functions"]}


def other_limit(rng, drawn):
    drawn.problem["policy"]["max_utilization_in_failure"] = rng.choice([1, 0.75, 0.5, 0.25])


def other_size(rng, drawn):
    items, field = rng.choice([("links", "capacity_mbps"), ("servers", "cpu"), ("functions", "instance_mbps")])
    item = rng.choice(drawn.problem[items])
    if field in item and "pinned" not in item:
        item[field] /= rng.choice([2, 4])


def other_kinds(rng, drawn):
    drawn.plan["settings"]["survive"].append(rng.choice(FAILURE_KINDS))


MUTATIONS = [nothing, *[other_repair] * 5, other_names, other_standby, other_limit, other_size, other_size, other_kinds]


def test_changed_contingencies_get_the_referees_verdict(referee):
    seen = Counter()
    for seed in seeds(150, "contingencies"):
        original, rng = Drawn(referee, seed), random.Random(seed)
        for mutate in MUTATIONS:
            drawn = copy(original)
            problem, plan = drawn.problem, drawn.plan = deepcopy((original.problem, original.plan))
            mutate(rng, drawn)
            # Otherwise stale totals would hide every other difference.
            plan["summary"] = referee.judge(problem, plan)[1]
            rules = rules_broken(problem, plan)
            assert bool(rules) == bool(referee.judge(problem, plan)[0]), (seed, mutate.__name__, rules)
            seen.update(rule for rule in rules or ["valid"] if len(rules - {"summary"}) < 2)
    # Guards the generator: each of these must at times be the only fault.
    alone = (
        "contingency",
        "failed-part",
        "standby",
        "reason",
        "delay",
        "instances",
        "server-capacity",
        "link-capacity",
    )
    assert min(seen[rule] for rule in alone) > 2, seen
    assert seen["valid"] > seen.total() / 4, seen


def test_the_loads_during_a_failure_are_those_of_a_recount(referee):
    repairs = 0
    for seed in seeds(40, "loads"):
        drawn = Drawn(referee, seed)
        problem, plan = Problem(**drawn.problem), Plan(**drawn.plan)
        impact = Impact(problem, plan)
        for entry in plan.contingencies:
            failure = failure_of(entry)
            assert impact.hit(failure) == list(filter(failure.touches, plan.routes))
            routes = [route for route in plan.routes if not failure.touches(route)]
            recount = measure_usage(problem, [*routes, *map(impact.booked, entry.routes)])
            during = impact.during(failure, impact.usage_of(entry.routes))
            assert during.arc_mbps == pytest.approx(recount.arc_mbps)
            assert during.server_cpu == pytest.approx(recount.server_cpu)
            assert during.server_mbps == {name: pytest.approx(mbps) for name, mbps in recount.server_mbps.items()}
            repairs += len(entry.routes)
    assert repairs > 20
