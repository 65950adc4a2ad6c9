"""Load and save problems and plans, as JSON or YAML."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ..model.errors import InputError
from ..model.faults import Location, explain, quote
from ..model.plan import Plan
from ..model.problem import Problem
from .json_text import format_json, parse_json
from .limits import check_counts
from .text import content_suffix, read_text, write_text

Model = TypeVar("Model", bound=BaseModel)

_YAML_SUFFIXES = (".yaml", ".yml")
_FOREIGN_SUFFIXES = (".html", ".htm", ".csv", ".tsv", ".xlsx", ".xls", ".gml", ".graphml", ".png", ".svg", ".pdf")
_TELLING_FIELDS = {"problem": "nodes", "plan": "routes"}
# Finding the lines of faults in JSON takes a second, slower parse.
_MAX_LOCATED_CHARACTERS = 1_000_000


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem from a JSON or YAML file. Raises InputError with all its faults."""
    return load_record(Problem, Path(path))


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan from a JSON or YAML file. Whether it suits a problem is for `check` to say."""
    return load_record(Plan, Path(path))


def save(document: Problem | Plan, path: str | os.PathLike[str]) -> None:
    """Write a problem or a plan atomically: as YAML if the name ends in .yaml or .yml, otherwise as JSON."""
    if not isinstance(document, Problem | Plan):
        raise TypeError(f"save takes a Problem or a Plan and then a path, not {type(document).__name__} first")
    path = Path(path)
    if content_suffix(path) in _YAML_SUFFIXES:
        from .yaml_text import format_yaml

        write_text(path, format_yaml(to_data(document)))
    else:
        write_text(path, format_json(to_data(document)))


def ensure_document_name(path: Path, remedy: str = "") -> None:
    """Refuse a name that promises a page, a table or a picture, which would then hold JSON."""
    if (suffix := content_suffix(path)) in _FOREIGN_SUFFIXES:
        raise InputError(f"{path}: -o writes JSON or YAML, not {suffix}; end the name in .json or .yaml{remedy}")


def to_data(document: Problem | Plan) -> dict[str, Any]:
    """The file's content as plain lists and dicts."""
    if isinstance(document, Problem):
        return {"version": document.version} | document.model_dump(mode="json", exclude_defaults=True)
    data = document.model_dump(mode="json", exclude_none=True)
    data["summary"].setdefault("power_bound_w", None)
    return data


def load_record(model: type[Model], path: Path) -> Model:
    """Read any JSON or YAML file that a model describes."""
    text = read_text(path)
    data, lines = parse_document(text, path)
    kind = model.__name__.lower()
    other = {"problem": "plan", "plan": "problem"}.get(kind)
    if data is None and other:
        raise InputError(f"{path}: is empty; `greensfc schema {kind}` describes what a {kind} holds")
    if not isinstance(data, dict):
        found = "is empty" if data is None else f"holds {quote(data)}"
        raise InputError(f"{path}: {found}, but the {kind} must be a JSON or YAML mapping of fields")
    if other and _TELLING_FIELDS[other] in data and _TELLING_FIELDS[kind] not in data:
        raise InputError(f"{path}: is a {other}, but a {kind} is needed here; check the order of the files")
    if model is Problem:
        check_counts(data, path)
    try:
        return model.model_validate(data)
    except ValidationError as error:
        faults = explain(model, data, error)
    if not lines and len(text) <= _MAX_LOCATED_CHARACTERS:
        with suppress(InputError):
            lines = _parse_yaml(text, path)[1]  # JSON is nearly always YAML too.
    located = sorted(((_line(lines, fault.location), fault) for fault in faults), key=lambda pair: pair[0])
    raise InputError(*(f"{path}:{line}: {fault}" if line else f"{path}: {fault}" for line, fault in located))


def parse_document(text: str, path: Path) -> tuple[Any, dict[Location, int]]:
    suffix = content_suffix(path)
    start = text.lstrip()[:3]
    if not start:
        return None, {}
    if start == "```":
        raise InputError(f"{path}: begins with a Markdown code fence; remove the ``` lines")
    if suffix == ".json" or (suffix not in _YAML_SUFFIXES and start[0] in "{["):
        return parse_json(text, path), {}
    return _parse_yaml(text, path)


def _parse_yaml(text: str, path: Path) -> tuple[Any, dict[Location, int]]:
    from .yaml_text import parse_yaml  # Most runs read JSON, and need not wait for PyYAML.

    return parse_yaml(text, path)


def _line(lines: dict[Location, int], location: Location) -> int:
    while location and location not in lines:
        location = location[:-1]
    return lines[location] if location else 0
