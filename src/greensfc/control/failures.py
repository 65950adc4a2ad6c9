"""Links and servers that fail or return, and the flows that this hits."""

from ..model.errors import InputError
from ..model.failures import Failure
from .admission import Admission
from .configurator import Configurator
from .parts import parts_of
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
        self._arcs = set(state.network.arcs())

    def change_link(self, source: str, target: str, up: bool, now: float) -> None:
        self.change_parts(Failure(links=((source, target),)), up, now)

    def change_server(self, server: str, up: bool, now: float, how: str = "failed") -> None:
        self.change_parts(Failure(servers=(server,)), up, now, how)

    def change_parts(self, parts: Failure, up: bool, now: float, how: str = "failed") -> None:
        state = self._state
        self._validate(parts)
        down = parts_of(parts, state.network)
        servers = [name for name, machine in state.machines.items() if name in down.servers and machine.failed == up]
        arcs = down.arcs & state.failed_arcs if up else down.arcs - state.failed_arcs
        if not (servers or arcs):
            return
        state.failed_arcs ^= arcs
        for name in servers:
            state.machines[name].failed = not up
            self._power.reset(name, now)
        if up:
            self._returned(f"{parts} returned")
        else:
            self._failed(f"{parts} {how}")

    def _validate(self, parts: Failure) -> None:
        for server in parts.servers:
            self._state.machine(server)
        for source, target in parts.links:
            if self._arcs.isdisjoint({(source, target), (target, source)}):
                raise InputError(f"link: the problem has none between {source!r} and {target!r}")
        if unknown := set(parts.nodes).difference(node.id for node in self._state.network.nodes):
            raise InputError(f"node: {min(unknown)!r} is not in the problem")

    def _returned(self, cause: str) -> None:
        self._state.restrict_allocator()
        self._state.news.note("return", cause)
        self._configurator.decide(cause, "it may be used again")
        self._admission.retry(cause)

    def _failed(self, cause: str) -> None:
        self._state.restrict_allocator()
        self._state.news.note("failure", cause)
        hit = self._state.books.barred()
        moved = self._admission.reroute(hit)
        self._configurator.decide(cause, f"rerouted {moved} of the {len(hit)} flows that used it")
        self._replanner.drop_pending()
