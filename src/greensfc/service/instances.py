"""What may really run on the servers, which lags behind what the controller has decided."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from ..control import messages as m
from ..control.hosting import Counts, Hosting
from ..control.state import Machine, State

Change = m.StartFunction | m.StopFunction


class Resumption(NamedTuple):
    """How to finish a change of instances that the last process may have left half done."""

    before_routes: list[Change]
    after_routes: list[Change]
    #: The servers whose instances start only after the routes, which must not lead there until then.
    crowded: set[str]


class Instances:
    """Counts of the functions that run on demand. One counts from the call that starts it until its stop is done."""

    def __init__(
        self, hosting: Hosting, counts: dict[str, Counts], keep: Callable[[dict[str, Counts]], None] = lambda _: None
    ) -> None:
        self._hosting, self._counts, self._keep = hosting, counts, keep

    def follow(self, state: State) -> None:
        """Go on with the controller of another network."""
        self._hosting = state.hosting
        self._counts = {
            server: {function: number for function, number in counts.items() if function in state.hosting.on_demand}
            for server, counts in self._counts.items()
            if server in state.machines
        }

    def count(self, change: Change) -> int:
        return self._counts.get(change.server, {}).get(change.function, 0)

    def have_room_for(self, start: m.StartFunction) -> bool:
        if start.function not in self._hosting.on_demand:
            return True
        return self._hosting.fits(start.server, self._counts.get(start.server, {}), {start.function: _target(start)})

    def begin(self, change: Change) -> None:
        self._set(change, max(self.count(change), _target(change)))

    def confirm(self, change: Change) -> None:
        self._set(change, _target(change))

    def resumption(self, machines: Mapping[str, Machine]) -> Resumption:
        steps, stated = Resumption([], [], set()), self._hosting.stated
        for server, machine in machines.items():
            if machine.failed or machine.power == "booting":
                continue
            found = self._counts.get(server, {})
            wanted = {function: number for function, number in machine.instances.items() if number}
            surplus = [function for function, number in found.items() if number > wanted.get(function, 0)]
            steps.after_routes.extend(
                m.StopFunction(server, function, stated(function, wanted.get(function, 0))) for function in surplus
            )
            if self._hosting.fits(server, found, wanted):
                starts, numbers = (
                    steps.before_routes,
                    wanted | {each: found[each] for each in surplus if each in wanted},
                )
            else:
                starts, numbers = steps.after_routes, wanted
                steps.crowded.add(server)
            starts.extend(m.StartFunction(server, each, stated(each, number)) for each, number in numbers.items())
        return steps

    def _set(self, change: Change, number: int) -> None:
        if change.function not in self._hosting.on_demand or number == self.count(change):
            return
        counts = self._counts.setdefault(change.server, {})
        counts[change.function] = number
        if not number:
            del counts[change.function]
        self._keep(self._counts)


def repeated_steps(state: State, restarted: bool) -> Iterator[Change | m.PowerOff]:
    """For power and for functions in slots. The last process may have died between storing a decision and its call."""
    kinds = [function.id for function in state.network.functions if function.id not in state.hosting.on_demand]
    for name, machine in state.machines.items():
        if machine.power == "off" and restarted and not (machine.failed or machine.drained):  # Someone may be at it.
            yield m.PowerOff(name)
        elif machine.power == "on" and machine.server.slots is not None and machine.functions is not None:
            if restarted:
                yield from (m.StopFunction(name, each) for each in kinds if each not in machine.functions)
            yield from (m.StartFunction(name, each) for each in machine.functions if each in kinds)


def _target(change: Change) -> int:
    return int(isinstance(change, m.StartFunction)) if change.instances is None else change.instances
