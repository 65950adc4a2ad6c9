"""A network as a file gives it, in our units, before anything is merged or assumed."""

from dataclasses import dataclass, field
from math import asin, cos, radians, sin, sqrt

EARTH_RADIUS_KM = 6371

Point = tuple[float, float]  # x and y, or longitude and latitude


@dataclass(frozen=True)
class RawNode:
    id: str  # Distinct within the topology, even where the file repeats a label.
    lat: float | None = None  # Degrees only; pixel coordinates go in x and y.
    lon: float | None = None
    x: float | None = None
    y: float | None = None


@dataclass(frozen=True)
class RawLink:
    """Links may be parallel, or loops."""

    source: str
    target: str
    capacity_mbps: float | None = None
    delay_ms: float | None = None
    length_km: float | None = None
    directed: bool | None = None  # None where only the list as a whole can tell.
    background_mbps: float = 0
    w_per_mbps: float = 0
    risks: tuple[str, ...] = ()  # The ids of those that it belongs to.
    reverse_mbps: float | None = None  # The capacity from the target to the source, if it is stated apart.


@dataclass(frozen=True)
class RawDemand:
    """Pairs may repeat."""

    source: str
    target: str
    rate_mbps: float


@dataclass
class Topology:
    name: str
    nodes: list[RawNode]
    links: list[RawLink]
    demands: list[RawDemand] = field(default_factory=list)
    #: Each thing that the reader had to assume or leave out, as one sentence with counts.
    assumptions: list[str] = field(default_factory=list)
    unitless_demands: bool = False  # Neither the file nor the user gave their unit.
    #: By node, the figures of a server that the file states there.
    servers: dict[str, dict[str, float]] = field(default_factory=dict)


def great_circle_km(one: Point, other: Point) -> float:
    lon1, lat1 = map(radians, one)
    lon2, lat2 = map(radians, other)
    haversine = sin((lat2 - lat1) / 2) ** 2 + cos(lat1) * cos(lat2) * sin((lon2 - lon1) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * asin(sqrt(max(0, min(1, haversine))))
