"""Numbered UDP packets from the host at one end of a flow, and a record of those that reach the other."""

import socket
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from ..model.match import swapped
from ..model.problem import Flow
from .functions import SO_RCVBUFFORCE, probe_payload, read_payload
from .layout import host_in
from .machine import LabError, inside
from .testbed import Lab


class Hop(NamedTuple):
    function: str
    server: str
    #: It entered by the port that is meant for the opposite direction.
    wrong_port: bool = False

    def __str__(self) -> str:
        return f"{self.function}@{self.server}{' (wrong port)' if self.wrong_port else ''}"


class Arrival(NamedTuple):
    number: int
    hops: tuple[Hop, ...]


class Probe:
    """The two ends of one direction of a flow, which has the lab's match.

    Replies are sent unasked, so that they are tested whatever becomes of the way out.
    """

    def __init__(self, lab: Lab, flow: Flow, replies: bool = False) -> None:
        assert flow.match and flow.match.target_port
        port, match = flow.match.target_port, swapped(flow.match) if replies else flow.match
        start, end = (flow.target, flow.source) if replies else (flow.source, flow.target)
        self._target = host_in(match.target_ip), port
        self._hops = [
            Hop(each.instance.function, each.instance.server, each.for_replies not in (None, replies))
            for each in lab.layout.entrances
        ]
        self.sent = 0
        with inside(lab.host(start)):
            self._sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        with inside(lab.host(end)):
            self._receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            # From an address beside the host's, since Linux drops its own when a flow ends where it starts.
            self._sender.setsockopt(socket.IPPROTO_IP, socket.IP_TRANSPARENT, 1)
            self._sender.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
            self._sender.bind((host_in(match.source_ip, 2), match.source_port or 0))
            self._receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
            self._receiver.setblocking(False)
            self._receiver.bind(self._target)
        except OSError as error:
            self.close()
            raise LabError(f"flow {flow.id}: cannot use UDP port {port}: {error.strerror}") from None

    def close(self) -> None:
        self._sender.close()
        self._receiver.close()

    def fileno(self) -> int:
        """It is readable when something has arrived."""
        return self._receiver.fileno()

    def send(self, size: int) -> None:
        self._sender.sendto(probe_payload(self.sent, size), self._target)
        self.sent += 1

    def receive(self) -> Iterator[Arrival]:
        """What has arrived since the last call."""
        with suppress(BlockingIOError):
            while True:
                if found := read_payload(self._receiver.recv(65_536)):
                    yield Arrival(found[0], tuple(self._hops[stamp] for stamp in found[1]))
