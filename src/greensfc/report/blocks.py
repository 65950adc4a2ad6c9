"""The parts that terminal summaries are made of. All text goes through `Text`, so that none is taken for markup."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from rich.console import RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from ..model.words import count, printable

Section = Iterator[RenderableType]
Lines = Iterator[tuple[str, str]]


def some(names: Sequence[str], limit: int | None) -> str:
    shown = names[:limit]
    return ", ".join(shown) + (f" and {len(names) - len(shown):,} more (see --all)" if len(shown) < len(names) else "")


def heading(title: str) -> Section:
    yield Text()
    yield Text(printable(title), style="bold")


def more(hidden: int, noun: str) -> Section:
    if hidden:
        yield Text(f"  ... and {count(hidden, f'more {noun}')}; --all lists them", style="dim")


def labelled(lines: list[tuple[str, str]]) -> RenderableType:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for label, value in lines:
        grid.add_row(Text(label), Text(printable(value)))
    return Padding.indent(grid, 2)


def reasons(flows: Iterable[tuple[str, str]]) -> RenderableType:
    """Each flow's id, and why it is not carried."""
    grid = Table.grid(padding=(0, 1))
    grid.add_column(style="red", max_width=24, overflow="fold")
    grid.add_column(overflow="fold")
    for flow, reason in flows:
        grid.add_row(Text(printable(flow) + ":"), Text(printable(reason)))
    return Padding.indent(grid, 2)


def table(title: str, rows: Sequence[Mapping[str, str | None]], text: Sequence[str]) -> Section:
    """Rows by header. Columns hold numbers unless named in `text`, and one that no row fills is left out."""
    if not rows:
        return
    headers = [header for header in rows[0] if any(row[header] is not None for row in rows)]
    grid = Table(box=None, pad_edge=False, header_style="dim")
    for header in headers:
        is_number = header not in text
        grid.add_column(header, justify="right" if is_number else "left", no_wrap=is_number, overflow="fold")
    for row in rows:
        grid.add_row(*(Text("-" if cell is None else printable(cell)) for cell in map(row.get, headers)))
    yield from heading(title)
    yield Padding.indent(grid, 2)
