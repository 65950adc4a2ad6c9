"""What `auto` proves, against brute force and the exact model."""

from functools import cache
from itertools import product
from math import inf

import numpy as np
import pytest
from support import brute
from support.auto import (
    MODES,
    assert_honest,
    every_placement,
    job_for,
    middling_problem,
    no_worse,
    set_mode,
    varied_deployment,
    varied_problem,
)
from support.network import Network
from support.planning import RULES, seeds, slow_except, solve
from support.reference import KNOWN_OPTIMA, read_problem

from greensfc.solvers.auto.covers import CoverFinder
from greensfc.solvers.auto.cut_pool import CutPool
from greensfc.solvers.auto.useful_cpu import useful_cpu


def cpu_put_to_use(network, server):
    """Its load, and the share of its instances' CPU that their traffic fills."""
    filled = {
        kind: mbps / network.functions[kind].get("instance_mbps", inf) for kind, mbps in network.traffic[server].items()
    }
    return network.cpu_load[server] + network.reserved(filled, "instance_cpu")


def pairs(rows):
    return set(map(tuple, rows.tolist()))


@pytest.mark.parametrize(("horizon", "routing"), slow_except(RULES, ("short", "walk")))
@pytest.mark.parametrize("mode", MODES)
def test_the_optimum_lies_between_bound_and_power(monkeypatch, mode, horizon, routing):
    set_mode(monkeypatch, mode)
    found = proven = 0
    for seed in seeds(25, mode, horizon, routing):
        problem = varied_problem(seed)
        plan = solve(problem, "auto", horizon=horizon, routing=routing, iterations=80, seed=seed, gap=0)
        found += assert_honest(problem, plan)
        proven += plan["summary"]["status"] == "optimal"
    assert found >= 22
    assert proven >= (25 if mode == "whole" else 8)


