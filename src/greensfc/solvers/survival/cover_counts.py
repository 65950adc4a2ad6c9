"""For each cover, how many servers of a draft meet it, kept up to date as single servers change.

A *cell* is a server with a function, or with the number of functions for running at all. An *entry* is a cover with
one of its servers.
"""

from typing import NamedTuple

import numpy as np

from ...routing.compiled import Array, Row, inner, kernel, records
from ..auto.designs import Draft

# What a cover asks for: a server that is active, one that runs, two that run. Nothing, if it follows from another.
ACTIVE, ONE, TWO = 1, 2, 4


class CoverCounts(NamedTuple):
    choices: Array  # server, function, entry; those of one cover together, by server
    covers: Array  # first and end (in choices); needs; weight; running and active (servers that meet it); broken_at
    entries: Array  # cover; made (its cells that the draft has)
    first_of_cell: Array  # into by_cell.
    by_cell: Array  # entries
    counted: Array  # [server, cell]: the draft as it is counted, and last whether the server is active
    broken: Array  # covers
    sizes: Array  # one row: covers, broken; effort


def new_counts(servers: int, functions: int, choices: int) -> CoverCounts:
    """With room for so many choices."""
    whole = dict.fromkeys(("first", "end", "needs", "running", "active", "broken_at"), np.int32)
    return CoverCounts(
        choices=records(choices, server=np.int32, function=np.int32, entry=np.int32),
        covers=records(choices + 1, weight=np.float64, **whole),
        entries=records(choices, cover=np.int32, made=np.int32),
        first_of_cell=np.zeros(servers * (functions + 2) + 2, np.int64),
        by_cell=np.zeros(2 * choices, np.int32),
        counted=np.zeros((servers, functions + 2), bool),
        broken=np.zeros(choices + 1, np.int32),
        sizes=records(1, covers=np.int64, broken=np.int64, effort=np.int64),
    )


@kernel
def index_covers(counts: CoverCounts) -> None:
    """List the entries of each cell, and count for a draft in which nothing runs."""
    first, width = counts.first_of_cell, counts.counted.shape[1]
    for cell in range(len(first)):
        first[cell] = 0
    for filling in (False, True):
        entry = -1
        for index in range(counts.sizes[0].covers):
            cover, latest = counts.covers[index], -1
            for choice in counts.choices[cover.first : cover.end if cover.needs else cover.first]:
                if choice.server != latest:
                    entry, latest = entry + 1, choice.server
                    counts.entries[entry].cover, counts.entries[entry].made = index, 0
                    _list(counts, latest * width + width - 1, entry, filling)
                choice.entry = entry
                _list(counts, latest * width + choice.function, entry, filling)
        for cell in range(1, 0 if filling else len(first)):
            first[cell] += first[cell - 1]
    for server in range(len(counts.counted)):
        for cell in range(width):
            counts.counted[server, cell] = False
    counts.sizes[0].broken = 0
    for index in range(counts.sizes[0].covers):
        counts.covers[index].broken_at = -1
        counts.covers[index].running = counts.covers[index].active = 0
        _add_to(counts, index, 0, 0)


@inner
def _list(counts: CoverCounts, cell: int, entry: int, filling: bool) -> None:
    """A counting sort: the first pass counts two places on, and the second moves each start into its own."""
    if filling:
        counts.by_cell[counts.first_of_cell[cell + 1]] = entry
        counts.first_of_cell[cell + 1] += 1
    else:
        counts.first_of_cell[cell + 2] += 1


@inner
def entries_of(counts: CoverCounts, server: int, column: int) -> slice:
    """In `by_cell`. The last column has all the entries of the server."""
    cell = server * counts.counted.shape[1] + column
    return slice(counts.first_of_cell[cell], counts.first_of_cell[cell + 1])


@inner
def lacking(cover: Row, running: int, active: int) -> int:
    """How much the cover would lack with so many more servers that meet it."""
    needed = 2 if cover.needs & TWO else 1
    lacks_active = cover.needs & ACTIVE != 0 and cover.active + active == 0
    return int(max(needed - cover.running - running, 0) + (1 if lacks_active else 0))


@inner
def _add_to(counts: CoverCounts, index: int, running: int, active: int) -> None:
    cover, sizes = counts.covers[index], counts.sizes[0]
    cover.running += running
    cover.active += active
    is_broken = cover.needs != 0 and lacking(cover, 0, 0) > 0
    if is_broken and cover.broken_at < 0:
        cover.broken_at, counts.broken[sizes.broken] = sizes.broken, index
        sizes.broken += 1
    elif not is_broken and cover.broken_at >= 0:
        sizes.broken -= 1
        last = counts.broken[sizes.broken]
        counts.broken[cover.broken_at], counts.covers[last].broken_at = last, cover.broken_at
        cover.broken_at = -1


@inner
def recount(counts: CoverCounts, draft: Draft, server: int) -> None:
    """After the server has changed in the draft."""
    functions, state, counted = draft.design.shape[1], draft.servers[server], counts.counted[server]
    is_active = state.on and not state.standby
    if is_active != counted[functions + 1]:
        counted[functions + 1] = is_active
        for entry in counts.by_cell[entries_of(counts, server, functions + 1)]:
            if counts.entries[entry].made:
                _add_to(counts, counts.entries[entry].cover, 0, 1 if is_active else -1)
    for column in range(functions + 1):
        is_made = state.on and (column == functions or draft.design[server, column])
        if is_made == counted[column]:
            continue
        counted[column], change = is_made, 1 if is_made else -1
        for index in counts.by_cell[entries_of(counts, server, column)]:
            entry_row = counts.entries[index]
            entry_row.made += change
            if entry_row.made == (1 if is_made else 0):
                _add_to(counts, entry_row.cover, change, change if is_active else 0)


@inner
def loss_of(counts: CoverCounts, server: int, column: int, most_made: int, running: int, active: int) -> float:
    """The weight that covers would lack if the server met fewer of them, where it has at most so many cells."""
    loss, span = 0.0, entries_of(counts, server, column)
    for index in counts.by_cell[span]:
        if 0 < counts.entries[index].made <= most_made:
            cover = counts.covers[counts.entries[index].cover]
            loss += cover.weight * (lacking(cover, -running, -active) - lacking(cover, 0, 0))
    counts.sizes[0].effort += span.stop - span.start
    return loss
