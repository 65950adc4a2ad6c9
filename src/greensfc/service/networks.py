"""Which network is in force, how two differ, and what a change does to the flows."""

import sqlite3
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from os.path import exists
from pathlib import Path
from typing import Any, NamedTuple

from ..control.books import Booking
from ..control.controller import Controller
from ..control.parts import with_fields
from ..model.errors import InputError
from ..model.failures import link_between
from ..model.problem import Link, Problem
from ..model.words import count, first_few
from .moves import Moves, moves_between
from .store import GIVEN, Store


class Effects(NamedTuple):
    changes: list[str]
    moves: Moves
    over_limits: bool

    def __str__(self) -> str:
        moved, _, dropped = self.moves
        parts = [
            first_few(self.changes, 10),
            moved and f"another route for {count(len(moved), 'flow')} ({first_few(moved)})",
            dropped and f"no route for {count(len(dropped), 'running flow')} ({first_few(dropped)})",
            self.over_limits and "running flows pass the utilization limits",
        ]
        return "; ".join(part for part in parts if part and isinstance(part, str)) or "no flow moves"


def effects(old: Problem, new: Problem, before: Collection[Booking], after: Controller) -> Effects:
    return Effects(differences(old, new), moves_between(before, after.books), after.state.strained)


def refuse_unasked(found: Effects, path: Path) -> None:
    """At a start. The message is the preview."""
    if found.changes:
        cause, remedy = "was made for another network", "serve the problem that it was made for or name another --db"
    elif found.moves.dropped:
        cause, remedy = "has routes that these options do not allow", "use the same --routing as before"
    else:
        return
    raise InputError(
        f"{path}: {cause}. Going on would mean: {found}. Add --accept-changes to go on; otherwise {remedy}"
    )


def stored_form(problem: Problem) -> dict[str, Any]:
    return problem.model_dump(mode="json", exclude_defaults=True, exclude={"flows", "assumptions"}) | {"flows": []}


def in_force(store: Store, given: Problem) -> Problem:
    """The problem file's network, unless the API has changed that and the file is as it was."""
    stored, last_given = store.network(), store.network(GIVEN)
    if stored and last_given and stored_form(last_given) == stored_form(given):
        as_given = with_power(stored, {server.id: server.state != "off" for server in given.servers})
        if stored_form(as_given) != stored_form(with_power(given, {s.id: s.state != "off" for s in given.servers})):
            return stored
    return given


def peek_in_force(database: Path, given: Problem) -> Problem:
    """It makes no file."""
    if not exists(database):
        return given
    with closing(Store(database)) as store, reading(store):
        return in_force(store, given)


@contextmanager
def reading(store: Store) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{store.path}: is damaged: {error}; restore a backup, or name another --db") from None


def with_power(problem: Problem, is_on: Mapping[str, bool]) -> Problem:
    """With these first states of servers."""
    servers = (
        with_fields(each, state="idle" if is_on[each.id] else "off") if each.id in is_on else each
        for each in problem.servers
    )
    return with_fields(problem, servers=tuple(servers))


def differences(old: Problem, new: Problem) -> list[str]:
    """Order, names, positions, tariffs, risks, the flows and the servers' first states do not make another network."""
    before, after = _essentials(old), _essentials(new)
    found = [f"{name} is retired" for name in before if name not in after]
    for name, fields in after.items():
        if name not in before:
            found.append(f"{name} is added")
        elif changed := [field for field, value in fields.items() if before[name][field] != value]:
            found.append(f"{name} changes its {' and '.join(changed)}")
    return found


def _essentials(problem: Problem) -> dict[str, dict[str, object]]:
    policy = problem.policy
    return {
        **{f"node {node.id}": {} for node in problem.nodes},
        **{_name_of(link): link.model_dump(exclude={"source", "target"}) for link in problem.links},
        **{f"function {function.id}": function.model_dump() for function in problem.functions},
        **{f"server {server.id}": server.model_dump(exclude={"state"}) for server in problem.servers},
        "the policy": policy.model_dump(include={"max_link_utilization", "max_server_utilization"})
        | {"apart": set(map(frozenset, policy.apart))},
    }


def _name_of(link: Link) -> str:
    if link.directed:
        return f"link {link.source}>{link.target}"
    return "link {}-{}".format(*link_between(link.source, link.target))