@pytest.mark.parametrize("mode", slow_except(MODES, "master"))
def test_the_prover_is_honest_about_a_poor_plan(monkeypatch, mode):
    """A bound is cut down to the plan's power, so one that is too high shows only beside a plan that is not optimal."""
    set_mode(monkeypatch, mode)
    monkeypatch.setattr("greensfc.solvers.auto.auto._run_heuristics", lambda *_: None)
    monkeypatch.setattr("greensfc.solvers.auto.portfolio.Portfolio.step", lambda _: None)
    for seed in seeds(60, mode):
        problem, (horizon, routing) = varied_problem(seed), RULES[seed // 2 % 4]
        assert_honest(problem, solve(problem, "auto", horizon=horizon, routing=routing, iterations=300))


@pytest.mark.parametrize("alpha", slow_except([0, 0.3, 0.9, 1], 0.3))
@pytest.mark.parametrize("mode", MODES)
def test_with_a_previous_plan(monkeypatch, mode, alpha):
    set_mode(monkeypatch, mode)
    for seed in seeds(8, mode, alpha):
        problem, (horizon, routing) = varied_problem(seed, max_nodes=4, max_flows=3, max_chain=2), RULES[seed // 2 % 4]
        rules = {"horizon": horizon, "routing": routing}
        previous = solve(problem | {"flows": problem["flows"][seed % 3 == 0 :]}, "sfra", **rules)
        assert_honest(problem, solve(problem, "auto", previous, alpha=alpha, iterations=80, **rules), previous, alpha)


@cache
def exact_middling_plan(seed):
    horizon, routing = RULES[seed]
    return solve(middling_problem(seed), "grr", horizon=horizon, routing=routing)


@pytest.mark.parametrize("mode", slow_except(MODES, "master"))
def test_middling_problems_against_the_exact_model(monkeypatch, mode):
    set_mode(monkeypatch, mode)
    for seed in range(4):
        problem, (horizon, routing) = middling_problem(seed), RULES[seed]
        exact = exact_middling_plan(seed)
        plan = solve(problem, "auto", horizon=horizon, routing=routing, iterations=150)
        best, own = brute.score(problem, exact), brute.score(problem, plan)
        assert exact["summary"]["status"] == "optimal"
        assert no_worse(best, own), seed
        assert plan["summary"]["power_bound_w"] <= best.cost * (1 + 1e-6), seed
        assert no_worse(own, best) or plan["summary"]["status"] != "optimal", seed


@pytest.mark.parametrize(("horizon", "routing"), slow_except(RULES, ("long", "walk")))
def test_every_route_of_a_flow_makes_a_choice_of_each_of_its_covers(horizon, routing):
    checked = 0
    for seed, draw in product(seeds(100, horizon, routing), [varied_problem, varied_deployment]):
        problem, rng = draw(seed), np.random.default_rng(seed)
        job, network = job_for(problem, horizon, routing), Network(problem, horizon, routing)
        cuts = CutPool(job.net)
        finder = CoverFinder(job, cuts, rng)
        servers, kinds = list(network.servers), [*network.functions, "on"]
        ways = [brute.all_ways(network, flow) for flow in problem["flows"]]
        choices = [
            [
                {(servers.index(host), kinds.index(k)) for kind, host, _ in way.stops for k in (kind, "on")}
                for way in of_flow
            ]
            for of_flow in ways
        ]
        for _ in range(6):
            design = job.net.may_host & (rng.random(job.net.may_host.shape) < 0.6)
            design[rng.random(len(design)) < 0.3] = False
            made = pairs(np.argwhere(np.column_stack([design, design.any(axis=1)])))
            for flow in finder.stranded(design, np.arange(len(ways)), len(ways)):
                assert not any(needed <= made for needed in choices[flow]), seed
            for flow in range(len(ways)):
                known = len(cuts.covers)
                finder.learn(design, flow)
                assert all(made.isdisjoint(pairs(cover.choices)) for cover in cuts.covers[known:]), seed
        for cover in cuts.covers:
            assert all(needed.intersection(pairs(cover.choices)) for needed in choices[cover.flow]), (seed, cover)
            checked += bool(choices[cover.flow])
    assert checked > 50


@pytest.mark.parametrize(("horizon", "routing"), slow_except(RULES, ("short", "walk")))
def test_no_plan_loads_a_server_beyond_its_useful_cpu(horizon, routing):
    reached = 0
    for seed, draw in product(seeds(60, horizon, routing), [varied_problem, varied_deployment]):
        problem = draw(seed, max_flows=3)
        # So that the links, and not the servers, set the limit.
        problem["servers"] = [server | {"cpu": server["cpu"] * (1 + seed % 5)} for server in problem["servers"]]
        net, highest = job_for(problem, horizon, routing).net, {}
        for network, ways in every_placement(problem, horizon, routing):
            admitted = tuple(flow["id"] in ways for flow in problem["flows"])
            loads = [cpu_put_to_use(network, name) for name in network.servers]
            highest[admitted] = np.maximum(highest.get(admitted, 0), loads)
        for admitted, loads in highest.items():
            useful = useful_cpu(net, np.array(admitted))
            assert (loads <= useful * (1 + 2e-6) + 1e-9).all(), (seed, admitted)
            reached += ((loads > 0.999 * useful) & (loads > 0) & (useful < net.limit[net.of_servers])).any()
    assert reached > 5


@pytest.mark.parametrize("name", slow_except([f"scenario{number}" for number in range(1, 6)], "scenario3"))
def test_the_scenarios_are_solved_and_proven(name):
    summary = solve(read_problem(name), "auto", routing="simple", iterations=5000, gap=0)["summary"]
    watts = KNOWN_OPTIMA[name, "simple"]
    assert (summary["rejected"], summary["status"]) == (0, "optimal")
    assert (summary["power_w"], summary["power_bound_w"]) == pytest.approx((watts, watts))


@pytest.mark.parametrize("name", ["tight-nobel-eu", "scenario5"])
def test_useful_cpu_is_the_same_from_a_few_flows_first(monkeypatch, name):
    net = job_for(read_problem(name)).net
    certain = np.ones(len(net.flows), bool)
    from_all = useful_cpu(net, certain)
    monkeypatch.setattr("greensfc.solvers.auto.tuning.FIRST_VISITORS", 2)
    assert useful_cpu(net, certain) == pytest.approx(from_all)
