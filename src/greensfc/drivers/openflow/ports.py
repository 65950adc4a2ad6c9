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
        #: Nodes and ports, as last heard.
        self.down: set[tuple[str, int]] = set()
        self._connected: set[str] = set()
        self._end_is_up: dict[tuple[str, str], bool] = {}
        self._reported: dict[frozenset[str], bool] = {}
        self._neighbours = {(node, port): neighbour for (node, neighbour), port in inventory.port_towards.items()}
        self._node_of = {server.id: server.node for server in problem.servers}
        self._functions: dict[str, dict[str, set[tuple[str, int]]]] = {server: {} for server in self._node_of}
        self._servers: dict[tuple[str, int], str] = {}
        for each in inventory.instances:
            ports = {(self._node_of[each.server], port) for lane in each.lanes for port in lane.ports}
            self._servers |= dict.fromkeys(ports, each.server)
            if ports:
                self._functions[each.server][each.function] = ports

    def functions_up(self, server: str) -> dict[str, bool]:
        if self._node_of[server] not in self._connected:
            return {}
        return {function: self.down.isdisjoint(ports) for function, ports in self._functions[server].items()}

    def break_any(self, rules: Iterable[Rule]) -> bool:
        return any((rule.node, rule.in_port) in self.down or (rule.node, rule.output) in self.down for rule in rules)

    def forget(self, node: str) -> None:
        """A switch that has left may still forward, so nothing fails for that."""
        self._connected.discard(node)
        for server in self._servers_at(node):
            self.on_server(server)

    def set_all(self, node: str, up: Mapping[int, bool]) -> None:
        """A port that the switch lacks is down."""
        self._connected.add(node)
        ports = [port for at, port in (*self._neighbours, *self._servers) if at == node]
        self.down -= {(node, port) for port in ports}
        self.down |= {(node, port) for port in ports if not up.get(port)}
        for server in self._servers_at(node):
            self.on_server(server)
        for port in ports:
            self._judge_link(node, port)

    def set_one(self, node: str, port: int, up: bool) -> None:
        if up == ((node, port) not in self.down):
            return
        self.down ^= {(node, port)}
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
