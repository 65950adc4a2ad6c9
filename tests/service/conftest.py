"""A small network, and the service on it inside the test's own process."""

import time
from contextlib import contextmanager

import pytest
from fastapi.testclient import TestClient

from greensfc import Problem
from greensfc.control.state import Options
from greensfc.drivers.simulated import simulated
from greensfc.model.failures import failure_kinds
from greensfc.service.app import create_app
from greensfc.service.runtime import Service
from greensfc.service.store import Store


@pytest.fixture(scope="session")
def triangle():
    """Flows from A to B take the direct link, and the server at A while that lasts."""
    server = {"cpu": 10, "active_w": 100, "idle_w": 60, "slots": 1, "functions": ["fw"], "boot_s": 0.05}
    return Problem(
        name="triangle",
        nodes=[{"id": name} for name in "ABC"],
        links=[{"source": a, "target": b, "capacity_mbps": 100, "delay_ms": 1} for a, b in ("AB", "BC", "CA")],
        functions=[{"id": "fw", "cpu_per_mbps": 0.1}],
        servers=[server | {"id": "a", "node": "A"}, server | {"id": "c", "node": "C", "active_w": 200, "state": "off"}],
        flows=[],
    )


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr("greensfc.service.executor.FIRST_PAUSE_S", 0.01)


@pytest.fixture
def in_process(monkeypatch):
    """Searches run on a thread, which spares starting a process for them, and ticks come quickly."""
    monkeypatch.setattr("greensfc.service.runtime.TICK_S", 0.02)
    monkeypatch.setattr("greensfc.service.optimiser.Optimiser.start", lambda _: None)
    monkeypatch.setattr("greensfc.service.optimiser.Optimiser.close", lambda _: None)
    monkeypatch.setattr("greensfc.service.optimiser.Optimiser._ask", lambda _, work, limit_s: work())


@pytest.fixture
def serving(triangle, tmp_path):
    @contextmanager
    def start(problem=triangle, drivers=None, token=None, history_kept=1000, policy="auto", survive=None, **options):
        accept_changes = options.pop("accept_changes", False)
        options = Options(iterations=5, survive=failure_kinds(survive), **options)
        store = Store(tmp_path / "state.db", history_kept)
        try:
            service = Service(problem, store, drivers or simulated(), policy, options, accept_changes)
        except Exception:
            store.close()
            raise
        with TestClient(create_app(service, token), base_url="http://127.0.0.1:8080") as client:
            client.service = service
            yield client

    return start


@pytest.fixture
def eventually():
    def wait(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.005)

    return wait


@pytest.fixture
def flow():
    def make(name, rate=10, **fields):
        return {"id": name, "source": "A", "target": "B", "rate_mbps": rate, "chain": ["fw"]} | fields

    return make
