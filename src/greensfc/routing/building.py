"""From a problem to its arrays."""

from collections.abc import Container, Iterator, Sequence
from itertools import chain, count
from operator import itemgetter
from typing import Any

import numpy as np

from ..model.errors import InputError
from ..model.faults import quote
from ..model.plan import Horizon, Routing
from ..model.problem import Flow, Link, Problem
from ..model.usage import unused_state
from .compiled import Amount, Array, records
from .distances import distances, offsets
from .network import ACTIVE, IDLE, NO_DELAY_BOUND, OFF, ROUNDING, STRETCH, Network


class Names:
    """The index of each id, in the order of the problem."""

    def __init__(self, problem: Problem) -> None:
        self.nodes = {node.id: index for index, node in enumerate(problem.nodes)}
        self.functions = {function.id: index for index, function in enumerate(problem.functions)}
        self.servers = {server.id: index for index, server in enumerate(problem.servers)}


def build_network(
    problem: Problem, horizon: Horizon, routing: Routing, rates: Sequence[float], any_target: bool = False
) -> Network:
    """With `any_target`, distances are ready for flows that the problem does not have yet."""
    names, size = Names(problem), len(problem.nodes)
    pue = [node.pue or problem.policy.pue for node in problem.nodes]
    link_share, share = problem.policy.max_link_utilization, problem.policy.max_server_utilization
    arcs, links = _arcs(problem, names, pue)
    functions = _functions(problem, share)
    sized = np.flatnonzero(functions["pool"] >= 0)
    apart = np.array([[names.functions[name] for name in pair] for pair in problem.policy.apart], np.int64)
    may_host, pinned = _hosts(problem, names, horizon)
    servers = _servers(problem, names, horizon, pue, functions, pinned)
    flows, chains, sites = _flows(problem.flows, rates, problem, names, has_uneven_delays(arcs))
    by_node = np.argsort(servers["node"], kind="stable").astype(np.int32)
    wanted = np.full(size, any_target)
    wanted[flows["target"]] = wanted[servers["node"]] = True
    return Network(
        node_count=size,
        arcs=arcs,
        first_arc=offsets(arcs["tail"], size),
        servers=servers,
        servers_by_node=by_node,
        first_server=offsets(servers["node"][by_node], size),
        limit=_limits(problem, links, link_share, share),
        may_host=may_host,
        pinned=pinned,
        apart=apart.reshape(-1, 2),
        functions=functions,
        sized=sized,
        flows=flows,
        chains=chains,
        sites=sites,
        delay_to=distances(arcs["head"], arcs["tail"], arcs["delay"], wanted),
        hops_to=distances(arcs["head"], arcs["tail"], np.ones(len(arcs)), wanted),
        simple=routing == "simple",
        server_share=share * STRETCH,
        base_w=sum(servers["rest_w"].tolist(), 0.0),
    )


def with_shares(problem: Problem, net: Network, link_share: float, server_share: float) -> Network:
    """The problem's network, if a plan could use these shares of each capacity."""
    _, links = _arcs(problem, Names(problem), [1.0] * net.node_count)
    return net._replace(
        limit=_limits(problem, links, link_share, server_share),
        functions=_functions(problem, server_share),
        server_share=server_share * STRETCH,
    )


def has_uneven_delays(arcs: Array) -> bool:
    """Whether some link is slower one way than the other."""
    return bool(((arcs["opposite"] >= 0) & (arcs["delay"][arcs["opposite"]] != arcs["delay"])).any())


def repeated_stops(chain: Sequence[str], sized: Container[str]) -> int:
    return sum(1 << position for position, name in enumerate(chain) if name in sized and chain.count(name) > 1)


def delay_budget(bound_ms: Amount, processing_ms: Amount) -> Amount:
    """What a flow's functions leave of its delay bound, for links."""
    return _tolerant(bound_ms) - processing_ms


def _tolerant(limit: Amount) -> Amount:
    return limit * STRETCH + ROUNDING


def _arcs(problem: Problem, names: Names, pue: list[float]) -> tuple[Array, list[Link]]:
    """The arcs, and the link of each."""
    links = {(names.nodes[tail], names.nodes[head]): link for (tail, head), link in problem.arcs().items()}
    order = {ends: arc for arc, ends in enumerate(sorted(links))}
    arcs = records(
        len(order), tail=np.int32, head=np.int32, delay=np.float64, opposite=np.int64, watts_per_mbps=np.float64
    )
    arcs[:] = [
        (*ends, links[ends].delay_ms, order.get(ends[::-1], -1), links[ends].w_per_mbps * pue[ends[0]])
        for ends in order
    ]
    return arcs, [links[ends] for ends in order]


def _limits(problem: Problem, links: list[Link], link_share: float, server_share: float) -> Array:
    arcs = [link.capacity_mbps * (link_share * STRETCH) - link.background_mbps + ROUNDING for link in links]
    servers = [_tolerant(server.cpu * server_share) for server in problem.servers]
    pools = len(servers) * sum(function.sized for function in problem.functions)
    return np.array(arcs + servers + [np.inf] * pools, float)


def _functions(problem: Problem, share: float) -> Array:
    figures = ("cpu_per_mbps", "instance_mbps", "instance_cpu", "instance_memory", "least_cpu_per_mbps")
    functions, pools = records(len(problem.functions), **dict.fromkeys(figures, np.float64), pool=np.int64), count()
    for index, function in enumerate(problem.functions):
        functions[index] = (
            function.cpu_per_mbps,
            (function.instance_mbps or np.inf) * share * STRETCH,
            function.instance_cpu,
            function.instance_memory_gb,
            function.cpu_per_mbps + function.instance_cpu / (function.instance_mbps or np.inf) / STRETCH,
            next(pools) if function.sized else -1,
        )
    return functions


