"""Working out repairs: a self-contained task that can run in another process, and its result."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass

from ..model.failures import Failure
from ..model.fields import FailureKind
from ..model.plan import Contingency, Plan, Routing
from ..model.problem import Problem
from ..model.survival import ContingencyChecker
from ..solvers.survival.repairing import best_repairs
from .books import Booking
from .contingencies import lost_priority
from .failure_loads import FailureLoads
from .hosting import Counts
from .parts import Arc, Contingencies, Remains, with_fields
from .protection import Exposure
from .replan import bare_plan


@dataclass(frozen=True)
class Repairs:
    """For the controller alone to read. It can be pickled."""

    contingencies: Contingencies
    lost_priority: float
    exposures: tuple[Exposure, ...]
    loads: FailureLoads


@dataclass(frozen=True)
class RepairTask:
    """It can be pickled."""

    id: int
    network: Problem  # Without flows.
    failed_arcs: frozenset[Arc]
    bookings: tuple[Booking, ...]
    #: What the repairs may use, by server. They take the first that loses least, so the last is all that runs.
    choices: tuple[Mapping[str, Counts], ...]
    #: To start from.
    earlier: Contingencies
    kinds: tuple[FailureKind, ...]
    routing: Routing
    seed: int

    def run(self, stop: threading.Event | None = None) -> Repairs:
        routed = {each.flow.id: each for each in self.bookings if each.route}
        flows = {name: each.demand.as_flow() for name, each in routed.items()}
        network = with_fields(self.network, flows=tuple(flows.values()))
        found: list[tuple[float, Problem, Plan, Contingencies]] = []
        for running in self.choices:
            remains = Remains(network, (server for server in network.servers if server.id in running), self.failed_arcs)
            routes = tuple(each.route for each in routed.values() if each.route)
            plan = bare_plan(self.routing, routes, running, remains.narrowed(found[-1][3] if found else self.earlier))
            entries = best_repairs(remains.network, plan, self.kinds, seed=self.seed, stop=stop)
            found.append((lost_priority(entries, flows), remains.network, plan, remains.widened(entries, self.kinds)))
            _verify(remains.network, plan, entries)
            if not found[-1][0]:
                break
        lost, problem, plan, contingencies = min(found, key=lambda each: each[0])
        exposures = [_exposure(failure, entry, routed) for failure, entry in contingencies.items() if entry.lost]
        exposures.sort(key=lambda each: -each.mbps)
        return Repairs(contingencies, lost, tuple(exposures), FailureLoads(problem, plan, contingencies))


def _verify(problem: Problem, plan: Plan, entries: tuple[Contingency, ...]) -> None:
    checker = ContingencyChecker(problem, plan)
    if violations := [violation for entry in entries for violation in checker.check(entry)]:
        raise RuntimeError(f"the controller made an invalid repair, which is a fault in greensfc: {violations[0]}")


def _exposure(failure: Failure, entry: Contingency, bookings: Mapping[str, Booking]) -> Exposure:
    names = tuple(each.flow for each in entry.lost)
    return Exposure(failure, names, sum(bookings[name].demand.traffic_mbps for name in names), entry.lost[0].reason)
