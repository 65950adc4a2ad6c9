"""Rates, readings and waiting flows, mostly on one link of 1,000 Mbit/s."""

from dataclasses import replace

import pytest
from support.tiny import written_problem
from support.world import World

from greensfc import Flow
from greensfc.control import messages as m

every_policy = pytest.mark.parametrize("policy", ["auto", "paper", "always-on"])
TRIANGLE = {"AB": {}, "AC": {}, "CB": {}}


def flow(name, rate, **fields):
    return Flow(id=name, source="A", target="B", rate_mbps=rate, **fields)


def world_with(policy="auto", links=None, servers=None, chain=(), **rates):
    flows = [{"id": name, "target": "B", "rate_mbps": rate, "chain": chain} for name, rate in rates.items()]
    return World(written_problem(links or {"AB": {}}, servers or {"A1": {}}, flows), policy).settle()


def booked(world):
    return {name: each.rate_mbps for name, each in world.bookings.items() if each.route}


@every_policy
@pytest.mark.parametrize("between", [None, "restart", "measurement"])
def test_an_underbooked_flow_says_so_and_gets_the_room_that_appears(policy, between):
    world = world_with(policy, a=100, b=800)
    world.send(m.FlowSet(flow("a", 500)))
    if between == "restart":
        world.restart()
    elif between:
        world.send(m.Measured({"a": 500, "b": 800}))
    assert world.settle().bookings["a"].reason == "no room for 500 Mbit/s; it runs on, booked at 100"
    world.send(m.FlowLeft("b"))
    world.send(m.FlowSet(flow("c", 900)))
    assert (booked(world), world.bookings["a"].reason) == ({"a": 500}, None)


def test_a_flow_that_version_0_1_left_underbooked_is_found_at_the_start():
    world = world_with(a=100)
    world.flows["a"] = flow("a", 500)
    world.bookings["a"] = replace(world.bookings["a"], flow=flow("a", 500))
    world.restart()
    assert booked(world.come_to_rest()) == {"a": 500}


@every_policy
def test_the_silence_of_a_waiting_flow_does_not_admit_it(policy):
    world = world_with(policy, a=1000)
    world.send(m.FlowSet(flow("b", 900)))
    world.settle().send(m.Measured({"a": 1000, "b": 0}))
    assert "no route" in world.controller.monitoring.ignored["b"]
    world.send(m.Tick(), after_s=4000)
    assert booked(world.come_to_rest()) == {"a": 1000}


@every_policy
@pytest.mark.parametrize("room", [m.FlowLeft("a"), m.FlowSet(flow("a", 10)), m.Measured({"a": 10})], ids=str)
def test_every_waiting_flow_gets_the_room_that_appears(policy, room):
    world = world_with(policy, a=1000)
    world.send(m.FlowsAdded(tuple(flow(str(number), 10) for number in range(61))))
    world.settle().send(room)
    assert not world.controller.books.waiting


def test_flows_that_cannot_fit_only_delay_those_behind_them():
    world = world_with(a=1000)
    world.send(m.FlowsAdded((*(flow(str(number), 2000, priority=2) for number in range(60)), flow("small", 10))))
    world.settle().send(m.FlowLeft("a"))
    world.send(m.Tick(), after_s=1)
    assert booked(world) == {"small": 10}


def test_room_on_a_link_boots_the_server_that_a_waiting_flow_also_needs():
    world = world_with(servers={"A1": {"cpu": 1}, "B1": {"state": "off"}}, a=1000)
    world.send(m.FlowSet(flow("b", 900, chain=["fw"])))
    world.come_to_rest().send(m.FlowLeft("a"))
    assert booked(world.come_to_rest()) == {"b": 900}


@pytest.mark.parametrize("absurd", [1900, 5000, 1e9])
def test_one_absurd_reading_starts_no_server_and_leaves_no_trace(absurd):
    servers = {"A1": {"cpu": 300}, "B1": {"state": "off"}}
    world = world_with(servers=servers, chain=["fw"], a=100, b=100)
    for rate in (100, absurd, 100, absurd, 100):
        world.send(m.Measured({"a": rate, "b": 100}), after_s=5)
        assert world.settle().in_state("on") == ["A1"]
    assert world.controller.state.knowledge.level["a"] == pytest.approx(100)


def test_a_jump_is_believed_at_its_second_reading():
    world = world_with(servers={"A1": {"cpu": 300}, "B1": {"state": "off"}}, chain=["fw"], a=10)
    for on in (["A1"], ["B1"]):
        world.send(m.Measured({"a": 500}), after_s=5)
        assert world.settle().in_state("on") == on


def test_a_measured_overload_is_relieved_at_once():
    world = world_with("auto", TRIANGLE | {"AC": {"capacity_mbps": 5000}, "CB": {"capacity_mbps": 5000}}, a=200, b=200)
    for _ in range(30):
        world.send(m.Measured({"a": 200, "b": 200}), after_s=5)
    assert {route.path for route in world.settle().routes.values()} == {("A", "B")}
    world.send(m.Measured({"a": 615, "b": 615}), after_s=5)
    assert ("A", "C", "B") in {route.path for route in world.settle().routes.values()}
    assert "congestion detected: link A>B at 123% of its limit" in [each.cause for each in world.history]


def test_stale_readings_are_ignored_also_after_a_restart():
    world = world_with(a=100, b=100)
    world.send(m.Measured({"a": 50}, time=world.now - 10))
    world.restart()
    world.send(m.Measured({"a": 70, "b": 70}, time=world.now - 20))
    world.send(m.Measured({"a": 80}, time=world.now - 10))
    world.send(m.Measured({"b": 90}, time=world.now), after_s=601)
    assert world.controller.state.knowledge.last == {"a": 50, "b": 70}


def test_a_few_readings_among_many_flows_are_looked_at_with_the_next_tick():
    world = world_with(**{f"f{number}": 3 for number in range(220)})
    world.send(m.Measured({"f0": 7}))
    assert (world.controller.monitoring.looks, world.controller.state.knowledge.last) == (0, {"f0": 7})
    world.send(m.Tick(), after_s=1)
    assert world.controller.monitoring.looks == 1


@pytest.mark.parametrize(("policy", "period"), [("auto", "review_s"), ("paper", "long_term_s")])
def test_a_stored_timer_does_not_outlive_a_shorter_period(policy, period):
    world = world_with(policy, servers={"A1": {}, "B1": {}}, chain=["fw"], a=100)
    world.send(m.FlowSet(flow("b", 1)))
    world.restart_on(world.data, hold_s=0, **{period: 10})
    world.send(m.Tick(), after_s=11)
    assert world.tasks


def test_a_failed_link_is_not_called_full_and_the_reason_follows_its_return():
    world = world_with(links=TRIANGLE | {"AC": {"capacity_mbps": 10}}, a=900)
    world.send(m.FlowSet(flow("b", 900)))
    world.send(m.LinkChanged("A", "B", up=False))
    for booking in world.come_to_rest().bookings.values():
        assert "link A>C is full" in booking.reason and "A>B" not in booking.reason
        assert booking.reason.endswith("(failed: link A-B)")
    world.send(m.LinkChanged("A", "B", up=True))
    assert ["failed" in each.reason for each in world.come_to_rest().bookings.values() if not each.route] == [False]
