"""The network driver for OpenFlow 1.3 switches."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from os_ken.ofproto import ofproto_v1_3_parser as parser

from ...control.drivers import Report
from ...model.errors import InputError
from ...model.plan import Route
from ...model.problem import Flow, Problem
from ...model.words import count
from ..inventory import Inventory
from ..switched import Changes, NetworkStatus, SwitchStatus
from . import wire
from .installer import Installer, Progress
from .listener import Listener
from .monitor import FLOW_COUNTERS, Monitor, by_flow
from .ports import Ports
from .repair import have_one_chain, send_repair
from .rules import COOKIE_PREFIX, Key, flow_cookie, guard_rules, two_way_functions
from .session import DATAPATH, Session, SwitchError, is_up
from .tables import UNKNOWN_OUTPUT, Rules, Tables

#: How often whole tables are read. Each poll compares only the number of our rules.
AUDIT_S = 60.0
#: Flows that are compiled before the event loop gets a turn.
AT_A_TIME = 20
log = logging.getLogger(__name__)


class OpenFlowNetwork:
    """`start` waits `gather_s` at most for the switches, and goes on with those that are there."""

    def __init__(
        self,
        problem: Problem,
        inventory: Inventory,
        listener: Listener,
        poll_s: float,
        drain_s: float,
        gather_s: float = 10.0,
    ) -> None:
        self._problem, self._inventory = problem, inventory
        self._listener = listener
        self._poll_s, self._gather_s = poll_s, gather_s
        self._tables = Tables()
        self._monitor = Monitor(problem, inventory)
        self._ports = Ports(problem, inventory, lambda event: self._monitor.report(event))
        self._ports.on_edge = self._note_edge
        self._installer = Installer(problem, inventory, self._tables, drain_s)
        self._installer.on_deleted = self._monitor.forget
        self._sessions = self._installer.sessions
        self._node_of = {switch.dpid: switch.node for switch in inventory.switches}
        self._two_way: set[str] = set()
        self._flows: dict[int, tuple[Flow, Route | None]] = {}
        #: What `reroute` was given, while it waits for the tables.
        self._asked: dict[str, tuple[Flow | None, Route | None]] = {}
        self._repairs: set[asyncio.Task[None]] = set()
        #: By cookie, why its rules are not as wanted.
        self._failed: dict[int, str] = {}
        self._tables_lock = asyncio.Lock()
        self._all_connected = asyncio.Event()
        self._mending_due = asyncio.Event()
        self._server: asyncio.Server | None = None
        self._tasks: set[asyncio.Task[Any]] = set()
        self._turned_away: set[str] = set()
        self._wake: Callable[[], None] = lambda: None

    def prepare(self, waiting: Iterable[Flow], record: Callable[[str, str], None], wake: Callable[[], None]) -> None:
        self._want({flow.id: (flow, None) for flow in waiting})
        self._monitor.record = record
        self._wake = wake

    def wire(self, problem: Problem, inventory: Inventory) -> None:
        """Go on with another network. The switches that stay the same keep their sessions and their rules."""
        earlier, self._node_of = self._node_of, {switch.dpid: switch.node for switch in inventory.switches}
        for node in (node for dpid, node in earlier.items() if self._node_of.get(dpid) != node):
            if session := self._sessions.pop(node, None):
                session.close("it is no longer in the inventory")
            self._ports.forget(node)
        self._problem, self._inventory = problem, inventory
        self._tables.unsettled |= {COOKIE_PREFIX, *self._flows}
        self._mending_due.set()
        for part in (self._installer, self._monitor, self._ports):
            part.wire(problem, inventory)

    async def start(self, routes: Mapping[str, tuple[Flow, Route]], report: Report) -> None:
        """What cannot be installed yet is left to `reroute` to raise."""
        self._monitor.report = report
        self._want(routes)
        if self._server is None:
            self._server = await asyncio.start_server(
                self._accept, sock=self._listener.socket, ssl=self._listener.tls, backlog=4096
            )
            with suppress(TimeoutError):
                async with asyncio.timeout(self._gather_s):
                    await self._all_connected.wait()
            self._tasks |= {asyncio.create_task(self._keep_mending()), asyncio.create_task(self._keep_polling())}
        async with self._tables_lock:
            await self._settle()

    async def reroute(self, changes: Changes) -> None:
        """Flows succeed or fail one by one."""
        self._asked.update(changes)
        async with self._tables_lock:
            asked, self._asked = self._asked, {}
            self._want(asked)
            await self._settle()
            if self._failed:
                raise SwitchError(self._failure())

    def repair(self, changes: Changes) -> asyncio.Future[None]:
        """It does not wait for the tables' lock, but takes its flows away from whatever is being installed."""
        chain_kept = {}
        for name, (flow, route) in changes.items():
            self._asked.pop(name, None)
            cookie = flow_cookie(name)
            old_flow, old_route = self._flows.get(cookie, (None, None))
            same = old_flow is flow and have_one_chain(old_route, route)
            chain_kept[cookie] = same and cookie not in self._tables.unsettled
        self._want(changes)
        self._installer.overtake(set(chain_kept))
        task = asyncio.create_task(send_repair(self._installer, self._ports, self._target, chain_kept))
        for tasks in (self._tasks, self._repairs):
            tasks.add(task)
            task.add_done_callback(tasks.discard)
        return task

    def watch_functions(self, changed: Callable[[str], None]) -> None:
        self._ports.on_server = changed

    def functions_up(self, server: str) -> Mapping[str, bool]:
        return self._ports.functions_up(server)

    async def close(self) -> None:
        if self._server:
            self._server.close()
        for task in (tasks := list(self._tasks)):
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._listener.socket.close()

    def check(self, flows: Iterable[Flow]) -> None:
        if faults := self._inventory.flow_faults(self._problem, [flow for flow in flows if flow.match]):
            raise InputError(*(f"the inventory's {fault}" for fault in faults))

    def status(self) -> NetworkStatus:
        switches = [
            SwitchStatus(node, node in self._sessions, len(self._tables.at[node]) if node in self._sessions else None)
            for node in self._inventory.switch_at
        ]
        troubles = [f"switch {switch.node} is not connected" for switch in switches if not switch.connected]
        if self._failed:
            troubles.append(f"rules are not in place: {self._failure()}")
        in_step = not (troubles or self._tables.unsettled)
        troubles += (
            f"the edge port of switch {node} is down, which cuts off {count(flows, 'flow')}"
            for node in self._ports.edges_down()
            if (flows := self._flows_at(node))
        )
        troubles += self._monitor.troubles(self._sessions)
        return NetworkStatus(switches, in_step, troubles, self._monitor.arc_mbps)

    def may_reach(self, server: str, function: str | None) -> bool:
        if (node := next((each.node for each in self._problem.servers if each.id == server), None)) is None:
            return False
        instances = [each for each in self._inventory.instances if each.server == server]
        lanes = [lane for each in instances if function in (None, each.function) for lane in each.lanes]
        ports = {port for lane in lanes for port in lane.ports}
        table = self._tables.at.get(node)
        return table is None or any(rule.output in ports or rule.output == UNKNOWN_OUTPUT for rule in table.values())

    def _flows_at(self, node: str) -> int:
        return sum(node in (flow.source, flow.target) for flow, _ in self._flows.values())

    def _note_edge(self, node: str, up: bool) -> None:
        """No other route would help, so the flows keep theirs and go on as soon as it is back."""
        flows = count(self._flows_at(node), "flow")
        outcome = f"it connects {flows} again" if up else f"that cuts off {flows}, whose routes stay"
        self._monitor.record(f"the edge port of switch {node} is {'up' if up else 'down'}", outcome)

    def _want(self, changes: Changes) -> None:
        for name, (flow, route) in changes.items():
            self._tables.unsettled.add(cookie := flow_cookie(name))
            if flow and flow.match:
                self._flows[cookie] = flow, route
            else:
                self._flows.pop(cookie, None)
        if self._two_way or two_way_functions(flow for flow, _ in changes.values() if flow):
            two_way = two_way_functions(flow for flow, _ in self._flows.values())
            if two_way != self._two_way:
                self._two_way = two_way
                self._tables.unsettled.add(COOKIE_PREFIX)

    def _failure(self) -> str:
        cookie, why = min(self._failed.items())
        what = f"flow {self._flows[cookie][0].id}" if cookie in self._flows else "a flow that left"
        others = f" (and {len(self._failed) - 1} more)" if len(self._failed) > 1 else ""
        return f"{'the guards of the lanes' if cookie == COOKIE_PREFIX else what}: {why}{others}"

    async def _settle(self) -> None:
        """Bring the unsettled flows to their rules, and finish what repairs have begun meanwhile."""
        while True:
            while self._repairs:
                await asyncio.wait(self._repairs)
            with self._installer.tracking() as progress:
                await self._install_unsettled(progress)
            if not progress.overtaken:
                return

    async def _install_unsettled(self, progress: Progress) -> None:
        """Flows that fail on the way are taken back."""
        tables, failed = self._tables, progress.failed
        targets: dict[int, Rules] = {}
        for number, cookie in enumerate(list(tables.unsettled), 1):
            try:
                targets[cookie] = self._target(cookie)
            except InputError as error:
                failed[cookie] = str(error)
            if number % AT_A_TIME == 0:
                await asyncio.sleep(0)
        before = {cookie: dict(tables.of(cookie)) for cookie in tables.unsettled}
        await self._installer.install(targets, progress)
        retreating = (failed.keys() & self._flows.keys()) - progress.overtaken
        retreats = {cookie: self._retreat(cookie, before[cookie]) for cookie in retreating}
        await self._installer.install(retreats, Progress(overtaken=progress.overtaken))
        # A flow may have lost a rule to another that took over its match.
        robbed = {cookie for cookie, rules in targets.items() if not rules.keys() <= tables.of(cookie).keys()}
        tables.unsettled = (tables.unsettled - targets.keys()) | failed.keys() | robbed | progress.overtaken
        self._failed = failed

    def _target(self, cookie: int) -> Rules:
        if cookie == COOKIE_PREFIX:
            guards = guard_rules(self._problem, self._inventory, self._two_way)
            return {rule.key: rule for rule in guards if rule.node in self._sessions}
        return self._tables.compile(self._inventory, *self._flows[cookie]) if cookie in self._flows else {}

    def _retreat(self, cookie: int, before: Rules) -> Rules:
        """A failed flow's old rules, if those were for its packets. A direction without any is blocked."""
        flow = self._flows[cookie][0]
        switch = self._inventory.switch_at.get(flow.source)
        entry = flow.source, switch and switch.edge_port, flow.match
        kept = self._tables.of(cookie)
        if any((rule.node, rule.in_port, rule.match) == entry for rule in before.values()):
            if all(rule.output != UNKNOWN_OUTPUT for rule in before.values()):
                kept = before
        elif flow.source in self._sessions:
            kept = {}
        blocks: Rules = {}
        with suppress(InputError):
            blocks = self._tables.compile(self._inventory, flow, None)
        return {key: rule for key, rule in blocks.items() if not self._installer.obstacle(rule)} | dict(kept)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(self._attend(Session(reader, writer)))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _attend(self, session: Session) -> None:
        listening = asyncio.create_task(session.listen())
        node = None
        try:
            datapath_id, is_main = await session.handshake()
            if (node := self._node_of.get(datapath_id)) is None:
                raise SwitchError(f"the inventory has no dpid {datapath_id:#x}")
            if not is_main:  # It is meant for packets, of which we want none. If closed, it would be opened again.
                await listening
                return
            await self._enrol(node, session)
            await listening
            self._monitor.record(f"switch {node} left", session.ended or "")
        except SwitchError as error:
            # Switches try again every few seconds.
            if str(error) not in self._turned_away and len(self._turned_away) < 100:
                self._turned_away.add(str(error))
                self._monitor.record("a switch was turned away", str(error))
        finally:
            session.close("the controller stopped")
            listening.cancel()
            if node is not None and self._sessions.get(node) is session:
                del self._sessions[node]
                self._monitor.reset(node)
                self._ports.forget(node)

    async def _enrol(self, node: str, session: Session) -> None:
        if earlier := self._sessions.pop(node, None):
            earlier.close("a switch with its dpid connected")
        changed: dict[int, bool] = {}
        session.on_port = changed.__setitem__
        ports = {port.port_no: is_up(port) for port in await session.ask(parser.OFPPortDescStatsRequest(DATAPATH))}
        entries = await session.ask(parser.OFPFlowStatsRequest(DATAPATH))
        async with self._tables_lock:
            returning = node in self._tables.at
            surprises = await self._adopt(node, session, entries)
            if rival := self._sessions.get(node):
                rival.close("a switch with its dpid connected")
            self._sessions[node] = session
            self._tables.unsettled.add(COOKIE_PREFIX)
        self._monitor.reset(node)
        self._ports.set_all(node, ports | changed)
        session.on_port = lambda port, up: self._ports.set_one(node, port, up)
        if returning:
            self._monitor.record(f"switch {node} returned", f"{surprises} of its rules had changed")
        if len(self._sessions) == len(self._node_of):
            self._all_connected.set()
        self._mending_due.set()

    async def _adopt(self, node: str, session: Session, entries: list[Any]) -> int:
        read = [(wire.read_rule(node, entry), entry) for entry in entries]
        strays = [entry for rule, entry in read if rule is None and wire.is_ours(entry.cookie)]
        self._installer.foreign[node] = {rule.key for rule, _ in read if rule and not wire.is_ours(rule.cookie)}
        surprises = self._tables.adopt(node, (rule for rule, _ in read if rule and wire.is_ours(rule.cookie)))
        await session.apply([wire.entry_deletion(entry) for entry in strays])
        return len(strays) + surprises

    async def _keep_mending(self) -> None:
        while True:
            await self._mending_due.wait()
            async with self._tables_lock:
                self._mending_due.clear()
                was_failing = bool(self._failed)
                try:
                    await self._settle()
                except Exception:
                    log.exception("mending the switches' rules failed")
            if was_failing and not self._failed:
                self._wake()

    async def _keep_polling(self) -> None:
        audited = time.monotonic()
        while True:
            await asyncio.sleep(self._poll_s)
            if audit := time.monotonic() > audited + AUDIT_S:
                audited = time.monotonic()
            polls = [self._poll(node, session, audit) for node, session in self._sessions.items()]
            rates = [rate for found in await asyncio.gather(*polls) for rate in found.items()]
            measured = by_flow(rates, self._flows)
            if measured.rates or measured.replies:
                self._monitor.report(measured)

    async def _poll(self, node: str, session: Session, audit: bool) -> dict[tuple[int, Key], float]:
        """A switch that refuses one kind of request is still asked the others."""
        rates = {}
        with self._monitor.asking(node, FLOW_COUNTERS):
            rates = await self._monitor.flow_rates(node, session)
        with self._monitor.asking(node, "port counters"):
            await self._monitor.read_ports(node, session)
        with self._monitor.asking(node, "count of rules"):
            audit |= await self._has_drifted(node, session)
        if audit:
            with self._monitor.asking(node, "table"):
                await self._audit(node, session)
        return rates

    async def _has_drifted(self, node: str, session: Session) -> bool:
        (ours,) = await session.ask(wire.count_request())
        return bool(ours.flow_count != len(self._tables.at[node])) and not self._tables_lock.locked()

    async def _audit(self, node: str, session: Session) -> None:
        edits = self._installer.edits[node]
        entries = await session.ask(parser.OFPFlowStatsRequest(DATAPATH))
        async with self._tables_lock:
            current = edits == self._installer.edits[node] and self._sessions.get(node) is session
            if current and (surprises := await self._adopt(node, session, entries)):
                self._monitor.record(f"switch {node} was changed from outside", f"mending {surprises} rules")
        if self._tables.unsettled:
            self._mending_due.set()
