"""The prices of energy in a table."""

import re

from ...model.faults import quote
from ..meaning.money import price_unit
from .grid import Exact, Grid
from .names import CellError

_PRICE = re.compile(r"([^\d.,+-]*)(.*?\d[.,]?)(\D*)")


class Prices:
    """The units of one table's prices, which must all be in one currency."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.seen: dict[str, set[str]] = {}

    def split(self, cell: str, heading: str) -> tuple[str, float]:
        """A cell's bare figure, and what turns that into whole money for a kWh. `heading` is the heading's unit."""
        figure, own = cell, price_unit(_shown_beside(cell)) if isinstance(cell, Exact) else None
        if (not isinstance(cell, Exact) or " " in cell) and (parts := _PRICE.fullmatch(cell)):
            figure = type(cell)(parts[2])
            if (own := price_unit(f"{parts[1]} {parts[3]}")) is None:
                raise CellError(f"{quote(cell)} has an unknown unit; write it like 0.25, 25 ct/kWh or 250 EUR/MWh")
        units = [unit for unit in (own, price_unit(heading)) if unit]
        for unit in units:
            self._agree(unit.currencies)
        money = next((unit.money for unit in units if unit.money), 1.0)
        if (kwh := next((unit.kwh for unit in units if unit.kwh), None)) is None:
            self.grid.note("took prices as for a kWh; a unit in the heading changes that")
        return figure, money / (kwh or 1.0)

    def name_currency(self, cell: str) -> None:
        """Take note of a cell in a column of currencies."""
        unit = price_unit(cell)
        if unit and (unit.kwh or unit.money != 1):
            raise CellError(f"{quote(cell)} is more than a currency; put the unit in the price's heading or cell")
        self._agree(unit.currencies if unit else {cell.upper(): {cell.casefold()}})

    def _agree(self, currencies: dict[str, set[str]]) -> None:
        for name, codes in currencies.items():
            if other := next((other for other, theirs in self.seen.items() if not codes & theirs), None):
                raise CellError(f"mixes the currencies {quote(other)} and {quote(name)}; convert all prices to one")
            self.seen[name] = codes


def _shown_beside(cell: Exact) -> str:
    """The text that a workbook's format puts around a number, as in `[$€-407] 0.00` or `0.0 "ct"`."""
    shown = re.sub(r"\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|General", r" \1 ", cell.number_format.split(";")[0])
    return re.sub(r'["\\#?\d]', "", shown)
