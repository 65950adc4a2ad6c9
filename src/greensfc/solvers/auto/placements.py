"""Whether some servers' slots can be filled so as to meet every cover, and if not, which other servers could help."""

from typing import Any

import numpy as np

from ...routing.compiled import Array
from ...routing.network import Network
from ..job import Clock
from ..milp import Answer, Model
from .lessons import Cover

# An answer that takes longer is not worth its time, and counts as "perhaps".
NODE_LIMIT = 300


class Placements:
    def __init__(self, net: Network, covers: list[Cover], clock: Clock, options: dict[str, Any]) -> None:
        self.net, self.clock = net, clock
        self.options: dict[str, Any] = options | {"mip_max_nodes": NODE_LIMIT}
        self.chooses = net.may_host.sum(axis=1) > net.servers["slots"]
        self.count = len(covers)
        self.owners = np.repeat(np.arange(len(covers)), [len(cover.choices) for cover in covers])
        choices = np.array([choice for cover in covers for choice in cover.choices], int)
        self.servers, self.functions = np.divmod(choices, net.may_host.shape[1] + 1)

    def solve(self, on: Array) -> tuple[Array | None, bool]:
        """A design on these servers that meets the covers, if one was found; and whether provably none does."""
        net, functions = self.net, self.net.may_host.shape[1]
        choosing = np.flatnonzero(on & self.chooses)
        given = on[self.servers] & ((self.functions == functions) | ~self.chooses[self.servers])
        open_covers = np.bincount(self.owners, given, self.count) == 0
        if not len(choosing):
            return (None, True) if open_covers.any() else (net.may_host & on[:, None], False)
        model, columns = Model(), np.zeros(net.may_host.shape, int)
        columns[choosing] = model.add_columns(len(choosing) * functions).reshape(-1, functions)
        slots = net.servers["slots"][choosing]
        model.put(model.add_rows(len(choosing), slots, slots)[:, None], columns[choosing])
        rows = np.zeros(self.count, int)
        rows[open_covers] = model.add_rows(int(open_covers.sum()), lower=1)
        entries = open_covers[self.owners] & on[self.servers]
        model.put(rows[self.owners[entries]], columns[self.servers[entries], self.functions[entries]])
        answer: Answer = model.solve(np.zeros(model.columns), self.clock, **self.options)
        if not answer.solutions:
            return None, answer.bound == np.inf
        design = net.may_host & on[:, None]
        design[choosing] = answer.solutions[-1][columns[choosing]] > 0.5
        return design, False

    def helpers(self, on: Array, candidates: Array) -> list[int]:
        """Given that `on` cannot do: candidates of which one is needed. Those that come first are ruled out first.

        The others are turned on in `on`.
        """
        wider = on.copy()
        wider[candidates] = True
        if not len(candidates) or self.solve(wider)[1]:
            on[candidates] = True
            return []
        if len(candidates) == 1 or not self.clock.left:
            return list(candidates)
        half = len(candidates) // 2
        return self.helpers(on, candidates[:half]) + self.helpers(on, candidates[half:])
