"""What an algorithm is handed, and what it hands back."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from ..routing.compiled import Array
    from ..routing.convert import PreviousPlan
    from ..routing.labels import Workspace
    from ..routing.ledger.uses import Ledger
    from ..routing.meter import Meter
    from ..routing.network import Network

SECONDS_PER_EFFORT = 1e-7
WRAP_UP_S_PER_ROUTE = 8e-5


@dataclass(frozen=True)
class Progress:
    """A moment of a solve. `phase` is "compiling", "placing", "searching" or "shortening".

    `value` and `bound` are in the unit of what is minimized: W, or cost or g of CO2 for an hour. `bound_w` is known
    only where that is power.
    """

    phase: str
    elapsed_s: float
    flows: int
    admitted: int | None = None
    power_w: float | None = None
    bound_w: float | None = None
    minimize: str = "power"
    value: float | None = None
    bound: float | None = None

    @property
    def gap(self) -> float | None:
        """What is minimized less its bound, over the former."""
        value, bound = (self.power_w, self.bound_w) if self.minimize == "power" else (self.value, self.bound)
        if value is None or bound is None:
            return None
        return max(0.0, 1 - bound / value) if value else 0.0


class Standing(NamedTuple):
    """A plan's figures, as in `Progress`."""

    admitted: int
    power_w: float
    value: float
    bound: float | None


@dataclass
class _Pauses:
    start: float  # moved on by the length of each pause
    since: float | None = None
    depth: int = 0


class Clock:
    """The solve's wall time, which stands still while kernels load, and its two ways to end early."""

    def __init__(self, limit: float, stop: threading.Event) -> None:
        self.limit, self.stop = limit, stop
        self._pauses = _Pauses(time.perf_counter())

    def until(self, limit: float, stop: threading.Event | None = None) -> Clock:
        """The same time with another limit, and perhaps another way to stop."""
        clock = Clock(limit, stop or self.stop)
        clock._pauses = self._pauses
        return clock

    def pause(self) -> None:
        pauses = self._pauses
        pauses.depth += 1
        pauses.since = pauses.since or time.perf_counter()

    def resume(self) -> None:
        pauses = self._pauses
        pauses.depth -= 1
        if pauses.since is not None and not pauses.depth:
            pauses.start += time.perf_counter() - pauses.since
            pauses.since = None

    @property
    def elapsed(self) -> float:
        return (self._pauses.since or time.perf_counter()) - self._pauses.start

    @property
    def left(self) -> float:
        return 0.0 if self.stop.is_set() else max(0.0, self.limit - self.elapsed)

    def part(self, share: float) -> Clock:
        """With this share of the time that is left."""
        return self.until(self.elapsed + share * self.left)

    def before_wrap_up(self, routes: int) -> Clock:
        """Building and checking a plan with this many routes must fit in the limit too."""
        return self.until(self.limit - min(self.left / 2, WRAP_UP_S_PER_ROUTE * routes))

    def charge(self, seconds: float) -> None:
        """Count work that is not the router's. Wall time needs no telling."""


class WorkClock(Clock):
    """Counts work, in the seconds that it typically takes, so that a seed always gives the same result.

    The `wall` clock can still end it.
    """

    def __init__(self, limit: float, wall: Clock, work: Workspace) -> None:
        super().__init__(limit, wall.stop)
        self.wall, self._work, self._charged = wall, work, 0.0

    def until(self, limit: float, stop: threading.Event | None = None) -> Clock:
        raise TypeError("a part of this clock would run on wall time")

    def charge(self, seconds: float) -> None:
        self._charged += seconds

    @property
    def elapsed(self) -> float:
        return self._charged + SECONDS_PER_EFFORT * self._work.effort

    @property
    def left(self) -> float:
        return super().left if self.wall.left else 0.0


@dataclass(frozen=True)
class Job:
    net: Network
    work: Workspace
    clock: Clock
    meter: Meter
    previous: PreviousPlan | None = None
    alpha: float = 0.0
    seed: int = 0
    gap: float = 0.0
    max_moves: int | None = None
    iterations: int | None = None
    repair: bool = True
    on_progress: Callable[[Progress], None] | None = None

    def is_late(self, share: float) -> bool:
        """Whether only this share of the time is left. Wall time must not steer a run under an iteration limit."""
        return self.iterations is None and self.clock.left < share * (self.clock.elapsed + self.clock.left)

    def report(self, phase: str, standing: Standing) -> None:
        if self.on_progress:
            admitted, power_w, value, bound = standing
            minimize, flows = self.meter.minimize, len(self.net.flows)
            bound_w = bound if minimize == "power" else None
            self.on_progress(
                Progress(phase, self.clock.elapsed, flows, admitted, power_w, bound_w, minimize, value, bound)
            )


@dataclass
class Outcome:
    ledger: Ledger
    #: By rejected flow, what the reason must add to the figures, such as that it is unproven.
    remarks: dict[int, str] = field(default_factory=dict)
    repairs: int | None = None
    optimal: bool = False
    #: In the watts of the job's network.
    power_bound_w: float | None = None
    objective_bound: float | None = None
    #: No plan admits more.
    priority_bound: float | None = None
    #: With the seconds, at each change.
    milestones: list[tuple[float, Standing]] = field(default_factory=list)
    #: For a plan that survives failures: all the instances that run, by server and function; the fields of each
    #: Contingency; and more fields of the Summary.
    counts: Array | None = None
    contingencies: list[dict[str, Any]] | None = None
    summary: dict[str, float] = field(default_factory=dict)
