"""Make a plan for what an outage leaves of a problem into one for the whole problem."""

from collections.abc import Sequence

from ..model.errors import InputError
from ..model.faults import quote
from ..model.outage import outage_of
from ..model.plan import Horizon, Plan, Rejection, ServerPlan
from ..model.problem import Problem, Server


def plan_for_whole(problem: Problem, plan: Plan, fail: Sequence[str]) -> Plan:
    """`plan` is for `remaining(problem, fail)`. Its totals and bounds hold for the whole too."""
    outage = outage_of(problem, fail)
    sized = {function.id for function in problem.functions if function.sized}
    servers = [
        _with_pins(server, entry, sized, plan.settings.horizon) if outage.takes(server) else entry
        for server, entry in zip(problem.servers, plan.servers, strict=True)
    ]
    # What the reasons say of hosts, paths and delays is true only of what remains.
    caveat = f"with {outage} out of service"
    reasons = {entry.flow: _prefixed(caveat, entry).reason for entry in plan.rejected}
    for flow in problem.flows:
        if not outage.owes(flow):
            verb, node = ("starts", flow.source) if flow.source in outage.nodes else ("ends", flow.target)
            reasons[flow.id] = f"it {verb} at node {node}, which is out of service"
    rejected = [Rejection(flow=flow.id, reason=reasons[flow.id]) for flow in problem.flows if flow.id in reasons]
    contingencies = plan.contingencies and [
        entry.model_copy(update={"lost": [_prefixed(caveat, item) for item in entry.lost]})
        for entry in plan.contingencies
    ]
    summary: dict[str, float] = {"rejected": len(rejected)}
    if rejected and not plan.rejected:  # It admits every flow that the outage leaves.
        priority = sum(flow.priority for flow in problem.flows if outage.owes(flow))
        summary |= {"admitted_priority": priority, "admitted_priority_bound": priority}
    return plan.model_copy(
        update={
            "settings": plan.settings.model_copy(update={"fail": fail}),
            "summary": plan.summary.model_copy(update=summary),
            "servers": servers,
            "rejected": rejected,
            "contingencies": contingencies,
        }
    )


def _prefixed(caveat: str, item: Rejection) -> Rejection:
    return Rejection(flow=item.flow, reason=f"{caveat}, {item.reason}")


def _with_pins(server: Server, entry: ServerPlan, sized: set[str], horizon: Horizon) -> ServerPlan:
    """The rules of placement hold for a server that is out too, though nothing may stop there."""
    pinned = () if entry.state == "off" else tuple(dict.fromkeys(server.pinned))
    for name in pinned:
        if horizon == "short" and server.functions is not None and name not in server.functions:
            raise InputError(
                f"server {quote(server.id)}: {quote(name)} is pinned here but is not among its functions; "
                "add it there, or use the long horizon"
            )
    instances = {name: 1 for name in pinned if name in sized}
    return ServerPlan(server=server.id, state=entry.state, functions=pinned, instances=instances or None)
