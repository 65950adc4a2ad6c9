"""Synthetic traffic by day and night."""

import math
from datetime import UTC, datetime, timedelta
from statistics import fmean
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...files.limits import MAX_CELLS
from ...model.errors import InputError
from ...model.fields import NUMERIC
from ...model.problem import Problem
from ...model.series import Series
from .draws import Fraction, Options, stream

Floats = NDArray[np.float64]

MONDAY = datetime(2024, 1, 1, tzinfo=UTC)
QUIET_HOUR, BUSY_HOUR = 4, 20
NOISE_MEMORY_MINUTES = 60
BURST_MINUTES = 30
BURST_FACTORS = (1.5, 3.0)


class SeriesOptions(Options):
    days: Annotated[float, Field(gt=0, le=3660), NUMERIC] = 7
    step_minutes: Annotated[int, Field(ge=1, le=1440), NUMERIC] = 15
    night_share: Fraction = 0.3
    weekend_share: Fraction = 0.8
    noise: Fraction = 0.1
    bursts_per_day: Annotated[float, Field(ge=0, le=24), NUMERIC] = 0.1


def generate_series(problem: Problem, *, seed: int = 0, start: datetime | str | None = None, **options: Any) -> Series:
    """Traffic for each pair of nodes that has flows, whose rates are taken as a weekday's busy hour.

    `options` are days, step_minutes, night_share, weekend_share, noise and bursts_per_day. Unless `start` is given,
    the series begins at the network's busiest hour of a Monday, so the problem's rates suit its first step.
    """
    chosen = SeriesOptions(**options)
    demand, notes = _demand(problem)
    steps = math.ceil(round(chosen.days * 1440 / chosen.step_minutes, 9)) or 1
    if (cells := (steps + 1) * (len(demand) + 1)) > MAX_CELLS:
        raise InputError(
            f"days: {steps:,} steps for {len(demand):,} pairs make {cells:,} cells, over the limit of {MAX_CELLS:,}; "
            "lower it, or raise step_minutes"
        )
    busy_mbps = np.array(list(demand.values()))
    offsets = _utc_offsets(problem)
    ahead = np.array([offsets[source] for source, _ in demand])
    if start is None:
        hours = np.arange(12, 36)  # Late enough that it is no longer the weekend anywhere at the busy hour.
        totals = _pattern(hours[:, None] + ahead, chosen) @ busy_mbps
        first = MONDAY + timedelta(hours=int(hours[totals.argmax()]))
    else:
        first = _moment(start)
    since_monday = (first - MONDAY) / timedelta(hours=1) + np.arange(steps) * chosen.step_minutes / 60
    zones, zone_of = np.unique(ahead, return_inverse=True)
    rates = _pattern(since_monday[:, None] + zones, chosen)[:, zone_of] * busy_mbps
    rates *= _noise(steps, len(demand), chosen, stream(seed, "noise"))
    rates *= _bursts(steps, len(demand), chosen, stream(seed, "bursts"))
    times = tuple(first + timedelta(minutes=step * chosen.step_minutes) for step in range(steps))
    # About five digits of each pair's rate: more would only swell the file.
    scale = 10.0 ** (4 - np.floor(np.log10(np.maximum(busy_mbps, 1e-12))))
    return Series(times, tuple(demand), np.round(rates * scale) / scale, notes)


def _demand(problem: Problem) -> tuple[dict[tuple[str, str], float], tuple[str, ...]]:
    known = [flow.rate_mbps for flow in problem.flows if flow.rate_mbps is not None]
    if not known:
        raise InputError(f"{problem.name or 'the problem'}: no flow has a rate to build a series on; give rate_mbps")
    mean = fmean(known)
    demand: dict[tuple[str, str], float] = {}
    for flow in problem.flows:
        pair = flow.source, flow.target
        demand[pair] = demand.get(pair, 0) + (mean if flow.rate_mbps is None else flow.rate_mbps)
    order = {node.id: index for index, node in enumerate(problem.nodes)}
    demand = {pair: demand[pair] for pair in sorted(demand, key=lambda pair: (order[pair[0]], order[pair[1]]))}
    unknown = len(problem.flows) - len(known)
    note = f"In the series, flows with no rate ({unknown:,}) have the mean of the others, {mean:g} Mbit/s."
    return demand, (note,) if unknown else ()


def _utc_offsets(problem: Problem) -> dict[str, float]:
    """Solar time, in hours. A node with no longitude keeps the median time of the others."""
    known = {node.id: node.lon / 15 for node in problem.nodes if node.lon is not None}
    if any(abs(hours) > 12 for hours in known.values()):  # A plane, not the globe.
        known = {}
    usual = sorted(known.values())[len(known) // 2] if known else 0.0
    return {node.id: known.get(node.id, usual) for node in problem.nodes}


def _moment(start: datetime | str) -> datetime:
    try:
        moment = start if isinstance(start, datetime) else datetime.fromisoformat(start)
    except (TypeError, ValueError):
        raise InputError(f"start: {start!r} is not a time; write it like 2024-01-01 or 2024-01-01T18:00Z") from None
    if not 1900 <= moment.year <= 3000:
        raise InputError(f"start: the year must be from 1900 to 3000, not {moment.year}")
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def _pattern(local_hours: Floats, chosen: SeriesOptions) -> Floats:
    """The share of busy-hour traffic, by hours since a Monday's midnight."""
    # Days turn at the quiet hour, where weekdays and weekends agree, so the curve has no jump.
    day, hour = np.divmod(local_hours - QUIET_HOUR, 24)
    phase = np.interp(hour, (0, BUSY_HOUR - QUIET_HOUR, 24), (0, np.pi, 2 * np.pi))
    top = np.where(day % 7 >= 5, max(chosen.weekend_share, chosen.night_share), 1)
    return np.asarray(chosen.night_share + (top - chosen.night_share) * (1 - np.cos(phase)) / 2)


def _noise(steps: int, pairs: int, chosen: SeriesOptions, random: np.random.Generator) -> Floats:
    """Factors of mean 1 whose logarithm is an AR(1) process, begun at rest."""
    memory = math.exp(-chosen.step_minutes / NOISE_MEMORY_MINUTES)
    logs = random.normal(0, chosen.noise * math.sqrt(1 - memory**2), (steps, pairs))
    logs[0] = 0
    for step in range(1, steps):
        logs[step] += memory * logs[step - 1]
    variance = chosen.noise**2 * (1 - memory ** (2 * np.arange(steps)))
    return np.asarray(np.exp(logs - variance[:, None] / 2))


def _bursts(steps: int, pairs: int, chosen: SeriesOptions, random: np.random.Generator) -> Floats:
    """Factors of 1, but for bursts that arrive as a Poisson process after the first step."""
    factors = np.ones((steps, pairs))
    for _ in range(random.poisson(chosen.bursts_per_day * pairs * (steps - 1) * chosen.step_minutes / 1440)):
        begin, pair = random.integers(1, steps), random.integers(pairs)
        length = math.ceil(random.exponential(BURST_MINUTES) / chosen.step_minutes)
        during = factors[begin : begin + length, pair]
        np.maximum(during, random.uniform(*BURST_FACTORS), out=during)
    return factors
