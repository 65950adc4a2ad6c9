"""What flows ask of servers, for sizing defaults. These are estimates: only a plan shows what fits."""

from collections import Counter
from collections.abc import Iterable
from math import inf

from ..model.problem import Function
from ..model.usage import fewest_instances
from .draft import Draft, Fields

#: What servers have, and the field of a function that reserves it.
RESERVED = {"cpu": "instance_cpu", "memory_gb": "instance_memory_gb"}


def traffic_of(flow: Fields) -> float:
    """At each of its stops."""
    return float(flow.get("rate_mbps", 0) + flow.get("return_mbps", 0))


def costs(draft: Draft, resource: str = "cpu") -> dict[str, float]:
    """By function, what one Mbit/s takes where instances are well filled."""
    return {
        function["id"]: (function["cpu_per_mbps"] if resource == "cpu" else 0)
        + function.get(RESERVED[resource], 0) / function.get("instance_mbps", inf)
        for function in draft.functions
    }


def needs(draft: Draft, resource: str = "cpu") -> list[float]:
    """What each flow takes from the servers."""
    cost = costs(draft, resource)
    return [traffic_of(flow) * sum(cost[name] for name in flow.get("chain", ())) for flow in draft.flows]


def largest_whole_need(draft: Draft) -> float:
    """The cpu of a server that can take any one flow through its whole chain, in whole instances."""
    return _largest_need(draft, ((tuple(flow.get("chain", ())), traffic_of(flow)) for flow in draft.flows))


def largest_stop_need(draft: Draft) -> float:
    return _largest_need(draft, (((name,), traffic_of(flow)) for flow in draft.flows for name in flow.get("chain", ())))


def _largest_need(draft: Draft, loads: Iterable[tuple[tuple[str, ...], float]]) -> float:
    functions = {function["id"]: Function(**function) for function in draft.functions}
    share = draft.policy.get("max_server_utilization", 1)
    heaviest: dict[tuple[str, ...], float] = {}
    for chain, mbps in loads:
        heaviest[chain] = max(heaviest.get(chain, 0), mbps)

    def need(chain: tuple[str, ...], mbps: float) -> float:
        reserved = sum(
            fewest_instances(functions[name], stops * mbps, share) * functions[name].instance_cpu
            for name, stops in Counter(chain).items()
        )
        return float(reserved + mbps * sum(functions[name].cpu_per_mbps for name in chain) / share)

    return max((need(chain, mbps) for chain, mbps in heaviest.items()), default=0)


def hosts_of(draft: Draft, function: Fields) -> list[Fields]:
    """The servers that the rules allow it on and that have room for an instance, whatever they run today."""
    allowed = set(function["hosts"]) if "hosts" in function else None
    rivals = {name for pair in draft.policy.get("apart", ()) if function["id"] in pair for name in pair}
    rivals.discard(function["id"])
    return [
        server
        for server in draft.servers
        if (allowed is None or server["id"] in allowed or server["node"] in allowed)
        and rivals.isdisjoint(server.get("pinned", ()))
        and all(function.get(size, 0) <= server.get(resource, inf) for resource, size in RESERVED.items())
    ]
