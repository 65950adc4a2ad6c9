"""Hand each file to the reader of tables or of topologies."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..files.tables import NoHeadingsError, Rows, TableOptions, is_table, read_items, read_links, read_series
from ..files.text import content_suffix
from ..files.topologies import holds_edge_list, is_topology, read_matrix_series, read_topology
from ..files.topology import Topology
from ..model.errors import InputError
from ..model.series import Series
from .sources import File


def holds_table(path: File) -> bool:
    return not is_topology(Path(path)) and is_table(Path(path))


def read_network(source: Any, demands: File | None, coordinates: str | None, tables: TableOptions) -> Topology:
    is_file = isinstance(source, str | os.PathLike) and os.path.isfile(source)
    if is_file and (topology := _table_of_links(Path(source), tables)):
        if demands:
            added = read_demands([node.id for node in topology.nodes], demands, tables)
            topology.demands, topology.unitless_demands = added.demands, added.unitless_demands
            topology.assumptions += added.assumptions
        return topology
    topology = read_topology(
        source, demands=demands, rate_unit=tables.rate_unit, coordinates=coordinates, renames=tables.renames
    )
    if isinstance(source, str) and not is_file:
        topology.assumptions.insert(0, f"No file is named {source}, so this is the topohub network of that name.")
    return topology


def _table_of_links(path: Path, tables: TableOptions) -> Topology | None:
    if is_topology(path) or not is_table(path, tables.renames):
        return None
    try:
        return read_links(path, tables)
    except NoHeadingsError:
        if holds_edge_list(path):  # A table with no headings at all.
            return None
        raise


def read_demands(nodes: list[str], demands: File, tables: TableOptions) -> Topology:
    """A file of demands for nodes that came from elsewhere."""
    graph = {"nodes": [{"id": node} for node in nodes], "edges": []}
    return read_topology(graph, demands=demands, rate_unit=tables.rate_unit)


def read_flows(path: Path, tables: TableOptions, nodes: list[str]) -> Rows:
    try:
        return read_items("flows", path, tables, nodes)
    except InputError:
        if path.is_file() and is_topology(path):
            raise InputError(f"{path}: is not a table; give demands in another tool's format with --demands") from None
        raise


def load_series(path: File, *, nodes: Sequence[str] | None = None, **options: Any) -> Series:
    """Read traffic over time from a table, an export of Grafana or Prometheus, or a folder of matrices.

    `nodes` are needed only for matrices that name none, in their order. The options settle what a file leaves open:
    encoding, delimiter, decimal, date_order, sheet, time_zone, rate_unit, map and step.
    """
    tables, path = TableOptions(**options), Path(path)
    if path.is_dir() or (content_suffix(path) in (".xml", ".txt") and is_topology(path)):
        series = read_matrix_series(path, rate_unit=tables.rate_unit)
    else:
        series = read_series(path, tables, nodes)
    tables.renames.refuse_unused()
    return series
