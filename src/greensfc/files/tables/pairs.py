"""The pair of nodes that names one series of traffic: `A>B`, or labels such as `{src="A", dst="B"}`."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..meaning.fields import LONG_SERIES, SOURCE, TARGET
from ..meaning.headings import understand, unit_at_end
from ..units import is_amount, round_brackets, scale_of, without_counter
from .grid import Grid
from .names import unguarded

Pair = tuple[str, str]

_ARROW = re.compile(r"(?:--?|=)?>|\u2192")
_UNIT = re.compile(r"\(([^()]{2,30})\)$")
_ARITHMETIC = re.compile(r"[*/]")
_LABEL = re.compile(r'(?<!\w)(\w++)\s*+[=:]\s*+(?:"((?:[^"\\]|\\.)*+)"|([^\s,;{}]++))')


class Named(NamedTuple):
    pair: Pair
    unit: str = ""
    labels: str = ""  # All of them, since they may tell several series of one pair apart.


def pair_in(text: str, grid: Grid | None = None) -> Named | None:
    text = unguarded(text)
    if "=" in text or ":" in text:
        labels = [(name, re.sub(r"\\(.)", r"\1", quoted) or plain) for name, quoted, plain in _LABEL.findall(text)]
        if pair := _labelled(labels, grid):
            return Named(pair, _unit_of_metric(text, dict(labels).get("__name__", "")), text)
    unit = ""
    if (found := _UNIT.search(plain := round_brackets(text))) and scale_of(found[1], "traffic"):
        rest = text[: len(text) - len(plain) + found.start()]
        # GB is also a country, so two letters are a unit only after a known node.
        if found[1][2:] or (grid and _ARROW.split(rest)[-1] in grid.names and _ARROW.split(text)[-1] not in grid.names):
            text, unit = rest, found[1]
    ends = [end.strip() for end in _ARROW.split(text)]
    if len(ends) != 2 or not all(ends):
        return None
    if grid and not unit and ends[1] not in grid.names and (ending := unit_at_end(ends[1], LONG_SERIES[-1])):
        node = ends[1].removesuffix(ending).rstrip(" _")
        if node in grid.names:  # As in A>B_gbps
            ends[1], unit = node, ending
    return Named((ends[0], ends[1]), unit)


def _unit_of_metric(text: str, name: str) -> str:
    """A heading may be a whole query, whose result has another unit than the metric in it."""
    if name or "{" not in text:
        return unit_at_end(name, LONG_SERIES[-1])
    before, after = text.partition("{")[0], text.rpartition("}")[2]
    *calls, name = before.split("(")
    unit = unit_at_end(name.strip(), LONG_SERIES[-1])
    if _ARITHMETIC.search(after) or (calls and _ARITHMETIC.search(before)):
        return ""
    if calls and is_amount(unit):
        return f"{without_counter(unit)}/s" if calls[-1].strip() in ("rate", "irate") else ""
    return unit


def _labelled(labels: Iterable[tuple[str, str]], grid: Grid | None) -> Pair | None:
    ends: dict[str, tuple[int, str]] = {}
    for name, value in labels:
        mapped = grid.options.renames.heading(name, (SOURCE, TARGET)) if grid else None
        if grid and mapped is not None:
            grid.note(grid.options.renames.use(mapped))
        if known := understand(name if mapped is None else mapped, (SOURCE, TARGET)):
            rival = (-1 if mapped else known.rank, value)
            ends[known.field.name] = min(ends.get(known.field.name, rival), rival)
    return (ends["source"][1], ends["target"][1]) if len(ends) == 2 else None
