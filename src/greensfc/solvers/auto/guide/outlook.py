"""What the rest of a flow's route costs from any node and stage, by choosing sites stop by stop from the target back.

It is at the signposts' prices and ignores the route's own past, so it is an estimate. The delay is a true lower bound.
"""

from typing import NamedTuple

import numpy as np

from ....model.problem import MAX_CHAIN
from ....routing.compiled import Array, Row, inner
from ....routing.ledger.fits import in_reach
from ....routing.ledger.uses import traffic_of
from ..penalties import Conditions, stop_penalty
from .lanes import LANES, ROUNDED_DOWN, added, least_of, load, lower_of, new_rows, repeated, store
from .signposts import Signposts, node_of

# A flow with no traffic still needs a direction.
LEAST_TRAFFIC = 1e-12


class Guide(NamedTuple):
    """The signposts, and the outlook for one flow."""

    signposts: Signposts
    # [position, block of sites, lane]: the least from making that stop at that site to the end
    prices: Array
    delays: Array
    servers: Array  # [position, site]: the cheapest there
    near: Array  # the sites in the flow's reach


def new_guide(signposts: Signposts) -> Guide:
    blocks = len(signposts.delays)
    servers, near = np.zeros((MAX_CHAIN, blocks * LANES), np.int64), np.zeros(blocks * LANES + 1, np.int64)
    return Guide(signposts, new_rows(MAX_CHAIN, blocks), new_rows(MAX_CHAIN, blocks), servers, near)


@inner
def look_ahead(conditions: Conditions, guide: Guide, flow: Row) -> float:
    """Fill the outlook for a flow. Returns what its cheapest route should cost; infinite if it can have none."""
    net, signposts, traffic = conditions.net, guide.signposts, max(traffic_of(flow), LEAST_TRAFFIC)
    count = 0
    for site in range(signposts.state[0].sites):
        guide.near[count] = site
        count += in_reach(net, flow, node_of(signposts, site))
    for position in range(flow.length - 1, -1, -1):
        for block in range(signposts.state[0].site_blocks):
            store(guide.prices[position, block], repeated(np.inf))
            store(guide.delays[position, block], repeated(np.inf))
        for site in guide.near[:count]:
            best, least = -1, np.inf
            for place in range(signposts.first_open[site], signposts.first_open[site + 1]):
                cost = stop_penalty(conditions, flow, position, signposts.open_servers[place], 0.0)
                best = signposts.open_servers[place] if cost < least else best
                least = min(cost, least)
            node, block, lane = node_of(signposts, site), site // LANES, site % LANES
            price, delay = still_to_go(conditions, guide, flow, position + 1, node)
            if net.simple and node == flow.target:
                price, delay = _rest_at(guide, flow, position + 1, site)
            is_possible = (best >= 0) & (net.delay_to[node, flow.source] + delay <= flow.budget)
            guide.servers[position, site] = best
            guide.prices[position, block, lane] = price + least / traffic if is_possible else np.inf
            guide.delays[position, block, lane] = delay if is_possible else np.inf
    price, delay = still_to_go(conditions, guide, flow, 0, flow.source)
    return float(price * traffic) if delay <= flow.budget else np.inf


@inner
def _rest_at(guide: Guide, flow: Row, stage: int, site: int) -> tuple[float, float]:
    """Like `still_to_go` from the target's site, which a simple path cannot leave."""
    if stage == flow.length:
        return 0.0, 0.0
    return float(guide.prices[stage, site // LANES, site % LANES]), float(
        guide.delays[stage, site // LANES, site % LANES]
    )


@inner
def still_to_go(conditions: Conditions, guide: Guide, flow: Row, stage: int, node: int) -> tuple[float, float]:
    """The least price of a Mbit/s and the least delay, from a node after so many stops."""
    signposts = guide.signposts
    # Numba tests each signed index for a sign, which here would be half of the work.
    at, position, first = np.uint64(node), np.uint64(stage), np.uint64(signposts.state[0].node_blocks)
    if stage == flow.length:
        last_price = signposts.prices[flow.target // LANES, at, flow.target % LANES]
        return float(last_price), conditions.net.delay_to[flow.target, at]
    price = delay = repeated(np.inf)
    for block in range(np.uint64(signposts.state[0].site_blocks)):
        price = lower_of(price, added(load(signposts.prices[first + block, at]), load(guide.prices[position, block])))
        delay = lower_of(delay, added(load(signposts.delays[block, at]), load(guide.delays[position, block])))
    return float(least_of(price)), least_of(delay) * ROUNDED_DOWN
