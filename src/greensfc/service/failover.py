"""The fast way from a failure to the switches. All else that would keep the event loop busy gives way to it."""

import asyncio
import time
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise

from starlette.types import ASGIApp, Receive, Scope, Send

from ..control import messages as m
from ..control.detours import makeshifts
from ..control.state import State
from ..control.transition import Pool
from ..drivers.switched import Changes
from ..model.failures import Failure, link_between
from ..model.plan import Route
from ..model.problem import Flow
from .backlog import Backlog, pools_of
from .executor import Executor

#: The longest that others wait for the switches to confirm a repair.
GIVE_WAY_S = 0.5
#: How long to wait for the other parts of a node or a risk, which the switches report one by one.
GATHER_S = 0.01


def failed_parts(event: m.Event) -> Failure | None:
    match event:
        case m.ServerChanged(server, False) | m.PowerChanged(server, False):
            return Failure(servers=(server,))
        case m.LinkChanged(source, target, False):
            return Failure(links=(link_between(source, target),))
        case m.PartsChanged(failure, False):
            return failure
    return None


class Failover:
    """`resume` is called when the switches have confirmed all repairs, or have been waited for long enough."""

    def __init__(self, executor: Executor, resume: Callable[[], None]) -> None:
        self._executor, self._resume = executor, resume
        self._sending: set[asyncio.Future[None]] = set()
        self._deadline: asyncio.TimerHandle | None = None
        self._over = asyncio.Event()
        #: From hearing of the last failure that moved flows to the switches' answer.
        self.last_s: float | None = None

    @property
    def under_way(self) -> bool:
        return self._deadline is not None

    async def give_way(self) -> None:
        if self.under_way:
            await self._over.wait()

    def repair(self, actions: Iterable[m.Action], state: State, heard_at: float) -> None:
        """Send ahead the routes that a failure led to. The executor still gets all actions, and tidies up."""
        switches, steps = self._executor.switches, self._executor.steps
        if not switches:
            return
        ready = steps.bring_forward(free_to_go(actions))
        steps.note_installed(ready)
        steps.note_installed(meanwhile := _makeshifts(steps, state))
        if not (ready or meanwhile):
            return
        self._sending.add(sending := switches.repair({**ready, **meanwhile}))
        sending.add_done_callback(partial(self._sent, heard_at))
        if not self.under_way:
            self._over.clear()
            self._deadline = asyncio.get_running_loop().call_later(GIVE_WAY_S, self.end)

    def _sent(self, heard_at: float, sending: asyncio.Future[None]) -> None:
        self.last_s = time.monotonic() - heard_at
        self._sending.discard(sending)
        if not self._sending:
            self.end()

    def end(self) -> None:
        if self._deadline:
            self._deadline.cancel()
            self._deadline = None
            self._sending.clear()
            self._over.set()
            self._resume()


def _makeshifts(steps: Backlog, state: State) -> Changes:
    """For the flows that are still on a route over a failed link, because their new one waits for a function."""
    bookings = state.books.bookings
    cut = {
        name: route
        for name, (flow, route) in steps.lagging().items()
        if not state.failed_arcs.isdisjoint(pairwise(route.path))
        and (booking := bookings.get(name))
        and booking.route
        and booking.flow == flow
    }
    return {name: (bookings[name].flow, route) for name, route in makeshifts(state, cut).items()} if cut else {}


def free_to_go(actions: Iterable[m.Action]) -> Changes:
    """The routes that these actions give in one step, and with no start of their own before it."""
    started: set[Pool] = set()
    seen: set[str] = set()
    free: dict[str, tuple[Flow | None, Route | None]] = {}
    for action in actions:
        if isinstance(action, m.StartFunction):
            started.add((action.server, action.function))
        elif isinstance(action, m.Reroute):
            for name, change in action.changes.items():
                if name in seen or (started and not started.isdisjoint(pools_of(change[1]))):
                    free.pop(name, None)
                else:
                    free[name] = change
            seen.update(action.changes)
    return free


class Gathering:
    """Passes events on in order, with the failures that come within GATHER_S as one."""

    def __init__(self, report: Callable[[m.Event], None]) -> None:
        self._report = report
        self._failures: list[Failure] = []

    def __call__(self, event: m.Event) -> None:
        if failure := failed_parts(event):
            if not self._failures:
                asyncio.get_running_loop().call_later(GATHER_S, self._pass_on)
            self._failures.append(failure)
            return
        if not isinstance(event, m.Measured):
            self._pass_on()
        self._report(event)

    def _pass_on(self) -> None:
        failures, self._failures = self._failures, []
        if failures:
            servers = sorted({server for each in failures for server in each.servers})
            links = sorted({link for each in failures for link in each.links})
            self._report(m.PartsChanged(Failure(tuple(servers), tuple(links)), up=False))


class GivingWay:
    """Holds requests back during a failover, since each may flush the database on the event loop."""

    def __init__(self, app: ASGIApp, failover: Failover) -> None:
        self.app, self.failover = app, failover

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self.failover.give_way()
        await self.app(scope, receive, send)
