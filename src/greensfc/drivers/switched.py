"""What a network of real switches offers the service, beyond `NetworkDriver`."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from ..model.plan import Route
from ..model.problem import Flow

#: As in `Reroute`.
Changes = Mapping[str, tuple[Flow | None, Route | None]]


@dataclass(frozen=True)
class SwitchStatus:
    node: str
    connected: bool
    #: How many of ours it holds. None while it is not connected.
    rules: int | None


@dataclass(frozen=True)
class NetworkStatus:
    switches: list[SwitchStatus]
    #: Whether the switches hold the rules of the routes handed over so far, and no others of ours.
    in_step: bool
    troubles: list[str]
    #: From port counters, by the arc's source and target.
    arc_mbps: Mapping[tuple[str, str], float]


@runtime_checkable
class SwitchedNetwork(Protocol):
    def prepare(self, waiting: Iterable[Flow], record: Callable[[str, str], None], wake: Callable[[], None]) -> None:
        """Before `start`: the flows without a route, the history's writer, and what hastens a failed call's retry."""

    def check(self, flows: Iterable[Flow]) -> None:
        """Raise InputError if the wiring cannot carry these flows."""

    def status(self) -> NetworkStatus: ...

    def may_reach(self, server: str, function: str | None) -> bool:
        """Whether rules may still send packets to this function, or to any on the server."""

    def repair(self, changes: Changes) -> asyncio.Future[None]:
        """Start sending these routes' rules now, whatever else is under way. `reroute` must follow to confirm them."""

    def functions_up(self, server: str) -> Mapping[str, bool]:
        """For each function that is wired, whether all its ports are up. Empty while the switch is not connected."""

    def watch_functions(self, changed: Callable[[str], None]) -> None:
        """Have `changed` told each server for which `functions_up` has changed."""
