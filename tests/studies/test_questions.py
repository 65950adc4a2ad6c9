"""Each answer is checked by doing what it says."""

import json
import re
from copy import deepcopy

import pytest
from samples import edited, write_json
from support.brute import optimum
from support.planning import seeds
from support.tiny import deployed_problem, tiny_problem
from typer.testing import CliRunner

import greensfc
from greensfc import InputError, Problem
from greensfc.cli.main import app


def line(**changes):
    """A - B - C. Server b has 10 cpu for the 6 + 2 that the flows need; c is dearer, and runs only nat."""
    data = {
        "nodes": [{"id": node} for node in "ABC"],
        "links": [{"source": a, "target": b, "capacity_mbps": 200, "delay_ms": 1} for a, b in ("AB", "BC")],
        "functions": [{"id": "fw", "cpu_per_mbps": 0.1}, {"id": "nat", "cpu_per_mbps": 0.1}],
        "servers": [
            {"id": "b", "node": "B", "cpu": 10, "active_w": 100, "idle_w": 50},
            {"id": "c", "node": "C", "cpu": 10, "active_w": 150, "idle_w": 50, "functions": ["nat"]},
        ],
        "flows": [
            {"id": "web", "source": "A", "target": "C", "rate_mbps": 60, "chain": ["nat"]},
            {"id": "voice", "source": "C", "target": "C", "rate_mbps": 20, "chain": ["fw"]},
        ],
    }
    return edited(data, {name.replace("__", "."): value for name, value in changes.items()})


def planned(data, **options):
    problem = Problem.model_validate(data)
    return problem, greensfc.solve(problem, iterations=50, **options)


def grown(data, factor, plan):
    """The admitted flows, at their booked rates times the factor."""
    booked = {route.flow: route.assumed_mbps for route in plan.routes}
    data = deepcopy(data) | {"flows": [deepcopy(flow) for flow in data["flows"] if flow["id"] in booked]}
    for flow in data["flows"]:
        flow["priority"] = 1
        flow.setdefault("rate_mbps", booked[flow["id"]])
        for rate in flow.keys() & {"rate_mbps", "return_mbps"}:
            flow[rate] *= factor
    return data


def all_fit(data):
    return optimum(data)[0] == len(data["flows"])


def test_growth_worked_out_on_paper():
    room = greensfc.headroom(*planned(line()), time_limit=30)
    assert (room.kept_on.factor, room.kept_on.at_most) == (1.25, 1.25) and "cpu of server b" in room.kept_on.runs_out
    assert (room.all_on.factor, room.all_on.at_most) == (1.66, 1.67)
    assert "flow web, even alone: it is larger than any server" in room.all_on.runs_out
    assert room.addition is None and room.additions_tried == 5
    room = greensfc.headroom(*planned(line(links__0__capacity_mbps=66)), time_limit=30)
    assert room.all_on.factor == 1.1 and "link A>B" in room.all_on.runs_out
    assert room.addition.text.startswith("132 Mbit/s on link A-B") and room.addition.limit.factor == 1.66


@pytest.mark.parametrize("seed", seeds(14, "growth"))
def test_growth_that_is_found_fits_and_none_fits_beyond_what_is_proven(seed):
    data = (deployed_problem if seed % 2 else tiny_problem)(seed, max_nodes=4, max_flows=3, max_chain=2)
    data["flows"][0] |= {"rate_mbps": 0.5, "chain": [], "target": data["flows"][0]["source"]}  # Always admitted.
    problem, plan = planned(data)
    room = greensfc.headroom(problem, plan, time_limit=1)
    assert 1 <= room.kept_on.factor <= room.all_on.factor
    for limit in (room.kept_on, room.all_on):
        assert greensfc.check(Problem.model_validate(grown(data, limit.factor, plan)), limit.plan) == []
    running = {entry.server for entry in plan.servers if entry.state != "off"}
    assert {stop.server for route in room.kept_on.plan.routes for stop in route.stops} <= running
    if room.all_on.at_most:
        assert not all_fit(grown(data, room.all_on.at_most * 1.001, plan))
    if room.addition:
        limit = room.addition.limit
        assert limit.factor > room.all_on.factor and greensfc.check(limit.problem, limit.plan) == []


def test_a_proven_limit_is_never_rounded_below_the_truth():
    room = greensfc.headroom(*planned(line(servers__0__cpu=10.001)), time_limit=30)
    assert room.kept_on.at_most == 1.26  # 1.250125 fits.


def test_growth_of_a_short_plan_that_runs_more_functions_than_slots():
    data = line(servers__0__slots=1, servers__1__state="off", servers__1__functions=[])
    assert greensfc.headroom(*planned(data, horizon="short"), time_limit=30).all_on.factor == 1.25


def test_growth_names_no_cause_that_it_had_no_time_to_find():
    assert "--time-limit" in greensfc.headroom(*planned(line()), time_limit=1e-6).all_on.runs_out


def test_growth_can_stay_protected():
    problem, plan = planned(line(servers__1__functions=["fw", "nat"]), survive="server")
    free, protected = (greensfc.headroom(problem, plan, survive, time_limit=8).kept_on for survive in (None, "server"))
    assert protected.factor <= 1.25 < free.factor
    assert not greensfc.stress(protected.problem, protected.plan, "server").losing


def test_a_server_that_flows_need():
    answer = greensfc.explain(*planned(line()), "server:b", time_limit=1)
    assert answer.flows == ("web", "voice") and {entry.flow for entry in answer.stuck} == {"web", "voice"}
    assert all("no other running server may run it" in entry.reason for entry in answer.stuck)
    assert [entry.flow for entry in answer.without.rejected] == ["voice"] and answer.without.summary.power_w == 150


