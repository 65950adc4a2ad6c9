"""What the switches say about traffic, and the way to the controller and its history."""

import time
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager

from os_ken.ofproto import ofproto_v1_3_parser as parser

from ...control.drivers import Report
from ...control.messages import Measured
from ...model.plan import Route
from ...model.problem import Flow, Problem
from ..inventory import Inventory
from . import wire
from .meter import Meter
from .rules import Key, Rule, reply_match
from .session import DATAPATH, RefusedError, Session, SwitchError

FLOW_COUNTERS = "flow counters"


def by_flow(
    rule_rates: Iterable[tuple[tuple[int, Key], float]], flows: Mapping[int, tuple[Flow, Route | None]]
) -> Measured:
    """Each direction is counted by the rule at the edge where it enters."""
    rates, replies = {}, {}
    for (cookie, (node, _, _, match, _)), rate in rule_rates:
        if cookie in flows:
            flow = flows[cookie][0]
            if (node, match) == (flow.source, flow.match):
                rates[flow.id] = rate
            elif match and (node, match) == (flow.target, reply_match(flow)):
                replies[flow.id] = rate
    return Measured(rates, replies)


class Monitor:
    def __init__(self, problem: Problem, inventory: Inventory) -> None:
        self.report: Report = lambda event: None
        self.record: Callable[[str, str], None] = lambda cause, outcome: None
        self.arc_mbps: dict[tuple[str, str], float] = {}
        self._overloaded: set[tuple[str, str]] = set()
        self._rule_meters: dict[str, Meter[tuple[int, Key]]] = {}
        self._port_meters: dict[str, Meter[int]] = {}
        #: By node and what was asked for, why the switch refuses it.
        self._refusals: dict[tuple[str, str], str] = {}
        self.wire(problem, inventory)

    def wire(self, problem: Problem, inventory: Inventory) -> None:
        self._inventory, self._arcs = inventory, problem.arcs()
        self._max_utilization = problem.policy.max_link_utilization
        self._neighbours: dict[str, dict[int, str]] = defaultdict(dict)
        for (node, neighbour), port in inventory.port_towards.items():
            self._neighbours[node][port] = neighbour
        self.arc_mbps = {arc: rate for arc, rate in self.arc_mbps.items() if arc in self._arcs}

    def reset(self, node: str) -> None:
        """A switch that comes or goes may have lost its counters."""
        self._rule_meters[node], self._port_meters[node] = Meter(), Meter()
        for neighbour in self._neighbours[node].values():
            self.arc_mbps.pop((node, neighbour), None)

    def forget(self, rule: Rule) -> None:
        self._rule_meters[rule.node].forget((rule.cookie, rule.key))

    @contextmanager
    def asking(self, node: str, what: str) -> Iterator[None]:
        """A refusal goes into the history once. A session that ends has an entry of its own."""
        try:
            yield
        except RefusedError as error:
            if self._refusals.get((node, what)) != str(error):
                self.record(f"switch {node} gives no {what}", str(error))
            self._refusals[node, what] = str(error)
        except SwitchError:
            pass
        else:
            self._refusals.pop((node, what), None)

    def troubles(self, connected: Container[str]) -> list[str]:
        refusals = ((node, why) for (node, what), why in self._refusals.items() if what == FLOW_COUNTERS)
        return [f"switch {node} gives no {FLOW_COUNTERS}: {why}" for node, why in refusals if node in connected]

    async def flow_rates(self, node: str, session: Session) -> dict[tuple[int, Key], float]:
        """By cookie and key of the rules at the edge, which count a packet before it has a label."""
        if node not in self._inventory.switch_at or (edge := self._inventory.switch_at[node].edge_port) is None:
            return {}
        entries = await session.ask(wire.port_rules_request(edge))
        now = time.monotonic()
        rules = ((wire.read_rule(node, entry), entry.byte_count) for entry in entries)
        return self._rule_meters[node].read({(rule.cookie, rule.key): count for rule, count in rules if rule}, now)

    async def read_ports(self, node: str, session: Session) -> None:
        entries = await session.ask(parser.OFPPortStatsRequest(DATAPATH))
        counts = {entry.port_no: entry.tx_bytes for entry in entries}
        rates = self._port_meters[node].read(counts, time.monotonic())
        for port, neighbour in self._neighbours[node].items():
            if port in rates and (arc := (node, neighbour)) in self._arcs:
                self.arc_mbps[arc] = rates[port]
                limit = self._arcs[arc].capacity_mbps * self._max_utilization
                # The margin keeps a load that hovers at the limit from filling the history.
                if rates[port] < 0.9 * limit:
                    self._overloaded.discard(arc)
                elif rates[port] > limit and arc not in self._overloaded:
                    self._overloaded.add(arc)
                    self.record(f"link {node}-{neighbour} is overloaded", f"{rates[port]:.6g} of {limit:.6g} Mbit/s")
