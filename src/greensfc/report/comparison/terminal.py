"""A comparison at a glance, for the terminal."""

from collections.abc import Sequence
from statistics import fmean

from rich.table import Table
from rich.text import Text

from ...model.words import figure, gap_percent, percent, printable
from ...studies.compare.study import Result
from .summary import split, tally

_COLUMNS = {
    "Admitted": ("admitted_share", percent),
    "Power W": ("power_w", figure),
    "Cost/h": ("cost_per_h", figure),
    "g CO2/h": ("carbon_g_per_h", figure),
    "Gap": ("gap", gap_percent),
    "Hops": ("mean_hops", figure),
    "Time s": ("solve_s", figure),
}
_WHERE_MINIMIZED = {"Cost/h": "cost", "g CO2/h": "carbon"}  # Both at once would not fit 80 columns.


def table_of_means(results: Sequence[Result]) -> Table:
    """Over seeds and iterations; over a group's problems too, where the study has groups."""
    minimize = results[0].minimize if results else "power"
    columns = {name: column for name, column in _COLUMNS.items() if _WHERE_MINIMIZED.get(name, minimize) == minimize}
    aim = "" if minimize == "power" else f"; the gap is in {minimize}"
    table = Table(box=None, pad_edge=False, title=f"Means over the runs that succeeded{aim}", title_justify="left")
    for heading in ("Group" if any(result.group for result in results) else "Problem", "Algorithm"):
        table.add_column(heading, overflow="fold")
    for heading in ("Runs", *columns):
        table.add_column(heading, justify="right", no_wrap=True)
    # An algorithm that was added later has its runs last.
    together = [row for rows in split(results, lambda row: row.group or row.problem).values() for row in rows]
    for names, runs in split(together, lambda row: (row.group or row.problem, row.algorithm)).items():
        cells = [f"{len(runs) - tally(runs, 'failed')}/{len(runs)}"]
        for field, shown in columns.values():
            values = [value for run in runs if (value := getattr(run, field)) is not None]
            cells.append(shown(fmean(values)) if values else "-")
        table.add_row(*(Text(printable(name)) for name in names), *cells)
    return table
