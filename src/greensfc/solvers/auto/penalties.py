"""Soft limits: what the search charges, in watts, for loading a link, a server or a pool.

A table by resource has: limit; price (of any load); margin (how far below the limit the penalty begins); weight (the
penalty's slope at the limit); toll (the price of overload).
"""

import numpy as np

from ...routing.compiled import Array, Row, inner, records
from ...routing.ledger.fits import positive
from ...routing.ledger.uses import cpu_by_function, traffic_of
from ...routing.network import Network
from . import tuning


def new_penalties(net: Network, power_weight: float) -> Array:
    """At first, CPU at a full server costs what new CPU would, and a full link a share of the CPU for its traffic."""
    cpu, mbps = cpu_by_function(net).sum(), traffic_of(net.flows).sum()
    cpu_on_offer = min(net.limit[net.of_servers].sum(), tuning.MOST_CPU_FACTOR * cpu)
    cpu_price = max(net.servers["wake_w"].sum(), 1.0) / max(cpu_on_offer, 1e-9)
    mbps_price = max(cpu_price * cpu, 1.0) / max(mbps, 1e-9) * tuning.FULL_LINK_PRICE
    table = records(len(net.limit), **dict.fromkeys(("limit", "price", "margin", "weight", "toll"), np.float64))
    table["limit"] = net.limit
    table["margin"] = tuning.MARGIN * positive(net.limit)
    arcs, servers = table[net.of_arcs], table[net.of_servers]
    arcs["price"], arcs["weight"] = tuning.EMPTY_LINK_PRICE * mbps_price, mbps_price
    arcs["price"] += power_weight * net.arcs["watts_per_mbps"]
    servers["price"], servers["weight"] = power_weight * net.servers["watts_per_cpu"], cpu_price
    if len(net.sized):
        pools, sizes = table[net.of_pools].reshape(len(servers), len(net.sized)), net.functions[net.sized]
        typical_mbps = max(mbps, 1e-9) / max(len(net.flows), 1)
        pools["margin"] = tuning.POOL_MARGIN * np.minimum(
            sizes["instance_mbps"], tuning.FLOWS_PER_MARGIN * typical_mbps
        )
        pools["weight"] = np.maximum(cpu_price * sizes["least_cpu_per_mbps"], tuning.LEAST_POOL_WEIGHT * mbps_price)
    return table


@inner
def penalty(terms: Row, load: float) -> float:
    excess = load - terms.limit
    if excess <= -terms.margin:
        return float(terms.price * load)
    depth = 1 + excess / terms.margin
    crowding = terms.weight * terms.margin * depth * depth * depth / 3
    return float(terms.price * load + crowding + terms.toll * max(excess, 0.0))


@inner
def added_penalty(terms: Row, load: float, amount: float) -> float:
    return penalty(terms, load + amount) - penalty(terms, load)


@inner
def marginal_penalty(terms: Row, load: float) -> float:
    """The price of one more unit at this load."""
    depth = max(0.0, 1 + (load - terms.limit) / terms.margin)
    return float(terms.price + terms.weight * depth * depth + marginal_toll(terms, load))


@inner
def marginal_toll(terms: Row, load: float) -> float:
    return float(terms.toll) if load > terms.limit else 0.0
