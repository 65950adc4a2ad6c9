import pickle

import numpy as np
import pytest
from samples import edited, places, problem_data

import greensfc
from greensfc import Flow, InputError, Problem


def faults_of(changes):
    with pytest.raises(InputError) as caught:
        Problem(**edited(problem_data(), changes))
    return caught.value.faults


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"flows.0.source": "oslo"}, "flows[0] 'web', source: unknown node 'oslo'; did you mean 'Oslo'?"),
        ({"flows.0.chain.1": "idss"}, "chain[1]: unknown function 'idss'; did you mean 'ids'?"),
        ({"servers.0.node": "Kyiv"}, "unknown node 'Kyiv'; add it to nodes"),
        ({"servers.0.functions.0": "nat"}, "unknown function 'nat'"),
        ({"flows.1.id": "web"}, "repeats the id of flows[0]"),
        ({"links.1.target": "Oslo"}, "links[0] already runs from 'Bern' to 'Oslo'"),
        ({"links.1.target": "Bern"}, "two different nodes"),
        ({"servers.0.idle_w": 101}, "101 is above active_w (100)"),
        ({"servers.0.peak_w": 99}, "99 is below active_w (100)"),
        ({"servers.0.cpu": 0}, "must be at least"),
        ({"servers.0.slots": 1.5}, "must be a whole number"),
        ({"servers.0.state": "on"}, "'off', 'idle' or 'active'"),
        ({"flows.0.chain": ["fw"] * 33}, "the limit is 32"),
        ({"flows.0.chain": ["fw"] * 11, "flows.0.ordered": False}, "ordered: false is 10"),
        ({"flows.0.chain": "fw"}, "must be a list"),
        ({"flows.0.rate_mbps": True}, "must be a number, not true"),
        ({"flows.0.rate_mbps": -1}, "at least 0"),
        ({"flows.0.rate_mbps": float("nan")}, "finite"),
        ({"flows.0.rate_mbps": 1e300}, "check the unit"),
        ({"flows.0.rate_mbps": "1,5"}, "without a unit or commas"),
        ({"links.0.capacity_mbps": ..., "links.0.capacity": 1}, "did you mean 'capacity_mbps'?"),
        ({"policy": {"max_link_utilization": 90}}, "90% is 0.9"),
        ({"nodes": ...}, "nodes: is required"),
        ({"version": 2, "novelty": 1}, "upgrade greensfc"),
        ({"version": True}, "must be 1"),
    ],
)
def test_one_mistake_gives_one_fault(changes, expected):
    (fault,) = faults_of(changes)
    assert expected in fault


def test_faults_of_every_kind_come_at_once():
    changes = {"servers.0.cpu": -1, "servers.0.idle_w": 500, "flows.0.target": "Rome", "links.0.colour": "red"}
    assert len(faults_of(changes)) == 4


def test_any_value_anywhere_is_accepted_or_an_input_error():
    refused = 0
    for place in places(problem_data()):
        for value in (..., None, True, -1, 10**400, float("inf"), "", "\ud800", [], [[]], {}, {"id": []}, {1: 2}):
            try:
                Problem(**edited(problem_data(), {place: value}))
            except InputError as error:
                assert error.faults
                refused += 1
    assert refused > 700


def test_opposite_directed_links_are_two_arcs():
    changes = {"links.0.directed": True, "links.1.directed": True, "links.1.target": "Oslo"}
    assert set(Problem(**edited(problem_data(), changes)).arcs()) == {("Oslo", "Bern"), ("Bern", "Oslo")}


def test_python_values_are_accepted():
    flow = Flow(id=7, source=np.int64(1), target="b", rate_mbps=np.float32(2), chain=["fw"])
    assert (flow.id, flow.source, flow.rate_mbps, flow.chain) == ("7", "1", 2, ("fw",))


def test_a_problem_cannot_be_made_invalid():
    problem = Problem(**problem_data())
    with pytest.raises(ValueError, match="frozen"):
        problem.flows = ()
    with pytest.raises(InputError, match="unknown node 'Kyiv'"):
        problem.model_copy(update={"flows": [Flow(id="x", source="Kyiv", target="Oslo")]})
    assert pickle.loads(pickle.dumps(problem)) == problem


def test_every_public_name_resolves():
    assert [getattr(greensfc, name).__name__ for name in greensfc.__all__] == greensfc.__all__
