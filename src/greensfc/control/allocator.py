"""The single-flow allocator: a route for one flow beside the load that is booked."""

from collections.abc import Collection, Mapping
from math import inf

import numpy as np

from ..model.plan import Route, Routing
from ..model.problem import MAX_CHAIN, MAX_UNORDERED_CHAIN, Flow, Problem
from ..routing.compiled import Array
from ..routing.convert import StepCodec
from ..routing.labels import new_workspace
from ..routing.ledger import Ledger, new_ledger, steps_of
from ..routing.network import ROUNDING, STRETCH, Names, build_network, distances_to
from ..routing.reasons import Explainer
from ..routing.tariff import power_tariff
from ..solvers import greedy
from .replan import with_fields

# Enough for all but freak cases, and never more than a few hundredths of a second.
EFFORT = 300_000


class Allocator:
    """Knows the network, and which of its parts may be used. The loads are handed in."""

    def __init__(self, network: Problem, routing: Routing) -> None:
        self.network, self.names = network, Names(network)
        net = build_network(network, "long", routing, [])
        everywhere = np.ones(len(network.nodes), bool)
        # The workspace is sized by the flows, so it is shown the longest chains that there can be.
        longest: Array = np.zeros(2, net.flows.dtype)
        longest["length"], longest["ordered"] = (MAX_CHAIN, MAX_UNORDERED_CHAIN), (True, False)
        self.work = new_workspace(net._replace(flows=longest))
        self.net = net._replace(
            flows=longest[:1].copy(),
            chains=np.zeros(MAX_CHAIN, np.int32),
            may_host=net.may_host.copy(),
            delay_to=distances_to(net.arcs, net.arcs["delay"], everywhere),
            hops_to=distances_to(net.arcs, np.ones(len(net.arcs)), everywhere),
        )
        self.blank = new_ledger(self.net)
        self.can_host, self.arc_limits = net.may_host, net.arcs["limit"].copy()
        self.codec, self.tariff = StepCodec(network, self.net), power_tariff(self.net)
        self._delays = {function.id: function.delay_ms for function in network.functions}

    def restrict(self, hosts: Mapping[str, Collection[str] | None], failed_arcs: Collection[tuple[str, str]]) -> None:
        """Use only these servers, each for the given functions or, with None, for any that it can run."""
        allowed = np.zeros_like(self.can_host)
        for server, functions in hosts.items():
            columns = slice(None) if functions is None else [self.names.functions[name] for name in functions]
            allowed[self.names.servers[server], columns] = True
        self.net.may_host[:] = self.tariff.allowed[:] = allowed & self.can_host
        self.net.arcs["limit"] = self.arc_limits
        self.net.arcs["limit"][[self.codec.arcs[arc] for arc in failed_arcs]] = -1

    def budget(self, flow: Flow) -> float:
        """The delay that the flow has left for links."""
        bound = 1e200 if flow.max_delay_ms is None else flow.max_delay_ms * STRETCH + ROUNDING
        return bound - sum(self._delays[function] for function in flow.chain)

    def find(self, flow: Flow, rate: float, loads: Ledger, nearest: bool) -> Route | None:
        """NSF's route if `nearest`, else the one that adds least power."""
        ledger = self._pose(flow, rate, loads)
        rule, verdict = greedy.NEAREST if nearest else greedy.EXACT, np.zeros(1, np.int8)
        greedy.place_flows(
            self.net, ledger, self.tariff, self.work, np.zeros(1, np.int64), rule, EFFORT, verdict, EFFORT
        )
        if ledger.length[0] < 0:
            return None
        return Route.model_validate(self.codec.route(flow, steps_of(ledger, 0).tolist(), rate) | {"assumed_mbps": None})

    def explain(self, flow: Flow, rate: float, loads: Ledger) -> str:
        ledger = self._pose(flow, rate, loads)
        return Explainer(with_fields(self.network, flows=(flow,)), self.net, ledger, self.work).reason(0)

    def most_mbps(self, flow: Flow) -> float:
        """The rate above which one of the flow's stops would be too much for any server."""
        costs = [self.net.cpu_per_mbps[self.names.functions[function]] for function in flow.chain]
        return (
            float(0.999 * self.net.servers["limit"].max() / max(costs)) if any(costs) and len(self.net.servers) else inf
        )

    def _pose(self, flow: Flow, rate: float, loads: Ledger) -> Ledger:
        """Make this the network's one flow, and return a scratch copy of the loads."""
        nodes, row = self.names.nodes, self.net.flows[0]
        row["source"], row["target"], row["length"] = nodes[flow.source], nodes[flow.target], len(flow.chain)
        row["rate"], row["budget"], row["ordered"] = rate, self.budget(flow), flow.ordered
        self.net.chains[: len(flow.chain)] = [self.names.functions[function] for function in flow.chain]
        self.blank.end[0], self.blank.length[0] = 0, -1
        return self.blank._replace(
            arc_load=loads.arc_load.copy(),
            cpu_load=loads.cpu_load.copy(),
            uses=loads.uses.copy(),
            kinds=loads.kinds.copy(),
        )
