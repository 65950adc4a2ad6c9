"""A private Open vSwitch: its own database, daemon and folder, apart from any that the machine runs."""

import os
import shutil
import subprocess
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, Self

PROGRAMS = ("ovsdb-tool", "ovsdb-server", "ovs-vswitchd", "ovs-vsctl", "ovs-ofctl", "ovs-appctl")
PATIENCE_S = 60


class OvsError(RuntimeError):
    """One of Open vSwitch's programs failed."""


def search_path() -> str:
    """The daemons are in sbin, which only root's PATH has."""
    return os.pathsep.join((os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"))


def missing_programs() -> list[str]:
    return [name for name in PROGRAMS if shutil.which(name, path=search_path()) is None]


class OpenVSwitch:
    """`dummy` needs no root and carries only made-up packets. `netdev` carries real ones, best in a `namespace`."""

    def __init__(
        self, folder: Path, datapath: Literal["dummy", "netdev"] = "dummy", namespace: str | None = None
    ) -> None:
        self.folder, self.datapath, self.namespace = folder.resolve(), datapath, namespace
        private = dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"), str(self.folder))
        self.environment = {**os.environ, **private, "PATH": search_path()}
        self._daemons: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        database = self.folder / "conf.db"
        try:
            if not database.exists():
                self._run("ovsdb-tool", "create", str(database))
            self._launch("ovsdb-server", str(database), f"--remote=punix:{self.folder / 'db.sock'}")
            self.vsctl("--retry", "--no-wait", "init")
            self.start_switches()
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        self.stop_switches()
        self._end("ovsdb-server")

    def start_switches(self) -> None:
        """Every bridge in the database comes up, with an empty table."""
        dummy = ("--enable-dummy=override", "--disable-system") if self.datapath == "dummy" else ()
        self._launch("ovs-vswitchd", f"unix:{self.folder / 'db.sock'}", "--disable-system-route", *dummy)
        # Any change makes ovs-vsctl wait until the daemon has caught up with the database.
        self.vsctl("set", "Open_vSwitch", ".", f"external-ids:started={time.time_ns()}")

    def stop_switches(self) -> None:
        self._end("ovs-vswitchd")

    def bridge(self, name: str, datapath_id: int, controller: str | None = None) -> list[str]:
        """A command for `configure`. The controller is a target such as `tcp:127.0.0.1:6653`."""
        command = ["add-br", name, "--", "set", "bridge", name, f"datapath_type={self.datapath}", "fail_mode=secure"]
        command += ["protocols=OpenFlow13", "other-config:disable-in-band=true"]
        command += [f"other-config:datapath-id={datapath_id:016x}"]
        if controller:
            command += [f"controller=@{name}", "--", f"--id=@{name}", "create", "controller"]
            command += [f'target="{controller}"', "max_backoff=1000", "connection_mode=out-of-band"]
        return command

    def port(self, bridge: str, name: str, number: int, *settings: str) -> list[str]:
        """A command for `configure`. Settings are the interface's, such as `type=patch` and `options:peer=NAME`."""
        return ["add-port", bridge, name, "--", "set", "interface", name, f"ofport_request={number}", *settings]

    def configure(self, commands: Iterable[Sequence[str]]) -> None:
        """Run ovs-vsctl's commands as one transaction."""
        self.vsctl(*(word for command in commands for word in ("--", *command)))
        # ovs-vsctl exits with 0 even when the datapath refuses a bridge or a port.
        if failed := self.vsctl("--bare", "--columns=name,error", "find", "interface", "ofport<0").split():
            raise OvsError(f"Open vSwitch could not add: {' '.join(failed)}")
        if silent := [name for name in self.vsctl("list-br").split() if not (self.folder / f"{name}.mgmt").exists()]:
            log = (self.folder / "ovs-vswitchd.log").read_text(errors="replace")
            raise OvsError(f"Open vSwitch could not start {', '.join(silent)}: {log[-500:]}")

    def vsctl(self, *arguments: str) -> str:
        return self._run("ovs-vsctl", f"--timeout={PATIENCE_S}", *arguments)

    def ofctl(self, *arguments: str, text: str | None = None) -> str:
        """`text` is its standard input."""
        return self._run("ovs-ofctl", "-O", "OpenFlow13", *arguments, text=text)

    def appctl(self, *arguments: str) -> str:
        return self._run("ovs-appctl", *arguments)

    def _run(self, *command: str, text: str | None = None) -> str:
        try:
            done = subprocess.run(
                command, input=text or "", env=self.environment, capture_output=True, text=True, timeout=2 * PATIENCE_S
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise OvsError(f"{command[0]}: {error}") from None
        if done.returncode:
            raise OvsError(f"{command[0]} failed: {done.stderr.strip()}")
        return done.stdout

    def _launch(self, program: str, *arguments: str) -> None:
        inside = ("ip", "netns", "exec", self.namespace) if self.namespace else ()
        with (self.folder / f"{program}.log").open("ab") as log:
            # In a session of its own, so that Ctrl-C leaves the order of stopping to us.
            self._daemons[program] = subprocess.Popen(
                [*inside, program, *arguments, "--pidfile", "--no-chdir", "-vsyslog:off"],
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def _end(self, program: str) -> None:
        if daemon := self._daemons.pop(program, None):
            daemon.terminate()
            try:
                daemon.wait(10)
            except subprocess.TimeoutExpired:
                daemon.kill()
                daemon.wait()
