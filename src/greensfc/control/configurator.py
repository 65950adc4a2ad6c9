"""The server and network configurator: the actions that take the world from the books before to the books now."""

from collections.abc import Iterable

from .messages import Action, PowerOff, PowerOn, StartFunction, StopFunction
from .state import State


def power_on(state: State, servers: Iterable[str], now: float) -> list[Action]:
    actions: list[Action] = []
    for server in servers:
        if (machine := state.machines[server]).power == "off" and not machine.failed:
            machine.power, machine.since = "booting", now
            actions.append(PowerOn(server))
    return actions


def power_off(state: State, servers: Iterable[str], now: float) -> list[Action]:
    """The servers must be drained."""
    actions: list[Action] = []
    for name in servers:
        machine, server = state.machines[name], state.books.network.servers[state.books.allocator.names.servers[name]]
        if server.slots is not None:
            actions += [StopFunction(name, function) for function in machine.functions or () if not machine.failed]
            machine.functions = []
        machine.power, machine.since = "off", now
        actions.append(PowerOff(name))
    return actions


def place_functions(state: State, servers: Iterable[str]) -> tuple[list[Action], list[Action]]:
    """Functions to start before the routes change, and those to stop afterwards because their slots are needed."""
    starts: list[Action] = []
    stops: list[Action] = []
    for name in servers:
        machine, slots = (
            state.machines[name],
            state.books.network.servers[state.books.allocator.names.servers[name]].slots,
        )
        if slots is None or machine.functions is None:
            continue
        needed = state.books.functions_in_use(name)
        if missing := [function for function in needed if function not in machine.functions]:
            spare = [function for function in machine.functions if function not in needed]
            starts += [StartFunction(name, function) for function in missing]
            stops += [StopFunction(name, function) for function in spare[slots - len(needed) :]]
            machine.functions = needed + spare[: slots - len(needed)]
    return starts, stops
