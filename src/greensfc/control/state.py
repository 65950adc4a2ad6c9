"""What the controller knows, as its policies see it and as it is stored."""

from dataclasses import dataclass, field
from statistics import median
from typing import Literal

from ..model.problem import Server
from ..solvers.solve import RATE_WHEN_NONE_IS_KNOWN_MBPS
from .books import Books
from .knowledge import Knowledge

Power = Literal["off", "booting", "on"]
# The median of this many of the latest flows stands in for an unknown rate.
RECENT_FLOWS = 200


@dataclass(frozen=True)
class Options:
    """Times are in seconds."""

    routing: Literal["walk", "simple"] = "walk"
    seed: int = 0
    #: The effort of each run of `auto`: steps, which makes it repeatable, or else seconds.
    iterations: int | None = 60
    time_limit_s: float | None = None
    #: A server that is not up this long after its `boot_s` is given up as failed.
    boot_grace_s: float = 300
    #: Policies `auto` and `always-on`: how often to look for a plan on fewer watts, and the least time between
    #: starting a server and doing so.
    review_s: float = 1800
    hold_s: float = 3600
    #: Policy `paper`: its three timers, and the share of its limit at which a link raises the alarm.
    long_term_s: float = 3600
    short_term_s: float = 900
    update_s: float = 300
    alarm_share: float = 0.9


@dataclass
class Machine:
    power: Power
    #: The functions that run on it. None for a server that runs every kind and has no slots to fill.
    functions: list[str] | None
    failed: bool = False
    #: When `power` last changed.
    since: float = 0.0


@dataclass
class State:
    options: Options
    books: Books
    machines: dict[str, Machine]
    knowledge: Knowledge = field(default_factory=Knowledge)
    failed_arcs: set[tuple[str, str]] = field(default_factory=set)
    #: The policy's timers and other figures.
    memory: dict[str, float] = field(default_factory=dict)
    #: What has happened since the policy last answered it, each with a few words for the history.
    news: dict[str, str] = field(default_factory=dict)

    def declared_rates(self) -> dict[str, float]:
        """Each flow's own rate, or else the estimate that it is booked at."""
        return {
            name: booking.rate_mbps if booking.flow.rate_mbps is None else booking.flow.rate_mbps
            for name, booking in self.books.bookings.items()
        }

    def typical_rate(self) -> float:
        rates = []
        for name, booking in reversed(self.books.bookings.items()):
            if (rate := self.knowledge.last.get(name, booking.flow.rate_mbps)) is not None:
                rates.append(rate)
                if len(rates) == RECENT_FLOWS:
                    break
        return median(rates or [RATE_WHEN_NONE_IS_KNOWN_MBPS])

    def servers(self, *powers: Power) -> list[Server]:
        """Those that have not failed, in any of these states."""
        machines = self.machines
        return [s for s in self.books.network.servers if not machines[s.id].failed and machines[s.id].power in powers]

    def scaled(self, rates: dict[str, float], factor: float) -> dict[str, float]:
        """Rates to book: measured ones times the factor, but no more than a server could take."""
        bookings = self.books.bookings
        flows = {booking.flow.chain: booking.flow for booking in bookings.values()}
        most = {chain: self.books.allocator.most_mbps(flow) for chain, flow in flows.items()}
        return {
            name: min(rate * factor, most[bookings[name].flow.chain]) if name in self.knowledge.last else rate
            for name, rate in rates.items()
        }
