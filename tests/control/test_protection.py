"""Standbys and stored repairs, on networks small enough to work out on paper."""

import pickle
from dataclasses import replace

import pytest
from support.tiny import written_problem
from support.world import World

from greensfc import Flow, InputError, Problem
from greensfc.control import messages as m
from greensfc.control.controller import Controller
from greensfc.control.latecomers import MOST_LATECOMERS
from greensfc.model.failures import Failure

protecting = pytest.mark.parametrize("policy", ["auto", "always-on"])
POWERED = {"cpu": 10, "idle_w": 10}
SERVERS = {f"A{number}": POWERED | {"active_w": 100 + number, "idle_w": 10 + number} for number in range(1, 5)}
SIZED = {"instance_mbps": 2, "instance_cpu": 1}


def problem(flows, servers=SERVERS, links=None, size=None, **fields):
    data = written_problem(links or {"AB": {}}, servers, [{"target": "B", "chain": ["fw"]} | each for each in flows])
    functions = [{"id": each["id"]} | (size or {"cpu_per_mbps": 1}) for each in data["functions"]]
    return data | {"functions": functions} | fields


def protected(data, policy="auto", survive=("server",)):
    return World(data, policy, survive=survive).settle()


def flow(name, rate, **fields):
    return m.FlowSet(Flow(**{"id": name, "source": "A", "target": "B", "rate_mbps": rate, "chain": ["fw"]} | fields))


def kinds_of(actions):
    return [type(action) for action in actions if not isinstance(action, m.Decided)]


def is_protected(world):
    return world.controller.protection().protected


def active(world):
    return [server for server, functions in world.in_use().items() if functions]


def test_one_standby_stays_up_and_the_rest_stop():
    world = protected(problem([{"rate_mbps": 6}]))
    assert (len(active(world)), len(world.in_state("on"))) == (1, 2)
    status = world.controller.protection()
    assert status.protected and not status.working and len(status.standbys) == 1
    assert world.controller.plan().summary.power_w == 101 + 12


@protecting
def test_a_failure_takes_the_stored_repair_first_and_starts_nothing(policy):
    world = protected(problem([{"rate_mbps": 3}, {"rate_mbps": 3}], size=SIZED), policy)
    assert is_protected(world)
    actions = world.send(m.ServerChanged(active(world)[0], up=False))
    assert isinstance(actions[0], m.Reroute)
    assert not {m.StartFunction, m.PowerOn} & set(kinds_of(actions))
    assert len(world.routes) == 2 and world.repaired == 1 and not is_protected(world)
    assert is_protected(world.settle())


def test_a_repair_uses_the_headroom_until_a_replan_restores_it():
    data = problem([{"rate_mbps": 5}, {"rate_mbps": 5}], policy={"max_server_utilization": 0.5})
    world = protected(data)
    assert len(world.in_state("on")) == len(active(world)) == 2
    world.send(m.ServerChanged(active(world)[0], up=False))
    assert len(world.routes) == 2 and len(active(world)) == 1
    assert world.controller.books.problem().policy.max_server_utilization == 1
    world.restart()
    world.settle()
    assert len(active(world)) == 2 and is_protected(world)
    assert world.controller.books.problem().policy.max_server_utilization == 0.5


def test_a_new_flow_does_not_get_the_headroom():
    two = {name: SERVERS[name] for name in ("A1", "A2")}
    world = protected(problem([{"rate_mbps": 4}, {"rate_mbps": 4}], two, policy={"max_server_utilization": 0.5}))
    world.send(m.ServerChanged("A1", up=False))
    world.send(flow("late", 1))
    assert len(world.settle().routes) == 2 and "late" not in world.routes
    world.send(m.ServerChanged("A1", up=True))
    assert len(world.settle().routes) == 3


def test_a_flow_newer_than_the_repair_falls_back_to_the_allocator():
    world = protected(problem([{"rate_mbps": 3}], size=SIZED))
    world.send(flow("late", 3))
    [standby] = world.controller.protection().standbys
    first, *later = world.send(m.ServerChanged(active(world)[0], up=False))
    # It needs another instance, which the older flow does not wait for.
    assert {name: bool(route) for name, (_, route) in first.changes.items()} == {"f0": True, "late": False}
    assert m.StartFunction(standby, "fw", 3) in later and len(world.routes) == 2


