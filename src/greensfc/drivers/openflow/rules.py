"""The pure compiler from routes to the rules of table 0.

A route is cut at its stops into segments. A segment's head rule knows the packet by its port and the flow's match, and
pushes an MPLS label; the rules after it know only port and label, and the last one pops it. The n-th occurrence of a
function always uses lane n, so a head's port names the position in the chain, whichever route the packet came by.
Replies get the same segments backwards, through the same lanes.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from hashlib import blake2b
from ipaddress import ip_network
from itertools import pairwise
from typing import NamedTuple

from ...model.errors import InputError
from ...model.faults import quote
from ...model.match import PROTOCOLS, Match, swapped
from ...model.plan import Plan, Route
from ...model.problem import Flow, Problem
from ..inventory import Inventory, Lane

#: A rule is ours if `cookie & COOKIE_MASK == COOKIE_PREFIX`. The other 48 bits name its flow.
COOKIE_PREFIX, COOKIE_MASK = 0x65FC << 48, 0xFFFF << 48
#: Labels below 16 are reserved.
LABELS = range(16, 2**20)
PRIORITY, GUARD_PRIORITY = 50_000, 49_000
IPV4, IPV6, MPLS = 0x0800, 0x86DD, 0x8847
#: By Ethernet type, the numbers of the protocols.
PROTOCOLS_OVER = {IPV4: PROTOCOLS, IPV6: PROTOCOLS | {"icmp": 58}}
#: Node, priority, in-port, match and label.
Key = tuple[str, int, int, Match | None, int | None]
#: What a rule matches, by OpenFlow's field names. A prefix is an address and a mask.
Fields = dict[str, int | str | tuple[str, str]]


class Rule(NamedTuple):
    """Its actions are `push`, `swap` or `pop`, at most one of them, and then `output`."""

    node: str
    cookie: int
    in_port: int
    #: A head has a match, the rest of a segment a label, and a guard neither.
    match: Match | None = None
    label: int | None = None
    push: int | None = None
    swap: int | None = None
    #: The Ethernet type of what is under the label.
    pop: int | None = None
    #: None drops. If it equals `in_port`, OpenFlow needs the reserved port IN_PORT.
    output: int | None = None
    priority: int = PRIORITY

    @property
    def key(self) -> Key:
        """Adding a rule replaces the one with the same key."""
        return self.node, self.priority, self.in_port, self.match, self.label

    def fields(self) -> Fields:
        fields: Fields = {"in_port": self.in_port}
        if self.label is not None:
            fields |= {"eth_type": MPLS, "mpls_label": self.label}
        return fields if self.match is None else fields | match_fields(self.match)

    def __str__(self) -> str:
        """A line for `ovs-ofctl -O OpenFlow13 add-flows`."""
        words = [f"cookie={self.cookie:#x}", f"priority={self.priority}"]
        for name, value in self.fields().items():
            if name == "eth_type":
                value = f"{value:#06x}"
            text = "/".join(value) if isinstance(value, tuple) else value
            words.append(f"{_OVS_NAMES.get(name, name)}={text}")
        actions = [f"push_mpls:{MPLS:#06x}"] if self.push is not None else []
        if (label := self.push or self.swap) is not None:
            actions.append(f"set_field:{label}->mpls_label")
        if self.pop:
            actions.append(f"pop_mpls:{self.pop:#06x}")
        if self.output is not None:
            actions.append("in_port" if self.output == self.in_port else f"output:{self.output}")
        return f"{','.join(words)},actions={','.join(actions) or 'drop'}"


# One object for each match spares every look-up of a key the slow comparison of two.
_swapped = lru_cache(maxsize=2**16)(swapped)
_OVS_NAMES = {"ipv4_src": "ip_src", "ipv4_dst": "ip_dst"}


def ether_type(match: Match | None) -> int:
    return IPV6 if match and match.is_ipv6 else IPV4


def match_fields(match: Match) -> Fields:
    fields: Fields = {"eth_type": ether_type(match)}
    for end, text in (("src", match.source_ip), ("dst", match.target_ip)):
        if text and (prefix := ip_network(text)).prefixlen:
            address = str(prefix.network_address)
            is_one = prefix.prefixlen == prefix.max_prefixlen
            fields[f"ipv{prefix.version}_{end}"] = address if is_one else (address, str(prefix.netmask))
    if match.protocol:
        fields["ip_proto"] = PROTOCOLS_OVER[ether_type(match)][match.protocol]
    for end, port in (("src", match.source_port), ("dst", match.target_port)):
        if port:
            fields[f"{match.protocol}_{end}"] = port
    return fields


def flow_cookie(flow: str) -> int:
    """It depends on the id alone, so it is the same after a restart."""
    digest = blake2b(flow.encode(errors="surrogatepass"), digest_size=6).digest()
    return COOKIE_PREFIX | int.from_bytes(digest)


def reply_match(flow: Flow) -> Match | None:
    """As replies enter at its target."""
    if flow.match is None or flow.return_mbps is None:
        return None
    return _swapped(_matches_along(flow, flow.match, flow.chain)[-1])


def _matches_along(flow: Flow, first: Match, functions: Iterable[str]) -> list[Match]:
    """Before the first of these stops, and after each."""
    rewrites, matches = {each.after: each.match for each in flow.rewrites or ()}, [first]
    for function in functions:
        matches.append(rewrites.pop(function, matches[-1]))
    return matches


def flow_rules(inventory: Inventory, flow: Flow, route: Route | None, labels: Iterable[int]) -> list[Rule]:
    """The rules in the order that a packet meets them, and then those of its reply. A flow without a match has none.

    Each segment that crosses a link takes the next of `labels`, and one more whenever it crosses an arc again.
    A chained flow without a route gets a rule that drops it, with the key of the head at its source; so do its replies.
    """
    if flow.match is None or (route is None and not flow.chain):
        return []
    cookie, replies = flow_cookie(flow.id), reply_match(flow)
    ends = [(flow.source, flow.match), (flow.target, replies)] if replies else [(flow.source, flow.match)]
    blocks = [Rule(node, cookie, _edge_port(inventory, flow, node), match) for node, match in ends]
    if route is None:
        return blocks
    free, lanes = iter(labels), list(_lanes(inventory, flow, route))
    way_out = [(at, lane.to_function, lane.from_function) for at, lane in lanes]
    matches = _matches_along(flow, flow.match, (stop.function for stop in route.stops))
    rules = _way(inventory, blocks[0], route.path, way_out, matches, _edge_port(inventory, flow, flow.target), free)
    if replies:
        way_back = [(len(route.path) - 1 - at, lane.from_function, lane.to_function) for at, lane in reversed(lanes)]
        matches = [_swapped(match) for match in reversed(matches)]
        rules += _way(inventory, blocks[1], route.path[::-1], way_back, matches, blocks[0].in_port, free)
    return rules


def two_way_functions(flows: Iterable[Flow]) -> set[str]:
    """Those that replies may cross."""
    return {function for flow in flows if flow.return_mbps is not None and flow.match for function in flow.chain}


def guard_rules(problem: Problem, inventory: Inventory, two_way: Collection[str] = ()) -> list[Rule]:
    """Drop what returns from a function and meets no head, lest another's rule deliver it with its chain unfinished.

    From the functions in `two_way`, packets return by both ports of a lane.
    """
    node_of = {server.id: server.node for server in problem.servers}
    return [
        Rule(node_of[instance.server], COOKIE_PREFIX, port, priority=GUARD_PRIORITY)
        for instance in inventory.instances
        for lane in instance.lanes
        for port in (lane.ports if instance.function in two_way else [lane.from_function])
    ]


def plan_rules(problem: Problem, plan: Plan, inventory: Inventory) -> list[Rule]:
    """All rules of a valid plan, with labels counted up from the first."""
    routes = {route.flow: route for route in plan.routes}
    labels = iter(LABELS)
    rules = guard_rules(problem, inventory, two_way_functions(problem.flows))
    faults: list[str] = []
    for flow in problem.flows:
        try:
            rules += flow_rules(inventory, flow, routes.get(flow.id), labels)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*dict.fromkeys(faults))
    return rules


def _lanes(inventory: Inventory, flow: Flow, route: Route) -> Iterator[tuple[int, Lane]]:
    """For each stop, its index in the path and its lane."""
    seen: Counter[str] = Counter()
    for stop in route.stops:
        lanes = inventory.lanes_of.get((stop.server, stop.function), ())
        number = seen[stop.function]
        if number >= len(lanes):
            raise InputError(
                f"instances: {quote(stop.function)} on {quote(stop.server)} has no lane {number + 1}, "
                f"which flow {quote(flow.id)} needs; add it to the inventory"
            )
        seen[stop.function] += 1
        yield stop.at, lanes[number]


def _way(
    inventory: Inventory,
    entry: Rule,
    path: tuple[str, ...],
    stops: list[tuple[int, int, int]],
    matches: list[Match],
    exit_port: int,
    labels: Iterator[int],
) -> list[Rule]:
    """One direction, from the key of its first head. A stop is an index in the path, a port to it and one from it."""
    rules, start, in_port = [], 0, entry.in_port
    for (end, leave, back), match in zip([*stops, (len(path) - 1, exit_port, exit_port)], matches, strict=True):
        head = Rule(path[start], entry.cookie, in_port, match, output=leave)
        rules += _segment(inventory, head, path[start : end + 1], labels)
        start, in_port = end, back
    return rules


def _segment(inventory: Inventory, head: Rule, path: tuple[str, ...], labels: Iterator[int]) -> list[Rule]:
    """`head` is the rule that would do if the path had one node."""
    if len(path) == 1:
        return [head]
    ports, label = inventory.port_towards, _next_label(labels)
    if gone := next((hop for hop in pairwise(path) if hop not in ports), None):  # A route of an earlier network.
        raise InputError(f"links: {quote(gone[0])} to {quote(gone[1])} is not in the inventory")
    rules = [Rule(head.node, head.cookie, head.in_port, head.match, push=label, output=ports[path[0], path[1]])]
    crossed = {(path[0], path[1])}
    for before, node, after in zip(path, path[1:], path[2:], strict=False):
        swap = None
        if (node, after) in crossed:  # The far end could not tell the two crossings apart.
            swap, crossed = _next_label(labels), set()
        crossed.add((node, after))
        rules.append(Rule(node, head.cookie, ports[node, before], label=label, swap=swap, output=ports[node, after]))
        label = swap or label
    last_port, kind = ports[path[-1], path[-2]], ether_type(head.match)
    return [*rules, Rule(path[-1], head.cookie, last_port, label=label, pop=kind, output=head.output)]


def _next_label(labels: Iterator[int]) -> int:
    if (label := next(labels, None)) is None:
        raise InputError(f"the routes need more than the {len(LABELS):,} labels that MPLS has; merge some flows")
    return label


def _edge_port(inventory: Inventory, flow: Flow, node: str) -> int:
    if node not in inventory.switch_at or (port := inventory.switch_at[node].edge_port) is None:
        raise InputError(f"switches: {quote(node)} has no edge_port, but flow {quote(flow.id)} needs one; add it")
    return port
