"""`auto`: a first plan at once, and then better plans and bounds until they meet or the time is up."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...routing.booking import rebooked
from ...routing.ledger.uses import Ledger
from ..incumbent import Incumbent
from ..job import Job, Outcome
from ..paper.asr_like import asr_like
from ..paper.ensf import ensf
from ..paper.esfra import esfra
from ..paper.nsf import nsf
from ..paper.relaxed_reallocation import relaxed_reallocation
from ..paper.sfra import sfra
from ..polish import polished
from ..sequential import UNTRIED_REMARK
from . import tuning
from .cut_pool import CutPool
from .master import quick_bound
from .portfolio import Portfolio, reduce_moves
from .prover import Prover
from .teamwork import Team
from .warm_up import load_kernels


def auto(job: Job) -> Outcome:
    net, clock = job.net, job.clock
    clock.pause()
    load_kernels()
    clock.resume()
    in_time = replace(job, clock=clock.before_wrap_up(len(net.flows)))
    incumbent, untried = first_plan(job, in_time)
    incumbent.report()
    improve(in_time, incumbent, CutPool(net))
    outcome = incumbent.outcome()
    outcome.remarks |= untried
    return outcome


def first_plan(job: Job, in_time: Job) -> tuple[Incumbent, dict[int, str]]:
    """With a remark for each flow that there was no time for."""
    first = (esfra if job.previous else nsf)(in_time)
    incumbent = Incumbent(job, first.ledger)
    quick_bound(incumbent, incumbent.score.priority)
    return incumbent, {flow: remark for flow, remark in first.remarks.items() if remark == UNTRIED_REMARK}


def improve(job: Job, incumbent: Incumbent, cuts: CutPool) -> None:
    net = job.net
    searches = replace(job, on_progress=None, clock=job.clock.part(1 - tuning.POLISH_SHARE))
    main = replace(searches, clock=searches.clock.part(1 - tuning.FEWER_MOVES_SHARE)) if job.previous else searches
    incumbent.find_unroutable(main)
    quick_bound(incumbent, incumbent.most_priority)
    *team_rngs, moves_rng = np.random.default_rng(job.seed).spawn(4)
    are_instant = len(net.flows) * (net.node_count + 1) <= tuning.HEURISTICS_ARE_INSTANT
    heuristics_first = job.iterations is not None or are_instant
    if heuristics_first:
        _run_heuristics(main, incumbent)
    if not net.flows["priority"].all():
        incumbent.offer(rebooked(net, incumbent.best, np.flatnonzero(incumbent.worth_carrying)))

    def new_proof(job: Job, rng: np.random.Generator) -> Iterator[bool]:
        if not heuristics_first:
            _run_heuristics(job, incumbent)
        return Prover(job, incumbent, cuts, rng).steps()

    if len(net.flows) and not incumbent.within(job.gap):
        Team(main, incumbent, lambda job, rng: Portfolio(job, incumbent, cuts, rng), new_proof).work(*team_rngs)
    if job.previous and len(net.flows):
        reduce_moves(searches, incumbent, cuts, moves_rng)
    incumbent.offer(with_shorter_routes(job, incumbent))
    if not incumbent.admits_most:  # The prover may have spent all its time on more flows than these.
        quick_bound(incumbent, incumbent.score.priority)


def with_shorter_routes(job: Job, incumbent: Incumbent) -> Ledger:
    """Its best plan, with no more flows moved."""
    movable = incumbent.objective.moved(incumbent.best) | ~incumbent.objective.previous.flows["had_route"]
    return polished(job.net, job.work, incumbent.best, np.flatnonzero(movable), job.clock)


def _run_heuristics(job: Job, incumbent: Incumbent) -> None:
    """No plan of ours may be worse than one of the paper's."""
    for heuristic in (relaxed_reallocation, ensf, sfra, nsf, asr_like):
        if job.clock.left and not incumbent.within(0):
            incumbent.offer(heuristic(job).ledger)
