"""The single-flow allocator: a route for one flow beside the load that is booked."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from ..model.fields import Minimize
from ..model.plan import Route, Routing
from ..model.problem import MAX_CHAIN, MAX_UNORDERED_CHAIN, Problem
from ..routing.booking import add_route, add_routes, new_ledger, remove_route, span_of
from ..routing.building import build_network, delay_budget, has_uneven_delays, repeated_stops
from ..routing.compiled import Array, load
from ..routing.convert import StepCodec
from ..routing.costs import power_costs
from ..routing.labels import new_workspace
from ..routing.ledger.fits import without_limits
from ..routing.ledger.uses import Ledger
from ..routing.meter import Meter
from ..routing.network import NO_DELAY_BOUND, Network
from ..routing.reasons import Explainer
from ..routing.steps import STEP
from ..solvers.sequential import Rule, place_flows
from .capacity import Capacity
from .demand import Demand
from .hosting import Hosting, Running
from .parts import with_fields

# Enough for all but freak cases, and never more than a few hundredths of a second.
EFFORT = 300_000
# The row of the network's `sites` for a flow that has a `serve_at`.
OWN_SITES = 1
_SHARES = ("max_link_utilization", "max_server_utilization")
_POSED = ["source", "target", "length", "ordered", "rate", "budget", "reply", "two_way", "uneven", "sites", "repeats"]


def with_failure_limits(network: Problem, choose: Callable[[float, float], float]) -> Problem:
    """Each limit on utilization becomes the `min` or the `max` of itself and that of a failure."""
    policy = network.policy
    shares = {name: choose(getattr(policy, name), policy.max_utilization_in_failure) for name in _SHARES}
    return with_fields(network, policy=with_fields(policy, **shares))


class Allocator:
    """Knows the network, and which of its parts may be used. The loads are handed in, as a ledger of one flow."""

    def __init__(self, network: Problem, routing: Routing, minimize: Minimize = "power") -> None:
        whole = build_network(network, "long", routing, [], any_target=True)
        self.meter = Meter(network, whole, minimize)
        self.capacity = Capacity(network, whole)
        self.hosting = Hosting(network.servers, network.functions, network.policy)
        net = self.meter.weighted
        self.network, self.codec = network, StepCodec(network, net)
        self.names = self.codec.names
        # The workspace is sized by the flows, so it is shown the longest chains that there can be.
        longest: Array = np.zeros(2, net.flows.dtype)
        longest["length"], longest["ordered"] = (MAX_CHAIN, MAX_UNORDERED_CHAIN), (True, False)
        self.work = new_workspace(net._replace(flows=longest))
        # `restrict` narrows this network's limits and hosts.
        self.net = net._replace(
            flows=longest[:1].copy(),
            chains=np.zeros(MAX_CHAIN, np.int32),
            sites=np.ones((OWN_SITES + 1, net.node_count), bool),
            limit=net.limit.copy(),
            may_host=net.may_host.copy(),
        )
        self.limits, self._can_host = net.limit, net.may_host
        self._unrestricted = self.net._replace(limit=self.limits, may_host=self._can_host)
        self._closed_arcs: list[int] = []
        #: By resource, lower limits for the flows that are not `urgent`.
        self._usual_limits: Array | None = None
        self._costs = power_costs(net)
        self._flow = self.net.flows[_POSED]
        # Room for a greedy route that does not fit, and for its repair.
        self._pool = np.empty(2 * len(self.work.steps), STEP)
        self._delays = {function.id: function.delay_ms for function in network.functions}
        self._sized = {function.id for function in network.functions if function.sized}
        self._uneven = has_uneven_delays(net.arcs)
        # So that the first flow to move or leave does not wait for the compiler.
        load(add_route, (self.net, self.new_loads(), 0, self._pool))
        load(add_routes, (self.net, self.new_loads(), self._pool, self._pool, self._pool))
        load(remove_route, (self.net, self.new_loads(), 0))

    def with_headroom(self, routing: Routing, share: float) -> "Allocator":
        """One that lets urgent flows use up to this share of each capacity. It is this one if they may already."""
        policy = with_fields(self.network.policy, max_utilization_in_failure=share)
        raised = with_failure_limits(with_fields(self.network, policy=policy), max)
        if raised.policy == self.network.policy:
            return self
        other = Allocator(raised, routing, self.meter.minimize)
        other._usual_limits = self.limits
        return other

    def restrict(self, hosts: Mapping[str, Collection[str] | None], closed_arcs: Collection[tuple[str, str]]) -> None:
        """Use only these servers, each for the given functions or, with None, for any that it can run."""
        allowed = np.zeros_like(self._can_host)
        for server, functions in hosts.items():
            columns = slice(None) if functions is None else [self.names.functions[name] for name in functions]
            allowed[self.names.servers[server], columns] = True
        self.net.may_host[:] = self._costs.allowed[:] = allowed & self._can_host
        self.net.limit[:] = self.limits
        self._closed_arcs = [self.codec.arcs[arc] for arc in closed_arcs]
        self.net.limit[self._closed_arcs] = -1

    def may_stop_as(self, route: Route) -> bool:
        """Whether all its stops may be used. It may be a route of another network."""
        servers, functions = self.names.servers, self.names.functions
        return all(
            stop.server in servers
            and stop.function in functions
            and self.net.may_host[servers[stop.server], functions[stop.function]]
            for stop in route.stops
        )

    @contextmanager
    def stopping_as(self, route: Route) -> Iterator[None]:
        """Meanwhile, use only the functions that this route does, on its servers."""
        before, allowed = self.net.may_host.copy(), np.zeros_like(self._can_host)
        for stop in route.stops:
            allowed[self.names.servers[stop.server], self.names.functions[stop.function]] = True
        self.net.may_host[:] = self._costs.allowed[:] = allowed & before
        try:
            yield
        finally:
            self.net.may_host[:] = self._costs.allowed[:] = before

    def can_host(self, server: str, function: str) -> bool:
        return bool(self._can_host[self.names.servers[server], self.names.functions[function]])

    def stand_ins(self, server: str, function: str) -> list[str]:
        """The other servers at its node that can host the function."""
        index, nodes = self.names.servers[server], self.net.servers["node"]
        others = np.flatnonzero((nodes == nodes[index]) & self._can_host[:, self.names.functions[function]])
        return [self.network.servers[other].id for other in others if other != index]

    def counts(self, running: Running) -> Array:
        """[server, function]"""
        counts = np.zeros(self.net.may_host.shape)
        for server, functions in running.items():
            for function, number in functions.items():
                counts[self.names.servers[server], self.names.functions[function]] = number
        return counts

    def new_loads(self) -> Ledger:
        return new_ledger(self.net)._replace(pool=self._pool)

    def place(self, demand: Demand, loads: Ledger, nearest: bool, urgent: bool = False) -> list[int] | None:
        """Add to the loads NSF's route if `nearest`, else the one that adds least power, and return its steps."""
        self._pose(demand, loads)
        flows, verdicts = np.zeros(1, np.int64), np.zeros(1, np.int8)
        place_flows(self._net_for(urgent), loads, Rule(self._costs, nearest), self.work, flows, EFFORT, verdicts)
        return loads.pool[span_of(loads, 0)].tolist() if loads.length[0] >= 0 else None

    def route(self, demand: Demand, steps: list[int]) -> Route:
        flow, rate, _ = demand
        route = Route.model_validate(self.codec.route(flow, steps, rate) | {"assumed_mbps": None})
        if self.codec.faults(flow, route):
            raise RuntimeError(f"flow {flow.id} got an invalid route, which is a fault in greensfc")
        return route

    def take(self, demand: Demand, steps: list[int], loads: Ledger, in_force: bool = False) -> bool:
        """Add what a route uses to the loads, if it fits. One that is `in_force` may use what new ones may not."""
        self._pose(demand, loads)
        loads.pool[: len(steps)] = steps
        return add_route(self._unrestricted if in_force else self.net, loads, 0, loads.pool[: len(steps)])

    def put_back(self, demand: Demand, steps: list[int], loads: Ledger) -> None:
        """Undo `give_back`, whatever rounding has done to the loads."""
        self._pose(demand, loads)
        loads.pool[: len(steps)] = steps
        add_route(without_limits(self._unrestricted), loads, 0, loads.pool[: len(steps)])

    def give_back(self, demand: Demand, steps: list[int], loads: Ledger) -> None:
        self._pose(demand, loads)
        loads.pool[: len(steps)] = steps
        loads.length[0] = len(steps)
        remove_route(self.net, loads, 0)

    def explain(self, demand: Demand, loads: Ledger, urgent: bool = False) -> str:
        self._pose(demand, loads)
        problem = with_fields(self.network, flows=(demand.flow,))
        return Explainer(problem, self._net_for(urgent), loads, self.work, self._closed_arcs).reason(0)

    def _net_for(self, urgent: bool) -> Network:
        if urgent or self._usual_limits is None:
            return self.net
        return self.net._replace(limit=np.minimum(self.net.limit, self._usual_limits))

    def _pose(self, demand: Demand, loads: Ledger) -> None:
        """Make this the one flow of the network and of the loads, as yet without a route.

        It is the row that `routing/building.py` would give, which takes several times as long as routing the flow.
        """
        flow, rate, reply = demand
        nodes, chain = self.names.nodes, flow.chain
        bound = NO_DELAY_BOUND if flow.max_delay_ms is None else flow.max_delay_ms
        self._flow[0] = (
            nodes[flow.source],
            nodes[flow.target],
            len(chain),
            flow.ordered,
            rate,
            delay_budget(bound, sum(map(self._delays.__getitem__, chain), 0.0)),
            reply or 0.0,
            reply is not None,
            reply is not None and self._uneven and flow.max_delay_ms is not None,
            0 if flow.serve_at is None else OWN_SITES,
            repeated_stops(chain, self._sized) if self._sized else 0,
        )
        if flow.serve_at is not None:
            self.net.sites[OWN_SITES] = False
            self.net.sites[OWN_SITES, [nodes[node] for node in flow.serve_at]] = True
        self.net.chains[: len(chain)] = [self.names.functions[function] for function in chain]
        loads.start[0] = loads.end[0] = 0
        loads.length[0] = -1
