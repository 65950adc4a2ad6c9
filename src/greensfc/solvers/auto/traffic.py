"""Flows routed on a design under soft limits: the state that the search changes, and the way back to a valid plan."""

import numpy as np

from ...routing.compiled import Array
from ...routing.ledger import Ledger, copy_of, with_room
from ...routing.tariff import flat_tariff
from ..home import Home, total_fees
from ..job import Job
from ..one_by_one import EFFORT_PER_SLICE
from .pressure import Pressure, new_pressure
from .settle import OVERLOADING, enlist, new_round, settle, total_strain
from .shortcut import SHELF_LIFE, new_shortcuts

# Rounds of negotiation without progress before giving up; more when the overload is worth under this share of a server.
PATIENCE, PATIENCE_WHEN_CLOSE, CLOSE = 5, 20, 0.01
# The share of flows that negotiation sends to the router while a link is overloaded.
THOROUGHNESS = 0.1
# On networks too large for shortcuts, the router does all the work and has to hurry. Dearer hops narrow its search.
HASTE, HASTY_THRIFT = 1.0, 4


class Traffic:
    def __init__(self, job: Job, ledger: Ledger, home: Home, wanted: Array, power_weight: float, dice: Array) -> None:
        self.job, self.ledger, self.home = job, copy_of(ledger), home
        # The design keeps to the slots. The router must not count those that displaced flows have yet to give up.
        self.net = job.net._replace(servers=job.net.servers.copy())
        self.net.servers["slots"] = len(job.net.cpu_per_mbps)
        self.pressure = new_pressure(job.net, power_weight)
        self.first_weights = [terms["weight"].copy() for terms in self.pressure]
        self.state, self.shortcuts = new_round(job.net, wanted, dice), new_shortcuts(job.net)
        if not len(self.shortcuts.paths):
            self.state.totals["haste"] = HASTE
            self.pressure.arcs["base"] *= HASTY_THRIFT
        self.tariff = flat_tariff(job.net, 0.0)
        self.tariff.arcs["penalty"] = self.tariff.servers["penalty"] = 0
        #: [server, function]: what flows may use.
        self.design: Array = self.tariff.allowed
        self.effort = 0

    @property
    def cost(self) -> float:
        """Strain and fees, as kept up to date by each reroute since the last recount."""
        return float(self.state.totals[0]["cost"])

    def recount(self) -> float:
        cost = total_strain(self.ledger, self.pressure, self.state) + total_fees(self.home, self.ledger)
        self.state.totals["cost"] = cost
        return cost

    def make_room(self) -> None:
        """Enough of the pool for a trial, so that its ledger stays the same object and can be rolled back."""
        self.ledger = with_room(self.ledger, self._spare_steps())
        self.shortcuts.made_at[-1] += SHELF_LIFE

    def _spare_steps(self) -> int:
        return 8 * (int(self.ledger.length.sum()) + 8 * len(self.net.flows)) + 4 * len(self.job.work.steps)

    @property
    def finished_round(self) -> bool:
        """False if the pool or the time ran out first."""
        return bool(self.state.totals[0]["done"] == self.state.totals[0]["queued"])

    def reroute(self, which: int, most: int) -> int:
        """One round. Returns a flow that has no route on the design, or -1."""
        return self._round(self.ledger, self.pressure, which, most, 0.0)

    def _round(self, ledger: Ledger, pressure: Pressure, which: int, most: int, thoroughness: float) -> int:
        net, work, state, stranded = self.net, self.job.work, self.state, -1
        self.effort -= int(work.result[0]["effort"])
        enlist(net, ledger, pressure, self.design, state, which, most)
        while stranded < 0 and not self.finished_round:
            if ledger.end[0] + len(work.steps) > len(ledger.pool) or not self.job.clock.left:
                break
            stranded = settle(
                net,
                ledger,
                pressure,
                self.tariff,
                work,
                self.shortcuts,
                self.home,
                state,
                thoroughness,
                EFFORT_PER_SLICE,
            )
        self.effort += int(work.result[0]["effort"]) + 500 + len(net.flows) // 2
        return stranded

    def negotiate(self, typical_w: float) -> tuple[Ledger, float]:
        """On a copy, raise the tolls on what is overloaded and reroute, until all fits or progress stalls.

        Returns the copy, and its overload in typical servers' worth. What stays overloaded weighs more from now on.
        """
        ledger = copy_of(self.ledger, self._spare_steps())
        pressure = Pressure(self.pressure.arcs.copy(), self.pressure.servers.copy())
        lowest, stalled, sample = np.inf, 0, max(150, len(self.net.flows) // 20)
        while True:
            excess = [
                np.maximum(load - np.maximum(terms["limit"], 1e-9), 0)
                for load, terms in zip((ledger.arc_load, ledger.cpu_load), pressure, strict=True)
            ]
            overload = (
                sum(float(part @ first) for part, first in zip(excess, self.first_weights, strict=True)) / typical_w
            )
            lowest, stalled = (overload, 0) if overload < 0.85 * lowest else (lowest, stalled + 1)
            if (
                not overload
                or stalled > (PATIENCE_WHEN_CLOSE if lowest < CLOSE else PATIENCE)
                or not self.job.clock.left
            ):
                break
            for terms, part in zip(pressure, excess, strict=True):
                terms["toll"] = np.where(part > 0, 1.3 * terms["toll"] + 0.3 * terms["weight"], 0.97 * terms["toll"])
                terms["weight"][part > 0] *= 1.15
            self.shortcuts.made_at[-1] += SHELF_LIFE
            ledger = with_room(ledger, self._spare_steps() // 4)
            self._round(ledger, pressure, OVERLOADING, sample, THOROUGHNESS if excess[0].any() else 0.0)
        for terms, part in zip(self.pressure, excess, strict=True):
            terms["weight"][part > 0] *= 1.1
        return ledger, overload

    def scale_weights(self, factor: float, scale: float) -> None:
        """Multiply every weight, and let each drift a little towards `scale` times what it was at first."""
        for terms, first in zip(self.pressure, self.first_weights, strict=True):
            terms["weight"] *= factor * (first * scale / (factor * terms["weight"])) ** 0.001
