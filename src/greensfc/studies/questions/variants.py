"""Problems like a plan's own, and plans that keep its routes."""

from collections.abc import Callable, Collection, Iterable
from math import ceil, floor, log10
from typing import Any

from ...model.failures import link_between
from ...model.outage import inert, remaining
from ...model.plan import Plan, Route
from ...model.problem import Flow, Link, Problem, Server
from ...solvers.planner import NOT_PLACED, Planner
from ...solvers.solve import solve

Edit = Callable[[Problem], Problem]


def as_planned(problem: Problem, plan: Plan, also: Collection[str] = ()) -> Problem:
    """What is in service, with the admitted flows and those named, at the rates that were booked."""
    left = remaining(problem, plan.settings.fail)
    booked = {route.flow: route.assumed_mbps for route in plan.routes}
    flows = [
        flow if flow.rate_mbps is not None else flow.model_copy(update={"rate_mbps": booked.get(flow.id)})
        for flow in left.flows
        if flow.id in booked or flow.id in also
    ]
    kept = {link_between(link.source, link.target) for link in left.links}
    parts = [risk.model_dump() | {"links": [k for k in risk.links if link_between(*k) in kept]} for risk in left.risks]
    risks = [risk for risk in parts if risk["servers"] or risk["links"] or risk["nodes"]]
    return left.model_copy(update={"flows": flows, "risks": risks})


def only_servers(problem: Problem, names: Collection[str]) -> Problem:
    return problem.model_copy(update={"servers": [s if s.id in names else inert(s) for s in problem.servers]})


def without_draw(problem: Problem) -> Problem:
    """Where nothing draws power, the search cares only for admission."""
    watts = {"active_w": 0, "idle_w": 0, "peak_w": None, "off_w": 0}
    servers = [server.model_copy(update=watts) for server in problem.servers]
    links = [link.model_copy(update={"w_per_mbps": 0}) if link.w_per_mbps else link for link in problem.links]
    return problem.model_copy(update={"servers": servers, "links": links})


def scaled(problem: Problem, factor: float) -> Problem:
    return problem.model_copy(update={"flows": [scaled_flow(flow, factor) for flow in problem.flows]})


def scaled_flow(flow: Flow, factor: float) -> Flow:
    rates = {name: rate * factor for name in ("rate_mbps", "return_mbps") if (rate := getattr(flow, name)) is not None}
    return flow.model_copy(update=rates)


def with_item(problem: Problem, /, kind: str, name: str, **fields: Any) -> Problem:
    """With other fields for one of its flows, servers or functions."""
    items = [each.model_copy(update=fields) if each.id == name else each for each in getattr(problem, kind)]
    return problem.model_copy(update={kind: items})


def with_capacity(problem: Problem, link: Link, mbps: float) -> Problem:
    ends = link.source, link.target
    links = [k.model_copy(update={"capacity_mbps": mbps}) if (k.source, k.target) == ends else k for k in problem.links]
    return problem.model_copy(update={"links": links})


def name_of(link: Link) -> str:
    return f"{link.source}{'>' if link.directed else '-'}{link.target}"


def new_server(problem: Problem, node: str) -> Server:
    """Like the largest that there is, and free to run any function."""
    taken = {server.id for server in problem.servers} | {node.id for node in problem.nodes}
    name = next(name for number in range(len(taken) + 1) if (name := f"{node}-new{number or ''}") not in taken)
    model = max(problem.servers, key=lambda server: server.cpu, default=None)
    figures = model.model_dump(include={"cpu", "memory_gb", "active_w", "idle_w", "peak_w", "off_w"}) if model else {}
    return Server(id=name, node=node, **figures or {"cpu": 64, "active_w": 0, "idle_w": 0})


def with_servers(problem: Problem, servers: Iterable[Server]) -> Problem:
    return problem.model_copy(update={"servers": [*problem.servers, *servers]})


def beside(
    problem: Problem, plan: Plan, routes: Iterable[Route], flows: Collection[str], least: str, **how: Any
) -> Plan:
    """A checked plan that keeps these routes, and adds those of the flows that fit beside them, the largest first."""

    def kept(planner: Planner) -> None:
        for route in routes:
            planner.add(route)
        wanted = [flow for flow in planner.problem.flows if flow.id in flows]
        for flow in sorted(wanted, key=lambda flow: -(flow.rate_mbps or 0)):
            if found := planner.find(flow, least):
                planner.add(found)

    settings = plan.settings
    return solve(problem, kept, horizon=settings.horizon, routing=settings.routing, previous=plan, **how)


def reason_in(plan: Plan, flow: str) -> str:
    reason = next((entry.reason for entry in plan.rejected if entry.flow == flow), "")
    return reason.removesuffix(f" ({NOT_PLACED})")


def rounded(value: float, digits: int, *, up: bool) -> float:
    if value <= 0:
        return 0.0
    exponent = floor(log10(value)) - digits + 1
    whole = ceil(value / 10.0**exponent - 1e-9) if up else floor(value / 10.0**exponent + 1e-9)
    return float(f"{whole}e{exponent}")
