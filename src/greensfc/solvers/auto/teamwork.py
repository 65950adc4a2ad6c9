"""A search for plans and a prover of bounds, side by side on two threads, or in turns on one."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...routing.labels import new_workspace
from ..incumbent import Incumbent
from ..job import Clock, Job, WorkClock
from . import tuning

Rng = np.random.Generator


class Search(Protocol):
    def step(self) -> None: ...


@dataclass(frozen=True)
class Team:
    job: Job
    incumbent: Incumbent
    new_search: Callable[[Job, Rng], Search]
    #: Its steps are False when it has nothing to try.
    new_proof: Callable[[Job, Rng], Iterator[bool]]

    def work(self, search_rng: Rng, proof_rng: Rng, partner_rng: Rng) -> None:
        search = self.new_search(self.job, search_rng)
        if self.job.iterations is None:
            self._side_by_side(search, proof_rng, partner_rng)
        else:
            self._in_turns(search, proof_rng)

    def _in_turns(self, search: Search, proof_rng: Rng) -> None:
        """In a fixed order, and with the proof's work counted, so that a seed always gives the same plan."""
        job, incumbent, reported_at = self.job, self.incumbent, 0.0
        steps, work = job.iterations or 0, new_workspace(job.net)
        proof_clock = WorkClock(tuning.LEAST_PROOF_S + tuning.PROOF_S_PER_STEP * steps, job.clock, work)
        proof = self.new_proof(replace(job, work=work, clock=proof_clock), proof_rng)
        for step in range(1, steps + 1):
            if not job.clock.left or incumbent.within(job.gap):
                return
            search.step()
            if step % tuning.SEARCH_STEPS_PER_PROOF_STEP == 0 and proof_clock.left:
                next(proof, None)
            if job.clock.elapsed > reported_at + tuning.REPORT_EVERY_S:
                reported_at = job.clock.elapsed
                incumbent.report()

    def _side_by_side(self, search: Search, proof_rng: Rng, partner_rng: Rng) -> None:
        job, incumbent = self.job, self.incumbent
        second = replace(job, work=new_workspace(job.net), clock=job.clock.until(job.clock.limit, threading.Event()))
        failures: list[BaseException] = []

        def assist() -> None:
            try:
                proof, partner = self.new_proof(second, proof_rng), self.new_search(second, partner_rng)
                _Assistant(second.clock, incumbent).work(proof, partner)
            except BaseException as failure:
                failures.append(failure)

        thread = threading.Thread(target=assist, name="greensfc-prover")
        thread.start()
        reported_at, reported = 0.0, incumbent.score
        try:
            while job.clock.left and not incumbent.within(job.gap) and not failures:
                search.step()
                interval = tuning.REPORT_EVERY_S if incumbent.score == reported else tuning.REPORT_GAIN_AFTER_S
                if job.clock.elapsed > reported_at + interval:
                    reported_at, reported = job.clock.elapsed, incumbent.score
                    incumbent.report()
        finally:
            second.clock.stop.set()
            thread.join()
        if failures:
            raise failures[0]


class _Assistant:
    """Divides the second thread's time between the proof, a search of its own, and keeping out of the way."""

    def __init__(self, clock: Clock, incumbent: Incumbent) -> None:
        self.clock, self.incumbent = clock, incumbent

    def work(self, proof: Iterator[bool], partner: Search) -> None:
        clock, owed = self.clock, 0.0  # Seconds, to the search.
        while clock.left:
            began_at = clock.elapsed
            if self._is_descending():
                clock.stop.wait(tuning.DESCENT_WAIT_S)
            elif owed > 0 and self._searching_per_proof():
                partner.step()
                owed -= clock.elapsed - began_at
            elif next(proof):
                owed = min(owed, 0) + self._searching_per_proof() * (clock.elapsed - began_at)
            else:
                partner.step()

    def _has_gained_within(self, share: float) -> bool:
        """In this last share of the time so far."""
        return self.incumbent.gained_at > (1 - share) * self.clock.elapsed

    def _is_descending(self) -> bool:
        """Such a search is much in Python, and would lose a third of its speed to waiting for the interpreter."""
        is_early = self.clock.elapsed < min(tuning.LONGEST_DESCENT_S, tuning.MOST_DESCENT_SHARE * self.clock.limit)
        is_far = not self.incumbent.within(tuning.DESCENT_GAP)
        return is_early and is_far and self._has_gained_within(tuning.DESCENT_SHARE)

    def _searching_per_proof(self) -> float:
        """The wider the gap, the less a slightly better bound would say, and the more the plan may be at fault."""
        incumbent = self.incumbent
        if not incumbent.admits_most:  # A bound on power may be for plans that do not exist.
            return tuning.ADMITTING_PER_PROOF
        if self.clock.elapsed < tuning.QUICK_PROOF_S or not self._has_gained_within(tuning.HOPEFUL_SHARE):
            return 0.0
        ratio = (incumbent.gap / tuning.EVEN_SHARES_GAP) ** tuning.SHARES_EXPONENT
        return float(min(ratio, tuning.MOST_SEARCHING_PER_PROOF))
