"""The exact model: every flow is a path through one copy of the network for each stage of its chain."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..routing.compiled import Array
from ..routing.ledger import Ledger, steps_of
from ..routing.network import Network, chain_of
from .job import Clock
from .milp import Model


@dataclass(frozen=True)
class Edges:
    """One flow's columns. A state is `stage * nodes + node`; a step is as in the ledger."""

    columns: Array
    tails: Array
    heads: Array
    steps: Array
    admitted: int  # the column that says whether the flow has a route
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
    lengths = net.flows["length"].astype(np.int64)
    return int(np.where(net.flows["ordered"], lengths + 1, 1 << lengths).sum()) * (len(net.arcs) + len(net.servers))


class LayeredModel:
    """Routes, placements and power, with each flow's admission a variable of its own.

    `earlier` holds the arcs that each flow crossed before, when changes to them are to be counted.
    """

    def __init__(self, net: Network, allowed: Array, clock: Clock, earlier: dict[int, list[int]] | None = None) -> None:
        self.net, self.model, self.earlier = net, Model(), earlier
        model, servers = self.model, net.servers
        self.admitted = model.add_columns(len(net.flows))
        self.on = model.add_columns(len(servers))
        self._arc_rows = model.add_rows(len(net.arcs), upper=np.maximum(net.arcs["limit"], 0))
        self._cpu_rows = model.add_rows(len(servers), upper=0)
        model.put(self._cpu_rows, self.on, -servers["limit"])
        # A function's switch is the server's own, unless the server has fewer slots than choices.
        self.placed = np.repeat(self.on[:, None], allowed.shape[1], axis=1)
        for server in np.flatnonzero(allowed.sum(axis=1) > servers["slots"]):
            self.placed[server, allowed[server]] = choices = model.add_columns(int(allowed[server].sum()))
            model.add_row([*choices, self.on[server]], [*np.ones(len(choices)), -servers["slots"][server]], upper=0)
            rows = model.add_rows(len(choices), upper=0)
            model.put(rows, choices)
            model.put(rows, self.on[server], -1)
        self.edges: list[Edges] = []
        self._differences: list[tuple[int, int, int, int]] = []  # column, flow, arc, earlier crossings
        for flow in range(len(net.flows)):
            if not clock.left:
                break
            self.edges.append(self._add_flow(flow, allowed))
        self.complete = len(self.edges) == len(net.flows)

    def _add_flow(self, flow: int, allowed: Array) -> Edges:
        net, model = self.net, self.model
        source, target, rate, budget = (net.flows[field][flow] for field in ("source", "target", "rate", "budget"))
        nodes, functions, arcs, hosts = len(net.first_arc) - 1, len(net.cpu_per_mbps), net.arcs, net.servers["node"]
        stages, moves = stages_of(net, flow)
        to_target = net.delay_to[target]
        from_source = _delays_from(net, source)
        usable = (arcs["limit"] >= rate) & (
            from_source[arcs["tail"]] + arcs["delay"] + to_target[arcs["head"]] <= budget
        )
        if net.simple:
            usable &= (arcs["head"] != source) & (arcs["tail"] != target)
        in_reach = from_source[hosts] + to_target[hosts] <= budget
        kept, offsets = np.flatnonzero(usable), np.arange(stages)[:, None] * nodes
        tails, heads = [(offsets + arcs["tail"][kept]).ravel()], [(offsets + arcs["head"][kept]).ravel()]
        steps, crossings = [np.tile(kept, stages)], stages * len(kept)
        for stage, function, after in moves:
            fits = net.servers["limit"] >= rate * net.cpu_per_mbps[function]
            servers = np.flatnonzero(allowed[:, function] & in_reach & fits)
            tails.append(stage * nodes + hosts[servers])
            heads.append(after * nodes + hosts[servers])
            steps.append(~(servers * functions + function))
        tail, head, step = np.concatenate(tails), np.concatenate(heads), np.concatenate(steps)
        before = (self.earlier or {}).get(flow, [])
        # Only the wish to keep old crossings can make a loop between two stops worth while.
        most = 1 if net.simple else 1 + len(before)
        columns, admitted = model.add_columns(len(step), np.where(step >= 0, most, 1)), self.admitted[flow]

        balance = model.add_rows(stages * nodes, 0, 0)
        model.put(balance[tail], columns)
        model.put(balance[head], columns, -1)
        model.put(balance[[source, (stages - 1) * nodes + target]], admitted, [-1, 1])
        crossed, on_arcs = step[:crossings], columns[:crossings]
        model.put(self._arc_rows[crossed], on_arcs, rate)
        if budget < arcs["delay"][crossed].sum() * most:
            model.add_row([*on_arcs, admitted], [*arcs["delay"][crossed], -budget], upper=0)
        if net.simple:
            entries = model.add_rows(nodes, upper=0)
            model.put(entries[arcs["head"][crossed]], on_arcs)
            model.put(entries, admitted, -1)
        servers, kinds = np.divmod(~step[crossings:], max(functions, 1))
        model.put(self._cpu_rows[servers], columns[crossings:], rate * net.cpu_per_mbps[kinds])
        self._need_placements(flow, columns[crossings:], servers, kinds)
        for arc, count in Counter(before).items():
            difference = model.add_columns(1, np.inf, integer=False)[0]
            mine = on_arcs[crossed == arc]
            model.add_row([difference, *mine], [1, *np.ones(len(mine))], lower=count)
            model.add_row([difference, *mine], [1, *-np.ones(len(mine))], lower=-count)
            self._differences.append((difference, flow, arc, count))
        return Edges(columns, tail, head, step, admitted, most)

    def _need_placements(self, flow: int, columns: Array, servers: Array, kinds: Array) -> None:
        """A stop needs its function placed. Stops of which at most one can be made share a row."""
        once = np.bincount(chain_of(self.net, flow), minlength=len(self.net.cpu_per_mbps))[kinds] == 1
        keys = np.where(once, ~(servers * len(self.net.cpu_per_mbps) + kinds), columns)
        _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
        rows = self.model.add_rows(len(first), upper=0)
        self.model.put(rows[groups], columns)
        self.model.put(rows, self.placed[servers[first], kinds[first]], -1)

    def priority_costs(self) -> Array:
        costs = np.zeros(self.model.columns)
        costs[self.admitted] = self.net.flows["priority"]
        return costs

    def power_costs(self) -> Array:
        """Power, less the network's `base_w`."""
        net, costs = self.net, np.zeros(self.model.columns)
        costs[self.on] = net.servers["wake_w"]
        for edges, rate in zip(self.edges, net.flows["rate"], strict=True):
            servers, kinds = np.divmod(~edges.steps[edges.steps < 0], max(len(net.cpu_per_mbps), 1))
            costs[edges.columns[edges.steps < 0]] = (
                rate * net.cpu_per_mbps[kinds] * net.servers["watts_per_cpu"][servers]
            )
        return costs

    def hop_costs(self) -> Array:
        costs = np.zeros(self.model.columns)
        for edges in self.edges:
            costs[edges.columns] = edges.steps >= 0
        return costs

    def change_costs(self) -> Array:
        costs = self.hop_costs()
        for column, flow, arc, _ in self._differences:
            costs[column], costs[self.edges[flow].columns[self.edges[flow].steps == arc]] = 1, 0
        return costs

    def encode(self, ledger: Ledger) -> Array | None:
        """The ledger as a solution, if the model has all of its edges."""
        values, nodes = np.zeros(self.model.columns), len(self.net.first_arc) - 1
        values[self.on[ledger.kinds > 0]] = values[self.placed[ledger.uses > 0]] = 1
        for flow in np.flatnonzero(ledger.length >= 0).tolist():
            edges, state = self.edges[flow], self.net.flows["source"][flow] % nodes
            values[edges.admitted] = 1
            for step in steps_of(ledger, flow):
                match = np.flatnonzero((edges.tails == state) & (edges.steps == step))
                if not len(match):
                    return None
                values[edges.columns[match[0]]] += 1
                state = edges.heads[match[0]]
        for column, flow, arc, count in self._differences:
            values[column] = abs((steps_of(ledger, flow) == arc).sum() - count)
        return values

    def decode(self, values: Array) -> tuple[dict[int, list[int]], dict[int, set[int]]]:
        """Each admitted flow's steps; and by flow, the states on cycles that its route never meets."""
        routes, detached = {}, {}
        for flow, edges in enumerate(self.edges):
            taken = np.rint(values[edges.columns]).astype(int)
            exits = defaultdict(list)
            for edge in np.repeat(np.arange(len(taken)), taken):
                exits[int(edges.tails[edge])].append((int(edges.heads[edge]), int(edges.steps[edge])))
            if values[edges.admitted] > 0.5:
                routes[flow] = _euler_trail(exits, int(self.net.flows["source"][flow]))
            if left := {state for state, unused in exits.items() if unused}:
                detached[flow] = left
        return routes, detached

    def forbid_detached(self, flow: int, states: set[int]) -> None:
        """In every stage, edges among these nodes may be taken only if the route comes by."""
        edges, nodes = self.edges[flow], len(self.net.first_arc) - 1
        for found_in in {state // nodes for state in states}:
            members = np.array([state % nodes for state in states if state // nodes == found_in])
            for stage in range(stages_of(self.net, flow)[0]):
                leaves, arrives = (np.isin(end, stage * nodes + members) for end in (edges.tails, edges.heads))
                inside, entering = edges.columns[leaves & arrives], list(edges.columns[~leaves & arrives])
                if stage == 0 and self.net.flows["source"][flow] in members:
                    entering.append(edges.admitted)
                rows = self.model.add_rows(len(inside), upper=0)
                self.model.put(rows, inside)
                self.model.put(rows[:, None], np.array(entering, int), -edges.most)


def _delays_from(net: Network, source: int) -> Array:
    delays = np.full(len(net.first_arc) - 1, np.inf)
    delays[source] = 0
    while True:
        further = delays[net.arcs["tail"]] + net.arcs["delay"]
        if not (further < delays[net.arcs["head"]]).any():
            return delays
        np.minimum.at(delays, net.arcs["head"], further)


def _euler_trail(exits: dict[int, list[tuple[int, int]]], start: int) -> list[int]:
    """Hierholzer's algorithm: the steps of a trail over every edge that `start` reaches. It uses them up."""
    stack, trail = [(start, 0)], []
    while stack:
        if exits[stack[-1][0]]:
            stack.append(exits[stack[-1][0]].pop())
        else:
            trail.append(stack.pop()[1])
    return trail[-2::-1]
