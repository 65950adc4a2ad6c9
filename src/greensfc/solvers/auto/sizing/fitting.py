"""From instance counts to a valid plan.

With the counts fixed, each pool is a capacity like any other, and negotiation fits the flows in. Where it cannot,
instances are added for as long as the proposal can still pay.
"""

import numpy as np

from ....routing.booking import copy_of, rebooked, span_of
from ....routing.compiled import Array
from ....routing.costs import power_costs
from ....routing.ledger.uses import Ledger
from ....routing.router import QUICK
from ....routing.steps import function_of, is_stop, server_of
from ...incumbent import Incumbent
from ...job import Job
from ...reconfiguration import with_fees
from ...sequential import Rule, by_priority, place
from .. import tuning
from ..negotiation import negotiate
from ..random_state import new_random_state
from ..relaxed_plan import RelaxedPlan
from ..rounds import AFFECTED, DISPLACED
from .counts import Counts, by_function


class Fitting:
    def __init__(self, job: Job, incumbent: Incumbent, typical_w: float, rng: np.random.Generator) -> None:
        self.job, self.net, self.typical_w = job, job.net, typical_w
        net, objective = job.net, incumbent.objective
        self.small_first = by_priority(net, np.argsort(net.flows["rate"], kind="stable"))
        move_fee = tuning.MOVE_FEE * typical_w / len(net.flows) if objective.replanning else 0.0
        previous = with_fees(objective.previous, move_fee, objective.change_weight)
        wanted, random_state = incumbent.worth_carrying, new_random_state(rng)
        self.plan = RelaxedPlan(job, incumbent.best, previous, wanted, objective.power_weight, random_state)

    def fit(
        self, proposal: Counts, routes: Ledger, flows: Array, most_w: float, sample: int, growths: int
    ) -> Ledger | None:
        """A plan for these flows that starts from `routes`, or None if instances and servers would draw above `most_w`.

        So many flows as `sample` are rerouted though they need not be.
        """
        net, plan = self.net, self.plan
        plan.ledger = copy_of(routes)
        plan.state.flows["wanted"] = flows
        plan.state.focus[:] = True
        plan.penalties["weight"] = plan.first_weights
        for growth in range(growths + 1):
            if not self._serve_displaced(proposal, most_w):
                return None
            if sample:
                plan.reroute(AFFECTED, sample)
            plan.ledger, overload = negotiate(plan, self.typical_w)
            if not overload or growth == growths or not self.job.clock.left or not self._grow(proposal):
                break
        plan.effort += tuning.NEGOTIATION_EFFORT_PER_FLOW * len(net.flows)
        valid = rebooked(net, plan.ledger, self.small_first)
        if (valid.length[flows] < 0).any():
            routed = self.job.work.effort
            valid = place(self.job, valid, Rule(power_costs(net)), QUICK).ledger
            plan.effort += self.job.work.effort - routed
        return valid

    def _serve_displaced(self, proposal: Counts, most_w: float) -> bool:
        """A flow that finds no route on the design keeps the functions that it had, or else stays out."""
        plan = self.plan
        while proposal.watts() <= most_w and self.job.clock.left:
            plan.design[:], plan.penalties["limit"] = proposal.allowed(), proposal.limits()
            plan.prepare_trial()
            if (flow := plan.reroute(DISPLACED, 0)) < 0:
                return plan.finished_round
            steps = plan.ledger.pool[span_of(plan.ledger, flow)]
            cells = server_of(steps[is_stop(steps)]), function_of(steps[is_stop(steps)])
            proposal.counts[cells] = np.maximum(proposal.counts[cells], 1)
            plan.state.flows["wanted"][flow] = False
        return False

    def _grow(self, proposal: Counts) -> bool:
        """Add instances near the pools and servers with the most overload. False if none were added."""
        net, plan = self.net, self.plan
        overload = np.maximum(plan.ledger.load - plan.penalties["limit"], 0)
        lacking = by_function(net, overload) / net.functions["instance_mbps"]
        watts = by_function(net, overload * plan.first_weights)
        heaviest = (plan.ledger.uses * net.functions["cpu_per_mbps"]).argmax(axis=1)
        watts[np.arange(len(watts)), heaviest] += (overload * plan.first_weights)[net.of_servers]
        proposal.loads, grown = plan.ledger.load[net.of_servers].copy(), False
        # A share of the overload at a time, since flows may yet find room elsewhere.
        enough = (1 - tuning.GROWTH_SHARE) * watts.sum()
        while watts.sum() > enough:
            function = int(watts.sum(axis=0).argmax())
            near = int(watts[:, function].argmax())
            added = proposal.add(function, lacking[near, function], near, tuning.GROWTH_PULL * self.typical_w)
            left = lacking[near, function] - added if added else 0
            watts[near, function] *= left / lacking[near, function] if left > 0 else 0
            lacking[near, function] = left
            grown = grown or added > 0
        return grown
