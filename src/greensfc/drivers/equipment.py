"""The drivers for what an inventory names."""

from collections.abc import Callable
from pathlib import Path

from ..control.drivers import Drivers
from ..model.errors import InputError
from ..model.problem import Problem
from .bmc import Bmc
from .inventory import Inventory, load_inventory
from .openflow.listener import Listener
from .openflow.network import OpenFlowNetwork
from .redfish import RedfishPower
from .simulated import SimulatedFunctions
from .webhook import WebhookFunctions


def real_drivers(
    problem: Problem,
    path: Path,
    inventory: Inventory,
    listener: Listener,
    poll_s: float,
    drain_s: float,
    allow_power_off: bool,
) -> Drivers:
    """The `inventory` is what the file at `path` holds. That is read again for each change of the network."""
    network = OpenFlowNetwork(problem, inventory, listener, poll_s, drain_s)
    power = RedfishPower(inventory.servers, allow_power_off)

    def rewire(changed: Problem) -> Callable[[], None]:
        wiring = load_inventory(path, changed)
        if wiring.webhook != inventory.webhook:
            raise InputError(f"{path}: webhook: has changed; restart the service for that")
        known = {bmc.endpoint: bmc for bmc in power.bmcs.values()}
        bmcs = {each.server: known.get(each) or Bmc(each) for each in wiring.servers}

        def switch_over() -> None:
            power.bmcs = bmcs
            network.wire(changed, wiring)

        return switch_over

    # Without a webhook, every instance is taken to run whenever its server does.
    functions = WebhookFunctions(inventory.webhook) if inventory.webhook else SimulatedFunctions()
    return Drivers(network, power, functions, rewire)
