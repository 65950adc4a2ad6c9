"""A plan's loads as a few flows, so that a trial beside them is as quick for 20,000 flows as for 20."""

from itertools import count

from ...model.plan import Plan, Route, Stop
from ...model.problem import Flow, Problem
from ...model.usage import measure_usage


def beside_loads(problem: Problem, plan: Plan, flow: Flow) -> tuple[Problem, list[Route]]:
    """The problem with this flow, and one for the load of each arc and each function on a server; and their routes."""
    usage = measure_usage(problem, plan.routes)
    names = (name for number in count() if (name := f"load-{number}") != flow.id)
    flows, routes = [flow], []
    for (tail, head), mbps in usage.arc_mbps.items():
        name = next(names)
        flows.append(Flow(id=name, source=tail, target=head, rate_mbps=mbps))
        routes.append(Route(flow=name, path=(tail, head), stops=()))
    for server in problem.servers:
        for function, mbps in usage.server_mbps[server.id].items():
            name, stop = next(names), Stop(function=function, server=server.id, at=0)
            flows.append(Flow(id=name, source=server.node, target=server.node, rate_mbps=mbps, chain=(function,)))
            routes.append(Route(flow=name, path=(server.node,), stops=(stop,)))
    return problem.model_copy(update={"flows": flows}), routes
