"""Negotiated congestion: from routes under soft limits to routes that fit.

What is overloaded grows dearer round by round, and its flows are rerouted. That is best done gently at first, by
weights, which keeps the penalties smooth so that traffic settles, and then with sharper penalties. Tolls on the
overload alone clear the rest.
"""

import numpy as np

from ...routing.booking import checkpoint, copy_of, roll_back, span_of, with_room
from ...routing.compiled import Array
from ...routing.ledger.fits import positive
from ...routing.ledger.uses import Ledger
from ...routing.steps import function_of, is_stop, server_of
from . import tuning
from .exchanges import Shift, exchange
from .penalties import weigh_overload
from .relaxed_plan import RelaxedPlan
from .rounds import OVERLOADING


def negotiate(plan: RelaxedPlan, typical_w: float, gently: bool = False) -> tuple[Ledger, float]:
    """A copy of the plan's routes, and the overload that is left in them, in typical servers' worth.

    What stays overloaded weighs more in the plan from now on.
    """
    talks = Negotiation(plan, typical_w)
    if gently:
        talks.raise_weights()
        if tuning.MOST_TOLLED_OVERLOAD < talks.lowest < tuning.MOST_SHARPENED_OVERLOAD:
            talks.sharpen()
        if talks.lowest <= tuning.MOST_TOLLED_OVERLOAD:
            talks.penalties["toll"] = talks.penalties["weight"]
            talks.raise_tolls(tuning.LATE_TOLL_GROWTH)
    else:
        talks.raise_tolls(tuning.TOLL_GROWTH)
        plan.penalties["weight"][talks.excess > 0] *= tuning.STUBBORN_WEIGHT
    return talks.ledger, talks.overload


class Negotiation:
    def __init__(self, plan: RelaxedPlan, typical_w: float) -> None:
        self.plan, self.typical_w = plan, typical_w
        self.ledger, self.penalties = copy_of(plan.ledger, plan.spare_steps()), plan.penalties.copy()
        self.limit = positive(self.penalties["limit"])
        #: The least overload so far, and the rounds since it last fell by much.
        self.lowest, self.stalled = np.inf, 0
        self._take_stock()

    @property
    def excess(self) -> Array:
        return np.asarray(np.maximum(self.ledger.load - self.limit, 0))

    @property
    def overload(self) -> float:
        return float(self.excess @ self.plan.first_weights) / self.typical_w

    def _take_stock(self) -> None:
        self.stalled += 1
        if (overload := self.overload) < tuning.PROGRESS * self.lowest:
            self.lowest, self.stalled = overload, 0

    def _may_go_on(self, patience: int) -> bool:
        return bool(self.lowest and self.stalled <= patience and self.plan.job.clock.left)

    def _round(self) -> None:
        plan = self.plan
        plan.doubt_signposts()
        self.ledger = with_room(self.ledger, plan.spare_steps() // 4)
        sample = max(tuning.NEGOTIATION_SAMPLE, len(plan.net.flows) // tuning.FLOWS_PER_SAMPLED)
        plan.run_round(self.ledger, self.penalties, OVERLOADING, sample)

    def raise_weights(self) -> None:
        while self._may_go_on(tuning.GENTLE_PATIENCE):
            weigh_overload(self.penalties, self.ledger.load, tuning.GENTLE_GROWTH)
            self._round()
            self._take_stock()
        if self.lowest:
            weights = self.plan.penalties["weight"]
            weights *= (self.penalties["weight"] / weights) ** tuning.LESSON_SHARE

    def sharpen(self) -> None:
        """The method of multipliers: with narrow margins, each weight follows its resource's price, up or down.

        Wide margins make a link dear long before it is full, and so waste the room that many small flows could use.
        """
        terms, self.stalled = self.penalties, 0
        while self._may_go_on(tuning.PATIENCE):
            depths = np.maximum(1 + (self.ledger.load - self.limit) / terms["margin"], 0)
            terms["weight"] *= np.clip(depths, *tuning.SHARP_STEPS)
            terms["margin"] = np.minimum(terms["margin"], tuning.SHARP_MARGIN * self.limit)
            self._round()
            self._take_stock()

    def raise_tolls(self, growth: float) -> None:
        net, terms, self.stalled = self.plan.net, self.penalties, 0
        while self._may_go_on(tuning.PATIENCE_WHEN_CLOSE if self.lowest < tuning.CLOSE_OVERLOAD else tuning.PATIENCE):
            raised = growth * terms["toll"] + tuning.TOLL_STEP * terms["weight"]
            terms["toll"] = np.where(self.excess > 0, raised, tuning.TOLL_DECAY * terms["toll"])
            self._round()
            may_exchange = self.stalled and self.lowest < tuning.CLOSE_OVERLOAD and not len(net.sized)
            if may_exchange and len(net.flows) >= tuning.FEW_FLOWS and not self.excess[net.of_arcs].any():
                self._exchange_stops()
            self._take_stock()

    def _exchange_stops(self) -> None:
        plan, net = self.plan, self.plan.net
        design, rng = plan.design.copy(), np.random.default_rng(int(plan.state.random_state[0]))
        failures = 0
        while failures < tuning.EXCHANGE_FAILURES and plan.job.clock.left:
            excess = (self.ledger.load - self.limit)[net.of_servers]
            full, roomy = np.flatnonzero(excess > 0), np.flatnonzero(design.any(axis=1) & (excess < 0))
            if not len(full) or not len(roomy):
                break
            one, other = rng.choice(full), rng.choice(roomy, p=excess[roomy] / excess[roomy].sum())
            self.ledger = with_room(self.ledger, plan.spare_steps() // 4)
            before, saved = self.overload, checkpoint(self.ledger)
            plan.effort += tuning.STEP_EFFORT + tuning.NEGOTIATION_EFFORT_PER_FLOW * len(net.flows)
            # Anything from the one's excess to the other's room does best, so it aims at the middle.
            for shift in exchange(net, self.ledger, design, (one, other), (excess[one] - excess[other]) / 2, rng):
                self._make(shift)
            if self.overload >= before * (1 - tuning.LEAST_EXCHANGE_GAIN):
                roll_back(self.ledger, saved)
                failures += 1
        plan.design[:] = design

    def _make(self, shift: Shift) -> None:
        """Reroute the flow on a design that leaves it no other stops."""
        plan, steps = self.plan, self.ledger.pool[span_of(self.ledger, shift.flow)]
        plan.design[:] = False
        plan.design[server_of(steps[is_stop(steps)]), function_of(steps[is_stop(steps)])] = True
        plan.design[:, shift.function] = np.arange(len(plan.design)) == shift.server
        plan.state.queue[0], plan.state.totals["queued"], plan.state.totals["done"] = shift.flow, 1, 0
        plan.work_off(self.ledger, self.penalties)
        plan.effort += tuning.STEP_EFFORT
