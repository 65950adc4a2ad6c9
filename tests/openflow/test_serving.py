import asyncio

import pytest
from support.process import Client, running
from support.switches import appctl, receive, until
from support.web import self_signed
from typer.testing import CliRunner

from greensfc import InputError
from greensfc.cli.main import app
from greensfc.control import messages as m
from greensfc.control.drivers import Drivers
from greensfc.drivers.openflow.listener import listen, tls_context
from greensfc.drivers.simulated import SimulatedFunctions, SimulatedPower
from greensfc.lab.machine import wait_for
from greensfc.model.plan import Route
from greensfc.service.executor import Executor


def test_the_command_installs_the_plan_repairs_a_link_and_restarts_without_a_change(square, network, tmp_path):
    def settled():
        health = client.send("GET", "/health")[1]
        return health["installed"] and not health["replanning"] and health

    def has_rate_after_a_packet():
        receive(network, "A", 100, (("10.0.0.1", 1), ("10.3.0.1", 5000)))
        return b'greensfc_arc_mbps{source="A",target="D"}' in client.get("/metrics")

    def assert_plan_is_in_force():
        for flow, route in zip(
            square.flows, (client.get(f"/v1/flows/{f.id}")["route"] for f in square.flows), strict=True
        ):
            if route is None:
                assert network.walk(flow) == ["A", "dropped"]
                continue
            stops = [(stop["at"], f"{stop['function']}@{stop['server']}") for stop in route["stops"]]
            places = [[node, *(name for at, name in stops if at == index)] for index, node in enumerate(route["path"])]
            assert network.walk(flow) == [*(word for place in places for word in place), "out"]

    with (listener := listen(port=0)).socket:
        port = listener.socket.getsockname()[1]
        network.build(listener.target)
    (tmp_path / "problem.json").write_text(square.model_dump_json(exclude_none=True))
    (tmp_path / "inventory.json").write_text(network.inventory.model_dump_json(exclude_none=True))
    command = ["-m", "greensfc", "serve", tmp_path / "problem.json", "--db", tmp_path / "state.db", "--policy", "paper"]
    command += ["--inventory", tmp_path / "inventory.json", "--openflow-port", port, "--poll", 0.2, "--drain", 0.01]
    with running(command, tmp_path / "log") as server, Client(server.port) as client:
        wait_for("the plan", settled)
        assert_plan_is_in_force()
        rules = {switch["node"]: switch["rules"] for switch in client.get("/health")["switches"]}
        assert rules == {node: len(table) for node, table in network.tables().items()}
        long = {"id": "long", "source": "A", "target": "B", "chain": ["ids"] * 2, "match": {"protocol": "icmp"}}
        status, answer = client.send("POST", "/v1/flows", long)
        assert (status, "1 of the 2 lanes" in answer["errors"][0]) == (422, True)
        appctl(network.ovs, "netdev-dummy/set-admin-state", network.port("A", 2), "down")
        wait_for("the repair", lambda: (health := settled()) and health["failed_links"] == [["A", "B"], ["B", "A"]])
        assert_plan_is_in_force()
        assert network.walk(square.flows[2])[:2] == ["A", "D"]
        wait_for("a port's rate", has_rate_after_a_packet)
        never = square.flows[0].model_dump(exclude_none=True) | {"max_delay_ms": 0.1}
        assert client.send("PUT", "/v1/flows/web", never)[0] == 202
        wait_for("the plan", settled)
        assert_plan_is_in_force()
        before = network.tables()
    with running(command, tmp_path / "log") as server, Client(server.port) as client:
        wait_for("the plan", settled)
        assert network.tables() == before
    assert "Traceback" not in (tmp_path / "log").read_text()


