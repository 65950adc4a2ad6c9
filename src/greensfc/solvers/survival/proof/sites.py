"""The site model with failures: standbys beside the active servers, and instances enough wherever a flow can go."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ....routing.compiled import Array
from ....routing.ledger.fits import in_reach
from ....routing.ledger.uses import traffic_by_function
from ....routing.network import STRETCH, Network
from ...auto.cut_pool import CutPool
from ...auto.master import most_shed
from ...auto.sizing.site_model import SiteModel
from ...auto.sizing.site_prover import SiteProver
from ...auto.sizing.sites import Choices, Sites
from ...exact.hosting import Hosting, most_instances
from ...job import Clock, Job
from ...objective import NOISE
from ..covers import EVERY_SERVER
from . import constants
from .duty import Duty


class Confined(NamedTuple):
    """What cannot leave a set of sites in a failure."""

    instances: Array  # by function, the fewest that carry it
    cpu: float  # what it takes of the servers' limits


class ProtectedSiteModel(SiteModel):
    def __init__(self, duty: Duty, sites: Sites, choices: Choices, clock: Clock) -> None:
        net = duty.incumbent.job.net
        super().__init__(net, sites, choices, clock)
        self.duty, self.loosest = duty, duty.threats.loosest
        model, active, copies = self.model, self.hosting, np.array([len(group) for group in sites.groups])
        self.standby = Hosting(
            model, net, active.servers, copies, most_instances(net)[active.servers] > 0, self.traffic, False
        )
        #: Each is for the active servers and for the standbys, by group.
        self._on, self._placed, self._instances = (
            np.stack([getattr(active, name), getattr(self.standby, name)]) for name in ("on", "placed", "instances")
        )
        model.put(model.add_rows(len(copies), upper=copies), self._on)
        whole = model.add_columns(self.instances.size, np.inf, np.tile(active.batch == 1, len(sites.nodes)))
        rows = model.add_rows(whole.size, 0, 0)
        model.put(rows, whole)
        model.put(rows.reshape(self.instances.shape)[self.site_of_group], self.standby.instances, -1)
        #: By group, whether any of it runs.
        self._any = model.add_columns(len(copies))
        rows = model.add_rows(len(copies), upper=0)
        model.put(rows, self._on)
        model.put(rows, self._any, -copies)
        self._add_failures(clock)
        self.costs = np.append(self.costs, np.zeros(model.columns - len(self.costs)))
        # The servers of a group are alike only while they are active.
        self.costs[self.standby.on] = [net.servers["standby_w"][group].min() for group in sites.groups]

    def _add_failures(self, clock: Clock) -> None:
        duty, threats = self.duty, self.duty.threats
        alone = set(threats.of_server.tolist())
        worst: dict[tuple[int, ...], Confined] = {}
        for failure in range(len(threats.parts)):
            if clock.left and failure not in alone:
                for members, need in self._confined(threats.without(failure), failure, duty.owed(failure)):
                    known = worst.get(members, need)
                    worst[members] = Confined(np.maximum(need.instances, known.instances), max(need.cpu, known.cpu))
        for members, need in worst.items():
            self._require(np.isin(self.site_of_group, members), need, loses_one=False)
        if -1 not in alone:
            owed = np.logical_and.reduce([duty.owed(failure) for failure in alone])
            for members, need in self._confined(self.loosest, EVERY_SERVER, owed):
                self._require(np.isin(self.site_of_group, members), need, loses_one=True)

    def _confined(self, net: Network, failure: int, owed: Array) -> Iterator[tuple[tuple[int, ...], Confined]]:
        duty, nodes, functions = self.duty, self.sites.nodes, net.functions
        owed, allowance = owed & duty.demand.certain, duty.allowance(failure)
        traffic, priorities = traffic_by_function(net)[owed], duty.priorities[owed]
        hosts = np.zeros((len(nodes), len(functions)), bool)
        np.logical_or.at(hosts, self.sites.of_server, net.may_host)
        reach = np.array([in_reach(net, net.flows[owed], node) for node in nodes]).T & hosts.any(axis=1)
        kinds, kind_of = np.unique(reach, axis=0, return_inverse=True)
        for members in _sets_of_sites(kinds, np.asarray(hosts.any(axis=1))):
            stays = traffic * ~(kinds @ (hosts & ~members[:, None]))[kind_of]
            mbps = stays.sum(axis=0) * (1 - NOISE)
            if allowance:
                mbps = np.maximum(mbps - [most_shed(each, priorities, allowance) for each in stays.T], 0)
            instances = np.maximum(np.ceil(mbps / functions["instance_mbps"] - 1e-7), mbps > 0)
            cpu = mbps @ functions["cpu_per_mbps"] + net.server_share / STRETCH * instances @ functions["instance_cpu"]
            if mbps.any():
                yield tuple(np.flatnonzero(members).tolist()), Confined(instances, float(cpu))

    def _require(self, groups: Array, need: Confined, loses_one: bool) -> None:
        """Of these groups together; with `loses_one`, whichever of their servers fails."""
        net, model, servers = self.net, self.model, self.hosting.servers[groups]
        limits = self.loosest.limit[net.of_servers][servers]
        rows = model.add_rows(len(servers) if loses_one else 1, lower=need.cpu)
        model.put(rows[:, None, None], self._on[:, groups], limits)
        if loses_one:
            model.put(rows, self._any[groups], -limits)
        for function in np.flatnonzero(need.instances):
            fewest, pool = need.instances[function], net.functions["pool"][function]
            hosts = self._placed[:, groups, function][:, net.may_host[servers, function]].ravel()
            model.add_row(hosts, 1.0, lower=2 if loses_one else 1)
            if pool < 0 or self.hosting.batch[pool] > 1:
                continue
            instances = self._instances[:, groups, pool].ravel()
            model.add_row(instances, 1.0, lower=fewest + 1 if loses_one else fewest)
            # Among h hosts, the one with most has at least fewest / (h - 1). Each row joins that for h and h + 1.
            for spread in range(2, int(min(fewest, constants.MOST_SPREAD)) + 1) if loses_one else ():
                slope = fewest / (spread * (spread - 1))
                row = model.add_rows(1, lower=fewest + fewest / (spread - 1) + slope * spread - 1e-9)
                model.put(row, instances)
                model.put(row, hosts, slope)


def _sets_of_sites(reaches: Array, standing: Array) -> Array:
    if len(standing) <= constants.FEW_SITES:
        return np.array(list(product(*([False, True][: 1 + each] for each in standing.tolist()))))[1:]
    return np.vstack([reaches[np.argsort(reaches.sum(axis=1), kind="stable")[: constants.MOST_SITE_SETS]], standing])


class ProtectedSiteProver(SiteProver):
    def __init__(self, job: Job, duty: Duty, cuts: CutPool) -> None:
        super().__init__(job, duty.incumbent, cuts, duty.priority)
        self.duty = duty

    def _new_model(self, choices: Choices) -> SiteModel:
        return ProtectedSiteModel(self.duty, self.sites, choices, self.job.clock)

    def _round_a_design(self) -> None:
        """The plan without protection has done that."""

    def _record(self, watts: float) -> float:
        self.duty.bound(self.net.base_w + watts)
        return self.net.base_w + watts

    def _could_gain(self) -> bool:
        return self.duty.is_open and super()._could_gain()
