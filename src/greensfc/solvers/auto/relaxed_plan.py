"""Flows routed on a design under soft limits: the state that the search changes, and the way back to a valid plan."""

import numpy as np

from ...routing.booking import copy_of, has_room, with_room
from ...routing.compiled import Array
from ...routing.costs import hop_costs
from ...routing.ledger.fits import positive, without_slots
from ...routing.ledger.uses import Ledger
from ..job import Job
from ..reconfiguration import PreviousRoutes, total_fees
from . import tuning
from .path_cache import age_paths, new_path_cache
from .penalties import new_penalties
from .rerouting import OVERLOADING, fill_queue, new_round, reroute_queue, total_penalty


class RelaxedPlan:
    def __init__(
        self, job: Job, start: Ledger, previous: PreviousRoutes, wanted: Array, power_weight: float, random_state: Array
    ) -> None:
        self.job, self.previous = job, previous
        self.ledger = copy_of(start)
        # The design keeps to the slots. The router must not count those that displaced flows have yet to give up.
        self.net = net = without_slots(job.net)
        self.penalties = new_penalties(net, power_weight)
        self.first_weights = self.penalties["weight"].copy()
        self.state, self.cache = new_round(net, wanted, random_state), new_path_cache(net)
        if not len(self.cache.paths):
            self.penalties["price"][net.of_arcs] *= tuning.UNCACHED_LINK_PRICE_FACTOR
        self.costs = hop_costs(net, 0.0)._replace(pays_for_instances=False)
        self.costs.terms["penalty"] = 0
        #: [server, function]: what flows may use.
        self.design: Array = self.costs.allowed
        self.effort = 0

    @property
    def cost(self) -> float:
        """Penalties and fees, as kept up to date by each reroute since the last recount."""
        return float(self.state.totals[0]["cost"])

    def recount(self) -> float:
        cost = total_penalty(self.ledger, self.penalties, self.state.flows) + total_fees(self.previous, self.ledger)
        self.state.totals["cost"] = cost
        return cost

    def prepare_trial(self) -> None:
        """Fresh paths, and enough of the pool that the ledger stays the same object and can be rolled back."""
        self.ledger = with_room(self.ledger, self._spare_steps())
        age_paths(self.cache, tuning.PATH_LIFE)

    def _spare_steps(self) -> int:
        """For eight rounds of every flow, each by eight steps longer than now."""
        return 8 * (int(self.ledger.length.sum()) + 8 * len(self.net.flows)) + 4 * len(self.job.work.steps)

    @property
    def finished_round(self) -> bool:
        """False if the pool or the time ran out first."""
        return bool(self.state.totals[0]["done"] == self.state.totals[0]["queued"])

    def reroute(self, which: int, most: int) -> int:
        """One round. Returns a flow that has no route on the design, or -1."""
        return self._round(self.ledger, self.penalties, which, most, 0.0)

    def _round(self, ledger: Ledger, penalties: Array, which: int, most: int, router_share: float) -> int:
        fill_queue(self.net, ledger, penalties, self.design, self.state, which, most)
        self.effort += tuning.STEP_EFFORT + len(self.net.flows) // tuning.FLOWS_PER_ROUND_EFFORT
        return self.work_off(ledger, penalties, router_share)

    def work_off(self, ledger: Ledger, penalties: Array, router_share: float) -> int:
        """Reroute the flows that are queued."""
        work = self.job.work
        effort_before, stranded = work.effort, -1
        while stranded < 0 and not self.finished_round and has_room(ledger, len(work.steps)) and self.job.clock.left:
            stranded = reroute_queue(
                self.net, ledger, penalties, self.costs, work, self.cache, self.previous, self.state, router_share
            )
        self.effort += work.effort - effort_before
        return stranded

    def negotiate(self, typical_w: float) -> tuple[Ledger, float]:
        """Negotiated congestion: on a copy, raise the tolls on overload and reroute, until all fits or progress stalls.

        Returns the copy, and its overload in typical servers' worth. What stays overloaded weighs more from now on.
        """
        net = self.net
        ledger, penalties = copy_of(self.ledger, self._spare_steps()), self.penalties.copy()
        sample = max(tuning.NEGOTIATION_SAMPLE, len(net.flows) // tuning.FLOWS_PER_SAMPLED)
        lowest, stalled = np.inf, 0
        while True:
            excess = np.maximum(ledger.load - positive(penalties["limit"]), 0)
            overloaded = excess > 0
            overload = float(excess @ self.first_weights) / typical_w
            stalled += 1
            if overload < tuning.PROGRESS * lowest:
                lowest, stalled = overload, 0
            patience = tuning.PATIENCE_WHEN_CLOSE if lowest < tuning.CLOSE_OVERLOAD else tuning.PATIENCE
            if not overload or stalled > patience or not self.job.clock.left:
                break
            raised = tuning.TOLL_GROWTH * penalties["toll"] + tuning.TOLL_STEP * penalties["weight"]
            penalties["toll"] = np.where(overloaded, raised, tuning.TOLL_DECAY * penalties["toll"])
            penalties["weight"][overloaded] *= tuning.WEIGHT_GROWTH
            age_paths(self.cache, tuning.PATH_LIFE)
            ledger = with_room(ledger, self._spare_steps() // 4)
            router_share = tuning.ROUTER_SHARE if overloaded[net.of_arcs].any() else 0.0
            self._round(ledger, penalties, OVERLOADING, sample, router_share)
        self.penalties["weight"][overloaded] *= tuning.STUBBORN_WEIGHT
        return ledger, overload

    def scale_weights(self, factor: float, scale: float) -> None:
        """Multiply every weight, and let each drift a little towards `scale` times what it was at first."""
        weights = self.penalties["weight"]
        weights *= factor * (self.first_weights * scale / (factor * weights)) ** tuning.FORGETTING
