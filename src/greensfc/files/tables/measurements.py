"""Measured figures, which may be rates, amounts in each step, or counters."""

from contextlib import suppress
from typing import Any

import numpy as np

from ...model.durations import span
from ...model.errors import InputError
from ...model.faults import quote
from ...model.fields import LARGEST
from ..units import is_amount, is_counter, scale_of, states_time
from .figures import Figures, unit_in
from .grid import Grid, Row
from .names import CellError

Vector = np.ndarray[Any, Any]

# Few amounts rise for so many steps, and a counter falls only when it is reset.
_LEAST_RISING_STEPS = 4
_LEAST_RISING_SHARE = 0.8


def unit_of_column(grid: Grid, rows: list[Row], index: int, stated: str) -> str:
    """The heading's unit or the user's, unless the cells show that they hold the other kind of figure."""
    unit = stated or grid.options.rate_unit or ""
    own = next(filter(None, (unit_in(row.cells[index]) for row in rows[:200])), "")
    return own if scale_of(own, "traffic") and is_amount(own) != is_amount(unit) else unit


def read_column(grid: Grid, rows: list[Row], index: int, unit: str, figures: Figures) -> Vector:
    """In Mbit/s, or Mbit if the unit is an amount. Empty cells are NaN."""
    quantity = "amount" if is_amount(unit) else "rate"
    scale = scale_of(unit, quantity)
    if unit and quantity == "rate" and not states_time(unit):
        grid.note(f"took {quote(unit)} as for each second, not for each step")
    cells = [row.cells[index] for row in rows]
    if scale in (1, None) and "_" not in "".join(cells):
        with suppress(ValueError):  # Plain numbers, the usual case, are read a column at a time.
            values = np.array(cells, dtype=float)
            if values.min() >= 0 and values.max() <= LARGEST and figures.points_are_decimal(cells):
                values *= scale or figures.unstated(quantity)
                return values
    values = np.full(len(rows), np.nan)
    for step, cell in enumerate(cells):
        try:
            if (value := figures.read(cell, quantity, scale)) is not None:
                values[step] = value
        except CellError as error:
            grid.fault(rows[step], f"column {index + 1}: {error}")
    return values


def to_rates(grid: Grid, starts: Vector, figures: Vector, units: list[str]) -> Vector:
    """From figures by step and column, with NaN for none. Counters say nothing of their last step, so that is cut."""
    amounts = [column for column, unit in enumerate(units) if is_amount(unit)]
    if not amounts:
        return figures
    lengths = np.diff(starts)
    usual = grid.options.step_s() or (float(np.sort(lengths)[(len(lengths) - 1) // 2]) if len(lengths) else 0)
    unit = quote(units[amounts[0]])
    if not usual:
        raise InputError(f"{grid.source}: {unit} is an amount, and one time shows no length of step; give --step")
    changes = np.concatenate([np.diff(each[~np.isnan(each)]) for each in figures.T[amounts]])
    rising = float(np.mean(changes >= 0)) if (changes > 0).any() else 0
    counters = {column for column in amounts if is_counter(units[column]) and rising >= _LEAST_RISING_SHARE}
    for column in amounts:
        figures[:, column] = _growth(starts, figures[:, column]) if column in counters else figures[:, column] / usual
    if counters:
        grid.note(f"took {unit} as counters: a step's rate is their rise until the next")
        return figures[:-1]
    grid.note(f"took {unit} as the amount in each step of {span(usual)}; --step gives another length")
    if rising == 1 and len(starts) >= _LEAST_RISING_STEPS:
        grid.note("its amounts never fall; if they are counters, give their unit as bytes_total")
    return figures


def _growth(starts: Vector, counts: Vector) -> Vector:
    known = ~np.isnan(counts)
    rates = np.full(len(starts), np.nan)
    if known.any():
        rises = np.diff(counts[known])
        rises = np.where(rises < 0, counts[known][1:], rises)  # A counter that fell has begun again from 0.
        total = np.interp(starts, starts[known], np.concatenate([[0], np.cumsum(rises)]))
        rates[:-1] = np.diff(total) / np.diff(starts)
    return rates
