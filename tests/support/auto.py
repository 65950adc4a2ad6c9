"""For the tests of `auto`: its modes, problems of a middling size, and brute force over whole plans."""

import random
import threading
from itertools import combinations
from math import inf

from pytest import approx

from greensfc.model.plan import Plan
from greensfc.model.problem import Problem
from greensfc.routing.building import build_network
from greensfc.routing.convert import PreviousPlan
from greensfc.routing.labels import new_workspace
from greensfc.routing.meter import Meter
from greensfc.solvers.auto import tuning
from greensfc.solvers.job import Clock, Job

from . import brute
from .network import MEASURES, Network, Way
from .tiny import tiny_problem, with_deployment

# Tiny problems go straight to the exact model. With these sizes at 0 they take the ways that larger problems take.
MODES = {
    "whole": (),
    "server-sets": ("TINY_MODEL", "SMALL_MODEL"),
    "master": ("TINY_MODEL", "SMALL_MODEL", "MEDIUM_MODEL"),
}


def set_mode(monkeypatch, mode):
    for size in MODES[mode]:
        monkeypatch.setattr(tuning, size, 0)


def with_rates(problem):
    """Every estimate written in, since the algorithms estimate differently."""
    network = Network(problem)
    return problem | {"flows": [flow | {"rate_mbps": network.rate(flow)} for flow in problem["flows"]]}


def roomy(problem, factor):
    return problem | {
        "links": [link | {"capacity_mbps": link["capacity_mbps"] * factor} for link in problem["links"]],
        "servers": [server | {"cpu": server["cpu"] * factor} for server in problem["servers"]],
    }


def varied_problem(seed, **sizes):
    """A tiny problem. Every other one has flat power, for which the prover has ways of its own."""
    # Long chains among many nodes or flows can take brute force many seconds.
    sizes = ({"max_nodes": 3, "max_flows": 3} if seed % 5 == 0 else {"max_chain": 2}) | sizes
    problem = roomy(with_rates(tiny_problem(seed, **sizes)), 1 + (seed % 3 == 0))
    for server in problem["servers"] if seed % 2 else ():
        server.pop("peak_w", None)
    return problem


def varied_deployment(seed, **sizes):
    return with_deployment(varied_problem(seed, **sizes), seed)


def middling_problem(seed):
    """10 to 25 flows and up to 8 servers: too many for brute force, but not for the exact model."""
    rng = random.Random(seed)
    problem = varied_problem(seed, max_nodes=7)
    nodes = [node["id"] for node in problem["nodes"]]
    donors = [varied_problem(2 * rng.randrange(10**6) + seed % 2, max_chain=3) for _ in range(13)]
    servers = [server for donor in donors[:2] for server in donor["servers"]]
    flows = [flow for donor in donors for flow in donor["flows"]][: rng.randint(10, 25)]
    problem["servers"] = [server | {"id": f"s{i}", "node": rng.choice(nodes)} for i, server in enumerate(servers)]
    problem["flows"] = [
        flow | {"id": f"f{i}", "source": rng.choice(nodes), "target": rng.choice(nodes)} for i, flow in enumerate(flows)
    ]
    return roomy(problem, rng.choice([1, 2, 4]))


def job_for(problem, horizon="long", routing="walk", minimize="power", previous=None):
    model = Problem.model_validate(problem)
    net = build_network(model, horizon, routing, [flow.rate_mbps for flow in model.flows])
    meter = Meter(model, net, minimize)
    return Job(
        net=meter.weighted,
        work=new_workspace(net),
        clock=Clock(inf, threading.Event()),
        previous=previous and PreviousPlan(model, net, Plan.model_validate(previous)),
        alpha=0.0,
        meter=meter,
        seed=0,
        gap=0.0,
        max_moves=None,
        iterations=0,
        repair=True,
        on_progress=None,
    )


def ways_of(plan):
    return {route["flow"]: Way.of(route) for route in plan["routes"]}


