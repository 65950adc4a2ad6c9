"""The best repairs for a plan as it stands, whoever made it."""

import math
import threading
from collections.abc import Mapping, Sequence

import numpy as np

from ...model.failures import failure_of
from ...model.fields import FailureKind
from ...model.outage import outage_of, remaining
from ...model.plan import Contingency, Plan, Route
from ...model.problem import Problem
from ...routing.booking import ledger_from
from ...routing.building import build_network
from ...routing.compiled import Array, watching
from ...routing.convert import StepCodec, running_counts
from ...routing.labels import new_workspace
from ...routing.ledger.fits import without_limits
from ...routing.meter import Meter
from ..job import Clock, Job
from . import tuning
from .contingencies import contingencies_from
from .hopeless import Hopeless
from .mender import Mender
from .protection import NO_REPAIR, Protection, Repair, needed_counts, repair_from
from .threats import Threats


def best_repairs(
    problem: Problem,
    plan: Plan,
    kinds: Sequence[FailureKind],
    *,
    seed: int = 0,
    time_limit: float | None = None,
    stop: threading.Event | None = None,
) -> tuple[Contingency, ...]:
    """For a plan whose routes are valid: an entry for each failure that touches one, on what the plan runs.

    Its own contingencies are the starting point, as far as they are still usable. Every failure gets a first repair,
    whatever the time limit; that ends the search for better ones.
    """
    outage = outage_of(problem, plan.settings.fail)
    problem = remaining(problem, plan.settings.fail)
    clock = Clock(math.inf, stop or threading.Event())
    with watching(clock.pause, clock.resume, lambda: None):
        assumed = {route.flow: route.assumed_mbps or 0.0 for route in plan.routes}
        rates = [assumed.get(flow.id, 0.0) if flow.rate_mbps is None else flow.rate_mbps for flow in problem.flows]
        net = build_network(problem, plan.settings.horizon, plan.settings.routing, rates)
        job = Job(net, new_workspace(net), clock, Meter(problem, net, "power"), seed=seed)
        reader, threats = _Routes(problem, job), Threats(problem, net, kinds)
        # The checker's tolerance is a little wider than the ledger's.
        anywhere = without_limits(net)._replace(may_host=np.ones_like(net.may_host))
        ledger = ledger_from(anywhere, reader.steps(plan.routes))
        counts = running_counts(problem, plan, needed_counts(net, ledger))
        # The plan still lists the pinned functions of a server that is out.
        counts[[index for index, server in enumerate(problem.servers) if outage.takes(server)]] = 0
        mender = Mender(job, Hopeless(threats), np.random.default_rng(seed))
        mender.scene.set_plan(ledger, counts)
        stated, hits = {failure_of(entry): entry for entry in plan.contingencies or ()}, threats.hits(ledger)
        repairs = {}
        for failure, hit in hits.items():
            entry = stated.get(threats.failures[failure])
            remembered = reader.repair(entry, threats, failure) if entry else NO_REPAIR
            repairs[failure] = _first_repair(mender, failure, hit, remembered)
        clock.limit = time_limit or math.inf
        _improve(mender, hits, repairs)
        entries = contingencies_from(problem, mender, ledger, Protection(counts, repairs))
    return tuple(map(Contingency.model_validate, entries))


def _first_repair(mender: Mender, failure: int, hit: Array, remembered: Repair) -> Repair:
    """Without negotiation, so in a time that is in proportion to the flows that are hit."""
    scene = mender.scene
    scene.enter(failure, hit, remembered, remembered.lost)
    while scene.route_the_rest() >= 0:
        pass
    scene.shed(1.0)
    if len(lost := scene.lost):
        scene.take_back(lost)
    return mender.result()


def _improve(mender: Mender, hits: Mapping[int, Array], repairs: dict[int, Repair]) -> None:
    """In rounds over the failures that lose flows, the worst first. The second round starts afresh."""
    job = mender.job

    def loss(repair: Repair) -> tuple[float, float]:
        lost = mender.net.flows[repair.lost]
        return lost["priority"].sum(), lost["rate"].sum()

    for attempt in range(1 + tuning.STRESS_ATTEMPTS):
        losing = [failure for failure, repair in repairs.items() if len(repair.lost)]
        for failure in sorted(losing, key=lambda each: loss(repairs[each]), reverse=True):
            if not job.clock.left:
                return
            best = repairs[failure]
            if any(not mender.hopeless.test(job, failure, flow) for flow in best.lost.tolist()):
                other = mender.repair(failure, hits[failure], NO_REPAIR if attempt == 1 else best)
                repairs[failure] = min(best, other, key=loss)


class _Routes:
    """Routes as steps, less those that no longer suit their flow."""

    def __init__(self, problem: Problem, job: Job) -> None:
        self.problem, self.net, self.codec = problem, job.net, StepCodec(problem, job.net)
        self.flows = {flow.id: index for index, flow in enumerate(problem.flows)}

    def steps(self, routes: Sequence[Route]) -> dict[int, list[int]]:
        known = ((self.flows[route.flow], route) for route in routes if route.flow in self.flows)
        flows, codec = self.problem.flows, self.codec
        return {flow: codec.steps(route) for flow, route in known if not codec.faults(flows[flow], route)}

    def repair(self, entry: Contingency, threats: Threats, failure: int) -> Repair:
        steps = self.steps([route for route in entry.routes if not threats.failures[failure].touches(route)])
        only_delay_bounds = without_limits(self.net)._replace(flows=self.net.flows)
        in_time = ledger_from(only_delay_bounds, steps).length >= 0
        lost = dict.fromkeys(self.flows[each.flow] for each in entry.lost if each.flow in self.flows)
        return repair_from(lost | {flow: route for flow, route in steps.items() if in_time[flow]})
