"""Reads the real power of servers: before the first plan, from time to time, and before any is powered off."""

import asyncio
import logging
import time
from collections.abc import Callable, Container, Iterable

from ..control import messages as m
from ..control.drivers import PowerReader
from ..control.state import State
from ..drivers.calls import CallError
from ..model.problem import Problem
from .executor import Executor, described
from .networks import with_power

READ_EVERY_S = 10.0
log = logging.getLogger(__name__)


class PowerWatch:
    """`state` gives None while the controller cannot be loaded."""

    def __init__(self, reader: PowerReader, state: Callable[[], State | None]) -> None:
        self._reader, self._state = reader, state
        #: The last reading of each server that could be read, and is not between the two states.
        self._seen: dict[str, bool] = {}
        #: The servers that were seen on, and have not been powered off by us since.
        self._left_on: set[str] = set()
        self._unread: set[str] = set()
        self._faults: dict[str, str] = {}
        self._confirmed: set[str] = set()
        self._turn = asyncio.Lock()
        self._last_round_began = 0.0
        self._power_was_lost = False

    def attach(self, executor: Executor, dead: dict[str, list[str]]) -> None:
        """`dead` holds the servers that their ports have shown to have failed."""
        self._executor, self._dead = executor, dead
        executor.confirm_power_off = self._confirm_power_off

    @property
    def troubles(self) -> list[str]:
        return [f"the power of server {server} cannot be read: {why}" for server, why in self._faults.items()]

    def as_found(self, problem: Problem, known: Container[str]) -> Problem:
        """With the real states of the servers that are not `known`. To be called before the event loop runs."""

        async def read(server: str) -> None:
            try:
                if (is_on := await self._reader.is_on(server)) is not None:
                    self._seen[server] = is_on
            except Exception as error:
                log.warning("the power of server %s cannot be read, so the problem's state counts", server)
                self._faults[server] = described(error)
                self._unread.add(server)

        async def read_all() -> None:
            await asyncio.gather(*(read(server) for server in self._reader.readable if server not in known))

        asyncio.run(read_all())
        return with_power(problem, self._seen)

    def expect_off(self, servers: Iterable[str]) -> None:
        self._seen |= dict.fromkeys(servers, False)

    async def run(self) -> None:
        while True:
            await self._read_all()
            await asyncio.sleep(READ_EVERY_S)

    async def _confirm_power_off(self, server: str) -> bool:
        """Only while every server that flows or repairs count on is read to be on."""
        if server not in self._reader.readable:
            return True
        await self._read_all()
        state = self._state()
        needed = {*state.books.servers_in_use(), *state.books.kept} if state else set()
        if state and needed.intersection(self._reader.readable) <= self._confirmed:
            self._left_on.discard(server)
            return True
        await asyncio.sleep(READ_EVERY_S)
        return False

    async def _read_all(self) -> None:
        """Those who ask at the same time share a round."""
        asked_at = time.monotonic()
        async with self._turn:
            if self._last_round_began < asked_at:
                began, servers = time.monotonic(), list(self._reader.readable)
                self._faults = {server: why for server, why in self._faults.items() if server in servers}
                await asyncio.gather(*map(self._read, servers))
                if self._power_was_lost:
                    self._use_what_runs()
                self._last_round_began = began

    def _use_what_runs(self) -> None:
        """A server that was to be powered off may now be the only one that is up."""
        self._power_was_lost, state = False, self._state()
        for server in state.usable("off") if state else ():
            if server.id in self._confirmed:
                self._executor.report(m.PowerChanged(server.id, on=True))

    async def _read(self, server: str) -> None:
        before = self._belief(server)
        try:
            is_on = await self._reader.is_on(server)
        except Exception as error:
            self._confirmed.discard(server)
            self._note_fault(server, error)
            return
        self._unread.discard(server)
        if self._faults.pop(server, None):
            self._executor.record(f"the power of server {server} can be read again", "it is checked as before")
        (self._confirmed.add if is_on else self._confirmed.discard)(server)
        # A reading that began before the last change says nothing of it.
        if is_on is not None and before and before == self._belief(server):
            self._judge(server, is_on)

    def _belief(self, server: str) -> tuple[object, ...] | None:
        if not ((state := self._state()) and (machine := state.machines.get(server))):
            return None
        return machine.power, machine.since, server in self._executor.being_switched

    def _judge(self, server: str, is_on: bool) -> None:
        state, executor = self._state(), self._executor
        assert state
        machine, was_on = state.machines[server], self._seen.get(server)
        is_out = machine.failed or machine.drained
        self._seen[server] = is_on and not is_out  # So that it is taken into use if it is on when it returns.
        if not is_on:
            if machine.power == "on" or (server in self._dead and server in self._left_on):
                self._dead.pop(server, None)  # Its ports were right, but it only needs a boot.
                self._power_was_lost = True
                executor.report(m.PowerChanged(server, on=False))
            self._left_on.discard(server)
        elif machine.power == "on":
            self._left_on.add(server)
        elif machine.power == "off" and was_on is False and not is_out and server not in executor.being_switched:
            executor.report(m.PowerChanged(server, on=True))

    def _note_fault(self, server: str, error: Exception) -> None:
        """A server is not failed for this, or a fault of the management network would fail them all."""
        machine = state.machines.get(server) if (state := self._state()) else None
        is_passing = isinstance(error, CallError) and error.transient and server not in self._unread
        self._unread.add(server)
        if not machine or machine.failed or machine.drained:
            self._faults.pop(server, None)
        elif not is_passing:
            if server not in self._faults:
                self._executor.record(f"the power of server {server} cannot be read", described(error))
            self._faults[server] = described(error)
