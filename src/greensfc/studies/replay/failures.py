"""Injected failures, written link:A>B@TIME/DURATION or server:ID@TIME/DURATION."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import tzinfo
from math import inf

from ...control import messages as m
from ...model.errors import InputError
from ...model.faults import quote
from ...model.problem import Problem
from .times import moment, seconds, stamp
from .traffic import Traffic


@dataclass(frozen=True, order=True)
class Failure:
    #: A server's id, or the two ends of a link in sorted order.
    part: tuple[str, ...]
    start: float
    end: float

    @property
    def name(self) -> str:
        return f"{'server' if len(self.part) == 1 else 'link'}:{'>'.join(self.part)}"

    def event(self, up: bool) -> m.Event:
        if len(self.part) == 1:
            return m.ServerChanged(self.part[0], up)
        return m.LinkChanged(self.part[0], self.part[1], up)


def read_failures(texts: Iterable[str], problem: Problem, traffic: Traffic, zone: tzinfo) -> list[Failure]:
    """Failures of one part that overlap become one, so that it returns only when the last is over."""
    merged: list[Failure] = []
    for failure in sorted(_read(text, problem, traffic, zone) for text in texts):
        if merged and merged[-1].part == failure.part and failure.start <= merged[-1].end:
            merged[-1] = replace(merged[-1], end=max(merged[-1].end, failure.end))
        else:
            merged.append(failure)
    return merged


class Timeline:
    """Failures and returns in order, each of which the controller is told of once."""

    def __init__(self, failures: Iterable[Failure]) -> None:
        timed = [(time, up, each) for each in failures for time, up in ((each.start, False), (each.end, True))]
        self._ahead = deque(sorted(timed, key=lambda entry: (entry[0], not entry[1])))

    def until(self, now: float, inclusive: bool = False) -> list[m.Event]:
        """What has happened by now. Unless `inclusive`, a failure at that very moment belongs to the time ahead."""
        events = []
        while self._ahead:
            time, up, failure = self._ahead[0]
            if time > now or (time == now and not (up or inclusive)):
                break
            events.append(failure.event(up))
            self._ahead.popleft()
        return events

    def failures_before(self, end: float) -> set[float]:
        """The moments of those that are still ahead."""
        return {time for time, up, _ in self._ahead if not up and time < end}


def _read(text: str, problem: Problem, traffic: Traffic, zone: tzinfo) -> Failure:
    place = f"--fail {quote(text)}"
    what, _, when = text.rpartition("@")
    kind, _, name = what.partition(":")
    parts: dict[str, tuple[str, ...]]
    if kind == "server":
        parts = {server.id: (server.id,) for server in problem.servers}
    elif kind == "link":
        parts = {f"{a}>{b}": tuple(sorted(arc)) for arc in problem.arcs() for a, b in (arc, arc[::-1])}
    else:
        raise InputError(f"{place}: write 'link:A>B@TIME/DURATION' or 'server:ID@TIME/DURATION', in quotes")
    if name not in parts:
        example = f"; give one such as {quote(next(iter(parts)))}" if parts else ""
        raise InputError(f"{place}: the problem has no {kind} {quote(name)}{example}")
    time, slash, duration = when.partition("/")
    start = moment(time, traffic.starts[0], zone, place)
    end = start + seconds(duration, place) if slash else inf
    if start >= traffic.end or end <= traffic.starts[0]:
        raise InputError(
            f"{place}: is outside the series; give a time from {stamp(traffic.starts[0])} to {stamp(traffic.end)}"
        )
    return Failure(parts[name], start, end if end <= traffic.end else inf)
