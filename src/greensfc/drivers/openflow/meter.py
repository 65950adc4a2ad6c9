"""From byte counters to rates. Many switches refresh a counter only now and then, so only its changes are timed."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

Name = TypeVar("Name", bound=Hashable)
#: What a switch sends for a counter that it does not keep.
UNSUPPORTED = 2**64 - 1
#: A counter that has stood still for this long is not waiting for a refresh.
QUIET_S = 60.0
#: A change is seen up to a poll late. Where some polls see none, a rate spans this many, to keep that error small.
SPAN_POLLS = 8


class _Change(NamedTuple):
    poll: int
    time: float
    bytes: int


@dataclass
class _Counter:
    bytes: int
    still_since: float
    #: The latest ones, with no silence between them.
    changes: list[_Change] = field(default_factory=list)


class Meter(Generic[Name]):
    def __init__(self) -> None:
        self._counters: dict[Name, _Counter] = {}
        self._polls = 0

    def read(self, counts: Mapping[Name, int], now: float) -> dict[Name, float]:
        """Mbit/s. A counter that is new, was reset or was silent has no rate until it has changed twice."""
        earlier, self._counters, rates = self._counters, {}, {}
        self._polls += 1
        for name, count in counts.items():
            counter = earlier.get(name)
            if count == UNSUPPORTED:
                continue
            if counter is None or count < counter.bytes:
                counter = _Counter(count, now)
            elif (rate := self._rate(counter, count, now)) is not None:
                rates[name] = rate
            self._counters[name] = counter
        return rates

    def forget(self, name: Name) -> None:
        self._counters.pop(name, None)

    def _rate(self, counter: _Counter, count: int, now: float) -> float | None:
        changes = counter.changes
        if count == counter.bytes:
            if now < counter.still_since + QUIET_S:
                return None
            changes.clear()
            return 0.0
        counter.bytes, counter.still_since = count, now
        changes.append(_Change(self._polls, now, count))
        while len(changes) > 2 and self._polls - changes[1].poll >= SPAN_POLLS:
            del changes[0]
        if len(changes) < 2:
            return None
        changes_at_every_poll = self._polls - changes[0].poll == len(changes) - 1
        start = changes[-2 if changes_at_every_poll else 0]
        return (count - start.bytes) * 8e-6 / (now - start.time) if now > start.time else None
