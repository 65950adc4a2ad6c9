"""The catalogue's services on a gravity model, with servers sized to carry them."""

import math
from collections import Counter, defaultdict
from itertools import pairwise
from statistics import fmean
from typing import Annotated, Any, Literal, NamedTuple, get_args

import networkx as nx
import numpy as np
from pydantic import BeforeValidator, Field

from ...files.limits import MAX_FLOWS, check_count
from ...model.catalogue import FUNCTIONS, SERVICES, SIZES, Service, credit_sizes
from ...model.errors import InputError
from ...model.faults import quote
from ...model.fields import NUMERIC, Share
from ...model.problem import Flow, Function, Policy, Problem, Server
from ...model.usage import fewest_instances, reserved_by
from .draws import Factor, Options, portion, stream, tidy
from .features import LICENSED, RIVAL, add_rules, add_tariffs
from .network import bare_network

DEFAULT_FLOWS = 2000
KINDS = {kind.id: kind for kind in FUNCTIONS if any(kind.id in service.chain for service in SERVICES)}
SIZED_KINDS = {name: kind.model_copy(update=SIZES[name].fields() | {"cpu_per_mbps": 0}) for name, kind in KINDS.items()}
REPLY_SHARES = (0.05, 0.6)  # Of a flow's own rate.
MEMORY_STEP_GB = 16

Feature = Literal["sizes", "replies", "rules", "tariffs"]


def _features(value: object) -> object:
    """From a list, or from text such as `sizes,replies` or `all`, in a fixed order."""
    names = value.replace(",", " ").lower().split() if isinstance(value, str) else value
    if not isinstance(names, list | tuple | set | frozenset):
        return names
    known = get_args(Feature)
    if unknown := [name for name in names if name not in (*known, "all")]:
        raise ValueError(f"{quote(unknown[0])} is not known; give all, or some of {', '.join(known)}")
    return tuple(name for name in known if name in names or "all" in names)


class ServiceOptions(Options):
    load: Factor = 0.4
    flow_count: Annotated[int, Field(ge=1, le=MAX_FLOWS), NUMERIC] | None = None
    servers_per_node: Annotated[int, Field(ge=1, le=100), NUMERIC] = 2
    max_link_utilization: Share = 0.9
    max_server_utilization: Share = 0.9
    features: Annotated[tuple[Feature, ...], BeforeValidator(_features)] = ()


class Demand(NamedTuple):
    path: list[str]
    delay_ms: float
    service: Service
    full_mbps: float  # At load 1.
    reply_share: float

    @property
    def stop_mbps(self) -> float:
        return self.full_mbps * (1 + self.reply_share)


def generate_services(topology: Any = None, *, seed: int = 0, **options: Any) -> Problem:
    """A realistic problem on anything that `import_problem` takes, or else on Abilene.

    `options` are load, flow_count, servers_per_node, max_link_utilization, max_server_utilization and features, which
    is "all" or a list of "sizes", "replies", "rules" and "tariffs". At load 1, least-delay paths fill the tightest
    link. Up to that load, a plan for every flow exists on either horizon.
    """
    chosen = ServiceOptions(**options)
    network = bare_network(topology)
    two_way = "replies" in chosen.features
    kinds = SIZED_KINDS if "sizes" in chosen.features else KINDS
    graph = _usable(network, chosen.max_link_utilization, two_way)
    check_count("servers", len(graph) * chosen.servers_per_node, "the draw for servers_per_node")
    demands = _demands(graph, chosen.flow_count, two_way, seed)
    sites = _sites(list(graph), demands)
    servers, duties = _servers(_traffic(list(graph), demands, sites), kinds, chosen, seed)
    flows = [
        Flow(
            id=f"{service.name}-{number}",
            source=path[0],
            target=path[-1],
            rate_mbps=_rounded(full_mbps * chosen.load),
            return_mbps=_rounded(full_mbps * chosen.load * reply_share) if two_way else None,
            chain=service.chain,
            max_delay_ms=tidy(delay_ms + sum(KINDS[kind].delay_ms for kind in service.chain) + service.allowance_ms),
        )
        for number, (path, delay_ms, service, full_mbps, reply_share) in enumerate(demands, 1)
    ]
    notes = [f"Functions, servers and flows are generated: common services at load {chosen.load:g}, seed {seed}."]
    if apart := len(network.nodes) - len(graph):
        notes.append(f"Nodes outside the largest connected part ({apart:,}) have no flows or servers.")
    if chosen.features:
        notes.append(f"These are generated too: {', '.join(chosen.features)}.")
    if "sizes" in chosen.features:
        notes.append(f"Sizes come from the catalogue. {credit_sizes({name: SIZES[name] for name in kinds})}")
    problem = Problem(
        name=f"{network.name or 'network'}-services-seed{seed}",
        nodes=network.nodes,
        links=network.links,
        functions=tuple(kinds.values()),
        servers=tuple(servers),
        flows=tuple(flows),
        policy=Policy(
            max_link_utilization=chosen.max_link_utilization, max_server_utilization=chosen.max_server_utilization
        ),
        risks=network.risks,
        assumptions=(*network.assumptions, *notes),
    )
    if "rules" in chosen.features:
        licensed = {server for server, own in duties.items() if LICENSED in own}
        problem = add_rules(problem, sites, licensed, chosen.servers_per_node > 1, seed)
    return add_tariffs(problem, seed) if "tariffs" in chosen.features else problem


