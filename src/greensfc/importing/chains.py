"""Chains and delay bounds for input that lacks them."""

from collections import Counter
from math import inf

from ..model.catalogue import SERVICES, Service
from ..model.words import count
from .draft import Defaults, Draft, Fields
from .functions import common_name, kind_of
from .needs import hosts_of
from .paths import Paths

_LONGEST_CHAIN = max(len(service.chain) for service in SERVICES)


def assign_chains(draft: Draft, defaults: Defaults) -> dict[str, float]:
    """Give a chain to each flow that has none. Returns the delay allowance of those flows, by id."""
    bare = [flow for flow in draft.flows if "chain" not in flow]
    if not bare:
        return {}
    what = f"{count(len(bare), 'flow')} with no stated chain"
    if defaults.chain is not None:
        for flow in bare:
            flow["chain"] = list(defaults.chain)
        draft.assume("Flows", f"Gave {what} {'>'.join(defaults.chain) or 'an empty one'} (--chain).")
        return {}
    chains = {service.name: _available_chain(draft, service) for service in SERVICES}
    carried = dict.fromkeys(chains, 0.0)
    taken: Counter[str] = Counter()
    allowances = {}
    total = 0.0
    # Largest first, each to the service that is furthest behind its share: the mix holds without chance.
    for flow in sorted(bare, key=lambda flow: -flow.get("rate_mbps", 0)):
        weight = flow.get("rate_mbps") or 1
        total += weight
        service = max(SERVICES, key=lambda service: service.share * total - carried[service.name])
        carried[service.name] += weight
        taken[service.name] += 1
        flow["chain"] = list(chains[service.name])
        allowances[flow["id"]] = service.allowance_ms
    mix = ", ".join(f"{taken[name]:,} {name} ({'>'.join(chain)})" for name, chain in chains.items() if taken[name])
    draft.assume("Flows", f"Gave {what} a service from the catalogue (--chain): {mix}.")
    return allowances


def _available_chain(draft: Draft, service: Service) -> list[str]:
    """The service's chain, cut down to the functions that the user's own functions and servers offer."""
    offered = [function["id"] for function in draft.functions]
    if draft.servers and all("functions" in server and not server.get("slots") for server in draft.servers):
        offered = list(dict.fromkeys(name for server in draft.servers for name in server["functions"]))
    if not offered:
        return list(service.chain)
    theirs = {kind_of(name): name for name in offered} | {common_name(name): name for name in offered}
    return [theirs[name] for name in service.chain if name in theirs] or offered[:_LONGEST_CHAIN]


def bound_delays(draft: Draft, paths: Paths, allowances: dict[str, float], defaults: Defaults) -> None:
    """Bound each flow that has an allowance at its least possible delay plus that, so that the bound can be met."""
    unbounded = [flow for flow in draft.flows if "max_delay_ms" not in flow]
    if defaults.delay_allowance_ms is not None:
        allowances = {flow["id"]: defaults.delay_allowance_ms for flow in unbounded}
    elif len(unbounded) < len(draft.flows):
        return  # Beside stated bounds, an empty cell means no bound.
    wanted = [flow for flow in unbounded if allowances.get(flow["id"], inf) < inf]
    processing = {function["id"]: function.get("delay_ms", 0) for function in draft.functions}
    met = {name for flow in wanted for name in flow["chain"]}
    hosts = {function["id"]: _sites(draft, function) for function in draft.functions if function["id"] in met}
    bounded = 0
    for group, direct, _ in paths.trees(wanted):
        after: dict[tuple[frozenset[str], ...], dict[str, float]] = {}
        for flow in group:
            delays = direct
            stages: tuple[frozenset[str], ...] = ()
            for now, later in (hosts[name] for name in flow["chain"]):
                if "serve_at" in flow:
                    now, later = now.intersection(flow["serve_at"]), later.intersection(flow["serve_at"])
                sites = now or later
                if stages[-1:] == (sites,) or len(sites) == len(draft.nodes):
                    continue
                stages += (sites,)
                if stages not in after:
                    reached = {node: delays[node] for node in sites if node in delays}
                    after[stages] = paths.search(reached, "return_mbps" in flow)[0]
                delays = after[stages]
            if flow["target"] in delays:
                least = delays[flow["target"]] + sum(processing[name] for name in flow["chain"])
                flow["max_delay_ms"] = round(least + allowances[flow["id"]] + 0.0005, 3)  # Never rounded down.
                bounded += 1
    if bounded:
        extra = (
            "its service's allowance" if defaults.delay_allowance_ms is None else f"{defaults.delay_allowance_ms:g} ms"
        )
        rule = f"each at its least possible delay plus {extra}"
        draft.assume("Flows", f"Bounded the delay of {count(bounded, 'flow')}, {rule} (--delay-allowance-ms).")
    if free := len(unbounded) - bounded:
        draft.assume("Flows", f"Left {count(free, 'flow')} without a delay bound (--delay-allowance-ms).")


def _sites(draft: Draft, function: Fields) -> tuple[frozenset[str], frozenset[str]]:
    """The nodes that run the function now, and for want of those, the ones where a plan could place it."""
    servers, name = hosts_of(draft, function), function["id"]
    now = frozenset(server["node"] for server in servers if name in server.get("functions", (name,)))
    return now, frozenset(server["node"] for server in servers if server.get("slots"))
