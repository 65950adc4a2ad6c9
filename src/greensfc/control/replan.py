"""The global reallocator's work: a self-contained task that can run in another process, and its result."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ..model.fields import FailureKind, Minimize
from ..model.plan import Contingency, Horizon, Plan, Route, Routing, ServerPlan, Settings, Summary
from ..model.problem import Flow, Problem, Server
from ..solvers.solve import solve
from .allocator import Allocator
from .books import Books
from .contingencies import lost_priority
from .demand import Demand, Demands, at_rate
from .hosting import Running
from .parts import Arc, Contingencies, remains, with_fields
from .straightening import straighten


@dataclass(frozen=True)
class Attempt:
    algorithm: str
    servers: tuple[Server, ...]
    #: What to book.
    demands: Demands
    horizon: Horizon = "long"
    alpha: float = 0.0
    max_moves: int | None = None
    #: Where the algorithm keeps the routes in force that still fit, the flows that come last are the ones to move.
    largest_last: bool | None = None
    #: Whether `auto` plans standbys, if there are failures to survive.
    protects: bool = True


@dataclass(frozen=True)
class Proposal:
    cause: str
    algorithm: str
    horizon: Horizon
    #: As they were when the task was made, to tell which have changed since.
    flows: Mapping[str, Flow]
    routes: Mapping[str, Route]
    rates: Mapping[str, float]
    #: To be dropped unless its `Books.standing_w` is at most this.
    most_active_w: float | None = None
    replies: Mapping[str, float] = field(default_factory=dict)
    #: If it was planned to survive: what runs on each server that is not off, and its repairs.
    running: Running | None = None
    contingencies: tuple[Contingency, ...] = ()
    #: To be dropped if it loses more priority than this. If it loses less, it need not save.
    most_lost: float | None = None
    #: The rule that its routes were checked for, if that is known.
    routing: Routing | None = None
    #: Of one that an operator has accepted.
    name: str | None = None

    @property
    def lost_priority(self) -> float:
        return lost_priority(self.contingencies, self.flows)

    def demand(self, flow: Flow) -> Demand:
        return at_rate(flow, self.rates[flow.id], self.replies.get(flow.id))

    def is_for(self, flow: Flow) -> bool:
        then = self.flows.get(flow.id)
        return then is flow or then == flow


@dataclass(frozen=True)
class Task:
    """Attempts in order of preference. The first that admits every flow wins, or else the one that admits most.

    With `survive`, those of `auto` have standbys, and to win outright they must lose no more than is `tolerated`.
    """

    id: int
    cause: str
    network: Problem  # Without flows.
    avoided_arcs: frozenset[Arc]
    flows: Mapping[str, Flow]
    routes: tuple[Route, ...]
    routing: Routing
    attempts: tuple[Attempt, ...]
    seed: int
    #: For `auto`: a number of steps, which makes the result repeatable, or else seconds.
    iterations: int | None
    time_limit_s: float | None
    most_active_w: float | None = None
    minimize: Minimize = "power"
    survive: tuple[FailureKind, ...] = ()
    #: The spares and repairs to start from.
    kept: Running = field(default_factory=dict)
    contingencies: Contingencies = field(default_factory=dict)
    tolerated: float = 0.0
    most_lost: float | None = None
    #: Whether flows move just to end a detour. That saves no power, so no solver would move one for it.
    straightens_all: bool = False

    def run(self, stop: threading.Event | None = None) -> Proposal:
        best: tuple[float, Proposal] | None = None
        for attempt in self.attempts:
            proposal = self._propose(attempt, stop or threading.Event())
            priority = sum(self.flows[name].priority for name in proposal.routes)
            if (
                best is None
                or priority > best[0] * (1 + 1e-9)
                or (priority >= best[0] * (1 - 1e-9) and proposal.lost_priority < best[1].lost_priority)
            ):
                best = priority, proposal
            if len(proposal.routes) == len(self.flows) and proposal.lost_priority <= self.tolerated:
                break
        assert best is not None
        return self._straightened(best[1])

    def _to_straighten(self, proposal: Proposal) -> list[str]:
        """To change few rules, `auto` adds a spur to an old path. Only repairs of links may have a use for that."""
        if self.straightens_all:
            return list(proposal.routes)
        if proposal.algorithm != "auto" or set(self.survive) - {"server"}:
            return []
        staying = {route.flow for route in self.routes if proposal.routes.get(route.flow) == route}
        return [name for name in proposal.routes if name not in staying]

    def _straightened(self, proposal: Proposal) -> Proposal:
        if not (names := self._to_straighten(proposal)):
            return proposal
        books = Books(Allocator(self.network, self.routing, self.minimize), self.routing)
        books.allocator.restrict({server.id: None for server in self.network.servers}, self.avoided_arcs)
        if not all(books.book(proposal.demand(self.flows[name]), route) for name, route in proposal.routes.items()):
            return proposal
        for name in names:
            straighten(books, name)
        return replace(proposal, routes={name: each.route for name, each in books.bookings.items() if each.route})

    def _propose(self, attempt: Attempt, stop: threading.Event) -> Proposal:
        plan, demands = self._solve(attempt, stop), attempt.demands
        running = {
            entry.server: dict.fromkeys(entry.functions, 1) | (entry.instances or {})
            for entry in plan.servers
            if entry.functions
        }
        return Proposal(
            cause=self.cause,
            algorithm=attempt.algorithm,
            horizon=attempt.horizon,
            flows=self.flows,
            routes={route.flow: route for route in plan.routes},
            rates={name: each.rate_mbps for name, each in demands.items()},
            most_active_w=self.most_active_w,
            replies={name: each.reply_mbps for name, each in demands.items() if each.reply_mbps is not None},
            running=running if plan.settings.survive else None,
            contingencies=plan.contingencies or (),
            most_lost=self.most_lost,
            routing=self.routing,
        )

    def _solve(self, attempt: Attempt, stop: threading.Event) -> Plan:
        flows = [attempt.demands[name].as_flow() for name in self.flows]
        if attempt.largest_last is not None:
            flows.sort(key=lambda flow: attempt.demands[flow.id].traffic_mbps, reverse=not attempt.largest_last)
        searches = attempt.algorithm == "auto"
        previous = bare_plan(self.routing, self.routes, self.kept, self.contingencies)
        survive = self.survive if searches and attempt.protects else ()
        network = remains(self.network, attempt.servers, self.avoided_arcs, keep_others=bool(survive))
        return solve(
            with_fields(network, flows=tuple(flows)),
            attempt.algorithm,
            horizon=attempt.horizon,
            routing=self.routing,
            minimize=self.minimize,
            survive=survive,
            seed=self.seed,
            previous=previous if searches or attempt.largest_last is not None else None,
            alpha=attempt.alpha,
            max_moves=attempt.max_moves,
            iterations=self.iterations if searches else None,
            time_limit=self.time_limit_s if searches else None,
            stop=stop,
        )


def bare_plan(routing: Routing, routes: tuple[Route, ...], running: Running, contingencies: Contingencies) -> Plan:
    """As much of the plan in force as a solver reads. Its summary says nothing."""
    used = {stop.server for route in routes for stop in route.stops}
    return Plan.model_construct(
        settings=Settings(algorithm="controller", horizon="long", routing=routing),
        summary=Summary(admitted=len(routes), rejected=0, power_w=0, hops=0),
        servers=tuple(
            ServerPlan(server=name, state="active" if name in used else "idle", functions=tuple(each), instances=each)
            for name, each in running.items()
        ),
        routes=routes,
        rejected=(),
        contingencies=tuple(contingencies.values()) or None,
    )
