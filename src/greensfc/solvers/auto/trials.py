"""Trials of neighbouring designs, one after the other until one is accepted.

Most fail, and soon: the displaced flows go largest first, and a trial ends once their cost is beyond hope. A trial on a
large problem may have to pause, so it goes in phases, each of them one round of rerouting.
"""

from typing import NamedTuple

import numpy as np

from ...routing.booking import has_room, new_ledger
from ...routing.compiled import Array, inner, kernel, records
from ...routing.costs import StepCosts
from ...routing.ledger.draws import in_use
from ...routing.ledger.uses import Ledger
from ...routing.network import Network
from ...routing.router import EFFORT_PER_SLICE
from ..reconfiguration import count_moved
from . import designs, tuning
from .designs import Draft, Goal
from .guide.signposts import age
from .penalties import Conditions
from .random_state import uniform
from .rerouting import Rerouter, reroute_queue, soft_costs
from .rounds import AFFECTED, DISPLACED, fill_queue, focus_on_additions, put_first
from .wishes import is_new, pick_flow, wish

PROPOSING, DISPLACING, DESCENDING, SETTLING = range(4)
# Why the kernel returned. From 0 up, it is a flow that has no route on the proposal.
REJECTED, ACCEPTED, PAUSED = -1, -2, -3
NO_ROUND = -1
# After the blind moves.
GRANT_WISH = designs.ONLY_REPAIR


class Trials(NamedTuple):
    draft: Draft
    current: Array  # the last design that was accepted
    stranding: Array  # the last proposal that stranded a flow
    saved: Ledger  # the state on that design
    wishing: StepCosts  # for a flow's wish; `placed` is the current design
    empty: Ledger
    moves: Array  # by move: odds, temperature, most_w (to wake a proposal's servers); tried, accepted (lately)
    # One row. Given: left (trials), mends (the first is `stranding`, repaired),
    # least_cpu, power_weight, hope_w, most_moved; move_fee (that does not count against
    # a design, or 0); cost and moved (of the saved state).
    # Of the trial in hand: move, wisher (a flow, or -1),
    # phase, rounds, sample; threshold (for its traffic's cost), cost_before (the last round).
    terms: Array


def new_trials(net: Network, draft: Draft, current: Array, ledger: Ledger) -> Trials:
    moves = records(
        GRANT_WISH + 1,
        odds=np.float64,
        temperature=np.float64,
        most_w=np.float64,
        tried=np.float64,
        accepted=np.float64,
    )
    reals = "least_cpu", "power_weight", "hope_w", "most_moved", "move_fee", "cost", "threshold", "cost_before"
    counts = "left", "mends", "move", "wisher", "moved", "phase", "rounds", "sample"
    terms = records(1, **dict.fromkeys(reals, np.float64), **dict.fromkeys(counts, np.int64))
    return Trials(
        draft, current, current.copy(), ledger, soft_costs(net)._replace(placed=current), new_ledger(net), moves, terms
    )


@kernel
def try_designs(
    net: Network, relaxed: Network, ledger: Ledger, penalties: Array, rerouter: Rerouter, trials: Trials, covers: Array
) -> int:
    """Go on until a design is accepted, strands a flow, or no trial is left. Unless it pauses, the ledger is then
    on `trials.current`. `relaxed` is the network without slots.
    """
    terms, totals, result = trials.terms[0], rerouter.round.totals[0], rerouter.work.result[0]
    pause_at = result.effort + EFFORT_PER_SLICE
    while result.effort < pause_at:
        which = NO_ROUND
        if terms.phase == PROPOSING:
            if not terms.left:
                return REJECTED
            terms.left -= 1
            result.effort += tuning.PROPOSAL_EFFORT + (len(covers) + net.may_host.size) // tuning.COVER_ROWS_PER_EFFORT
            if _propose(net, Conditions(relaxed, ledger, penalties, trials.current), rerouter, trials, covers):
                terms.phase, which = DISPLACING, DISPLACED
                totals.hopeless_at = terms.threshold + terms.hope_w + terms.move_fee * len(net.flows)
        elif totals.done < totals.queued:
            stranded = reroute_queue(relaxed, ledger, penalties, rerouter)
            is_stuck = totals.cost > totals.hopeless_at or not has_room(ledger, len(rerouter.work.steps))
            if terms.phase == SETTLING and (is_stuck or stranded >= 0):
                totals.done = totals.queued
            elif is_stuck or stranded >= 0:
                _undo(ledger, rerouter, trials)
                if stranded >= 0:
                    return stranded
        elif terms.phase == SETTLING:
            terms.phase = PROPOSING
            return ACCEPTED
        else:
            which = _after_round(net, ledger, rerouter, trials)
        if which != NO_ROUND:
            terms.cost_before = totals.cost
            result.effort += len(net.flows) // tuning.FLOWS_PER_ROUND_EFFORT
            fill_queue(relaxed, ledger, penalties, trials.draft.design, rerouter.round, which, terms.sample)
            if which == DISPLACED and terms.wisher >= 0:
                put_first(rerouter.round, terms.wisher)
    return PAUSED


