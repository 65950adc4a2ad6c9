"""Links and servers that fail or return, and the flows that this hits."""

from collections import defaultdict

from ..model.failures import Failure, link_between
from ..model.plan import Route
from .admission import Admission
from .configurator import Configurator
from .detours import Detours
from .parts import Parts, name_of, parts_named
from .power import ServerPower
from .replanner import Replanner
from .retries import Retries
from .state import State

#: A server that loses power twice within this time stays out.
RELAPSE_S = 3600


class Failures:
    def __init__(
        self,
        state: State,
        configurator: Configurator,
        admission: Admission,
        retries: Retries,
        detours: Detours,
        power: ServerPower,
        replanner: Replanner,
    ) -> None:
        self._state = state
        self._configurator = configurator
        self._admission = admission
        self._retries = retries
        self._detours = detours
        self._power = power
        self._replanner = replanner

    def change(self, failure: Failure, up: bool, now: float, how: str | None = None) -> None:
        state = self._state
        named = failure._replace(links=tuple(link_between(*ends) for ends in failure.links))
        servers, arcs = parts_named(failure, state.network)
        for server in servers:
            state.machines[server.id].returns = False
        changed = Parts(
            [server for server in servers if state.machines[server.id].failed == up],
            arcs & state.failed_arcs if up else arcs - state.failed_arcs,
        )
        if not changed.number:
            return
        state.books.failed_arcs ^= frozenset(changed.arcs)
        for server in changed.servers:
            state.machines[server.id].failed = not up
            self._power.reset(server.id, now)
        state.cover.start_afresh()
        if up:
            self.returned(f"{name_of(failure, state.network)} {how or 'returned'}", changed, now)
        else:
            self._failed(f"{name_of(failure, state.network)} {how or 'failed'}", named, changed)

    def lose_power(self, server: str, now: float) -> None:
        """It fails, and returns at the next tick as a server that is off, so that it can be booted again."""
        machine = self._state.machine(server)
        relapsed = machine.lost_power_at is not None and now < machine.lost_power_at + RELAPSE_S
        how = "lost power again, and stays out" if relapsed else "lost power"
        self.change(Failure(servers=(server,)), False, now, how)
        machine.lost_power_at, machine.returns = now, not relapsed

    def tick(self, now: float) -> None:
        for server in [name for name, machine in self._state.machines.items() if machine.returns]:
            self.change(Failure(servers=(server,)), True, now, "can be booted")
        for server in self._power.overdue(now):
            self.change(Failure(servers=(server,)), False, now, "did not boot")

    def returned(self, cause: str, parts: Parts, now: float) -> None:
        self._state.restrict_allocator()
        self._state.news.note("return", cause)
        self._configurator.decide(cause, "it may be used again")
        self._retries.run(cause, explain=True)
        if parts.arcs:
            self._detours.link_returned(now)

    def _failed(self, cause: str, failure: Failure, parts: Parts) -> None:
        state = self._state
        state.restrict_allocator(draining=True)  # What is not released yet is better than no route.
        state.news.note("failure", cause)
        hit = state.books.barred()
        if state.options.survive:
            stored = self._stored_routes(failure, parts)
            # Where the parts of one failure come singly, flows may have had to wait for others to leave.
            hit += [name for name in state.books.waiting if name in stored]
            state.use_headroom()
            as_stored, others = self._admission.repair(hit, stored)
            state.books.edit()
            state.restore_headroom()
            moved, how = as_stored + others, f", {as_stored} as stored"
        else:
            moved, how = self._admission.reroute(hit), ""
        self._configurator.decide(cause, f"rerouted {moved} of the {len(hit)} flows that used it{how}")
        state.restrict_allocator()
        self._retries.outdate_reasons()
        self._replanner.after_failure(cause, parts, flows_lost=moved < len(hit))

    def _stored_routes(self, failure: Failure, parts: Parts) -> dict[str, list[Route]]:
        """By flow, its routes in the repairs of the failures that these parts may belong to, likeliest first."""
        state = self._state
        books = state.books
        down = Parts([each.server for each in state.machines.values() if each.failed], state.failed_arcs)

        def likelihood(each: Failure) -> tuple[bool, int, int, bool]:
            exact = each == failure
            return exact and books.checked, parts.taken_by(each).number, down.taken_by(each).number, exact

        related = [each for each in books.contingencies if parts.taken_by(each).number]
        routes = defaultdict(list)
        for each in sorted(related, key=likelihood, reverse=True):
            for route in books.contingencies[each].routes:
                routes[route.flow].append(route)
        return dict(routes)
