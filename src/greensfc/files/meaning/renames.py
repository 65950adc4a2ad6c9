"""What the user says that columns and attributes mean, with --map."""

from collections.abc import Iterable, Mapping
from typing import Self

from ...model.errors import InputError
from ...model.faults import closest, quote
from .fields import KINDS, LONG_SERIES, NAMED_SERIES, Fields
from .headings import suggestion, understand, unit_at_end

Given = Mapping[str, str] | Iterable[str] | str | None

_IGNORE = ("ignore", "none")
_ALL_FIELDS = (*KINDS.values(), LONG_SERIES, NAMED_SERIES)


class Mapped(str):
    """A heading that the user gave in place of the file's. It is empty if the column is to be ignored."""

    written: str

    def __new__(cls, heading: str, written: str) -> Self:
        mapped = super().__new__(cls, heading)
        mapped.written = written
        return mapped


class Renames:
    def __init__(self, given: Given = None) -> None:
        """From a mapping of names to fields, or from texts such as `dr=capacity_gbps`."""
        pairs = given.items() if isinstance(given, Mapping) else map(_parted, _listed(given))
        self.fields: dict[str, str] = {}
        self.unused: dict[str, str] = {}
        self.seen: set[str] = set()
        for name, field in pairs:
            _require_known(name, field := str(field).strip())
            if self.fields.setdefault(_folded(str(name)), field) != field:
                raise InputError(f"--map: {quote(name)} is given two meanings; keep one")
            self.unused[_folded(str(name))] = name

    def __bool__(self) -> bool:
        return bool(self.fields)

    def heading(self, name: str, fields: Fields, *, pairs: bool = False) -> Mapped | None:
        """The heading that stands for a name among these fields, if one does. A unit in the name is kept."""
        if len(self.seen) < 1000:
            self.seen.add(str(name))
        if (field := self.fields.get(_folded(name))) is None:
            return None
        if field.lower() in _IGNORE:
            return Mapped("", name)
        if not (known := understand(field, fields)):
            return Mapped(field, name) if pairs and ">" in field else None
        unit = unit_at_end(name, known.field)
        return Mapped(f"{known.field.name} ({unit})" if unit else field, name)

    def use(self, mapped: Mapped) -> str:
        """Count the name as found, and say what became of it."""
        self.unused.pop(key := _folded(mapped.written), None)
        name = quote(str(mapped.written))
        return f"read {name} as {self.fields[key]} (--map)" if mapped else f"ignored {name} (--map)"

    def refuse_unused(self) -> None:
        faults = []
        for key, name in self.unused.items():
            if any(_folded(seen) == key for seen in self.seen):
                cause = f"{self.fields[key]} is no field of the table or graph that has {quote(name)}; name one that is"
            else:
                hint = closest(str(name), self.seen)
                remedy = f"did you mean {quote(hint)}?" if hint else "write it as the file does"
                cause = f"no file has a column or attribute {quote(name)}; {remedy}"
            faults.append(f"--map: {cause}")
        if faults:
            raise InputError(*faults)


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def _listed(given: Iterable[str] | str | None) -> Iterable[str]:
    return [given] if isinstance(given, str) else given or ()


def _parted(text: str) -> tuple[str, str]:
    name, _, field = text.rpartition("=")
    if not (name.strip() and field.strip()):
        raise InputError(f"--map: {quote(text)} is not NAME=FIELD; write it like 'Port speed=capacity_gbps'")
    return name.strip(), field


def _require_known(name: str, field: str) -> None:
    found = [known for fields in _ALL_FIELDS if (known := understand(field, fields)) and not known.strange_unit]
    if not (found or field.lower() in _IGNORE or ">" in field):
        hint = suggestion(field, (each for fields in _ALL_FIELDS for each in fields))
        remedy = f"did you mean {hint}?" if hint else "give one such as capacity_gbps, delay, cpu or source, or ignore"
        raise InputError(f"--map: {quote(name)} cannot be read as {quote(field)}, which is no field; {remedy}")
