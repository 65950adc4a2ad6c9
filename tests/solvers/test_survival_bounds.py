"""What `auto` proves about plans that survive failures, against brute force."""

import random
from collections import defaultdict
from contextlib import suppress
from functools import cache

import pytest
from pytest import approx
from samples import stop
from support.auto import assert_admission_is_bounded, roomy, with_rates
from support.brute_failures import TooLargeError, Truth, least, optimum
from support.network import MEASURES, Network
from support.planning import seeds, settings_for, slow_except, solve
from support.tiny import KINDS, tiny_problem, with_deployment, with_failures, written_problem

from greensfc.solvers.survival.incumbent import ProtectedIncumbent
from greensfc.solvers.survival.proof import constants
from greensfc.solvers.survival.proof.duty import Duty
from greensfc.solvers.survival.prover import ProtectedProver

FAILURE_KINDS = ["server", "link", "node", "risk"]


def draw(rng, minimize):
    seed = rng.randrange(10**9)
    problem = with_rates(tiny_problem(seed, max_nodes=rng.choice([3, 3, 4]), max_flows=3, max_chain=2))
    # So that a function often has a second host.
    for server in problem["servers"]:
        if rng.random() < 0.7:
            server["functions"] = sorted(rng.sample(KINDS, rng.choice([2, 2, 3])))
            server["slots"] = len(server["functions"])
    problem = roomy(problem, rng.choice([1, 1, 2]))
    is_deployed = minimize != "power" or rng.random() < 0.3
    return with_failures(with_deployment(problem, seed) if is_deployed else problem, seed)


@cache
def case(seed, alpha=0):
    """A problem that brute force can finish, the arguments to solve it with, and every standing that none beats."""
    rng = random.Random(seed)
    kinds = rng.sample(FAILURE_KINDS, rng.choice([1, 1, 2, 2, 4])) if seed % 3 else ["server"]
    # Only deployments have tariffs, so half of all problems minimize power.
    settings = options = settings_for(seed) | ({"minimize": "power"} if rng.random() < 0.4 else {})
    while True:
        problem = draw(rng, options["minimize"])
        if alpha:
            previous = solve(problem | {"flows": problem["flows"][seed % 3 == 0 :]}, "sfra", **settings)
            options = settings | {"previous": previous, "alpha": alpha}
        with suppress(TooLargeError):
            truth = Truth(problem, kinds, **options)
            has_choices = sum(len(ways) > 2 for _, ways in truth.ways) > 1
            if has_choices and any(map(truth.normal.active_watts, truth.normal.servers)):
                return problem, options | {"survive": kinds}, truth.front()


@pytest.fixture
def claims(monkeypatch):
    """All that is proven, with the unit of its watts. A plan's summary cuts each bound down to the plan."""
    made = []

    def recording(name):
        original = getattr(ProtectedIncumbent, name)

        def record(self, *terms):
            made.append((name, self.job.meter.unit, self.objective.scale, *terms))
            original(self, *terms)

        return record

    for name in ("bound_protected_power", "bound_protected_cost", "bound_loss"):
        monkeypatch.setattr(ProtectedIncumbent, name, recording(name))
    return made


def assert_honest(seed, claims, alpha=0, **more):
    """Returns the summary, and whether the plan is in fact optimal."""
    problem, options, front = case(seed, alpha)
    claims.clear()
    plan = solve(problem, "auto", seed=seed, gap=0, **options, **more)
    summary, best, (total, bound, _) = plan["summary"], optimum(front), MEASURES[options["minimize"]]
    admitted = {route["flow"] for route in plan["routes"]}
    priority = sum(flow["priority"] for flow in problem["flows"] if flow["id"] in admitted)
    lost, where = summary["lost_priority"], (seed, options, summary, best[:4])

    def at_most(claim, truth):
        assert claim <= truth * (1 + 1e-6) + 1e-9, where

    for name, unit, scale, *terms, value in claims:
        if name == "bound_loss":
            at_most(value, least(front, "lost", *terms))
        elif name == "bound_protected_power":
            at_most(value * unit, least(front, "power", *terms))
        else:
            at_most(value / scale, least(front, "cost", *terms))
    assert_admission_is_bounded(plan, priority, best.priority)
    at_most(summary["lost_priority_bound"], least(front, "lost", priority))
    at_most(summary[bound], least(front, "power", priority, lost))
    at_most(least(front, "power", priority, lost), summary[total])
    cost = summary["objective" if alpha else total]
    is_optimal = (priority, lost, cost) == approx((best.priority, best.lost, best.cost), rel=1e-6, abs=1e-9)
    assert is_optimal or summary["status"] != "optimal", where
    return summary, is_optimal


def without_search(monkeypatch):
    monkeypatch.setattr("greensfc.solvers.survival.search.ProtectedPortfolio.step", lambda _: None)


