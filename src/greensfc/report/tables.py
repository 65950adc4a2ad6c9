"""A plan as tables of routes, servers and links, and for a deployment also of instances and sites.

A protected plan also has tables of its contingencies and of their repairs.
"""

from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from ..files.spreadsheet import write_csv
from ..files.text import ensure_writable, make_folder
from ..model.facts import ArcFacts, FlowFacts, ServerFacts, describes_deployment, gather_valid
from ..model.failure_cases import FailureCase, stated_cases
from ..model.plan import Plan, Route
from ..model.problem import Problem
from ..model.sites import Site

_COLUMNS = {
    "routes.csv": (
        "flow source target status rate_mbps rate_assumed chain path servers hops delay_ms max_delay_ms reason"
    ),
    "servers.csv": "server node state functions cpu load_cpu utilization power_w",
    "links.csv": "source target capacity_mbps planned_mbps background_mbps utilization",
}
_DEPLOYMENT_COLUMNS = {
    "routes.csv": "return_mbps serve_at",
    "servers.csv": "instances reserved_cpu memory_gb reserved_memory_gb keep_on pinned equipment_w",
    "links.csv": "reply_mbps power_w",
    "instances.csv": "server node function instances mbps capacity_mbps utilization reserved_cpu reserved_memory_gb",
    "sites.csv": (
        "node servers active_servers pue price_per_kwh carbon_g_per_kwh "
        "active_w idle_w off_w link_w overhead_w power_w cost_per_h carbon_g_per_h"
    ),
}
_STANDBY_COLUMNS = {
    "servers.csv": "standby",
    "instances.csv": "spare_instances",
    "sites.csv": "standby_servers standby_w",
}
_FAILURE_COLUMNS = {
    "contingencies.csv": (
        "failure servers links nodes risk moved_flows moved_mbps lost_flows lost_mbps lost_priority "
        "cut_off_flows cut_off_mbps standbys fullest_link link_utilization fullest_server server_utilization"
    ),
    "repairs.csv": "failure flow status path servers reason",
}

Row = dict[str, object]


def columns_of(problem: Problem, plan: Plan) -> dict[str, list[str]]:
    """By the name of each file that this plan has."""
    files = {name: columns.split() for name, columns in _COLUMNS.items()}
    if describes_deployment(problem):
        files = {name: files.get(name, []) + further.split() for name, further in _DEPLOYMENT_COLUMNS.items()}
    if plan.settings.survive:
        files = {name: columns + _STANDBY_COLUMNS.get(name, "").split() for name, columns in files.items()}
        files |= {name: columns.split() for name, columns in _FAILURE_COLUMNS.items()}
    return files


def tables(problem: Problem, plan: Plan) -> dict[str, list[dict[str, Any]]]:
    """A valid plan's tables by name, such as "routes", each as a list of rows that `pandas.DataFrame` takes.

    They have the columns of the files that `write_tables` writes, and None for an empty cell.
    """
    facts, cases = gather_valid(problem, plan), stated_cases(problem, plan)
    rows: dict[str, Iterable[Row]] = {
        "routes.csv": map(_route_row, facts.flows),
        "servers.csv": map(_server_row, facts.servers),
        "links.csv": map(_link_row, facts.arcs),
        "instances.csv": _instance_rows(facts.servers),
        "sites.csv": map(_site_row, facts.sites),
        "contingencies.csv": map(_contingency_row, cases),
        "repairs.csv": _repair_rows(cases),
    }
    return {
        name.removesuffix(".csv"): [{column: _tidy(row[column]) for column in columns} for row in rows[name]]
        for name, columns in columns_of(problem, plan).items()
    }


def write_tables(problem: Problem, plan: Plan, folder: str | PathLike[str]) -> None:
    """Write routes.csv, servers.csv and links.csv for a valid plan. The folder is made if it is missing.

    A problem with instances, replies, rules of placement or tariffs also gets instances.csv and sites.csv.
    A plan that is to survive failures also gets contingencies.csv and repairs.csv.
    """
    rows, folder, files = tables(problem, plan), Path(folder), columns_of(problem, plan)
    make_folder(folder)
    for name in files:
        ensure_writable(folder / name)
    for name, columns in files.items():
        write_csv(folder / name, columns, (row.values() for row in rows[name.removesuffix(".csv")]))