def test_protection_is_restored_after_a_flow_takes_the_standby():
    world = protected(problem([{"rate_mbps": 8}]))
    assert kinds_of(world.send(flow("late", 8))) == [m.Reroute, m.Protect]
    assert not world.controller.protection().current
    world.answer()
    exposures = world.controller.protection().exposures
    assert sorted((each.flows, each.mbps) for each in exposures) == [(("f0",), 8), (("late",), 8)]
    assert is_protected(world.settle()) and len(world.in_state("on")) == 3


def test_measured_traffic_that_outgrows_the_repairs_gets_a_standby():
    world = protected(problem([{"rate_mbps": 4}] * 3, SERVERS | {"A1": SERVERS["A1"] | {"cpu": 12}}))
    for _ in range(6):
        world.send(m.Measured(dict.fromkeys(world.flows, 6.0)), after_s=300)
        world.settle()
    assert is_protected(world) and min(each.rate_mbps for each in world.bookings.values()) >= 6
    assert len(world.in_state("on")) >= 3


def test_nothing_stops_before_repairs_are_found_without_it():
    world = World(problem([{"rate_mbps": 6}], size=SIZED), survive=("server",))
    world.answer(0)
    assert world.history[-1].outcome.startswith("applied") and len(world.in_state("on")) == 4
    world.send(m.Tick(), after_s=1)
    assert len(world.in_state("on")) == 4
    assert len(world.settle().in_state("on")) == 2

    world.send(flow("f0", 1))
    assert sorted(counts["fw"] for counts in world.instances.values() if counts) == [3, 3]
    assert sorted(counts["fw"] for counts in world.settle().instances.values() if counts) == [1, 1]


@pytest.mark.parametrize("size", [None, SIZED])
def test_repairs_become_current_and_servers_stop_although_flows_keep_coming(size):
    world = World(problem([{"rate_mbps": 2.5}], size=size), survive=("server",))
    for number in range(6):
        world.send(flow(f"late{number}", 0.1))
        world.answer()
    assert is_protected(world) and len(world.in_state("on")) == 2


def test_a_latecomer_that_takes_the_room_of_a_repair_moves_it():
    servers = {name: POWERED | {"active_w": 100, "keep_on": True} for name in ("A1", "B1", "C1")}
    world = protected(problem([{"rate_mbps": 6}], servers, {"AB": {}, "BC": {}}))
    [entry] = world.controller.plan().contingencies
    [busy], spare = entry.servers, entry.routes[0].stops[0].server
    world.send(flow("first", 0, chain=[]))
    world.send(flow("late", 6, serve_at=[spare[0]]))
    world.send(flow("late", 6))  # It stays where it is, but could now be saved.
    world.answer()
    assert is_protected(world) and world.routes["late"].stops[0].server == spare
    assert {each.routes[0].stops[0].server for each in world.controller.plan().contingencies}.isdisjoint({busy, spare})


def test_too_many_latecomers_wait_for_the_next_task():
    world = protected(problem([{"rate_mbps": 1}]))
    for number in range(MOST_LATECOMERS + 2):
        world.send(flow(f"late{number}", 0.1))
    world.answer()
    assert not world.controller.protection().current
    world.answer()
    assert is_protected(world)


def test_a_flow_that_cannot_be_saved_neither_starts_servers_nor_replans_for_ever():
    servers = SERVERS | {"B1": POWERED | {"active_w": 100}}
    world = protected(problem([{"rate_mbps": 1, "serve_at": ["B"]}], servers))
    [exposure] = world.controller.protection().exposures
    assert (exposure.failure, exposure.flows) == (Failure(servers=("B1",)), ("f0",))
    assert "no plan can save it" in exposure.reason
    replans = 0
    for _ in range(10):
        replans += m.Optimise in kinds_of(world.send(m.Tick(), after_s=1800))
        world.settle()
    assert replans <= 1 and world.in_state("on") == ["B1"]


@pytest.mark.parametrize("at_once", [True, False])
def test_the_parts_of_a_risk_take_its_repair_however_they_come(at_once):
    links = {ends: {} for ends in ("AB", "AC", "CB", "AD", "DE", "EB")}
    duct = [("A", "B"), ("A", "C")]
    data = problem([{"rate_mbps": 1}], links=links, risks=[{"id": "duct", "links": duct}])
    world = protected(data, survive=("risk",))
    events = (
        [m.PartsChanged(Failure(links=tuple(duct)), False)] if at_once else [m.LinkChanged(*x, False) for x in duct]
    )
    reroutes = [action for event in events for action in world.send(event) if isinstance(action, m.Reroute)]
    assert [action.changes["f0"][1].path for action in reroutes] == [("A", "D", "E", "B")]


