"""Prometheus metrics. Those of the controller are read when they are scraped."""

import time
from collections.abc import Iterator, Sequence

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..control.protection import Exposure
from ..drivers.switched import NetworkStatus
from . import shapes, views
from .runtime import Service

_METHODS = {"GET", "POST", "PUT", "DELETE"}


class _State(Collector):
    def __init__(self, service: Service) -> None:
        self.service = service

    def collect(self) -> Iterator[Metric]:
        now, servers = views.health(self.service), views.servers(self.service.controller)
        flows = GaugeMetricFamily("greensfc_flows", "Flows by status.", labels=["status"])
        flows.add_metric(["admitted"], now.flows - now.waiting)
        flows.add_metric(["waiting"], now.waiting)
        machines = GaugeMetricFamily("greensfc_servers", "Servers by state.", labels=["state"])
        states = ["failed" if server.failed else server.power for server in servers.servers]
        for state in ("on", "booting", "off", "failed"):
            machines.add_metric([state], states.count(state))
        events = CounterMetricFamily("greensfc_events", "Events handled, by kind.", labels=["kind"])
        for kind, number in self.service.events.items():
            events.add_metric([kind], number)
        instances = GaugeMetricFamily("greensfc_instances", "Of functions with a size.", labels=["server", "function"])
        for server in servers.servers:
            for function, number in server.instances.items():
                instances.add_metric([server.id, function], number)
        yield from (flows, machines, instances, events)
        yield CounterMetricFamily("greensfc_driver_failures", "Failed driver calls.", self.service.executor.failures)
        for name, text, value in (
            ("power_watts", "Draw of all servers and links at booked rates, with PUE.", servers.power_w),
            ("cost_per_hour", "Its price.", servers.cost_per_h),
            ("carbon_grams_per_hour", "Its CO2.", servers.carbon_g_per_h),
            ("failed_arcs", "Directions of links that have failed.", len(now.failed_links)),
            ("pending_actions", "Actions not yet carried out.", now.pending_actions),
            ("lag_seconds", "How long the oldest of them has waited.", now.lag_s),
            ("underbooked_flows", "Flows that run, booked below what they need.", now.underbooked),
            ("replanning", "1 while a replan runs or waits for servers.", now.replanning),
            ("installed", "1 once the network holds the plan.", now.installed),
            ("healthy", "0 while the disk or a driver fails.", now.status == "ok"),
            ("failover_seconds", "From the last failure to its rules on the switches.", self.service.failover.last_s),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"greensfc_{name}", text, float(value))
        if now.protection:
            yield from _protection_metrics(now.protection, self.service.controller.protection().exposures)
        if switches := self.service.executor.switches:
            yield from _network_metrics(switches.status())


def _protection_metrics(now: shapes.Protection, exposures: Sequence[Exposure]) -> Iterator[Metric]:
    yield GaugeMetricFamily("greensfc_protected", "1 while no single failure would lose a flow.", now.protected)
    yield GaugeMetricFamily("greensfc_repairs_current", "1 while the repairs fit the plan in force.", now.current)
    yield GaugeMetricFamily("greensfc_standbys", "Servers that are up for the sake of repairs.", len(now.standbys))
    failures = GaugeMetricFamily("greensfc_exposed_failures", "Failures that would lose flows.", labels=["kind"])
    worst = GaugeMetricFamily("greensfc_exposed_mbps", "What the worst of them would lose.", labels=["kind"])
    for kind in now.survive:
        losses = [each.mbps for each in exposures if views.kind_of(each.failure, now.survive) == kind]
        failures.add_metric([kind], len(losses))
        worst.add_metric([kind], max(losses, default=0))
    yield from (failures, worst)


def _network_metrics(status: NetworkStatus) -> Iterator[Metric]:
    connected = GaugeMetricFamily("greensfc_switch_connected", "1 while the switch is connected.", labels=["node"])
    rules = GaugeMetricFamily("greensfc_switch_rules", "The controller's rules on the switch.", labels=["node"])
    for switch in status.switches:
        connected.add_metric([switch.node], switch.connected)
        if switch.rules is not None:
            rules.add_metric([switch.node], switch.rules)
    arcs = GaugeMetricFamily("greensfc_arc_mbps", "All traffic on an arc, by its port.", labels=["source", "target"])
    for arc, rate in status.arc_mbps.items():
        arcs.add_metric(arc, rate)
    yield from (connected, rules, arcs)


def new_registry(service: Service) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_State(service))
    ProcessCollector(registry=registry)
    return registry


class Timing:
    """Labels are routes' patterns, never their paths, so that clients cannot make new series."""

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self.app = app
        self.seconds = Histogram(
            "greensfc_request_seconds",
            "Time until the answer begins.",
            ["method", "route", "status"],
            buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10),
            registry=registry,
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()

        async def send_timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                method = scope["method"] if scope["method"] in _METHODS else "other"
                route = getattr(scope.get("route"), "path_format", "none")
                self.seconds.labels(method, route, message["status"]).observe(time.perf_counter() - began)
            await send(message)

        await self.app(scope, receive, send_timed)
