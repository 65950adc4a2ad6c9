"""The rules between a problem's items. They accept raw data too, and skip whatever is malformed."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from .faults import MAX_HINTS, Fault, Location, closest, fields_of, quote
from .match import overlap_faults
from .words import first_few

MAX_CHAIN = 32
# The router keeps a copy of the network for each subset of an unordered chain.
MAX_UNORDERED_CHAIN = 10
_ROUNDING = 1 + 1e-9

Fields = Mapping[str, Any]

# The list, its items' field, the lists that it names items of, and whether it holds several names.
_REFERENCES = (
    ("links", "source", ("nodes",), False),
    ("links", "target", ("nodes",), False),
    ("functions", "hosts", ("servers", "nodes"), True),
    ("servers", "node", ("nodes",), False),
    ("servers", "functions", ("functions",), True),
    ("servers", "pinned", ("functions",), True),
    ("flows", "source", ("nodes",), False),
    ("flows", "target", ("nodes",), False),
    ("flows", "chain", ("functions",), True),
    ("flows", "serve_at", ("nodes",), True),
    ("risks", "servers", ("servers",), True),
    ("risks", "nodes", ("nodes",), True),
)


def problem_faults(problem: Fields) -> Iterator[Fault]:
    lists = {
        key: [fields_of(item) for item in _entries(problem.get(key))]
        for key in ("nodes", "links", "functions", "servers", "flows", "risks")
    }
    if problem.get("nodes") in ([], ()):
        yield Fault(("nodes",), "is empty; a network needs at least one node")
    ids: dict[str, dict[str, int]] = {}
    for key in ("nodes", "functions", "servers", "flows", "risks"):
        first: dict[str, int] = {}
        for index, item in enumerate(lists[key]):
            if (name := _name(item.get("id"))) and first.setdefault(name, index) != index:
                yield Fault((key, index, "id"), f"repeats the id of {key}[{first[name]}]; give each its own id")
        # A list that is missing or has nameless items is one fault, not one more for each mention.
        if isinstance(problem.get(key), list | tuple) and all(_name(item.get("id")) for item in lists[key]):
            ids[key] = first
    apart = _entries(fields_of(problem.get("policy")).get("apart"))
    yield from _unknown_references(lists, apart, ids)
    yield from _pinning_faults(lists, apart)
    yield from _arc_faults(lists["links"])
    if "nodes" in ids and isinstance(problem.get("links"), list | tuple):
        yield from _unknown_links(lists["risks"], lists["links"], ids["nodes"])
    yield from overlap_faults(lists["flows"])


def server_faults(server: Fields) -> Iterator[Fault]:
    off, idle, active, peak = (_amount(server.get(key)) for key in ("off_w", "idle_w", "active_w", "peak_w"))
    if off is not None and idle is not None and off > idle:
        yield Fault(("off_w",), f"{off:g} is above idle_w ({idle:g}); a server draws no more when off than when idle")
    if active is not None and idle is not None and idle > active:
        yield Fault(("idle_w",), f"{idle:g} is above active_w ({active:g}); are the two swapped?")
    if active is not None and peak is not None and peak < active:
        yield Fault(("peak_w",), f"{peak:g} is below active_w ({active:g}); peak_w is the whole draw at full load")


def flow_faults(flow: Fields) -> Iterator[Fault]:
    length = len(_entries(flow.get("chain")))
    if length > MAX_CHAIN:
        yield Fault(("chain",), f"has {length} entries, and the limit is {MAX_CHAIN}; merge some functions")
    elif length > MAX_UNORDERED_CHAIN and not _is_true(flow.get("ordered", True)):
        limit = f"the limit with ordered: false is {MAX_UNORDERED_CHAIN}"
        yield Fault(("chain",), f"has {length} entries, and {limit}; fix an order or shorten it")
    if rewrites := _entries(flow.get("rewrites")):
        yield from _rewrite_faults(flow, [_name(fields_of(each).get("after")) for each in rewrites])


def _rewrite_faults(flow: Fields, functions: list[str]) -> Iterator[Fault]:
    if flow.get("match") is None:
        yield Fault(("rewrites",), "needs the match that the flow starts with; add it")
    if len(functions) > 1 and not _is_true(flow.get("ordered", True)):
        yield Fault(("rewrites",), "has several entries, whose matches depend on their order; set ordered: true")
    chain = set(map(_name, _entries(flow.get("chain"))))
    for index, name in enumerate(functions):
        if name and name not in chain:
            yield Fault(("rewrites", index, "after"), f"{quote(name)} is not in the flow's chain; name one that is")
        elif name and name in functions[:index]:
            yield Fault(("rewrites", index, "after"), f"{quote(name)} has an entry already; keep one of them")


def link_faults(link: Fields) -> Iterator[Fault]:
    if (source := _name(link.get("source"))) and source == _name(link.get("target")):
        yield Fault(("target",), "is the link's own source; a link joins two different nodes")


def risk_faults(risk: Fields) -> Iterator[Fault]:
    # A misspelt field is a fault of its own.
    if all(value in ([], ()) for key, value in risk.items() if key != "id"):
        yield Fault((), "names nothing that fails; give it servers, links or nodes, or remove it")


def policy_faults(policy: Fields) -> Iterator[Fault]:
    for index, pair in enumerate(_entries(policy.get("apart"))):
        if not isinstance(pair, list | tuple):
            continue
        if len(pair) != 2:
            yield Fault(("apart", index), f"names {len(pair)} functions; list pairs, such as [[proxy, ids], [fw, ids]]")
        elif _name(pair[0]) and _name(pair[0]) == _name(pair[1]):
            yield Fault(("apart", index), f"keeps {quote(pair[0])} apart from itself; name two different functions")


def _unknown_references(
    lists: dict[str, list[Fields]], apart: Sequence[Any], ids: dict[str, dict[str, int]]
) -> Iterator[Fault]:
    guesses: dict[tuple[tuple[str, ...], str], str | None] = {}

    def unknown(location: Location, homes: tuple[str, ...], name: str, known: Collection[str]) -> Fault:
        if (homes, name) not in guesses and len(guesses) < MAX_HINTS:
            guesses[homes, name] = closest(name, known)
        guess = guesses.get((homes, name))
        fix = f"did you mean {quote(guess)}?" if guess else f"add it to {' or '.join(homes)} or correct the name"
        return Fault(location, f"unknown {' or '.join(home[:-1] for home in homes)} {quote(name)}; {fix}")

    for key, field, homes, several in _REFERENCES:
        if not ids.keys() >= set(homes):
            continue
        known = {name: None for home in homes for name in ids[home]}
        for index, item in enumerate(lists[key]):
            for position, value in enumerate(_entries(item.get(field)) if several else (item.get(field),)):
                if (name := _name(value)) and name not in known:
                    yield unknown((key, index, field, position) if several else (key, index, field), homes, name, known)
    for index, pair in enumerate(apart if "functions" in ids else ()):
        for position, name in enumerate(map(_name, _entries(pair))):
            if name and name not in ids["functions"]:
                yield unknown(("policy", "apart", index, position), ("functions",), name, ids["functions"])
    for index, risk in enumerate(lists["risks"] if "nodes" in ids else ()):
        for position, ends in enumerate(_entries(risk.get("links"))):
            for end, name in enumerate(_names(ends)):
                if name and name not in ids["nodes"]:
                    yield unknown(("risks", index, "links", position, end), ("nodes",), name, ids["nodes"])


def _unknown_links(risks: list[Fields], links: list[Fields], nodes: Collection[str]) -> Iterator[Fault]:
    if not risks:
        return
    neighbours: dict[str, dict[str, None]] = defaultdict(dict)
    for link in links:
        source, target = _name(link.get("source")), _name(link.get("target"))
        neighbours[source][target] = neighbours[target][source] = None
    for index, risk in enumerate(risks):
        for position, ends in enumerate(map(_names, _entries(risk.get("links")))):
            if len(ends) != 2 or ends[1] in neighbours[ends[0]] or not all(end in nodes for end in ends):
                continue
            linked = first_few([quote(name) for name in neighbours[ends[0]] if name]) or "no node"
            message = f"no link joins {quote(ends[0])} and {quote(ends[1])}; {quote(ends[0])} is linked to {linked}"
            yield Fault(("risks", index, "links", position), message)


def _pinning_faults(lists: dict[str, list[Fields]], apart: Sequence[Any]) -> Iterator[Fault]:
    functions = {_name(function.get("id")): function for function in lists["functions"]}
    for index, server in enumerate(lists["servers"]):
        if pinned := {name: functions[name] for name in _names(server.get("pinned")) if name in functions}:
            for message in _contradictions(server, pinned, apart):
                yield Fault(("servers", index, "pinned"), message)


def _contradictions(server: Fields, pinned: dict[str, Fields], apart: Sequence[Any]) -> Iterator[str]:
    """Why a server cannot hold an instance of each function that is pinned to it."""
    slots = _amount(server.get("slots"))
    for name, function in pinned.items():
        hosts = function.get("hosts")
        if hosts is not None and not {_name(server.get("id")), _name(server.get("node"))} & set(_names(hosts)):
            yield f"{quote(name)} is pinned here, but its hosts lack this server and its node; add one or unpin it"
        if slots is None and server.get("functions") is not None and name not in _names(server["functions"]):
            yield f"{quote(name)} is pinned here, but is not among the server's functions; add it there or unpin it"
    for pair in map(_names, apart):
        if len(set(pair)) == 2 and pinned.keys() >= set(pair):
            yield f"{quote(pair[0])} and {quote(pair[1])} are both pinned here, but policy.apart parts them; unpin one"
    listed = first_few([quote(name) for name in pinned])
    if slots is not None and len(pinned) > slots:
        yield f"pins {listed}, but slots is {slots:g}; unpin some or add slots"
    for size, capacity in (("instance_cpu", "cpu"), ("instance_memory_gb", "memory_gb")):
        needed = sum(_amount(function.get(size)) or 0 for function in pinned.values())
        if (limit := _amount(server.get(capacity))) is not None and needed > limit * _ROUNDING:
            yield f"pins {listed}, whose {size} comes to {needed:g}, but {capacity} is {limit:g}; unpin some"


def _arc_faults(links: list[Fields]) -> Iterator[Fault]:
    owners: dict[tuple[str, str], int] = {}
    for index, link in enumerate(links):
        source, target = _name(link.get("source")), _name(link.get("target"))
        if not source or not target:
            continue
        arcs = [(source, target)] if _is_true(link.get("directed")) else [(source, target), (target, source)]
        if taken := [arc for arc in arcs if owners.setdefault(arc, index) != index]:
            yield Fault(
                ("links", index),
                f"links[{owners[taken[0]]}] already runs from {quote(taken[0][0])} to {quote(taken[0][1])}; "
                "merge parallel links, or mark both directed: true if each is one direction",
            )


def _entries(value: object) -> list[Any] | tuple[Any, ...]:
    return value if isinstance(value, list | tuple) else ()


def _name(value: object) -> str:
    if isinstance(value, str):
        return value
    return str(value) if type(value) is int else ""


def _names(value: object) -> list[str]:
    return [_name(entry) for entry in _entries(value)]


def _is_true(value: object) -> bool:
    return str(value).lower() in ("true", "t", "yes", "y", "on", "1")


def _amount(value: Any) -> float | None:
    try:
        amount = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return amount if amount >= 0 else None
