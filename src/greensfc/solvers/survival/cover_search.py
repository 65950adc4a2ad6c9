"""A local search that makes a draft meet every cover, with CPU enough, on no more than some watts.

Each step picks a broken rule at random and makes the best change that helps it. Where that gains nothing, all broken
rules weigh more from then on, which drives the search out of any dead end.
"""

from typing import NamedTuple

import numpy as np

from ...routing.compiled import Array, Row, inner, records
from ...routing.ledger.fits import has_place, may_place
from ...routing.network import Network
from ..auto import designs
from ..auto import tuning as auto_tuning
from ..auto.designs import DECISIVE, NO_SERVER, Draft, place_function
from ..auto.random_state import below, uniform
from . import tuning
from .cover_counts import CoverCounts, lacking, loss_of, recount

# The rules beside the covers.
WATTS, CPU, SPARE_CPU = range(3)
OFF, STANDBY, ACTIVE = range(3)
NO_FUNCTION = -1


class Goal(NamedTuple):
    most_w: float
    least_cpu: float  # of the active servers
    least_spare_cpu: float  # of all that run, without the largest active one
    most_upset: float  # the worth of the placements that it may take from active servers
    steps: int


class Search(NamedTuple):
    counts: CoverCounts
    rules: Array  # by rule: excess (over its limit), unit (a typical server's worth), weight
    #: [server, cell, STANDBY or ACTIVE]: the weight that broken covers would gain. The last column is for a new role.
    gains: Array
    #: One row. Of the best change so far: score, server, role, added, dropped. Of the draft: largest, may_upset.
    best: Array
    liking: Array  # [server, function]: what to place where the covers leave a choice


def new_draft(net: Network, useful: Array, spare_useful: Array, random_state: Array) -> Draft:
    """Its servers' `closed` means that the move has settled their role."""
    flags = dict.fromkeys(("on", "closed", "standby"), np.bool_)
    reals = dict.fromkeys(("useful", "spare_useful", "handicap"), np.float64)
    servers = records(len(net.servers), **flags, **reals)
    servers["useful"], servers["spare_useful"] = useful, spare_useful
    designs.favour_thrift(net, servers, auto_tuning.OPENING_EXPONENT)
    return designs.new_draft(net, np.zeros_like(net.may_host), useful, random_state)._replace(servers=servers)


def new_search(counts: CoverCounts, typical_w: float, typical_cpu: float) -> Search:
    rules = records(3, excess=np.float64, unit=np.float64, weight=np.float64)
    rules["unit"], rules["weight"] = (typical_w, typical_cpu, typical_cpu), 1
    whole = dict.fromkeys(("server", "role", "added", "dropped"), np.int64)
    best = records(1, score=np.float64, largest=np.float64, may_upset=np.float64, **whole)
    return Search(
        counts, rules, np.zeros((*counts.counted.shape, ACTIVE + 1)), best, np.zeros(counts.counted[:, 2:].shape)
    )


@inner
def meet_goal(net: Network, draft: Draft, search: Search, worth: Array, goal: Goal) -> bool:
    """`worth` is by server and function: how much normal traffic would have to move without it."""
    counts, best = search.counts, search.best[0]
    best.may_upset = goal.most_upset + 1e-9
    for step in range(goal.steps + 1):
        broken_rules = _measure(net, draft, search, goal)
        if not broken_rules and not counts.sizes[0].broken:
            return True
        _note_gains(search, 1.0)
        best.score, best.server = -np.inf, NO_SERVER
        pick = below(draft.random_state, broken_rules + counts.sizes[0].broken)
        if pick >= broken_rules:
            _help_cover(net, draft, search, worth, counts.covers[counts.broken[pick - broken_rules]], step)
        for rule in range(len(search.rules)):
            if search.rules[rule].excess > 0:
                if pick == 0:
                    _help_rule(net, draft, search, worth, rule, step)
                pick -= 1
        if best.server != NO_SERVER:
            best.may_upset += _upset(draft, worth, best.server)
            _change(net, draft, search, step)
            best.may_upset -= _upset(draft, worth, best.server)
        _note_gains(search, 0.0)
        if best.score <= 0:
            _raise_weights(search)
        if best.server != NO_SERVER:
            recount(counts, draft, best.server)
    return False


@inner
def _upset(draft: Draft, worth: Array, server: int) -> float:
    upset = 0.0
    for function in range(worth.shape[1]):
        if draft.servers[server].standby or not draft.design[server, function]:
            upset += worth[server, function]
    return upset


