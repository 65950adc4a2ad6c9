"""Rejected flows, grouped by what their reasons blame."""

import re
from collections import defaultdict
from typing import NamedTuple

from ..model.facts import Facts, FlowFacts

# The first that matches a reason names its group.
_CAUSES = (
    (r"larger than any server that may run (.+?)(?::| at the nodes)", "too large for any server that may run {}"),
    (r"function (.+?) has no room", "no room for {} on any server"),
    (r"function (.+?) has no host", "no host for {}"),
    (r"link (\S.*?) is full", "link {} is full"),
    (r"server (.+?) (?:has no room|has no slot|would hold)", "no room on server {}"),
    (r"link directions are too full", "links are full"),
    (r"least delay possible|within its bound of", "the delay bound"),
    (r"no path leads|no (?:route|simple path) from", "no way through the network"),
    (r"which is out of service", "an end is out of service"),
    (r"allow more time", "not tried in time"),
)


class Bottleneck(NamedTuple):
    name: str
    flows: list[FlowFacts]  # The highest priority first.

    @property
    def mbps(self) -> float:
        return sum(entry.rate_mbps or 0 for entry in self.flows)

    @property
    def priority(self) -> float:
        return sum(entry.flow.priority for entry in self.flows)


def bottlenecks(facts: Facts) -> list[Bottleneck]:
    """The one that costs the most priority first."""
    groups = defaultdict(list)
    for entry in sorted((entry for entry in facts.flows if not entry.route), key=lambda entry: -entry.flow.priority):
        groups[_cause((entry.reason or "")[:1000])].append(entry)
    return sorted((Bottleneck(*group) for group in groups.items()), key=lambda group: -group.priority)


def _cause(reason: str) -> str:
    found = (name.format(*match.groups()) for pattern, name in _CAUSES if (match := re.search(pattern, reason)))
    return next(found, "other reasons")
