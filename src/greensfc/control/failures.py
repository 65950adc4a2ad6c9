"""Links and servers that fail or return, and the flows that this hits."""

from collections import defaultdict

from ..model.errors import InputError
from ..model.failures import Failure, link_between
from ..model.plan import Route
from .admission import Admission
from .configurator import Configurator
from .parts import Parts, name_of
from .power import ServerPower
from .replanner import Replanner
from .state import State


class Failures:
    def __init__(
        self, state: State, configurator: Configurator, admission: Admission, power: ServerPower, replanner: Replanner
    ) -> None:
        self._state = state
        self._configurator = configurator
        self._admission = admission
        self._power = power
        self._replanner = replanner
        self._all = Parts(list(state.network.servers), set(state.network.arcs()))

    def change(self, failure: Failure, up: bool, now: float, how: str = "failed") -> None:
        state = self._state
        self._validate(failure)
        named = failure._replace(links=tuple(link_between(*ends) for ends in failure.links))
        servers, arcs = self._all.taken_by(named)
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
            self._returned(f"{name_of(failure, state.network)} returned")
        else:
            self._failed(f"{name_of(failure, state.network)} {how}", named, changed)

    def _validate(self, failure: Failure) -> None:
        for server in failure.servers:
            self._state.machine(server)
        for source, target in failure.links:
            if self._all.arcs.isdisjoint({(source, target), (target, source)}):
                raise InputError(f"link: the problem has none between {source!r} and {target!r}")
        if unknown := set(failure.nodes).difference(node.id for node in self._state.network.nodes):
            raise InputError(f"node: {min(unknown)!r} is not in the problem")

    def _returned(self, cause: str) -> None:
        self._state.restrict_allocator()
        self._state.news.note("return", cause)
        self._configurator.decide(cause, "it may be used again")
        self._admission.retry(cause)

    def _failed(self, cause: str, failure: Failure, parts: Parts) -> None:
        state = self._state
        state.restrict_allocator()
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
        self._replanner.drop_pending()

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
