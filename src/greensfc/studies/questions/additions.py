"""The single additions that might let more traffic in."""

from collections import Counter, defaultdict
from functools import partial
from typing import NamedTuple

from ...model.facts import Facts
from ...model.fields import LARGEST
from ...model.problem import Problem
from ...model.words import figure
from .ceiling import Ceiling
from .variants import Edit, name_of, new_server, with_capacity, with_servers


class Candidate(NamedTuple):
    promise: tuple[float, float]  # Its share of the proven limit, and then how busy the place is.
    text: str
    apply: Edit


def candidates_for(problem: Problem, facts: Facts, ceiling: Ceiling) -> list[Candidate]:
    """Each link doubled, and one more server at each node, the likeliest first. `facts` are of the fullest plan."""
    fill = {(arc.source, arc.target): arc.utilization for arc in facts.arcs}
    found = []
    for link in (link for link in problem.links if 0 < link.capacity_mbps <= LARGEST / 2):
        arcs = [(link.source, link.target), *(() if link.directed else [(link.target, link.source)])]
        blame = 0 if ceiling.flow else sum(ceiling.blame.get(("link", *arc), 0) for arc in arcs)
        text = f"{figure(2 * link.capacity_mbps)} Mbit/s on link {name_of(link)}, twice what it has"
        apply = partial(with_capacity, link=link, mbps=2 * link.capacity_mbps)
        found.append(Candidate((blame, max(fill[arc] for arc in arcs)), text, apply))
    worth: dict[str, float] = defaultdict(float)
    for entry in facts.servers:
        blame = sum(ceiling.blame.get((kind, entry.server.id), 0) for kind in ("cpu", "memory"))
        worth[entry.server.node] = max(worth[entry.server.node], 0 if ceiling.flow else blame / entry.server.cpu)
    traffic = Counter[str]()
    for flow in problem.flows:
        traffic.update({flow.source: flow.rate_mbps or 0, flow.target: flow.rate_mbps or 0})
    for node in problem.nodes if any(flow.chain for flow in problem.flows) else ():
        server = new_server(problem, node.id)
        text = f"a server of {figure(server.cpu)} cpu at {node.id}, free to run any function"
        promise = worth[node.id] * server.cpu, traffic[node.id] / traffic.total()
        found.append(Candidate(promise, text, partial(with_servers, servers=[server])))
    return sorted(found, key=lambda each: (round(each.promise[0], 3), each.promise[1]), reverse=True)
