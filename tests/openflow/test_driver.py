import asyncio
import random
import re

import pytest
from support.switches import appctl, ofctl, receive, until

from greensfc import Match
from greensfc.control.messages import LinkChanged, Measured
from greensfc.drivers.openflow.meter import Meter
from greensfc.drivers.openflow.session import Session, SwitchError
from greensfc.model.plan import Route

BY_B, BY_D = "A B fw@b ids@b C", "A D fw@d ids@d C"
# It crosses the arc from A to B twice in one segment, and leaves C by the port that it came in by.
WINDING = "A B A B fw@b C B C D ids@d fw@d C"


def routed(flow, text):
    path, stops = [], []
    for word in text.split():
        if "@" in word:
            stops.append(dict(zip(("function", "server"), word.split("@"), strict=True), at=len(path) - 1))
        else:
            path.append(word)
    return {flow.id: (flow, Route(flow=flow.id, path=path, stops=stops))}


def delivered(text):
    return [*text.split(), "out"]


def two_way(flow, **changes):
    match = flow.match.model_copy(update={"source_ip": "10.0.0.0/16"})
    return flow.model_copy(update={"match": match, "return_mbps": 1} | changes)


def both_ways(network, flow):
    return network.walk(flow), network.walk(flow, reply=True)


def answered(text):
    """A reply meets the instances at a node after that node, as the way out does, but last to first."""
    places = [place.split() for place in re.findall(r"[A-D][^A-D]*", text)]
    return delivered(text), [*(word for node, *stops in places[::-1] for word in (node, *stops[::-1])), "out"]


@pytest.fixture
def sent(monkeypatch):
    """Every change that goes to a switch. `sent.after` is called once each is confirmed, which makes them go singly."""

    class Sent(list):
        after = None

    changes, apply = Sent(), Session.apply

    async def watched(session, batch):
        outcomes = []
        for change in batch:
            changes.append(change)
            outcomes += await apply(session, [change])
            if changes.after:
                changes.after()
        return outcomes

    monkeypatch.setattr(Session, "apply", watched)
    return changes


async def test_packets_follow_their_routes_and_a_waiting_chain_is_dropped(square, network, driving):
    web, twice, near = square.flows
    async with driving(routed(web, BY_B) | routed(twice, WINDING), waiting=[near]) as driver:
        ofctl(network.ovs, "add-flow", "s1", "priority=1,actions=output:2")
        assert driver.status().in_step
        assert [network.walk(flow) for flow in square.flows] == [delivered(BY_B), delivered(WINDING), ["A", "dropped"]]
        await driver.reroute(dict.fromkeys(("web", "twice", "near"), (None, None)))
        left = [line for table in network.tables().values() for line in table if "priority=49000" not in line]
        assert left == ["priority=1 actions=output:2"]


async def test_at_every_step_of_a_move_the_packet_arrives_through_its_whole_chain(square, network, driving, sent):
    web, walks, draw = square.flows[0], [], random.Random(1)
    choices = [BY_D, "A B fw@b A D ids@d C", "A D fw@d C B ids@b C", "A D C B fw@b ids@b C", BY_B]
    async with driving(routed(web, BY_B)) as driver:
        sent.after = lambda: walks.append(network.walk(web))
        for text in draw.sample(choices, len(choices)):
            await driver.reroute(routed(web, text))
            assert network.walk(web) == delivered(text)
    assert len(walks) > 20
    for walk in walks:
        assert ([word[:-2] for word in walk if "@" in word], walk[-2:]) == (["fw", "ids"], ["C", "out"])


async def test_a_change_of_order_drops_packets_rather_than_skip_a_function(square, network, driving, sent):
    web, seen = square.flows[0], set()
    async with driving(routed(web, BY_B)) as driver:
        sent.after = lambda: seen.add(" ".join(network.walk(web)))
        await driver.reroute(routed(web, "A B ids@b fw@b C"))
    assert seen - {f"{BY_B} out"} == {"A dropped", "A B ids@b fw@b C out"}


