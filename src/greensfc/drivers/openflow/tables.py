"""Our rules as the switches are known to hold them. Labels live only here, so a restart finds them again."""

import random
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import count

from ...model.errors import InputError
from ...model.plan import Route
from ...model.problem import Flow
from ..inventory import Inventory
from .rules import LABELS, Key, Rule, flow_cookie, flow_rules

Rules = Mapping[Key, Rule]
#: Marks a rule that someone altered, or whose change was not confirmed. It equals no rule that is wanted.
UNKNOWN_OUTPUT = -1


class Tables:
    def __init__(self) -> None:
        #: By node. A switch that is gone keeps its last known table; one never seen has none.
        self.at: dict[str, dict[Key, Rule]] = {}
        #: The cookies whose rules may differ from what is wanted.
        self.unsettled: set[int] = set()
        self._by_cookie: dict[int, dict[Key, Rule]] = {}
        self._labels: dict[int, int] = {}
        # A random start makes it unlikely to meet the labels on a switch that has not been read yet.
        self._turns = count(random.randrange(len(LABELS)))

    def of(self, cookie: int) -> Rules:
        return self._by_cookie.get(cookie, {})

    def put(self, rule: Rule) -> None:
        key = rule.key
        if old := self.at[rule.node].get(key):
            self.remove(old)
        self.at[rule.node][key] = self._by_cookie.setdefault(rule.cookie, {})[key] = rule
        for label in _labels(rule):
            self._labels[label] = self._labels.get(label, 0) + 1
        self.unsettled.add(rule.cookie)

    def remove(self, rule: Rule) -> None:
        del self.at[rule.node][rule.key], self._by_cookie[rule.cookie][rule.key]
        if not self._by_cookie[rule.cookie]:
            del self._by_cookie[rule.cookie]
        for label in _labels(rule):
            self._labels[label] -= 1
            if not self._labels[label]:
                del self._labels[label]
        self.unsettled.add(rule.cookie)

    def adopt(self, node: str, rules: Iterable[Rule]) -> int:
        """Take what was read from a switch. Returns the number of surprises."""
        known = self.at.setdefault(node, {})
        found = {rule.key: rule for rule in rules}
        gone = [rule for key, rule in known.items() if key not in found]
        new = [rule for key, rule in found.items() if known.get(key) != rule]
        for rule in gone:
            self.remove(rule)
        for rule in new:
            self.put(rule)
        return len(gone) + len(new)

    def compile(self, inventory: Inventory, flow: Flow, route: Route | None) -> Rules:
        """A segment that is in place, wholly or in part, keeps its labels. Any other gets unused ones."""
        segments: list[list[Rule]] = []
        for rule in flow_rules(inventory, flow, route, count(-1, -1)):  # Negative labels are stand-ins.
            if rule.match:
                segments.append([])
            segments[-1].append(rule)
        cookie = flow_cookie(flow.id)
        present, users = self.of(cookie), defaultdict(list)
        for rule in present.values():
            for label in _labels(rule):
                users[label].append(rule)
        rules: list[Rule] = []
        # A segment of the way out and one of the way back may end alike, and must not take each other's labels.
        pushed = {rule.push for rule in present.values() if rule.push}
        claimed: set[int] = set()
        for segment in segments:
            if len(segment) == 1:  # It has no label.
                rules += segment
                continue
            found = _labels_in_place(segment, present, pushed | claimed)
            labelled = self._labelled(segment, found)
            fits = all(label not in claimed and set(labelled).issuperset(users[label]) for label in found.values())
            taken = any(self.at.get(rule.node, {}).get(rule.key, rule).cookie != cookie for rule in labelled[1:])
            if fits and not taken:
                claimed.update(found.values())
                rules += labelled
            else:
                rules += self._labelled(segment, {})
        return {rule.key: rule for rule in rules}

    def _labelled(self, segment: list[Rule], found: Mapping[int, int]) -> list[Rule]:
        labels = {rule.label: found.get(rule.label) or self._unused_label() for rule in segment if rule.label}
        return [_relabelled(rule, labels) for rule in segment]

    def _unused_label(self) -> int:
        for _ in LABELS:
            if (label := LABELS[next(self._turns) % len(LABELS)]) not in self._labels:
                return label
        raise InputError("all MPLS labels are in use; merge some flows")


def _labels(rule: Rule) -> Iterable[int]:
    return filter(None, (rule.label, rule.push, rule.swap))


def _relabelled(rule: Rule, labels: Mapping[int, int]) -> Rule:
    node, cookie, in_port, match, label, push, swap, pop, output, priority = rule
    label = label and labels.get(label, label)
    push = push and labels.get(push, push)
    swap = swap and labels.get(swap, swap)
    return Rule(node, cookie, in_port, match, label, push, swap, pop, output, priority)


def _labels_in_place(segment: list[Rule], present: Rules, spoken_for: set[int]) -> dict[int, int]:
    """By stand-in, the label that the switches use: seen from the head or, where that is lost, from the last rule."""
    found: dict[int, int] = {}
    for rule in segment:
        stand_in = rule.push or rule.swap
        if stand_in and (old := present.get(_relabelled(rule, found).key)) and (label := old.push or old.swap):
            found[stand_in] = label
    for rule in reversed(segment):
        # Rules in the middle alone could be those of another place in the chain.
        if rule.label and rule.label not in found and (found or rule.pop):
            for old in present.values():
                alike = old.node == rule.node and (old.in_port, old.output) == (rule.in_port, rule.output)
                if alike and old.label and old.label not in spoken_for and old.label not in found.values():
                    found[rule.label] = old.label
    return found if len(set(found.values())) == len(found) else {}
