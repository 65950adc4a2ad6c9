import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from support.recording import RecordingNetwork

from greensfc import Flow, InputError
from greensfc.control.controller import Controller
from greensfc.control.document import to_document
from greensfc.control.state import Memory, Options
from greensfc.drivers.simulated import simulated
from greensfc.service.store import Store


def test_a_restart_keeps_flows_failures_and_measurements(serving, triangle, flow):
    problem = triangle.model_copy(update={"flows": [Flow(**flow("given"))]})
    with serving(problem) as client:
        client.delete("/v1/flows/given")
        for name in ("kept", "changed"):
            client.post("/v1/flows", json=flow(name))
        answer = client.post("/v1/measurements", json={"rates": {"kept": 3, "changed": 4, "none": 1}}).json()
        assert answer == {"accepted": 2, "unknown": 1, "unknown_ids": ["none"]}
        client.put("/v1/flows/changed", json=flow("changed", 12))
        client.post("/v1/failures", json={"server": "c"})
    with serving(problem) as client:
        assert [each["id"] for each in client.get("/v1/flows").json()["flows"]] == ["changed", "kept"]
        assert client.service.controller.state.knowledge.last == {"kept": 3}
        assert [server["failed"] for server in client.get("/v1/servers").json()["servers"]] == [False, True]


def test_a_full_disk_leaves_memory_and_the_network_as_the_disk_has_them(serving, flow, eventually):
    drivers = replace(simulated(), network=RecordingNetwork())
    with serving(drivers=drivers) as client:
        client.post("/v1/flows", json=flow("before"))
        client.portal.call(client.service.store.db.execute, "PRAGMA max_page_count = 1")
        large = flow("x" * 9000, 80)
        assert [client.post("/v1/flows", json=large).status_code for _ in range(2)] == [503, 503]
        assert "full" in client.service.journal.trouble
        assert [each["id"] for each in client.get("/v1/flows").json()["flows"]] == ["before"]
        client.portal.call(client.service.store.db.execute, "PRAGMA max_page_count = 100000")
        assert client.post("/v1/flows", json=flow("after", 80)).status_code == 201
        eventually(lambda: drivers.network.routes.keys() == {"before", "after"})
        assert client.get("/health").status_code == 200


def test_history_is_bounded_and_paged(serving, flow):
    with serving(history_kept=5) as client:
        for number in range(9):
            client.post("/v1/flows", json=flow(str(number), 1))
        first = client.get("/v1/history?limit=3").json()
        second = client.get(f"/v1/history?before={first['next']}").json()
        causes = [entry["cause"] for entry in first["history"] + second["history"]]
        assert (causes, second["next"]) == ([f"flow {number} arrived" for number in (8, 7, 6, 5, 4)], None)


@pytest.mark.parametrize(
    ("script", "words"),
    [("PRAGMA user_version = 99", "upgrade greensfc"), ("PRAGMA application_id = 0", "another program")],
)
def test_a_file_that_is_not_for_this_version_is_left_alone(tmp_path, script, words):
    Store(path := tmp_path / "state.db").close()
    with closing(sqlite3.connect(path)) as db:
        db.execute(script)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        Store(path)
    assert path.read_bytes() == before


def test_other_files_are_refused(tmp_path):
    (empty := tmp_path / "empty.db").touch()
    with pytest.raises(InputError, match="is empty; restore a backup, or delete"):
        Store(empty)
    (text := tmp_path / "notes.txt").write_text("notes\n" * 100)
    with pytest.raises(InputError, match="not a database"):
        Store(text)
    with pytest.raises(InputError, match="cannot be opened"):
        Store(tmp_path / "missing" / "state.db")


def load_dump(name, folder):
    """Returns the stored document, read without the store."""
    with closing(sqlite3.connect(folder / "state.db")) as db:
        db.executescript(Path(__file__).with_name(name).read_text())
        return {part: json.loads(text) for part, text in db.execute("SELECT * FROM parts") if not part.startswith("_")}


