"""The controller with a clock, a disk and drivers. Only one event loop may use it."""

import asyncio
import logging
import secrets
import sqlite3
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter

from ..control import messages as m
from ..control.books import Booking, Books
from ..control.controller import Controller
from ..control.document import to_document
from ..control.drivers import Drivers, PowerReader, ScalingDriver
from ..control.hosting import Counts
from ..control.parts import with_fields
from ..control.replan import Proposal
from ..control.state import Options, State
from ..model.errors import InputError
from ..model.problem import Flow, Problem
from ..model.tariffs import Tariffs
from . import networks
from .backlog import Step
from .executor import Executor
from .failover import Failover, Gathering, failed_parts, free_to_go
from .inbox import Inbox
from .instances import Instances, repeated_steps
from .liveness import Liveness
from .power_watch import PowerWatch
from .searches import Searches
from .store import DEAD, GIVEN, INSTANCES, NETWORK, STARTED, Answer, Entry, Key, Store, Unavailable

TICK_S = 1.0
# No task of the controller's own has this id.
ON_REQUEST = -1
PROPOSAL = TypeAdapter(Proposal)
#: Makes a request's answer from the actions that its event led to.
Answerer = Callable[[list[m.Action]], Answer]
log = logging.getLogger(__name__)


class Service:
    def __init__(
        self,
        problem: Problem,
        store: Store,
        drivers: Drivers,
        policy: str,
        options: Options,
        accept_changes: bool = False,
    ) -> None:
        """Without `accept_changes`, it refuses a database of another network, and to take routes from running flows."""
        self.store, self.policy, self._options = store, policy, options
        self.searches = Searches(bool(options.survive), self._answer, self.record)
        self.optimiser = self.searches.optimiser
        self.events: Counter[str] = Counter()
        #: Why the last write failed, until one succeeds.
        self.disk_trouble: str | None = None
        self._run, self._changes = secrets.token_hex(4), 0
        self._inbox = Inbox(self._handle_reported, self.record)
        self.report = self._inbox.report
        #: What waits for the disk during a failover: the entries, and the reported events that made them.
        self._entries: list[Entry] = []
        self._handled: list[m.Event] = []
        self._controller: Controller | None = None
        self._liveness: Liveness | None = None
        self.power_watch = PowerWatch(drivers.power, self._state) if isinstance(drivers.power, PowerReader) else None
        with networks.reading(store):
            self._open(problem, accept_changes)
            counts, dead = store.part(INSTANCES) or {}, store.part(DEAD) or {}
        _require_scaling(self.problem, drivers)
        state = self.controller.state
        instances = Instances(state.hosting, counts, self._keep_instances)
        instances.follow(state)
        self.executor = Executor(drivers, self.problem.servers, self.report, self.record, instances)
        self.executor.resume(instances.resumption(state.machines))
        self.failover = Failover(self.executor, self._store_reported)
        self._attach_witnesses({name: ports for name, ports in dead.items() if _has_failed(state, name)})
        for step in repeated_steps(state, self.resumed):
            self.executor.add(step)
        self._first_routes = {
            name: (each.flow, each.route) for name, each in state.books.bookings.items() if each.route
        }
        try:
            actions = self._start()
        except Unavailable as error:
            raise InputError(f"{store.path}: {error}") from None
        if self.resumed:  # A displaced flow goes straight to its new route, with no time in which it has none.
            self._first_routes |= {name: (f, route) for name, (f, route) in free_to_go(actions).items() if f and route}

    def _open(self, given: Problem, accept_changes: bool) -> None:
        store = self.store
        document = store.document()
        self.resumed = document is not None
        self.problem = networks.in_force(store, given)
        self._given = networks.stored_form(given)
        if self.power_watch:
            self.problem = self.power_watch.as_found(self.problem, known=document["machines"] if document else ())
        self._load()
        self._changes_network = False
        if not (stored := store.network() if self.resumed else None):
            return
        self._changes_network = bool(networks.differences(stored, self.problem))
        if not accept_changes and (self._changes_network or self.controller.displaces_flows):
            trial = self._new_controller(self.problem, store.bookings(), document)
            trial.handle(m.Started(), time.time())
            networks.refuse_unasked(networks.effects(stored, self.problem, store.bookings(), trial.books), store.path)

    def _attach_witnesses(self, dead: dict[str, list[str]]) -> None:
        executor, books = self.executor, self.controller.books
        executor.may_power_off = self._replacements_are_up
        if {"node", "risk"} & set(self._options.survive):
            executor.report_seen = Gathering(self.report)
        if executor.switches:
            waiting = [books.bookings[name].flow for name in books.waiting] if self.resumed else self.problem.flows
            executor.switches.prepare(waiting, self.record, executor.wake)
            executor.witness = self._liveness = Liveness(executor, executor.switches, self._state, dead)
        if self.power_watch:
            self.power_watch.attach(executor, dead)

    @property
    def controller(self) -> Controller:
        """Ahead of the disk only in a failover. One whose change was not stored gives way to what the disk holds."""
        if self._controller is None:
            try:
                self._load()
            except sqlite3.Error as error:
                raise Unavailable(f"the database cannot be read: {error}") from error
        assert self._controller
        return self._controller

    def _state(self) -> State | None:
        with suppress(Unavailable):
            return self.controller.state
        return None

    def _replacements_are_up(self) -> bool:
        """False while anything boots or starts, or a search may yet want a server back to make good a loss."""
        controller = self._controller
        if controller is None or controller.state.servers("booting") or self.executor.steps.has_starts:
            return False
        protection, cover = controller.protection(), controller.state.cover
        if protection.kinds and (not protection.current or cover.lost_priority > cover.tolerated):
            return not (controller.replanner.busy or protection.working)
        return not (controller.replanner.busy and controller.books.waiting)

    @property
    def revision(self) -> str:
        """Changes whenever the plan does."""
        return f"{self._run}-{self._changes}"

    def _new_controller(
        self, problem: Problem, bookings: Iterable[Booking] | None, document: dict[str, Any] | None
    ) -> Controller:
        return Controller(problem, self.policy, self._options, bookings, deepcopy(document))

    def _load(self) -> None:
        document = self.store.document()
        controller = self._new_controller(self.problem, None if document is None else self.store.bookings(), document)
        for flow, figures in self.store.figures().items():
            controller.state.knowledge.set_figures(flow, figures)
        self._use(controller)

    def _use(self, controller: Controller) -> None:
        self._stored_parts: dict[str, Any] = {}
        self._stored_knowledge: tuple[object, ...] = ()
        self._started = False
        self._controller = controller

    def _keep_instances(self, counts: dict[str, Counts]) -> None:
        with suppress(Unavailable), self.writing():
            self.store.put_parts({INSTANCES: counts})

    def _start(self) -> list[m.Action]:
        with self.writing():  # While the disk still fails, this spares loading every flow again for each request.
            self.store.put_parts({STARTED: time.time()})
        actions, _ = self._decide(m.Started(self._changes_network))
        self._store()
        self._started, self._changes_network = True, False
        for replan in self.store.replans():
            if replan.status == "booting":
                self._handle(self._accepted(replan.id))
        return actions

    def _accepted(self, name: str) -> m.Event:
        return m.Proposed(ON_REQUEST, replace(PROPOSAL.validate_json(self.store.proposal(name)), name=name))

    def change_network(self, network: Problem, go_ahead: Callable[[networks.Effects], bool]) -> networks.Effects:
        """Work out what it would do to the flows, and then do it, in one transaction, if `go_ahead` says so."""
        old, drivers, now = self.ready(), self.executor.drivers, time.time()
        Tariffs(network).require(self._options.minimize)
        _require_scaling(network, drivers)
        added = {server.id for server in network.servers} - old.state.machines.keys()
        network = with_fields(network, flows=())
        if drivers.rewire:  # A real server is not believed to be up until it has been seen to be.
            network = networks.with_power(network, dict.fromkeys(added, False))
        bookings = list(old.books.bookings.values())
        controller = self._new_controller(network, bookings, to_document(old.state))
        matched = tuple(each.flow for each in bookings if each.flow.match)
        switch_over = drivers.rewire(with_fields(network, flows=matched)) if drivers.rewire else lambda: None
        actions = controller.handle(m.Started(network_changed=True), now)
        effects = networks.effects(self.problem, network, bookings, controller.books)
        if networks.stored_form(network) == networks.stored_form(self.problem) and not drivers.rewire:
            return effects._replace(applied=go_ahead(effects))
        if not go_ahead(effects):
            return effects
        earlier, self.problem, self._changes_network = self.problem, network, True
        self._use(controller)
        try:
            self._stage(m.Started(), [m.Decided("the network was changed", str(effects)), *actions], now)
            self._store()
        except Unavailable:
            self.problem = earlier
            raise
        finally:
            self._changes_network = False
        self._started = True
        self._changes += 1
        self.executor.follow(controller.state)
        if self._liveness:
            self._liveness.leave_to_operator(self._liveness.dead.keys() - controller.state.machines.keys())
        if self.power_watch:
            self.power_watch.expect_off(added)
        switch_over()
        return effects._replace(applied=True)

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            with self.store.transaction():
                yield
        except sqlite3.Error as error:
            if self.disk_trouble is None:
                log.error("the database cannot be written: %s", error)
            self.disk_trouble = str(error)
            raise Unavailable(f"the database cannot be written: {error}; nothing was changed") from error

    def ready(self) -> Controller:
        """The controller, able to take events."""
        controller = self.controller
        if not self._started:
            self._start()
        return controller

    def submit(self, event: m.Event, key: Key | None = None, answer: Answerer | None = None) -> Answer | None:
        """Handle an event and store what it changed, together with the answer to the request that has this key."""
        self.ready()
        if self.executor.switches and (flows := _flows_set_by(event)):
            self.executor.switches.check(flows)
        if self._liveness:
            self._liveness.leave_to_operator(_servers_of(event, self.problem))
        return self._handle(event, key, answer)

    def apply(self, name: str, key: Key, answer: Answerer) -> Answer:
        """Submit a previewed replan, which is taken up again after a restart if it still waits for servers."""
        self.ready()
        result = self._handle(self._accepted(name), key, answer)
        assert result
        return result

    def _handle(self, event: m.Event, key: Key | None = None, answer: Answerer | None = None) -> Answer | None:
        heard_at = time.monotonic()
        actions, result = self._decide(event, key, answer)
        self._store()
        if failed_parts(event):
            self.failover.repair(actions, self.controller.state, heard_at)
        return result

    def _handle_reported(self, event: m.Event) -> None:
        """A repair goes to the switches before it is stored. After a crash between, they report the failure again."""
        heard_at = time.monotonic()
        self.ready()
        actions, _ = self._decide(event)
        if failed_parts(event):
            self.failover.repair(actions, self.controller.state, heard_at)
        if self.failover.under_way:
            self._handled.append(event)
        else:
            self._store()

    def _decide(
        self, event: m.Event, key: Key | None = None, answer: Answerer | None = None
    ) -> tuple[list[m.Action], Answer | None]:
        """Have the controller take an event. What follows from it waits for `_store`."""
        controller, now = self.controller, time.time()
        flow = _flow_of(event)
        spares = _spares(controller.books)
        was_measured = flow and controller.state.knowledge.knows(flow)
        try:
            actions = controller.handle(event, now)
            result = answer(actions) if answer else None
        except InputError:
            raise
        except Exception:
            self._store_reported()
            self._controller = None
            raise
        relearnt = controller.monitoring.taken if isinstance(event, m.Measured) else [flow] if was_measured else []
        self._stage(event, actions, now, filter(None, relearnt), (key, result) if key and result else None)
        if flow or isinstance(event, m.FlowsAdded):
            self.searches.note_flow_change()
        self.events[type(event).__name__] += 1
        if controller.touched or (self._options.survive and _spares(controller.books) != spares):
            self._changes += 1
        return actions, result

    def _stage(
        self,
        event: m.Event,
        actions: list[m.Action],
        now: float,
        relearnt: Iterable[str] = (),
        receipt: tuple[Key, Answer] | None = None,
    ) -> None:
        controller, parts = self.controller, self._changed_parts(event)
        entry = Entry(
            time=now,
            decisions=[(each.cause, each.outcome) for each in actions if isinstance(each, m.Decided)],
            bookings=controller.touched,
            parts=parts,
            figures={}
            if "knowledge" in parts
            else {name: controller.state.knowledge.figures(name) for name in relearnt},
            receipt=receipt,
            replans=[each for each in actions if isinstance(each, m.ReplanStatus)],
            changes_network=self._changes_network,
        )
        if entry:
            self._entries.append(entry)
        self.executor.stage([each for each in actions if isinstance(each, Step)], bool(failed_parts(event)))
        self.searches.stage(controller, actions)

    def _store(self) -> None:
        """Write what was decided, and only then let it be carried out."""
        entries, self._entries = self._entries, []
        handled, self._handled = self._handled, []
        stored = False
        try:
            if entries:
                with self.writing():
                    for entry in entries:
                        self.store.put(entry)
                self.disk_trouble = None
                for cause, outcome in (each for entry in entries if not entry.logged for each in entry.decisions):
                    log.info("%s: %s", cause, outcome)
            stored = True
        finally:
            self.executor.release(stored)
            self.searches.release(stored)
            if not stored:
                self._controller = None
                self._inbox.put_back(handled)

    def _store_reported(self) -> None:
        with suppress(Unavailable):
            self._store()

    def _changed_parts(self, event: m.Event) -> dict[str, Any]:
        """The parts of the document to write. The knowledge base is large, so it waits until the whole has changed."""
        controller = self.controller
        parts = to_document(controller.state)
        if self._liveness:
            parts[DEAD] = dict(self._liveness.dead)
        knowledge = parts.pop("knowledge")
        earlier, self._stored_parts = self._stored_parts, parts
        edition = controller.state.knowledge.updated_at, controller.monitoring.looks
        if isinstance(event, m.Started | m.Measured | m.Tick) and edition != self._stored_knowledge:
            self._stored_knowledge = edition
            parts = parts | {"knowledge": knowledge}
        if isinstance(event, m.Started):
            parts = parts | {NETWORK: networks.stored_form(self.problem), GIVEN: self._given}
        return parts if parts != earlier or self.disk_trouble else {}

    def record(self, cause: str, outcome: str) -> None:
        log.warning("%s: %s", cause, outcome)
        entry = Entry(time.time(), [(cause, outcome)], logged=True)
        if self.failover.under_way:
            self._entries.append(entry)
            return
        with suppress(Unavailable), self.writing():
            self.store.put(entry)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        jobs = [self.executor.run(self._first_routes), self._tick()]
        jobs += [self.power_watch.run()] if self.power_watch else []
        async with self.searches.running():
            tasks = [asyncio.create_task(job) for job in jobs]
            try:
                yield
            finally:
                self.failover.end()
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
        self.store.close()

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            await self.failover.give_way()
            self._inbox.tick()
            if self._liveness:
                for server in self.problem.servers:
                    self._liveness.look(server.id)

    async def _answer(self, asker: Controller, event: m.Event) -> None:
        await self.failover.give_way()
        if asker is self._controller:
            self.report(event)


