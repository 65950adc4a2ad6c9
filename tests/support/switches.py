"""A problem's network on Open vSwitch's dummy datapath, which judges what the rules do to a packet."""

import asyncio
import json
import re
import socket
import time
from contextlib import chdir, suppress

from greensfc.drivers.inventory import starter_inventory
from greensfc.lab.machine import run
from greensfc.lab.ovs import OpenVSwitch


def dummy_switches(folder):
    """Every datapath and port becomes a dummy, which needs no root and carries only made-up packets."""
    return OpenVSwitch(folder, None, "--enable-dummy=override", "--disable-system")


def ofctl(ovs, *arguments, text=""):
    """`text` is its standard input."""
    return run("ovs-ofctl", "-O", "OpenFlow13", *arguments, text=text, variables=ovs.variables)


def appctl(ovs, *arguments):
    return run("ovs-appctl", *arguments, variables=ovs.variables)


def receive(network, node, size, ends=(("10.0.0.1", 1), ("10.1.0.1", 5000))):
    """A packet arrives at the node's edge."""
    (source, source_port), (target, target_port) = ends
    packet = "eth(src=02:00:00:00:00:01,dst=02:00:00:00:00:02),eth_type(0x0800),"
    packet += f"ipv4(src={source},dst={target},proto=17,tos=0,ttl=64,frag=no),udp(src={source_port},dst={target_port})"
    appctl(network.ovs, "netdev-dummy/receive", network.port(node, 1), packet, "--len", str(size))


def packet_of(match, reply):
    client, service = ("dst", "src") if reply else ("src", "dst")
    kind, field, anyone = ("udp6", "ipv6", "fd00::1") if match.is_ipv6 else ("udp", "nw", "10.0.0.1")
    source, target = (prefix.partition("/")[0] for prefix in (match.source_ip or anyone, match.target_ip))
    return f"{kind},udp_{service}={match.target_port},{field}_{client}={source},{field}_{service}={target}"


class DummyNetwork:
    """Every port is a dummy of its own, and `walk` carries a packet from one to the next."""

    def __init__(self, ovs, problem):
        self.ovs, self.problem, self.inventory = ovs, problem, starter_inventory(problem)
        self.bridges = {switch.node: f"s{switch.dpid}" for switch in self.inventory.switches}
        towards, node_of = self.inventory.port_towards, {server.id: server.node for server in problem.servers}
        self.cables = {(node, port): (other, towards[other, node]) for (node, other), port in towards.items()}
        self.lanes = {
            (node_of[each.server], lane.to_function): (f"{each.function}@{each.server}", lane.from_function)
            for each in self.inventory.instances
            for lane in each.lanes
        }
        self.lanes_backwards = {(node, back): (name, port) for (node, port), (name, back) in self.lanes.items()}

    def build(self, controller):
        ports = [(node, 1) for node in self.bridges] + [*self.cables, *self.lanes, *self.lanes_backwards]
        self.ovs.configure(
            [self.ovs.bridge(self.bridges[each.node], each.dpid, controller) for each in self.inventory.switches]
            + [self.ovs.port(self.bridges[node], self.port(node, port), port) for node, port in ports]
        )

    def port(self, node, number):
        return f"{self.bridges[node]}p{number}"

    def dump(self, node):
        lines = ofctl(self.ovs, "--no-stats", "dump-flows", self.bridges[node]).splitlines()
        return sorted(line.strip() for line in lines)

    def tables(self):
        return {node: self.dump(node) for node in self.bridges}

    def trace(self, node, packet):
        """`ovs-appctl ofproto/trace`, without starting a process for each of several hundred hops."""
        pid = (self.ovs.folder / "ovs-vswitchd.pid").read_text().strip()
        request = {"id": 0, "method": "ofproto/trace", "params": [self.bridges[node], packet]}
        with socket.socket(socket.AF_UNIX) as control:
            with chdir(self.ovs.folder):  # A socket's path has room for about 100 bytes.
                control.connect(f"ovs-vswitchd.{pid}.ctl")
            control.sendall(json.dumps(request).encode())
            answer = b""
            while part := control.recv(65_536):
                answer += part
                with suppress(json.JSONDecodeError):
                    return json.loads(answer)["result"]
        raise AssertionError(f"the switch broke off its answer: {answer}")

    def redirect(self, old, new):
        """Switches call a new address at once, but one that they have lost only after a second or more."""
        records = self.ovs.vsctl("--bare", "--columns=_uuid", "find", "controller", f'target="{old}"').split()
        self.ovs.vsctl(*(word for each in records for word in ("--", "set", "controller", each, f'target="{new}"')))

    def walk(self, flow, reply=False):
        """The nodes and instances that the flow's packet, or its reply, meets, and then `out`, or `dropped`."""
        node, match = (flow.target, flow.matches[-1]) if reply else (flow.source, flow.match)
        rewritten = {each.after: flow.matches[number + (not reply)] for number, each in enumerate(flow.rewrites or ())}
        lanes = self.lanes_backwards if reply else self.lanes
        port, label, met = 1, None, [node]
        for _ in range(50):
            packet = f"mpls,mpls_label={label},mpls_bos=1" if label else packet_of(match, reply)
            trace = self.trace(node, f"in_port={port},{packet}")
            steps = trace.partition("bridge(")[2].partition("Final flow")[0]
            if not (output := re.search(r"output:(\d+)|IN_PORT", steps)):
                return [*met, "dropped"]
            if pushed := re.search(r"set_field:(\d+)->mpls_label", steps):
                label = int(pushed[1])
            if popped := re.search(r"pop_mpls:(\w+)", steps):
                assert popped[1] == ("0x86dd" if match.is_ipv6 else "0x0800")
            label, port = None if "pop_mpls" in steps else label, int(output[1] or port)
            if (node, port) in self.cables:
                node, port = self.cables[node, port]
                met.append(node)
                continue
            assert label is None, "a function or a host was handed a label"
            if port == 1:
                return [*met, "out"]
            instance, port = lanes[node, port]
            met.append(instance)
            match = rewritten.get(instance.partition("@")[0], match)
        return [*met, "looping"]


async def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        await asyncio.sleep(0.02)
