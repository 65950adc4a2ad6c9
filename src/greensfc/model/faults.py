"""Turn validation failures into sentences that name the place, the cause and the likely fix."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, get_args
from unicodedata import normalize

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

Location = tuple[str | int, ...]

# Guessing is slow, and nobody reads this many hints before fixing the first.
MAX_HINTS = 100

_OTHER_WORDS = {
    "src": "source", "from": "source", "dst": "target", "to": "target", "destination": "target", "name": "id",
    "edges": "links", "demands": "flows", "vnfs": "functions", "latitude": "lat", "longitude": "lon",
    "bandwidth": "capacity_mbps", "latency": "delay_ms", "cores": "cpu", "weight": "priority",
}  # fmt: skip

_EXPECTED = {
    "float_type": "a number", "float_parsing": "a number", "finite_number": "a finite number",
    "int_type": "a whole number", "int_parsing": "a whole number", "int_from_float": "a whole number",
    "bool_type": "true or false", "bool_parsing": "true or false", "string_type": "text",
    "string_unicode": "valid Unicode text", "tuple_type": "a list such as [a, b]",
    "dict_type": "a mapping such as {{fw: 2}}",
    "model_type": "a mapping of field names to values", "literal_error": "{expected}",
    "greater_than_equal": "at least {ge:g}", "greater_than": "above {gt:g}", "less_than_equal": "at most {le:g}",
}  # fmt: skip


@dataclass(frozen=True)
class Fault:
    location: Location
    message: str
    place: str = ""

    def __str__(self) -> str:
        return f"{self.place}: {self.message}" if self.place else self.message


class RelationError(ValueError):
    """Carries the faults between fields out of a Pydantic validator."""

    def __init__(self, faults: list[Fault]) -> None:
        super().__init__("; ".join(fault.message for fault in faults))
        self.faults = faults


def quote(value: object) -> str:
    """A short, printable form of a value from the user."""
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    if isinstance(value, Mapping | list | tuple):
        return "a mapping" if isinstance(value, Mapping) else "a list"
    if isinstance(value, int) and value.bit_length() > 128:
        return "a number this large"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def closest(word: str, choices: Collection[str], likeness: float = 0.6) -> str | None:
    def fold(text: str) -> str:
        return normalize("NFKC", text[:100]).strip().casefold()

    folded = {fold(choice): choice for choice in choices}
    matches = get_close_matches(fold(word), folded, n=1, cutoff=likeness)
    return folded[matches[0]] if matches else None


def fields_of(item: object) -> Mapping[str, Any]:
    """The fields of an item, whether it is validated, still raw or not an item at all."""
    if isinstance(item, dict):
        return item
    return vars(item) if isinstance(item, BaseModel) else {}


def explain(model: type[BaseModel], data: object, error: ValidationError) -> list[Fault]:
    """Every fault of `data`, which `model` refused with `error`."""
    details = error.errors(include_url=False)
    if versions := [detail for detail in details if detail["loc"] == ("version",)]:
        # The rest follows rules that are not known here.
        return [Fault(("version",), f"{_message(versions[0])} (found {quote(versions[0]['input'])})", "version")]
    faults = list(_field_faults(model, details))
    # Pydantic skips the rules of an item that holds a bad field, but users want all faults at once.
    for location in dict.fromkeys(detail["loc"][:depth] for detail in details for depth in range(len(detail["loc"]))):
        item = _value_at(data, location)
        if isinstance(item, dict) and (rules := getattr(_model_at(model, location), "_relation_faults", None)):
            faults += (Fault(location + fault.location, fault.message) for fault in rules(item))
    return [Fault(fault.location, fault.message, _place(model, data, fault.location)) for fault in faults]


def _field_faults(model: type[BaseModel], details: list[ErrorDetails]) -> Iterator[Fault]:
    unknown = [detail["loc"] for detail in details if detail["type"] == "extra_forbidden"]
    guesses = {at: _intended_field(str(at[-1]), _field_names(model, at[:-1])) for at in unknown}
    misspelt = {(*at[:-1], guess) for at, guess in guesses.items()}
    for detail in details:
        location, cause = detail["loc"], detail.get("ctx", {}).get("error")
        if isinstance(cause, RelationError):
            yield from (Fault(location + fault.location, fault.message) for fault in cause.faults)
        elif detail["type"] == "extra_forbidden":
            if guess := guesses[location]:
                yield Fault(location, f"unknown field; did you mean {guess!r}?")
            else:
                yield Fault(location, f"unknown field; the fields are {', '.join(_field_names(model, location[:-1]))}")
        elif detail["type"] != "missing" or location not in misspelt:
            yield Fault(location, _message(detail))


@lru_cache(maxsize=1024)
def _intended_field(word: str, names: tuple[str, ...]) -> str | None:
    word = word.strip().lower()
    if _OTHER_WORDS.get(word) in names:
        return _OTHER_WORDS[word]
    with_unit = [name for name in names if name.startswith(word + "_")]
    return with_unit[0] if with_unit else closest(word, names)


def _model_at(model: Any, location: Location) -> Any:
    for step in (step for step in location if isinstance(step, str)):
        model = model.model_fields[step].annotation
        while inner := get_args(model):  # As in tuple[Contingency, ...] | None.
            model = inner[0]
    return model


def _field_names(model: type[BaseModel], location: Location) -> tuple[str, ...]:
    return tuple(_model_at(model, location).model_fields)


def _value_at(data: object, location: Location) -> object:
    for step in location:
        if isinstance(step, str):
            data = fields_of(data).get(step)
        else:
            data = data[step] if isinstance(data, list | tuple) and step < len(data) else None
    return data


def _message(detail: ErrorDetails) -> str:
    kind = detail["type"]
    value = detail["input"]
    context = detail.get("ctx", {})
    if kind == "missing":
        return "is required; add it"
    if kind == "value_error":
        return str(context["error"])
    if kind == "string_too_short":
        return "must not be empty"
    if kind not in _EXPECTED:
        return detail["msg"]
    message = f"must be {_EXPECTED[kind].format(**context)}, not {quote(value)}"
    if kind == "string_type" and value is None:
        return f"{message}; fill it in, or put the name in quotes"
    if kind == "string_type" and not isinstance(value, dict | list):
        return f"{message}; put the name in quotes"
    if kind == "float_parsing" and re.search(r"\d", str(value)):
        return f"{message}; write it like 1200.5, without a unit or commas"
    if kind == "less_than_equal" and context["le"] == 1:
        return f"{message}; it is a share, so 90% is 0.9"
    if kind == "less_than_equal":
        return f"{message}; check the unit"
    if kind == "tuple_type" and value is None:
        return f"{message}; write [] for none"
    return message


def _place(model: type[BaseModel], data: object, location: Location) -> str:
    """Such as `flows[3] 'web', chain[1]`."""
    parts = [f"{model.__name__.lower()} {label}"] if (label := _label(data)) else []
    for step in location:
        data = _value_at(data, (step,))
        if isinstance(step, int) and parts:
            parts[-1] += f"[{step}] {_label(data)}".rstrip()
        else:
            parts.append(str(step) if str(step).isidentifier() else quote(step))
    return ", ".join(parts)


def _label(item: object) -> str:
    fields = fields_of(item)
    for key in ("id", "flow", "server"):
        if isinstance(fields.get(key), str | int):
            return quote(fields[key])
    if "source" in fields and "target" in fields:
        return f"{quote(fields['source'])} to {quote(fields['target'])}"
    return ""
