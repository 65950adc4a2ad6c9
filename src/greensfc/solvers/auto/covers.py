"""Finding covers: which flows a design strands, and the least that any design must add to serve them."""

import numpy as np

from ...model.problem import MAX_CHAIN
from ...routing.compiled import Array, as_int, inner, kernel
from ...routing.ledger import new_ledger
from ...routing.network import Network, chain_of
from ...routing.router import find_route
from ...routing.tariff import flat_tariff
from ..job import Job
from .lessons import Cover, Lessons

PROOF_EFFORT = 50_000
FLOWS_PER_SLICE = 500


def tightest_first(net: Network) -> Array:
    """The flows, by the delay that they have to spare."""
    return np.argsort(net.flows["budget"] - net.delay_to[net.flows["target"], net.flows["source"]], kind="stable")


class CoverFinder:
    def __init__(self, job: Job, lessons: Lessons, rng: np.random.Generator) -> None:
        self.net = net = job.net
        self.work, self.clock, self.lessons, self.rng = job.work, job.clock, lessons, rng
        self.empty, self.tariff = new_ledger(net), flat_tariff(net)
        self.delays = np.empty((MAX_CHAIN + 1, len(net.servers)))
        self.near = np.empty(len(net.servers), np.int64)
        #: Flows that the quick test may pass wrongly for more than rare reasons.
        self.subtle = np.where(net.simple, True, ~net.flows["ordered"])

    def stranded(self, design: Array, flows: Array, most: int) -> list[int]:
        """Up to `most` of these flows that are proven to have no route on the design."""
        found = np.empty(most, np.int64)
        stranded: list[int] = []
        for start in range(0, len(flows), FLOWS_PER_SLICE):
            if len(stranded) < most and self.clock.left:
                some = flows[start : start + FLOWS_PER_SLICE]
                stranded += found[: find_stranded(self.net, design, some, self.near, self.delays, found)].tolist()
        for flow in [] if stranded else flows[self.subtle[flows]].tolist():
            if len(stranded) < most and self.clock.left and not self._may_route(design, flow):
                stranded.append(flow)
        return stranded[:most]

    def learn(self, design: Array, flow: int) -> bool:
        """Add the covers that explain why a flow has no route on the design. False if that cannot be proven."""
        if not self.clock.left:
            return False
        net, on = self.net, np.asarray(design.any(axis=1))
        one = np.array([flow])
        quickly = find_stranded(net, design, one, self.near, self.delays, one.copy()) > 0
        if not quickly and self._may_route(design, flow):
            return False
        nodes, ends = net.servers["node"], net.flows[flow]
        detour = net.delay_to[nodes, ends["source"]] + net.delay_to[ends["target"], nodes]
        reach = np.flatnonzero(detour <= ends["budget"])
        # Choices are ruled out in turn, so the likeliest go first (servers that are on), and then the farthest.
        reach = reach[np.lexsort((-detour[reach], ~on[reach]))]
        widest, width = net.may_host & on[:, None], design.shape[1] + 1
        method = widen if quickly and not self.subtle[flow] else self._widen_with_router
        if not self._may_route(widest, flow):
            if find_stranded(net, widest, one, self.near, self.delays, one.copy()) == 0:
                method = self._widen_with_router
            choices = reach[~on[reach]] * width + width - 1
            kept = choices[method(net, widest, flow, choices, self.near, self.delays) :]
        else:
            functions = self.rng.permutation(np.unique(chain_of(net, flow)))
            everywhere = len(net.servers) * width + functions
            pairs = (reach[:, None] * width + functions)[(net.may_host & ~design)[reach][:, functions]]
            choices = np.concatenate([everywhere, pairs])
            kept = choices[method(net, design.copy(), flow, choices, self.near, self.delays) :]
            kept = kept[kept < len(net.servers) * width]
        self.lessons.add(Cover(flow, tuple(sorted(kept.tolist()))))
        return True

    def _may_route(self, design: Array, flow: int) -> bool:
        self.tariff.allowed[:] = design
        length = find_route(self.net, self.empty, self.tariff, self.work, flow, PROOF_EFFORT, np.inf)
        return length >= 0 or not self.work.result[0]["proven"]

    def _widen_with_router(self, net: Network, design: Array, flow: int, choices: Array, *_: Array) -> int:
        needed, width = [], design.shape[1] + 1
        for choice in choices.tolist():
            server, function = divmod(choice, width)
            part = (
                slice(None) if server == len(design) else server,
                slice(None) if function == width - 1 else function,
            )
            wider = design.copy()
            wider[part] = net.may_host[part]
            if (wider != design).any() and (not self.clock.left or self._may_route(wider, flow)):
                needed.append(choice)
            else:
                design = wider
        choices[len(choices) - len(needed) :] = needed
        return len(choices) - len(needed)


