"""Wrong rules, replans and faults, with real packets on one ring of switches. Each test leaves it working."""

import re
import time
from itertools import pairwise

import pytest
from support.lab import Stream, lure_to, ring, send, servers_of, set_link
from support.switches import appctl, ofctl

from greensfc.cli.lab import print_check
from greensfc.lab.check import Outcome, check
from greensfc.lab.machine import wait_for
from greensfc.lab.traffic import Arrival, Hop

CHAIN = ("fw", "ids", "fw")
PROBLEM = ring(
    [(name, name.upper(), 100, {"cpu": 1000, "functions": ["fw", "ids", f"only-{name}"]}) for name in "bd"],
    [{"id": "stream", "source": "A", "target": "C", "rate_mbps": 1, "chain": CHAIN}],
)


def tables(lab, *options):
    return {node: ofctl(lab.ovs, *options, "dump-flows", lab.layout.bridge(node)) for node in "ABCD"}


def rules(lab):
    return {node: sorted(text.splitlines()) for node, text in tables(lab, "--no-stats").items()}


def rules_at_rest(lab):
    """An earlier test may have left the stream on a detour, which it leaves a few seconds after the link's return."""
    wait_for("the end of any detour", lambda: len(lab.ask("/v1/flows/stream")["route"]["path"]) == 3)
    lab.settle()
    return rules(lab)


def ages(lab):
    return [float(age) for text in tables(lab).values() for age in re.findall(r"duration=([\d.]+)s", text)]


def test_only_the_planned_stamps_once_each_are_right():
    fw, ids, other = Hop("fw", "b"), Hop("ids", "b"), Hop("fw", "d")
    good = Arrival(0, (fw, ids))
    assert Outcome("f", (fw, ids), 1, [good]).right
    for wrong in ([], [good, good], *([Arrival(0, hops)] for hops in [(ids, fw), (other, ids), (fw,), (fw, ids, ids)])):
        assert not Outcome("f", (fw, ids), 1, wrong).right
    assert not Outcome("f", None, 1, [good]).right
    for hops in ((ids, fw), (fw, ids), (ids, other), (ids, Hop("fw", "b", wrong_port=True))):
        replies = Outcome("f", (ids, fw), 1, [Arrival(0, hops)])
        assert Outcome("f", (fw, ids), 1, [good], replies).right == (hops == (ids, fw))


@pytest.mark.slow
def test_the_check_fails_on_a_wrong_rule(lab, capsys, monkeypatch):
    assert print_check(lab) == 0
    (server,) = servers_of(lab, "stream")
    lanes, bridge = lab.layout.inventory.lanes_of, lab.layout.bridge(server.upper())
    first, second = lanes[server, "fw"]
    for action, seen in (
        (f"output:{second.to_function}", f"3/3 arrived: fw@{server} > fw@{server}; planned"),
        ("drop", "0/3 arrived; planned"),
    ):
        ofctl(lab.ovs, "add-flow", bridge, f"cookie=7,priority=65000,in_port={first.from_function},actions={action}")
        appctl(lab.ovs, "revalidator/purge")
        try:
            with monkeypatch.context() as patch:
                if action == "drop":  # Nothing can come, however long it waits.
                    patch.setattr("greensfc.lab.check.LOST_S", 0.2)
                assert print_check(lab) == 1
        finally:
            ofctl(lab.ovs, "del-flows", bridge, "cookie=7/-1")
            appctl(lab.ovs, "revalidator/purge")
        assert f"WRONG  stream  {seen}" in capsys.readouterr().out
    assert print_check(lab) == 0


@pytest.mark.slow
def test_no_packet_is_lost_over_20_replans(lab):
    (server,) = servers_of(lab, "stream")
    with Stream(lab, "stream", per_s=500) as stream:
        for _ in range(20):
            server = "d" if server == "b" else "b"
            lure_to(lab, server)
            assert servers_of(lab, "stream") == {server}
            assert stream.fresh(20).hops == tuple(Hop(function, server) for function in CHAIN)
        lost = stream.finish()
    send(lab, "DELETE", "/v1/flows/lure")
    print(f"20 moves: lost {len(lost)} of {stream.probe.sent} in {stream.sent_at[-1] - stream.sent_at[0]:.1f} s")
    assert lost == []
    assert len(stream.arrivals) == stream.probe.sent
    assert {tuple(hop.function for hop in arrival.hops) for arrival in stream.arrivals} == {CHAIN}


