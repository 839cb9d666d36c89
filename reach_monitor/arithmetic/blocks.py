"""Vector loops over the rows of padded tables, which `simd.new_table` makes.

Each loop works on every block that the first `count` columns touch, so the rest of the last block
must be 0. The callers account for rounding.
"""

from __future__ import annotations

from reach_monitor.arithmetic import simd
from reach_monitor.arithmetic.compiled import Integers, inline_kernel
from reach_monitor.arithmetic.simd import BLOCK, Block
from reach_monitor.arrays import Array


@inline_kernel
def clear(table: Array, row: int, count: int) -> None:
    if count > 0:  # The loop becomes a call of memset, which most rows are too short for.
        simd.store(simd.zero(), table, row, 0)
    for j in range(BLOCK, count, BLOCK):
        simd.store(simd.zero(), table, row, j)


@inline_kernel
def copy(target: Array, row: int, source: Array, source_row: int, count: int) -> None:
    for j in range(0, count, BLOCK):
        simd.store(simd.load(source, source_row, j), target, row, j)


@inline_kernel
def absolute_sum(table: Array, row: int, count: int) -> float:
    total = simd.zero()
    for j in range(0, count, BLOCK):
        total = simd.add(total, simd.absolute(simd.load(table, row, j)))
    return simd.total(total)


@inline_kernel
def distance(first: Array, second: Array, row: int, count: int) -> float:
    """Returns the 1-norm of first[row] - second[row]."""
    total = simd.zero()
    for j in range(0, count, BLOCK):
        gap = simd.subtract(simd.load(first, row, j), simd.load(second, row, j))
        total = simd.add(total, simd.absolute(gap))
    return simd.total(total)


@inline_kernel
def combination(table: Array, rows: Integers, factors: Array, terms: int, column: int) -> Block:
    """Returns the block at `column` of the sum of factors[k] * table[rows[k]], over k < terms."""
    total = simd.zero()
    for k in range(terms):
        total = simd.add_scaled(total, factors[k], simd.load(table, rows[k], column))
    return total
