import asyncio
import base64
import os
import re
import subprocess
import sys
import threading
import time
import traceback
from uuid import UUID

import bcrypt
import httpx
import pytest
from support.lab import quick_emulator
from support.switches import until
from support.web import web_server

from greensfc import InputError, Server
from greensfc.drivers.calls import CallError
from greensfc.drivers.endpoints import Redfish
from greensfc.drivers.redfish import RedfishPower, Timing

PASSWORD = "pässword-€"
SYSTEM = "/redfish/v1/Systems/1"
QUICK = Timing(poll_s=0.01, resend_s=0.05, settle_s=60, give_up_s=60)


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("BMC_PASSWORD", PASSWORD)


def server(name="s", **fields):
    return Server(id=name, node="A", cpu=1, active_w=1, idle_w=1, **fields)


def endpoint(url, name="s", **fields):
    return Redfish(server=name, url=url, username="admin", password_env="BMC_PASSWORD", **fields)


def switch(url, on, timing=QUICK, **fields):
    asyncio.run(RedfishPower([endpoint(url, **fields)], True, timing=timing).set_power(server(), on))


@pytest.fixture
def emulator(tmp_path):
    """The urls of four systems: two off, two on."""
    systems = [
        {"uuid": str(UUID(int=n + 1)), "name": f"s{n}", "power_state": state, "nics": []}
        for n, state in enumerate(["Off", "Off", "On", "On"])
    ]
    (tmp_path / "users").write_bytes(b"admin:" + bcrypt.hashpw(PASSWORD.encode(), bcrypt.gensalt(4)))
    settings = {"FAKE_SYSTEMS": systems, "STATE_DIR": str(tmp_path), "AUTH_FILE": str(tmp_path / "users")}
    (config := tmp_path / "config").write_text("".join(f"SUSHY_EMULATOR_{k} = {v!r}\n" for k, v in settings.items()))
    # At least a second, so that a change of mind comes while the first request is under way.
    command = [sys.executable, *quick_emulator("sushy_tools.emulator.main", delay_s=2)]
    command += ["--fake", "-i", "127.0.0.1", "-p", "0"]
    log = tmp_path / "log"
    with log.open("w") as output:
        environment = os.environ | {"TMPDIR": str(tmp_path)}
        process = subprocess.Popen([*command, "--config", config], stdout=output, stderr=output, env=environment)
    try:
        deadline = time.monotonic() + 120
        while not (found := re.search(r"http://127.0.0.1:\d+(?=\D)", log.read_text())):
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield [f"{found[0]}/redfish/v1/Systems/{system['uuid']}" for system in systems]
    finally:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_on_the_emulator_servers_end_in_the_state_last_asked_for(emulator, monkeypatch):
    def states():
        with httpx.Client(auth=("admin", PASSWORD), trust_env=False, timeout=60) as client:
            return [client.get(url).json()["PowerState"] for url in emulator]

    assert states() == ["Off", "Off", "On", "On"]
    endpoints = [endpoint(url, str(n)) for n, url in enumerate(emulator)]
    driver = RedfishPower(endpoints, allow_power_off=True, timing=Timing(poll_s=0.3))
    log = []

    async def change_of_mind(name, first):
        task = asyncio.create_task(driver.set_power(server(name), first))
        while name not in driver._requests:
            await asyncio.sleep(0.01)
        task.cancel()
        await driver.set_power(server(name), not first)

    async def all_four():
        await asyncio.gather(
            driver.set_power(server("0"), True),
            change_of_mind("1", True),
            driver.set_power(server("2"), False),
            change_of_mind("3", False),
        )
        await RedfishPower(endpoints, say=log.append).set_power(server("0"), False)

    asyncio.run(all_four())
    assert states() == ["On", "Off", "Off", "On"]
    assert log == ["server 0 is not needed, but stays on: powering off needs --allow-power-off"]
    with pytest.raises(CallError, match="has 4 systems"):
        switch(emulator[0].rpartition("/")[0], True)
    monkeypatch.setenv("BMC_PASSWORD", "wrong")
    with pytest.raises(CallError, match=r"401.*credentials"):
        switch(emulator[1], True)


