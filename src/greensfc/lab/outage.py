"""Kills a server under a steady stream of packets, and measures how long they are lost."""

import selectors
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass

from ..model.words import count, first_few
from .check import planned_hops
from .functions import SMALLEST
from .machine import LabError
from .testbed import Lab
from .traffic import Hop, Probe

#: The stream takes the server's flows in turn.
PACKETS_PER_S = 1000
#: How long it runs before the kill, and after every flow is back.
LEAD_S, TAIL_S = 0.3, 0.3
PATIENCE_S = 60


@dataclass
class _Packet:
    sent_at: float
    arrived_at: float | None = None
    hops: tuple[Hop, ...] = ()


@dataclass(frozen=True)
class Outage:
    server: str
    flows: int
    lost: int = 0
    #: From sending the first packet that was lost to the arrival of one sent after the last. None if there was none.
    seconds: float | None = 0.0
    #: The servers that the flows crossed afterwards and not before.
    taken_over_by: tuple[str, ...] = ()
    #: The flows that did not come back.
    missing: tuple[str, ...] = ()

    def __str__(self) -> str:
        start = f"{self.server} died under {count(self.flows, 'flow')}"
        if self.missing or self.seconds is None:
            return f"{start}; still down: {first_few(self.missing)}"
        through = f"; now through {first_few(self.taken_over_by)}" if self.taken_over_by else ""
        return f"{start}: {count(self.lost, 'packet')} lost in {1000 * self.seconds:,.0f} ms{through}"


class _Stream:
    """It never catches up after a pause, so a busy machine lowers the rate and causes no burst."""

    def __init__(self, probes: Sequence[Probe], selector: selectors.BaseSelector) -> None:
        self._probes, self._selector, self._turn = probes, selector, 0
        #: By flow, and then by number.
        self.packets: list[list[_Packet]] = [[] for _ in probes]
        #: By flow, what its latest packet to arrive has crossed.
        self.latest: list[tuple[Hop, ...]] = [() for _ in probes]
        for index, probe in enumerate(probes):
            selector.register(probe, selectors.EVENT_READ, index)

    def send_for(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (now := time.monotonic()) < end:
            self.packets[self._turn].append(_Packet(now))
            self._probes[self._turn].send(SMALLEST)
            self._turn = (self._turn + 1) % len(self._probes)
            self.receive_for(now + 1 / PACKETS_PER_S - time.monotonic())

    def receive_for(self, seconds: float) -> None:
        time.sleep(max(seconds, 0))
        for key, _ in self._selector.select(0):
            for number, hops in self._probes[key.data].receive():
                if number < len(packets := self.packets[key.data]):
                    packets[number].arrived_at, packets[number].hops = time.monotonic(), hops
                    self.latest[key.data] = hops

    def still_at(self, server: str) -> list[int]:
        return [index for index, hops in enumerate(self.latest) if server in _servers(hops)]


def kill_under_stream(lab: Lab, server: str, patience_s: float = PATIENCE_S) -> Outage:
    lab.settle()
    planned = planned_hops(lab)
    flows = [flow for flow in lab.layout.problem.flows if server in _servers(planned.get((flow.id, False)))]
    if not flows:
        lab.kill(server)
        return Outage(server, 0)
    with ExitStack() as stack:
        probes = [stack.enter_context(closing(Probe(lab, flow))) for flow in flows]
        stream = _Stream(probes, stack.enter_context(selectors.DefaultSelector()))
        deadline = time.monotonic() + patience_s
        while len(stream.still_at(server)) < len(flows):
            if time.monotonic() > deadline:
                raise LabError(f"not all flows that the plan has on {server} arrive through it; it was not killed")
            stream.send_for(LEAD_S)
        before = list(stream.latest)
        killed_at = time.monotonic()
        killing = stack.enter_context(ThreadPoolExecutor(1)).submit(lab.kill, server)
        while stream.still_at(server) and time.monotonic() < killed_at + patience_s:
            stream.send_for(0.05)
        killing.result()
        stream.send_for(TAIL_S)
        stream.receive_for(TAIL_S)
    packets = [packet for each in stream.packets for packet in each if packet.sent_at >= killed_at]
    new = {name for old, hops in zip(before, stream.latest, strict=True) for name in _servers(hops) - _servers(old)}
    missing = tuple(flows[index].id for index in stream.still_at(server))
    lost = sum(packet.arrived_at is None for packet in packets)
    return Outage(server, len(flows), lost, None if missing else _gap_s(packets), tuple(sorted(new)), missing)


def _gap_s(packets: Sequence[_Packet]) -> float | None:
    lost = [packet.sent_at for packet in packets if packet.arrived_at is None]
    if not lost:
        return 0.0
    last = max(lost)
    after = [packet.arrived_at for packet in packets if packet.arrived_at and packet.sent_at > last]
    return min(after) - min(lost) if after else None


def _servers(hops: Sequence[Hop] | None) -> set[str]:
    return {hop.server for hop in hops or ()}
