"""A traffic series of figures alone: a whole matrix on each line, or one row of it."""

from collections.abc import Sequence
from math import isqrt

import numpy as np

from ...model.errors import InputError
from ...model.faults import quote
from ...model.words import first_few
from .figures import unit_in
from .grid import Grid, Row
from .samples import Measured, Samples, by_column


def is_bare(rows: Sequence[Row]) -> bool:
    return bool(rows) and all(len(row.cells) > 1 and unit_in(cell) == "" for row in rows[:2] for cell in row.cells[:9])


def read_bare(grid: Grid) -> Measured:
    nodes, width = list(grid.names.nodes or ()), len(grid.rows[0].cells)
    size = len(nodes)
    if not nodes:
        raise InputError(f"{grid.source}: has only figures, and names no nodes; give `nodes` in the matrices' order")
    lines = size if width == size and not len(grid.rows) % size else 1
    if width * lines != size**2:
        meant = f", as for {isqrt(width)} nodes" if isqrt(width) ** 2 == width else ""
        raise InputError(
            f"{grid.source}: has no headings, and {width:,} figures on a line{meant}, but a matrix of the problem's "
            f"{size} nodes has {size**2:,}; add the headings time and SOURCE>TARGET"
        )
    if not grid.options.step:
        raise InputError(f"{grid.source}: has matrices but no times; give the length of a step, such as --step 5m")
    for row in (row for row in grid.rows if len(row.cells) != width):
        grid.fault(row, f"has {len(row.cells):,} figures, but the first row has {width:,}; complete or remove it")
    grid.finish()
    blocks = [grid.rows[start : start + lines] for start in range(0, len(grid.rows), lines)]
    rows = [Row(block[0].number, [cell for row in block for cell in row.cells]) for block in blocks]
    grid.note(f"took the figures as matrices, source by source in the order {first_few([*map(quote, nodes)])}")
    units = dict.fromkeys(range(size**2), grid.options.rate_unit or "")
    samples = by_column(grid, rows, [str(step) for step in range(len(rows))], "", units)
    used = np.bincount(samples.columns, samples.values, size**2) > 0
    kept = used[samples.columns]
    if not used.any():
        raise InputError(f"{grid.source}: all its figures are 0; give a series with traffic")
    samples = Samples(
        samples.times, samples.rows[kept], (np.cumsum(used) - 1)[samples.columns[kept]], samples.values[kept]
    )
    pairs = [(nodes[index // size], nodes[index % size]) for index in np.flatnonzero(used)]
    return samples, pairs, [units[0]] * len(pairs)