async def test_an_absent_switch_keeps_on_only_the_servers_that_rules_may_reach(square, network, driving):
    def by(node):
        stops = [{"function": name, "server": node.lower(), "at": 1} for name in web.chain]
        return web, Route(flow="web", path=["A", node, "C"], stops=stops)

    web, twice, _ = square.flows
    stuck = Route(flow="twice", path=list("ADC"), stops=[{"function": f, "server": "d", "at": 1} for f in twice.chain])
    async with driving({"web": by("B")}) as driver:
        network.ovs.vsctl("set-controller", "s4", f"unix:{network.ovs.folder}/nobody")
        await until(lambda: driver.status().troubles)
        drivers = Drivers(driver, SimulatedPower(), SimulatedFunctions())
        executor = Executor(drivers, square.servers, lambda _: None, lambda *_: None)
        for step in (m.Reroute({"web": by("D"), "twice": (twice, stuck)}), m.PowerOff("b")):
            executor.add(step)
        worker = asyncio.create_task(executor.run({}))
        await until(lambda: executor.failures >= 3)
        assert (drivers.power.on, network.walk(web)[-1]) == ({}, "out")
        executor.add(m.Reroute({"web": (None, None)}))
        await until(lambda: drivers.power.on == {"b": False})
        assert "flow twice: switch D is not connected" in executor.troubles["rerouting"]
        worker.cancel()
        await asyncio.wait([worker])


@pytest.fixture
def certified(tmp_path):
    return lambda name: self_signed(tmp_path, name)


@pytest.mark.parametrize("trusted", [True, False])
async def test_tls_admits_only_switches_that_the_authority_signed(network, driving, certified, trusted):
    ours, theirs = certified("controller"), certified("switch")
    network.ovs.vsctl("set-ssl", str(theirs[1]), str(theirs[0]), str(ours[0]))
    tls = tls_context(*ours, theirs[0] if trusted else ours[0])
    async with driving({}, tls=tls, gather_s=60 if trusted else 0.1) as driver:
        await until(lambda: trusted or tls.session_stats()["accept"] > 4)  # One has had to try again.
        assert [switch.connected for switch in driver.status().switches] == [trusted] * 4
        assert bool(network.dump("B")) == trusted


def test_bad_listening_settings_are_explained(certified, tmp_path):
    (certificate, key), (_, other_key) = certified("one"), certified("other")
    for files, message in (
        ((certificate, None, None), "also needs --openflow-key and --openflow-ca"),
        ((certificate, key, tmp_path / "none"), "--openflow-ca: .*none is not a file"),
        ((certificate, other_key, certificate), "not a certificate and its key"),
        ((certificate, key, key), "--openflow-ca: .* is not a certificate"),
    ):
        with pytest.raises(InputError, match=message):
            tls_context(*files)
    with listen(port=0).socket as taken, pytest.raises(InputError, match="choose another --openflow-host"):
        listen(port=taken.getsockname()[1])


async def test_a_switch_that_is_unknown_or_too_old_is_turned_away_with_the_reason(network, driving):
    async with driving({}) as driver:
        old = [*network.ovs.bridge("old", 8, driver.target), "--", "set", "bridge", "old", "protocols=OpenFlow10"]
        network.ovs.configure([old, network.ovs.bridge("other", 9, driver.target)])
        await until(lambda: len(driver.history) >= 2)
        assert {why for _, why in driver.history} >= {"the inventory has no dpid 0x9", "it does not speak OpenFlow 1.3"}
        assert driver.status().in_step


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--poll", "nan"], "--poll: must be from 0.1 to 3600 seconds"),
        (["--hold", "-1"], "--hold: must be from 0"),
        (["--allow-power-off"], "add --inventory"),
        (["--inventory", "any.yaml", "--boot-speed", "2"], "--boot-speed: applies to simulated servers"),
    ],
)
def test_bad_flags_exit_with_2_and_leave_no_database(flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(app, ["serve", "any.yaml", "--port", "0", *flags])
    assert (done.exit_code, message in done.stderr, list(tmp_path.iterdir())) == (2, True, [])
