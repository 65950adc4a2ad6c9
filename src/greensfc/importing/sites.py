"""A table of sites: where nodes are, and what power costs there."""

from dataclasses import replace
from pathlib import Path

from ..files.tables import EVERY_SITE, Rows, TableOptions, read_items
from ..files.tables.repeats import merge_repeats
from ..files.topology import Topology
from ..model.errors import InputError
from ..model.faults import quote
from ..model.tariffs import MEASURES
from .draft import Draft, Fields, some
from .risks import add_site_risks


def read_sites(path: Path, tables: TableOptions, nodes: list[str]) -> Rows:
    sites = read_items("sites", path, tables, nodes)
    faults = []
    seen: dict[str, tuple[Fields, str]] = {}
    for site, row in zip(sites.items, sites.places, strict=True):
        name = "all other sites" if site["id"] == EVERY_SITE else quote(site["id"])
        first, first_row = seen.setdefault(site["id"], (site, row))
        if site != first:
            faults.append(f"{row}: gives other figures for {name} than {first_row}; keep one row")
        if site["id"] == EVERY_SITE and site.keys() & {"lat", "lon"}:
            faults.append(f"{row}: {name} cannot share a position; leave lat and lon empty")
        elif ("lat" in site) != ("lon" in site):
            faults.append(f"{row}: has only one of lat and lon for {name}; give both or neither")
        if site["id"] == EVERY_SITE and site.get("risks"):
            faults.append(f"{row}: risks: {name} cannot share a risk; give each of its sites a row")
        if site.get("pue", 1) < 1:
            faults.append(f"{row}: pue: {site['pue']:g} is below 1; it is all of a site's power over its equipment's")
    if faults:
        raise InputError(*merge_repeats(faults))
    return sites


def locate(topology: Topology, sites: Rows) -> None:
    """Before links get their delays, which may follow from these positions."""
    positions = {site["id"]: {"lat": site["lat"], "lon": site["lon"]} for site in sites.items if "lat" in site}
    topology.nodes = [replace(node, **positions.get(node.id, {})) for node in topology.nodes]


def add_sites(draft: Draft, sites: Rows) -> None:
    """Each stated figure replaces the node's own, or the policy's."""
    homes = {node["id"]: node for node in draft.nodes} | {EVERY_SITE: draft.policy}
    for site in sites.items:
        homes[site["id"]].update({field: value for field, value in site.items() if field not in ("id", "risks")})
    draft.forget("Sites")
    draft.assume("Sites", *sites.assumptions)
    add_site_risks(draft, sites.items)


def report_tariffs(draft: Draft) -> None:
    """Say where a figure that other sites have is lacking, since no total can then be counted."""
    powered = {server["node"] for server in draft.servers}
    for link in (link for link in draft.links if link.get("w_per_mbps")):
        powered |= {link["source"]} if link["directed"] else {link["source"], link["target"]}
    for name, measure in MEASURES.items():
        if measure.tariff in draft.policy or not any(measure.tariff in node for node in draft.nodes):
            continue
        if lacking := [node["id"] for node in draft.nodes if node["id"] in powered and measure.tariff not in node]:
            draft.assume(
                "Sites",
                f"No {measure.tariff} is given for {some(lacking)}, so {name} cannot be minimized; "
                "a row named * covers all other sites (--sites).",
            )
