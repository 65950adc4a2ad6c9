import os
import re
import ssl
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import quote

import httpx
import psutil
import pytest
from playwright.sync_api import expect
from support.browser import chromium
from support.web import self_signed
from typer.testing import CliRunner

from greensfc import save
from greensfc.cli.main import app

PATIENCE_MS = 120_000


def serve_arguments(problem, folder):
    save(problem, folder / "problem.json")
    return ["serve", str(folder / "problem.json"), "--db", str(folder / "state.db"), "--port", "0"]


@pytest.fixture
def arguments(triangle, tmp_path, monkeypatch):
    monkeypatch.delenv("GREENSFC_TOKEN", raising=False)
    return serve_arguments(triangle, tmp_path)


@pytest.fixture(scope="module")
def server(triangle, tmp_path_factory):
    """Shared, so a test leaves no flow on it."""
    with started(serve_arguments(triangle, tmp_path_factory.mktemp("server"))) as process:
        yield process


@contextmanager
def started(arguments, verify=True, **variables):
    command, environment = (
        [sys.executable, "-m", "greensfc", *arguments],
        os.environ | {"GREENSFC_TOKEN": ""} | variables,
    )
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            process.url = re.search(r"https?://127\.0\.0\.1:\d+", process.stderr.readline())[0]
            assert httpx.get(f"{process.url}/health", timeout=60, trust_env=False, verify=verify).status_code == 200
            yield process
        finally:
            process.kill()


def test_bad_options_are_refused_before_anything_is_made(arguments, tmp_path, monkeypatch):
    monkeypatch.setattr("greensfc.service.server._bound", lambda *_: pytest.fail("it tried to listen"))
    (short := tmp_path / "token").write_text("\n")
    for options, words in [
        (["--host", "0.0.0.0"], "needs a token"),
        (["--host", ""], "needs a token"),
        (["--token-file", str(short)], "at least 16"),
        (["--time-limit", "nan"], "--time-limit"),
        (["--boot-speed", "0"], "--boot-speed"),
        (["--tls-cert", str(short)], "go together"),
        (["--tls-cert", str(short), "--tls-key", str(short)], "not a certificate and its key"),
        (["--survive", "rack"], "not a kind of failure"),
        (["--survive", "server", "--policy", "paper"], "paper"),
    ]:
        result = CliRunner().invoke(app, arguments + options)
        assert (result.exit_code, words in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "state.db").exists()


def test_without_the_extra_it_says_what_to_install(arguments, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    result = CliRunner().invoke(app, arguments)
    assert (result.exit_code, "greensfc[service]" in result.stderr) == (2, True)


@pytest.mark.slow
def test_a_second_process_is_refused_and_the_optimiser_dies_with_the_server(arguments, eventually):
    with started(arguments) as server:
        result = CliRunner().invoke(app, arguments)
        assert (result.exit_code, "in use by another process" in result.stderr) == (2, True)
        (child,) = psutil.Process(server.pid).children()
        eventually(lambda: child.nice() > psutil.Process(server.pid).nice())

    def gone():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    eventually(gone)


@pytest.mark.slow
def test_it_speaks_tls_beside_uvloop_and_logs_with_times(arguments, tmp_path, flow):
    certificate, key = self_signed(tmp_path, "api")
    (tmp_path / "uvloop.py").write_text("def __getattr__(name):\n    raise RuntimeError('uvloop was used')\n")
    tls, flags = ssl.create_default_context(cafile=certificate), ["--tls-cert", str(certificate), "--tls-key", str(key)]
    with started([*arguments, *flags], tls, PYTHONPATH=str(tmp_path)) as server:
        assert server.stderr.readline().endswith("state.db: new, with the problem's 0 flows\n")
        httpx.post(f"{server.url}/v1/flows", json=flow("a\nb"), trust_env=False, verify=tls)
        lines = [server.stderr.readline() for _ in range(2)]
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:.]+\+00:00 info flow a\\nb arrived: admitted\n", lines[1])


@pytest.mark.slow
def test_any_text_is_an_id_and_pages_list_each_flow_once(server, flow):
    # On the real server, because Starlette's test client decodes a path twice.
    names = ["a", "a\n", "a/b", "a/", "/", "a%2Fb", "?#", "Zürich ☃", "</script><b>x", "'; DROP TABLE bookings; --"]
    with httpx.Client(base_url=server.url, timeout=60, trust_env=False) as client:
        for name in names:
            assert client.post("/v1/flows", json=flow(name, 1)).status_code == 201
        listed, after = [], ""
        while after is not None:
            page = client.get("/v1/flows", params={"limit": 3, "after": after}).json()
            listed, after = listed + [each["id"] for each in page["flows"]], page["next"]
        assert listed == sorted(names)
        assert "<b>x" not in client.get("/").text
        for name in reversed(names):
            assert client.get(f"/v1/flows/{quote(name, safe='')}").json()["id"] == name
            client.delete(f"/v1/flows/{quote(name, safe='')}")
        assert client.get("/v1/flows").json()["total"] == 0


@pytest.mark.slow
def test_the_page_follows_the_plan(server, flow):
    with chromium() as browser:
        page, complaints = browser.new_page(), []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.goto(server.url)
        httpx.post(f"{server.url}/v1/flows", json=flow("<i>web</i>"), trust_env=False)
        page.locator("#flows").get_by_text("<i>web</i>").first.wait_for()
        page.get_by_text("Latest decisions").click()
        page.get_by_text("Not protected against failures").wait_for()
        page.get_by_text("flow <i>web</i> arrived").wait_for()
        assert page.get_by_text("no known rate").count() == 0
        page.get_by_role("link", name="API").click()
        page.locator("#index").get_by_role("link", name="POST /v1/drains").click()
        assert '{"server": "a"}' in page.locator("#post_drain code").inner_text()
        assert complaints == []
    httpx.delete(f"{server.url}/v1/flows/{quote('<i>web</i>', safe='')}", trust_env=False)


@pytest.mark.slow
def test_the_page_shows_standbys_failures_and_what_is_not_protected(arguments, flow):
    def post(route, body):
        httpx.post(f"{server.url}/v1/{route}", json=body, trust_env=False).raise_for_status()

    with started([*arguments, "--survive", "server", "--time-limit", "0.1"]) as server, chromium() as browser:
        page, complaints = browser.new_page(), []
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: complaints.append(str(error)))
        post("flows", flow("web"))
        page.goto(server.url)
        page.get_by_text("Protected against any one failure: server · Standing by: c").wait_for()
        # The panel runs ahead of the map, which follows by a reload and loses its marks until the next poll.
        expect(page.locator('#sites use[href="#standby"]')).to_have_count(1, timeout=PATIENCE_MS)
        post("failures", {"server": "a"})
        post("failures", {"link": ["A", "B"]})
        page.get_by_text("Not protected against server c (1 flow) · No server stands by").wait_for()
        expect(page.get_by_role("status").first).to_contain_text("failed: server a, link A-B", timeout=PATIENCE_MS)
        expect(page.locator('#sites use[href="#failed"]')).to_have_text(re.compile("^a at A"), timeout=PATIENCE_MS)
        expect(page.locator('#arcs path[style*="dasharray"]')).to_have_count(2, timeout=PATIENCE_MS)
        assert complaints == []