@inner
def _after_round(net: Network, ledger: Ledger, rerouter: Rerouter, trials: Trials) -> int:
    """Accept the proposal, give it up, or go on rerouting flows near the change. Returns the next round's sort."""
    terms, totals = trials.terms[0], rerouter.round.totals[0]
    if terms.phase == DISPLACING:
        focus_on_additions(net, trials.current, trials.draft.design, rerouter.round.focus)
        terms.sample = max(tuning.LEAST_SAMPLE, int(tuning.SAMPLE_SHARE * totals.queued))
        terms.phase, terms.rounds = DESCENDING, 0
        totals.hopeless_at = np.inf
        return AFFECTED
    terms.rounds += 1
    moved = count_moved(rerouter.previous, ledger) if terms.move_fee else 0
    excess = totals.cost - terms.move_fee * moved - terms.threshold
    is_hopeless = excess > tuning.HOPE * (terms.cost_before - totals.cost) or terms.rounds == tuning.MOST_ROUNDS
    if moved > terms.most_moved or (excess >= 0 and is_hopeless):
        _undo(ledger, rerouter, trials)
        return NO_ROUND
    if excess < 0:
        _accept(ledger, rerouter, trials)
    return NO_ROUND if excess < 0 and terms.move_fee else AFFECTED


@inner
def _propose(net: Network, conditions: Conditions, rerouter: Rerouter, trials: Trials, covers: Array) -> bool:
    """Draw a move and make it. False if that fails, or the proposal's watts alone are too many."""
    terms, draft = trials.terms[0], trials.draft
    terms.wisher, route = -1, rerouter.work.steps[:0]
    mends, terms.mends = terms.mends, False
    if not mends:
        terms.move = _draw_move(trials.moves, draft.random_state)
        trials.moves[terms.move].tried += 1
    move = terms.move
    if move == GRANT_WISH and not mends:
        terms.wisher = pick_flow(conditions, rerouter.round)
        length = wish(net, conditions, rerouter, trials.wishing, trials.empty, terms.wisher)
        route = rerouter.work.steps[: max(length, 0)]
        if not is_new(trials.current, route):
            return False
    goal = Goal(covers, trials.moves[move].most_w, terms.least_cpu, tuning.REPAIR_STEPS, route)
    start, change = (trials.stranding, designs.ONLY_REPAIR) if mends else (trials.current, move)
    if not designs.propose(net, draft, start, conditions.ledger.uses, change, goal):
        return False
    allowance = -trials.moves[move].temperature * np.log(1 - uniform(draft.random_state))
    saving = terms.power_weight * (_watts(net, trials.current) - _watts(net, draft.design))
    terms.threshold = terms.cost - terms.move_fee * terms.moved + saving + allowance
    return bool(terms.threshold > 0)


@inner
def _draw_move(moves: Array, random_state: Array) -> int:
    total, chosen = 0.0, 0
    for move in range(len(moves)):
        total += moves[move].odds
        if uniform(random_state) * total < moves[move].odds:
            chosen = move
    return chosen


@inner
def _watts(net: Network, design: Array) -> float:
    watts = 0.0
    for server in range(len(design)):
        if designs.is_on(design, server):
            watts += net.servers[server].wake_w
    return watts


@inner
def _accept(ledger: Ledger, rerouter: Rerouter, trials: Trials) -> None:
    design = trials.draft.design
    for server in range(len(design)):
        if trials.terms[0].power_weight > 0 and not in_use(ledger, server):
            _fill(design[server], False)
        _copy(trials.current[server], design[server])
    _fill(rerouter.round.focus, True)
    trials.moves[trials.terms[0].move].accepted += 1
    trials.terms[0].phase = SETTLING


@inner
def _undo(ledger: Ledger, rerouter: Rerouter, trials: Trials) -> None:
    saved, totals = trials.saved, rerouter.round.totals[0]
    _copy(ledger.load, saved.load)
    _copy(ledger.servers, saved.servers)
    _copy(ledger.start, saved.start)
    _copy(ledger.length, saved.length)
    _copy(ledger.end, saved.end)
    for server in range(len(ledger.uses)):
        _copy(ledger.uses[server], saved.uses[server])
        _copy(ledger.instances[server], saved.instances[server])
    age(rerouter.guide.signposts, totals.done)
    totals.cost, totals.hopeless_at = trials.terms[0].cost, np.inf
    trials.terms[0].phase = PROPOSING


@inner
def _copy(target: Array, source: Array) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@inner
def _fill(flags: Array, value: bool) -> None:
    for at in range(len(flags)):
        flags[at] = value
