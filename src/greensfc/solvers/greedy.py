"""The kernel that places flows one at a time, and the paper's nearest-first rules."""

import numpy as np

from ..routing.compiled import Array, as_int, inner, kernel
from ..routing.heap import drop_first, push
from ..routing.labels import Workspace
from ..routing.ledger import Ledger, book, release, within_limits
from ..routing.network import ACTIVE, OFF, Network
from ..routing.router import QUICK, find_route
from ..routing.tariff import Tariff

# Rules: the exact router alone, NSF, ENSF, or the router with prices that rise with load.
EXACT, NEAREST, LEAST_ENERGY, SPREAD = 0, 1, 2, 3
# Verdicts.
UNTRIED, PLACED, REPAIRED, NO_ROUTE, UNPROVEN, DEAD_END = 0, 1, 2, 3, 4, 5

NO_REPAIR = -1
TO_TARGET = -1
# How much more a full resource costs than an empty one when spreading load: e to this power.
SPREAD_STEEPNESS = 5.0


@kernel
def place_flows(
    net: Network,
    ledger: Ledger,
    tariff: Tariff,
    work: Workspace,
    flows: Array,
    rule: int,
    effort: int,
    verdicts: Array,
    pause_after: int,
) -> int:
    """Place flows in order until the pool is full or `pause_after` effort is spent. Returns how many were tried."""
    result = work.result[0]
    pause_at = result.effort + pause_after
    for done in range(len(flows)):
        if result.effort > pause_at or ledger.end[0] + len(work.steps) > len(ledger.pool):
            return done
        flow, greedy = flows[done], rule in (NEAREST, LEAST_ENERGY)
        if greedy:
            length = _nearest_first(net, ledger, work, flow, rule == LEAST_ENERGY)
            if length >= 0:
                book(net, ledger, flow, work.steps, length)
                if within_limits(net, ledger, flow):
                    verdicts[flow] = PLACED
                    continue
                release(net, ledger, flow)
            if effort == NO_REPAIR:
                verdicts[flow] = DEAD_END
                continue
        # Spreading needs a good route, not a proven best one.
        length = find_route(net, ledger, tariff, work, flow, as_int(QUICK), np.inf) if rule == SPREAD else -1
        if length < 0:
            length = find_route(net, ledger, tariff, work, flow, effort, np.inf)
        if length < 0:
            verdicts[flow] = NO_ROUTE if result.proven else UNPROVEN
            continue
        book(net, ledger, flow, work.steps, length)
        verdicts[flow] = REPAIRED if greedy else PLACED
        if rule == SPREAD:
            for step in work.steps[:length]:
                if step >= 0:
                    limit = net.arcs[step].limit
                    tariff.arcs[step].price = np.exp(SPREAD_STEEPNESS * ledger.arc_load[step] / limit) / limit
                else:
                    server = ~step // len(net.cpu_per_mbps)
                    limit = net.servers[server].limit
                    tariff.servers[server].price = np.exp(SPREAD_STEEPNESS * ledger.cpu_load[server] / limit) / limit
    return len(flows)


@inner
def _nearest_first(net: Network, ledger: Ledger, work: Workspace, flow_index: int, save_energy: bool) -> int:
    """Go from host to host as published. Returns the route's length in `work.steps`, or -1 at a dead end."""
    flow, steps, functions = net.flows[flow_index], work.steps, len(net.cpu_per_mbps)
    # The router is at rest, so its labels serve as one record a node: delay from here, and the arc that led there.
    marks, heap = work.labels, work.heap
    here, length = as_int(flow.source), as_int(0)
    for position in range(flow.length + 1):
        function = as_int(net.chains[flow.first + position] if position < flow.length else TO_TARGET)
        for node in range(len(net.first_arc) - 1):
            marks[node].delay = np.inf
        if net.simple:
            marks[flow.source].delay = -1.0
            for step in steps[:length]:
                if step >= 0:
                    marks[net.arcs[step].head].delay = -1.0
        marks[here].delay = 0.0
        size = push(heap, as_int(0), 0.0, 0.0, here)
        goal, chosen, best_rank = -1, -1, np.inf
        while size:
            delay, node = heap[0].key, as_int(heap[0].item)
            size = drop_first(heap, size)
            if delay > marks[node].delay:
                continue
            work.result[0].effort += 1
            if function == TO_TARGET:
                if node == flow.target:
                    goal = node
                    break
            else:
                for slot in range(net.first_server[node], net.first_server[node + 1]):
                    server = as_int(net.servers_by_node[slot])
                    if net.may_host[server, function]:
                        rank = _rank(net, ledger, steps, length, server, function, flow.rate, save_energy)
                        if rank < best_rank:
                            goal, chosen, best_rank = node, server, rank
                if best_rank < 0:
                    break
            for arc in range(net.first_arc[node], net.first_arc[node + 1]):
                head, further = net.arcs[arc].head, delay + net.arcs[arc].delay
                if further >= marks[head].delay:
                    continue
                room = net.arcs[arc].limit - ledger.arc_load[arc] - flow.rate
                if room < flow.rate * position:
                    for step in steps[:length]:
                        room -= flow.rate * (step == arc)
                if room >= 0:
                    marks[head].delay, marks[head].step = further, arc
                    size = push(heap, size, further, float(head), as_int(head))
        if goal < 0:
            return -1
        node = goal
        while node != here:
            length, node = length + 1, net.arcs[marks[node].step].tail
        node, at = goal, length
        while node != here:
            at -= 1
            steps[at] = marks[node].step
            node = net.arcs[steps[at]].tail
        here = goal
        if function != TO_TARGET:
            steps[length] = ~(chosen * functions + function)
            length += 1
    return length


@inner
def _rank(
    net: Network, ledger: Ledger, steps: Array, length: int, server: int, function: int, rate: float, save_energy: bool
) -> float:
    """Lower is better: negative for a server to take at once, infinite for one without room."""
    host, functions = net.servers[server], len(net.cpu_per_mbps)
    cpu = rate * net.cpu_per_mbps[function]
    load, kinds = ledger.cpu_load[server] + cpu, ledger.kinds[server] + (ledger.uses[server, function] == 0)
    in_use = ledger.kinds[server] > 0
    for at in range(length):
        kind = ~steps[at] - server * functions
        if 0 <= kind < functions:
            load, in_use = load + rate * net.cpu_per_mbps[kind], True
            new = kind != function and ledger.uses[server, kind] == 0
            for before in range(at):
                new = new and steps[before] != steps[at]
            kinds += new
    if load > host.limit or kinds > host.slots:
        return np.inf
    if not save_energy or in_use or host.state == ACTIVE:
        return -1.0
    return 1e300 if host.state == OFF else float(host.wake_w + host.watts_per_cpu * cpu)
