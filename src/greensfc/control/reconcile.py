"""From a proposal, which events may have overtaken, to books that hold for the flows and failures of now."""

from ..model.failures import failure_of
from .allocator import Allocator
from .books import Booking, Books
from .demand import no_room
from .replan import Proposal
from .spares import spare_w
from .state import State


def reconciled(state: State, proposal: Proposal) -> Books | str:
    """New books that may use servers that are off, or why there are none. Every running flow keeps some route.

    It leaves the allocators restricted in its own way.
    """
    books = _booked(state, proposal, state.allocators[0])
    if isinstance(books, str) and state.strained:
        books = _booked(state, proposal, state.books.allocator)
    if isinstance(books, str):
        return books
    if proposal.running is not None and books.survive:
        usable = {server.id for server in state.usable("on", "booting", "off")}
        running = {name: counts for name, counts in proposal.running.items() if name in usable}
        books.kept = {name: books.placed(name, counts) for name, counts in running.items()}
    books.contingencies = {failure_of(entry): entry for entry in proposal.contingencies} or state.books.contingencies
    if proposal.most_lost is not None and proposal.lost_priority > proposal.most_lost:
        return "failures would lose more"
    safer = proposal.most_lost is not None and proposal.lost_priority < proposal.most_lost
    watts = books.standing_w(books.servers_in_use(), books.loads, books.loads) + spare_w(books)
    if proposal.most_active_w is not None and watts > proposal.most_active_w and not safer:
        return "it saves too little"
    return books


def _booked(state: State, proposal: Proposal, allocator: Allocator) -> Books | str:
    old, is_usual = state.books, allocator is state.allocators[0]
    books = Books(allocator, old.routing, old.survive)
    books.failed_arcs, books.released_arcs = old.failed_arcs, old.released_arcs
    proposed = {stop.server for route in proposal.routes.values() for stop in route.stops}
    wanted = {server.id: None for server in state.usable("on", "booting", "off") if server.id in proposed}
    allocator.restrict(wanted, state.avoided_arcs)
    well_formed = proposal.routing == old.routing
    for name, booking in old.bookings.items():
        # The headroom is for running flows. Those that wait are tried afterwards, within the usual limits.
        if name in proposal.routes and proposal.is_for(booking.flow) and (booking.route or is_usual):
            books.book(proposal.demand(booking.flow), proposal.routes[name], well_formed)
    left = [booking for name, booking in old.bookings.items() if booking.route and name not in books.bookings]
    books.underbooked = {each.flow.id: reason for each in left if (reason := _shortfall(proposal, each))}
    # First on the proposal's own servers, so that latecomers do not keep others on for nothing.
    for hosts in (wanted, wanted | {server.id: None for server in state.usable("on")}):
        allocator.restrict(hosts, state.avoided_arcs)
        left = [each for each in left if not (each.route and books.book(each.demand, each.route))]
        left = [each for each in left if not books.allocate(each.demand, nearest=False, urgent=True, like=each.route)]
    left = [each for each in left if not (each.route and books.book(each.demand, each.route, in_force=True))]
    if left:
        return f"it leaves no room for the running flow {left[0].flow.id}"
    for name in old.waiting:
        if name not in books.bookings:
            books.let_wait(old.bookings[name].demand, old.bookings[name].reason or "")
    books.bookings = {name: books.bookings[name] for name in old.bookings}
    return books


def _shortfall(proposal: Proposal, kept: Booking) -> str | None:
    """Why a flow that keeps its old rates is underbooked, if it is."""
    if proposal.is_for(kept.flow) and kept.demand.falls_short_of(wanted := proposal.demand(kept.flow)):
        return no_room(wanted, kept.demand)
    return kept.reason
