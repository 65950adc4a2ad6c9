"""The master with failures: each server is off, a standby or active, and what runs has the CPU for each failure."""

from typing import NamedTuple

import numpy as np

from ....routing.compiled import Array
from ....routing.ledger.uses import cpu_by_function
from ...auto.master import Master
from ...auto.useful_cpu import useful_cpu
from .duty import Duty
from .needs import Needs


class Supply(NamedTuple):
    """CPU for some of the work, and what the failures need of it. Both are in shares of the normal demand."""

    cpu: Array  # by server
    least: dict[int, float]  # by failure


def supplies(duty: Duty) -> list[Supply]:
    """For all the work, and for each function that only some servers may host."""
    threats, net = duty.threats, duty.threats.loosest
    failures = [failure for failure, parts in enumerate(threats.parts) if len(parts.servers)]
    if not failures:
        return []
    # Flows that end at a node take room on its links, but only if they are carried.
    carried = duty.demand.certain.copy()
    for failure in failures:
        carried &= duty.owed(failure) & (duty.priorities > duty.allowance(failure))
    useful, cpu = useful_cpu(net, carried), cpu_by_function(net)
    kinds = [(useful, cpu.sum(axis=1), duty.demand.total_cpu)]
    for hosts, loads, total in zip(net.may_host.T, cpu.T, duty.demand.cpu.tolist(), strict=True):
        if useful[~hosts].any():
            kinds.append((useful * hosts, loads, total))
    return [
        Supply(each / total, {failure: 1 - duty.most_spared(failure, loads) / total for failure in failures})
        for each, loads, total in kinds
        if total > 0
    ]


class ProtectedMaster(Master):
    """`on` are the active servers. `roles` is those columns and then the ones for running at all."""

    def __init__(self, needs: Needs, useful: Array, cpu: list[Supply], alternatives: list[Array]) -> None:
        """Of each of the `alternatives`, which are indices into `roles`, one must be chosen."""
        duty = needs.duty
        net = duty.incumbent.job.net
        super().__init__(net, duty.demand, useful)
        model, standby_w = self.model, net.servers["standby_w"]
        running = model.add_columns(len(self.on), net.may_host.any(axis=1))
        model.require_at_most(self.on, running)
        self.roles = np.append(self.on, running)
        for supply in cpu:
            total = model.add_columns(1, np.inf, integer=False)
            model.add_row(np.append(running, total), np.append(supply.cpu, -1), lower=0)
            rows = model.add_rows(len(supply.least), lower=list(supply.least.values()))
            model.put(rows, total)
            for row, failure in zip(rows, supply.least, strict=True):
                down = duty.threats.parts[failure].servers
                model.put(row, running[down], -supply.cpu[down])
        for choices in alternatives:
            model.add_row(self.roles[choices], 1.0, lower=1)
        columns = np.broadcast_to(self.roles.reshape(2, -1, 1), (2, len(running), needs.functions + 1))
        self.excuses = needs.by_server.add_to(model, columns)
        self.costs = np.append(self.costs, np.zeros(model.columns - len(self.costs)))
        self.costs[self.on] -= standby_w
        self.costs[running] = standby_w
