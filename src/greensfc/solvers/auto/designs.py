"""Proposals for the next design: which servers are on, and which functions each holds.

A proposal changes a few servers, and is then mended until it meets every known cover.
"""

from typing import NamedTuple

import numpy as np

from ...routing.compiled import Array, as_int, inner, kernel, records
from ...routing.network import Network
from .chance import below, uniform

SWAP_SERVERS, CLOSE_SERVER, OPEN_SERVER, CHANGE_SLOTS, ONLY_MEND = 0, 1, 2, 3, 4
# Mending opens a further server once this many steps have not sufficed.
STEPS_PER_SERVER = 25


class Drafts(NamedTuple):
    servers: Array  # on; useful (the CPU that it can put to use)
    makes: Array  # [server, function or on]: broken covers that the choice would mend
    breaks: Array  # likewise: covers that rest on it alone
    changed_at: Array  # likewise
    dice: Array


def new_drafts(net: Network, useful: Array, dice: Array) -> Drafts:
    servers = records(len(net.servers), on=np.bool_, useful=np.float64)
    servers["useful"] = useful
    shape = len(net.servers), len(net.cpu_per_mbps) + 1
    return Drafts(servers, np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64), dice)


@kernel
def propose(
    net: Network,
    drafts: Drafts,
    current: Array,
    design: Array,
    uses: Array,
    covers: Array,
    move: int,
    most_w: float,
    least_cpu: float,
    attempts: int,
    steps: int,
) -> bool:
    """Write to `design` a neighbour of `current` whose servers draw at most `most_w` to wake.

    `covers` holds each cover's choices as rows (server, function), followed by a row that begins with -1.
    """
    servers, functions = current.shape
    dice, table = drafts.dice, drafts.servers
    for _ in range(attempts):
        for server in range(servers):
            table[server].on = False
            for function in range(functions):
                design[server, function] = current[server, function]
                table[server].on |= current[server, function]
            for function in range(functions + 1):
                drafts.changed_at[server, function] = -9
        first = _pick(net, drafts, move != OPEN_SERVER, as_int(-1))
        if first < 0 and move != ONLY_MEND:
            return False
        model = first
        if move == CHANGE_SLOTS:
            if not _change_slots(net, drafts, design, first):
                continue
        elif move == OPEN_SERVER:
            _open(net, drafts, design, current, first, as_int(-1))
        elif move != ONLY_MEND:
            second = _pick(net, drafts, move != OPEN_SERVER, first)
            for server in (first, second if move == SWAP_SERVERS and uniform(dice) < 0.3 else first):
                if server >= 0:
                    table[server].on, drafts.changed_at[server, functions] = False, 99
                    for function in range(functions):
                        design[server, function] = False
            second = _pick(net, drafts, move != SWAP_SERVERS, first if uniform(dice) < 0.7 else -1)
            if move == SWAP_SERVERS and second >= 0:
                _open(net, drafts, design, current, second, model)

        for step in range(steps + 1):
            watts = cpu = 0.0
            for server in range(servers):
                watts += net.servers[server].wake_w * table[server].on
                cpu += table[server].useful * table[server].on
            if watts > most_w:
                break
            if cpu < least_cpu:
                extra = _pick(net, drafts, as_int(0) > 0, first if uniform(dice) < 0.5 else -1)
                if extra < 0:
                    break
                _open(net, drafts, design, current, extra, model if uniform(dice) < 0.5 else -1)
                continue
            broken = _count_covers(drafts, design, covers)
            if broken < 0:
                return True
            if step == steps or not _mend(net, drafts, design, current, uses, covers, broken, model, step):
                break
    return False


@inner
def _pick(net: Network, drafts: Drafts, on: bool, near: int) -> int:
    """A random server that is on, or off; nearby if `near` is a server. Off ones are drawn by their watts per CPU."""
    best, best_key, table = -1, np.inf, drafts.servers
    for server in range(len(table)):
        if (
            table[server].on == on
            and server != near
            and table[server].useful >= 0
            and drafts.changed_at[server, -1] < 99
        ):
            key = -np.log(1 - uniform(drafts.dice))
            if not on:
                key *= ((net.servers[server].wake_w + 1e-9) / (table[server].useful + 1e-9)) ** 5
            if near >= 0:
                key *= (min(net.hops_to[net.servers[near].node, net.servers[server].node], 1e3) + 0.5) ** 4
            if key < best_key:
                best, best_key = server, key
    return best


