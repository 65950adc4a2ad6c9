"""How `auto` runs: against the heuristics, repeatably, with progress, and on problems with next to nothing in them."""

import threading

import numpy as np
import pytest
from support import brute
from support.auto import MODES, job_for, middling_problem, no_worse, set_mode
from support.planning import ONE_BY_ONE, RULES, slow_except, solve
from support.reference import problems, read_problem
from support.tiny import written_problem

from greensfc import InputError
from greensfc.model.problem import Problem
from greensfc.routing.booking import new_ledger
from greensfc.solvers.auto import tuning
from greensfc.solvers.auto.annealing import Annealing
from greensfc.solvers.auto.cut_pool import CutPool
from greensfc.solvers.auto.portfolio import Aim, Portfolio
from greensfc.solvers.exact.milp import Model
from greensfc.solvers.incumbent import Incumbent
from greensfc.solvers.registry import resolve

# The threaded mode, and the one that takes turns.
LIMITS = {"threads": {"time_limit": 0.3}, "turns": {"iterations": 60}}


@pytest.mark.parametrize(("horizon", "routing"), slow_except(RULES, ("long", "walk")))
def test_never_worse_than_a_heuristic_even_without_a_search(horizon, routing):
    for problem in [*map(middling_problem, range(25)), read_problem("scenario1"), read_problem("overloaded")]:
        own = brute.score(problem, solve(problem, "auto", horizon=horizon, routing=routing, iterations=0))
        for algorithm in ONE_BY_ONE:
            rival = brute.score(problem, solve(problem, algorithm, horizon=horizon, routing=routing))
            assert no_worse(own, rival), (problem["name"], algorithm)


@pytest.mark.parametrize("replanning", slow_except([False, True], False))
def test_a_seed_and_an_iteration_limit_fix_the_plan(monkeypatch, replanning):
    set_mode(monkeypatch, "master")
    problem = read_problem("overloaded")
    previous = solve(problem, "nsf") if replanning else None
    first, again, other = (solve(problem, "auto", previous, seed=seed, iterations=200) for seed in (1, 1, 2))
    for plan in (first, again):
        del plan["summary"]["solve_s"]
    assert first == again
    assert first["routes"] != other["routes"]


@pytest.mark.parametrize("limit", [{"time_limit": 60}, {"iterations": 5000}], ids=LIMITS)
def test_a_wide_gap_stops_the_search_before_the_proof(limit):
    summary = solve(read_problem("scenario5"), "auto", routing="simple", gap=0.9, **limit)["summary"]
    assert (summary["rejected"], summary["status"]) == (0, "feasible")
    assert 0 < 1 - summary["power_bound_w"] / summary["power_w"] <= 0.9


@pytest.mark.parametrize("limit", [{"time_limit": 60}, {"iterations": 5000}], ids=LIMITS)
def test_progress_comes_on_the_calling_thread_with_a_rising_bound(limit):
    threads, moments, running = set(), [], threading.active_count()

    def listen(progress):
        threads.add(threading.get_ident())
        if progress.phase == "searching":
            moments.append(progress)

    summary = solve(read_problem("scenario3"), "auto", routing="simple", gap=0, on_progress=listen, **limit)["summary"]
    bounds = [moment.bound_w for moment in moments]
    assert threads == {threading.get_ident()}
    assert threading.active_count() == running
    assert bounds == sorted(bounds)
    assert bounds[0] < bounds[-1] == pytest.approx(summary["power_bound_w"])
    assert (moments[-1].power_w, moments[-1].gap) == pytest.approx((summary["power_w"], 0), abs=1e-6)


def plain(servers=None, flow=None, links=None):
    """Two flows that fill one server each."""
    servers = {name: {"cpu": 10} | (servers or {}) for name in ("A1", "B1", "C1")}
    return written_problem(
        links or {"AB": {}, "BC": {}}, servers, [{"target": "C", "chain": ["fw"]} | (flow or {})] * 2
    )


