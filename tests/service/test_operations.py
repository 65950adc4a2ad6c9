"""What an operator does to a running service: batches, readings, replans, changes of the network, and backups."""

import time
from dataclasses import replace

import pytest
from support.recording import RecordingNetwork
from typer.testing import CliRunner

from greensfc import Flow, InputError, Problem
from greensfc.cli.main import app
from greensfc.drivers.simulated import simulated

pytestmark = pytest.mark.usefixtures("in_process")
DIRECT, DETOUR = ["A", "B"], ["A", "C", "B"]


def paths(client):
    return {each["id"]: each["route"] and each["route"]["path"] for each in client.get("/v1/flows").json()["flows"]}


def outcomes(client):
    return [each["outcome"] for each in client.get("/v1/history").json()["history"]]


def restore(*arguments):
    return CliRunner().invoke(app, ["restore", *map(str, arguments)])


def test_a_batch_is_added_whole_or_not_at_all_and_by_priority(serving, flow):
    flows = [
        flow(name, 90, chain=[], priority=number, match={"source_ip": f"10.0.0.{number}"})
        for number, name in enumerate("xyz")
    ]
    with serving() as client:
        for bad, words in (
            (flow("q", target="Q"), "flows[3] 'q'"),
            (flows[0], "is taken"),
            (flows[0] | {"id": "q"}, "overlaps"),
        ):
            refused = client.post("/v1/flows/batch", json={"flows": [*flows, bad]})
            assert (refused.status_code, words in refused.text, paths(client)) == (422, True, {})
        for _ in range(2):
            answer = client.post("/v1/flows/batch", json={"flows": flows}).json()
            assert (answer["admitted"], list(answer["waiting"])) == (2, ["x"])
        assert client.post("/v1/flows/batch", json={"flows": [flow("x")]}).status_code == 409
        client.put("/v1/flows/y", json=flows[1] | {"rate_mbps": 500})
        assert [each["id"] for each in client.get("/v1/flows?status=underbooked").json()["flows"]] == ["y"]
        client.put("/v1/flows/batch", json=flow("batch", 1))
        assert client.get("/v1/flows/batch").json()["id"] == "batch"


def test_one_reading_among_many_flows_is_stored_without_the_others(serving, flow, monkeypatch):
    monkeypatch.setattr("greensfc.service.runtime.TICK_S", 3600)
    with serving() as client:
        client.post("/v1/flows/batch", json={"flows": [flow(str(number), 0.1) for number in range(250)]})
        client.post("/v1/measurements", json={"rates": {"7": 0.2}, "time": time.time() - 5})
        assert client.portal.call(client.service.store.part, "knowledge")["last"] == {}
    with serving() as client:
        assert client.service.controller.state.knowledge.last == {"7": 0.2}
        stale = client.post("/v1/measurements", json={"rates": {"7": 0.3, "8": 0.3}, "time": time.time() - 60}).json()
        assert (stale["accepted"], stale["ignored_ids"]) == (1, {"7": "it is no newer than the last"})
        for moment, status in (("2001-01-01T00:00:00", 200), ("2999-01-01T00:00:00+01:00", 422), ("soon", 422)):
            body = {"rates": {"9": 1}, "time": moment}
            assert client.post("/v1/measurements", json=body, headers={"idempotency-key": moment}).status_code == status
        assert "9" not in client.service.controller.state.knowledge.last


def test_a_replan_has_a_status_and_its_preview_warns_and_expires(serving, flow, eventually, monkeypatch):
    def status(preview):
        return client.get(f"/v1/replans/{preview['id']}").json()["status"]

    with serving() as client:
        client.post("/v1/flows", json=flow("web"))
        client.post("/v1/failures", json={"server": "a"})
        eventually(lambda: paths(client)["web"])
        client.post("/v1/failures", json={"server": "a", "up": True})
    with serving(drivers=simulated(boot_speed=1e-6)) as client:
        accepted = client.post("/v1/replans").json()
        assert (accepted["other_instance"], "open connections" in accepted["warning"]) == (["web"], True)
        assert client.post(f"/v1/replans/{accepted['id']}/apply").status_code == 202
        previews = [client.post("/v1/replans", json={"max_moves": 0}).json() for _ in range(9)]
        assert [status(each) for each in (accepted, *previews[:2])] == ["booting", "expired", "previewed"]
        client.post("/v1/failures", json={"server": "a"})
        assert client.get("/v1/replans").json()["replans"][-1]["reason"] == "server a failed"
        assert status(accepted) == "dropped"
        monkeypatch.setattr("greensfc.service.store.PREVIEW_S", 0)
        assert client.post(f"/v1/replans/{previews[-1]['id']}/apply").status_code == 410


