"""The flags that settle what a table leaves open. Each defaults to None and is a field of TableOptions."""

from typing import Annotated, Any

import typer


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False, rich_help_panel="Reading tables")


Encoding = Annotated[str | None, _flag("NAME", "Code page of tables not in Unicode, such as cp1250.")]
Delimiter = Annotated[str | None, _flag("MARK", "What separates cells: a character, tab or space.")]
Decimal = Annotated[str | None, _flag("point|comma", "The decimal mark in figures such as 1,234.")]
DateOrder = Annotated[str | None, _flag("dmy|mdy|ymd", "How to read dates such as 01/02/2024.")]
Sheet = Annotated[str | None, _flag("NAME", "The sheet to read, where a workbook has several that fit.")]
TimeZone = Annotated[str | None, _flag("ZONE", "Zone of times that state none, such as Europe/Rome.")]
Map = Annotated[
    list[str] | None,
    _flag("NAME=FIELD", "Read a column or attribute as a field, such as dr=capacity_gbps. Repeatable."),
]
Step = Annotated[str | None, _flag("DURATION", "The length of a step, such as 5m, where a series does not show it.")]
RateUnit = Annotated[str | None, _flag("UNIT", "Unit of rates that state none, such as Gbit/s.")]
