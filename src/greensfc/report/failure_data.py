"""Failures as data for the page's script. Repairs are added up by link and server, so that no route is repeated."""

from collections import Counter
from collections.abc import Mapping, Sequence
from heapq import nlargest
from typing import Any, TypeVar

from ..model.failure_cases import FailureCase, Load
from ..model.problem import Problem
from ..model.words import printable

# What all the failures of a page may list together, and what each may list however many they are.
_LOADS = (100_000, 30)
_LOSSES = (4_000, 5)
_MOST_LOSSES = 200
_MOST_SOURCES = 30

Part = TypeVar("Part")


def failure_data(problem: Problem, cases: Sequence[FailureCase]) -> list[dict[str, Any]]:
    """For those that hit a flow. Nodes, arcs, servers and flows are given by their positions in the problem."""
    hitting = [case for case in cases if case.hit_flows]
    nodes = {node.id: index for index, node in enumerate(problem.nodes)}
    arcs = {arc: index for index, arc in enumerate(problem.arcs())}
    servers = {server.id: index for index, server in enumerate(problem.servers)}
    flows = {flow.id: index for index, flow in enumerate(problem.flows)}
    most_loads = _share(*_LOADS, len(hitting))
    most_losses = min(_MOST_LOSSES, _share(*_LOSSES, sum(bool(case.lost) for case in hitting)))
    rows = []
    for case in hitting:
        link, server = case.fullest_link, case.fullest_server
        sources = Counter(problem.flows[flows[loss.flow]].source for loss in case.lost)
        rows.append(
            {
                "name": printable(case.name),
                "servers": [servers[name] for name in case.servers],
                "links": [[nodes[one], nodes[other]] for one, other in case.links],
                "nodes": [nodes[name] for name in case.nodes],
                "moved": [len(case.routes), _short(case.moved_mbps)],
                "lost": [case.lost_flows, _short(case.lost_mbps)],
                "cutOff": [len(case.cut_off), _short(case.cut_off_mbps)],
                "fullestLink": link and [arcs[link[0]], round(link[1], 3)],
                "fullestServer": server and [servers[server[0]], round(server[1], 3)],
                "arcCount": len(case.arc_loads),
                "arcLoads": _largest(case.arc_loads, arcs, most_loads),
                "serverCount": len(case.server_loads),
                "serverLoads": _largest(case.server_loads, servers, most_loads),
                "standbys": [servers[name] for name in case.standbys],
                "losses": [[flows[loss.flow], printable(loss.reason)] for loss in case.lost[:most_losses]],
                "lostFrom": [[nodes[name], number] for name, number in sources.most_common(_MOST_SOURCES)],
            }
        )
    return rows


def _share(total: int, least: int, sharers: int) -> int:
    return max(least, total // max(1, sharers))


def _largest(loads: Mapping[Part, Load], positions: Mapping[Part, int], most: int) -> list[list[float]]:
    largest = nlargest(most, loads.items(), key=lambda pair: pair[1].moved_mbps)
    return [[positions[part], _short(load.moved_mbps), round(load.utilization, 3)] for part, load in largest]


def _short(mbps: float) -> float:
    """With no more digits than are shown."""
    return round(mbps) if mbps >= 100 else float(f"{mbps:.3g}")
