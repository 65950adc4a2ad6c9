"""A search for plans and a prover of bounds, side by side on two threads, or in turns on one."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...routing.labels import new_workspace
from ..incumbent import Incumbent
from ..job import Job, WorkClock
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
            """Prove what can be proven, and then search too."""
            try:
                proof, partner = self.new_proof(second, proof_rng), self.new_search(second, partner_rng)
                while second.clock.left:
                    began_at = second.clock.elapsed
                    if not next(proof):
                        partner.step()
                    # Until the admission is settled, a bound on power may be for plans that do not exist.
                    turn_at = second.clock.elapsed + tuning.ADMITTING_PER_PROOF * (second.clock.elapsed - began_at)
                    while second.clock.left and second.clock.elapsed < turn_at and not incumbent.admits_most:
                        partner.step()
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
