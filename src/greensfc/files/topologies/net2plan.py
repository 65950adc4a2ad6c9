"""Net2Plan's designs and traffic matrices. Links and demands run one way, and newer files hold them in layers."""

import sys
from typing import Any

from ...model.errors import InputError
from ...model.faults import quote
from ...model.words import count
from ..topology import RawDemand
from ..units import scale_of
from .attributes import given, is_true
from .draft import Draft
from .figures import amount, is_number, number, scale
from .graph_items import add_link, add_node
from .source import Source
from .xml_tree import Element, parse_xml

_LINK_FIGURES = {
    "capacity": "capacity", "linkCapacityInErlangs": "capacity", "linkCapacity": "capacity",
    "lengthInKm": "length_km", "linkLengthInKm": "length_km",
}  # fmt: skip
_TRAFFIC = ("offeredTraffic", "offeredTrafficInErlangs")
_BOUND = "maximumAcceptableE2EWorstCaseLatencyInMs"


def read_net2plan(source: Source, draft: Draft) -> None:
    root = parse_xml(source)
    for key, node in _nodes(root):
        point = {"x": node.get("xCoord"), "y": node.get("yCoord")}
        at_origin = all(is_number(value) and not float(str(value)) for value in point.values())
        own = [("label", node.get("name")), *(() if at_origin else point.items()), *_above_zero(node, "population")]
        add_node(draft, key, given([*_attributes(node), *own]), source.at(node.line))
    layer = _layer(root, draft)
    draft.about = given([("capacity_unit", _rate_unit(layer, "linkCapacityUnitsName", draft))])
    failed = {key for key, node in _nodes(root) if not is_true(node.get("isUp", True))}
    down = 0
    for link in layer.iter("link"):
        ends = link.get("originNodeId", ""), link.get("destinationNodeId", "")
        if not is_true(link.get("isUp", True)) or failed.intersection(ends):
            down += 1
            continue
        place = source.at(link.line)
        figures = {_LINK_FIGURES[name]: value for name, value in link.items() if name in _LINK_FIGURES}
        if is_number(capacity := figures.get("capacity")) and float(str(capacity)) == sys.float_info.max:
            del figures["capacity"]
            draft.assume("A capacity with no limit was read as unknown.")
        speed = number(link.get("propagationSpeedInKmPerSecond", 0), "the propagation speed", place)
        if speed > 0 and "length_km" in figures:
            figures["delay_ms"] = round(amount(figures["length_km"], "the length", place) / speed * 1000, 6)
        add_link(draft, *ends, given([*_attributes(link), *figures.items()]), place, "forward")
    if down:
        draft.assume(f"Left out {count(down, 'link')} that the file marks as down.")
    _add_demands(draft, source, layer, {})


def add_net2plan_demands(draft: Draft, source: Source) -> None:
    """Net2Plan itself applies a matrix by the order of its nodes, whose names are often mere numbers."""
    root = parse_xml(source)
    names = {key: node.get("name", "") for key, node in _nodes(root)}
    by_label = {label: key for key, label in draft.labels.items()}
    if len(set(names.values())) == len(names) and by_label.keys() >= set(names.values()):
        keys = {key: by_label[name] for key, name in names.items()}
    elif len(names) == len(draft.labels) or not names:
        keys = dict(zip(names or map(str, range(len(draft.labels))), draft.labels, strict=True))
        draft.assume(f"The demands in {source.path.name} were matched to the nodes by their order.")
    else:
        raise InputError(
            f"{source.path}: has {len(names)} nodes, but {draft.name} has {len(draft.labels)} of other names; "
            "give the demands that go with this network"
        )
    _add_demands(draft, source, _layer(root, draft), keys)


def _nodes(root: Element) -> list[tuple[str, Any]]:
    """The oldest files number their nodes by position."""
    nodes = [*root.findall("node"), *root.findall("physicalTopology/node")]
    return [(node.get("id", str(index)), node) for index, node in enumerate(nodes)]


def _layer(root: Element, draft: Draft) -> Any:
    layers = root.findall("layer")
    chosen = next((layer for layer in layers if is_true(layer.get("isDefaultLayer"))), layers[0] if layers else root)
    if len(layers) > 1:
        draft.assume(
            f"Of {len(layers)} layers, only the links of the default one, {quote(chosen.get('name', ''))}, were read."
        )
    return chosen


def _rate_unit(layer: Element, name: str, draft: Draft) -> str:
    """Users may type any unit here, such as Erlangs or slots."""
    unit = layer.get(name, "").strip()
    if unit and not scale_of(unit, "rate"):
        draft.assume(f"The file's unit {quote(unit)} is no rate, and was read as no unit.")
        return ""
    return unit


def _attributes(item: Element) -> list[tuple[str, Any]]:
    pairs = [(each.get("key", ""), each.get("value")) for each in item.findall("attribute")]
    return [pair for pair in pairs if pair[0] != "bidirectionalCouple"]


def _above_zero(item: Element, name: str) -> list[tuple[str, Any]]:
    value = item.get(name, "")
    return [(name, value)] if is_number(value) and float(value) > 0 else []


def _add_demands(draft: Draft, source: Source, layer: Element, keys: dict[str, str]) -> None:
    demands: list[Any] = list(layer.iter("demand"))
    if multicast := len(layer.findall("multicastDemand")):
        draft.assume(f"Left out {count(multicast, 'multicast demand')}.")
    if not demands:
        return
    factor = scale_of(_rate_unit(layer, "demandTrafficUnitsName", draft), "rate")
    draft.unitless_demands = not factor
    factor = factor or draft.unstated_rate_factor("the demands")
    for demand in demands:
        place = source.at(demand.line)
        offered = next((demand.get(name) for name in _TRAFFIC if name in demand.attrib), "")
        a, b = (keys.get(end, end) for end in (demand.get("ingressNodeId", ""), demand.get("egressNodeId", "")))
        draft.add_demand(RawDemand(a, b, scale(amount(offered, "offeredTraffic", place), factor)), place)
        for name, value in (*_above_zero(demand, _BOUND), *_attributes(demand)):
            if is_number(value):
                draft.leave_unused("demands", name)
