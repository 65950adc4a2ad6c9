"""The Redfish emulator of sushy-tools, in which some servers may accept a power-on and never come up."""

import json
import sys
from importlib import import_module
from pathlib import Path
from typing import Any


def emulate(port: int, folder: str, systems: list[dict[str, Any]], dead: list[str]) -> None:
    driver = import_module("sushy_tools.emulator.resources.systems.fakedriver").FakeDriver
    obey = driver.set_power_state

    def set_power_state(self: Any, identity: str, state: str) -> None:
        if identity not in dead:
            obey(self, identity, state)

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