def test_a_node_takes_its_links_and_servers_and_brings_them_back():
    servers = {name: POWERED | {"active_w": 100} for name in ("C1", "D1")}
    links = {ends: {} for ends in ("AC", "CB", "AD", "DB")}
    world = protected(problem([{"rate_mbps": 1}], servers, links), survive=("node",))
    node = Failure(nodes=(world.routes["f0"].path[1],))
    world.send(m.PartsChanged(node, up=False))
    assert world.repaired == 1 and not is_protected(world.settle())
    world.send(m.PartsChanged(node, up=True))
    assert is_protected(world.settle())


def test_a_task_that_failed_is_asked_for_again_at_the_next_tick():
    world = protected(problem([{"rate_mbps": 1}]))
    world.send(flow("late", 1))
    assert not world.reply(world.tasks.pop(), None)
    world.send(m.Tick())
    task = pickle.loads(pickle.dumps(world.tasks.pop()))
    world.reply(task, pickle.loads(pickle.dumps(task.run())))
    assert is_protected(world)


def test_a_restart_keeps_standbys_and_adds_nothing_to_the_document():
    data = problem([{"rate_mbps": 3}], size=SIZED)
    world = protected(data)
    before = world.controller.plan()
    assert world.document().keys() == World(data).settle().document().keys()
    world.restart()
    assert world.settle().controller.plan() == before


def test_repairs_that_count_on_a_server_which_has_stopped_meanwhile_are_not_believed():
    servers = {name: POWERED | {"active_w": 100} for name in ("A1", "C1")}
    data = problem([{"rate_mbps": 6}], servers, {"AB": {}, "AC": {"capacity_mbps": 6}})
    world = World(data, survive=("server",), hold_s=0).settle()
    for event in (flow("bulk", 6, target="C", chain=[]), flow("local", 1, source="C", target="C"), m.FlowLeft("local")):
        world.send(event)
        world.settle()
    assert world.in_state("on") == ["A1", "C1"] and not is_protected(world)
    world.send(m.FlowLeft("bulk"))
    assert m.PowerOff("C1") in world.send(m.Tick(), after_s=1)
    world.answer()
    assert not is_protected(world)
    assert is_protected(world.settle())


def with_a_hopeless_flow():
    servers = SERVERS | {name: POWERED | {"active_w": 100} for name in ("B1", "C1", "C2")}
    flows = [{"rate_mbps": 6, "serve_at": [node]} for node in "ABC"]
    return protected(problem(flows, servers, {"AB": {}, "BC": {}}))


def exposed(world):
    return sorted(name for each in world.controller.protection().exposures for name in each.flows)


def test_a_failure_that_adds_a_hopeless_flow_does_not_keep_the_others_from_a_standby():
    world = with_a_hopeless_flow()
    busy = tuple(world.routes[name].stops[0].server for name in ("f0", "f2"))
    world.send(m.PartsChanged(Failure(servers=busy), up=False))
    assert exposed(world.settle()) == ["f1", "f2"]


def test_a_replan_for_an_outdated_loss_is_followed_by_one_for_the_true_loss():
    world = with_a_hopeless_flow()
    world.send(flow("late", 6, serve_at=["A"]))
    world.send(flow("hopeless", 1, serve_at=["B"], priority=10))
    assert exposed(world.settle()) == ["f1", "hopeless"]


def test_a_server_that_returns_during_a_replan_still_becomes_the_standby():
    world = protected(problem([{"rate_mbps": 6}], {name: SERVERS[name] for name in ("A1", "A2")}))
    world.send(m.ServerChanged("A2", up=False))
    assert m.Optimise in kinds_of(world.answer())
    world.send(m.ServerChanged("A2", up=True))
    assert is_protected(world.settle())


