"""Whether some servers' slots can be filled so as to meet every cover, and if not, which other servers could help."""

from collections.abc import Callable

import numpy as np

from ...routing.compiled import Array
from ...routing.ledger.fits import short_of_slots
from ...routing.network import Network
from ..exact.milp import Model
from ..job import Clock
from . import tuning
from .cut_pool import Cover


class Placements:
    def __init__(self, net: Network, covers: list[Cover], clock: Clock) -> None:
        self.net, self.clock = net, clock
        self.chooses, self.count = short_of_slots(net), len(covers)
        # By choice of any cover.
        self.owners = np.repeat(np.arange(len(covers)), [len(cover.choices) for cover in covers])
        self.servers, self.functions = np.vstack([np.zeros((0, 2), int), *(cover.choices for cover in covers)]).T

    def solve(self, on: Array) -> tuple[Array | None, bool]:
        """A design on these servers that meets the covers, if one was found; and whether provably none does."""
        net, functions = self.net, self.net.may_host.shape[1]
        choosing = np.flatnonzero(on & self.chooses)
        given = on[self.servers] & ((self.functions == functions) | ~self.chooses[self.servers])
        open_covers = np.bincount(self.owners, given, self.count) == 0
        if not len(choosing):
            return (None, True) if open_covers.any() else (net.may_host & on[:, None], False)
        model, columns = Model(), np.zeros(net.may_host.shape, int)
        columns[choosing] = model.add_columns(len(choosing) * functions, net.may_host[choosing].ravel()).reshape(
            -1, functions
        )
        slots = net.servers["slots"][choosing]
        model.put(model.add_rows(len(choosing), slots, slots)[:, None], columns[choosing])
        rows = np.zeros(self.count, int)
        rows[open_covers] = model.add_rows(int(open_covers.sum()), lower=1)
        entries = open_covers[self.owners] & on[self.servers]
        model.put(rows[self.owners[entries]], columns[self.servers[entries], self.functions[entries]])
        costs = np.zeros(model.columns)
        answer = model.solve(costs, self.clock, mip_max_nodes=tuning.PLACEMENT_NODE_LIMIT, **tuning.LEAN_HIGHS)
        if not answer.solutions:
            return None, answer.bound == np.inf
        design = net.may_host & on[:, None]
        design[choosing] = answer.solutions[-1][columns[choosing]] > 0.5
        return design, False

    def is_impossible(self, on: Array) -> bool:
        return self.solve(on)[1]


def helpers(is_impossible: Callable[[Array], bool], on: Array, candidates: Array, clock: Clock) -> list[int]:
    """Given that `on` cannot do: candidates of which one is needed. Those that come first are ruled out first.

    The others are turned on in `on`.
    """
    wider = on.copy()
    wider[candidates] = True
    if not len(candidates) or is_impossible(wider):
        on[candidates] = True
        return []
    if len(candidates) == 1 or not clock.left:
        return list(candidates)
    half = len(candidates) // 2
    return helpers(is_impossible, on, candidates[:half], clock) + helpers(is_impossible, on, candidates[half:], clock)