@inner
def _open(net: Network, drafts: Drafts, design: Array, current: Array, server: int, model: int) -> None:
    """Give a server the functions that `model` has now, or else a stretch from one end of some flows' chains."""
    functions, free = design.shape[1], as_int(net.servers[server].slots)
    drafts.servers[server].on = True
    for function in range(functions):
        design[server, function] = False
        if model >= 0 and free and current[model, function] and net.may_host[server, function]:
            design[server, function], free = True, free - 1
    for _ in range(4):
        flow, backwards = net.flows[below(drafts.dice, len(net.flows))], uniform(drafts.dice) < 0.5
        for position in range(flow.length):
            function = net.chains[flow.first + (flow.length - 1 - position if backwards else position)]
            if free and net.may_host[server, function] and not design[server, function]:
                design[server, function], free = True, free - 1
    for function in range(functions):
        if free and net.may_host[server, function] and not design[server, function]:
            design[server, function], free = True, free - 1


@inner
def _change_slots(net: Network, drafts: Drafts, design: Array, server: int) -> bool:
    """Trade one function for another, or the whole set for a new one or a neighbour's."""
    functions, luck = design.shape[1], uniform(drafts.dice)
    if luck < 0.3:
        other = _pick(net, drafts, luck >= 0, server)
        for function in range(functions if other >= 0 else 0):
            if not (net.may_host[server, function] and net.may_host[other, function]):
                return False
        if other < 0 or net.servers[other].slots != net.servers[server].slots:
            return False
        differs = False
        for function in range(functions):
            differs |= design[server, function] != design[other, function]
            design[server, function], design[other, function] = design[other, function], design[server, function]
        return differs
    if luck < 0.45:
        _open(net, drafts, design, design, server, as_int(-1))
        return True
    for _ in range(4 * functions):
        dropped, added = below(drafts.dice, functions), below(drafts.dice, functions)
        if design[server, dropped] and not design[server, added] and net.may_host[server, added]:
            design[server, dropped], design[server, added] = False, True
            drafts.changed_at[server, dropped] = drafts.changed_at[server, added] = 99
            return True
    return False


@inner
def _count_covers(drafts: Drafts, design: Array, covers: Array) -> int:
    """Fill `makes` and `breaks`. Returns the first row of a random broken cover, or -1."""
    servers, functions = design.shape
    for server in range(servers):
        for function in range(functions + 1):
            drafts.makes[server, function] = drafts.breaks[server, function] = 0
    start, met, support, broken, chosen = 0, 0, 0, 0, -1
    for row in range(len(covers)):
        server, function = covers[row, 0], covers[row, 1]
        if server >= 0:
            if drafts.servers[server].on and (function == functions or design[server, function]):
                met, support = met + 1, row
            continue
        if met == 1:
            drafts.breaks[covers[support, 0], covers[support, 1]] += 1
        elif met == 0:
            for member in range(start, row):
                drafts.makes[covers[member, 0], covers[member, 1]] += 1
            broken += 1
            if uniform(drafts.dice) * broken < 1:
                chosen = start
        start, met = row + 1, 0
    return chosen


@inner
def _mend(
    net: Network,
    drafts: Drafts,
    design: Array,
    current: Array,
    uses: Array,
    covers: Array,
    row: int,
    model: int,
    step: int,
) -> bool:
    """Make the choice of this cover that mends most and breaks least, at a server that is on if there is one."""
    functions, best, best_score, best_dropped = design.shape[1], -1, -np.inf, -1
    while covers[row, 0] >= 0:
        server, function, dropped = covers[row, 0], covers[row, 1], -1
        score = drafts.makes[server, function] + uniform(drafts.dice)
        if not drafts.servers[server].on:
            thrift = (drafts.servers[server].useful + 1e-9) / (net.servers[server].wake_w + 1e-9)
            score = (1e6 if step % STEPS_PER_SERVER == STEPS_PER_SERVER - 1 else -1e6) - 1 / (
                score * thrift * uniform(drafts.dice) + 1e-3
            )
        else:
            held, least = 0, np.inf
            for other in range(functions):
                held += design[server, other]
                loss = drafts.breaks[server, other] + uniform(drafts.dice) * (uses[server, other] > 0)
                if design[server, other] and drafts.changed_at[server, other] < step - 2 and loss < least:
                    dropped, least = other, loss
            if held < net.servers[server].slots:
                dropped, least = -1, 0.0
            score -= least
        if score > best_score and drafts.changed_at[server, function] < step - 2 and drafts.changed_at[server, -1] < 99:
            best, best_score, best_dropped = row, score, dropped
        row += 1
    if best < 0:
        return step % STEPS_PER_SERVER != STEPS_PER_SERVER - 1
    server, function = as_int(covers[best, 0]), covers[best, 1]
    if not drafts.servers[server].on:
        _open(net, drafts, design, current, server, model)
        return True
    if best_dropped >= 0:
        design[server, best_dropped], drafts.changed_at[server, best_dropped] = False, step
    design[server, function], drafts.changed_at[server, function] = True, step
    return True
