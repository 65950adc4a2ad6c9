"""Whether the runs that are asked for belong with those of a folder, as study.json lists both."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from .study import WITHOUT_RATES

Listed = dict[str, Any]


def identity(run: Listed) -> frozenset[tuple[str, Any]]:
    return frozenset(run.items())


def conflict(saved: Sequence[Listed], wanted: Sequence[Listed]) -> str | None:
    """What differs other than the choice of algorithms, if anything."""
    old, new = _by_entrant(saved), _by_entrant(wanted)
    # An algorithm that both have shows whether the settings are the same. Failing that, any two must be run alike.
    pairs = [(old[entrant], new[entrant]) for entrant in old if entrant in new]
    pairs = pairs or [(_settings(next(iter(old.values()))), _settings(runs)) for runs in new.values()]
    for was, now in pairs:
        if Counter(map(identity, was)) != Counter(map(identity, now)):
            return _difference(was, now)
    hidden = _hidden(saved)
    for group, hides in _hidden(wanted).items():
        if hidden.get(group, hides) != hides:
            return f"hidden_rates was {hidden[group]}, and is now {hides}"
    return None


def _by_entrant(runs: Iterable[Listed]) -> dict[tuple[str, str], list[Listed]]:
    entrants = defaultdict(list)
    for run in runs:
        entrants[run["group"], run["algorithm"]].append(run)
    return entrants


def _settings(runs: Iterable[Listed]) -> list[Listed]:
    return [{key: value for key, value in run.items() if key not in ("algorithm", "hidden_rates")} for run in runs]


def _hidden(runs: Iterable[Listed]) -> dict[str, bool]:
    """By group. Only the algorithms that it applies to show this setting."""
    return {run["group"]: run["hidden_rates"] for run in runs if run["algorithm"].lower() in WITHOUT_RATES}


def _difference(saved: Sequence[Listed], wanted: Sequence[Listed]) -> str:
    differences = []
    for key in wanted[0]:
        old, new = (", ".join(dict.fromkeys(str(run.get(key)) for run in runs)) for runs in (saved, wanted))
        if old != new:
            differences.append(f"{key} was {old[:80]}, and is now {new[:80]}")
    return "; ".join(differences) or "its runs differ"
