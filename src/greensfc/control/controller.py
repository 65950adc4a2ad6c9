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
from .document import restore
from .failures import Failures
from .monitoring import take_measurements
from .parts import with_fields
from .policies import policy_named
from .power import ServerPower
from .protection import Protection
from .protector import Protector
from .replanner import Replanner
from .state import Options, State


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
        self._admission = Admission(state, configurator)
        self._power = ServerPower(state, configurator, self.policy.keeps_all_on)
        self.replanner = Replanner(state, configurator, self.policy, self._admission, self._power)
        self._failures = Failures(state, configurator, self._admission, self._power, self.replanner)
        self._protector = Protector(state, configurator)
        self._admission.restore(bookings or ())
        self._first_flows = problem.flows if bookings is None else ()
        #: The flows whose booking the last event changed, for a store to write.
        self.touched: dict[str, Booking | None] = {}

    @property
    def books(self) -> Books:
        return self.state.books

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
        match event:
            case m.Started():
                self._start(now)
            case m.FlowSet(flow):
                self._admission.set_flow(flow)
            case m.FlowLeft(flow):
                self._admission.remove_flow(flow)
            case m.Measured(rates, replies):
                take_measurements(self.state, rates, replies)
                self._admission.retry_as_measured({*rates, *replies})
            case m.LinkChanged(source, target, up):
                self._failures.change(Failure(links=((source, target),)), up, now)
            case m.ServerChanged(server, up):
                self._failures.change(Failure(servers=(server,)), up, now)
            case m.PartsChanged(failure, up):
                self._failures.change(failure, up, now)
            case m.ServerBooted(server):
                self._server_booted(server, now)
            case m.Proposed(task, proposal):
                self.replanner.receive(task, proposal, now)
            case m.Protected(task, repairs):
                self._protector.receive(task, repairs)
            case m.Tick():
                self._tick(now)
        self.policy.learn(self.state, now, isinstance(event, m.Measured))
        self.replanner.consult_policy(now)
        if self.state.options.survive and self.state.cover.releasing and self._may_stop_servers:
            self._power.stop_drained(now)
        actions, self.touched = self._configurator.finish()
        return actions + self._protector.tasks(ticked=isinstance(event, m.Tick))

    @property
    def _may_stop_servers(self) -> bool:
        return self.policy.stops_drained and not self.replanner.busy

    def _start(self, now: float) -> None:
        self._admission.start(self._first_flows)
        self._first_flows = ()
        self._power.resume(now)
        self._configurator.decide("start", f"{len(self.books.bookings)} flows, of which {len(self.books.waiting)} wait")

    def _server_booted(self, server: str, now: float) -> None:
        if self._power.finish_boot(server, now) and not self.replanner.resume(now):
            self._admission.retry(f"server {server} booted")

    def _tick(self, now: float) -> None:
        for server in self._power.overdue(now):
            self._failures.change(Failure(servers=(server,)), False, now, "did not boot")
        if self._may_stop_servers:
            self._power.stop_drained(now, held_s=self.state.options.hold_s)
