"""What the controller knows. Its parts and its policies share this."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Literal

from ..model.errors import InputError
from ..model.fields import FailureKind, Minimize
from ..model.plan import Routing
from ..model.problem import Server
from ..solvers.solve import RATE_WHEN_NONE_IS_KNOWN_MBPS
from .allocator import Allocator
from .books import Booking, Books
from .demand import Demand, Demands, at_rate
from .failure_loads import FailureLoads
from .hosting import Counts, Running
from .knowledge import Knowledge
from .parts import Arc, Parts
from .spares import has_running

Power = Literal["off", "booting", "on"]
Incident = Literal["waiting", "failure", "return"]
# The median of this many of the latest flows stands in for an unknown rate.
RECENT_FLOWS = 200


@dataclass(frozen=True)
class Options:
    """Times are in seconds."""

    routing: Routing = "walk"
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
    minimize: Minimize = "power"
    #: The kinds of single failure to keep standbys and repairs for. Policy `paper` cannot.
    survive: tuple[FailureKind, ...] = ()


@dataclass
class Machine:
    """A server as it is now."""

    server: Server
    power: Power
    #: The functions deployed on it. None for a server that runs every kind and has no slots to fill.
    functions: Sequence[str] | None
    failed: bool = False
    #: When `power` last changed.
    since: float = 0.0
    #: What runs of the functions that run on demand. 0 marks one that carries nothing, but may be left from earlier.
    instances: Counts = field(default_factory=dict)
    #: It is being emptied for maintenance, or has been once it is off.
    drained: bool = False
    #: When it last lost power, and whether that is all that it has failed for.
    lost_power_at: float | None = None
    returns: bool = False

    @property
    def deployed(self) -> tuple[str, ...] | None:
        """Its functions, with the pinned ones even if those have yet to start."""
        return None if self.functions is None else tuple(dict.fromkeys([*self.functions, *self.server.pinned]))

    def switch(self, power: Power, now: float) -> None:
        self.power = power
        self.since = now


@dataclass
class Memory:
    """The policies' timers and figures, each None until it is first set. They outlast a change of policy."""

    #: Policy `paper`: when its timers elapse, and whether a link was above the alarm's share at the last look.
    long_term_at: float | None = None
    short_term_at: float | None = None
    update_at: float | None = None
    alarm: bool | None = None
    #: Policy `auto`: when the next review is due, and the time, running watts and demand of the last that searched.
    review_at: float | None = None
    reviewed_at: float | None = None
    reviewed_w: float | None = None
    reviewed_mbps: float | None = None
    #: Whether flows have changed or a part has returned, which calls for another search.
    stale: bool = False
    #: When to look for detours that links which have returned make needless.
    straighten_at: float | None = None

    def bring_forward(self, now: float, options: Options) -> None:
        """No timer outlasts its period, even if that was longer at the last start, or the clock is set back."""
        periods = {
            "long_term_at": options.long_term_s,
            "short_term_at": options.short_term_s,
            "update_at": options.update_s,
            "review_at": options.review_s,
            "reviewed_at": 0,
            "straighten_at": options.review_s,
        }
        for timer, period_s in periods.items():
            if (moment := getattr(self, timer)) is not None:
                setattr(self, timer, min(moment, now + period_s))


@dataclass
class News:
    """What has happened since the policy last answered. It is not stored."""

    started: bool = False
    flows_changed: bool = False
    loads_changed: bool = False
    part_returned: bool = False
    #: The first kind of incident, and words for the history: of the first flow to wait, or of the latest part.
    incident: Incident | None = None
    cause: str | None = None

    def note(self, incident: Incident, cause: str) -> None:
        if incident == "return":
            self.part_returned = True
        if self.incident is None or (incident == self.incident and incident != "waiting"):
            self.incident = incident
            self.cause = cause


