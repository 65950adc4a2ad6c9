"""The controller's replans and its repairs. Each kind has a process of its own, so neither waits for the other."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager

from ..control import messages as m
from ..control.controller import Controller
from .optimiser import Optimiser, OptimiserError

Search = m.Optimise | m.Protect
#: While flows keep changing, repairs are outdated as they arrive. They then get this share of the process's time.
REPAIRS_SHARE = 0.1
#: A pause that ends a run of changes.
LULL_S = 0.05


class Searches:
    """`answer` is given each result, with the controller that asked for it."""

    def __init__(
        self,
        protects: bool,
        answer: Callable[[Controller, m.Event], Awaitable[None]],
        record: Callable[[str, str], None],
    ) -> None:
        self._answer, self._record = answer, record
        self.optimiser, self.protector = Optimiser(), Optimiser()
        self._workers = [self.optimiser, self.protector] if protects else [self.optimiser]
        self._flows_changed_at = self._rested_at = 0.0
        self._staged: list[tuple[Controller, Search]] = []
        self._due: asyncio.Queue[tuple[Controller, Search]] = asyncio.Queue()
        self._under_way: dict[asyncio.Task[None], Controller] = {}

    def note_flow_change(self) -> None:
        self._flows_changed_at = time.monotonic()

    def stage(self, asker: Controller, actions: Iterable[m.Action]) -> None:
        """They wait for `release`."""
        self._staged += ((asker, action) for action in actions if isinstance(action, Search))

    def release(self, stored: bool) -> None:
        staged, self._staged = self._staged, []
        for each in staged if stored else ():
            self._due.put_nowait(each)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        for worker in self._workers:
            worker.start()
        task = asyncio.create_task(self._hand_out())
        try:
            yield
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
            for worker in self._workers:
                worker.close()

    async def _hand_out(self) -> None:
        async with asyncio.TaskGroup() as group:
            while True:
                asker, search = await self._due.get()
                for task in [task for task, earlier in self._under_way.items() if earlier is not asker]:
                    task.cancel()  # Its controller has been replaced, and the new one must not wait for it.
                task = group.create_task(self._search(asker, search))
                self._under_way[task] = asker
                task.add_done_callback(self._under_way.pop)

    async def _search(self, asker: Controller, search: Search) -> None:
        await self._answer(
            asker, await (self._replan(search) if isinstance(search, m.Optimise) else self._protect(search))
        )

    async def _replan(self, search: m.Optimise) -> m.Event:
        try:
            return m.Proposed(search.task.id, await self.optimiser.run(search.task))
        except OptimiserError as error:
            self._record(search.task.cause, f"the replan failed: {error}")
            return m.Proposed(search.task.id, None)

    async def _protect(self, search: m.Protect) -> m.Event:
        while (rest_s := min(self._rested_at, self._flows_changed_at + LULL_S) - time.monotonic()) > 0:
            await asyncio.sleep(rest_s)
        try:
            return m.Protected(search.task.id, await self.protector.call(search.task.run))
        except OptimiserError as error:
            self._record("working out repairs failed", str(error))
            return m.Protected(search.task.id, None)
        finally:
            self._rested_at = time.monotonic() + self.protector.own_cpu_s * (1 / REPAIRS_SHARE - 1)
