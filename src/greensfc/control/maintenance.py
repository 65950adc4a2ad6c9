"""Drains. Flows leave a part only for another route, and the part is released once it has none."""

from ..model.failures import Failure
from ..model.words import count
from .books import Books
from .configurator import Configurator
from .failures import Failures
from .parts import Parts, parts_named
from .power import ServerPower
from .retries import MISSES_PER_TICK
from .state import State


class Maintenance:
    def __init__(self, state: State, configurator: Configurator, power: ServerPower, failures: Failures) -> None:
        self._state = state
        self._configurator = configurator
        self._power = power
        self._failures = failures

    def change(self, named: Failure, drained: bool, now: float) -> None:
        state = self._state
        servers, arcs = parts_named(named, state.network)
        changed = Parts(
            [server for server in servers if state.machines[server.id].drained != drained],
            arcs - state.drained_arcs if drained else arcs & state.drained_arcs,
        )
        if not changed.number:
            return
        state.drained_arcs ^= frozenset(changed.arcs)
        for server in changed.servers:
            state.machines[server.id].drained = drained
        if drained:
            self._begin(changed.as_failure())
            return
        state.books.released_arcs &= state.drained_arcs
        for server in changed.servers:
            self._power.keep_on(server.id, now)
        state.cover.start_afresh()
        self._failures.returned(f"the drain of {changed.as_failure()} ended", changed, now)

    def _begin(self, parts: Failure) -> None:
        state, cause = self._state, f"{parts} is to be drained"
        state.restrict_allocator()
        self._configurator.decide(cause, f"{count(len(flows_on(state.books, parts)), 'flow')} must move")
        state.news.note("waiting", cause)

    def advance(self, now: float) -> None:
        """Move the flows that find room elsewhere, and release what is empty."""
        state, books = self._state, self._state.books
        if not (draining := state.draining).number:
            return
        parts, moved, misses = draining.as_failure(), 0, 0
        for name in sorted(flows_on(books, parts), key=lambda name: -books.bookings[name].flow.priority):
            self._configurator.watch(name, booking := books.bookings[name])
            if books.move(booking.demand, state.nearest):
                moved += 1
            elif (misses := misses + 1) == MISSES_PER_TICK:
                break
        if moved:
            self._configurator.decide(f"draining {parts}", f"moved {count(moved, 'flow')}")
        for part in each_of(parts):
            if not flows_on(books, part):
                self._release(part, draining.taken_by(part), now)

    def _release(self, part: Failure, taken: Parts, now: float) -> None:
        state = self._state
        state.books.released_arcs |= frozenset(taken.arcs)
        for server in taken.servers:
            self._power.reset(server.id, now)
        state.restrict_allocator()
        state.books.edit()  # Repairs may have counted on it.
        state.cover.start_afresh()
        state.news.flows_changed = True
        self._configurator.decide(
            f"draining {part}", "the plan no longer uses it; begin work only once its status is drained"
        )


def each_of(parts: Failure) -> list[Failure]:
    return [*(Failure(servers=(name,)) for name in parts.servers), *(Failure(links=(ends,)) for ends in parts.links)]


def flows_on(books: Books, parts: Failure) -> list[str]:
    return [name for name, booking in books.bookings.items() if booking.route and parts.touches(booking.route)]
