"""The fast ways to a route under soft limits, against NetworkX and brute force; and the search that rests on them."""

import random

import networkx as nx
import numpy as np
import pytest
from support import brute
from support.auto import job_for, varied_deployment, varied_problem
from support.network import Network
from support.planning import RULES, seeds, slow_except, solve
from support.reference import read_problem
from support.tiny import written_problem

import greensfc
from greensfc.model.plan import Settings
from greensfc.model.problem import Problem
from greensfc.routing.booking import new_ledger, rebooked, span_of
from greensfc.routing.ledger.draws import design_of
from greensfc.solvers.auto import designs, tuning
from greensfc.solvers.auto.negotiation import Negotiation, negotiate
from greensfc.solvers.auto.random_state import new_random_state
from greensfc.solvers.auto.relaxed_plan import RelaxedPlan
from greensfc.solvers.auto.rounds import DISPLACED
from greensfc.solvers.job import Outcome
from greensfc.solvers.reconfiguration import previous_routes
from greensfc.solvers.result import plan_from


def relaxed_plan(job, design, wanted=True):
    net, random_state = job.net, new_random_state(np.random.default_rng(0))
    plan = RelaxedPlan(job, new_ledger(net), previous_routes(net, None), wanted, 1.0, random_state)
    plan.design[:] = design
    plan.prepare_trial()
    return plan


@pytest.mark.parametrize(("horizon", "routing"), slow_except(RULES, ("short", "walk"), ("short", "simple")))
def test_a_flow_gets_a_valid_route_if_and_only_if_it_has_one(horizon, routing):
    routed = stranded = 0
    settings = Settings(algorithm="auto", horizon=horizon, routing=routing)
    for seed in seeds(150, horizon, routing):
        problem = (varied_deployment if seed % 3 else varied_problem)(seed, max_flows=2)
        problem["flows"] = problem["flows"][:1]
        # A design keeps to the slots and the rules, and instances are limited where it is made.
        problem["policy"] = {key: value for key, value in problem.get("policy", {}).items() if key != "apart"}
        problem["functions"] = [{"id": each["id"], "cpu_per_mbps": 1} for each in problem["functions"]]
        for server in problem["servers"]:
            server.pop("slots", None), server.pop("pinned", None)
        job = job_for(problem, horizon, routing)
        plan, network = relaxed_plan(job, job.net.may_host), Network(problem, horizon, routing)
        has_route = bool(brute._choices(network, problem["flows"][0], None))
        assert (plan.reroute(DISPLACED, 0) < 0) == has_route, seed
        made = plan_from(model := Problem.model_validate(problem), job, Outcome(plan.ledger), settings)
        assert len(made.routes) == has_route, seed
        assert not greensfc.check(model, made), seed
        routed, stranded = routed + has_route, stranded + (not has_route)
    assert min(routed, stranded) >= 20


