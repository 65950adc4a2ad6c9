"""The server and network configurator: the actions that take the world from the books before to the books now."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from . import messages as m
from .books import Booking, Books
from .hosting import Counts
from .spares import has_running, keep_placed
from .state import State
from .transition import Pool, Transition


class Configurator:
    """Gathers what one event leads to. Functions start, routes change, and only then do functions and servers stop."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.before_rerouting: list[m.Action] = []
        self.after_rerouting: list[m.Action] = []
        self._earlier: dict[str, Booking | None] = {}
        self._came_up: list[str] = []
        self._going_down: list[str] = []
        self._replanned = False
        #: The flows that a failure hit, each with the booking that it gets before anything else is done.
        self._hurried: dict[str, Booking] = {}

    def decide(self, cause: str, outcome: str) -> None:
        self.before_rerouting.append(m.Decided(cause, outcome))

    def watch(self, flow: str, booking: Booking | None) -> None:
        """Note the booking that a flow had, before it gets another."""
        self._earlier.setdefault(flow, booking)

    def hurry(self, flow: str) -> None:
        """A failure has broken its route. It gets the one just booked at once, or none until its instances run."""
        books = self._state.books
        booking = books.bookings[flow]
        ready = booking.route and has_running(books, {stop.server for stop in booking.route.stops})
        self._hurried[flow] = booking if ready else replace(booking, route=None)

    def came_up(self, server: str) -> None:
        """What runs on it must be put right, whether or not a flow comes."""
        self._came_up.append(server)

    def going_down(self, server: str) -> None:
        """It is to be powered off, and still serves until the routes have changed."""
        self._going_down.append(server)

    def replace_books(self, books: Books) -> None:
        for name, booking in self._state.books.bookings.items():
            self.watch(name, booking)
        self._state.books, self._replanned = books, True

    def rehearse(self, books: Books) -> list[Pool]:
        """The pools whose flows would have to pause if these books took the place of those in force."""
        state = self._state
        if not state.hosting.on_demand:
            return []
        before = {name: each for name, each in state.books.bookings.items() if each != books.bookings[name]}
        running = {server.id: dict(state.machines[server.id].instances) for server in state.servers("on")}
        transition = self._transition(before, books, running, may_divert=True)
        transition.actions()
        return transition.stuck

    def finish(self) -> tuple[list[m.Action], dict[str, Booking | None]]:
        """End the event. Returns its actions in order, and the bookings that it changed."""
        state = self._state
        bookings = state.books.bookings
        before = {name: booking for name, booking in self._earlier.items() if bookings.get(name) != booking}
        touched = {name: bookings.get(name) for name in before}
        routes = [each.route for each in (*touched.values(), *before.values()) if each and each.route]
        named = dict.fromkeys([*(stop.server for route in routes for stop in route.stops), *self._came_up])
        servers = [name for name in named if name in state.machines and state.machines[name].power == "on"]
        affected = [server.id for server in state.servers("on")] if self._replanned else servers
        if state.options.survive:
            servers = affected
            keep_placed(state.books, servers)
        starts, stops = self._fill_slots(servers)
        first = self._first_moves(before)
        running = {name: state.machines[name].instances for name in (*affected, *self._going_down)}
        # After any other event, the old routes of the flows that move are broken or no longer theirs.
        moves = self._transition(before, state.books, running, may_divert=self._replanned).actions()
        actions = [*first, *self.before_rerouting, *starts, *moves, *stops, *self.after_rerouting]
        for gathered in (self.before_rerouting, self.after_rerouting, self._earlier, self._came_up, self._going_down):
            gathered.clear()
        self._replanned = False
        return actions, touched

    def _first_moves(self, before: dict[str, Booking | None]) -> list[m.Action]:
        """Brings `before` up to date."""
        hurried, self._hurried = self._hurried, {}
        moving = {name: new for name, new in hurried.items() if (old := before.get(name)) and old.route != new.route}
        before.update(moving)
        return [m.Reroute({name: (each.flow, each.route) for name, each in moving.items()})] if moving else []

    def _transition(
        self, before: Mapping[str, Booking | None], books: Books, running: Mapping[str, Counts], may_divert: bool
    ) -> Transition:
        hosting = books.allocator.hosting
        wanted: dict[str, Counts] = {name: {} for name in running}
        for name in running if hosting.on_demand else ():
            if self._state.machines[name].power == "on":
                wanted[name] = books.instances(name, hosting.on_demand)

        def stand_ins(pool: Pool) -> list[str]:
            others = books.allocator.stand_ins(*pool) if may_divert else []
            return [name for name in others if not self._state.machines[name].drained]

        return Transition(hosting, before, books.bookings, running, wanted, stand_ins)

    def _fill_slots(self, servers: Iterable[str]) -> tuple[list[m.Action], list[m.Action]]:
        """Functions to start before the routes change, and those to stop afterwards because their slots are needed.

        Those that run on demand hold a slot too, but the transition starts and stops them.
        """
        state = self._state
        on_demand, refilled = state.hosting.on_demand, False
        starts: list[m.Action] = []
        stops: list[m.Action] = []
        for name in servers:
            machine = state.machines[name]
            if machine.server.slots is None or machine.functions is None:
                continue
            needed = state.books.functions_placed(name)
            missing = [function for function in needed if function not in machine.functions]
            if missing or len(machine.functions) > machine.server.slots:
                spare = [function for function in machine.functions if function not in needed]
                free_slots = machine.server.slots - len(needed)
                starts += [m.StartFunction(name, each) for each in missing if each not in on_demand]
                stops += [m.StopFunction(name, each) for each in spare[free_slots:] if each not in on_demand]
                machine.functions, refilled = needed + spare[:free_slots], True
        if refilled and state.nearest:
            state.restrict_allocator()
        return starts, stops
