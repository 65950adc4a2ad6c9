"""Admission: each flow gets a route that moves no other, or waits for room."""

from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import islice

from ..model.errors import InputError
from ..model.faults import quote
from ..model.match import MatchIndex
from ..model.plan import Route
from ..model.problem import Flow
from .books import Booking
from .configurator import Configurator
from .demand import Demand, at_rate, no_room
from .state import State

# Waiting flows tried when one flow makes room. A replan or a returning link or server has them all tried.
RETRIES = 20


class Admission:
    def __init__(self, state: State, configurator: Configurator) -> None:
        self._state = state
        self._configurator = configurator
        self._matches = MatchIndex()
        self._nodes = {node.id for node in state.network.nodes}
        self._functions = {function.id for function in state.network.functions}

    def restore(self, bookings: Iterable[Booking]) -> None:
        """Take over the bookings of an earlier controller, whose routes the network already holds."""
        state, books = self._state, self._state.books
        state.restrict_allocator(any_function=True)
        state.use_headroom()
        unfit = []
        for each in bookings:
            self._matches.put(each.flow.id, each.flow.match, each.flow.return_mbps is not None)
            if not (each.route and books.book(each.demand, each.route)):
                books.let_wait(each.demand, each.reason or "its stored route no longer fits")
                unfit += [(each.demand, each.route)] if each.route else []
        # The earlier one may have had higher limits. That calls for a replan, and is no reason to drop flows.
        if unfit:
            books.switch_to(state.allocator_up_to(1))
            state.restrict_allocator(any_function=True)
            for demand, route in unfit:
                books.book(demand, route)
        for allocator in state.allocators:
            if books.switch_to(allocator):
                break
        state.restrict_allocator()

    def start(self, flows: Sequence[Flow]) -> None:
        """Place the problem's own flows. After a restart there are none."""
        state = self._state
        for flow in sorted(flows, key=lambda flow: (-flow.priority, flow.rate_mbps is None)):
            self._take(flow.id)
            self._matches.put(flow.id, flow.match, flow.return_mbps is not None)
            self._place(self._demand_to_book(flow, None))
        if flows:
            state.news.started = True
        elif state.books.waiting:
            state.news.note("waiting", "flows were waiting at the restart")

    def set_flow(self, flow: Flow) -> None:
        self._validate(flow)
        state = self._state
        old = state.books.bookings.get(flow.id)
        if old and old.flow == flow:
            return
        self._take(flow.id)
        self._matches.put(flow.id, flow.match, flow.return_mbps is not None)
        outcome = self._book(self._demand_to_book(flow, old), old)
        state.knowledge.forget(flow.id)
        state.news.flows_changed = True
        cause = f"flow {flow.id} {'changed' if old else 'arrived'}"
        self._configurator.decide(cause, outcome)
        if old and old.route:
            self.retry(cause, RETRIES)

    def remove_flow(self, name: str) -> None:
        if self._take(name):
            self._matches.put(name, None)
            self._state.knowledge.forget(name)
            self._state.news.flows_changed = True
            self._configurator.decide(f"flow {name} left", "removed")
            self.retry(f"flow {name} left", RETRIES)

    def reroute(self, names: Iterable[str]) -> int:
        """Place these flows afresh, by priority. Returns how many found a route."""
        taken = [booking for name in names if (booking := self._take(name))]
        return sum(self._place(booking.demand) for booking in _by_priority(taken))

    def repair(self, names: Iterable[str], stored: Mapping[str, Iterable[Route]]) -> tuple[int, int]:
        """As `reroute`, but on the first stored route that fits. Returns how many took one, and how many another."""
        books = self._state.books
        taken = _by_priority(booking for name in names if (booking := self._take(name)))
        left = []
        for booking in taken:
            if any(books.book(booking.demand, route) for route in stored.get(booking.flow.id, ())):
                self._configurator.hurry(booking.flow.id)
            else:
                left.append(booking)
        placed = 0
        for booking in left:
            placed += self._place(booking.demand, urgent=True)
            self._configurator.hurry(booking.flow.id)
        return len(taken) - len(left), placed

    def retry(self, cause: str, most: int | None = None) -> None:
        """Try the flows that have waited longest. Those that fail go to the back."""
        books = self._state.books
        admitted = 0
        for booking in _by_priority(books.bookings[name] for name in islice(books.waiting, most)):
            if self._admit(booking, booking.demand):
                admitted += 1
            else:
                books.waiting[booking.flow.id] = books.waiting.pop(booking.flow.id)
        if admitted:
            self._configurator.decide(cause, f"admitted {admitted} of the waiting flows")

    def retry_as_measured(self, measured: Container[str]) -> None:
        """A flow that waits because of what it declared may well fit at what it sends."""
        books = self._state.books
        waiting = [books.bookings[name] for name in books.waiting if name in measured]
        current = self._state.current() if waiting else {}
        for booking in waiting:
            sent = current[booking.flow.id]
            if sent.falls_short_of(booking.demand):
                self._admit(booking, sent)

    def _validate(self, flow: Flow) -> None:
        nodes = {flow.source, flow.target, *(flow.serve_at or ())}
        if not (self._nodes >= nodes and self._functions.issuperset(flow.chain)):
            self._state.network.model_copy(update={"flows": [flow]})  # Raises, in the words that a file would get.
        if flow.match and (overlap := self._matches.overlap(flow.id, flow.match, flow.return_mbps is not None)):
            raise InputError(f"flow {quote(flow.id)}, match: {overlap}")

    def _demand_to_book(self, flow: Flow, old: Booking | None) -> Demand:
        if flow.rate_mbps is not None:
            return at_rate(flow, flow.rate_mbps)
        return at_rate(flow, old.rate_mbps if old else self._state.typical_rate())

    def _book(self, demand: Demand, old: Booking | None) -> str:
        """Prefer the old route, then a new one, then the old route at the old rate. Returns words for the history."""
        books, flow = self._state.books, demand.flow
        if (old and old.route and books.book(demand, old.route)) or books.allocate(demand, self._state.nearest):
            if not old:
                return "admitted"
            return "kept its route" if books.bookings[flow.id].route == old.route else "rerouted"
        if old and old.route and books.book(kept := at_rate(flow, old.rate_mbps, old.reply_mbps or 0.0), old.route):
            self._state.news.loads_changed = True
            return no_room(demand, kept)
        self._let_wait(demand)
        return f"waits: {books.bookings[flow.id].reason}"

    def _take(self, name: str) -> Booking | None:
        booking = self._state.books.remove(name)
        self._configurator.watch(name, booking)
        self._state.cover.due |= booking is not None
        return booking

    def _admit(self, waiting: Booking, demand: Demand) -> bool:
        if admitted := self._state.books.allocate(demand, self._state.nearest):
            self._configurator.watch(waiting.flow.id, waiting)
        return admitted

    def _place(self, demand: Demand, urgent: bool = False) -> bool:
        if not (placed := self._state.books.allocate(demand, self._state.nearest, urgent)):
            self._let_wait(demand, urgent)
        return placed

    def _let_wait(self, demand: Demand, urgent: bool = False) -> None:
        state, flow = self._state, demand.flow
        books = state.books
        notes = []
        if flow.chain and (down := len(state.machines) - len(state.servers("on"))):
            notes.append(f"{down} of the servers are not up")
        if state.failed_arcs:
            notes.append("a link has failed")
        reason = books.allocator.explain(demand, books.loads, urgent)
        books.let_wait(demand, f"{reason} ({'; '.join(notes)})" if notes else reason)
        state.news.note("waiting", f"flow {flow.id} found no room")


def _by_priority(bookings: Iterable[Booking]) -> list[Booking]:
    return sorted(bookings, key=lambda booking: -booking.flow.priority)
