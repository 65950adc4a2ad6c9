"""From repairs to a plan's contingencies, with the reason for each flow that is lost."""

from collections import Counter
from functools import cache
from typing import Any

import numpy as np

from ...model.plan import Stop
from ...model.problem import Problem
from ...model.words import count
from ...routing.booking import new_ledger
from ...routing.chains import chain_of
from ...routing.compiled import Array
from ...routing.convert import StepCodec
from ...routing.costs import delay_costs
from ...routing.ledger.fits import may_stop_at, without_slots
from ...routing.ledger.uses import Ledger, stop_cpu, traffic_of
from ...routing.network import STRETCH, Network, pool_resource, server_resource
from ...routing.obstacles import SHOWN, Obstacles
from ...routing.reasons import Explainer
from ...routing.router import QUICK, find_route
from ...routing.steps import function_of, is_crossing, is_stop, server_of
from .hopeless import NOBODY
from .mender import Mender
from .protection import Protection, Repair

# Time past the limit for finding out why flows are lost.
REASONS_GRACE_S = 0.5
OUT_OF_TIME = "no repair was found in the time allowed; allow more"
BLOCKED = (
    "flows that may not move are above max_utilization_in_failure already; "
    "raise it, or lower max_link_utilization and max_server_utilization to it"
)


def contingencies_from(problem: Problem, mender: Mender, ledger: Ledger, protection: Protection) -> list[Any]:
    """The fields of each Contingency."""
    net, threats = mender.net, mender.threats
    codec, rates, entries = StepCodec(problem, net), net.flows["rate"].tolist(), []
    losses = Losses(problem, mender, ledger, protection.counts)
    # First, since their time is limited and the routes may be many.
    found = {each: losses.reasons(each, hit, protection.repairs[each]) for each, hit in threats.hits(ledger).items()}
    shared_stop = cache(Stop)
    for failure, reasons in found.items():
        saved = protection.repairs[failure].routes()
        routes = [codec.route(problem.flows[flow], steps, rates[flow]) for flow, steps in saved]
        for route in routes:
            route["stops"] = [shared_stop(**stop) for stop in route["stops"]]
        lost = [{"flow": problem.flows[flow].id, "reason": reason} for flow, reason in reasons.items()]
        entries.append(threats.failures[failure]._asdict() | {"routes": routes, "lost": lost})
    return entries


class Losses:
    def __init__(self, problem: Problem, mender: Mender, ledger: Ledger, counts: Array) -> None:
        self.problem, self.job, self.counts = problem, mender.job, counts
        self.scene, self.hopeless, self.threats = mender.scene, mender.hopeless, mender.threats
        self.scene.set_plan(ledger, counts)
        self.empty = new_ledger(mender.net)
        self.hurry_at = self.job.clock.elapsed + self.job.clock.left + REASONS_GRACE_S

    def reasons(self, failure: int, hit: Array, repair: Repair) -> dict[int, str]:
        lost, scene = repair.lost.tolist(), self.scene
        if not lost or self.job.clock.elapsed > self.hurry_at:
            return dict.fromkeys(lost, OUT_OF_TIME)
        scene.enter(failure, hit, repair, NOBODY)
        if scene.is_blocked():
            return dict.fromkeys(lost, BLOCKED)
        whole = self.threats.without(failure)
        running = without_slots(whole)._replace(may_host=scene.design.copy())
        anywhere, here = (Explainer(self.problem, net, self.empty, self.job.work) for net in (whole, running))
        return {
            flow: f"no plan can save it: {anywhere.reason(flow)}"
            if self.hopeless.test(self.job, failure, flow)
            else self._reason(flow, running, here)
            for flow in lost
        }

    def _reason(self, flow: int, running: Network, explainer: Explainer) -> str:
        row, work = running.flows[flow], self.job.work
        hosts = running.may_host[may_stop_at(running, row, running.servers["node"])].any(axis=0)
        for function in chain_of(running, flow).tolist():
            if not hosts[function]:
                where = "" if self.problem.flows[flow].serve_at is None else " at the nodes of its serve_at"
                return f"no server that is left{where} runs {self.problem.functions[function].id}"
        if (length := find_route(running, self.empty, delay_costs(running), work, flow, QUICK, np.inf)) < 0:
            return f"on what is running, {explainer.reason(flow)}"
        steps = work.steps[:length]
        obstacles = Obstacles(self.problem, self.threats.net, self.scene.ledger).on_route(
            flow, steps[is_crossing(steps)]
        )
        obstacles += self._full_servers(flow, steps[is_stop(steps)])
        if not obstacles:
            return OUT_OF_TIME
        more = f"; and {len(obstacles) - SHOWN} more" if len(obstacles) > SHOWN else ""
        return f"no room was found on what is running; on the fastest way, {'; '.join(obstacles[:SHOWN])}{more}"

    def _full_servers(self, flow: int, stops: Array) -> list[str]:
        net, problem = self.scene.net, self.problem
        traffic, found = float(traffic_of(net.flows[flow])), []
        limits, load = self.scene.penalties["limit"], self.scene.ledger.load

        def shortage(resource: int, needed: float, unit: str) -> str | None:
            if load[resource] + needed <= limits[resource]:
                return None
            return f"({max(limits[resource] / STRETCH - load[resource], 0):.5g} {unit} free, {needed:.5g} needed)"

        for server in np.unique(server_of(stops)).tolist():
            functions, name = function_of(stops[server_of(stops) == server]), problem.servers[server].id
            if lack := shortage(server_resource(net, server), stop_cpu(net, functions, traffic).sum(), "cpu"):
                found.append(f"server {name} is full {lack}")
            for function, times in Counter(functions[net.functions["pool"][functions] >= 0].tolist()).items():
                if lack := shortage(pool_resource(net, server, function), times * traffic, "Mbit/s"):
                    instances = count(int(self.counts[server, function]), "instance")
                    found.append(f"{problem.functions[function].id} on {name} is full at {instances} {lack}")
        return found