class Machine:
    """A system that obeys a reset `lag` readings later, if `obeys` says so."""

    def __init__(self, state, obeys=lambda resets: True, lag=0, target=SYSTEM + "/reset", offers=None):
        self.offers = offers or ["On", "GracefulShutdown", "ForceOff"]
        self.state, self.obeys, self.lag, self.target = state, obeys, lag, target
        self.resets, self.coming = [], []

    def __call__(self, request):
        if request.method == "POST":
            self.resets.append(request.body["ResetType"])
            if self.obeys(self.resets) and not self.coming:
                goes_on = self.state == "Off" if self.resets[-1] == "PushPowerButton" else self.resets[-1] == "On"
                self.coming = [self.state] * self.lag + ["On" if goes_on else "Off"]
            return 200
        if request.path != SYSTEM:
            return 200, {"Name": "Systems", "Members": [{"@odata.id": SYSTEM}]}, {}
        self.state = self.coming.pop(0) if self.coming else self.state
        reset = {"target": self.target, "ResetType@Redfish.AllowableValues": self.offers}
        return 200, {"Id": "1", "PowerState": self.state, "Actions": {"#ComputerSystem.Reset": reset}}, {}


def test_an_ignored_request_is_sent_again_and_a_lone_system_is_found():
    with web_server(machine := Machine("Off", lambda resets: len(resets) == 3)) as web:
        switch(web.url, True)
    assert (machine.state, machine.resets) == ("On", ["On"] * 3)


def test_a_shutdown_is_graceful_first_and_then_forced():
    with web_server(machine := Machine("On", lambda resets: resets[-1] == "ForceOff")) as web:
        switch(web.url, False, Timing(poll_s=0.01, resend_s=0.05, settle_s=0.2))
    assert (machine.state, machine.resets[0], machine.resets[-1]) == ("Off", "GracefulShutdown", "ForceOff")


@pytest.mark.parametrize(("state", "offers"), [("On", ["On", "ForceOff"]), ("Off", ["ForceOff"])])
def test_the_button_comes_before_force_and_is_pressed_only_once(state, offers):
    with web_server(machine := Machine(state, lag=12, offers=[*offers, "PushPowerButton"])) as web:
        switch(web.url, on=state == "Off", timing=Timing(poll_s=0.01, resend_s=0.01))
    assert machine.resets == ["PushPowerButton"]


def test_a_button_that_does_nothing_is_followed_by_force():
    machine = Machine("On", lambda resets: len(resets) == 2, offers=["ForceOff", "PushPowerButton"])
    with web_server(machine) as web:
        switch(web.url, False, Timing(poll_s=0.01, resend_s=0.01, settle_s=0.1))
    assert machine.resets == ["PushPowerButton", "ForceOff"]


@pytest.mark.parametrize("status", [429, 503])
def test_no_request_comes_before_retry_after(status):
    with web_server(lambda _: (status, {}, {"Retry-After": "1000"})) as web:
        driver = RedfishPower([endpoint(web.url + SYSTEM)], timing=QUICK)
        for call in (lambda: driver.set_power(server(), True), lambda: driver.is_on("s")):
            with pytest.raises(CallError, match="Retry-After"):
                asyncio.run(call())
    assert len(web.requests) == 1


@pytest.mark.parametrize("status", [401, 403])
def test_a_refused_password_is_not_sent_again_until_it_changes(status, monkeypatch):
    machine, right = Machine("On"), f"Basic {base64.b64encode(b'admin:right').decode()}"
    with web_server(lambda request: machine(request) if request.authorization == right else status) as web:
        driver = RedfishPower([endpoint(web.url + SYSTEM)], True, timing=QUICK)
        for call in [lambda: driver.set_power(server(), False), lambda: driver.is_on("s")] * 2:
            with pytest.raises(CallError, match="until its password changes"):
                asyncio.run(call())
        assert len(web.requests) == 1
        monkeypatch.setenv("BMC_PASSWORD", "right")
        asyncio.run(driver.set_power(server(), False))
    assert machine.state == "Off"


