"""Admission: each flow gets a route that moves no other, or waits for room."""

from collections.abc import Iterable, Mapping, Sequence

from ..model.errors import InputError
from ..model.faults import quote
from ..model.match import MatchIndex
from ..model.plan import Route
from ..model.problem import Flow
from ..model.words import first_few
from .books import Booking
from .configurator import Configurator
from .demand import Demand, at_rate, no_room
from .retries import Retries, why_it_waits
from .state import State


class Admission:
    def __init__(self, state: State, configurator: Configurator, retries: Retries) -> None:
        self._state = state
        self._configurator = configurator
        self._retries = retries
        self._matches = MatchIndex()
        #: Until the start: the stored bookings whose routes do not hold on this network, or under this routing.
        self.displaced: list[Booking] = []
        self._nodes = {node.id for node in state.network.nodes}
        self._functions = {function.id for function in state.network.functions}

    def restore(self, bookings: Sequence[Booking]) -> None:
        """Take over the bookings of an earlier controller, whose routes the network already holds."""
        state, books = self._state, self._state.books
        state.restrict_allocator(any_function=True, draining=True)
        state.use_headroom()
        for each in bookings:
            try:
                self._check_names(each.flow)
            except InputError as error:
                raise InputError(*error.faults, "that flow is in place; remove it before what it names") from None
            self._claim(each.flow)
            if not each.route:
                books.let_wait(each.demand, each.reason or "it had no route")
            elif each.reason:
                books.underbooked[each.flow.id] = each.reason
        # The earlier one may have had higher limits. That calls for a replan, and is no reason to drop flows.
        if unfit := self._book_as_stored(_by_priority(each for each in bookings if each.route)):
            books.switch_to(state.allocator_up_to(1))
            state.restrict_allocator(any_function=True, draining=True)
            self.displaced = self._book_as_stored(unfit)
        for each in self.displaced:
            books.let_wait(each.demand, "its stored route no longer fits")
        books.bookings = {each.flow.id: books.bookings[each.flow.id] for each in bookings}
        for allocator in state.allocators:
            if books.switch_to(allocator):
                break
        state.restrict_allocator()

    def _book_as_stored(self, bookings: Iterable[Booking]) -> list[Booking]:
        """Returns those that do not fit."""
        return [each for each in bookings if not (each.route and self._state.books.book(each.demand, each.route))]

    def start(self, flows: Sequence[Flow]) -> None:
        """Place the problem's own flows. After a restart there are none, but some may be displaced."""
        state, books = self._state, self._state.books
        self._add(flows)
        self._place_displaced()
        for name, booking in books.bookings.items():  # Schemas 1 and 2 did not store which flows are underbooked.
            if not (booking.reason or state.knowledge.knows(name)):
                self._mark_if_underbooked(booking)
        if flows:
            state.news.started = True
        elif state.lacks_room:
            state.news.note("waiting", "flows were waiting at the restart")

    def _mark_if_underbooked(self, booking: Booking) -> None:
        name = booking.flow.id
        if booking.demand.falls_short_of(wanted := self._state.sent_instead_of(booking.demand)):
            self._configurator.watch(name, booking)
            self._state.books.set_underbooked(name, no_room(wanted, booking.demand))

    def _place_displaced(self) -> None:
        displaced, self.displaced = self.displaced, []
        for booking in displaced:
            self._configurator.watch(booking.flow.id, booking)
        lost = [each.flow.id for each in displaced if not self._place(each.demand, like=each.route)]
        if displaced:
            outcome = f"rerouted {len(displaced) - len(lost)} of those {len(displaced)} flows"
            outcome += f"; no route for {first_few(lost)}" if lost else ""
            self._configurator.decide("stored routes do not hold for this network and routing", outcome)

    def add_flows(self, flows: Sequence[Flow]) -> None:
        self._validate_together(flows)
        waiting = len(self._state.books.waiting)
        self._add(flows)
        self._state.news.flows_changed = True
        waiting = len(self._state.books.waiting) - waiting
        self._configurator.decide(f"{len(flows)} flows arrived", f"admitted {len(flows) - waiting}; {waiting} wait")

    def _add(self, flows: Sequence[Flow]) -> None:
        for flow in sorted(flows, key=lambda flow: (-flow.priority, flow.rate_mbps is None)):
            self._take(flow.id)
            self._claim(flow)
            self._place(self._demand_to_book(flow, None))

    def set_flow(self, flow: Flow) -> None:
        self._validate(flow)
        state = self._state
        old = state.books.bookings.get(flow.id)
        if old and old.flow == flow:
            return
        self._take(flow.id)
        self._claim(flow)
        state.knowledge.forget(flow.id)
        state.books.underbooked.pop(flow.id, None)
        outcome = self._book(self._demand_to_book(flow, old), old)
        state.news.flows_changed = True
        cause = f"flow {flow.id} {'changed' if old else 'arrived'}"
        self._configurator.decide(cause, outcome)
        if old and old.route:
            self._retries.room_freed(cause)

    def remove_flow(self, name: str) -> None:
        if old := self._take(name):
            self._matches.put(name, ())
            self._state.knowledge.forget(name)
            self._state.books.underbooked.pop(name, None)
            self._state.news.flows_changed = True
            self._configurator.decide(f"flow {name} left", "removed")
            if old.route:
                self._retries.room_freed(f"flow {name} left")

    def reroute(self, names: Iterable[str]) -> int:
        """Place these flows afresh, by priority. Returns how many found a route."""
        taken = [booking for name in names if (booking := self._take(name))]
        return sum(self._place(booking.demand, like=booking.route) for booking in _by_priority(taken))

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
            placed += self._place(booking.demand, urgent=True, like=booking.route)
            self._configurator.hurry(booking.flow.id)
        return len(taken) - len(left), placed

    def _validate_together(self, flows: Sequence[Flow]) -> None:
        faults, valid = list[str](), dict[str, None]()
        for number, flow in enumerate(flows):
            try:
                if flow.id in valid or flow.id in self._state.books.bookings:
                    raise InputError(f"flow {quote(flow.id)}, id: is taken; give each flow its own")
                self._validate(flow)
            except InputError as error:
                faults += (fault.replace("flows[0]", f"flows[{number}]", 1) for fault in error.faults)
            else:
                self._claim(flow)
                valid[flow.id] = None
        if faults:
            for name in valid:
                self._matches.put(name, ())
            raise InputError(*faults)

    def _validate(self, flow: Flow) -> None:
        self._check_names(flow)
        if overlap := self._matches.overlap(flow.id, flow.matches, flow.return_mbps is not None):
            raise InputError(f"flow {quote(flow.id)}, match: {overlap}")

    def _check_names(self, flow: Flow) -> None:
        nodes = {flow.source, flow.target, *(flow.serve_at or ())}
        if not (self._nodes >= nodes and self._functions.issuperset(flow.chain)):
            self._state.network.model_copy(update={"flows": [flow]})  # Raises, in the words that a file would get.

    def _claim(self, flow: Flow) -> None:
        self._matches.put(flow.id, flow.matches, flow.return_mbps is not None)

    def _demand_to_book(self, flow: Flow, old: Booking | None) -> Demand:
        if flow.rate_mbps is not None:
            return at_rate(flow, flow.rate_mbps)
        return at_rate(flow, old.rate_mbps if old else self._state.typical_rate())

    def _book(self, demand: Demand, old: Booking | None) -> str:
        """Prefer the old route, then a new one, then the old route at the old rate. Returns words for the history."""
        books, flow, route = self._state.books, demand.flow, old.route if old else None
        if (route and books.book(demand, route, in_force=True)) or books.allocate(
            demand, self._state.nearest, like=route
        ):
            if not route:
                return "admitted"
            return "kept its route" if books.bookings[flow.id].route == route else "rerouted"
        if (
            old
            and route
            and books.book(kept := at_rate(flow, old.rate_mbps, old.reply_mbps or 0.0), route, in_force=True)
        ):
            self._state.news.loads_changed = True
            books.set_underbooked(flow.id, reason := no_room(demand, kept))
            return reason
        self._let_wait(demand)
        return f"waits: {books.bookings[flow.id].reason}"

    def _take(self, name: str) -> Booking | None:
        booking = self._state.books.remove(name)
        self._configurator.watch(name, booking)
        self._state.cover.due |= booking is not None
        return booking

    def _place(self, demand: Demand, urgent: bool = False, like: Route | None = None) -> bool:
        if not (placed := self._state.books.allocate(demand, self._state.nearest, urgent, like)):
            self._let_wait(demand, urgent)
        return placed

    def _let_wait(self, demand: Demand, urgent: bool = False) -> None:
        state, name = self._state, demand.flow.id
        if name in state.books.underbooked:
            demand = state.sent_instead_of(demand)
        state.books.let_wait(demand, why_it_waits(state, demand, urgent))
        state.news.note("waiting", f"flow {name} found no room")


def _by_priority(bookings: Iterable[Booking]) -> list[Booking]:
    return sorted(bookings, key=lambda booking: -booking.flow.priority)
