"""Order the steps so that what is new runs before what is old goes, and no limit is broken on the way."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Literal, NamedTuple

from ...model.outage import outage_of
from ...model.plan import Plan, Route
from ...model.problem import Problem
from .deployment import Counts, Deployment, Part, counts_of, sound_routes
from .detours import Detours

Action = Literal["drop", "boot", "start", "move", "stop", "power off"]

_MOST_DETOUR_SEARCHES = 5000
_MOST_DETOURS_OF_A_FLOW = 3
# Each round looks at every flow that waits. Counted, and not timed, so that the same plans always give the same steps.
_MOST_LOOKS = 300_000
_UNKNOWN_USERS = "today's flows may still use it; give the plan in force with --from"


class Step(NamedTuple):
    action: Action
    server: str | None = None
    function: str | None = None
    instances: int | None = None  # Of the function on the server, after the step.
    flow: str | None = None
    route: Route | None = None
    detour: bool = False  # The flow moves again later.
    fault: str = ""  # Why the deployment is not valid after the step, if it is not.
    inherited: bool = False  # That limit was broken before the first step, and no step has broken another.


def list_steps(problem: Problem, plan: Plan, previous: Plan | None = None) -> list[Step]:
    """From `previous`, or else from the servers' stated states and functions. `plan` must be valid.

    Without `previous`, today's routes are unknown, and a flow's load counts only from its move on.
    """
    goal = counts_of(problem, plan, plan.routes)
    routes = sound_routes(problem, previous) if previous else []
    today = _today(problem, previous, routes, goal)
    for server in problem.servers:
        if server.id in goal and (server.slots is None or plan.settings.horizon == "short"):
            _keep_unused(problem, today.get(server.id, {}), goal[server.id])
    return _Migration(Deployment(problem, today, routes, plan.settings.horizon), plan, goal, previous).run()


def _today(problem: Problem, previous: Plan | None, routes: list[Route], goal: Counts) -> Counts:
    counts = counts_of(problem, previous, routes) if previous else {}
    planned = {entry.server for entry in previous.servers} if previous else set()
    sized = {function.id for function in problem.functions if function.sized}
    rivals = {name for pair in problem.policy.apart for name in pair}
    for server in problem.servers:
        is_stated = server.id not in planned and server.state != "off"
        if is_stated and server.functions is not None:
            counts[server.id] = dict.fromkeys(server.functions, 1)
        elif is_stated or (server.id in counts and server.slots is None):
            # What is deployed for good runs while its server does, whether or not a plan lists it.
            deployed = [name for name in goal.get(server.id, ()) if name not in sized and name not in rivals]
            counts[server.id] = dict.fromkeys(deployed, 1) | counts.get(server.id, {})
    return counts


def _keep_unused(problem: Problem, today: dict[str, int], goal: dict[str, int]) -> None:
    """A function that reserves nothing, and is in nothing's way, need not be stopped."""
    for function in problem.functions:
        if (
            function.id in today
            and not function.sized
            and not any(function.id in pair for pair in problem.policy.apart)
        ):
            goal.setdefault(function.id, 1)


