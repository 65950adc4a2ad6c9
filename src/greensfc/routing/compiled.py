"""How kernels are compiled and cached, and how to hear when that happens."""

import gc
import mmap
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from .fingerprint import fingerprint
from .kernel_cache import KernelCache

LAZY_TABLE_BYTES = 1 << 22

Array = np.ndarray[Any, Any]
#: One row of a table from `records`.
Row = Any
# For functions that take one number or an array of them.
Index = TypeVar("Index", int, Array)
Amount = TypeVar("Amount", float, Array)
F = TypeVar("F", bound=Callable[..., Any])

# Without a runtime there are no reference counts to keep. In return, compiled code cannot make or return an array.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    compiled = _compile(function, nogil=True)
    with suppress(RuntimeError):  # No folder is writable: compile on every run instead.
        compiled._cache = KernelCache(function, _compiler_digest)
    return cast(F, compiled)


def inner(function: F) -> F:
    """Compile a function into the kernels that call it. To Python it stays a plain function."""
    # A call would copy every table's address and shape, which costs more than most of these functions do.
    compiled = _compile(function, no_cpython_wrapper=True, forceinline=True, pipeline_class=_InnerCompiler)
    vars(function).update(compiled=compiled, _numba_type_=numba.typeof(compiled))
    return function


@cache
def _compiler_digest() -> str:
    return fingerprint(kernel, inner)


class _OnlyToLink(JITCodeLibrary):
    """Numba would optimize each inner function and make machine code for it, only to do both again in its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # Keeps a copy for the callers.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class _InnerCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _OnlyToLink(self.state.targetctx.codegen(), "inner")
        return super().define_pipelines()


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    compiled = numba.njit(**_OPTIONS, **options)(function)
    # Collecting the compiler's garbage as it goes takes a tenth of its time.
    compiled.compile = without_garbage_collection()(compiled.compile)
    resolve_call = compiled.get_call_template
    # Left alone, Numba compiles a callee afresh for each literal and each width of integer that it is handed.
    compiled.get_call_template = lambda types, keywords: resolve_call([_widest(each) for each in types], keywords)
    return compiled


def _widest(argument: Any) -> Any:
    return numba.int64 if isinstance(argument, numba.types.Integer) else getattr(argument, "literal_type", argument)


def load(function: Any, arguments: Sequence[Any]) -> bool:
    """Make a kernel ready for arguments of these types, without calling it. True if it was written to the cache."""
    saves = getattr(function._cache, "saves", 0)
    function.compile(tuple(map(numba.typeof, arguments)))
    return getattr(function._cache, "saves", 0) > saves


def records(count: int, **fields: type) -> Array:
    """A zeroed table whose rows kernels read by attribute."""
    row = np.dtype(list(fields.items()), align=True)
    if count * row.itemsize < LAZY_TABLE_BYTES:
        return np.zeros(count, row)
    # NumPy would ask for huge pages, and clearing those costs a small solve more than all its routing.
    return np.frombuffer(mmap.mmap(-1, count * row.itemsize, access=mmap.ACCESS_COPY), row)


class _OnThisThread(event.Listener):
    def __init__(self, start: Callable[[], None], end: Callable[[], None]) -> None:
        self.start, self.end = start, end
        self.thread = threading.get_ident()
        self.depth = 0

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
