"""Small line and step charts as inline SVG. Lines differ in dashes as well as in colour."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, floor, log10

from markupsafe import Markup

from .pages import environment

WIDTH, HEIGHT = 560, 260
_LEFT, _RIGHT, _TOP, _BOTTOM = 80, 540, 12, 216
_MOST_MARKS = 40


@dataclass(frozen=True)
class Line:
    label: str
    points: Sequence[tuple[float, float]]


def line_chart(lines: Sequence[Line], *, title: str, x_label: str, y_label: str, step: bool = False) -> Markup:
    """A figure with axes that include zero. With `step`, each value holds until the next. Empty without points."""
    lines = [line for line in lines if line.points]
    if not lines:
        return Markup()
    x_ticks = _ticks([x for line in lines for x, _ in line.points])
    y_ticks = _ticks([y for line in lines for _, y in line.points])

    def across(x: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * (x - x_ticks[0]) / (x_ticks[-1] - x_ticks[0]), 1)

    def up(y: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * (y - y_ticks[0]) / (y_ticks[-1] - y_ticks[0]), 1)

    drawn = []
    for line in lines:
        points = [(across(x), up(y)) for x, y in line.points]
        path = "M{} {}".format(*points[0]) + "".join(f"H{x}V{y}" if step else f"L{x} {y}" for x, y in points[1:])
        marks = points if len(points) <= _MOST_MARKS else points[-1:]
        drawn.append({"label": line.label, "path": path, "marks": marks, "last": line.points[-1][1]})
    svg = environment().get_template("chart.html")
    return Markup(
        svg.render(
            lines=drawn,
            title=title,
            x_label=x_label,
            y_label=y_label,
            x_ticks=[(across(x), f"{x:,.10g}") for x in x_ticks],
            y_ticks=[(up(y), f"{y:,.10g}") for y in y_ticks],
            box=(WIDTH, HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM),
        )
    )


def _ticks(values: Sequence[float]) -> list[float]:
    """Round numbers that span the values and zero."""
    low, high = min(0, *values), max(0, *values)
    if high - low < 1e-12:
        return [0, 1]
    rough = (high - low) / 5
    unit = 10.0 ** floor(log10(rough))
    spacing = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
    return [index * spacing for index in range(floor(low / spacing), ceil(high / spacing) + 1)]
