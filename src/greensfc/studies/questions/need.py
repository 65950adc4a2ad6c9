"""Why a server is on."""

import re
from dataclasses import dataclass, field

from ...model.failures import failure_of
from ...model.plan import Plan, Rejection
from ...model.problem import Problem, Server
from ...solvers.solve import solve
from .variants import as_planned, beside, only_servers, reason_in


@dataclass(frozen=True)
class ServerAnswer:
    problem: Problem = field(repr=False)
    plan: Plan = field(repr=False)
    server: Server
    flows: tuple[str, ...]  # Those that stop there.
    #: Those of them that fit on no other server that is on, while the other flows stay, and what is in their way.
    stuck: tuple[Rejection, ...]
    failures: tuple[str, ...]  # Those in which it takes flows over.
    #: The best plan found with its settings, but no flow stopping there. None if the server is unused.
    without: Plan | None = field(repr=False)


def explain_server(problem: Problem, plan: Plan, server: Server, seed: int, time_limit: float | None) -> ServerAnswer:
    flows = tuple(route.flow for route in plan.routes if any(stop.server == server.id for stop in route.stops))
    failures = tuple(
        str(failure_of(entry))
        for entry in plan.contingencies or ()
        if any(stop.server == server.id for route in entry.routes for stop in route.stops)
    )
    running = {entry.server for entry in plan.servers if entry.state != "off"}
    if server.id not in running or (server.stays_on and not (flows or failures)):
        return ServerAnswer(problem, plan, server, flows, (), failures, None)
    others = only_servers(as_planned(problem, plan), running - {server.id})
    leaving = set(flows)
    moved = beside(others, plan, [route for route in plan.routes if route.flow not in leaving], leaving, "power")
    stuck = tuple(
        Rejection(flow=entry.flow, reason=_among_others(reason_in(moved, entry.flow))) for entry in moved.rejected
    )
    settings = plan.settings
    without = solve(
        problem,
        horizon=settings.horizon,
        routing=settings.routing,
        minimize=settings.minimize,
        survive=settings.survive,
        fail=[*(settings.fail or ()), f"server:{server.id}"],
        previous=plan,
        seed=seed,
        time_limit=time_limit,
    )
    return ServerAnswer(problem, plan, server, flows, stuck, failures, without)


def _among_others(reason: str) -> str:
    """A reason speaks of the servers that its problem has, which here are only some."""
    return re.sub(r"\b(no|any) server\b(?=.* may run)", r"\1 other running server", reason)
