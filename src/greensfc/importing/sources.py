"""Tell a problem from other sources. Loading one need not wait for the other readers to be imported."""

import os
import re
from itertools import islice
from pathlib import Path

from ..files.documents import load, parse_document
from ..files.text import content_suffix, read_text
from ..model.errors import InputError
from ..model.faults import closest
from ..model.problem import Problem

File = str | os.PathLike[str]

_PROBLEM_SUFFIXES = (".json", ".yaml", ".yml")
_TOP = set(Problem.model_fields)
_PARTS = {"nodes", "links", "functions", "servers", "flows"}
_OWN_FIELDS = {"capacity_mbps", "rate_mbps", "cpu_per_mbps", "active_w", "idle_w"}
_KEY = re.compile(r"""(?<!\w)(\w++)["'\u201d]?[ \t]*+:""")
_TOPOHUB_NAME = re.compile(r"[\w-]+(/[\w-]+)+")


def own_problem(source: object) -> Problem | None:
    """The problem that `source` is or holds, or None if it is for another reader."""
    if isinstance(source, Problem):
        return source
    if not isinstance(source, str | os.PathLike) or _may_be_topohub(source):
        return None
    path = Path(source)
    if not os.path.isfile(path):  # A pipe can be read only once, and `load` explains whatever else this is.
        return load(path)
    if content_suffix(path) not in _PROBLEM_SUFFIXES:
        return load(path) if _is_meant_as_problem(path) else None
    try:
        return load(path)
    except InputError:
        if _is_meant_as_problem(path):
            raise
        return None


def finished_problem(path: File) -> Problem:
    """Load a problem for a command that fills no gaps."""
    if (problem := own_problem(os.fspath(path))) is None:
        raise InputError(
            f"{path}: is not a problem file; check the path and the order of the files, "
            "or make a problem from a network with `greensfc import NETWORK -o problem.json`"
        )
    return problem


def _may_be_topohub(source: File) -> bool:
    return isinstance(source, str) and bool(_TOPOHUB_NAME.fullmatch(source)) and not os.path.lexists(source)


def _is_meant_as_problem(path: Path) -> bool:
    """Another tool's file must not be blamed for its YAML, or for lacking our fields."""
    from ..files.tables.formats import TABLE_SUFFIXES
    from ..files.topologies import is_topology

    named = content_suffix(path) in _PROBLEM_SUFFIXES
    if content_suffix(path) in TABLE_SUFFIXES or is_topology(path):
        return False
    try:
        text = read_text(path)
    except InputError:
        return named
    try:
        data = parse_document(text, path)[0]
    except InputError:  # Broken text shows its keys only roughly.
        keys = set(_KEY.findall(text))
        return bool(keys & _OWN_FIELDS) or len(keys & _PARTS) > 2 or (named and keys <= _TOP | {"id"})
    if not isinstance(data, dict):
        return named and data is None
    keys = set(map(str, islice(data, 50)))
    if keys & _PARTS:
        keys = {closest(key, _TOP, 0.8) or key for key in keys}
    if keys >= {"routes", "summary"} or len(keys & _PARTS) > 2:
        return True
    if not keys & _PARTS:
        return named and keys <= _TOP and not isinstance(data.get("version"), str)
    # Tools for labs list nodes and links too, but by name and not as records.
    by_name = [isinstance(part, dict) or _lists_names(part) for part in (data.get("nodes"), data.get("links"))]
    return (keys <= _TOP and not all(by_name)) or bool(_OWN_FIELDS.intersection(_KEY.findall(text)))


def _lists_names(part: object) -> bool:
    return isinstance(part, list) and any(isinstance(item, str | list) for item in part[:1])
