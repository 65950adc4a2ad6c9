"""The inventory: where a problem's nodes, links, function instances and servers are in the real world."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ..files.documents import load_record
from ..model.errors import InputError
from ..model.faults import closest, quote
from ..model.fields import NUMERIC, Name, Version
from ..model.problem import Flow, Function, Item, Problem, Server
from ..model.usage import is_among_hosts
from .endpoints import Redfish, Webhook


def _datapath_id(value: object) -> object:
    if not isinstance(value, str):
        return value
    digits = value.strip().replace(":", "")
    if re.fullmatch(r"0x[0-9a-f]{1,16}|[0-9a-f]{16}", digits, re.IGNORECASE):
        return int(digits, 16)
    if re.fullmatch(r"[0-9]{1,20}", value):
        return int(value)
    raise ValueError(f"must be a whole number, or hexadecimal such as 0x1a, not {quote(value)}")


# Higher numbers are OpenFlow's reserved ports.
Port = Annotated[int, Field(ge=1, le=0xFFFFFF00), NUMERIC]
DatapathId = Annotated[int, Field(ge=1, le=2**64 - 1), NUMERIC, BeforeValidator(_datapath_id)]


class Switch(Item):
    node: Name
    dpid: DatapathId = Field(description="Its OpenFlow datapath id.")
    edge_port: Port | None = Field(default=None, description="Where flows enter and leave. Absent: none do.")


class Cable(Item):
    """The ports of a link. One entry serves both directions, whichever end is called the source."""

    source: Name
    target: Name
    source_port: Port
    target_port: Port


class Lane(Item):
    """A way through an instance, as two ports of the switch at its server's node. They may be the same port.

    Replies cross it the other way: in by `from_function`, and back by `to_function`.
    """

    to_function: Port
    from_function: Port

    @property
    def ports(self) -> tuple[int, ...]:
        """Each once, in the order that a packet meets them."""
        return tuple(dict.fromkeys((self.to_function, self.from_function)))


class Instance(Item):
    """A function on a server, however many instances it has. Its n-th occurrence in a chain uses the n-th lane."""

    server: Name
    function: Name
    lanes: tuple[Lane, ...]


class Inventory(Item):
    """Valid in itself once it exists; `faults` compares it with a problem."""

    version: Version = 1
    switches: tuple[Switch, ...] = ()
    links: tuple[Cable, ...] = ()
    instances: tuple[Instance, ...] = ()
    servers: tuple[Redfish, ...] = ()
    webhook: Webhook | None = None

    @cached_property
    def switch_at(self) -> dict[str, Switch]:
        """By node."""
        return {switch.node: switch for switch in self.switches}

    @cached_property
    def port_towards(self) -> dict[tuple[str, str], int]:
        """By node and neighbour, the node's port."""
        forth = {(link.source, link.target): link.source_port for link in self.links}
        return forth | {(link.target, link.source): link.target_port for link in self.links}

    @cached_property
    def lanes_of(self) -> dict[tuple[str, str], tuple[Lane, ...]]:
        """By server and function."""
        return {(each.server, each.function): each.lanes for each in self.instances}

    def lane_ports(self, problem: Problem) -> dict[tuple[str, int], Instance]:
        """By node and port, whose lane it is."""
        node_of = {server.id: server.node for server in problem.servers}
        return {
            (node_of[each.server], port): each for each in self.instances for lane in each.lanes for port in lane.ports
        }

    def faults(self, problem: Problem, every_instance: bool = True) -> list[str]:
        """With `every_instance`, all that some plan could use for the problem's flows must be wired."""
        faults = [*_unknown_names(self, problem), *_repeats(self, problem)]
        if faults:
            return faults
        for node in problem.nodes:
            if node.id not in self.switch_at:
                faults.append(f"switches: node {quote(node.id)} has none; add it with its dpid")
        for link in problem.links:
            if (link.source, link.target) not in self.port_towards:
                faults.append(f"links: {quote(link.source)} to {quote(link.target)} is missing; add it with its ports")
        if every_instance:
            faults += self.flow_faults(problem, [flow for flow in problem.flows if flow.match])
        return faults

    def flow_faults(self, problem: Problem, flows: Sequence[Flow]) -> list[str]:
        """What is missing for these flows to take any route that they may be given."""
        faults = []
        for node, name in {end: flow.id for flow in flows for end in (flow.source, flow.target)}.items():
            if node in self.switch_at and self.switch_at[node].edge_port is None:
                faults.append(f"switches: {quote(node)} has no edge_port, but flow {quote(name)} needs one; add it")
        functions = {function.id: function for function in problem.functions}
        anywhere = lanes_needed(flow for flow in flows if flow.serve_at is None)
        needed_at = {
            node: anywhere | lanes_needed(flow for flow in flows if node in (flow.serve_at or ()))
            for node in {node for flow in flows for node in flow.serve_at or ()}
        }
        for function in (name for name in lanes_needed(flows) if name in functions):
            for server in problem.servers:
                found = len(self.lanes_of.get((server.id, function), ()))
                needed = needed_at.get(server.node, anywhere)[function]
                if found < needed and may_host(problem, server, functions[function]):
                    faults.append(
                        f"instances: {quote(function)} on {quote(server.id)} has {found} of the {needed} lanes that a "
                        "chain may need there; add them, or keep the function off that server in the problem"
                    )
        return faults


