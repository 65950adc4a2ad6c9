"""Every figure that the search keeps up to date equals a recount in plain Python."""

from collections import Counter
from math import inf

import numpy as np
import pytest
from support import brute
from support.auto import job_for, middling_problem, moves, roomy, set_mode, ways_of
from support.planning import RULES, slow_except, solve

from greensfc.routing.booking import ledger_from
from greensfc.routing.ledger.draws import design_of
from greensfc.routing.steps import function_of, server_of
from greensfc.solvers.auto.annealing import Annealing
from greensfc.solvers.auto.relaxed_plan import RelaxedPlan
from greensfc.solvers.auto.ruin_and_recreate import RuinAndRecreate
from greensfc.solvers.reconfiguration import mark_moved, previous_routes, total_fees, with_fees


def rows_of(table):
    """As plain Python, which reads many times faster than NumPy's records."""
    return [dict(zip(table.dtype.names, row, strict=True)) for row in table.tolist()]


def routes_in(ledger):
    pool = ledger.pool[: ledger.end[0]].tolist()
    places = zip(ledger.start.tolist(), ledger.length.tolist(), strict=True)
    return [None if length < 0 else pool[start : start + length] for start, length in places]


def loads_of(net, ledger):
    arcs, cpu, uses = [0.0] * len(net.arcs), [0.0] * len(net.servers), np.zeros(net.may_host.shape, int)
    for steps, rate in zip(routes_in(ledger), net.flows["rate"].tolist(), strict=True):
        for step in steps or ():
            if step >= 0:
                arcs[step] += rate
            else:
                server, function = server_of(step), function_of(step)
                cpu[server] += rate * net.functions["cpu_per_mbps"][function]
                uses[server, function] += 1
    return arcs, cpu, uses


def assert_booked_right(net, ledger):
    arcs, cpu, uses = loads_of(net, ledger)
    assert ledger.load.tolist() == pytest.approx(arcs + cpu, abs=1e-7)
    assert ledger.uses.tolist() == uses.tolist()
    assert ledger.servers["kinds"].tolist() == (uses > 0).sum(axis=1).tolist()


def cost_of(plan):
    total, routes = 0.0, plan.previous
    arcs, cpu, _ = loads_of(plan.net, plan.ledger)
    for row, load in zip(rows_of(plan.penalties), arcs + cpu, strict=True):
        empty, depth = (max(0, 1 + (each - row["limit"]) / row["margin"]) for each in (0, load))
        total += row["price"] * load + row["weight"] * row["margin"] * (depth**3 - empty**3) / 3
        total += row["toll"] * max(0, load - row["limit"])
    fees, old_steps = plan.state.flows["rejection_fee"].tolist(), routes.steps.tolist()
    prices = rows_of(routes.fees)[0]
    for steps, was, fee in zip(routes_in(plan.ledger), rows_of(routes.flows), fees, strict=True):
        old = old_steps[was["start"] :][: was["length"]]
        before, after = (Counter(step for step in route if step >= 0) for route in (old, steps or ()))
        total += prices["change"] * brute.change(before, after)
        total += prices["move"] * (was["had_route"] and not (was["usable"] and steps == old))
        total += fee if steps is None and fee < inf else 0
    return total


@pytest.fixture
def audits(monkeypatch):
    """Recounts around each round, trial and step of ruin and recreate, and counts how often."""
    seen, reroute, trial, ruin = Counter(), RelaxedPlan.reroute, Annealing.step, RuinAndRecreate.step
    try_designs = Annealing._try

    def audited_reroute(plan, *arguments):
        kept = plan.cost
        before = cost_of(plan)
        assert plan.recount() == pytest.approx(before, abs=1e-6)
        stranded = reroute(plan, *arguments)
        assert plan.cost == pytest.approx(cost_of(plan), abs=1e-6 + 1e-9 * before)
        seen["changes of cost"] += plan.cost != pytest.approx(before)
        plan.state.totals["cost"] += kept - before
        return stranded

    def audited_trial(search):
        trial(search)
        assert_booked_right(search.net, search.plan.ledger)
        seen["trials"] += 1

    def audited_trials(search):
        """Compiled trials keep the cost themselves, and undo what they reject."""
        before = routes_in(search.plan.ledger)
        count, accepted = try_designs(search)
        cost = cost_of(search.plan)
        assert search.plan.cost == pytest.approx(cost, abs=1e-6, rel=1e-6)
        assert accepted or routes_in(search.plan.ledger) == before
        assert not (design_of(search.plan.ledger) & ~search.design).any()
        seen["accepted" if accepted else "rejected"] += 1
        return count, accepted

    def audited_ruin(method):
        ruin(method)
        assert_booked_right(method.net, method.ledger)
        assert method.score == pytest.approx(method.incumbent.objective.score(method.ledger))
        seen["ruins"] += 1

    monkeypatch.setattr(RelaxedPlan, "reroute", audited_reroute)
    monkeypatch.setattr(Annealing, "_try", audited_trials)
    monkeypatch.setattr(Annealing, "step", audited_trial)
    monkeypatch.setattr(RuinAndRecreate, "step", audited_ruin)
    set_mode(monkeypatch, "master")
    return seen


@pytest.mark.parametrize("replanning", slow_except([None, {"alpha": 0.4}, {"max_moves": 3}], None))
def test_costs_and_loads_during_a_search(monkeypatch, audits, replanning):
    monkeypatch.setattr("greensfc.solvers.auto.tuning.FEWER_MOVES_PATIENCE", 20)
    for seed in range(12):
        problem, (horizon, routing) = middling_problem(seed), RULES[seed // 2 % 4]
        previous = replanning and solve(roomy(problem, 1.25), "sfra", horizon=horizon, routing=routing)
        solve(problem, "auto", previous, horizon=horizon, routing=routing, iterations=80, **replanning or {})
    assert min(audits[what] for what in ("changes of cost", "trials", "ruins", "accepted", "rejected")) > 10


def test_fees_equal_the_moves_and_changes_between_two_plans():
    total = 0
    for seed in range(40):
        problem = middling_problem(seed)
        before, after = solve(roomy(problem, 2), "sfra"), solve(problem, "3r")
        job = job_for(problem, previous=before)
        routes = previous_routes(job.net, job.previous)
        ledger = ledger_from(job.net, job_for(problem, previous=after).previous.steps)
        old, new = brute.crossings_of(before), brute.crossings_of(after)
        changes = sum(brute.change(old.get(name, Counter()), new.get(name, Counter())) for name in old | new)
        moved, marks = moves(ways_of(before), ways_of(after)), np.zeros(len(problem["flows"]), bool)
        mark_moved(routes, ledger, marks)
        assert marks.sum() == moved, seed
        assert total_fees(with_fees(routes, 1000.0, 1.0), ledger) == 1000 * moved + changes, seed
        total += min(moved, changes)
    assert total > 40
