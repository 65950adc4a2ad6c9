"""Tells from the ports of its functions that a server has come up, has died, or has returned.

A port says nothing unless its function ought to run. The controller decides on a stop before it is carried out, and the
backlog holds a start until it is confirmed, so the two together cover all the time in which it need not.
"""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from time import monotonic

from ..control import messages as m
from ..control.drivers import Report
from ..control.state import State
from ..drivers.simulated import SimulatedFunctions
from ..drivers.switched import SwitchedNetwork
from ..model.words import first_few
from .executor import LOOK_S, Executor

#: How long ports may lag behind a confirmed start, or behind the first of their server's to come up.
LAG_S = 10.0
#: How long ports must stay up for a return. That doubles with each relapse, until a server has lasted the longest time.
STEADY_S, LONGEST_STEADY_S = 2.0, 600.0


@dataclass
class _Relapses:
    steady_s: float
    returned_at: float


class Liveness:
    """`state` gives None while the controller cannot be loaded."""

    def __init__(
        self,
        executor: Executor,
        switches: SwitchedNetwork,
        state: Callable[[], State | None],
        dead: dict[str, list[str]],
    ) -> None:
        self._executor, self._switches, self._state = executor, switches, state
        #: The servers that their ports showed to have failed, with the functions concerned. Only these return unasked.
        self.dead = dead
        self._up_since: dict[str, float] = {}
        self._relapses: dict[str, _Relapses] = {}
        self._noted: dict[str, list[str]] = {}
        switches.watch_functions(self.look)

    def leave_to_operator(self, servers: Iterable[str]) -> None:
        for server in servers:
            self.dead.pop(server, None)

    def look(self, server: str) -> None:
        up = self._switches.functions_up(server)
        if server in self.dead:
            self._look_for_return(server, all(up.get(function) for function in self.dead[server]) and bool(up))
        elif all(up.values()):
            self._noted.pop(server, None)
        elif (state := self._state()) and _is_on(state, server):
            self._look_for_failure(state, server, _meant_to_run(state, server, up))

    def _look_for_failure(self, state: State, server: str, functions: list[str]) -> None:
        unready = self._executor.steps.unready((server, function) for function in functions)
        down = [function for function in self._down(server, functions) if (server, function) not in unready]
        if not down:
            return
        if down == functions or _counts_on(state, server, set(down)):
            self._fail(server, down, self._executor.report_seen)
        elif self._noted.get(server) != down:
            self._noted[server] = down
            self._executor.record(_ports_are_down(server, down), "no flow counts on that, so the server stays in use")

    def _fail(self, server: str, functions: list[str], report: Report) -> None:
        self.dead[server] = functions
        self._up_since.pop(server, None)
        relapses = self._relapses.pop(server, None)
        if relapses and monotonic() < relapses.returned_at + LONGEST_STEADY_S:
            self._relapses[server] = _Relapses(min(2 * relapses.steady_s, LONGEST_STEADY_S), relapses.returned_at)
        report(m.ServerChanged(server, up=False))
        self._executor.record(_ports_are_down(server, functions), "the server has failed")

    def _look_for_return(self, server: str, is_up: bool) -> None:
        now = monotonic()
        if not is_up:
            self._up_since.pop(server, None)
            return
        steady_s = self._relapses[server].steady_s if server in self._relapses else STEADY_S
        if now >= self._up_since.setdefault(server, now) + steady_s:
            del self.dead[server]
            self._relapses[server] = _Relapses(steady_s, now)
            if not ((state := self._state()) and state.machines[server].drained):
                self._executor.add(m.PowerOff(server))  # The controller takes a server that returns to be off.
            self._executor.report(m.ServerChanged(server, up=True))

    async def booted(self, server: str) -> None:
        """Wait for the functions that need no start. The controller gives up a boot that takes too long."""
        functions = list(self._switches.functions_up(server))
        if (state := self._state()) and not isinstance(self._executor.drivers.functions, SimulatedFunctions):
            functions = _meant_to_run(state, server, functions)
        while functions and self._down(server, functions) == functions:
            await asyncio.sleep(LOOK_S)
        await self._come_up(server, functions)

    async def started(self, server: str, function: str) -> None:
        if await self._come_up(server, [function]) or server in self.dead:
            return
        if (state := self._state()) and _is_on(state, server):
            self._fail(server, [function], self._executor.report)

    async def _come_up(self, server: str, functions: list[str]) -> bool:
        deadline = monotonic() + LAG_S
        while self._down(server, functions):
            if monotonic() > deadline or server in self.dead:
                return False
            await asyncio.sleep(LOOK_S)
        return True

    def _down(self, server: str, functions: list[str]) -> list[str]:
        up = self._switches.functions_up(server)
        return [function for function in functions if not up.get(function, True)]


def _is_on(state: State, server: str) -> bool:
    machine = state.machines.get(server)
    return bool(machine and machine.power == "on" and not machine.failed)


def _meant_to_run(state: State, server: str, wired: Iterable[str]) -> list[str]:
    machine = state.machines[server]

    def runs(function: str) -> bool:
        if function in state.hosting.on_demand:
            return bool(machine.instances.get(function))
        return machine.functions is None or function in machine.functions

    return list(filter(runs, wired))


def _counts_on(state: State, server: str, functions: set[str]) -> bool:
    """A repair may count on any function that is in a chain."""
    if not functions.isdisjoint(state.books.needed(server)):
        return True
    chains = (booking.flow.chain for booking in state.books.bookings.values())
    return bool(state.options.survive) and not all(map(functions.isdisjoint, chains))


def _ports_are_down(server: str, functions: list[str]) -> str:
    return f"ports of {first_few(functions)} on server {server} are down"
