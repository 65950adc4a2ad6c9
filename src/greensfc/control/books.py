"""Every flow, the route and rate that it is booked at, and the capacity that this takes."""

from collections.abc import Callable, Container, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..model.check import check
from ..model.fields import FailureKind
from ..model.plan import Plan, Rejection, Route, Routing, ServerPlan, Settings, Summary
from ..model.problem import Flow, Problem
from ..model.tariffs import Totals
from ..routing.booking import ledger_from
from ..routing.compiled import Array
from ..routing.convert import server_entries
from ..routing.ledger.draws import draw_w, servers_in_use
from ..routing.ledger.fits import fixed_limits, without_limits
from ..routing.ledger.uses import Ledger
from ..routing.network import NO_DELAY_BOUND, ROUNDING, Network
from .allocator import Allocator
from .contingencies import with_contingencies
from .demand import Demand, Demands, at_rate
from .hosting import Counts, Running
from .parts import Arc, Contingencies, with_fields


@dataclass(frozen=True)
class Booking:
    """A flow without a route has a reason, and waits for room. So has one that runs, but is underbooked."""

    flow: Flow
    rate_mbps: float
    route: Route | None = None
    reason: str | None = None
    #: None for a flow that is one-way.
    reply_mbps: float | None = None

    @property
    def demand(self) -> Demand:
        return at_rate(self.flow, self.rate_mbps, self.reply_mbps)


