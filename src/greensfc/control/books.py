"""Every flow, the route and rate that it is booked at, and the capacity that this takes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..model.check import check, check_route
from ..model.plan import Plan, Rejection, Route, Routing, ServerPlan, Settings, Summary
from ..model.problem import Flow, Problem
from ..model.usage import draw_w
from ..routing.compiled import Array
from ..routing.ledger import new_ledger
from .allocator import Allocator
from .replan import at_rate, with_fields


@dataclass(frozen=True)
class Booking:
    """A flow has a route or else a reason, and waits for room."""

    flow: Flow
    rate_mbps: float
    route: Route | None = None
    reason: str | None = None


class Books:
    def __init__(self, allocator: Allocator, routing: Routing) -> None:
        self.allocator, self.routing, self.network = allocator, routing, allocator.network
        self.bookings: dict[str, Booking] = {}
        #: The flows without a route, longest waiting first.
        self.waiting: dict[str, None] = {}
        self.loads = new_ledger(allocator.net)
        self._uses: dict[str, tuple[list[int], list[tuple[int, int]]]] = {}
        self._sites = {server.id: server.node for server in self.network.servers}
        self._cpu_per_mbps, self._arc_delays = allocator.net.cpu_per_mbps.tolist(), allocator.net.arcs["delay"].tolist()

    def book(self, flow: Flow, rate: float, route: Route, well_formed: bool = False) -> bool:
        """Book a flow that has no route, if this one keeps every rule and uses only what the allocator may.

        A `well_formed` route has passed the checker for this very flow, so only its limits are in question.
        """
        allocator, net, loads = self.allocator, self.allocator.net, self.loads
        if not well_formed and any(
            fault.rule != "rate" for fault in check_route(flow, route, allocator.codec.arcs, self._sites, self.routing)
        ):
            return False
        steps = allocator.codec.steps(route)
        arcs = [step for step in steps if step >= 0]
        stops = [divmod(~step, len(self._cpu_per_mbps)) for step in steps if step < 0]
        if sum(self._arc_delays[arc] for arc in arcs) > allocator.budget(flow) or not all(
            net.may_host[s] for s in stops
        ):
            return False
        self._tally(arcs, stops, rate, 1)
        arc_limits, cpu_limits, slots = net.arcs["limit"], net.servers["limit"], net.servers["slots"]
        if any(loads.arc_load[arc] > arc_limits[arc] for arc in arcs) or any(
            loads.cpu_load[server] > cpu_limits[server] or loads.kinds[server] > slots[server] for server, _ in stops
        ):
            self._tally(arcs, stops, rate, -1)
            return False
        self.bookings[flow.id], self._uses[flow.id] = Booking(flow, rate, route), (arcs, stops)
        self.waiting.pop(flow.id, None)
        return True

    def allocate(self, flow: Flow, rate: float, nearest: bool) -> bool:
        route = self.allocator.find(flow, rate, self.loads, nearest)
        return route is not None and self.book(flow, rate, route)

    def let_wait(self, flow: Flow, rate: float, reason: str) -> None:
        self.bookings[flow.id], self.waiting[flow.id] = Booking(flow, rate, reason=reason), None

    def remove(self, name: str) -> Booking | None:
        booking = self.bookings.pop(name, None)
        self.waiting.pop(name, None)
        if booking and booking.route:
            self._tally(*self._uses.pop(name), booking.rate_mbps, -1)
        return booking

    def _tally(self, arcs: list[int], stops: list[tuple[int, int]], rate: float, sign: int) -> None:
        arc_load, cpu_load, uses, kinds = self.loads[:4]
        for arc in arcs:
            arc_load[arc] += sign * rate
        for server, function in stops:
            cpu_load[server] += sign * rate * self._cpu_per_mbps[function]
            uses[server, function] += sign
            if uses[server, function] == (sign > 0):
                kinds[server] += sign

    def barred(self) -> list[str]:
        """The flows whose routes use what the allocator no longer may."""
        net = self.allocator.net
        dead_arcs = set(np.flatnonzero(net.arcs["limit"] < 0).tolist())
        dead_stops = set(map(tuple, np.argwhere((self.loads.uses > 0) & ~net.may_host).tolist()))
        return [
            name
            for name, (arcs, stops) in self._uses.items()
            if not (dead_arcs.isdisjoint(arcs) and dead_stops.isdisjoint(stops))
        ]

    def functions_in_use(self, server: str) -> list[str]:
        uses = self.loads.uses[self.allocator.names.servers[server]]
        return [self.network.functions[function].id for function in np.flatnonzero(uses)]

    def servers_in_use(self) -> list[str]:
        return [self.network.servers[server].id for server in np.flatnonzero(self.loads.kinds)]

    def loads_at(self, rates: Mapping[str, float]) -> Array:
        """The load of each arc and then of each server, if the routes carried these rates."""
        first_server = len(self._arc_delays)
        loads = [0.0] * (first_server + len(self._sites))
        for name, (arcs, stops) in self._uses.items():
            rate = rates[name]
            for arc in arcs:
                loads[arc] += rate
            for server, function in stops:
                loads[first_server + server] += rate * self._cpu_per_mbps[function]
        return np.array(loads)

    def problem(self) -> Problem:
        """The problem that the plan in force answers: every flow at its booked rate."""
        return with_fields(
            self.network, flows=tuple(at_rate(each.flow, each.rate_mbps) for each in self.bookings.values())
        )

    def plan(self, algorithm: str) -> Plan:
        """The checked plan in force. Each route records its booked rate as `assumed_mbps`."""
        routes, rejected, servers, power_w = [], [], [], 0.0
        for name, booking in self.bookings.items():
            if booking.route:
                routes.append(route := booking.route.__copy__())
                vars(route)["assumed_mbps"] = booking.rate_mbps
                route.model_fields_set.add("assumed_mbps")
            else:
                rejected.append(Rejection(flow=name, reason=booking.reason or ""))
        for server, load in zip(self.network.servers, self.loads.cpu_load.tolist(), strict=True):
            functions = self.functions_in_use(server.id)
            servers.append(
                ServerPlan(server=server.id, state="active" if functions else "off", functions=tuple(functions))
            )
            power_w += draw_w(server, servers[-1].state, load)
        hops = sum(len(route.path) - 1 for route in routes)
        plan = Plan(
            settings=Settings(algorithm=algorithm, horizon="long", routing=self.routing),
            summary=Summary(admitted=len(routes), rejected=len(rejected), power_w=power_w, hops=hops),
            servers=tuple(servers),
            routes=tuple(routes),
            rejected=tuple(rejected),
        )
        if violations := check(self.problem(), plan):
            raise RuntimeError(f"the controller made an invalid plan, which is a fault in greensfc: {violations[0]}")
        return plan
