"""The flows that wait, or run underbooked, are tried again whenever room may have appeared."""

from collections import deque
from collections.abc import Iterable

from ..model.words import count, first_few
from .books import Books
from .configurator import Configurator
from .demand import Demand, Demands
from .parts import Parts
from .state import State

# How many flows may be tried in vain within an event that makes room, and then at each tick until all have been.
MISSES_AT_ONCE, MISSES_PER_TICK = 50, 500


class Retries:
    def __init__(self, state: State, configurator: Configurator) -> None:
        self._state = state
        self._configurator = configurator
        self._untried: deque[str] = deque()
        #: Whether anything has happened since the last round began that may have made room.
        self.due = False
        self._explains = False
        #: Whether a server that is off may help now, where the last replan found that it did not.
        self._boot_may_help = False

    def run(self, cause: str, explain: bool = False) -> None:
        """Begin a round. With `explain`, those that go on waiting get their reasons anew."""
        self._explains |= explain
        self._untried = deque(_in_turn(self._state.books))
        self._go_on(cause, MISSES_AT_ONCE)

    def room_freed(self, cause: str) -> None:
        self._boot_may_help = self.due = True
        self.run(cause)

    def outdate_reasons(self) -> None:
        self._explains = True

    def tick(self) -> None:
        if self.due and not self._untried:
            self.due = False
            self._untried = deque(_in_turn(self._state.books))
        self._go_on("room appeared", MISSES_PER_TICK)
        if self._boot_may_help and not self._untried:
            self._boot_may_help = False
            if names := self._fitting_on_all_servers():
                self._state.news.note("waiting", f"flow {names[0]} would fit with another server")

    def traffic_measured(self, least_bookings: Iterable[Demands]) -> None:
        """Book the running flows down to the first of these demands that makes room for another."""
        books, cause = self._state.books, "measured traffic left room"
        self.run(cause)
        for demands in least_bookings:
            lowered = {name: demand for name, demand in demands.items() if _is_lower(books, demand)}
            if lowered and len(self._fitting_on_all_servers(lowered)) > len(self._fitting_on_all_servers()):
                for name, demand in lowered.items():
                    self._configurator.watch(name, books.bookings[name])
                    books.rebook(demand)
                self._state.cover.due = True
                self.room_freed(cause)

    def _go_on(self, cause: str, misses: int) -> None:
        state, books = self._state, self._state.books
        admitted = raised = 0
        while self._untried and misses:
            booking = books.bookings.get(name := self._untried.popleft())
            if not (booking and booking.reason):
                continue
            self._configurator.watch(name, booking)
            if self._try(books, name):
                admitted += not booking.route
                raised += bool(booking.route)
                continue
            misses -= 1
            if not booking.route:
                del books.waiting[name]  # To the back.
                reason = why_it_waits(state, booking.demand) if self._explains else booking.reason
                books.let_wait(booking.demand, reason)
        self._explains &= bool(self._untried)
        if admitted:
            self._configurator.decide(cause, f"admitted {admitted} of the waiting flows")
        if raised:
            self._configurator.decide(cause, f"booked {raised} of the underbooked flows in full")

    def _try(self, books: Books, name: str) -> bool:
        booking, nearest = books.bookings[name], self._state.nearest
        sent = self._state.sent_instead_of(booking.demand)
        if not booking.route:  # Its booking may have headroom, which it can do without.
            return books.allocate(booking.demand, nearest) or (
                sent.falls_short_of(booking.demand) and books.allocate(sent, nearest)
            )
        if booking.demand.falls_short_of(sent) and not (books.rebook(sent) or books.move(sent, nearest)):
            return False
        books.set_underbooked(name, None)
        return True

    def _fitting_on_all_servers(self, lowered: Demands | None = None) -> list[str]:
        """Of the first flows in turn, those that would find room if every server were up."""
        state = self._state
        if not (names := _in_turn(state.books)):
            return []
        trial = state.books.trial(lowered)
        trial.allocator.restrict({each.id: None for each in state.usable("on", "booting", "off")}, state.avoided_arcs)
        try:
            return [name for name in names[:MISSES_PER_TICK] if self._try(trial, name)]
        finally:
            state.restrict_allocator()


def why_it_waits(state: State, demand: Demand, urgent: bool = False) -> str:
    notes = []
    if demand.flow.chain and (down := len(state.machines) - len(state.usable("on"))):
        notes.append(f"{count(down, 'server')} not in service")
    for arcs, how in ((state.failed_arcs, "failed"), (state.drained_arcs - state.failed_arcs, "drained")):
        if links := Parts([], arcs).as_failure().links:
            notes.append(f"{how}: {first_few([f'link {one}-{other}' for one, other in links], 3)}")
    reason = state.books.allocator.explain(demand, state.books.loads, urgent)
    return f"{reason} ({'; '.join(notes)})" if notes else reason


def _in_turn(books: Books) -> list[str]:
    """Running flows come first, since they may use the room whether or not they have it."""
    groups = (books.underbooked, books.waiting)
    return [name for group in groups for name in sorted(group, key=lambda name: -books.bookings[name].flow.priority)]


def _is_lower(books: Books, demand: Demand) -> bool:
    booking = books.bookings[demand.flow.id]
    return not booking.reason and demand.falls_short_of(booking.demand) and not booking.demand.falls_short_of(demand)
