"""Blocks of floats that kernels hold in vector registers.

Rows here are a few dozen entries long, so a compiler's vectorised loop would spend its time on
overlap checks and remainders. Tables are padded to whole blocks instead. Nothing checks an index.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NewType

import numba
import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils
from numba.core.typing import templates

from reach_monitor.arrays import Array

BLOCK = 8
Block = NewType("Block", object)

_types: Any = numba.types
_extending: Any = extending
_templates: Any = templates
_VECTOR = ir.VectorType(ir.DoubleType(), BLOCK)
_LANE = ir.IntType(32)


def new_table(rows: int, columns: int) -> Array:
    """Allocates a table of zeros. Its columns are rounded up to whole blocks, and each row starts
    on a cache line."""
    columns = -(-columns // BLOCK) * BLOCK
    memory = np.zeros(rows * columns + BLOCK)
    first = -memory.ctypes.data // 8 % BLOCK
    return memory[first : first + rows * columns].reshape(rows, columns)


class _BlockType(_types.Type):  # type: ignore[misc]
    pass


_BLOCK, _FLOAT, _INDEX = _BlockType("Block"), _types.float64, _types.int64
_TABLE = _types.Array(_FLOAT, 2, "C")
_extending.register_model(_BlockType)(
    lambda manager, kind: _extending.models.PrimitiveModel(manager, kind, _VECTOR)
)


def _instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    """Defines a function that only kernels can call. Its code is `emit(builder, *arguments)`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        arguments = [
            context.make_array(kind)(context, builder, value)
            if isinstance(kind, _types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        result = emit(builder, *arguments)
        return context.get_dummy_value() if signature.return_type == _types.void else result

    def function() -> None:
        raise TypeError("only kernels can call this")

    typing = _templates.make_concrete_template("simd", function, [signature])
    _templates.infer_global(function, _types.Function(typing))
    _extending.lower_builtin(function, *signature.args)(generate)
    return function


BLOCK_TYPE, instruction = _BLOCK, _instruction
"""For a file that defines instructions of its own."""


def _call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    declare: Any = cgutils.get_or_insert_function
    return builder.call(
        declare(builder.module, kind, f"llvm.{name}.v{BLOCK}f64"), arguments, **options
    )


def _address(builder: Any, table: Any, row: Any, column: Any) -> Any:
    index = builder.add(builder.mul(row, builder.extract_value(table.shape, 1)), column)
    return builder.bitcast(builder.gep(table.data, [index]), _VECTOR.as_pointer())


def _full(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, BLOCK)(None))


def _add_scaled(builder: Any, block: Any, factor: Any, other: Any) -> Any:
    return _call(builder, "fmuladd", _VECTOR, _full(builder, factor), other, block)


zero: Callable[[], Block] = _instruction(_BLOCK(), lambda _: _VECTOR(None))
full: Callable[[float], Block] = _instruction(_BLOCK(_FLOAT), _full)
load: Callable[[Array, int, int], Block] = _instruction(
    _BLOCK(_TABLE, _INDEX, _INDEX),
    lambda builder, *place: builder.load(_address(builder, *place), align=8),
)
"""Reads table[row, column : column + BLOCK]."""
store: Callable[[Block, Array, int, int], None] = _instruction(
    _types.void(_BLOCK, _TABLE, _INDEX, _INDEX),
    lambda builder, block, *place: builder.store(block, _address(builder, *place), align=8),
)
add: Callable[[Block, Block], Block] = _instruction(_BLOCK(_BLOCK, _BLOCK), ir.IRBuilder.fadd)
subtract: Callable[[Block, Block], Block] = _instruction(_BLOCK(_BLOCK, _BLOCK), ir.IRBuilder.fsub)
multiply: Callable[[Block, Block], Block] = _instruction(_BLOCK(_BLOCK, _BLOCK), ir.IRBuilder.fmul)
add_scaled: Callable[[Block, float, Block], Block] = _instruction(
    _BLOCK(_BLOCK, _FLOAT, _BLOCK), _add_scaled
)
"""Returns first + factor * second, with one rounding or two."""
absolute: Callable[[Block], Block] = _instruction(
    _BLOCK(_BLOCK), lambda builder, block: _call(builder, "fabs", _VECTOR, block)
)
maximum: Callable[[Block, Block], Block] = _instruction(
    _BLOCK(_BLOCK, _BLOCK), lambda builder, *pair: _call(builder, "maximum", _VECTOR, *pair)
)
"""Returns the larger entry in each place, or NaN where either is NaN."""
divide: Callable[[Block, Block], Block] = _instruction(_BLOCK(_BLOCK, _BLOCK), ir.IRBuilder.fdiv)
if_at_most: Callable[[Block, Block, Block, Block], Block] = _instruction(
    _BLOCK(_BLOCK, _BLOCK, _BLOCK, _BLOCK),
    lambda builder, a, b, c, d: builder.select(builder.fcmp_ordered("<=", a, b), c, d),
)
"""Of the arguments a, b, c and d, returns c where a <= b, and d elsewhere, as for a NaN."""
total: Callable[[Block], float] = _instruction(
    _FLOAT(_BLOCK),
    lambda builder, block: _call(
        builder,
        "vector.reduce.fadd",
        ir.DoubleType(),
        ir.DoubleType()(-0.0),
        block,
        fastmath=("reassoc",),
    ),
)
"""Returns the sum of the entries, taken in any order."""