def test_the_network_changes_under_its_flows_and_stays_changed(serving, triangle, flow, eventually):
    drivers = replace(simulated(), network=RecordingNetwork())
    with serving(drivers=drivers) as client:
        client.post("/v1/flows/batch", json={"flows": [flow("web"), flow("near", target="C", chain=[])]})
        client.post("/v1/measurements", json={"rates": {"web": 3}})
        client.post("/v1/failures", json={"server": "c"})
        replan, network = client.post("/v1/replans").json()["id"], client.get("/v1/network").json()
        network["links"].pop(0)
        network["servers"].append(network["servers"][0] | {"id": "b", "node": "B"})
        preview = client.post("/v1/network/preview", json=network).json()
        assert (preview["changes"], preview["moved"]) == (["link A-B is retired", "server b is added"], ["web"])
        assert (preview["applied"], preview["other_instance"], paths(client)["web"]) == (False, [], DIRECT)
        assert client.put("/v1/network", json=network).json() == preview | {"applied": True}
        eventually(lambda: list(drivers.network.routes["web"].path) == DETOUR)
        assert client.get(f"/v1/replans/{replan}").json()["reason"] == "the network has changed"
        history = outcomes(client)
    with serving() as client:
        assert (client.get("/v1/network").json(), paths(client)) == (network, {"near": ["A", "C"], "web": DETOUR})
        assert client.get("/v1/flows/web").json()["flow"]["rate_mbps"] == 10
        assert client.service.controller.state.knowledge.last == {"web": 3}
        assert (client.get("/health").json()["failed_servers"], outcomes(client)[-len(history) :]) == (["c"], history)
    with serving(Problem(**network)) as client:
        assert paths(client)["web"] == DETOUR


def test_a_change_that_would_drop_flows_or_cannot_be_stored_changes_nothing(serving, flow):
    with serving() as client:
        client.post("/v1/flows", json=flow("web"))
        network = client.get("/v1/network").json()
        no_node = network | {"nodes": network["nodes"][::2], "links": network["links"][2:]}
        for body, status, words in (
            (network | {"links": []}, 409, "no route for 1 running flow (web)"),
            (no_node, 422, "remove it before"),
            (network | {"links": [{"source": "A"}]}, 422, "links[0]"),
        ):
            refused = client.put("/v1/network", json=body)
            assert (refused.status_code, words in refused.text) == (status, True), refused.text
        client.portal.call(client.service.store.db.execute, "PRAGMA max_page_count = 1")
        assert (
            client.put("/v1/network", json=network | {"name": "x" * 20_000, "links": network["links"][1:]}).status_code
            == 503
        )
        client.portal.call(client.service.store.db.execute, "PRAGMA max_page_count = 100000")
        assert (client.get("/v1/network").json(), paths(client)) == (network, {"web": DIRECT})
        assert client.put("/v1/network?force=true", json=network | {"links": []}).json()["dropped"] == ["web"]
        assert paths(client) == {"web": None}


def test_a_start_on_another_network_is_a_preview_until_it_is_accepted(serving, triangle, flow):
    with serving(triangle.model_copy(update={"flows": [Flow(**flow("web"))]})):
        pass
    with serving(triangle.model_copy(update={"name": "renamed", "links": triangle.links[::-1]})):
        pass
    smaller = triangle.model_copy(update={"links": triangle.links[1:]})
    with (
        pytest.raises(InputError, match=r"link A-B is retired; another route for 1 flow \(web\).*--accept-changes"),
        serving(smaller),
    ):
        pass
    drivers = replace(simulated(), network=RecordingNetwork())
    drivers.network.reroute = None  # The flow must have its new route from the first.
    with serving(smaller, drivers, accept_changes=True) as client:
        assert paths(client)["web"] == list(drivers.network.routes["web"].path) == DETOUR
    with serving(smaller) as client:
        assert client.service.resumed


def test_another_routing_takes_no_route_from_a_flow_unasked(serving, flow):
    with serving() as client:
        client.post("/v1/flows", json=flow("loop", source="B"))
    with pytest.raises(InputError, match=r"no route for 1 running flow \(loop\).*--routing"), serving(routing="simple"):
        pass
    with serving(routing="simple", accept_changes=True) as client:
        assert "rerouted 0 of those 1 flows; no route for loop" in outcomes(client)


def test_a_backup_of_a_running_service_is_restored_and_the_replaced_database_is_kept(serving, flow, tmp_path):
    backup, database = tmp_path / "backup.db", tmp_path / "state.db"
    with serving() as client:
        client.post("/v1/flows", json=flow("early"))
        backup.write_bytes(client.get("/v1/backup").content)
        client.post("/v1/flows", json=flow("late"))
        assert "is in use; stop the service" in restore(backup, "--db", database).stderr
    before = database.read_bytes()
    for content in (b"", b'{"errors": []}', backup.read_bytes()[:-5000]):
        (bad := tmp_path / "bad.db").write_bytes(content)
        refused = restore(bad, "--db", database)
        assert (refused.exit_code, "bad.db: is not a backup" in refused.stderr) == (2, True), refused.stderr
    assert database.read_bytes() == before
    (problem := tmp_path / "net.json").write_text("{}")
    assert ("is not a database" in restore(backup, "--db", problem).stderr, problem.read_text()) == (True, "{}")
    for source, names in ((backup, ["early"]), (tmp_path / "state.db.replaced-1", ["early", "late"])):
        assert restore(source, "--db", database).exit_code == 0
        with serving() as client:
            assert list(paths(client)) == names


def test_a_task_that_ends_is_a_trouble(serving, flow, eventually, monkeypatch):
    with serving() as client:
        monkeypatch.setattr(client.service.executor, "_take_next", None)
        client.post("/v1/flows", json=flow("web"))
        eventually(lambda: client.get("/health").status_code == 503)
        assert "a task of the service has ended: TypeError" in client.get("/health").text
