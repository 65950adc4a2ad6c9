"""The readers of flows, servers, functions, links and sites."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from ...model.errors import InputError
from ...model.faults import quote
from ..limits import check_count
from ..meaning.directions import DIRECTION_FIELDS, oriented
from ..meaning.fields import KINDS, SERVERS
from ..meaning.headings import recognised
from ..text import content_stem
from ..topology import RawLink, RawNode, Topology
from .columns import find_header, renamed, take_headings
from .formats import read_grid
from .grid import Row
from .kinds import refuse_edge_as_headings, refuse_other_kind, refuse_several_tables
from .matrix import find_matrix, read_matrix
from .names import NodeNames, fold
from .options import TableOptions
from .records import Rows, read_records


def read_items(
    kind: str, path: Path, options: TableOptions, nodes: Collection[str] | None = None, servers: Collection[str] = ()
) -> Rows:
    """A list of one of the KINDS; flows may also be a matrix.

    With `nodes`, each name of a place must match one of them, or of `servers`.
    """
    fields = KINDS[kind]
    names = NodeNames(nodes, servers)

    def fit(rows: Sequence[Row]) -> int:
        if merit := find_header(renamed(rows, fields, options.renames), fields).merit:
            return merit
        return 1 if kind == "flows" and find_matrix(rows, names) else 0

    def suits(rows: Sequence[Row]) -> int:
        """Kinds share required headings, so a sheet goes to the kind that it has the most of.

        One sheet may describe sites and their servers, so those two only prefer a sheet of their own.
        """
        merit = fit(rows)
        better = {name for name, other in KINDS.items() if find_header(rows, other).merit > merit}
        if not merit or better - {"servers" if kind == "sites" else "sites"}:
            return 0
        return 1 if better else 2

    grid = read_grid(path, options, kind, fit, names, suits)
    head = renamed(grid.rows, fields, options.renames)
    header = find_header(head, fields)
    if kind == "flows" and not header.merit and (corner := find_matrix(grid.rows, names)):
        return read_matrix(grid, *corner)
    take_headings(grid, header.row, head)
    if kind == "links":
        refuse_edge_as_headings(grid, header)
    refuse_several_tables(grid, header, kind)
    refuse_other_kind(grid, header, kind)
    check_count("nodes" if kind == "sites" else kind, len(grid.rows) - header.row - 1, grid.source)
    rows = read_records(grid, header.row, fields)
    if not rows.items:
        rows.assumptions.append(f"{grid.source}: has headings but no {kind}.")
    if kind == "sites" and recognised(grid.rows[header.row].cells, SERVERS) - {"id", "node", "risks"}:
        _leave_risks_to_servers(rows, grid.source)
    return rows


def _leave_risks_to_servers(sites: Rows, source: str) -> None:
    """In a sheet that describes both, a rack must not take its whole site down."""
    stated = [site.pop("risks") for site in sites.items if "risks" in site]
    if stated:
        sites.assumptions.append(f"{source}: describes servers too, so its risks are not taken as those of the sites.")


def read_links(path: Path, options: TableOptions) -> Topology:
    """A network whose nodes are the ends of its links, in order of appearance."""
    rows = read_items("links", path, options)
    if not rows.items:
        raise InputError(f"{path}: has headings but no links; add a row for each link")
    nodes = dict.fromkeys(item[end] for item in rows.items for end in ("source", "target"))
    check_count("nodes", len(nodes), path)
    spellings: dict[str, str] = {}
    if alike := [node for node in nodes if spellings.setdefault(fold(node), node) != node]:
        rows.assumptions.append(
            f"{path}: kept {len(alike)} name(s) that differ from another only in case or spacing as separate nodes, "
            f"such as {quote(spellings[fold(alike[0])])} and {quote(alike[0])}."
        )
    links = list(map(_link, rows.items))
    return Topology(content_stem(path), [RawNode(node) for node in nodes], links, assumptions=rows.assumptions)


def _link(item: dict[str, Any]) -> RawLink:
    ways = [item.pop(name) for name in DIRECTION_FIELDS if name in item]
    return RawLink(**item | oriented(item["source"], item["target"], ways[0] if ways else None))