@dataclass
class Cover:
    """With `survive`: what the last repairs showed, and what is to be done about it. It is not stored."""

    loads: FailureLoads | None = None
    lost_priority: float = 0.0
    #: What the repairs that were last checked need to run.
    needed: Running = field(default_factory=dict)
    #: The loss that the last replan could not avoid, and whether anything has happened since that might.
    tolerated: float = 0.0
    may_replan: bool = True
    #: The loss that the last replan was asked for at. It may have been out of date, so a greater one gets another.
    asked_at: float = 0.0
    #: Whether fresh repairs might lose less, or need less, even if those that are stored still hold.
    due: bool = False
    #: What the last replan would run. The rest goes only when repairs are found without it.
    lean: Running | None = None
    #: Whether the servers that a replan has left have yet to stop.
    releasing: bool = False
    #: How often parts have failed or returned.
    failures: int = 0

    def start_afresh(self) -> None:
        """Parts have failed or returned, so nothing is known until the next repairs."""
        self.failures += 1
        self.loads, self.lost_priority, self.tolerated, self.due = None, 0.0, 0.0, True

    def replanned(self, running: Running | None, lost_priority: float) -> None:
        """With `running` if the replan was made to survive."""
        self.loads, self.lost_priority, self.lean, self.releasing = None, 0.0, running, True
        if running is None:
            self.may_replan = True
        else:
            self.tolerated = lost_priority


