"""The problem: a network, its servers and the flows to carry."""

from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from .faults import Fault, RelationError
from .fields import LARGEST, NUMERIC, Amount, Ends, Name, Positive, Record, ServerState, Share, Version
from .match import Match, Rewrite
from .relations import MAX_CHAIN as MAX_CHAIN
from .relations import MAX_UNORDERED_CHAIN as MAX_UNORDERED_CHAIN
from .relations import Fields, flow_faults, link_faults, policy_faults, problem_faults, risk_faults, server_faults

# Not limited to the globe, since synthetic topologies lie on a plane.
Coordinate = Annotated[float, Field(ge=-LARGEST, le=LARGEST), NUMERIC]
Pue = Annotated[float, Field(ge=1, le=LARGEST), NUMERIC]
INSTANCE_FIELDS = ("instance_mbps", "instance_cpu", "instance_memory_gb")


class Item(Record):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @staticmethod
    def _relation_faults(fields: Fields, /) -> Iterable[Fault]:
        return ()

    @model_validator(mode="after")
    def _check_relations(self) -> Self:
        if faults := list(self._relation_faults(vars(self))):
            raise RelationError(faults)
        return self


class Node(Item):
    """A switch or a site."""

    id: Name = Field(description="Unique among nodes.")
    lat: Coordinate | None = Field(default=None, description="Latitude in degrees, for drawing.")
    lon: Coordinate | None = Field(default=None, description="Longitude in degrees, for drawing.")
    pue: Pue | None = Field(default=None, description="How many times each watt counts here. Absent: the policy's.")
    price_per_kwh: Amount | None = Field(default=None, description="In any one currency. Absent: the policy's.")
    carbon_g_per_kwh: Amount | None = Field(default=None, description="In g of CO2. Absent: the policy's.")


class Link(Item):
    """One arc if directed, otherwise an arc each way. An ordered pair of nodes has at most one arc."""

    source: Name = Field(description="A node's id.")
    target: Name = Field(description="Another node's id.")
    capacity_mbps: Amount = Field(description="Capacity of each arc, in Mbit/s.")
    delay_ms: Amount = Field(description="Delay of one crossing, in ms.")
    directed: bool = Field(default=False, description="True if it runs from source to target only.")
    background_mbps: Amount = Field(default=0, description="Load on each arc that is not planned here, in Mbit/s.")
    w_per_mbps: Amount = Field(default=0, description="Draw for each planned Mbit/s, in W, counted at the arc's tail.")

    _relation_faults = staticmethod(link_faults)


def _needs_cpu_or_a_size(schema: dict[str, Any]) -> None:
    schema["required"].remove("cpu_per_mbps")
    schema["anyOf"] = [{"required": [field]} for field in ("cpu_per_mbps", *INSTANCE_FIELDS)]


class Function(Item):
    """A kind of network function, such as a firewall."""

    model_config = ConfigDict(json_schema_extra=_needs_cpu_or_a_size)

    id: Name = Field(description="Unique among functions.")
    cpu_per_mbps: Amount = Field(
        description="Load for each Mbit/s, in the unit of the servers' cpu. With any instance_ field, 0 if absent."
    )
    delay_ms: Amount = Field(default=0, description="Processing delay of one stop, in ms.")
    instance_mbps: Positive | None = Field(
        default=None, description="The traffic that one instance can take, in Mbit/s. Absent: no limit."
    )
    instance_cpu: Amount = Field(default=0, description="The cpu that each instance reserves.")
    instance_memory_gb: Amount = Field(default=0, description="The memory that each instance reserves, in GB.")
    hosts: tuple[Name, ...] | None = Field(
        default=None, description="The servers, or nodes, where it may be placed. Absent: anywhere."
    )

    @property
    def sized(self) -> bool:
        """Whether it comes in instances that have a size, so that their number matters."""
        return bool(self.instance_mbps or self.instance_cpu or self.instance_memory_gb)

    @model_validator(mode="before")
    @classmethod
    def _no_load_beside_instances(cls, data: Any) -> Any:
        if isinstance(data, dict) and any(data.get(field) is not None for field in INSTANCE_FIELDS):
            return {"cpu_per_mbps": 0} | data
        return data


