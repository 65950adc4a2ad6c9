"""The kinds of value that problems and plans are made of, and their common base class."""

from collections.abc import Mapping
from numbers import Integral
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from .errors import InputError
from .faults import explain, quote

# Far above any real figure, and low enough that sums of products stay finite.
LARGEST = 1e12


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _integer_as_text(value: object) -> object:
    if isinstance(value, str):  # The usual case, and much quicker to tell than an Integral.
        return value
    return str(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


def _two_nodes(value: object) -> object:
    if isinstance(value, list | tuple) and len(value) == 2:
        return value
    found = f"a list of {len(value)}" if isinstance(value, list | tuple) else quote(value)
    raise ValueError(f"must be the two nodes of a link, not {found}; write links like [[A, B], [A, C]]")


def _known_version(value: object) -> int:
    if str(value) in ("1", "1.0"):
        return 1
    raise ValueError("must be 1, the only version that this greensfc reads; upgrade greensfc to read a newer file")


NUMERIC = BeforeValidator(_not_boolean)
Number = Annotated[float, NUMERIC]
Integer = Annotated[int, NUMERIC]
Count = Annotated[int, Field(ge=-int(LARGEST), le=int(LARGEST)), NUMERIC]  # The checker reports those below 1.
Amount = Annotated[float, Field(ge=0, le=LARGEST), NUMERIC]
Share = Annotated[float, Field(gt=0, le=1), NUMERIC]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_integer_as_text)]
Ends = Annotated[tuple[Name, Name], BeforeValidator(_two_nodes)]
Version = Annotated[Literal[1], BeforeValidator(_known_version)]
Positive = Annotated[float, Field(ge=1e-9, le=LARGEST), NUMERIC]
Minimize = Literal["power", "cost", "carbon"]
FailureKind = Literal["server", "link", "node", "risk"]
ServerState = Literal["off", "idle", "active"]


class Record(BaseModel):
    """A value that is validated however it is made, and reports its faults as an InputError."""

    def __init__(self, /, **data: Any) -> None:
        try:
            super().__init__(**data)
        except ValidationError as error:
            raise InputError(*(str(fault) for fault in explain(type(self), data, error))) from None

    # Without this mark Pydantic would call __init__ for nested items too, which is slow and loses their places.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with some fields changed. Unlike Pydantic's own, it is validated."""
        if not update:
            return super().model_copy(deep=deep)
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | dict(update))