@pytest.mark.slow
def test_no_packet_is_lost_while_a_link_and_a_server_are_drained_worked_on_and_returned(lab):
    def drain(**part):
        send(lab, "POST", "/v1/drains", part)
        wait_for("the drain", lambda: lab.ask("/v1/drains")["drains"][0]["status"] == "drained")

    (server,) = servers_of(lab, "stream")
    ends = lab.ask("/v1/flows/stream")["route"]["path"][:2]
    with Stream(lab, "stream", per_s=500) as stream:
        stream.fresh()
        drain(link=ends)
        set_link(lab, *ends, up=False)
        assert {hop.server for hop in stream.fresh(50).hops} == {server}
        set_link(lab, *ends, up=True)
        send(lab, "POST", "/v1/drains", {"link": ends, "end": True})
        drain(server=server)
        lab.kill(server)
        assert server not in {hop.server for hop in stream.fresh(50).hops}
        lab.revive(server)
        send(lab, "POST", "/v1/drains", {"server": server, "end": True})
        stream.fresh(50)
        assert stream.finish() == []
    print(f"two drains: lost none of {stream.probe.sent}")
    wait_for("the link's return", lambda: not lab.ask("/health")["failed_links"])
    assert lab.ask("/health")["failed_servers"] == []


@pytest.mark.slow
def test_a_cut_link_is_routed_round(lab):
    ends = lab.ask("/v1/flows/stream")["route"]["path"][:2]
    with Stream(lab, "stream", per_s=500) as stream:
        stream.fresh()
        set_link(lab, *ends, up=False)
        try:
            stream.fresh(20)
            lab.settle()
            assert set(ends) not in map(set, pairwise(lab.ask("/v1/flows/stream")["route"]["path"]))
            lost = stream.finish(awaited_from=stream.fresh().number)
            assert [outcome.right for outcome in check(lab)] == [True]
        finally:
            set_link(lab, *ends, up=True)
    outage_s = stream.arrived_at[lost[-1] + 1] - stream.sent_at[lost[0]] if lost else 0
    print(f"cut link: {1000 * outage_s:.0f} ms from the first lost packet to the next that arrived; lost {len(lost)}")
    assert {tuple(hop.function for hop in arrival.hops) for arrival in stream.arrivals} == {CHAIN}
    wait_for("the link's return", lambda: not lab.ask("/health")["failed_links"])


@pytest.mark.slow
def test_traffic_outlives_the_controller_and_its_restart_changes_no_rule(lab):
    before = rules_at_rest(lab)
    with Stream(lab, "stream", per_s=500) as stream:
        stream.fresh()
        lab.controller.kill()
        killed = time.monotonic()
        try:
            stream.fresh(200)
        finally:
            lab.controller.start()
        lab.settle()
        stream.fresh(100)
        assert stream.finish() == []
    assert rules(lab) == before
    # A rule that was written again would be younger.
    elapsed = time.monotonic() - killed
    assert min(ages(lab)) > elapsed - 0.01


@pytest.mark.slow
def test_restarted_switches_get_their_rules_back(lab):
    before = rules_at_rest(lab)
    assert all(before[node] for node in "AC")
    lab.ovs.daemon.kill()
    stopped = time.monotonic()
    lab.ovs.start_switches()
    started = time.monotonic()

    def counts(found):
        return {node: len(lines) for node, lines in found.items()}

    wait_for("the rules", lambda: counts(rules(lab)) == counts(before))
    print(f"restarted switches: rules back {time.monotonic() - started:.1f} s after their start")
    assert max(ages(lab)) < time.monotonic() - stopped + 0.01
    assert [outcome.right for outcome in check(lab)] == [True]
