"""Finding covers: which flows a design strands, and the least that any design must add to serve them."""

from typing import NamedTuple

import numpy as np

from ...model.problem import MAX_CHAIN
from ...routing.booking import new_ledger
from ...routing.chains import chain_of, function_at, stops_between
from ...routing.compiled import Array, Row, inner, kernel
from ...routing.costs import StepCosts, hop_costs
from ...routing.labels import Workspace
from ...routing.ledger.fits import detour_delay, in_reach, stops_fit
from ...routing.ledger.uses import Ledger
from ...routing.network import Network
from ...routing.router import find_route
from ..job import Job
from . import tuning
from .cut_pool import Cover, CutPool


class Probe(NamedTuple):
    """For asking whether a flow alone has a route on a design."""

    empty: Ledger
    costs: StepCosts  # for the router; `allowed` is the design
    near: Array  # the servers in the flow's reach
    delays: Array  # [position, index into near]: the least on arriving at the server before that one
    added: Array  # rows of server and function: what the choice under test added to the design


def new_probe(net: Network) -> Probe:
    servers = len(net.servers)
    added = np.empty((max(net.may_host.shape), 2), np.int64)
    near, delays = np.empty(servers, np.int64), np.empty((MAX_CHAIN + 1, servers))
    return Probe(new_ledger(net), hop_costs(net), near, delays, added)


def tightest_first(net: Network) -> Array:
    """The flows, by the delay that they have to spare."""
    return np.argsort(net.flows["budget"] - net.delay_to[net.flows["target"], net.flows["source"]], kind="stable")


class CoverFinder:
    def __init__(self, job: Job, cuts: CutPool, rng: np.random.Generator) -> None:
        self.job, self.net = job, job.net
        self.cuts, self.rng = cuts, rng
        self.probe = new_probe(job.net)
        #: By flow: the quick test may pass it wrongly for more than rare reasons.
        self.needs_router = np.where(job.net.simple, True, ~job.net.flows["ordered"])

    def stranded(self, design: Array, flows: Array, most: int) -> list[int]:
        """Up to `most` of these flows that are proven to have no route on the design."""
        stranded: list[int] = []
        for start in range(0, len(flows), tuning.FLOWS_PER_SLICE):
            if len(stranded) < most and self.job.clock.left:
                stranded += self._failing_quickly(design, flows[start : start + tuning.FLOWS_PER_SLICE], most)
        if not stranded:
            for flow in flows[self.needs_router[flows]].tolist():
                if len(stranded) < most and self.job.clock.left and not self._may_route(design, flow):
                    stranded.append(flow)
        return stranded[:most]

    def learn(self, design: Array, flow: int) -> bool:
        """Add a cover that explains why a flow has no route on the design. False if that cannot be proven."""
        if not self.job.clock.left:
            return False
        net = self.net
        servers, functions = design.shape
        fails_quickly = bool(self._failing_quickly(design, np.array([flow]), 1))
        if not fails_quickly and self._may_route(design, flow):
            return False
        by_router = self.needs_router[flow] or not fails_quickly
        on = np.asarray(design.any(axis=1))
        detour = detour_delay(net, net.flows[flow], net.servers["node"])
        reach = np.flatnonzero(in_reach(net, net.flows[flow], net.servers["node"]))
        # Choices are ruled out in turn, so the likeliest go first (servers that are on), and then the farthest.
        reach = reach[np.lexsort((-detour[reach], ~on[reach]))]
        widest = net.may_host & on[:, None]
        if not self._may_route(widest, flow):
            by_router = by_router or not self._failing_quickly(widest, np.array([flow]), 1)
            needed = self._needed(widest, flow, _pairs(reach[~on[reach]], np.array([functions])), by_router)
        else:
            kinds = self.rng.permutation(np.unique(chain_of(net, flow)))
            placements = _pairs(reach, kinds)[(net.may_host & ~design)[reach][:, kinds].ravel()]
            # Trying a function on every server first rules out all its placements at once.
            needed = self._needed(design, flow, np.vstack([_pairs(np.array([servers]), kinds), placements]), by_router)
            needed = needed[needed[:, 0] < servers]
        self.cuts.add(Cover(flow, needed[np.lexsort((needed[:, 1], needed[:, 0]))]))
        return True

    def _failing_quickly(self, design: Array, flows: Array, most: int) -> list[int]:
        found = np.empty(most, np.int64)
        return list(found[: find_stranded(self.net, self.probe, design, flows, found)].tolist())

    def _may_route(self, design: Array, flow: int) -> bool:
        probe, work = self.probe, self.job.work
        probe.costs.allowed[:] = design
        length = find_route(self.net, probe.empty, probe.costs, work, flow, tuning.COVER_PROOF_EFFORT, np.inf)
        return length >= 0 or not work.proven

    def _needed(self, design: Array, flow: int, choices: Array, by_router: bool) -> Array:
        """The choices that remain once all are made that still leave the flow without a route."""
        self.probe.costs.allowed[:] = design
        needed = np.ones(len(choices), bool)
        effort, size = (tuning.CHOICE_EFFORT, tuning.CHOICES_PER_SLICE) if by_router else (0, len(choices) + 1)
        for start in range(0, len(choices), size):
            if self.job.clock.left:
                part = slice(start, start + size)
                widen(self.net, self.probe, self.job.work, flow, effort, choices[part], needed[part])
        return np.asarray(choices[needed])


