"""A network around a controller. It knows the events that it sent and the actions that came back, and no more."""

import json
from collections import Counter, defaultdict
from copy import copy
from dataclasses import replace
from itertools import pairwise
from math import inf

import greensfc
from greensfc import Flow, Problem, Route
from greensfc.control import messages as m
from greensfc.control.books import Booking
from greensfc.control.controller import Controller
from greensfc.control.document import to_document
from greensfc.control.repairs import RepairTask
from greensfc.control.state import Options
from greensfc.model.failures import Failure, failure_of

MONDAY = 1_704_067_200  # Midnight in UTC.


def as_json(model):
    return model.model_dump(mode="json", exclude_none=True)


def as_stored(booking):
    """The booking after a trip through JSON."""
    route = booking.route and as_json(booking.route)
    row = json.dumps([as_json(booking.flow), booking.rate_mbps, route, booking.reason, booking.reply_mbps])
    flow, rate, route, *rest = json.loads(row)
    return Booking(Flow.model_validate(flow), rate, route and Route.model_validate(route), *rest)


def as_booked(booking):
    replies = {} if booking.flow.return_mbps is None else {"return_mbps": booking.reply_mbps}
    return as_json(booking.flow) | {"rate_mbps": booking.rate_mbps} | replies


def traffic_of(booking):
    return booking.rate_mbps + (booking.reply_mbps or 0)


def parts_of(route):
    return {*pairwise(route.path), *(stop.server for stop in route.stops)}


def within(amount, limit):
    return amount <= limit * (1 + 2e-6) + 1e-9


