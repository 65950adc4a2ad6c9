import html
import re
import shlex
from itertools import pairwise

import pytest
from prometheus_client.parser import text_string_to_metric_families

from greensfc import Plan, Problem, check
from greensfc.drivers.simulated import simulated

JSON = {"content-type": "application/json"}
TOKEN = "0123456789abcdef"


def test_a_flow_is_added_changed_and_removed_and_each_step_can_be_repeated(serving, flow):
    with serving() as client:
        first = client.post("/v1/flows", json=flow("web"))
        assert (first.status_code, first.json()["route"]["path"]) == (201, ["A", "B"])
        again = client.post("/v1/flows", json=flow("web"))
        assert (again.status_code, again.json()) == (200, first.json())
        assert client.post("/v1/flows", json=flow("web", 11)).status_code == 409
        assert client.put("/v1/flows/web", json=flow("other")).status_code == 422
        changed = client.put("/v1/flows/web", json={"source": "A", "target": "B", "rate_mbps": 20})
        assert (changed.status_code, changed.json()["booked_mbps"]) == (200, 20)
        outgrown = client.put("/v1/flows/web", json=flow("web", 500, chain=[]))
        assert (outgrown.status_code, outgrown.json()["booked_mbps"]) == (202, 20)
        assert [client.delete("/v1/flows/web").status_code for _ in range(2)] == [204, 204]
        assert client.get("/v1/flows/web").status_code == 404


def test_a_flow_waits_with_a_reason_until_room_appears(serving, flow):
    with serving() as client:
        codes = [client.post("/v1/flows", json=flow(name, 90, chain=[])).status_code for name in "xyz"]
        assert codes == [201, 201, 202]
        (waiting,) = client.get("/v1/flows?status=waiting").json()["flows"]
        assert waiting["id"] == "z" and "90" in waiting["reason"]
        client.delete("/v1/flows/x")
        assert client.get("/v1/flows/z").json()["status"] == "admitted"
        assert check(Problem(**client.get("/v1/problem").json()), Plan(**client.get("/v1/plan").json())) == []


def test_bad_requests_are_explained_and_change_nothing(serving):
    ends = '"source": "A", "target": "B"'
    cases = [
        ("flows", "{", 400, "not valid JSON"),
        ("flows", "[" * 5000, 400, "body"),
        ("flows", b"\xff\xfe\xfd", 400, "body"),
        ("flows", "[]", 422, "body"),
        ("flows", "", 422, "body"),
        ("flows", '{"id": "x", "source": "A", "target": "Q"}', 422, "'Q'"),
        ("flows", f'{{"id": "x", {ends}, "rate": 5}}', 422, "rate_mbps"),
        ("flows", f'{{"id": "x", {ends}, "rate_mbps": NaN}}', 422, "finite"),
        ("flows", f'{{"id": "x", {ends}, "chain": ["nat"]}}', 422, "'nat'"),
        ("flows", f'{{"id": "\\ud800", {ends}}}', 422, "Unicode"),
        ("flows", " " * 16385, 413, "16,384"),
        ("flows", iter([b" " * 9000] * 2), 413, "16,384"),
        ("measurements", '{"rates": {"x": -1}}', 422, "rates.x"),
        ("measurements", "{}", 422, "rates: is required"),
        ("measurements", '{"rates": {}, "x": 4}', 422, "x: unknown field"),
        ("measurements", '{"rates": {"\\ud800": 1}}', 422, "rates"),
        ("failures", "{}", 422, "either server or link"),
        ("failures", '{"server": "q"}', 422, "'q'"),
        ("failures", '{"link": ["A", "A"]}', 422, "'A'"),
        ("replans", '{"alpha": 2}', 422, "alpha"),
        ("replans/none/apply", "", 404, "'none'"),
        ("nothing", "{}", 404, "/docs"),
    ]
    with serving() as client:
        for route, body, status, word in cases:
            answer = client.post(f"/v1/{route}", content=body, headers=JSON)
            assert (answer.status_code, word in " ".join(answer.json()["errors"])) == (status, True), answer.text
        assert [entry["cause"] for entry in client.get("/v1/history").json()["history"]] == ["start"]


def test_foreign_pages_cannot_drive_it(serving, flow):
    cases = [
        ({"origin": "http://other.example"}, 403),
        ({"origin": "http://127.0.0.1:9090"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "cross-site"}, 403),
        ({"host": "rebound.example:8080", "origin": "http://rebound.example:8080"}, 403),
        ({"host": "127.0.0.1.example"}, 403),
        ({"content-type": "text/plain"}, 415),
        ({"origin": "http://127.0.0.1:8080"}, 201),
        ({"host": "[::1]:8080"}, 200),
    ]
    with serving() as client:
        for headers, status in cases:
            assert client.post("/v1/flows", json=flow("x"), headers=headers).status_code == status, headers


def test_a_token_guards_every_route(serving):
    right = {"authorization": f"Bearer {TOKEN}", "host": "lab.example"}
    with serving(token=TOKEN) as client:
        for path in ("/", "/health", "/metrics", "/v1/plan", "/openapi.json"):
            for wrong in ("", "Bearer", f"Bearer {TOKEN}0", "Basic !", TOKEN, "Bearer é".encode()):
                assert client.get(path, headers={"authorization": wrong}).status_code == 401, (path, wrong)
            assert client.get(path, headers=right).status_code == 200, path
            assert client.get(path, auth=("", TOKEN)).status_code == 200, path


