"""What a plan saves against today's deployment, and against all servers active."""

from collections import Counter, defaultdict
from typing import Literal, NamedTuple

from .facts import Facts
from .plan import Plan
from .problem import Problem
from .tariffs import Tariffs, Totals
from .usage import draw_w, link_draws, measure_usage

HOURS_A_YEAR = 8760


class Saving(NamedTuple):
    """Its figures are below 0 where the plan takes more, and None where they cannot be counted or claimed."""

    against: Literal["today", "all servers active"]
    baseline_w: float
    power_w: float | None = None
    share: float | None = None
    kwh_a_year: float | None = None
    cost_a_year: float | None = None
    carbon_kg_a_year: float | None = None
    estimated: bool = False  # The baseline's loads are a guess.


def measure_savings(problem: Problem, plan: Plan, facts: Facts, previous: Plan | None = None) -> list[Saving]:
    """None is claimed against a baseline that may carry a flow which the plan rejects."""
    rejected = {entry.flow for entry in plan.rejected}
    savings = []
    if previous:
        before = Totals(*(getattr(previous.summary, name) for name in Totals._fields))
        # A flow that the plan in force does not name may be one of its own, split or renamed.
        is_fair = rejected <= {entry.flow for entry in previous.rejected} and bool(plan.routes or not rejected)
        savings.append(_saving(Saving("today", before.power_w), before, facts.totals, is_fair))
    elif states_today(problem):
        before = _today(problem, plan, facts)
        savings.append(_saving(Saving("today", before.power_w, estimated=True), before, facts.totals, not rejected))
    everything = Saving("all servers active", facts.all_active_w)
    return [*savings, _saving(everything, facts.all_active, facts.totals, not rejected)]


def states_today(problem: Problem) -> bool:
    """Idle is also what a server is when its state is not given."""
    states = {server.state for server in problem.servers}
    return "active" in states or states == {"idle", "off"}


def has_invented_watts(problem: Problem) -> bool:
    signs = ("for any function at", "W per cpu")
    return any(line.startswith("Servers: ") and sign in line for line in problem.assumptions for sign in signs)


def _saving(bare: Saving, before: Totals, now: Totals, is_fair: bool) -> Saving:
    if not is_fair or not before.power_w:
        return bare
    watts = before.power_w - now.power_w
    cost, grams = (
        None if old is None or new is None else old - new for old, new in zip(before[1:], now[1:], strict=True)
    )
    return bare._replace(
        power_w=watts,
        share=watts / before.power_w,
        kwh_a_year=watts * HOURS_A_YEAR / 1000,
        cost_a_year=cost and cost * HOURS_A_YEAR,
        carbon_kg_a_year=grams and grams * HOURS_A_YEAR / 1000,
    )


def _today(problem: Problem, plan: Plan, facts: Facts) -> Totals:
    """Today's routes are unknown, so each function's work is spread by cpu over the active servers that have it."""
    active = [server for server in problem.servers if server.state == "active"]
    active = active or [server for server in problem.servers if server.state == "idle"]
    usage = measure_usage(problem, plan.routes)
    traffic: Counter[str] = Counter()
    for served in usage.server_mbps.values():
        traffic.update(served)
    instances = {pool.function.id: pool.instances - pool.spare for pool in facts.pools}
    loads: dict[str, float] = defaultdict(float)
    for function in problem.functions:
        hosts = [server for server in active if server.functions is None or function.id in server.functions] or active
        work = traffic[function.id] * function.cpu_per_mbps + instances.get(function.id, 0) * function.instance_cpu
        whole = sum(server.cpu for server in hosts)
        for server in hosts:
            least = function.instance_cpu if function.id in (server.functions or ()) else 0
            loads[server.id] += max(work * server.cpu / whole, least)
    watts = defaultdict(float, link_draws(problem, usage.arc_mbps))
    working = {server.id for server in active}
    for server in problem.servers:
        state = "active" if server.id in working else server.state
        watts[server.node] += draw_w(server, state, min(loads[server.id], server.cpu))
    return Tariffs(problem).totals(watts)
