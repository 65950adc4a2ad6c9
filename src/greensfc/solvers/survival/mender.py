"""Valid repairs, on what runs or on what may be started for them."""

import numpy as np

from ...routing.compiled import Array
from ...routing.ledger.draws import spare_watts
from ...routing.ledger.uses import Ledger
from ...routing.network import Network
from ..job import Job
from ..objective import NOISE
from . import tuning
from .growth import Growth
from .hopeless import NOBODY, Hopeless
from .protection import NO_REPAIR, Protection, Repair, can_run, needed_counts, repair_from
from .scene import Scene


class Mender:
    def __init__(self, job: Job, hopeless: Hopeless, rng: np.random.Generator) -> None:
        self.job, self.net = job, job.net
        self.threats, self.hopeless = hopeless.threats, hopeless
        self.scene = Scene(job, self.threats, rng)
        self.growth = Growth(job, self.scene, rng)
        #: By failure, how often it has been the one to spoil a plan. Those that do most are tried first.
        self.trouble = np.zeros(len(self.threats.failures))
        #: By each failure of the last plan that negotiation could not fit, the load above each limit.
        self.stubborn: dict[int, Array] = {}

    @property
    def effort(self) -> int:
        return self.scene.effort

    def repair(self, failure: int, hit: Array, remembered: Repair, excused: Array = NOBODY) -> Repair:
        """The best found on the scene's plan. Flows that are `excused` get only what room the others leave."""
        scene = self.scene
        scene.penalties["weight"] = scene.first_weights
        scene.enter(failure, hit, remembered, np.append(excused, self.hopeless.known(failure)))
        while scene.route_the_rest() >= 0:
            pass
        self.make_valid()
        return self.result()

    def make_valid(self) -> None:
        scene = self.scene
        for _ in range(tuning.SHEDDING_ROUNDS):
            if not scene.settle(1.0):
                break
            self.stubborn.setdefault(scene.failure, scene.excess())
            scene.shed(tuning.SHED_SHARE)
        scene.shed(1.0)
        if len(lost := self.worth_saving()):
            scene.take_back(lost)

    def worth_saving(self) -> Array:
        lost = self.scene.lost
        return np.setdiff1d(lost, self.hopeless.known(self.scene.failure)) if len(lost) else lost

    def result(self) -> Repair:
        scene = self.scene
        return repair_from(dict.fromkeys(scene.flows.tolist())) if scene.is_blocked() else scene.repair()

    def protect(
        self, ledger: Ledger, before: Protection, most_w: float = np.inf, most_lost: float = np.inf
    ) -> Protection | None:
        """Repair every failure, starting from `before`, and start what else that needs.

        None once it is clear that what is spare draws more than `most_w`, or that more than `most_lost` is lost.
        With a limit on loss, nothing is started for the flows that were lost before.
        """
        net, scene = self.net, self.scene
        counts, hits = beside(net, ledger, before.counts), self.threats.hits(ledger)
        needed, repairs, lost = needed_counts(net, ledger), {}, 0.0
        self.growth.set_plan(ledger, counts)
        self.stubborn = {}
        for failure in sorted(hits, key=lambda each: -self.trouble[each]):
            remembered = before.repairs.get(failure, NO_REPAIR)
            excused = remembered.lost if most_lost < np.inf else NOBODY
            repair = self.repair(failure, hits[failure], remembered, excused)
            if len(repair.lost) and self._grow(excused, most_w):
                repair = self.result()
            repairs[failure] = repair
            if len(repair.lost) < len(repair.flows):
                self.growth.keep_room()
            lost += net.flows["priority"][repair.lost].sum()
            if lost > most_lost * (1 + NOISE) or spare_watts(net, ledger, counts).sum() > most_w:
                self.trouble[failure] += 1
                return None
            needed = np.maximum(needed, np.minimum(needed_counts(scene.net, scene.ledger), counts))
        return Protection(needed, repairs)

    def _grow(self, excused: Array, most_w: float) -> bool:
        """Start instances and standbys for one lost flow after another. False if there was none to try."""
        scene, net = self.scene, self.net
        tried, grown = set(excused.tolist()), False
        while self.job.clock.left and not scene.is_blocked():
            lost = self.worth_saving()
            lost = lost[net.flows["priority"][lost] > 0]
            if not (untried := [flow for flow in lost.tolist() if flow not in tried]):
                break
            flow = max(untried, key=net.flows["rate"].__getitem__)
            tried.add(flow)
            if not self.growth.make_way(flow, lost):
                self.hopeless.test(self.job, scene.failure, flow)
                continue
            grown = True
            if self.growth.watts() > most_w:
                break
            self.make_valid()
        return grown


def beside(net: Network, ledger: Ledger, counts: Array) -> Array:
    """The instances that the ledger needs, with as many of these as can run beside them."""
    needed = needed_counts(net, ledger)
    counts = np.maximum(counts, needed)
    while (overfull := ~can_run(net, ledger, counts) & (counts > needed).any(axis=1)).any():
        servers = np.flatnonzero(overfull)
        functions = (counts - needed)[servers].argmax(axis=1)
        counts[servers, functions] -= np.ceil((counts - needed)[servers, functions] / 2)
    return counts