@pytest.mark.parametrize("size", [5, 16, 17, 70])
def test_on_an_empty_network_each_route_has_the_fewest_hops(size):
    """With more nodes and sites than one block of signposts has lanes."""
    rng, graph = random.Random(size), nx.connected_watts_strogatz_graph(size, 4, 0.3, seed=size)
    hosts = {kind: rng.sample(range(size), 1 + size // 4) for kind in ("fw", "nat")}
    ends = [rng.choices(range(size), k=2) for _ in range(40)]
    problem = {
        "version": 1,
        "nodes": [{"id": str(node)} for node in range(size)],
        "links": [{"source": str(a), "target": str(b), "capacity_mbps": 1e6, "delay_ms": 1} for a, b in graph.edges],
        "functions": [{"id": kind, "cpu_per_mbps": 1} for kind in hosts],
        "servers": [
            {"id": f"{kind}{node}", "node": str(node), "cpu": 1e6, "active_w": 1, "idle_w": 0, "functions": [kind]}
            for kind, nodes in hosts.items()
            for node in nodes
        ],
        "flows": [
            {"id": f"f{i}", "source": str(a), "target": str(b), "rate_mbps": 1, "chain": ["fw", "nat"]}
            for i, (a, b) in enumerate(ends)
        ],
    }
    job, hops = job_for(problem), dict(nx.all_pairs_shortest_path_length(graph))
    plan = relaxed_plan(job, job.net.may_host)
    assert plan.reroute(DISPLACED, 0) < 0
    for flow, (source, target) in enumerate(ends):
        fewest = min(hops[source][a] + hops[a][b] + hops[b][target] for a in hosts["fw"] for b in hosts["nat"])
        assert (plan.ledger.pool[span_of(plan.ledger, flow)] >= 0).sum() == fewest


@pytest.mark.parametrize("seed", range(3))
def test_servers_are_filled_to_the_brim(seed):
    """Four of them have a hundredth of the smallest flow to spare."""
    rng = random.Random(seed)
    rates = [rng.randrange(1000, 9000) / 100 for _ in range(120)]
    servers = {f"{node}1": {"cpu": (sum(rates) + 0.1) / 4} for node in "ABCD"}
    flows = [{"target": "D", "chain": ["fw"], "rate_mbps": rate} for rate in rates]
    job = job_for(written_problem({ends: {"capacity_mbps": 1e5} for ends in ("AB", "BC", "CD")}, servers, flows))
    plan = relaxed_plan(job, job.net.may_host)
    plan.reroute(DISPLACED, 0)
    ledger, overload = negotiate(plan, 100, gently=True)
    assert overload == 0
    assert (rebooked(job.net, ledger, np.arange(len(flows))).length >= 0).all()
    assert design_of(ledger).any(axis=1).all()


@pytest.mark.slow
@pytest.mark.parametrize(("routing", "most_w"), [("walk", 7000), ("simple", 9000)])
@pytest.mark.parametrize("seed", [0, 1])
def test_with_tight_links_every_flow_is_admitted_on_a_part_of_the_servers(routing, most_w, seed):
    summary = solve(read_problem("tight-germany50"), "auto", routing=routing, iterations=900, seed=seed)["summary"]
    assert not summary["rejected"]
    assert summary["power_w"] < most_w


def test_a_link_that_background_traffic_overfills_does_not_freeze_the_search():
    problem = read_problem("geant")
    spur = {"source": problem["nodes"][0]["id"], "target": "spur", "capacity_mbps": 1000, "background_mbps": 950}
    problem = problem | {
        "nodes": [*problem["nodes"], {"id": "spur"}],
        "links": [*problem["links"], spur | {"delay_ms": 1}],
    }
    assert solve(problem, "auto", iterations=150)["summary"]["power_w"] < 2400


def test_displaced_flows_go_largest_first_but_after_the_fragile_ones():
    flows = [{"target": "B", "chain": ["fw"], "rate_mbps": rate} for rate in (3, 9, 1, 7, 5)]
    job = job_for(written_problem({"AB": {}}, {"A1": {}}, flows))
    plan = relaxed_plan(job, job.net.may_host)
    plan.state.flows["fragile"] = job.net.flows["rate"] < 4
    plan.reroute(DISPLACED, 0)
    assert job.net.flows["rate"][plan.state.queue].tolist() == [3, 1, 9, 7, 5]


@pytest.mark.parametrize("seed", range(3))
def test_sharp_rounds_fill_links_that_wide_margins_leave_room_on(seed):
    """Three ways of one, two and three hops have 1% to spare between them."""
    rng = random.Random(seed)
    rates = [rng.randrange(100, 300) / 100 for _ in range(400)]
    links = {ends: {"capacity_mbps": 1.01 * sum(rates) / 3} for ends in ("AB", "AC", "CB", "AD", "DE", "EB")}
    job = job_for(written_problem(links, {"A1": {}}, [{"target": "B", "rate_mbps": rate} for rate in rates]))
    plan = relaxed_plan(job, job.net.may_host)
    plan.reroute(DISPLACED, 0)
    talks = Negotiation(plan, 100)
    assert talks.overload
    talks.sharpen()
    assert not talks.overload
    assert (rebooked(job.net, talks.ledger, np.arange(len(rates))).length >= 0).all()


def test_the_server_that_does_least_for_its_watts_is_closed_most():
    """Four more were in use once, and rounding has left a trace of load on them."""
    servers = {"A1": {}, "A2": {}, "B1": {"active_w": 300}} | {f"B{number}": {} for number in range(2, 6)}
    net = job_for(written_problem({"AB": {}}, servers, [{"target": "B", "chain": ["fw"]}])).net
    draft = designs.new_draft(net, net.may_host.copy(), np.ones(7), new_random_state(np.random.default_rng(0)))
    on = np.arange(7) < 3
    designs.favour_busy(net, draft.servers, np.array([60, 30, 60, 1e-14, 1e-14, 1e-14, 1e-14]), on)
    goal, closed = designs.Goal(np.zeros((0, 2), np.int32), np.inf, 0.0, 0), np.zeros(3)
    for _ in range(2000):
        assert designs.propose(net, draft, net.may_host & on[:, None], new_ledger(net).uses, designs.CLOSE_SERVER, goal)
        closed += ~draft.design[on].any(axis=1)
    odds = np.array([100 / 60, 100 / 30, 300 / 60]) ** tuning.CLOSING_EXPONENT
    assert closed / 2000 == pytest.approx(odds / odds.sum(), abs=0.04)


def test_the_bound_on_power_is_for_the_flows_that_the_last_plan_admits(monkeypatch):
    """The first plan admits far fewer, and here the prover never gets a turn."""
    monkeypatch.setattr(tuning, "SEARCH_STEPS_PER_PROOF_STEP", 1000)
    summary = solve(read_problem("overloaded-janos-us"), "auto", iterations=60)["summary"]
    assert summary["rejected"]
    assert 2500 < summary["power_bound_w"] < summary["power_w"]
