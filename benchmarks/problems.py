"""The benchmarks' problems by name, drawn from `topohub`'s networks with fixed seeds.

    python benchmarks/problems.py NAME > problem.json

Real: the nodes, links and link lengths of SNDlib and the Topology Zoo, and SNDlib's demand pairs and their proportions.
Synthetic: chains, servers, link capacities, delay bounds, the scale of the rates, and the demands where SNDlib has
none. gabriel500 and fat-tree-8 are synthetic throughout. The order of the random draws is part of each problem.
"""

import argparse
import json
from collections import Counter
from functools import partial
from itertools import pairwise
from math import ceil
from pathlib import Path
from random import Random
from typing import NamedTuple

import networkx as nx
import topohub

SCENARIO_FOLDER = Path(__file__).resolve().parents[1] / "tests" / "data" / "scenarios"
KM_PER_MS = 200
MEAN_RATE_MBPS = 100
MAX_UTILIZATION = 0.9
IDLE_SHARE = 0.6
CPU_PER_MBPS = {"nat": 0.001, "fw": 0.001, "tm": 0.013, "woc": 0.005, "idps": 0.011, "voc": 0.005}


class Service(NamedTuple):
    chain: tuple
    share: float  # of the flows
    slack: tuple  # the range of delay allowed beyond the shortest path, in diameters of the network


SERVICES = (
    Service(("nat", "fw", "tm", "woc", "idps"), 0.18, (1.0, 2.0)),
    Service(("nat", "fw", "tm", "fw", "nat"), 0.12, (0.25, 0.6)),
    Service(("nat", "fw", "tm", "voc", "idps"), 0.6, (0.4, 1.0)),
    Service(("nat", "fw", "voc", "woc", "idps"), 0.1, (0.2, 0.5)),
)


# Cores, GB, and watts when idle, active with no load, and full: lines through three SPECpower results.
SERVER_MODELS = ((32, 128, 94, 94, 307), (64, 256, 57, 81, 268), (80, 512, 127, 151, 619))
# Cores, Mbit/s and GB of an instance. The first two are from Bari et al. (2015), but for vpn; memory is invented.
INSTANCES = {"nat": (1, 900, 2), "fw": (4, 900, 16), "proxy": (4, 900, 24), "ids": (8, 600, 16), "vpn": (2, 3000, 4)}
# By chain, its share of the flows.
OPERATOR_CHAINS = {
    ("fw", "nat"): 0.45,
    ("fw", "proxy", "nat"): 0.2,
    ("fw", "ids", "nat"): 0.2,
    ("vpn", "fw", "ids"): 0.15,
}
OPERATOR_LARGEST_MBPS = 600
LINK_SPEEDS_MBPS = (10_000, 40_000, 100_000, 400_000)


def backbone(key, seed, count=None, link_load=0.45, cpu_load=0.3, per_site=1):
    """Unlike servers at every node. `count` is the number of flows, for a network without published demands.

    Shortest paths would fill the links to `link_load`, and the flows need about `cpu_load` of all servers' CPU.
    """
    rng = Random(f"{key}-{seed}")
    topology = topohub.get(key, use_names=True)
    family, network = key.lower().split("/")[:2]
    if family == "gabriel":
        network = family
        nodes = [{"id": node["id"]} for node in topology["nodes"]]
    else:
        nodes = [{"id": node["id"], "lon": node["pos"][0], "lat": node["pos"][1]} for node in topology["nodes"]]
    links = [_link(edge["source"], edge["target"], 0, _delay_ms(edge["dist"])) for edge in topology["edges"]]
    graph = _graph(links)
    flows = _backbone_flows(rng, graph, _published_demands(topology) or _gravity_demands(rng, graph, count))

    paths = dict(nx.all_pairs_dijkstra_path(graph, weight="delay_ms"))
    loads = Counter()
    for flow in flows:
        _carry(loads, flow, paths[flow["source"]][flow["target"]])
    mean_load = sum(loads.values()) / (2 * len(links))
    for link in links:
        link["capacity_mbps"] = _capacity_for(max(_peak(loads, link), mean_load / 2), link_load)

    mean_cpu = _total_cpu(flows) / cpu_load / (len(graph) * per_site)
    servers = [_unlike_server(rng, node, number, mean_cpu) for node in graph for number in range(1, per_site + 1)]
    return _problem(f"{network}-{seed}", nodes, links, servers, flows)