def _tidy(cell: object) -> object:
    if isinstance(cell, float):
        return float(f"{cell:.12g}")
    return None if cell == "" else cell


def _route_row(facts: FlowFacts) -> Row:
    flow, route = facts.flow, facts.route
    return {
        "flow": flow.id,
        "source": flow.source,
        "target": flow.target,
        "status": "admitted" if route else "rejected",
        "rate_mbps": facts.rate_mbps,
        "rate_assumed": bool(route) and flow.rate_mbps is None,
        "chain": ">".join(facts.chain),
        **_way(route),
        "hops": len(route.path) - 1 if route else None,
        "delay_ms": facts.delay_ms,
        "max_delay_ms": flow.max_delay_ms,
        "reason": facts.reason,
        "return_mbps": flow.return_mbps,
        "serve_at": "|".join(flow.serve_at or ()),
    }


def _way(route: Route | None) -> Row:
    if route is None:
        return {"path": None, "servers": None}
    return {"path": ">".join(route.path), "servers": ">".join(stop.server for stop in route.stops)}


def _server_row(facts: ServerFacts) -> Row:
    server = facts.server
    return {
        "server": server.id,
        "node": server.node,
        "state": facts.state,
        "functions": "|".join(facts.functions),
        "cpu": server.cpu,
        "load_cpu": facts.load_cpu,
        "utilization": facts.utilization,
        "power_w": facts.power_w,
        "instances": sum(pool.instances for pool in facts.pools),
        "reserved_cpu": facts.instances.cpu,
        "memory_gb": server.memory_gb,
        "reserved_memory_gb": facts.instances.memory_gb,
        "keep_on": server.keep_on,
        "pinned": "|".join(server.pinned),
        "equipment_w": facts.equipment_w,
        "standby": facts.standby,
    }


def _link_row(arc: ArcFacts) -> Row:
    return {**arc._asdict(), "utilization": arc.utilization}


def _instance_rows(servers: Iterable[ServerFacts]) -> Iterator[Row]:
    for entry in servers:
        for pool in entry.pools:
            yield {
                "server": entry.server.id,
                "node": entry.server.node,
                "function": pool.function.id,
                "instances": pool.instances,
                "mbps": pool.mbps,
                "capacity_mbps": pool.capacity_mbps,
                "utilization": pool.utilization,
                "reserved_cpu": pool.cpu,
                "reserved_memory_gb": pool.memory_gb,
                "spare_instances": pool.spare,
            }


def _site_row(site: Site) -> Row:
    return {
        **site._asdict(),
        **site.draw._asdict(),
        **site.totals._asdict(),
        "servers": site.roles.total(),
        "active_servers": site.roles["active"],
        "standby_servers": site.roles["standby"],
    }


def _contingency_row(case: FailureCase) -> Row:
    link, link_share = case.fullest_link or ((), None)
    server, server_share = case.fullest_server or (None, None)
    return {
        "failure": case.name,
        "servers": "|".join(case.servers),
        "links": "|".join(map(">".join, case.links)),
        "nodes": "|".join(case.nodes),
        "risk": case.risk,
        **case.totals(),
        "standbys": "|".join(case.standbys),
        "fullest_link": ">".join(link),
        "link_utilization": link_share,
        "fullest_server": server,
        "server_utilization": server_share,
    }


def _repair_rows(cases: Iterable[FailureCase]) -> Iterator[Row]:
    for case in cases:
        blank: Row = {"failure": case.name, **_way(None), "reason": None}
        yield from (blank | {"flow": loss.flow, "status": "lost", "reason": loss.reason} for loss in case.lost)
        yield from (blank | {"flow": route.flow, "status": "moved", **_way(route)} for route in case.routes)
        yield from (blank | {"flow": flow, "status": "cut off"} for flow in case.cut_off)
