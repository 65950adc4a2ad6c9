"""The exact model: every flow is a path through one copy of the network for each stage of its chain."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...routing.booking import span_of
from ...routing.chains import chain_of
from ...routing.compiled import Array, Row
from ...routing.distances import distances
from ...routing.labels import stage_counts
from ...routing.ledger.draws import design_of, servers_in_use
from ...routing.ledger.uses import Ledger, traffic_by_function
from ...routing.network import Network
from ...routing.steps import function_of, is_crossing, is_stop, server_of, stop_step
from ..job import Clock
from .hosting import Hosting, most_instances
from .milp import Model


@dataclass(frozen=True)
class Edges:
    """One flow's columns. A state is `stage * nodes + node`; a step is as in a route."""

    columns: Array
    tails: Array
    heads: Array
    steps: Array
    most: int  # how often one edge may be taken


def stages_of(net: Network, flow: int) -> tuple[int, list[tuple[int, int, int]]]:
    """The number of stages, and each (stage, function, next stage). The first is 0 and the last the highest."""
    chain = chain_of(net, flow).tolist()
    if net.flows["ordered"][flow]:
        return len(chain) + 1, [(stage, function, stage + 1) for stage, function in enumerate(chain)]
    needed = Counter(chain)
    stages = {done: stage for stage, done in enumerate(product(*(range(count + 1) for count in needed.values())))}
    moves = [
        (stage, function, stages[(*done[:at], done[at] + 1, *done[at + 1 :])])
        for done, stage in stages.items()
        for at, function in enumerate(needed)
        if done[at] < needed[function]
    ]
    return len(stages), moves


def size_of(net: Network) -> int:
    """An upper estimate of the model's columns."""
    return int(stage_counts(net).sum()) * (len(net.arcs) + len(net.servers))


