"""Limits that can be lifted for one flow, and the changes that a route found without them really needs."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from ...model.fields import LARGEST
from ...model.plan import Plan
from ...model.problem import Flow, Function, Link, Problem, Server
from ...model.rules import is_over
from ...model.usage import is_among_hosts, measure_instances, measure_usage
from ...model.words import figure
from .variants import Edit, name_of, new_server, rounded, with_capacity, with_item, with_servers


class Change(NamedTuple):
    text: str
    apply: Edit


def _any_delay(problem: Problem, flow: Flow) -> Problem:
    return with_item(problem, "flows", flow.id, max_delay_ms=None)


def _any_placement(problem: Problem, flow: Flow) -> Problem:
    """Servers that can run nothing are out of service, and stay so."""
    servers = [
        server
        if server.functions == () and not server.slots
        else server.model_copy(update=_allowing(server, flow.chain))
        for server in problem.servers
    ]
    functions = [
        each.model_copy(update={"hosts": None}) if each.id in flow.chain else each for each in problem.functions
    ]
    freed = problem.model_copy(update={"servers": servers, "functions": functions})
    return with_item(freed, "flows", flow.id, serve_at=None)


def _allowing(server: Server, functions: tuple[str, ...]) -> dict[str, object]:
    listed = server.functions and tuple(dict.fromkeys((*server.functions, *functions)))
    slots = None if server.slots is None else server.slots + len(set(functions))
    return {
        "functions": functions if listed == () else listed,
        "slots": slots,
        "state": server.state.replace("off", "idle"),
    }


def _any_link_capacity(problem: Problem, _flow: Flow) -> Problem:
    return problem.model_copy(
        update={"links": [k.model_copy(update={"capacity_mbps": LARGEST}) for k in problem.links]}
    )


def _any_server_size(problem: Problem, _flow: Flow) -> Problem:
    servers = [server.model_copy(update={"cpu": LARGEST, "memory_gb": None}) for server in problem.servers]
    return problem.model_copy(update={"servers": servers})


def _new_servers(problem: Problem, flow: Flow) -> Problem:
    """One for each function that may have to be kept apart from another."""
    for _ in range(1 + any(set(pair) <= set(flow.chain) for pair in problem.policy.apart)):
        problem = with_servers(problem, [new_server(problem, node.id) for node in problem.nodes])
    return problem


def _direct_link(problem: Problem, flow: Flow) -> Problem:
    """As slow as the slowest link, since its length is unknown."""
    arcs, ends = problem.arcs(), (flow.source, flow.target)
    missing = [arc for arc in (ends, ends[::-1]) if arc not in arcs]
    if flow.source == flow.target or not missing:
        return problem
    delay = max((link.delay_ms for link in problem.links), default=1)
    source, target = missing[0]
    link = Link(source=source, target=target, capacity_mbps=LARGEST, delay_ms=delay, directed=len(missing) == 1)
    return problem.model_copy(update={"links": [*problem.links, link]})


#: The dearer ones come later.
RELIEFS: tuple[Callable[[Problem, Flow], Problem], ...] = (
    _any_delay, _any_placement, _any_link_capacity, _any_server_size, _new_servers, _direct_link,
)  # fmt: skip


def changes_for(problem: Problem, relieved: Problem, found: Plan, flow: Flow) -> Iterator[Change]:
    """What `problem` lacks for the plan that was found for `relieved`. Some may prove needless."""
    route = next(route for route in found.routes if route.flow == flow.id)
    usage = measure_usage(relieved, found.routes)
    if flow.max_delay_ms is not None and is_over(delay := usage.flow_delay_ms[flow.id], flow.max_delay_ms):
        bound = rounded(delay, 2, up=True)
        yield Change(f"a bound of {bound:g} ms", partial(with_item, kind="flows", name=flow.id, max_delay_ms=bound))
    arcs, share = problem.arcs(), problem.policy.max_link_utilization
    for link in dict.fromkeys(arcs.get(arc) or relieved.arcs()[arc] for arc in _arcs_of(flow, route.path)):
        ends = link.source, link.target
        load = max(usage.arc_mbps.get(arc, 0) for arc in ([ends] if link.directed else [ends, ends[::-1]]))
        mbps = min(rounded((load + link.background_mbps) / share, 2, up=True), LARGEST)
        if ends not in arcs:
            text = f"a new link {name_of(link)} of {figure(mbps)} Mbit/s and at most {link.delay_ms:g} ms"
            yield Change(text, partial(_with_link, link=link.model_copy(update={"capacity_mbps": mbps})))
        elif is_over(load + link.background_mbps, share * link.capacity_mbps):
            text = f"{figure(mbps)} Mbit/s on link {name_of(link)}, which has {figure(link.capacity_mbps)}"
            yield Change(text, partial(with_capacity, link=link, mbps=mbps))
    servers, instances = (
        {server.id: server for server in problem.servers},
        measure_instances(relieved, found.servers, usage),
    )
    functions = {function.id: function for function in problem.functions}
    for name in dict.fromkeys(stop.server for stop in route.stops):
        used = list(dict.fromkeys(stop.function for stop in route.stops if stop.server == name))
        cpu = instances[name].cpu + usage.server_cpu[name] / problem.policy.max_server_utilization
        server = servers.get(name)
        if server is None:
            node = next(each.node for each in relieved.servers if each.id == name)
            server = new_server(problem, node).model_copy(update={"id": name})
            server = server.model_copy(update=_grown(server, cpu, instances[name].memory_gb))
            text = f"a new server of {figure(server.cpu)} cpu at {node} for {', '.join(used)}"
            yield Change(text, partial(with_servers, servers=[server]))
        elif sizes := _grown(server, cpu, instances[name].memory_gb):
            more = " and ".join(f"{figure(size)} {'cpu' if field == 'cpu' else 'GB'}" for field, size in sizes.items())
            yield Change(f"{more} on server {name}", partial(with_item, kind="servers", name=name, **sizes))
        yield from _placements(server, [functions[each] for each in used], found, len(usage.server_mbps[name]))
        if flow.serve_at is not None and server.node not in flow.serve_at:
            yield Change(f"letting it be served at {server.node}", partial(_served_at, flow=flow.id, node=server.node))


def _arcs_of(flow: Flow, path: tuple[str, ...]) -> list[tuple[str, str]]:
    return [*pairwise(path), *(pairwise(path[::-1]) if flow.return_mbps is not None else ())]


def _grown(server: Server, cpu: float, memory_gb: float) -> dict[str, float]:
    needs = (("cpu", cpu, server.cpu), ("memory_gb", memory_gb, server.memory_gb))
    return {field: rounded(need, 2, up=True) for field, need, has in needs if has is not None and is_over(need, has)}


def _placements(server: Server, used: list[Function], found: Plan, kinds: int) -> Iterator[Change]:
    chooses = server.slots is not None and found.settings.horizon == "long"
    if chooses and kinds > (server.slots or 0):
        text = f"{kinds} slots on server {server.id}, which has {server.slots}"
        yield Change(text, partial(with_item, kind="servers", name=server.id, slots=kinds))
    if found.settings.horizon == "short" and server.state == "off":
        yield Change(f"booting server {server.id}", partial(with_item, kind="servers", name=server.id, state="idle"))
    for function in used:
        is_absent = not chooses and server.functions is not None and function.id not in server.functions
        if is_absent or not is_among_hosts(server, function):
            text = f"running {function.id} at {server.node}, on server {server.id}"
            yield Change(text, partial(_placed, server=server.id, function=function.id))


def _placed(problem: Problem, server: str, function: str) -> Problem:
    host = next((each for each in problem.servers if each.id == server), None)
    kind = next(each for each in problem.functions if each.id == function)
    if host and host.functions is not None and function not in host.functions:
        problem = with_item(problem, "servers", server, functions=(*host.functions, function))
    if host and not is_among_hosts(host, kind):
        problem = with_item(problem, "functions", function, hosts=(*(kind.hosts or ()), server))
    return problem


def _served_at(problem: Problem, flow: str, node: str) -> Problem:
    nodes = next(each.serve_at for each in problem.flows if each.id == flow) or ()
    return with_item(problem, "flows", flow, serve_at=tuple(dict.fromkeys((*nodes, node))))


def _with_link(problem: Problem, link: Link) -> Problem:
    return problem.model_copy(update={"links": [*problem.links, link]})