class Server(Item):
    """A machine that runs functions at a node."""

    id: Name = Field(description="Unique among servers.")
    node: Name = Field(description="The id of the node that it is attached to.")
    cpu: Positive = Field(description="Capacity, such as cores.")
    active_w: Amount = Field(description="Draw when active with no load, in W.")
    idle_w: Amount = Field(description="Draw when on but unused, in W. At most active_w.")
    peak_w: Amount | None = Field(default=None, description="Draw at full load, in W. Absent: active_w.")
    functions: tuple[Name, ...] | None = Field(default=None, description="What is deployed now. Absent: everything.")
    slots: Annotated[int, Field(ge=0, le=10**9), NUMERIC] | None = Field(
        default=None, description="How many kinds a long-term plan may choose for it. Absent: functions is fixed."
    )
    state: ServerState = Field(default="idle", description="Its state before the plan.")
    boot_s: Amount = Field(default=0, description="Time from power-on until it is usable, in s.")
    memory_gb: Amount | None = Field(default=None, description="Memory for instances, in GB. Absent: no limit.")
    off_w: Amount = Field(default=0, description="Draw when off, in W. At most idle_w.")
    keep_on: bool = Field(default=False, description="True if a long-term plan must leave it idle rather than off.")
    pinned: tuple[Name, ...] = Field(default=(), description="Functions that stay placed on it, so that it stays on.")

    @property
    def stays_on(self) -> bool:
        return self.keep_on or bool(self.pinned)

    @property
    def watts_per_cpu(self) -> float:
        """What each unit of load adds to `active_w`."""
        return 0 if self.peak_w is None else (self.peak_w - self.active_w) / self.cpu

    _relation_faults = staticmethod(server_faults)


class Flow(Item):
    """Traffic that takes one path and meets a chain of functions on the way."""

    id: Name = Field(description="Unique among flows.")
    source: Name = Field(description="The id of the node where it enters.")
    target: Name = Field(description="The id of the node where it leaves; may be the source.")
    rate_mbps: Amount | None = Field(default=None, description="Rate in Mbit/s. Absent: the plan books an estimate.")
    chain: tuple[Name, ...] = Field(
        default=(),
        description=f"Function ids, repeats allowed: up to {MAX_CHAIN}, or {MAX_UNORDERED_CHAIN} if not ordered.",
    )
    ordered: bool = Field(default=True, description="False if the chain may be met in any order.")
    max_delay_ms: Amount | None = Field(default=None, description="Bound on link plus processing delay, in ms.")
    priority: Amount = Field(default=1, description="What admitting it is worth when some flows must be rejected.")
    match: Match | None = Field(default=None, description="Its packets, for switches. No two matches may overlap.")
    return_mbps: Amount | None = Field(
        default=None, description="Rate of its replies, which retrace its route, in Mbit/s. Absent: it is one-way."
    )
    serve_at: tuple[Name, ...] | None = Field(default=None, description="The nodes where it may stop. Absent: any.")
    rewrites: tuple[Rewrite, ...] | None = Field(
        default=None, description="Its match after each function that changes its packets, such as a NAT."
    )

    @property
    def matches(self) -> tuple[Match, ...]:
        """Its own, and those after its rewrites."""
        return (self.match, *(each.match for each in self.rewrites or ())) if self.match else ()

    _relation_faults = staticmethod(flow_faults)


class Risk(Item):
    """Parts that fail together, such as the links in one duct or the servers in one rack."""

    id: Name = Field(description="Unique among risks.")
    servers: tuple[Name, ...] = Field(default=(), description="Server ids.")
    links: tuple[Ends, ...] = Field(default=(), description="The two nodes of each, in either order.")
    nodes: tuple[Name, ...] = Field(default=(), description="Node ids. Each takes its links and servers with it.")

    _relation_faults = staticmethod(risk_faults)


class Policy(Item):
    """What holds for the whole network: headroom, functions to keep apart, and what power costs."""

    max_link_utilization: Share = Field(default=1, description="Usable share of each arc, background included.")
    max_server_utilization: Share = Field(default=1, description="Usable share of each server's cpu and each instance.")
    max_utilization_in_failure: Share = Field(default=1, description="In place of both of those, during a failure.")
    apart: tuple[tuple[Name, ...], ...] = Field(default=(), description="Pairs of functions that share no server.")
    pue: Pue = Field(default=1, description="How many times each watt counts, at nodes that do not say.")
    price_per_kwh: Amount | None = Field(default=None, description="At nodes that do not say. Absent: unknown.")
    carbon_g_per_kwh: Amount | None = Field(default=None, description="At nodes that do not say. Absent: unknown.")

    _relation_faults = staticmethod(policy_faults)


class Problem(Item):
    """A network, its servers and the flows to carry. Immutable, and valid once it exists."""

    version: Version = Field(default=1, description="Version of the file format.")
    name: str = Field(default="", description="A title for summaries.", coerce_numbers_to_str=True)
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    functions: tuple[Function, ...]
    servers: tuple[Server, ...]
    flows: tuple[Flow, ...]
    policy: Policy = Policy()
    risks: tuple[Risk, ...] = Field(default=(), description="What fails together, for plans that survive risks.")
    assumptions: tuple[str, ...] = Field(default=(), description="What was assumed in making it. Plans ignore this.")

    _relation_faults = staticmethod(problem_faults)

    def arcs(self) -> dict[tuple[str, str], Link]:
        """The link behind each ordered pair of nodes that has one."""
        arcs = {}
        for link in self.links:
            arcs[link.source, link.target] = link
            if not link.directed:
                arcs[link.target, link.source] = link
        return arcs
