"""The network during one failure: the flows that it hits are routed again, under soft limits, on what still runs."""

from dataclasses import replace

import numpy as np

from ...routing.booking import all_steps, book, new_ledger, release, span_of, with_room
from ...routing.compiled import Array, inner, kernel
from ...routing.ledger.fits import LEAST_LIMIT, fixed_limits, positive
from ...routing.ledger.uses import NO_RESOURCE, Ledger, second_use_of, tally, traffic_of, use_of
from ...routing.network import Network
from ...routing.steps import is_crossing
from ..auto.negotiation import negotiate
from ..auto.penalties import is_served, penalty
from ..auto.random_state import new_random_state
from ..auto.relaxed_plan import RelaxedPlan
from ..auto.rounds import AFFECTED, DISPLACED, fill_queue
from ..job import Job
from ..reconfiguration import previous_routes
from . import tuning
from .protection import LOST, Repair, repair_in
from .threats import Threats

# Signposts go round a failed arc at this price; the router knows it by its limit.
BARRED_PRICE = 1e30


class Scene(RelaxedPlan):
    """Its ledger has the load of all flows, but the routes of only those that may move."""

    def __init__(self, job: Job, threats: Threats, rng: np.random.Generator) -> None:
        net = threats.net._replace(limit=threats.net.limit.copy())
        nobody = np.zeros(len(net.flows), bool)
        super().__init__(
            replace(job, net=net), new_ledger(net), previous_routes(net, None), nobody, 0.0, new_random_state(rng)
        )
        self.threats, self._traffic = threats, traffic_of(net.flows)
        self.penalties["margin"] *= tuning.MARGIN_SHARE
        self._prices = self.penalties["price"].copy()
        self.failure, self.flows = -1, np.zeros(0, np.int64)
        self.normal, self._running = self.ledger, self.design.copy()

    def set_plan(self, normal: Ledger, counts: Array) -> None:
        """What is routed and what runs, for the failures that follow. Or new counts for this one."""
        net = self.threats.net
        self.normal, self._running = normal, counts > 0
        if len(net.sized):
            self.penalties["limit"] = fixed_limits(net, counts @ net.functions["instance_cpu"], counts[:, net.sized])
        self.state.load_before[:] = normal.load
        self._allow_what_runs()

    def _allow_what_runs(self) -> None:
        self.design[:] = self._running
        if self.failure >= 0:
            self.design[self.threats.parts[self.failure].servers] = False

    def enter(self, failure: int, hit: Array, remembered: Repair, excused: Array) -> None:
        """Take the hit flows off their routes, and put them on their remembered ones where those are still served."""
        threats, wanted = self.threats, self.state.flows["wanted"]
        if len(arcs := threats.parts[self.failure].arcs):
            self.net.limit[arcs], self.penalties["price"][arcs] = threats.net.limit[arcs], self._prices[arcs]
        if len(arcs := threats.parts[failure].arcs):
            self.net.limit[arcs], self.penalties["price"][arcs] = -1, BARRED_PRICE
        wanted[self.flows] = False
        self.failure, self.hit, self.flows = failure, hit, hit[threats.owed(failure, hit)]
        wanted[self.flows], wanted[excused] = True, False
        self._allow_what_runs()
        self.ledger.end[0] = 0
        self.ledger = with_room(self.ledger, len(remembered.steps))
        take_over(self.net, self.normal, self.ledger, hit, remembered, self.design, self.state.flows)
        self.prepare_trial()
        self.effort += tuning.ENTER_EFFORT + tuning.HIT_FLOW_EFFORT * len(hit)

    def spare_steps(self) -> int:
        return tuning.SPARE_STEPS_PER_FLOW * len(self.flows) + 4 * len(self.job.work.steps)

    def route_the_rest(self) -> int:
        """The largest first. Returns -1, or a flow that has no route on what runs; that one is no longer wanted."""
        fill_queue(self.net, self.ledger, self.penalties, self.design, self.state, DISPLACED, 0)
        stranded = self._reroute_in_order(-self._traffic)
        if stranded >= 0:
            self.state.flows["wanted"][stranded] = False
        return stranded

    def _reroute_in_order(self, key: Array) -> int:
        queue, stranded = self.state.queue[: self.state.totals[0]["queued"]], -1
        queue[:] = queue[np.argsort(key[queue], kind="stable")]
        while stranded < 0 and not self.finished_round and self.job.clock.left:
            self.ledger = with_room(self.ledger, self.spare_steps())
            stranded = self.work_off(self.ledger, self.penalties)
        return stranded

    def relieve(self, most: int) -> None:
        """Reroute a sample of the flows on what the failure has crowded."""
        self.reroute(AFFECTED, most)

    def strain(self) -> float:
        """The penalties for crowding that the failure adds."""
        return added_crowding(self.penalties, self.ledger.load, self.normal.load)

    def excess(self) -> Array:
        """By resource, the load above its limit."""
        return np.asarray(np.maximum(self.ledger.load - positive(self.penalties["limit"]), 0))

    def settle(self, typical_w: float) -> float:
        """Negotiate, and return the overload that is left."""
        if not self.excess().any():
            return 0.0
        self.ledger, overload = negotiate(self, typical_w)
        return overload

    def shed(self, share: float) -> None:
        """Give up the flows that relieve most for their priority, until this share of the overload is gone."""
        shed_flows(self.net, self.ledger, self.penalties, self.first_weights, self.flows, share)
        self.state.flows["wanted"][self.flows] = self.ledger.length[self.flows] >= 0

    def take_back(self, flows: Array) -> None:
        """Route those of these lost flows that fit as things are, the worthiest for their size first."""
        terms, state = self.penalties, self.state
        fee = float(self.first_weights @ np.minimum(positive(terms["limit"]), self.ledger.load + terms["margin"]))
        terms["toll"], state.flows["rejection_fee"][flows] = tuning.HARD_TOLL * self.first_weights, fee
        state.queue[: len(flows)] = flows
        state.totals["queued"], state.totals["done"] = len(flows), 0
        self._reroute_in_order(-self.net.flows["priority"] / (self._traffic + 1e-9))
        terms["toll"], state.flows["rejection_fee"][flows] = 0, np.inf
        self.shed(1.0)

    def is_blocked(self) -> bool:
        """Whether flows that may not move break a limit, as they can where a failure's limits are below normal ones."""
        if self.excess().any():
            return True
        net, normal = self.threats.net, self.normal
        if not (overfull := net.limit[net.of_arcs] < 0).any():
            return False
        lengths = normal.length.copy()
        lengths[self.hit] = -1
        steps, _ = all_steps(normal._replace(length=lengths))
        two_way = np.repeat(net.flows["two_way"], np.maximum(lengths, 0))
        arcs, back = steps[is_crossing(steps)], net.arcs["opposite"][steps[is_crossing(steps) & two_way]]
        return bool(overfull[arcs].any() or overfull[back].any())

    @property
    def lost(self) -> Array:
        return np.asarray(self.flows[self.ledger.length[self.flows] < 0])

    def repair(self) -> Repair:
        return repair_in(self.ledger, self.flows)


