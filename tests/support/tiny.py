"""Tiny problems: seeded ones, with or without the fields of deployments, and a shorthand for writing one out."""

import random
from copy import deepcopy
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


def with_deployment(problem, seed):
    """The problem with instances, replies, rules of placement and tariffs, which never contradict each other.

    Each kind of field is missing from some problems altogether, since the solvers take other ways without it.
    """
    rng, problem = random.Random(f"deployment-{seed}"), deepcopy(problem)
    for add, chance in (
        (_add_instances, 0.8),
        (_add_replies, 0.6),
        (_add_bars, 0.5),
        (_add_pins, 0.5),
        (_add_link_draws, 0.45),
        (_add_tariffs, 1),
    ):
        if rng.random() < chance:
            add(rng, problem)
    return problem | {"name": f"deployed-{problem['name']}"}


def deployed_problem(seed, **sizes):
    return with_deployment(tiny_problem(seed, **sizes), seed)


def with_failures(problem, seed):
    """The problem with risks, limits for failures on either side of the normal ones, and flows of no priority."""
    rng, problem = random.Random(f"failures-{seed}"), deepcopy(problem)
    problem["policy"]["max_utilization_in_failure"] = rng.choice([1, 1, 1, 0.875, 0.75, 0.5])
    problem["risks"] = [
        {
            "id": name,
            "servers": [server["id"] for server in rng.sample(problem["servers"], rng.randint(1 - links, 2 - links))],
            "links": [[link["source"], link["target"]] for link in rng.sample(problem["links"], links)],
            "nodes": [node["id"] for node in rng.sample(problem["nodes"], rng.choice([0, 0, 0, 1]))],
        }
        for name, links in (("rack", 0), ("duct", 1))
    ]
    _sometimes(rng, problem["flows"], 0.1, "priority", [0])
    return problem


def _sometimes(rng, items, chance, field, values):
    for item in items:
        if rng.random() < chance:
            item[field] = rng.choice(values)


def _add_instances(rng, problem):
    sized = rng.sample(problem["functions"], rng.choice([1, 2, 3, 3]))
    _sometimes(rng, sized, 0.75, "instance_mbps", [1, 2, 2, 3, 4])
    _sometimes(rng, sized, 0.75, "instance_cpu", [0, 0.5, 1, 1, 2, 2, 4])
    _sometimes(rng, sized, 0.5, "instance_memory_gb", [1, 2, 4])
    for function in sized:
        if any(field.startswith("instance_") for field in function) and rng.random() < 0.6:
            del function["cpu_per_mbps"]
    _sometimes(rng, problem["servers"], 0.5, "memory_gb", [0, 2, 4, 4, 6, 8, 12])
    for server in problem["servers"]:
        if rng.random() < 0.4:
            server["peak_w"] = server["active_w"] + rng.choice([40, 160, 400])
    if rng.random() < 0.3:
        # The bounds take like servers at one node as a group.
        problem["servers"][-1] = deepcopy(problem["servers"][0]) | {"id": problem["servers"][-1]["id"]}


def _add_replies(rng, problem):
    _sometimes(rng, problem["flows"], 0.65, "return_mbps", [0, 0.5, 0.5, 1, 1, 2, 3])
    for link in list(problem["links"]):
        if not link["directed"] and rng.random() < 0.25:
            link["directed"] = True
            problem["links"].append(_link(rng, link["target"], link["source"], True))


def _add_bars(rng, problem):
    nodes, servers = ([item["id"] for item in problem[key]] for key in ("nodes", "servers"))
    _sometimes(rng, problem["functions"], 0.3, "hosts", [rng.sample(nodes + servers, k) for k in (2, 3, 4)])
    _sometimes(rng, problem["flows"], 0.3, "serve_at", [rng.sample(nodes, k) for k in (1, 2, 2, 3)])
    problem["policy"]["apart"] = [rng.sample(KINDS, 2) for _ in range(rng.choice([0, 1, 1, 2]))]


def _add_pins(rng, problem):
    functions = {function["id"]: function for function in problem["functions"]}
    _sometimes(rng, problem["servers"], 0.25, "keep_on", [True])
    for server in problem["servers"]:
        kinds = server.get("functions", KINDS)
        pinned = rng.sample(kinds, min(rng.choice([0, 1, 1, 2]), len(kinds), server.get("slots", 2)))
        cpu, memory = (sum(functions[k].get(f"instance_{size}", 0) for k in pinned) for size in ("cpu", "memory_gb"))
        fits = cpu <= server["cpu"] and memory <= server.get("memory_gb", memory)
        here = {server["id"], server["node"]}
        barred = any(here.isdisjoint(functions[kind].get("hosts", here)) for kind in pinned)
        parted = any(set(pair) <= set(pinned) for pair in problem["policy"].get("apart", ()))
        if pinned and fits and not barred and not parted:
            server["pinned"] = pinned


def _add_link_draws(rng, problem):
    _sometimes(rng, problem["links"], rng.choice([0.6, 1]), "w_per_mbps", [0, 0.5, 2, 8, 30])


def _add_tariffs(rng, problem):
    sites = {server["node"] for server in problem["servers"]}
    for server in problem["servers"]:
        if rng.random() < 0.3:
            server["off_w"] = min(server["idle_w"], rng.choice([10, 60]))
    _sometimes(rng, [problem["policy"], *problem["nodes"]], 0.3, "pue", [1, 1.25, 1.5, 2])
    for field, values in (("price_per_kwh", [0, 0.125, 0.25, 0.25, 0.5]), ("carbon_g_per_kwh", [0, 50, 200, 200, 650])):
        _sometimes(rng, [problem["policy"]], 0.7, field, values)
        _sometimes(rng, problem["nodes"], 0.5, field, values)
        for node in problem["nodes"] if field not in problem["policy"] else ():
            if any("w_per_mbps" in link for link in problem["links"]) or node["id"] in sites:
                node.setdefault(field, rng.choice(values))


def written_problem(links, servers, flows, functions=None, policy=None):
    """A problem from {"AB": link fields}, {"A1": server fields}, a list of flow fields and {"fw": fields}.

    Nodes are single letters, and a server is at the node that starts its name.
    """
    return {
        "version": 1,
        "nodes": [{"id": node} for node in sorted(set("".join(links)))],
        "links": [
            {"source": a, "target": b, "capacity_mbps": 1000, "delay_ms": 1} | fields
            for (a, b), fields in links.items()
        ],
        "functions": [{"id": kind} | (functions or {}).get(kind, {"cpu_per_mbps": 1}) for kind in KINDS],
        "servers": [
            {"id": name, "node": name[0], "cpu": 1000, "active_w": 100, "idle_w": 50} | fields
            for name, fields in servers.items()
        ],
        "flows": [{"id": f"f{i}", "source": "A", "rate_mbps": 10} | fields for i, fields in enumerate(flows)],
    } | ({"policy": policy} if policy else {})
