"""Builds the lab and takes it down again."""

import json
import os
import secrets
import signal
import sys
import tempfile
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from ..files.documents import save
from ..model.errors import InputError
from ..model.faults import quote
from ..model.problem import Problem
from .functions import READY
from .layout import REDFISH_PORT, lay_out
from .machine import PATIENCE_S, Child, LabError, add_namespace, ip, remove_namespace, run, wait_for
from .ovs import OpenVSwitch
from .relay import relay

# Inside the switches' namespace, where nothing else can hold them.
API_PORT, OPENFLOW_PORT = 8080, 6653
# The hosts use no ARP, so each sends to its own address, and all must have the same one.
HOST_MAC = "02:00:00:00:00:01"
EMULATOR = ("-m", "greensfc.lab.emulator")
# A mended server stays off this long, so that the controller, which looks once a second, sees its request obeyed.
OFF_S = 2.5
STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


class Lab:
    """A context manager. `serve_flags` go to `greensfc serve`, and `dead` servers never boot."""

    def __init__(
        self,
        problem: Problem,
        serve_flags: Sequence[str] = (),
        port: int = 0,
        redfish: bool = False,
        dead: Collection[str] = (),
    ) -> None:
        states = {server.id: server.state for server in problem.servers}
        for name in dead:
            if states.get(name) != "off":
                raise InputError(f"--dead: the problem has no server {quote(name)} whose state is off; name one")
        self.layout = lay_out(problem, redfish)
        self.name = f"greensfc-{secrets.token_hex(3)}"
        self.switches, self._functions = f"{self.name}-switches", f"{self.name}-functions"
        self._flags, self._port = serve_flags, port
        self._dead = dead
        self._undo = ExitStack()
        self._children: list[Child] = []
        self.redfish_url: str | None = None

    def host(self, node: str) -> str:
        """The namespace of the host at a node."""
        return f"{self.name}-h{self.layout.number(node)}"

    def __enter__(self) -> Self:
        try:
            self._build()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with _signals_held():
            self._undo.close()

    def _build(self) -> None:
        with _signals_held():
            self.url = self._undo.enter_context(relay(self.switches, API_PORT, self._port))
            self.folder = Path(self._undo.enter_context(tempfile.TemporaryDirectory(prefix=f"{self.name}-")))
        hosts = [self.host(node.id) for node in self.layout.problem.nodes]
        for namespace in (self.switches, self._functions, *hosts):
            with _signals_held():
                add_namespace(namespace)
                self._undo.callback(remove_namespace, namespace)
        ip(self.switches, ["link set lo up"])
        if self.layout.inventory.servers:
            self._start_emulator()
        ports = self._lay_cables()
        with _signals_held():
            self.ovs = self._undo.enter_context(OpenVSwitch(self.folder / "ovs", self.switches))
        self._start_controller()
        layout, target = self.layout, f"tcp:127.0.0.1:{OPENFLOW_PORT}"
        bridges = [self.ovs.bridge(layout.bridge(each.node), each.dpid, target) for each in layout.inventory.switches]
        plugs = [self.ovs.port(layout.bridge(node), layout.interface(node, port), port) for node, port in ports]
        self.ovs.configure(bridges + plugs)
        wait_for("the functions", lambda: READY in self._forwarder.output())

    def _start(self, name: str, namespace: str, *arguments: str) -> Child:
        """The arguments are Python's."""
        child = Child(name, [sys.executable, "-P", *arguments], self.folder, namespace)
        self._children.append(child)
        self._undo.callback(child.kill)
        with _signals_held():
            child.start()
        return child

    def _write(self, name: str, content: object) -> str:
        (self.folder / name).write_text(json.dumps(content, indent=1))
        return str(self.folder / name)

    def _lay_cables(self) -> list[tuple[str, int]]:
        """Returns every switch port, as a node and a number."""
        layout, inventory = self.layout, self.layout.inventory
        ports: list[tuple[str, int]] = []

        def plug(node: str, port: int) -> str:
            ports.append((node, port))
            return layout.interface(node, port)

        cables = [
            f"link add {plug(each.node, 1)} type veth peer name eth0 netns {self.host(each.node)}"
            for each in inventory.switches
        ]
        for link in inventory.links:  # A label makes a packet longer.
            near, far = plug(link.source, link.source_port), plug(link.target, link.target_port)
            cables.append(f"link add {near} mtu 1600 type veth peer name {far} mtu 1600")
        lanes = {
            plug(each.node, each.port): (stamp, layout.interface(each.node, each.way_out))
            for stamp, each in enumerate(layout.entrances)
        }
        for end, each in zip(lanes, layout.entrances, strict=True):
            named = f"name {end} group {layout.group(each.instance.server)}"
            cables.append(f"link add {named} type veth peer {named} netns {self._functions}")
        ip(self.switches, cables + [f"link set {layout.interface(*port)} arp off up" for port in ports])
        if inventory.servers:
            off = [server.id for server in layout.problem.servers if server.state == "off"]
            ip(self.switches, [f"link set group {layout.group(server)} down" for server in off])
        # Frames keep the hosts' address, and the forwarder must hear them.
        ip(self._functions, [f"link set {end} address {HOST_MAC} arp off up" for end in lanes])
        self._forwarder = self._start(
            "forwarder", self._functions, "-m", "greensfc.lab.functions", self._write("lanes.json", lanes)
        )
        for node in inventory.switch_at:
            host, address = self.host(node), layout.address(node)
            # With the address on lo, a socket bound to eth0 reaches even its own host through the switch.
            setup = ["link set lo up", f"address add {address}/32 dev lo"]
            setup += [f"address add {layout.address(node, answering=True)}/32 dev lo"]
            setup += [f"link set eth0 address {HOST_MAC} arp off up", f"route add default dev eth0 src {address}"]
            ip(host, setup)
            # The userspace datapath does not finish checksums.
            run("ip", "netns", "exec", host, "ethtool", "-K", "eth0", "tx", "off")
        return ports

    def _start_emulator(self) -> None:
        systems, dead = [], []
        for server, entry in zip(self.layout.problem.servers, self.layout.inventory.servers, strict=True):
            uuid = entry.url.rpartition("/")[2]
            state = "Off" if server.state == "off" else "On"
            ours = {"boot_s": server.boot_s, "group": self.layout.group(server.id)}
            systems.append({"uuid": uuid, "name": server.id, "power_state": state, "nics": [], **ours})
            if server.id in self._dead:
                dead.append(uuid)
        settings = {"port": REDFISH_PORT, "folder": str(self.folder / "redfish"), "systems": systems, "dead": dead}
        emulator = self._start("emulator", self.switches, *EMULATOR, self._write("redfish.json", settings))
        self.redfish_url = self._undo.enter_context(relay(self.switches, REDFISH_PORT))
        wait_for("the Redfish emulator", lambda: "Running on" in emulator.output())

    def _start_controller(self) -> None:
        save(self.layout.problem, problem := self.folder / "problem.json")
        inventory = self._write("inventory.json", self.layout.inventory.model_dump(mode="json", exclude_defaults=True))
        command = ["-m", "greensfc", "serve", str(problem), "--inventory", inventory]
        command += ["--db", str(self.folder / "state.db"), f"--port={API_PORT}", f"--openflow-port={OPENFLOW_PORT}"]
        if self.redfish_url:
            command.append("--allow-power-off")
        self.controller = self._start("controller", self.switches, *command, *self._flags)

    def ask(self, path: str) -> Any:
        """The controller's answer to a GET, whatever its status."""
        token = os.environ.get("GREENSFC_TOKEN")
        return _request(self.url, path, {"Authorization": f"Bearer {token}"} if token else {})

    def kill(self, server: str) -> None:
        """The ports of its functions go down, and nobody tells the controller."""
        ip(self._functions, [f"link set group {self._group(server)} down"])

    def revive(self, server: str) -> None:
        """Mend it. If the controller has given it up and so powers it off, also press its power button."""
        group = self._group(server)
        urls = {each.server: each.url for each in self.layout.inventory.servers}
        if (emulator := self.redfish_url) and server in self.ask("/health")["failed_servers"]:
            path = urlsplit(urls[server]).path
            wait_for(f"server {server} to be off", lambda: _request(emulator, path, {})["PowerState"] == "Off")
            time.sleep(OFF_S)
            reset = f"{path}/Actions/ComputerSystem.Reset"
            _request(emulator, reset, {"Content-Type": "application/json"}, json.dumps({"ResetType": "On"}))
        ip(self._functions, [f"link set group {group} up"])

    def _group(self, server: str) -> int:
        if all(each.instance.server != server for each in self.layout.entrances):
            raise LabError(f"the lab has no server {quote(server)} with a function; name one")
        return self.layout.group(server)

    def watch(self) -> None:
        """Raises if one of the lab's processes has ended."""
        for child in self._children:
            child.output()

    def settle(self) -> None:
        """Wait until no replan is under way, the switches hold the plan, and any repairs are current."""
        state = "it does not answer"

        def settled() -> bool:
            nonlocal state
            self.watch()
            try:
                health = self.ask("/health")
            except LabError:
                return False
            state = "; ".join(health["troubles"]) or "it is still replanning"
            has_repairs = health["protection"] is None or health["protection"]["current"]
            return health["installed"] and has_repairs and not health["replanning"] and not health["troubles"]

        try:
            wait_for("the controller to install its plan", settled)
        except LabError as error:
            self.watch()
            raise LabError(f"{error}: {state}") from None


def _request(url: str, path: str, headers: dict[str, str], body: str | None = None) -> Any:
    method = "POST" if body else "GET"
    try:
        with closing(HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE_S)) as connection:
            connection.request(method, path, body, headers)
            answer = connection.getresponse().read()
            return None if body else json.loads(answer)
    except (OSError, HTTPException, ValueError) as error:
        raise LabError(f"{method} {url}{path} got no answer: {error}") from None


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and its like, so that nothing is half made or half removed."""
    caught: list[int] = []
    numbers = [getattr(signal, name) for name in STOP_SIGNALS]
    handlers = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
