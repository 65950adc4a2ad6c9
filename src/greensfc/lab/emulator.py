"""The Redfish emulator of sushy-tools, with servers whose ports follow their power, and some that never come up."""

import json
import sys
import threading
import time
from importlib import import_module
from pathlib import Path
from typing import Any

from .machine import run


def emulate(port: int, folder: str, systems: list[dict[str, Any]], dead: list[str]) -> None:
    """Beside the emulator's own fields, a system has its `boot_s` and the `group` of its switch ports."""
    driver = import_module("sushy_tools.emulator.resources.systems.fakedriver").FakeDriver
    obey = driver.set_power_state
    timers: dict[str, threading.Timer] = {}

    def set_power_state(self: Any, identity: str, state: str) -> None:
        if identity in dead:
            return
        obey(self, identity, state)
        system = self._systems[identity]
        if change := system.get("pending_power"):
            on = change["power_state"] != "Off"
            wait_s = change["apply_time"] - time.time() + (system["boot_s"] if on else 0)
            command = ["ip", "link", "set", "group", str(system["group"]), "up" if on else "down"]
            if identity in timers:
                timers[identity].cancel()
            timers[identity] = threading.Timer(min(wait_s, threading.TIMEOUT_MAX), run, command)
            timers[identity].start()

    driver.set_power_state = set_power_state
    app = import_module("sushy_tools.emulator.main").app
    app.configure(
        extra_config={
            "SUSHY_EMULATOR_FAKE_DRIVER": True,
            "SUSHY_EMULATOR_FAKE_SYSTEMS": systems,
            "SUSHY_EMULATOR_STATE_DIR": folder,
        }
    )
    app.run(host="127.0.0.1", port=port, threaded=False, load_dotenv=False)


if __name__ == "__main__":
    emulate(**json.loads(Path(sys.argv[1]).read_text()))
