"""Why a flow has no route, with figures."""

import numpy as np

from ..model.problem import Problem
from .labels import Workspace
from .ledger import Ledger, new_ledger
from .network import STRETCH, Network, chain_of
from .router import QUICK, find_route
from .tariff import delay_tariff

SHOWN = 3
# A reason needs a telling example, not a proof, and there may be thousands to give.
EFFORT = 100_000


class Explainer:
    """Finds the first thing that blocks a flow: no way, no host, the delay bound, then capacity."""

    def __init__(self, problem: Problem, net: Network, ledger: Ledger, work: Workspace) -> None:
        self.problem, self.net, self.ledger, self.work = problem, net, ledger, work
        self.empty, self.tariff = new_ledger(net), delay_tariff(net)
        self.server_room = np.maximum(net.servers["limit"] - ledger.cpu_load, 0)
        self.has_slot = (ledger.uses > 0) | (ledger.kinds < net.servers["slots"])[:, None]
        arcs, servers, flows = net.arcs.copy(), net.servers.copy(), net.flows.copy()
        arcs["limit"] = servers["limit"] = np.inf
        servers["slots"] = len(problem.functions)
        flows["budget"] = 1e200
        self.boundless = net._replace(arcs=arcs, servers=servers, flows=flows)
        self.wide_links = net._replace(arcs=arcs)

    def reason(self, index: int, hurry: bool = False) -> str:
        """In a hurry, give only what can be told without a search."""
        flow, net = self.problem.flows[index], self.net
        direct = net.delay_to[net.flows["target"][index], net.flows["source"][index]]
        if direct == np.inf:
            return f"no path leads from {flow.source} to {flow.target}"
        for function in chain_of(net, index):
            if not net.may_host[:, function].any():
                return f"function {self.problem.functions[function].id} has no host: no server may run it"
        if direct <= net.flows["budget"][index] and (lacking := self._function_without_room(index)):
            return lacking
        if hurry:
            return self._delay(index, direct, "even without its chain") or self._crowded(index)
        return self._searched_reason(index)

    def fits(self, index: int) -> bool:
        return self._routes(self.net, self.ledger, index)

    def _searched_reason(self, index: int) -> str:
        flow, result = self.problem.flows[index], self.work.result[0]
        if not self._routes(self.boundless, self.empty, index):
            kind = "simple path" if self.net.simple else "route"
            exists = "exists" if result["proven"] else "was found"
            return f"no {kind} from {flow.source} to {flow.target} through hosts of {'>'.join(flow.chain)} {exists}"
        way = "through hosts of its chain" if flow.chain else "on any path"
        if result["proven"] and (too_slow := self._delay(index, result["cost"], way)):
            return too_slow
        fastest = self.work.steps[: result["length"]].copy()
        if self._routes(self.wide_links, self.ledger, index):
            fastest = self.work.steps[: result["length"]]
        obstacles = self._full_links(index, fastest) + self._full_servers(index, fastest)
        if not obstacles and flow.priority == 0:
            return "its priority is 0, which is not worth any power or capacity"
        if not obstacles:
            return self._crowded(index)
        more = f"; and {len(obstacles) - SHOWN} more" if len(obstacles) > SHOWN else ""
        return f"{self._no_room(index)}; on the fastest way, {'; '.join(obstacles[:SHOWN])}{more}"

    def _routes(self, net: Network, ledger: Ledger, index: int) -> bool:
        effort = EFFORT if ledger is self.empty else QUICK
        return find_route(net, ledger, self.tariff, self.work, index, effort, np.inf) >= 0

    def _delay(self, index: int, on_links: float, way: str) -> str | None:
        if on_links <= self.net.flows["budget"][index]:
            return None
        least = on_links + sum(self.problem.functions[function].delay_ms for function in chain_of(self.net, index))
        bound = self.problem.flows[index].max_delay_ms
        return f"the least delay possible {way} is {least:.6g} ms, above its bound of {bound:.6g} ms"

    def _no_room(self, index: int) -> str:
        bound = self.problem.flows[index].max_delay_ms
        within = "" if bound is None else f" within {bound:.6g} ms"
        return f"no route{within} has room for {self.net.flows['rate'][index]:.6g} Mbit/s"

    def _crowded(self, index: int) -> str:
        full = int((self.ledger.arc_load + self.net.flows["rate"][index] > self.net.arcs["limit"]).sum())
        return f"{self._no_room(index)}; {full} of {len(self.net.arcs)} link directions are too full for it"

    def _function_without_room(self, index: int) -> str | None:
        for function in chain_of(self.net, index):
            name, hosts = self.problem.functions[function].id, self.net.may_host[:, function]
            needed = self.net.flows["rate"][index] * self.net.cpu_per_mbps[function]
            open_hosts = np.flatnonzero(hosts & self.has_slot[:, function])
            if not len(open_hosts):
                return f"function {name} has no room: all slots are taken on its {hosts.sum()} possible hosts"
            best = open_hosts[self.server_room[open_hosts].argmax()]
            if self.server_room[best] < needed:
                return (
                    f"function {name} has no room: it needs {needed:.5g} cpu, and the most that a host has free "
                    f"is {_tidy(self.server_room[best], self.net.servers['limit'][best])} "
                    f"({self.problem.servers[best].id})"
                )
        return None

    def _full_links(self, index: int, steps: np.ndarray) -> list[str]:
        found = []
        for arc, crossings in zip(*np.unique(steps[steps >= 0], return_counts=True), strict=True):
            tail, head, _, limit = self.net.arcs[arc]
            room, needed = limit - self.ledger.arc_load[arc], crossings * self.net.flows["rate"][index]
            if needed > room:
                ends = f"{self.problem.nodes[tail].id}>{self.problem.nodes[head].id}"
                found.append(f"link {ends} is full ({_tidy(room, limit)} Mbit/s free, {needed:.5g} needed)")
        return found

    def _full_servers(self, index: int, steps: np.ndarray) -> list[str]:
        servers, functions = np.divmod(~steps[steps < 0], max(len(self.problem.functions), 1))
        found = []
        for server in np.unique(servers):
            kinds, name = functions[servers == server], self.problem.servers[server].id
            wanted = ", ".join(self.problem.functions[kind].id for kind in np.unique(kinds))
            needed = self.net.flows["rate"][index] * self.net.cpu_per_mbps[kinds].sum()
            slots = self.net.servers["slots"][server]
            if needed > self.server_room[server]:
                room = _tidy(self.server_room[server], self.net.servers["limit"][server])
                found.append(f"server {name} has no room for {wanted} ({room} cpu free, {needed:.5g} needed)")
            elif self.ledger.kinds[server] + (self.ledger.uses[server, np.unique(kinds)] == 0).sum() > slots:
                found.append(f"server {name} has no slot for {wanted} ({self.ledger.kinds[server]} of {slots} taken)")
        return found


def _tidy(room: float, limit: float) -> str:
    """Free capacity without the sliver that the tolerance adds."""
    return f"{round(max(room - limit * (1 - 1 / STRETCH), 0), 8):.5g}"