class Books:
    def __init__(self, allocator: Allocator, routing: Routing, survive: tuple[FailureKind, ...] = ()) -> None:
        self.allocator, self.routing, self.survive = allocator, routing, survive
        self.bookings: dict[str, Booking] = {}
        #: The flows without a route, longest waiting first.
        self.waiting: dict[str, None] = {}
        #: The running flows that are booked below what they ask for or send, each with its reason.
        self.underbooked: dict[str, str] = {}
        self.loads = allocator.new_loads()
        self._steps: dict[str, list[int]] = {}
        #: With `survive`: by server that is up, what goes on running even if no route needs it. It is replaced and
        #: never changed, like the stored repairs, so that a copy of the books keeps its own.
        self.kept: Running = {}
        self.contingencies: Contingencies = {}
        self.failed_arcs: frozenset[Arc] = frozenset()
        #: Those that a drain has emptied.
        self.released_arcs: frozenset[Arc] = frozenset()
        #: Another object after each change that can break a repair, and the last that the repairs were checked for.
        self.edition, self.checked_edition = object(), object()

    @property
    def network(self) -> Problem:
        """Its policy has the limits of a failure while repairs use the headroom."""
        return self.allocator.network

    @property
    def closed_arcs(self) -> frozenset[Arc]:
        """No route or repair may use them."""
        return self.failed_arcs | self.released_arcs

    @property
    def checked(self) -> bool:
        return self.checked_edition is self.edition

    def edit(self) -> None:
        self.edition = object()

    def switch_to(self, allocator: Allocator) -> bool:
        """Go on within the limits of another allocator, if all routes keep them."""
        if allocator is self.allocator:
            return True
        net = allocator.net._replace(limit=allocator.limits, may_host=np.ones_like(allocator.net.may_host))
        ledger = self._rebooked(net, [self.bookings[name].demand for name in self._steps])
        if fits := bool((ledger.length >= 0).all()):
            self.allocator, self.loads = allocator, _loads_of(ledger, allocator)
        return fits

    def trial(self, lowered: Demands | None = None) -> "Books":
        """A copy to try routes on, in whose loads these running flows have these demands."""
        books = copy(self)
        books.bookings, books._steps = dict(self.bookings), dict(self._steps)
        books.waiting, books.underbooked = dict(self.waiting), dict(self.underbooked)
        demands = {name: self.bookings[name].demand for name in self._steps} | dict(lowered) if lowered else None
        books.loads = _loads_of(self.loads_at(demands) if demands else self.loads, self.allocator)
        return books

    def book(self, demand: Demand, route: Route, well_formed: bool = False, in_force: bool = False) -> bool:
        """Book a flow that has no route, if this one keeps every rule and uses only what the allocator may.

        A `well_formed` route has passed the checker for this very flow, so only its limits are in question. One that
        is `in_force` may go on using what is being drained.
        """
        if not well_formed and self.allocator.codec.faults(demand.flow, route):
            return False
        steps = self.allocator.codec.steps(route)
        if fits := self.allocator.take(demand, steps, self.loads, in_force):
            self._record(demand, route, steps)
        return fits

    def allocate(self, demand: Demand, nearest: bool, urgent: bool = False, like: Route | None = None) -> bool:
        """With the stops of the route `like` if it can: those functions run already, and know its connections."""
        allocator, steps = self.allocator, None
        if like and like.stops and allocator.may_stop_as(like):
            with allocator.stopping_as(like):
                steps = allocator.place(demand, self.loads, False, urgent)
        if steps is None and (steps := allocator.place(demand, self.loads, nearest, urgent)) is None:
            return False
        self._record(demand, allocator.route(demand, steps), steps)
        return True

    def rebook(self, demand: Demand) -> bool:
        """Give a running flow other rates on its route, if they fit."""
        return self.instead(demand.flow.id, lambda old: self.book(demand, old, well_formed=True, in_force=True))

    def move(self, demand: Demand, nearest: bool) -> bool:
        """Give a running flow a new route, if there is one."""
        return self.instead(demand.flow.id, lambda old: self.allocate(demand, nearest, like=old))

    def instead(self, name: str, book_anew: Callable[[Route], bool]) -> bool:
        """Call `book_anew` with a running flow's route, while its room is free. If that fails, it keeps its booking."""
        booking, steps = self.bookings[name], self._steps[name]
        assert booking.route
        self.allocator.give_back(booking.demand, steps, self.loads)
        if not (booked := book_anew(booking.route)):
            self.allocator.put_back(booking.demand, steps, self.loads)
        return booked

    def _record(self, demand: Demand, route: Route, steps: list[int]) -> None:
        flow, rate, reply = demand
        self.bookings[flow.id] = Booking(flow, rate, route, self.underbooked.get(flow.id), reply)
        self._steps[flow.id] = steps
        self.waiting.pop(flow.id, None)
        self.edit()

    def set_underbooked(self, name: str, reason: str | None) -> None:
        """For a running flow. It stays so on any other route, until this is called without a reason."""
        self.bookings[name] = replace(self.bookings[name], reason=reason)
        if reason:
            self.underbooked[name] = reason
        else:
            self.underbooked.pop(name, None)

    def let_wait(self, demand: Demand, reason: str) -> None:
        flow, rate, reply = demand
        self.bookings[flow.id], self.waiting[flow.id] = Booking(flow, rate, reason=reason, reply_mbps=reply), None
        self.underbooked.pop(flow.id, None)

    def remove(self, name: str) -> Booking | None:
        booking = self.bookings.pop(name, None)
        self.waiting.pop(name, None)
        if booking and booking.route:
            self.allocator.give_back(booking.demand, self._steps.pop(name), self.loads)
        return booking

    def is_two_way(self, name: str) -> bool:
        return name in self.bookings and self.bookings[name].flow.return_mbps is not None

    def barred(self) -> list[str]:
        """The flows whose routes use what the allocator no longer may."""
        ledger = self._rebooked(self.allocator.net, None)
        return [name for name, length in zip(self._steps, ledger.length.tolist(), strict=True) if length < 0]

    def loads_at(self, demands: Demands) -> Ledger:
        """If the routes carried these demands, on as many instances as that takes."""
        net = self.allocator.net
        boundless = without_limits(net)._replace(may_host=np.ones_like(net.may_host))
        return self._rebooked(boundless, [demands[name] for name in self._steps])

    def _rebooked(self, net: Network, demands: list[Demand] | None) -> Ledger:
        flows: Array = np.zeros(len(self._steps), net.flows.dtype)
        flows["budget"] = NO_DELAY_BOUND
        if demands:
            _, flows["rate"], replies = zip(*demands, strict=True)
            flows["two_way"] = [reply is not None for reply in replies]
            flows["reply"] = [reply or 0.0 for reply in replies]
        return ledger_from(net._replace(flows=flows), dict(enumerate(self._steps.values())))

    def limits(self) -> Array:
        """By resource, what may be used with the instances that are booked."""
        unrestricted = self.allocator.net._replace(limit=self.allocator.limits)
        return fixed_limits(unrestricted, self.loads.servers["cpu"], self.loads.instances)

    def standing_w(self, awake: Iterable[str], instances: Ledger, traffic: Ledger) -> float:
        """What replans save on: these servers, the instances of one ledger and the links at the loads of another.

        It is in the watts of what is minimized, above the power with no flow.
        """
        net, chosen = self.allocator.net, [self.allocator.names.servers[name] for name in awake]
        servers = draw_w(net.servers, instances.servers["cpu"] - net.servers["pinned_cpu"])[chosen]
        return float(sum(servers.tolist()) + net.arcs["watts_per_mbps"] @ traffic.load[net.of_arcs])

    def cpu_loads(self) -> list[float]:
        """By server, without what instances reserve."""
        return list(self.loads.load[self.allocator.net.of_servers].tolist())

    def arc_loads(self) -> dict[tuple[str, str], float]:
        """Of the arcs that carry more than the trace that rounding leaves."""
        loads = self.loads.load.tolist()
        return {ends: loads[arc] for ends, arc in self.allocator.codec.arcs.items() if loads[arc] > ROUNDING}

    def needed(self, server: str) -> Counts:
        """What the routes need on it, and what is pinned. A function without a size counts as one."""
        index, functions = self.allocator.names.servers[server], self.network.functions
        pools, counts = self.allocator.net.functions["pool"], self.loads.instances[index]
        return {
            functions[function].id: 1 if (pool := pools[function]) < 0 else int(counts[pool])
            for function in np.flatnonzero(self.loads.uses[index])
        }

    def placed(self, server: str, *spares: Mapping[str, int]) -> Counts:
        """What is needed on it, and as much of these spares, and then of what is kept, as still fits."""
        counts, allocator = self.needed(server), self.allocator
        if spares or server in self.kept:
            load = float(self.loads.load[allocator.net.of_servers][allocator.names.servers[server]])
            for each in (*spares, self.kept.get(server, {})):
                counts = allocator.hosting.with_spares(server, counts, each, load)
        return counts

    def functions_placed(self, server: str) -> list[str]:
        return list(self.placed(server))

    def instances(self, server: str, functions: Container[str]) -> Counts:
        """For those of these functions that are placed on it."""
        return {function: number for function, number in self.placed(server).items() if function in functions}

    def counts(self) -> Array | None:
        """With `survive`, all that is placed, by server and function."""
        if not self.survive:
            return None
        return self.allocator.counts({server.id: self.placed(server.id) for server in self.network.servers})

    def servers_in_use(self) -> list[str]:
        return [self.network.servers[server].id for server in np.flatnonzero(servers_in_use(self.loads))]

    def problem(self) -> Problem:
        """The problem that the plan in force answers: every flow at its booked rate."""
        return with_fields(self.network, flows=tuple(each.demand.as_flow() for each in self.bookings.values()))

    def plan(self, algorithm: str, routes_only: bool = False) -> Plan:
        """The checked plan in force. Each route records its booked rate as `assumed_mbps`.

        With `routes_only` it has no spares or contingencies, which take longer to check than all the rest.
        """
        routes, rejected = [], []
        for name, booking in self.bookings.items():
            if booking.route:
                routes.append(route := booking.route.__copy__())
                vars(route)["assumed_mbps"] = booking.rate_mbps
                route.model_fields_set.add("assumed_mbps")
            else:
                rejected.append(Rejection(flow=name, reason=booking.reason or ""))
        hops, minimize = sum(len(route.path) - 1 for route in routes), self.allocator.meter.minimize
        survive, counts = (None, None) if routes_only else (self.survive or None, self.counts())
        servers = server_entries(self.network, self.allocator.net, self.loads, "long", counts)
        problem, totals = self.problem(), self.allocator.meter.totals(self.loads, counts)
        plan = Plan(
            settings=Settings(
                algorithm=algorithm, horizon="long", routing=self.routing, minimize=minimize, survive=survive
            ),
            summary=Summary(admitted=len(routes), rejected=len(rejected), hops=hops, **totals._asdict()),
            servers=tuple(map(ServerPlan.model_validate, servers)),
            routes=tuple(routes),
            rejected=tuple(rejected),
        )
        if survive:
            plan = with_contingencies(problem, plan, self.contingencies, self.checked, self._is_up)
        if violations := check(problem, plan):
            raise RuntimeError(f"the controller made an invalid plan, which is a fault in greensfc: {violations[0]}")
        return plan

    def _is_up(self, route: Route) -> bool:
        on_servers = all(stop.server in self.kept for stop in route.stops)
        return on_servers and self.closed_arcs.isdisjoint(pairwise(route.path))

    def totals(self) -> Totals:
        """What the plan in force draws."""
        return self.allocator.meter.totals(self.loads, self.counts())


def _loads_of(ledger: Ledger, allocator: Allocator) -> Ledger:
    """A copy of what its routes use, in the form that an allocator takes."""
    uses = {field: getattr(ledger, field).copy() for field in ("load", "uses", "servers", "instances")}
    return allocator.new_loads()._replace(**uses)
