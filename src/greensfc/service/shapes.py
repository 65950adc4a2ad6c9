"""The bodies of requests and answers, as the OpenAPI document shows them."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from ..model.fields import NUMERIC, Amount, FailureKind, Name
from ..model.plan import Route
from ..model.problem import Flow, Item, Problem

MOST_IN_A_BATCH = 10_000
_OVER_LIMITS = "Running flows fit their links and servers, but pass the utilization limits until a replan mends that."
_OTHER_INSTANCE = "Those of them that would meet another instance of a function."


class FlowChange(Flow):
    """A flow whose id is in the path."""

    id: Name | None = Field(default=None, description="If given, the same as in the path.")  # type: ignore[assignment]


class Batch(Item):
    """Flows to add in one step."""

    flows: tuple[Flow, ...] = Field(description=f"Up to {MOST_IN_A_BATCH:,}.")


class Network(Problem):
    """A problem file. Its flows may be left out, and are ignored."""

    flows: tuple[Flow, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _without_flows(cls, data: Any) -> Any:
        return data | {"flows": ()} if isinstance(data, dict) else data


class Measurements(Item):
    """What flows send now."""

    rates: dict[Name, Amount] = Field(description="Mbit/s by flow id. Flows that are not named keep their last figure.")
    replies: dict[Name, Amount] = Field(
        default={}, description="Likewise for replies. A flow with a rate but no reply has them in its own proportion."
    )
    time: datetime | None = Field(
        default=None, description="When they were read: ISO 8601, in UTC unless it says, or seconds since 1970."
    )


class Failure(Item):
    """A server, link, node or risk that has failed, or has returned."""

    server: Name | None = Field(default=None, description="A server's id.")
    link: tuple[Name, Name] | None = Field(default=None, description="The ids of the link's two nodes.")
    node: Name | None = Field(default=None, description="A node's id. It stands for its links and servers.")
    risk: Name | None = Field(default=None, description="The id of one of the problem's risks.")
    up: bool = Field(default=False, description="True if it has returned.")

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if [self.server, self.link, self.node, self.risk].count(None) != 3:
            raise ValueError("must have either server or link, or else node or risk")
        return self


class DrainRequest(Item):
    """A server or a link to empty for maintenance, or to use again."""

    server: Name | None = Field(default=None, description="A server's id.")
    link: tuple[Name, Name] | None = Field(default=None, description="The ids of the link's two nodes.")
    end: bool = Field(default=False, description="True if it may be used again.")

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if (self.server is None) == (self.link is None):
            raise ValueError("must have either server or link")
        return self


class ReplanRequest(Item):
    """How much change a replan may make."""

    alpha: Annotated[float, Field(ge=0, le=1), NUMERIC] = Field(
        default=0, description="Weight of reconfiguration against power."
    )
    max_moves: Annotated[int, Field(ge=0, le=10**9), NUMERIC] | None = Field(
        default=None, description="The most flows to move, unless more must."
    )


class Errors(BaseModel):
    """Why a request was refused."""

    errors: list[str] = Field(description="One sentence for each fault.")


class FlowState(BaseModel):
    """A flow and what it was given."""

    id: str
    status: Literal["admitted", "waiting"] = Field(description="A waiting flow is admitted when room appears.")
    flow: Flow
    booked_mbps: float = Field(description="The rate that capacity is held for, or is sought for.")
    booked_return_mbps: float | None = Field(default=None, description="Likewise for replies, if it is two-way.")
    route: Route | None
    reason: str | None = Field(description="Why it waits, or why it is booked below what it asks for or sends.")
    installed: bool | None = Field(default=None, description="On GET: whether the network has confirmed this route.")
    measured_mbps: float | None = Field(default=None, description="On GET: its last reading that was believed.")


class Added(BaseModel):
    """What became of a batch."""

    admitted: int
    waiting: dict[str, str] = Field(description="By id, why a flow waits.")


class FlowPage(BaseModel):
    """Flows in the order of their ids."""

    flows: list[FlowState]
    total: int
    next: str | None = Field(description="The value of `after` for the next page; null on the last.")


class Decision(BaseModel):
    """What the controller did, and why."""

    cause: str
    outcome: str


class Entry(Decision):
    """A decision in the history."""

    id: int
    time: str = Field(description="ISO 8601, in UTC.")


class HistoryPage(BaseModel):
    """Decisions, newest first."""

    history: list[Entry]
    next: int | None = Field(description="The value of `before` for the next page; null on the last.")


class Decisions(BaseModel):
    """What an event led to at once."""

    decisions: list[Decision]


class Measured(BaseModel):
    """Which measurements were taken."""

    accepted: int
    unknown: int = Field(description="How many ids are not flows, and were ignored.")
    unknown_ids: list[str] = Field(description="The first few of them.")
    ignored: int = Field(default=0, description="If any: how many readings were stale, or not to be believed.")
    ignored_ids: dict[str, str] = Field(default={}, description="For the first few of those, why.")


class Draw(BaseModel):
    """What servers and links draw by the model, at booked rates."""

    power_w: float = Field(description="With PUE, and with the servers that are off.")
    cost_per_h: float | None = Field(description="Null unless every node that draws has a price.")
    carbon_g_per_h: float | None = Field(description="Null unless every node that draws has a figure.")


class Totals(Draw):
    """A plan in brief."""

    admitted: int
    waiting: int
    servers: list[str] = Field(description="The servers in use.")


class Preview(BaseModel):
    """What a replan would change if it were applied now."""

    id: str
    before: Totals
    after: Totals | None = Field(description="Null if it would be dropped.")
    moved: list[str] = Field(description="The running flows that would get another route.")
    other_instance: list[str] = Field(default=[], description=_OTHER_INSTANCE)
    warning: str | None = Field(default=None, description="What those would lose.")
    boots: list[str] = Field(description="The servers that must boot first.")
    reason: str | None = Field(description="Why it would be dropped.")


class Applied(Decisions):
    """What became of a replan."""

    status: Literal["applied", "booting", "dropped"]


class Replan(BaseModel):
    """A replan that was asked for."""

    id: str
    time: str = Field(description="Of its preview: ISO 8601, in UTC.")
    status: Literal["previewed", "expired", "booting", "applied", "dropped", "unknown"] = Field(
        description="Only a database of schema 1 or 2 can leave it unknown."
    )
    reason: str | None


class Replans(BaseModel):
    """The latest replans that were asked for, newest first."""

    replans: list[Replan]


class Drain(BaseModel):
    """A server or a link that is out for maintenance."""

    server: str | None
    link: tuple[str, str] | None
    status: Literal["draining", "drained"] = Field(description="Once it is drained, no packet is sent there.")
    reason: str | None = Field(description="Why it is still draining.")
    flows: int = Field(description="How many still use it.")
    flow_ids: list[str] = Field(description="The first few of them.")


class Drains(BaseModel):
    """All that is out for maintenance."""

    drains: list[Drain]


class NetworkChange(BaseModel):
    """What a change of the network does to the flows at once."""

    applied: bool
    changes: list[str] = Field(description="In words.")
    moved: list[str] = Field(description="The running flows that get another route.")
    other_instance: list[str] = Field(description=_OTHER_INSTANCE)
    warning: str | None = Field(description="What those lose.")
    dropped: list[str] = Field(description="The running flows that are left to wait for room.")
    over_limits: bool = Field(description=_OVER_LIMITS)


class ServerStatus(BaseModel):
    """A server as the controller holds it."""

    id: str
    power: Literal["off", "booting", "on"]
    failed: bool
    drained: bool = Field(description="It is out for maintenance, or is being emptied for that.")
    standby: bool = Field(description="It is up for the sake of repairs, and no flow uses it.")
    functions: list[str] = Field(description="Those that flows use on it, that are pinned, or that stand by.")
    instances: dict[str, int] = Field(description="How many run of each function that has a size.")
    cpu_load: float = Field(description="With what its instances reserve.")
    memory_gb: float = Field(description="What its instances reserve.")
    power_w: float = Field(description="By the model, at booked rates, with PUE.")


class Servers(Draw):
    """Every server, and the draw of all of them and of the links."""

    servers: list[ServerStatus]


class Switch(BaseModel):
    """A real switch."""

    node: str
    connected: bool
    rules: int | None = Field(description="How many of the controller's rules it holds; null unless connected.")


class Exposure(BaseModel):
    """A failure that would lose flows."""

    kind: FailureKind
    name: str = Field(description="The failure in words.")
    servers: list[str]
    links: list[tuple[str, str]]
    nodes: list[str]
    lost_flows: int
    lost_mbps: float = Field(description="Their booked traffic, with replies.")
    reason: str = Field(description="Why the first of them cannot be saved.")


class Protection(BaseModel):
    """Whether the network would outlast a single failure now."""

    survive: list[FailureKind]
    protected: bool = Field(description="The repairs are current, and none of them loses a flow that has a route.")
    current: bool = Field(description="The repairs were checked for the plan in force, and all that they use runs.")
    standbys: list[str]
    exposed: int = Field(description="How many failures would lose flows, as last checked.")
    exposures: list[Exposure] = Field(description="The worst 100 of them, worst first.")


class Health(BaseModel):
    """Whether decisions are being stored and carried out."""

    status: Literal["ok", "degraded"]
    troubles: list[str]
    revision: str = Field(description="Changes with the plan. The ETag of the plan and the problem holds it too.")
    flows: int
    waiting: int
    underbooked: int = Field(description="How many flows run, but are booked below what they ask for or send.")
    over_limits: bool = Field(description=_OVER_LIMITS)
    replanning: bool
    pending_actions: int
    installed: bool = Field(description="True once the network is confirmed to hold the plan of this revision.")
    lag_s: float = Field(description="How long the oldest action that is not carried out has waited.")
    switches: list[Switch] = Field(description="Empty on a simulated network.")
    failed_links: list[tuple[str, str]] = Field(description="Each failed arc, as its source and target.")
    failed_servers: list[str]
    drained_links: list[tuple[str, str]] = Field(description="Likewise for maintenance, from when it is asked for.")
    drained_servers: list[str]
    protection: Protection | None = Field(description="Null without --survive. It has no bearing on `status`.")
