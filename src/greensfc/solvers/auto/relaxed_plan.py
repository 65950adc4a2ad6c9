"""Flows routed on a design under soft limits: the state that the search changes."""

import numpy as np

from ...routing.booking import copy_of, has_room, with_room
from ...routing.compiled import Array
from ...routing.ledger.fits import without_slots
from ...routing.ledger.uses import Ledger
from ..job import Job
from ..reconfiguration import PreviousRoutes, total_fees
from . import tuning
from .guide.signposts import age
from .penalties import new_penalties, total_penalty, typical_penalty
from .rerouting import new_rerouter, reroute_queue
from .rounds import fill_queue, new_round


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
        self.state = new_round(net, wanted, random_state)
        self.state.totals["typical_cost"] = self._first_typical_cost = typical_penalty(net, self.penalties)
        self.rerouter = new_rerouter(net, job.work, previous, self.state)
        #: [server, function]: what flows may use.
        self.design: Array = self.rerouter.costs.allowed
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
        """Fresh signposts, and enough of the pool that the ledger stays the same object and can be rolled back."""
        self.ledger = with_room(self.ledger, self.spare_steps())
        self.doubt_signposts()

    def doubt_signposts(self) -> None:
        """For when prices have changed. On a large network they are renewed only after several doubts."""
        age(self.rerouter.guide.signposts, tuning.SIGNPOST_LIFE)

    def spare_steps(self) -> int:
        """For eight rounds of every flow, each by eight steps longer than now."""
        return 8 * (int(self.ledger.length.sum()) + 8 * len(self.net.flows)) + 4 * len(self.job.work.steps)

    @property
    def finished_round(self) -> bool:
        """False if the pool, the time or the hope ran out first."""
        return bool(self.state.totals[0]["done"] == self.state.totals[0]["queued"])

    def reroute(self, which: int, most: int) -> int:
        """One round. Returns a flow that has no route on the design, or -1."""
        return self.run_round(self.ledger, self.penalties, which, most)

    def run_round(self, ledger: Ledger, penalties: Array, which: int, most: int) -> int:
        fill_queue(self.net, ledger, penalties, self.design, self.state, which, most)
        self.effort += tuning.STEP_EFFORT + len(self.net.flows) // tuning.FLOWS_PER_ROUND_EFFORT
        return self.work_off(ledger, penalties)

    def work_off(self, ledger: Ledger, penalties: Array) -> int:
        """Reroute the flows that are queued."""
        work, totals = self.job.work, self.state.totals[0]
        effort_before, stranded = work.effort, -1
        while stranded < 0 and not self.finished_round and has_room(ledger, len(work.steps)) and self.job.clock.left:
            stranded = reroute_queue(self.net, ledger, penalties, self.rerouter)
            if totals["cost"] > totals["hopeless_at"]:
                break
        self.effort += work.effort - effort_before
        return stranded

    def scale_weights(self, factor: float, scale: float, most_extra: float = tuning.MOST_EXTRA_WEIGHT) -> None:
        """Multiply every weight, and let each drift a little towards `scale` times what it was at first."""
        weights = self.penalties["weight"]
        weights *= factor * (self.first_weights * scale / (factor * weights)) ** tuning.FORGETTING
        np.minimum(weights, most_extra * scale * self.first_weights, out=weights)
        self.state.totals["typical_cost"] = scale * self._first_typical_cost
