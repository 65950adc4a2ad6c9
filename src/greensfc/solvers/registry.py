"""The algorithms by name. Each is a function from a Job to an Outcome, imported when first used."""

from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from importlib import import_module
from math import ceil, inf

from ..model.errors import InputError
from ..model.plan import Horizon
from ..model.problem import Problem
from .job import Job, Outcome
from .plugins import Plugin, find_plugin, plugin_names, registered

# Several times what a first plan takes: a search of the network for each flow and each row of the tables of distances.
SECONDS_PER_LINK_SEARCHED, SECONDS_PER_FLOW, TABLES_BY_NODE = 1.4e-7, 3e-4, 2


@dataclass(frozen=True)
class Algorithm:
    name: str
    module: str = ""  # It has a function of its own name.
    default_limit_s: float = inf
    default_gap: float | None = None
    books_median: bool = False  # For unknown rates; the others book the mean.
    plugin: Plugin | None = None  # In place of a module.

    def limit_for(self, problem: Problem) -> float:
        """The default time limit. For auto it grows with the problem, so that every flow is tried."""
        if self.name != "auto":
            return self.default_limit_s
        searches = len(problem.flows) + TABLES_BY_NODE * len(problem.nodes)
        needed = SECONDS_PER_LINK_SEARCHED * len(problem.links) * searches + SECONDS_PER_FLOW * len(problem.flows)
        return max(self.default_limit_s, ceil(needed))

    def load(self) -> Callable[[Job], Outcome]:
        module = import_module(self.module, __package__)
        run: Callable[[Job], Outcome] = getattr(module, self.module.rpartition(".")[2])
        return run


_ALGORITHMS = {
    algorithm.name: algorithm
    for algorithm in (
        Algorithm("auto", ".auto.auto", default_limit_s=10, default_gap=0.001),
        Algorithm("sfra", ".paper.sfra"),
        Algorithm("nsf", ".paper.nsf", books_median=True),
        Algorithm("esfra", ".paper.esfra"),
        Algorithm("3r", ".paper.relaxed_reallocation"),
        Algorithm("ensf", ".paper.ensf", books_median=True),
        Algorithm("grr", ".paper.grr", default_limit_s=60),
        Algorithm("asr-like", ".paper.asr_like"),
    )
}
_HORIZONS: dict[str, Horizon] = {"st": "short", "lt": "long"}
_PAPER_NAMES = {
    f"{prefix}-{name}": (name, horizon) for name in ("ensf", "3r", "grr") for prefix, horizon in _HORIZONS.items()
}


def names() -> list[str]:
    return [*_ALGORITHMS, *_PAPER_NAMES, *plugin_names()]


def register(name: str, function: Plugin) -> None:
    """Give an algorithm of your own, a function of a `Planner`, a name that `solve` knows in this process."""
    if name.lower() in (*_ALGORITHMS, *_PAPER_NAMES) or not name or ":" in name:
        raise InputError(f"algorithm: {name!r} is built in, empty or has a colon; choose another name")
    if not callable(function):
        raise InputError(f"algorithm: what was given for {name!r} is not a function")
    registered[name.lower()] = function


def resolve(name: str | Plugin, horizon: Horizon | None) -> tuple[Algorithm, Horizon]:
    """The algorithm that a name selects, and the horizon to run it on."""
    if callable(name):
        return Algorithm(getattr(name, "__name__", "custom"), plugin=name), horizon or "long"
    key = str(name).lower()
    if key in _PAPER_NAMES:
        key, implied = _PAPER_NAMES[key]
        if horizon not in (None, implied):
            raise InputError(f"algorithm: {name} means the {implied} horizon; use {key} with the {horizon} horizon")
        horizon = implied
    if key not in _ALGORITHMS:
        if plugin := find_plugin(str(name)):
            return Algorithm(name, plugin=plugin), horizon or "long"
        guess = "".join(f"did you mean {match}? " for match in get_close_matches(key, names(), 1))
        own = f"{name}:FUNCTION" if key.endswith(".py") else "FILE.py:FUNCTION"
        raise InputError(f"algorithm: {name!r} is unknown; {guess}use {', '.join(names())}, or your own as {own}")
    return _ALGORITHMS[key], horizon or "long"
