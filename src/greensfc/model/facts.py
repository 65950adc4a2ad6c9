"""What a plan means for each server, arc and flow. Reports show these figures, and comparisons sum them up."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from math import inf
from typing import NamedTuple

from .check import Violation, check
from .errors import InputError
from .fields import Minimize, ServerState
from .plan import Plan, Route
from .problem import Flow, Function, Node, Policy, Problem, Server
from .sites import Draw, Role, Site, measure_sites, whole_draw
from .tariffs import MEASURES, Tariffs, Totals
from .usage import (
    Instances,
    Usage,
    draw_w,
    fewest_instances,
    link_draws,
    measure_instances,
    measure_power,
    measure_usage,
    unused_state,
)

MAX_VIOLATIONS = 5


class Pool(NamedTuple):
    """Instances of one sized function, and the traffic that they share."""

    function: Function
    instances: int
    mbps: float  # With replies.
    servers: int = 1
    spare: int = 0  # Those of the instances that a protected plan runs only for a failure.

    @property
    def capacity_mbps(self) -> float | None:
        size = self.function.instance_mbps
        return None if size is None else self.instances * size

    @property
    def utilization(self) -> float | None:
        return self.mbps / self.capacity_mbps if self.capacity_mbps else None

    @property
    def cpu(self) -> float:
        return self.instances * self.function.instance_cpu

    @property
    def memory_gb(self) -> float:
        return self.instances * self.function.instance_memory_gb


class ServerFacts(NamedTuple):
    server: Server
    state: ServerState
    functions: tuple[str, ...]
    load_cpu: float  # With what its instances reserve.
    power_w: float  # With PUE.
    instances: Instances
    pools: tuple[Pool, ...]
    busy_cpu: float  # The load by cpu_per_mbps alone.
    equipment_w: float  # Before PUE.
    standby: bool  # Idle, and either on for no other reason than a failure, or used in one.

    @property
    def role(self) -> Role:
        return "standby" if self.standby else self.state

    @property
    def utilization(self) -> float:
        return self.load_cpu / self.server.cpu

    @property
    def busy_share(self) -> float:
        """Of the CPU that its instances leave."""
        free = self.server.cpu - self.instances.cpu
        return self.busy_cpu / free if free > 0 else inf if self.busy_cpu else 0.0


class ArcFacts(NamedTuple):
    source: str
    target: str
    capacity_mbps: float
    planned_mbps: float  # With replies.
    background_mbps: float
    reply_mbps: float
    power_w: float  # With the PUE of its source.

    @property
    def load_mbps(self) -> float:
        return self.planned_mbps + self.background_mbps

    @property
    def utilization(self) -> float:
        return self.load_mbps / self.capacity_mbps if self.capacity_mbps else 0.0


class FlowFacts(NamedTuple):
    flow: Flow
    route: Route | None
    delay_ms: float | None
    reason: str | None

    @property
    def rate_mbps(self) -> float | None:
        """The known rate, or else the booked one."""
        return self.route.assumed_mbps if self.route and self.flow.rate_mbps is None else self.flow.rate_mbps

    @property
    def chain(self) -> list[str]:
        """In the order in which it is served."""
        return [stop.function for stop in self.route.stops] if self.route else list(self.flow.chain)


class Facts(NamedTuple):
    servers: list[ServerFacts]
    arcs: list[ArcFacts]
    flows: list[FlowFacts]
    power_w: float
    all_active_w: float
    gap: float | None  # The share of what it minimizes that is above the proven bound.
    bound: float | None  # On what it minimizes.
    totals: Totals
    all_active: Totals
    sites: list[Site]
    pools: list[Pool]  # For each sized function, over all servers.

    @property
    def draw(self) -> Draw:
        return whole_draw(self.sites)

    @property
    def roles(self) -> Counter[Role]:
        return Counter(entry.role for entry in self.servers)

    def saving(self, measure: Minimize) -> float | None:
        """The share of the figure with all servers active that the plan does without."""
        value, all_active = (getattr(totals, MEASURES[measure].total) for totals in (self.totals, self.all_active))
        return None if value is None or all_active is None else _share_below(value, all_active)


def describes_deployment(problem: Problem) -> bool:
    """Whether it speaks of instances, replies, rules of placement, further watts, money or carbon."""
    policy = problem.policy
    places: list[Node | Policy] = [policy, *problem.nodes]
    return bool(
        any(function.sized or function.hosts is not None for function in problem.functions)
        or any(flow.return_mbps is not None or flow.serve_at is not None for flow in problem.flows)
        or any(server.stays_on or server.off_w or server.memory_gb is not None for server in problem.servers)
        or any(link.w_per_mbps for link in problem.links)
        or any(
            place.pue not in (None, 1) or place.price_per_kwh is not None or place.carbon_g_per_kwh is not None
            for place in places
        )
        or policy.apart
    )


def gather_valid(problem: Problem, plan: Plan) -> Facts:
    """Refuses a plan that breaks a rule, since its figures would mislead."""
    refuse(check(problem, plan), "shown")
    return gather(problem, plan)


def refuse(violations: Sequence[Violation], what: str) -> None:
    """If there are any. The plan is then not `what`, such as "shown"."""
    if violations:
        raise InputError(
            f"the plan is not valid for this problem, so it is not {what}; `greensfc check` lists every broken rule",
            *map(str, violations[:MAX_VIOLATIONS]),
        )


def gather(problem: Problem, plan: Plan) -> Facts:
    """For a plan that is known to be valid, if perhaps at other rates than the problem's."""
    usage = measure_usage(problem, plan.routes)
    instances = measure_instances(problem, plan.servers, usage)
    power = measure_power(problem, plan, usage, instances)
    servers = _servers(problem, plan, usage, instances, power.server_w)
    routes = {route.flow: route for route in plan.routes}
    reasons = {entry.flow: entry.reason for entry in plan.rejected}
    flows = [
        FlowFacts(flow, routes.get(flow.id), usage.flow_delay_ms.get(flow.id), reasons.get(flow.id))
        for flow in problem.flows
    ]
    measure = MEASURES[plan.settings.minimize]
    bound, value = getattr(plan.summary, measure.bound), getattr(plan.summary, measure.total)
    drawing = [(entry.server.node, entry.role, entry.equipment_w) for entry in servers]
    return Facts(
        servers=servers,
        arcs=_arcs(problem, usage, flows),
        flows=flows,
        power_w=power.totals.power_w,
        all_active_w=power.all_active.power_w,
        gap=None if bound is None or value is None else _share_below(bound, value),
        bound=None if value is None else bound,
        totals=power.totals,
        all_active=power.all_active,
        sites=measure_sites(problem, drawing, link_draws(problem, usage.arc_mbps)),
        pools=_pools_by_function(problem, servers),
    )