def _require_scaling(problem: Problem, drivers: Drivers) -> None:
    if any(each.sized for each in problem.functions) and not isinstance(drivers.functions, ScalingDriver):
        raise InputError(
            f"{type(drivers.functions).__name__}: cannot be told how many instances to run, and the problem's "
            "functions have sizes; give it the method scale(server, function, instances)"
        )


def _has_failed(state: State, server: str) -> bool:
    return server in state.machines and state.machines[server].failed


def _flows_set_by(event: m.Event) -> tuple[Flow, ...]:
    if isinstance(event, m.FlowSet):
        return (event.flow,)
    return event.flows if isinstance(event, m.FlowsAdded) else ()


def _spares(books: Books) -> tuple[object, ...]:
    """What a protected plan says beside its routes."""
    return books.kept, books.checked, books.contingencies


def _servers_of(event: m.Event, problem: Problem) -> Iterable[str]:
    if isinstance(event, m.PartsChanged):
        return [*event.failure.servers, *(each.id for each in problem.servers if each.node in event.failure.nodes)]
    return [event.server] if isinstance(event, m.ServerChanged) else []


def _flow_of(event: m.Event) -> str | None:
    if isinstance(event, m.FlowSet):
        return event.flow.id
    return event.flow if isinstance(event, m.FlowLeft) else None