class LayeredModel:
    """Routes, placements and power, with each flow's admission a variable of its own.

    `previous` holds the arcs that each flow crossed before, when changes to them are to be counted. With a `hosting`,
    the routes join its model. Between two stops, a walk may make so many more `loops`.
    """

    def __init__(
        self,
        net: Network,
        allowed: Array,
        clock: Clock,
        previous: dict[int, list[int]] | None = None,
        hosting: Hosting | None = None,
        loops: int = 0,
    ) -> None:
        self.net, self.previous, self.loops = net, previous, loops
        self.model = hosting.model if hosting else Model()
        model, servers = self.model, np.arange(len(net.servers))
        self.admitted = model.add_columns(len(net.flows))
        self._arc_rows = model.add_rows(len(net.arcs), upper=np.maximum(net.limit[net.of_arcs], 0))
        allowed = allowed & (most_instances(net) > 0)
        self.hosting = hosting or Hosting(
            model, net, servers, np.ones_like(servers), allowed, traffic_by_function(net).sum(axis=0)
        )
        self._watts: list[tuple[Array, Array]] = []  # columns of edges, and what each draws
        self.edges: list[Edges] = []
        self._differences: list[tuple[int, int, int, int]] = []  # column, flow, arc, previous crossings
        is_source = np.isin(np.arange(net.node_count), net.flows["source"])
        self._delay_from = distances(net.arcs["tail"], net.arcs["head"], net.arcs["delay"], is_source)
        for flow in range(len(net.flows)):
            if not clock.left:
                break
            self.edges.append(self._add_flow(flow, allowed))
        self.complete = len(self.edges) == len(net.flows)

    @property
    def rewards_cycles(self) -> bool:
        """A cycle apart from the route is harmless, unless it poses as the old route to hide a change."""
        return self.previous is not None

    def _add_flow(self, flow: int, allowed: Array) -> Edges:
        net, model = self.net, self.model
        row, admitted = net.flows[flow], self.admitted[flow]
        stages, moves = stages_of(net, flow)
        tails, heads, steps = _possible_edges(net, row, self._delay_from[row["source"]], allowed, stages, moves)
        before = (self.previous or {}).get(flow, [])
        # The wish to keep old crossings can make a loop between two stops worth while.
        most = 1 if net.simple else 1 + len(before) + self.loops
        columns = model.add_columns(len(steps), np.where(is_crossing(steps), most, 1))

        balance = model.add_rows(stages * net.node_count, 0, 0)
        model.put(balance[tails], columns)
        model.put(balance[heads], columns, -1)
        model.put(balance[[row["source"], (stages - 1) * net.node_count + row["target"]]], admitted, [-1, 1])

        arcs, crossings = steps[is_crossing(steps)], columns[is_crossing(steps)]
        watts = np.zeros(len(arcs))
        ways = [(arcs, row["rate"]), (net.arcs["opposite"][arcs], row["reply"])]
        for loaded, mbps in ways[: 2 if row["two_way"] else 1]:
            model.put(self._arc_rows[loaded], crossings, mbps)
            watts += mbps * net.arcs["watts_per_mbps"][loaded]
        self._watts.append((crossings, watts))
        for loaded, _ in ways[: 2 if row["uneven"] else 1]:
            delays = net.arcs["delay"][loaded]
            if row["budget"] < delays.sum() * most:
                model.add_row([*crossings, admitted], [*delays, -row["budget"]], upper=0)
        if net.simple:
            entries = model.add_rows(net.node_count, upper=0)
            model.put(entries[net.arcs["head"][arcs]], crossings)
            model.put(entries, admitted, -1)
        self._add_stops(flow, steps[is_stop(steps)], columns[is_stop(steps)])

        for arc, count in Counter(before).items():
            difference = model.add_columns(1, np.inf, integer=False)[0]
            mine = crossings[arcs == arc]
            model.add_row([difference, *mine], [1, *np.ones(len(mine))], lower=count)
            model.add_row([difference, *mine], [1, *-np.ones(len(mine))], lower=-count)
            self._differences.append((difference, flow, arc, count))
        return Edges(columns, tails, heads, steps, most)

    def _add_stops(self, flow: int, stops: Array, columns: Array) -> None:
        """A stop brings traffic and needs its function placed. Stops of which at most one can be made share a row."""
        net, model = self.net, self.model
        servers, functions = server_of(stops), function_of(stops)
        traffic = net.flows["rate"][flow] + net.flows["reply"][flow]
        self._watts.append((columns, self.hosting.add_traffic(servers, functions, columns, traffic)))
        once = np.bincount(chain_of(net, flow), minlength=len(net.functions))[functions] == 1
        _, first, groups = np.unique(np.where(once, stops, columns), return_index=True, return_inverse=True)
        rows = model.add_rows(len(first), upper=0)
        model.put(rows[groups], columns)
        model.put(rows, self.hosting.placed[servers[first], functions[first]], -1)

    def priority_costs(self) -> Array:
        costs = np.zeros(self.model.columns)
        costs[self.admitted] = self.net.flows["priority"]
        return costs

    def power_costs(self) -> Array:
        """Power, less the network's `base_w`."""
        costs = self.hosting.power_costs()
        for columns, watts in self._watts:
            costs[columns] = watts
        return costs

    def hop_costs(self) -> Array:
        costs = np.zeros(self.model.columns)
        for edges in self.edges:
            costs[edges.columns] = is_crossing(edges.steps)
        return costs

    def change_costs(self) -> Array:
        costs = self.hop_costs()
        for column, flow, arc, _ in self._differences:
            edges = self.edges[flow]
            costs[edges.columns[edges.steps == arc]] = 0
            costs[column] = 1
        return costs

    def encode(self, ledger: Ledger) -> Array | None:
        """The ledger as a solution, if the model has all of its edges."""
        values = np.zeros(self.model.columns)
        hosting, used = self.hosting, servers_in_use(ledger)
        values[hosting.on[used]] = values[hosting.placed[design_of(ledger)]] = 1
        values[hosting.instances[used]] = ledger.instances[used] / hosting.batch
        for flow in np.flatnonzero(ledger.length >= 0).tolist():
            if not self.encode_route(values, flow, ledger.pool[span_of(ledger, flow)]):
                return None
        for column, flow, arc, count in self._differences:
            values[column] = abs((ledger.pool[span_of(ledger, flow)] == arc).sum() - count)
        return values

    def encode_route(self, values: Array, flow: int, steps: Iterable[int]) -> bool:
        edges, state = self.edges[flow], self.net.flows["source"][flow]
        values[self.admitted[flow]] = 1
        for step in steps:
            match = np.flatnonzero((edges.tails == state) & (edges.steps == step))
            if not len(match):
                return False
            values[edges.columns[match[0]]] += 1
            state = edges.heads[match[0]]
        return True

    def decode(self, values: Array) -> tuple[dict[int, list[int]], dict[int, set[int]]]:
        """Each admitted flow's steps; and by flow, the states on cycles that its route never meets."""
        routes, detached = {}, {}
        for flow, edges in enumerate(self.edges):
            taken = np.rint(values[edges.columns]).astype(int)
            exits = defaultdict(list)
            for edge in np.repeat(np.arange(len(taken)), taken):
                exits[int(edges.tails[edge])].append((int(edges.heads[edge]), int(edges.steps[edge])))
            if values[self.admitted[flow]] > 0.5:
                routes[flow] = _euler_trail(exits, int(self.net.flows["source"][flow]))
            if left := {state for state, unused in exits.items() if unused}:
                detached[flow] = left
        return routes, detached

    def forbid_detached(self, flow: int, states: set[int]) -> None:
        """In every stage, edges among these nodes may be taken only if the route comes by."""
        edges, nodes = self.edges[flow], self.net.node_count
        for found_in in {state // nodes for state in states}:
            members = np.array([state % nodes for state in states if state // nodes == found_in])
            for stage in range(stages_of(self.net, flow)[0]):
                leaves, arrives = (np.isin(end, stage * nodes + members) for end in (edges.tails, edges.heads))
                inside, entering = edges.columns[leaves & arrives], list(edges.columns[~leaves & arrives])
                if stage == 0 and self.net.flows["source"][flow] in members:
                    entering.append(self.admitted[flow])
                rows = self.model.add_rows(len(inside), upper=0)
                self.model.put(rows, inside)
                self.model.put(rows[:, None], np.array(entering, int), -edges.most)


def _possible_edges(
    net: Network, row: Row, from_source: Array, allowed: Array, stages: int, moves: list[tuple[int, int, int]]
) -> tuple[Array, Array, Array]:
    """The tails, heads and steps of the crossings and stops that the flow could make with the network to itself."""
    arcs, to_target = net.arcs, net.delay_to[row["target"]]
    usable = net.limit[net.of_arcs] >= row["rate"]
    if row["two_way"]:
        usable &= (arcs["opposite"] >= 0) & (net.limit[arcs["opposite"]] >= row["reply"])
    usable &= from_source[arcs["tail"]] + arcs["delay"] + to_target[arcs["head"]] <= row["budget"]
    if net.simple:
        usable &= (arcs["head"] != row["source"]) & (arcs["tail"] != row["target"])
    offsets = np.arange(stages)[:, None] * net.node_count
    tails = [(offsets + arcs["tail"][usable]).ravel()]
    heads = [(offsets + arcs["head"][usable]).ravel()]
    steps = [np.tile(np.flatnonzero(usable), stages)]
    sites = net.servers["node"]
    in_reach = (from_source[sites] + to_target[sites] <= row["budget"]) & net.sites[row["sites"], sites]
    for stage, function, after in moves:
        fits = net.limit[net.of_servers] >= (row["rate"] + row["reply"]) * net.functions["cpu_per_mbps"][function]
        servers = np.flatnonzero(allowed[:, function] & in_reach & fits)
        tails.append(stage * net.node_count + sites[servers])
        heads.append(after * net.node_count + sites[servers])
        steps.append(stop_step(servers, function))
    return np.concatenate(tails), np.concatenate(heads), np.concatenate(steps)


def _euler_trail(exits: dict[int, list[tuple[int, int]]], start: int) -> list[int]:
    """Hierholzer's algorithm: the steps of a trail over every edge that `start` reaches. It uses them up."""
    stack, trail = [(start, 0)], []
    while stack:
        if exits[stack[-1][0]]:
            stack.append(exits[stack[-1][0]].pop())
        else:
            trail.append(stack.pop()[1])
    return trail[-2::-1]