class _Migration:
    def __init__(self, now: Deployment, plan: Plan, goal: Counts, previous: Plan | None) -> None:
        self.now, self.plan, self.goal, self.previous = now, plan, goal, previous
        self.steps: list[Step] = []
        self.broken: dict[Part, str] = {}
        self.blocked: dict[str, list[Part]] = {}  # By flow, what was in the way of its last try.
        self.touched: set[Part] = set(goal)  # Only there can anything have become possible.
        self._judge([*now.counts, *(part for route in now.routes.values() for part in now.parts_of(route))])
        self.inherited = set(self.broken)  # Broken since before the first step.
        outage = outage_of(now.problem, plan.settings.fail)
        out: set[Part] = {server.id for server in now.problem.servers if outage.takes(server)}
        out.update(arc for arc in now.arcs if {arc, arc[::-1]} & set(outage.links) or set(arc) & set(outage.nodes))
        spares = set(now.servers) - set(goal) if plan.settings.horizon == "long" else set()
        self.detours = Detours(now, plan.settings.routing, out, spares)
        self.searches = 0
        self.parked: Counter[str] = Counter()
        self.hopeless: set[tuple[str, Part]] = set()

    def run(self) -> list[Step]:
        now, wanted = self.now, {route.flow: route for route in self.plan.routes}
        carried = [route.flow for route in self.previous.routes] if self.previous else []
        for flow in (flow for flow in carried if flow not in wanted):
            self._record(Step("drop", flow=flow), now.parts_of(now.put(flow, None)))
        for server in self.goal:
            self._boot(server)
        changed = [route for flow, route in wanted.items() if not _same(now.routes.get(flow), route)]
        changed.sort(key=lambda route: -(now.tally.flows[route.flow].rate_mbps or 0))
        # Flows that are carried go first, since the new ones would only be in their way.
        self._move_all([route for route in changed if route.flow in now.routes])
        self._move_all([route for route in changed if route.flow not in now.routes])
        if not self.previous:
            for entry in self.plan.rejected:
                self._record(Step("drop", flow=entry.flow), [])
        self._shrink(list(now.counts))
        self._start(self.goal)
        for server in [server for server in now.counts if server not in self.goal]:
            del now.counts[server]
            self._record(Step("power off", server), [server])
        return self.steps

    def _move_all(self, pending: list[Route]) -> None:
        looks = 0
        while pending and looks < _MOST_LOOKS:
            looks += len(pending)
            done, touched, self.touched = len(self.steps), self.touched, set()
            self._start([server for server in self.goal if server in touched])
            touched |= self.touched
            pending = [route for route in pending if not self._try(route, touched)]
            if len(self.steps) > done:
                continue
            blocking = {part for route in pending for part in self.blocked[route.flow]}
            self._shrink(sorted(part for part in blocking if isinstance(part, str)), early=True)
            if len(self.steps) > done or self._make_room(pending, blocking):
                continue
            self.hopeless.clear()  # Much may have moved since.
            if not self._make_room(pending, blocking):
                self._force(pending.pop())
        for route in [route for route in pending if not self._try(route, set(self.blocked.get(route.flow, ())))]:
            self._force(route)

    def _try(self, route: Route, touched: set[Part]) -> bool:
        now = self.now
        blocked = self.blocked.get(route.flow, ())
        if blocked and touched.isdisjoint(blocked):
            return False
        # Where one of those is still in the way, the rest of the route needs no look.
        for parts in (blocked, now.parts_of(route)):
            if worse := [part for part in parts if now.is_strained_by(route, part)]:
                self.blocked[route.flow] = worse
                return False
        old = now.put(route.flow, route)
        still = [part for part in now.parts_of(route) if part in self.broken]
        self._record(Step("move", flow=route.flow, route=route), [*now.parts_of(old), *still])
        return True

    def _make_room(self, pending: list[Route], blocking: set[Part]) -> bool:
        """Send a flow on a detour, away from the part that holds up the most others."""
        now = self.now
        users_of: dict[Part, list[Route]] = defaultdict(list)
        for route in (now.routes[route.flow] for route in pending if route.flow in now.routes):
            for part in now.parts_of(route):
                users_of[part].append(route)
        for part, _ in Counter(part for route in pending for part in self.blocked[route.flow]).most_common():
            users, doomed = users_of[part], self._doomed(part)
            leaving = [route for route in users if any((stop.server, stop.function) == doomed for stop in route.stops)]
            if sum(self._park(route, part, blocking) for route in leaving):
                return True
            if any(self._park(route, part, blocking) for route in users):
                return True
        return False

    def _doomed(self, part: Part) -> tuple[str, str] | None:
        """On a server where a function cannot start, the least used of those that are to stop."""
        if not isinstance(part, str) or self.goal[part].keys() <= self.now.counts[part].keys():
            return None
        stopping = [(part, function) for function in self.now.counts[part] if function not in self.goal[part]]
        return min(stopping, key=self.now.stops.__getitem__, default=None)

    def _park(self, old: Route, part: Part, blocking: set[Part]) -> bool:
        now, flow = self.now, old.flow
        is_spent = self.parked[flow] >= _MOST_DETOURS_OF_A_FLOW or self.searches >= _MOST_DETOUR_SEARCHES
        if is_spent or (flow, part) in self.hopeless:
            return False
        self.searches += 1
        # A detour over parts that the plan does not use is in nobody's way later.
        others = {each for each in blocking if isinstance(each, str)}
        choices = ({part, *self.goal}, {part, *others}, {part})
        if not (detour := next(filter(None, (self.detours.find(old, avoided) for avoided in choices)), None)):
            self.hopeless.add((flow, part))
            return False
        for server, counts in detour.counts.items():
            self._boot(server)
            for function, number in counts.items():
                self._scale(server, function, number)
        self.parked[flow] += 1
        now.put(flow, detour.route)
        self._record(Step("move", flow=flow, route=detour.route, detour=True), now.parts_of(old))
        return True

    def _boot(self, server: str) -> None:
        if server not in self.now.counts:
            self.now.counts[server] = {}
            self._record(Step("boot", server), [server])

    def _force(self, route: Route) -> None:
        """No safe order was found, so the smallest flow goes ahead."""
        now = self.now
        old = now.put(route.flow, route)
        short = [
            stop
            for stop in route.stops
            if now.needed(stop.server, stop.function) > self._running(stop.server, stop.function)
        ]
        now.put(route.flow, old)
        for stop in short:
            self._scale(
                stop.server,
                stop.function,
                max(self.goal[stop.server][stop.function], self._running(stop.server, stop.function)),
            )
        self.inherited -= {part for part in now.parts_of(route) if now.is_strained_by(route, part)}
        now.put(route.flow, route)
        self._record(Step("move", flow=route.flow, route=route), [*now.parts_of(old), *now.parts_of(route)])

    def _running(self, server: str, function: str) -> int:
        return self.now.counts[server].get(function, 0)

    def _start(self, servers: Iterable[str]) -> None:
        """As many of the instances that are wanted as fit."""
        for server in servers:
            for function, number in self.goal[server].items():
                numbers = range(number, self._running(server, function), -1)
                if fitting := next((each for each in numbers if self.now.has_room_for(server, function, each)), 0):
                    self._scale(server, function, fitting)

    def _shrink(self, servers: Iterable[str], early: bool = False) -> None:
        for server in servers:
            for function, running in list(self.now.counts[server].items()):
                least = max(self.goal.get(server, {}).get(function, 0), self.now.needed(server, function))
                if least < running:
                    self._scale(server, function, least)
                    if early and not self.previous:
                        self.steps[-1] = self.steps[-1]._replace(fault=_UNKNOWN_USERS, inherited=False)

    def _scale(self, server: str, function: str, number: int) -> None:
        counts, running = self.now.counts[server], self._running(server, function)
        if number == running:
            return
        counts[function] = number
        if not number:
            del counts[function]
        self._record(Step("start" if number > running else "stop", server, function, number), [server])

    def _record(self, step: Step, parts: Iterable[Part]) -> None:
        """What was broken before the first step must not hide what the steps break."""
        self._judge(parts)
        self.inherited &= self.broken.keys()
        caused = next((fault for part, fault in self.broken.items() if part not in self.inherited), "")
        inherited = next((f"{fault}; that limit is broken today too" for fault in self.broken.values()), "")
        self.steps.append(step._replace(fault=caused or inherited, inherited=bool(inherited and not caused)))

    def _judge(self, parts: Iterable[Part]) -> None:
        for part in dict.fromkeys(parts):
            self.touched.add(part)
            if faults := self.now.faults(part):
                self.broken[part] = faults[0]
            else:
                self.broken.pop(part, None)


def _same(old: Route | None, new: Route) -> bool:
    return old is not None and (old.path, old.stops, old.assumed_mbps) == (new.path, new.stops, new.assumed_mbps)
