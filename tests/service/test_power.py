"""The service believes of a server's power only what it reads."""

import pytest
from support.recording import RecordingFunctions, RecordingNetwork

from greensfc import Flow
from greensfc.control.drivers import Drivers
from greensfc.drivers.calls import CallError
from greensfc.service.optimiser import OptimiserError

pytestmark = pytest.mark.usefixtures("in_process")


class Room:
    """Servers whose power a test can change behind the service's back."""

    readable = ("a", "c")

    def __init__(self, **on):
        self.on, self.unreachable, self.calls, self.readings = on, set(), [], 0

    async def is_on(self, server):
        self.readings += 1
        if server in self.unreachable:
            raise CallError("no answer in time", transient=True)
        return self.on[server]

    async def set_power(self, server, on):
        self.calls.append((server.id, on))
        self.on[server.id] = on


@pytest.fixture
def powered(serving, triangle, flow, monkeypatch):
    monkeypatch.setattr("greensfc.service.power_watch.READ_EVERY_S", 0.01)
    problem = triangle.model_copy(update={"flows": [Flow(**flow("web"))]})
    return lambda room: serving(problem, Drivers(RecordingNetwork(), room, RecordingFunctions()))


def host(client):
    route = client.get("/v1/flows/web").json()["route"]
    return route and route["stops"][0]["server"]


def causes(client):
    return [each["cause"] for each in client.get("/v1/history").json()["history"]]


def test_a_new_database_starts_on_what_really_runs_and_stops_it_only_after_its_replacement(powered, eventually):
    with powered(room := Room(a=False, c=True)) as client:
        eventually(lambda: not room.on["c"])
        assert (room.calls, host(client)) == ([("a", True), ("c", False)], "a")
        assert "server a lost power" not in causes(client) and "flow web found no room" not in causes(client)


@pytest.mark.parametrize("while_stopped", [False, True])
def test_a_power_cut_is_noticed_and_made_good(powered, eventually, while_stopped):
    with powered(room := Room(a=True, c=False)) as client:
        if not while_stopped:
            room.on["a"] = False
            eventually(lambda: "server a lost power" in causes(client))
    room.on["a"] &= not while_stopped
    with powered(room) as client:
        eventually(lambda: "server a lost power" in causes(client))
        eventually(lambda: (server := host(client)) and room.on[server])


def test_nothing_is_powered_off_while_a_server_in_use_cannot_be_read(powered, eventually):
    room = Room(a=True, c=True)
    room.unreachable.add("a")
    with powered(room) as client:
        eventually(lambda: client.get("/v1/servers").json()["servers"][1]["power"] == "off")
        readings = room.readings
        eventually(lambda: room.readings > readings + 20)
        health = client.get("/health").json()
        assert health["troubles"] == ["the power of server a cannot be read: no answer in time"]
        assert (room.calls, health["failed_servers"]) == ([], [])
        room.unreachable.clear()
        eventually(lambda: not room.on["c"])
        assert client.get("/health").status_code == 200


def test_a_server_that_someone_powers_on_is_taken_into_use_unless_it_is_drained(powered, eventually):
    with powered(room := Room(a=True, c=False)) as client:
        client.post("/v1/drains", json={"server": "c"})
        room.on["c"], readings = True, room.readings
        eventually(lambda: room.readings > readings + 20)
        assert room.calls == []
        client.post("/v1/drains", json={"server": "c", "end": True})
        eventually(lambda: client.get("/v1/servers").json()["servers"][1]["power"] == "on")


def test_each_try_of_a_power_off_needs_the_other_servers_confirmed(powered, eventually):
    class Stubborn(Room):
        async def set_power(self, server, on):
            self.calls.append((server.id, on))
            self.unreachable.add("a")
            raise CallError("answered 503", transient=True)

    with powered(room := Stubborn(a=True, c=True)):
        eventually(lambda: room.calls)
        readings = room.readings
        eventually(lambda: room.readings > readings + 40)
        assert room.calls == [("c", False)]


def test_a_database_that_has_it_the_wrong_way_round_leaves_the_running_server_on(powered, eventually, monkeypatch):
    def crash(*_):
        raise OptimiserError("it crashed")

    with powered(Room(a=True, c=False)):
        pass
    monkeypatch.setattr("greensfc.service.optimiser.Optimiser._ask", crash)
    with powered(room := Room(a=False, c=True)) as client:
        eventually(lambda: host(client) == "c")
        assert ("c", False) not in room.calls


def test_a_failed_server_is_not_powered_off_once_it_is_drained_nor_at_a_restart(powered, eventually):
    with powered(room := Room(a=True, c=False)) as client:
        room.unreachable.add("c")
        client.post("/v1/failures", json={"server": "a"})
        eventually(lambda: host(client) == "c")
        client.post("/v1/drains", json={"server": "a"})
        eventually(lambda: client.get("/v1/drains").json()["drains"][0]["status"] == "drained")
        room.unreachable.clear()
        client.post("/v1/drains", json={"server": "a", "end": True})
    with powered(room):
        readings = room.readings
        eventually(lambda: room.readings > readings + 20)
    assert room.on["a"]
