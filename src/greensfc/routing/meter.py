"""What a solve minimizes. Algorithms know only watts, so money and carbon reach them as a weight on each node's."""

import numpy as np

from ..model.fields import Minimize
from ..model.problem import Problem
from ..model.tariffs import Tariffs, Totals
from .compiled import Array
from .ledger.draws import power_by_node, power_of
from .ledger.uses import Ledger
from .network import Network

# Of a node's watts. Tolerances are absolute, and HiGHS takes a cost of 1e20 for infinite.
LEAST_WEIGHT, MOST_WEIGHT = 1e-3, 1e12


class Meter:
    """Raises InputError if some node that can draw power has no figure for what is minimized."""

    def __init__(self, problem: Problem, net: Network, minimize: Minimize) -> None:
        self.minimize, self._net, self._tariffs = minimize, net, Tariffs(problem)
        self._tariffs.require(minimize)
        self._pue, per_watt = self._tariffs.per_watt["power"], self._tariffs.per_watt[minimize]
        tariffs = np.array([per_watt.get(node, 0.0) / pue for node, pue in self._pue.items()])
        #: What a watt of `weighted` is worth.
        self.unit = _unit_for(tariffs)
        weights = tariffs / self.unit
        #: The network to solve on.
        self.weighted = net if minimize == "power" else _weighted(net, weights)
        active_w = np.array([server.active_w * self._pue[server.node] for server in problem.servers])
        #: With every server active and no load, in its watts.
        self.all_active_w: float = sum((active_w * weights[net.servers["node"]]).tolist(), 0.0)

    def power_w(self, ledger: Ledger, counts: Array | None = None) -> float:
        return power_of(self._net, ledger, counts)

    def totals(self, ledger: Ledger, counts: Array | None = None) -> Totals:
        watts = zip(self._pue.items(), power_by_node(self._net, ledger, counts).tolist(), strict=True)
        totals = self._tariffs.totals({node: draw / pue for (node, pue), draw in watts})
        return totals._replace(power_w=self.power_w(ledger, counts))


def _unit_for(tariffs: Array) -> float:
    """The dearest, so that figures keep their usual size; or less, if the cheapest would be lost in tolerances."""
    if not tariffs.any():
        return 1.0
    cheapest, dearest = tariffs[tariffs > 0].min(), tariffs.max()
    return float(np.clip(cheapest / LEAST_WEIGHT, dearest / MOST_WEIGHT, dearest))


def _weighted(net: Network, weights: Array) -> Network:
    servers, arcs = net.servers.copy(), net.arcs.copy()
    for field in ("rest_w", "wake_w", "standby_w", "watts_per_cpu"):
        servers[field] *= weights[servers["node"]]
    arcs["watts_per_mbps"] *= weights[arcs["tail"]]
    return net._replace(servers=servers, arcs=arcs, base_w=float(servers["rest_w"].sum()))
