"""Judge a plan from the problem alone. Nothing here is shared with the solvers."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from math import isclose

from .errors import InputError
from .failures import failure_of
from .outage import outage_of
from .plan import Plan, Route, ServerPlan
from .problem import Function, Problem, Server
from .rules import Violation as Violation
from .rules import arc_load_faults, delay_faults, is_over, server_load_faults
from .rules import check_route as check_route
from .survival import survival_faults
from .tariffs import MEASURES, Totals
from .usage import TOLERANCE, Instances, Usage, measure_instances, measure_power, measure_usage, unused_state


def check(problem: Problem, plan: Plan) -> list[Violation]:
    """Every rule that the plan breaks, under its own horizon and routing. Empty if it is valid."""
    flows = {flow.id: flow for flow in problem.flows}
    sites = {server.id: server.node for server in problem.servers}
    arcs = problem.arcs()
    named = [route.flow for route in plan.routes] + [entry.flow for entry in plan.rejected]
    found = list(_coverage("flow", flows, named))
    found += _coverage("server", sites, (entry.server for entry in plan.servers))
    found += (
        Violation("reason", f"flow {entry.flow}", "is rejected without a reason")
        for entry in plan.rejected
        if not entry.reason
    )

    countable: dict[str, Route] = {}
    for route in plan.routes:
        if route.flow not in flows:
            continue
        faults = check_route(flows[route.flow], route, arcs, sites, plan.settings.routing)
        found += faults
        if all(fault.rule in ("simple", "serve-at") for fault in faults):
            countable[route.flow] = route

    usage = measure_usage(problem, countable.values())
    # With a broken route left out, loads are too low to call a server unused or the power wrong.
    complete = len(countable) == len(plan.routes)
    found += delay_faults(flows, usage.flow_delay_ms)
    found += arc_load_faults(arcs, usage.arc_mbps, problem.policy.max_link_utilization)
    instances = measure_instances(problem, plan.servers, usage)
    found += _servers(problem, plan, usage, instances, complete)
    found += _outage_faults(problem, plan) if plan.settings.fail else ()
    # A fault of normal running would come up again in every failure.
    if not found and (plan.settings.survive or plan.contingencies):
        found += survival_faults(problem, plan)
    found += _totals(plan, measure_power(problem, plan, usage, instances).totals if complete else None)
    found += _priority_faults(plan, sum(flows[route.flow].priority for route in plan.routes if route.flow in flows))
    return found


def _coverage(kind: str, expected: Collection[str], named: Iterable[str]) -> Iterator[Violation]:
    counts = Counter(named)
    for name, times in counts.items():
        if name not in expected:
            yield Violation("coverage", f"{kind} {name}", "is in the plan but not in the problem")
        elif times > 1:
            yield Violation("coverage", f"{kind} {name}", f"appears {times} times in the plan")
    for name in expected:
        if name not in counts:
            yield Violation("coverage", f"{kind} {name}", "is missing from the plan")


def _outage_faults(problem: Problem, plan: Plan) -> Iterator[Violation]:
    try:
        outage = outage_of(problem, plan.settings.fail)
    except InputError as error:
        yield from (Violation("failed-part", "settings", fault) for fault in error.faults)
        return
    message = "uses a part that settings.fail names"
    yield from (Violation("failed-part", f"flow {each.flow}", message) for each in plan.routes if outage.touches(each))
    for entry in plan.contingencies or ():
        for repair in filter(outage.touches, entry.routes):
            yield Violation("failed-part", f"without {failure_of(entry)}, flow {repair.flow}", message)


def _servers(
    problem: Problem, plan: Plan, usage: Usage, instances: Mapping[str, Instances], complete: bool
) -> Iterator[Violation]:
    entries = {entry.server: entry for entry in plan.servers}
    functions = {function.id: function for function in problem.functions}
    long_term, policy = plan.settings.horizon == "long", problem.policy
    for server in problem.servers:
        subject = f"server {server.id}"
        used = usage.server_mbps[server.id]
        yield from server_load_faults(server, usage, instances[server.id], functions, policy.max_server_utilization)
        for rule, message in reservation_faults(server, instances[server.id]):
            yield Violation(rule, subject, message)
        if (entry := entries.get(server.id)) is None:
            continue
        if used and server.state == "off" and not long_term:
            yield Violation("state", subject, "is off before the plan, and the short horizon cannot switch it on")
        due = "active" if used else unused_state(server, plan.settings.horizon)
        stands_by = bool(plan.settings.survive) and long_term and not used and entry.state == "idle"
        if entry.state != due and not stands_by and (used or complete):
            cause = "a flow stops there" if used else "no flow stops there"
            kept = " and it is to be kept on" if due == "idle" and long_term else ""
            yield Violation("state", subject, f"is {entry.state}, but must be {due} since {cause}{kept}")
        for message in _placement_faults(server, entry, used, functions, long_term):
            yield Violation("placement", subject, message)
        for rule, message in _rule_faults(server, entry, functions, policy.apart):
            yield Violation(rule, subject, message)


def reservation_faults(server: Server, instances: Instances) -> Iterator[tuple[str, str]]:
    if is_over(instances.cpu, server.cpu):
        yield "server-capacity", f"has instances that reserve {instances.cpu:.8g} cpu, above its {server.cpu:.8g}"
    if server.memory_gb is not None and is_over(instances.memory_gb, server.memory_gb):
        yield "memory", f"has instances that reserve {instances.memory_gb:.8g} GB, above its {server.memory_gb:.8g} GB"
    for name, number in instances.counts.items():
        if number < 1:
            yield "instances", f"holds {name} with {number} instances; a placed function has at least one"


def _placement_faults(
    server: Server, entry: ServerPlan, used: Iterable[str], kinds: Collection[str], long_term: bool
) -> Iterator[str]:
    placed = set(entry.functions)
    if absent := set(used) - placed:
        yield f"serves {', '.join(sorted(absent))}, which the plan does not place on it"
    if unknown := placed.difference(kinds):
        yield f"holds {', '.join(sorted(unknown))}, which the problem does not define"
    if stray := {name for name, number in (entry.instances or {}).items() if number} - placed:
        yield f"has instances of {', '.join(sorted(stray))}, which the plan does not place on it"
    if long_term and server.slots is not None:
        if len(placed) > server.slots:
            yield f"holds {len(placed)} functions, but slots is {server.slots}"
    elif server.functions is not None and (foreign := placed - unknown - set(server.functions)):
        yield f"holds {', '.join(sorted(foreign))}, but its deployed functions cannot change"


def _rule_faults(
    server: Server, entry: ServerPlan, functions: Mapping[str, Function], apart: Iterable[tuple[str, ...]]
) -> Iterator[tuple[str, str]]:
    placed = set(entry.functions)
    if entry.state != "off" and (lacking := set(server.pinned) - placed):
        yield "pinned", f"lacks {', '.join(sorted(lacking))}, which must stay placed on it"
    for name in sorted(placed & functions.keys()):
        hosts = functions[name].hosts
        if hosts is not None and server.id not in hosts and server.node not in hosts:
            yield "hosts", f"holds {name}, whose hosts name neither it nor its node"
    for pair in apart:
        if placed.issuperset(pair):
            yield "apart", f"holds {' and '.join(pair)}, which must be kept apart"


def _priority_faults(plan: Plan, admitted: float) -> Iterator[Violation]:
    given, bound = plan.summary.admitted_priority, plan.summary.admitted_priority_bound
    if given is not None and not isclose(given, admitted, rel_tol=TOLERANCE):
        yield Violation("summary", "summary", f"admitted_priority is given as {given:.8g}, but is {admitted:.8g}")
    if bound is not None and bound < admitted * (1 - TOLERANCE):
        message = f"admitted_priority_bound is {bound:.8g}, below the {admitted:.8g} that the plan admits"
        yield Violation("summary", "summary", message)


def _totals(plan: Plan, totals: Totals | None) -> Iterator[Violation]:
    summary = plan.summary
    for field, stated, actual in (
        ("admitted", summary.admitted, len(plan.routes)),
        ("rejected", summary.rejected, len(plan.rejected)),
        ("hops", summary.hops, sum(max(len(route.path) - 1, 0) for route in plan.routes)),
    ):
        if stated != actual:
            yield Violation("summary", "summary", f"{field} is given as {stated}, but is {actual}")
    for name, measure in MEASURES.items():
        if totals is None or (total := getattr(totals, measure.total)) is None:
            continue
        given, bound = getattr(summary, measure.total), getattr(summary, measure.bound)
        if given is None and name == plan.settings.minimize:
            yield Violation("summary", "summary", f"{measure.total} is missing, though the plan minimizes {name}")
        if given is not None and not isclose(given, total, rel_tol=TOLERANCE, abs_tol=TOLERANCE):
            yield Violation("summary", "summary", f"{measure.total} is given as {given:.8g}, but is {total:.8g}")
        if bound is not None and is_over(bound, total):
            message = f"{measure.bound} is {bound:.8g}, above the plan's own {total:.8g} {measure.unit}"
            yield Violation("summary", "summary", message)
