"""The controller's core, which hands each event to the part whose job it is. Replay and the service run the same."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..model.errors import InputError
from ..model.failures import Failure, failures_of
from ..model.plan import Plan
from ..model.problem import Problem
from . import messages as m
from .admission import Admission
from .allocator import Allocator, with_failure_limits
from .books import Booking, Books
from .configurator import Configurator
from .detours import Detours
from .document import restore
from .failures import Failures
from .maintenance import Maintenance
from .monitoring import Monitoring
from .parts import with_fields
from .policies import policy_named
from .power import ServerPower
from .protection import Protection
from .protector import Protector
from .replanner import Replanner
from .retries import Retries
from .state import Options, State

_MAY_END_A_DRAIN = m.Started | m.DrainChanged | m.Proposed | m.ServerBooted | m.Tick
#: These make no room, unless they change a booking.
_QUIET = m.Measured | m.Tick


class Controller:
    """Starts with the problem's flows, or else with the `bookings` and `document` that an earlier one left."""

    def __init__(
        self,
        problem: Problem,
        policy: str,
        options: Options,
        bookings: Iterable[Booking] | None = None,
        document: Mapping[str, Any] | None = None,
    ) -> None:
        self.policy = policy_named(policy, options.survive)
        if options.survive and not failures_of(problem, options.survive):  # It would call itself protected.
            kinds = " or ".join(f"{kind}s" for kind in options.survive)
            raise InputError(f"survive: the problem has no {kinds}; add them, or name another kind of failure")
        network = with_fields(problem, flows=())
        if options.survive:  # The flows that a failure does not hit must keep its limits too.
            network = with_failure_limits(network, min)
        allocator = Allocator(network, options.routing, options.minimize)
        self.state = state = State(options, Books(allocator, options.routing, options.survive), self.policy.nearest)
        if document is not None:
            restore(state, document)
        for server in state.machines:
            state.keep_what_runs(server)
        self._configurator = configurator = Configurator(state)
        self._retries = retries = Retries(state, configurator)
        self._admission = admission = Admission(state, configurator, retries)
        self._detours = detours = Detours(state, configurator)
        self._power = power = ServerPower(state, configurator, self.policy.keeps_all_on)
        self.replanner = Replanner(state, configurator, self.policy, retries, power)
        self._failures = Failures(state, configurator, admission, retries, detours, power, self.replanner)
        self._maintenance = Maintenance(state, configurator, power, self._failures)
        self._protector = Protector(state, configurator)
        self.monitoring = Monitoring(state)
        admission.restore(list(bookings or ()))
        self._first_flows = problem.flows if bookings is None else ()
        #: The flows whose booking the last event changed, for a store to write.
        self.touched: dict[str, Booking | None] = {}

    @property
    def books(self) -> Books:
        return self.state.books

    @property
    def displaces_flows(self) -> bool:
        """Until `Started`: whether stored routes do not hold on this network, or under this routing."""
        return bool(self._admission.displaced)

    def plan(self) -> Plan:
        """The plan in force, at the booked rates. Its unused servers are `off` or kept `idle`, whatever they draw.

        With `survive`, those that are up are `idle`, and a flow that has no checked repair yet counts as lost.
        It answers `books.problem()`, which has the limits of a failure while repairs use the headroom.
        """
        return self.books.plan(self.policy.name)

    def protection(self) -> Protection:
        """Cheap enough for a health check."""
        return self._protector.status()

    def handle(self, event: m.Event, now: float) -> list[m.Action]:
        """Take in one event at `now`, in seconds since 1970. An InputError leaves everything as it was."""
        ticked = isinstance(event, m.Tick)
        self._dispatch(event, now)
        looked = (ticked or isinstance(event, m.Measured)) and self.monitoring.look(now, ticked)
        self.policy.learn(self.state, now, looked)
        if looked and (self.books.waiting or self.books.underbooked):
            self._retries.traffic_measured(self.policy.least_bookings(self.state, now))
        if isinstance(event, _MAY_END_A_DRAIN):
            self._maintenance.advance(now)
        self.replanner.consult_policy(now)
        if self.state.options.survive and self.state.cover.releasing and self._may_stop_servers:
            self._power.stop_unused(now)
        actions, self.touched = self._configurator.finish()
        if not isinstance(event, m.FlowSet | m.FlowsAdded) and (self.touched or not isinstance(event, _QUIET)):
            self._retries.due = True
        return actions + self._protector.tasks(ticked)

    def _dispatch(self, event: m.Event, now: float) -> None:
        match event:
            case m.Started(network_changed):
                self.state.memory.stale |= network_changed
                self._start(now)
            case m.FlowSet(flow):
                self._admission.set_flow(flow)
            case m.FlowsAdded(flows):
                self._admission.add_flows(flows)
            case m.FlowLeft(flow):
                self._admission.remove_flow(flow)
            case m.Measured():
                self.monitoring.take(event, now)
            case m.LinkChanged(source, target, up):
                self._failures.change(Failure(links=((source, target),)), up, now)
            case m.ServerChanged(server, up):
                self._failures.change(Failure(servers=(server,)), up, now)
            case m.PartsChanged(failure, up):
                self._failures.change(failure, up, now)
            case m.PowerChanged(server, on):
                self._power_changed(server, on, now)
            case m.DrainChanged(parts, drained):
                self._maintenance.change(parts, drained, now)
            case m.ServerBooted(server):
                self._server_booted(server, now)
            case m.Proposed(task, proposal):
                self.replanner.receive(task, proposal, now)
            case m.Protected(task, repairs):
                self._protector.receive(task, repairs)
            case m.Tick():
                self._tick(now)

    @property
    def _may_stop_servers(self) -> bool:
        return self.policy.stops_unused and not self.replanner.busy

    def _start(self, now: float) -> None:
        self.state.memory.bring_forward(now, self.state.options)
        self._admission.start(self._first_flows)
        self._first_flows = ()
        self._power.resume(now)
        self._configurator.decide("start", f"{len(self.books.bookings)} flows, of which {len(self.books.waiting)} wait")

    def _power_changed(self, server: str, on: bool, now: float) -> None:
        if not on:
            self._failures.lose_power(server, now)
        elif self._power.start([self.state.machine(server).server.id], now):
            self._configurator.decide(f"server {server} was found powered on", "it may be used once it is up")

    def _server_booted(self, server: str, now: float) -> None:
        if self._power.finish_boot(server, now) and not self.replanner.resume(now):
            self._retries.run(f"server {server} booted")

    def _tick(self, now: float) -> None:
        self.state.memory.bring_forward(now, self.state.options)
        self._failures.tick(now)
        self.replanner.resume(now)  # The last boot that it waited for may have failed.
        self._retries.tick()
        self._detours.tick(now)
        if self._may_stop_servers:
            self._power.stop_unused(now, held_s=self.state.options.hold_s)