@pytest.mark.parametrize("seed", seeds(10, "server"))
def test_the_plan_without_a_server_is_the_best_that_brute_force_finds(seed):
    data = tiny_problem(seed, max_nodes=4, max_flows=3, max_chain=2)
    for flow in data["flows"]:
        flow.setdefault("rate_mbps", 1)
    problem, plan = planned(data)
    for index, entry in enumerate(plan.servers):
        other = greensfc.explain(problem, plan, f"server:{entry.server}", time_limit=2).without
        assert (other is None) == (entry.state == "off")
        if other:
            best = optimum(data | {"servers": data["servers"][:index] + data["servers"][index + 1 :]})
            assert other.summary.power_w == pytest.approx(best[1], rel=0.002)


def remedies(data, flow, **options):
    problem, plan = planned(data, **options)
    answer = greensfc.explain(problem, plan, f"flow:{flow}", time_limit=1)
    return answer.reason, [remedy.text for remedy in answer.remedies]


def test_remedies_for_a_bound_work_when_typed_into_the_problem():
    reason, texts = remedies(line(flows__1__max_delay_ms=0.5), "voice")
    assert "least delay" in reason
    assert texts == ["a bound of 2 ms", "running fw at C, on server c", "a new server of 10 cpu at C for fw"]
    new = {"id": "n", "node": "C", "cpu": 10, "active_w": 1, "idle_w": 1}
    for change in ({"flows__1__max_delay_ms": 2}, {"servers__1__functions": ["nat", "fw"]}, {"servers__2": new}):
        assert all_fit(line(**{"flows__1__max_delay_ms": 0.5} | change))


def test_a_flow_larger_than_any_server_is_told_so_and_can_be_split(tmp_path):
    data = line(flows__0__rate_mbps=150)
    reason, texts = remedies(data, "web")
    assert reason.startswith("it is larger than any server that may run nat: it needs 15 cpu") and "free" not in reason
    assert "splitting it into 2 equal flows (--split-mbps 75)" in texts and "a rate of 100 Mbit/s" in texts
    path = str(write_json(tmp_path / "p.json", data))
    done = CliRunner().invoke(app, ["plan", path, "--split-mbps", "75", "--iterations", "50", "-o", "-"])
    assert done.exit_code == 0
    assert [route["flow"] for route in json.loads(done.stdout)["routes"]] == ["web/1", "web/2", "voice"]


def test_a_lower_rate_names_the_replies_that_go_with_it():
    texts = remedies(line(flows__0__rate_mbps=100, flows__0__return_mbps=300), "web")[1]
    assert "a rate of 25 Mbit/s, with replies of 75" in texts


def test_a_flow_of_no_priority_is_told_to_get_one():
    assert remedies(line(flows__0__priority=0, flows__0__rate_mbps=90), "web")[1] == ["a priority above 0"]


def test_the_flag_for_splitting_is_offered_only_where_it_would_work():
    reason, texts = remedies(line(flows__0__rate_mbps=...), "web", assumed_mbps=150)
    assert "larger than any server" in reason and "split" not in reason + "".join(texts)
    matched = {"id": "bulk", "source": "B", "target": "A", "rate_mbps": 90, "match": {"target_ip": "10.0.0.0/8"}}
    assert "splitting it into 2 equal flows" in remedies(line(flows__0__rate_mbps=150, flows__2=matched), "web")[1]


def test_a_new_server_may_be_at_a_site_with_no_tariff():
    data = line(nodes__1__price_per_kwh=1, nodes__2__price_per_kwh=1)
    data["flows"][1] |= {"source": "A", "target": "A", "max_delay_ms": 0.5}
    assert "a new server of 10 cpu at A for fw" in remedies(data, "voice", minimize="cost")[1]


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"links__0__capacity_mbps": 50}, "60 Mbit/s on link A-B, which has 50"),
        ({"links__0": ...}, "a new link A-C of 60 Mbit/s and at most 1 ms"),
        ({"flows__0__serve_at": ["A"]}, "letting it be served at B"),
        ({"links__0__capacity_mbps": 50, "flows__0__max_delay_ms": 1.5}, "a bound of 2 ms; and 60 Mbit/s on link A-B"),
    ],
)
def test_other_remedies(changes, remedy):
    assert any(text.startswith(remedy) for text in remedies(line(**changes), "web")[1])


@pytest.mark.parametrize("seed", seeds(24, "remedies"))
def test_every_rejected_flow_gets_remedies_that_admit_it_and_keep_the_others(seed):
    data = (deployed_problem if seed % 2 else tiny_problem)(seed)
    data["flows"][0] |= {"rate_mbps": 9, "target": data["links"][0]["target"], "source": data["links"][0]["source"]}
    problem, plan = planned(data, horizon="short" if seed % 3 == 0 else "long")
    assert plan.rejected
    for entry in plan.rejected[:2]:
        answer = greensfc.explain(problem, plan, f"flow:{entry.flow}", time_limit=0.2)
        assert answer.remedies
        for remedy in answer.remedies:
            assert greensfc.check(remedy.problem, remedy.plan) == []
            admitted = {re.sub(r"/\d+$", "", route.flow) for route in remedy.plan.routes}
            assert admitted == {entry.flow, *(route.flow for route in plan.routes)}


@pytest.mark.parametrize(
    ("subject", "words"),
    [
        ("b", "did you mean 'server:b'"),
        ("flow:wep", "did you mean 'flow:web'"),
        ("link:A", "write server:ID or flow:ID"),
    ],
)
def test_a_subject_that_names_nothing(subject, words):
    with pytest.raises(InputError, match=words):
        greensfc.explain(*planned(line()), subject)
