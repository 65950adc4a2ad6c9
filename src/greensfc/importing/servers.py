"""The servers that a file states, and the figures that it leaves out."""

from collections import defaultdict
from math import ceil, inf
from statistics import median

from ..model.words import count, figure
from .draft import Defaults, Draft, Fields, give_ids, some
from .needs import costs, hosts_of, largest_whole_need, needs, traffic_of
from .paths import Paths

_CORES_STEP = 16
WATTS_PER_CORE = 12.5


def take_node_servers(draft: Draft, stated: dict[str, dict[str, float]]) -> None:
    """A server at each node to which the network's file gives some cpu."""
    draft.servers = [{"node": node} | figures for node, figures in stated.items() if figures["cpu"]]
    for server in (server for server in draft.servers if server.get("memory_gb") == 0):
        del server["memory_gb"]
    if draft.servers:
        bare = [node["id"] for node in draft.nodes if not stated.get(node["id"], {}).get("cpu")]
        rest = f", and none at {some(bare)}" if bare else ""
        where = count(len(draft.servers), "node")
        draft.assume("Servers", f"Put a server of the stated cpu at {where}{rest} (--servers).")
    elif stated:
        draft.assume("Servers", "Every node's stated cpu is 0, which was read as unknown.")


def fill_blank_cpu(draft: Draft, defaults: Defaults) -> None:
    """Among servers that state their size, one that does not is more likely alike than fit for the flows."""
    stated = [server["cpu"] for server in draft.servers if server.get("cpu")]
    blank = [server for server in draft.servers if "cpu" not in server]
    if stated and blank and defaults.server_cpu is None:
        cpu = median(stated)
        needed = [_pinned_cpu(draft, server) for server in blank]
        for server, least in zip(blank, needed, strict=True):
            server["cpu"] = max(cpu, least)
        why = "the median of the others" + (", or what its pinned functions need" if max(needed) > cpu else "")
        draft.assume("Servers", f"Gave {count(len(blank), 'server')} {figure(cpu)} cpu, {why} (--server-cpu).")


def _pinned_cpu(draft: Draft, server: Fields) -> float:
    pinned = server.get("pinned", ())
    return (
        sum(function.get("instance_cpu", 0) for function in draft.functions if function["id"] in pinned)
        if pinned
        else 0
    )


def name_servers(servers: list[Fields]) -> None:
    give_ids(servers, [str(server.get("node", "server")) for server in servers], number_first=True)


def size_servers(draft: Draft, paths: Paths, defaults: Defaults) -> None:
    if unsized := [server for server in draft.servers if "cpu" not in server]:
        cpu, why = defaults.server_cpu, ""
        if cpu is None:
            cpu = cores_needed(draft, paths, defaults.load)
            why = f", so that the flows need at most {defaults.load:.0%} (--load) of the total"
        for server in unsized:
            server["cpu"] = cpu
        draft.assume("Servers", f"Gave {count(len(unsized), 'server')} {figure(cpu)} cpu each{why} (--server-cpu).")
    ranged = [server for server in draft.servers if "active_w" not in server and server.keys() >= {"idle_w", "peak_w"}]
    if ranged and defaults.server_w is None:
        for server in ranged:
            server["active_w"] = server["idle_w"]
        what = f"{count(len(ranged), 'server')} draw the stated idle power at no load"
        draft.assume("Servers", f"Let {what}, rising with load to the stated peak (--server-w).")
    if unknown := [server for server in draft.servers if "active_w" not in server]:
        for server in unknown:
            watts = WATTS_PER_CORE * server["cpu"] if defaults.server_w is None else defaults.server_w
            least = max(server.get("idle_w", 0), server.get("off_w", 0))
            server["active_w"] = min(max(watts, least), server.get("peak_w", inf))
        draw = f"{WATTS_PER_CORE:g} W per cpu" if defaults.server_w is None else f"{figure(defaults.server_w)} W"
        if any("idle_w" in server or "peak_w" in server for server in unknown):
            draw += ", kept between the stated idle and peak draw"
        draft.assume("Servers", f"Gave {count(len(unknown), 'server')} an active draw of {draw} (--server-w).")
    if unknown := [server for server in draft.servers if "idle_w" not in server]:
        for server in unknown:
            watts = max(round(defaults.idle_share * server["active_w"], 6), server.get("off_w", 0))
            server["idle_w"] = min(watts, server["active_w"])
        draw = f"{defaults.idle_share:.0%} of the active draw"
        draft.assume("Servers", f"Gave {count(len(unknown), 'server')} an idle draw of {draw} (--idle-share).")


def cores_needed(draft: Draft, paths: Paths, load: float) -> int:
    """In steps of 16: enough for the largest flow, and for each part of the network to serve its own flows."""
    parts = paths.parts()
    part_of = {node: index for index, part in enumerate(parts) for node in part}
    wanted, unsized = [0.0] * len(parts), [0] * len(parts)
    for flow, need in zip(draft.flows, needs(draft), strict=True):
        wanted[part_of[flow["source"]]] += need / load
    for server in draft.servers:
        wanted[part_of[server["node"]]] -= server.get("cpu", 0)
        if "cpu" not in server:
            unsized[part_of[server["node"]]] += 1
    shares = [cpu / number for cpu, number in zip(wanted, unsized, strict=True) if number]
    usable = draft.policy.get("max_server_utilization", 1)
    reserves = {function["id"]: function.get("instance_cpu", 0) for function in draft.functions}
    pinned = max(_pinned_cpu(draft, server) for server in draft.servers)
    # The last instance of each function is only partly filled.
    spare = sum(reserves[name] for name in {name for flow in draft.flows for name in flow.get("chain", ())})
    spread = max(0, *shares, _confined_need(draft) / load) / usable + spare
    cores = max(1 / usable, pinned + max(spread, largest_whole_need(draft)))
    return int(_CORES_STEP * ceil(cores / _CORES_STEP))


def _confined_need(draft: Draft) -> float:
    """The most cpu that `hosts` and `serve_at` force on a server, with each stop spread over all that may take it."""
    functions, cost = {function["id"]: function for function in draft.functions}, costs(draft)
    confined: dict[tuple[str, frozenset[str] | None], float] = defaultdict(float)
    for flow in draft.flows:
        sites = frozenset(flow["serve_at"]) if "serve_at" in flow else None
        for name in flow.get("chain", ()):
            if sites is not None or "hosts" in functions[name]:
                confined[name, sites] += traffic_of(flow) * cost[name]
    hosts = {name: hosts_of(draft, functions[name]) for name in {name for name, _ in confined}}
    forced: dict[str, float] = defaultdict(float)
    for (name, sites), need in confined.items():
        servers = [server for server in hosts[name] if sites is None or server["node"] in sites]
        for server in servers:
            forced[server["id"]] += need / len(servers)
    return max((forced[server["id"]] for server in draft.servers if "cpu" not in server), default=0)