# The problem, the flows admitted and the watts.
DEGENERATE = {
    "no flows": (plain() | {"flows": []}, 0, 0),
    "no servers": (plain() | {"servers": []}, 0, 0),
    "no servers or chains": (plain(flow={"chain": []}) | {"servers": []}, 2, 0),
    "no links": (plain() | {"links": []}, 0, 0),
    "no links, local flows": (plain(flow={"target": "A"}) | {"links": []}, 1, 100),
    "no functions": (plain(flow={"chain": []}) | {"functions": []}, 2, 0),
    "no functions, a full link": (plain(flow={"chain": [], "rate_mbps": 600}) | {"functions": []}, 1, 0),
    "no slots": (plain({"slots": 0}), 0, 0),
    "zero rates": (plain(flow={"rate_mbps": 0}), 2, 100),
    "zero watts": (plain({"active_w": 0, "idle_w": 0}), 2, 0),
    "zero watts, overloaded": (plain({"active_w": 0, "idle_w": 0}, {"chain": ["fw", "ids"]}), 1, 0),
    "zero priorities": (plain(flow={"priority": 0}), 0, 0),
    "disconnected": (plain(links={"AB": {}, "CD": {}}), 0, 0),
    "a server cut off": (plain(flow={"target": "B"}, links={"AB": {}, "CD": {}}), 2, 200),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("limit", slow_except(LIMITS, "turns"))
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_problems(monkeypatch, name, limit):
    problem, admitted, watts = DEGENERATE[name]
    for mode in MODES:
        set_mode(monkeypatch, mode)
        plan = solve(problem, "auto", **LIMITS[limit])
        again = solve(problem, "auto", plan, alpha=0.5, max_moves=1, **LIMITS[limit])
        for summary in (plan["summary"], again["summary"]):
            assert (summary["admitted"], summary["power_w"]) == (admitted, watts), mode


@pytest.mark.parametrize(("name", "iterations"), [("overloaded", 60), ("overloaded", 600), ("abilene", 300)])
def test_an_iteration_limit_bounds_the_exact_solves(monkeypatch, name, iterations):
    """Each of these has a model that HiGHS would work on for minutes. Its own count of pivots is the measure."""
    runs, to_highs = [], Model._to_highs
    monkeypatch.setattr(Model, "_to_highs", lambda *given, **how: runs.append(to_highs(*given, **how)) or runs[-1])
    monkeypatch.setattr(tuning, "SEARCH_STEPS_PER_PROOF_STEP", 1)
    first = solve(read_problem(name), "auto", iterations=iterations, gap=0)
    work = sum(max(highs.getInfo().simplex_iteration_count, 0) * highs.getNumNz() for highs in runs)
    assert runs and work < 1e6 * iterations
    again = solve(read_problem(name), "auto", iterations=iterations, gap=0)
    assert (first["routes"], first["summary"]["power_bound_w"]) == (again["routes"], again["summary"]["power_bound_w"])


def test_a_search_for_all_flows_that_can_never_start():
    """Each flow has a route alone, but their functions cannot share the one server."""
    flows = [{"target": "B", "chain": [kind]} for kind in ("fw", "nat")]
    job = job_for(written_problem({"AB": {}}, {"A1": {}}, flows, policy={"apart": [["fw", "nat"]]}))
    incumbent, rng = Incumbent(job, new_ledger(job.net)), np.random.default_rng(0)
    chain = Annealing(job, incumbent, CutPool(job.net), rng, incumbent.worth_carrying, None)
    chain.trials = 10_000
    chain.step()
    assert not chain.started


def test_the_default_limit_grows_with_the_problem():
    def limit(size):
        return resolve("auto", None)[0].limit_for(Problem.model_validate(problems.ring(size, 0)))

    assert limit(500) == 10
    assert 10 < limit(2000) < limit(4000) < 120


@pytest.mark.slow
def test_a_network_with_far_more_servers_than_it_needs():
    summary = solve(problems.ring(900, 0), "auto", iterations=200)["summary"]
    assert (summary["power_w"], summary["status"]) == (1200, "optimal")


def test_an_absurd_count_of_iterations_is_refused():
    with pytest.raises(InputError, match="iterations: give at most 1,000,000,000,000"):
        solve(middling_problem(2), "auto", iterations=10**400)


@pytest.mark.parametrize("is_late", [False, True])
def test_once_no_more_flows_get_in_or_time_is_short_most_effort_goes_to_power(is_late, monkeypatch):
    """Two flows cannot share the one link to a spur, and no prover says so."""
    monkeypatch.setattr(tuning, "STEPS_FOR_ALL_FLOWS", 10**6 if is_late else 20)
    monkeypatch.setattr("greensfc.solvers.job.Job.is_late", lambda *_: is_late)
    problem = read_problem("geant")
    ends = {"source": problem["nodes"][0]["id"], "target": "spur"}
    job = job_for(
        problem
        | {
            "nodes": [*problem["nodes"], {"id": "spur"}],
            "links": [*problem["links"], ends | {"capacity_mbps": 10, "delay_ms": 1}],
            "flows": [*problem["flows"], *(ends | {"id": name, "rate_mbps": 6} for name in "ab")],
        }
    )
    incumbent = Incumbent(job, new_ledger(job.net))
    search = Portfolio(job, incumbent, CutPool(job.net), np.random.default_rng(0))
    for _ in range(300):
        search.step()
    for_power = search.methods[Aim.ADMITTED_FLOWS]
    before, in_all = for_power.effort, search.effort
    for _ in range(300):
        search.step()
    assert (incumbent.best.length < 0).sum() == 1
    assert not incumbent.admits_most
    assert for_power.effort - before > (search.effort - in_all) / 2
