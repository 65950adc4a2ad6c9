"""A problem and a valid plan for it, small enough to work out on paper."""

import json
from copy import deepcopy


def problem_data():
    return {
        "version": 1,
        "name": "line",
        "nodes": [{"id": "Oslo"}, {"id": "Bern"}, {"id": "Roma"}],
        "links": [
            {"source": "Oslo", "target": "Bern", "capacity_mbps": 100, "delay_ms": 2},
            {"source": "Bern", "target": "Roma", "capacity_mbps": 100, "delay_ms": 3, "background_mbps": 10},
        ],
        "functions": [{"id": "fw", "cpu_per_mbps": 0.1}, {"id": "ids", "cpu_per_mbps": 0.2, "delay_ms": 1}],
        "servers": [
            {"id": "b1", "node": "Bern", "cpu": 20, "active_w": 100, "idle_w": 60, "peak_w": 200,
             "functions": ["fw", "ids"], "slots": 2},
            {"id": "r1", "node": "Roma", "cpu": 10, "active_w": 80, "idle_w": 50, "functions": ["fw"]},
        ],
        "flows": [
            {"id": "web", "source": "Oslo", "target": "Roma", "rate_mbps": 40, "chain": ["fw", "ids"],
             "max_delay_ms": 6},
            {"id": "loop", "source": "Oslo", "target": "Oslo", "chain": ["fw"]},
        ],
    }  # fmt: skip


def plan_data():
    """b1 carries 40 * 0.3 + 10 * 0.1 = 13 of 20 cpu, and so draws 165 W."""
    return {
        "version": 1,
        "settings": {"algorithm": "other", "horizon": "long", "routing": "walk"},
        "summary": {"admitted": 2, "rejected": 0, "power_w": 165, "hops": 4},
        "servers": [
            {"server": "b1", "state": "active", "functions": ["fw", "ids"]},
            {"server": "r1", "state": "off", "functions": []},
        ],
        "routes": [
            {"flow": "web", "path": ["Oslo", "Bern", "Roma"], "stops": [stop("fw"), stop("ids")]},
            {"flow": "loop", "path": ["Oslo", "Bern", "Oslo"], "stops": [stop("fw")], "assumed_mbps": 10},
        ],
        "rejected": [],
    }


def stop(function, server="b1", at=1):
    return {"function": function, "server": server, "at": at}


def edited(data, changes):
    """Apply changes such as {"flows.0.rate_mbps": 5}; an Ellipsis deletes."""
    for place, value in changes.items():
        *steps, last = (int(step) if step.isdigit() else step for step in place.split("."))
        item = data
        for step in steps:
            item = item[step]
        if value is ...:
            del item[last]
        elif last == len(item):
            item.append(deepcopy(value))
        else:
            item[last] = deepcopy(value)
    return data


def places(data, prefix=""):
    """Every place in the data, as `edited` spells it."""
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield f"{prefix}{key}"
        if isinstance(value, dict | list):
            yield from places(value, f"{prefix}{key}.")


def write_json(path, data):
    path.write_text(json.dumps(data, indent=1), encoding="utf-8")
    return path
