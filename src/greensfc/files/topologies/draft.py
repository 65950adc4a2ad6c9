"""What every reader fills in, and the rules they share: distinct ids, and degrees against pixels."""

from collections import Counter
from dataclasses import dataclass, field, replace
from math import isclose
from typing import Any

from ...model.errors import InputError
from ...model.faults import quote
from ...model.words import first_few
from ..limits import check_count
from ..meaning.renames import Renames
from ..topology import Point, RawDemand, RawLink, RawNode, Topology, great_circle_km
from .figures import rate_factor

_MOST_LISTED = 50


@dataclass
class Draft:
    """Links and demands name nodes by the file's own keys until `finish`."""

    name: str
    origin: str
    #: The user's unit for rates that state none.
    rate_unit: str | None
    renames: Renames = field(default_factory=Renames)
    #: "degrees" or "pixels", where the file says which.
    coordinates: str | None = None
    labels: dict[str, str] = field(default_factory=dict)
    points: dict[str, Point] = field(default_factory=dict)
    links: list[RawLink] = field(default_factory=list)
    demands: list[RawDemand] = field(default_factory=list)
    assumptions: dict[str, None] = field(default_factory=dict)  # In order, each once.
    unitless_demands: bool = False
    #: The attributes of the whole graph, which may give units.
    about: dict[str, Any] = field(default_factory=dict)
    servers: dict[str, dict[str, float]] = field(default_factory=dict)
    #: By "nodes", "links" or "demands", the names of their figures that were not used, and how often.
    unused: dict[str, Counter[str]] = field(default_factory=dict)

    def assume(self, *sentences: str) -> None:
        self.assumptions.update(dict.fromkeys(sentences))

    def leave_unused(self, kind: str, name: str) -> None:
        self.unused.setdefault(kind, Counter())[str(name)] += 1

    def unstated_rate_factor(self, what: str) -> float:
        if self.rate_unit is None:
            self.assume(f"No unit is stated for {what}; Mbit/s was assumed (--rate-unit changes it).")
            return 1.0
        self.assume(f"No unit is stated for {what}; {self.rate_unit} was used, as asked.")
        return rate_factor(self.rate_unit, "--rate-unit")

    def add_node(self, key: str, label: str, point: Point | None, place: str) -> None:
        if not key.strip():
            raise InputError(f"{place}: a node has no id; give it one")
        if key in self.labels:
            raise InputError(f"{place}: the node id {quote(key)} is used twice; give each node its own")
        self.labels[key] = " ".join(label.split()) or key.strip()
        check_count("nodes", len(self.labels), self.origin)
        if point is not None:
            self.points[key] = point

    def add_link(self, link: RawLink, place: str) -> None:
        self._check_ends("link", link.source, link.target, place)
        self.links.append(link)
        check_count("links", len(self.links), self.origin)

    def add_demand(self, demand: RawDemand, place: str) -> None:
        self._check_ends("demand", demand.source, demand.target, place)
        self.demands.append(demand)
        check_count("flows", len(self.demands), self.origin)

    def _check_ends(self, kind: str, source: str, target: str, place: str) -> None:
        for end, key in (("source", source), ("target", target)):
            if not key:
                raise InputError(f"{place}: a {kind} has no {end}; give it one")
            if key not in self.labels:
                raise InputError(
                    f"{place}: the {kind}'s {end} {quote(key)} is not a node of {self.name}; correct it or add the node"
                )

    def finish(self, coordinates: str | None) -> Topology:
        if not self.labels:
            raise InputError(f"{self.origin}: has no nodes; if it holds demands, give it with --demands")
        ids = self._distinct_ids()
        in_degrees = self._in_degrees(coordinates)
        if not in_degrees:
            self._drop_false_lengths()
        nodes = []
        for key, name in ids.items():
            x, y = self.points.get(key, (None, None))
            nodes.append(RawNode(name, lat=y, lon=x) if in_degrees else RawNode(name, x=x, y=y))
        links = [replace(link, source=ids[link.source], target=ids[link.target]) for link in self.links]
        demands = [RawDemand(ids[each.source], ids[each.target], each.rate_mbps) for each in self.demands]
        for kind, names in self.unused.items():
            listed = first_few([f"{quote(name)} (on {number:,})" for name, number in names.items()], _MOST_LISTED)
            remedy = "" if kind == "demands" else "; --map NAME=FIELD reads one"
            self.assume(f"These figures of the {kind} were not used: {listed}{remedy}.")
        unitless = self.unitless_demands and self.rate_unit is None
        servers = {ids[key]: figures for key, figures in self.servers.items()}
        return Topology(self.name, nodes, links, demands, list(self.assumptions), unitless, servers)

    def _distinct_ids(self) -> dict[str, str]:
        """The suffix is the file's own id, so that the result does not depend on the order of the nodes."""
        counts = Counter(self.labels.values())
        taken = set(counts)
        ids = dict(self.labels)
        renamed = []
        for key in sorted(key for key, label in ids.items() if counts[label] > 1):
            name = f"{ids[key]}#{key.strip()}"
            while name in taken:
                name += "#"
            taken.add(name)
            ids[key] = name
            renamed.append(name)
        if renamed:
            self.assume(
                f"{len(renamed)} nodes share a label with another; "
                f"each has its id in the file appended, as in {quote(renamed[0])}."
            )
        return ids

    def _in_degrees(self, asked: str | None) -> bool:
        if not self.points:
            return True
        outside = next((key for key, (x, y) in self.points.items() if abs(x) > 180 or abs(y) > 90), None)
        values = [abs(value) for point in self.points.values() for value in point]
        if asked == "pixels":
            reason = "as asked"
        elif outside is not None:
            x, y = self.points[outside]
            reason = f"node {quote(self.labels[outside])} is at ({x:g}, {y:g}), off the globe"
            if asked == "degrees":
                raise InputError(f"{self.origin}: {reason}; correct it, or use --coordinates pixels")
        elif "degrees" in (asked, self.coordinates):
            return True
        elif self.coordinates == "pixels":
            reason = "the file marks them so"
        elif all(value.is_integer() for value in values):
            reason = "all are whole numbers; --coordinates degrees overrides this"
        elif max(values) <= 1:
            reason = "all lie between -1 and 1; --coordinates degrees overrides this"
        else:
            self.assume(
                "Coordinates were read as longitude and latitude (--coordinates pixels if they are only a drawing)."
            )
            return True
        self.assume(f"Coordinates were read as a drawing, not as degrees ({reason}).")
        return False

    def _drop_false_lengths(self) -> None:
        """topohub, and so every file saved from it, measures great circles even between pixels."""
        matches = [
            isclose(link.length_km, great_circle_km(self.points[link.source], self.points[link.target]), rel_tol=0.01)
            for link in self.links
            if link.length_km and link.source in self.points and link.target in self.points
        ]
        if sum(matches) > 0.9 * len(matches):
            self.links = [replace(link, length_km=None) for link in self.links]
            self.assume(
                f"The lengths of {len(matches)} links were left out: they were computed by taking pixels for degrees."
            )
