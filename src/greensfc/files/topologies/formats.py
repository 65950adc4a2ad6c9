"""The formats of topologies, and how the reader for a source is chosen."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...model.errors import InputError
from ...model.faults import quote
from ..meaning.renames import Renames
from ..text import content_stem, content_suffix
from ..topology import Topology
from .draft import Draft
from .edge_list import is_edge_list, read_edge_list
from .figures import rate_factor
from .gexf import read_gexf
from .gml import read_gml
from .graphml import read_graphml
from .net2plan import add_net2plan_demands, read_net2plan
from .node_link import is_graph, is_node_link, is_topohub_name, read_graph, read_node_link, read_topohub
from .repetita import add_repetita_demands, read_repetita
from .rocketfuel import ROUTER, read_rocketfuel
from .sndlib import Document, add_sndlib_demands, parse_sndlib, read_sndlib
from .source import NotTextError, Source, open_source
from .totem import parse_totem_matrix, read_totem


class Format(NamedTuple):
    title: str
    read: Callable[[Source, Draft], None]
    opening: str  # A pattern for the start of the text.
    #: Where no opening fits, a file with one of these suffixes that has the `trace` is taken as a damaged one.
    suffixes: tuple[str, ...] = ()
    trace: str = ""


def _refuse_matrix(source: Source, _draft: Draft) -> None:
    raise InputError(f"{source.path}: is a TOTEM traffic matrix; give the domain's file first, and this with --demands")


_COMMENTS = r"(?:\s++|#[^\n]*+)*+"
_XML_ROOT = r"(?:\s++|(?><\?.*?\?>)|(?><!--.*?-->))*+<(?:!DOCTYPE\s+)?(?:\w+:)?"
_GML_HEADER = rf'{_COMMENTS}(?:\w++\s++(?:"[^"]*+"|[\d.]++){_COMMENTS})*+'
_SNDLIB_NATIVE = rf"{_COMMENTS}(?:\?SNDlib|(?:META|NODES|LINKS|DEMANDS)\s*+\(\s)"
_REPETITA_SECTION = rf"{_COMMENTS}(?:NODES|DEMANDS)[ \t]++\d++[ \t]*+\n"

_NET2PLAN = r"(?=.*?\s(?:xCoord|originNodeId|ingressNodeId)\s*+=)"
_SNDLIB_XML = r"(?=.*?(?:sndlib\.zib\.de|[<:]networkStructure\b|[<:]demands\b))"

FORMATS = (
    Format("GML", read_gml, rf"{_GML_HEADER}graph{_COMMENTS}\[", (".gml",), r"\b(graph|node)\s*+\["),
    Format("GraphML", read_graphml, rf"{_XML_ROOT}graphml\b", (".graphml",), r"[<:](graphml|graph|node)\b"),
    Format("GEXF", read_gexf, rf"{_XML_ROOT}gexf\b", (".gexf",), r"<(gexf|graph|node)\b"),
    NODE_LINK := Format("node-link JSON", read_node_link, r"\s*+\{"),
    SNDLIB := Format("SNDlib", read_sndlib, rf"{_XML_ROOT}network\b{_SNDLIB_XML}|{_SNDLIB_NATIVE}"),
    REPETITA := Format("REPETITA", read_repetita, _REPETITA_SECTION, (".graph", ".demands"), r"\b(EDGES|DEMANDS) +\d"),
    Format("TOTEM", read_totem, rf"{_XML_ROOT}domain\b(?=.*?<nodes\b)"),
    TOTEM_MATRIX := Format("TOTEM", _refuse_matrix, rf"{_XML_ROOT}TrafficMatrixFile\b"),
    NET2PLAN := Format("Net2Plan", read_net2plan, rf"{_XML_ROOT}network\b{_NET2PLAN}"),
    Format("Rocketfuel", read_rocketfuel, rf"{_COMMENTS}(?:-\d++\s++=[^\n]*+\s*+)*+{ROUTER}"),
)
# Any table of two columns has this shape, so it is tried last, and only for the network.
_EDGE_LIST = Format("a list of edges", read_edge_list, "")


def format_of(source: Source) -> Format | None:
    for known in FORMATS:
        if re.match(known.opening, source.text, re.DOTALL | re.IGNORECASE):
            return known if known is not NODE_LINK or is_node_link(source.text) else None
    found = _format_by_suffix(source.path)
    return found if found and re.search(found.trace, source.text) else None


def _format_by_suffix(path: Path) -> Format | None:
    return next((known for known in FORMATS if content_suffix(path) in known.suffixes), None)


def is_topology(path: Path) -> bool:
    """Whether this is in one of the FORMATS. False for greensfc's own problems and for tables."""
    if not os.path.isfile(path):  # Looking into a pipe would use it up.
        return is_topohub_name(path) or _format_by_suffix(path) is not None
    try:
        return format_of(open_source(path)) is not None
    except InputError:
        return _format_by_suffix(path) is not None or path.suffix.lower() == ".xml"


