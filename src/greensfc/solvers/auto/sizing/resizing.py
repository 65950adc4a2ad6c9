"""Ruin and recreate over instance counts: a walk from one valid plan to the next."""

import numpy as np

from ....routing.ledger.uses import Ledger
from ....routing.network import Network
from ...incumbent import Incumbent
from ...job import Job
from .. import tuning
from ..cut_pool import CutPool, Start
from .counts import Counts, counts_of
from .fitting import Fitting
from .ruins import Ruins


class Resizing:
    def __init__(self, job: Job, incumbent: Incumbent, cuts: CutPool, rng: np.random.Generator) -> None:
        self.net, self.incumbent = job.net, incumbent
        self.cuts, self.rng = cuts, rng
        self.typical_w = _typical_watts(job.net)
        self.ruins = Ruins(job.net, self.typical_w, rng)
        self.fitting = Fitting(job, incumbent, self.typical_w, rng)
        self.trials = 0
        self._move_to(incumbent.best)
        self.trials_behind = 0

    @property
    def effort(self) -> int:
        return self.fitting.plan.effort + self.ruins.effort + self.trials * tuning.RESIZE_EFFORT

    def step(self) -> None:
        incumbent, best = self.incumbent, self.incumbent.score
        self.trials += 1
        if (start := self.cuts.next_start()) is not None:
            self._start_from(start)
            return
        self.trials_behind = self.trials_behind + 1 if best.beats_without_hops(self.score) else 0
        is_far = self.score.priority < best.priority or self.score.cost > best.cost * (1 + tuning.NEAR_SHARE)
        if is_far or self.trials_behind > tuning.TRIALS_BEHIND:
            self._move_to(incumbent.best)
        proposal = self._proposal()
        may_admit = not incumbent.admits_most and (incumbent.worth_carrying & (self.ledger.length < 0)).any()
        if may_admit and self.rng.random() < tuning.ADMIT_CHANCE:
            self._try_to_admit(proposal)
        elif self.counts.any():
            self._try_to_save(proposal)

    def _proposal(self) -> Counts:
        return Counts(self.net, self.counts.copy(), self.ledger.load[self.net.of_servers].copy(), self.rng)

    def _allowance(self) -> float:
        return float(-tuning.RESIZE_TEMPERATURE * self.typical_w * np.log(1 - self.rng.random()))

    def _try_to_save(self, proposal: Counts) -> None:
        allowance = self._allowance()
        most_w = proposal.watts() + allowance + self.rng.random() * self.routing_w
        flows, near = self.ledger.length >= 0, self.ruins.ruin(proposal, self.routing_w > 0)
        if self.ruins.recreate(proposal, flows, near, most_w):
            before, sample = self.score, tuning.NEGOTIATION_SAMPLE if self.routing_w else 0
            self._consider(
                self.fitting.fit(proposal, self.ledger, flows, most_w, sample, tuning.GROWTHS_PER_TRIAL), allowance
            )
            self.ruins.note(near, self.score.beats_without_hops(before))

    def _try_to_admit(self, proposal: Counts) -> None:
        """A few more flows, whatever they draw. Half of the time, a ruin makes room for other instances than now."""
        rng, flows = self.rng, self.ledger.length >= 0
        rejected = np.flatnonzero(self.incumbent.worth_carrying & ~flows)
        flows[rng.permutation(rejected)[: rng.integers(1, tuning.MOST_RETRIED + 1)]] = True
        near = int(rng.integers(len(self.net.servers)))
        if self.counts.any() and rng.random() < 0.5:
            near = self.ruins.ruin(proposal, False)
        if self.ruins.recreate(proposal, flows, near, np.inf):
            sample = tuning.NEGOTIATION_SAMPLE
            self._consider(self.fitting.fit(proposal, self.ledger, flows, np.inf, sample, tuning.GROWTHS_PER_TRIAL), 0)

    def _start_from(self, start: Start) -> None:
        net, routes = self.net, start.routes or self.ledger
        flows, loads = self.incumbent.worth_carrying, np.zeros(len(net.servers))
        if start.routes:
            flows, loads = routes.length >= 0, routes.load[net.of_servers].copy()
        proposal = Counts(net, start.counts, loads, self.rng)
        proposal.shrink_to_fit(routes.load)
        self.ruins.recreate(proposal, flows, int(start.counts.sum(axis=1).argmax()), np.inf)
        ledger = self.fitting.fit(proposal, routes, flows, np.inf, len(net.flows), tuning.GROWTHS_AT_A_START)
        self._consider(ledger, tuning.NEAR_SHARE * self.incumbent.score.cost)
        self.trials_behind = 0

    def _consider(self, ledger: Ledger | None, allowance: float) -> None:
        """Move to a plan unless it is worse than the present one by more than the allowance."""
        if ledger is None:
            return
        score, threshold = self.incumbent.objective.score(ledger), self.score._replace(cost=self.score.cost + allowance)
        if score.moved <= self.incumbent.max_moves and not threshold.beats_without_hops(score):
            self.incumbent.offer(ledger)
            self._move_to(ledger)

    def _move_to(self, ledger: Ledger) -> None:
        net = self.net
        self.ledger, self.score = ledger, self.incumbent.objective.score(ledger)
        self.counts = counts_of(net, ledger)
        dearer = net.servers["watts_per_cpu"] - net.servers["watts_per_cpu"].min()
        #: What better routes could save at most.
        self.routing_w = max(
            0.0, float(net.arcs["watts_per_mbps"] @ ledger.load[net.of_arcs] + dearer @ ledger.load[net.of_servers])
        )


def _typical_watts(net: Network) -> float:
    """What an instance draws with its share of a server; or a whole server, where instances reserve no CPU."""
    servers, cpu = net.servers, net.functions["instance_cpu"][net.sized]
    share = min(1.0, cpu.mean() / servers["cpu"].mean()) if cpu.any() else 1.0
    return float(share * (servers["wake_w"] + servers["watts_per_cpu"] * servers["cpu"]).mean()) or 1.0
