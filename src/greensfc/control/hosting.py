"""Functions that run on demand: only where flows use them or they are pinned, and with no more instances than needed.

They are those that take room, or that a rule bars from some place. Any other function may be left running.
"""

from bisect import bisect_left
from collections.abc import Iterable, Mapping

from ..model.problem import Function, Policy, Server
from ..model.usage import TOLERANCE, fewest_instances, reserved_by

#: By function, the instances on one server. A function without a size counts as one.
Counts = dict[str, int]
#: Those of each server that is up.
Running = Mapping[str, Counts]


class Hosting:
    def __init__(self, servers: Iterable[Server], functions: Iterable[Function], policy: Policy) -> None:
        self._servers = {server.id: server for server in servers}
        self._functions = {function.id: function for function in functions}
        self._policy = policy
        self.sized = {name for name, function in self._functions.items() if function.sized}
        barred = {name for name, function in self._functions.items() if function.hosts is not None}
        self.on_demand = self.sized.union(barred, *policy.apart)

    def needed(self, function: str, mbps: float) -> int:
        return fewest_instances(self._functions[function], mbps, self._policy.max_server_utilization)

    def stated(self, function: str, count: int) -> int | None:
        """The count as drivers are told it."""
        return count if function in self.sized else None

    def fits(self, server: str, *groups: Mapping[str, int]) -> bool:
        """Whether a server can run the most that any of these groups has of each function."""
        counts = {name: max(each.get(name, 0) for each in groups) for group in groups for name in group}
        reserved, sizes = reserved_by(self._functions, counts), self._servers[server]
        return (
            _within(reserved.cpu, sizes.cpu)
            and (sizes.memory_gb is None or _within(reserved.memory_gb, sizes.memory_gb))
            and not any(counts.keys() >= set(pair) for pair in self._policy.apart)
        )

    def with_spares(self, server: str, counts: Counts, spares: Mapping[str, int], load: float) -> Counts:
        """These counts, raised towards those of the spares, in their order, as far as they fit beside a CPU load."""
        for function, number in spares.items():
            if number > counts.get(function, 0):
                counts = self._raised(server, counts, function, number, load)
        return counts

    def _raised(self, server: str, counts: Counts, function: str, most: int, load: float) -> Counts:
        sizes, share = self._servers[server], self._policy.max_server_utilization

        def too_many(number: int) -> bool:
            raised = counts | {function: number}
            free_cpu = max(sizes.cpu - reserved_by(self._functions, raised).cpu, 0)
            has_slots = sizes.slots is None or len(raised) <= sizes.slots
            return not (has_slots and self.fits(server, raised) and _within(load, share * free_cpu))

        least = counts.get(function, 0)
        number = least + bisect_left(range(least + 1, most + 1), True, key=too_many)
        return counts | {function: number} if number else counts


def _within(amount: float, limit: float) -> bool:
    return amount <= limit * (1 + TOLERANCE) + 1e-9
