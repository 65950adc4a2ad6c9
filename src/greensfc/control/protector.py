"""Keeps the stored repairs current, and lets go of the spares that none of them needs."""

from ..model.words import count, first_few
from . import messages as m
from .books import Books
from .configurator import Configurator
from .protection import Exposure, Protection
from .repairs import Repairs, RepairTask
from .state import State


class Protector:
    def __init__(self, state: State, configurator: Configurator) -> None:
        self._state = state
        self._configurator = configurator
        self._tasks_made = 0
        #: The id of the task that is out, and the books and their edition that it was made from.
        self._out: tuple[int, Books, object] | None = None
        self._failed = False
        self._exposures: tuple[Exposure, ...] | None = None

    def status(self) -> Protection:
        state = self._state
        if not state.options.survive:
            return Protection()
        books = state.books
        return Protection(books.survive, books.checked, bool(self._out), books.standbys(), self._exposures or ())

    def tasks(self, ticked: bool) -> list[m.Action]:
        """To be called last in each event, when the books say what runs."""
        state = self._state
        books, cover = state.books, state.cover
        self._failed &= not ticked
        if not state.options.survive or self._out or self._failed or (books.checked and not cover.due):
            return []
        cover.due = False
        self._tasks_made += 1
        self._out = self._tasks_made, books, books.edition
        lean = [] if cover.lean is None else [books.within(cover.lean)]
        task = RepairTask(
            id=self._tasks_made,
            network=books.network,
            failed_arcs=state.failed_arcs,
            bookings=tuple(books.bookings.values()),
            choices=(*(each for each in lean if each != books.kept), books.kept),
            earlier=books.contingencies,
            kinds=state.options.survive,
            routing=state.options.routing,
            seed=state.options.seed,
        )
        return [m.Protect(task)]

    def receive(self, task: int, repairs: Repairs | None) -> None:
        state = self._state
        if not self._out or self._out[0] != task:
            return
        (_, books, edition), self._out = self._out, None
        cover = state.cover
        if repairs is None:
            self._failed = cover.due = True
        elif books is state.books:  # Otherwise a replan has brought its own.
            books.contingencies = repairs.contingencies
            cover.loads, cover.lost_priority = repairs.loads, repairs.lost_priority
            cover.tolerated = min(cover.tolerated, repairs.lost_priority)
            if books.edition is edition:
                books.checked_edition, cover.lean = edition, None
                state.restore_headroom()
                for server in books.shed(repairs.loads.needed):
                    self._configurator.came_up(server)
            self._note(repairs.exposures)

    def _note(self, exposures: tuple[Exposure, ...]) -> None:
        """The history hears only of a change in which failures would lose flows."""
        before, self._exposures = self._exposures, exposures
        if before is not None and {each.failure for each in before} == {each.failure for each in exposures}:
            return
        names = first_few([str(each.failure) for each in exposures])
        outcome = f"{count(len(exposures), 'failure')} would lose flows: {names}" if exposures else "protected"
        self._configurator.decide("repairs worked out", outcome)
