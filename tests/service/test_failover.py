"""What ports say about servers, and what a repair may overtake. tests/openflow has real switches."""

import asyncio
import sqlite3
import threading
from contextlib import contextmanager

import pytest
from support.recording import RecordingFunctions, RecordingNetwork

from greensfc import Problem, Route
from greensfc.control import messages as m
from greensfc.control.drivers import Drivers
from greensfc.drivers.simulated import SimulatedFunctions, SimulatedPower
from greensfc.drivers.switched import NetworkStatus
from greensfc.files.documents import to_data
from greensfc.service.executor import Executor
from greensfc.service.optimiser import OptimiserError


class Switches(RecordingNetwork):
    def __init__(self, down=()):
        super().__init__()
        self.down, self.repairs, self.hangs, self.on_repair = set(down), [], False, lambda: None
        self.repaired = {}

    async def start(self, routes, report):
        await super().start(routes, report)
        self.report = report
        for server in "abc":
            self.changed(server)

    async def reroute(self, changes):
        while self.hangs:
            await asyncio.sleep(0.005)
        await super().reroute(changes)

    def repair(self, changes):
        self.repairs.append({name: route and route.stops[0].server for name, (_, route) in changes.items()})
        self.repaired |= {name: route for name, (_, route) in changes.items()}

        async def send():
            self.on_repair()

        return asyncio.create_task(send())

    def functions_up(self, server):
        return {function: (server, function) not in self.down for function in ("fw", "ids")}

    def watch_functions(self, changed):
        self.changed = changed

    def set_ports(self, server, functions, up):
        for function in functions.split():
            (self.down.discard if up else self.down.add)((server, function))
            self.changed(server)

    def status(self):
        return NetworkStatus([], True, [], {})

    def may_reach(self, server, function):
        return True

    def prepare(self, *_):
        pass

    check = prepare


@pytest.fixture(autouse=True)
def short_waits(monkeypatch, in_process):
    monkeypatch.setattr("greensfc.service.liveness.STEADY_S", 0.05)


@pytest.fixture
def three(triangle, flow):
    """Server a is the cheapest, and then b."""
    server = {"cpu": 10, "functions": ["fw", "ids"]}
    servers = [
        server | {"id": name, "node": name.upper(), "active_w": active_w, "idle_w": idle_w}
        for name, active_w, idle_w in (("a", 100, 60), ("b", 200, 60), ("c", 400, 90))
    ]
    functions = [{"id": name, "cpu_per_mbps": 0.1} for name in ("fw", "ids")]
    risks = [{"id": "rack", "servers": ["a"], "links": [["A", "B"]]}]
    changes = {"servers": servers, "functions": functions, "flows": [flow("web")], "risks": risks}
    return Problem(**to_data(triangle) | changes)


@pytest.fixture
def wired(serving, three, eventually):
    @contextmanager
    def start(switches=None, functions=None, problem=three, **settings):
        drivers = Drivers(switches or Switches(), SimulatedPower(), functions or SimulatedFunctions())
        with serving(problem, drivers, **settings) as client:
            client.switches, client.power = drivers.network, drivers.power.on
            client.health = lambda: client.get("/health").json()
            client.ports = lambda *change: client.portal.call(drivers.network.set_ports, *change)
            client.settle = lambda: eventually(lambda: is_settled(client.health()))
            client.settle()
            yield client

    return start


def is_settled(health):
    return health["installed"] and not health["replanning"] and (health["protection"] or {}).get("current", True)


def history(client):
    return [f"{each['cause']}: {each['outcome']}" for each in client.get("/v1/history").json()["history"]]


