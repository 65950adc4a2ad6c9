"""A shorter path between the same stops. No function changes, so a flow keeps its connections."""

from itertools import pairwise

from ..model.plan import Route
from ..routing.ledger.uses import Ledger
from .books import Books
from .demand import Demand
from .parts import served_by


def has_detour(books: Books, name: str) -> bool:
    """Whether a running flow would have a shorter path if it were alone."""
    booking = books.bookings[name]
    return bool(booking.route and _shorter(books, booking.demand, booking.route, books.allocator.new_loads()))


def straighten(books: Books, name: str) -> bool:
    """Move a running flow to a shorter path, if one has room."""
    demand = books.bookings[name].demand

    def book_shorter(old: Route) -> bool:
        route = _shorter(books, demand, old, books.loads)
        return bool(route and books.book(demand, route, well_formed=True))

    return books.instead(name, book_shorter)


def _shorter(books: Books, demand: Demand, old: Route, loads: Ledger) -> Route | None:
    allocator = books.allocator
    with allocator.stopping_as(old):
        steps = allocator.place(demand, loads, nearest=False)
    if steps is None:
        return None
    allocator.give_back(demand, steps, loads)
    route = allocator.route(demand, steps)
    return route if served_by(route) == served_by(old) and _length(books, route) < _length(books, old) else None


def _length(books: Books, route: Route) -> tuple[float, int]:
    """In the order that the allocator weighs them: what its links draw, and its hops."""
    arcs = [books.allocator.codec.arcs[hop] for hop in pairwise(route.path)]
    return round(float(books.allocator.net.arcs["watts_per_mbps"][arcs].sum()), 12), len(arcs)
