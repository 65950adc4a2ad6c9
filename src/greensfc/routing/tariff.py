"""What the router charges for each step. Every algorithm is a choice of tariff."""

from typing import NamedTuple

import numpy as np

from .compiled import Array, records
from .network import Network

# Small enough never to outweigh power, and a power of two so that equal routes tie exactly.
TIE_BREAKING_HOP_W = 2.0**-23


class Tariff(NamedTuple):
    # `penalty` is charged for each unit of overload; where it is infinite, the limit is hard.
    arcs: Array  # fee (a crossing), price (a Mbit/s), penalty
    servers: Array  # wake (its first use), price (a unit of CPU), penalty
    allowed: Array  # [server, function]
    floor: Array  # one row: no fee, arc price or server price is lower. It guides the search.


def flat_tariff(net: Network, fee: float = 1.0) -> Tariff:
    """The fewest hops, within hard limits."""
    arcs = records(len(net.arcs), fee=np.float64, price=np.float64, penalty=np.float64)
    servers = records(len(net.servers), wake=np.float64, price=np.float64, penalty=np.float64)
    floor = records(1, fee=np.float64, arc_price=np.float64, cpu_price=np.float64)
    arcs["fee"] = floor["fee"] = fee
    arcs["penalty"] = servers["penalty"] = np.inf
    return Tariff(arcs, servers, net.may_host.copy(), floor)


def power_tariff(net: Network) -> Tariff:
    """The least added power, then the fewest hops."""
    tariff = flat_tariff(net, TIE_BREAKING_HOP_W)
    tariff.servers["wake"] = net.servers["wake_w"]
    tariff.servers["price"] = net.servers["watts_per_cpu"]
    tariff.floor["cpu_price"] = min(net.servers["watts_per_cpu"], default=0)
    return tariff


def delay_tariff(net: Network) -> Tariff:
    """The least delay."""
    tariff = flat_tariff(net, 0.0)
    tariff.arcs["fee"] = net.arcs["delay"]
    return tariff
