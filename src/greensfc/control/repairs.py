"""Working out repairs: a self-contained task that can run in another process, and its result."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass

from ..model.failures import Failure, failure_of
from ..model.fields import FailureKind
from ..model.plan import Contingency, Plan, Routing
from ..model.problem import Problem
from ..model.survival import ContingencyChecker
from ..solvers.survival.repairing import best_repairs
from .books import Booking
from .contingencies import lost_priority
from .failure_loads import FailureLoads
from .hosting import Running
from .parts import Contingencies, with_fields
from .protection import Exposure
from .replan import bare_plan


@dataclass(frozen=True)
class Repairs:
    """For the controller alone to read. It can be pickled."""

    contingencies: Contingencies
    #: The choice that they were found on.
    running: Running
    lost_priority: float
    exposures: tuple[Exposure, ...]
    loads: FailureLoads


@dataclass(frozen=True)
class RepairTask:
    """It can be pickled."""

    id: int
    network: Problem  # Without flows, and without what has failed.
    bookings: tuple[Booking, ...]
    #: What the repairs may use, by server. They take the first that loses least, so the last is all that runs.
    choices: tuple[Running, ...]
    #: To start from.
    earlier: Contingencies
    kinds: tuple[FailureKind, ...]
    routing: Routing
    seed: int

    def run(self, stop: threading.Event | None = None) -> Repairs:
        routed = {each.flow.id: each for each in self.bookings if each.route}
        routes = tuple(each.route for each in self.bookings if each.route)
        flows = {name: each.demand.as_flow() for name, each in routed.items()}
        problem = with_fields(self.network, flows=tuple(flows.values()))
        contingencies, found = self.earlier, []
        for running in self.choices:
            plan = bare_plan(self.routing, routes, running, contingencies)
            entries = best_repairs(problem, plan, self.kinds, seed=self.seed, stop=stop)
            _verify(problem, plan, entries)
            contingencies = {failure_of(entry): entry for entry in entries}
            found.append((lost_priority(entries, flows), running, plan, contingencies))
            if not any(entry.lost for entry in entries):
                break
        lost, running, plan, contingencies = min(found, key=lambda each: each[0])
        exposures = [_exposure(failure, entry, routed) for failure, entry in contingencies.items() if entry.lost]
        exposures.sort(key=lambda each: -each.mbps)
        return Repairs(contingencies, running, lost, tuple(exposures), FailureLoads(problem, plan, contingencies))


def _verify(problem: Problem, plan: Plan, entries: tuple[Contingency, ...]) -> None:
    checker = ContingencyChecker(problem, plan)
    if violations := [violation for entry in entries for violation in checker.check(entry)]:
        raise RuntimeError(f"the controller made an invalid repair, which is a fault in greensfc: {violations[0]}")


def _exposure(failure: Failure, entry: Contingency, bookings: Mapping[str, Booking]) -> Exposure:
    names = tuple(each.flow for each in entry.lost)
    return Exposure(failure, names, sum(bookings[name].demand.traffic_mbps for name in names), entry.lost[0].reason)
