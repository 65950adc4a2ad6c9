"""The state of the annealing, and one trial of another outline for it: route, repair, and keep or undo."""

from collections import deque

import numpy as np

from ...routing.booking import checkpoint, copy_of, roll_back
from ...routing.compiled import Array
from ...routing.ledger.draws import servers_in_use
from ...routing.network import Network
from ..auto import tuning as auto_tuning
from ..auto.annealing import Annealing
from ..auto.designs import ONLY_REPAIR
from ..auto.rounds import AFFECTED, DISPLACED, focus_on_additions
from . import tuning
from .incumbent import Protected
from .outlines import Outline, Outliner, outline_of
from .strain import Strain


def _near(net: Network, arcs: Array, servers: Array) -> Array:
    nodes = np.concatenate([net.arcs["head"][arcs], net.arcs["tail"][arcs], net.servers["node"][servers]])
    return np.asarray((net.hops_to[np.ix_(net.servers["node"], nodes)] <= 1).any(axis=1))


class Trials:
    """An outline's cost is its watts, the penalties of its normal traffic, and those that each failure adds."""

    def __init__(self, chain: Annealing, outliner: Outliner, strain: Strain) -> None:
        self.chain, self.plan = chain, chain.plan
        self.outliner, self.strain = outliner, strain
        #: The last one that was accepted.
        self.outline = Outline(chain.design, np.zeros_like(chain.design))
        #: [failure, server]: it takes down something at the server's node, or next to it.
        self._near = np.array([_near(chain.net, parts.arcs, parts.servers) for parts in strain.threats.parts])
        self._rejected: set[bytes] = set()
        # Of accepted trials: by how much their cost was too high at first, for each unit of the penalties' scale.
        self._early_excesses = deque([tuning.FIRST_EXCESS * chain.typical_w], tuning.REMEMBERED_EXCESSES)
        #: Trials accepted since all failures were last repaired.
        self.staleness = 0

    def take_routes(self, plan: Protected) -> None:
        self.plan.ledger, self.strain.repairs = copy_of(plan.ledger), dict(plan.protection.repairs)

    def adopt(self, outline: Outline) -> bool:
        """Whatever it costs, with every failure repaired. It gets more servers if it strands flows."""
        plan, outliner = self.plan, self.outliner
        plan.prepare_trial()
        for _ in range(auto_tuning.REPAIRS_AT_FIRST):
            plan.design[:] = outline.active
            if (flow := plan.reroute(DISPLACED, 0)) < 0:
                if not plan.finished_round:
                    return False
                if self.strain.accept_within(plan.ledger, outline.running, np.inf):
                    self._accept(outline)
                    self.staleness = 0
                    return True
            if not self._learn(outline, flow):
                return False
            watts = outliner.watts(outline)
            for rise in tuning.RISES_TO_ADOPT:
                most_w = watts + rise * self.chain.typical_w
                if mended := outliner.propose(outline, ONLY_REPAIR, most_w, rise, tuning.MEND_STEPS):
                    outline = mended
                    break
            else:
                return False
        return False

    def try_out(self, outline: Outline, most_w: float, allowance: float) -> bool:
        """Accept it if its cost comes within the allowance of the present one's."""
        chain, plan = self.chain, self.plan
        key = np.packbits(outline).tobytes()
        if key in self._rejected and chain.rng.random() > tuning.RETRY_CHANCE:
            return False
        self._rejected.add(key)
        plan.prepare_trial()
        saved, moves = checkpoint(plan.ledger), chain.moves()
        cost = self._power_cost(self.outline) + plan.recount() + self.strain.cost - chain.move_fee * moves
        plan.state.load_before[:] = plan.ledger.load
        if self._route(outline, most_w, cost + allowance, max(moves, chain.incumbent.max_moves)):
            return True
        roll_back(plan.ledger, saved)
        return False

    def _power_cost(self, outline: Outline) -> float:
        return self.chain.power_weight * self.outliner.watts(outline)

    def _accept(self, outline: Outline) -> None:
        self.outline = outline_of(outline.running, servers_in_use(self.plan.ledger))
        self._rejected.clear()
        self.staleness += 1
        self.outliner.weigh_placements(self.plan.ledger)

    def _learn(self, outline: Outline, flow: int) -> bool:
        """Why this flow has no normal route; or for -1, why the last failure stranded one."""
        if flow >= 0:
            return self.outliner.finder.learn(outline.active, flow)
        return self.strain.stranded is not None and self.outliner.learn(outline.running, *self.strain.stranded)

    def _route(self, outline: Outline, most_w: float, threshold: float, most_moves: float) -> bool:
        """An outline that strands a flow is mended, and tried on."""
        plan, strain = self.plan, self.strain
        for _ in range(tuning.REPAIRS_PER_TRIAL):
            plan.design[:], left = outline.active, threshold - self._power_cost(outline)
            hoped_for = left - tuning.HOPED_SHARE * strain.cost
            if (flow := self._route_displaced(hoped_for)) < 0:
                excess = plan.cost - hoped_for
                if not plan.finished_round or (cost := self._relieve(hoped_for, most_moves)) == np.inf:
                    return False
                if strain.accept_within(plan.ledger, outline.running, left - cost, self._near_change(outline)):
                    if excess > 0:
                        self._early_excesses.append(excess / self.chain.scale)
                    self._accept(outline)
                    return True
            if not self._learn(outline, flow):
                return False
            mended = self.outliner.propose(outline, ONLY_REPAIR, most_w, tuning.TYPICAL_UPSET, tuning.MEND_STEPS)
            if mended is None:
                return False
            outline = mended
        return False

    def _near_change(self, outline: Outline) -> Array:
        """By failure."""
        changed = ((outline.active != self.outline.active) | (outline.spare != self.outline.spare)).any(axis=1)
        return np.asarray(self._near[:, changed].any(axis=1))

    def _route_displaced(self, most: float) -> int:
        """Returns a flow that has no route, or -1. The round stays unfinished once its cost is beyond hope."""
        totals = self.plan.state.totals
        totals["hopeless_at"] = most + self._hope()
        flow = self.plan.reroute(DISPLACED, 0)
        totals["hopeless_at"] = np.inf
        return flow

    def _hope(self) -> float:
        """How much further rerouting has been seen to gain. Now and then there is no limit, so that this can rise."""
        chain, excesses = self.chain, sorted(self._early_excesses)
        if chain.few_moves or chain.rng.random() < tuning.PATIENT_CHANCE:
            return np.inf
        return chain.scale * tuning.EXCESS_FACTOR * excesses[int(tuning.EXCESS_QUANTILE * len(excesses))]

    def _relieve(self, most: float, most_moves: float) -> float:
        """Reroute flows near the change until the normal cost is below `most`. Infinite once there is no hope."""
        chain, plan, before = self.chain, self.plan, self.outline.active
        focus_on_additions(plan.net, before, plan.design, plan.state.focus)
        sample = max(auto_tuning.LEAST_SAMPLE, int(auto_tuning.SAMPLE_SHARE * plan.state.totals[0]["queued"]))
        cost = np.inf
        for _ in range(auto_tuning.MOST_ROUNDS):
            cost_before = plan.cost
            if (plan.design != before).any():
                plan.reroute(AFFECTED, sample)
            if (moves := chain.moves()) > most_moves:
                return np.inf
            cost, gain = plan.cost - chain.move_fee * moves, cost_before - plan.cost
            if gain <= most - cost or cost - most > auto_tuning.HOPE * gain:
                break
        return cost if cost < most else np.inf
