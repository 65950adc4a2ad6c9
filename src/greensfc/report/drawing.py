"""A plan's map as a Matplotlib figure. Pyplot is not used, so no window opens and no backend is chosen."""

import warnings
from collections import Counter, defaultdict
from io import BytesIO
from itertools import pairwise
from math import ceil, sqrt
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D

from ..model.errors import InputError
from ..model.facts import Facts, describes_deployment, gather_valid
from ..model.fields import Minimize
from ..model.plan import Plan, Route
from ..model.problem import Problem
from ..model.words import count, figure, printable
from . import wording
from .bands import LOAD_BANDS, band_of
from .layout import lay_out

Places = dict[str, tuple[float, float]]
_MOST_LABELS = 60
_MOST_SITES = 8
_WIDEST_BLOCK = 2.8  # In marks of full size.
_GREEN = "#0b6b4f"
_GREY = "#55656b"
_BLUE = "#1558c0"
_ROLES = {
    "active": ("s", _GREEN, "white"),
    "standby": ("^", "#8fdcc0", _GREEN),
    "idle": ("D", "#f2c94c", _GREY),
    "off": ("o", "white", _GREY),
}


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows a plain Figure only after pyplot has been set up."""
        return encode(self, "png")


def draw_plan(problem: Problem, plan: Plan, *, flow: str | None = None, ax: Axes | None = None) -> Figure:
    """Draw a valid plan's servers and link loads, and the route of `flow`, on `ax` or on a new figure."""
    facts, layout = gather_valid(problem, plan), lay_out(problem)
    route = next((route for route in plan.routes if route.flow == flow), None)
    if flow is not None and route is None:
        raise InputError(f"flow {flow!r} has no route in this plan; choose an admitted flow")
    if ax is None:
        ax = _NotebookFigure(figsize=(9, 7), layout="constrained").add_subplot()
    scale = min(1.0, max(0.35, (40 / max(1, len(problem.nodes))) ** 0.4))
    _links(ax, facts, layout.places, scale)
    deployment = describes_deployment(problem)
    heights = _servers(ax, facts, layout.places, scale, in_blocks=deployment)
    if len(layout.places) <= _MOST_LABELS:
        _names(ax, layout.places, heights)
    if deployment:
        _site_list(ax, facts, plan.settings.minimize)
    if route:
        _route(ax, route, layout.places, heights)
    totals = f"{figure(plan.summary.power_w)} W, {plan.summary.admitted:,} of {len(problem.flows):,} flows admitted"
    title = [f"{printable(problem.name or 'Plan')}: {totals}", _further_totals(plan, facts)]
    ax.set_title("\n".join(filter(None, title)), parse_math=False)
    key = "Servers, and the load leaving each end of a link"
    ax.legend(title=key, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False, fontsize=8)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    root = ax.figure.figure
    assert isinstance(root, Figure)
    return root


def image_format(path: Path) -> str:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: is not a known kind of figure; end the name in .png, .svg or .pdf")
    return path.suffix.lower()[1:]


def encode(drawn: Figure, kind: str) -> bytes:
    content = BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The box drawn in its place says as much.
        drawn.savefig(content, format=kind, dpi=150)
    return content.getvalue()


def _further_totals(plan: Plan, facts: Facts) -> str:
    parts = wording.tariffed(facts.totals)
    if facts.pools:
        parts.insert(0, count(sum(pool.instances for pool in facts.pools), "instance"))
    aim = "" if plan.settings.minimize == "power" else f"; least {plan.settings.minimize}"
    return ", ".join(parts) + aim if parts else ""


def _site_list(ax: Axes, facts: Facts, minimize: Minimize) -> None:
    """Beside the map, where it hides no name."""
    instances = Counter[str]()
    for entry in facts.servers:
        instances[entry.server.node] += sum(pool.instances for pool in entry.pools)
    sites, lines = wording.dearest_first(facts.sites, minimize), []
    for site in sites[:_MOST_SITES]:
        running = [count(instances[site.node], "instance")] if instances[site.node] else []
        lines += [printable(site.node)[:40], f"  {', '.join([*running, wording.amount(site.totals.power_w, 'power')])}"]
        lines += (f"  {phrase}" for phrase in wording.tariffed(site.totals))
    if rest := sites[_MOST_SITES:]:
        lines.append(f"and {count(len(rest), 'more site')}")
    ax.text(1.01, 1, "\n".join(lines), transform=ax.transAxes, va="top", size=7, linespacing=1.4, parse_math=False)


