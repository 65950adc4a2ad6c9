"""The stored form of the controller's state: all but the bookings, as JSON. Every later version must read it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .knowledge import Knowledge
from .parts import Arc
from .state import Machine, Memory, State

#: The fields of a machine that are stored only if they are set.
_RARE = ("drained", "lost_power_at", "returns")


def to_document(state: State) -> dict[str, Any]:
    memory = {name: value for name, value in vars(state.memory).items() if value is not None}
    if memory.pop("stale"):
        memory["stale"] = 1
    knowledge = dict(vars(state.knowledge))
    for name in ("last_replies", "reply_level", "read_at"):
        if not knowledge[name]:
            del knowledge[name]
    return {
        "machines": {name: _stored(machine) for name, machine in state.machines.items()},
        "failed_arcs": sorted(state.failed_arcs),
        "drained_arcs": sorted(state.drained_arcs),
        "memory": memory,
        "knowledge": knowledge,
    }


def _stored(machine: Machine) -> dict[str, Any]:
    fields = {name: getattr(machine, name) for name in ("power", "functions", "failed", "since")}
    if machine.instances:
        fields["instances"] = dict(machine.instances)
    return fields | {name: value for name in _RARE if (value := getattr(machine, name))}


def restore(state: State, document: Mapping[str, Any]) -> None:
    """The document may be of another network. What it says of parts that are gone is left out."""
    for name, fields in document["machines"].items():
        if name in state.machines:
            state.machines[name] = _restored(state, state.machines[name], fields)
    arcs = frozenset(state.network.arcs())
    state.books.failed_arcs = arcs & _both_ways(document["failed_arcs"])
    state.drained_arcs = arcs & _both_ways(document.get("drained_arcs", ()))
    state.memory = Memory(**document["memory"])
    state.knowledge = knowledge = Knowledge(**document["knowledge"])
    knowledge.level = {flow: rate for flow, rate in knowledge.level.items() if flow in knowledge.last}


def _restored(state: State, fresh: Machine, fields: Mapping[str, Any]) -> Machine:
    machine, on_demand = Machine(fresh.server, **fields), state.hosting.on_demand
    known = {function.id for function in state.network.functions}
    if fresh.server.slots is None or machine.functions is None:
        machine.functions = fresh.functions
    else:
        machine.functions = [name for name in machine.functions if name in known]
    machine.instances = {name: number for name, number in machine.instances.items() if name in on_demand}
    return machine


def _both_ways(arcs: Iterable[Sequence[str]]) -> set[Arc]:
    return {arc for source, target in arcs for arc in ((source, target), (target, source))}
