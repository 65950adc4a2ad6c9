"""Point out stated figures so far out of scale that their unit is probably wrong. None is changed."""

from collections.abc import Iterable
from statistics import median

from ..files.topology import great_circle_km
from ..model.words import figure, times
from .draft import Draft, Topic, some

_FASTEST_LINK_MBPS = 2e6  # Above the fastest Ethernet.
_LONGEST_DELAY_MS = 700  # Above a hop by geostationary satellite.
_FIBRE_KM_PER_MS = 200
_SERVER_WATTS = (3, 30_000)
# Units lie a thousand apart, and honest figures within a hundred.
_FACTOR = 100
# Real networks do mix 64 kbit/s with 10 Gbit/s, and carry small flows on large links.
_WIDE_FACTOR = 3e5


def report_link_scales(draft: Draft) -> None:
    """Before any capacity is invented."""
    links = [link for index, link in enumerate(draft.links) if index not in draft.unsized and link["capacity_mbps"]]
    usual = _median(link["capacity_mbps"] for link in links)
    if usual > _FASTEST_LINK_MBPS:
        _doubt(draft, "Network", f"The usual link has {figure(usual)} Mbit/s, more than any Ethernet", "--rate-unit")
    odd = [link for link in links if not 1 / _WIDE_FACTOR < link["capacity_mbps"] / usual < _WIDE_FACTOR]
    if odd:
        names = some([f"{link['source']}-{link['target']}" for link in odd])
        _doubt(draft, "Network", f"The capacity of {names} is far from the usual {figure(usual)} Mbit/s")
    globe = {node["id"]: (node["lon"], node["lat"]) for node in draft.nodes if "lat" in node}
    placed = [link for link in draft.links if link["source"] in globe and link["target"] in globe]
    spans = [(link["delay_ms"], great_circle_km(globe[link["source"]], globe[link["target"]])) for link in placed]
    ratio = _median(delay * _FIBRE_KM_PER_MS / km for delay, km in spans if km > 10) or 1
    if (delay := _median(link["delay_ms"] for link in draft.links)) > _LONGEST_DELAY_MS:
        _doubt(draft, "Network", f"The usual link has a delay of {figure(delay)} ms, more than a satellite's", "--map")
    elif not 1 / _FACTOR < ratio < 5 * _FACTOR:
        _doubt(draft, "Network", f"The links' delays are {times(ratio)} that of fibre between their ends", "--map")


def report_flow_scales(draft: Draft) -> None:
    capacities = [link["capacity_mbps"] for index, link in enumerate(draft.links) if index not in draft.unsized]
    rates = [flow["rate_mbps"] for flow in draft.flows if flow.get("rate_mbps")]
    capacity, rate = _median(capacities), _median(rates)
    if rate and capacity and rate > 10 * max(capacities):
        _doubt(draft, "Load", f"The usual flow is {times(rate / max(capacities))} the largest link", "--rate-unit")
    elif rate > _FASTEST_LINK_MBPS:
        _doubt(draft, "Load", f"The usual flow has {figure(rate)} Mbit/s, more than any Ethernet", "--rate-unit")
    elif rate and capacity > _WIDE_FACTOR * max(rates):
        _doubt(draft, "Load", f"The largest flow is {times(max(rates) / capacity)} the usual link", "--rate-unit")
    bound = _median(flow["max_delay_ms"] for flow in draft.flows if "max_delay_ms" in flow)
    delay = _median(link["delay_ms"] for link in draft.links)
    if bound and delay > 10 * bound:
        _doubt(draft, "Load", f"The usual delay bound is {times(bound / delay)} the usual link's delay")


def report_server_scales(draft: Draft) -> None:
    """Before any draw is invented."""
    watts = _median(max(server.get(name, 0) for name in ("idle_w", "active_w", "peak_w")) for server in draft.servers)
    if watts and not _SERVER_WATTS[0] < watts < _SERVER_WATTS[1]:
        _doubt(draft, "Servers", f"The usual server draws at most {figure(watts)} W")


def _median(values: Iterable[float]) -> float:
    return median([value for value in values if value] or [0])


def _doubt(draft: Draft, topic: Topic, finding: str, flag: str = "") -> None:
    remedy = f", or with {flag}" if flag else ""
    draft.assume(topic, f"{finding}, which is out of scale; if the unit is wrong, state it in the file{remedy}.")
