"""Numbers as people write them: with either decimal mark, grouped digits and units."""

import re
from collections.abc import Iterable
from functools import cached_property

from ...model.faults import quote
from ...model.fields import LARGEST
from ..units import CO2, OUR_UNITS, asked_rate_scale, round_brackets, scale_of, scaled, unit_fault
from .grid import Exact, Grid
from .names import CellError

BLANKS = frozenset(("", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "nan", "null", "none", "unknown"))
BLANKS |= {"undefined", "no data"}  # Grafana's

_LONGEST = 100  # No figure has so many characters, and the patterns need not try longer cells.
_FIGURE = re.compile(r"([-+]?)([0-9.,][0-9.,'\u2019\s]*)([eE][-+]?[0-9]{1,3})?\s*(\D*)")
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # East Asian keyboards type full-width digits.
_NARROW[0x2212] = ord("-")  # The minus sign of typeset coordinates.
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_FORMS = {
    mark: re.compile(rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}'\u2019\s][0-9]{{3}})+)(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


def is_figure(cell: str, quantity: str = "") -> bool:
    """With a quantity, a unit in the cell must be one of its."""
    unit = unit_in(cell)
    return unit is not None and not (quantity and unit and scale_of(unit, quantity) is None)


def unit_in(cell: str) -> str | None:
    """The unit after a figure: empty if it has none, and None if the cell is no figure."""
    match = _FIGURE.fullmatch(cell) if len(cell) < _LONGEST else None
    return match and _bare_unit(match[4])


def _bare_unit(unit: str) -> str:
    return round_brackets(unit).strip("() ") if unit else ""


def _possible_marks(digits: str) -> list[str]:
    """The decimal marks with which these digits are a number."""
    return [mark for mark, form in _FORMS.items() if form.fullmatch(digits)]


class Figures:
    """Reads the numbers of one table. `cells` are all of them, since any may show which mark is the decimal one."""

    def __init__(self, grid: Grid, cells: Iterable[str]) -> None:
        self.grid = grid
        self.cells = cells

    def read(self, cell: str, quantity: str, scale: float | None) -> float | None:
        """The value in our unit, or None for a blank. `scale` is that of the heading's unit, if it has one."""
        if cell.casefold() in BLANKS:
            if cell:
                self.grid.note(f"took {quote(cell)} in place of a number as an empty cell")
            return None
        text = CO2.sub("", cell) if quantity == "carbon" else cell
        match = _FIGURE.fullmatch(text.translate(_NARROW)) if len(cell) < _LONGEST else None
        if not match:
            raise CellError(f"{quote(cell)} is not a number; correct it")
        sign, digits, exponent, unit = match.groups("")
        if unit and (scale := scale_of(unit := _bare_unit(unit), quantity)) is None:
            raise CellError(f"{quote(cell)} {unit_fault(unit, quantity)}")
        below_1000 = bool(exponent) or quantity in ("degrees", "ratio")
        value = float(sign + self._plain(digits.strip(), cell, below_1000) + exponent)
        value = scaled(value, self.unstated(quantity) if scale is None else scale)
        if not 0 <= value <= LARGEST and quantity != "degrees":
            raise CellError(f"{quote(cell)} is {'negative' if value < 0 else 'too large'}; correct it or its unit")
        return value + 0.0  # Turns -0 into 0.

    def unstated(self, quantity: str) -> float:
        """The scale of figures that have no unit."""
        if quantity == "rate" and self.grid.options.rate_unit:
            return asked_rate_scale(self.grid.options.rate_unit) or 1.0
        if quantity == "per_rate":
            self.grid.note("took CPU figures as per Mbit/s")
        elif quantity in OUR_UNITS:
            remedy = "--rate-unit" if quantity == "rate" else "a unit in the heading"
            self.grid.note(f"took {quantity} figures with no unit as {OUR_UNITS[quantity]}; {remedy} changes that")
        return 1.0

    def points_are_decimal(self, column: Iterable[str]) -> bool:
        """Whether a column of plain numbers needs no closer look."""
        if self.grid.options.decimal:
            return self.grid.options.decimal == "."
        return self._points_only or any("." in cell and not _EITHER.fullmatch(cell) for cell in column)

    @cached_property
    def _points_only(self) -> bool:
        return self.grid.delimiter == "," and not any("," in "".join(row.cells) for row in self.grid.rows)

    def _plain(self, digits: str, cell: str, below_1000: bool) -> str:
        marks = _possible_marks(digits)
        if not marks or digits in ".,":
            raise CellError(f"{quote(cell)} is not a number; correct it")
        mark = marks[0]
        if _EITHER.fullmatch(digits):
            mark = digits[-4] if below_1000 or isinstance(cell, Exact) else self._decimal(digits)
        return re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".")

    def _decimal(self, digits: str) -> str:
        """The decimal mark, for a figure such as 1,234 that could be read either way."""
        if self.grid.options.decimal:
            return self.grid.options.decimal
        if len(self._shown) == 1:
            mark = next(iter(self._shown))
            if mark != digits[-4]:
                self.grid.note(
                    f"took {quote(digits)} as thousands, as other figures have the decimal mark {mark!r}", "groups"
                )
            return mark
        if digits[-4] == "." and not self._shown and self.grid.delimiter != ";":
            if self.grid.delimiter != ",":
                self.grid.note(f"took the point in {quote(digits)} as a decimal point; --decimal changes that", "point")
            return "."
        if digits.endswith(",000") and not self._shown and self.grid.delimiter == "," and self._only_round_thousands:
            self.grid.note(f"took {quote(digits)} as thousands; --decimal changes that", "groups")
            return "."
        raise CellError(
            f"{quote(digits)} could be {digits.replace(',', '.')} or {re.sub('[.,]', '', digits)}; "
            "name the decimal mark with --decimal point or --decimal comma"
        )

    @cached_property
    def _digits(self) -> set[str]:
        typed = {cell for cell in self.cells if not isinstance(cell, Exact) and len(cell) < _LONGEST}
        return {match[2].strip() for cell in typed if (match := _FIGURE.fullmatch(cell))}

    @cached_property
    def _shown(self) -> set[str]:
        """The decimal marks of the figures that can be read one way only."""
        return {marks[0] for marks in map(_possible_marks, self._digits) if len(marks) == 1}

    @cached_property
    def _only_round_thousands(self) -> bool:
        """Beside a plain 80, nobody writes 1,000 to mean one."""
        return any(digits.isdigit() for digits in self._digits) and all(
            digits.isdigit() or digits.endswith(",000") for digits in self._digits
        )
