"""One message for a fault that many rows have."""

import re
from collections.abc import Iterable

from ...model.words import first_few, plural

_IN_ROW = re.compile(r"(.*?), row (\d+)([:,].*)", re.DOTALL)
_QUOTED = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")""")
_NUMBER = re.compile(r"(?<![\w'])\d[\d.,]*+")


def kind_of(fault: str) -> str:
    """A fault without its row, its cell and its figures."""
    if not (parts := _IN_ROW.fullmatch(fault)):
        return fault
    return parts[1] + _NUMBER.sub("", _QUOTED.sub("", parts[3], count=1))


def merge_repeats(faults: Iterable[str]) -> list[str]:
    """The first fault of each kind, with the other rows and cells that have it."""
    kinds: dict[str, list[str]] = {}
    for fault in faults:
        kinds.setdefault(kind_of(fault), []).append(fault)
    return [group[0] + _others(group) for group in kinds.values()]


def _others(group: list[str]) -> str:
    places = [parts for fault in group if (parts := _IN_ROW.fullmatch(fault))]
    rows = list(dict.fromkeys(parts[2] for parts in places))[1:]
    cells = list(dict.fromkeys(cell[0] for parts in places if (cell := _QUOTED.search(parts[3]))))[1:]
    where = [f"in {plural(len(rows), 'row')} {first_few(rows)}"] if rows else []
    which = [f"for {first_few(cells)}"] if cells else []
    return f" (likewise {', '.join(where + which)})" if where or which else ""