def _pairs(servers: Array, functions: Array) -> Array:
    pairs = np.empty((len(servers), len(functions), 2), np.int64)
    pairs[:, :, 0], pairs[:, :, 1] = servers[:, None], functions
    return pairs.reshape(-1, 2)


@kernel
def widen(net: Network, probe: Probe, work: Workspace, flow: int, effort: int, choices: Array, needed: Array) -> None:
    """Add each choice to the probe's design, unless it may give the flow a route: then it is `needed`.

    The router is asked with this much `effort`, or if that is 0, the quick test.
    One past the last server, or the last function, stands for all of them.
    """
    design = probe.costs.allowed
    servers, functions = design.shape
    near = probe.near[: _find_near(net, probe, net.may_host, net.flows[flow])]
    for index in range(len(choices)):
        server, function = choices[index, 0], choices[index, 1]
        added = 0
        for row in range(servers) if server == servers else range(server, server + 1):
            for column in range(functions) if function == functions else range(function, function + 1):
                if net.may_host[row, column] and not design[row, column]:
                    design[row, column] = True
                    probe.added[added, 0], probe.added[added, 1] = row, column
                    added += 1
        if not added:
            needed[index] = False
        elif effort:
            length = find_route(net, probe.empty, probe.costs, work, flow, effort, np.inf)
            needed[index] = length >= 0 or not work.result[0].proven
        else:
            needed[index] = _may_arrive(net, probe, design, net.flows[flow], near)
        if needed[index]:
            for cell in range(added):
                design[probe.added[cell, 0], probe.added[cell, 1]] = False


@kernel
def find_stranded(net: Network, probe: Probe, design: Array, flows: Array, found: Array) -> int:
    """Fill `found` with flows that fail the quick test. Returns how many."""
    count = 0
    for flow in flows:
        if count == len(found):
            break
        near = probe.near[: _find_near(net, probe, design, net.flows[flow])]
        if not _may_arrive(net, probe, design, net.flows[flow], near):
            found[count] = flow
            count += 1
    return count


@inner
def _find_near(net: Network, probe: Probe, design: Array, flow: Row) -> int:
    """Fill `probe.near` with the servers in reach that hold some function of the chain. Returns how many."""
    count = 0
    for server in range(len(net.servers)):
        if in_reach(net, flow, net.servers[server].node):
            for position in range(flow.length):
                if design[server, function_at(net, flow, position)]:
                    probe.near[count] = server
                    count += 1
                    break
    return count


@inner
def _may_arrive(net: Network, probe: Probe, design: Array, flow: Row, near: Array) -> bool:
    """The quick test. It is a relaxation, so False is a proof.

    A *visit* is a run of stops at one server. Fastest paths join the visits, and each alone must fit its server.
    """
    if flow.length == 0 or not flow.ordered:
        return True
    delays = probe.delays
    for position in range(flow.length):
        for index in range(len(near)):
            delays[position, index] = np.inf
    for position in range(flow.length):
        for index in range(len(near)):
            server, node = near[index], net.servers[near[index]].node
            if not design[server, function_at(net, flow, position)]:
                continue
            delay = net.delay_to[node, flow.source]
            if position:
                delay = np.inf
                for other in range(len(near)):
                    if other != index and delays[position, other] < delay:
                        delay = min(delay, delays[position, other] + net.delay_to[node, net.servers[near[other]].node])
            if delay + net.delay_to[flow.target, node] > flow.budget:
                continue
            for end in range(position + 1, flow.length + 1):
                if not design[server, function_at(net, flow, end - 1)]:
                    break
                if not stops_fit(net, probe.empty, flow, server, stops_between(position, end), False):
                    break
                if end == flow.length:
                    return True
                delays[end, index] = min(delays[end, index], delay)
    return False