def load_inventory(path: str | os.PathLike[str], problem: Problem, every_instance: bool = True) -> Inventory:
    """Read a JSON or YAML file. Files that it names are relative to it. Raises InputError with all its faults."""
    path = Path(path)
    inventory = load_record(Inventory, path)
    if faults := inventory.faults(problem, every_instance):
        raise InputError(*(f"{path}: {fault}" for fault in faults))
    folder = path.absolute().parent
    servers = [server.relative_to(folder) for server in inventory.servers]
    webhook = inventory.webhook.relative_to(folder) if inventory.webhook else None
    return inventory.model_copy(update={"servers": servers, "webhook": webhook})


def may_host(problem: Problem, server: Server, function: Function) -> bool:
    """On either horizon."""
    if not is_among_hosts(server, function):
        return False
    if any({function.id, pinned} == set(pair) for pinned in server.pinned for pair in problem.policy.apart):
        return False
    return bool(server.slots) or server.functions is None or function.id in server.functions


def lanes_needed(flows: Iterable[Flow]) -> Counter[str]:
    """By function, how often one chain holds it at most."""
    needed: Counter[str] = Counter()
    for chain in dict.fromkeys(flow.chain for flow in flows):
        needed |= Counter(chain)
    return needed


def starter_inventory(problem: Problem) -> Inventory:
    """Switches numbered from 1. On each, port 1 is the edge; the links follow, and then the lanes."""
    ports = {node.id: count(2) for node in problem.nodes}
    links: dict[frozenset[str], dict[str, Any]] = {}
    for link in problem.links:
        if (ends := frozenset((link.source, link.target))) not in links:
            links[ends] = {"source": link.source, "target": link.target}
            links[ends] |= {"source_port": next(ports[link.source]), "target_port": next(ports[link.target])}
    needed, instances = lanes_needed(problem.flows), []
    for server in problem.servers:
        free = ports[server.node]
        for function in (each.id for each in problem.functions if may_host(problem, server, each)):
            lanes = [{"to_function": next(free), "from_function": next(free)} for _ in range(needed[function] or 1)]
            instances.append({"server": server.id, "function": function, "lanes": lanes})
    switches = [{"node": node.id, "dpid": number, "edge_port": 1} for number, node in enumerate(problem.nodes, 1)]
    return Inventory.model_validate({"switches": switches, "links": list(links.values()), "instances": instances})


def _unknown_names(inventory: Inventory, problem: Problem) -> Iterator[str]:
    known = {
        "node": {node.id for node in problem.nodes},
        "server": {server.id for server in problem.servers},
        "function": {function.id for function in problem.functions},
    }
    for key, field, kind in (
        ("switches", "node", "node"),
        ("links", "source", "node"),
        ("links", "target", "node"),
        ("instances", "server", "server"),
        ("instances", "function", "function"),
        ("servers", "server", "server"),
    ):
        for index, item in enumerate(getattr(inventory, key)):
            if (name := getattr(item, field)) not in known[kind]:
                guess = closest(name, known[kind])
                fix = f"did you mean {quote(guess)}?" if guess else "correct the name or remove the entry"
                yield f"{key}[{index}], {field}: the problem has no {kind} {quote(name)}; {fix}"
    arcs = problem.arcs()
    for index, link in enumerate(inventory.links):
        ends = (link.source, link.target)
        if set(ends) <= known["node"] and ends not in arcs and ends[::-1] not in arcs:
            yield f"links[{index}]: the problem has no link between {quote(ends[0])} and {quote(ends[1])}; remove it"


def _repeats(inventory: Inventory, problem: Problem) -> Iterator[str]:
    first: dict[tuple[object, ...], str] = {}
    for place, what, key in _claims(inventory, {server.id: server.node for server in problem.servers}):
        if first.setdefault(key, place) != place:
            yield f"{place}: {what} is already in {first[key]}; each may appear only once"


def _claims(inventory: Inventory, node_of: dict[str, str]) -> Iterator[tuple[str, str, tuple[object, ...]]]:
    """The place, the description and the identity of everything that must be unique."""

    def port(place: str, node: str, number: int) -> tuple[str, str, tuple[object, ...]]:
        return place, f"port {number} of {quote(node)}", ("port", node, number)

    for index, switch in enumerate(inventory.switches):
        place = f"switches[{index}]"
        yield place, f"node {quote(switch.node)}", ("node", switch.node)
        yield place, f"dpid {switch.dpid:#x}", ("dpid", switch.dpid)
        if switch.edge_port:
            yield port(place, switch.node, switch.edge_port)
    for index, link in enumerate(inventory.links):
        place = f"links[{index}]"
        yield place, "this pair of nodes", ("link", frozenset((link.source, link.target)))
        yield port(place, link.source, link.source_port)
        yield port(place, link.target, link.target_port)
    for index, each in enumerate(inventory.instances):
        place = f"instances[{index}]"
        yield place, f"{quote(each.function)} on {quote(each.server)}", ("instance", each.server, each.function)
        for position, lane in enumerate(each.lanes if each.server in node_of else ()):
            for number in lane.ports:
                yield port(f"{place}, lanes[{position}]", node_of[each.server], number)
    for index, server in enumerate(inventory.servers):
        yield f"servers[{index}]", f"server {quote(server.server)}", ("server", server.server)
        yield f"servers[{index}]", "this url", ("url", server.url.rstrip("/"))
