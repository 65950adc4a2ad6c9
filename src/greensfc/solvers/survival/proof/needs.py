"""Covers as rows of a model, which may excuse a flow from a failure for as long as the duty allows the loss."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ....routing.compiled import Array
from ...exact.milp import Model
from ..covers import EVERY_SERVER, FailureCover, FailureCuts
from .duty import Duty

#: Whose choices count: those of active servers, or of all that run.
ACTIVE, RUNNING = range(2)
#: In a table of columns: a choice that cannot be made, and one that is made already.
BARRED, GIVEN = -1, -2
NO_EXCUSE = -1


class Need(NamedTuple):
    """The weights of the choices that are made add up to `least`, or to `relief` less if its excuse is taken."""

    role: int
    choices: Array
    weights: Array
    least: int
    excuse: int = NO_EXCUSE
    relief: int = 1


class Needs:
    """`by_server` takes a choice of any function for its server being on, and `by_function` only the other covers."""

    def __init__(self, duty: Duty, cuts: FailureCuts, functions: int) -> None:
        self.duty, self.cuts, self.functions = duty, cuts, functions
        #: The index of each pair of failure and flow that may be lost.
        self.excuses: dict[tuple[int, int], int] = {}
        self.by_server, self.by_function = NeedTable(self), NeedTable(self)
        self._normal_seen = self._failure_seen = 0

    def catch_up(self) -> bool:
        """Take in the covers that are new to the pool. False if they ask for nothing new."""
        normal, in_failure = self.cuts.covers[self._normal_seen :], self.cuts.failure_covers[self._failure_seen :]
        self._normal_seen += len(normal)
        self._failure_seen += len(in_failure)
        certain, before = self.duty.demand.certain, len(self.by_server) + len(self.by_function)
        for cover in normal:
            if certain[cover.flow]:
                for table, choices in self._forms(cover.choices):
                    table.add(Need(ACTIVE, choices, np.ones(len(choices)), 1))
        for failure_cover in in_failure:
            if certain[failure_cover.flow]:
                for table, choices in self._forms(failure_cover.choices):
                    self._add_for_failure(table, failure_cover._replace(choices=choices))
        return len(self.by_server) + len(self.by_function) > before

    def on_at_all(self, servers: Array) -> Array:
        return np.column_stack([servers, np.full(len(servers), self.functions)])

    def _forms(self, choices: Array) -> list[tuple["NeedTable", Array]]:
        if (choices[:, 1] == self.functions).all():
            return [(self.by_server, choices)]
        return [(self.by_server, self.on_at_all(np.unique(choices[:, 0]))), (self.by_function, choices)]

    def _add_for_failure(self, table: "NeedTable", cover: FailureCover) -> None:
        flow, failure, choices = cover
        ones = np.ones(len(choices))
        if failure != EVERY_SERVER:
            if flow not in self.duty.hopeless.get(failure, ()):
                table.add(Need(RUNNING, choices, ones, 1, self.excuse(failure, flow)))
            return
        servers, excuse = choices[:, 0], self.excuse(failure, flow)
        outlasts = self.duty.outlasts(flow, servers)
        table.add(Need(ACTIVE, choices, ones, 1))
        table.add(Need(RUNNING, choices, np.where(outlasts, 1.0, 2.0), 2, excuse))
        # Two choices of one server are not two servers.
        for server in np.flatnonzero(np.bincount(servers[outlasts]) > 1):
            table.add(Need(RUNNING, choices[servers != server], ones[servers != server], 1, excuse))

    def excuse(self, failure: int, flow: int) -> int:
        if self.duty.priorities[flow] > self.duty.allowance(failure):
            return NO_EXCUSE
        return self.excuses.setdefault((failure, flow), len(self.excuses))

    def add_excuses(self, model: Model, wanted: Array) -> Array:
        """By excuse, its column. Only those that are `wanted` get one."""
        columns, pairs = np.full(len(self.excuses), BARRED), np.array(list(self.excuses), int).reshape(-1, 2)
        if len(wanted):
            columns[wanted] = model.add_columns(len(wanted))
            priorities = self.duty.priorities[pairs[wanted, 1]]
            failures, row_of = np.unique(pairs[wanted, 0], return_inverse=True)
            unit, crowded_out = priorities.min(), [self.duty.crowded_out.get(each, 0.0) for each in failures.tolist()]
            beyond = model.add_columns(len(failures), np.inf, integer=False)
            rows = model.add_rows(len(failures), upper=np.array(crowded_out) / unit)
            model.put(rows[row_of], columns[wanted], priorities / unit)
            model.put(rows, beyond, -1)
            model.add_row(beyond, 1.0, upper=self.duty.slack / unit)
        return columns

    def excused(self, columns: Array, solution: Array) -> dict[int, list[int]]:
        """By failure, the flows that a solution loses."""
        flows = defaultdict(list)
        for (failure, flow), column in zip(self.excuses, columns.tolist(), strict=False):
            if column != BARRED and solution[column] > 0.5:
                flows[failure].append(flow)
        return flows


class NeedTable:
    def __init__(self, needs: Needs) -> None:
        self._owner, self._known = needs, set[tuple[object, ...]]()
        self._waiting: list[Need] = []
        #: By need: role, least, excuse, relief. By choice of any need: that need, server, function, weight.
        self._rows, self._entries = np.zeros((0, 4), int), np.zeros((0, 4), int)

    def __len__(self) -> int:
        return len(self._known)

    def add(self, need: Need) -> None:
        key = need.role, need.choices.tobytes(), need.weights.tobytes(), need.least, need.excuse
        if key not in self._known:
            self._known.add(key)
            self._waiting.append(need)

    def _arrays(self) -> tuple[Array, Array]:
        if fresh := self._waiting:
            owners = len(self._rows) + np.repeat(np.arange(len(fresh)), [len(need.choices) for need in fresh])
            choices, weights = np.vstack([need.choices for need in fresh]), [need.weights for need in fresh]
            entries = np.column_stack([owners, choices, np.concatenate(weights)]).astype(int)
            self._rows = np.vstack([self._rows, [(need.role, *need[3:]) for need in fresh]])
            self._entries, self._waiting = np.vstack([self._entries, entries]), []
        return self._rows, self._entries

    def mentions(self, servers: int) -> Array:
        """By server, its share of each need, in sum."""
        owners, named = self._arrays()[1].T[:2]
        return np.bincount(named, 1 / np.bincount(owners)[owners], servers)

    def add_to(self, model: Model, columns: Array) -> Array:
        """`columns` is by role, server and function, with one more for being on. Returns the columns of excuses."""
        needs, entries = self._arrays()
        (roles, least, excuses, relief), (owners, servers, functions, weights) = needs.T, entries.T
        chosen = columns[roles[owners], servers, functions]
        lacking = least - np.bincount(owners, weights * (chosen == GIVEN), len(least))
        is_open, rows = lacking > 0, np.zeros(len(least), int)
        rows[is_open] = model.add_rows(int(is_open.sum()), lower=lacking[is_open])
        counted = is_open[owners] & (chosen >= 0)
        model.put(rows[owners[counted]], chosen[counted], weights[counted])
        excusable = is_open & (excuses != NO_EXCUSE)
        lost = self._owner.add_excuses(model, np.unique(excuses[excusable]))
        model.put(rows[excusable], lost[excuses[excusable]], relief[excusable])
        return lost
