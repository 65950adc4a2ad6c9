"""SNDlib networks and demand matrices. Both forms are parsed into one document, so they cannot disagree."""

import re
from collections import Counter
from dataclasses import dataclass, field

from ...model.errors import InputError
from ...model.faults import quote
from ..limits import check_count
from ..topology import Point, RawDemand, RawLink
from .draft import Draft
from .figures import amount, is_number, number, rate_factor, scale
from .source import Source
from .xml_tree import parse_xml

_SECTION = re.compile(r"([A-Za-z_]++)\s*+\(\s*+(\))?")
_WORD = r"([^\s()]++)"
_ENDS = rf"{_WORD}\s*+\(\s*+{_WORD}\s++{_WORD}\s*+\)\s*+"
_ROWS = {
    "NODES": (re.compile(rf"{_WORD}(?:\s*+\(\s*+(?:{_WORD}\s++{_WORD})?\s*+\))?"), "NAME ( LONGITUDE LATITUDE )"),
    "LINKS": (
        re.compile(rf"{_ENDS}{_WORD}[^()]*+(?:\(([^()]*+)\))?"),
        "ID ( SOURCE TARGET ) CAPACITY COST COST COST ( MODULES )",
    ),
    "DEMANDS": (re.compile(rf"{_ENDS}{_WORD}\s++{_WORD}\s++{_WORD}"), "ID ( SOURCE TARGET ) UNIT VALUE PATH_LENGTH"),
}


@dataclass
class Document:
    """Figures are in the file's own unit. The last member of each tuple is its place in the file."""

    source: Source
    meta: dict[str, str] = field(default_factory=dict)
    format: str = "SNDlib"
    coordinates: str | None = None
    nodes: list[tuple[str, Point | None, str]] = field(default_factory=list)
    links: list[tuple[str, str, float, str]] = field(default_factory=list)
    demands: list[tuple[str, str, float, str]] = field(default_factory=list)
    modules: set[float] = field(default_factory=set)
    restricts_paths: bool = False
    has_costs: bool = False


def parse_sndlib(source: Source) -> Document:
    return _parse_xml(source) if source.text.lstrip().startswith("<") else _parse_native(source)


def read_sndlib(source: Source, draft: Draft) -> None:
    document = parse_sndlib(source)
    draft.coordinates = document.coordinates
    for name, point, place in document.nodes:
        draft.add_node(name, name, point, place)
    factor = _factor(draft, document)
    for a, b, installed, place in document.links:  # Their direction is in a separate file, the model.
        draft.add_link(RawLink(a, b, scale(installed, factor) or None), place)
    if document.has_costs:
        draft.assume("SNDlib's costs of links were not used.")
    if document.modules:
        bare = sum(link.capacity_mbps is None for link in draft.links)
        draft.assume(
            f"Capacity modules (up to {scale(max(document.modules), factor):,.10g} Mbit/s each) are offers to buy and "
            f"were not counted; {bare} of {len(draft.links)} links have nothing installed."
        )
    add_sndlib_demands(draft, document)


def add_sndlib_demands(draft: Draft, document: Document) -> None:
    factor = _factor(draft, document)
    draft.unitless_demands = not document.meta.get("unit")
    keys = {label: key for key, label in draft.labels.items()}
    counts = Counter(draft.labels.values())
    for a, b, value, place in document.demands:
        for name in (a, b):
            if counts[name] > 1:
                raise InputError(f"{place}: {counts[name]} nodes are labelled {quote(name)}; give each its own label")
        draft.add_demand(RawDemand(keys.get(a, a), keys.get(b, b), scale(value, factor)), place)
    if document.restricts_paths:
        draft.assume("SNDlib's admissible paths and hop limits were left out; any path may be used.")


def _factor(draft: Draft, document: Document) -> float:
    if unit := document.meta.get("unit"):
        return rate_factor(unit, str(document.source.path))
    return draft.unstated_rate_factor(f"the {document.format} figures")


def _is_above_zero(text: str | None) -> bool:
    return bool(text and is_number(text) and float(text))


def _point(x: str | None, y: str | None, place: str) -> Point | None:
    return (number(x, "x", place), number(y, "y", place)) if x or y else None


