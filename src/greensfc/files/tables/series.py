"""Traffic series: wide, with a column for each pair, long, with a row for each time and pair, or bare matrices."""

from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from ...model.errors import InputError
from ...model.faults import quote
from ...model.series import Series
from ...model.words import first_few
from ..meaning.fields import LONG_SERIES, NAMED_SERIES, SOURCE, TARGET, TIMES
from ..meaning.headings import Heading, understand, units_of
from ..units import scale_of
from .bare_matrices import is_bare, read_bare
from .columns import Header, find_columns, find_header, note_unheaded, renamed, take_headings, take_units_row
from .figures import is_figure
from .formats import read_grid
from .grid import HEAD_COLUMNS, HEAD_ROWS, Grid, Row
from .matrix import stated_unit
from .measurements import to_rates, unit_of_column
from .names import NodeNames
from .options import TableOptions
from .pairs import Named, Pair, pair_in
from .samples import Measured, by_column, by_row, unit_named
from .steps import gather
from .times import parse_time
from .unit_columns import join_units


def read_series(path: Path, options: TableOptions, nodes: Collection[str] | None = None) -> Series:
    """Names are spelt as the `nodes` that they match, whose order is also that of bare matrices."""
    names = NodeNames(nodes, lenient=True)

    def fit(rows: Sequence[Row]) -> int:
        head = renamed(rows, LONG_SERIES + NAMED_SERIES, options.renames, pairs=True)
        merits = [find_header(head, fields).merit for fields in (LONG_SERIES, NAMED_SERIES)]
        return max(*merits, _find_wide(head, Grid("", options, names)).merit, is_bare(rows))

    grid = read_grid(path, options, "series", fit, names)
    samples, pairs, units = _measured(grid)
    grid.finish()
    times, figures = gather(grid, samples, len(pairs))
    rates = to_rates(grid, np.array([time.timestamp() for time in times]), figures, units)
    if gaps := int(np.isnan(rates).sum()):
        step, column = np.argwhere(np.isnan(rates))[0]
        example = f"{quote('>'.join(pairs[column]))} at {times[step]:%Y-%m-%d %H:%M:%S} UTC"
        grid.note(f"took empty rates as 0: {gaps:,} of {rates.size:,}, such as {example}")
    distinct = {pair: column for column, pair in enumerate(dict.fromkeys(pairs))}
    rates = np.nan_to_num(rates)
    if len(distinct) < len(pairs):
        grid.note(f"summed {len(pairs) - len(distinct):,} series that differ from another only in their labels")
        parts, rates = rates, np.zeros((len(rates), len(distinct)))
        np.add.at(rates.T, [distinct[pair] for pair in pairs], parts.T)
    return Series(tuple(times[: len(rates)]), tuple(distinct), rates, tuple(grid.finish()))


def _measured(grid: Grid) -> Measured:
    head = renamed(grid.rows, LONG_SERIES + NAMED_SERIES, grid.options.renames, pairs=True)
    long, named, wide = find_header(head, LONG_SERIES), find_header(head, NAMED_SERIES), _find_wide(head, grid)
    has_ends = any(find_header(head, (end,)).merit for end in (SOURCE, TARGET))
    for fits, header, read in (
        (long.merit, long, _long),
        (wide.merit and not (named.merit and named.row < wide.row), wide, _wide),
        (named.merit, named, _named),
        (has_ends, long, _long),
    ):
        if fits:
            take_headings(grid, header.row, head)
            return read(grid, header.row)
    if is_bare(grid.rows):
        return read_bare(grid)
    raise InputError(
        f"{grid.source}: is not a traffic series; it needs the headings time and SOURCE>TARGET for each pair, "
        "or else time, source, target and rate_mbps; --map names other headings or labels"
    )


def _find_wide(rows: Sequence[Row], grid: Grid) -> Header:
    """The row that names the most pairs and times, and at least one pair."""
    best = Header(0, 0)
    for index, row in enumerate(rows[:HEAD_ROWS]):
        cells = row.cells[:HEAD_COLUMNS]
        others = [cell for cell in cells if not pair_in(cell, grid)]
        clocks = sum(1 for cell in others if understand(cell, TIMES))
        merit = len(cells) - len(others) + clocks
        if len(others) < len(cells) > 1 and merit > best.merit and (clocks or not any(map(_is_data, others))):
            best = Header(index, merit)
    return best


def _is_data(cell: str) -> bool:
    return is_figure(cell) or (cell[:1].isdigit() and parse_time(cell, "dmy") is not None)


def _clock(grid: Grid, top: Row, columns: dict[int, Heading]) -> tuple[list[int], str]:
    """The columns that give the time, and the unit in which the last is counted if it states one."""
    ranked = sorted(columns, key=lambda index: (columns[index].rank, index), reverse=True)
    at = {columns[index].field.name: index for index in ranked}
    clock = [at[name] for name in ("date", "time") if name in at] or ([at["elapsed"]] if "elapsed" in at else [])
    if "elapsed" in at and at["elapsed"] not in clock:
        grid.note(f"ignored the column {quote(top.cells[at['elapsed']])}")
    return clock, columns[clock[-1]].unit if clock else ""


