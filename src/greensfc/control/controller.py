"""The controller's core. The same one runs in replay and in the service."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from itertools import islice
from math import isfinite
from typing import Any

from ..model.errors import InputError
from ..model.faults import quote
from ..model.fields import LARGEST
from ..model.match import MatchIndex, overlap_message
from ..model.plan import Plan
from ..model.problem import Flow, Problem
from . import messages as m
from .allocator import Allocator
from .books import Booking, Books
from .configurator import place_functions, power_off, power_on
from .congestion import forecast_error
from .knowledge import Knowledge
from .policies import FAILURE, MEASUREMENT, POLICIES, RETURN, START, TRAFFIC, WAITING, AutoPolicy, Wish, policy_named
from .reconcile import reconciled
from .replan import Proposal, Task, with_fields
from .state import Machine, Options, State

# Waiting flows tried when one flow makes room. A replan or a returning link or server has them all tried.
RETRIES = 20


class Controller:
    """Starts with the problem's flows, or else with the `bookings` and `document` that an earlier one left."""

    def __init__(
        self,
        problem: Problem,
        policy: str = "auto",
        options: Options | None = None,
        bookings: Iterable[Booking] | None = None,
        document: Mapping[str, Any] | None = None,
    ) -> None:
        self.policy, options = policy_named(policy), options or Options()
        self.network = with_fields(problem, flows=())
        self.allocator = Allocator(self.network, options.routing)
        machines = {}
        for server in problem.servers:
            running = server.functions if server.slots is None else (server.functions or ())[: server.slots]
            machines[server.id] = Machine(
                "off" if server.state == "off" else "on", None if running is None else list(running)
            )
        self.state = State(options, Books(self.allocator, options.routing), machines)
        #: The flows whose booking the last event changed, for a store to write.
        self.touched: dict[str, Booking | None] = {}
        #: The id of the task that is out, and the proposal that waits for servers to boot.
        self.running: int | None = None
        self.pending: Proposal | None = None
        self._tasks, self._first_flows = 0, problem.flows if bookings is None else ()
        self._before: dict[str, Booking | None] = {}
        self._early: list[m.Action] = []
        self._late: list[m.Action] = []
        self._matches = MatchIndex()
        if document is not None:
            self._restore(document)
        self._restrict(any_function=True)
        for each in bookings or ():
            self._matches.put(each.flow.id, each.flow.match)
            if not (each.route and self.books.book(each.flow, each.rate_mbps, each.route)):
                self.books.let_wait(each.flow, each.rate_mbps, each.reason or "its stored route no longer fits")
        self._restrict()

    @property
    def books(self) -> Books:
        return self.state.books

    def plan(self) -> Plan:
        """The plan in force, valid for `problem()`. A server that no flow uses is `off` in it, whatever it draws."""
        return self.books.plan(self.policy.name)

    def problem(self) -> Problem:
        return self.books.problem()

    def document(self) -> dict[str, Any]:
        """All but the bookings, as JSON."""
        state = self.state
        return {
            "machines": {name: asdict(machine) for name, machine in state.machines.items()},
            "failed_arcs": sorted(state.failed_arcs),
            "memory": dict(state.memory),
            "knowledge": dict(vars(state.knowledge)),
        }

    def _restore(self, document: Mapping[str, Any]) -> None:
        state = self.state
        state.machines.update({name: Machine(**fields) for name, fields in document["machines"].items()})
        state.failed_arcs = {(source, target) for source, target in document["failed_arcs"]}
        state.memory, state.knowledge = dict(document["memory"]), Knowledge(**document["knowledge"])
        state.knowledge.level = {
            flow: rate for flow, rate in state.knowledge.level.items() if flow in state.knowledge.last
        }

    def handle(self, event: m.Event, now: float) -> list[m.Action]:
        """Take in one event at `now`, in seconds since 1970. An InputError leaves everything as it was."""
        self._before, self._early, self._late = {}, [], []
        match event:
            case m.Started():
                self._start(now)
            case m.FlowSet(flow):
                self._set_flow(flow)
            case m.FlowLeft(flow):
                self._remove_flow(flow)
            case m.Measured(rates):
                self._measure(rates)
            case m.LinkChanged():
                self._change_link(event)
            case m.ServerChanged(server, up):
                self._change_server(server, up, now, "failed")
            case m.ServerBooted(server):
                self._server_booted(server, now)
            case m.Proposed(answered, proposal):
                self.running = None if answered == self.running else self.running
                if proposal:
                    self._apply(proposal, now)
            case m.Tick():
                self._tick(now)
        self.policy.learn(self.state, now, isinstance(event, m.Measured))
        if self.running is None and self.pending is None and (wish := self.policy.wish(self.state, now)):
            task = self._task(wish)
            self.running = task.id
            self._late.append(m.Optimise(task))
        return self._actions()

    def replan_task(self, now: float, alpha: float = 0.0, max_moves: int | None = None) -> Task:
        """A replan on request. Nothing changes unless its proposal comes back as `Proposed`."""
        policy = self.policy if isinstance(self.policy, AutoPolicy) else POLICIES["auto"]
        assert isinstance(policy, AutoPolicy)
        return self._task(policy.on_request(self.state, now, alpha, max_moves))

    def preview(self, proposal: Proposal) -> Books | str:
        """What the books would be with this proposal, once its servers are up; or why it would be dropped."""
        try:
            return reconciled(self.state, proposal)
        finally:
            self._restrict()

    def _task(self, wish: Wish) -> Task:
        self._tasks += 1
        options, bookings, failed = self.state.options, self.books.bookings, self.state.failed_arcs
        links = tuple(link for link in self.network.links if (link.source, link.target) not in failed)
        return Task(
            id=self._tasks,
            cause=wish.cause,
            network=with_fields(self.network, links=links),
            flows={name: booking.flow for name, booking in bookings.items()},
            routes=tuple(booking.route for booking in bookings.values() if booking.route),
            routing=options.routing,
            attempts=wish.attempts,
            seed=options.seed + self._tasks,
            iterations=options.iterations,
            time_limit_s=options.time_limit_s,
            most_active_w=wish.most_active_w,
        )

    def _actions(self) -> list[m.Action]:
        """Functions start, routes change, and only then do functions and servers stop."""
        now = self.books.bookings
        self.touched = {name: now.get(name) for name, before in self._before.items() if now.get(name) != before}
        changes = {}
        for name, after in self.touched.items():
            before = self._before[name]
            if not (before and after and (before.flow, before.route) == (after.flow, after.route)):
                changes[name] = (after.flow, after.route) if after else (None, None)
        used = {stop.server: None for _, route in changes.values() if route for stop in route.stops}
        starts, stops = place_functions(self.state, used)
        if starts and self.policy.nearest:
            self._restrict()
        return [*self._early, *starts, *([m.Reroute(changes)] if changes else []), *stops, *self._late]

    def _restrict(self, any_function: bool = False) -> None:
        machines, deployed_only = self.state.machines, self.policy.nearest and not any_function
        hosts = {
            server.id: machines[server.id].functions if deployed_only else None for server in self.state.servers("on")
        }
        self.allocator.restrict(hosts, self.state.failed_arcs)

    def _decide(self, cause: str, outcome: str) -> None:
        self._early.append(m.Decided(cause, outcome))

    def _take(self, name: str) -> Booking | None:
        booking = self.books.remove(name)
        self._before.setdefault(name, booking)
        return booking

    def _place(self, flow: Flow, rate: float) -> bool:
        """Route a flow without moving any other, or let it wait."""
        if self.books.allocate(flow, rate, self.policy.nearest):
            return True
        self._let_wait(flow, rate)
        return False

    def _let_wait(self, flow: Flow, rate: float) -> None:
        down = len(self.network.servers) - len(self.state.servers("on"))
        notes = [f"{down} of the servers are not up"] * bool(down and flow.chain)
        notes += ["a link has failed"] * bool(self.state.failed_arcs)
        reason = self.allocator.explain(flow, rate, self.books.loads)
        self.books.let_wait(flow, rate, f"{reason} ({'; '.join(notes)})" if notes else reason)
        self.state.news.setdefault(WAITING, f"flow {flow.id} found no room")

    def _retry(self, cause: str, most: int | None = None) -> None:
        books, admitted = self.books, 0
        waiting = [books.bookings[name] for name in islice(books.waiting, most)]
        for booking in sorted(waiting, key=lambda booking: -booking.flow.priority):
            name = booking.flow.id
            if books.allocate(booking.flow, booking.rate_mbps, self.policy.nearest):
                self._before.setdefault(name, booking)
                admitted += 1
            else:
                books.waiting[name] = books.waiting.pop(name)
        if admitted:
            self._decide(cause, f"admitted {admitted} of the waiting flows")

    def _start(self, now: float) -> None:
        state = self.state
        for flow in sorted(self._first_flows, key=lambda flow: (-flow.priority, flow.rate_mbps is None)):
            self._take(flow.id)
            self._matches.put(flow.id, flow.match)
            self._place(flow, state.typical_rate() if flow.rate_mbps is None else flow.rate_mbps)
        if self._first_flows:
            state.news[START] = "start"
        elif self.books.waiting:
            state.news[WAITING] = "flows were waiting at the restart"
        self._first_flows = ()
        for name, machine in state.machines.items():
            if machine.power == "booting":
                machine.since = now
                self._early.append(m.PowerOn(name))
        self._early += power_on(state, state.machines if self.policy.keeps_all_on else (), now)
        self._decide("start", f"{len(self.books.bookings)} flows, of which {len(self.books.waiting)} wait")

    def _set_flow(self, flow: Flow) -> None:
        self._validate(flow)
        state, books, old = self.state, self.books, self.books.bookings.get(flow.id)
        if old and old.flow == flow:
            return
        rate = flow.rate_mbps if flow.rate_mbps is not None else old.rate_mbps if old else state.typical_rate()
        self._take(flow.id)
        self._matches.put(flow.id, flow.match)
        state.knowledge.forget(flow.id)
        state.news[TRAFFIC] = "flows changed"
        if (old and old.route and books.book(flow, rate, old.route)) or books.allocate(flow, rate, self.policy.nearest):
            outcome = (
                "admitted"
                if not old
                else "kept its route"
                if books.bookings[flow.id].route == old.route
                else "rerouted"
            )
        elif old and old.route and books.book(flow, old.rate_mbps, old.route):
            outcome = f"no room for {rate:.6g} Mbit/s; it runs on, booked at {old.rate_mbps:.6g}"
            state.news[MEASUREMENT] = f"flow {flow.id} outgrew its route"
        else:
            self._let_wait(flow, rate)
            outcome = f"waits: {books.bookings[flow.id].reason}"
        self._decide(f"flow {flow.id} {'changed' if old else 'arrived'}", outcome)
        if old and old.route:
            self._retry(f"flow {flow.id} changed", RETRIES)

    def _validate(self, flow: Flow) -> None:
        names = self.allocator.names
        if {flow.source, flow.target} - names.nodes.keys() or set(flow.chain) - names.functions.keys():
            self.network.model_copy(update={"flows": [flow]})  # Raises, in the words that a file would get.
        if flow.match and (other := self._matches.overlapping(flow.id, flow.match)) is not None:
            raise InputError(f"flow {quote(flow.id)}, match: {overlap_message(other)}")

    def _remove_flow(self, name: str) -> None:
        if self._take(name):
            self._matches.put(name, None)
            self.state.knowledge.forget(name)
            self.state.news[TRAFFIC] = "flows changed"
            self._decide(f"flow {name} left", "removed")
            self._retry(f"flow {name} left", RETRIES)

    def _measure(self, rates: Mapping[str, float]) -> None:
        if bad := [name for name, rate in rates.items() if not (isfinite(rate) and 0 <= rate <= LARGEST)]:
            raise InputError(f"measurement of flow {bad[0]}: {rates[bad[0]]} is not a rate in Mbit/s")
        state, knowledge = self.state, self.state.knowledge
        declared, had_history = state.declared_rates(), bool(knowledge.last)
        forecast = knowledge.forecast(declared)
        knowledge.last.update({name: float(rate) for name, rate in rates.items() if name in declared})
        if had_history:
            knowledge.note_error(forecast_error(self.books, forecast, knowledge.current(declared)))
        state.news[MEASUREMENT] = "measurement"
        # A flow that waits because of what it declared may well fit at what it sends.
        for name in [name for name in self.books.waiting if name in rates]:
            booking = self.books.bookings[name]
            if rates[name] < booking.rate_mbps and self.books.allocate(booking.flow, rates[name], self.policy.nearest):
                self._before.setdefault(name, booking)

    def _change_link(self, event: m.LinkChanged) -> None:
        state, ends = self.state, (event.source, event.target)
        arcs = {arc for arc in (ends, ends[::-1]) if arc in self.allocator.codec.arcs}
        if not arcs:
            raise InputError(f"link: the problem has none between {event.source!r} and {event.target!r}")
        before, state.failed_arcs = (
            state.failed_arcs,
            state.failed_arcs - arcs if event.up else state.failed_arcs | arcs,
        )
        if before != state.failed_arcs:
            self._after_change(f"link {event.source}-{event.target} {'returned' if event.up else 'failed'}", event.up)

    def _machine(self, server: str) -> Machine:
        if server not in self.state.machines:
            raise InputError(f"server: {server!r} is not in the problem")
        return self.state.machines[server]

    def _change_server(self, server: str, up: bool, now: float, how: str) -> None:
        machine = self._machine(server)
        if machine.failed == up:
            machine.failed = not up
            if machine.power != "off":
                self._late += power_off(self.state, [server], now)
            self._early += power_on(self.state, [server] if self.policy.keeps_all_on else (), now)
            self._after_change(f"server {server} {'returned' if up else how}", up)

    def _after_change(self, cause: str, up: bool) -> None:
        self._restrict()
        self.state.news[RETURN if up else FAILURE] = cause
        if up:
            self._decide(cause, "it may be used again")
            self._retry(cause)
            return
        hit = [booking for name in self.books.barred() if (booking := self._take(name))]
        hit.sort(key=lambda booking: -booking.flow.priority)
        moved = sum(self._place(booking.flow, booking.rate_mbps) for booking in hit)
        self._decide(cause, f"rerouted {moved} of the {len(hit)} flows that used it")
        if self.pending:
            self.state.news[MEASUREMENT], self.pending = cause, None

    def _server_booted(self, server: str, now: float) -> None:
        if (machine := self._machine(server)).power == "booting":
            machine.power, machine.since = "on", now
            self._restrict()
            self._decide(f"server {server} booted", "it may be used")
            if self.pending and not self.state.servers("booting"):
                self._apply(self.pending, now)
            else:
                self._retry(f"server {server} booted")

    def _tick(self, now: float) -> None:
        state = self.state
        for server in state.servers("booting"):
            if now > state.machines[server.id].since + server.boot_s + state.options.boot_grace_s:
                self._change_server(server.id, False, now, "did not boot")
        if self.policy.stops_drained and self.running is None and self.pending is None:
            self._stop_drained(now, held_s=state.options.hold_s)

    def _stop_drained(self, now: float, held_s: float = 0.0) -> None:
        state, used = self.state, set(self.books.servers_in_use())
        running = state.servers("on")
        drained = [s.id for s in running if s.id not in used and now >= state.machines[s.id].since + held_s]
        # One stays on even with nothing to do, so that a first flow need not wait for a boot.
        if drained := drained[1:] if len(drained) == len(running) else drained:
            self._late += power_off(state, drained, now)
            self._restrict()
            self._decide("servers drained", f"stopped {', '.join(drained)}")

    def _apply(self, proposal: Proposal, now: float) -> None:
        state, cause, self.pending = self.state, proposal.cause, None
        books = self.preview(proposal)
        if isinstance(books, str):
            self._decide(cause, f"dropped the plan of {proposal.algorithm}: {books}")
            self._retry(cause)
            return
        if late := [server for server in books.servers_in_use() if state.machines[server].power != "on"]:
            self.pending = proposal
            if starts := power_on(state, late, now):
                self._early += starts
                self._decide(cause, f"the plan of {proposal.algorithm} waits for {', '.join(late)} to boot")
            return
        power_w = books.plan(self.policy.name).summary.power_w
        old, state.books = self.books.bookings, books
        self._before = {**old, **self._before}
        moved = sum(bool(each.route) and each.route != books.bookings[name].route for name, each in old.items())
        self._decide(cause, f"applied the plan of {proposal.algorithm}: {moved} flows moved, {power_w:.6g} W as booked")
        self._retry(cause)
        if proposal.horizon == "long" and not self.policy.keeps_all_on:
            self._stop_drained(now)
