import asyncio
import socket
import ssl
import threading
import traceback

import pytest
from support.web import self_signed, web_server

from greensfc import InputError, Server
from greensfc.drivers import bmc
from greensfc.drivers.calls import CallError
from greensfc.drivers.endpoints import Redfish, Webhook
from greensfc.drivers.redfish import RedfishPower, Timing
from greensfc.drivers.webhook import WebhookFunctions

SERVER = Server(id='a "1"\r\nX: é', node="A", cpu=1, active_w=1, idle_w=1)
TOKEN = "s3cret-token"


def start(url, patience_s=60, **fields):
    driver = WebhookFunctions(Webhook(url=url, **fields), pause_s=0.001, patience_s=patience_s)
    asyncio.run(driver.start(SERVER, "fw"))


def test_requests_carry_the_names_and_the_current_token(tmp_path):
    (file := tmp_path / "token").write_text(TOKEN + "\n")
    with web_server(lambda _: 204) as web:
        driver = WebhookFunctions(Webhook(url=web.url + "/hook?site=1", token_file=str(file)))
        asyncio.run(driver.start(SERVER, "fw"))
        file.write_text("another")
        asyncio.run(driver.stop(SERVER, "fw"))
    names = {"server": SERVER.id, "node": "A", "function": "fw"}
    assert [(r.method, r.path, r.authorization, r.body) for r in web.requests] == [
        ("POST", "/hook?site=1", f"Bearer {TOKEN}", names | {"action": "start"}),
        ("POST", "/hook?site=1", "Bearer another", names | {"action": "stop"}),
    ]


def test_counts_come_with_the_same_actions_and_only_the_last_instance_gets_a_stop():
    with web_server(lambda _: 204) as web:
        for instances in (3, 1, 0):
            asyncio.run(WebhookFunctions(Webhook(url=web.url)).scale(SERVER, "fw", instances))
    names = {"server": SERVER.id, "node": "A", "function": "fw"}
    assert [request.body for request in web.requests] == [
        names | {"action": action, "instances": count} for action, count in (("start", 3), ("start", 1), ("stop", 0))
    ]


def test_passing_failures_and_unfinished_work_are_asked_again():
    statuses = [503, 429, 202, 202, 500, 202, 200]
    with web_server(lambda _: statuses.pop(0)) as web:
        start(web.url)
    assert not statuses
    with web_server(lambda _: 202) as web, pytest.raises(CallError, match="not done within"):
        start(web.url, patience_s=0.05)


@pytest.mark.parametrize(("status", "requests"), [(500, 3), (401, 1), (404, 1), (302, 1), (307, 1)])
def test_a_refusal_is_an_error_without_the_token_and_no_redirect_is_followed(status, requests, monkeypatch, caplog):
    monkeypatch.setenv("HOOK_TOKEN", TOKEN)
    caplog.set_level("DEBUG")
    with (
        web_server(lambda _: 200) as other,
        web_server(lambda request: (status, request.authorization, {"Location": other.url})) as web,
        pytest.raises(CallError, match=f"answered {status}") as caught,
    ):
        start(web.url, token_env="HOOK_TOKEN")
    assert (len(web.requests), other.requests) == (requests, [])
    assert TOKEN not in "".join(traceback.format_exception(caught.value)) + caplog.text


@pytest.mark.parametrize("status", [202, 429, 503])
def test_no_request_comes_before_retry_after_not_even_of_the_next_call(status):
    with web_server(lambda _: (status, {}, {"Retry-After": "1000"})) as web:
        driver = WebhookFunctions(Webhook(url=web.url), pause_s=0.001)
        for _ in range(2):
            with pytest.raises(CallError, match="Retry-After"):
                asyncio.run(driver.start(SERVER, "fw"))
    assert len(web.requests) == 1


def test_a_redirect_to_a_malformed_address_is_explained_like_any_other():
    with web_server(lambda _: (302, {}, {"Location": "http://["})) as web, pytest.raises(CallError, match="redirect"):
        start(web.url)


def test_a_silent_or_absent_orchestrator_is_an_error():
    done = threading.Event()
    with web_server(lambda _: done.wait() and 200) as web, pytest.raises(CallError, match="no answer in time"):
        start(web.url, timeout_s=0.05)
    done.set()
    with socket.socket() as unheard, pytest.raises(CallError, match="refused"):
        unheard.bind(("127.0.0.1", 0))
        start(f"http://127.0.0.1:{unheard.getsockname()[1]}")


@pytest.mark.parametrize("token", ["", "two\nlines"])
def test_an_unusable_token_is_refused_at_the_start(token, monkeypatch):
    monkeypatch.setenv("HOOK_TOKEN", token)
    with pytest.raises(InputError, match="token") as caught:
        WebhookFunctions(Webhook(url="http://127.0.0.1", token_env="HOOK_TOKEN"))
    assert "lines" not in str(caught.value)


def test_both_http_drivers_verify_certificates_and_trust_what_the_system_does(tmp_path, monkeypatch):
    certificate, key = map(str, self_signed(tmp_path, "test"))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)

    def power_on(url, **fields):
        endpoint = Redfish(server=SERVER.id, url=url + "/redfish/v1/Systems/1", **fields)
        asyncio.run(RedfishPower([endpoint], timing=Timing(poll_s=0.01)).set_power(SERVER, True))

    with web_server(lambda _: (200, {"Id": "1", "PowerState": "On"}, {}), tls) as web:
        for call in (start, power_on):
            with pytest.raises(CallError, match=r"not trusted: self.signed certificate; name"):
                call(web.url)
            with pytest.raises(CallError, match=r"not trusted: Hostname mismatch.*'localhost'"):
                call(web.url.replace("127.0.0.1", "localhost"), ca_file=certificate)
            call(web.url, ca_file=certificate)
        monkeypatch.setenv("SSL_CERT_FILE", certificate)
        monkeypatch.setattr("greensfc.drivers.bmc._system_trust", bmc._system_trust.__wrapped__)
        start(web.url)
        power_on(web.url)
    assert [request.method for request in web.requests] == ["POST", "GET"] * 2
