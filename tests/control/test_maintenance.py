"""Detours, drains, losses of power, accepted replans and changes of the network."""

from dataclasses import replace

import pytest
from support.tiny import written_problem
from support.world import World

from greensfc import Flow
from greensfc.control import messages as m
from greensfc.model.failures import Failure

every_policy = pytest.mark.parametrize("policy", ["auto", "paper", "always-on"])
TRIANGLE = {"AB": {}, "AC": {}, "CB": {}}
DIRECT, DETOUR = ("A", "B"), ("A", "C", "B")
A1, AB = Failure(servers=("A1",)), Failure(links=(("B", "A"),))


def world_on(servers, policy="auto", links=TRIANGLE, flows=({},), **options):
    data = written_problem(links, servers, [{"target": "B", "chain": ["fw"]} | each for each in flows])
    return World(data, policy, **options).settle()


def way(world, name="f0"):
    return world.routes[name].path, world.routes[name].stops[0].server


def accept(world):
    task = world.controller.replanner.request(world.now, 0, None)
    world.send(m.Proposed(-1, replace(task.run(), name="mine")))


@every_policy
@pytest.mark.parametrize("how", ["time", "restart", "replan"])
def test_a_detour_ends_with_its_failure(policy, how):
    world = world_on({"A1": {}}, policy)
    for up in (False, True):
        world.send(m.LinkChanged("A", "B", up))
    world.send(m.Tick(), after_s=4)
    assert way(world) == (DETOUR, "A1")
    if how == "restart":
        world.restart()
    accept(world) if how == "replan" else world.send(m.Tick(), after_s=1)
    assert way(world) == (DIRECT, "A1")


def test_a_detour_that_finds_no_room_is_looked_at_again():
    world = world_on({"A1": {}}, flows=[{"rate_mbps": 600}], review_s=100)
    for up in (False, True):
        world.send(m.LinkChanged("A", "B", up))
    world.send(m.FlowSet(Flow(id="other", source="A", target="B", rate_mbps=600)))
    assert way(world.come_to_rest()) == (DETOUR, "A1")
    world.send(m.FlowLeft("other"))
    world.send(m.Tick(), after_s=100)
    assert way(world) == (DIRECT, "A1")


@every_policy
def test_a_cut_link_leaves_a_flow_with_its_instances(policy):
    pinned_down = [{"serve_at": ["A"]}, {"serve_at": ["C"]}]
    world = world_on({"A1": {"peak_w": 300}, "C1": {"cpu": 30}}, policy, flows=pinned_down)
    world.send(m.FlowSet(Flow(id="filler", source="C", target="C", rate_mbps=20, chain=["fw"], serve_at=["C"])))
    world.send(m.FlowSet(Flow(id="web", source="A", target="B", rate_mbps=10, chain=["fw"])))
    world.send(m.FlowLeft("filler"))
    assert way(world, "web") == (DIRECT, "A1")
    world.send(m.LinkChanged("A", "B", up=False))
    assert way(world, "web") == (DETOUR, "A1")


@every_policy
def test_a_server_is_drained_only_once_its_replacement_is_up_and_stays_out_until_it_is_returned(policy):
    world = world_on({"A1": {"keep_on": True}, "B1": {"active_w": 900, "state": "off"}}, policy)
    world.send(m.DrainChanged(A1, drained=True))
    world.restart()
    assert (way(world.come_to_rest())[1], world.power["A1"]) == ("B1", "off")
    for event in (m.ServerChanged("A1", up=False), m.ServerChanged("A1", up=True), m.PowerChanged("A1", on=True)):
        world.send(event)
    assert world.come_to_rest().power["A1"] == "off"
    world.send(m.DrainChanged(A1, drained=False))
    assert world.power["A1"] == "booting"


@every_policy
def test_a_flow_with_nowhere_to_go_stays_on_a_draining_link_that_takes_no_new_one(policy):
    world = world_on({"A1": {}}, policy, flows=[{"rate_mbps": 600}])
    world.send(m.FlowSet(Flow(id="other", source="C", target="B", rate_mbps=900, max_delay_ms=1)))
    world.send(m.DrainChanged(AB, drained=True))
    world.send(m.FlowSet(Flow(id="new", source="A", target="B", rate_mbps=200)))
    assert (way(world.come_to_rest()), world.released) == ((DIRECT, "A1"), set())
    assert world.bookings["new"].reason.endswith("(drained: link A-B)")
    world.send(m.FlowLeft("other"))
    assert (way(world.come_to_rest()), world.released) == ((DETOUR, "A1"), {DIRECT, DIRECT[::-1]})


