"""The traffic and resource generator of Tajiki et al. (2018)."""

from statistics import fmean
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...files.limits import MAX_FLOWS, MAX_FUNCTIONS, check_count
from ...model.errors import InputError
from ...model.fields import NUMERIC, Amount, Share
from ...model.problem import MAX_CHAIN, Flow, Function, Policy, Problem, Server
from .draws import Factor, Fraction, Options, Positive, portion, stream, tidy
from .network import bare_network

SCENARIOS: dict[int, dict[str, Any]] = {
    1: {"flow_size": 0.3, "server_share": 1.0, "mean_chain": 2.0, "flow_count": 25},
    2: {"flow_size": 0.3, "server_share": 0.7, "mean_chain": 2.5, "flow_count": 22},
    3: {"flow_size": 0.3, "server_share": 0.7, "mean_chain": 2.0, "flow_count": 26},
    4: {"flow_size": 0.3, "server_share": 0.7, "mean_chain": 2.5, "flow_count": 28},
    5: {"flow_size": 0.2, "server_share": 0.5, "mean_chain": 2.5, "flow_count": 45},
}

ChainLength = Annotated[int, Field(ge=0, le=MAX_CHAIN), NUMERIC]


class PaperOptions(Options):
    """Those without a default come from the scenario."""

    flow_size: Factor
    server_share: Share
    mean_chain: Annotated[float, Field(ge=1, le=1000), NUMERIC]
    flow_count: Annotated[int, Field(ge=1, le=MAX_FLOWS), NUMERIC]
    rate_scale: Factor = 1
    per_source: bool = False
    fan_out: Factor = 0.4
    max_per_source: Annotated[int, Field(ge=1, le=MAX_FLOWS), NUMERIC] = 10
    edge_share: Share = 1
    source_share: Share = 1
    target_share: Share = 1
    function_count: Annotated[int, Field(ge=1, le=MAX_FUNCTIONS), NUMERIC] = 10
    hosted_share: Share = 0.7
    min_chain: ChainLength = 2
    max_chain: ChainLength = 5
    max_cpu_per_mbps: Amount = 0.2
    min_bound_ms: Amount = 70
    max_bound_ms: Amount = 150
    keep_links: bool = False
    capacity_mbps: Positive = 1000
    link_delay_ms: Amount = 1
    cpu_factor: Factor = 1
    min_active_w: Amount = 200
    max_active_w: Amount = 400
    idle_share: Fraction = 0.6
    max_link_utilization: Share = 1
    max_server_utilization: Share = 1


def generate_paper(topology: Any = None, *, scenario: int = 1, seed: int = 0, **options: Any) -> Problem:
    """A problem drawn as in the paper, on anything that `import_problem` takes or else on Abilene.

    `options` override the scenario. They are the flags in docs/reference/generate.md, such as `rate_scale=0.5`.
    """
    if scenario not in SCENARIOS:
        raise InputError(f"scenario: must be 1, 2, 3, 4 or 5, not {scenario!r}")
    chosen = PaperOptions(**SCENARIOS[scenario] | options)
    if faults := _conflicts(chosen, set(options)):
        raise InputError(*faults)
    network = bare_network(topology)
    if not chosen.keep_links:
        uniform = {"capacity_mbps": chosen.capacity_mbps, "delay_ms": chosen.link_delay_ms, "background_mbps": 0}
        links = [link.model_copy(update=uniform) for link in network.links]
        note = f"Every link was given {chosen.capacity_mbps:g} Mbit/s and {chosen.link_delay_ms:g} ms."
        # What was assumed about the old capacities and delays no longer holds.
        kept = [line for line in network.assumptions if "capacit" not in line and "delay" not in line]
        network = network.model_copy(update={"links": links, "assumptions": [*kept, note]})
    costs = stream(seed, "functions").uniform(0, chosen.max_cpu_per_mbps, chosen.function_count)
    kinds = [f"f{number}" for number in range(1, chosen.function_count + 1)]
    changed = "".join(f", {name} {getattr(chosen, name)}" for name in sorted(options))
    origin = f"Functions, servers and flows are generated: the paper's scenario {scenario}, seed {seed}{changed}."
    return Problem(
        name=f"{network.name or 'network'}-scenario{scenario}-seed{seed}",
        nodes=network.nodes,
        links=network.links,
        functions=tuple(Function(id=kind, cpu_per_mbps=tidy(cost)) for kind, cost in zip(kinds, costs, strict=True)),
        servers=tuple(_servers(network, kinds, chosen, seed)),
        flows=tuple(_flows(network, kinds, chosen, seed)),
        policy=Policy(
            max_link_utilization=chosen.max_link_utilization, max_server_utilization=chosen.max_server_utilization
        ),
        risks=network.risks,
        assumptions=(*network.assumptions, origin),
    )