def _timed_rows(grid: Grid, header: int, clock: list[int]) -> tuple[list[Row], list[str]]:
    """The rows of data, and the time of each, which may be spread over a date and a time column."""
    top = grid.rows[header]
    if not clock:
        raise InputError(f"{grid.place(top)}: has no time column; add one with the heading time")
    rows = grid.body(header, lambda cells: cells[clock[0]][:1].isdigit())
    rows = [row for row in rows if grid.fits_under(top.cells, row)]
    grid.finish()
    if not rows:
        raise InputError(f"{grid.source}: has headings but no traffic; add a row for each time")
    if len(clock) == 1 or len(rows[0].cells[clock[1]]) > 15:
        return rows, [row.cells[clock[-1]] for row in rows]
    return rows, [f"{row.cells[clock[0]].removesuffix('T00:00:00.00')} {row.cells[clock[1]]}" for row in rows]


def _wide(grid: Grid, header: int) -> Measured:
    take_units_row(grid, header)
    top = grid.rows[header]
    columns = {index: found for index, cell in enumerate(top.cells) if (found := pair_in(cell, grid))}
    others = [index for index in range(len(top.cells)) if index not in columns]
    clocks = {index: known for index in others if (known := understand(top.cells[index], TIMES))}
    clock, time_unit = _clock(grid, top, clocks)
    if not clock and (clock := [index for index in others if top.cells[index]][:1] or others[:1]):
        grid.note(f"took column {clock[0] + 1} as the time")
    unused = [index for index in others if index not in clock and top.cells[index]]
    if (given := next((index for index in unused if _gives_units(grid, header, index)), None)) is not None:
        unused.remove(given)
        grid.note(f"took the unit of the rates from the column {quote(top.cells[given])}")
        for index in (index for index, named in columns.items() if not named.unit):
            join_units(grid.rows[header + 1 :], index, given)
    if ignored := [
        quote(top.cells[index]) for index in unused if index not in clocks or clocks[index].field != TIMES[2]
    ]:
        grid.note(f"ignored {len(ignored)} column(s) not named SOURCE>TARGET: {first_few(ignored, 20)}")
    rows, texts = _timed_rows(grid, header, clock)
    top.cells[clock[0]] = top.cells[clock[0]] or "time"
    note_unheaded(grid, header)
    pairs = [_ends(grid, top, *named.pair) for named in columns.values()]
    plain = Counter(pair for pair, named in zip(pairs, columns.values(), strict=True) if not named.labels)
    for pair in (pair for pair, count in plain.items() if count > 1):
        grid.fault(top, f"has more than one column for {quote('>'.join(pair))}; keep one")
    titled = stated_unit(grid.rows[:header])
    if scale_of(titled, "rate") not in (None, 1):
        grid.note("took the unit of rate from the title")
    units = {
        index: unit_of_column(grid, rows, index, unit_named(grid, named) or titled) for index, named in columns.items()
    }
    return by_column(grid, rows, texts, time_unit, units), pairs, list(units.values())


def _gives_units(grid: Grid, header: int, index: int) -> bool:
    cells = (cell for row in grid.rows[header + 1 : header + HEAD_ROWS] for cell in row.cells[index : index + 1])
    return units_of(grid.rows[header].cells[index]) is not None and any(scale_of(cell, "traffic") for cell in cells)


def _long(grid: Grid, header: int) -> Measured:
    columns = find_columns(grid, header, LONG_SERIES)
    at = {column.field.name: index for index, column in columns.items()}
    clock, time_unit = _clock(grid, grid.rows[header], columns)
    rows, texts = _timed_rows(grid, header, clock)
    series = [Named(_ends(grid, row, row.cells[at["source"]], row.cells[at["target"]])) for row in rows]
    return by_row(grid, rows, texts, time_unit, series, at["rate_mbps"], columns[at["rate_mbps"]])


def _named(grid: Grid, header: int) -> Measured:
    """One column names the pair, as when Grafana exports series as rows."""
    columns = find_columns(grid, header, NAMED_SERIES)
    at = {column.field.name: index for index, column in columns.items()}
    clock, time_unit = _clock(grid, grid.rows[header], columns)
    rows, texts = _timed_rows(grid, header, clock)
    known: dict[str, Named] = {}
    for row in rows:
        if (name := row.cells[at["series"]]) not in known:
            if not (named := pair_in(name, grid)):
                remedy = "write SOURCE>TARGET, or name the labels of its ends with --map LABEL=source and =target"
                grid.fault(row, f"{quote(name)} names no pair of nodes; {remedy}")
            named = named or Named(("?", "?"))
            known[name] = named._replace(pair=_ends(grid, row, *named.pair))
    grid.finish()
    series = [known[row.cells[at["series"]]] for row in rows]
    return by_row(grid, rows, texts, time_unit, series, at["rate_mbps"], columns[at["rate_mbps"]])


def _ends(grid: Grid, row: Row, source: str, target: str) -> Pair:
    return grid.node(row, source, "source"), grid.node(row, target, "target")
