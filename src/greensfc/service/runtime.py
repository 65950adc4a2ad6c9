"""The controller with a clock, a disk and drivers. Only one event loop may use it."""

import asyncio
import logging
import secrets
import sqlite3
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

from pydantic import TypeAdapter

from ..control import messages as m
from ..control.books import Books
from ..control.controller import Controller
from ..control.document import to_document
from ..control.drivers import Drivers, ScalingDriver
from ..control.hosting import Counts
from ..control.replan import Proposal
from ..control.state import Options, State
from ..model.errors import InputError
from ..model.problem import Problem
from ..model.words import printable
from .backlog import Step
from .executor import Executor
from .failover import Failover, Gathering, failed_parts
from .inbox import Inbox
from .instances import Instances, repeated_steps
from .liveness import Liveness
from .searches import Searches
from .store import APPLYING, DEAD, INSTANCES, Answer, Entry, Key, Store, Unavailable

TICK_S = 1.0
# No task of the controller's own has this id.
ON_REQUEST = -1
PROPOSAL = TypeAdapter(Proposal)
#: Makes a request's answer from the actions that its event led to.
Answerer = Callable[[list[m.Action]], Answer]
log = logging.getLogger(__name__)


class Service:
    def __init__(self, problem: Problem, store: Store, drivers: Drivers, policy: str, options: Options) -> None:
        self.problem, self.store = problem, store
        self.policy, self._options = policy, options
        if any(each.sized for each in problem.functions) and not isinstance(drivers.functions, ScalingDriver):
            raise InputError(
                f"{type(drivers.functions).__name__}: cannot be told how many instances to run, and the problem's "
                "functions have sizes; give it the method scale(server, function, instances)"
            )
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
        try:
            self._load()
            counts, dead = store.part(INSTANCES) or {}, store.part(DEAD) or {}
        except InputError:
            raise
        except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{store.path}: is damaged: {error}; restore a copy, or name another --db") from None
        instances = Instances(self.controller.state.hosting, counts, self._keep_instances)
        self.executor = Executor(drivers, problem.servers, self.report, self.record, instances)
        self.failover = Failover(self.executor, self._store_reported)
        self._liveness: Liveness | None = None
        if {"node", "risk"} & set(options.survive):
            self.executor.report_seen = Gathering(self.report)
        if options.survive:
            self.executor.may_power_off = self._replacements_are_up
        self.executor.resume(instances.resumption(self.controller.state.machines))
        bookings = self.controller.books.bookings
        self._first_routes = {name: (each.flow, each.route) for name, each in bookings.items() if each.route}
        if self.executor.switches:
            waiting = [each.flow for each in bookings.values() if not each.route] if self._restarted else problem.flows
            self.executor.switches.prepare(waiting, self.record, self.executor.wake)
            dead = {name: ports for name, ports in dead.items() if self.controller.state.machines[name].failed}
            self.executor.witness = self._liveness = Liveness(self.executor, self.executor.switches, self._state, dead)
        for step in repeated_steps(self.controller.state, self._restarted):
            self.executor.add(step)
        try:
            self._start()
        except Unavailable as error:
            raise InputError(f"{store.path}: {error}") from None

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
        if not protection.current or cover.lost_priority > cover.tolerated:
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
        for flow in self.store.forgotten():
            controller.state.knowledge.forget(flow)
        loaded = controller.books.bookings
        self._unfit = [each.flow.id for each in bookings or () if loaded[each.flow.id] != each]
        self._applying: tuple[str, Proposal] | None = None
        self._stored_parts: dict[str, Any] = {}
        self._learnt_at = controller.state.knowledge.updated_at
        self._started = False
        self._restarted = document is not None
        self._controller = controller

    def _keep_instances(self, counts: dict[str, Counts]) -> None:
        with suppress(Unavailable), self.writing():
            self.store.put_parts({INSTANCES: counts})

    def _start(self) -> None:
        with self.writing():
            name = self.store.part(APPLYING)
            proposal = self.store.replan(name) if name else None
            # While the disk still fails, this spares loading every flow again for each request.
            self.store.put_parts({APPLYING: name})
        if proposal:
            self._applying = name, PROPOSAL.validate_json(proposal)
        self._handle(m.Started())
        self._started = True
        if self._applying:
            self._handle(m.Proposed(ON_REQUEST, self._applying[1]))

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
        if isinstance(event, m.FlowSet) and self.executor.switches:
            self.executor.switches.check(event.flow)
        if self._liveness:
            self._liveness.leave_to_operator(_servers_of(event, self.problem))
        return self._handle(event, key, answer)

    def apply(self, name: str, proposal: Proposal, key: Key, answer: Answerer) -> Answer:
        """Submit a stored replan, which is taken up again after a restart if it still waits for servers."""
        self.ready()
        self._applying = name, proposal
        result = self._handle(m.Proposed(ON_REQUEST, proposal), key, answer)
        assert result
        return result

    def _handle(self, event: m.Event, key: Key | None = None, answer: Answerer | None = None) -> Answer | None:
        heard_at = time.monotonic()
        actions, result = self._decide(event, key, answer)
        self._store()
        if failed_parts(event):
            self.failover.repair(actions, heard_at)
        return result

    def _handle_reported(self, event: m.Event) -> None:
        """A repair goes to the switches before it is stored. After a crash between, they report the failure again."""
        heard_at = time.monotonic()
        self.ready()
        actions, _ = self._decide(event)
        if failed_parts(event):
            self.failover.repair(actions, heard_at)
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
            touched = {name: controller.books.bookings.get(name) for name in self._unfit} | controller.touched
            parts = self._changed_parts(event)
            result = answer(actions) if answer else None
        except InputError:
            raise
        except Exception:
            self._store_reported()
            self._controller = None
            raise
        decisions = [(each.cause, each.outcome) for each in actions if isinstance(each, m.Decided)]
        forgotten = flow if flow and was_measured and not controller.state.knowledge.knows(flow) else None
        if entry := Entry(now, decisions, touched, parts, forgotten, (key, result) if key and result else None):
            self._entries.append(entry)
        self.executor.stage([each for each in actions if isinstance(each, Step)], bool(failed_parts(event)))
        self.searches.stage(controller, actions)
        if flow:
            self.searches.note_flow_change()
        self.events[type(event).__name__] += 1
        if touched or (self._options.survive and _spares(controller.books) != spares):
            self._changes += 1
        return actions, result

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
                self.disk_trouble, self._unfit = None, []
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
        """The parts of the document to write. The knowledge base is large, so it waits for an event that adds to it."""
        state, pending = self.controller.state, self.controller.replanner.pending
        if self._applying and pending is not self._applying[1] and not isinstance(event, m.Started):
            self._applying = None
        parts = to_document(state) | {APPLYING: self._applying[0] if self._applying else None}
        if self._liveness:
            parts[DEAD] = dict(self._liveness.dead)
        knowledge = parts.pop("knowledge")
        earlier, self._stored_parts = self._stored_parts, parts
        if isinstance(event, m.Started | m.Measured) or (
            isinstance(event, m.Tick) and state.knowledge.updated_at != self._learnt_at
        ):
            self._learnt_at = state.knowledge.updated_at
            return parts | {"knowledge": knowledge}
        return parts if parts != earlier or self.disk_trouble else {}

    def record(self, cause: str, outcome: str) -> None:
        log.warning("%s", printable(f"{cause}: {outcome}"))
        entry = Entry(time.time(), [(cause, outcome)])
        if self.failover.under_way:
            self._entries.append(entry)
            return
        with suppress(Unavailable), self.writing():
            self.store.put(entry)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        jobs = (self.executor.run(self._first_routes), self._tick())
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
