"""GEXF, Gephi's format. NetworkX's reader refuses mixed directions, and its faults have no line numbers."""

from typing import Any

from ...model.errors import InputError
from ..limits import check_count
from ..meaning.directions import Way, way_of
from .attributes import given
from .draft import Draft
from .graph_items import add_link, add_node
from .graphml import MAX_DEFAULTS
from .source import Source
from .xml_tree import Element, parse_xml

_NO_FIGURES = ("type", "pid", "start", "end", "timestamp")


def read_gexf(source: Source, draft: Draft) -> None:
    graphs = parse_xml(source).findall("graph")
    if len(graphs) != 1:
        raise InputError(f"{source.path}: has {len(graphs)} <graph> elements; a GEXF network needs exactly one")
    graph = graphs[0]
    titles: dict[tuple[str, str], str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for group in graph.findall("attributes"):
        kind = group.get("class", "")
        for attribute in group.findall("attribute"):
            key = attribute.get("id", "")
            title = titles[kind, key] = attribute.get("title", key)
            if kind in defaults and (default := attribute.findtext("default")):
                defaults[kind][title] = default
                if len(defaults[kind]) > MAX_DEFAULTS:
                    place = source.at(attribute.line)
                    raise InputError(f"{place}: is over the limit of {MAX_DEFAULTS} defaults; remove some")

    def fields(item: Element) -> dict[str, Any]:
        stated = [(value.get("for", value.get("id", "")), value.get("value")) for value in item.findall("attvalues/*")]
        pairs = [*defaults[item.tag].items(), *item.items()]
        pairs = [pair for pair in pairs if pair[0] not in _NO_FIGURES]
        drawing = [("graphics", position.attrib) for position in item.findall("position")]
        named = [(titles.get((item.tag, key), key), value) for key, value in stated]
        return given([*pairs, *drawing, *(pair for pair in named if pair[0] != "networkx_key")])

    if graph.get("mode") == "dynamic":
        draft.assume("The graph changes over time; every node and link was kept, with its last figures.")
    nodes = list(graph.iter("node"))
    check_count("nodes", len(nodes), source.path)
    for node in nodes:
        add_node(draft, node.get("id", ""), fields(node), source.at(node.line))
    by_default: Way | None = "forward" if graph.get("defaultedgetype") == "directed" else None
    for edge in graph.iter("edge"):
        # A type that repeats the graph's says no more than the default does.
        kind = edge.get("type")
        way = by_default if kind in (None, graph.get("defaultedgetype")) else way_of(kind, "direction")
        add_link(draft, edge.get("source", ""), edge.get("target", ""), fields(edge), source.at(edge.line), way)
