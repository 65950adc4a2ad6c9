"""Soft limits: what the search charges, in watts, for loading a link or a server."""

from typing import NamedTuple

import numpy as np

from ...routing.compiled import Array, inner, records
from ...routing.network import Network
from .throughput import cpu_by_function

# Strain begins this far below a limit, as a share of it.
ONSET = 0.25
# What a Mbit/s costs on an empty link, against one on a full link. It keeps routes short.
THRIFT = 0.04


class Pressure(NamedTuple):
    # limit; base (price of any load); weight (the strain's price at the limit); toll (price of overload); onset
    arcs: Array
    servers: Array


def new_pressure(net: Network, power_weight: float) -> Pressure:
    """At first, CPU at a full server costs what new CPU would, and a full link what the CPU for its traffic would."""
    servers, cpu, mbps = net.servers, cpu_by_function(net).sum(), net.flows["rate"].sum()
    cpu_price = max(servers["wake_w"].sum(), 1.0) / max(min(servers["limit"].sum(), 4 * cpu), 1e-9)
    mbps_price = max(cpu_price * cpu, 1.0) / max(mbps, 1e-9) / 2
    return Pressure(
        arcs=_table(net.arcs["limit"], THRIFT * mbps_price, mbps_price),
        servers=_table(servers["limit"], power_weight * servers["watts_per_cpu"], cpu_price),
    )


def _table(limits: Array, base: Array | float, weight: float) -> Array:
    table = records(len(limits), **dict.fromkeys(("limit", "base", "weight", "toll", "onset"), np.float64))
    table["limit"], table["base"], table["weight"] = limits, base, weight
    table["onset"] = ONSET * np.maximum(limits, 1e-9)
    return table


@inner
def strain(terms: Array, index: int, load: float) -> float:
    row = terms[index]
    excess = load - row.limit
    if excess <= -row.onset:
        return float(row.base * load)
    depth = 1 + excess / row.onset
    return float(row.base * load + row.weight * row.onset * depth * depth * depth / 3 + row.toll * max(excess, 0.0))


@inner
def slope(terms: Array, index: int, load: float) -> float:
    """The price of one more unit at this load."""
    row = terms[index]
    depth = max(0.0, 1 + (load - row.limit) / row.onset)
    return float(row.base + row.weight * depth * depth + row.toll * (load > row.limit))