def without_exact_model(monkeypatch):
    monkeypatch.setattr(constants, "TINY_MODEL", 0)
    monkeypatch.setattr(constants, "SMALL_MODEL", 0)


def plan_of(problem, options, found):
    """Brute force's answer as a plan."""
    network = Network(problem, options["horizon"], options["routing"])
    used = {name for way in found.ways.values() for _, name, _ in way.stops}
    servers, entries = [], defaultdict(lambda: {"routes": [], "lost": []})
    for name, server in network.servers.items():
        counts = {kind: n for (host, kind), n in found.repairs.counts.items() if host == name}
        is_on = counts or (server.get("keep_on") if network.long else server["state"] != "off")
        state = "active" if name in used else "idle" if is_on else "off"
        servers.append({"server": name, "state": state, "functions": list(counts), "instances": counts})

    def route(flow, way):
        return {"flow": flow, "path": way.path, "stops": [stop(*at) for at in way.stops]}

    for failure, flow, way in found.repairs.routes:
        entries[failure]["routes" if way else "lost"].append(route(flow, way) if way else {"flow": flow, "reason": "x"})
    return {
        "settings": options,
        "summary": {},
        "servers": servers,
        "routes": [route(*each) for each in found.ways.items()],
        "rejected": [{"flow": flow["id"], "reason": "x"} for flow in problem["flows"] if flow["id"] not in found.ways],
        "contingencies": [failure._asdict() | entry for failure, entry in entries.items()],
    }


def test_the_referee_accepts_what_brute_force_finds(referee):
    for seed in seeds(24):
        problem, options, front = case(seed)
        for found in front:
            plan = plan_of(problem, options, found)
            plan["summary"] = referee.judge(problem, plan)[1]
            faults, figures = referee.judge(problem, plan)
            assert not faults, seed
            total = figures.get(MEASURES[options["minimize"]][0], 0)
            assert (figures["lost_priority"], total) == approx((found.lost, found.power)), seed


@pytest.mark.parametrize("searches", slow_except([False, True], False))
def test_tiny_problems_are_solved_and_proven(monkeypatch, claims, searches):
    if not searches:
        without_search(monkeypatch)
    for seed in seeds(48):
        summary, _ = assert_honest(seed, claims, iterations=100)
        assert summary["status"] == "optimal", seed


@pytest.mark.parametrize("searches", slow_except([False, True], False))
def test_the_relaxations_alone(monkeypatch, claims, searches):
    """Without the search, they face plans that lose more than they must."""
    without_exact_model(monkeypatch)
    if not searches:
        without_search(monkeypatch)
    summaries = [assert_honest(seed, claims, iterations=150)[0] for seed in seeds(48)]
    protected = [each for each in summaries if each["power_w"] > each["unprotected_power_w"]]
    proven = sum(each["status"] == "optimal" for each in protected)
    assert proven > len(protected) / 4 if searches else proven >= len(protected) / 4 > 0


@pytest.mark.parametrize("alpha", slow_except([0.3, 1], 0.3))
def test_with_a_previous_plan(claims, alpha):
    for seed in seeds(8, alpha):
        assert assert_honest(seed, claims, alpha, iterations=60)[0]["status"] == "optimal", seed
        assert_honest(seed, claims, alpha, iterations=60, max_moves=0)


def power_claims(claims, lost):
    return [terms[-1] for name, _, _, *terms in claims if name == "bound_protected_power" and terms[1] == lost]


def test_servers_that_differ_only_in_their_idle_draw(monkeypatch, claims):
    without_exact_model(monkeypatch)
    without_search(monkeypatch)
    servers, sized = {"A1": {"idle_w": 90}, "A2": {"idle_w": 10}}, {"fw": {"instance_mbps": 100}}
    problem = written_problem({"AB": {}}, servers, [{"target": "B", "chain": ["fw"]}], sized)
    solve(problem, "auto", survive="server", iterations=20)
    assert max(power_claims(claims, 0)) == approx(100 + 10, rel=1e-5)


def test_what_was_proven_for_a_small_loss_is_not_kept_for_a_larger(monkeypatch, claims):
    """The best plan comes to lose more when it comes to admit more."""

    def steps(prover):
        incumbent, score = prover.incumbent, prover.incumbent.score
        for lost in (0, 3):
            incumbent.score = score._replace(lost=lost)
            list(prover._bound_power(Duty(incumbent, {})))
        incumbent.score = score
        while True:
            yield False

    monkeypatch.setattr(ProtectedProver, "steps", steps)
    without_search(monkeypatch)
    servers = {f"A{number}": {"slots": 1} for number in range(6)}
    problem = written_problem({"AB": {}}, servers, [{"target": "B", "chain": [kind]} for kind in KINDS])
    solve(problem, "auto", survive="server", iterations=20)
    assert max(power_claims(claims, 0)) == approx(3 * 100 + 3 * 50, rel=1e-5)
    assert max(power_claims(claims, 3)) == approx(3 * 100, rel=1e-5)
