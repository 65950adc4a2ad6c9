"""Sends packets for every flow and for its replies, and compares their stamps with the plan in force."""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

from ..model.problem import Flow
from .functions import SMALLEST
from .machine import LabError
from .testbed import Lab
from .traffic import Arrival, Hop, Probe

#: Payload bytes of each flow's packets. The last fills an Ethernet frame, which its label must not push over the MTU.
SIZES = (SMALLEST, 512, 1472)
#: Sending waits for the packets of this many flows, so that it overruns no queue on a busy machine.
AT_ONCE = 20
#: Silence that means a loss, and the wait for packets that should not come.
LOST_S, STRAY_S = 5.0, 0.3
TRIES = 3
#: By a flow's id and whether it is about its replies, the instances in order. None if the flow has no route.
Planned = dict[tuple[str, bool], tuple[Hop, ...] | None]


@dataclass(frozen=True)
class Outcome:
    flow: str
    #: None for a flow without a route, of which nothing may arrive.
    planned: tuple[Hop, ...] | None
    sent: int
    arrivals: Sequence[Arrival]
    replies: "Outcome | None" = None

    @property
    def right(self) -> bool:
        return self._as_planned() and (self.replies is None or self.replies.right)

    def __str__(self) -> str:
        line = f"{self._seen()}; replies: {self.replies._seen()}" if self.replies else self._seen()
        return f"{line}; it has no route" if self.planned is None else line

    def _as_planned(self) -> bool:
        expected = [] if self.planned is None else [Arrival(number, self.planned) for number in range(self.sent)]
        return sorted(self.arrivals) == expected

    def _seen(self) -> str:
        ways = Counter(arrival.hops for arrival in self.arrivals)
        seen = " and ".join(f"{n} through {_way(hops)}" if len(ways) > 1 else _way(hops) for hops, n in ways.items())
        line = f"{len(self.arrivals)}/{self.sent} arrived{': ' if seen else ''}{seen}"
        return line if self.planned is None or self._as_planned() else f"{line}; planned: {_way(self.planned)}"


def _way(hops: Sequence[Hop]) -> str:
    return " > ".join(map(str, hops)) or "no function"


def check(lab: Lab) -> list[Outcome]:
    """Covers those of the problem's flows that the controller still holds with the lab's match."""
    for _ in range(TRIES):
        lab.settle()
        planned = planned_hops(lab)
        flows = [flow for flow in lab.layout.problem.flows if (flow.id, False) in planned]
        outcomes = []
        for start in range(0, len(flows), AT_ONCE):
            outcomes += _probe(lab, flows[start : start + AT_ONCE], planned)
        if planned_hops(lab) == planned:
            return outcomes
    raise LabError(f"the plan changed during each of {TRIES} checks; try again when it is steady")


def planned_hops(lab: Lab) -> Planned:
    held = {flow["id"]: Flow.model_validate(flow) for flow in lab.ask("/v1/problem")["flows"]}
    routes = {route["flow"]: route["stops"] for route in lab.ask("/v1/plan")["routes"]}
    planned: Planned = {}
    for flow in lab.layout.problem.flows:
        if (now := held.get(flow.id)) and (now.source, now.target, now.match) == (flow.source, flow.target, flow.match):
            stops = routes.get(flow.id)
            hops = None if stops is None else tuple(Hop(stop["function"], stop["server"]) for stop in stops)
            planned[flow.id, False] = hops
            if now.return_mbps is not None:
                planned[flow.id, True] = hops and hops[::-1]
    return planned


def _probe(lab: Lab, flows: Sequence[Flow], planned: Planned) -> list[Outcome]:
    with ExitStack() as stack:
        probes = {
            (flow.id, replies): stack.enter_context(closing(Probe(lab, flow, replies)))
            for flow in flows
            for replies in (False, True)
            if (flow.id, replies) in planned
        }
        arrivals: dict[tuple[str, bool], list[Arrival]] = {way: [] for way in probes}

        def collect() -> int:
            for way, probe in probes.items():
                arrivals[way] += probe.receive()
            return sum(map(len, arrivals.values()))

        awaited = [way for way in probes if planned[way] is not None]
        for size in SIZES:
            for probe in probes.values():
                probe.send(size)
            heard, heard_at = collect(), time.monotonic()
            while any(len(arrivals[way]) < probes[way].sent for way in awaited):
                time.sleep(0.01)
                if (now := collect()) > heard:
                    heard, heard_at = now, time.monotonic()
                elif time.monotonic() > heard_at + LOST_S:
                    awaited = [way for way in awaited if len(arrivals[way]) >= probes[way].sent]
        time.sleep(STRAY_S)
        collect()
        seen = {way: Outcome(way[0], planned[way], probe.sent, arrivals[way]) for way, probe in probes.items()}
        return [replace(seen[flow.id, False], replies=seen.get((flow.id, True))) for flow in flows]
