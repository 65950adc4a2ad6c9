"""Every figure that the search keeps up to date equals a recount in plain Python."""

from collections import Counter
from math import inf

import numpy as np
import pytest
from support import brute
from support.auto import job_for, middling_problem, moves, roomy, set_mode, ways_of
from support.planning import RULES, solve

from greensfc.routing.ledger import ledger_from
from greensfc.solvers.auto.search import Search
from greensfc.solvers.auto.squeeze import Squeeze
from greensfc.solvers.auto.traffic import Traffic
from greensfc.solvers.home import mark_away, new_home, total_fees, with_fees


def routes_in(ledger):
    pool, places = ledger.pool[: ledger.end[0]].tolist(), zip(ledger.start, ledger.length, strict=True)
    return [None if length < 0 else pool[start : start + length] for start, length in places]


def loads_of(net, ledger):
    arcs, cpu, uses = [0.0] * len(net.arcs), [0.0] * len(net.servers), np.zeros(net.may_host.shape, int)
    for steps, rate in zip(routes_in(ledger), net.flows["rate"].tolist(), strict=True):
        for step in steps or ():
            if step >= 0:
                arcs[step] += rate
            else:
                server, function = divmod(~step, len(net.cpu_per_mbps))
                cpu[server] += rate * net.cpu_per_mbps[function]
                uses[server, function] += 1
    return arcs, cpu, uses


def assert_booked_right(net, ledger):
    arcs, cpu, uses = loads_of(net, ledger)
    assert [*ledger.arc_load, *ledger.cpu_load] == pytest.approx(arcs + cpu, abs=1e-7)
    assert ledger.uses.tolist() == uses.tolist()
    assert ledger.kinds.tolist() == (uses > 0).sum(axis=1).tolist()


def cost_of(traffic):
    total, home = 0.0, traffic.home
    for terms, loads in zip(traffic.pressure, loads_of(traffic.net, traffic.ledger)[:2], strict=True):
        for row, load in zip(terms, loads, strict=True):
            depth = max(0, 1 + (load - row["limit"]) / row["onset"])
            total += row["base"] * load + row["weight"] * row["onset"] * depth**3 / 3
            total += row["toll"] * max(0, load - row["limit"])
    for steps, was, refusal in zip(routes_in(traffic.ledger), home.flows, traffic.state.refusal, strict=True):
        old = home.steps[was["start"] :][: was["length"]].tolist()
        before, after = (Counter(step for step in route if step >= 0) for route in (old, steps or ()))
        total += home.fees[0]["change"] * brute.change(before, after)
        total += home.fees[0]["move"] * (was["had_route"] and not (was["usable"] and steps == old))
        total += refusal if steps is None and refusal < inf else 0
    return total


@pytest.fixture
def audits(monkeypatch):
    """Recounts around each round, trial and squeeze step, and counts how often."""
    seen, reroute, trial, squeeze = Counter(), Traffic.reroute, Search.step, Squeeze.step

    def audited_reroute(traffic, *arguments):
        kept = traffic.cost
        before = cost_of(traffic)
        assert traffic.recount() == pytest.approx(before, abs=1e-6)
        stranded = reroute(traffic, *arguments)
        assert traffic.cost == pytest.approx(cost_of(traffic), abs=1e-6 + 1e-9 * before)
        seen["changes of cost"] += traffic.cost != pytest.approx(before)
        traffic.state.totals["cost"] += kept - before
        return stranded

    def audited_trial(search):
        trial(search)
        assert_booked_right(search.net, search.traffic.ledger)
        seen["trials"] += 1

    def audited_squeeze(method):
        squeeze(method)
        assert_booked_right(method.net, method.ledger)
        assert method.score == pytest.approx(method.board.objective.score(method.ledger))
        seen["squeezes"] += 1

    monkeypatch.setattr(Traffic, "reroute", audited_reroute)
    monkeypatch.setattr(Search, "step", audited_trial)
    monkeypatch.setattr(Squeeze, "step", audited_squeeze)
    set_mode(monkeypatch, "master")
    return seen


@pytest.mark.parametrize("replanning", [None, {"alpha": 0.4}, {"max_moves": 3}])
def test_costs_and_loads_during_a_search(monkeypatch, audits, replanning):
    monkeypatch.setattr("greensfc.solvers.auto.searcher.HOMING_PATIENCE", 20)
    for seed in range(12):
        problem, (horizon, routing) = middling_problem(seed), RULES[seed // 2 % 4]
        previous = replanning and solve(roomy(problem, 1.25), "sfra", horizon=horizon, routing=routing)
        solve(problem, "auto", previous, horizon=horizon, routing=routing, iterations=80, **replanning or {})
    assert min(audits[what] for what in ("changes of cost", "trials", "squeezes")) > 10


def test_fees_equal_the_moves_and_changes_between_two_plans():
    total = 0
    for seed in range(40):
        problem = middling_problem(seed)
        before, after = solve(roomy(problem, 2), "sfra"), solve(problem, "3r")
        job = job_for(problem, previous=before)
        home = new_home(job.net, job.earlier)
        ledger = ledger_from(job.net, job_for(problem, previous=after).earlier.steps)
        old, new = brute.crossings_of(before), brute.crossings_of(after)
        changes = sum(brute.change(old.get(name, Counter()), new.get(name, Counter())) for name in old | new)
        moved, away = moves(ways_of(before), ways_of(after)), np.zeros(len(problem["flows"]), bool)
        mark_away(home, ledger, away)
        assert away.sum() == moved, seed
        assert total_fees(with_fees(home, 1000.0, 1.0), ledger) == 1000 * moved + changes, seed
        total += min(moved, changes)
    assert total > 40
