"""Server power: starts, boots and stops."""

from collections.abc import Iterable

from . import messages as m
from .configurator import Configurator
from .state import State


class ServerPower:
    def __init__(self, state: State, configurator: Configurator, keeps_all_on: bool) -> None:
        self._state = state
        self._configurator = configurator
        self._keeps_all_on = keeps_all_on

    def resume(self, now: float) -> None:
        """Ask again for the boots that were under way, since the last process may not have."""
        machines = self._state.machines
        for name, machine in machines.items():
            machine.since = min(machine.since, now)  # The clock may have been set back.
            if machine.power == "booting":
                self._boot(name, now)
            elif machine.power == "on":
                self._configurator.came_up(name)
        self.start(filter(self._stays_on, machines), now)

    def start(self, servers: Iterable[str], now: float) -> bool:
        """Boot those that are off and may be used. True if there were any."""
        usable = {server.id for server in self._state.usable("off")}
        off = [name for name in servers if name in usable]
        for name in off:
            self._boot(name, now)
        return bool(off)

    def finish_boot(self, server: str, now: float) -> bool:
        """False if the boot was given up, or its end was already known."""
        machine = self._state.machine(server)
        if machine.power != "booting":
            return False
        machine.switch("on", now)
        self._configurator.came_up(server)
        self._state.keep_what_runs(server)
        self._state.cover.due = True
        self._state.restrict_allocator()
        self._configurator.decide(f"server {server} booted", "it may be used")
        return True

    def overdue(self, now: float) -> list[str]:
        """The servers that should have booted by now."""
        state = self._state
        return [
            server.id
            for server in state.servers("booting")
            if now > state.machines[server.id].since + server.boot_s + state.options.boot_grace_s
        ]

    def reset(self, server: str, now: float) -> None:
        """A server that has failed, returned or been drained is off, unless it may be used and must stay on."""
        if self._state.machines[server].power != "off":
            self._stop(server, now)
        self.keep_on(server, now)

    def keep_on(self, server: str, now: float) -> None:
        if self._stays_on(server):
            self.start([server], now)

    def stop_unused(self, now: float, held_s: float = 0.0) -> None:
        """Stop the servers that no flow uses and no repair needs, if they have been on for `held_s`."""
        state = self._state
        kept = {*state.books.servers_in_use(), *filter(self._stays_on, state.machines)}
        if state.options.survive:
            if not state.books.checked:
                return
            kept.update(state.cover.needed)
            state.cover.releasing = False
        running = [server.id for server in state.usable("on")]
        unused = [name for name in running if name not in kept and now >= state.machines[name].since + held_s]
        if unused == running:
            # One stays on even with nothing to do, so that a first flow need not wait for a boot.
            unused = unused[1:]
        if unused:
            for name in unused:
                self._stop(name, now)
            state.restrict_allocator()
            # The stored repairs hold without them, but those that are being worked out may count on them.
            state.books.checked_edition = state.books.edition = object()
            self._configurator.decide("servers unused", f"stopped {', '.join(unused)}")

    def _stays_on(self, name: str) -> bool:
        return self._keeps_all_on or self._state.machines[name].server.stays_on

    def _boot(self, name: str, now: float) -> None:
        self._state.machines[name].switch("booting", now)
        self._configurator.before_rerouting.append(m.PowerOn(name))

    def _stop(self, name: str, now: float) -> None:
        machine, on_demand = self._state.machines[name], self._state.hosting.on_demand
        actions = self._configurator.after_rerouting
        if machine.failed:  # It cannot be asked to stop them now.
            machine.instances = dict.fromkeys(machine.instances, 0)
        else:
            self._configurator.going_down(name)
        if machine.server.slots is not None:
            if not machine.failed:
                actions += [m.StopFunction(name, each) for each in machine.functions or () if each not in on_demand]
            machine.functions = []
        machine.switch("off", now)
        self._state.keep_what_runs(name)
        actions.append(m.PowerOff(name))
