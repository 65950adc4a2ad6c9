"""The steps that the controller has decided on and that are not yet done, and which may overtake which."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from ..control import messages as m
from ..control.transition import Pool
from ..drivers.switched import Changes
from ..model.failures import Failure
from ..model.plan import Route
from ..model.problem import Flow
from .instances import Change, Instances

Step = m.PowerOn | m.PowerOff | m.StartFunction | m.StopFunction | m.Reroute
Stop = m.StopFunction | m.PowerOff


class Backlog:
    """A step is staged, then queued, then in hand. It is held while later ones overtake it."""

    def __init__(self, instances: Instances) -> None:
        self._instances = instances
        #: Decided, but not yet on disk.
        self.staged: list[Step] = []
        self.queue: deque[Step] = deque()
        self.held: list[Step] = []
        #: In hand: the routes that the network is being given, and the call of the function driver.
        self.routes: dict[str, tuple[Flow | None, Route | None]] = {}
        self.call: Change | None = None
        #: The routes that the network has confirmed.
        self.installed: dict[str, tuple[Flow, Route]] = {}
        self._started: set[Pool] = set()

    def __iter__(self) -> Iterator[Step]:
        return iter((*filter(None, [self.call]), *self.held, *self.queue, *self.staged))

    @property
    def has_starts(self) -> bool:
        return any(isinstance(step, m.StartFunction) for step in self)

    def note_installed(self, changes: Changes) -> None:
        for name, (flow, route) in changes.items():
            if flow and route:
                self.installed[name] = flow, route
            else:
                self.installed.pop(name, None)

    def lagging(self) -> dict[str, tuple[Flow, Route]]:
        """The installed routes of the flows whose new ones are not yet in hand."""
        names = {name for step in self if isinstance(step, m.Reroute) for name in step.changes} - self.routes.keys()
        return {name: self.installed[name] for name in names if name in self.installed}

    def may_lead_to(self, part: Failure) -> bool:
        """Whether a route that is yet to be installed uses it."""
        changes = [self.routes, *(step.changes for step in self if isinstance(step, m.Reroute))]
        return any(route and part.touches(route) for each in changes for _, route in each.values())

    def keep_only(self, is_wanted: Callable[[Step], bool]) -> None:
        self.held = list(filter(is_wanted, self.held))
        self.queue = deque(filter(is_wanted, self.queue))

    def note_started(self, start: m.StartFunction) -> None:
        self._started.add((start.server, start.function))

    def note_stopping(self, stop: Stop) -> None:
        self._started -= {pool for pool in self._started if _ends(stop, pool)}

    def unready(self, pools: Iterable[Pool]) -> set[Pool]:
        """Those of these functions, which the controller counts on, that have yet to start or will first stop."""
        steps = [step for step in self if not isinstance(step, m.Reroute)]
        starting = {(step.server, step.function) for step in steps if isinstance(step, m.StartFunction)} - self._started
        stops = [step for step in steps if isinstance(step, Stop)]
        return {pool for pool in pools if pool in starting or any(_ends(stop, pool) for stop in stops)}

    def bring_forward(self, changes: Changes) -> Changes:
        """Returns those whose functions run already. No step that is still to come will give them an older route."""
        pools = {name: pools_of(route) for name, (_, route) in changes.items()}
        unready = self.unready(set().union(*pools.values()))
        ready = {name: change for name, change in changes.items() if unready.isdisjoint(pools[name])}

        def updated(step: Step) -> Step:
            if not isinstance(step, m.Reroute):
                return step
            return m.Reroute({name: ready.get(name, change) for name, change in step.changes.items()})

        self.routes.update({name: ready[name] for name in self.routes.keys() & ready.keys()})
        self.held = list(map(updated, self.held))
        self.queue = deque(map(updated, self.queue))
        self.staged = list(map(updated, self.staged))
        return ready

    def take_routes(self) -> None:
        """Those at the front of the queue."""
        while self.queue and isinstance(step := self.queue[0], m.Reroute):
            self.routes.update(step.changes)
            self.queue.popleft()

    def requeue_held(self) -> None:
        self.queue.extendleft(reversed(self.held))
        self.held.clear()

    def overtake(self, step: Step) -> bool:
        """Whether to carry it out now, ahead of those that are held. If not, it joins them or the routes in hand.

        What stops something waits. So does a start that needs the room of such a stop, and the routes to its server.
        """
        blocked = {each.server for each in self.held if isinstance(each, m.StartFunction)}
        match step:
            case m.Reroute():
                late = {name: each for name, each in step.changes.items() if stops_at(each[1], blocked)}
                joining = {name: each for name, each in step.changes.items() if name not in late}
                self.routes.update(joining)
                self.held = [_without(each, joining) for each in self.held] + ([m.Reroute(late)] if late else [])
            case m.StartFunction(server, function, wanted):
                if server in blocked or not self._instances.have_room_for(step):
                    self.held.append(step)
                    return False
                undone = m.StopFunction(server, function)
                self.held = [each for each in self.held if not _is_like(each, undone)]
                if wanted is None or wanted >= self._instances.count(step):
                    return True
                self.held.append(replace(undone, instances=wanted))
            case m.PowerOn():
                return True
            case _:
                self.held.append(step)
        return False


def stops_at(route: Route | None, servers: set[str]) -> bool:
    return route is not None and any(stop.server in servers for stop in route.stops)


def pools_of(route: Route | None) -> set[Pool]:
    return {(stop.server, stop.function) for stop in route.stops} if route else set()


def _ends(stop: Stop, pool: Pool) -> bool:
    """Whether it leaves no instance there."""
    if isinstance(stop, m.PowerOff):
        return stop.server == pool[0]
    return (stop.server, stop.function) == pool and not stop.instances


def _without(step: Step, flows: Changes) -> Step:
    if not isinstance(step, m.Reroute):
        return step
    return m.Reroute({name: change for name, change in step.changes.items() if name not in flows})


def _is_like(step: Step, stop: m.StopFunction) -> bool:
    return isinstance(step, m.StopFunction) and (step.server, step.function) == (stop.server, stop.function)