def _conflicts(chosen: PaperOptions, given: set[str]) -> list[str]:
    faults = [
        f"{low}: {getattr(chosen, low):g} is above {high}, which is {getattr(chosen, high):g}; change one of them"
        for low, high in (
            ("min_chain", "max_chain"),
            ("max_chain", "function_count"),
            ("min_bound_ms", "max_bound_ms"),
            ("min_active_w", "max_active_w"),
        )
        if getattr(chosen, low) > getattr(chosen, high)
    ]
    unused = {}
    if chosen.per_source:
        unused["flow_count"] = "with per_source; drop one of them"
    else:
        unused |= dict.fromkeys(("fan_out", "max_per_source"), "without per_source; add that")
    if chosen.keep_links:
        unused |= dict.fromkeys(("capacity_mbps", "link_delay_ms"), "with keep_links; drop one of them")
    return faults + [f"{name}: has no effect {why}" for name, why in unused.items() if name in given]


def _servers(network: Problem, kinds: list[str], chosen: PaperOptions, seed: int) -> list[Server]:
    incoming = {node.id: 0.0 for node in network.nodes}
    for (_, target), link in network.arcs().items():
        incoming[target] += link.capacity_mbps
    candidates = [node for node, mbps in incoming.items() if mbps > 0]
    if not candidates:
        raise InputError("keep_links: no link has any capacity; drop this option")
    sites = _sample(stream(seed, "sites"), candidates, portion(chosen.server_share, len(incoming)))
    least, most = min(incoming[site] for site in sites), max(incoming[site] for site in sites)
    slots = portion(chosen.hosted_share, len(kinds))
    placements = stream(seed, "placements")
    servers = []
    for site in sites:
        size = (incoming[site] - least) / (most - least) if most > least else 0
        watts = chosen.min_active_w + size * (chosen.max_active_w - chosen.min_active_w)
        servers.append(
            Server(
                id=f"{site}-1",
                node=site,
                cpu=tidy(chosen.cpu_factor * incoming[site]),
                active_w=tidy(watts),
                idle_w=tidy(chosen.idle_share * watts),
                functions=tuple(_sample(placements, kinds, slots)),
                slots=slots,
            )
        )
    return servers


def _flows(network: Problem, kinds: list[str], chosen: PaperOptions, seed: int) -> list[Flow]:
    ends = _ends([node.id for node in network.nodes], chosen, seed)
    mean_mbps = chosen.flow_size * chosen.rate_scale * fmean(link.capacity_mbps for link in network.links)
    rates = stream(seed, "rates").uniform(0, 2 * mean_mbps, len(ends))
    lengths = stream(seed, "lengths").geometric(1 / chosen.mean_chain, len(ends))
    lengths = lengths.clip(chosen.min_chain, chosen.max_chain)
    bounds = stream(seed, "bounds").uniform(chosen.min_bound_ms, chosen.max_bound_ms, len(ends))
    chains = stream(seed, "chains")
    return [
        Flow(
            id=f"d{index + 1}",
            source=source,
            target=target,
            rate_mbps=tidy(rates[index]),
            chain=tuple(kinds[kind] for kind in chains.choice(len(kinds), lengths[index], replace=False)),
            max_delay_ms=tidy(bounds[index]),
        )
        for index, (source, target) in enumerate(ends)
    ]


def _ends(nodes: list[str], chosen: PaperOptions, seed: int) -> list[tuple[str, str]]:
    random = stream(seed, "ends")
    edge = _sample(random, nodes, portion(chosen.edge_share, len(nodes)))
    if len(edge) < 2:
        raise InputError(f"edge_share: leaves 1 of {len(nodes)} nodes, and a flow needs two; raise it")
    targets = _sample(random, edge, portion(chosen.edge_share * chosen.target_share, len(nodes)))
    senders = [node for node in edge if [node] != targets]  # A lone target has nowhere to send.
    sources = _sample(random, senders, portion(chosen.edge_share * chosen.source_share, len(nodes)))
    if chosen.per_source:
        # The geometric law on 1, 2, ..., given that it is at most max_per_source.
        failure = max(0.0, 1 - 1 / (chosen.fan_out * len(targets)))
        weights = failure ** np.arange(chosen.max_per_source)
        counts = 1 + random.choice(chosen.max_per_source, len(sources), p=weights / weights.sum())
        check_count("flows", int(counts.sum()), "the draw for per_source")
    else:
        counts = random.multinomial(chosen.flow_count, np.full(len(sources), 1 / len(sources)))
    ends = []
    for source, count in zip(sources, counts, strict=True):
        others = [target for target in targets if target != source]
        ends += [(source, others[index]) for index in random.integers(len(others), size=count)]
    # The online algorithms take flows in order, which must not follow the order of the nodes.
    return [ends[index] for index in random.permutation(len(ends))]


def _sample(random: np.random.Generator, items: list[str], count: int) -> list[str]:
    return [items[index] for index in sorted(random.permutation(len(items))[:count])]
