"""Spending a share of what is minimized on fewer hops."""

import random
import threading
from itertools import pairwise

import pytest
from samples import problem_data
from support import brute
from support.auto import assert_honest, middling_problem, moves, roomy, varied_deployment, ways_of
from support.network import MEASURES
from support.planning import seeds, settings_for, solve
from support.tiny import written_problem

from greensfc import InputError
from greensfc.routing.booking import ledger_from
from greensfc.solvers.job import Outcome


def far_and_near(flows=2, **near):
    """The flows run from A to B. The cheapest server is two links off their way."""
    servers = {"D1": {}, "A1": {"active_w": 104} | near}
    return written_problem({"AB": {}, "BC": {}, "CD": {}}, servers, [{"target": "B", "chain": ["fw"]}] * flows)


def figures(plan):
    return tuple(plan["summary"][field] for field in ("hops", "power_w", "status"))


@pytest.mark.parametrize("limit", [{"iterations": 200}, {"time_limit": 30}])
def test_a_server_is_swapped_only_where_the_share_pays_for_it(limit):
    assert figures(solve(far_and_near(), "auto", shorten=0.03, **limit)) == (10, 100, "optimal")
    plan = solve(far_and_near(), "auto", shorten=0.05, **limit)
    assert figures(plan) == (2, 104, "feasible")
    stated = [plan["summary"][field] for field in ("unshortened_hops", "unshortened_power_w", "power_bound_w")]
    assert (plan["settings"]["shorten"], stated) == (0.05, [10, 100, 100])


def test_a_further_server_is_woken():
    problem = far_and_near(cpu=10, active_w=30, idle_w=1)
    assert figures(solve(problem, "auto", shorten=0.3, iterations=200)) == (6, 130, "feasible")


def test_the_progress_ends_at_the_shortened_plan():
    assert solve(far_and_near(), "auto", shorten=0.05)["progress"][-1]["power_w"] == 104


def spread_out(seed):
    """Tiny problems seldom leave a choice between watts and hops. On a ring of six, with five servers, they do."""
    rng, nodes = random.Random(seed), "ABCDEF"
    links = {a + b: {"capacity_mbps": rng.choice([20, 30, 100])} for a, b in pairwise(nodes + "A")}
    servers = {}
    for node in rng.sample(nodes, 5):
        watts = rng.choice([60, 100, 105, 130])
        servers[f"{node}1"] = {"cpu": rng.choice([20, 30, 60]), "slots": rng.randint(1, 2), "active_w": watts}
        servers[f"{node}1"] |= {"peak_w": watts + rng.choice([0, 10, 50]), "functions": rng.sample(["fw", "ids"], 1)}
    flows = [
        {
            "source": rng.choice(nodes),
            "target": rng.choice(nodes),
            "chain": rng.sample(["fw", "ids"], rng.randint(1, 2)),
        }
        for _ in range(4)
    ]
    return written_problem(links, servers, flows) | {"name": f"ring {seed}"}


@pytest.mark.slow
def test_tiny_problems_get_the_fewest_hops_within_the_budget():
    gained = missed = 0
    for seed in seeds(36, "shorten"):
        share, settings = (0, 0.1, 0.5, 1)[seed // 3 % 4], settings_for(seed)
        problem = roomy(varied_deployment(seed), 4)
        if seed % 3:
            problem, settings = spread_out(seed), settings | {"minimize": "power"}
        before, plan = (solve(problem, "auto", iterations=200, gap=0, shorten=s, **settings) for s in (None, share))
        assert_honest(problem, plan)
        assert ways_of(plan).keys() == ways_of(before).keys(), seed
        total, hops = MEASURES[settings["minimize"]][0], plan["summary"]["hops"]
        budget = before["summary"][total] * (1 + share + 2e-9)
        assert plan["summary"][total] <= budget, seed
        fewest = brute.fewest_hops(problem, brute.rules_of(plan), ways_of(plan), budget)
        assert fewest <= hops <= min(before["summary"]["hops"], fewest + 2), seed
        gained += hops < before["summary"]["hops"]
        missed += hops > fewest
    assert gained >= 8
    assert missed <= gained / 10


def test_a_seed_and_an_iteration_limit_fix_the_plan():
    first, again = (solve(middling_problem(2), "auto", shorten=0.3, iterations=100) for _ in range(2))
    assert first["summary"]["hops"] < first["summary"]["unshortened_hops"]
    assert first["routes"] == again["routes"]


@pytest.mark.parametrize(("cap", "hops"), [(0, 15), (2, 7), (None, 3)])
def test_no_more_flows_move_than_the_cap_allows(cap, hops):
    problem = far_and_near(3, active_w=20, idle_w=1)
    previous = solve(problem, "auto", fail="server:A1", iterations=20)
    problem["servers"][0]["keep_on"], problem["servers"][0]["idle_w"] = True, 100
    plan = solve(problem, "auto", previous, max_moves=cap, shorten=0.5, iterations=200)
    assert (plan["summary"]["hops"], moves(ways_of(previous), ways_of(plan))) == (hops, 3 if cap is None else cap)


def test_with_alpha_the_share_is_of_the_weighted_sum():
    previous = solve(far_and_near(), "auto", iterations=20)
    best = solve(far_and_near(), "auto", previous, alpha=0.1, iterations=100)["summary"]["objective"]
    for share, hops in ((0.05, 10), (0.5, 2)):
        summary = solve(far_and_near(), "auto", previous, alpha=0.1, shorten=share, iterations=100)["summary"]
        assert summary["hops"] == hops
        assert summary["objective_bound"] <= best * (1 + 1e-9)
        assert summary["objective"] <= best * (1 + share)


def test_a_rejected_flow_that_fits_afterwards_is_told_so():
    problem = far_and_near(1)
    problem["links"][1]["capacity_mbps"] = 10
    problem["flows"].append({"id": "late", "source": "B", "target": "C", "rate_mbps": 10, "priority": 0.5})

    def detour_only(job):
        return Outcome(ledger_from(job.net, {0: job.previous.steps[0]}))

    previous = solve(problem, "sfra", fail="server:A1")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("greensfc.solvers.auto.auto.auto", detour_only)
        plan = solve(problem, "auto", previous, shorten=0.05, iterations=100)
    assert [entry["reason"].partition(";")[0] for entry in plan["rejected"]] == [
        "it fits only since the routes were shortened"
    ]


def test_a_stop_keeps_the_plan_so_far():
    stop = threading.Event()
    stop.set()
    summary = solve(far_and_near(), "auto", shorten=1, stop=stop)["summary"]
    assert (summary["interrupted"], summary["admitted"], summary["hops"]) == (True, 2, summary["unshortened_hops"])


@pytest.mark.parametrize(
    ("algorithm", "options", "remedy"),
    [
        ("auto", {"shorten": 2}, "write 0.02 for 2%"),
        ("auto", {"shorten": float("nan")}, "write 0.02 for 2%"),
        ("ensf", {"shorten": 0.1}, "use auto"),
        ("auto", {"shorten": 0, "survive": "server"}, "leave out one of the two"),
    ],
)
def test_what_cannot_be_done_is_refused(algorithm, options, remedy):
    with pytest.raises(InputError, match=f"shorten: .*{remedy}"):
        solve(problem_data(), algorithm, **options)
