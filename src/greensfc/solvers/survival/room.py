"""Normal routes that leave room for repairs.

Flows that a failure spares may not move then, so they must be out of the way beforehand. Where a repair overloads a
resource, the normal plan's soft limit there is lowered.
"""

from typing import NamedTuple

import numpy as np

from ...routing.booking import rebooked
from ...routing.compiled import Array
from ...routing.ledger.draws import power_of
from ...routing.ledger.fits import positive
from ...routing.ledger.uses import Ledger
from ..auto import tuning as auto_tuning
from ..auto.negotiation import negotiate
from ..auto.relaxed_plan import RelaxedPlan
from . import tuning
from .mender import Mender
from .protection import Protection


class Fit(NamedTuple):
    overload: float  # of the normal plan, in typical servers' worth
    ledger: Ledger | None = None
    protection: Protection | None = None


class Room:
    def __init__(self, plan: RelaxedPlan, mender: Mender, typical_w: float) -> None:
        self.plan, self.mender, self.typical_w = plan, mender, typical_w
        self.set_limits(plan.net.limit)

    def set_limits(self, limits: Array) -> None:
        """The true ones. No room is reserved."""
        self.limits = limits
        #: Flows that may not move must also keep the limits of a failure.
        self._highest = np.minimum(limits, self.mender.threats.net.limit)
        self.plan.penalties["limit"] = self._highest

    def reserve(self, ledger: Ledger, excess: Array) -> None:
        """Lower the limits, for a repair that is over them by so much beside these normal routes."""
        limits, over = self.plan.penalties["limit"], excess > 0
        limits[over] = np.maximum(np.minimum(limits, ledger.load - tuning.RESERVE_FACTOR * excess), 0)[over]

    def give_back(self, share: float) -> None:
        limits = self.plan.penalties["limit"]
        lowered = limits < self._highest
        limits[lowered] += share * (self._highest[lowered] - limits[lowered])

    def fit(self, before: Protection, most_w: float, most_lost: float, rounds: int) -> Fit:
        """Negotiate, protect, and make room for what failed. The limit on watts is for the whole plan."""
        plan, mender, net = self.plan, self.mender, self.mender.net
        for _ in range(rounds):
            ledger, overload = self._negotiate()
            plan.effort += auto_tuning.NEGOTIATION_EFFORT_PER_FLOW * len(net.flows)
            if overload:
                return Fit(overload)
            valid = rebooked(net, ledger, np.arange(len(net.flows)))
            if protection := mender.protect(valid, before, most_w - power_of(net, valid), most_lost):
                return Fit(0.0, valid, protection)
            if not mender.stubborn or not plan.job.clock.left:
                break
            plan.ledger = ledger
            self.reserve(ledger, np.max(list(mender.stubborn.values()), axis=0))
        return Fit(0.0)

    def _negotiate(self) -> tuple[Ledger, float]:
        """Within the lowered limits if that can be done, or else within the true ones."""
        plan = self.plan
        ledger, overload = negotiate(plan, self.typical_w)
        if not overload or not (ledger.load > positive(self.limits)).any():
            return ledger, 0.0
        start, lowered = plan.ledger, plan.penalties["limit"].copy()
        if (lowered == self.limits).all():
            return ledger, overload
        plan.ledger, plan.penalties["limit"] = ledger, self.limits
        ledger, overload = negotiate(plan, self.typical_w)
        plan.ledger, plan.penalties["limit"] = start, lowered
        self.give_back(tuning.FAILED_RESERVE_SHARE)
        return ledger, overload