def _rounded(mbps: float) -> float:
    """Well within the checker's tolerance."""
    return float(f"{mbps:.8g}")


def _usable(network: Problem, utilization: float, two_way: bool) -> Any:
    """The largest part in which every node reaches every other over arcs that have room."""
    graph: Any = nx.DiGraph()
    graph.add_nodes_from(node.id for node in network.nodes)
    for arc, link in network.arcs().items():
        if (room := utilization * link.capacity_mbps - link.background_mbps) > 0:
            graph.add_edge(*arc, delay_ms=link.delay_ms, room_mbps=room)
    if two_way:  # Replies need the opposite arc, and the slower of the two covers both directions.
        graph.remove_edges_from([arc for arc in graph.edges if not graph.has_edge(*arc[::-1])])
        for tail, head, arc in graph.edges(data=True):
            arc["delay_ms"] = max(arc["delay_ms"], graph.edges[head, tail]["delay_ms"])
    largest = max(nx.strongly_connected_components(graph), key=len)
    if len(largest) < 2:
        raise InputError(
            f"{network.name or 'the topology'}: no two nodes reach each other both ways over links with room; "
            "check the links' directions and capacities"
        )
    # Not a subgraph view, whose order would follow the hashes of the names.
    graph.remove_nodes_from([node for node in graph if node not in largest])
    return graph


def _demands(graph: Any, count: int | None, two_way: bool, seed: int) -> list[Demand]:
    nodes = list(graph)
    pairs = len(nodes) * (len(nodes) - 1)
    count = count or min(pairs, DEFAULT_FLOWS)
    drawn = np.resize(stream(seed, "pairs").choice(pairs, min(count, pairs), replace=False), count)
    sources, targets = np.divmod(drawn, len(nodes) - 1)
    targets[targets >= sources] += 1  # No node sends to itself.
    mass = stream(seed, "masses").exponential(1, len(nodes))
    _, pair_of, repeats = np.unique(drawn, return_inverse=True, return_counts=True)
    weights = mass[sources] * mass[targets] / repeats[pair_of]
    replies = stream(seed, "replies").uniform(*REPLY_SHARES, count) * two_way

    flows_from = defaultdict(list)
    for flow, source in enumerate(sources):
        flows_from[nodes[source]].append(flow)
    routes = {}
    carried: dict[tuple[str, str], float] = defaultdict(float)
    for node, flows in flows_from.items():
        delays, paths = nx.single_source_dijkstra(graph, node, weight="delay_ms")
        for flow in flows:
            target = nodes[targets[flow]]
            routes[flow] = paths[target], delays[target]
            for arc in pairwise(paths[target]):
                carried[arc] += weights[flow]
                if two_way:
                    carried[arc[::-1]] += weights[flow] * replies[flow]
    scale = min(graph.edges[arc]["room_mbps"] / weight for arc, weight in carried.items())
    services = _mix(weights, seed)
    return [Demand(*routes[flow], services[flow], scale * weights[flow], replies[flow]) for flow in range(count)]