def test_a_key_makes_a_late_repeat_harmless_even_after_a_restart(serving):
    failure = {"json": {"link": ["A", "B"]}, "headers": {"idempotency-key": "1"}}
    with serving() as client:
        first = client.post("/v1/failures", **failure).json()
        assert client.get("/health").json()["failed_links"] == [["A", "B"], ["B", "A"]]
        client.post("/v1/failures", json={"link": ["A", "B"], "up": True})
    with serving() as client:
        assert client.post("/v1/failures", **failure).json() == first
        assert client.get("/health").json()["failed_links"] == []
        assert client.post("/v1/measurements", json={"rates": {}}, headers=failure["headers"]).status_code == 409


@pytest.mark.slow
def test_a_preview_changes_nothing_and_is_reconciled_when_applied_across_restarts(serving, flow, eventually):
    def hosts():
        return {route["flow"]: route["stops"][0]["server"] for route in client.get("/v1/plan").json()["routes"]}

    with serving() as client:
        assert client.post("/v1/replans").json()["after"]["admitted"] == 0
        for name in ("stays", "leaves"):
            client.post("/v1/flows", json=flow(name))
        client.post("/v1/failures", json={"server": "a"})
        eventually(lambda: hosts() == {"stays": "c", "leaves": "c"})
        client.post("/v1/failures", json={"server": "a", "up": True})
        preview = client.post("/v1/replans", json={}).json()
        assert (sorted(preview["moved"]), preview["boots"]) == (["leaves", "stays"], ["a"])
        assert (preview["before"]["power_w"], preview["after"]["power_w"]) == (200, 100)
        client.delete("/v1/flows/leaves")
        client.post("/v1/flows", json=flow("late"))
    with serving(drivers=simulated(boot_speed=1e-6)) as client:
        applied = client.post(f"/v1/replans/{preview['id']}/apply")
        assert (applied.status_code, hosts()) == (202, {"stays": "c", "late": "c"})
    with serving() as client:
        eventually(lambda: hosts() == {"stays": "a", "late": "a"})
        history = client.get("/v1/history").json()
        assert client.post(f"/v1/replans/{preview['id']}/apply").json() == applied.json()
        assert client.get("/v1/history").json() == history


@pytest.mark.slow
def test_a_crashed_optimiser_is_replaced_and_boots_a_server_for_a_waiting_flow(serving, flow, eventually):
    with serving() as client:
        client.service.optimiser.worker.process.kill()
        client.post("/v1/flows", json=flow("first", 70))
        assert client.post("/v1/flows", json=flow("second", 70)).status_code == 202
        eventually(lambda: client.get("/v1/flows/second").json()["status"] == "admitted")
        assert [server["power_w"] for server in client.get("/v1/servers").json()["servers"]] == [100, 200]


@pytest.mark.slow
def test_an_optimiser_that_cannot_be_replaced_is_reported_and_tried_again(serving, flow, monkeypatch):
    def out_of_memory(niceness):
        raise OSError(12, "Cannot allocate memory")

    with serving() as client:
        client.post("/v1/flows", json=flow("first", 10))
        with monkeypatch.context() as patch:
            patch.setattr("greensfc.service.optimiser.Worker", out_of_memory)
            client.service.optimiser.worker.process.kill()
            refused = client.post("/v1/replans", json={})
        assert refused.status_code == 503
        assert "Cannot allocate memory" in refused.text
        assert client.post("/v1/replans", json={}).is_success


def test_the_examples_on_the_api_page_work(serving, in_process):
    with serving() as client:
        commands = [
            shlex.split(html.unescape(each)) for each in re.findall("<code>(curl .*)</code>", client.get("/docs").text)
        ]
        assert len(commands) == sum(map(len, client.get("/openapi.json").json()["paths"].values()))
        files, replan = {}, client.post("/v1/replans").json()["id"]
        for words in commands:
            flags = dict(pairwise(words))
            url = next(word for word in words if word.startswith("http")).replace("/ID", f"/{replan}")
            body = files.get(flags.get("-d"), flags.get("-d"))
            answer = client.request(flags.get("-X", "GET"), url, content=body, headers=JSON)
            assert answer.is_success, (words, answer.text)
            files[f"@{flags.get('-o')}"] = answer.content


def test_metrics_and_documentation(serving, flow):
    with serving() as client:
        client.put("/v1/flows/secret", json=flow("secret"))
        text = client.get("/metrics").text
        samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
        values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
        assert (values["greensfc_flows", "admitted"], values["greensfc_power_watts",]) == (1, 100)
        assert values["greensfc_request_seconds_count", "PUT", "/v1/flows/{id}", "201"] == 1
        page = client.get("/docs").text
        assert "://" not in page.replace("http://127.0.0.1:8080/", "")
        for path, operations in client.get("/openapi.json").json()["paths"].items():
            assert all(f"{method.upper()} {path}<" in page for method in operations)
