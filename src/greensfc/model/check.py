"""Judge a plan from the problem alone. Nothing here is shared with the solvers."""

from collections import Counter
from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import isclose

from .plan import Plan, Route, Routing, ServerPlan
from .problem import Flow, Function, Link, Problem, Server
from .tariffs import MEASURES, Totals
from .usage import TOLERANCE, Instances, Usage, measure_instances, measure_power, measure_usage, unused_state
from .words import count


@dataclass(frozen=True)
class Violation:
    """One broken rule. `rule` is a stable keyword, `subject` is such as "flow web"."""

    rule: str
    subject: str
    message: str

    def __str__(self) -> str:
        return f"{self.subject}: {self.message}"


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
    found += _delays(flows, usage)
    found += _arc_loads(arcs, usage, problem.policy.max_link_utilization)
    instances = measure_instances(problem, plan.servers, usage)
    found += _servers(problem, plan, usage, instances, complete)
    found += _totals(plan, measure_power(problem, plan, usage, instances).totals if complete else None)
    return found


def check_route(
    flow: Flow, route: Route, arcs: Container[tuple[str, str]], sites: dict[str, str], routing: Routing
) -> list[Violation]:
    """The rules that a route can break alone, its delay aside. `sites` holds each server's node."""
    faults = list(_route_faults(flow, route, arcs, sites))
    if routing == "simple" and len(set(route.path)) < len(route.path):
        faults.append(("simple", f"returns to {Counter(route.path).most_common(1)[0][0]}, but routing is simple"))
    if flow.serve_at is not None:
        faults += (
            ("serve-at", f"stops for {stop.function} at {sites[stop.server]}, which is not in its serve_at")
            for stop in route.stops
            if stop.server in sites and sites[stop.server] not in flow.serve_at
        )
    return [Violation(rule, f"flow {route.flow}", message) for rule, message in faults]


def _over(value: float, limit: float) -> bool:
    return value > limit * (1 + TOLERANCE) + 1e-9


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


def _route_faults(
    flow: Flow, route: Route, arcs: Container[tuple[str, str]], sites: dict[str, str]
) -> Iterator[tuple[str, str]]:
    """The faults that keep a route's loads from being counted."""
    path, two_way = route.path, flow.return_mbps is not None
    if not path:
        yield "path", "has an empty path"
    elif path[0] != flow.source or path[-1] != flow.target:
        yield "path", f"runs from {path[0]} to {path[-1]}, not from {flow.source} to {flow.target}"
    for arc in pairwise(path):
        if arc not in arcs:
            yield "path", f"goes from {arc[0]} to {arc[1]}, where there is no link"
        elif two_way and arc[::-1] not in arcs:
            yield "path", f"goes from {arc[0]} to {arc[1]}, where there is no link back for its replies"
    met = tuple([stop.function for stop in route.stops])
    if met != flow.chain and (flow.ordered or sorted(met) != sorted(flow.chain)):
        yield "chain", f"meets [{', '.join(met)}], but its chain is [{', '.join(flow.chain)}]"
    reached = 0
    for stop in route.stops:
        at = stop.at
        if not 0 <= at < len(path):
            yield "stop", f"stops for {stop.function} at index {at}, outside its path of {len(path)} nodes"
            continue
        if at < reached:
            yield "stop", f"stops for {stop.function} at index {at}, after a stop at index {reached}"
        reached = at
        if stop.server not in sites:
            yield "stop", f"stops at server {stop.server}, which is not in the problem"
        elif sites[stop.server] != path[at]:
            yield "stop", f"stops at server {stop.server} at node {path[at]}, but that is at {sites[stop.server]}"
    if flow.rate_mbps is None and (route.assumed_mbps is None or route.assumed_mbps < 0):
        yield "rate", "has no rate_mbps, so its route needs an assumed_mbps of 0 or more"


def _delays(flows: dict[str, Flow], usage: Usage) -> Iterator[Violation]:
    for name, delay in usage.flow_delay_ms.items():
        bound = flows[name].max_delay_ms
        if bound is not None and _over(delay, bound):
            yield Violation("delay", f"flow {name}", f"takes {delay:.8g} ms, above its bound of {bound:.8g} ms")


def _arc_loads(arcs: dict[tuple[str, str], Link], usage: Usage, share: float) -> Iterator[Violation]:
    for (source, target), planned in usage.arc_mbps.items():
        link = arcs[source, target]
        load = planned + link.background_mbps
        limit = share * link.capacity_mbps
        if _over(load, limit):
            message = f"carries {load:.8g} Mbit/s, above its limit of {limit:.8g} Mbit/s"
            yield Violation("link-capacity", f"link {source} > {target}", message)


def _servers(
    problem: Problem, plan: Plan, usage: Usage, instances: Mapping[str, Instances], complete: bool
) -> Iterator[Violation]:
    entries = {entry.server: entry for entry in plan.servers}
    functions = {function.id: function for function in problem.functions}
    long_term, policy = plan.settings.horizon == "long", problem.policy
    for server in problem.servers:
        subject = f"server {server.id}"
        used = usage.server_mbps[server.id]
        for rule, message in _capacity_faults(
            server, usage, instances[server.id], functions, policy.max_server_utilization
        ):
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


def _capacity_faults(
    server: Server, usage: Usage, instances: Instances, functions: Mapping[str, Function], share: float
) -> Iterator[tuple[str, str]]:
    load, limit = usage.server_cpu[server.id], share * max(server.cpu - instances.cpu, 0)
    if _over(load, limit):
        beside = f" beside the {instances.cpu:.8g} that its instances reserve" if instances.cpu else ""
        yield "server-capacity", f"carries {load:.8g} cpu, above its limit of {limit:.8g}{beside}"
    if _over(instances.cpu, server.cpu):
        yield "server-capacity", f"has instances that reserve {instances.cpu:.8g} cpu, above its {server.cpu:.8g}"
    if server.memory_gb is not None and _over(instances.memory_gb, server.memory_gb):
        yield "memory", f"has instances that reserve {instances.memory_gb:.8g} GB, above its {server.memory_gb:.8g} GB"
    for name, number in instances.counts.items():
        mbps, size = usage.server_mbps[server.id].get(name, 0.0), functions[name].instance_mbps
        if number < 1:
            yield "instances", f"holds {name} with {number} instances; a placed function has at least one"
        elif size is not None and _over(mbps, share * number * size):
            most = f"{share * number * size:.8g} Mbit/s for {count(number, 'instance')}"
            yield "instances", f"carries {mbps:.8g} Mbit/s through {name}, above the limit of {most}"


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
        if bound is not None and _over(bound, total):
            message = f"{measure.bound} is {bound:.8g}, above the plan's own {total:.8g} {measure.unit}"
            yield Violation("summary", "summary", message)