def _mix(weights: Any, seed: int) -> list[Service]:
    """Largest flow first, each draws by what the services still lack: the shares then hold for traffic itself."""
    random = stream(seed, "services")
    lacking = np.array([service.share for service in SERVICES]) * weights.sum()
    services = [SERVICES[0]] * len(weights)
    for flow in np.argsort(-weights, kind="stable"):
        odds = np.where(lacking >= weights[flow], lacking, 0).cumsum()
        pick = odds.searchsorted(random.random() * odds[-1], "right") if odds[-1] > 0 else lacking.argmax()
        lacking[pick] -= weights[flow]
        services[flow] = SERVICES[pick]
    return services


def _sites(nodes: list[str], demands: list[Demand]) -> list[str]:
    """For each flow, the node of its path where it meets its whole chain, in the plan that servers are sized for."""
    work: dict[str, dict[str, float]] = {node: dict.fromkeys(KINDS, 0.0) for node in nodes}
    sites = [""] * len(demands)
    for flow, demand in sorted(enumerate(demands), key=lambda pair: -pair[1].full_mbps):
        sites[flow] = min(demand.path, key=lambda node: sum(work[node].values()))
        for kind, stops in Counter(demand.service.chain).items():
            work[sites[flow]][kind] += stops * demand.stop_mbps * KINDS[kind].cpu_per_mbps
    return sites


def _traffic(nodes: list[str], demands: list[Demand], sites: list[str]) -> dict[str, dict[str, float]]:
    """By node and function, in that plan at load 1."""
    traffic = {node: dict.fromkeys(KINDS, 0.0) for node in nodes}
    for demand, site in zip(demands, sites, strict=True):
        for kind in demand.service.chain:
            traffic[site][kind] += demand.stop_mbps
    return traffic


def _servers(
    traffic: dict[str, dict[str, float]], kinds: dict[str, Function], chosen: ServiceOptions, seed: int
) -> tuple[list[Server], dict[str, list[str]]]:
    """Servers that carry this traffic, and by id the functions that each is sized for."""
    random = stream(seed, "servers")
    per_node, share = chosen.servers_per_node, chosen.max_server_utilization
    slots = max(math.ceil(len(kinds) / per_node), portion(2 / 3, len(kinds)))
    drafts = []
    duties = {}
    for node, mbps in traffic.items():
        shuffled = [str(kind) for kind in random.permutation(list(kinds))]
        if "rules" in chosen.features:  # Neighbours in this order go to different servers.
            shuffled.sort(key=lambda kind: kind not in (LICENSED, RIVAL))
        for index in range(per_node):
            name = f"{node}-{index + 1}"
            own = duties[name] = shuffled[index::per_node]
            spares = [str(kind) for kind in random.permutation(shuffled) if kind not in own]
            functions = sorted([*own, *spares][:slots])
            # With an instance of each spare too, so that any of them can be pinned.
            counts = {kind: fewest_instances(kinds[kind], mbps[kind] * (kind in own), share) for kind in functions}
            reserved = reserved_by(kinds, counts)
            need = sum(mbps[kind] * kinds[kind].cpu_per_mbps for kind in own) / share + reserved.cpu
            drafts.append((name, node, functions, reserved.memory_gb, need))
    typical = fmean(need for *_, need in drafts)
    servers = []
    for name, node, functions, memory_gb, need in drafts:
        cpu = max(need, typical / 2)
        active_w = round((100 + 80 * cpu / typical) * random.uniform(0.8, 1.25))
        servers.append(
            Server(
                id=name,
                node=node,
                cpu=math.ceil(cpu),
                memory_gb=MEMORY_STEP_GB * math.ceil(memory_gb * cpu / need / MEMORY_STEP_GB) if memory_gb else None,
                active_w=active_w,
                idle_w=round(0.6 * active_w),
                peak_w=round(active_w * random.uniform(1.6, 2.0)),
                functions=tuple(functions),
                slots=slots,
                boot_s=30 * int(random.integers(2, 9)),
            )
        )
    return servers, duties