def _links(ax: Axes, facts: Facts, places: Places, scale: float) -> None:
    whole = [(places[arc.source], places[arc.target]) for arc in facts.arcs]
    ax.add_collection(LineCollection(whole, colors=LOAD_BANDS[0][1], linewidths=0.5 * scale, zorder=0))
    for band, (label, colour, width) in enumerate(LOAD_BANDS):
        ends = (pair for pair, arc in zip(whole, facts.arcs, strict=True) if band_of(arc) == band)
        halves = [((x, y), ((x + far_x) / 2, (y + far_y) / 2)) for (x, y), (far_x, far_y) in ends]
        ax.add_collection(LineCollection(halves, colors=colour, linewidths=0.7 * width * scale, label=label, zorder=1))


def _servers(ax: Axes, facts: Facts, places: Places, scale: float, in_blocks: bool) -> dict[str, float]:
    """A node's servers stand in a row, or a block of rows. Returns the points that a block adds above and below."""
    ax.scatter([x for x, _ in places.values()], [y for _, y in places.values()], 8 * scale, _GREY, zorder=2)
    totals = Counter(entry.server.node for entry in facts.servers)
    seen = Counter[str]()
    groups = defaultdict(list)
    heights = dict.fromkeys(places, 0.0)
    for entry in facts.servers:
        node = entry.server.node
        columns = ceil(sqrt(totals[node])) if in_blocks else totals[node]
        middle = (ceil(totals[node] / columns) - 1) / 2
        row, column = divmod(seen[node], columns)
        size = 8 * scale * (min(1, _WIDEST_BLOCK / columns) if in_blocks else 1)
        groups[entry.role, size, column - (columns - 1) / 2, middle - row].append(places[node])
        heights[node] = 1.1 * size * middle
        seen[node] += 1
    for (role, size, across, up), spots in groups.items():
        shape, face, edge = _ROLES[role]
        marker = MarkerStyle(shape, transform=Affine2D().translate(1.1 * across, 1.1 * up))
        ax.plot(*zip(*spots, strict=True), ls="", marker=marker, ms=size, mfc=face, mec=edge, mew=0.7)
    for name, (shape, face, edge) in _ROLES.items():
        if name != "standby" or facts.roles["standby"]:
            ax.add_line(Line2D([], [], ls="", marker=shape, mfc=face, mec=edge, label=name))
    return heights


def _names(ax: Axes, places: Places, heights: dict[str, float]) -> None:
    """Above each node, or below it where an earlier name is in the way."""
    halo = [withStroke(linewidth=2, foreground="white")]
    taken: list[tuple[float, float, float]] = []
    for name, (x, y) in places.items():
        reach = 0.007 * len(name)
        blocked = any(abs(x - a) < reach + other and abs(y - b) < 0.02 for a, b, other in taken)
        taken.append((x, y - 0.05 if blocked else y, reach))
        offset = (0, -12 - heights[name] if blocked else 7 + heights[name])
        label = ax.annotate(printable(name), (x, y), offset, textcoords="offset points", parse_math=False)
        label.set(ha="center", size=7, path_effects=halo)


def _route(ax: Axes, route: Route, places: Places, heights: dict[str, float]) -> None:
    arrow = {"arrowstyle": "-|>", "color": _BLUE, "lw": 2, "connectionstyle": "arc3,rad=0.15"}
    for source, target in pairwise(route.path):
        ax.annotate("", places[target], places[source], arrowprops=arrow)
    stops = defaultdict(list)
    for number, stop in enumerate(route.stops, 1):
        stops[route.path[stop.at]].append(f"{number} {printable(stop.function)}")
    for node, names in stops.items():
        label = ax.annotate(
            ", ".join(names), places[node], (0, -16 - heights[node]), textcoords="offset points", parse_math=False
        )
        label.set(ha="center", size=8, color="white", bbox={"boxstyle": "round", "color": _BLUE})
