"""The real server, killed at random moments under concurrent requests. GREENSFC_KILLS says how often."""

import os
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPException

import pytest
from samples import write_json
from support.process import Client, ServerProcess, running
from support.tiny import written_problem

import greensfc
from greensfc.service.backups import restore_backup
from greensfc.service.store import Store

KILLS = int(os.environ.get("GREENSFC_KILLS", "3"))
USERS = 4
# So tight that some flows always wait, and capacity that a restart forgot would be booked again at once.
NETWORK = written_problem(
    {"AB": {"capacity_mbps": 100}, "AC": {"capacity_mbps": 100}, "CB": {"capacity_mbps": 100}},
    {name: {"cpu": 80, "slots": 2, "functions": ["fw"], "boot_s": 0.05} for name in ("A1", "B1", "C1")},
    [],
)


class User:
    """Owns some ids, so that it knows what each must hold, but for the one request that got no answer."""

    def __init__(self, number):
        self.rng, self.names = random.Random(number), [f"u{number}-{index}" for index in range(10)]
        self.flows, self.admitted, self.unanswered, self.answers = {}, set(), {}, Counter()

    def work(self, port):
        with suppress(ConnectionError, HTTPException), Client(port) as client:
            while True:
                self.request(client)

    def request(self, client):
        rng = self.rng
        name = rng.choice(self.names)
        # No two rates are the same, so each version of a flow can be told from the others.
        flow = {"id": name, "source": "A", "target": "B", "rate_mbps": rng.uniform(2, 20)}
        flow["chain"] = rng.sample(["fw", "ids", "nat"], rng.randint(1, 2))
        method = rng.choice(["PUT", "DELETE"]) if name in self.flows else "POST"
        self.unanswered = {name: None if method == "DELETE" else flow}
        status, body = client.send(method, "/v1/flows" + f"/{name}" * (method != "POST"), self.unanswered[name])
        assert status in {"POST": (201, 202), "PUT": (200, 202), "DELETE": (204,)}[method], (method, status, body)
        self.answers[method, status] += 1
        self.take(name, self.unanswered.pop(name), admitted=method != "DELETE" and body["status"] == "admitted")

    def take(self, name, flow, admitted):
        self.flows.pop(name, None)
        if flow:
            self.flows[name] = flow
        (self.admitted.add if admitted else self.admitted.discard)(name)

    def compare(self, states):
        for name in self.names:
            state, acknowledged = states.get(name), self.flows.get(name)
            found = state and {
                field: state["flow"][field] for field in ("id", "source", "target", "rate_mbps", "chain")
            }
            assert found in (acknowledged, self.unanswered.get(name, acknowledged)), f"a change to {name} was lost"
            admitted = bool(state and state["route"])
            if found == acknowledged and name in self.admitted:
                assert admitted, f"{name} was admitted, and now {state['reason']}"
            self.take(name, found, admitted)
        self.unanswered = {}


def replan(port):
    """Keeps the optimiser busy and servers booting and stopping, for the kills to fall into."""
    with suppress(ConnectionError, HTTPException), Client(port) as client:
        while True:
            status, preview = client.send("POST", "/v1/replans", {})
            assert status in (201, 409), preview
            if status == 201:
                assert client.send("POST", f"/v1/replans/{preview['id']}/apply", {})[0] in (200, 202, 409, 410)


class Operator:
    """Changes a figure of the network, and takes backups, without end."""

    def __init__(self, folder):
        self.folder, self.acknowledged, self.backups = folder, None, 0

    def work(self, port):
        with suppress(ConnectionError, HTTPException), Client(port) as client:
            network = client.get("/v1/network")
            self.acknowledged = network["links"][0]["delay_ms"]
            while True:
                network["links"][0]["delay_ms"] = self.acknowledged + 1
                assert client.send("PUT", "/v1/network", network)[0] == 200
                self.acknowledged += 1
                (self.folder / "backup.db").write_bytes(client.get("/v1/backup"))
                restore_backup(self.folder / "backup.db", restored := self.folder / f"restored-{self.backups}.db")
                self.backups += 1
                with closing(Store(restored)) as store:
                    assert store.network().links[0].delay_ms == self.acknowledged
                time.sleep(0.1)

    def compare(self, port):
        with Client(port) as client:
            found = client.get("/v1/network")["links"][0]["delay_ms"]
        assert self.acknowledged is None or found - self.acknowledged in (0, 1)


def inspect(port, users):
    with Client(port) as client:
        states = {state["id"]: state for state in client.get("/v1/flows?limit=1000")["flows"]}
        plan = greensfc.Plan.model_validate(client.get("/v1/plan"))
    for user in users:
        user.compare(states)
    flows = {name: flow for user in users for name, flow in user.flows.items()}
    assert states.keys() == flows.keys()
    # Had the file held more than fits, loading it would have set routes aside and left a valid plan.
    assert not [name for name, state in states.items() if "no longer fits" in (state["reason"] or "")]
    booked = {route.flow: {"rate_mbps": route.assumed_mbps} for route in plan.routes}
    problem = NETWORK | {"flows": [flow | booked.get(name, {}) for name, flow in flows.items()]}
    assert not greensfc.check(greensfc.Problem.model_validate(problem), plan)


def assert_no_child_is_left(server):
    deadline = time.monotonic() + 60
    while server.children() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert server.children() == []


@pytest.mark.slow
def test_no_acknowledged_change_is_lost_and_no_capacity_is_booked_twice(tmp_path):
    problem, log = write_json(tmp_path / "problem.json", NETWORK), tmp_path / "server.log"
    command = ["-m", "greensfc", "serve", problem, "--db", tmp_path / "state.db", "--time-limit", 0.05]
    users, rng = [User(number) for number in range(USERS)], random.Random(0)
    operator = Operator(tmp_path)
    for kill in range(KILLS):
        if kill % 5 == 4:
            starting = ServerProcess(command, log)
            time.sleep(rng.uniform(0.5, 2.5))
            starting.kill()
            assert_no_child_is_left(starting)
        with ThreadPoolExecutor(USERS + 2) as pool, running(command, log) as server:
            inspect(server.port, users)
            operator.compare(server.port)
            assert server.children(), "the optimiser's process must be there for its end to mean anything"
            jobs = [pool.submit(work, server.port) for work in (replan, operator.work, *(user.work for user in users))]
            time.sleep(rng.uniform(0.2, 3))
            server.kill()
            for job in jobs:
                job.result()
            assert_no_child_is_left(server)

    with running(command, log) as server, Client(server.port) as client:
        inspect(server.port, users)
        for name in [name for user in users for name in user.flows]:
            assert client.send("DELETE", f"/v1/flows/{name}")[0] == 204
        # Nor has capacity leaked: both paths take their full rate again, and no more.
        full = [{"id": f"full-{index}", "source": "A", "target": "B", "rate_mbps": 100} for index in range(3)]
        assert [client.send("POST", "/v1/flows", flow)[0] for flow in full] == [201, 201, 202]
    answers = sum((user.answers for user in users), Counter())
    print(f"{KILLS} kills, {answers.total()} acknowledged changes: {dict(answers)}")
    assert {("POST", 201), ("POST", 202), ("PUT", 200), ("DELETE", 204)} <= answers.keys()
    assert operator.backups and "state.db: resumed, with" in log.read_text()
    assert "Traceback" not in log.read_text()
