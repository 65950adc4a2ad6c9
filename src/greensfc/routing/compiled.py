"""How kernels are compiled and cached, and how to hear when that happens."""

import hashlib
import mmap
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

LAZY_TABLE_BYTES = 1 << 22

Array = np.ndarray[Any, Any]
F = TypeVar("F", bound=Callable[..., Any])

# Numba compiles a callee afresh for each literal and each integer width that it is handed. These casts spare that.
as_int = cast(Callable[[Any], int], np.int64)
as_bool = cast(Callable[[Any], bool], np.bool_)
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}


@cache
def _sources_digest() -> str:
    package = Path(__file__).parent.parent
    sources = (path.read_bytes() for room in ("routing", "solvers") for path in sorted((package / room).rglob("*.py")))
    # Kernels also bake in the constants of the tariff.
    kept = (text for text in sources if b"@kernel" in text or b"@inner" in text or b"class Tariff(" in text)
    return hashlib.sha256(b"".join(kept)).hexdigest()[:12]


def kernel(function: F) -> F:
    """Compile a function that Python calls. It may not allocate: that spares every reference count."""
    # Numba's cache misses edits to a callee in another file, and names its files after the function.
    function.__qualname__ += f"_{_sources_digest()}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # No folder is writable: compile on every run instead.
        compiled.enable_caching()
    return cast(F, compiled)


def inner(function: F) -> F:
    """Compile a function that only kernels call. Calling it from Python is not possible."""
    return cast(F, numba.njit(**_INNER_OPTIONS)(function))


def load(function: Any, arguments: Sequence[Any]) -> bool:
    """Make a kernel ready for arguments of these types, without calling it. True if it was written to the cache."""
    misses = function.stats.cache_misses.total()
    function.compile(tuple(map(numba.typeof, arguments)))
    return function.stats.cache_path is not None and bool(function.stats.cache_misses.total() > misses)


def records(count: int, **fields: type) -> Array:
    """A zeroed table whose rows kernels read by attribute."""
    row = np.dtype(list(fields.items()), align=True)
    if count * row.itemsize < LAZY_TABLE_BYTES:
        return np.zeros(count, row)
    # NumPy would ask for huge pages, and clearing those costs a small solve more than all its routing.
    return np.frombuffer(mmap.mmap(-1, count * row.itemsize, access=mmap.ACCESS_COPY), row)


class _OnThisThread(event.Listener):
    def __init__(self, start: Callable[[], None], end: Callable[[], None]) -> None:
        self.start, self.end, self.thread, self.depth = start, end, threading.get_ident(), 0

    def on_start(self, event: object) -> None:
        if threading.get_ident() == self.thread:
            self.depth += 1
            if self.depth == 1:
                self.start()

    def on_end(self, event: object) -> None:
        if threading.get_ident() == self.thread:
            self.depth -= 1
            if self.depth == 0:
                self.end()


@contextmanager
def watching(pause: Callable[[], None], resume: Callable[[], None], compiling: Callable[[], None]) -> Iterator[None]:
    """Call `pause` and `resume` around each load or compilation, and `compiling` when the cache has no answer."""
    with (
        event.install_listener("numba:compiler_lock", _OnThisThread(pause, resume)),
        event.install_listener("numba:compile", _OnThisThread(compiling, lambda: None)),
    ):
        yield