def moves(before, after):
    """Flows that had a route and no longer have exactly that one. Both are ways by flow."""
    return sum(after.get(name) != way for name, way in before.items())


def every_placement(problem, horizon, routing, earlier=None):
    """(server loads, ways by flow) of one valid plan for each choice of admitted flows and their stops.

    Keeping its `earlier` way is a further choice for a flow. The links' loads are not booked.
    """
    network, options = Network(problem, horizon, routing), []
    for flow in problem["flows"]:
        groups = [[choice.way for choice in group] for group in brute._choices(network, flow, None)]
        if earlier and flow["id"] in earlier and network.fits(flow, earlier[flow["id"]]):
            groups.append([earlier[flow["id"]]])
        options.append((flow, groups))

    def extend(waiting, placed):
        if not waiting:
            if (ways := _ways_with_room(network, placed)) is not None:
                yield network, ways
            return
        (flow, groups), *rest = waiting
        yield from extend(rest, placed)
        for group in groups:
            stops = group[0].stops
            if network.stops_fit(flow, stops):
                network.book(flow, Way((), stops))
                yield from extend(rest, [*placed, (flow, group)])
                network.book(flow, Way((), stops), -1)

    return extend(options, [])


def _ways_with_room(network, placed):
    """For each (flow, ways), one way such that all fit the links together; None if there are no such."""
    if not placed:
        return {}
    (flow, ways), *rest = placed
    for way in ways:
        if network.links_fit(flow, way.path):
            network.book(flow, Way(way.path, ()))
            others = _ways_with_room(network, rest)
            network.book(flow, Way(way.path, ()), -1)
            if others is not None:
                return {flow["id"]: way} | others
    return None


def least_power(problem, horizon, routing, minimize, priority):
    """Over all plans that admit at least this much."""
    least = inf
    for count in range(len(problem["flows"]) + 1):
        for flows in combinations(problem["flows"], count):
            if sum(flow["priority"] for flow in flows) >= priority:
                best = brute.optimum(problem | {"flows": list(flows)}, horizon, routing, minimize=minimize)
                least = min(least, best.cost if best.priority >= priority else inf)
    return least


def assert_admission_is_bounded(plan, admitted, most):
    summary = plan["summary"]
    if plan["rejected"]:
        assert summary["admitted_priority"] == approx(admitted), summary
        assert summary["admitted_priority_bound"] >= most * (1 - 1e-6), summary


def assert_honest(problem, plan, previous=None, alpha=0):
    """Bound <= optimum <= plan, and `optimal` is true. Returns whether the plan is in fact optimal."""
    summary, rules = plan["summary"], brute.rules_of(plan)
    horizon, routing, minimize = rules
    total, bound, _ = MEASURES[minimize]
    best = brute.optimum(problem, horizon, routing, previous, alpha, minimize)
    own = brute.score(problem, plan, previous, alpha)
    where, admits_most = (problem["name"], rules, alpha, summary, best), own.priority == best.priority
    assert own.priority <= best.priority, where
    assert_admission_is_bounded(plan, own.priority, best.priority)
    assert summary["objective" if alpha else total] == approx(own.cost, abs=1e-9, rel=1e-6), where
    least = best.cost if admits_most and not alpha else least_power(problem, *rules, own.priority)
    assert summary[bound] <= least * (1 + 1e-6) + 1e-9, where
    assert least <= summary[total] + 1e-6, where
    if alpha and admits_most:
        assert summary["objective_bound"] <= best.cost + 1e-6, where
        assert best.cost <= own.cost + 1e-6, where
    optimal = admits_most and own.cost == approx(best.cost, abs=1e-9, rel=1e-6)
    assert optimal or summary["status"] != "optimal", where
    return optimal


def no_worse(ours, theirs):
    return ours.priority > theirs.priority or (ours.priority == theirs.priority and ours.cost <= theirs.cost + 1e-6)