def test_a_repair_reaches_the_switches_before_the_disk_and_past_a_hung_change(wired, flow, eventually):
    with wired(survive="server") as client:
        stored = []
        client.switches.on_repair = lambda: stored.extend(each.route.stops[0].server for each in store.bookings())
        store, client.switches.hangs = client.service.store, True
        client.post("/v1/flows", json=flow("late"))
        client.put("/v1/flows/web", json=flow("web", 11))
        client.ports("a", "fw", False)
        assert client.switches.repairs == [{"web": "b", "late": "b"}]
        assert (client.health()["failed_servers"], stored) == (["a"], ["a", "a"])
        assert [each.route.stops[0].server for each in client.portal.call(store.bookings)] == ["b", "b"]
        client.switches.hangs = False
        client.settle()
        assert {route.stops[0].server for route in client.switches.routes.values()} == {"b"}
        eventually(lambda: client.health()["protection"]["standbys"] == ["c"])


def test_a_slow_webhook_holds_up_no_failover_and_health_tells_of_the_lag(wired, three, flow, eventually, monkeypatch):
    class Slow(RecordingFunctions):
        hangs = False

        async def start(self, server, function):
            while self.hangs:
                await asyncio.sleep(0.005)

    data, functions = to_data(three), Slow()
    servers = [each | {"slots": 2, "functions": ["fw"] if each["id"] == "a" else []} for each in data["servers"]]
    problem = Problem(**data | {"servers": servers, "flows": [flow("web")]})
    with wired(functions=functions, problem=problem, policy="always-on") as client:
        client.post("/v1/flows", json=flow("stays", serve_at=["B"]))
        client.settle()
        functions.hangs = True
        client.post("/v1/drains", json={"server": "a"})
        client.put("/v1/flows/blocker", json=flow("blocker", chain=["ids"]))
        client.put("/v1/flows/web", json=flow("web", 11, serve_at=["C"]))
        assert client.get("/v1/flows/web").json()["installed"] is False
        client.portal.call(client.switches.report, m.LinkChanged("A", "B", up=False))
        assert client.switches.repaired["stays"].path == ("A", "C", "B")
        monkeypatch.setattr("greensfc.service.views.MOST_LAG_S", 0)
        health = client.get("/health")
        assert (health.status_code, health.json()["installed"]) == (503, False)
        assert "behind the plan, and waits for: starting" in health.json()["troubles"][0]
        functions.hangs = False
        client.settle()
        assert (client.health()["lag_s"], client.get("/v1/flows/web").json()["installed"]) == (0, True)


def test_a_flow_whose_move_waits_for_a_function_gets_a_way_round_a_cut_meanwhile(wired, three, eventually):
    class Slow(RecordingFunctions):
        async def start(self, server, function):
            while server.id != "a" and not released.is_set():
                await asyncio.sleep(0.005)

    data, released = to_data(three), threading.Event()
    servers = [each | {"slots": 1, "functions": ["fw"] if each["id"] == "a" else []} for each in data["servers"]]
    servers[1] |= {"slots": 0}
    with wired(functions=Slow(), problem=Problem(**data | {"servers": servers}), policy="always-on") as client:
        assert client.switches.routes["web"].path == ("A", "B")
        client.post("/v1/drains", json={"server": "a"})
        client.portal.call(client.switches.report, m.LinkChanged("A", "B", up=False))
        meanwhile = client.switches.repaired["web"]
        assert (meanwhile.path, meanwhile.stops[0].server) == (("A", "C", "B"), "a")
        assert client.get("/v1/drains").json()["drains"][0]["status"] == "draining"
        released.set()
        eventually(lambda: client.get("/v1/drains").json()["drains"][0]["status"] == "drained")
        assert client.switches.routes["web"].stops[0].server == "c"


def test_a_repair_that_cannot_be_stored_is_stored_once_the_disk_is_back(wired, eventually, monkeypatch):
    def refuse(_):
        raise sqlite3.OperationalError("disk full")

    with wired(survive="server") as client:
        with monkeypatch.context() as patch:
            patch.setattr(client.service.store, "put", refuse)
            client.ports("a", "fw", False)
            eventually(lambda: client.health()["troubles"])
            assert client.switches.repairs[0] == {"web": "b"}
        eventually(lambda: client.health()["failed_servers"] == ["a"] and not client.health()["troubles"])
        client.settle()
        assert client.switches.routes["web"].stops[0].server == "b"


