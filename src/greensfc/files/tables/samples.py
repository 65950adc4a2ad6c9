"""The samples in a table of traffic, each with its time and its column."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from ...model.faults import quote
from ..limits import check_count
from ..meaning.headings import Heading
from .figures import Figures
from .grid import Grid, Row
from .measurements import Vector, read_column, unit_of_column
from .pairs import Named, Pair
from .times import read_times


class Samples(NamedTuple):
    times: list[datetime]  # Of each row, in any order and with repeats.
    rows: Vector  # Of each sample, as are the next two.
    columns: Vector
    values: Vector


#: The samples, and the pair and unit of each of their columns.
Measured = tuple[Samples, list[Pair], list[str]]


def unit_named(grid: Grid, named: Named) -> str:
    """A query may have changed what a metric's name says, so the user's unit wins over that."""
    return "" if named.labels and grid.options.rate_unit else named.unit


def by_column(grid: Grid, rows: list[Row], texts: list[str], time_unit: str, units: dict[int, str]) -> Samples:
    times = read_times(grid, rows, texts, [None] * len(rows), time_unit)
    if times != sorted(times):
        grid.note("put the rows in order of time")
    check_count("cells", len(rows) * len(units), grid.source)
    figures = Figures(grid, (row.cells[index] for row in rows for index in units))
    values = np.column_stack([read_column(grid, rows, index, unit, figures) for index, unit in units.items()])
    firsts = dict(zip(times[::-1], rows[::-1], strict=True))
    for row, time, text in zip(rows, times, texts, strict=True):
        if firsts[time] is not row:
            remedy = "remove one, or give --time-zone if clocks went back"
            grid.fault(row, f"{quote(text)} repeats row {firsts[time].number}; {remedy}")
    given = ~np.isnan(values)
    steps, columns = np.nonzero(given)
    return Samples(times, steps, columns, values[given])


def by_row(
    grid: Grid, rows: list[Row], texts: list[str], time_unit: str, series: list[Named], index: int, heading: Heading
) -> Measured:
    times = read_times(grid, rows, texts, series, time_unit)
    column_of = {named: column for column, named in enumerate(dict.fromkeys(series))}
    columns = np.array([column_of[named] for named in series])
    stated = [unit_named(grid, named) or heading.unit or ("Mbit/s" if heading.scale else "") for named in column_of]
    members: dict[str, list[int]] = {unit: [] for unit in stated}
    for number, column in enumerate(columns.tolist()):
        members[stated[column]].append(number)
    figures = Figures(grid, (row.cells[index] for row in rows))
    values, units = np.zeros(len(rows)), {}
    for unit, numbers in members.items():
        part = [rows[number] for number in numbers]
        units[unit] = unit_of_column(grid, part, index, unit)
        values[numbers] = read_column(grid, part, index, units[unit], figures)
    given = np.flatnonzero(~np.isnan(values))
    samples = Samples(times, given, columns[given], values[given])
    return samples, [named.pair for named in column_of], [units[unit] for unit in stated]