class State:
    def __init__(self, options: Options, books: Books, nearest: bool) -> None:
        self.options = options
        self.books = books
        self.network, self.capacity = books.network, books.allocator.capacity
        #: Whether new flows go to the nearest deployed functions (NSF), rather than wherever adds least power.
        self.nearest = nearest
        self.hosting = books.allocator.hosting
        #: The one for normal running, and then those with higher limits.
        self.allocators = [books.allocator]
        share = self.network.policy.max_utilization_in_failure
        self.for_failures = self.allocator_up_to(share) if options.survive else books.allocator
        self.machines: dict[str, Machine] = {}
        for server in self.network.servers:
            functions = server.functions if server.slots is None else (server.functions or ())[: server.slots]
            left = {function: 0 for function in server.functions or () if function in self.hosting.on_demand}
            power: Power = "off" if server.state == "off" else "on"
            self.machines[server.id] = Machine(server, power, functions, instances=left)
        #: Those that are being emptied for maintenance, or have been.
        self.drained_arcs: frozenset[Arc] = frozenset()
        self.knowledge = Knowledge()
        self.memory = Memory()
        self.news = News()
        self.cover = Cover()

    @property
    def failed_arcs(self) -> frozenset[Arc]:
        return self.books.failed_arcs

    @property
    def avoided_arcs(self) -> frozenset[Arc]:
        """No new route uses them."""
        return self.books.failed_arcs | self.drained_arcs

    @property
    def draining(self) -> Parts:
        """What is to be emptied for maintenance, and has not been released yet."""
        servers = [each.server for each in self.machines.values() if each.drained and each.power != "off"]
        return Parts(servers, self.drained_arcs - self.books.released_arcs)

    @property
    def lacks_room(self) -> bool:
        return bool(self.books.waiting or self.books.underbooked or self.draining.number)

    def machine(self, server: str) -> Machine:
        """For a name that came with an event."""
        if server not in self.machines:
            raise InputError(f"server: {server!r} is not in the problem")
        return self.machines[server]

    def allocator_up_to(self, share: float) -> Allocator:
        """Call `restrict_allocator` before it is used."""
        if (allocator := self.allocators[0].with_headroom(self.options.routing, share)) not in self.allocators:
            self.allocators.append(allocator)
        return allocator

    def restrict_allocator(self, any_function: bool = False, draining: bool = False) -> None:
        """Let new routes use only what is up and, unless `draining`, not drained. Call it after each change."""
        deployed_only = self.nearest and not any_function
        servers = self.servers("on") if draining else self.usable("on")
        hosts = {each.id: self.machines[each.id].deployed if deployed_only else None for each in servers}
        for allocator in self.allocators:
            allocator.restrict(hosts, self.books.closed_arcs if draining else self.avoided_arcs)

    @property
    def strained(self) -> bool:
        """Whether the books have higher limits, because repairs or the routes of an earlier run use the headroom."""
        return self.books.allocator is not self.allocators[0]

    def use_headroom(self) -> None:
        if not self.strained:
            self.books.switch_to(self.for_failures)

    def restore_headroom(self) -> None:
        """Return to the limits of normal running, if the routes keep them on the instances that run."""
        books, higher = self.books, self.books.allocator
        if self.strained and books.switch_to(self.allocators[0]) and not has_running(books, books.kept):
            books.switch_to(higher)

    def keep_what_runs(self, server: str) -> None:
        """For a server that has come up or gone down."""
        if not self.options.survive:
            return
        machine, books = self.machines[server], self.books
        kept = {name: counts for name, counts in books.kept.items() if name != server}
        if machine.power == "on":
            functions = [each.id for each in self.network.functions] if machine.functions is None else machine.functions
            running = {name: 1 for name in functions if name not in self.hosting.on_demand}
            running |= {name: number for name, number in machine.instances.items() if number}
            # What an earlier network allowed there may be barred now.
            kept[server] = {name: n for name, n in running.items() if books.allocator.can_host(server, name)}
        books.kept = kept

    def declared_rates(self) -> dict[str, float]:
        """Each flow's own rate, or else the estimate that it is booked at."""
        return {name: _declared(booking) for name, booking in self.books.bookings.items()}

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
        return [each.server for each in self.machines.values() if not each.failed and each.power in powers]

    def usable(self, *powers: Power) -> list[Server]:
        """Those of `servers` that are not drained."""
        return [server for server in self.servers(*powers) if not self.machines[server.id].drained]

    def sent_instead_of(self, booked: Demand) -> Demand:
        """One flow of `current`, but no more than a server could take if it is measured."""
        flow, knowledge = booked.flow, self.knowledge
        rate = knowledge.last.get(flow.id, booked.rate_mbps if flow.rate_mbps is None else flow.rate_mbps)
        demand = at_rate(flow, rate, knowledge.last_replies.get(flow.id))
        return self._grown(demand, 1) if knowledge.knows(flow.id) else demand

    def forecast_of(self, name: str) -> Demand:
        booking = self.books.bookings[name]
        return at_rate(booking.flow, *self.knowledge.forecast_of(name, _declared(booking)))

    def at_least_current(self) -> Demands:
        """The forecast, or what a flow sends now if that is more."""
        current = self.current()
        return {
            name: each if each.traffic_mbps > current[name].traffic_mbps else current[name]
            for name, each in self.forecast().items()
        }

    def current(self) -> Demands:
        knowledge = self.knowledge
        return self._demands(knowledge.current(self.declared_rates()), knowledge.last_replies)

    def forecast(self) -> Demands:
        return {name: self.forecast_of(name) for name in self.books.bookings}

    def levels(self) -> Demands:
        knowledge = self.knowledge
        levels = {flow: knowledge.level.get(flow, rate) for flow, rate in self.declared_rates().items()}
        return self._demands(levels, knowledge.reply_level)

    def _demands(self, rates: dict[str, float], replies: dict[str, float]) -> Demands:
        bookings = self.books.bookings
        return {name: at_rate(bookings[name].flow, rate, replies.get(name)) for name, rate in rates.items()}

    def scaled(self, demands: Demands, factor: float) -> Demands:
        """What to book: whatever is measured times the factor, but no more than a server could take."""
        return {
            name: self._grown(demand, factor) if self.knowledge.knows(name) else demand
            for name, demand in demands.items()
        }

    def _grown(self, demand: Demand, factor: float) -> Demand:
        flow, rate, reply = demand
        if flow.id in self.knowledge.last:
            rate *= factor
        measured = reply * factor if reply is not None and flow.id in self.knowledge.last_replies else None
        return at_rate(flow, rate, measured).at_most(self.capacity.most_mbps(flow.chain, flow.serve_at))


def _declared(booking: Booking) -> float:
    return booking.rate_mbps if booking.flow.rate_mbps is None else booking.flow.rate_mbps
