"""What is in a flow's way at a link or a server, in words and figures."""

from collections import Counter
from functools import partial

import numpy as np

from ..model.problem import Problem
from ..model.words import count
from .compiled import Array, Index
from .ledger.fits import cpu_limit, free_slots, room, server_holds
from .ledger.uses import Ledger, instances_for, stop_cpu, traffic_of
from .network import STRETCH, Network, pool_resource, server_resource
from .steps import function_of, is_crossing, is_stop, server_of

SHOWN = 3


class Obstacles:
    def __init__(self, problem: Problem, net: Network, ledger: Ledger) -> None:
        self.problem, self.net, self.ledger = problem, net, ledger

    def of_hosts(self, flow: int, function: int, hosts: Array) -> str | None:
        """Why none of these servers can take one stop of the flow, or None if one can."""
        net, ledger = self.net, self.ledger
        rivals = rivals_of(net, function)
        near_rival = (ledger.uses[hosts][:, rivals] > 0).any(axis=1)
        has_slot = (ledger.uses[hosts, function] > 0) | (free_slots(net, ledger, hosts) > 0)
        open_hosts = hosts[has_slot & ~near_rival]
        where = "every possible host" if near_rival.all() else f"{near_rival.sum()} of its {len(hosts)} possible hosts"
        apart = f"it must be kept apart from {self._names(rivals)} on {where}"
        if not len(open_hosts):
            if not near_rival.any():
                return f"all slots are taken on its {len(hosts)} possible hosts"
            return apart if near_rival.all() else f"{apart}, and all slots are taken on the rest"
        load, cpu, memory = self._needs(flow, open_hosts, np.array([function]))
        if self._holds(open_hosts, load, cpu, memory).any():
            return None
        if net.functions["pool"][function] < 0:
            best = open_hosts[self._free_cpu(open_hosts, tidy=False).argmax()]
            free = f"{_figure(self._free_cpu(best))} ({self.problem.servers[best].id})"
            lack = f"it needs {load:.5g} cpu, and the most that a host has free is {free}"
        else:
            # The host that comes closest has the CPU, if any has.
            has_cpu = self._holds(open_hosts, load, cpu, -np.inf)
            spare = self._free_memory(open_hosts) - memory if has_cpu.any() else self._free_cpu(open_hosts) - cpu
            best = open_hosts[np.where(has_cpu == has_cpu.any(), spare, -np.inf).argmax()]
            lack = f"even on {self.problem.servers[best].id}, {self._shortage(flow, best, np.array([function]))}"
        return f"{lack}; {apart}" if near_rival.any() else lack

    def excess(self, flow: int, function: int, hosts: Array) -> str | None:
        """With an empty ledger: how one stop of the flow exceeds each of these servers, or None if it does not."""
        load, cpu, memory = self._needs(flow, hosts, np.array([function]))
        if self._holds(hosts, load, cpu, memory).any():
            return None
        has_cpu = self._holds(hosts, load, cpu, -np.inf)
        if has_cpu.any():
            best = int(np.where(has_cpu, self._free_memory(hosts) - memory, -np.inf).argmax())
            need, most, unit = memory[best], self._free_memory(hosts[best]), "GB of memory"
        else:
            best = int((self._free_cpu(hosts, tidy=False) - cpu).argmax())
            need, most, unit = load + cpu[best] * self.net.server_share / STRETCH, self._free_cpu(hosts[best]), "cpu"
        added = int(sum(self._added(flow, hosts[best], np.array([function])).values()))
        purpose = f" for {count(added, 'more instance')}" if added else ""
        room = f"the most that one can give is {_figure(most)} ({self.problem.servers[hosts[best]].id})"
        given = self.problem.flows[flow]
        may_split = (load or added > 1) and given.rate_mbps and not given.match
        return f"it needs {need:.5g} {unit}{purpose}, and {room}" + ("; --split-mbps splits it" if may_split else "")

    def on_route(self, flow: int, steps: Array) -> list[str]:
        stops = steps[is_stop(steps)]
        at_server = partial(self._at_server, flow)
        servers = [
            at_server(each, function_of(stops[server_of(stops) == each])) for each in np.unique(server_of(stops))
        ]
        return [*self._on_links(flow, steps[is_crossing(steps)]), *filter(None, servers)]

    def _on_links(self, flow: int, arcs: Array) -> list[str]:
        net, row = self.net, self.net.flows[flow]
        needed = {arc: times * row["rate"] for arc, times in Counter(arcs.tolist()).items()}
        for arc in net.arcs["opposite"][arcs].tolist() if row["two_way"] else ():
            needed[arc] = needed.get(arc, 0.0) + row["reply"]
        found = []
        for arc, mbps in sorted(needed.items()):
            if mbps > (free := room(net, self.ledger, arc, True)):
                ends = ">".join(self.problem.nodes[net.arcs[arc][end]].id for end in ("tail", "head"))
                purpose = "" if arc in arcs else " for its replies"
                figures = f"{_figure(free - _sliver(net.limit[arc]))} Mbit/s free, {mbps:.5g} needed"
                found.append(f"link {ends} is full{purpose} ({figures})")
        return found

    def _at_server(self, flow: int, server: int, functions: Array) -> str | None:
        net, ledger = self.net, self.ledger
        name, kinds = self.problem.servers[server].id, np.unique(functions)
        if not self._holds(server, *self._needs(flow, server, functions)):
            return f"server {name} has no room for {self._names(kinds)} ({self._shortage(flow, server, functions)})"
        taken, free = ledger.servers["kinds"][server], free_slots(net, ledger, server)
        if (ledger.uses[server, kinds] == 0).sum() > free:
            return f"server {name} has no slot for {self._names(kinds)} ({taken} of {taken + free} taken)"
        for pair in net.apart:
            if (np.isin(pair, kinds) | (ledger.uses[server, pair] > 0)).all():
                return f"server {name} would hold {self._names(pair, ' and ')}, which must be kept apart"
        return None

    def _added(self, flow: int, servers: Index, functions: Array) -> dict[int, Array]:
        """By sized function, the instances that stops for these functions would start on each server."""
        net, ledger, added = self.net, self.ledger, {}
        for function, stops in Counter(functions[net.functions["pool"][functions] >= 0].tolist()).items():
            terms = net.functions[function]
            traffic = ledger.load[pool_resource(net, servers, function)] + stops * traffic_of(net.flows[flow])
            added[function] = instances_for(terms, traffic) - ledger.instances[servers, terms["pool"]]
        return added

    def _needs(self, flow: int, servers: Index, functions: Array) -> tuple[float, Array, Array]:
        """The load of those stops, and the CPU and memory that their instances would reserve."""
        net, added = self.net, self._added(flow, servers, functions)
        cpu, memory = (
            sum((number * net.functions[size][each] for each, number in added.items()), np.zeros(np.shape(servers)))
            for size in ("instance_cpu", "instance_memory")
        )
        return float(stop_cpu(net, functions, traffic_of(net.flows[flow])).sum()), cpu, memory

    def _holds(self, servers: Index, load: float, cpu: Array, memory: Array | float) -> Array:
        net, held = self.net, self.ledger.servers[servers]
        total = load + self.ledger.load[server_resource(net, servers)]
        return np.asarray(server_holds(net, servers, total, held["cpu"] + cpu, held["memory"] + memory))

    def _shortage(self, flow: int, server: int, functions: Array) -> str:
        load, cpu, memory = self._needs(flow, server, functions)
        added = int(sum(self._added(flow, server, functions).values()))
        purpose = f" for {count(added, 'more instance')}" if added else ""
        if self._holds(server, load, cpu, -np.inf):
            return f"{_figure(self._free_memory(server))} GB of memory free, {memory:.5g} needed{purpose}"
        if not cpu:
            return f"{_figure(self._free_cpu(server))} cpu free, {load:.5g} needed"
        # Load must stay within a share of the CPU, but instances may reserve all of it.
        share = self.net.server_share / STRETCH
        return f"{_figure(self._free_cpu(server) / share)} cpu free, {cpu + load / share:.5g} needed{purpose}"

    def _free_cpu(self, servers: Index, tidy: bool = True) -> Array:
        """Unless `tidy`, with the tolerance, by which the largest of servers that are equally full has the most."""
        limit = cpu_limit(self.net, servers, self.ledger.servers["cpu"][servers])
        return np.asarray(limit - tidy * _sliver(limit) - self.ledger.load[server_resource(self.net, servers)])

    def _free_memory(self, servers: Index) -> Array:
        return np.asarray(self.net.servers["memory"][servers] / STRETCH - self.ledger.servers["memory"][servers])

    def _names(self, functions: Array, separator: str = ", ") -> str:
        return separator.join(self.problem.functions[function].id for function in functions)


def rivals_of(net: Network, function: int) -> Array:
    """The functions that it must be kept apart from, each once."""
    return np.unique(net.apart[:, ::-1][net.apart == function])


def _sliver(limit: Array) -> Array:
    """What the tolerance has added to a limit."""
    return limit * (1 - 1 / STRETCH)


def _figure(free: Array) -> str:
    return f"{round(max(float(free), 0), 8):.5g}"