@kernel
def take_over(
    net: Network, normal: Ledger, ledger: Ledger, hit: Array, remembered: Repair, design: Array, terms: Array
) -> None:
    _copy_loads(normal, ledger)
    for flow in hit:
        tally(net, ledger, net.flows[flow], normal.pool[span_of(normal, flow)], -1)
    start = 0
    for index in range(len(remembered.flows)):
        flow, length = remembered.flows[index], remembered.lengths[index]
        if length == LOST:
            continue
        steps, usable = remembered.steps[start : start + length], terms[flow].wanted
        start += length
        for step in steps:
            usable = usable and is_served(design, step)
        if usable:
            book(net, ledger, flow, steps)


@inner
def _copy_loads(normal: Ledger, ledger: Ledger) -> None:
    for resource in range(len(ledger.load)):
        ledger.load[resource] = normal.load[resource]
    for server in range(len(ledger.servers)):
        ledger.servers[server] = normal.servers[server]
        for function in range(ledger.uses.shape[1]):
            ledger.uses[server, function] = normal.uses[server, function]
        for pool in range(ledger.instances.shape[1]):
            ledger.instances[server, pool] = normal.instances[server, pool]
    for flow in range(len(ledger.length)):
        ledger.length[flow] = -1


@kernel
def added_crowding(penalties: Array, load: Array, normal_load: Array) -> float:
    total = 0.0
    for resource in range(len(load)):
        terms, more = penalties[resource], load[resource] - normal_load[resource]
        if more > 0:
            total += penalty(terms, load[resource]) - penalty(terms, normal_load[resource]) - terms.price * more
    return max(total, 0.0)


@kernel
def shed_flows(net: Network, ledger: Ledger, penalties: Array, weights: Array, flows: Array, share: float) -> None:
    enough = -1.0
    while True:
        overload = 0.0
        for resource in range(len(weights)):
            overload += _relief(ledger, penalties, weights, (resource, np.inf))
        if enough < 0:
            enough = (1 - share) * overload
        best, best_worth = -1, 0.0
        for flow in flows if overload > enough else flows[:0]:
            relief = 0.0
            for step in ledger.pool[span_of(ledger, flow)]:
                relief += _relief(ledger, penalties, weights, use_of(net, step, net.flows[flow]))
                relief += _relief(ledger, penalties, weights, second_use_of(net, step, net.flows[flow]))
            # Of two that would each be enough, the smaller goes.
            worth = relief / (net.flows[flow].priority + 1e-12) * (1 + 1e-6 / (1 + traffic_of(net.flows[flow])))
            if worth > best_worth:
                best, best_worth = flow, worth
        if best < 0:
            return
        release(net, ledger, best)


@inner
def _relief(ledger: Ledger, penalties: Array, weights: Array, use: tuple[int, float]) -> float:
    resource, amount = use
    if resource == NO_RESOURCE:
        return 0.0
    excess = ledger.load[resource] - max(penalties[resource].limit, LEAST_LIMIT)
    return float(weights[resource] * max(0.0, min(amount, excess)))