@inner
def _worth_of(draft: Draft, worth: Array, server: int) -> float:
    total = 0.0
    for function in range(worth.shape[1]):
        if draft.design[server, function]:
            total += worth[server, function]
    return total


@inner
def role_of(state: Row) -> int:
    return OFF if not state.on else STANDBY if state.standby else ACTIVE


@inner
def _watts(net: Network, server: int, role: int) -> float:
    return float(
        0.0 if role == OFF else net.servers[server].standby_w if role == STANDBY else net.servers[server].wake_w
    )


@inner
def _measure(net: Network, draft: Draft, search: Search, goal: Goal) -> int:
    """Returns how many rules are broken."""
    watts = cpu = spare_cpu = largest = 0.0
    for server in range(len(net.servers)):
        state = draft.servers[server]
        if state.on:
            watts += _watts(net, server, role_of(state))
            spare_cpu += state.spare_useful
        if state.on and not state.standby:
            cpu += state.useful
            largest = max(largest, state.spare_useful)
    rules, search.best[0].largest = search.rules, largest
    rules[WATTS].excess = watts - goal.most_w
    rules[CPU].excess = goal.least_cpu - cpu
    rules[SPARE_CPU].excess = goal.least_spare_cpu - spare_cpu + largest
    search.counts.sizes[0].effort += len(net.servers)
    broken = 0
    for rule in rules:
        if rule.excess > 0:
            broken += 1
    return broken


@inner
def _note_gains(search: Search, keep: float) -> None:
    """Fill `gains` from the broken covers, or with 0 to `keep`, clear them again."""
    counts, gains = search.counts, search.gains
    for index in counts.broken[: counts.sizes[0].broken]:
        cover, latest = counts.covers[index], NO_SERVER
        lack = lacking(cover, 0, 0)
        as_standby, as_active = (
            cover.weight * (lack - lacking(cover, 1, 0)),
            cover.weight * (lack - lacking(cover, 1, 1)),
        )
        for choice in counts.choices[cover.first : cover.end]:
            if not counts.entries[choice.entry].made:
                cell = gains[choice.server, choice.function]
                cell[STANDBY], cell[ACTIVE] = keep * (cell[STANDBY] + as_standby), keep * (cell[ACTIVE] + as_active)
            elif choice.server != latest:
                cell = gains[choice.server, gains.shape[1] - 1]
                cell[ACTIVE] = keep * (cell[ACTIVE] + as_active - as_standby)
            latest = choice.server
        counts.sizes[0].effort += cover.end - cover.first


@inner
def _raise_weights(search: Search) -> None:
    counts = search.counts
    for index in counts.broken[: counts.sizes[0].broken]:
        counts.covers[index].weight += 1
    for rule in search.rules:
        if rule.excess > 0:
            rule.weight += 1


@inner
def _help_cover(net: Network, draft: Draft, search: Search, worth: Array, cover: Row, step: int) -> None:
    lacks_running, latest = lacking(cover, 1, 0) < lacking(cover, 0, 0), NO_SERVER
    for choice in search.counts.choices[cover.first : cover.end]:
        server, role = choice.server, role_of(draft.servers[choice.server])
        if role != OFF and not search.counts.entries[choice.entry].made:
            if lacks_running or role == ACTIVE:
                _weigh_trade(net, draft, search, worth, server, choice.function, step)
        elif server != latest:
            for higher in range(role + 1, ACTIVE + 1):
                if lacking(cover, 1 if role == OFF else 0, higher - STANDBY) < lacking(cover, 0, 0):
                    _weigh_role(net, draft, search, server, higher, step)
        latest = server


@inner
def _help_rule(net: Network, draft: Draft, search: Search, worth: Array, rule: int, step: int) -> None:
    for server in range(len(net.servers)):
        role = role_of(draft.servers[server])
        if rule == WATTS and role == ACTIVE and _worth_of(draft, worth, server) > search.best[0].may_upset:
            continue
        lowest, end = (OFF, role) if rule == WATTS else (ACTIVE if rule == CPU else STANDBY, ACTIVE + 1)
        for other in range(lowest, end):
            if other != role and (rule != SPARE_CPU or role == OFF):
                _weigh_role(net, draft, search, server, other, step)


