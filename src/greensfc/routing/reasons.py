"""Why a flow has no route, with figures."""

from collections.abc import Sequence

import numpy as np

from ..model.problem import Problem
from ..model.usage import is_among_hosts
from ..model.words import first_few
from .booking import new_ledger
from .chains import chain_of
from .compiled import Array
from .costs import delay_costs
from .labels import Workspace
from .ledger.fits import may_stop_at, too_full, without_limits
from .ledger.uses import Ledger
from .network import Network
from .obstacles import SHOWN, Obstacles, rivals_of
from .router import QUICK, find_route
from .steps import is_crossing

# A reason needs a telling example, not a proof, and there may be thousands to give.
EFFORT = 100_000


class Explainer:
    """Finds the first thing that blocks a flow: no way, no host, a rule, the delay bound, then capacity."""

    def __init__(
        self, problem: Problem, net: Network, ledger: Ledger, work: Workspace, closed_arcs: Sequence[int] = ()
    ) -> None:
        """The `closed_arcs` are out of service: no way leads over them, and they are not what is full."""
        self.problem, self.net = problem, net
        self.ledger, self.empty = ledger, new_ledger(net)
        self.work, self.costs = work, delay_costs(net)
        self.boundless = without_limits(net)
        self.obstacles, self.own_limits = Obstacles(problem, net, ledger), Obstacles(problem, net, self.empty)
        self.wide_links = net._replace(limit=net.limit.copy())
        self.wide_links.limit[net.of_arcs] = np.inf
        self.closed_arcs = list(closed_arcs)
        self.boundless.limit[self.closed_arcs] = self.wide_links.limit[self.closed_arcs] = -1

    def reason(self, index: int, hurry: bool = False) -> str:
        """In a hurry, give only what can be told without a search."""
        flow, net = self.problem.flows[index], self.net
        direct = net.delay_to[net.flows["target"][index], net.flows["source"][index]]
        if direct == np.inf:
            return f"no path leads from {flow.source} to {flow.target}"
        for function in chain_of(net, index):
            if not self._hosts(index, function).any():
                return self._no_host(index, function)
        if direct <= net.flows["budget"][index] and (lacking := self._function_without_room(index)):
            return lacking
        if hurry:
            return self._delay(index, direct, "even without its chain") or self._crowded(index)
        return self._searched_reason(index)

    def fits(self, index: int) -> bool:
        return self._routes(self.net, self.ledger, index)

    def _searched_reason(self, index: int) -> str:
        flow, result = self.problem.flows[index], self.work.result[0]
        one_way = flow.return_mbps is not None and (self.net.arcs["opposite"] < 0).any()
        links = " over links that its replies can take back" if one_way else ""
        if not self._routes(self.boundless, self.empty, index):
            kind = "simple path" if self.net.simple else "route"
            exists = "exists" if result["proven"] else "was found"
            hosts = f" through hosts of {'>'.join(flow.chain)}{self._sites(index)}" if flow.chain else ""
            return f"no {kind} from {flow.source} to {flow.target}{hosts} {exists}{links}"
        way = (f"through hosts of its chain{self._sites(index)}" if flow.chain else "on any path") + links
        if result["proven"] and (too_slow := self._delay(index, result["cost"], way)):
            return too_slow
        fastest = self.work.steps[: result["length"]].copy()
        if self.net.flows["uneven"][index] and self._replies_are_late(index):
            back = self.net.arcs["delay"][self.net.arcs["opposite"][fastest[is_crossing(fastest)]]].sum()
            return (
                f"no route keeps both it and its replies within its bound of {flow.max_delay_ms:.6g} ms; "
                f"on the fastest way, they take {back + self._processing_ms(index):.6g} ms"
            )
        if self._routes(self.wide_links, self.ledger, index):
            fastest = self.work.steps[: result["length"]]
        obstacles = self.obstacles.on_route(index, fastest)
        if not obstacles and flow.priority == 0:
            return "its priority is 0, which is not worth any power or capacity"
        if not obstacles:
            return self._crowded(index)
        more = f"; and {len(obstacles) - SHOWN} more" if len(obstacles) > SHOWN else ""
        return f"{self._no_room(index)}; on the fastest way, {'; '.join(obstacles[:SHOWN])}{more}"

    def _routes(self, net: Network, ledger: Ledger, index: int) -> bool:
        effort = EFFORT if ledger is self.empty else QUICK
        return find_route(net, ledger, self.costs, self.work, index, effort, np.inf) >= 0

    def _replies_are_late(self, index: int) -> bool:
        only_delay_bounds = self.boundless._replace(flows=self.net.flows)
        return not self._routes(only_delay_bounds, self.empty, index) and self.work.proven

    def _hosts(self, index: int, function: int) -> Array:
        """By server, whether the flow may stop there for the function."""
        net = self.net
        return np.asarray(net.may_host[:, function] & may_stop_at(net, net.flows[index], net.servers["node"]))

    def _sites(self, index: int) -> str:
        sites = self.problem.flows[index].serve_at
        return "" if sites is None else f" at the nodes of its serve_at ({first_few(sites, SHOWN) or 'none'})"

    def _no_host(self, index: int, function: int) -> str:
        kind, net = self.problem.functions[function], self.net
        rules = [] if kind.hosts is None else [f"its hosts are limited to {first_few(kind.hosts, SHOWN) or 'none'}"]
        at_sites = may_stop_at(net, net.flows[index], net.servers["node"])
        for rival in rivals_of(net, function):
            servers = [self.problem.servers[each] for each in np.flatnonzero(net.pinned[:, rival] & at_sites)]
            if names := [each.id for each in servers if is_among_hosts(each, kind)]:
                name = self.problem.functions[rival].id
                rules.append(f"it must be kept apart from {name}, which is pinned on {first_few(names, SHOWN)}")
        sites = self._sites(index) if net.may_host[:, function].any() else ""
        return "; ".join([f"function {kind.id} has no host: no server{sites} may run it", *rules])

    def _delay(self, index: int, on_links: float, way: str) -> str | None:
        if on_links <= self.net.flows["budget"][index]:
            return None
        least = on_links + self._processing_ms(index)
        bound = self.problem.flows[index].max_delay_ms
        return f"the least delay possible {way} is {least:.6g} ms, above its bound of {bound:.6g} ms"

    def _processing_ms(self, index: int) -> float:
        return float(sum(self.problem.functions[function].delay_ms for function in chain_of(self.net, index)))

    def _no_room(self, index: int) -> str:
        bound = self.problem.flows[index].max_delay_ms
        within = "" if bound is None else f" within {bound:.6g} ms"
        row = self.net.flows[index]
        replies = f" and {row['reply']:.6g} Mbit/s of replies" if row["two_way"] else ""
        return f"no route{within} has room for {row['rate']:.6g} Mbit/s{replies}"

    def _crowded(self, index: int) -> str:
        full = np.delete(too_full(self.net, self.ledger, index), self.closed_arcs).sum()
        return f"{self._no_room(index)}; {full} of {len(self.net.arcs)} link directions are too full for it"

    def _function_without_room(self, index: int) -> str | None:
        chain = chain_of(self.net, index)
        for position, function in enumerate(chain):
            if lack := self.obstacles.of_hosts(index, function, np.flatnonzero(self._hosts(index, function))):
                no_room = f"function {self.problem.functions[function].id} has no room{self._sites(index)}: {lack}"
                return self._too_large(index, chain[position:]) or no_room
        return None

    def _too_large(self, index: int, functions: Array) -> str | None:
        for function in functions:
            if excess := self.own_limits.excess(index, function, np.flatnonzero(self._hosts(index, function))):
                name = self.problem.functions[function].id
                return f"it is larger than any server that may run {name}{self._sites(index)}: {excess}"
        return None
