"""The algorithms that place one flow at a time and never go back."""

import numpy as np

from ..routing.compiled import Array
from ..routing.ledger import Ledger, ledger_from, new_ledger, power_of, with_room
from ..routing.network import Network
from ..routing.router import full_effort
from ..routing.tariff import Tariff, flat_tariff, power_tariff
from . import greedy
from .job import Job, Outcome

# Some tens of milliseconds of routing between looks at the clock.
EFFORT_PER_SLICE = 300_000
# A tenth of what the router gets through, or less.
EFFORT_PER_SECOND = 300_000

UNPROVEN_REMARK = "unproven: the search reached its cap on effort, so a route may exist"
UNTRIED_REMARK = "not tried: the solve ended before this flow's turn"
DEAD_END_REMARK = "the greedy rule met a dead end or broke a limit, and repairs are off"
_REMARKS = {greedy.UNPROVEN: UNPROVEN_REMARK, greedy.UNTRIED: UNTRIED_REMARK, greedy.DEAD_END: DEAD_END_REMARK}


def sfra(job: Job) -> Outcome:
    return place(job, kept_routes(job), flat_tariff(job.net))


def esfra(job: Job) -> Outcome:
    return place(job, kept_routes(job), power_tariff(job.net))


def relaxed_reallocation(job: Job) -> Outcome:
    return place(job, new_ledger(job.net), power_tariff(job.net))


def nsf(job: Job) -> Outcome:
    return place(job, kept_routes(job), flat_tariff(job.net), greedy.NEAREST)


def ensf(job: Job) -> Outcome:
    return place(job, new_ledger(job.net), power_tariff(job.net), greedy.LEAST_ENERGY)


def asr_like(job: Job) -> Outcome:
    net = job.net
    tariff = flat_tariff(net, 1e-9)
    tariff.arcs["price"] = 1 / np.maximum(net.arcs["limit"], 1e-9)
    tariff.servers["price"] = 1 / net.servers["limit"]
    tariff.floor["arc_price"] = min(tariff.arcs["price"], default=0)
    tariff.floor["cpu_price"] = min(tariff.servers["price"], default=0)
    return place(job, new_ledger(net), tariff, greedy.SPREAD)


def effort_for(job: Job) -> int:
    """The router's cap for one flow: its own, unless a freak flow could use up the time or the steps allowed."""
    seconds = job.clock.left if job.iterations is None else min(job.clock.left, job.iterations / 100)
    return int(min(full_effort(job.net), max(EFFORT_PER_SLICE, seconds * EFFORT_PER_SECOND)))


def by_priority(net: Network, flows: Array) -> Array:
    return flows[np.argsort(-net.flows["priority"][flows], kind="stable")]


def kept_routes(job: Job) -> Ledger:
    """The earlier plan's routes, less those that are no longer valid."""
    if job.earlier is None:
        return new_ledger(job.net)
    steps = job.earlier.steps
    return ledger_from(job.net, {flow: steps[flow] for flow in by_priority(job.net, np.array(list(steps), int))})


def place(job: Job, ledger: Ledger, tariff: Tariff, rule: int = greedy.EXACT, effort: int | None = None) -> Outcome:
    """Add every flow that the ledger lacks, by falling priority and then in the problem's order."""
    net, work = job.net, job.work
    waiting = by_priority(net, np.flatnonzero(ledger.length < 0))
    verdicts = np.where(ledger.length < 0, greedy.UNTRIED, greedy.PLACED).astype(np.int8)
    published = rule in (greedy.NEAREST, greedy.LEAST_ENERGY)
    if effort is None:
        effort = greedy.NO_REPAIR if published and not job.repair else effort_for(job)
    while len(waiting):
        ledger = with_room(ledger, len(work.steps))
        waiting = waiting[
            greedy.place_flows(net, ledger, tariff, work, waiting, rule, effort, verdicts, EFFORT_PER_SLICE) :
        ]
        if job.on_progress:
            job.report("placing", int((ledger.length >= 0).sum()), power_of(net, ledger))
        if not job.clock.left:
            break
    remarks = {int(flow): text for verdict, text in _REMARKS.items() for flow in np.flatnonzero(verdicts == verdict)}
    return Outcome(ledger, remarks, repairs=int((verdicts == greedy.REPAIRED).sum()) if published else None)
