"""GML. NetworkX's reader refuses most of the Topology Zoo, for repeated labels and undeclared parallel edges."""

import html
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...model.errors import InputError
from ...model.faults import quote
from ..limits import MAX_DEPTH, check_count
from ..meaning.directions import Way
from .attributes import given, is_true, units_among
from .draft import Draft
from .graph_items import add_link, add_node, drawn_way
from .source import Source

_TOKEN = r'#[^\n]*+|"[^"]*+"|["\[\]]|[^\s"\[\]]++'
_KEY = re.compile(r"[^\W\d][\w.-]*+")
# html.unescape alone would also turn the "&reg" of "R&region" into a sign.
_ENTITY = re.compile(r"&#?\w{1,32};")


class Entry(NamedTuple):
    key: str
    value: "str | list[Entry]"
    line: int
    written: str = ""  # The key in its own letter case.


def read_gml(source: Source, draft: Draft) -> None:
    top = _entries(_tokens(source), source, ())
    graphs = [entry.value for entry in top if entry.key == "graph" and isinstance(entry.value, list)]
    if len(graphs) != 1:
        raise InputError(f"{source.path}: has {len(graphs)} 'graph [ ... ]' blocks; a GML network needs exactly one")
    directed = any(entry.key == "directed" and is_true(entry.value) for entry in graphs[0])
    drawn = any(entry.key == "creator" and "yfiles" in str(entry.value).lower() for entry in top)
    draft.about = units_among((entry.key, entry.value) for entry in graphs[0] if isinstance(entry.value, str))
    check_count("nodes", sum(entry.key == "node" for entry in graphs[0]), source.path)
    for entry in graphs[0]:
        if entry.key == "node":
            fields = _fields(entry, source)
            add_node(draft, str(fields.get("id", fields.get("label", ""))), fields, source.at(entry.line))
    for entry in graphs[0]:
        if entry.key == "edge":
            fields = _fields(entry, source)
            ends = str(fields.get("source", "")), str(fields.get("target", ""))
            add_link(draft, *ends, fields, source.at(entry.line), _way(draft, fields, drawn) if directed else None)


def _way(draft: Draft, edge: dict[str, Any], drawn: bool) -> Way | None:
    """Of an edge in a directed graph. yEd marks every graph so, and shows the rest by arrows."""
    shape = edge["graphics"] if isinstance(edge.get("graphics"), dict) else {}
    if not (drawn or shape.keys() & {"arrow", "sourcearrow", "targetarrow"}):
        return "forward"
    at_source = shape.get("sourcearrow", "none") != "none" or shape.get("arrow") in ("first", "both")
    at_target = shape.get("targetarrow", "none") != "none" or shape.get("arrow") in ("last", "both")
    return drawn_way(draft, at_source, at_target)


def _fields(block: Entry, source: Source) -> dict[str, Any]:
    if isinstance(block.value, str):
        raise InputError(f"{source.at(block.line)}: '{block.key}' must be followed by [ ... ]; add the brackets")
    values: dict[str, list[Any]] = {}
    for entry in block.value:
        if entry.key in ("node", "edge") and isinstance(entry.value, list):
            raise InputError(f"{source.at(entry.line)}: is inside the {block.key} of line {block.line}; add a ']'")
        value = entry.value if isinstance(entry.value, str) else _fields(entry, source)
        values.setdefault(entry.written, []).append(value)
    # A repeated key is GML's way to write a list.
    return given((key, each[0] if len(each) == 1 else each) for key, each in values.items())


def _tokens(source: Source) -> Iterator[tuple[int, str]]:
    for index, (line, token) in enumerate(source.scan(_TOKEN)):
        check_count("elements", index // 2, source.path)
        if token == '"':
            raise InputError(f"{source.at(line)}: a quotation mark is never closed; close it")
        yield line, token


def _entries(tokens: Iterator[tuple[int, str]], source: Source, within: tuple[Entry, ...]) -> list[Entry]:
    """The entries up to the bracket that closes the last of the blocks they are `within`."""
    entries: list[Entry] = []
    for line, word in tokens:
        place = source.at(line)
        if word == "]" and within:
            return entries
        if not _KEY.fullmatch(word):
            raise InputError(f"{place}: expected a GML key, not {quote(word[:40])}; check the quotes and brackets")
        key = word.lower()
        value: str | list[Entry]
        _, value = next(tokens, (line, "["))  # A key at the very end is as unfinished as an open block.
        if value == "]":
            raise InputError(f"{place}: {quote(key)} has no value; give one, and quote text with spaces")
        if value == "[":
            if len(within) >= MAX_DEPTH:
                raise InputError(f"{place}: is nested over the limit of {MAX_DEPTH} levels; add missing ']'")
            value = _entries(tokens, source, (*within, Entry(key, [], line)))
        elif value[0] == '"':
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), value[1:-1])
        entries.append(Entry(key, value, line, word))
    if within:
        opened = within[-1]
        raise InputError(f"{source.at(opened.line)}: {quote(opened.key)} is never finished; was the file cut off?")
    return entries
