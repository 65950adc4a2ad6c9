"""The search for protected plans, without the exact model's help: valid by the referee, and as good as it should be."""

import itertools
import random
import threading

import numpy as np
import pytest
from support.auto import job_for, middling_problem, roomy
from support.planning import ONE_BY_ONE, routes_of, seeds, settings_for, solve
from support.reference import CHECKOUT
from support.tiny import with_deployment, with_failures, written_problem

import greensfc
from greensfc.solvers.auto.designs import ONLY_REPAIR
from greensfc.solvers.paper.nsf import nsf
from greensfc.solvers.survival import tuning
from greensfc.solvers.survival.covers import EVERY_SERVER, FailureCover, FailureCuts
from greensfc.solvers.survival.excuses import Excuses
from greensfc.solvers.survival.hopeless import Hopeless
from greensfc.solvers.survival.mender import Mender
from greensfc.solvers.survival.outlines import Outline, Outliner
from greensfc.solvers.survival.protection import Protection
from greensfc.solvers.survival.prover import ProtectedProver
from greensfc.solvers.survival.threats import Threats

WEB = {"target": "B", "chain": ["fw"]}


@pytest.fixture(autouse=True)
def search_alone(monkeypatch):
    monkeypatch.setattr(ProtectedProver, "steps", lambda _: itertools.repeat(False))


def states(plan):
    return {entry["server"]: entry["state"] for entry in plan["servers"] if entry["state"] != "off"}


def losses(plan):
    return {each["flow"]: each["reason"] for entry in plan["contingencies"] for each in entry["lost"]}


def protected_case(seed):
    rng, problem = random.Random(seed), roomy(middling_problem(seed), 1 + seed % 2)
    settings = settings_for(seed)
    if settings["minimize"] != "power" or seed % 3 == 0:
        problem = with_deployment(problem, seed)
    kinds = rng.sample(["server", "link", "node", "risk"], rng.choice([1, 2, 4]))
    return with_failures(problem, seed), settings | {"survive": kinds, "seed": seed}


@pytest.mark.parametrize("seed", seeds(24, "protected"))
def test_plans_pass_the_referee_and_a_seed_repeats(seed, referee):
    problem, options = protected_case(seed)
    plan = solve(problem, "auto", iterations=40, **options)
    assert referee.judge(problem, plan)[0] == []
    again = solve(problem, "auto", iterations=40, **options)
    assert again | {"summary": 0} == plan | {"summary": 0}


@pytest.mark.parametrize("seed", seeds(8, "kept"))
def test_with_no_moves_allowed_only_standbys_are_added(seed, referee):
    problem, options = protected_case(seed)
    before = solve(problem, "auto", iterations=10, **options | {"survive": None})
    after = solve(problem, "auto", previous=before, max_moves=0, iterations=20, **options)
    assert referee.judge(problem, after)[0] == []
    assert routes_of(before).items() <= routes_of(after).items()


def test_active_servers_are_chosen_to_be_easy_to_protect():
    # Alone, A1 is cheapest, but it needs two standbys. Two small servers need only one.
    small = {name: {"cpu": 10, "active_w": 55, "idle_w": 25} for name in ("B1", "B2", "B3")}
    problem = written_problem({"AB": {}}, {"A1": {"cpu": 20, "idle_w": 95}, **small}, [WEB, WEB])
    bare = solve(problem, "auto", iterations=50)
    added = solve(problem, "auto", previous=bare, max_moves=0, survive="server", iterations=50)
    together = solve(problem, "auto", survive="server", iterations=100)
    assert [plan["summary"]["power_w"] for plan in (bare, added, together)] == [100, 150, 135]
    assert (together["summary"]["unprotected_power_w"], losses(together)) == (100, {})


def test_a_flow_that_cannot_be_saved_switches_nothing_on():
    servers = {"A1": {}, **{f"C{number}": {} for number in range(4)}}
    flows = [WEB | {"max_delay_ms": 1}, WEB]
    plan = solve(written_problem({"AB": {}, "BC": {}}, servers, flows), "auto", survive="server", iterations=30)
    assert sorted(states(plan).values()) == ["active", "idle"]
    assert plan["summary"]["lost_priority"] == plan["summary"]["lost_priority_bound"] == 1
    cause = "the least delay possible through hosts of its chain is 3 ms, above its bound of 1 ms"
    assert losses(plan) == {"f0": f"no plan can save it: {cause}"}


