"""What a plan draws."""

from typing import Any

import numpy as np

from ..compiled import Array, Row, inner
from ..distances import distances
from ..network import ROUNDING, Network
from .uses import Ledger


@inner
def in_use(ledger: Ledger, server: int) -> bool:
    return bool(ledger.servers[server].stops > 0)


def servers_in_use(ledger: Ledger) -> Array:
    return np.asarray(ledger.servers["stops"] > 0)


def design_of(ledger: Ledger) -> Array:
    """[server, function]: what the servers in use hold."""
    return np.asarray((ledger.uses > 0) & servers_in_use(ledger)[:, None])


def server_loads(net: Network, ledger: Ledger) -> Array:
    """With what instances reserve."""
    return np.asarray(ledger.load[net.of_servers] + ledger.servers["cpu"])


@inner
def draw_w(servers: Row, cpu: float | Array) -> Any:
    """What a server in use, or each of a table of them, adds to the base power at this load beside its pinned one."""
    return servers["wake_w"] + servers["watts_per_cpu"] * cpu


def has_link_power(net: Network) -> bool:
    return bool(net.arcs["watts_per_mbps"].any())


def least_link_watts(net: Network) -> Array:
    """[to, from]: what a Mbit/s draws on its cheapest way, or 0 if it has none."""
    watts = distances(net.arcs["head"], net.arcs["tail"], net.arcs["watts_per_mbps"], np.ones(net.node_count, bool))
    watts[np.isinf(watts)] = 0
    return watts


def has_flat_power(net: Network) -> bool:
    """Whether power depends only on which servers are in use."""
    return not net.servers["watts_per_cpu"].any() and not has_link_power(net)


def _server_draws(net: Network, ledger: Ledger) -> Array:
    return np.asarray(draw_w(net.servers, server_loads(net, ledger) - net.servers["pinned_cpu"]))


def spare_watts(net: Network, ledger: Ledger, counts: Array) -> Array:
    """By server, what it adds to run these instances, and not just those that the ledger needs."""
    spare_cpu = np.maximum(counts @ net.functions["instance_cpu"] - ledger.servers["cpu"], 0)
    as_standby = net.servers["standby_w"] * counts.any(axis=1)
    return np.asarray(np.where(servers_in_use(ledger), net.servers["watts_per_cpu"] * spare_cpu, as_standby))


def power_of(net: Network, ledger: Ledger, counts: Array | None = None) -> float:
    links = net.arcs["watts_per_mbps"] @ ledger.load[net.of_arcs]
    power = net.base_w + float(_server_draws(net, ledger)[servers_in_use(ledger)].sum() + max(links, 0.0))
    return power if counts is None else power + float(spare_watts(net, ledger, counts).sum())


def power_by_node(net: Network, ledger: Ledger, counts: Array | None = None) -> Array:
    servers = net.servers["rest_w"] + np.where(servers_in_use(ledger), _server_draws(net, ledger), 0)
    if counts is not None:
        servers += spare_watts(net, ledger, counts)
    loads = ledger.load[net.of_arcs]
    # Rounding leaves a trace of load on an arc that every flow has left.
    links = net.arcs["watts_per_mbps"] * np.where(loads > ROUNDING, loads, 0)
    return np.bincount(net.servers["node"], servers, net.node_count) + np.bincount(
        net.arcs["tail"], links, net.node_count
    )
