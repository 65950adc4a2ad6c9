"""The functions that the input names, and the costs and sizes that it leaves out."""

from functools import cache

from ..model.catalogue import FUNCTIONS, KINDS, SIZES, SYNONYMS, credit_sizes
from ..model.faults import MAX_HINTS, closest, quote
from ..model.problem import INSTANCE_FIELDS
from ..model.words import first_few
from .draft import Defaults, Draft, Fields, some

_CATALOGUE = {function.id: function for function in FUNCTIONS}
_MOST_WORDS = 4  # In the name of one function.


def common_name(name: str) -> str:
    folded = "".join(char for char in name.casefold() if char not in " _-")
    return SYNONYMS.get(folded, folded)


def kind_of(name: str) -> str:
    """The catalogue's id for a name such as CGNAT or vFW, if it has one."""
    plain = common_name(name)
    kinds = (KINDS.get(each, each) for each in (plain, common_name(plain.removeprefix("virtual").removeprefix("v"))))
    return next((kind for kind in kinds if kind in _CATALOGUE), plain)


def define_functions(draft: Draft, defaults: Defaults) -> None:
    defined = [function["id"] for function in draft.functions]
    _join_words(draft, defined)
    _match_names(draft, defined)
    _match_rules(draft)
    if defaults.sizes:
        _give_sizes(draft)
    _fill_costs(draft, defined, defaults)


def _join_words(draft: Draft, defined: list[str]) -> None:
    """A cell with nothing but `Load balancer` was split at its space."""
    names = set(map(common_name, defined))

    def is_known(name: str) -> bool:
        return common_name(name) in names or kind_of(name) in _CATALOGUE

    @cache
    def joined(words: tuple[str, ...]) -> list[str]:
        found, at = [], 0
        while at < len(words):
            runs = [words[at : at + length] for length in range(min(_MOST_WORDS, len(words) - at), 1, -1)]
            whole = (run for run in runs if is_known(" ".join(run)) and not all(map(is_known, run)))
            found.append(" ".join(run := next(whole, words[at : at + 1])))
            at += len(run)
        return found

    for kind, key in (("flows", "chain"), ("servers", "functions")):
        for item in getattr(draft, kind) if kind in draft.places else ():
            if key in item:
                item[key] = list(joined(tuple(item[key])))


def _match_names(draft: Draft, defined: list[str]) -> None:
    """Match each name in a chain or on a server to a function, adding those that nobody defined."""
    by_case = {name.casefold(): name for name in reversed(defined)}
    by_kind = {common_name(name): name for name in reversed(defined) if common_name(name) in _CATALOGUE}
    spelling = {name: name for name in defined}
    merged: list[str] = []
    for items, key in ((draft.flows, "chain"), (draft.servers, "functions")):
        for item in items:
            for name in item.get(key, ()):
                if name in spelling:
                    continue
                folded, kind = name.casefold(), common_name(name)
                if folded not in by_case and kind in by_kind:
                    by_case[folded] = by_kind[kind]
                    merged.append(f"{quote(name)} as {quote(by_kind[kind])}")
                elif folded not in by_case:
                    by_case[folded] = folded if folded in _CATALOGUE or folded in SYNONYMS else name
                    draft.functions.append({"id": by_case[folded]})
                    if kind in _CATALOGUE:
                        by_kind[kind] = by_case[folded]
                spelling[name] = by_case[folded]
            if key in item:
                item[key] = [spelling[name] for name in item[key]]
    if merged:
        draft.assume("Functions", f"Read {', '.join(merged[:12])}; define both to keep them apart (--functions).")


