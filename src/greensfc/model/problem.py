"""The problem: a network, its servers and the flows to carry."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Name = Annotated[str, Field(min_length=1)]
Amount = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(gt=0, le=1)]
ServerState = Literal["off", "idle", "active"]

MAX_CHAIN = 32
# The router keeps a copy of the network for each subset of an unordered chain.
MAX_UNORDERED_CHAIN = 10


class Item(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Node(Item):
    id: Name
    lat: float | None = None
    lon: float | None = None


class Link(Item):
    source: Name
    target: Name
    capacity_mbps: Amount
    delay_ms: Amount
    directed: bool = False
    background_mbps: Amount = 0


class Function(Item):
    id: Name
    cpu_per_mbps: Amount
    delay_ms: Amount = 0


class Server(Item):
    id: Name
    node: Name
    cpu: Annotated[float, Field(gt=0)]
    active_w: Amount
    idle_w: Amount
    peak_w: Amount | None = None
    functions: tuple[Name, ...] | None = None
    slots: Annotated[int, Field(ge=0)] | None = None
    state: ServerState = "idle"
    boot_s: Amount = 0

    @property
    def watts_per_cpu(self) -> float:
        """What each unit of load adds to `active_w`."""
        return 0 if self.peak_w is None else (self.peak_w - self.active_w) / self.cpu


class Flow(Item):
    id: Name
    source: Name
    target: Name
    rate_mbps: Amount | None = None
    chain: tuple[Name, ...] = ()
    ordered: bool = True
    max_delay_ms: Amount | None = None
    priority: Amount = 1


class Policy(Item):
    max_link_utilization: Share = 1
    max_server_utilization: Share = 1


class Problem(Item):
    version: Literal[1] = 1
    name: str = ""
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    functions: tuple[Function, ...]
    servers: tuple[Server, ...]
    flows: tuple[Flow, ...]
    policy: Policy = Policy()