def test_the_loss_of_a_flow_that_has_left_excuses_no_other():
    servers = SERVERS | {"B1": POWERED | {"active_w": 100}}
    flows = [{"rate_mbps": 6, "serve_at": ["A"]}, {"rate_mbps": 1, "serve_at": ["B"], "priority": 10}]
    world = protected(problem(flows, servers))
    for event in (flow("f0", 7, serve_at=["A"]), m.FlowLeft("f1"), flow("late", 6, serve_at=["A"])):
        world.send(event)
    assert is_protected(world.settle())


def test_a_flow_that_waits_for_room_does_not_wait_for_the_boot_of_a_standby():
    world = protected(problem([{"rate_mbps": 1}, {"rate_mbps": 5}]))
    world.send(flow("third", 6))
    while world.tasks:
        world.answer()
    [standby] = world.in_state("booting")
    world.send(flow("big", 5))  # It fits once the smallest has moved.
    assert "big" not in world.routes
    while world.tasks:
        world.answer()
    assert "big" in world.routes and standby in world.in_state("booting")
    assert is_protected(world.settle())


def test_the_history_names_a_risk_by_its_id():
    two = {name: SERVERS[name] for name in ("A1", "A2")}
    world = protected(problem([{"rate_mbps": 1}], two, risks=[{"id": "rack", "servers": list(two)}]), survive=("risk",))
    assert m.Decided("repairs worked out", "1 failure would lose flows: risk rack") in world.history
    world.send(m.PartsChanged(Failure(servers=tuple(two)), up=False))
    assert world.history[-1].cause == "risk rack failed"


def test_the_history_does_not_call_an_outage_protected_without_saying_so():
    world = protected(problem([{"rate_mbps": 1}], {"A1": SERVERS["A1"]}))
    world.send(m.ServerChanged("A1", up=False))
    assert m.Decided("repairs worked out", "protected; no route for 1 flow") in world.settle().history


def test_the_history_counts_the_standby_in_the_watts_of_a_plan_that_only_moves_flows():
    world = protected(problem([{"rate_mbps": 6}]))
    task = world.controller.replanner.request(world.now, 0, None)
    moving = replace(task.attempts[0], algorithm="esfra", servers=(world.servers["A1"],))
    world.tasks.append(replace(task, attempts=(moving,)))
    world.answer()
    assert world.history[-1].outcome == f"applied the plan of esfra: 0 flows moved, {101 + 12} W as booked"


def restarted(world, data, survive):
    """The world's own checks know only one set of limits."""
    options = replace(world.options, survive=survive)
    controller = Controller(Problem(**data), "auto", options, world.bookings.values(), world.document())
    events, routes = [m.Started()], []
    while events:
        for action in controller.handle(events.pop(0), world.now):
            if isinstance(action, m.PowerOn):
                events.append(m.ServerBooted(action.server))
            elif isinstance(action, m.Optimise | m.Protect):
                answer = m.Proposed if isinstance(action, m.Optimise) else m.Protected
                events.append(answer(action.task.id, action.task.run()))
        routes.append(len(controller.plan().routes))
    return controller, routes


def test_a_restart_without_survive_keeps_the_flows_that_use_the_headroom():
    data = problem([{"rate_mbps": 5}, {"rate_mbps": 5}], policy={"max_server_utilization": 0.5})
    world = protected(data)
    world.send(m.ServerChanged(active(world)[0], up=False))
    controller, routes = restarted(world, data, survive=())
    assert set(routes) == {2} and controller.books.problem().policy.max_server_utilization == 0.5


@pytest.mark.parametrize(("servers", "share"), [(4, 0.6), (1, 1)])
def test_a_restart_with_a_lower_limit_for_failures_drops_no_flow(servers, share):
    data = problem([{"rate_mbps": 5}, {"rate_mbps": 5}], dict(list(SERVERS.items())[:servers]))
    lowered = data | {"policy": {"max_utilization_in_failure": 0.6}}
    controller, routes = restarted(World(data).settle(), lowered, survive=("server",))
    assert set(routes) == {2} and controller.books.problem().policy.max_server_utilization == share
    assert controller.protection().protected == (servers == 4)


def test_kinds_of_which_the_problem_has_nothing_are_refused():
    with pytest.raises(InputError, match="survive: the problem has no risks; add them"):
        World(problem([]), survive=("risk",))


def test_the_papers_policy_points_to_auto():
    with pytest.raises(InputError, match=r"policy paper cannot .* use auto"):
        World(problem([]), "paper", survive=("server",))
