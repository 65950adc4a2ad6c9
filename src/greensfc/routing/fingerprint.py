"""A digest of all that compiling a function bakes in: its code, and every function and constant that it reaches.

It is of values and not of files. So a constant counts wherever it is defined, and an edit that no kernel can see costs
no compilation.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.types import Type

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def fingerprint(function: Any, *more: object) -> str:
    """It is the same in every process. Functions and classes of other packages count by name alone."""
    words = _Walk(function.__module__.partition(".")[0]).words((function, *more), ())
    return hashlib.sha256("\0".join(words).encode()).hexdigest()[:16]


class _Walk:
    def __init__(self, package: str) -> None:
        self.package = package
        self.seen: set[object] = set()

    def words(self, value: Any, names: Sequence[str]) -> Iterator[str]:
        """`names` are those that the code in hand uses, and so the attributes that it may take from a module."""
        yield type(value).__name__
        if value is None or isinstance(value, int | float | str):
            yield repr(value)
        elif isinstance(value, tuple | list):
            yield repr((len(value), getattr(value, "_fields", None)))
            for item in value:
                yield from self.words(item, names)
        elif isinstance(value, dict):
            yield from self.words(list(value.items()), names)
        elif isinstance(value, set | frozenset):
            yield from self.words(sorted(value, key=repr), names)
        elif isinstance(value, np.ndarray):
            yield repr((value.dtype, value.shape, value.tolist()))
        elif isinstance(value, CodeType):
            yield repr((value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames))
            yield from self.words(value.co_consts, names)
        elif isinstance(value, ModuleType):
            yield from self._of_module(value, names)
        elif isinstance(value, FunctionType | type):
            yield from self._of_definition(value)
            yield from self.words(getattr(value, "__wrapped__", None), names)
        elif hasattr(value, "__wrapped__"):  # A kernel, or one of Numba's intrinsics.
            yield from self.words(value.__wrapped__, names)
        elif isinstance(value, Type):  # Its attributes depend on the order of imports.
            yield str(value)
        elif self._is_ours(type(value).__module__) and hasattr(value, "__dict__"):
            if self._is_new(id(value)):
                yield from self.words((type(value), vars(value)), names)
        else:
            yield _ADDRESS.sub("", str(value))

    def _of_module(self, module: ModuleType, names: Sequence[str]) -> Iterator[str]:
        yield module.__name__
        if self._is_ours(module.__name__) and self._is_new((module, *names)):
            yield from self._of_named(vars(module), names)

    def _of_definition(self, value: FunctionType | type) -> Iterator[str]:
        yield f"{value.__module__}.{value.__qualname__}"
        # A wrapper bears the module of the function that it wraps.
        home = value.__module__ if isinstance(value, type) else value.__globals__.get("__name__")
        if not (self._is_ours(home) and self._is_new(value)):
            return
        if isinstance(value, type):
            yield from self._of_named(vars(value), [name for name in vars(value) if not name.startswith("__")])
            return
        names = list(dict.fromkeys(_names_in(value.__code__)))
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        yield from self.words((value.__code__, value.__defaults__, value.__kwdefaults__, enclosed), names)
        yield from self._of_named(value.__globals__, names)

    def _of_named(self, scope: Any, names: Sequence[str]) -> Iterator[str]:
        for name in names:
            if name in scope:
                yield name
                yield from self.words(scope[name], names)

    def _is_ours(self, module: str | None) -> bool:
        return (module or "").partition(".")[0] == self.package

    def _is_new(self, value: object) -> bool:
        is_new = value not in self.seen
        self.seen.add(value)
        return is_new


def _names_in(code: CodeType) -> Iterator[str]:
    """Globals and attributes, also of the functions inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