@inner
def _cost(rule: Row, more: float) -> float:
    excess = rule.excess + more
    return float(rule.weight * (tuning.BROKEN_RULE + excess / rule.unit)) if excess > 0 else 0.0


@inner
def _weigh_role(net: Network, draft: Draft, search: Search, server: int, role: int, step: int) -> None:
    state, rules, functions = draft.servers[server], search.rules, draft.design.shape[1]
    before = role_of(state)
    if state.closed or (before == OFF and state.spare_useful <= 0):
        return
    running = min(role, STANDBY) - min(before, STANDBY)
    active = (1 if role == ACTIVE else 0) - (1 if before == ACTIVE else 0)
    larger = max(state.spare_useful - search.best[0].largest, 0.0) if role == ACTIVE else 0.0
    score = _cost(rules[WATTS], 0.0) - _cost(rules[WATTS], _watts(net, server, role) - _watts(net, server, before))
    score += _cost(rules[CPU], 0.0) - _cost(rules[CPU], -active * state.useful)
    score += _cost(rules[SPARE_CPU], 0.0) - _cost(rules[SPARE_CPU], larger - running * state.spare_useful)
    if role < before:
        score -= loss_of(search.counts, server, functions + 1, functions + 1, -running, -active)
    elif before == STANDBY:
        score += search.gains[server, functions + 1, ACTIVE]
    else:
        gains, least, total = search.gains[server], np.inf, 0.0
        for function in range(functions):
            total += gains[function, role]
            least = min(least, gains[function, role])
        score += gains[functions, role] + (total - least if net.servers[server].slots < functions else total)
    if draft.changed_at[server, functions] >= step - tuning.ROLE_TABU_STEPS:
        score -= DECISIVE
    _note(draft, search, score, server, role, (NO_FUNCTION, NO_FUNCTION))


@inner
def _weigh_trade(
    net: Network, draft: Draft, search: Search, worth: Array, server: int, function: int, step: int
) -> None:
    role, tabu_from = role_of(draft.servers[server]), step - tuning.TABU_STEPS
    gain = search.gains[server, function, role] - (DECISIVE if draft.changed_at[server, function] >= tabu_from else 0)
    if has_place(net, draft.design, server):
        _note(draft, search, gain, server, role, (function, NO_FUNCTION))
        return
    for other in range(draft.design.shape[1] if gain + 1 > search.best[0].score else 0):
        if draft.design[server, other] and not net.pinned[server, other]:
            if role == ACTIVE and worth[server, other] > search.best[0].may_upset:
                continue
            loss = loss_of(search.counts, server, other, 1, 1, role - STANDBY)
            loss += tuning.UPSET_WEIGHT * worth[server, other]
            loss += DECISIVE if draft.changed_at[server, other] >= tabu_from else 0.0
            _note(draft, search, gain - loss, server, role, (function, other))


@inner
def _note(draft: Draft, search: Search, score: float, server: int, role: int, trade: tuple[int, int]) -> None:
    best = search.best[0]
    score -= tuning.SCORE_NOISE * uniform(draft.random_state)
    if score > best.score:
        best.score, best.server, best.role = score, server, role
        best.added, best.dropped = trade


@inner
def _change(net: Network, draft: Draft, search: Search, step: int) -> None:
    best, functions = search.best[0], draft.design.shape[1]
    server, state = best.server, draft.servers[best.server]
    if best.added != NO_FUNCTION:
        if best.dropped != NO_FUNCTION:
            draft.design[server, best.dropped], draft.changed_at[server, best.dropped] = False, step
        place_function(net, draft.design, server, best.added)
        draft.changed_at[server, best.added] = step
        return
    if not state.on or best.role == OFF:
        for function in range(functions):
            draft.design[server, function] = net.pinned[server, function] and best.role != OFF
    while not state.on and _fill_slot(net, draft, search.gains, server, best.role):
        pass
    state.on, state.standby = best.role != OFF, best.role == STANDBY
    draft.changed_at[server, functions] = step


@inner
def _fill_slot(net: Network, draft: Draft, gains: Array, server: int, role: int) -> bool:
    best, most = NO_FUNCTION, -1.0
    for function in range(draft.design.shape[1]):
        gain = gains[server, function, role] + uniform(draft.random_state)
        if gain > most and may_place(net, draft.design, server, function):
            best, most = function, gain
    if best != NO_FUNCTION:
        draft.design[server, best] = True
    return best != NO_FUNCTION