@kernel
def widen(net: Network, design: Array, flow: int, choices: Array, near: Array, delays: Array) -> int:
    """Make every choice that still leaves the flow without a route. The others end up last; returns where."""
    servers, functions = design.shape
    count, needed = _in_reach(net, net.may_host, flow, near), 0
    for choice in choices:
        server, function = choice // (functions + 1), choice % (functions + 1)
        # One past the last server stands for all of them. Only cells that are turned on here may be turned off again.
        rows = range(servers) if server == servers else range(server, server + 1)
        columns = range(functions) if function == functions else range(function, function + 1)
        for row in rows:
            for column in columns:
                if server == servers:
                    delays[-1, row] = design[row, column]
                design[row, column] = net.may_host[row, column]
        if _may_arrive(net, design, flow, near, count, delays):
            for row in rows:
                for column in columns:
                    design[row, column] = server == servers and delays[-1, row] > 0
            choices[needed], needed = choice, needed + 1
    for at in range(needed):
        choices[len(choices) - 1 - at] = choices[needed - 1 - at]
    return len(choices) - needed


@kernel
def find_stranded(net: Network, design: Array, flows: Array, near: Array, delays: Array, found: Array) -> int:
    count = 0
    for flow in flows:
        if count < len(found) and not _may_arrive(net, design, flow, near, _in_reach(net, design, flow, near), delays):
            found[count], count = flow, count + 1
    return count


@inner
def _in_reach(net: Network, design: Array, flow_index: int, near: Array) -> int:
    flow, count = net.flows[flow_index], as_int(0)
    for server in range(len(net.servers)):
        node = net.servers[server].node
        if net.delay_to[node, flow.source] + net.delay_to[flow.target, node] <= flow.budget:
            for position in range(flow.length):
                if design[server, net.chains[flow.first + position]]:
                    near[count], count = server, count + 1
                    break
    return count


@inner
def _may_arrive(net: Network, design: Array, flow_index: int, near: Array, count: int, delays: Array) -> bool:
    """A relaxation, so False is a proof: fastest paths join visits, and each visit alone must fit its server."""
    flow = net.flows[flow_index]
    if flow.length == 0 or not flow.ordered:
        return True
    for position in range(flow.length):
        for index in range(count):
            delays[position, index] = np.inf
    for position in range(flow.length):
        for index in range(count):
            server, host = near[index], net.servers[near[index]]
            if not design[server, net.chains[flow.first + position]]:
                continue
            delay = np.inf if position else net.delay_to[host.node, flow.source]
            for other in range(count if position else 0):
                if other != index and delays[position, other] < delay:
                    delay = min(delay, delays[position, other] + net.delay_to[host.node, net.servers[near[other]].node])
            if delay + net.delay_to[flow.target, host.node] > flow.budget:
                continue
            cpu, kinds = 0.0, 0
            for last in range(position, flow.length):
                function, new = net.chains[flow.first + last], True
                for before in range(position, last):
                    new = new and net.chains[flow.first + before] != function
                cpu, kinds = cpu + flow.rate * net.cpu_per_mbps[function], kinds + new
                if not design[server, function] or kinds > host.slots or cpu > host.limit:
                    break
                if last == flow.length - 1:
                    return True
                delays[last + 1, index] = min(delays[last + 1, index], delay)
    return False
