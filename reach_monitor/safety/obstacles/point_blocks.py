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
_BLOCK, _INDEX = simd.BLOCK_TYPE, _types.int64
_BYTES = _types.Array(_types.uint8, 1, "C", readonly=True)
_SLOTS = _types.Array(_types.int32, 1, "C")
_INT = ir.IntType(32)


def _reader(kind: Any) -> Callable[[Bytes, int, int], Block]:
    def emit(builder: Any, data: Any, at: Any, step: Any) -> Any:
        values = ir.VectorType(kind, BLOCK)(None)
        for lane in range(BLOCK):
            byte = builder.gep(data.data, [builder.add(at, builder.mul(step, step.type(lane)))])
            value = builder.load(builder.bitcast(byte, kind.as_pointer()), align=1)
            values = builder.insert_element(values, value, _INT(lane))
        return builder.fpext(values, ir.VectorType(ir.DoubleType(), BLOCK))

    read: Callable[[Bytes, int, int], Block]
    read = simd.instruction(_BLOCK(_BYTES, _INDEX, _INDEX), emit)
    return read


def _store_slots(builder: Any, block: Any, slots: Any, first: Any) -> None:
    kind = ir.VectorType(_INT, BLOCK)
    address = builder.bitcast(builder.gep(slots.data, [first]), kind.as_pointer())
    builder.store(builder.fptosi(block, kind), address, align=4)


def _prefetch(builder: Any, data: Any, at: Any) -> None:
    address = builder.gep(data.data, [at])
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
    declare: Any = cgutils.get_or_insert_function
    for_reading, into_all_caches, as_data = _INT(0), _INT(3), _INT(1)
    function = declare(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, for_reading, into_all_caches, as_data])


_floats, _doubles = _reader(ir.FloatType()), _reader(ir.DoubleType())


@inline_kernel
def read(data: Bytes, at: int, step: int, is_double: bool) -> Block:
    """The little-endian floats that begin at the bytes at, at + step, and so on."""
    return _doubles(data, at, step) if is_double else _floats(data, at, step)


prefetch: Callable[[Bytes, int], None] = simd.instruction(_types.void(_BYTES, _INDEX), _prefetch)
"""Asks the memory for a byte that will soon be read. One beyond the end does no harm."""
store_slots: Callable[[Block, Slots, int], None] = simd.instruction(
    _types.void(_BLOCK, _SLOTS, _INDEX), _store_slots
)
"""Writes the entries, rounded towards 0, from an index on. None may be NaN."""
