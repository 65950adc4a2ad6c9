"""`auto` from a previous plan."""

import random
from functools import cache

import pytest
from support import brute
from support.auto import (
    MODES,
    assert_honest,
    every_placement,
    middling_problem,
    moves,
    no_worse,
    set_mode,
    varied_problem,
    ways_of,
)
from support.planning import RULES, slow_except, solve
from support.tiny import written_problem


def moved(previous, plan):
    return moves(ways_of(previous), ways_of(plan))


def rules_for(seed):
    return dict(zip(("horizon", "routing"), RULES[seed // 2 % 4], strict=True))


def same(problem, rng):
    return {}


def new_rates(problem, rng):
    return {"flows": [flow | {"rate_mbps": flow["rate_mbps"] * rng.choice([0.5, 2, 3])} for flow in problem["flows"]]}


def lost_link(problem, rng):
    return {"links": rng.sample(problem["links"], len(problem["links"]) - 1)}


def lost_server(problem, rng):
    return {"servers": rng.sample(problem["servers"], len(problem["servers"]) - 1)}


@cache
def optimal_plan(seed):
    return solve(varied_problem(seed), "grr", **rules_for(seed))


@pytest.mark.parametrize("mode", slow_except(MODES, "master"))
def test_an_optimal_plan_is_returned_unmoved(monkeypatch, mode):
    set_mode(monkeypatch, mode)
    for seed in range(30):
        problem = varied_problem(seed)
        previous = optimal_plan(seed)
        plan = solve(problem, "auto", previous, iterations=50, **rules_for(seed))
        assert ways_of(plan) == ways_of(previous), seed


@pytest.mark.parametrize("cap", slow_except([0, 1, 3], 1))
@pytest.mark.parametrize("mode", slow_except(["whole", "master"], "master"))
def test_the_cap_on_moves_is_kept(monkeypatch, mode, cap):
    set_mode(monkeypatch, mode)
    most = 0
    for seed in range(7):
        problem = middling_problem(seed)
        previous = solve(problem, "sfra", **rules_for(seed))
        plan = solve(problem, "auto", previous, max_moves=cap, iterations=60, **rules_for(seed))
        assert no_worse(brute.score(problem, plan), brute.score(problem, previous)), seed
        most = max(most, moved(previous, plan))
    assert most == cap


@pytest.mark.parametrize(("cap", "watts"), [(0, 300), (1, 200), (2, 100)])
def test_each_move_under_the_cap_saves_a_server(cap, watts):
    flows = [{"target": "B", "chain": ["fw"]}] * 3
    previous = solve(written_problem({"AB": {}}, {name: {"cpu": 10} for name in ("A1", "A2", "A3")}, flows), "sfra")
    problem = written_problem({"AB": {}}, {name: {} for name in ("A1", "A2", "A3")}, flows)
    plan = solve(problem, "auto", previous, max_moves=cap, iterations=200)
    assert (plan["summary"]["power_w"], moved(previous, plan)) == (watts, cap)
    assert plan["summary"]["power_bound_w"] <= 100


def test_the_cap_gives_way_to_a_repair_and_to_nothing_else():
    flows = [{"target": "B", "chain": ["fw"]}] * 3
    previous = solve(written_problem({"AB": {}}, {name: {"cpu": 10} for name in ("A1", "A2", "A3")}, flows), "sfra")
    plan = solve(written_problem({"AB": {}}, {"A1": {}, "A2": {}}, flows), "auto", previous, max_moves=0, iterations=99)
    assert (plan["summary"]["admitted"], plan["summary"]["power_w"], moved(previous, plan)) == (3, 200, 1)


@pytest.mark.parametrize("alpha", slow_except([0, 0.5], 0.5))
@pytest.mark.parametrize("change", slow_except([new_rates, lost_link, lost_server], new_rates))
def test_a_repair_is_optimal(change, alpha):
    repaired = 0
    for seed in range(30):
        before = varied_problem(seed, max_nodes=4, max_flows=3, max_chain=2)
        previous = solve(before, "sfra", **rules_for(seed))
        problem = before | change(before, random.Random(seed))
        plan = solve(problem, "auto", previous, alpha=alpha, iterations=80, **rules_for(seed))
        assert assert_honest(problem, plan, previous, alpha), seed
        repaired += moved(previous, plan) > 0
    assert repaired > 3


@pytest.mark.parametrize("change", slow_except([same, new_rates], same))
def test_at_equal_power_the_fewest_flows_move(change):
    for seed in range(30):
        before, rules = varied_problem(seed, max_nodes=4, max_flows=3, max_chain=2), rules_for(seed)
        previous = solve(before, "sfra", **rules)
        problem, earlier = before | change(before, random.Random(seed)), ways_of(previous)
        priorities = {flow["id"]: flow["priority"] for flow in problem["flows"]}
        best = min(
            (-sum(map(priorities.get, ways)), round(network.power(), 6), moves(earlier, ways))
            for network, ways in every_placement(problem, *rules.values(), earlier)
        )
        plan = solve(problem, "auto", previous, iterations=80, **rules)
        own = brute.score(problem, plan)
        assert (-own.priority, own.cost, moved(previous, plan)) == pytest.approx(best), seed