async def test_while_chains_change_a_packet_gets_the_old_one_or_the_new_one(square, network, driving, sent):
    draw, walks, old = random.Random(2), [], []
    async with driving(routed(square.flows[0].model_copy(update={"chain": ()}), "A B C")) as driver:
        sent.after = lambda: walks.append(network.walk(square.flows[0]))
        for _ in range(8):
            new, node = draw.choices(["fw", "ids"], k=draw.randrange(3)), draw.choice("BD")
            new = ["ids", "fw"] if new == ["ids", "ids"] else new  # There is one lane of ids.
            text = " ".join(["A", node, *(f"{name}@{node.lower()}" for name in new), "C"])
            await driver.reroute(routed(square.flows[0].model_copy(update={"chain": new}), text))
            assert network.walk(square.flows[0]) == delivered(text)
            for walk in walks:
                assert walk == ["A", "dropped"] or [word[:-2] for word in walk if "@" in word] in (old, new)
            old, walks[:] = new, []


@pytest.mark.parametrize("room", [0, 1, 2])
async def test_a_refused_rule_takes_its_flow_back_and_no_other(square, network, driving, room):
    web, _, near = square.flows
    async with driving(routed(web, BY_B)) as driver:
        await driver.reroute(routed(near, "A B fw@b"))
        before = network.tables()
        await driver.reroute({"near": (None, None)})
        limit = f"flow_limit={len(before['D']) + room}"
        create = ["--id=@t", "create", "Flow_Table", limit, "overflow_policy=refuse"]
        network.ovs.configure([create, ["set", "bridge", "s4", "flow_tables:0=@t"]])
        with pytest.raises(SwitchError, match=r"flow web: switch D refused a rule: .*TABLE_FULL\S*$"):
            await driver.reroute(routed(web, BY_D) | routed(near, "A B fw@b"))
        assert (network.walk(web), network.walk(near)) == (delivered(BY_B), delivered("A B fw@b"))
        assert [len(table) for table in network.tables().values()] == [len(table) for table in before.values()]
        assert (network.dump("C"), network.dump("D"), driver.status().in_step) == (before["C"], before["D"], False)
        network.ovs.vsctl("clear", "bridge", "s4", "flow_tables")
        await driver.reroute({})
        assert (network.walk(web), driver.status().in_step) == (delivered(BY_D), True)


async def test_a_restart_changes_no_rule_and_foreign_rules_survive(square, network, driving, sent):
    web, twice, near = square.flows
    routes = routed(web, BY_D) | routed(twice, WINDING)
    async with driving(routed(web, BY_B), waiting=[near]) as driver:
        await driver.reroute(routes)
    foreign = ["cookie=0x7,priority=50000,in_port=1,ip,nw_dst=10.9.0.0/16,actions=drop", "table=3,ipv6,actions=NORMAL"]
    ofctl(network.ovs, "add-flows", "s1", "-", text="\n".join(foreign))
    before, sent[:] = network.tables(), []
    async with driving(routes, waiting=[near]) as driver:
        assert (sent, network.tables(), driver.status().in_step) == ([], before, True)
    async with driving({}):
        assert network.dump("A") == [line for line in before["A"] if "cookie=0x65fc" not in line] != []


async def test_a_foreign_rule_with_our_key_is_not_overwritten(square, network, driving):
    async with driving({}):
        ofctl(network.ovs, "add-flow", "s1", "priority=50000,in_port=1,udp,nw_dst=10.1.0.0/16,udp_dst=5000,actions=3")
    before = network.tables()
    async with driving({}) as driver:
        with pytest.raises(SwitchError, match="switch A has another's rule"):
            await driver.reroute(routed(square.flows[0], BY_B))
    assert network.tables() == before


async def assert_each_emptied_switch_is_mended(network, driver, sent):
    """With its own rules and no others. Returns the tables."""
    before = network.tables()
    for node, bridge in network.bridges.items():
        sent.clear()
        ofctl(network.ovs, "del-flows", bridge)
        await until(lambda: sent and driver.status().in_step)
        assert (network.tables(), len(sent)) == (before, len(before[node]))
    return before


