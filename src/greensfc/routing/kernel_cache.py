"""Numba's cache of machine code, with a key that misses nothing. Where it fails, a kernel is compiled instead."""

import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from llvmlite import binding as llvm
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

from .fingerprint import fingerprint


class _ReadyToRun(CompileResultCacheImpl):
    """To load a kernel, Numba readies its whole compiler and parses the kernel's bitcode, for a third of a short run.

    Machine code needs only the names of the symbols that it calls and defines, so those are kept with it.
    So is a checksum, since damaged machine code would load, and then crash or give wrong answers.
    """

    def reduce(self, cres: Any) -> Any:
        module = cres.library._get_module_for_linking()
        symbols = [each for each in (*module.functions, *module.global_variables) if not each.name.startswith("llvm.")]
        called = [each.name for each in symbols if each.is_declaration]
        defined = [each.name for each in symbols if not each.is_declaration]
        data = dumps((called, defined, super().reduce(cres)))
        return zlib.crc32(data), data

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        checksum, data = payload
        if zlib.crc32(data) != checksum:
            raise ValueError("the cached kernel is damaged")
        called, defined, ((name, kind, (machine_code, bitcode)), *rest) = pickle.loads(data)
        if not all(map(llvm.address_of_symbol, called)):
            target_context.refresh()
        target_context.codegen()._engine._defined_symbols.update(defined)
        no_bitcode = llvm.parse_assembly("").as_bitcode()
        result = super().rebuild(target_context, ((name, kind, (machine_code, no_bitcode)), *rest))
        # Only compiling a kernel that calls this one asks for it.
        result.library._get_module_for_linking = cache(lambda: llvm.parse_bitcode(bitcode))
        return result


class KernelCache(FunctionCache):
    _impl_class = _ReadyToRun
    saves = 0

    def __init__(self, function: Callable[..., Any], compiler: Callable[[], str]) -> None:
        """`compiler` gives a digest of how the function is compiled."""
        super().__init__(function)
        self._compiler = compiler

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own key misses whatever is in another file. Ours waits until now, when all callees are defined.
        digest = fingerprint(self._py_func, self._compiler(), _layout(sig))
        name = f"{self._py_func.__name__}-{digest}.{sys.implementation.cache_tag}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, source_stamp=None)
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()  # Saving reads the index too.
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Numba calls it only after a load that missed."""
        with suppress(Exception):  # A full disk, or a damaged index that could not be replaced.
            super().save_overload(sig, data)
            self.saves += 1


def _layout(types: Any) -> list[object]:
    """To Numba, a named tuple is the same type after two like fields have changed places."""
    return [(getattr(each, "fields", None), _layout(each)) if hasattr(each, "types") else str(each) for each in types]