def test_only_ports_that_ought_to_be_up_fail_a_server(wired, eventually):
    with wired() as client:
        eventually(lambda: client.power.get("b") is False)
        client.ports("b", "fw ids", False)
        client.ports("a", "ids", False)
        assert client.health()["failed_servers"] == []
        assert history(client)[0].startswith("ports of ids on server a are down: no flow counts on that")
        client.ports("a", "fw", False)
        eventually(lambda: client.power.get("b"))
        assert (client.health()["failed_servers"], client.health()["waiting"]) == (["a"], 1)
        assert client.get("/v1/servers").json()["servers"][1]["power"] == "booting"
        client.ports("b", "fw ids", True)
        eventually(lambda: "web" in client.switches.routes and client.switches.routes["web"].stops[0].server == "b")
        assert client.health()["failed_servers"] == ["a"]


def test_a_standby_that_loses_one_function_is_replaced(wired, eventually):
    with wired(survive="server") as client:
        client.ports("b", "ids", False)
        assert client.health()["failed_servers"] == []
        client.ports("b", "ids", True)
        client.ports("b", "fw", False)
        eventually(lambda: client.health()["protection"]["standbys"] == ["c"])
        assert (client.health()["failed_servers"], client.switches.repairs) == (["b"], [])


def test_a_death_is_found_at_a_restart_and_its_end_after_another(wired, eventually):
    with wired(policy="always-on"):
        pass
    for _ in range(2):
        with wired(Switches({("a", "fw")}), policy="always-on") as client:
            assert (client.health()["failed_servers"], client.switches.routes["web"].stops[0].server) == (["a"], "b")
    with wired(policy="always-on") as client:
        eventually(lambda: client.health()["failed_servers"] == [])


def test_a_server_returns_later_after_each_relapse_and_never_against_the_operator(wired, eventually, monkeypatch):
    with wired(policy="always-on") as client:
        now = [0.0]
        monkeypatch.setattr("greensfc.service.liveness.monotonic", lambda: now[0])

        def failed_after(seconds):
            now[0] += seconds
            client.portal.call(client.switches.changed, "c")
            return client.health()["failed_servers"]

        for steady_s in (0.05, 0.1, 0.2):
            client.ports("c", "fw ids", False)
            client.ports("c", "fw ids", True)
            assert (failed_after(0.9 * steady_s), failed_after(0.2 * steady_s)) == (["c"], [])
            eventually(lambda: client.get("/v1/servers").json()["servers"][2]["power"] == "on")
        client.ports("c", "fw ids", False)
        client.post("/v1/failures", json={"server": "c"})
        client.ports("c", "fw ids", True)
        assert failed_after(1000) == ["c"]


def test_ports_may_follow_starts_and_stops_but_a_start_without_them_fails(wired, three, flow, eventually, monkeypatch):
    class Orchestrator(RecordingFunctions):
        lies = False

        async def start(self, server, function):
            if not self.lies:
                asyncio.get_running_loop().call_later(0.03, switches.set_ports, server.id, function, True)

        async def stop(self, server, function):
            switches.set_ports(server.id, function, False)

    data = to_data(three)
    problem = Problem(**data | {"servers": [data["servers"][0] | {"slots": 1, "functions": ["fw"]}]})
    switches, functions = Switches({("a", "fw"), ("a", "ids")}), Orchestrator()
    with wired(switches, functions, problem) as client:
        client.put("/v1/flows/web", json=flow("web", chain=["ids"]))
        client.settle()
        assert (switches.down, client.health()["failed_servers"]) == ({("a", "fw")}, [])
        monkeypatch.setattr("greensfc.service.liveness.LAG_S", 0.05)
        functions.lies = True
        client.put("/v1/flows/web", json=flow("web"))
        eventually(lambda: client.health()["failed_servers"] == ["a"])


