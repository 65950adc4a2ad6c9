"""A TCP transfer through Linux's own stateful firewall and source NAT, which take the place of the lab's functions."""

import os
import random
import shutil
import socket
import threading
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import pytest
from support.lab import require_lab, send, set_link
from support.switches import appctl, ofctl

from greensfc import Problem
from greensfc.lab.machine import add_namespace, inside, ip, remove_namespace, run, wait_for
from greensfc.lab.testbed import HOST_MAC, Lab

pytestmark = pytest.mark.slow
CLIENT, SERVER, PUBLIC, PORT = "10.0.1.1", "10.0.3.1", "192.0.2.1", 4433
PROBLEM = Problem(
    nodes=[{"id": node} for node in "ABCD"],
    links=[{"source": a, "target": b, "capacity_mbps": 1000, "delay_ms": 1} for a, b in ("AB", "BC", "CD", "DA", "BD")],
    functions=[{"id": kind, "cpu_per_mbps": 1} for kind in ("fw", "nat")],
    servers=[
        {"id": kind, "node": node, "cpu": 1000, "active_w": 100, "idle_w": 50, "functions": [kind], "keep_on": True}
        for kind, node in (("fw", "B"), ("nat", "D"))
    ],
    flows=[],
)
MATCH = {"source_ip": CLIENT, "target_ip": SERVER, "protocol": "tcp", "target_port": PORT}
FLOW = {"id": "tcp", "source": "A", "target": "C", "rate_mbps": 10, "return_mbps": 10, "chain": ["fw", "nat"]}
FLOW |= {"match": MATCH, "rewrites": [{"after": "nat", "match": MATCH | {"source_ip": PUBLIC}}]}
RULES = {
    "fw": """table ip filter { chain forward { type filter hook forward priority 0; policy drop;
        ct state established accept
        iifname "inner" ct state new tcp flags syn accept
    }; }""",
    "nat": f"""table ip nat {{ chain out {{ type nat hook postrouting priority 100;
        oifname "outer" snat to {PUBLIC}
    }}; }}""",
}
CHUNK = 200_000


@pytest.fixture(scope="module")
def built():
    require_lab()
    if not shutil.which("nft", path=f"{os.environ['PATH']}:/usr/sbin:/sbin"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("nft is missing; install nftables")
    with ExitStack() as stack:
        lab = stack.enter_context(Lab(PROBLEM, ["--time-limit=0.2"]))
        for kind, node in (("fw", "B"), ("nat", "D")):
            add_namespace(namespace := f"{lab.name}-{kind}")
            stack.callback(remove_namespace, namespace)
            make_router(lab, kind, node, namespace)
        lab.settle()
        send(lab, "POST", "/v1/flows", FLOW)
        wait_for("the flow", lambda: lab.ask("/v1/flows/tcp")["installed"])
        yield lab


def make_router(lab, kind, node, namespace):
    """The kernel tracks connections only where it routes. The far ends of the lane's cables become its two sides."""
    (lane,) = lab.layout.inventory.lanes_of[kind, kind]
    ends = {
        "inner": lab.layout.interface(node, lane.to_function),
        "outer": lab.layout.interface(node, lane.from_function),
    }
    ip(f"{lab.name}-functions", [f"link set {end} netns {namespace}" for end in ends.values()])
    setup = [f"link set {end} name {side} address {HOST_MAC} arp off up" for side, end in ends.items()]
    ip(namespace, [*setup, f"route add {CLIENT} dev inner", f"route add {SERVER} dev outer"])
    with inside(namespace):
        Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
    run("ip", "netns", "exec", namespace, "nft", "-f", "-", text=RULES[kind])


class Transfer:
    """The server sends back what it gets, so both directions carry data."""

    def __init__(self, lab, stack, patience_s):
        with inside(lab.host("C")):
            listener = stack.enter_context(socket.create_server((SERVER, PORT)))
        with inside(lab.host("A")):
            self.client = stack.enter_context(socket.create_connection((SERVER, PORT), timeout=patience_s))
        listener.settimeout(patience_s)
        server, (self.seen_from, _) = listener.accept()
        threading.Thread(target=self._echo, args=(server,), daemon=True).start()
        self.rng, self.answers = random.Random(0), stack.enter_context(self.client.makefile("rb"))

    def _echo(self, server):
        with server:
            while data := server.recv(65_536):
                server.sendall(data)

    def across(self, change):
        """A chunk is under way while the change is made, and another follows it."""
        for step in (change, lambda: None):
            sender = threading.Thread(target=self.client.sendall, args=(data := self.rng.randbytes(CHUNK),))
            sender.start()
            step()
            assert self.answers.read(CHUNK) == data
            sender.join()


def links_used(lab):
    return {"".join(sorted(hop)) for hop in pairwise(lab.ask("/v1/flows/tcp")["route"]["path"])}


def replan_round(lab, dear):
    """Only that link draws power, so a replan takes the flow off it."""
    network = lab.ask("/v1/network")
    for link in network["links"]:
        link["w_per_mbps"] = 10 if {link["source"], link["target"]} == set(dear) else 0
    assert send(lab, "PUT", "/v1/network", network)["moved"] == []
    preview = send(lab, "POST", "/v1/replans", {})
    assert (preview["moved"], preview["other_instance"]) == (["tcp"], [])
    assert send(lab, "POST", f"/v1/replans/{preview['id']}/apply")["status"] == "applied"
    lab.settle()


def test_a_transfer_lasts_through_replans_and_a_cut_link(lab):
    with ExitStack() as stack:
        transfer = Transfer(lab, stack, patience_s=60)
        assert transfer.seen_from == PUBLIC
        for dear in ("AB", "BD", "CD"):
            assert dear in links_used(lab)
            transfer.across(lambda dear=dear: replan_round(lab, dear))
            assert dear not in links_used(lab)
        stack.callback(set_link, lab, "A", "B", up=True)
        assert "AB" in links_used(lab)
        transfer.across(lambda: set_link(lab, "A", "B", up=False))
        assert "AB" not in links_used(lab)


def test_it_fails_when_replies_are_sent_round_the_firewall(lab):
    """The client gets its answer, but the firewall, which has not seen it, lets nothing more through."""
    wiring, bridge = lab.layout.inventory, lab.layout.bridge("D")
    (lane,) = wiring.lanes_of["nat", "nat"]
    ofctl(
        lab.ovs,
        "add-flow",
        bridge,
        f"priority=65000,in_port={lane.to_function},ip,actions={wiring.port_towards['D', 'A']}",
    )
    ofctl(
        lab.ovs,
        "add-flow",
        lab.layout.bridge("A"),
        f"priority=65000,in_port={wiring.port_towards['A', 'D']},ip,actions=1",
    )
    appctl(lab.ovs, "revalidator/purge")
    with ExitStack() as stack, pytest.raises(TimeoutError) as caught:
        Transfer(lab, stack, patience_s=2)
    assert caught.traceback[-1].name == "accept"
