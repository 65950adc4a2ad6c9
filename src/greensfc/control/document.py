"""The stored form of the controller's state: all but the bookings, as JSON. Every later version must read it."""

from collections.abc import Mapping
from typing import Any

from .knowledge import Knowledge
from .state import Machine, Memory, State


def to_document(state: State) -> dict[str, Any]:
    memory = {name: value for name, value in vars(state.memory).items() if value is not None}
    if memory.pop("stale"):
        memory["stale"] = 1
    knowledge = dict(vars(state.knowledge))
    if not state.knowledge.last_replies:
        del knowledge["last_replies"], knowledge["reply_level"]
    return {
        "machines": {name: _stored(machine) for name, machine in state.machines.items()},
        "failed_arcs": sorted(state.failed_arcs),
        "memory": memory,
        "knowledge": knowledge,
    }


def _stored(machine: Machine) -> dict[str, Any]:
    fields = {name: getattr(machine, name) for name in ("power", "functions", "failed", "since")}
    return fields | {"instances": dict(machine.instances)} if machine.instances else fields


def restore(state: State, document: Mapping[str, Any]) -> None:
    for name, fields in document["machines"].items():
        state.machines[name] = machine = Machine(state.machines[name].server, **fields)
        machine.instances = dict(machine.instances)
    state.books.failed_arcs = frozenset((source, target) for source, target in document["failed_arcs"])
    state.memory = Memory(**document["memory"])
    state.knowledge = knowledge = Knowledge(**document["knowledge"])
    knowledge.level = {flow: rate for flow, rate in knowledge.level.items() if flow in knowledge.last}
