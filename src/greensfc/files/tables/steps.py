"""Gather samples into steps. A poller reaches each pair at a slightly different moment."""

from datetime import datetime

import numpy as np

from ...model.durations import span
from ..limits import check_count
from .grid import Grid
from .measurements import Vector
from .samples import Samples

# Samples of one step lie within so many seconds, and within this share of the time between a pair's own samples.
_MOST_SPREAD_S = 120.0
_MOST_SPREAD_SHARE = 0.9
_SPREAD_OF_ONLY_STEP_S = 10.0


def gather(grid: Grid, samples: Samples, width: int) -> tuple[list[datetime], Vector]:
    """The times of the steps, and the figures by step and column, with NaN where there is none."""
    moments = sorted(set(samples.times))
    number = {time: index for index, time in enumerate(moments)}
    seconds = np.array([time.timestamp() for time in moments])
    moment = np.array([number[time] for time in samples.times])[samples.rows]
    begins = _beginnings(seconds, moment, samples.columns, width)
    step = np.cumsum(begins) - 1
    if not begins.all():
        spread = span(float((seconds - seconds[begins][step]).max()))
        grid.note(f"took samples of different pairs up to {spread} apart as one step")
    size = int(begins.sum()) * width
    check_count("cells", size, grid.source)
    slots = step[moment] * width + samples.columns
    given = np.bincount(slots, minlength=size)
    if repeats := len(slots) - np.count_nonzero(given):
        grid.note(f"summed {repeats:,} row(s) that repeat a time and pair")
    figures = np.where(given, np.bincount(slots, samples.values, size), np.nan)
    return [time for time, first in zip(moments, begins, strict=True) if first], figures.reshape(-1, width)


def _beginnings(seconds: Vector, moment: Vector, columns: Vector, width: int) -> Vector:
    """Which of the moments begin a step."""
    begins = np.ones(len(seconds), dtype=bool)
    column, at = np.divmod(np.unique(columns.astype(np.int64) * len(seconds) + moment), len(seconds))
    again = np.flatnonzero(column[1:] == column[:-1]) + 1
    spread = _SPREAD_OF_ONLY_STEP_S
    if len(again):
        period = np.quantile(seconds[at[again]] - seconds[at[again - 1]], 0.1, method="lower")
        spread = min(_MOST_SPREAD_S, _MOST_SPREAD_SHARE * period)
    # For each moment, the latest earlier one that has one of its pairs, which must be in an earlier step.
    clash = np.full(len(seconds), -1)
    np.maximum.at(clash, at[again], at[again - 1])
    first = 0
    for index in range(1, len(seconds) if width > 1 else 0):
        begins[index] = clash[index] >= first or seconds[index] - seconds[first] >= spread
        first = index if begins[index] else first
    return begins
