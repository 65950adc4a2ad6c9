"""A rejection names what blocks the flow, with figures."""

import re

import pytest
from support.planning import ONE_BY_ONE, solve
from support.tiny import written_problem

LINE = {"AB": {"delay_ms": 4}, "BC": {"delay_ms": 13}}
CASES = {
    "delay": (LINE, {"B1": {}}, {"max_delay_ms": 11}, ["17", "11", "ms"]),
    "delay of the detour": (LINE, {"C1": {}}, {"target": "B", "max_delay_ms": 11}, ["30", "11", "ms"]),
    "full link": (LINE | {"BC": {"capacity_mbps": 7}}, {"B1": {}}, {}, ["B", "C", "7", "23"]),
    "no host": (LINE, {"B1": {"functions": ["ids"]}}, {}, ["fw"]),
    "no cpu": (LINE, {"B1": {"cpu": 6}}, {}, ["fw", "6", "23"]),
    "no slot": (LINE, {"B1": {"slots": 1, "functions": []}}, {"chain": ["fw", "ids"]}, ["slots?"]),
    "no path": (LINE | {"CB": {"directed": True}, "BC": None}, {"B1": {}}, {}, ["A", "C"]),
}


def only_reason(plan):
    (rejection,) = plan["rejected"]
    return rejection["reason"]


@pytest.mark.parametrize("algorithm", [*ONE_BY_ONE, "grr", "auto"])
@pytest.mark.parametrize("case", CASES)
def test_reason_names_the_cause(algorithm, case):
    links, servers, fields, words = CASES[case]
    links = {ends: link for ends, link in links.items() if link is not None}
    flow = {"target": "C", "chain": ["fw"], "rate_mbps": 23} | fields
    reason = only_reason(solve(written_problem(links, servers, [flow]), algorithm))
    assert [word for word in words if not re.search(rf"\b{word}\b", reason)] == [], reason


@pytest.mark.parametrize("algorithm", [*ONE_BY_ONE, "grr"])
def test_reason_gives_the_room_that_other_flows_left(algorithm):
    flows = [{"target": "B", "rate_mbps": 61, "priority": 2}, {"target": "B", "rate_mbps": 47}]
    reason = only_reason(solve(written_problem({"AB": {"capacity_mbps": 100}}, {"A1": {}}, flows), algorithm))
    assert "47" in reason
    assert "39" in reason or "61" in reason


@pytest.mark.parametrize("algorithm", [*ONE_BY_ONE, "grr"])
def test_reason_says_when_the_routing_rule_is_the_cause(algorithm):
    problem = written_problem(LINE, {"C1": {}}, [{"target": "B", "chain": ["fw"]}])
    assert "simple" in only_reason(solve(problem, algorithm, routing="simple"))
