"""Several names in one cell."""

import re

from .names import NodeNames, unguarded

_SEPARATOR = re.compile(r"(?:--?|[=\u2013\u2014])?>|[,;|\n\u2192\u21d2\u27f6]")
_JOINER = re.compile(r"(?i) (?:[-+&/\u2013]|then|and) ")
_MOST_WORDS = 12  # In one name.


def split_list(cell: str) -> list[str]:
    """Spaces separate names only where nothing else does, so that `load balancer > fw` has two."""
    if cell.casefold() in ("-", "\u2013", "\u2014", "none", "n/a"):
        return []
    cell = _unbracketed(cell)
    parts = (_SEPARATOR if _SEPARATOR.search(cell) else _JOINER).split(cell)
    names = (part.strip().strip("'\"") for part in (parts if len(parts) > 1 else cell.split()))
    return [name for name in names if name]


def split_groups(cell: str) -> tuple[str, ...]:
    """These names are the user's own, so `North duct` is one. Spaces separate only numbers."""
    cell = _unbracketed(cell)
    words = cell.split()
    parts = words if all(word.isdigit() for word in words) else re.split(r"[,;|\n\uff0c\uff1b\u3001]", cell)
    names = (unguarded(part.strip()).strip("'\"") for part in parts)
    return tuple(name for name in names if name)


def split_places(cell: str, names: NodeNames) -> list[str]:
    """Each time the longest run of words that is a known name, so that `New York` and `Washington, DC` stay whole."""
    if cell in names:
        return [names.match(cell)]
    if names.nodes is None:
        return split_list(cell)
    cell = _unbracketed(cell)
    words = [word.span() for word in re.finditer(r"\S+", _SEPARATOR.sub(lambda mark: " " * len(mark[0]), cell))]
    found = []
    at = 0
    while at < len(words):
        start = words[at][0]
        runs = [cell[start:end] for _, end in words[at : at + _MOST_WORDS]]
        runs = [run if run in names else run.strip("'\"") for run in runs]
        length = max((length for length, run in enumerate(runs, 1) if run in names), default=0)
        # What is no name is refused as far as the next separator, which is what the user took for one.
        found.append(names.match(runs[length - 1] if length else _SEPARATOR.split(cell[start:])[0].strip(" '\"")))
        at += length or 1
    return list(dict.fromkeys(found))


def _unbracketed(cell: str) -> str:
    return cell[1:-1] if cell[:1] + cell[-1:] in ("[]", "()") else cell