def test_a_server_that_is_shutting_down_is_not_taken_for_booted():
    async def change_of_mind(driver):
        task = asyncio.create_task(driver.set_power(server(), False))
        while not machine.resets:
            await asyncio.sleep(0.001)
        task.cancel()
        await driver.set_power(server(), True)

    with web_server(machine := Machine("On", lag=8)) as web:
        asyncio.run(change_of_mind(RedfishPower([endpoint(web.url + SYSTEM)], True, timing=Timing(poll_s=0.01))))
    assert (machine.state, machine.coming, machine.resets) == ("On", [], ["GracefulShutdown", "On"])


def test_only_a_server_that_was_off_waits_for_its_boot():
    async def boot(url, machine):
        driver = RedfishPower([endpoint(url)], timing=QUICK)
        call = asyncio.create_task(driver.set_power(server(boot_s=3600), True))
        await until(lambda: call.done() or driver._usable_at)
        await asyncio.wait([call], timeout=0.05)
        assert machine.state == "On"
        return call.result() if call.done() else "booting"

    for state, outcome in (("On", None), ("Off", "booting")):
        with web_server(machine := Machine(state)) as web:
            assert asyncio.run(boot(web.url, machine)) == outcome


def test_without_the_opt_in_or_an_address_nothing_is_sent():
    said = []
    with web_server(Machine("On")) as web:
        driver = RedfishPower([endpoint(web.url)], say=said.append)
        for name, on in (("s", False), ("other", False), ("other", True)):
            asyncio.run(driver.set_power(server(name), on))
    assert web.requests == []
    assert len(said) == 2 and "--allow-power-off" in said[0] and "no Redfish url" in said[1]


def test_a_dead_or_silent_server_is_given_up_and_a_flaky_one_is_not():
    with web_server(Machine("Off", lambda _: False)) as web, pytest.raises(CallError, match="still not on"):
        switch(web.url, True, Timing(poll_s=0.01, give_up_s=0.1))
    done = threading.Event()
    with web_server(lambda _: done.wait() and 200) as web, pytest.raises(CallError, match="no answer in time"):
        switch(web.url, True, timeout_s=0.05)
    done.set()
    machine, failures = Machine("Off"), [409, 400, 503]
    with web_server(lambda request: failures.pop() if failures and request.body else machine(request)) as web:
        switch(web.url, True)
    assert (machine.state, failures) == ("On", [])


@pytest.mark.parametrize("status", [200, 400, 401, 500])
def test_no_error_or_log_repeats_the_credentials(status, caplog):
    caplog.set_level("DEBUG")
    with (
        web_server(lambda r: (status, {"error": {"message": f"{PASSWORD} {r.authorization}"}}, {})) as web,
        pytest.raises(CallError, match="Redfish of server s") as caught,
    ):
        switch(web.url + SYSTEM, True)
    text = "".join(traceback.format_exception(caught.value)) + caplog.text
    encoded = base64.b64encode(f"admin:{PASSWORD}".encode()).decode()
    assert web.requests[0].authorization == f"Basic {encoded}"
    assert PASSWORD not in text and encoded not in text
    assert status != 401 or len(web.requests) == 1  # More would lock the account.


def test_links_and_redirects_to_another_address_are_not_followed():
    with web_server(lambda _: 200) as other:
        for answer in (Machine("Off", target=other.url), lambda _: (307, {}, {"Location": other.url})):
            with web_server(answer) as web, pytest.raises(CallError, match="another address"):
                switch(web.url + SYSTEM, True)
    assert other.requests == []


def test_a_redirect_within_the_host_is_followed():
    machine = Machine("Off")
    with web_server(lambda r: (307, {}, {"Location": SYSTEM}) if r.path == "/moved" else machine(r)) as web:
        switch(web.url + "/moved", True)
    assert machine.state == "On"


def test_a_missing_password_is_found_at_the_start(monkeypatch):
    monkeypatch.delenv("BMC_PASSWORD")
    with pytest.raises(InputError, match="password of server 's'"):
        RedfishPower([endpoint("http://127.0.0.1")])
