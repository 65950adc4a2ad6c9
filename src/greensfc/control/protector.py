"""Keeps the stored repairs current, and lets go of the spares that none of them needs."""

from collections.abc import Iterable
from typing import NamedTuple

from ..model.words import count, first_few
from . import messages as m
from .books import Books
from .configurator import Configurator
from .hosting import Running
from .latecomers import caught_up
from .parts import Contingencies, name_of, remains
from .protection import Exposure, Protection
from .repairs import Repairs, RepairTask
from .spares import kept_within, shed, standbys
from .state import State


class _Asked(NamedTuple):
    """A task that is out, and what it was made from."""

    task: RepairTask
    books: Books
    edition: object
    failures: int


class Protector:
    def __init__(self, state: State, configurator: Configurator) -> None:
        self._state = state
        self._configurator = configurator
        self._tasks_made = 0
        self._asked: _Asked | None = None
        self._failed = False
        self._exposures: tuple[Exposure, ...] | None = None

    def status(self) -> Protection:
        books = self._state.books
        if not books.survive:
            return Protection()
        return Protection(books.survive, books.checked, bool(self._asked), standbys(books), self._exposures or ())

    def tasks(self, ticked: bool) -> list[m.Action]:
        """To be called last in each event, when the books say what runs."""
        state = self._state
        books, cover = state.books, state.cover
        self._failed &= not ticked
        if not books.survive or self._asked or self._failed or (books.checked and not cover.due):
            return []
        cover.due = False
        self._tasks_made += 1
        lean = books.kept if cover.lean is None else kept_within(books, cover.lean)
        task = RepairTask(
            id=self._tasks_made,
            network=remains(books.network, state.servers("on", "booting", "off"), books.closed_arcs, keep_others=True),
            bookings=tuple(books.bookings.values()),
            choices=(books.kept,) if lean == books.kept else (lean, books.kept),
            earlier=books.contingencies,
            kinds=books.survive,
            routing=books.routing,
            seed=state.options.seed,
        )
        self._asked = _Asked(task, books, books.edition, cover.failures)
        return [m.Protect(task)]

    def receive(self, task: int, repairs: Repairs | None) -> None:
        state, asked = self._state, self._asked
        if not asked or asked.task.id != task:
            return
        self._asked, books, cover = None, state.books, state.cover
        if repairs is None:
            self._failed = cover.due = True
            return
        if asked.books is not books:  # A replan has brought its own.
            return
        if asked.failures != cover.failures:  # Their routes may still be of use, but their losses say nothing.
            books.contingencies = books.contingencies if books.checked else repairs.contingencies
            return
        if asked.edition is books.edition:
            self._adopt(repairs.contingencies, repairs.loads.needed)
        elif caught := caught_up(state, repairs, asked.task.bookings):
            self._adopt(*caught)
            cover.due = True
        elif books.checked:  # They count on a server that has stopped since.
            cover.due, cover.tolerated = True, min(cover.tolerated, repairs.lost_priority)
            return
        else:
            books.contingencies = repairs.contingencies
        cover.loads, cover.lost_priority = repairs.loads, repairs.lost_priority
        before, after = (_flows(each) for each in (self._exposures or (), repairs.exposures))
        # What was tolerated for a flow that is gone is no allowance for another.
        replaced = after - before and before - books.bookings.keys()
        cover.tolerated = 0.0 if replaced else min(cover.tolerated, repairs.lost_priority)
        self._note(repairs.exposures)

    def _adopt(self, contingencies: Contingencies, needed: Running) -> None:
        """They hold now, on these alone. Other spares go; servers are left to `ServerPower`."""
        state = self._state
        state.books.contingencies, state.books.checked_edition = contingencies, state.books.edition
        state.cover.needed, state.cover.lean = needed, None
        state.restore_headroom()
        for server in shed(state.books, needed):
            self._configurator.came_up(server)

    def _note(self, exposures: tuple[Exposure, ...]) -> None:
        """The history hears only of a change in which failures would lose flows."""
        before, self._exposures = self._exposures, exposures
        if before is not None and {each.failure for each in before} == {each.failure for each in exposures}:
            return
        names = first_few([name_of(each.failure, self._state.network) for each in exposures])
        outcome = f"{count(len(exposures), 'failure')} would lose flows: {names}" if exposures else "protected"
        if waiting := len(self._state.books.waiting):
            outcome += f"; no route for {count(waiting, 'flow')}"
        self._configurator.decide("repairs worked out", outcome)


def _flows(exposures: Iterable[Exposure]) -> set[str]:
    return {name for each in exposures for name in each.flows}
