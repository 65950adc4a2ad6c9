"""Ruin and recreate on a valid plan: take a few flows out, and put one flow in first where they were.

It finds room for rejected flows, brings moved flows home, and does the fine work that designs are too coarse for.
"""

import numpy as np

from ...routing.compiled import Array, as_int, kernel
from ...routing.ledger import Ledger, book, checkpoint, copy_of, release, roll_back, steps_of, with_room, within_limits
from ...routing.network import Network
from ...routing.router import QUICK, find_route
from ...routing.tariff import flat_tariff, power_tariff
from .. import greedy
from ..board import Board
from ..home import Home
from ..job import Job
from ..objective import priority_unit
from .chance import new_dice, shuffle

MOST_REMOVED = 8
MOST_RETRIED = 6


class Squeeze:
    def __init__(self, job: Job, board: Board, rng: np.random.Generator) -> None:
        self.job, self.board, self.rng, self.dice = job, board, rng, new_dice(rng)
        self.net = net = job.net
        self.thrifty, self.roomy, self.forcing = power_tariff(net), flat_tariff(net, 1e-9), flat_tariff(net)
        self.forcing.arcs["penalty"] = self.forcing.servers["penalty"] = 0
        self.arc_limit = np.maximum(net.arcs["limit"], 1e-9)
        self.marked = np.zeros(len(net.arcs) + len(net.servers), bool)
        self.removed = np.zeros(len(net.flows), np.int64)
        self.verdicts = np.zeros(len(net.flows), np.int8)
        self.ledger, self.score = copy_of(board.best), board.score
        self.effort, self.unit = 0, priority_unit(net)

    def step(self) -> None:
        board, net, work, rng = self.board, self.net, self.job.work, self.rng
        admitting = not board.admits_most and rng.random() < 0.8
        # While admitting, the walk may wander a little below the best plan.
        behind = board.score.priority - self.score.priority > (0 if board.admits_most else 2 * self.unit)
        if behind or (board.admits_most and board.score.beats(self.score) and rng.random() < 0.05):
            self.ledger, self.score = copy_of(board.best), board.score
        before = int(work.result[0]["effort"])
        self.ledger = ledger = with_room(self.ledger, (MOST_REMOVED + MOST_RETRIED + 2) * len(work.steps))
        saved = checkpoint(ledger)
        crowding = self._crowding(ledger)
        waiting = np.flatnonzero((ledger.length < 0) & board.worth_carrying)
        away = np.flatnonzero(board.objective.away(ledger) & board.objective.home.flows["usable"])
        choices = waiting if admitting and len(waiting) else away if len(away) and rng.random() < 0.7 else None
        first = int(rng.integers(len(net.flows)) if choices is None else choices[rng.integers(len(choices))])
        self._mark_the_way(first, going_home=choices is away)
        count = remove_flows(
            net, ledger, self.marked, first, int(rng.integers(1, MOST_REMOVED + 1)), self.removed, self.dice
        )
        others = np.concatenate([self.removed[:count], rng.permutation(waiting[waiting != first])[:MOST_RETRIED]])
        worth = net.flows["priority"][others] / (net.flows["rate"][others] + 1e-9) ** rng.uniform(-0.5, 1)
        queue = np.append(first, others[np.argsort(-worth * rng.uniform(0.5, 1, len(others)))])
        self._recreate(queue[(net.flows["priority"][queue] > 0) | (rng.random() < 0.5)], admitting)
        self.effort += int(work.result[0]["effort"]) - before + 1000 + len(net.flows) // 4

        score = board.objective.score(ledger)
        gain = (score.priority - self.score.priority) / self.unit
        if admitting:
            # Less crowding leaves room for the next flow.
            gain += (crowding - self._crowding(ledger)) * len(net.flows) / max(crowding, 1e-9) / 3
            keep = gain > 0.12 * np.log(1 - rng.random())
        else:
            keep = not self.score._replace(hops=score.hops).beats(score)
        if score.moved <= board.max_moves and score.beats(board.score):
            keep = board.offer(ledger) or keep
        if keep and score.moved <= board.max_moves:
            self.score = score
        else:
            roll_back(ledger, saved)

    def _crowding(self, ledger: Ledger) -> float:
        arcs, servers = ledger.arc_load / self.arc_limit, ledger.cpu_load / self.net.servers["limit"]
        return float(arcs @ arcs + servers @ servers)

    def _mark_the_way(self, flow: int, going_home: bool) -> None:
        """Mark the links and servers that the flow would like: mostly those that are too full for it."""
        net, ledger, work, home = self.net, self.ledger, self.job.work, self.board.objective.home
        steps = steps_of(ledger, flow)
        if going_home:
            steps = home.steps[home.flows["start"][flow] :][: home.flows["length"][flow]]
        elif ledger.length[flow] < 0:
            full = ledger.arc_load + net.flows["rate"][flow] > net.arcs["limit"]
            self.forcing.arcs["fee"] = 1 + 4 * full * self.rng.random(len(full))
            steps = work.steps[: max(0, find_route(net, ledger, self.forcing, work, flow, QUICK, np.inf))]
        arcs, servers = steps[steps >= 0], ~steps[steps < 0] // max(len(net.cpu_per_mbps), 1)
        full = arcs[ledger.arc_load[arcs] + net.flows["rate"][flow] > net.arcs["limit"][arcs]]
        self.marked[:] = False
        if len(full) and self.rng.random() < 0.7:
            self.marked[full] = True
        elif len(servers) and self.rng.random() < 0.7:
            self.marked[len(net.arcs) + servers] = True
        else:
            self.marked[:] = True

    def _recreate(self, queue: Array, admitting: bool) -> None:
        net, ledger, rng, tariff = self.net, self.ledger, self.rng, self.thrifty
        if admitting:
            tariff = self.roomy
            for terms, load, limit in (
                (tariff.arcs, ledger.arc_load, self.arc_limit),
                (tariff.servers, ledger.cpu_load, net.servers["limit"]),
            ):
                terms["price"] = (0.1 + (load / limit) ** 2) / limit * rng.uniform(0.5, 1.5, len(load))
        else:
            tariff.servers["wake"] = net.servers["wake_w"] * rng.uniform(0, 1, len(net.servers)) ** rng.integers(2)
        if self.board.objective.replanning:
            luck = rng.random()
            homing = queue if luck < 0.7 else queue[:1] if luck < 0.9 else queue[:0]
            send_home(net, ledger, self.board.objective.home, homing, rng.random() < 0.3)
            queue = queue[ledger.length[queue] < 0]
        greedy.place_flows(net, ledger, tariff, self.job.work, queue, greedy.EXACT, QUICK, self.verdicts, 2**60)


