"""What carries out the controller's actions. Every call may be repeated, and raises if it could not be done."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from ..model.errors import InputError
from ..model.plan import Route
from ..model.problem import Flow, Problem, Server
from .messages import LinkChanged, Measured, ServerChanged

#: To be called on the event loop.
Report = Callable[[Measured | LinkChanged | ServerChanged], None]


class NetworkDriver(Protocol):
    async def start(self, routes: Mapping[str, tuple[Flow, Route]], report: Report) -> None:
        """Return once these routes, by flow id, are the only ones of ours in the network."""

    async def reroute(self, changes: Mapping[str, tuple[Flow | None, Route | None]]) -> None:
        """Return once the changes, as in `Reroute`, are confirmed. After a failure they come again, with later ones."""

    async def close(self) -> None:
        """Stop reporting, and leave the routes in place."""


class PowerDriver(Protocol):
    async def set_power(self, server: Server, on: bool) -> None:
        """Return once the server is usable, or off. It is cancelled when the opposite is wanted."""


@runtime_checkable
class PowerReader(Protocol):
    """What a `PowerDriver` of real servers also offers."""

    @property
    def readable(self) -> Collection[str]:
        """The ids of the servers whose power it can read."""

    async def is_on(self, server: str) -> bool | None:
        """None between the two states."""


class FunctionDriver(Protocol):
    async def start(self, server: Server, function: str) -> None:
        """Return once the function can take traffic."""

    async def stop(self, server: Server, function: str) -> None:
        """Return once it no longer runs."""


@runtime_checkable
class ScalingDriver(Protocol):
    """What a `FunctionDriver` also needs for functions that have a size. They get this in place of its other calls."""

    async def scale(self, server: Server, function: str, instances: int) -> None:
        """Return once exactly this many run, which may be none, and share the function's traffic."""


@dataclass(frozen=True)
class Drivers:
    network: NetworkDriver
    power: PowerDriver
    functions: FunctionDriver
    #: For real equipment. It raises InputError unless that can carry this network, and returns what switches over.
    rewire: Callable[[Problem], Callable[[], None]] | None = None


def require_scaling(problem: Problem, drivers: Drivers) -> None:
    if any(each.sized for each in problem.functions) and not isinstance(drivers.functions, ScalingDriver):
        raise InputError(
            f"{type(drivers.functions).__name__}: cannot be told how many instances to run, and the problem's "
            "functions have sizes; give it the method scale(server, function, instances)"
        )