async def test_only_the_difference_is_mended(square, network, driving, sent):
    web, twice, _ = square.flows
    routes = routed(web, BY_B) | routed(twice, WINDING)
    async with driving(routes) as driver:
        before = await assert_each_emptied_switch_is_mended(network, driver, sent)
        sent.clear()
        network.ovs.daemon.kill()
        network.ovs.start_switches()
        await until(lambda: sent and driver.status().in_step)
        assert (network.walk(web), network.walk(twice)) == (delivered(BY_B), delivered(WINDING))
    before, sent[:] = network.tables(), []
    ofctl(network.ovs, "mod-flows", "s1", "udp,nw_dst=10.1.0.0/16,actions=dec_ttl,output:3")
    ofctl(network.ovs, "add-flow", "s3", "cookie=0x65fc000000000001,table=1,arp,actions=drop")
    async with driving(routes):
        assert (network.tables(), len(sent)) == (before, 2)


async def test_an_absent_switch_holds_up_only_the_flows_that_need_it(square, network, driving):
    web, twice, near = square.flows
    async with driving(routed(web, BY_D)) as driver:
        network.ovs.vsctl("set-controller", "s4", f"unix:{network.ovs.folder}/nobody")
        await until(lambda: driver.status().troubles == ["switch D is not connected"])
    before = network.tables()
    async with driving(routed(web, BY_D), gather_s=0.1) as driver:
        await until(lambda: sum(switch.connected for switch in driver.status().switches) == 3)
        with pytest.raises(SwitchError, match="switch D is not connected"):
            await driver.reroute({})
        assert (network.tables(), driver.may_reach("b", None), driver.may_reach("d", None)) == (before, False, True)
        with pytest.raises(SwitchError, match="switch D is not connected"):
            await driver.reroute(routed(near, "A B fw@b") | routed(twice, WINDING))
        assert [network.walk(flow)[-1] for flow in square.flows] == ["out", "dropped", "out"]
        await driver.reroute(routed(web, BY_B) | {"twice": (None, None)})
        assert network.walk(web) == delivered(BY_B)
        network.ovs.vsctl("set-controller", "s4", driver.target)
        await until(lambda: driver.status().in_step)
        assert all("priority=49000" in line for line in network.dump("D"))


async def test_ports_are_reported_at_the_start_and_when_they_change(network, driving):
    def down(driver):
        last = {frozenset((e.source, e.target)): e.up for e in driver.events if isinstance(e, LinkChanged)}
        return len(last), ["".join(sorted(link)) for link, up in last.items() if not up]

    port = network.port("B", network.inventory.port_towards["B", "C"])
    async with driving({}) as driver:
        assert down(driver) == (4, [])
        appctl(network.ovs, "netdev-dummy/set-admin-state", port, "down")
        await until(lambda: down(driver) == (4, ["BC"]))
    async with driving({}) as driver:
        assert down(driver) == (4, ["BC"])
        assert not any(event.up for event in driver.events if {event.source, event.target} == {"B", "C"})
        appctl(network.ovs, "netdev-dummy/set-admin-state", port, "up")
        await until(lambda: down(driver) == (4, []))


async def test_the_ports_of_functions_are_known_while_their_switch_is_connected(network, driving):
    port = network.port("B", network.inventory.lanes_of["b", "fw"][1].from_function)
    async with driving({}) as driver:
        driver.watch_functions((changed := []).append)
        appctl(network.ovs, "netdev-dummy/set-admin-state", port, "down")
        await until(lambda: changed == ["b"])
    async with driving({}) as driver:
        assert [driver.functions_up(name) for name in "bd"] == [{"fw": False, "ids": True}, {"fw": True, "ids": True}]
        network.ovs.vsctl("set-controller", "s2", f"unix:{network.ovs.folder}/nobody")
        await until(lambda: driver.functions_up("b") == {})


