"""A square with a standby, and plans for it that can be worked out on paper.

A -1 ms- B -1 ms- C     b1 at B serves web and voice.
A -2 ms- D -2 ms- C     d1 at D stands by, too far off for voice.
"""

from samples import edited, stop

TOO_SLOW = "the way by D takes 4 ms"


def square_data():
    sides = [("A", "B", 1), ("B", "C", 1), ("A", "D", 2), ("D", "C", 2)]
    return {
        "name": "square",
        "nodes": [{"id": name} for name in "ABCD"],
        "links": [{"source": one, "target": other, "capacity_mbps": 100, "delay_ms": ms} for one, other, ms in sides],
        "functions": [{"id": "fw", "cpu_per_mbps": 0.1, "instance_mbps": 50, "instance_cpu": 2}],
        "servers": [
            {"id": "b1", "node": "B", "cpu": 16, "active_w": 100, "idle_w": 60, "peak_w": 180},
            {"id": "c1", "node": "C", "cpu": 16, "active_w": 900, "idle_w": 800},
            {"id": "d1", "node": "D", "cpu": 16, "active_w": 100, "idle_w": 50, "off_w": 5},
        ],
        "flows": [
            {"id": "web", "source": "A", "target": "C", "rate_mbps": 40, "chain": ["fw"]},
            {"id": "voice", "source": "A", "target": "C", "rate_mbps": 10, "chain": ["fw"], "max_delay_ms": 2,
             "priority": 3},
            {"id": "local", "source": "B", "target": "C", "rate_mbps": 5},
        ],
        "risks": [{"id": "duct", "links": [["A", "B"], ["D", "A"]]}],
    }  # fmt: skip


def protected_plan_data():
    """b1 has a spare instance, and draws 100 + 5 * (2 * 2 + 5) = 145 W. d1 draws 50 W, and would draw 5 W off."""
    web = {"flow": "web", "path": ["A", "D", "C"], "stops": [stop("fw", "d1")]}
    local = {"flow": "local", "path": ["B", "A", "D", "C"], "stops": []}
    lost = [{"flow": "voice", "reason": TOO_SLOW}]
    return {
        "settings": {"algorithm": "other", "horizon": "long", "routing": "walk", "survive": ["server", "link", "node"]},
        "summary": {"admitted": 3, "rejected": 0, "power_w": 195, "hops": 5, "lost_priority": 12},
        "servers": [
            {"server": "b1", "state": "active", "functions": ["fw"], "instances": {"fw": 2}},
            {"server": "c1", "state": "off", "functions": []},
            {"server": "d1", "state": "idle", "functions": ["fw"], "instances": {"fw": 1}},
        ],
        "routes": [
            {"flow": "web", "path": ["A", "B", "C"], "stops": [stop("fw")]},
            {"flow": "voice", "path": ["A", "B", "C"], "stops": [stop("fw")]},
            {"flow": "local", "path": ["B", "C"], "stops": []},
        ],
        "rejected": [],
        "contingencies": [
            {"servers": ["b1"], "routes": [web], "lost": lost},
            {"links": [["A", "B"]], "routes": [web], "lost": lost},
            {"links": [["C", "B"]], "routes": [web, local], "lost": lost},
            {"nodes": ["B"], "routes": [web], "lost": lost},
        ],
    }


def unprotected_plan_data():
    changes = {
        "settings.survive": ...,
        "contingencies": ...,
        "summary.lost_priority": ...,
        "summary.power_w": 140,
        "servers.0.instances": ...,
        "servers.2": {"server": "d1", "state": "off", "functions": []},
    }
    return edited(protected_plan_data(), changes)