def test_normal_routes_leave_room_for_a_repair():
    # Without A-B, f0 has time only for the way by C. So f1 must keep off C-B, though that is its shortest way.
    links = {"AB": {}, "AC": {}, "CB": {"capacity_mbps": 10}, "CD": {}, "DE": {}, "EB": {}}
    flows = [{"target": "B", "max_delay_ms": 2}, {"source": "C", "target": "B"}]
    plan = solve(written_problem(links, {}, flows), "auto", survive="link", iterations=30)
    assert losses(plan) == {}
    assert routes_of(plan)["f1"]["path"] != ["C", "B"]


def test_headroom_is_used_before_a_standby_is_started():
    policy = {"max_server_utilization": 0.5}
    problem = written_problem({"AB": {}}, {name: {"cpu": 20} for name in ("A1", "A2", "A3")}, [WEB, WEB], policy=policy)
    assert list(states(solve(problem, "auto", survive="server", iterations=30)).values()) == ["active"] * 2
    policy["max_utilization_in_failure"] = 0.75
    assert len(states(solve(problem, "auto", survive="server", iterations=30))) == 3


@pytest.mark.parametrize("functions", [None, {"fw": {"instance_mbps": 100, "instance_cpu": 100}}])
def test_normal_routes_keep_a_failures_lower_limit_from_the_start(functions):
    servers = {f"A{number}": {"cpu": 100} for number in range(9)}
    problem = written_problem({"AB": {}}, servers, [WEB] * 30, functions, {"max_utilization_in_failure": 0.5})
    plan = solve(problem, "auto", survive="server", iterations=0)
    assert (len(plan["routes"]), losses(plan)) == (30, {})
    assert plan["summary"]["power_bound_w"] <= 6 * 100 + 50


def test_a_standby_runs_the_instances_that_its_repair_needs():
    functions = {"fw": {"instance_mbps": 8, "instance_cpu": 1}}
    problem = written_problem({"AB": {}}, {"A1": {}, "B1": {"active_w": 200}}, [WEB, WEB], functions)
    plan = solve(problem, "auto", survive="server", iterations=30)
    assert plan["servers"][1] == {"server": "B1", "state": "idle", "functions": ["fw"], "instances": {"fw": 3}}


def test_instances_for_one_repair_leave_the_cpu_that_another_uses():
    # C1 has room for the traffic of A1 or the instances of B1, but not for both.
    functions = {"nat": {"instance_mbps": 100, "instance_cpu": 8, "cpu_per_mbps": 0.1}}
    servers = {"A1": {"functions": ["fw"]}, "B1": {"functions": ["nat"]}, "C1": {"cpu": 12, "active_w": 300}}
    servers["C2"] = {"active_w": 400, "idle_w": 200}
    for flows in itertools.permutations([WEB, WEB | {"chain": ["nat"]}]):
        problem = written_problem({"AB": {}, "BC": {}}, servers, flows, functions)
        plan = solve(problem, "auto", survive="server", iterations=30)
        assert (states(plan)["C2"], losses(plan)) == ("idle", {})


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most_w"), [("full-servers", 1500), ("local-optimum", 1400)])
def test_the_walk_leaves_a_plan_that_no_small_change_improves(name, most_w):
    # The first is stuck with a flow lost, and the second at 1,472 W.
    problem = greensfc.load(CHECKOUT / "tests" / "data" / "standbys" / f"{name}.json")
    summaries = (greensfc.solve(problem, survive="server", iterations=2000, seed=seed).summary for seed in range(4))
    assert any(each.lost_priority == 0 and each.power_w < most_w for each in summaries)


def test_standbys_that_are_on_already_are_kept():
    problem = written_problem({"AB": {}}, {f"A{number}": {} for number in range(6)}, [WEB])
    first = solve(problem, "auto", survive="server", iterations=30)
    for seed in range(1, 5):
        assert states(solve(problem, "auto", previous=first, survive="server", iterations=30, seed=seed)) == states(
            first
        )


def test_a_solve_that_is_stopped_still_gives_a_valid_plan(referee):
    problem, options = protected_case(1)
    stop = threading.Event()
    stop.set()
    plan = solve(problem, "auto", stop=stop, **options)
    assert plan["summary"]["interrupted"]
    assert referee.judge(problem, plan)[0] == []


