"""Takes flows from the rules that they have to the rules that they should have, making before breaking."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain

from ...model.match import Match
from ...model.problem import Problem
from ..inventory import Inventory
from . import wire
from .rules import COOKIE_PREFIX, PRIORITY, Key, Rule
from .session import Session, SwitchError
from .tables import UNKNOWN_OUTPUT, Rules, Tables

#: A place in a chain: a function and its lane's number, or a node and None for its edge.
Position = tuple[str, int | None]
#: Changes between two barriers. Slow switches thus show that they are alive, and the event loop gets its turns.
BATCH = 250
#: The steps of adding rules. Heads that no packet reaches yet come before those that turn packets towards them.
LABELLED, UNREACHED_HEADS, HEADS_IN_USE = range(3)


@dataclass(eq=False)
class Progress:
    """Of one installation. A flow that fails or is overtaken stops there, and none of its later steps is sent."""

    #: By cookie, why.
    failed: dict[int, str] = field(default_factory=dict)
    #: The cookies that a repair has taken over since it began.
    overtaken: set[int] = field(default_factory=set)

    def goes_on(self, cookie: int) -> bool:
        stands_alone = cookie == COOKIE_PREFIX  # Each guard does.
        return stands_alone or not (cookie in self.failed or cookie in self.overtaken)


class Installer:
    def __init__(self, problem: Problem, inventory: Inventory, tables: Tables, drain_s: float) -> None:
        self.tables, self.drain_s = tables, drain_s
        #: By node, the switches that are connected and read.
        self.sessions: dict[str, Session] = {}
        #: By node, the keys of others' rules, which an addition would overwrite.
        self.foreign: dict[str, set[Key]] = {}
        #: By node. It grows before and after each change, so that a reading can tell that it was overtaken.
        self.edits: Counter[str] = Counter()
        self.on_deleted: Callable[[Rule], None] = lambda rule: None
        self._under_way: set[Progress] = set()
        #: The cookies of each batch that is sent but not yet confirmed.
        self._unconfirmed: list[set[int]] = []
        self._edges: set[tuple[str, int]] = set()
        self._positions: dict[tuple[str, int | None], Position] = {}
        self._far_end: dict[tuple[str, int], tuple[str, int]] = {}
        self.wire(problem, inventory)

    def wire(self, problem: Problem, inventory: Inventory) -> None:
        """What it knew of ports that are gone still tells where the old rules lead."""
        self._edges = {(each.node, each.edge_port) for each in inventory.switches if each.edge_port}
        self._positions |= {edge: (edge[0], None) for edge in self._edges}
        self._far_end |= {
            (node, port): (neighbour, inventory.port_towards[neighbour, node])
            for (node, neighbour), port in inventory.port_towards.items()
        }
        for no_link in [*self._edges, *inventory.lane_ports(problem)]:
            self._far_end.pop(no_link, None)
        node_of = {server.id: server.node for server in problem.servers}
        for instance in inventory.instances:
            for number, lane in enumerate(instance.lanes):
                for port in lane.ports:
                    self._positions[node_of[instance.server], port] = instance.function, number

    @contextmanager
    def tracking(self) -> Iterator[Progress]:
        """To be entered before the targets are compiled, since a repair may outdate them from then on."""
        progress = Progress()
        self._under_way.add(progress)
        try:
            yield progress
        finally:
            self._under_way.remove(progress)

    def overtake(self, cookies: set[int]) -> None:
        for progress in self._under_way:
            progress.overtaken |= cookies

    async def install(self, targets: Mapping[int, Rules], progress: Progress) -> None:
        fenced: dict[int, set[Match]] = {}
        for cookie, target in targets.items():
            missing, old = list(self._missing(cookie, target)), self.tables.of(cookie)
            if unsafe := self._to_fence(old, target, missing):
                fenced[cookie] = unsafe
                missing += (rule for rule in old.values() if rule.match in unsafe and self._is_entry(rule))
            if obstacle := next(filter(None, map(self.obstacle, missing)), None):
                progress.failed[cookie] = obstacle

        async def add(last_step: int) -> None:
            rules = [rule for cookie, target in targets.items() for rule in self._missing(cookie, target)]
            await self._send((rule for rule in rules if self._step_of(rule) <= last_step), progress)

        def present(cookies: Iterable[int]) -> list[Rule]:
            return [rule for cookie in filter(progress.goes_on, cookies) for rule in self.tables.of(cookie).values()]

        def fenced_heads() -> list[Rule]:
            return [rule for rule in present(fenced) if rule.match in fenced[rule.cookie]]

        await add(LABELLED)
        entries = filter(self._is_entry, fenced_heads())
        await self._send([_dropping(rule) for rule in entries if rule.output is not None], progress)
        await self._retire([rule for rule in fenced_heads() if not self._is_entry(rule)], progress)
        await add(UNREACHED_HEADS)
        await add(HEADS_IN_USE)
        done = [cookie for cookie in targets if cookie not in progress.failed]
        await self._retire([rule for rule in present(done) if rule.key not in targets[rule.cookie]], progress)

    def repair_steps(self, cookie: int, target: Rules, is_dead: bool, keeps_chain: bool) -> list[list[Rule]]:
        """What to add, with no pause. The old rules stay, and so does a flow that would need a fence.

        A flow that is dead has no packets to spare, so all its rules go in one step.
        """
        in_doubt = any(cookie in batch for batch in self._unconfirmed)
        missing = list(target.values() if in_doubt else self._missing(cookie, target))
        if any(map(self.obstacle, missing)):
            return []
        delivers = any(rule.output is not None for rule in target.values())
        if delivers and not keeps_chain and self._to_fence(self.tables.of(cookie), target, missing):
            return []
        if is_dead:
            return [missing[::-1]]
        steps = (LABELLED, UNREACHED_HEADS, HEADS_IN_USE)
        return [[rule for rule in missing if self._step_of(rule) == step] for step in steps]

    def start_adding(self, flows: list[list[list[Rule]]], progress: Progress, group: asyncio.TaskGroup) -> None:
        """Each flow has its steps. Those with only one wait for no barrier, and go out at the loop's next turn."""
        self._start_sending((rule for steps in flows if len(steps) == 1 for rule in steps[0]), progress, group)
        group.create_task(self._add_in_steps([steps for steps in flows if len(steps) > 1], progress))

    async def _add_in_steps(self, flows: list[list[list[Rule]]], progress: Progress) -> None:
        for step in zip(*flows, strict=True):
            await self._send(chain.from_iterable(step), progress)

    def _step_of(self, rule: Rule) -> int:
        if rule.match is None:
            return LABELLED
        return HEADS_IN_USE if self._is_entry(rule) or rule.key in self.tables.of(rule.cookie) else UNREACHED_HEADS

    def _missing(self, cookie: int, target: Rules) -> Iterable[Rule]:
        present = self.tables.of(cookie)
        return (rule for key, rule in target.items() if present.get(key) != rule)

    def obstacle(self, rule: Rule) -> str | None:
        """Why it cannot be added now."""
        if rule.node not in self.sessions:
            return f"switch {rule.node} is not connected"
        if (foreign := self.foreign[rule.node]) and rule.key in foreign:
            return f"switch {rule.node} has another's rule with the same match and priority {rule.priority}; remove it"
        return None

    def _is_entry(self, rule: Rule) -> bool:
        return rule.match is not None and (rule.node, rule.in_port) in self._edges

    def _to_fence(self, present: Rules, target: Rules, missing: list[Rule]) -> set[Match]:
        matches = {rule.match for rule in present.values() if rule.match}
        rewrites = any(self._changes_match(rules) for rules in (present, target))
        groups = [matches] if rewrites else [{match} for match in matches]
        return {match for group in groups if self._needs_fence(group, present, target, missing) for match in group}

    def _changes_match(self, rules: Rules) -> bool:
        """Whether a head has a match that no packet enters with."""
        heads = [rule for rule in rules.values() if rule.match]
        return not {rule.match for rule in heads} <= {rule.match for rule in heads if self._is_entry(rule)}

    def _needs_fence(self, matches: set[Match], present: Rules, target: Rules, missing: list[Rule]) -> bool:
        """Whether a mix of old and new heads could take a packet of these matches past a function.

        If so, the switch where such packets enter drops them meanwhile. A flow's two directions are judged apart,
        unless it is rewritten on the way, which hides the direction that a head belongs to.
        """
        outgoing = [rule for key, rule in present.items() if rule.match in matches and target.get(key) != rule]
        if any(self._is_entry(rule) and rule.key not in target for rule in outgoing):
            return True
        # One head alone changes in one step: a packet has either the old chain or the new one.
        if len(outgoing) < 2 or not any(rule.match for rule in missing):
            return False
        return not self._legs(outgoing, present) <= self._legs(target.values(), target)

    def _legs(self, heads: Iterable[Rule], rules: Rules) -> set[tuple[Match | None, Position | None, Position | None]]:
        """For each head, from which position to which it takes a packet; None where that cannot be told."""
        legs = set()
        for head in (rule for rule in heads if rule.match and rule.output is not None):
            rule, label = head, head.push
            for _ in rules:
                end = self._far_end.get((rule.node, rule.output or 0))
                if not (end and (following := rules.get((end[0], PRIORITY, end[1], None, label)))):
                    break
                rule, label = following, following.swap or label
            start = self._positions.get((head.node, head.in_port))
            legs.add((head.match, start, self._positions.get((rule.node, rule.output))))
        return legs

    async def _retire(self, rules: list[Rule], progress: Progress) -> None:
        """Delete once the packets under way are through. What an absent switch holds goes when it returns."""
        if rules := [rule for rule in rules if rule.node in self.sessions]:
            await asyncio.sleep(self.drain_s)
            await self._send(rules, progress, deleting=True)

    async def _send(self, rules: Iterable[Rule], progress: Progress, deleting: bool = False) -> None:
        async with asyncio.TaskGroup() as group:
            self._start_sending(rules, progress, group, deleting)

    def _start_sending(
        self, rules: Iterable[Rule], progress: Progress, group: asyncio.TaskGroup, deleting: bool = False
    ) -> None:
        by_node = defaultdict(list)
        for rule in rules:
            if progress.goes_on(rule.cookie):
                by_node[rule.node].append(rule)
        for node, share in by_node.items():
            group.create_task(self._send_to(node, share, progress, deleting))

    async def _send_to(self, node: str, rules: list[Rule], progress: Progress, deleting: bool) -> None:
        for first in range(0, len(rules), BATCH):
            batch = [rule for rule in rules[first : first + BATCH] if rule.cookie not in progress.overtaken]
            await self._send_batch(node, batch, progress.failed, deleting)

    async def _send_batch(self, node: str, rules: list[Rule], failed: dict[int, str], deleting: bool) -> None:
        if (session := self.sessions.get(node)) is None:
            failed.update(dict.fromkeys((rule.cookie for rule in rules), f"switch {node} is not connected"))
            return
        if not deleting and (foreign := self.foreign[node]):
            rules = [rule for rule in rules if rule.key not in foreign]
        cookies = {rule.cookie for rule in rules}
        self.edits[node] += 1
        self._unconfirmed.append(cookies)
        try:
            refusals = await session.apply([(wire.deletion if deleting else wire.addition)(rule) for rule in rules])
        except (SwitchError, asyncio.CancelledError) as error:
            for rule in rules:
                self.tables.put(rule._replace(output=UNKNOWN_OUTPUT))
                failed[rule.cookie] = f"switch {node} did not confirm: {error}"
            if isinstance(error, asyncio.CancelledError):
                raise
            return
        finally:
            self.edits[node] += 1
            self._unconfirmed.remove(cookies)
        for rule, refusal in zip(rules, refusals, strict=True):
            if refusal:
                failed[rule.cookie] = f"switch {node} refused a rule: {refusal}"
            elif deleting:
                self.tables.remove(rule)
                self.on_deleted(rule)
            else:
                self.tables.put(rule)


def _dropping(rule: Rule) -> Rule:
    return rule._replace(push=None, swap=None, pop=None, output=None)