def _servers(
    problem: Problem, plan: Plan, usage: Usage, instances: dict[str, Instances], server_w: dict[str, float]
) -> list[ServerFacts]:
    entries = {entry.server: entry for entry in plan.servers}
    sized = {function.id: function for function in problem.functions if function.sized}
    standbys, servers = _standbys(problem, plan), []

    def spare(server: Server, name: str, number: int) -> int:
        if not plan.settings.survive:
            return 0
        if (mbps := usage.server_mbps[server.id].get(name)) is not None:
            return max(0, number - fewest_instances(sized[name], mbps, problem.policy.max_server_utilization))
        must_stay = name in server.pinned or plan.settings.horizon == "short"
        return number - 1 if must_stay else number

    for server in problem.servers:
        state, busy, traffic = entries[server.id].state, usage.server_cpu[server.id], usage.server_mbps[server.id]
        functions = () if state == "off" else entries[server.id].functions
        running = Instances({}, 0.0, 0.0) if state == "off" else instances[server.id]
        pools = tuple(
            Pool(sized[name], number, traffic.get(name, 0.0), spare=spare(server, name, number))
            for name, number in running.counts.items()
            if name in sized
        )
        load = busy + running.cpu
        watts = draw_w(server, state, load)
        standby = server.id in standbys
        servers.append(
            ServerFacts(server, state, functions, load, server_w[server.id], running, pools, busy, watts, standby)
        )
    return servers


def _standbys(problem: Problem, plan: Plan) -> set[str]:
    idle = {entry.server for entry in plan.servers if entry.state == "idle"}
    if not plan.settings.survive or not idle:
        return set()
    wanted = {server.id for server in problem.servers if unused_state(server, plan.settings.horizon) == "off"}
    if not idle <= wanted:
        repairs = (route for entry in plan.contingencies or () for route in entry.routes)
        wanted.update(stop.server for route in repairs for stop in route.stops)
    return idle & wanted


def _arcs(problem: Problem, usage: Usage, flows: list[FlowFacts]) -> list[ArcFacts]:
    replies: dict[tuple[str, str], float] = defaultdict(float)
    for entry in flows:
        if entry.route and entry.flow.return_mbps:
            for arc in pairwise(reversed(entry.route.path)):
                replies[arc] += entry.flow.return_mbps
    pue, arcs = Tariffs(problem).per_watt["power"], []
    for arc, link in problem.arcs().items():
        planned = usage.arc_mbps.get(arc, 0.0)
        watts = planned * link.w_per_mbps * pue[arc[0]]
        arcs.append(ArcFacts(*arc, link.capacity_mbps, planned, link.background_mbps, replies[arc], watts))
    return arcs


def _pools_by_function(problem: Problem, servers: list[ServerFacts]) -> list[Pool]:
    found: dict[str, list[Pool]] = defaultdict(list)
    for entry in servers:
        for pool in entry.pools:
            found[pool.function.id].append(pool)
    kinds = ((function, found[function.id]) for function in problem.functions if function.sized)
    return [
        Pool(
            function,
            instances=sum(pool.instances for pool in pools),
            mbps=sum((pool.mbps for pool in pools), 0.0),
            servers=len(pools),
            spare=sum(pool.spare for pool in pools),
        )
        for function, pools in kinds
    ]


def _share_below(less: float, more: float) -> float:
    return max(0.0, 1 - less / more) if more > 0 else 0.0
