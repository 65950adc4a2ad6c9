"""Which ports are down, and what that says about links and functions."""

from collections.abc import Callable, Iterable, Mapping

from ...control.drivers import Report
from ...control.messages import LinkChanged
from ...model.problem import Problem
from ..inventory import Inventory
from .rules import Rule


class Ports:
    def __init__(self, problem: Problem, inventory: Inventory, report: Report) -> None:
        self._report = report
        #: Told a server when a port of its functions changes. Only the service knows if that was to be expected.
        self.on_server: Callable[[str], None] = lambda server: None
        #: Told a node when its edge port goes down, or comes up.
        self.on_edge: Callable[[str, bool], None] = lambda node, up: None
        #: Nodes and ports, as last heard.
        self.down: set[tuple[str, int]] = set()
        #: By connected switch, whether each of its ports is up.
        self._heard: dict[str, dict[int, bool]] = {}
        self._end_is_up: dict[tuple[str, str], bool] = {}
        self._reported: dict[frozenset[str], bool] = {}
        self.wire(problem, inventory)

    def wire(self, problem: Problem, inventory: Inventory) -> None:
        self._neighbours = {(node, port): neighbour for (node, neighbour), port in inventory.port_towards.items()}
        self._node_of = {server.id: server.node for server in problem.servers}
        self._edges = {(each.node, each.edge_port) for each in inventory.switches if each.edge_port}
        self._functions: dict[str, dict[str, set[tuple[str, int]]]] = {server: {} for server in self._node_of}
        self._servers: dict[tuple[str, int], str] = {}
        for port, each in inventory.lane_ports(problem).items():
            self._servers[port] = each.server
            self._functions[each.server].setdefault(each.function, set()).add(port)
        self._end_is_up = {ends: up for ends, up in self._end_is_up.items() if ends in inventory.port_towards}
        self._reported.clear()
        for node, up in list(self._heard.items()):
            self.set_all(node, up)

    def functions_up(self, server: str) -> dict[str, bool]:
        if self._node_of.get(server) not in self._heard:
            return {}
        return {function: self.down.isdisjoint(ports) for function, ports in self._functions[server].items()}

    def edges_down(self) -> list[str]:
        return sorted(node for node, _ in self._edges & self.down)

    def break_any(self, rules: Iterable[Rule]) -> bool:
        return any((rule.node, rule.in_port) in self.down or (rule.node, rule.output) in self.down for rule in rules)

    def forget(self, node: str) -> None:
        """A switch that has left may still forward, so nothing fails for that."""
        self._heard.pop(node, None)
        for server in self._servers_at(node):
            self.on_server(server)

    def set_all(self, node: str, up: Mapping[int, bool]) -> None:
        """A port that the switch lacks is down."""
        self._heard[node] = dict(up)
        ports = [port for at, port in (*self._neighbours, *self._servers, *self._edges) if at == node]
        before = self.down
        self.down = {each for each in before if each[0] != node} | {(node, port) for port in ports if not up.get(port)}
        for edge in self._edges & (before ^ self.down):
            self.on_edge(node, edge not in self.down)
        for server in self._servers_at(node):
            self.on_server(server)
        for port in ports:
            self._judge_link(node, port)

    def set_one(self, node: str, port: int, up: bool) -> None:
        if node not in self._heard:
            return
        self._heard[node][port] = up
        if up == ((node, port) not in self.down):
            return
        self.down ^= {(node, port)}
        if (node, port) in self._edges:
            self.on_edge(node, up)
        if server := self._servers.get((node, port)):
            self.on_server(server)
        self._judge_link(node, port)

    def _servers_at(self, node: str) -> list[str]:
        return [server for server, at in self._node_of.items() if at == node]

    def _judge_link(self, node: str, port: int) -> None:
        """A link is down if either end says so, and up once both do."""
        if (neighbour := self._neighbours.get((node, port))) is None:
            return
        up = self._end_is_up[node, neighbour] = (node, port) not in self.down
        link = frozenset((node, neighbour))
        link_is_up = up and self._end_is_up.get((neighbour, node))
        if link_is_up is not None and self._reported.get(link) != link_is_up:
            self._reported[link] = link_is_up
            self._report(LinkChanged(node, neighbour, link_is_up))
