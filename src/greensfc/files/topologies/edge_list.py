"""A list of edges with no headings: two names on each line, and perhaps figures. With headings it is a table.

NetworkX's reader skips the lines that it cannot use without a word.
"""

import ast
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from ...model.errors import InputError
from ...model.faults import quote
from ..meaning.directions import Way
from ..meaning.fields import SOURCE, TARGET
from ..meaning.headings import recognised
from ..text import content_suffix
from .attributes import given
from .draft import Draft
from .figures import is_number, split_unit
from .graph_items import add_link
from .source import Source

_SUFFIXES = (".edges", ".edgelist", ".el", ".ncol", ".intra")
_ARROWS: dict[str, Way | None] = {"<->": "both", "->": "forward", " -- ": None}
# Marks of markup, settings and code, and figures with decimals or in a row, which name no node.
_NO_NAME = re.compile(r"[<>{}\[\]=*]|:$|^[-+]?\d*\.\d+([eE][-+]?\d+)?$|^-+$|^[\d.]+\s[\d.\s]+$")
_WORD = re.compile(r'"[^"]++"|\S++')
_LINES_TO_TELL = 200
_LONGEST_DICT = 2000


class Edge(NamedTuple):
    source: str
    target: str
    figures: list[str]
    named: dict[str, Any]
    way: Way | None


def _lines(source: Source) -> Iterator[tuple[int, str]]:
    lines = ((line, text.partition(" #")[0].rstrip()) for line, text in source.scan())
    return ((line, text) for line, text in lines if not text.startswith(("%", "//")))


def _edge(text: str, delimiter: str | None) -> Edge | None:
    text, brace, rest = text.partition("{")
    named = _dictionary(brace + rest) if brace else {}
    arrow = next((arrow for arrow in _ARROWS if arrow in text and "-->" not in text), "")
    if arrow:  # Names may then hold spaces, and figures end the line.
        first, _, second = text.partition(arrow)
        parts = second.split()
        cut = next((index for index in range(1, len(parts)) if is_number(parts[index])), len(parts))
        words = [first.strip(), " ".join(parts[:cut]), *parts[cut:]]
    else:
        parts = text.rstrip(f" {delimiter}").split(delimiter) if delimiter else _WORD.findall(text)
        words = [part.strip(' "') for part in parts]
    if named is None or len(words) < 2 or not all(word and not _NO_NAME.search(word[:200]) for word in words[:2]):
        return None
    if not all(is_number(split_unit(word)[0]) for word in words[2:]):
        return None
    return Edge(words[0], words[1], words[2:], named, _ARROWS.get(arrow))


def _dictionary(text: str) -> dict[str, Any] | None:
    """As NetworkX writes an edge's attributes."""
    try:
        value = ast.literal_eval(text) if len(text) <= _LONGEST_DICT else None
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
    return value if isinstance(value, dict) else None


def _layout(source: Source) -> tuple[str | None, bool] | None:
    """What separates the words, and whether a line of counts comes first. None if this is no list of edges."""
    lines = [text for _, text in islice(_lines(source), _LINES_TO_TELL)]
    lone_count = bool(lines) and lines[0].isdecimal()
    lines = lines[lone_count:]
    # Under a suffix that says what this is, it is better to name the faulty line.
    share = 0.5 if content_suffix(source.path) in _SUFFIXES else 0.9
    for delimiter in ("\t", None, ",", ";", "|"):
        edges = [edge for text in lines if (edge := _edge(text, delimiter))]
        if not edges or len(edges) < share * len(lines) or (not delimiter and edges[0].source[-1] in ",;|"):
            continue
        counted = not lone_count and _has_counts(source, edges)
        body = edges[counted:]
        widths = Counter(len(edge.figures) for edge in body)
        if max(widths.values()) >= share * len(body) and _is_network(source, body):
            return delimiter, counted or lone_count
    return None


def _has_counts(source: Source, edges: list[Edge]) -> bool:
    first = edges[0]
    if first.figures or not first.source.isdecimal() or not first.target.isdecimal() or len(edges) < 2:
        return False
    nodes = {end for edge in edges[1:] for end in edge[:2]}
    fits = (
        len(first.source) < 9
        and len(nodes) <= int(first.source)
        and first.target == str(sum(1 for _ in _lines(source)) - 1)
    )
    return fits and (len(edges) == _LINES_TO_TELL or len(nodes) == int(first.source) or bool(edges[1].figures))


def _is_network(source: Source, edges: list[Edge]) -> bool:
    """Other lists of words and figures have this shape too."""
    if content_suffix(source.path) in _SUFFIXES:
        return True
    if content_suffix(source.path) == ".tgf":  # Its nodes and their labels come first, and look like edges.
        return False
    rows = [[edge.source, edge.target, *edge.figures] for edge in edges]
    if len(rows) > 2 and all(len(row) == len(rows) and row[index] == "0" for index, row in enumerate(rows)):
        return False  # An adjacency matrix
    uses = Counter(end for edge in edges for end in {edge.source, edge.target})
    first_is_heading = max(uses[end] for end in rows[0][:2]) == 1 and not any(map(str.isdigit, "".join(rows[0])))
    return max(uses.values()) > 1 and not first_is_heading and not source.text.startswith("%%")


def is_edge_list(source: Source) -> bool:
    return _layout(source) is not None


def read_edge_list(source: Source, draft: Draft) -> None:
    delimiter, counted = _layout(source) or (None, False)
    if counted:
        is_lone = next(_lines(source))[1].isdecimal()
        draft.assume(f"The first line was read as {'a count' if is_lone else 'the numbers of nodes and links'}.")
    name = source.path.name.lower()
    # Rocketfuel says only in a file's name what its figures are.
    third = "delay_ms" if name.endswith(("latencies.intra", "edges.lat")) else "3"
    width = None
    for line, text in islice(_lines(source), counted, None):
        place = source.at(line)
        edge = _edge(text, delimiter)
        if edge and width is None:
            width = len(edge.figures)
            if len(recognised(edge[:2], (SOURCE, TARGET))) == 2:
                draft.assume(f"The line {quote(text)} was read as a link, not as headings, since its names recur.")
        if not edge or len(edge.figures) != width:
            shape = "SOURCE TARGET" + " FIGURE" * min(width or 0, 5)
            raise InputError(f"{place}: {quote(text)} is not like the other edges; write {shape}")
        for end in edge[:2]:
            if end not in draft.labels:
                draft.add_node(end, "", None, place)
        figures = [(third if column == 3 else str(column), value) for column, value in enumerate(edge.figures, 3)]
        add_link(draft, edge.source, edge.target, given([*figures, *edge.named.items()]), place, edge.way)
    if third == "3" and width and "3" in draft.unused.get("links", ()):
        draft.assume("The file has no headings, so its figures are named by their column, as in --map 3=capacity.")
