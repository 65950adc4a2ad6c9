"""The events that the controller is handed, and the actions that it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ..model.failures import Failure
from ..model.plan import Route
from ..model.problem import Flow
from .repairs import Repairs, RepairTask
from .replan import Proposal, Task


@dataclass(frozen=True)
class Started:
    """The first event, also after a restart."""

    #: Whether the bookings are from another network, so that a better plan may have become possible.
    network_changed: bool = False


@dataclass(frozen=True)
class FlowSet:
    """A flow arrives, or changes if its id is known. Its rate may be unknown."""

    flow: Flow


@dataclass(frozen=True)
class FlowsAdded:
    """Flows whose ids are new. If one is invalid, none is added."""

    flows: tuple[Flow, ...]


@dataclass(frozen=True)
class FlowLeft:
    flow: str


@dataclass(frozen=True)
class Measured:
    """Mbit/s by flow. Flows that are not named keep their last figure; unknown ones are ignored."""

    rates: Mapping[str, float]
    #: Of two-way flows. One that has a rate here but no reply has its replies in the declared proportion.
    replies: Mapping[str, float] = field(default_factory=dict)
    #: When they were read, in seconds since 1970. None is now.
    time: float | None = None
    #: Whether they are the true demand, as in a replay, and not readings that may be wrong or held down.
    trusted: bool = False


@dataclass(frozen=True)
class LinkChanged:
    """The link between two nodes fails or returns, in both directions."""

    source: str
    target: str
    up: bool


@dataclass(frozen=True)
class ServerChanged:
    """A server fails, or returns. A server that returns is off."""

    server: str
    up: bool


@dataclass(frozen=True)
class PartsChanged:
    """Several parts fail or return at once. A node stands for its links and servers."""

    failure: Failure
    up: bool


@dataclass(frozen=True)
class PowerChanged:
    """A server has lost power, or has got it, without being asked to."""

    server: str
    on: bool


@dataclass(frozen=True)
class DrainChanged:
    """Servers or links are to be emptied for maintenance, or may be used again."""

    parts: Failure
    drained: bool


@dataclass(frozen=True)
class ServerBooted:
    server: str


@dataclass(frozen=True)
class Tick:
    """Time has passed. Timers are only as precise as the events are frequent."""


@dataclass(frozen=True)
class Proposed:
    """The result of an `Optimise`, or of a task from `Replanner.request`. None if the work failed."""

    task: int
    proposal: Proposal | None


@dataclass(frozen=True)
class Protected:
    """The result of a `Protect`. None if the work failed; it is then asked for again at a later `Tick`."""

    task: int
    repairs: Repairs | None


Event = (
    Started
    | FlowSet
    | FlowsAdded
    | FlowLeft
    | Measured
    | LinkChanged
    | ServerChanged
    | PartsChanged
    | PowerChanged
    | DrainChanged
    | ServerBooted
    | Tick
    | Proposed
    | Protected
)


@dataclass(frozen=True)
class PowerOn:
    """Answer with `ServerBooted`."""

    server: str


@dataclass(frozen=True)
class PowerOff:
    """No route uses the server, once the actions before this one are carried out."""

    server: str


@dataclass(frozen=True)
class StartFunction:
    server: str
    function: str
    #: For a function that has a size: how many are to run in all.
    instances: int | None = None


@dataclass(frozen=True)
class StopFunction:
    server: str
    function: str
    #: For a function that has a size: how many are to be left running.
    instances: int | None = None


@dataclass(frozen=True)
class Reroute:
    """By flow id, the flow and its new route. The route is None if it has none, and both are if the flow is gone."""

    changes: Mapping[str, tuple[Flow | None, Route | None]]


@dataclass(frozen=True)
class Optimise:
    """Call `task.run()` anywhere, and answer with `Proposed`."""

    task: Task


@dataclass(frozen=True)
class Protect:
    """Call `task.run()` anywhere but behind an `Optimise`, and answer with `Protected`. One is out at a time."""

    task: RepairTask


@dataclass(frozen=True)
class Decided:
    """An entry for the history."""

    cause: str
    outcome: str


@dataclass(frozen=True)
class ReplanStatus:
    """What has become of a proposal that has a name."""

    name: str
    status: Literal["booting", "applied", "dropped"]
    reason: str | None = None


#: To be carried out in the order given.
Action = PowerOn | PowerOff | StartFunction | StopFunction | Reroute | Optimise | Protect | Decided | ReplanStatus
