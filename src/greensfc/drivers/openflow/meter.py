"""From byte counters to rates."""

from collections.abc import Hashable, Mapping
from typing import Generic, TypeVar

Name = TypeVar("Name", bound=Hashable)
#: What a switch sends for a counter that it does not keep.
UNSUPPORTED = 2**64 - 1


class Meter(Generic[Name]):
    def __init__(self) -> None:
        self._last: dict[Name, tuple[int, float]] = {}

    def read(self, counts: Mapping[Name, int], now: float) -> dict[Name, float]:
        """Mbit/s since the last reading. A counter that is new or was reset has no rate until the next one."""
        last, self._last = self._last, {name: (count, now) for name, count in counts.items() if count != UNSUPPORTED}
        return {
            name: (count - last[name][0]) * 8e-6 / (now - last[name][1])
            for name, (count, _) in self._last.items()
            if name in last and count >= last[name][0] and now > last[name][1]
        }

    def forget(self, name: Name) -> None:
        self._last.pop(name, None)
