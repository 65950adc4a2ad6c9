"""The TOTEM toolbox's domains and traffic matrices, in which GEANT's measured traffic is published."""

from typing import Any

from ...model.errors import InputError
from ...model.words import count
from ..limits import check_count
from .attributes import given
from .draft import Draft
from .figures import amount, is_number
from .graph_items import add_link, add_node
from .sndlib import Document
from .source import Source
from .xml_tree import Element, parse_xml

# The first that a link has is its capacity: the last two are the routing protocol's maximum and reservable bandwidth.
_CAPACITIES = ("capacity", "bw", "mbw", "mrbw")


def read_totem(source: Source, draft: Draft) -> None:
    root = parse_xml(source)
    units = _units(root)
    draft.about = given([("bw_unit", units.get("bandwidth")), ("delay_unit", units.get("delay"))])
    for node in root.findall("topology/nodes/node"):
        position = {name: value for each in node.findall("location") for name, value in each.items()}
        if all(is_number(value) and not float(value) for value in position.values()) and position:
            draft.assume("Nodes at (0, 0) were read as having no coordinates.")
            position = {}
        add_node(draft, node.get("id", ""), given(position.items()), source.at(node.line))
    routed = {link.get("id"): _figures(link, "static/*") for link in root.findall("igp/links/link")}
    failed = {node.get("id") for node in root.findall("topology/nodes/node") if _is_down(node)}
    down = 0
    for link in root.findall("topology/links/link"):
        a, b = (next((each.get("node", "") for each in link.findall(end)), "") for end in ("from", "to"))
        if _is_down(link) or failed.intersection((a, b)):
            down += 1
            continue
        figures = routed.pop(link.get("id"), {}) | _figures(link, "*")
        if name := next((name for name in _CAPACITIES if figures.get(name)), None):
            capacity = figures[name]
            figures = {key: value for key, value in figures.items() if key not in _CAPACITIES or value != capacity}
            figures["bw"] = capacity
        add_link(draft, a, b, given(figures.items()), source.at(link.line), "forward")
    if down:
        draft.assume(f"Left out {count(down, 'link')} that the file marks as down.")


def parse_totem_matrix(source: Source) -> Document:
    root = parse_xml(source)
    matrices = root.findall("IntraTM")
    if len(matrices) != 1:
        raise InputError(f"{source.path}: has {len(matrices)} <IntraTM> elements; a TOTEM matrix needs exactly one")
    meta = {"unit": _units(root).get("bandwidth", ""), "time": root.findtext("info/date", "")}
    document = Document(source, meta, "TOTEM")
    for origin in matrices[0].findall("src"):
        for end in origin.findall("dst"):
            place = source.at(end.line)
            document.demands.append(
                (origin.get("id", ""), end.get("id", ""), amount(end.text, "the demand", place), place)
            )
            if not all(document.demands[-1][:2]):
                raise InputError(f"{place}: a <src> or <dst> has no id; give it its node's")
        check_count("flows", len(document.demands), source.path)
    return document


def _is_down(item: Element) -> bool:
    return item.findtext("status", "").upper() == "DOWN"


def _units(root: Element) -> dict[str, str]:
    return {unit.get("type", ""): unit.get("value", "") for unit in root.findall("info/units/unit")}


def _figures(item: Element, path: str) -> dict[str, Any]:
    return {each.tag: each.get("value", each.text) for each in item.findall(path)}