def test_the_parts_of_a_risk_are_gathered_into_one_failure(wired, eventually):
    def collapse():
        client.switches.report(m.LinkChanged("B", "A", up=False))
        client.switches.set_ports("a", "fw", False)

    with wired(survive="risk") as client:
        client.portal.call(collapse)
        eventually(lambda: client.switches.repairs)
        client.settle()
        assert "risk rack failed: rerouted 1 of the 1 flows that used it, 1 as stored" in history(client)


def test_no_server_is_powered_off_while_its_replacement_boots(wired, eventually):
    with wired(survive="server") as client:
        client.ports("c", "fw ids", False)
        client.ports("a", "fw", False)
        eventually(lambda: client.power.get("c"))
        ticks = client.service.events["Tick"]
        eventually(lambda: client.service.events["Tick"] > ticks + 3)
        assert client.power.get("a") is not False
        client.ports("c", "fw ids", True)
        eventually(lambda: client.power.get("a") is False)


def test_after_a_failed_start_nothing_stops_before_the_next_choice_runs(three):
    calls = []

    def to(server):
        stops = [{"function": "fw", "server": server, "at": 0}]
        return m.Reroute({"web": (None, Route(flow="web", path=[server.upper()], stops=stops))})

    class Logged(RecordingNetwork):
        async def reroute(self, changes):
            calls.append(f"to {changes['web'][1].stops[0].server}")

    class Functions:
        async def start(self, server, function):
            if server.id == "b":
                raise OSError("no room")
            calls.append(f"start {server.id}")

        async def stop(self, server, function):
            calls.append(f"stop {server.id}")

    async def scenario():
        def replan(_):
            executor.stage([m.StartFunction("c", "fw"), to("c")], after_failure=True)
            executor.release(stored=True)

        executor = Executor(Drivers(Logged(), SimulatedPower(), Functions()), three.servers, replan, lambda *_: None)
        for step in (m.StartFunction("b", "fw"), to("b"), m.StopFunction("a", "fw")):
            executor.add(step)
        worker = asyncio.create_task(executor.run({}))
        while executor.backlog:
            await asyncio.sleep(0.005)
        worker.cancel()

    asyncio.run(asyncio.wait_for(scenario(), 60))
    assert calls == ["start c", "to c", "stop a"]


def test_repairs_wait_for_no_replan_and_are_asked_for_again_after_a_crash(wired, flow, eventually):
    released, crashes = threading.Event(), [OptimiserError("it crashed")]

    def crash_once(work, limit_s):
        if crashes:
            raise crashes.pop()
        return work()

    with wired(survive="server") as client:
        searches = client.service.searches
        searches.protector._ask = crash_once
        client.portal.start_task_soon(searches.optimiser.call, released.wait)
        try:
            client.post("/v1/flows", json=flow("late"))
            eventually(lambda: not crashes and client.health()["protection"]["protected"])
            assert client.health()["replanning"]
            assert "working out repairs failed: it crashed" in history(client)
        finally:
            released.set()


def test_a_preview_counts_standbys_and_names_those_that_must_boot(wired, three, eventually):
    a, b, c = three.servers
    problem = three.model_copy(update={"servers": [a, b, c.model_copy(update={"idle_w": 300})]})
    with wired(problem=problem, survive="server") as client:
        client.post("/v1/failures", json={"server": "b"})
        eventually(lambda: client.health()["protection"]["standbys"] == ["c"])
        client.post("/v1/failures", json={"server": "b", "up": True})
        client.settle()
        preview = client.post("/v1/replans", json={"alpha": 0}).json()
        assert (preview["before"]["power_w"], preview["after"]["power_w"]) == (100 + 300, 100 + 60)
        assert preview["boots"] == ["b"]


