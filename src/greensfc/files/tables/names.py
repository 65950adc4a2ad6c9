"""Match the names in a table to the nodes of a network."""

from collections import defaultdict
from collections.abc import Collection
from unicodedata import normalize

from ...model.faults import MAX_HINTS, closest, quote


class CellError(ValueError):
    """What is wrong with a cell. Whoever knows its place adds that."""


def fold(name: str) -> str:
    return " ".join(normalize("NFKC", name).casefold().split())


def unguarded(cell: str) -> str:
    """A name without the wrapping that keeps a spreadsheet from evaluating it."""
    if len(cell) > 3 and cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(tuple("=+-@")) else str(cell)


def guarded(cell: str) -> str:
    return f"'{cell}" if cell.lstrip("'").startswith(tuple("=+-@")) else cell


class NodeNames:
    """With no nodes given, every name stands as it is. If `lenient`, so does one that matches none."""

    def __init__(self, nodes: Collection[str] | None, servers: Collection[str] = (), *, lenient: bool = False) -> None:
        self.lenient = lenient
        self.hints: dict[str, str | None] = {}
        self.nodes = None if nodes is None else dict.fromkeys((*nodes, *servers))
        self.what = "a server or a node" if servers else "a node"
        self.folded: dict[str, list[str]] = defaultdict(list)
        for node in self.nodes or ():
            self.folded[fold(node)].append(node)
        self.respelt: dict[str, str] = {}

    def __contains__(self, cell: str) -> bool:
        return fold(unguarded(cell)) in self.folded

    def match(self, cell: str) -> str:
        if self.nodes is not None and cell in self.nodes:
            return str(cell)
        name = unguarded(cell)
        if self.nodes is None or name in self.nodes:
            return name
        found = self.folded.get(fold(name), [])
        if len(found) == 1:
            return self.respelt.setdefault(name, found[0])
        if found:
            raise CellError(f"{quote(name)} could be {' or '.join(map(quote, found[:5]))}; write it exactly")
        if self.lenient:
            return name
        if name not in self.hints and len(self.hints) < MAX_HINTS:
            padded = next((node for node in self.nodes if node.lstrip("0") == name), None)  # 007 became 7.
            self.hints[name] = padded or closest(name, self.nodes)
        hint = self.hints.get(name)
        remedy = f"did you mean {quote(hint)}?" if hint else f"the nodes include {quote(next(iter(self.nodes), ''))}"
        raise CellError(f"{quote(name)} is not {self.what} of the network; {remedy}")

    def notes(self) -> list[str]:
        return [
            f"matched {len(self.respelt)} name(s) ignoring case and spacing, such as {quote(name)} to {quote(node)}"
            for name, node in list(self.respelt.items())[:1]
        ]