@pytest.mark.parametrize("dead", [True, False])
async def test_a_repair_overtakes_a_drain_and_waits_for_barriers_only_on_a_live_path(square, network, driving, dead):
    web, twice, _ = square.flows
    async with driving(routed(web, BY_B) | routed(twice, WINDING)) as driver:
        draining, drained, retire = asyncio.Event(), asyncio.Event(), driver._installer._retire

        async def retire_later(rules, progress):
            if rules:
                draining.set()
                await drained.wait()
            await retire(rules, progress)

        driver._installer._retire = retire_later
        batches, on_d = [], network.inventory.lanes_of["d", "fw"][0].to_function
        if dead:
            appctl(network.ovs, "netdev-dummy/set-admin-state", network.port("D", on_d), "down")
            await until(lambda: not driver.functions_up("d")["fw"])
        moving = asyncio.create_task(driver.reroute(routed(web, BY_D) | {"twice": (None, None)}))
        await draining.wait()
        session = driver._sessions["A"]
        session.apply = lambda batch: (batches.append(len(batch)), Session.apply(session, batch))[1]
        # Its first rules, on B, are the very ones that the drain is about to delete.
        await driver.repair(routed(web, back := "A B A B fw@b ids@b C"))
        assert (network.walk(web), batches) == (delivered(back), [2] if dead else [1, 1])
        drained.set()
        await moving
        assert (network.walk(web), driver.status().in_step) == (delivered(back), True)
        assert all("priority=49000" in line for line in network.dump("D"))


async def test_repairs_at_random_moments_never_let_a_packet_skip_a_function(square, network, driving, sent):
    web, draw, walks = square.flows[0], random.Random(3), []
    choices = [BY_B, BY_D, "A B fw@b A D ids@d C", "A D ids@d fw@d C", "A D fw@d C B ids@b C"]
    async with driving(routed(web, BY_B), drain_s=0.002) as driver:
        for _ in range(15):
            moved, repaired = draw.sample(choices, 2)
            changes_left = iter(range(draw.randrange(6), -100, -1))

            def step(changes_left=changes_left, repaired=repaired):
                walks.append(network.walk(web))
                if next(changes_left) == 0:
                    driver.repair(routed(web, repaired))

            sent.after = step
            await driver.reroute(routed(web, moved))
            await driver.reroute(routed(web, repaired))
            assert (network.walk(web), driver.status().in_step) == (delivered(repaired), True)
        await driver.reroute({"web": (None, None)})
        assert all("priority=49000" in line for table in network.tables().values() for line in table)
    assert {tuple(sorted(word[:-2] for word in walk if "@" in word)) for walk in walks if walk[-1] == "out"} == {
        ("fw", "ids")
    }


@pytest.fixture
def readings_a_second_apart(monkeypatch):
    """So that the rates add up to megabits. The meter itself is tested apart."""
    last = {}

    def each_second(meter, counts, _):
        before, last[meter] = last.get(meter, {}), counts
        return {name: (count - before[name]) * 8e-6 for name, count in counts.items() if name in before}

    monkeypatch.setattr(Meter, "read", each_second)


def measured_bytes(driver, direction="rates"):
    events = [event for event in driver.events if isinstance(event, Measured)]
    return round(sum(getattr(event, direction).get("web", 0) for event in events) / 8e-6)


@pytest.mark.parametrize(("target", "route"), [("C", BY_B), ("A", "A B fw@b ids@b A")])
async def test_replies_are_counted_apart(square, network, driving, readings_a_second_apart, target, route):
    web, near = two_way(square.flows[0], target=target), square.flows[2]
    async with driving(routed(web, route) | routed(near, "A B fw@b")) as driver:
        await until(lambda: any(isinstance(event, Measured) for event in driver.events))
        receive(network, "A", 300)
        receive(network, target, 1000, (("10.1.0.1", 5000), ("10.0.0.1", 1)))
        await until(lambda: measured_bytes(driver) and measured_bytes(driver, "replies"))
        assert (measured_bytes(driver), measured_bytes(driver, "replies")) == (300, 1000)
        assert {name for event in driver.events if isinstance(event, Measured) for name in event.replies} == {"web"}


