"""Raises the bound on power by trying the master's designs, and telling it why each cannot do."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ....routing.compiled import Array
from ....routing.ledger.fits import short_of_slots
from ...auto import tuning as auto_tuning
from ...auto.covers import CoverFinder, tightest_first
from ...auto.master import master_gap
from ...auto.placements import helpers
from ...exact.milp import Answer, Model, safe
from ...job import Job
from ..covers import EVERY_SERVER, FailureCoverFinder, FailureCuts
from ..hopeless import Hopeless
from . import constants
from .duty import Duty
from .master import ProtectedMaster, supplies
from .needs import ACTIVE, BARRED, GIVEN, RUNNING, Needs
from .reach import Reach


class Design(NamedTuple):
    placed: Array  # [server, function], on all that run
    active: Array  # by server
    excused: dict[int, list[int]]  # by failure, the flows that it does not claim to save


class DesignProver:
    """A set of *roles* says by server whether it is active, and then by server again whether it runs."""

    def __init__(self, job: Job, hopeless: Hopeless, cuts: FailureCuts, rng: np.random.Generator) -> None:
        self.job, self.net, self.cuts = job, job.net, cuts
        self.threats, self.reach = hopeless.threats, Reach(job.net)
        self.finder, self.failure_finder = CoverFinder(job, cuts, rng), FailureCoverFinder(job, hopeless, cuts, rng)
        bulky = _bulky(job)
        self.finder.needs_router[bulky] = self.failure_finder.needs_router[bulky] = True
        self.tightest_first = tightest_first(job.net)
        #: Roles of which one is needed by every plan that loses at most `_lost`, and admits as much as the best.
        self.alternatives: list[Array] = []
        self._lost = np.inf

    def steps(self, duty: Duty) -> Iterator[bool]:
        """Until the gap is closed, or no fault is found with the master's design."""
        net, clock = self.net, self.job.clock
        # A plan that admits more may lose more.
        if duty.lost > self._lost:
            self.alternatives.clear()
        self._lost = duty.lost
        needs = Needs(duty, self.cuts, len(net.functions))
        self.reach.seed(needs)
        useful, cpu, seconds = self.cuts.useful_cpu(duty.demand.certain), supplies(duty), auto_tuning.FIRST_MASTER_S

        def note(answer: Answer) -> bool:
            duty.bound(net.base_w + safe(answer.bound) + duty.demand.link_w)
            return not duty.is_open

        while clock.left and duty.is_open:
            needs.catch_up()
            master = ProtectedMaster(needs, useful, cpu, self.alternatives)
            answer = master.model.solve(
                master.costs,
                clock,
                seconds=seconds,
                watch=note,
                mip_rel_gap=master_gap(duty.incumbent),
                **constants.MASTER_HIGHS,
            )
            note(answer)
            yield True
            if not duty.is_open:
                return
            if answer.solutions:
                solution = answer.solutions[-1]
                found_fault = yield from self._fault(needs, solution[master.roles] > 0.5, master, solution)
                if not found_fault and answer.finished:
                    return
            elif answer.finished or seconds >= auto_tuning.MOST_MASTER_S:
                return
            if not answer.finished:
                seconds *= 2

    def _fault(
        self, needs: Needs, roles: Array, master: ProtectedMaster, solution: Array
    ) -> Generator[bool, None, bool]:
        """Whether the master has learnt why these roles cannot do: from flows that they strand, or from their slots."""
        active, running = roles.reshape(2, -1)
        widest = Design(self.net.may_host & running[:, None], active, needs.excused(master.excuses, solution))
        if self._learn_from(needs, widest):
            return True
        for _ in range(constants.PLACEMENT_ROUNDS if short_of_slots(self.net)[running].any() else 0):
            design, impossible = self._fill_slots(needs, roles)
            if impossible:
                self.alternatives.append(self._helpers(needs, roles))
                return True
            if design is None or not needs.duty.is_open or not self._learn_from(needs, design):
                break
            yield True
        return False

    def _learn_from(self, needs: Needs, design: Design) -> bool:
        """Whether the design strands flows that it should not, and that has led to new needs."""
        flows = self.tightest_first[needs.duty.demand.certain[self.tightest_first]]
        normal, learnt = design.placed & design.active[:, None], 0
        for flow in self.finder.stranded(normal, flows, constants.NORMAL_COVERS_PER_ROUND):
            self.finder.learn(normal, flow)
        for failure, parts in enumerate(self.threats.parts):
            if learnt > constants.COVERS_PER_ROUND or not self.job.clock.left:
                break
            down = parts.servers[design.placed[parts.servers].any(axis=1)]
            at_risk = flows if len(parts.arcs) else flows[np.any(self.reach.servers[np.ix_(flows, down)], 1)]
            excused = design.excused.get(EVERY_SERVER if failure in self.threats.of_server[down] else failure)
            at_risk = at_risk[~np.isin(at_risk, excused)] if excused else at_risk
            for flow in self.failure_finder.stranded(design.placed, failure, at_risk, constants.COVERS_PER_FAILURE):
                learnt += self.failure_finder.learn(design.placed, failure, flow)
        return needs.catch_up()

    def _fill_slots(self, needs: Needs, roles: Array) -> tuple[Design | None, bool]:
        """A design with these roles that meets the covers, if one was found; and whether provably none does."""
        net, model, (active, running) = self.net, Model(), roles.reshape(2, -1)
        placed, choosing = net.may_host & running[:, None], running & short_of_slots(net)
        columns = np.full((2, len(running), needs.functions + 1), BARRED)
        columns[RUNNING][np.column_stack([placed, running])] = GIVEN
        choices = model.add_columns(placed[choosing].size, placed[choosing].ravel()).reshape(-1, needs.functions)
        columns[RUNNING, choosing, :-1], slots = choices, net.servers["slots"][choosing]
        columns[ACTIVE, active] = columns[RUNNING, active]
        model.put(model.add_rows(len(slots), slots, slots)[:, None], choices)
        excuses = needs.by_function.add_to(model, columns)
        costs = np.zeros(model.columns)
        limit = auto_tuning.PLACEMENT_NODE_LIMIT
        answer = model.solve(costs, self.job.clock, mip_max_nodes=limit, **auto_tuning.LEAN_HIGHS)
        if not answer.solutions:
            return None, answer.bound == np.inf
        placed[choosing] = answer.solutions[-1][choices] > 0.5
        return Design(placed, active, needs.excused(excuses, answer.solutions[-1])), False

    def _helpers(self, needs: Needs, roles: Array) -> Array:
        """Given that the slots of these roles cannot do: roles of which one is needed."""
        servers, clock = len(self.net.servers), self.job.clock
        # Servers in the fewest covers are the least likely to help.
        order = np.argsort(needs.by_function.mentions(servers), kind="stable")
        to_activate, to_run = order[~roles[order]], servers + order[~roles[servers + order]]

        def is_impossible(wider: Array) -> bool:
            return needs.duty.is_open and self._fill_slots(needs, wider)[1]

        # A server that need not run is no use active either, so those that do not run are asked about as if they were.
        wider = roles.copy()
        wider[to_run - servers] = True
        standbys = to_activate[roles[servers + to_activate]]
        needed = helpers(is_impossible, wider, standbys, clock) + helpers(is_impossible, wider, to_run, clock)
        return np.array(needed, int)


def _bulky(job: Job) -> Array:
    net = job.net
    largest = np.argsort(-net.flows["rate"], kind="stable")[: constants.MOST_BULKY]
    smallest = net.limit[net.of_arcs].min(initial=np.inf)
    return np.asarray(largest[net.flows["rate"][largest] > constants.BULKY_SHARE * smallest])