def _parse_xml(source: Source) -> Document:
    root = parse_xml(source)
    document = Document(source, {item.tag: item.text for meta in root.findall("meta") for item in meta})
    if not root.findall("networkStructure") and not root.findall("demands"):
        raise InputError(f"{source.at(root.line)}: has no <networkStructure> or <demands>; give an SNDlib network")
    for nodes in root.findall("networkStructure/nodes"):
        kind = nodes.get("coordinatesType", "")
        document.coordinates = {"geographical": "degrees", "pixel": "pixels"}.get(kind)
        for node in nodes.findall("node"):
            place = source.at(node.line)
            point = _point(node.findtext("coordinates/x", ""), node.findtext("coordinates/y", ""), place)
            document.nodes.append((node.get("id", "").strip(), point, place))
    for link in root.findall("networkStructure/links/link"):
        place = source.at(link.line)
        installed = amount(link.findtext("preInstalledModule/capacity") or 0, "the capacity", place)
        document.links.append((link.findtext("source", ""), link.findtext("target", ""), installed, place))
        costs = (link.findtext(name) for name in ("routingCost", "setupCost", "preInstalledModule/cost"))
        document.has_costs |= any(map(_is_above_zero, costs))
        modules = link.findall("additionalModules/addModule/capacity")
        document.modules.update(amount(module.text, "a module's capacity", place) for module in modules)
    for demand in root.findall("demands/demand"):
        place = source.at(demand.line)
        value = amount(demand.findtext("demandValue", ""), "the demand", place)
        document.demands.append((demand.findtext("source", ""), demand.findtext("target", ""), value, place))
        document.restricts_paths |= bool(
            demand.findall("admissiblePaths/admissiblePath") or demand.findall("maxPathLength")
        )
    return document


def _parse_native(source: Source) -> Document:
    document = Document(source)
    section = ""
    opened = depth = 0
    for line, text in source.scan():
        row = re.split(r"(?:^|\s)#", text, maxsplit=1)[0].strip()
        place = source.at(line)
        if not row:
            continue
        if row.startswith("?"):
            if (kind := re.search(r"type:\s*(\w+)", row)) and kind[1].lower() != "network":
                raise InputError(f"{place}: is an SNDlib {kind[1]} file; give the network file")
        elif not section:
            heading = _SECTION.fullmatch(row)
            if not heading or heading[1].upper() not in (*_ROWS, "META", "ADMISSIBLE_PATHS"):
                raise InputError(f"{place}: expected a section such as 'NODES (', not {quote(row[:40])}; correct it")
            section = "" if heading[2] else heading[1].upper()
            opened = line
            depth = 1
        elif section == "ADMISSIBLE_PATHS":
            depth += row.count("(") - row.count(")")
            document.restricts_paths |= row != ")"
            section = section if depth > 0 else ""
        elif row == ")":
            section = ""
        elif section == "META":
            key, value = [*re.split(r"[\s=]+", row, maxsplit=1), ""][:2]
            document.meta[key.lower()] = value
        else:
            _add_row(document, section, row, place)
    if section:
        raise InputError(f"{source.at(opened)}: the {section} section is never closed; was the file cut off?")
    return document


def _add_row(document: Document, section: str, row: str, place: str) -> None:
    pattern, shape = _ROWS[section]
    if not (match := pattern.fullmatch(row)):
        raise InputError(f"{place}: {quote(row[:60])} does not fit the {section} section; write {shape}")
    if section == "NODES":
        document.nodes.append((match[1], _point(match[2], match[3], place), place))
        check_count("nodes", len(document.nodes), document.source.path)
    elif section == "LINKS":
        document.links.append((match[2], match[3], amount(match[4], "the capacity", place), place))
        document.modules.update(amount(size, "a module's capacity", place) for size in (match[5] or "").split()[::2])
        document.has_costs |= any(map(_is_above_zero, row[match.end(4) :].partition("(")[0].split()))
        check_count("links", len(document.links), document.source.path)
    else:
        document.demands.append((match[2], match[3], amount(match[5], "the demand", place), place))
        document.restricts_paths |= match[6].upper() != "UNLIMITED"
        check_count("flows", len(document.demands), document.source.path)
