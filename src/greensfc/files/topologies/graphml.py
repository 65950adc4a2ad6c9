"""GraphML, read from our own XML tree so that faults have line numbers and entities are refused."""

from typing import Any

from ...model.errors import InputError
from ...model.faults import quote
from ..limits import check_count
from ..meaning.directions import Way, way_of
from .attributes import given, units_among
from .draft import Draft
from .graph_items import add_link, add_node, drawn_way
from .source import Source
from .xml_tree import Element, parse_xml

# Every item gets a copy of the defaults.
MAX_DEFAULTS = 200


def read_graphml(source: Source, draft: Draft) -> None:
    root = parse_xml(source)
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"{source.path}: has {len(graphs)} <graph> elements; a GraphML network needs exactly one")
    names: dict[str, str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for key in root.findall("key"):
        key_id = key.get("id", "")
        names[key_id] = key.get("attr.name", key_id)
        for tag, values in defaults.items():
            if key.get("for", "all") in (tag, "all") and (default := key.findtext("default")):
                values[names[key_id]] = default
            if len(values) > MAX_DEFAULTS:
                raise InputError(f"{source.at(key.line)}: is over the limit of {MAX_DEFAULTS} defaults; remove some")

    def fields(item: Element) -> dict[str, Any]:
        own = [(names.get(key := data.get("key", ""), key), data.text) for data in item.findall("data")]
        return given([*defaults[item.tag].items(), *_drawing(item), *own])

    about = [(names.get(data.get("key", ""), ""), data.text) for data in graphs[0].findall("data")]
    draft.about = units_among(about)
    items = list(graphs[0].iter())  # Groups, as yEd writes them, hold their nodes in nested graphs.
    check_count("nodes", sum(item.tag == "node" for item in items), source.path)
    for item in items:
        if item.tag == "hyperedge":
            raise InputError(f"{source.at(item.line)}: a hyperedge is not a link; replace it with a node and edges")
        if item.tag == "node":
            add_node(draft, item.get("id", ""), fields(item), source.at(item.line))
            if item.findall("graph"):
                label = quote(draft.labels[item.attrib["id"]])
                draft.assume(f"The group {label} was kept as a node, beside the nodes in it.")
    by_default: Way | None = "forward" if graphs[0].get("edgedefault") == "directed" else None
    for item in items:
        if item.tag == "edge":
            way = way_of(item.get("directed"), "directed") or by_default
            if way == "forward" and (arrows := item.find("data//Arrows")) is not None:
                way = drawn_way(draft, *(arrows.get(end, "none") != "none" for end in ("source", "target")))
            add_link(draft, item.get("source", ""), item.get("target", ""), fields(item), source.at(item.line), way)


def _drawing(item: Element) -> list[tuple[str, Any]]:
    """yEd keeps labels and places inside its shapes."""
    found: list[tuple[str, Any]] = []
    for data in item.findall("data"):
        for part in data.iter():
            if part.tag in ("NodeLabel", "EdgeLabel"):
                found.append(("label", part.text))
            elif part.tag == "Geometry":
                found.append(("graphics", part.attrib))
    return found[::-1]
