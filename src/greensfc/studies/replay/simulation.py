"""A controller in its world. At the start of each step it is told what happened before; then the step is scored."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

from ...control import messages as m
from ...control.controller import Controller
from ...control.state import Options
from ...files.documents import to_data
from ...model.problem import Problem
from .failures import Failure, Timeline
from .results import Step
from .traffic import Traffic
from .world import Reading, World

Work = m.Optimise | m.Protect


class Simulation:
    """With `survive`, failures are also told within a step. Whatever needs a search still waits for the next one."""

    def __init__(
        self, problem: Problem, policy: str, options: Options, traffic: Traffic, failures: Sequence[Failure]
    ) -> None:
        self._controller = Controller(problem, policy, options)
        self._world = World(problem, failures, all_active=self._controller.policy.keeps_all_on)
        self._traffic, self._timeline, self._survives = traffic, Timeline(failures), bool(options.survive)
        self._work: deque[Work] = deque()
        self._touched = True
        #: Those of the latest step.
        self.decisions: list[m.Decided] = []

    def begin(self, index: int) -> None:
        """Hand over the news, and all that follows from them at the step's first moment."""
        now, self.decisions = self._traffic.starts[index], []
        for events in self._news(index, now):
            self._tell(events, now)
            while events := self._answer() or self._world.booted(now):  # A server with no boot time is up at once.
                self._tell(events, now)

    def finish(self, index: int) -> Step:
        start, length = self._traffic.starts[index], self._traffic.lengths[index]
        rates, world = self._traffic.rates(index), self._world
        changes, starts, stops = world.settle()
        counts = [changes if index else 0, starts, stops]
        failures = self._timeline.failures_before(start + length) if self._survives else set()
        readings, protected = [], 0.0
        for begin, end in pairwise(sorted({start, *failures, start + length})):
            if begin in failures:
                self._tell(self._timeline.until(begin, inclusive=True), begin)
                counts = [sum(pair) for pair in zip(counts, world.settle(), strict=True)]
            share = (end - begin) / length if failures else 1.0
            readings.append((share, world.measure(rates, begin, share * length)))
            protected += share * self._controller.protection().protected
        return Step(
            time=start,
            duration_s=length,
            traffic_mbps=float(rates.sum()),
            **_mean(readings),
            **dict(zip(("route_changes", "server_starts", "server_stops"), counts, strict=True)),
            protected=protected if self._survives else None,
        )

    def changed_plan(self) -> dict[str, Any] | None:
        """The plan in force under its key in the log, unless it is sure to be as it was at the last call."""
        touched, self._touched = self._touched, False
        key = "repaired_plan" if self._controller.state.strained else "plan"
        return {key: to_data(self._controller.plan())} if touched else None

    def _news(self, index: int, now: float) -> Iterator[list[m.Event]]:
        """Batches of events. Lazy, so that a server that failed while it booted is not reported as up."""
        if index == 0:
            yield [m.Started(), *self._timeline.until(now)]
            return
        yield self._timeline.until(now)
        yield self._world.booted(now)
        yield [m.Measured(self._traffic.measured(index - 1), trusted=True)]
        yield [m.Tick()]

    def _tell(self, events: Iterable[m.Event], now: float) -> None:
        for event in events:
            actions = self._controller.handle(event, now)
            for action in actions:
                if isinstance(action, Work):
                    self._work.append(action)
                elif isinstance(action, m.Decided):
                    self.decisions.append(action)
                else:
                    self._world.carry_out(action, now)
            # Standbys and repairs are part of the plan too.
            changes_spares = self._survives and bool(actions or isinstance(event, m.Protected))
            self._touched |= bool(self._controller.touched) or changes_spares

    def _answer(self) -> list[m.Event]:
        """The result of the oldest task, if there is one."""
        if not self._work:
            return []
        work, interrupted = self._work.popleft(), threading.Event()
        answer: m.Event
        if isinstance(work, m.Optimise):
            answer = m.Proposed(work.task.id, work.task.run(interrupted))
        else:
            answer = m.Protected(work.task.id, work.task.run(interrupted))
        if interrupted.is_set():  # The solver takes Ctrl-C as a call for its best plan so far.
            raise KeyboardInterrupt
        return [answer]


def _mean(readings: Sequence[tuple[float, Reading]]) -> dict[str, Any]:
    """By field, of readings that each hold for a share of the step. None if any of them is."""
    columns = {field: [(share, getattr(each, field)) for share, each in readings] for field in Reading._fields}
    return {
        field: None if any(value is None for _, value in column) else sum(share * value for share, value in column)
        for field, column in columns.items()
    }
