"""Tiny inputs for replays, and a recount of a log that shares no code with the scorer."""

import json
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

from greensfc import Problem, Series

START = datetime(2024, 1, 1, tzinfo=UTC)
SERVER = {"id": "a", "node": "A", "cpu": 10, "active_w": 100, "idle_w": 40, "peak_w": 200}
FLOW = {"id": "f", "source": "A", "target": "B", "rate_mbps": 10, "chain": ["fw"]}


def tiny(servers=(SERVER,), flows=(FLOW,), **direct):
    """A triangle. Each Mbit/s takes 0.1 cpu, which adds 1 W on SERVER."""
    links = [{"source": a, "target": b, "capacity_mbps": 1000, "delay_ms": 1} for a, b in ("AB", "AC", "CB")]
    links[0] |= direct
    return Problem(
        nodes=[{"id": name} for name in "ABC"],
        links=links,
        functions=[{"id": "fw", "cpu_per_mbps": 0.1}],
        servers=servers,
        flows=flows,
    )


def series_of(rates, minutes=None, pairs=(("A", "B"),)):
    minutes = minutes or range(0, 60 * len(rates), 60)
    times = tuple(START + timedelta(minutes=minute) for minute in minutes)
    return Series(times, tuple(pairs), np.array(rates, float).reshape(len(rates), -1))


def read_log(path):
    return [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]


def recount(problem, series, lines):
    """FORMAT's rule, flow by flow: for each step the unserved Mbit/s, route changes and the used servers' watts."""
    costs = {function.id: function.cpu_per_mbps for function in problem.functions}
    capacity = {arc: link.capacity_mbps for arc, link in problem.arcs().items()} | {
        server.id: server.cpu for server in problem.servers
    }
    declared, routes = Counter(), None
    for flow in problem.flows:
        declared[flow.source, flow.target] += flow.rate_mbps
    for row, line in zip(series.rates, lines, strict=True):
        before, sent = routes, dict(zip(series.pairs, row, strict=True))
        if "plan" in line:
            routes = {route["flow"]: (route["path"], route["stops"]) for route in line["plan"]["routes"]}
        rates = {f.id: sent[f.source, f.target] * f.rate_mbps / declared[f.source, f.target] for f in problem.flows}
        load, uses = Counter({arc: link.background_mbps for arc, link in problem.arcs().items()}), {}
        for name, (path, stops) in routes.items():
            uses[name] = [(arc, 1) for arc in pairwise(path)] + [(s["server"], costs[s["function"]]) for s in stops]
            for part, cost in uses[name]:
                load[part] += cost * rates[name]
        excess = {part: max(0, 1 - capacity[part] / value) if value else 0 for part, value in load.items()}
        lost = {name: max((excess[part] for part, _ in parts), default=0) for name, parts in uses.items()}
        yield (
            sum(rate * lost.get(name, 1) for name, rate in rates.items()),
            0 if before is None else sum(before.get(name) != routes.get(name) for name in rates),
            sum(s.active_w + s.watts_per_cpu * min(load[s.id], s.cpu) for s in problem.servers if s.id in load),
        )
