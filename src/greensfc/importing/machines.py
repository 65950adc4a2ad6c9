"""Servers for a network that has none."""

from math import ceil

from ..files.limits import check_count
from ..model.words import count
from .draft import Defaults, Draft
from .needs import largest_stop_need, largest_whole_need
from .paths import Paths
from .servers import cores_needed, name_servers

# SPECpower's result for an HPE DL325: 57 W idle, 100 W at 10% and 268 W at full load. The line through the last two
# gives the draw at no load.
MACHINE = {"cpu": 64, "idle_w": 57, "active_w": 81, "peak_w": 268}
# More servers than this would slow a plan down, and tell no more.
_MOST_SERVERS = 2000
_WHY_CLUSTERS = " Where the largest flow needs that, --split-mbps allows single machines."


def add_servers(draft: Draft, paths: Paths, defaults: Defaults) -> None:
    """Of no size yet. A server that no flow could reach would only inflate the saving."""
    in_use = {node for arc in paths.link_of for node in arc} | {flow["source"] for flow in draft.flows}
    sites = [node["id"] for node in draft.nodes if node["id"] in in_use]
    _put(draft, sites, defaults.servers_per_node or _groups_kept_apart(draft))


def make_machines(draft: Draft, paths: Paths, defaults: Defaults) -> None:
    """Turn those servers into as many real machines as the flows need, unless a flag gives their size."""
    sites = list(dict.fromkeys(server["node"] for server in draft.servers))
    per_node = len(draft.servers) // max(len(sites), 1)
    each = ""
    if sites and defaults.server_cpu is None:
        wanted = ceil(cores_needed(draft, paths, defaults.load) / MACHINE["cpu"])
        joined = wanted if defaults.servers_per_node else _machines_in_one(draft, wanted)
        _put(draft, sites, per_node := per_node * ceil(wanted / joined))
        each = _give_figures(draft, joined, defaults)
    where = f"each of {count(len(sites), 'node')}" + (" that have a link" if len(sites) < len(draft.nodes) else "")
    draft.assume(
        "Servers", f"Put {count(per_node, 'server')} for any function at {where} (--servers, --servers-per-node).{each}"
    )


def _put(draft: Draft, sites: list[str], per_node: int) -> None:
    check_count("servers", len(sites) * per_node, "--servers-per-node")
    draft.servers = [{"node": site} for site in sites for _ in range(per_node)]
    name_servers(draft.servers)


def _machines_in_one(draft: Draft, wanted: int) -> int:
    """One, unless a single stop needs more. Stops that large pack badly, so the whole chain then decides."""
    need = largest_stop_need(draft)
    for_flows = 1 if need <= MACHINE["cpu"] else ceil(largest_whole_need(draft) / MACHINE["cpu"])
    return min(wanted, max(for_flows, ceil(wanted * len(draft.servers) / _MOST_SERVERS)))


def _give_figures(draft: Draft, joined: int, defaults: Defaults) -> str:
    """Returns the sentence that says what they are."""
    figures = {name: joined * value for name, value in MACHINE.items()}
    if "idle_share" in defaults.model_fields_set or defaults.server_w is not None:
        del figures["idle_w"]
    if defaults.server_w is not None:
        del figures["active_w"], figures["peak_w"]
    for server in draft.servers:
        server.update(figures)
    what = "a machine" if joined == 1 else f"a cluster of {joined:,} machines"
    draw = (
        "" if defaults.server_w is not None else f" and {MACHINE['active_w']} to {MACHINE['peak_w']} W, after SPECpower"
    )
    enough = f"the flows need at most {defaults.load:.0%} of them all (--server-cpu, --load)"
    return f" Each is {what} of {MACHINE['cpu']} cpu{draw}; {enough}." + (_WHY_CLUSTERS if joined > 1 else "")


def _groups_kept_apart(draft: Draft) -> int:
    """How many servers let one node run every function."""
    if not (pairs := draft.policy.get("apart")):
        return 1
    import networkx

    return len(set(networkx.greedy_color(networkx.Graph(list(map(tuple, pairs)))).values()))