def test_a_database_of_schema_version_1_opens(serving, tmp_path):
    load_dump("version1.sql", tmp_path)
    with serving() as client:
        assert client.service.controller.state.knowledge.last == {"web": 8}
        flows = {each["id"]: each for each in client.get("/v1/flows").json()["flows"]}
        assert flows["web"]["route"]["path"] == ["A", "C", "B"]
        assert (flows["huge"]["status"], flows["a/b"]["flow"]["rate_mbps"]) == ("waiting", 6)
        assert client.get("/health").json()["failed_links"] == [["A", "B"], ["B", "A"]]
        assert client.post("/v1/failures", json={"server": "a"}, headers={"idempotency-key": "cut"}).status_code == 409
        (replan,) = client.portal.call(lambda: client.service.store.db.execute("SELECT name FROM replans").fetchone())
        assert client.post(f"/v1/replans/{replan}/apply").json()["status"] == "applied"


def test_what_became_of_replans_is_taken_over_from_schema_version_2(serving, tmp_path, eventually):
    load_dump("version1.sql", tmp_path)
    with closing(sqlite3.connect(tmp_path / "state.db")) as db, db:
        db.execute("ALTER TABLE bookings ADD COLUMN reply_mbps REAL")
        db.execute("PRAGMA user_version = 2")
        for name, status in (("done", 200), ("lost", 202), ("refused", 409), ("waits", 202)):
            db.execute("INSERT INTO replans SELECT NULL, ?, proposal FROM replans LIMIT 1", (name,))
            db.execute("INSERT INTO receipts VALUES (NULL, ?, '', ?, '{}')", (f"apply {name}", status))
        db.execute("""REPLACE INTO parts VALUES ('_applying', '"waits"')""")
        db.execute("REPLACE INTO forgotten VALUES ('web')")
    with serving() as client:
        statuses = [each["status"] for each in client.get("/v1/replans").json()["replans"]]
        assert statuses == ["applied", "dropped", "unknown", "applied", "previewed"]
        assert client.service.controller.state.knowledge.last == {}


def test_a_database_of_schema_version_3_opens(serving, tmp_path):
    load_dump("version3.sql", tmp_path)
    with serving() as client:
        web = client.get("/v1/flows/web").json()
        assert (web["route"]["path"], web["measured_mbps"]) == (["A", "C", "B"], 3)
        assert web["flow"]["match"] == {"target_ip": "fd00::/64"}
        assert client.get("/v1/network").json()["links"][1]["capacity_mbps"] == 200
        drains = client.get("/v1/drains").json()["drains"]
        assert [each["server"] or each["link"] for each in drains] == ["c", ["A", "B"]]
        assert [each["status"] for each in client.get("/v1/replans").json()["replans"]] == ["applied"]


MEMORIES = {
    "auto": Memory(review_at=1704076603, reviewed_at=1704069103, reviewed_w=100, reviewed_mbps=14.904, stale=True),
    "paper": Memory(long_term_at=1704078403, short_term_at=1704075707, update_at=1704075103, alarm=False),
    "always-on": Memory(review_at=1704076604, stale=True),
}


@pytest.mark.parametrize("written_by", MEMORIES)
@pytest.mark.parametrize("policy", MEMORIES)
def test_every_figure_of_version_1_is_read_and_written_back_the_same(triangle, tmp_path, written_by, policy):
    document = load_dump(f"version1-{written_by}.sql", tmp_path)
    with closing(Store(tmp_path / "state.db")) as store:
        bookings = store.bookings()
        state = Controller(triangle, policy, Options(), bookings, store.document()).state
    assert state.memory == MEMORIES[written_by]
    assert [(each.power, each.failed) for each in state.machines.values()] == [("off", True), ("booting", False)]
    assert len(bookings) == 2 and list(state.books.bookings.values()) == bookings
    assert json.dumps(to_document(state), sort_keys=True) == json.dumps(document | {"drained_arcs": []}, sort_keys=True)


@pytest.mark.parametrize("policy", MEMORIES)
def test_a_boot_that_version_1_stored_is_finished(serving, tmp_path, policy, eventually):
    load_dump(f"version1-{policy}.sql", tmp_path)
    with serving(policy=policy) as client:
        eventually(lambda: client.get("/v1/flows/web").json()["status"] == "admitted")
        route = client.get("/v1/flows/web").json()["route"]
        assert (route["path"], route["stops"][0]["server"]) == (["A", "C", "B"], "c")
