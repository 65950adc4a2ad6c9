"""What each failure means for a plan once its repair is in force: what moves, what is lost, and how full things get."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import fsum
from typing import NamedTuple

from .failures import Failure, failure_of, failures_of
from .fields import FailureKind
from .impact import Impact
from .plan import Contingency, Plan, Route
from .problem import Problem
from .usage import Arc, Usage


class Loss(NamedTuple):
    flow: str
    mbps: float
    priority: float
    reason: str


class Load(NamedTuple):
    """Of an arc or a server, during a failure."""

    moved_mbps: float  # Of the repairs, with replies. On a server, each stop counts.
    utilization: float  # For a server, of its tightest limit: the CPU that instances leave, or a function's instances.


@dataclass(frozen=True)
class FailureCase:
    """One failure and its repair. The rates of flows are without their replies."""

    servers: tuple[str, ...]
    links: tuple[Arc, ...]
    nodes: tuple[str, ...]
    #: The id of the risk that has just these parts, if there is one.
    risk: str | None
    #: The new route of each flow that is saved.
    routes: tuple[Route, ...]
    moved_mbps: float
    #: Highest priority first.
    lost: tuple[Loss, ...]
    #: The flows that start or end at a failed node. They are owed nothing, and so do not count as lost.
    cut_off: tuple[str, ...]
    cut_off_mbps: float
    #: Those that the new routes use.
    arc_loads: Mapping[Arc, Load]
    server_loads: Mapping[str, Load]
    #: The idle servers among those.
    standbys: tuple[str, ...]
    #: With its utilization. None if nothing that is left has a load.
    fullest_link: tuple[Arc, float] | None
    fullest_server: tuple[str, float] | None

    @property
    def name(self) -> str:
        parts = Failure(self.servers, self.links, self.nodes)
        if self.risk is None:
            return str(parts)
        return f"risk {self.risk}" if sum(map(len, parts)) != 1 else f"{parts} (risk {self.risk})"

    @property
    def lost_flows(self) -> int:
        return len(self.lost)

    @property
    def lost_mbps(self) -> float:
        return fsum(loss.mbps for loss in self.lost)

    @property
    def lost_priority(self) -> float:
        return fsum(loss.priority for loss in self.lost)

    @property
    def hit_flows(self) -> int:
        return len(self.routes) + len(self.lost) + len(self.cut_off)

    def totals(self) -> dict[str, float]:
        """By their names in results and tables."""
        return {
            "lost_flows": self.lost_flows,
            "lost_mbps": self.lost_mbps,
            "lost_priority": self.lost_priority,
            "moved_flows": len(self.routes),
            "moved_mbps": self.moved_mbps,
            "cut_off_flows": len(self.cut_off),
            "cut_off_mbps": self.cut_off_mbps,
        }


def stated_cases(problem: Problem, plan: Plan) -> list[FailureCase]:
    """Those that a valid plan is to survive, by its own contingencies."""
    kinds = plan.settings.survive
    return measure_cases(problem, plan, kinds, plan.contingencies or ()) if kinds else []


def measure_cases(
    problem: Problem, plan: Plan, kinds: Sequence[FailureKind], repairs: Iterable[Contingency]
) -> list[FailureCase]:
    """For each failure of these kinds, worst first. The plan and the repairs must be valid."""
    gauge, entries = _Gauge(problem, plan), {failure_of(entry): entry for entry in repairs}
    cases = [gauge.case(failure, entries.get(failure, Contingency())) for failure in failures_of(problem, kinds)]
    return sorted(cases, key=_severity, reverse=True)


def _severity(case: FailureCase) -> tuple[float, ...]:
    lost = (case.lost_mbps, case.lost_priority, case.lost_flows)
    return (*lost, case.cut_off_mbps, case.moved_mbps, case.hit_flows)


class _Gauge:
    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._impact = Impact(problem, plan)
        self._arcs = problem.arcs()
        self._cpu = {server.id: server.cpu for server in problem.servers}
        self._sizes = {function.id: function.instance_mbps for function in problem.functions}
        self._risks = {failure_of(risk): risk.id for risk in reversed(problem.risks)}
        self._idle = {entry.server for entry in plan.servers if entry.state == "idle"}
        self._rates = {}
        for route in plan.routes:
            known = self._impact.flows[route.flow].rate_mbps
            self._rates[route.flow] = (route.assumed_mbps or 0.0) if known is None else known

    def case(self, failure: Failure, entry: Contingency) -> FailureCase:
        flows, rates = self._impact.flows, self._rates
        moved = self._impact.usage_of(entry.routes)
        usage = self._impact.during(failure, moved)
        arcs, servers = dict(self._arc_shares(failure, usage)), dict(self._server_shares(usage))
        lost = [Loss(item.flow, rates[item.flow], flows[item.flow].priority, item.reason) for item in entry.lost]
        hit = self._impact.hit(failure) if failure.nodes else []
        cut_off = tuple(route.flow for route in hit if not failure.owes(flows[route.flow]))
        return FailureCase(
            *failure,
            risk=self._risks.get(failure),
            routes=entry.routes,
            moved_mbps=fsum(rates[route.flow] for route in entry.routes),
            lost=tuple(sorted(lost, key=lambda loss: (-loss.priority, -loss.mbps))),
            cut_off=cut_off,
            cut_off_mbps=fsum(rates[name] for name in cut_off),
            arc_loads={arc: Load(mbps, arcs.get(arc, 0.0)) for arc, mbps in moved.arc_mbps.items()},
            server_loads={name: Load(fsum(mbps.values()), servers[name]) for name, mbps in moved.server_mbps.items()},
            standbys=tuple(sorted(self._idle.intersection(moved.server_mbps))),
            fullest_link=max(arcs.items(), key=lambda pair: pair[1], default=None),
            fullest_server=max(servers.items(), key=lambda pair: pair[1], default=None),
        )

    def _arc_shares(self, failure: Failure, usage: Usage) -> Iterator[tuple[Arc, float]]:
        """Of the arcs that are left and have a load, with background."""
        failed, nodes = {*failure.links, *(ends[::-1] for ends in failure.links)}, set(failure.nodes)
        for arc, link in self._arcs.items():
            load = usage.arc_mbps.get(arc, 0.0) + link.background_mbps
            if load and link.capacity_mbps and arc not in failed and nodes.isdisjoint(arc):
                yield arc, load / link.capacity_mbps

    def _server_shares(self, usage: Usage) -> Iterator[tuple[str, float]]:
        """Of the servers where a flow stops."""
        for name, traffic in usage.server_mbps.items():
            if not traffic:
                continue
            running = self._impact.running[name]
            free = self._cpu[name] - running.cpu
            shares = [usage.server_cpu[name] / free if free > 0 else 0.0]
            for function, mbps in traffic.items():
                if size := self._sizes[function]:
                    shares.append(mbps / (running.counts[function] * size))
            yield name, max(shares)
