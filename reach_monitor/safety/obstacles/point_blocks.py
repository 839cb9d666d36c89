"""Instructions for kernels that take a cloud's points a `simd.Block` at a time, straight from the
bytes of its message. Drivers do not align their floats. Nothing checks an index.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import NDArray

from reach_monitor.arithmetic import simd
from reach_monitor.arithmetic.compiled import inline_kernel
from reach_monitor.arithmetic.simd import BLOCK, Block

Bytes = NDArray[np.uint8]
Slots = NDArray[np.int32]

_types: Any = numba.types
_cgutils: Any = cgutils
_BLOCK, _INDEX = simd.BLOCK_TYPE, _types.int64
_BYTES = _types.Array(_types.uint8, 1, "C", readonly=True)
_SLOTS = _types.Array(_types.int32, 1, "C")
_INT, _FLOAT, _DOUBLES = ir.IntType(32), ir.FloatType(), ir.VectorType(ir.DoubleType(), BLOCK)


def _load(builder: Any, data: Any, at: Any, step: Any, lane: int, kind: Any) -> Any:
    byte = builder.gep(data.data, [builder.add(at, builder.mul(step, step.type(lane)))])
    return builder.load(builder.bitcast(byte, kind.as_pointer()), align=1)


def _reader(kind: Any) -> Callable[[Bytes, int, int], Block]:
    def emit(builder: Any, data: Any, at: Any, step: Any) -> Any:
        values = ir.VectorType(kind, BLOCK)(None)
        for k in range(BLOCK):
            value = _load(builder, data, at, step, k, kind)
            values = builder.insert_element(values, value, _INT(k))
        return builder.fpext(values, _DOUBLES)

    read: Callable[[Bytes, int, int], Block]
    read = simd.instruction(_BLOCK(_BYTES, _INDEX, _INDEX), emit)
    return read


def _read_triples(builder: Any, data: Any, at: Any, step: Any) -> Any:
    """Loads a point at a time, and transposes four points in each half of a vector."""

    def shuffled(first: Any, second: Any, places: list[int]) -> Any:
        both_halves = ir.VectorType(_INT, BLOCK)([*places, *(place + 4 for place in places)])
        return builder.shuffle_vector(first, second, both_halves)

    points = [_load(builder, data, at, step, k, ir.VectorType(_FLOAT, 4)) for k in range(BLOCK)]
    a, b, c, d = (shuffled(points[k], points[k + 4], [0, 1, 2, 3]) for k in range(4))
    xy = shuffled(a, b, [0, 8, 1, 9]), shuffled(c, d, [0, 8, 1, 9])  # Each is x, x, y, y.
    z = shuffled(a, b, [2, 10, 3, 11]), shuffled(c, d, [2, 10, 3, 11])
    axes = shuffled(*xy, [0, 1, 8, 9]), shuffled(*xy, [2, 3, 10, 11]), shuffled(*z, [0, 1, 8, 9])
    return _cgutils.pack_array(builder, [builder.fpext(axis, _DOUBLES) for axis in axes])


def _store_slots(builder: Any, block: Any, slots: Any, first: Any) -> None:
    kind = ir.VectorType(_INT, BLOCK)
    address = builder.bitcast(builder.gep(slots.data, [first]), kind.as_pointer())
    builder.store(builder.fptosi(block, kind), address, align=4)


def _prefetch(builder: Any, data: Any, at: Any) -> None:
    address = builder.gep(data.data, [at])
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
    for_reading, into_all_caches, as_data = _INT(0), _INT(3), _INT(1)
    function = _cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, for_reading, into_all_caches, as_data])


_floats, _doubles = _reader(_FLOAT), _reader(ir.DoubleType())


@inline_kernel
def read(data: Bytes, at: int, step: int, is_double: bool) -> Block:
    """The little-endian floats that begin at the bytes at, at + step, and so on."""
    return _doubles(data, at, step) if is_double else _floats(data, at, step)


read_triples: Callable[[Bytes, int, int], tuple[Block, Block, Block]] = simd.instruction(
    _types.UniTuple(_BLOCK, 3)(_BYTES, _INDEX, _INDEX), _read_triples
)
"""As `read` for three float32 in a row, but quicker. It also loads the four bytes after them."""
prefetch: Callable[[Bytes, int], None] = simd.instruction(_types.void(_BYTES, _INDEX), _prefetch)
"""Asks the memory for a byte that will soon be read. One beyond the end does no harm."""
store_slots: Callable[[Block, Slots, int], None] = simd.instruction(
    _types.void(_BLOCK, _SLOTS, _INDEX), _store_slots
)
"""Writes the entries, rounded towards 0, from an index on. None may be NaN."""
