"""Injected failures, written PART@TIME/DURATION with the parts of `plan --fail`."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import groupby
from math import inf

from ...control import messages as m
from ...control.parts import Parts
from ...model import failures as model
from ...model.durations import seconds
from ...model.errors import InputError
from ...model.faults import quote
from ...model.outage import outage_of
from ...model.problem import Problem
from .times import moment, stamp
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


def read_failures(texts: Iterable[str], problem: Problem, traffic: Traffic, zone: tzinfo) -> list[Failure]:
    """Failures of one part that overlap become one, so that it returns only when the last is over."""
    merged: list[Failure] = []
    for failure in sorted(each for text in texts for each in _read(text, problem, traffic, zone)):
        if merged and merged[-1].part == failure.part and failure.start <= merged[-1].end:
            merged[-1] = replace(merged[-1], end=max(merged[-1].end, failure.end))
        else:
            merged.append(failure)
    return merged


class Timeline:
    """Failures and returns in order, each of which the controller is told of once. Those of one moment come as one."""

    def __init__(self, failures: Iterable[Failure]) -> None:
        timed = [(time, up, each) for each in failures for time, up in ((each.start, False), (each.end, True))]
        timed.sort(key=lambda entry: (entry[0], not entry[1]))
        moments = groupby(timed, key=lambda entry: entry[:2])
        self._ahead = deque((time, up, _together([each for *_, each in group])) for (time, up), group in moments)

    def until(self, now: float, inclusive: bool = False) -> list[m.Event]:
        """What has happened by now. Unless `inclusive`, a failure at that very moment belongs to the time ahead."""
        events: list[m.Event] = []
        while self._ahead:
            time, up, failure = self._ahead[0]
            if time > now or (time == now and not (up or inclusive)):
                break
            events.append(m.PartsChanged(failure, up))
            self._ahead.popleft()
        return events

    def failures_before(self, end: float) -> set[float]:
        """The moments of those that are still ahead."""
        return {time for time, up, _ in self._ahead if not up and time < end}


def _together(failures: Sequence[Failure]) -> model.Failure:
    parts = sorted(each.part for each in failures)
    servers = tuple(part[0] for part in parts if len(part) == 1)
    return model.Failure(servers, links=tuple((part[0], part[1]) for part in parts if len(part) == 2))


def _read(text: str, problem: Problem, traffic: Traffic, zone: tzinfo) -> list[Failure]:
    """A node or a risk stands for its servers and links."""
    place = f"--fail {quote(text)}"
    what, at, when = text.rpartition("@")
    if not at:
        raise InputError(f"{place}: write PART@TIME/DURATION, in quotes, as in 'link:A>B@+2d/30m'")
    servers, arcs = Parts(list(problem.servers), set(problem.arcs())).taken_by(outage_of(problem, [what]))
    parts = [*((server.id,) for server in servers), *{model.link_between(*arc) for arc in arcs}]
    time, slash, duration = when.partition("/")
    start = moment(time, traffic.starts[0], zone, place)
    end = start + seconds(duration, place) if slash else inf
    if start >= traffic.end or end <= traffic.starts[0]:
        raise InputError(
            f"{place}: is outside the series; give a time from {stamp(traffic.starts[0])} to {stamp(traffic.end)}"
        )
    return [Failure(part, start, end if end <= traffic.end else inf) for part in parts]
