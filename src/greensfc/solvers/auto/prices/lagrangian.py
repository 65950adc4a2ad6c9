"""The Lagrangian relaxation, which sees the capacity of every link.

Links, CPU, placements and being on all get a price. In any valid plan, the flows pay no less than their cheapest routes
cost, and no more than the links and the servers that are on can collect. So *any* prices give a true inequality, and
the ascent, a subgradient method with momentum, only makes it a strong one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....model.problem import MAX_CHAIN
from ....routing.booking import new_ledger
from ....routing.compiled import Array
from ....routing.distances import distances
from ....routing.ledger.fits import positive
from ....routing.ledger.uses import cpu_by_function
from ....routing.network import Network
from ...job import Clock
from .. import tuning
from .priced_routes import LATER, Choices, Prices, Tables, Ways, measure_runs, price_routes

# Of each side of the inequality: far more than single precision loses along a route.
SAFETY = 1e-5
# Keeps a slope from fading into subnormal numbers, which are many times slower.
TRACE = 1e-9


class Balance(NamedTuple):
    """In a valid plan, the servers that are on collect at least what is due, less the rewards of rejected flows."""

    due: float
    collected: Array  # by server


def _work_of(net: Network) -> int:
    """About the arithmetic in one round."""
    servers = len(net.servers) + tuning.SERVERS_OF_OVERHEAD
    tables = net.node_count * (net.node_count + len(net.arcs) * tuning.DIJKSTRA_WORK) + servers**2
    flows = len(net.chains) * servers + len(net.flows) * tuning.SERVERS_OF_OVERHEAD
    return flows * servers + tuning.SIZE_CLASSES * tables


def is_affordable(net: Network) -> bool:
    return _work_of(net) <= tuning.MOST_LAGRANGIAN_WORK


class Lagrangian:
    """`rewards` is by flow: infinite for one that must be carried, and 0 for one that does not count.

    `worth` is about what all flows should come to pay, and sets the size of the steps.
    """

    def __init__(self, net: Network, rewards: Array, worth: float) -> None:
        self.net = net = _in_order(net)
        flows, servers = net.flows, len(net.servers)
        self.counted = (rewards > 0) & (flows["rate"] > 0)
        self.arc_limits, self.cpu_limits = positive(net.limit[net.of_arcs]), positive(net.limit[net.of_servers])
        self.rate_price = worth / (flows["rate"][self.counted].sum() or 1.0)
        self.cpu_price = worth / (cpu_by_function(net)[self.counted].sum() or 1.0)
        self.arcs = np.zeros(len(net.arcs))
        self.prices, self.tables, self.choices = new_prices(net, rewards), new_tables(net), new_choices(net)
        measure_runs(net, new_ledger(net), self.tables.ends)
        self._all_ends = self.tables.ends.copy()
        self._slopes = [np.zeros_like(prices) for prices in self._all_prices]
        nodes = net.servers["node"]
        self._delays = net.delay_to[np.ix_(nodes, nodes)].T.astype(np.float32, order="C")
        self._classes = _size_classes(net, np.flatnonzero(self.counted))
        self._stop_rates = np.repeat(flows["rate"], flows["length"])
        self._stops_for = [np.flatnonzero(net.chains == function) for function in range(len(net.functions))]
        self._placed = np.zeros((len(net.functions), servers), bool)

    @property
    def _all_prices(self) -> tuple[Array, ...]:
        return self.arcs, self.prices.cpu, self.prices.stops, self.prices.visits

    def steps(self, clock: Clock, first: float, last: float, rounds: int) -> Iterator[float]:
        """The size of each round's step, ever smaller, while time lasts."""
        for step in np.geomspace(first, last, rounds).tolist():
            if clock.left:
                clock.charge(tuning.LAGRANGIAN_ROUND_S + tuning.LAGRANGIAN_WORK_S * _work_of(self.net))
                yield step

    def restrict_to(self, on: Array) -> None:
        """From now on, a balance holds only for plans on these servers."""
        self.tables.ends[:] = self._all_ends * on

    def balance(self) -> Balance:
        """At the present prices."""
        net, prices, choices = self.net, self.prices, self.choices
        choices.cpu[:], choices.stops[:], choices.visits[:] = 0, -1, -1
        # No way is quite free, so that the cheapest ones are short.
        arcs, opposite = self.arcs + tuning.LEAST_ARC_PRICE * self.rate_price, net.arcs["opposite"]
        paid, self._loads = 0.0, np.zeros(len(arcs))
        for flows, least_rate, reply_share in self._classes:
            with_replies = arcs + reply_share * np.where(opposite >= 0, arcs[opposite], 0)
            choices.arcs[:] = 0
            ways = self._ways(np.where(self.arc_limits >= least_rate, with_replies, np.inf))
            paid += price_routes(net, flows, prices, ways, self.tables, choices)
            self._loads += choices.arcs + reply_share * np.where(opposite >= 0, choices.arcs[opposite], 0)
        # Each server fills its slots with the functions that pay most.
        offers = np.zeros(self._placed.shape)
        for function, stops in enumerate(self._stops_for):
            offers[function] = _paid(self._stop_rates[stops], prices.stops[stops]) * net.may_host[:, function]
        self._placed = np.argsort(np.argsort(-offers, axis=0, kind="stable"), axis=0) < net.servers["slots"]
        collected = (
            prices.cpu * self.cpu_limits + _paid(net.flows["rate"], prices.visits) + (offers * self._placed).sum(axis=0)
        )
        return Balance(paid * (1 - SAFETY) - float(arcs @ self.arc_limits), collected * (1 + SAFETY))

    def _ways(self, arc_prices: Array) -> Ways:
        net, nodes = self.net, self.net.servers["node"]
        to = distances(net.arcs["head"], net.arcs["tail"], arc_prices, np.ones(net.node_count, bool))
        between = to[np.ix_(nodes, nodes)].T.astype(np.float32, order="C")
        np.fill_diagonal(between, np.inf)
        return Ways(arc_prices, to, between, self._delays)

    def ascend(self, on: Array, step: float) -> None:
        """Raise the price of what the last balance's routes overuse, if each server is on by this share."""
        choices, placed = self.choices, (self._placed * on).astype(np.float32)
        stops, visits = -placed[self.net.chains], np.tile(-on.astype(np.float32), (len(choices.visits), 1))
        made = np.flatnonzero(choices.stops >= 0)
        stops[made, choices.stops[made]] += 1
        flows, which = np.nonzero(choices.visits >= 0)
        visits[flows, choices.visits[flows, which]] += 1
        overuse = (
            np.minimum(self._loads / self.arc_limits - 1, tuning.MOST_OVERUSE),
            np.minimum(choices.cpu / self.cpu_limits - on, tuning.MOST_OVERUSE),
            stops,
            visits,
        )
        units = self.rate_price, self.cpu_price * tuning.CPU_STEP, self.rate_price * tuning.STOP_STEP, self.rate_price
        for prices, slope, over, unit in zip(self._all_prices, self._slopes, overuse, units, strict=True):
            over -= slope + TRACE
            over *= tuning.FRESH_SLOPE_SHARE
            slope += over
            prices += np.float32(step * unit) * slope
            np.maximum(prices, 0, out=prices)

    def rent(self, on: Array) -> float:
        """What all links, and the CPU of these servers, would collect if they were full."""
        return float(self.arcs @ self.arc_limits + self.prices.cpu @ (self.cpu_limits * on))

    def scale(self, factor: float) -> None:
        for prices in self._all_prices:
            prices *= factor


