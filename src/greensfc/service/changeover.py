"""A change of the network while it runs, worked out in full before anything is done."""

import time
from collections.abc import Callable
from copy import deepcopy
from typing import NamedTuple

from ..control import messages as m
from ..control.controller import Controller
from ..control.document import to_document
from ..control.drivers import Drivers, require_scaling
from ..control.parts import with_fields
from ..model.problem import Problem
from ..model.tariffs import Tariffs
from . import networks
from .instances import repeated_steps


class Changeover(NamedTuple):
    network: Problem
    #: It has had its first event, which gave the actions.
    controller: Controller
    actions: list[m.Action]
    effects: networks.Effects
    added_servers: set[str]
    rewire: Callable[[], None]


def work_out(old: Controller, before: Problem, after: Problem, drivers: Drivers, is_preview: bool) -> Changeover:
    """A preview does not ask for the inventory, which a restart would need as it is."""
    options, bookings = old.state.options, list(old.books.bookings.values())
    Tariffs(after).require(options.minimize)
    require_scaling(after, drivers)
    added = {server.id for server in after.servers} - old.state.machines.keys()
    if drivers.rewire:  # A real server is not believed to be up until it has been seen to be.
        after = networks.with_power(after, dict.fromkeys(added, False))
    new = Controller(after, old.policy.name, options, bookings, deepcopy(to_document(old.state)))
    matched = tuple(each.flow for each in bookings if each.flow.match)
    rewire = drivers.rewire(with_fields(after, flows=matched)) if drivers.rewire and not is_preview else lambda: None
    starts = _starts_in_doubt(new, before, after)
    actions = new.handle(m.Started(network_changed=True), time.time())
    actions = [each for each in actions if not (isinstance(each, m.Decided) and each.cause == "start")]
    effects = networks.effects(before, after, bookings, new)
    decided = m.Decided("the network was changed", str(effects))
    return Changeover(after, new, [decided, *starts, *actions], effects, added, rewire)


def _starts_in_doubt(new: Controller, before: Problem, after: Problem) -> list[m.Action]:
    """A changed server or function may be taken to run what was never started."""
    servers = {each.id for each in set(after.servers) - set(before.servers)}
    functions = {each.id for each in set(after.functions) - set(before.functions)}
    starts = (step for step in repeated_steps(new.state, restarted=False) if isinstance(step, m.StartFunction))
    return [step for step in starts if step.server in servers or step.function in functions]
