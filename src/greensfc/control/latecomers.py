"""Repairs for the few flows that came while the rest were worked out. A busy network would never be current without."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..model.failures import Failure, failures_of
from ..model.plan import Contingency, Route
from ..routing.compiled import Array
from ..routing.ledger.fits import fixed_limits
from ..routing.network import ROUNDING
from .books import Booking
from .demand import Demand
from .failure_loads import Resource, uses_of
from .hosting import Running
from .parts import Contingencies, Parts, with_fields
from .repairs import Repairs
from .spares import kept_within
from .state import State

# Each takes a route for every failure that hits it, while admission waits.
MOST_LATECOMERS = 20


def caught_up(state: State, repairs: Repairs, known: Iterable[Booking]) -> tuple[Contingencies, Running] | None:
    """Repairs that were found for the `known` bookings, made to hold for those of now, and what they may use.

    None unless every flow that has come or changed since can be saved too, by moving few other repairs.
    """
    books, then = state.books, set(map(id, known))
    routed = [each for each in books.bookings.values() if each.route]
    late = [each for each in routed if id(each) not in then]
    running = kept_within(books, repairs.running)
    if len(late) > MOST_LATECOMERS:
        return None
    same = {each.flow.id: each.demand for each in routed if id(each) in then}
    changes, rehearsal = repairs.loads.changes(same), _Rehearsal(state, running)
    contingencies = {}
    try:
        for failure in failures_of(books.network, books.survive):
            hit = [each for each in late if each.route and failure.touches(each.route)]
            if not (hit or failure in repairs.contingencies):
                continue
            entry = repairs.contingencies.get(failure) or Contingency(**failure._asdict())
            earlier = [route for route in entry.routes if route.flow in same]
            if (routes := rehearsal.save(failure, earlier, changes.get(failure, {}), hit)) is None:
                return None
            contingencies[failure] = with_fields(entry, routes=tuple(routes))
    finally:
        state.restrict_allocator()
    return contingencies, running


class _Rehearsal:
    """Loads by the allocator's resources, against the limits of a failure on the instances that run."""

    def __init__(self, state: State, running: Running) -> None:
        self._books, self._running = state.books, running
        self._allocator = allocator = state.for_failures
        self._all = Parts(list(state.network.servers), set(allocator.codec.arcs))
        self._cpu = {function.id: function.cpu_per_mbps for function in state.network.functions}
        net, counts = allocator.net._replace(limit=allocator.limits), allocator.counts(running)
        limits = fixed_limits(net, counts @ net.functions["instance_cpu"], counts[:, net.sized])
        self._limits = np.maximum(limits, ROUNDING)

    def save(
        self, failure: Failure, stored: Sequence[Route], change: Mapping[Resource, float], hit: Sequence[Booking]
    ) -> list[Route] | None:
        """The stored routes, which make this change to the loads, and new ones for the latecomers that it hits."""
        load = self._books.loads.load.copy()
        for resource, amount in change.items():
            self._add(load, resource, amount)
        for each in hit:
            assert each.route
            self._add_route(load, each.demand, each.route, -1)
        routes, displaced = self._make_fit(stored, load)
        if len(displaced) > MOST_LATECOMERS:
            return None
        for demand in (*displaced, *(each.demand for each in hit if failure.owes(each.flow))):
            if (route := self._route(failure, demand, load)) is None:
                return None
            self._add_route(load, demand, route, 1)
            routes.append(route)
        return routes if (load <= self._limits).all() else None

    def _make_fit(self, stored: Sequence[Route], load: Array) -> tuple[list[Route], list[Demand]]:
        """Take out the routes whose room or instances latecomers have taken. Returns the rest, and their flows."""
        routes, displaced, overfull = [], [], load > self._limits
        crowded = overfull.any()
        for route in stored:
            fits = all(stop.function in self._running.get(stop.server, ()) for stop in route.stops)
            if fits and crowded:
                uses = uses_of(self._books.bookings[route.flow].flow, route, self._cpu)
                fits = not any(overfull[at] for resource, *_ in uses if (at := self._index(resource)) is not None)
            if fits:
                routes.append(route)
            else:
                displaced.append(self._books.bookings[route.flow].demand)
                self._add_route(load, displaced[-1], route, -1)
                overfull = load > self._limits
                crowded = overfull.any()
        return routes, displaced

    def _route(self, failure: Failure, demand: Demand, load: Array) -> Route | None:
        allocator, (servers, arcs) = self._allocator, self._all.taken_by(failure)

        def has_room(server: str, function: str) -> bool:
            pool = self._index(("pool", server, function))
            return pool is None or load[pool] + demand.traffic_mbps <= self._limits[pool]

        hosts = {
            server: [function for function in demand.flow.chain if function in counts and has_room(server, function)]
            for server, counts in self._running.items()
        }
        allocator.restrict(hosts | {server.id: [] for server in servers}, arcs | self._books.closed_arcs)
        steps = allocator.place(demand, allocator.new_loads()._replace(load=load.copy()), nearest=False, urgent=True)
        return None if steps is None else allocator.route(demand, steps)

    def _add_route(self, load: Array, demand: Demand, route: Route, sign: int) -> None:
        for resource, out, back in uses_of(demand.flow, route, self._cpu):
            self._add(load, resource, sign * (out * demand.rate_mbps + back * (demand.reply_mbps or 0.0)))

    def _add(self, load: Array, resource: Resource, amount: float) -> None:
        if (index := self._index(resource)) is not None:
            load[index] += amount

    def _index(self, resource: Resource) -> int | None:
        """None for a function without a size."""
        (kind, one, other), allocator = resource, self._allocator
        net, names = allocator.net, allocator.names
        if kind == "link":
            return allocator.codec.arcs[one, other]
        if kind == "server":
            return int(net.of_servers.start) + names.servers[one]
        pool = int(net.functions["pool"][names.functions[other]])
        return None if pool < 0 else int(net.of_pools.start) + names.servers[one] * len(net.sized) + pool
