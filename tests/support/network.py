"""The rules of a problem and the loads booked so far, in plain Python."""

from collections import Counter
from itertools import pairwise
from math import inf
from statistics import mean
from typing import NamedTuple

SLACK = 1e-9


class Way(NamedTuple):
    """One flow's route. Each stop is (function, server, index into the path)."""

    path: tuple
    stops: tuple

    @classmethod
    def of(cls, route):
        return cls(tuple(route["path"]), tuple((s["function"], s["server"], s["at"]) for s in route["stops"]))

    @property
    def hops(self):
        return len(self.path) - 1

    @property
    def crossings(self):
        return Counter(pairwise(self.path))


def planning_order(problem):
    return sorted(problem["flows"], key=lambda flow: -flow.get("priority", 1))


class Network:
    def __init__(self, problem, horizon="long", routing="walk", estimate=mean):
        self.problem, self.long, self.simple = problem, horizon == "long", routing == "simple"
        self.functions = {function["id"]: function for function in problem["functions"]}
        self.servers = {server["id"]: server for server in problem["servers"]}
        known = [flow["rate_mbps"] for flow in problem["flows"] if "rate_mbps" in flow]
        self.assumed_mbps = estimate(known) if known else 1
        policy = problem.get("policy", {})
        self.delay, self.link_room = {}, {}
        self.neighbours = {node["id"]: [] for node in problem["nodes"]}
        for link in problem["links"]:
            ends = link["source"], link["target"]
            ceiling = policy.get("max_link_utilization", 1) * link["capacity_mbps"]
            for arc in [ends] if link.get("directed") else [ends, ends[::-1]]:
                self.delay[arc] = link["delay_ms"]
                self.link_room[arc] = ceiling - link.get("background_mbps", 0)
                self.neighbours[arc[0]].append(arc[1])
        self.cpu_ceiling = {
            name: policy.get("max_server_utilization", 1) * s["cpu"] for name, s in self.servers.items()
        }
        self.cpu_load = dict.fromkeys(self.servers, 0)
        self.running = {name: Counter() for name in self.servers}

    def rate(self, flow):
        return flow.get("rate_mbps", self.assumed_mbps)

    def cpu(self, flow, kind):
        return self.rate(flow) * self.functions[kind]["cpu_per_mbps"]

    def book(self, flow, way, times=1):
        """Add the way's load, or take it away with times=-1."""
        for arc in pairwise(way.path):
            self.link_room[arc] -= times * self.rate(flow)
        for kind, name, _ in way.stops:
            self.cpu_load[name] += times * self.cpu(flow, kind)
            self.running[name][kind] += times
            if not self.running[name][kind]:
                del self.running[name][kind]

    def links_fit(self, flow, path):
        rate = self.rate(flow)
        return all(count * rate <= self.link_room[arc] + SLACK for arc, count in Counter(pairwise(path)).items())

    def stops_fit(self, flow, stops):
        for name in {name for _, name, _ in stops}:
            server = self.servers[name]
            kinds = [kind for kind, host, _ in stops if host == name]
            if self.cpu_load[name] + sum(self.cpu(flow, kind) for kind in kinds) > self.cpu_ceiling[name] + SLACK:
                return False
            if not self.long and server.get("state") == "off":
                return False
            if self.long and "slots" in server:
                if len({*kinds, *self.running[name]}) > server["slots"]:
                    return False
            elif not set(kinds) <= set(server.get("functions", kinds)):
                return False
        return True

    def path_delay(self, path):
        return sum(self.delay[arc] for arc in pairwise(path))

    def in_time(self, flow, path):
        processing = sum(self.functions[kind].get("delay_ms", 0) for kind in flow.get("chain", ()))
        return self.path_delay(path) + processing <= flow.get("max_delay_ms", inf) + SLACK

    def fits(self, flow, way):
        return self.links_fit(flow, way.path) and self.stops_fit(flow, way.stops) and self.in_time(flow, way.path)

    def load_watts(self, name, cpu):
        server = self.servers[name]
        return (server.get("peak_w", server["active_w"]) - server["active_w"]) * cpu / server["cpu"]

    def wake_watts(self, name):
        server = self.servers[name]
        return 0 if self.running[name] else server["active_w"] - (0 if self.long else server["idle_w"])

    def power(self):
        total = 0
        for name, server in self.servers.items():
            if self.running[name]:
                total += server["active_w"] + self.load_watts(name, self.cpu_load[name])
            elif not self.long and server.get("state") != "off":
                total += server["idle_w"]
        return total

    def power_with(self, flow, way):
        self.book(flow, way)
        power = self.power()
        self.book(flow, way, -1)
        return power