def _paid(rates: Array, prices: Array) -> Array:
    """By server. A matrix product would start threads, which fight the search for its core."""
    return np.asarray(np.einsum("k,ks->s", rates, prices))


def new_prices(net: Network, rewards: Array) -> Prices:
    shapes = len(net.servers), (len(net.chains), len(net.servers)), (len(net.flows), len(net.servers))
    cpu, stops, visits = (np.zeros(shape, np.float32) for shape in shapes)
    return Prices(cpu, stops, visits, rewards.astype(float))


def new_tables(net: Network) -> Tables:
    servers = len(net.servers)
    arrived, left = np.zeros((2, LATER + 1, MAX_CHAIN + 1, servers), np.float32)
    stop_costs, onward = np.zeros((MAX_CHAIN, servers), np.float32), np.zeros(servers, np.float32)
    return Tables(np.zeros((len(net.chains), servers), np.int32), arrived, left, stop_costs, onward, onward.copy())


def new_choices(net: Network) -> Choices:
    stops, visits = np.zeros(len(net.chains), np.int64), np.zeros((len(net.flows), LATER), np.int64)
    return Choices(np.zeros(len(net.arcs)), np.zeros(len(net.servers)), stops, visits)


def _in_order(net: Network) -> Network:
    """With each unordered chain cut down to its heaviest stop, which needs no order."""
    flows, kept = net.flows.copy(), np.ones(len(net.chains), bool)
    for flow in np.flatnonzero(~flows["ordered"] & (flows["length"] > 0)).tolist():
        stops = np.arange(flows["length"][flow]) + flows["first"][flow]
        kept[stops] = stops == stops[net.functions["least_cpu_per_mbps"][net.chains[stops]].argmax()]
        flows["length"][flow] = 1
    flows["first"], flows["ordered"] = np.cumsum(flows["length"]) - flows["length"], True
    return net._replace(flows=flows, chains=net.chains[kept])


def _size_classes(net: Network, flows: Array) -> list[tuple[Array, float, float]]:
    """Groups of flows for which the same links are too small; each with its least rate, and least share of replies."""
    rates = net.flows["rate"][flows]
    barred = np.searchsorted(np.sort(net.limit[net.of_arcs]), rates)
    # Each class gets an equal part of the traffic that is barred from any link.
    order = np.argsort(rates, kind="stable")
    is_barred = barred[order] > barred.min(initial=len(net.arcs))
    traffic = np.cumsum(rates[order] * is_barred)
    classes = np.ceil(traffic / (traffic.max(initial=0) or 1) * (tuning.SIZE_CLASSES - 1))
    classes = 2 * classes + net.flows["two_way"][flows[order]]
    groups = [flows[order[classes == each]] for each in np.unique(classes)]
    return [
        (
            group,
            float(net.flows["rate"][group].min()),
            float((net.flows["reply"][group] / net.flows["rate"][group]).min()),
        )
        for group in groups
    ]