def _hosts(problem: Problem, names: Names, horizon: Horizon) -> tuple[Array, Array]:
    """By server and function: whether it may be placed, and whether it must be."""
    may_host = np.ones((len(problem.servers), len(problem.functions)), bool)
    pinned = np.zeros_like(may_host)
    for index, server in enumerate(problem.servers):
        chooses = horizon == "long" and server.slots is not None
        if (chooses and server.slots == 0) or (horizon == "short" and server.state == "off"):
            may_host[index] = False
            continue
        if not chooses and server.functions is not None:
            may_host[index] = False
            may_host[index, [names.functions[name] for name in server.functions]] = True
        for name in server.pinned:
            if not may_host[index, names.functions[name]]:
                raise InputError(
                    f"server {quote(server.id)}: {quote(name)} is pinned here but is not among its functions, which "
                    "the short horizon cannot change; add it there, or use the long horizon"
                )
            pinned[index, names.functions[name]] = True
    for index, function in enumerate(problem.functions):
        if function.hosts is not None:
            hosts = set(function.hosts)
            may_host[:, index] &= np.array([each.id in hosts or each.node in hosts for each in problem.servers], bool)
    for pair in problem.policy.apart:
        one, other = map(names.functions.__getitem__, pair)
        may_host[pinned[:, one], other] = may_host[pinned[:, other], one] = False
    return may_host, pinned


def _servers(
    problem: Problem, names: Names, horizon: Horizon, pue: list[float], functions: Array, pinned: Array
) -> Array:
    figures = ("rest_w", "wake_w", "standby_w", "watts_per_cpu", "cpu", "memory", "pinned_cpu", "pinned_memory")
    servers = records(
        len(problem.servers), node=np.int32, slots=np.int32, state=np.int32, **dict.fromkeys(figures, np.float64)
    )
    kinds = len(problem.functions)
    pinned_cpu, pinned_memory = pinned @ functions["instance_cpu"], pinned @ functions["instance_memory"]
    for index, server in enumerate(problem.servers):
        node = names.nodes[server.node]
        rest_w = server.idle_w if unused_state(server, horizon) == "idle" else server.off_w
        servers[index] = (
            node,
            min(server.slots, kinds) if horizon == "long" and server.slots is not None else kinds,
            {"off": OFF, "idle": IDLE, "active": ACTIVE}[server.state],
            pue[node] * rest_w,
            pue[node] * (server.active_w - rest_w + server.watts_per_cpu * pinned_cpu[index]),
            pue[node] * (server.idle_w - rest_w),
            pue[node] * server.watts_per_cpu,
            _tolerant(server.cpu),
            np.inf if server.memory_gb is None else _tolerant(server.memory_gb),
            pinned_cpu[index],
            pinned_memory[index],
        )
    return servers


def _flows(
    given: Sequence[Flow], rates: Sequence[float], problem: Problem, names: Names, uneven_delays: bool
) -> tuple[Array, Array, Array]:
    """A network's `flows`, `chains` and `sites`."""
    fields = list(map(vars, given))
    flows = records(
        len(given),
        **dict.fromkeys(("source", "target", "first", "length"), np.int32),
        **dict.fromkeys(("rate", "reply", "budget", "priority"), np.float64),
        repeats=np.int64,
        sites=np.int32,
        **dict.fromkeys(("ordered", "two_way", "uneven"), np.bool_),
    )

    def column(field: str) -> Iterator[Any]:
        """Attribute access on a model is slow enough to outweigh the routing of a flow."""
        return map(itemgetter(field), fields)

    chains = np.fromiter(map(names.functions.__getitem__, chain.from_iterable(column("chain"))), np.int32)
    flows["source"] = np.fromiter(map(names.nodes.__getitem__, column("source")), np.int32)
    flows["target"] = np.fromiter(map(names.nodes.__getitem__, column("target")), np.int32)
    flows["length"] = np.fromiter(map(len, column("chain")), np.int32)
    flows["first"] = np.cumsum(flows["length"]) - flows["length"]
    flows["rate"] = np.fromiter(rates, float)
    flows["priority"] = np.fromiter(column("priority"), float)
    flows["ordered"] = np.fromiter(column("ordered"), bool)
    bounds = np.fromiter([NO_DELAY_BOUND if bound is None else bound for bound in column("max_delay_ms")], float)
    stop_delay = np.array([function.delay_ms for function in problem.functions], float)[chains]
    processing = np.bincount(np.repeat(np.arange(len(given)), flows["length"]), stop_delay, len(given))
    flows["budget"] = delay_budget(bounds, processing)
    if (replies := list(column("return_mbps"))).count(None) < len(given):
        flows["two_way"] = [reply is not None for reply in replies]
        flows["reply"] = [reply or 0.0 for reply in replies]
        flows["uneven"] = flows["two_way"] & (bounds < NO_DELAY_BOUND) & uneven_delays
    if sized := {function.id for function in problem.functions if function.sized}:
        flows["repeats"] = [repeated_stops(functions, sized) for functions in column("chain")]
    rows = {nodes: row for row, nodes in enumerate(dict.fromkeys([None, *column("serve_at")]))}
    sites = np.zeros((len(rows), len(names.nodes)), bool)
    for nodes, row in rows.items():
        sites[row, slice(None) if nodes is None else [names.nodes[node] for node in nodes]] = True
    if len(rows) > 1:
        flows["sites"] = [rows[nodes] for nodes in column("serve_at")]
    return flows, chains, sites