class World:
    """Every event goes through `send`, which fails on any action or plan that breaks a promise."""

    def __init__(self, data, policy="auto", referee=None, **options):
        self.data, self.policy, self.referee = data, policy, referee
        self.problem, self.options = Problem.model_validate(data), Options(**{"iterations": 5} | options)
        self.servers = {server.id: server for server in self.problem.servers}
        self.power = {name: "off" if server.state == "off" else "on" for name, server in self.servers.items()}
        self.functions = {function.id: function for function in self.problem.functions}
        #: The functions that the manual says run only on demand. Until it is told, a server may run any it lists.
        self.on_demand = {name for pair in self.problem.policy.apart for name in pair}
        self.on_demand |= {name for name, each in self.functions.items() if each.sized or each.hosts is not None}
        self.unknown = {name: self.on_demand & set(s.functions or ()) for name, s in self.servers.items()}
        self.instances = {name: {} for name in self.servers}
        self.started = {
            name: set(s.functions or ()) - self.on_demand for name, s in self.servers.items() if s.slots is not None
        }
        #: By flow, the least that its installed route carries, and the flows whose replies may be out of proportion.
        self.carried, self.odd_replies = {}, set()
        self.flows = {flow.id: flow for flow in self.problem.flows}
        self.routes, self.failed_servers, self.failed_arcs = {}, set(), set()
        self.tasks, self.history, self.bookings, self.now = [], [], {}, MONDAY
        self.judged, self.pauses, self.due = None, 0, {}
        #: With `survive`: the last plan if its repairs were current, and whether repairs may be using the headroom.
        self.repairs_of, self.may_strain = None, False
        self.repaired = 0
        #: Servers and arcs: those that are to be drained, and those that the controller has said are empty.
        self.drained, self.released = set(), set()
        self.measured, self.lost_power_at, self.returning, self.replans = set(), {}, set(), {}
        #: After a change of the network, stored routes may pass the usual limits.
        self.has_changed = False
        self.controller = Controller(self.problem, policy, self.options)
        self.send(m.Started())

    def send(self, event, after_s=0):
        self.now += after_s
        before, known = dict(self.routes), set(self.flows)
        underbooked = {name for name in self.routes if self.bookings[name].reason}
        self.was_pending = bool(self.controller.replanner.pending)
        self._notice(event)
        actions = self.controller.handle(event, self.now)
        self._check_repair(event, actions)
        # A flow that keeps its route may take up its new rate at any moment of the event.
        for name in self.carried.keys() & self.controller.touched.keys():
            if (booking := self.controller.touched[name]) and booking.route == self.routes[name]:
                self.carried[name] = min(self.carried[name], traffic_of(booking))
        for action in actions:
            self._carry_out(action)
            self._check_machines()
        for name, booking in self.controller.touched.items():
            if booking:
                self.bookings[name] = as_stored(booking)
            else:
                del self.bookings[name]
        self.carried = {name: traffic_of(self.bookings[name]) for name in self.routes}
        self._check_machines()
        self._check_plan()
        self._check_drains(event, before)
        self._check_moves(event, {name: route for name, route in before.items() if name not in underbooked}, known)
        self._check_protection(event, actions)
        return actions

    def refuse(self, event):
        """The event must raise an InputError and change nothing."""
        before = self._snapshot()
        try:
            self.controller.handle(event, self.now)
        except greensfc.InputError:
            assert self._snapshot() == before
        else:
            raise AssertionError(f"{event} was accepted")

    def restart(self):
        """All that survives is what a store would have written. Tasks die with the process."""
        before, document = dict(self.routes), self.document()
        self.controller = Controller(self.problem, self.policy, self.options, self.bookings.values(), document)
        assert self.document() == document
        self.tasks.clear()
        self.replans.clear()
        self.repairs_of = None
        self.send(m.Started())
        assert all(self.routes[name] == way or parts_of(way) & self.drained for name, way in before.items())

    def restart_on(self, data, **options):
        """With other links and servers, or another routing. Returns the flows whose routes changed."""
        self.data, self.problem, self.options = data, Problem.model_validate(data), replace(self.options, **options)
        self.servers = {server.id: server for server in self.problem.servers}
        for name, server in self.servers.items():
            self.power.setdefault(name, "off" if server.state == "off" else "on")
            self.unknown.setdefault(name, self.on_demand & set(server.functions or ()))
            self.instances.setdefault(name, {})
            if server.slots is not None:
                self.started.setdefault(name, set(server.functions or ()) - self.on_demand)
        for by_server in (self.power, self.unknown, self.instances, self.started, self.lost_power_at):
            for name in by_server.keys() - self.servers.keys():
                del by_server[name]
        parts = {*self.servers, *self.problem.arcs()}
        for group in (self.failed_servers, self.failed_arcs, self.drained, self.released, self.returning):
            group &= parts
        before = dict(self.routes)
        self.controller = Controller(self.problem, self.policy, self.options, self.bookings.values(), self.document())
        for name in self.controller.books.waiting:
            self.routes.pop(name, None)
            self.carried.pop(name, None)
        self.tasks.clear()
        self.replans.clear()
        self.repairs_of, self.judged, self.has_changed = None, None, True
        self.send(m.Started())
        return {name for name, route in before.items() if self.routes.get(name) != route}

    def come_to_rest(self):
        """Once events stop, nothing stays pending, and no flow lacks room that a new one like it would be given."""
        for _ in range(20):
            if not (self.settle().send(m.Tick(), after_s=6) or self.send(m.Tick(), after_s=1)):
                break
        else:
            raise AssertionError(f"the controller does not come to rest: {self.history[-6:]}")
        assert not self.controller.replanner.busy and "booting" not in self.replans.values()
        for name, booking in self.bookings.items():
            if booking.reason:
                wanted = self.controller.state.sent_instead_of(booking.demand) if booking.route else booking.demand
                assert not self._admits_a_new_flow(wanted), (name, booking.reason)
            elif self.drained & parts_of(booking.route):
                assert not self._admits_a_new_flow(booking.demand), (name, self.drained)
        used = set().union(*map(parts_of, self.routes.values()))
        assert all(part in self.released or {part, part[::-1]} & used for part in self.drained)
        return self

    def _admits_a_new_flow(self, demand):
        """In the place of the flow with its id, by a controller that knows of no other that lacks room."""
        name, running = demand.flow.id, [each for each in self.bookings.values() if each.route]
        others = [replace(each, reason=None) for each in running if each.flow.id != name]
        controller = Controller(self.problem, self.policy, self.options, others, self.document())
        if self.controller.state.strained:
            controller.books.switch_to(controller.state.allocator_up_to(self._limits()["max_link_utilization"]))
            controller.state.restrict_allocator()
        return controller.books.allocate(demand, controller.state.nearest)

    def answer(self, index=0):
        task = self.tasks.pop(index)
        return self.reply(task, task.run())

    def reply(self, task, result):
        return self.send((m.Protected if isinstance(task, RepairTask) else m.Proposed)(task.id, result))

    def repair_tasks(self):
        return [task for task in self.tasks if isinstance(task, RepairTask)]

    def settle(self):
        """Answer every task and boot every server, until there are none left."""
        for _ in range(30):
            if self.tasks:
                self.answer()
            elif booting := self.in_state("booting"):
                self.send(m.ServerBooted(booting[0]))
            else:
                return self
        raise AssertionError(f"the controller does not come to rest: {self.history[-6:]}")

    def in_state(self, power):
        return [name for name in self.power if self.power[name] == power]

    def in_use(self):
        """By server, the functions that the installed routes stop at."""
        used = defaultdict(set)
        for route in self.routes.values():
            for stop in route.stops:
                used[stop.server].add(stop.function)
        return used

    def document(self):
        return json.loads(json.dumps(to_document(self.controller.state), allow_nan=False))

    def _snapshot(self):
        controller = self.controller
        return controller.plan(), self.document(), copy(controller.state.news), controller.replanner.running

    def _notice(self, event):
        match event:
            case m.FlowSet(flow):
                if flow != self.flows.get(flow.id):
                    self.measured.discard(flow.id)
                self.flows[flow.id] = flow
                if flow.id in self.bookings:  # It may run on at its old booking.
                    self.odd_replies.add(flow.id)
            case m.FlowsAdded(flows):
                self.flows |= {flow.id: flow for flow in flows}
            case m.Measured(rates, replies):
                self.odd_replies.update(replies)
                self.measured |= {*rates, *replies} & self.flows.keys()
            case m.PowerChanged(server, False):
                self.failed_servers.add(server)
                relapsed = self.now < self.lost_power_at.get(server, -inf) + 3600
                (self.returning.discard if relapsed else self.returning.add)(server)
                self.lost_power_at[server] = self.now
            case m.DrainChanged(parts, drained):
                arcs = {arc for ends in parts.links for arc in (ends, ends[::-1])} & self.problem.arcs().keys()
                (self.drained.update if drained else self.drained.difference_update)({*parts.servers, *arcs})
                self.released &= self.drained
            case m.FlowLeft(name):
                self.flows.pop(name, None)
                self.measured.discard(name)
            case m.LinkChanged(source, target, up):
                change = self.failed_arcs.difference_update if up else self.failed_arcs.update
                change({(source, target), (target, source)})
            case m.ServerChanged(server, up):
                (self.failed_servers.discard if up else self.failed_servers.add)(server)
                self.returning.discard(server)
            case m.PartsChanged(failure, up):
                for server in self.servers.values():
                    if server.id in failure.servers or server.node in failure.nodes:
                        self._notice(m.ServerChanged(server.id, up))
                for arc in self.problem.arcs():
                    if {arc, arc[::-1]} & set(failure.links) or set(arc) & set(failure.nodes):
                        self._notice(m.LinkChanged(*arc, up))
            case m.Tick():
                self.failed_servers -= self.returning
                self.returning.clear()
                self.failed_servers.update(name for name in self.in_state("booting") if self.now > self.due[name])
            case m.ServerBooted(server) if self.power[server] == "booting":
                self.power[server] = "on"

    def _carry_out(self, action):
        match action:
            case m.PowerOn(server):
                assert self.power[server] != "on" and server not in self.failed_servers | self.drained, action
                self.power[server] = "booting"
                self.due[server] = self.now + self.servers[server].boot_s + self.options.boot_grace_s
            case m.PowerOff(server):
                assert server not in self.in_use(), action
                assert server in self.failed_servers or not self.instances[server]
                assert server in self.failed_servers | self.drained or not self.servers[server].stays_on
                self.power[server] = "off"
                self.unknown[server] |= self.instances[server].keys()  # A failed server may come back with them.
                self.instances[server] = {}
                self.started.get(server, set()).clear()
            case m.StartFunction(server, function, count):
                assert self.power[server] == "on" and server not in self.failed_servers, action
                assert (count is not None) == self.functions[function].sized, action
                if function in self.on_demand:
                    assert (count or 1) > self.instances[server].get(function, 0), action
                    self._set_count(server, function, count or 1)
                else:
                    self.started[server].add(function)
            case m.StopFunction(server, function, count):
                assert (count is not None) == self.functions[function].sized, action
                pinned = () if server in self.drained else self.servers[server].pinned
                assert count or function not in {*self.in_use()[server], *pinned}, action
                if function in self.on_demand:
                    assert function in self.unknown[server] or (count or 0) < self.instances[server][function], action
                    self._set_count(server, function, count or 0)
                else:
                    self.started[server].remove(function)
            case m.Reroute(changes):
                for name, (flow, route) in changes.items():
                    assert flow == self.flows.get(name), name
                    self.routes.pop(name, None)
                    earlier = self.carried.pop(name, inf)
                    if route:
                        assert not self._obstacles(route), (name, self._obstacles(route))
                        self.routes[name] = route
                        # Likewise one that moves, which may be diverted at its old rate first.
                        self.carried[name] = min(earlier, traffic_of(self.controller.touched[name]))
            case m.Optimise(task):
                self.tasks.append(task)
            case m.Protect(task):
                assert self.options.survive and not self.repair_tasks()
                self.tasks.append(task)
            case m.ReplanStatus(name, status, reason):
                assert self.replans.get(name, "booting") == "booting" and bool(reason) == (status != "applied"), action
                self.replans[name] = status
            case m.Decided():
                assert action.cause and action.outcome
                self.history.append(action)
                self.pauses += action.outcome.startswith("paused")

    def _set_count(self, server, function, count):
        self.unknown[server].discard(function)
        self.instances[server][function] = count
        if not count:
            del self.instances[server][function]

    def _check_machines(self):
        """After every single action: what runs fits its server, and carries the traffic that is sent to it."""
        if not self.on_demand:
            return
        for name, counts in self.instances.items():
            server, kinds = self.servers[name], [(self.functions[each], count) for each, count in counts.items()]
            assert within(sum(count * kind.instance_cpu for kind, count in kinds), server.cpu), (name, counts)
            memory = inf if server.memory_gb is None else server.memory_gb
            assert within(sum(count * kind.instance_memory_gb for kind, count in kinds), memory), (name, counts)
            assert not any(counts.keys() >= set(pair) for pair in self.problem.policy.apart), (name, counts)
            assert all(kind.hosts is None or {name, server.node} & set(kind.hosts) for kind, _ in kinds), (name, counts)
        traffic = Counter()
        for name, route in self.routes.items():
            for stop in route.stops:
                if stop.function in self.on_demand and stop.server not in self.failed_servers:
                    traffic[stop.server, stop.function] += self.carried[name]
        for (server, function), mbps in traffic.items():
            size = (self.functions[function].instance_mbps or inf) * self._limits()["max_server_utilization"]
            assert within(mbps, self.instances[server][function] * size), (server, function, mbps)

    def _limits(self):
        policy = (self.controller.books.network if self.has_changed else self.problem).policy
        least = policy.max_utilization_in_failure if self.may_strain else 0
        return {name: max(getattr(policy, name), least) for name in ("max_link_utilization", "max_server_utilization")}

    def _check_repair(self, event, actions):
        """A failure that has a current repair gets exactly that, before anything else."""
        self.may_strain |= bool(self.options.survive and (self.failed_servers or self.failed_arcs))
        match event:
            case m.ServerChanged(server, False) | m.PowerChanged(server, False):
                failure = Failure(servers=(server,))
            case m.LinkChanged(source, target, False):
                failure = Failure(links=(tuple(sorted((source, target))),))
            case m.PartsChanged(failure, False):
                pass
            case _:
                return
        for entry in self.repairs_of.contingencies if self.repairs_of else ():
            if failure_of(entry) == failure and entry.routes:
                assert {route.flow: actions[0].changes[route.flow][1] for route in entry.routes} == {
                    route.flow: route for route in entry.routes
                }
                self.repaired += 1

    def _check_protection(self, event, actions):
        status, (plan, _) = self.controller.protection(), self.judged
        assert status.kinds == self.options.survive == (plan.settings.survive or ())
        if not status.kinds:
            assert not status.protected and plan.contingencies is None
            return
        assert set(status.standbys) == {
            each.server for each in plan.servers if each.state == "idle" and each.functions
        } & set(self.in_state("on"))
        assert status.working == bool(self.repair_tasks())
        assert status.current or status.working or not isinstance(event, m.Tick)
        assert not [found for entry in plan.contingencies for each in entry.routes for found in self._obstacles(each)]
        lost = {failure_of(entry): {each.flow for each in entry.lost} for entry in plan.contingencies if entry.lost}
        assert not (status.protected and lost)
        if status.current and not status.working and isinstance(event, m.Protected) and event.repairs:
            assert {each.failure: set(each.flows) for each in status.exposures} == lost
        stopped = {each.server for each in actions if isinstance(each, m.PowerOff)} - self.failed_servers - self.drained
        if stopped and not isinstance(event, m.ServerChanged | m.PartsChanged):
            assert status.current, stopped
        self.repairs_of = plan if status.current else None

    def _check_rest(self, plan):
        """Between events, what runs is what the plan states, and what must stay on is on or on its way."""
        for entry in plan.servers:
            name, server = entry.server, self.servers[entry.server]
            assert self.power[name] != "off" or name in self.failed_servers | self.drained or not server.stays_on, name
            assert entry.state == "off" or server.stays_on or self.power[name] == "on", name
            if self.power[name] == "on":
                if self.options.survive and name in self.started:
                    assert set(entry.functions) - self.on_demand == self.started[name], name
                counts = dict.fromkeys(self.on_demand & set(entry.functions), 1) | (entry.instances or {})
                assert (self.instances[name], self.unknown[name]) == (counts, set()), name
                if server.slots is not None:
                    assert set(server.pinned) <= (running := self.started[name] | counts.keys()), name
                    assert len(running) <= server.slots, name
        for name, booking in self.bookings.items():
            flow = booking.flow
            assert booking.reason or name in self.measured or booking.rate_mbps >= (flow.rate_mbps or 0), name
            assert (booking.reply_mbps is None) == (flow.return_mbps is None), name
            if flow.return_mbps is not None and flow.rate_mbps and name not in self.odd_replies:
                assert abs(booking.reply_mbps - flow.return_mbps * booking.rate_mbps / flow.rate_mbps) < 1e-6, name

    def _obstacles(self, route):
        found = [f"{arc} has failed" for arc in pairwise(route.path) if arc in self.failed_arcs]
        found += (f"{part} is released" for part in parts_of(route) & self.released)
        for stop in route.stops:
            functions = self.started.get(stop.server, self.servers[stop.server].functions)
            if stop.function in self.on_demand:
                functions = self.instances[stop.server]
            if stop.server in self.failed_servers or self.power[stop.server] != "on":
                found.append(f"{stop.server} is not up")
            elif functions is not None and stop.function not in functions:
                found.append(f"{stop.server} does not run {stop.function}")
        return found

    def _has_failed(self, route):
        servers = {stop.server for stop in route.stops}
        return self.failed_arcs & set(pairwise(route.path)) or any(self.power[name] != "on" for name in servers)

    def _check_plan(self):
        plan, bookings = self.controller.plan(), self.bookings
        assert {name: booking.flow for name, booking in bookings.items()} == self.flows
        assert {name: booking.route for name, booking in bookings.items() if booking.route} == self.routes
        assert {r.flow: (r.path, r.stops) for r in plan.routes} == {
            name: (route.path, route.stops) for name, route in self.routes.items()
        }
        assert {each.flow for each in plan.rejected if each.reason} == self.flows.keys() - self.routes.keys()
        assert {route.flow: route.assumed_mbps for route in plan.routes} == {
            name: bookings[name].rate_mbps for name in self.routes
        }
        assert not [found for route in self.routes.values() for found in self._obstacles(route)]
        assert all(len(functions) <= self.servers[name].slots for name, functions in self.started.items())
        self._check_rest(plan)
        assert plan.settings.routing == self.options.routing
        self.may_strain &= self.controller.books.problem().policy != self.problem.policy
        if self.judged == (plan, bookings):  # The verdicts would be the same.
            return
        self.judged = plan, dict(bookings)
        booked = self.data | {"flows": [as_booked(each) for each in bookings.values()]}
        booked["policy"] = self.data.get("policy", {}) | self._limits()
        assert not greensfc.check(Problem.model_validate(booked), plan)
        if self.referee:
            assert self.referee.judge(booked, as_json(plan))[0] == []

    def _check_drains(self, event, before):
        """Only a failure sends a flow onto what is being drained, and what is released stays empty."""
        draining = self.controller.state.draining
        self.released = self.drained - {server.id for server in draining.servers} - draining.arcs
        is_failure = isinstance(event, m.LinkChanged | m.ServerChanged | m.PartsChanged | m.PowerChanged)
        for name, route in self.routes.items():
            assert not parts_of(route) & self.released, name
            assert is_failure or route == before.get(name) or not parts_of(route) & self.drained, name

    def _check_moves(self, event, before, known):
        """`before` lacks the underbooked flows, which move when that gives them their room."""
        moved = {name for name, route in before.items() if self.routes.get(name) != route}
        moved -= {name for name in self.routes.keys() & moved if parts_of(before[name]) & self.drained}
        match event:
            case m.FlowSet(flow) if flow.id not in known:
                assert not moved
                assert flow.rate_mbps in (None, self.bookings[flow.id].rate_mbps)
            case m.FlowSet(flow):
                assert moved <= {flow.id}
            case m.FlowLeft(name):
                assert moved <= {name}
            case m.Proposed() | m.ServerBooted():
                assert before.keys() <= self.routes.keys()
            case m.Tick():
                assert all(name in self.routes for name in moved)
                assert self.was_pending or all(self._is_shortcut(self.routes[name], before[name]) for name in moved)
            case _:
                assert all(self._has_failed(before[name]) for name in moved)

    def _is_shortcut(self, new, old):
        arcs = self.problem.arcs()
        draws = any(link.w_per_mbps for link in arcs.values())
        stops = [[(stop.function, stop.server) for stop in route.stops] for route in (new, old)]
        return stops[0] == stops[1] and (draws or len(new.path) < len(old.path))