def _match_rules(draft: Draft) -> None:
    """Match the names in `pinned` and `apart`, and gather the pairs that a table keeps apart in the policy.

    Only the catalogue may add a function here: a misspelt rule should be refused, not hold for a new function.
    """
    exact = {function["id"] for function in draft.functions}
    known = {common_name(function["id"]): function["id"] for function in reversed(draft.functions)}

    def match(name: str) -> str:
        kind = common_name(name)
        if name not in exact and kind not in known and kind_of(name) in _CATALOGUE:
            known[kind] = name.casefold()
            draft.functions.append({"id": known[kind]})
        return name if name in exact else known.get(kind, name)

    def match_all(names: list[str]) -> list[str]:
        whole = " ".join(names)  # A cell with one name of several words was split at its spaces.
        is_one = not exact.issuperset(names) and (common_name(whole) in known or kind_of(whole) in _CATALOGUE)
        return list(dict.fromkeys(map(match, [whole] if is_one else names)))

    for server in draft.servers:
        if server.get("pinned"):
            server["pinned"] = match_all(server["pinned"])
    pairs = [([match(name) for name in pair], draft.origin) for pair in draft.policy.get("apart", ())]
    for function, row in list(zip(draft.functions, draft.places.get("functions", ()), strict=False)):
        for other in match_all(function.pop("apart", [])):
            if not any({function["id"], other} == set(pair) for pair, _ in pairs):
                pairs.append(([function["id"], other], row))
    if pairs:
        draft.policy["apart"] = [pair for pair, _ in pairs]
        draft.places["apart"] = [place for _, place in pairs]


def _is_sized(function: Fields) -> bool:
    return any(function.get(field) for field in INSTANCE_FIELDS)


def _give_sizes(draft: Draft) -> None:
    bare = [function for function in draft.functions if not _is_sized(function)]
    sizes = {function["id"]: size for function in bare if (size := SIZES.get(kind_of(function["id"])))}
    loaded = [function["id"] for function in bare if function["id"] in sizes and function.get("cpu_per_mbps")]
    for function in bare:
        if size := sizes.get(function["id"]):
            function |= size.fields()
            function.setdefault("delay_ms", _CATALOGUE[kind_of(function["id"])].delay_ms)
    if sizes:
        taken = f"Took the size of an instance of {some(list(sizes), 12)} from the catalogue (--sizes)"
        draft.assume("Functions", f"{taken}, and a guess at any delay not stated. {credit_sizes(sizes)}")
    if loaded:
        draft.assume("Functions", f"Kept the cpu_per_mbps of {some(loaded)}, which adds to what instances reserve.")
    if unknown := [function["id"] for function in bare if function["id"] not in sizes]:
        draft.assume("Functions", f"The catalogue has no size for {some(unknown)}; give one in a table (--functions).")


def _fill_costs(draft: Draft, defined: list[str], defaults: Defaults) -> None:
    listed: list[str] = []
    unknown: list[str] = []
    free: list[str] = []
    for function in draft.functions:
        if "cpu_per_mbps" in function:
            continue
        if any(field in function for field in INSTANCE_FIELDS):
            function["cpu_per_mbps"] = 0
            free += [] if "instance_cpu" in function else [function["id"]]
        elif known := _CATALOGUE.get(kind_of(function["id"])):
            function["cpu_per_mbps"] = known.cpu_per_mbps
            function.setdefault("delay_ms", known.delay_ms)
            listed.append(function["id"])
        else:
            function["cpu_per_mbps"] = defaults.cpu_per_mbps
            unknown.append(function["id"])
    if free:
        draft.assume("Functions", f"Counted no CPU for {some(free)}, with a size but no instance_cpu (--functions).")
    if listed:
        names = [
            quote(name) + (f" (as {kind_of(name)})" if kind_of(name) != common_name(name) else "") for name in listed
        ]
        draft.assume(
            "Functions", f"Took the CPU cost and delay of {first_few(names, 12)} from the catalogue (--functions)."
        )
    if unknown:
        cost = f"{defaults.cpu_per_mbps:g} cpu per Mbit/s (--cpu-per-mbps)"
        guesses = (
            (name, closest(name, defined + listed) or closest(name, [*_CATALOGUE, *SYNONYMS, *KINDS], 0.8))
            for name in unknown[:MAX_HINTS]
            if name not in defined
        )
        hint = next((f" Is {quote(name)} a slip for {quote(guess)}?" for name, guess in guesses if guess), "")
        draft.assume("Functions", f"Gave {some(unknown)}, with no stated cost and not in the catalogue, {cost}.{hint}")
