"""Tables of the cheapest and fastest ways at recent prices, which point the way for a flow.

A *site* is a node with a server that is on. Destinations are taken sixteen at a time, as the lanes of a *block*: first
all nodes, and then the sites again, packed together.
"""

from typing import NamedTuple

import numpy as np

from ....routing.compiled import Array, Row, inner, records
from ....routing.ledger.fits import crossings_fit
from ....routing.ledger.uses import traffic_of
from ....routing.network import Network
from .. import tuning
from ..designs import is_on
from ..penalties import Conditions, crossing_penalty, marginal_penalty
from .lanes import LANES, added, if_below, lanes_below, load, lower_of, new_rows, repeated, store

NO_NODE = NO_SITE = -1
NEVER = -(2**62)


class Signposts(NamedTuple):
    prices: Array  # [block, node, lane]: of a Mbit/s from the node to the lane's destination
    next_arcs: Array  # likewise: where that way begins
    delays: Array  # likewise, for the blocks of sites alone: of the fastest way
    destinations: Array  # [block, lane]: a node or NO_NODE
    made_at: Array  # by block, in changed routes
    site_at: Array  # by node: its site, or NO_SITE
    open_servers: Array  # site by site
    first_open: Array  # by site, into open_servers, with one entry past the end
    arc_prices: Array
    # One row: changes (of routes so far), priced_at; sites and site_blocks (how many), node_blocks; reply_share (of all
    # traffic: a way's price counts the opposite arcs by this much)
    state: Array


def new_signposts(net: Network) -> Signposts:
    nodes, sites = net.node_count, len(np.unique(net.servers["node"]))
    node_blocks, site_blocks = -(-nodes // LANES), -(-sites // LANES)
    destinations = np.full((node_blocks + site_blocks, LANES), NO_NODE, np.int64)
    destinations.ravel()[:nodes] = np.arange(nodes)
    counts = dict.fromkeys(("changes", "priced_at", "sites", "site_blocks", "node_blocks"), np.int64)
    state = records(1, reply_share=np.float64, **counts)
    state["node_blocks"], state["priced_at"] = node_blocks, NEVER
    state["reply_share"] = net.flows["reply"].sum() / max(traffic_of(net.flows).sum(), 1e-300)
    return Signposts(
        prices=new_rows(len(destinations), nodes),
        next_arcs=new_rows(len(destinations), nodes),
        delays=new_rows(site_blocks, nodes),
        destinations=destinations,
        made_at=np.full(len(destinations), NEVER),
        site_at=np.zeros(nodes, np.int64),
        open_servers=np.zeros(len(net.servers), np.int64),
        first_open=np.zeros(sites + 1, np.int64),
        arc_prices=np.zeros(len(net.arcs), np.float32),
        state=state,
    )


@inner
def age(signposts: Signposts, changed_routes: int) -> None:
    signposts.state[0]["changes"] += changed_routes


@inner
def node_of(signposts: Signposts, site: int) -> int:
    return int(signposts.destinations[signposts.state[0].node_blocks + site // LANES, site % LANES])


@inner
def list_sites(net: Network, signposts: Signposts, design: Array) -> int:
    """Give each site of the design a lane. Returns the number of servers that are on."""
    state = signposts.state[0]
    state.sites = count = 0
    for node in range(net.node_count):
        signposts.site_at[node] = NO_SITE
        for place in range(net.first_server[node], net.first_server[node + 1]):
            if is_on(design, net.servers_by_node[place]):
                signposts.open_servers[count] = net.servers_by_node[place]
                count += 1
        if count > signposts.first_open[state.sites]:
            _take_lane(net, signposts, node, state.sites)
            state.sites += 1
            signposts.first_open[state.sites] = count
    state.site_blocks = (state.sites + LANES - 1) // LANES
    return count


@inner
def _take_lane(net: Network, signposts: Signposts, node: int, site: int) -> None:
    signposts.site_at[node] = site
    block, lane = signposts.state[0].node_blocks + site // LANES, site % LANES
    if signposts.destinations[block, lane] != node:
        signposts.destinations[block, lane], signposts.made_at[block] = node, NEVER
        for origin in range(net.node_count):
            signposts.delays[site // LANES, origin, lane] = net.delay_to[node, origin]


@inner
def point_the_way(conditions: Conditions, signposts: Signposts, flow: Row, bulky: bool) -> int:
    """Renew the blocks that a flow needs, if they are stale. Returns how many rows of lanes that took.

    A bulky flow gets prices of its own, for this once.
    """
    rows = 0
    net, state = conditions.net, signposts.state[0]
    for index in range(state.site_blocks + 1):
        is_for_sites = index < state.site_blocks
        block = state.node_blocks + index if is_for_sites else flow.target // LANES
        # Larger tables last longer, so that renewing them stays a small part of the work.
        size = len(net.arcs) * (state.site_blocks if is_for_sites else state.node_blocks)
        life = max(tuning.SIGNPOST_LIFE, size // tuning.ARCS_PER_SIGNPOST_LIFE)
        if not bulky and signposts.made_at[block] > state.changes - life:
            continue
        has_prices = index > 0 if bulky else state.priced_at == state.changes
        if not has_prices:
            _price_arcs(conditions, signposts, flow, bulky)
        signposts.made_at[block] = state.priced_at
        rows += _renew(net, signposts, block) * len(net.arcs)
    return rows


@inner
def _price_arcs(conditions: Conditions, signposts: Signposts, flow: Row, bulky: bool) -> None:
    net, ledger, penalties, _ = conditions
    state = signposts.state[0]
    state.priced_at = NEVER if bulky else state.changes
    for arc in range(len(net.arcs)):
        price, back = np.inf, net.arcs[arc].opposite
        if not bulky:
            price = marginal_penalty(penalties[arc], ledger.load[arc])
            if state.reply_share and back >= 0:
                price += state.reply_share * (marginal_penalty(penalties[back], ledger.load[back]) - price)
        elif crossings_fit(net, ledger, flow, arc, 1, 0, False):
            price = max(crossing_penalty(conditions, flow, arc), 0.0) / traffic_of(flow)
        signposts.arc_prices[arc] = price


@inner
def _renew(net: Network, signposts: Signposts, block: int) -> int:
    """Bellman and Ford's method, in sweeps over the nodes that run forwards and backwards in turn. Returns how many."""
    prices, next_arcs = signposts.prices[block], signposts.next_arcs[block]
    for origin in range(net.node_count):
        store(prices[origin], repeated(np.inf))
    for lane in range(LANES):
        if signposts.destinations[block, lane] != NO_NODE:
            prices[signposts.destinations[block, lane], lane] = 0
    sweeps, lowered = 0, 1
    while lowered:
        sweeps, lowered = sweeps + 1, 0
        for turn in range(net.node_count):
            node = np.uint64(net.node_count - 1 - turn if sweeps % 2 else turn)
            best, best_arc = load(prices[node]), load(next_arcs[node])
            for arc in range(np.uint64(net.first_arc[node]), np.uint64(net.first_arc[node + np.uint64(1)])):
                price = added(load(prices[np.uint64(net.arcs[arc].head)]), repeated(signposts.arc_prices[arc]))
                best_arc = if_below(price, best, repeated(arc), best_arc)
                best = lower_of(price, best)
            lowered |= lanes_below(best, load(prices[node]))
            store(prices[node], best)
            store(next_arcs[node], best_arc)
    return sweeps
