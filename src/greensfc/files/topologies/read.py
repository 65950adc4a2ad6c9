"""Choose the reader for a source."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...model.errors import InputError
from ...model.faults import quote
from ..topology import Topology
from .draft import Draft
from .figures import rate_factor
from .gml import read_gml
from .graphml import read_graphml
from .node_link import is_graph, is_node_link, is_topohub_name, read_graph, read_node_link, read_topohub
from .repetita import add_repetita_demands, read_repetita
from .sndlib import add_sndlib_demands, parse_sndlib, read_sndlib
from .source import format_by_suffix, open_source

_READERS = {
    "gml": read_gml,
    "graphml": read_graphml,
    "sndlib": read_sndlib,
    "sndlib-xml": read_sndlib,
    "repetita": read_repetita,
    "json": read_node_link,
}


def is_topology(source: object) -> bool:
    """Whether `read_topology` is the reader for this. False for greensfc's own problems and for tables."""
    if not isinstance(source, str | os.PathLike):
        return is_graph(source) or (isinstance(source, Mapping) and "multigraph" in source)
    path = Path(source)
    if not os.path.isfile(path):  # Looking into a pipe would use it up.
        return is_topohub_name(path) or format_by_suffix(path) is not None
    try:
        opened = open_source(path)
    except InputError:
        return format_by_suffix(path) is not None or path.suffix.lower() == ".xml"
    return is_node_link(opened.text) if opened.format == "json" else opened.format is not None


def read_topology(
    source: Any,
    *,
    demands: str | os.PathLike[str] | None = None,
    rate_unit: str | None = None,
    coordinates: str | None = None,
) -> Topology:
    """Read a file, a topohub name such as "sndlib/geant", or a NetworkX graph.

    `demands` is a REPETITA or SNDlib file that replaces the source's own demands. `rate_unit` applies to figures
    whose file states no unit. `coordinates`, "degrees" or "pixels", overrides what is detected.
    """
    if coordinates not in (None, "degrees", "pixels"):
        raise InputError(f"--coordinates: must be degrees or pixels, not {quote(coordinates)}")
    if rate_unit is not None:
        rate_factor(rate_unit, "--rate-unit")
    draft, kind = _read(source, rate_unit)
    if demands is not None:
        _replace_demands(draft, kind, Path(demands), rate_unit)
    return draft.finish(coordinates)


def _read(source: Any, rate_unit: str | None) -> tuple[Draft, str]:
    if is_graph(source) or isinstance(source, Mapping):
        return read_graph(source, rate_unit), "graph"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a {type(source).__name__} is not a topology; give a path, a topohub name or a graph")
    path = Path(source)
    if is_topohub_name(path) and not os.path.isfile(path):
        return read_topohub(path, rate_unit), path.parts[0].lower()
    opened = open_source(path)
    if (kind := opened.format) is None or not opened.text.strip():
        cause = "is in no known topology format" if opened.text.strip() else "is empty"
        raise InputError(f"{path}: {cause}; give GML, GraphML, SNDlib, REPETITA or node-link JSON")
    draft = _READERS[kind](opened, rate_unit)
    draft.assumptions += opened.assumptions
    return draft, kind


def _replace_demands(draft: Draft, kind: str, path: Path, rate_unit: str | None) -> None:
    source = open_source(path)
    draft.assumptions += source.assumptions
    if draft.demands:
        draft.assumptions.append(f"The network's own {len(draft.demands)} demands were replaced by {path.name}.")
        draft.demands = []
    if source.format in ("sndlib", "sndlib-xml"):
        add_sndlib_demands(draft, parse_sndlib(source), rate_unit)
    elif source.format == "repetita":
        if kind == "topozoo":
            raise InputError(f"{path}: names nodes by position, and topohub omits some nodes; use the .graph file")
        if kind != "repetita":
            draft.assumptions.append(f"The node numbers in {path.name} were read as positions in the list of nodes.")
        add_repetita_demands(draft, source)
    else:
        raise InputError(f"{path}: is not a REPETITA or SNDlib demands file; give a table or a matrix with --flows")
    if not draft.demands:
        draft.assumptions.append(f"{path.name} has no demands.")
