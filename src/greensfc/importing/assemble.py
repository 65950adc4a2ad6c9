"""Make a problem of a network and tables, recording each assumption."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from ..files.tables import Rows, TableOptions, read_items
from ..files.topology import Topology
from ..model.errors import InputError
from ..model.faults import explain
from ..model.fields import LARGEST
from ..model.problem import Problem
from ..model.words import count
from .chains import assign_chains, bound_delays
from .demands import (
    add_demands,
    invent_flows,
    name_flows,
    report_fit,
    scale_demands,
    scale_unitless,
    set_rates,
    split_flows,
)
from .draft import Defaults, Draft, Topic
from .functions import define_functions
from .links import add_network, size_links
from .machines import add_servers, make_machines
from .paths import Paths
from .reading import holds_table, read_demands, read_flows, read_network
from .risks import take_server_risks
from .scales import report_flow_scales, report_link_scales, report_server_scales
from .servers import fill_blank_cpu, name_servers, size_servers, take_node_servers
from .sites import add_sites, locate, read_sites, report_tariffs
from .sources import File, own_problem

Coordinates = Literal["degrees", "pixels"] | None


def import_problem(
    source: Any,
    *,
    flows: File | None = None,
    servers: File | None = None,
    functions: File | None = None,
    sites: File | None = None,
    demands: File | None = None,
    coordinates: Coordinates = None,
    **options: Any,
) -> Problem:
    """Build a problem on `source`: a topology file, table of links, topohub name, NetworkX graph or problem.

    The tables `flows`, `servers` and `functions` replace what the source has of each, and `sites` adds to its nodes.
    `options` are the other flags of `greensfc import`, such as `capacity_mbps=1000`, `sizes=True`, `decimal=","`
    or `map={"dr": "capacity_gbps"}`. The result lists its `assumptions`.
    """
    defaults, tables = _split(options)
    if flows and demands:
        raise InputError("--flows and --demands both give the traffic; keep one of them")
    if demands and holds_table(demands):
        flows, demands = demands, None
    draft, from_problem = _start(source, demands, sites, coordinates, defaults, tables)
    _set_limits(draft, defaults)
    # What a problem leaves out is meant: no chain, no bound, no servers. Only new material gets defaults.
    new_flows = bool(flows or demands) or not from_problem
    nodes = [node["id"] for node in draft.nodes]
    server_rows = read_items("servers", Path(servers), tables, nodes) if servers else Rows(draft.servers)
    name_servers(server_rows.items)
    if functions:
        hosts = [server["id"] for server in server_rows.items]
        _replace(draft, "Functions", read_items("functions", Path(functions), tables, nodes, hosts))
    if servers:
        _replace(draft, "Servers", server_rows)
        take_server_risks(draft)
        if draft.servers and not any("functions" in server for server in draft.servers):
            draft.assume("Servers", "The table lists no functions, so every server may run any.")
    if flows:
        _replace(draft, "Flows", read_flows(Path(flows), tables, nodes))
    tables.renames.refuse_unused()
    paths = Paths(draft)
    if invented := not (draft.flows or flows or demands or from_problem):
        invent_flows(draft, paths, defaults)
    name_flows(draft.flows)
    allowances = assign_chains(draft, defaults) if new_flows else {}
    define_functions(draft, defaults)
    _refuse_faults(draft)
    if servers or not from_problem:
        report_server_scales(draft)
        fill_blank_cpu(draft, defaults)

    if invented:
        size_links(draft, {}, defaults)
        set_rates(draft, paths, defaults)
    if new_servers := not (servers or from_problem or draft.servers):
        add_servers(draft, paths, defaults)
    scale_demands(draft, paths, defaults)
    if defaults.split_mbps:
        allowances = {
            part: allowances[name] for part, name in split_flows(draft, defaults.split_mbps) if name in allowances
        }
    if new_flows or servers or functions or defaults.sizes or defaults.scale_demands != 1:
        fits_already = invented and defaults.scale_demands == 1
        loads, stranded = paths.loads([] if fits_already else draft.flows)
        draft.forget("Load")
        if not invented:
            report_flow_scales(draft)
        size_links(draft, loads, defaults)
        if new_servers:
            make_machines(draft, paths, defaults)
        size_servers(draft, paths, defaults)
        report_fit(draft, paths, loads, stranded, defaults)
    if new_flows or defaults.delay_allowance_ms is not None:
        bound_delays(draft, paths, allowances, defaults)
    if sites:
        report_tariffs(draft)
    return draft.problem()


def import_network(source: Any) -> Problem:
    """A source without its flows, and with only what was assumed about its network."""
    draft, from_problem = _start(source, None, None, None, Defaults(), TableOptions())
    size_links(draft, {}, Defaults())
    draft.assumptions = [line for line in draft.assumptions if line.startswith("Network: ")]
    return draft.problem(flows=[], servers=draft.servers if from_problem else [])


def _split(options: dict[str, Any]) -> tuple[Defaults, TableOptions]:
    for_tables = {field.name for field in fields(TableOptions)}
    if unknown := options.keys() - for_tables - Defaults.model_fields.keys():
        raise TypeError(f"unknown import option: {', '.join(sorted(unknown))}")
    given = {name: value for name, value in options.items() if value is not None}
    tables = TableOptions(**{name: given.pop(name) for name in for_tables & given.keys()})
    try:
        return Defaults.model_validate(given), tables
    except ValidationError as error:
        # A choice of types, as for scale_demands, fails once for each; the first tells the most.
        faults = {str(fault.location[0]): fault.message for fault in reversed(explain(Defaults, given, error))}
        raise InputError(*(f"--{name.replace('_', '-')}: {faults[name]}" for name in reversed(faults))) from None


def _start(
    source: Any,
    demands: File | None,
    sites: File | None,
    coordinates: Coordinates,
    defaults: Defaults,
    tables: TableOptions,
) -> tuple[Draft, bool]:
    """The source as a draft, and whether it was a problem already."""
    origin = os.fspath(source) if isinstance(source, str | os.PathLike) else "the network"
    if base := own_problem(source):
        draft = Draft(origin, **base.model_dump(mode="json", exclude_none=True, exclude={"version"}))
        if demands:
            topology = read_demands([node.id for node in base.nodes], demands, tables)
            draft.forget("Flows")
            draft.assume("Flows", *topology.assumptions)
            _take_demands(draft, topology, defaults)
        if sites:
            add_sites(draft, read_sites(Path(sites), tables, [node.id for node in base.nodes]))
        return draft, True
    draft = Draft(origin)
    topology = read_network(source, demands, coordinates, tables)
    site_rows = read_sites(Path(sites), tables, [node.id for node in topology.nodes]) if sites else Rows()
    locate(topology, site_rows)
    add_network(draft, topology, defaults)
    add_sites(draft, site_rows)
    report_link_scales(draft)
    take_node_servers(draft, topology.servers)
    _take_demands(draft, topology, defaults)
    return draft, False


def _take_demands(draft: Draft, topology: Topology, defaults: Defaults) -> None:
    add_demands(draft, topology.demands)
    if topology.unitless_demands:
        scale_unitless(draft, defaults)


def _set_limits(draft: Draft, defaults: Defaults) -> None:
    for kind in ("link", "server"):
        if (share := getattr(defaults, f"max_{kind}_utilization")) is not None:
            draft.policy[f"max_{kind}_utilization"] = share
            flag = f"--max-{kind}-utilization"
            draft.assumptions = [line for line in draft.assumptions if f"({flag})" not in line]
            draft.assume("Limits", f"A plan may fill each {kind} to {100 * share:g}% ({flag}).")


def _replace(draft: Draft, topic: Topic, rows: Rows) -> None:
    kind = topic.lower()
    draft.forget(topic)
    if old := len(getattr(draft, kind)):
        draft.assume(topic, f"The table replaces the source's {count(old, kind[:-1])}.")
    setattr(draft, kind, rows.items)
    draft.places[kind] = rows.places
    draft.assume(topic, *rows.assumptions)


def _refuse_faults(draft: Draft) -> None:
    """Validate before sizing, which relies on sound figures. The stand-ins break no rule themselves."""
    servers = []
    for server in draft.servers:
        watts = server.get("active_w", server.get("peak_w", server.get("idle_w", LARGEST)))
        servers.append({"cpu": LARGEST, "active_w": watts, "idle_w": watts} | server)
    draft.problem(servers=servers)
