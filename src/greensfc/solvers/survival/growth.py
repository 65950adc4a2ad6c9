"""Which instances and standbys to start, so that one more flow is saved."""

import numpy as np

from ...routing.booking import add_route, with_room
from ...routing.compiled import Array
from ...routing.costs import TIE_BREAKING_HOP_W, hop_costs
from ...routing.ledger.draws import servers_in_use, spare_watts
from ...routing.ledger.fits import cpu_limit, server_holds, without_limits
from ...routing.ledger.uses import Ledger, cpu_by_function, instances_for, traffic_of
from ...routing.router import QUICK, find_route
from ...routing.steps import function_of, is_stop, server_of
from ..auto.sizing.counts import by_function
from ..job import Job
from . import tuning
from .protection import can_run
from .scene import Scene


class Growth:
    """The router chooses, with a price on whatever does not run yet."""

    def __init__(self, job: Job, scene: Scene, rng: np.random.Generator) -> None:
        self.job, self.scene, self.rng = job, scene, rng
        self.costs = hop_costs(job.net, TIE_BREAKING_HOP_W)._replace(pays_for_instances=False)
        self.cpu_by_flow = cpu_by_function(job.net).sum(axis=1)
        self._boundless = without_limits(scene.net)
        #: By server, what waking it is thought to cost, as a multiple of what it does.
        self.bias = np.ones(len(job.net.servers))

    def set_plan(self, normal: Ledger, counts: Array) -> None:
        """The counts grow in place."""
        self.normal, self.counts = normal, counts
        self._peaks = np.zeros(len(counts))
        self.scene.set_plan(normal, counts)

    def keep_room(self) -> None:
        """Instances that start from now on leave the CPU that the scene's repair uses."""
        np.maximum(self._peaks, self.scene.ledger.load[self.scene.net.of_servers], out=self._peaks)

    def watts(self) -> float:
        return float(spare_watts(self.job.net, self.normal, self.counts).sum())

    def make_way(self, flow: int, lost: Array, may_overload: bool = False) -> bool:
        """Route one of the scene's lost flows, on servers that suit all of them. False if it has no way.

        If it `may_overload` links, it takes a way on which that is little, roughly.
        """
        scene, work = self.scene, self.job.work
        net = scene.job.net
        self._price(flow, float(self.cpu_by_flow[lost].sum()))
        self.costs.terms["penalty"][net.of_arcs] = np.inf
        if may_overload:
            watts = tuning.OVERLOAD_W * (net.servers["standby_w"].sum() / max(len(net.servers), 1) + 1)
            noise = self.rng.uniform(0.2, 1, len(net.arcs))
            self.costs.terms["penalty"][net.of_arcs] = watts * noise / (traffic_of(net.flows[flow]) + 1e-9)
        ledger, before = self._with_placements(), work.effort
        for _ in range(tuning.GROWTH_ATTEMPTS):
            length = find_route(net, ledger, self.costs, work, flow, QUICK, np.inf)
            if length < 0 and not work.proven:
                length = find_route(net, ledger, self.costs, work, flow, tuning.GROWTH_EFFORT, np.inf)
            if length < 0 or self._start_for(flow, work.steps[:length].copy()):
                break
        scene.effort += work.effort - before + tuning.GROWTH_STEP_EFFORT
        return bool(scene.ledger.length[flow] >= 0)

    def _with_placements(self) -> Ledger:
        """The scene's loads, with a slot taken by each function that runs."""
        ledger = self.scene.ledger
        servers = ledger.servers.copy()
        servers["kinds"] = (self.counts > 0).sum(axis=1)
        return ledger._replace(uses=(self.counts > 0).astype(np.int32), servers=servers)

    def _price(self, flow: int, lacking_cpu: float) -> None:
        """Allow each stop for which there is room or can be, at the watts that this adds."""
        scene, counts, costs = self.scene, self.counts, self.costs
        net, functions = scene.net, scene.net.functions
        traffic, servers = float(traffic_of(net.flows[flow])), np.arange(len(counts))[:, None]
        added = np.maximum(instances_for(functions, by_function(net, scene.ledger.load) + traffic) - counts, 0)
        cpu = (counts @ functions["instance_cpu"])[:, None] + added * functions["instance_cpu"]
        memory = (counts @ functions["instance_memory"])[:, None] + added * functions["instance_memory"]
        load = scene.ledger.load[net.of_servers, None] + traffic * functions["cpu_per_mbps"]
        load = np.maximum(load, self._peaks[:, None])
        costs.allowed[:] = net.may_host & server_holds(net, servers, load, cpu, memory)
        costs.allowed[:] &= self.normal.load[net.of_servers, None] <= cpu_limit(self.job.net, servers, cpu)
        costs.allowed[self.scene.threats.parts[scene.failure].servers] = False

        on, noise = counts.any(axis=1), self.rng.uniform(1, 1 + tuning.GROWTH_NOISE, len(counts))
        servers_needed = np.maximum(1, lacking_cpu / net.limit[net.of_servers])
        wake = (net.servers["standby_w"] + tuning.LEAST_WAKE_W) * servers_needed * noise * self.bias
        costs.terms["wake"][net.of_servers] = np.where(on, 0, wake)
        # Room on a standby is free, but there is only so much of it.
        share_of_standby = tuning.ROOM_SHARE * (net.servers["standby_w"] + tuning.LEAST_WAKE_W) / net.servers["cpu"]
        per_cpu = np.where(servers_in_use(self.normal), net.servers["watts_per_cpu"], 0) + share_of_standby
        watts = (per_cpu * noise)[:, None] * added * functions["instance_cpu"] + tuning.LEAST_WAKE_W * added
        costs.terms["price"][net.of_pools] = watts[:, net.sized].ravel() / max(traffic, 1e-9)

    def _start_for(self, flow: int, steps: Array) -> bool:
        """Each stop has room alone. If they have not together, one is barred and the answer is False."""
        scene, net = self.scene, self.scene.net
        stops, traffic = steps[is_stop(steps)], float(traffic_of(net.flows[flow]))
        cells = server_of(stops), function_of(stops)
        mbps, loads = by_function(net, scene.ledger.load), scene.ledger.load[net.of_servers].copy()
        np.add.at(mbps, cells, traffic)
        np.add.at(loads, cells[0], traffic * net.functions["cpu_per_mbps"][cells[1]])
        counts = self.counts.copy()
        counts[cells] = np.maximum(counts, instances_for(net.functions, mbps))[cells]
        fits = can_run(self.job.net, self.normal, counts)
        reserved = counts @ net.functions["instance_cpu"]
        fits &= np.maximum(loads, self._peaks) <= cpu_limit(net, np.arange(len(counts)), reserved)
        if len(crowded := np.flatnonzero(~fits[cells[0]])):
            barred = self.rng.choice(crowded)
            self.costs.allowed[cells[0][barred], cells[1][barred]] = False
            return False
        scene.ledger = with_room(scene.ledger, len(steps))
        self.counts[:] = counts
        scene.state.flows["wanted"][flow] = add_route(self._boundless, scene.ledger, flow, steps)
        scene.set_plan(self.normal, self.counts)
        return True