def overloaded(key, seed, factor):
    """A backbone at `factor` times its rates, with priorities."""
    rng = Random(seed + 1)
    drawn = backbone(key, seed)
    for flow in drawn["flows"]:
        flow["rate_mbps"] = round(flow["rate_mbps"] * factor, 1)
        flow["priority"] = rng.choice([1, 1, 3, 10])
    return drawn | {"name": f"{drawn['name']}-overloaded"}


def sites(key, seed, count, per_site, link_load=0.35, cpu_load=0.35):
    """`count` data centres on a backbone, each with like servers of two generations, whose draw rises with load."""
    rng = Random(f"sites-{key}-{seed}")
    drawn = backbone(key, seed, link_load=link_load)
    graph = _graph(drawn["links"])
    delays = dict(nx.all_pairs_dijkstra_path_length(graph, weight="delay_ms"))
    centres = _central_nodes(graph, delays, count)
    small_cpu = _total_cpu(drawn["flows"]) / cpu_load / (count * per_site) / 1.5
    servers = []
    for node in centres:
        for number in range(1, per_site + 1):
            size, idle_w, peak_w = rng.choice([(1, 110, 330), (2, 140, 480)])
            servers.append(_rack_server(node, number, round(small_cpu * size, 3), idle_w, peak_w))

    # A flow is split until its costliest function fits well within a large server.
    largest_mbps = 0.8 * MAX_UTILIZATION * 2 * small_cpu / max(CPU_PER_MBPS.values())
    flows = []
    loads = Counter()
    for flow in drawn["flows"]:
        source, target = flow["source"], flow["target"]
        delay_via = {centre: delays[source][centre] + delays[centre][target] for centre in centres}
        nearest = min(centres, key=delay_via.get)
        detour_ms = delay_via[nearest] - delays[source][target]
        parts = int(flow["rate_mbps"] // largest_mbps) + 1
        part = flow | {
            "rate_mbps": round(flow["rate_mbps"] / parts, 2),
            "max_delay_ms": round(flow["max_delay_ms"] + detour_ms, 2),
        }
        flows += [part | {"id": f"{flow['id']}-{index}"} for index in range(parts)]
        _carry(loads, flow, nx.dijkstra_path(graph, source, nearest, "delay_ms"))
        _carry(loads, flow, nx.dijkstra_path(graph, nearest, target, "delay_ms"))
    for link in drawn["links"]:
        link["capacity_mbps"] = max(link["capacity_mbps"], _capacity_for(_peak(loads, link), link_load))
    return drawn | {"name": f"sites-{drawn['name']}", "servers": servers, "flows": flows}


def operator(key, seed, count, per_site):
    """`count` data centres with whole instances, two-way flows, rules of placement and tariffs by site."""
    rng = Random(f"operator-{key}-{seed}")
    drawn = sites(key, seed, count, per_site=20, link_load=0.25)
    centres = list(dict.fromkeys(server["node"] for server in drawn["servers"]))
    for node in drawn["nodes"]:
        if node["id"] in centres:
            node["pue"] = rng.choice([1.2, 1.4, 1.7])
            node["price_per_kwh"] = round(rng.uniform(0.1, 0.28), 2)
            node["carbon_g_per_kwh"] = rng.choice([50, 170, 380, 650])
    servers = [_measured_server(rng, node, number) for node in centres for number in range(1, per_site + 1)]
    servers[1]["keep_on"], servers[per_site]["pinned"] = True, ["fw"]
    functions = [
        {"id": name, "instance_cpu": cpu, "instance_mbps": mbps, "instance_memory_gb": gb}
        for name, (cpu, mbps, gb) in INSTANCES.items()
    ]
    functions[-1]["hosts"] = [server["id"] for server in servers[::2]]

    graph = _graph(drawn["links"])
    delays = dict(nx.all_pairs_dijkstra_path_length(graph, weight="delay_ms"))
    flows = []
    loads = Counter()
    for flow in drawn["flows"]:
        source, target = flow["source"], flow["target"]
        nearest = sorted(centres, key=lambda centre: delays[source][centre] + delays[centre][target])
        path = nx.dijkstra_path(graph, source, nearest[0], "delay_ms")
        path += nx.dijkstra_path(graph, nearest[0], target, "delay_ms")[1:]
        for part in _two_way_parts(rng, flow, nearest[:2]):
            flows.append(part)
            _carry(loads, part, path)
            _carry(loads, {"rate_mbps": part["return_mbps"]}, path[::-1])
    for link in drawn["links"]:
        link["capacity_mbps"] = next(speed for speed in LINK_SPEEDS_MBPS if _peak(loads, link) <= 0.4 * speed)
    drawn["policy"]["apart"] = [["proxy", "ids"]]
    name = drawn["name"].replace("sites", "operator")
    return drawn | {"name": name, "functions": functions, "servers": servers, "flows": flows}


def fat_tree(k, seed, count, cpu_load=0.3):
    """One data centre with `count` flows: a k-ary fat tree with k/2 like servers under each edge switch."""
    rng = Random(f"fat-tree-{k}-{seed}")
    half = range(k // 2)
    edge_switches = []
    cables = []
    for pod in range(k):
        for index in half:
            edge_switches.append(f"e{pod}-{index}")
            cables += [(f"e{pod}-{index}", f"a{pod}-{other}") for other in half]
            cables += [(f"a{pod}-{index}", f"c{index}-{other}") for other in half]
    flows = []
    for index in range(count):
        source, target = rng.sample(edge_switches, 2)
        rate = min(rng.lognormvariate(4, 1), 900)
        service = _draw_service(rng)
        flows.append(_flow(index, source, target, rate, service, rng.choice([0.085, 0.125, 0.2])))
    cpu = round(_total_cpu(flows) / cpu_load / (len(edge_switches) * len(half)), 2)
    servers = [_rack_server(node, index + 1, cpu, 140, 480) | {"slots": 3} for node in edge_switches for index in half]
    links = [_link(source, target, 10_000, 0.01) for source, target in cables]
    nodes = [{"id": node} for node in sorted(_graph(links))]
    return _problem(f"fat-tree-{k}-{seed}", nodes, links, servers, flows)


def ring(size, seed):
    """A chord from each node to one further on, a like server at each, roomy links, and ten small flows for each."""
    rng = Random(f"ring-{size}-{seed}")
    names = [f"n{index}" for index in range(size)]
    hops = (1, round(size**0.5))
    return {
        "version": 1,
        "name": f"ring{size}-{seed}",
        "nodes": [{"id": name} for name in names],
        "links": [_link(names[at], names[(at + hop) % size], 100_000, 1) for at in range(size) for hop in hops],
        "functions": [{"id": "fw", "cpu_per_mbps": 0.01}],
        "servers": [{"id": f"{name}-1", "node": name, "cpu": 16, "active_w": 200, "idle_w": 120} for name in names],
        "flows": [
            {"id": f"d{index}", "source": source, "target": target, "rate_mbps": 1, "chain": ["fw"]}
            for index, (source, target) in enumerate(rng.sample(names, 2) for _ in range(10 * size))
        ],
    }


def scenario(name):
    return json.loads((SCENARIO_FOLDER / f"{name}.json").read_text(encoding="utf-8"))


def _published_demands(topology):
    return [
        (source, target, volume)
        for source, volumes in topology["graph"].get("demands", {}).items()
        for target, volume in volumes.items()
        if volume > 0 and source != target
    ]


def _gravity_demands(rng, graph, count):
    mass = {node: rng.expovariate(1) for node in graph}
    nodes = sorted(graph)
    pairs = [rng.sample(nodes, 2) for _ in range(count)]
    return [(source, target, mass[source] * mass[target]) for source, target in pairs]


def _backbone_flows(rng, graph, demands):
    mean_volume = sum(volume for _, _, volume in demands) / len(demands)
    delays = dict(nx.all_pairs_dijkstra_path_length(graph, weight="delay_ms"))
    diameter = max(max(row.values()) for row in delays.values())
    flows = []
    for index, (source, target, volume) in enumerate(demands):
        service = _draw_service(rng)
        rate = max(0.1, MEAN_RATE_MBPS * volume / mean_volume)
        max_delay_ms = round(delays[source][target] + diameter * rng.uniform(*service.slack), 2)
        flows.append(_flow(index, source, target, rate, service, max_delay_ms))
    return flows


def _draw_service(rng):
    return rng.choices(SERVICES, [service.share for service in SERVICES])[0]


def _central_nodes(graph, delays, count):
    """Greedy k-median among the nodes with three links or more."""
    chosen = []

    def total_delay_with(candidate):
        return sum(min(delays[node][centre] for centre in [*chosen, candidate]) for node in graph)

    for _ in range(count):
        candidates = [node for node in sorted(graph) if node not in chosen and graph.degree[node] > 2]
        chosen.append(min(candidates, key=total_delay_with))
    return chosen


def _unlike_server(rng, node, number, mean_cpu):
    size = rng.choice([1, 2, 3])
    active_w = round((120 + 90 * size) * rng.uniform(0.8, 1.3))
    return {
        "id": f"{node}-{number}",
        "node": node,
        "cpu": round(mean_cpu / 2 * size, 2),
        "active_w": active_w,
        "idle_w": round(IDLE_SHARE * active_w, 1),
        "functions": sorted(rng.sample(sorted(CPU_PER_MBPS), 4)),
        "slots": 4,
    }


def _measured_server(rng, node, number):
    figures = zip(("cpu", "memory_gb", "idle_w", "active_w", "peak_w"), rng.choice(SERVER_MODELS), strict=True)
    return {"id": f"{node}-{number}", "node": node, **dict(figures), "off_w": 10, "boot_s": 150}


def _two_way_parts(rng, flow, nearest_sites):
    """One in ten may be served only at those sites."""
    parts = int(flow["rate_mbps"] // OPERATOR_LARGEST_MBPS) + 1
    rate = round(flow["rate_mbps"] / parts, 2)
    for index in range(parts):
        part = flow | {"id": f"{flow['id']}-{index}", "rate_mbps": rate}
        part["return_mbps"] = round(rate * rng.uniform(0.05, 0.6), 2)
        part["chain"] = list(rng.choices(list(OPERATOR_CHAINS), list(OPERATOR_CHAINS.values()))[0])
        yield part | {"serve_at": list(nearest_sites)} if rng.random() < 0.1 else part


def _rack_server(node, number, cpu, idle_w, peak_w):
    return {"id": f"{node}-{number}", "node": node, "cpu": cpu, "active_w": idle_w, "idle_w": idle_w, "peak_w": peak_w}


def _flow(index, source, target, rate, service, max_delay_ms):
    return {
        "id": f"d{index}",
        "source": source,
        "target": target,
        "rate_mbps": round(rate, 1),
        "chain": list(service.chain),
        "max_delay_ms": max_delay_ms,
    }


def _link(source, target, capacity_mbps, delay_ms):
    return {"source": source, "target": target, "capacity_mbps": capacity_mbps, "delay_ms": delay_ms}


def _problem(name, nodes, links, servers, flows):
    return {
        "version": 1,
        "name": name,
        "nodes": nodes,
        "links": links,
        "functions": [{"id": function, "cpu_per_mbps": cpu} for function, cpu in CPU_PER_MBPS.items()],
        "servers": servers,
        "flows": flows,
        "policy": {"max_link_utilization": MAX_UTILIZATION, "max_server_utilization": MAX_UTILIZATION},
    }


def _graph(links):
    return nx.Graph([(link["source"], link["target"], link) for link in links])


def _delay_ms(length_km):
    return round(max(length_km, 1) / KM_PER_MS, 3)


def _carry(loads, flow, path):
    for arc in pairwise(path):
        loads[arc] += flow["rate_mbps"]


def _peak(loads, link):
    return max(loads[link["source"], link["target"]], loads[link["target"], link["source"]])


def _capacity_for(load_mbps, utilization):
    """Rounded up to whole hundreds of Mbit/s."""
    return 100 * ceil(load_mbps / utilization / 100)


def _total_cpu(flows):
    return sum(flow["rate_mbps"] * CPU_PER_MBPS[function] for flow in flows for function in flow["chain"])


BACKBONES = {
    "abilene": partial(backbone, "sndlib/abilene", 0, per_site=2),
    "geant": partial(backbone, "sndlib/geant", 0),
    "janos-us": partial(backbone, "sndlib/janos-us", 0),
    "nobel-eu": partial(backbone, "sndlib/nobel-eu", 0),
    "cost266": partial(backbone, "sndlib/cost266", 0),
    "germany50": partial(backbone, "sndlib/germany50", 0),
}
LARGE = {
    "tatanld": partial(backbone, "topozoo/TataNld", 0, count=3000),
    "gabriel500": partial(backbone, "gabriel/500/0", 0, count=20_000),
    "ring5000": partial(ring, 5000, 0),
}
FRESH = {
    "polska": partial(backbone, "sndlib/polska", 1, per_site=2),
    "nobel-us": partial(backbone, "sndlib/nobel-us", 2),
    "india35": partial(backbone, "sndlib/india35", 3),
    "reseeded-geant": partial(backbone, "sndlib/geant", 4),
    "light-janos-us": partial(backbone, "sndlib/janos-us", 5, cpu_load=0.1),
    "tight-nobel-eu": partial(backbone, "sndlib/nobel-eu", 6, link_load=0.8),
    "tight-germany50": partial(backbone, "sndlib/germany50", 7, link_load=0.8),
    "busy-geant": partial(backbone, "sndlib/geant", 8, cpu_load=0.7),
    "busy-cost266": partial(backbone, "sndlib/cost266", 9, cpu_load=0.7),
}
SHAPES = {
    "overloaded-janos-us": partial(overloaded, "sndlib/janos-us", 0, factor=2.6),
    "sites-cost266": partial(sites, "sndlib/cost266", 0, count=8, per_site=60),
    "sites-germany50": partial(sites, "sndlib/germany50", 0, count=6, per_site=20),
    "fat-tree-8": partial(fat_tree, 8, 0, count=2000),
}
TUNED_ON = {
    "tight-janos-us": partial(backbone, "sndlib/janos-us", 11, link_load=0.8),
    "tight-cost266": partial(backbone, "sndlib/cost266", 12, link_load=0.8),
    "tight-geant": partial(backbone, "sndlib/geant", 13, link_load=0.8),
    "overloaded-nobel-eu": partial(overloaded, "sndlib/nobel-eu", 15, factor=2.6),
    "sites-janos-us": partial(sites, "sndlib/janos-us", 16, count=5, per_site=30),
    "fat-tree-6": partial(fat_tree, 6, 17, count=800),
    "tight-janos-us-ca": partial(backbone, "sndlib/janos-us-ca", 22, link_load=0.8),
    "busy-ta1": partial(backbone, "sndlib/ta1", 27, cpu_load=0.7),
}
# To be solved only by the benchmark. One that guides a change moves to TUNED_ON, and all of these are drawn anew.
HELD_OUT = {
    "tight-norway": partial(backbone, "sndlib/norway", 31, link_load=0.8),
    "tight-india35": partial(backbone, "sndlib/india35", 32, link_load=0.8),
    "tight-nobel-germany": partial(backbone, "sndlib/nobel-germany", 33, link_load=0.8),
    "france": partial(backbone, "sndlib/france", 34),
    "pioro40": partial(backbone, "sndlib/pioro40", 35),
    "reseeded-germany50": partial(backbone, "sndlib/germany50", 36),
    "busy-nobel-eu": partial(backbone, "sndlib/nobel-eu", 37, cpu_load=0.7),
    "overloaded-geant": partial(overloaded, "sndlib/geant", 38, factor=2.6),
    "sites-nobel-eu": partial(sites, "sndlib/nobel-eu", 39, count=7, per_site=40),
    "fat-tree-4": partial(fat_tree, 4, 40, count=400),
}
OPERATORS = {
    "operator-nobel-eu": partial(operator, "sndlib/nobel-eu", 0, count=6, per_site=10),
    "operator-cost266": partial(operator, "sndlib/cost266", 0, count=8, per_site=24),
}
SCENARIOS = {path.stem: partial(scenario, path.stem) for path in sorted(SCENARIO_FOLDER.glob("*.json"))}
PROBLEMS = BACKBONES | LARGE | FRESH | SHAPES | TUNED_ON | HELD_OUT | OPERATORS | SCENARIOS


def problem(name: str) -> dict:
    """A new copy of one of `PROBLEMS`, as the data of a problem file."""
    return PROBLEMS[name]()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", choices=PROBLEMS, metavar="NAME", help=", ".join(PROBLEMS))
    print(json.dumps(problem(parser.parse_args().name)))