def test_a_solve_that_is_stopped_early_still_adds_standbys(monkeypatch):
    stop = threading.Event()
    monkeypatch.setattr(tuning, "STOP_GRACE_S", 600)
    monkeypatch.setattr("greensfc.solvers.survival.survive.improve", lambda *_: stop.set())
    problem = written_problem({"AB": {}}, {"A1": {}, "A2": {}}, [WEB])
    plan = solve(problem, "auto", survive="server", stop=stop, time_limit=600)
    assert (sorted(states(plan).values()), losses(plan)) == (["active", "idle"], {})


def test_with_nothing_to_survive_the_plan_is_the_one_without_protection():
    problem = roomy(middling_problem(3), 1)
    bare, protected = (solve(problem, "auto", iterations=40, survive=kinds) for kinds in (None, "risk"))
    assert protected["summary"]["power_w"] == bare["summary"]["power_w"]


def test_a_loss_that_differs_only_by_rounding_is_no_greater():
    servers = {name: {} for name in ("A1", "B1", "C1")}
    flows = [WEB | {"serve_at": [node], "priority": share} for node, share in zip("ABC", (0.1, 0.2, 0.3), strict=True)]
    problem = written_problem({"AB": {}, "BC": {}}, servers, flows)
    job = job_for(problem)
    hopeless = Hopeless(Threats(greensfc.Problem.model_validate(problem), job.net, ["server"]))
    mender, nothing = Mender(job, hopeless, np.random.default_rng(0)), Protection(np.zeros((3, 3)), {})
    assert mender.protect(nsf(job).ledger, nothing, most_lost=0.3 + 0.2 + 0.1)
    assert not mender.protect(nsf(job).ledger, nothing, most_lost=0.59)


@pytest.mark.parametrize("algorithm", [*ONE_BY_ONE, "grr"])
def test_the_other_algorithms_point_to_auto(algorithm):
    with pytest.raises(greensfc.InputError, match=f"survive: {algorithm} cannot plan for failures; use auto"):
        solve(written_problem({"AB": {}}, {"A1": {}}, [WEB]), algorithm, survive="server")


@pytest.mark.parametrize("seed", seeds(10, "covers"))
def test_the_cover_search_finds_a_design_exactly_where_there_is_one(seed):
    rng = random.Random(seed)
    servers = {f"A{number}": {"slots": 1, "active_w": rng.randint(60, 99)} for number in range(5)}
    problem = written_problem({"AB": {}}, servers, [WEB])
    job, model = job_for(problem), greensfc.Problem.model_validate(problem)
    cuts, cells = FailureCuts(job.net), list(itertools.product(range(5), range(3)))
    covers = [sorted(rng.sample(cells, rng.randint(6, 11))) for _ in range(rng.randint(3, 9))]
    for cover in covers:
        cuts.add_for_failure(FailureCover(0, EVERY_SERVER, np.array(cover)))

    def meets_all(active, running):
        return all(active & set(cover) and len(running & set(cover)) > 1 for cover in covers)

    least_w = np.inf
    for choice in itertools.product([None, *itertools.product((True, False), range(3))], repeat=5):
        roles = {(server, each[1]): each[0] for server, each in enumerate(choice) if each}
        watts = sum(problem["servers"][server]["active_w" if role else "idle_w"] for (server, _), role in roles.items())
        if watts < least_w and meets_all({cell for cell, role in roles.items() if role}, set(roles)):
            least_w = watts
    excuses = Excuses(Hopeless(Threats(model, job.net, ["server"])))
    outliner = Outliner(job, cuts, excuses, np.ones(1, bool), np.full(5, 1000.0), np.random.default_rng(seed))
    nothing = Outline(*np.zeros((2, 5, 3), bool))
    assert outliner.propose(nothing, ONLY_REPAIR, min(least_w, 1000) - 0.5, np.inf, 5000) is None
    if least_w < np.inf:
        found = outliner.propose(nothing, ONLY_REPAIR, least_w + 0.5, np.inf, 20_000)
        assert outliner.watts(found) == least_w
        assert meets_all(
            *({tuple(cell) for cell in np.argwhere(part).tolist()} for part in (found.active, found.running))
        )
