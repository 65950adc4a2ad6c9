"""How much longer a plan's routes are than the shortest paths between their ends."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from .outage import remaining
from .plan import Plan
from .problem import Problem
from .usage import Arc


class Stretch(NamedTuple):
    hops: int
    shortest_hops: int
    #: The flow with the most hops beyond its shortest path, and how many those are.
    worst_flow: str
    worst_extra_hops: int

    @property
    def ratio(self) -> float | None:
        """Of the totals, since a flow that ends where it starts has no ratio of its own."""
        return self.hops / self.shortest_hops if self.shortest_hops else None


def measure_stretch(problem: Problem, plan: Plan) -> Stretch | None:
    """For a valid plan; None if it has no route. Shortest paths avoid the parts that it does without."""
    if not plan.routes:
        return None
    ends = [(route.path[0], route.path[-1]) for route in plan.routes]
    fewest = fewest_hops(remaining(problem, plan.settings.fail).arcs(), ends)
    shortest = [fewest[pair] for pair in ends]
    extras = [len(route.path) - 1 - hops for route, hops in zip(plan.routes, shortest, strict=True)]
    worst = extras.index(max(extras))
    return Stretch(sum(shortest) + sum(extras), sum(shortest), plan.routes[worst].flow, extras[worst])


def fewest_hops(arcs: Iterable[Arc], pairs: Iterable[Arc]) -> dict[Arc, int]:
    """For each (source, target) that has a path.

    One breadth-first search serves all sources: a node holds those that have reached it as the bits of an integer.
    """
    heads: dict[str, list[str]] = defaultdict(list)
    for tail, head in arcs:
        heads[tail].append(head)
    wanted: dict[str, int] = defaultdict(int)
    bits: dict[str, int] = {}
    distinct = set(pairs)
    for source, target in distinct:
        wanted[target] |= bits.setdefault(source, 1 << len(bits))
    sources = list(bits)

    found: dict[Arc, int] = {}
    reached: dict[str, int] = defaultdict(int)
    arriving, hops = bits, 0
    while arriving and len(found) < len(distinct):
        leaving: dict[str, int] = defaultdict(int)
        for node, arrivals in arriving.items():
            if not (new := arrivals & ~reached[node]):
                continue
            reached[node] |= new
            for head in heads[node]:
                leaving[head] |= new
            answers = new & wanted[node]
            while answers:
                index = answers.bit_length() - 1
                found[sources[index], node] = hops
                answers ^= 1 << index
        arriving, hops = leaving, hops + 1
    return found
