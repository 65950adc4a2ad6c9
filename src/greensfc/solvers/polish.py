"""Reroute flows one at a time wherever that saves power or hops."""

import numpy as np

from ..routing.booking import copy_of, with_room
from ..routing.compiled import Array
from ..routing.costs import power_costs
from ..routing.labels import Workspace
from ..routing.ledger.uses import Ledger
from ..routing.network import Network
from ..routing.router import QUICK
from .job import Clock
from .sequential import Rule, place_flows

# A move can open the way for another, but seldom for a third.
ROUNDS = 3


def polished(net: Network, work: Workspace, ledger: Ledger, flows: Array, clock: Clock) -> Ledger:
    """A copy of the ledger in which none of these flows can gain by moving alone, as far as time allows."""
    rule, ledger = Rule(power_costs(net)), copy_of(ledger)
    flows = flows[ledger.length[flows] >= 0]
    for _ in range(ROUNDS):
        ledger, gained = on_cheapest_routes(net, work, ledger, rule, flows, clock)
        if not gained:
            break
    return ledger


def on_cheapest_routes(
    net: Network, work: Workspace, ledger: Ledger, rule: Rule, flows: Array, clock: Clock
) -> tuple[Ledger, bool]:
    """Place or move each flow in turn, as far as time allows. It may change `ledger`. True if any got a new route."""
    verdicts, changed = np.zeros(len(net.flows), np.int8), False
    while len(flows) and clock.left:
        ledger = with_room(ledger, len(work.steps))
        end = ledger.end[0]
        flows = flows[place_flows(net, ledger, rule, work, flows, QUICK, verdicts) :]
        changed |= ledger.end[0] > end
    return ledger, changed
