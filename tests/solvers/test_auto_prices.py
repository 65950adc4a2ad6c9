"""What prices on links and servers prove, against brute force."""

import numpy as np
import pytest
from support import brute
from support.auto import every_placement, job_for, set_mode, varied_deployment, varied_problem
from support.planning import RULES, seeds, slow_except, solve
from support.reference import read_problem
from support.tiny import written_problem

from greensfc.routing.booking import new_ledger
from greensfc.solvers.auto.cut_pool import CutPool
from greensfc.solvers.auto.prices.admission import AdmissionBound
from greensfc.solvers.auto.prices.lagrangian import Lagrangian
from greensfc.solvers.incumbent import Incumbent

CASES = slow_except(RULES, ("long", "walk"))


def drawn(*key):
    for seed in seeds(40, *key):
        for draw in (varied_problem, varied_deployment):
            yield seed, draw(seed, max_flows=3)


@pytest.mark.parametrize(("horizon", "routing"), CASES)
def test_every_plan_meets_every_balance(horizon, routing):
    tight = 0
    for seed, problem in drawn(horizon, routing):
        net, rng = job_for(problem, horizon, routing).net, np.random.default_rng(seed)
        rewards, plans = net.flows["priority"], set()
        for _, ways in every_placement(problem, horizon, routing):
            used = {server for way in ways.values() for _, server, *_ in way.stops}
            lost = sum(reward for flow, reward in zip(problem["flows"], rewards, strict=True) if flow["id"] not in ways)
            plans.add((lost, tuple(server["id"] in used for server in problem["servers"])))
        # Prices that work against one choice of servers come nearest to breaking the balance for it.
        relaxation, against = Lagrangian(net, rewards, rewards.sum()), rng.integers(0, 2, len(net.servers))
        least_room = np.inf
        for step in np.geomspace(2, 0.05, 60):
            due, collected = relaxation.balance()
            room = min(lost + collected @ on - due for lost, on in plans)
            assert room >= 0, seed
            least_room = min(least_room, room / due) if due > 0 else least_room
            relaxation.ascend(against.astype(float), step)
        tight += least_room < 0.02
    assert tight >= 20


@pytest.mark.parametrize(("horizon", "routing"), CASES)
def test_no_plan_admits_more_than_the_limit(horizon, routing):
    reached = 0
    for seed, problem in drawn("admission", horizon, routing):
        job = job_for(problem, horizon, routing)
        incumbent = Incumbent(job, new_ledger(job.net))
        incumbent.find_unroutable(job)
        before, most = incumbent.most_priority, brute.optimum(problem, horizon, routing).priority
        list(AdmissionBound(job, incumbent, CutPool(job.net)).steps())
        assert incumbent.most_priority >= most * (1 - 1e-9), seed
        reached += incumbent.most_priority < before
    assert reached >= 2


def test_a_full_link_limits_the_priority(monkeypatch):
    set_mode(monkeypatch, "master")
    flows = [{"target": "C", "chain": ["fw"], "priority": priority} for priority in [1, 3] * 10]
    problem = written_problem({"AB": {}, "BC": {"capacity_mbps": 120}}, {"A1": {}}, flows)
    summary = solve(problem, "auto", iterations=200, gap=0)["summary"]
    assert (summary["admitted_priority"], summary["admitted_priority_bound"]) == (32, 32)
    assert summary["status"] == "optimal"


def test_a_full_link_far_from_the_cheap_server_raises_the_bound(monkeypatch):
    set_mode(monkeypatch, "master")
    links = {"AB": {}, "BC": {"capacity_mbps": 120}, "CD": {}}
    problem = written_problem(links, {"A1": {"active_w": 300}, "D1": {}}, [{"target": "B", "chain": ["fw"]}] * 20)
    summary = solve(problem, "auto", iterations=500, gap=0)["summary"]
    assert (summary["power_w"], summary["power_bound_w"], summary["status"]) == (300, 300, "optimal")


@pytest.mark.slow
def test_tight_links_raise_the_bound_above_what_cpu_and_covers_give():
    summary = solve(read_problem("tight-nobel-eu"), "auto", iterations=3000)["summary"]
    assert 2754 < summary["power_bound_w"] < summary["power_w"] < 3790
