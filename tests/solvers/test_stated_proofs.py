"""The default gap, and the bound on admitted priority."""

import pytest
from samples import problem_data
from support.planning import solve
from support.tiny import written_problem


def nearly_proven_at_once():
    """No two flows share a server, which the first bound overlooks. The third server adds next to nothing."""
    servers = {name: {"cpu": 15, "active_w": 1, "idle_w": 1} for name in ("A1", "A2", "A3")}
    servers["B1"] = {"functions": [], "keep_on": True, "active_w": 5000, "idle_w": 5000}
    return written_problem({"AB": {}}, servers, [{"target": "A", "chain": ["fw"]}] * 3)


def test_auto_settles_for_a_tenth_of_a_percent_unless_asked_for_the_proof():
    settled, proven = (solve(nearly_proven_at_once(), "auto", iterations=100, **gap) for gap in ({}, {"gap": 0}))
    assert (settled["settings"]["gap"], settled["summary"]["status"]) == (0.001, "feasible")
    assert settled["summary"]["power_bound_w"] >= 0.999 * settled["summary"]["power_w"]
    assert (proven["settings"]["gap"], proven["summary"]["status"]) == (0, "optimal")


def test_other_algorithms_record_no_gap():
    assert "gap" not in solve(problem_data(), "grr")["settings"]


def priorities(plan):
    return [plan["summary"].get(field) for field in ("admitted_priority", "admitted_priority_bound")]


def crowded():
    flow = {"source": "A", "target": "B", "chain": []}
    flows = [flow | {"rate_mbps": rate, "priority": priority} for rate, priority in ((7, 3), (5, 2), (5, 2.5))]
    return written_problem(
        {"AB": {"capacity_mbps": 10}, "BC": {}}, {}, [*flows, flow | {"source": "C", "rate_mbps": 1}]
    )


@pytest.mark.parametrize(("algorithm", "options"), [("grr", {}), ("auto", {}), ("auto", {"survive": "server"})])
def test_a_proven_admission_meets_its_bound(algorithm, options):
    assert priorities(solve(crowded(), algorithm, iterations=200, **options)) == [5.5, 5.5]
    assert priorities(solve(crowded(), algorithm, iterations=200, fail="node:C", **options)) == [4.5, 4.5]


def test_flows_at_a_failed_node_do_not_count_towards_the_bound():
    assert priorities(solve(crowded(), "auto", fail="node:A", iterations=10)) == [1, 1]


def test_no_bound_is_stated_without_a_rejection_or_a_proof():
    assert priorities(solve(problem_data(), "auto", iterations=10)) == [None, None]
    assert priorities(solve(crowded(), "nsf")) == [None, None]