@kernel
def remove_flows(
    net: Network, ledger: Ledger, marked: Array, first: int, most: int, removed: Array, dice: Array
) -> int:
    """Release `first`, and up to `most` random flows on marked resources. Returns how many of those."""
    release(net, ledger, first)
    count = as_int(0)
    for flow in range(len(net.flows)):
        for step in ledger.pool[ledger.start[flow] : ledger.start[flow] + max(ledger.length[flow], 0)]:
            if marked[step if step >= 0 else len(net.arcs) + ~step // len(net.cpu_per_mbps)]:
                removed[count], count = flow, count + 1
                break
    shuffle(dice, removed, count)
    for flow in removed[: min(count, most)]:
        release(net, ledger, flow)
    return min(count, most)


@kernel
def send_home(net: Network, ledger: Ledger, home: Home, flows: Array, may_wake: bool) -> None:
    """Give each flow its earlier route, if that fits."""
    for flow in flows:
        was = home.flows[flow]
        possible = was.usable and ledger.end[0] + was.length <= len(ledger.pool)
        for step in home.steps[was.start : was.start + was.length]:
            possible = possible and (step >= 0 or may_wake or ledger.kinds[~step // len(net.cpu_per_mbps)] > 0)
        if possible:
            book(net, ledger, flow, home.steps[was.start :], was.length)
            if not within_limits(net, ledger, flow):
                release(net, ledger, flow)