async def test_counters_add_up_to_the_bytes_sent_across_a_move(square, network, driving, readings_a_second_apart):
    web = square.flows[0]
    async with driving(routed(web, BY_B)) as driver:
        await until(lambda: any(isinstance(event, Measured) for event in driver.events))
        for text in (BY_D, BY_B):
            for _ in range(5):
                receive(network, "A", 1000)
            appctl(network.ovs, "revalidator/wait")
            await driver.reroute(routed(web, text))
        await until(lambda: measured_bytes(driver) >= 10_000)
        await asyncio.sleep(0.3)
        assert measured_bytes(driver) == 10_000
        assert re.search(r"n_bytes=10000\b", ofctl(network.ovs, "dump-flows", "s1"))
        assert set(driver.status().arc_mbps) == set(square.arcs())


async def test_at_every_step_of_a_move_the_reply_arrives_through_its_whole_chain(square, network, driving, sent):
    web, walks = two_way(square.flows[0]), []
    async with driving(routed(web, BY_B)) as driver:
        sent.after = lambda: walks.append(both_ways(network, web))
        for text in ("A B fw@b A D ids@d C", "A D fw@d C B ids@b C", BY_D):
            await driver.reroute(routed(web, text))
            assert both_ways(network, web) == answered(text)
    assert len(walks) > 20
    met = {tuple(word[:-2] for word in walk if "@" in word) + tuple(walk[-2:]) for pair in walks for walk in pair}
    assert met == {("fw", "ids", "C", "out"), ("ids", "fw", "A", "out")}


async def test_replies_come_and_go_without_a_break_in_the_way_out(square, network, driving, sent):
    web, walks = two_way(square.flows[0]), []
    one_way = two_way(web, return_mbps=None)
    async with driving(routed(one_way, BY_B)) as driver:
        before = network.tables()
        sent.after = lambda: walks.append(tuple(map(" ".join, both_ways(network, web))))
        await driver.reroute(routed(web, BY_B))
        guards = ["".join(table).count("priority=49000") for table in (before["B"], network.dump("B"))]
        assert guards == [3, 6]
        await driver.reroute(routed(one_way, BY_B))
        assert (network.tables(), driver.status().in_step) == (before, True)
    assert set(walks) == {(f"{BY_B} out", "C dropped"), (f"{BY_B} out", "C B ids@b fw@b A out")}


async def test_a_change_of_order_lets_no_reply_skip_a_function(square, network, driving, sent):
    web, seen = two_way(square.flows[0]), set()
    async with driving(routed(web, BY_B)) as driver:
        sent.after = lambda: seen.add(" ".join(network.walk(web, reply=True)))
        await driver.reroute(routed(web, "A B ids@b fw@b C"))
    assert seen - {"C B ids@b fw@b A out"} == {"C dropped", "C B fw@b ids@b A out"}


async def test_both_directions_go_back_when_a_rule_of_the_replies_is_refused(square, network, driving):
    web, near = two_way(square.flows[0]), two_way(square.flows[2], target="C")
    async with driving(routed(web, BY_B)) as driver:
        ofctl(network.ovs, "add-flow", "s3", "priority=1,actions=output:2")
        # Room for the three rules of web's way out, but not for those of its replies.
        create = ["--id=@t", "create", "Flow_Table", f"flow_limit={len(network.dump('D')) + 4}"]
        network.ovs.configure([[*create, "overflow_policy=refuse"], ["set", "bridge", "s4", "flow_tables:0=@t"]])
        with pytest.raises(SwitchError, match="switch D refused a rule"):
            await driver.reroute(routed(web, BY_D) | routed(near, "A D fw@d A D C"))
        assert both_ways(network, web) == answered(BY_B)
        assert both_ways(network, near) == (["A", "dropped"], ["C", "dropped"])
        network.ovs.vsctl("clear", "bridge", "s4", "flow_tables")
        await driver.reroute({})
        assert both_ways(network, web) == answered(BY_D)


