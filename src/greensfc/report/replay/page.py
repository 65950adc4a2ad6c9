"""Charts over a shared time axis. A long series is thinned so that every peak and dip stays."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from itertools import groupby
from math import ceil
from typing import Any

from ...studies.replay.results import Replay
from ..charts import Box, round_ticks
from ..pages import render_page
from .terminal import optional_columns

_BOX = Box(width=1300, height=180, left=70, right=1260, top=10, bottom=156)
_CHARTS = {
    "traffic_mbps": "Traffic offered, Mbit/s",
    "power_w": "Power, W",
    "cost_per_h": "Cost an hour",
    "carbon_g_per_h": "CO2, g an hour",
    "active_servers": "Active servers",
    "protected": "Protected, share of each step",
    "unserved_mbps": "Unserved traffic, Mbit/s",
}
_HOUR_S = 3600
_DAY_S = 86_400
_MOST_TICKS = 14
_SPACINGS_S = (1, 10, 60, 300, 900, 1800, *(hours * _HOUR_S for hours in (1, 2, 3, 6, 12)))


def render_replay(runs: Sequence[Replay]) -> str:
    """The HTML for replays of the same series."""
    first = runs[0]
    start, end = first.steps[0].time, first.steps[-1].time + first.steps[-1].duration_s

    def across(time: float) -> float:
        return _BOX.across(min(max(time, start), end), start, end)

    return render_page(
        "replay/page.html",
        styles=["replay/page.css"],
        runs=runs,
        summary=first.summary(),
        baseline_kwh=next((run.energy_kwh for run in runs if run.policy == "always-on"), None),
        optional=optional_columns(runs),
        charts=[_chart(runs, field, across) for field in _CHARTS if _is_counted(runs, field)],
        x_ticks=[(across(time), label) for time, label in _time_ticks(start, end)],
        scored_x=across(first.scored[0].time),
        outages=[(across(each.start), max(across(each.end) - across(each.start), 2)) for each in first.failures],
        box=_BOX,
    )


def _is_counted(runs: Sequence[Replay], field: str) -> bool:
    return all(getattr(step, field) is not None for run in runs for step in run.steps)


def _chart(runs: Sequence[Replay], field: str, across: Callable[[float], float]) -> dict[str, Any]:
    shared = field == "traffic_mbps"
    runs = runs[:1] if shared else runs
    ticks = round_ticks([max(getattr(step, field) for run in runs for step in run.steps)])
    if field == "active_servers":
        ticks = [tick for tick in ticks if abs(tick - round(tick)) < 1e-9 or tick == ticks[-1]]

    def up(value: float) -> float:
        return _BOX.up(value, 0, ticks[-1])

    lines = []
    for run in runs:
        points = [(across(step.time), up(getattr(step, field))) for step in run.steps]
        path = "M{} {}".format(*points[0]) + "".join(f"H{x}V{y}" for x, y in _thinned(points)) + f"H{_BOX.right}"
        peak = max(getattr(step, field) for step in run.steps)
        lines.append({"name": "traffic" if shared else run.policy, "path": path, "peak": peak})
    return {"title": _CHARTS[field], "lines": lines, "y_ticks": [(up(tick), f"{tick:,.10g}") for tick in ticks]}


def _thinned(points: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """The lowest, highest and last point of each column of pixels, without those that change nothing."""
    kept = []
    for _, group in groupby(points, key=lambda point: int(point[0])):
        column = list(group)
        heights = [y for _, y in column]
        picks = {heights.index(min(heights)), heights.index(max(heights)), len(column) - 1}
        kept += [column[index] for index in sorted(picks)]
    return [next(same) for _, same in groupby(kept, key=lambda point: point[1])]


def _time_ticks(start: float, end: float) -> list[tuple[float, str]]:
    least = (end - start) / _MOST_TICKS
    spacing = next((each for each in _SPACINGS_S if each >= least), ceil(least / _DAY_S) * _DAY_S)
    clock = "%H:%M:%S" if spacing < 60 else "%H:%M"
    return [
        (time, datetime.fromtimestamp(time, UTC).strftime(clock if time % _DAY_S else "%Y-%m-%d"))
        for time in range(ceil(start / spacing) * spacing, int(end) + 1, spacing)
    ]
