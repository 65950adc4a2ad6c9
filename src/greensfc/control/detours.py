"""Detours round links that are out: a makeshift while the network lags, and the way back once they return."""

from collections.abc import Mapping

from ..model.plan import Route
from ..model.words import count
from .configurator import Configurator
from .state import State
from .straightening import has_detour, straighten

#: A link that flaps must not take its flows back each time.
STEADY_S = 5.0
FLOWS_PER_TICK = 500


class Detours:
    def __init__(self, state: State, configurator: Configurator) -> None:
        self._state = state
        self._configurator = configurator
        #: Those that the round under way has yet to look at, last first.
        self._unseen: list[str] | None = None
        self._some_lack_room = False

    def link_returned(self, now: float) -> None:
        self._state.memory.straighten_at, self._unseen = now + STEADY_S, None

    def tick(self, now: float) -> None:
        state, books = self._state, self._state.books
        if state.memory.straighten_at is None or now < state.memory.straighten_at:
            return
        if self._unseen is None:
            self._unseen, self._some_lack_room = list(reversed(books.bookings)), False
        names = [self._unseen.pop() for _ in range(min(FLOWS_PER_TICK, len(self._unseen)))]
        moved = 0
        for name in (name for name in names if name in books.bookings and has_detour(books, name)):
            self._configurator.watch(name, books.bookings[name])
            if straighten(books, name):
                moved += 1
            else:
                self._some_lack_room = True
        if moved:
            self._configurator.decide("links have returned", f"took {count(moved, 'flow')} off a detour")
        if not self._unseen:
            self._unseen = None
            state.memory.straighten_at = now + state.options.review_s if self._some_lack_room else None


def makeshifts(state: State, installed: Mapping[str, Route]) -> dict[str, Route]:
    """For flows whose booked routes cannot be installed yet: a way by the stops that they still have.

    It is not booked, and takes only room on links that no other flow has.
    """
    others, allocator = state.books.trial(), state.books.allocator
    demands = {name: booking.demand for name in installed if (booking := others.remove(name))}
    loads, arcs = allocator.new_loads(), allocator.net.of_arcs
    loads.load[arcs] = others.loads.load[arcs]
    found = {}
    allocator.restrict({each.id: None for each in state.servers("on", "booting", "off")}, state.books.closed_arcs)
    for name, demand in demands.items():
        if allocator.may_stop_as(installed[name]):
            with allocator.stopping_as(installed[name]):
                steps = allocator.place(demand, loads, nearest=False, urgent=True)
            if steps is not None:
                found[name] = allocator.route(demand, steps)
    state.restrict_allocator()
    return found
