"""The exact model with failures: the normal routes, and for each failure all routes again on what runs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....routing.booking import span_of
from ....routing.compiled import Array
from ....routing.ledger.draws import servers_in_use
from ....routing.ledger.uses import traffic_by_function
from ....routing.network import Network
from ....routing.steps import is_crossing, is_stop, server_of
from ...exact.hosting import Hosting, most_instances
from ...exact.layered import Edges, LayeredModel, stages_of
from ...exact.milp import Model
from ...job import Clock
from ..incumbent import Protected
from ..protection import NO_REPAIR
from ..threats import Threats


class Scenario(NamedTuple):
    """One failure. The flows that `routes` admits are those that it carries."""

    routes: LayeredModel
    hit: Array  # columns by flow, as are the next two
    lost: Array
    kept: Array  # on its normal route, and held to the limits of a failure
    mended: Array  # one column: some flow is saved


class ProtectedModel(LayeredModel):
    """`hosting.on` are the servers that run, as standbys or `active`."""

    def __init__(self, net: Network, threats: Threats, clock: Clock, previous: dict[int, list[int]] | None) -> None:
        self.threats, model, servers = threats, Model(), np.arange(len(net.servers))
        #: Where a failure's limits are below the normal ones, it can save nothing while the other flows break them.
        self.may_be_blocked = bool((threats.net.limit < net.limit).any())
        traffic = traffic_by_function(net).sum(axis=0) * max(1, net.server_share / threats.net.server_share)
        hosting = Hosting(model, net, servers, np.ones_like(servers), most_instances(net) > 0, traffic)
        # Only flows that are hit may move, so a flow may gain by a detour through each failure.
        super().__init__(net, net.may_host, clock, previous, hosting, sum(len(each.arcs) > 0 for each in threats.parts))
        self.active = model.add_columns(len(servers))
        model.require_at_most(self.active, hosting.on)
        for edges in self.edges:
            stops = is_stop(edges.steps)
            model.require_at_most(edges.columns[stops], self.active[server_of(edges.steps[stops])])
        #: By server, the CPU of instances that draws power. A standby's does not.
        self.paid = model.add_columns(len(servers), np.inf, integer=False)
        rows = model.add_rows(len(servers), lower=0)
        model.put(rows, self.paid)
        model.put(rows[:, None], hosting.instances, -hosting.batch_cpu)
        model.put(rows, hosting.on, net.servers["cpu"])
        model.put(rows, self.active, -net.servers["cpu"])
        self.scenarios: dict[int, Scenario] = {}
        for failure in range(len(threats.parts)):
            if self.complete and any(self._touched(failure, edges).any() for edges in self.edges):
                self._add_scenario(failure, clock)

    @property
    def rewards_cycles(self) -> bool:
        """One may also pose as the way by which a failure hits a flow."""
        return super().rewards_cycles or self.loops > 0

    def _touched(self, failure: int, edges: Edges) -> Array:
        parts, steps = self.threats.parts[failure], edges.steps
        return np.where(is_crossing(steps), np.isin(steps, parts.arcs), np.isin(server_of(steps), parts.servers))

    def _add_scenario(self, failure: int, clock: Clock) -> None:
        model, limits, count = self.model, self.threats.net, len(self.edges)
        net = self.threats.without(failure)._replace(
            limit=limits.limit, functions=limits.functions, server_share=limits.server_share
        )
        loops = max(edges.most for edges in self.edges) - 1
        routes = LayeredModel(net, net.may_host, clock, None, self.hosting.under(net), loops)
        self.complete = routes.complete
        if not self.complete:
            return
        owed = self.threats.owed(failure, np.arange(count))
        hit, lost, kept = (model.add_columns(count, owed) for _ in range(3))
        self.scenarios[failure] = Scenario(routes, hit, lost, kept, mended := model.add_columns(1))
        model.require_at_most(lost, hit)
        _add_sums(model, [(kept, 1), (hit, 1), (lost, -1), (routes.admitted, -1)], 0, 0)
        spared = [(self.admitted[owed], 1), (hit[owed], -1), (kept[owed], -1)]
        _add_sums(model, spared, 0, np.inf if self.may_be_blocked else 0)
        if self.may_be_blocked:
            _add_sums(model, [*spared, (mended, 1)], -np.inf, 1)
            _add_sums(model, [(hit, 1), (lost, -1), (mended, -1)], -np.inf, 0)
        for flow in np.flatnonzero(owed).tolist():
            edges = self.edges[flow]
            touched, most = self._touched(failure, edges), self._most_uses(flow)
            model.add_row([hit[flow], *edges.columns[touched]], [-1, *np.ones(touched.sum())], lower=0)
            _add_sums(model, [(edges.columns[touched], 1), (hit[flow], -most[touched])], -np.inf, 0)
            rows = _add_sums(model, [(edges.columns, 1), (self.admitted[flow], -most), (kept[flow], most)], -np.inf, 0)
            row_of = dict(zip(_names(edges), rows.tolist(), strict=True))
            same = np.array([row_of.get(name, -1) for name in _names(routes.edges[flow])], int)
            model.put(same[same >= 0], routes.edges[flow].columns[same >= 0], -1)

    def _most_uses(self, flow: int) -> Array:
        """By edge, how often the flow could take it."""
        net, edges, row = self.net, self.edges[flow], self.net.flows[flow]
        most, arcs = np.ones(len(edges.steps)), edges.steps[is_crossing(edges.steps)]
        with np.errstate(divide="ignore", invalid="ignore"):
            fitting = np.fmin(net.limit[arcs] / row["rate"], row["budget"] / net.arcs["delay"][arcs])
        most[is_crossing(edges.steps)] = np.floor(np.fmin(fitting, edges.most))
        return most

    def power_costs(self) -> Array:
        costs, hosting, servers = super().power_costs(), self.hosting, self.net.servers
        costs[self.active], costs[self.paid] = costs[hosting.on] - servers["standby_w"], servers["watts_per_cpu"]
        costs[hosting.on], costs[hosting.instances] = servers["standby_w"], 0
        return costs

    def loss_costs(self) -> Array:
        costs = np.zeros(self.model.columns)
        for scenario in self.scenarios.values():
            costs[scenario.lost] = self.net.flows["priority"]
        return costs

    def encode_plan(self, plan: Protected) -> Array | None:
        """As a solution, if the model has all of its edges."""
        ledger, (counts, repairs), _ = plan
        if (values := self.encode(ledger)) is None:
            return None
        hosting, active = self.hosting, servers_in_use(ledger)
        values[hosting.on[counts.any(axis=1)]] = values[hosting.placed[counts > 0]] = values[self.active[active]] = 1
        values[hosting.instances] = counts[:, self.net.sized] / hosting.batch
        values[self.paid] = active * (counts @ self.net.functions["instance_cpu"])
        admitted = np.flatnonzero(ledger.length >= 0)
        for failure, scenario in self.scenarios.items():
            repair = repairs.get(failure, NO_REPAIR)
            routes = dict(repair.routes())
            values[scenario.hit[repair.flows]] = values[scenario.lost[repair.lost]] = 1
            values[scenario.mended] = bool(routes)
            if routes or not self.may_be_blocked:
                kept = np.setdiff1d(admitted[self.threats.owed(failure, admitted)], repair.flows)
                values[scenario.kept[kept]] = 1
                routes |= {flow: ledger.pool[span_of(ledger, flow)].tolist() for flow in kept.tolist()}
            if not all(scenario.routes.encode_route(values, flow, steps) for flow, steps in routes.items()):
                return None
        return values

    def repair_route(self, solution: Array, failure: int, flow: int) -> list[int] | None:
        """The fewest of the steps that the flow takes in the failure, or None if it is not carried."""
        scenario, row = self.scenarios[failure], self.net.flows[flow]
        if solution[scenario.routes.admitted[flow]] < 0.5:
            return None
        edges = scenario.routes.edges[flow]
        taken = solution[edges.columns] > 0.5
        steps_to: dict[int, list[int]] = {int(row["source"]): []}
        for state in (waiting := list(steps_to)):
            for edge in np.flatnonzero(taken & (edges.tails == state)).tolist():
                if (head := int(edges.heads[edge])) not in steps_to:
                    steps_to[head] = [*steps_to[state], int(edges.steps[edge])]
                    waiting.append(head)
        return steps_to[(stages_of(self.net, flow)[0] - 1) * self.net.node_count + row["target"]]


def _names(edges: Edges) -> list[tuple[int, int]]:
    return list(zip(edges.tails.tolist(), edges.steps.tolist(), strict=True))


def _add_sums(model: Model, terms: Sequence[tuple[Array, ArrayLike]], lower: float, upper: float) -> Array:
    """A row for each of the first term's columns. Each term is columns and their factors, and broadcasts."""
    rows = model.add_rows(len(terms[0][0]), lower, upper)
    for columns, factors in terms:
        model.put(rows, columns, factors)
    return rows
