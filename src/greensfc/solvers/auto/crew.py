"""`auto`: a search for plans and a prover of bounds, side by side on two threads."""

import threading
from dataclasses import replace

import numpy as np

from ...routing.labels import new_workspace
from ...routing.ledger import rebooked
from ..board import Board
from ..job import Job, Outcome
from ..one_by_one import UNTRIED_REMARK, asr_like, ensf, esfra, nsf, relaxed_reallocation, sfra
from ..polish import polished
from .lessons import Lessons
from .prover import Prover, quick_bound
from .searcher import Searcher, bring_flows_home
from .warm_up import load_kernels

# Building and checking the plan come after the search, and must fit in the limit too.
WRAP_UP_S_PER_FLOW = 8e-5
# Shares of the time for the last phases: fewer moved flows, then fewer hops.
HOMING_SHARE, POLISH_SHARE = 0.2, 0.02
SEARCH_STEPS_PER_PROOF_STEP = 10
REPORT_EVERY_S = 0.2
# Up to this many flows times nodes, the paper's heuristics all finish at once.
INSTANT = 20_000


def auto(job: Job) -> Outcome:
    net, clock = job.net, job.clock
    clock.pause()
    load_kernels()
    clock.resume()
    end = clock.limit - min(clock.left / 2, WRAP_UP_S_PER_FLOW * len(net.flows))
    first = (esfra if job.earlier else nsf)(replace(job, clock=clock.until(end)))
    board, lessons = Board(job, first.ledger), Lessons(net)
    quick_bound(board, board.score.priority)
    board.report()

    def until(share: float) -> Job:
        return replace(job, on_progress=None, clock=clock.until(end * share))

    main = until(1 - POLISH_SHARE - HOMING_SHARE * (job.earlier is not None))
    board.find_hopeless(main)
    quick_bound(board, board.most_priority)
    rngs = np.random.default_rng(job.seed).spawn(4)
    heuristics_first = job.iterations is not None or len(net.flows) * len(net.first_arc) <= INSTANT
    if heuristics_first:
        _run_heuristics(main, board)
    if not net.flows["priority"].all():
        board.offer(rebooked(net, board.best, np.flatnonzero(board.worth_carrying)))
    if len(net.flows) and not board.within(job.gap):
        searcher = Searcher(main, board, lessons, rngs[0])
        if job.iterations is None:
            _work_side_by_side(searcher, rngs[1], rngs[2], heuristics_first)
        else:
            _work_in_turns(searcher, Prover(main, board, lessons, rngs[1]))
    if job.earlier and len(net.flows):
        bring_flows_home(until(1 - POLISH_SHARE), board, lessons, rngs[3])
    movable = board.objective.away(board.best) | ~board.objective.home.flows["had_route"]
    board.offer(polished(net, job.work, board.best, np.flatnonzero(movable), clock.until(end)))
    outcome = board.outcome()
    outcome.remarks |= {flow: remark for flow, remark in first.remarks.items() if remark == UNTRIED_REMARK}
    return outcome


def _run_heuristics(job: Job, board: Board) -> None:
    """No plan of ours may be worse than one of the paper's."""
    for heuristic in (relaxed_reallocation, ensf, sfra, nsf, asr_like):
        if job.clock.left and not board.within(0):
            board.offer(heuristic(job).ledger)


def _work_in_turns(searcher: Searcher, prover: Prover) -> None:
    """On one thread and in a fixed order, so that a seed always gives the same plan."""
    job, board, proof, reported = searcher.job, searcher.board, prover.steps(), 0.0
    for step in range(1, (job.iterations or 0) + 1):
        if not job.clock.left or board.within(job.gap):
            return
        searcher.step()
        if step % SEARCH_STEPS_PER_PROOF_STEP == 0:
            next(proof, None)
        if job.clock.elapsed > reported + REPORT_EVERY_S:
            reported = job.clock.elapsed
            board.report()


def _work_side_by_side(
    searcher: Searcher, proof_rng: np.random.Generator, partner_rng: np.random.Generator, heuristics_done: bool
) -> None:
    job, board, lessons = searcher.job, searcher.board, searcher.lessons
    second = replace(job, work=new_workspace(job.net), clock=job.clock.until(job.clock.limit, threading.Event()))
    failures: list[BaseException] = []

    def assist() -> None:
        """Prove what can be proven, and then search too."""
        try:
            if not heuristics_done:
                _run_heuristics(second, board)
            proof, partner = (
                Prover(second, board, lessons, proof_rng).steps(),
                Searcher(second, board, lessons, partner_rng),
            )
            while second.clock.left:
                if not next(proof):
                    partner.step()
        except BaseException as failure:
            failures.append(failure)

    thread = threading.Thread(target=assist, name="greensfc-prover")
    thread.start()
    reported_at, reported = 0.0, board.score
    try:
        while job.clock.left and not board.within(job.gap) and not failures:
            searcher.step()
            if job.clock.elapsed > reported_at + REPORT_EVERY_S * (1 if board.score == reported else 0.1):
                reported_at, reported = job.clock.elapsed, board.score
                board.report()
    finally:
        second.clock.stop.set()
        thread.join()
    if failures:
        raise failures[0]
