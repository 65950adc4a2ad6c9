"""Arithmetic on sixteen numbers at once, for compiled code alone.

LLVM does not turn loops this short into vector instructions, so they are written as such. It splits them for
processors with narrower registers. A *row* is a contiguous array of LANES numbers of single precision.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from ....routing.compiled import Array, records

LANES = 16
# Takes a sum of a few numbers of single precision below the true one.
ROUNDED_DOWN = 1 - 1e-5
_ROW_BYTES = 4 * LANES
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def new_rows(*shape: int) -> Array:
    """A table of rows, none of which straddles two lines of the processor's cache."""
    size = int(np.prod(shape)) * LANES
    entries = records(size + LANES, entry=np.float32)["entry"]
    skipped = -entries.ctypes.data % _ROW_BYTES // entries.itemsize
    return entries[skipped : skipped + size].reshape(*shape, LANES)


class Lanes(types.Type):
    """Numba's type for a row that is held in registers."""


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)  # type: ignore[no-untyped-call]


_LANES, _ROW = Lanes("Lanes"), types.float32[::1]


def _operation(signature: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """For a function of LLVM's builder and values. A row reaches it as the address of a vector."""

    def declare(build: Callable[..., Any]) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            values = list(arguments)
            if signature.args[0] == _ROW:
                values[0] = builder.bitcast(
                    context.make_array(_ROW)(context, builder, values[0]).data, _VECTOR.as_pointer()
                )
            return build(builder, *values) or context.get_dummy_value()

        # Numba reads the number of arguments from the function that types the call; the builder stands for its context.
        return intrinsic(wraps(build)(lambda *_: (signature, emit)))

    return declare


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _lower(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", one, other), one, other)


@_operation(_LANES(_ROW))
def load(builder: Any, row: Any) -> Any:
    return builder.load(row, align=4)


@_operation(types.none(_ROW, _LANES))
def store(builder: Any, row: Any, lanes: Any) -> None:
    builder.store(lanes, row, align=4)


@_operation(_LANES(types.float32))
def repeated(builder: Any, number: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0)), [0] * LANES)


@_operation(_LANES(_LANES, _LANES))
def added(builder: Any, one: Any, other: Any) -> Any:
    return builder.fadd(one, other)


@_operation(_LANES(_LANES, _LANES))
def lower_of(builder: Any, one: Any, other: Any) -> Any:
    return _lower(builder, one, other)


@_operation(_LANES(_LANES, _LANES, _LANES, _LANES))
def if_below(builder: Any, one: Any, other: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", one, other), then, otherwise)


@_operation(types.int64(_LANES, _LANES))
def lanes_below(builder: Any, one: Any, other: Any) -> Any:
    """A bit for each."""
    return builder.zext(builder.bitcast(builder.fcmp_ordered("<", one, other), ir.IntType(LANES)), ir.IntType(64))


@_operation(types.float32(_LANES))
def least_of(builder: Any, lanes: Any) -> Any:
    while half := lanes.type.count // 2:
        lanes = _lower(builder, *(_shuffled(builder, lanes, list(range(start, start + half))) for start in (0, half)))
    return builder.extract_element(lanes, ir.IntType(32)(0))
