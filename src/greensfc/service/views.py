"""The service's state, in the shapes that it is read in."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Container
from copy import copy, deepcopy
from typing import Any

from ..control.books import Booking, Books
from ..control.controller import Controller
from ..control.maintenance import each_of, flows_on
from ..control.parts import Parts, name_of
from ..model.failures import Failure
from ..model.fields import FailureKind, ServerState
from ..model.tariffs import Tariffs
from ..model.usage import draw_w, link_draws, reserved_by
from .runtime import Service
from .shapes import Drain, Exposure, Health, Protection, Servers, ServerStatus, Switch, Totals

MOST_EXPOSURES = MOST_IDS = 100
#: A network that is further behind the plan than this is a trouble.
MOST_LAG_S = 10


def flow_state(booking: Booking) -> dict[str, Any]:
    return {
        "id": booking.flow.id,
        "status": "admitted" if booking.route else "waiting",
        "flow": booking.flow.model_dump(exclude_none=True),
        "booked_mbps": booking.rate_mbps,
        **({} if booking.reply_mbps is None else {"booked_return_mbps": booking.reply_mbps}),
        "route": booking.route.model_dump(exclude_none=True) if booking.route else None,
        "reason": booking.reason,
    }


def flow_as_installed(service: Service, booking: Booking) -> dict[str, Any]:
    installed = service.executor.steps.installed.get(booking.flow.id)
    measured = service.controller.state.knowledge.last.get(booking.flow.id)
    return flow_state(booking) | {"installed": installed == (booking.flow, booking.route), "measured_mbps": measured}


def drains(service: Service) -> list[Drain]:
    state = service.controller.state
    drained = Parts([each.server for each in state.machines.values() if each.drained], state.drained_arcs)
    return [_drain(service, part) for part in each_of(drained.as_failure())]


def _drain(service: Service, part: Failure) -> Drain:
    state, executor = service.controller.state, service.executor
    installed = (name for name, (_, route) in executor.steps.installed.items() if part.touches(route))
    names = sorted({*flows_on(state.books, part), *installed})
    reason = None
    if state.draining.taken_by(part).number:
        reason = (
            "a replan is under way" if service.controller.replanner.busy else "no other route has room for its flows"
        )
    elif names or executor.steps.may_lead_to(part) or not executor.has_started:
        reason = "the network has yet to get the new routes; /health tells why if it lags"
    elif not executor.being_switched.isdisjoint(part.servers):
        reason = "it has yet to be powered off; /health tells why if that fails"
    return Drain(
        server=next(iter(part.servers), None),
        link=next(iter(part.links), None),
        status="draining" if reason else "drained",
        reason=reason,
        flows=len(names),
        flow_ids=names[:MOST_IDS],
    )


def servers(controller: Controller) -> Servers:
    """As they are, where the plan has a server that no flow uses as it should be in the end."""
    books, sized = controller.books, controller.state.hosting.sized
    network, used = books.network, set(books.servers_in_use())
    standbys = controller.protection().standbys
    functions, tariffs = {function.id: function for function in network.functions}, Tariffs(network)
    watts, statuses = defaultdict(float, link_draws(network, books.arc_loads())), []
    for server, load in zip(network.servers, books.cpu_loads(), strict=True):
        machine = controller.state.machines[server.id]
        instances = reserved_by(functions, {name: n for name, n in machine.instances.items() if n and name in sized})
        load = instances.cpu + (load if server.id in used else 0.0)  # Rounding may have left a trace.
        resting: ServerState = "idle" if machine.power == "on" else "off"
        draw = draw_w(server, "active" if server.id in used or machine.power == "booting" else resting, load)
        watts[server.node] += draw
        statuses.append(
            ServerStatus(
                id=server.id,
                power=machine.power,
                failed=machine.failed,
                drained=machine.drained,
                standby=server.id in standbys,
                functions=books.functions_placed(server.id) if machine.power == "on" else [],
                instances=instances.counts,
                cpu_load=load,
                memory_gb=instances.memory_gb,
                power_w=draw * tariffs.per_watt["power"][server.node],
            )
        )
    return Servers(servers=statuses, **tariffs.totals(watts)._asdict())


def totals(books: Books) -> Totals:
    waiting, draw = len(books.waiting), books.totals()._asdict()
    return Totals(admitted=len(books.bookings) - waiting, waiting=waiting, servers=books.servers_in_use(), **draw)


def health(service: Service) -> Health:
    controller = service.controller
    troubles = [f"{what} fails: {why}" for what, why in service.executor.troubles.items()]
    if service.journal.trouble:
        troubles.append(f"writing the database fails: {service.journal.trouble}")
    if service.crash:
        troubles.append(f"a task of the service has ended: {service.crash}")
    if (lag_s := service.executor.lag_s) > MOST_LAG_S:
        troubles.append(f"the network is {lag_s:.0f} s behind the plan, and waits for: {service.executor.doing}")
    troubles += service.power_watch.troubles if service.power_watch else []
    network = service.executor.switches.status() if service.executor.switches else None
    troubles += network.troubles if network else []
    return Health(
        status="degraded" if troubles else "ok",
        troubles=troubles,
        revision=service.revision,
        flows=len(controller.books.bookings),
        waiting=len(controller.books.waiting),
        underbooked=len(controller.books.underbooked),
        over_limits=controller.state.strained,
        replanning=bool(service.optimiser.tasks or controller.replanner.busy),
        pending_actions=service.executor.backlog,
        installed=not service.executor.backlog and (network is None or network.in_step),
        lag_s=round(lag_s, 3),
        switches=[Switch(**vars(switch)) for switch in network.switches] if network else [],
        failed_links=sorted(controller.state.failed_arcs),
        failed_servers=[name for name, machine in controller.state.machines.items() if machine.failed],
        drained_links=sorted(controller.state.drained_arcs),
        drained_servers=[name for name, machine in controller.state.machines.items() if machine.drained],
        protection=protection(service),
    )


def protection(service: Service) -> Protection | None:
    status = service.controller.protection()
    if not status.kinds:
        return None
    exposures = [
        Exposure(
            kind=kind_of(each.failure, status.kinds),
            name=name_of(each.failure, service.problem),
            **each.failure._asdict(),
            lost_flows=len(each.flows),
            lost_mbps=each.mbps,
            reason=each.reason,
        )
        for each in status.exposures[:MOST_EXPOSURES]
    ]
    all_runs = not service.executor.steps.has_starts
    return Protection(
        survive=list(status.kinds),
        protected=status.protected and all_runs,
        current=status.current and all_runs,
        standbys=list(status.standbys),
        exposed=len(status.exposures),
        exposures=exposures,
    )


def kind_of(failure: Failure, kinds: Container[FailureKind]) -> FailureKind:
    """A risk of one part counts as that part, if such parts are to be survived."""
    if sum(map(len, failure)) == 1:
        kind: FailureKind = "server" if failure.servers else "link" if failure.links else "node"
        if kind in kinds:
            return kind
    return "risk"


class Rendering:
    """A text made from all of the books: on a thread, from a copy, and once for each revision."""

    def __init__(self, service: Service, render: Callable[[Books, str], str]) -> None:
        self._service, self._render, self._turn = service, render, asyncio.Lock()
        self._revision = self._text = ""

    async def current(self) -> tuple[str, str]:
        async with self._turn:
            if (revision := self._service.revision) != self._revision:
                books = copy(self._service.controller.books)
                books.bookings, books.loads = dict(books.bookings), deepcopy(books.loads)
                self._text = await asyncio.to_thread(self._render, books, revision)
                self._revision = revision
            return self._revision, self._text
