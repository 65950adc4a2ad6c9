"""The addresses, matches and inventory that the lab gives a problem."""

from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Network
from typing import Any, NamedTuple
from uuid import UUID

from ..drivers.inventory import Instance, Inventory, starter_inventory
from ..model.errors import InputError
from ..model.match import Match
from ..model.problem import Problem

MOST_NODES, MOST_FLOWS, MOST_PORTS = 60, 500, 600
# The userspace datapath polls every port, so beyond this many lanes each has one port instead of two.
MOST_TWO_PORT_LANES = 32
FIRST_UDP_PORT, REDFISH_PORT = 10_000, 8000


class Entrance(NamedTuple):
    """A port by which packets reach a function, and the one that they come back by."""

    instance: Instance
    node: str
    port: int
    way_out: int
    #: Whether it is meant for replies. None if the lane has one port for all.
    for_replies: bool | None


@dataclass(frozen=True)
class Layout:
    #: With the lab's matches.
    problem: Problem
    inventory: Inventory

    def number(self, node: str) -> int:
        return self.inventory.switch_at[node].dpid

    def bridge(self, node: str) -> str:
        return f"s{self.number(node)}"

    def interface(self, node: str, port: int) -> str:
        return f"s{self.number(node)}p{port}"

    def group(self, server: str) -> int:
        """Both ends of the cables to a server's functions are in this group of interfaces."""
        return [each.id for each in self.problem.servers].index(server) + 1

    def address(self, node: str, answering: bool = False) -> str:
        """A host answers two-way flows from a network of its own, so that no reply fits the match of another flow."""
        return f"10.{int(answering)}.{self.number(node)}.1"

    @cached_property
    def entrances(self) -> list[Entrance]:
        """A stamp is an index into this."""
        node_of = {server.id: server.node for server in self.problem.servers}
        entrances = []
        for instance in self.inventory.instances:
            for ports in (lane.ports for lane in instance.lanes):
                for port, way_out in zip(ports, reversed(ports), strict=True):
                    for_replies = None if port == way_out else port == ports[-1]
                    entrances.append(Entrance(instance, node_of[instance.server], port, way_out, for_replies))
        return entrances


def host_in(prefix: str | None, number: int = 1) -> str:
    """An address in a network of the lab's matches. The first is its host's."""
    return str(IPv4Network(prefix)[number])


def lay_out(problem: Problem, redfish: bool = False) -> Layout:
    _refuse_above(len(problem.nodes), MOST_NODES, "nodes")
    _refuse_above(len(problem.flows), MOST_FLOWS, "flows")
    starter = starter_inventory(problem)
    lanes = sum(len(instance.lanes) for instance in starter.instances)
    fields: dict[str, Any] = starter.model_dump(exclude_none=True)
    ports_per_lane = 1 if lanes > MOST_TWO_PORT_LANES else 2
    _refuse_above(len(problem.nodes) + 2 * len(starter.links) + ports_per_lane * lanes, MOST_PORTS, "switch ports")
    if ports_per_lane == 1:
        for lane in (lane for instance in fields["instances"] for lane in instance["lanes"]):
            lane["from_function"] = lane["to_function"]
    if redfish:
        fields["servers"] = [
            {"server": server.id, "url": f"http://127.0.0.1:{REDFISH_PORT}/redfish/v1/Systems/{UUID(int=number)}"}
            for number, server in enumerate(problem.servers, 1)
        ]
    layout, flows = Layout(problem, Inventory.model_validate(fields)), []
    for port, flow in enumerate(problem.flows, FIRST_UDP_PORT):
        ends = layout.address(flow.source), layout.address(flow.target, answering=flow.return_mbps is not None)
        source, target = (f"{address.removesuffix('1')}0/24" for address in ends)
        match = Match(source_ip=source, target_ip=target, protocol="udp", target_port=port)
        flows.append(flow.model_copy(update={"match": match}))
    return Layout(problem.model_copy(update={"flows": flows}), layout.inventory)


def _refuse_above(found: int, most: int, what: str) -> None:
    if found > most:
        raise InputError(
            f"the problem is too large for a lab on one machine: it needs {found:,} {what}, and the limit is {most}; "
            "take a part of it, or print its rules with `greensfc rules`"
        )
