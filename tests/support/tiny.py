"""Tiny problems: seeded ones that use every field, and a shorthand for writing one out."""

import random
from itertools import combinations

KINDS = ["fw", "ids", "nat"]


def tiny_problem(seed, *, max_nodes=5, max_flows=4, max_chain=3):
    """Small enough for brute force, and tight enough that links, CPU, slots and delay bounds all bind.

    Numbers are multiples of 1/4, so sums are exact and limits are often met to the last bit.
    """
    rng = random.Random(seed)
    nodes = list("ABCDEFGHIJKL"[: rng.randint(3, max_nodes)])
    return {
        "version": 1,
        "name": f"tiny-{seed}",
        "nodes": [{"id": node} for node in nodes],
        "links": _links(rng, nodes),
        "functions": [
            {"id": kind, "cpu_per_mbps": rng.choice([0, 0.5, 0.5, 1, 1, 1]), "delay_ms": rng.choice([0, 0, 0.5, 1])}
            for kind in KINDS
        ],
        "servers": [_server(rng, f"s{i}", nodes) for i in range(rng.randint(2, 4))],
        "flows": [_flow(rng, f"f{i}", nodes, max_chain) for i in range(rng.randint(2, max_flows))],
        "policy": {
            "max_link_utilization": rng.choice([1, 1, 0.75]),
            "max_server_utilization": rng.choice([1, 1, 0.75]),
        },
    }


def _links(rng, nodes):
    tree = {(rng.choice(nodes[:i]), nodes[i]) for i in range(1, len(nodes))}
    pairs = tree | set(rng.sample(list(combinations(nodes, 2)), rng.randint(1, 3)))
    links = []
    for pair in sorted(pairs):
        source, target = rng.sample(pair, 2)
        directed = rng.random() < 0.25
        links.append(_link(rng, source, target, directed))
        if directed and rng.random() < 0.5:
            links.append(_link(rng, target, source, directed))
    return links


def _link(rng, source, target, directed):
    return {
        "source": source,
        "target": target,
        "capacity_mbps": rng.choice([3, 4, 4, 6, 8]),
        "delay_ms": rng.choice([0, 1, 1, 2, 3, 5]),
        "directed": directed,
        "background_mbps": rng.choice([0, 0, 0, 0, 1, 2]),
    }


def _server(rng, name, nodes):
    active_w = rng.choice([100, 100, 150, 220])
    server = {
        "id": name,
        "node": rng.choice(nodes),
        "cpu": rng.choice([2, 4, 4, 8, 16]),
        "active_w": active_w,
        "idle_w": rng.choice([0, 60, 90, active_w]),
        "state": rng.choice(["off", "idle", "idle", "idle", "active", "active"]),
    }
    if rng.random() < 0.8:
        server["functions"] = sorted(rng.sample(KINDS, rng.choice([1, 2, 2])))
    if rng.random() < 0.5:
        server["slots"] = rng.randint(len(server.get("functions", ["any"])), 2)
    if rng.random() < 0.4:
        server["peak_w"] = active_w + rng.choice([0, 40, 160])
    if rng.random() < 0.2:
        server["boot_s"] = 30
    return server


def _flow(rng, name, nodes, max_chain):
    flow = {
        "id": name,
        "source": rng.choice(nodes),
        "target": rng.choice(nodes),
        "chain": rng.choices(KINDS, k=min(max_chain, rng.choice([0, 1, 2, 2, 3, 3, max_chain]))),
        "ordered": rng.random() < 0.7,
        "priority": rng.choice([1, 1, 1, 2, 3.5]),
    }
    if rng.random() < 0.85:
        flow["rate_mbps"] = rng.choice([0, 0.5, 1, 1, 1, 2, 2, 2, 2, 3, 3])
    if rng.random() < 0.6:
        flow["max_delay_ms"] = rng.choice([3, 5, 7, 10, 14])
    return flow


def written_problem(links, servers, flows):
    """A problem from {"AB": link fields}, {"A1": server fields} and a list of flow fields.

    Nodes are single letters, and a server is at the node that starts its name.
    """
    return {
        "version": 1,
        "nodes": [{"id": node} for node in sorted(set("".join(links)))],
        "links": [
            {"source": a, "target": b, "capacity_mbps": 1000, "delay_ms": 1} | fields
            for (a, b), fields in links.items()
        ],
        "functions": [{"id": kind, "cpu_per_mbps": 1} for kind in KINDS],
        "servers": [
            {"id": name, "node": name[0], "cpu": 1000, "active_w": 100, "idle_w": 50} | fields
            for name, fields in servers.items()
        ],
        "flows": [{"id": f"f{i}", "source": "A", "rate_mbps": 10} | fields for i, fields in enumerate(flows)],
    }
