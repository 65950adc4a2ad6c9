"""Short solves that ask only whether all flows fit."""

import threading
from dataclasses import dataclass
from typing import NamedTuple

from ...model.check import check
from ...model.failures import failure_of
from ...model.fields import FailureKind
from ...model.plan import Horizon, Plan, ServerPlan, Settings, Summary
from ...model.problem import Problem
from ...model.usage import TOLERANCE, measure_instances, measure_power, measure_usage, unused_state
from ...solvers.job import Progress
from ...solvers.solve import solve
from .variants import scaled, without_draw


class Probe(NamedTuple):
    plan: Plan | None
    impossible: bool = False  # Proven.
    reason: str = ""


@dataclass
class Prober:
    original: Plan
    survive: tuple[FailureKind, ...]
    seed: int
    seconds: float

    def probe(self, problem: Problem, horizon: Horizon, factor: float, start: Plan) -> Probe:
        flows = [flow if flow.priority else flow.model_copy(update={"priority": 1e-3}) for flow in problem.flows]
        problem = scaled(without_draw(problem).model_copy(update={"flows": flows}), factor)
        stop = threading.Event()

        def watch(progress: Progress) -> None:
            if progress.admitted == progress.flows and not self.survive:
                stop.set()  # The rest of the time would go to fewer hops.

        plan = solve(
            problem,
            horizon=horizon,
            routing=self.original.settings.routing,
            survive=self.survive,
            time_limit=self.seconds,
            seed=self.seed,
            previous=start,
            on_progress=watch,
            stop=stop,
        )
        if plan.rejected:
            most, whole = plan.summary.admitted_priority_bound, sum(flow.priority for flow in problem.flows)
            impossible = most is not None and most < whole * (1 - TOLERANCE)
            return Probe(None, impossible, f"room for flow {plan.rejected[0].flow}: {plan.rejected[0].reason}")
        allowed = {(failure_of(entry), loss.flow) for entry in self.original.contingencies or () for loss in entry.lost}
        for entry in plan.contingencies or ():
            for loss in (loss for loss in entry.lost if (failure_of(entry), loss.flow) not in allowed):
                return Probe(
                    None,
                    False,
                    f"room for flow {loss.flow} if {failure_of(entry)} fails; in the best plan found, {loss.reason}",
                )
        return Probe(plan)

    def priced(self, problem: Problem, found: Plan, horizon: Horizon) -> Plan:
        """The routes of a probe, or of the original, as a checked plan for a problem with its real watts."""
        usage, entries = measure_usage(problem, found.routes), {entry.server: entry for entry in found.servers}
        servers = []
        for server in problem.servers:
            entry = entries.get(server.id)
            if not entry or not (usage.server_mbps[server.id] or (self.survive and entry.state == "idle")):
                entry = ServerPlan(server=server.id, state=unused_state(server, horizon), functions=server.pinned)
            servers.append(entry)
        routing, survive = found.settings.routing, self.survive or None
        plan = Plan(
            settings=Settings(algorithm="auto", horizon=horizon, routing=routing, survive=survive),
            summary=Summary(admitted=len(found.routes), rejected=0, power_w=0, hops=found.summary.hops),
            servers=tuple(servers),
            routes=found.routes,
            rejected=(),
            contingencies=found.contingencies if survive else None,
        )
        totals = measure_power(problem, plan, usage, measure_instances(problem, servers, usage)).totals._asdict()
        priority = {flow.id: flow.priority for flow in problem.flows}
        lost = (
            sum(priority[loss.flow] for entry in plan.contingencies or () for loss in entry.lost) if survive else None
        )
        plan = plan.model_copy(update={"summary": plan.summary.model_copy(update=totals | {"lost_priority": lost})})
        if violations := check(problem, plan):
            raise RuntimeError(f"a plan for grown traffic is not valid, which is a fault in greensfc: {violations[0]}")
        return plan
