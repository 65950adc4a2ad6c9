"""From a proposal, which events may have overtaken, to books that hold for the flows and failures of now."""

from ..model.failures import failure_of
from .allocator import Allocator
from .books import Books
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
        running = {name: counts for name, counts in proposal.running.items() if not state.machines[name].failed}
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
    books.failed_arcs = old.failed_arcs
    proposed = {stop.server for route in proposal.routes.values() for stop in route.stops}
    wanted = {server: None for server, machine in state.machines.items() if server in proposed and not machine.failed}
    allocator.restrict(wanted, state.failed_arcs)
    for name, booking in old.bookings.items():
        # The headroom is for running flows. Those that wait are tried afterwards, within the usual limits.
        if name in proposal.routes and proposal.is_for(booking.flow) and (booking.route or is_usual):
            books.book(proposal.demand(booking.flow), proposal.routes[name], well_formed=True)
    left = [booking for name, booking in old.bookings.items() if booking.route and name not in books.bookings]
    # First on the proposal's own servers, so that latecomers do not keep others on for nothing.
    for hosts in (wanted, wanted | {server.id: None for server in state.servers("on")}):
        allocator.restrict(hosts, state.failed_arcs)
        left = [each for each in left if not (each.route and books.book(each.demand, each.route))]
        left = [each for each in left if not books.allocate(each.demand, nearest=False, urgent=True)]
    if left:
        return f"it leaves no room for the running flow {left[0].flow.id}"
    for name in old.waiting:
        if name not in books.bookings:
            books.let_wait(old.bookings[name].demand, old.bookings[name].reason or "")
    books.bookings = {name: books.bookings[name] for name in old.bookings}
    return books