def test_a_loss_that_no_plan_avoids_keeps_no_server_powered_while_flows_change(wired, three, flow, eventually):
    released = threading.Event()
    problem = Problem(**to_data(three) | {"flows": [flow("web", serve_at=["A"]), flow("gone")]})
    with wired(problem=problem, survive="server") as client:
        client.service.searches.protector._ask = lambda work, _: released.wait() and work()
        try:
            client.delete("/v1/flows/gone")
            assert client.health()["protection"]["exposed"] == 1
            assert client.portal.call(client.service.executor.may_power_off)
            client.post("/v1/flows", json=flow("late"))
            assert not client.portal.call(client.service.executor.may_power_off)
        finally:
            released.set()


def test_health_metrics_and_the_plan_tell_of_protection_across_restarts(wired, referee, eventually):
    def metric(name):
        return [line.partition(" ")[2] for line in client.get("/metrics").text.splitlines() if line.startswith(name)]

    with wired() as client:
        assert (client.health()["protection"], metric("greensfc_protected")) == (None, [])
    for _ in range(2):
        with wired(survive="server,link") as client:
            eventually(lambda: client.health()["protection"]["protected"])
            standbys = [server["id"] for server in client.get("/v1/servers").json()["servers"] if server["standby"]]
            assert standbys == client.health()["protection"]["standbys"] != []
            plan = client.get("/v1/plan").json()
            assert (referee.judge(client.get("/v1/problem").json(), plan)[0], len(plan["contingencies"])) == ([], 2)
            assert (metric("greensfc_protected"), metric("greensfc_standbys")) == (["1.0"], ["1.0"])
    with wired(survive="server,link") as client:
        assert client.post("/v1/failures", json={"node": "C"}).status_code == 200
        client.settle()
        health = client.get("/health")
        found = health.json()["protection"]
        assert (health.status_code, health.json()["failed_servers"], found["protected"]) == (200, ["c"], False)
        assert [(each["name"], each["lost_flows"], each["lost_mbps"]) for each in found["exposures"]] == [
            ("link A-B", 1, 10)
        ]
        assert metric("greensfc_exposed_") == ["0.0", "1.0", "0.0", "10.0"]
        client.post("/v1/failures", json={"node": "C", "up": True})
    with wired() as client:
        assert (client.health()["protection"], client.get("/v1/plan").json().get("contingencies")) == (None, None)
        client.post("/v1/failures", json={"risk": "rack"})
        assert (client.health()["failed_servers"], len(client.health()["failed_links"])) == (["a"], 2)
        for body in ({"risk": "duct"}, {"node": "Q"}, {"node": "A", "risk": "rack"}):
            assert client.post("/v1/failures", json=body).status_code == 422


def test_the_worker_goes_on_when_a_server_is_retired_during_its_stop(wired, triangle, flow, eventually):
    class Stuck(Switches):
        stuck = False

        async def reroute(self, changes):
            if self.stuck:
                raise OSError("a switch is absent")
            await super().reroute(changes)

        def may_reach(self, server, function):
            return False

    class SlowToStop(RecordingFunctions):
        async def stop(self, server, function):
            stopping.set()
            while switches.stuck:
                await asyncio.sleep(0.005)

    switches, stopping = Stuck(), threading.Event()
    switches.functions_up = lambda server: {}
    switches.watch_functions = lambda changed: setattr(switches, "changed", lambda server: None)
    with wired(switches, SlowToStop(), Problem(**to_data(triangle) | {"flows": [flow("web")]})) as client:
        switches.stuck = True
        client.post("/v1/drains", json={"server": "a"})
        assert stopping.wait(60)
        network = client.get("/v1/network").json()
        client.put("/v1/network", json=network | {"servers": network["servers"][1:]})
        switches.stuck = False
        eventually(lambda: client.service.crash or switches.routes["web"].stops[0].server == "c")
        assert client.service.crash is None
