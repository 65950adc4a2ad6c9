"""Placing flows one at a time by some rule."""

from typing import NamedTuple

import numpy as np

from ..routing.booking import book, book_if_it_fits, ledger_from, new_ledger, release, restore, span_of, with_room
from ..routing.compiled import Array, inner, kernel
from ..routing.costs import TIE_BREAKING_HOP_W, StepCosts, route_cost
from ..routing.labels import Workspace
from ..routing.ledger.draws import power_of
from ..routing.ledger.uses import Ledger, resource_of
from ..routing.network import Network
from ..routing.router import EFFORT_PER_SLICE, QUICK, find_route, full_effort, must_pause
from ..routing.steps import is_crossing, is_stop, server_of
from .job import Job, Outcome, Standing
from .nearest import walk_to_nearest

# A tenth of what the router gets through, or less.
EFFORT_PER_SECOND = 300_000
# Under an iteration limit, this many iterations stand for a second.
ITERATIONS_PER_SECOND = 100
# In place of an effort: the router may not take over from the greedy walk.
NO_REPAIR = -1

UNTRIED, PLACED, REPAIRED, NO_ROUTE, UNPROVEN, DEAD_END = range(6)
UNTRIED_REMARK = "not tried: the solve ended before this flow's turn"
_REMARKS = {
    UNPROVEN: "unproven: the search reached its cap on effort, so a route may exist",
    UNTRIED: UNTRIED_REMARK,
    DEAD_END: "the greedy rule met a dead end or broke a limit, and repairs are off",
}


class Rule(NamedTuple):
    """How a flow gets its route: by default the cheapest at these costs."""

    costs: StepCosts
    #: Try the greedy walk first. `preference` is by server, or empty if all are alike.
    nearest_first: bool = False
    preference: Array = np.zeros(0, np.int64)
    #: Above zero, a resource's price rises with its load, to e to this power times its price when empty.
    steepness: float = 0.0


def effort_for(job: Job) -> int:
    """The router's cap for one flow: its own, unless a freak flow could use up the time or the steps allowed."""
    seconds = job.clock.left if job.iterations is None else min(job.clock.left, job.iterations / ITERATIONS_PER_SECOND)
    return int(min(full_effort(job.net), max(EFFORT_PER_SLICE, seconds * EFFORT_PER_SECOND)))


def by_priority(net: Network, flows: Array) -> Array:
    return flows[np.argsort(-net.flows["priority"][flows], kind="stable")]


def kept_routes(job: Job) -> Ledger:
    """The previous plan's routes, less those that are no longer valid."""
    if job.previous is None:
        return new_ledger(job.net)
    steps = job.previous.steps
    return ledger_from(job.net, {flow: steps[flow] for flow in by_priority(job.net, np.array(list(steps), int))})


def standing_of(job: Job, ledger: Ledger, counts: Array | None = None, bound: float | None = None) -> Standing:
    """`bound` is in the watts of the job's network."""
    unit, watts = job.meter.unit, power_of(job.net, ledger, counts)
    bound = None if bound is None else min(bound, watts) * unit
    return Standing(int((ledger.length >= 0).sum()), job.meter.power_w(ledger, counts), watts * unit, bound)


def place(job: Job, ledger: Ledger, rule: Rule, effort: int | None = None) -> Outcome:
    """Add every flow that the ledger lacks, by falling priority and then in the problem's order."""
    net, work = job.net, job.work
    waiting = by_priority(net, np.flatnonzero(ledger.length < 0))
    verdicts = np.where(ledger.length < 0, UNTRIED, PLACED).astype(np.int8)
    if effort is None:
        effort = NO_REPAIR if rule.nearest_first and not job.repair else effort_for(job)
    while len(waiting):
        ledger = with_room(ledger, len(work.steps))
        tried = place_flows(net, ledger, rule, work, waiting, effort, verdicts)
        waiting = waiting[tried:]
        if job.on_progress:
            job.report("placing", standing_of(job, ledger))
        if not job.clock.left:
            break
    remarks = {int(flow): text for verdict, text in _REMARKS.items() for flow in np.flatnonzero(verdicts == verdict)}
    return Outcome(ledger, remarks, repairs=int((verdicts == REPAIRED).sum()) if rule.nearest_first else None)


@kernel
def place_flows(
    net: Network, ledger: Ledger, rule: Rule, work: Workspace, flows: Array, effort: int, verdicts: Array
) -> int:
    """Place flows in order, until it must pause. Returns how many were tried.

    A flow that has a route moves only to a cheaper one.
    """
    effort_at_start = work.result[0].effort
    for tried in range(len(flows)):
        if must_pause(ledger, work, effort_at_start):
            return tried
        flow = flows[tried]
        if ledger.length[flow] >= 0:
            start, steps = ledger.start[flow], ledger.pool[span_of(ledger, flow)]
            release(net, ledger, flow)
            ceiling = route_cost(net, ledger, rule.costs, net.flows[flow], steps) - TIE_BREAKING_HOP_W / 2
            length = find_route(net, ledger, rule.costs, work, flow, QUICK, ceiling)
            if length >= 0:
                book(net, ledger, flow, work.steps[:length])
            else:
                restore(net, ledger, flow, start, len(steps))
            continue
        if rule.nearest_first:
            length = walk_to_nearest(net, ledger, work, net.flows[flow], rule.preference)
            if length >= 0 and book_if_it_fits(net, ledger, flow, work.steps[:length]):
                verdicts[flow] = PLACED
                continue
            if effort == NO_REPAIR:
                verdicts[flow] = DEAD_END
                continue
        # Spreading load needs a good route, not a proven best one.
        length = find_route(net, ledger, rule.costs, work, flow, QUICK, np.inf) if rule.steepness else -1
        if length < 0:
            length = find_route(net, ledger, rule.costs, work, flow, effort, np.inf)
        if length < 0:
            verdicts[flow] = NO_ROUTE if work.result[0].proven else UNPROVEN
            continue
        book(net, ledger, flow, work.steps[:length])
        verdicts[flow] = REPAIRED if rule.nearest_first else PLACED
        if rule.steepness:
            for step in work.steps[:length]:
                reserved = ledger.servers[server_of(step)].cpu if is_stop(step) else 0.0
                _price_by_load(net, ledger, rule, resource_of(net, step), reserved)
                if is_crossing(step) and net.flows[flow].two_way:
                    _price_by_load(net, ledger, rule, net.arcs[step].opposite, 0.0)
    return len(flows)


@inner
def _price_by_load(net: Network, ledger: Ledger, rule: Rule, resource: int, reserved: float) -> None:
    limit, load = net.limit[resource], ledger.load[resource] + reserved * net.server_share
    rule.costs.terms[resource].price = np.exp(rule.steepness * load / limit) / limit
