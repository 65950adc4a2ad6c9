"""Carries out the controller's actions through the drivers, in order, without holding up its events."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import takewhile
from typing import Protocol, cast

from ..control import messages as m
from ..control.drivers import Drivers, ScalingDriver
from ..control.hosting import Hosting
from ..control.state import State
from ..drivers.switched import SwitchedNetwork
from ..model.plan import Route
from ..model.problem import Flow, Policy, Server
from .backlog import Backlog, Step, Stop, stops_at
from .instances import Change, Instances, Resumption

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.25, 30.0
FUNCTION_TRIES = 3
# A driver that has not answered by then has failed. Boots have the controller's own limit.
CALL_S = 120
#: Between two looks at something that a step waits for.
LOOK_S = 0.02
log = logging.getLogger(__name__)


class Witness(Protocol):
    """Sees for itself what a driver has confirmed. Each call returns once it has, or has reported a failure."""

    async def booted(self, server: str) -> None: ...

    async def started(self, server: str, function: str) -> None: ...


class Executor:
    def __init__(
        self,
        drivers: Drivers,
        servers: Iterable[Server],
        report: Callable[[m.Event], None],
        record: Callable[[str, str], None],
        instances: Instances | None = None,
    ) -> None:
        self.drivers, self.servers = drivers, {server.id: server for server in servers}
        self.report, self.record = report, record
        #: For what the network sees, where no step waits on the outcome.
        self.report_seen = report
        self._instances = instances or Instances(Hosting((), (), Policy()), {})
        self._resumption = Resumption([], [], set())
        self.switches = drivers.network if isinstance(drivers.network, SwitchedNetwork) else None
        #: What is failing now, and why.
        self.troubles: dict[str, str] = {}
        self.failures = 0
        self.steps = Backlog(self._instances)
        self.witness: Witness | None = None
        #: Asked until they agree, before a server is really powered off. The second is told which, and may take time.
        self.may_power_off: Callable[[], bool] = lambda: True
        self.confirm_power_off: Callable[[str], Awaitable[bool]] = lambda _: asyncio.sleep(0, True)
        #: Whether a server's power-off is no longer wanted.
        self.is_left_alone: Callable[[str], bool] = lambda _: False
        #: The servers whose power is about to be changed, or is being.
        self.being_switched: set[str] = set()
        #: What the worker waits for now.
        self.doing: str | None = None
        self._added_at: deque[float] = deque()
        #: Until then, the network may hold any route of an earlier process.
        self.has_started = False
        self._stops_wait = False
        self._busy = True
        self._arrived = asyncio.Event()
        self._network_news = asyncio.Event()
        self._wanted: dict[str, m.PowerOn | m.PowerOff] = {}
        self._switching: dict[str, asyncio.Task[None]] = {}

    @property
    def backlog(self) -> int:
        return len(self.steps.queue) + len(self.steps.staged) + int(self._busy)

    @property
    def lag_s(self) -> float:
        """How long the oldest step that is not done has waited."""
        return time.monotonic() - self._added_at[0] if self._added_at else 0.0

    def follow(self, state: State) -> None:
        """Go on with the controller of another network. Nothing more is asked of what that lacks."""
        functions = {function.id for function in state.network.functions}

        def is_wanted(step: Step) -> bool:
            if isinstance(step, m.StartFunction | m.StopFunction) and step.function not in functions:
                return False
            return isinstance(step, m.Reroute) or step.server in state.machines

        self.servers |= {server.id: server for server in state.network.servers}
        self._instances.follow(state)
        self.steps.keep_only(is_wanted)
        for server in self._switching.keys() - state.machines.keys():
            self._switching[server].cancel()

    def add(self, step: Step) -> None:
        """While steps are staged, it takes its turn behind them."""
        if self.steps.staged:
            self.steps.staged.append(step)
            return
        if isinstance(step, m.PowerOn | m.PowerOff):
            self._wanted[step.server] = step
            self.being_switched.add(step.server)
        self._added_at.append(time.monotonic())
        self.steps.queue.append(step)
        self._arrived.set()
        if isinstance(step, m.Reroute | m.PowerOn | m.StartFunction):
            self.wake()

    def stage(self, steps: Iterable[Step], after_failure: bool) -> None:
        """They wait for `release`. A failure may have taken what earlier stops relied on, so those then come last."""
        self._stops_wait |= after_failure and any(isinstance(step, Stop) for step in self.steps.queue)
        self.steps.staged += steps

    def release(self, stored: bool) -> None:
        staged, self.steps.staged = self.steps.staged, []
        for step in staged if stored else ():
            self.add(step)
        self._arrived.set()

    def wake(self) -> None:
        """Cut short the pause after a failed call of the network driver."""
        self._network_news.set()

    def resume(self, resumption: Resumption) -> None:
        """To be called before `run`, which does this ahead of every other step."""
        self._resumption = resumption

    async def run(self, routes: Mapping[str, tuple[Flow, Route]]) -> None:
        before_routes, after_routes, crowded = self._resumption
        late = {name: each for name, each in routes.items() if stops_at(each[1], crowded)}
        ready = {name: each for name, each in routes.items() if name not in late}
        first: list[Step] = [*after_routes, m.Reroute(late)] if late else [*after_routes]
        self.steps.queue.extendleft(reversed(first))
        try:
            for change in before_routes:
                await self._change_function(change)
            await self._insist("starting the network", partial(self.drivers.network.start, ready, self.report_seen))
            self.steps.installed = ready | self.steps.installed
            if self.switches:  # It starts without the switches that are absent, so its routes are not yet confirmed.
                await self._reroute()
            self.has_started = True
            while True:
                while self.steps.queue and not self.steps.staged:
                    await self._take_next()
                    while len(self._added_at) > len(self.steps.queue):
                        self._added_at.popleft()
                if not self.steps.queue:
                    self._added_at.clear()
                self._busy = False
                self._arrived.clear()
                await self._arrived.wait()
                self._busy = True
        finally:
            for task in self._switching.values():
                task.cancel()
            await asyncio.gather(*self._switching.values(), return_exceptions=True)
            await self.drivers.network.close()

    async def _take_next(self) -> None:
        if self._stops_wait:
            await self._catch_up()
            await self._reroute()
        elif isinstance(self.steps.queue[0], m.Reroute):
            await self._reroute()
        else:
            await self._carry_out(self.steps.queue.popleft())

    async def _carry_out(self, step: Step) -> None:
        if isinstance(step, Stop):
            self.steps.note_stopping(step)
        if isinstance(step, m.StartFunction | m.StopFunction):
            await self._change_function(step)
        elif isinstance(step, m.PowerOn | m.PowerOff) and self._wanted[step.server] is step:
            switch = self._switch(step, self._switching.get(step.server))
            self._switching[step.server] = asyncio.create_task(switch)

    async def _reroute(self) -> None:
        steps = self.steps
        steps.take_routes()
        await self._insist(
            "rerouting", lambda: self.drivers.network.reroute(dict(steps.routes)), between=self._catch_up
        )
        steps.note_installed(steps.routes)
        steps.routes.clear()
        steps.requeue_held()

    async def _catch_up(self) -> None:
        """Later routes may avoid whatever fails, so they join those in hand. What stops something goes on waiting."""
        steps = self.steps
        for step in list(takewhile(lambda step: isinstance(step, Stop), steps.held)):
            if step in steps.held and self._is_harmless(step):  # A change of the network may have taken it out.
                steps.held.remove(step)
                await self._carry_out(step)
        steps.requeue_held()
        while steps.queue:
            if steps.overtake(step := steps.queue.popleft()):
                await self._carry_out(step)
        self._stops_wait &= bool(steps.staged)

    def _is_harmless(self, step: Step) -> bool:
        """Whether a stop need not wait for the routes that are stuck. Ask only once the routes before it were tried."""
        if self.switches is None or isinstance(step, m.Reroute):
            return False
        return not self.switches.may_reach(step.server, step.function if isinstance(step, m.StopFunction) else None)

    async def _change_function(self, step: Change) -> None:
        starting, driver = isinstance(step, m.StartFunction), self.drivers.functions
        server, function = self.servers[step.server], step.function
        if step.instances is None:
            what = f"{'starting' if starting else 'stopping'} {function} on {server.id}"
            call = partial(driver.start if starting else driver.stop, server, function)
        else:
            what = f"scaling {function} on {server.id} to {step.instances}"
            call = partial(cast(ScalingDriver, driver).scale, server, function, step.instances)
        self._instances.begin(step)
        self.steps.call = step
        if await self._insist(what, call, tries=FUNCTION_TRIES):
            self._instances.confirm(step)
            if isinstance(step, m.StartFunction):
                if self.witness:
                    await self.witness.started(step.server, function)
                self.steps.note_started(step)
        elif starting:
            self.report(m.ServerChanged(step.server, up=False))
        self.steps.call = None

    async def _switch(self, step: m.PowerOn | m.PowerOff, earlier: asyncio.Task[None] | None) -> None:
        if earlier:
            earlier.cancel()
            await asyncio.wait([earlier])
        server = self.servers[step.server]
        outcome = await (self._power_off(server) if isinstance(step, m.PowerOff) else self._boot(server))
        if self._wanted[server.id] is step:
            self.being_switched.discard(server.id)
            if outcome:
                self.report(outcome)

    async def _power_off(self, server: Server) -> m.Event | None:
        async def is_safe() -> bool:
            while not self.is_left_alone(server.id):
                if self.may_power_off() and await self.confirm_power_off(server.id) and self.may_power_off():
                    return not self.is_left_alone(server.id)
                await asyncio.sleep(LOOK_S)
            return False

        call = partial(self.drivers.power.set_power, server, False)
        await self._insist(f"powering off {server.id}", call, only_if=is_safe)
        return None

    async def _boot(self, server: Server) -> m.Event:
        log.info("booting %s", server.id)
        try:
            await self.drivers.power.set_power(server, True)
            if self.witness:
                await self.witness.booted(server.id)
        except Exception as error:
            self.failures += 1
            self.record(f"booting {server.id} failed", described(error))
            return m.ServerChanged(server.id, up=False)
        return m.ServerBooted(server.id)

    async def _insist(
        self,
        what: str,
        call: Callable[[], Awaitable[None]],
        tries: int | None = None,
        between: Callable[[], Awaitable[None]] | None = None,
        only_if: Callable[[], Awaitable[bool]] | None = None,
    ) -> bool:
        """Repeat a call, with growing pauses, until it succeeds or the tries are used up.

        `only_if` is awaited before each try, for a call that runs beside the worker.
        """
        pause, failed = FIRST_PAUSE_S, 0
        try:
            while True:
                if not only_if:
                    self.doing = what
                elif not await only_if():
                    return False
                try:
                    async with asyncio.timeout(CALL_S):
                        await call()
                except Exception as error:
                    why = described(error)
                    failed += 1
                    self.failures += 1
                    if failed == tries:
                        self.record(f"{what} failed", f"{why}; gave up after {failed} tries")
                        return False
                    if self.troubles.get(what) != why:
                        self.record(f"{what} failed", f"{why}; trying again")
                    self.troubles[what] = why
                else:
                    if failed:
                        self.record(f"{what} succeeded", f"at try {failed + 1}")
                    return True
                if between:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(pause):  # Python 3.11's wait_for can swallow a cancellation.
                            await self._network_news.wait()
                    self._network_news.clear()
                    await between()
                else:
                    await asyncio.sleep(pause)
                pause = min(2 * pause, LONGEST_PAUSE_S)
        finally:
            self.troubles.pop(what, None)


def described(error: Exception) -> str:
    return (str(error) or type(error).__name__)[:1000].encode(errors="replace").decode()
