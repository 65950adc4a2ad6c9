"""The controller with a clock, a disk and drivers. Only one event loop may use it."""

import asyncio
import logging
import secrets
import sqlite3
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter

from ..control import messages as m
from ..control.books import Books
from ..control.controller import Controller
from ..control.drivers import Drivers, PowerReader, require_scaling
from ..control.hosting import Counts
from ..control.replan import Proposal
from ..control.state import Options, State
from ..model.errors import InputError
from ..model.problem import Flow, Problem
from . import networks
from .backlog import Step
from .changeover import Changeover
from .executor import Executor
from .failover import Failover, Gathering, failed_parts, free_to_go
from .inbox import Inbox
from .instances import Instances, repeated_steps
from .journal import Journal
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
        self.journal = Journal(store)
        #: Why one of its own tasks has ended, which is a fault in greensfc; and who is told then.
        self.crash: str | None = None
        self.on_crash: Callable[[], None] = lambda: None
        self._run, self._changes = secrets.token_hex(4), 0
        self._inbox = Inbox(self._handle_reported, self.record)
        self.report = self._inbox.report
        #: The reported events whose entries wait for the disk during a failover.
        self._handled: list[m.Event] = []
        self._controller: Controller | None = None
        self._liveness: Liveness | None = None
        self.power_watch = PowerWatch(drivers.power, self._state) if isinstance(drivers.power, PowerReader) else None
        with networks.reading(store):
            network_changed = self._open(problem, accept_changes)
            counts, dead = store.part(INSTANCES) or {}, store.part(DEAD) or {}
        require_scaling(self.problem, drivers)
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
            actions = self._start(network_changed)
        except Unavailable as error:
            raise InputError(f"{store.path}: {error}") from None
        if self.resumed:  # A displaced flow goes straight to its new route, with no time in which it has none.
            self._first_routes |= {name: (f, route) for name, (f, route) in free_to_go(actions).items() if f and route}

    def _open(self, given: Problem, accept_changes: bool) -> bool:
        """Returns whether the network differs from the stored one."""
        store = self.store
        document = store.document()
        self.resumed = document is not None
        self.problem = networks.in_force(store, given)
        self._given = networks.stored_form(given)
        if self.power_watch:
            self.problem = self.power_watch.as_found(self.problem, known=document["machines"] if document else ())
        self._load()
        if not (stored := store.network() if self.resumed else None):
            return False
        differs = bool(networks.differences(stored, self.problem))
        if not accept_changes and (differs or self.controller.displaces_flows):
            self.controller.handle(m.Started(), time.time())  # Only to see what it would do.
            networks.refuse_unasked(
                networks.effects(stored, self.problem, store.bookings(), self.controller), store.path
            )
            self._load()
        return differs

    def _attach_witnesses(self, dead: dict[str, list[str]]) -> None:
        executor, books = self.executor, self.controller.books
        executor.may_power_off, executor.is_left_alone = self._replacements_are_up, self._is_left_alone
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

    def _is_left_alone(self, server: str) -> bool:
        """A failed server may never obey, and must not be powered off once someone is working on it."""
        machine = state.machines.get(server) if (state := self._state()) else None
        return bool(machine and machine.failed and machine.drained)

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

    def _load(self) -> None:
        document = self.store.document()
        bookings = None if document is None else self.store.bookings()
        controller = Controller(self.problem, self.policy, self._options, bookings, document)
        for flow, figures in self.store.figures().items():
            controller.state.knowledge.set_figures(flow, figures)
        self._controller, self._started = controller, False

    def _keep_instances(self, counts: dict[str, Counts]) -> None:
        with suppress(Unavailable), self.journal.writing():
            self.store.put_parts({INSTANCES: counts})

    def _start(self, network_changed: bool = False) -> list[m.Action]:
        with self.journal.writing():  # While the disk still fails, this spares loading every flow for each request.
            self.store.put_parts({STARTED: time.time()})
        actions, _ = self._decide(m.Started(network_changed))
        self._store()
        self._started = True
        for replan in self.store.replans():
            if replan.status == "booting":
                self._handle(self._accepted(replan.id))
        return actions

    def _accepted(self, name: str) -> m.Event:
        return m.Proposed(ON_REQUEST, replace(PROPOSAL.validate_json(self.store.proposal(name)), name=name))

    def change_over(self, change: Changeover) -> None:
        """Store the new network with all that follows from it, and only then tell the drivers."""
        earlier, state = self.problem, change.controller.state
        self.problem, self._controller = change.network, change.controller
        try:
            self._stage(m.Started(network_changed=True), change.actions, time.time())
            self._store()
        except Unavailable:
            self.problem = earlier
            raise
        self._changes += 1
        self.executor.follow(state)
        if self._liveness:
            self._liveness.leave_to_operator(self._liveness.dead.keys() - state.machines.keys())
        if self.power_watch:
            self.power_watch.expect_off(change.added_servers)
        change.rewire()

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
        controller = self.controller
        own_parts: dict[str, Any] = {DEAD: dict(self._liveness.dead)} if self._liveness else {}
        if isinstance(event, m.Started):
            own_parts |= {NETWORK: networks.stored_form(self.problem), GIVEN: self._given}
        self.journal.add_event(controller, event, actions, now, own_parts, relearnt, receipt)
        self.executor.stage([each for each in actions if isinstance(each, Step)], bool(failed_parts(event)))
        self.searches.stage(controller, actions)

    def _store(self) -> None:
        """Write what was decided, and only then let it be carried out."""
        handled, self._handled = self._handled, []
        stored = False
        try:
            self.journal.flush()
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

    def record(self, cause: str, outcome: str) -> None:
        log.warning("%s: %s", cause, outcome)
        entry = Entry(time.time(), [(cause, outcome)])
        if self.failover.under_way:
            self.journal.add(entry)
            return
        with suppress(Unavailable), self.journal.writing():
            self.store.put(entry)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        jobs = [self.executor.run(self._first_routes), self._tick()]
        jobs += [self.power_watch.run()] if self.power_watch else []
        async with self.searches.running():
            tasks = [asyncio.create_task(job) for job in jobs]
            for task in tasks:
                task.add_done_callback(self._note_crash)
            try:
                yield
            finally:
                self.failover.end()
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
        self.store.close()

    def _note_crash(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            log.error("a task of the service has ended, which is a fault in greensfc", exc_info=error)
            self.crash = repr(error)
            self.on_crash()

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