def test_protection_is_restored_after_the_standby_is_drained():
    world = world_on({"A1": {}, "B1": {"idle_w": 10}, "C1": {}}, survive=("server",))
    (standby,) = world.controller.protection().standbys
    world.send(m.DrainChanged(Failure(servers=(standby,)), drained=True))
    protection = world.come_to_rest().controller.protection()
    assert protection.protected and standby not in protection.standbys


@every_policy
def test_a_server_that_loses_power_is_booted_again_but_not_twice_in_an_hour(policy):
    world = world_on({"A1": {}}, policy)
    for routed in (True, False):
        world.send(m.PowerChanged("A1", on=False), after_s=60)
        assert not world.routes
        assert bool(world.come_to_rest().routes) == routed


@pytest.mark.parametrize(("failing", "status", "server"), [("C1", "applied", "B1"), ("B1", "dropped", "A1")])
def test_an_accepted_replan_outlasts_an_unrelated_failure_and_leaves_a_record_of_any_other(failing, status, server):
    world = world_on({"A1": {"active_w": 900}, "B1": {}, "C1": {"active_w": 950}})
    for up in (False, True):
        world.send(m.ServerChanged("B1", up))
        world.settle()
    accept(world)
    assert world.replans == {"mine": "booting"}
    world.send(m.ServerChanged(failing, up=False))
    assert (way(world.come_to_rest())[1], world.replans) == (server, {"mine": status})
    assert world.history[-1].cause.endswith("as replan mine") or status == "applied"


def test_another_routing_moves_the_flows_that_it_must_and_says_so():
    links = {"AB": {}, "AC": {}, "CD": {}, "DB": {}}
    world = world_on({"C1": {}}, links=links | {"DB": {"w_per_mbps": 1}}, flows=[{}, {"target": "A"}, {"chain": []}])
    assert way(world)[0] == ("A", "C", "A", "B")
    assert world.restart_on(world.data, routing="simple") == {"f0", "f1"}
    assert way(world)[0] == ("A", "C", "D", "B")
    assert "rerouted 1 of those 2 flows; no route for f1" in [each.outcome for each in world.history]


def test_a_narrower_link_displaces_the_flows_of_least_priority():
    world = world_on({"A1": {}}, flows=[{"rate_mbps": 400}, {"rate_mbps": 400, "priority": 2}])
    narrower = [world.data["links"][0] | {"capacity_mbps": 500}, *world.data["links"][1:]]
    assert world.restart_on(world.data | {"links": narrower}) == {"f0"}
    assert way(world) == (DETOUR, "A1")


@pytest.mark.parametrize("policy", ["auto", "always-on"])
def test_flows_above_a_lowered_limit_run_on_and_are_not_replanned_for_ever(policy):
    world = world_on({"A1": {}}, policy, flows=[{"rate_mbps": 700}])
    assert world.restart_on(world.data | {"policy": {"max_link_utilization": 0.5}}) == set()
    assert world.come_to_rest().controller.state.strained


def test_a_spare_instance_stops_where_a_changed_network_bars_it():
    size = {"instance_mbps": 50, "instance_cpu": 1}
    data = written_problem(TRIANGLE, {"A1": {}, "B1": {}}, [{"target": "B", "chain": ["fw"]}], {"fw": size})
    world = World(data, survive=("server",)).settle()
    (standby,), (active,) = world.controller.protection().standbys, world.in_use()
    functions = [each | {"hosts": [active]} if each["id"] == "fw" else each for each in data["functions"]]
    world.restart_on(data | {"functions": functions})
    assert (world.come_to_rest().controller.protection().protected, world.instances[standby]) == (False, {})


def test_a_flow_that_a_replan_moves_does_not_keep_its_old_path_with_a_spur():
    links = {ends: {} for ends in ("AC", "CD", "DE", "EB", "CF", "FB")}
    world = world_on({"D1": {}, "F1": {"active_w": 900, "state": "off"}}, links=links)
    assert way(world) == (tuple("ACDEB"), "D1")
    world.send(m.DrainChanged(Failure(servers=("D1",)), drained=True))
    assert way(world.settle()) == (tuple("ACFB"), "F1")