def holds_edge_list(path: Path) -> bool:
    try:
        return is_edge_list(open_source(path))
    except InputError:
        return False


def matrix_in(source: Source) -> Document | None:
    """The demands of a file that names their nodes."""
    found = format_of(source)
    return parse_sndlib(source) if found is SNDLIB else parse_totem_matrix(source) if found is TOTEM_MATRIX else None


def _unknown(path: Path, cause: str = "its format is not known") -> InputError:
    titles = ", ".join(dict.fromkeys(known.title for known in (*FORMATS, _EDGE_LIST)))
    return InputError(
        f"{path}: {cause}; these are known: {titles}, a table of links with the headings source and target, "
        "and a greensfc problem"
    )


def read_topology(
    source: Any,
    *,
    demands: str | os.PathLike[str] | None = None,
    rate_unit: str | None = None,
    coordinates: str | None = None,
    renames: Renames | None = None,
) -> Topology:
    """Read a file, a topohub name such as "sndlib/geant", or a NetworkX graph.

    `demands` is a file that replaces the source's own demands. `rate_unit` applies to figures
    whose file states no unit. `coordinates`, "degrees" or "pixels", overrides what is detected.
    """
    if coordinates not in (None, "degrees", "pixels"):
        raise InputError(f"--coordinates: must be degrees or pixels, not {quote(coordinates)}")
    if rate_unit is not None:
        rate_factor(rate_unit, "--rate-unit")
    draft, kind = _read(source, rate_unit, Renames() if renames is None else renames)
    if demands is not None:
        _replace_demands(draft, kind, Path(demands))
    return draft.finish(coordinates)


def _read(source: Any, rate_unit: str | None, renames: Renames) -> tuple[Draft, str]:
    """The draft, and the kind of source: a format's title, a group of topohub, or "graph"."""
    if is_graph(source) or isinstance(source, Mapping):
        return read_graph(source, rate_unit, renames), "graph"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a {type(source).__name__} is not a topology; give a path, a topohub name or a graph")
    path = Path(source)
    if is_topohub_name(path) and not os.path.isfile(path):
        return read_topohub(path, rate_unit, renames), path.parts[0].lower()
    try:
        opened = open_source(path)
    except NotTextError:
        raise _unknown(path, "its format is not known, and it is not text") from None
    if not opened.text.strip():
        raise _unknown(path, "is empty")
    if not (found := format_of(opened) or (_EDGE_LIST if is_edge_list(opened) else None)):
        raise _unknown(path)
    draft = Draft(content_stem(path), str(path), rate_unit, renames)
    found.read(opened, draft)
    draft.assume(*opened.assumptions)
    return draft, found.title


def _replace_demands(draft: Draft, kind: str, path: Path) -> None:
    source = open_source(path)
    draft.assume(*source.assumptions)
    if draft.demands:
        draft.assume(f"The network's own {len(draft.demands)} demands were replaced by {path.name}.")
        draft.demands, draft.unitless_demands = [], False
        draft.unused.pop("demands", None)
    found = format_of(source)
    if document := matrix_in(source):
        add_sndlib_demands(draft, document)
    elif found is NET2PLAN:
        add_net2plan_demands(draft, source)
    elif found is REPETITA:
        if kind == "topozoo":
            raise InputError(f"{path}: names nodes by position, and topohub omits some nodes; use the .graph file")
        if kind != REPETITA.title:
            draft.assume(f"The node numbers in {path.name} were read as positions in the list of nodes.")
        add_repetita_demands(draft, source)
    else:
        raise InputError(
            f"{path}: its format is not known; demands can be SNDlib, REPETITA, TOTEM or Net2Plan, "
            "or a table or a matrix with --flows"
        )
    if not draft.demands:
        draft.assume(f"{path.name} has no demands.")
