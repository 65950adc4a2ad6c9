"""NetworkX graphs, their node-link JSON, and topohub's networks, which are stored in it."""

import difflib
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import topohub

from ...model.errors import InputError
from ...model.faults import quote
from ..json_text import parse_json
from ..limits import check_count
from ..meaning.fields import SOURCE, TARGET
from ..meaning.headings import understand
from ..meaning.renames import Renames
from ..topology import RawDemand
from .attributes import given, is_true, units_among
from .draft import Draft
from .figures import amount, scale
from .graph_items import add_link, add_node
from .source import Source, open_source

_GROUPS = ("sndlib", "topozoo", "gabriel", "backbone", "caida")
_PROBLEM_KEYS = {"flows", "servers", "functions", "policy"}


def is_node_link(text: str) -> bool:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError):
        return '"multigraph"' in text[:200]
    if "multigraph" in data:
        return "nodes" in data
    links = data.get("edges", data.get("links"))
    if _PROBLEM_KEYS & data.keys() or type(data.get("version")) is int or not isinstance(data.get("nodes"), list):
        return False
    return isinstance(links, list) and all(
        isinstance(link, dict) and {"source", "target"} <= _with_ends(link).keys() for link in links[:1]
    )


def _with_ends(edge: Mapping[str, Any]) -> dict[str, Any]:
    """Its attributes, with ends such as `from` and `to` under their usual names."""
    fields = given(edge.items())
    for end in (end for end in (SOURCE, TARGET) if end.name not in fields):
        if name := next((name for name in fields if understand(name, (end,))), None):
            fields |= given([(end.name, fields.pop(name))])
    return fields


def read_node_link(source: Source, draft: Draft) -> None:
    _fill(draft, parse_json(source.text, source.path))


def is_graph(source: object) -> bool:
    return all(hasattr(source, name) for name in ("nodes", "edges", "graph", "is_directed"))


def read_graph(graph: Any, rate_unit: str | None, renames: Renames) -> Draft:
    """A NetworkX graph, or a node-link mapping."""
    if not isinstance(graph, Mapping):
        import networkx  # Only a caller who has imported it has a graph.

        graph = networkx.node_link_data(graph, edges="edges")
    draft = Draft(str(_about(graph).get("name") or "network"), "the graph", rate_unit, renames)
    _fill(draft, graph)
    return draft


def is_topohub_name(path: Path) -> bool:
    return (
        len(path.parts) > 1
        and path.parts[0].lower() in _GROUPS
        and path.suffix.lower() not in (".txt", ".xml", ".json", ".yaml", ".yml", ".csv", ".gml", ".graphml", ".gz")
    )


@cache
def _topohub_files(group: str) -> dict[str, Path]:
    """The file of each network in a group, by name."""
    folder = Path(topohub.__file__).parent / "data"
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in (folder / group).rglob("*.json")}


def read_topohub(path: Path, rate_unit: str | None, renames: Renames) -> Draft:
    name = path.as_posix()
    group = path.parts[0].lower()
    known = _topohub_files(group)
    match = next((key for key in known if key.lower() == name.lower()), None)
    if match is None:
        nearest = ", ".join(difflib.get_close_matches(name, known, cutoff=0))
        raise InputError(f"{name}: is neither a file nor a topohub network; the nearest names are {nearest}")
    title = match.replace("/", "-") if group in ("gabriel", "caida") else known[match].stem
    draft = Draft(title, match, rate_unit, renames)
    _fill(draft, json.loads(open_source(known[match]).text))
    draft.unused.clear()  # They are loads that topohub has computed.
    if group != "sndlib":  # SNDlib mixes degrees and pixels.
        draft.coordinates = "pixels" if group == "gabriel" else "degrees"
    draft.assumptions = {note: None for note in draft.assumptions if "km was assumed" not in note}  # Documented as km.
    if group == "topozoo":
        draft.assume(
            "topohub omits the Zoo's link speeds, parallel links and nodes without coordinates; the GML file has them."
        )
    elif group == "sndlib":
        draft.assume(
            "topohub omits SNDlib's capacities and keeps only one demand of a repeated pair; the SNDlib file has them."
        )
    return draft


def _about(data: Mapping[str, Any]) -> Mapping[str, Any]:
    about = data.get("graph")
    return about if isinstance(about, Mapping) else {}


def _fill(draft: Draft, data: Mapping[str, Any]) -> None:
    origin = draft.origin
    draft.about = units_among(_about(data).items())
    for index, (place, node) in enumerate(_items(data, "nodes", origin)):
        fields = given(node.items())
        add_node(draft, _key(fields.get("id", index), place), fields, place)
    keys = list(draft.labels)
    lists = [key for key in ("edges", "links") if key in data]
    if len(lists) != 1:
        raise InputError(f'{origin}: node-link data needs one list of "edges" or "links"; use networkx.node_link_data')
    edges = [(place, _with_ends(edge)) for place, edge in _items(data, lists[0], origin)]
    # D3 and NetworkX 1 name the ends by their positions in the list of nodes.
    ends = [fields.get(end) for _, fields in edges for end in ("source", "target")]
    by_position = all(type(end) is int and 0 <= end < len(keys) and str(end) not in draft.labels for end in ends)
    if edges and by_position:
        draft.assume("The links' ends were read as positions in the list of nodes.")
    for place, fields in edges:
        source, target = (
            keys[fields[end]] if by_position else _key(fields.get(end, ""), place) for end in ("source", "target")
        )
        add_link(draft, source, target, fields, place, "forward" if is_true(data.get("directed")) else None)
    if demands := _about(data).get("demands"):
        _add_demands(draft, demands)


def _add_demands(draft: Draft, demands: object) -> None:
    if not isinstance(demands, Mapping) or not all(isinstance(row, Mapping) for row in demands.values()):
        raise InputError(f"{draft.origin}: graph.demands must be written {{source: {{target: rate}}}}; correct it")
    factor, draft.unitless_demands = draft.unstated_rate_factor("the demands"), True
    for source, row in demands.items():
        place = f"{draft.origin}: demands from {quote(str(source))}"
        for target, rate in row.items():
            rate_mbps = scale(amount(rate, "a rate", place), factor)
            draft.add_demand(RawDemand(_key(source, place), _key(target, place), rate_mbps), place)


def _items(data: Mapping[str, Any], key: str, origin: str) -> list[tuple[str, Mapping[str, Any]]]:
    items = data.get(key)
    if not isinstance(items, list | tuple):
        raise InputError(f'{origin}: "{key}" must be a list; write the file with networkx.node_link_data')
    check_count("nodes" if key == "nodes" else "links", len(items), origin)
    placed = [(f"{origin}: {key}[{index}]", item) for index, item in enumerate(items)]
    for place, item in placed:
        if not isinstance(item, Mapping):
            raise InputError(f"{place}: must be an object, {{...}}; correct it")
    return placed


def _key(value: object, place: str) -> str:
    """Grid graphs name nodes by tuples, which JSON turns into lists."""
    parts = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(part, list | dict) for part in parts):
        raise InputError(f"{place}: a node's id must be text, a number or a flat list; correct it")
    joint = "_" if any(str(part).startswith("-") for part in parts) else "-"
    return joint.join(map(str, parts))
