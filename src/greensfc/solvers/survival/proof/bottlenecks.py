"""What a failure must lose because the links that are left across some cut cannot carry all flows."""

import numpy as np

from ....routing.compiled import Array
from ....routing.distances import distances
from ....routing.network import Network
from ...auto.tuning import LEAN_HIGHS
from ...exact.lexicographic import whole_units
from ...exact.milp import Model, safe
from ...job import Clock
from . import constants
from .duty import Duty


def least_lost(duty: Duty, failure: int, suspects: Array, clock: Clock) -> float:
    """Hopeless flows included. Cuts are sought around what fails, and around the ends of the `suspects`."""
    net, failed = duty.threats.without(failure), duty.threats.parts[failure].arcs
    flows = net.flows[duty.demand.certain & duty.owed(failure)]
    hopeless = float(duty.priorities[duty.hopeless.get(failure, [])].sum())
    ends = [*net.arcs["tail"][failed], *net.flows["source"][suspects], *net.flows["target"][suspects]]
    starts = list(dict.fromkeys(map(int, ends)))[: constants.MOST_CUT_STARTS]
    if not len(flows) or not (cuts := _fullest_cuts(net, flows, starts)):
        return hopeless
    model, unit = Model(), flows["priority"].min()
    lost = model.add_columns(len(flows))
    delay_from = distances(net.arcs["tail"], net.arcs["head"], net.arcs["delay"], np.ones(net.node_count, bool))
    for inside in cuts:
        _add_cut(model, net, flows, lost, inside, delay_from)
    costs = np.zeros(model.columns)
    costs[lost] = flows["priority"] / unit
    bound = safe(model.solve(costs, clock, mip_max_nodes=constants.CUT_NODE_LIMIT, **LEAN_HIGHS).bound)
    return hopeless + float(-whole_units(-bound, costs) * unit if 0 < bound < np.inf else 0.0)


def _fullest_cuts(net: Network, flows: Array, starts: list[int]) -> list[Array]:
    """Each is by node, whether it is on the side that the traffic leaves."""
    traffic, room = np.zeros((2, net.node_count, net.node_count))
    np.add.at(traffic, (flows["source"], flows["target"]), flows["rate"])
    np.add.at(traffic, (flows["target"], flows["source"]), flows["reply"])
    np.fill_diagonal(traffic, 0)
    room[net.arcs["tail"], net.arcs["head"]] = np.maximum(net.limit[net.of_arcs], 0) * np.isfinite(net.arcs["delay"])
    found = {}
    for start in starts:
        fill, inside = _grown(traffic, room, start)
        found[inside.tobytes()] = fill, inside
        fill, outside = _grown(traffic.T, room.T, start)
        found[(~outside).tobytes()] = fill, ~outside
    fullest = sorted(found.values(), key=lambda cut: -cut[0])[: constants.MOST_CUTS]
    return [inside for fill, inside in fullest if fill > constants.LEAST_FILL]


def _grown(traffic: Array, room: Array, start: int) -> tuple[float, Array]:
    """Add the neighbour that leaves the cut fullest, again and again. Returns the fullest cut on the way."""
    tables, inside, node = np.stack([traffic, room]), np.zeros(len(room), bool), start
    # Of traffic and of room: what leaves now, and by node how that changes if it joins.
    leaving, change = np.zeros(2), tables.sum(axis=2)
    is_near, best = np.zeros(len(room), bool), (0.0, inside.copy())
    while inside.sum() < len(inside) - 1:
        inside[node] = True
        leaving += change[:, node]
        change -= tables[:, node] + tables[:, :, node]
        if (fill := float(_fill(leaving))) > best[0]:
            best = fill, inside.copy()
        is_near = (is_near | (room[node] + room[:, node] > 0)) & ~inside
        if not is_near.any():
            break
        node = int(np.where(is_near, _fill(leaving[:, None] + change), -np.inf).argmax())
    return best


def _fill(leaving: Array) -> Array:
    return np.asarray(leaving[0] / np.maximum(leaving[1], 1e-6))


def _add_cut(model: Model, net: Network, flows: Array, lost: Array, inside: Array, delay_from: Array) -> None:
    """A flow that leaves is lost, or takes an arc of the cut within its delay bound. Likewise the replies of others."""
    arcs = np.flatnonzero(inside[net.arcs["tail"]] & ~inside[net.arcs["head"]] & np.isfinite(net.arcs["delay"]))
    leaves = inside[flows["source"]] & ~inside[flows["target"]]
    crossing = np.flatnonzero(leaves | (flows["two_way"] & inside[flows["target"]] & ~inside[flows["source"]]))
    flows, leaves, cut = flows[crossing], leaves[crossing], net.arcs[arcs]
    mbps, limits = np.where(leaves, flows["rate"], flows["reply"]), np.maximum(net.limit[arcs], 0)
    delays = delay_from[flows["source"]][:, cut["tail"]] + cut["delay"] + net.delay_to[flows["target"]][:, cut["head"]]
    in_time = (delays <= flows["budget"][:, None]) | ~leaves[:, None]
    takers, taken = np.nonzero(in_time & (mbps[:, None] <= limits))
    is_whole = np.isin(takers, np.argsort(-mbps, kind="stable")[: constants.WHOLE_FLOWS])
    columns = model.add_columns(len(takers), integer=is_whole)
    rows = model.add_rows(len(flows), 1, 1)
    model.put(rows, lost[crossing])
    model.put(rows[takers], columns)
    model.put(model.add_rows(len(arcs), upper=limits)[taken], columns, mbps[takers])