async def test_the_rules_of_replies_are_mended_and_outlive_a_restart(square, network, driving, sent):
    web, twice, near = map(two_way, square.flows)
    routes = routed(web, BY_B) | routed(twice, WINDING)
    async with driving(routes, waiting=[near]) as driver:
        before = await assert_each_emptied_switch_is_mended(network, driver, sent)
    sent.clear()
    async with driving(routes, waiting=[near]):
        assert (sent, network.tables()) == ([], before)
        ofctl(network.ovs, "add-flow", "s2", "priority=1,actions=output:2")
        assert [both_ways(network, flow) for flow in (web, twice)] == [answered(BY_B), answered(WINDING)]
        assert both_ways(network, near) == (["A", "dropped"], ["B", "dropped"])


@pytest.mark.parametrize(
    "addresses",
    [
        [("10.0.0.0/16", "10.1.0.0/16"), ("192.0.2.1", "10.1.0.0/16")],
        [("fd00::/32", "64:ff9b::/96"), ("192.0.2.1", "10.1.0.0/16")],
        [("fd00::/32", "fd01::1"), ("2001:db8::/33", "::ffff:0:0/96")],
    ],
    ids=["NAT", "NAT64", "IPv6"],
)
async def test_a_rewritten_flow_and_its_replies_skip_no_function_and_outlive_a_restart(
    square, network, driving, sent, addresses
):
    before, after = (Match(source_ip=a, target_ip=b, protocol="udp", target_port=5000) for a, b in addresses)
    web, seen = two_way(square.flows[0], match=before, rewrites=[{"after": "fw", "match": after}]), set()
    turned = "A B ids@b fw@b C"
    async with driving(routed(web, BY_B)) as driver:
        assert both_ways(network, web) == answered(BY_B)
        sent.after = lambda: seen.update(map(tuple, both_ways(network, web)))
        await driver.reroute(routed(web, BY_D))
        assert {walk[-1] for walk in seen} == {"out"}
        await driver.reroute(routed(web, turned))
        assert both_ways(network, web) == answered(turned)
    assert all(sum("@" in word for word in walk) == 2 for walk in seen if walk[-1] == "out")
    sent.clear()
    async with driving(routed(web, turned)) as driver:
        assert (driver.status().in_step, sent) == (True, [])


async def test_an_edge_port_that_is_down_is_a_trouble_while_flows_use_it(square, network, driving):
    async with driving(routed(square.flows[0], BY_B)) as driver:
        for node in "DA":
            appctl(network.ovs, "netdev-dummy/set-admin-state", network.port(node, 1), "down")
        await until(lambda: len(driver.history) == 2)
        assert driver.status().troubles == ["the edge port of switch A is down, which cuts off 1 flow"]
        appctl(network.ovs, "netdev-dummy/set-admin-state", network.port("A", 1), "up")
        await until(lambda: not driver.status().troubles)
        assert driver.history[-1] == ("the edge port of switch A is up", "it connects 1 flow again")


async def test_a_retired_link_and_server_are_left_without_a_break_and_can_come_back(square, network, driving, sent):
    web, walks, whole = square.flows[0], [], network.inventory
    smaller = square.model_copy(update={"links": square.links[1:], "servers": square.servers[1:]})
    instances = [each for each in whole.instances if each.server == "d"]
    async with driving(routed(web, BY_B)) as driver:
        sent.after = lambda: walks.append(network.walk(web)[-1])
        driver.wire(smaller, whole.model_copy(update={"links": whole.links[1:], "instances": instances}))
        await until(lambda: driver.status().troubles)
        await driver.reroute(routed(web, BY_D))
        assert (network.walk(web), network.dump("B")) == (delivered(BY_D), [])
        driver.wire(square, whole)
        await driver.reroute(routed(web, BY_B))
        assert (network.walk(web), driver.status().in_step, set(walks)) == (delivered(BY_B), True, {"out"})
