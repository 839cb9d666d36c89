"""Loops over the first `count` entries of one-dimensional arrays without padding.

For padded tables, see `blocks`. The callers account for rounding.
"""

from __future__ import annotations

import numpy as np

from reach_monitor.arithmetic.compiled import dense_kernel, inline_kernel
from reach_monitor.arrays import Array


@inline_kernel
def indices(first: int, count: int) -> range:
    """Returns `count` indices from `first` on. They are unsigned, which spares the checks for
    negative ones."""
    return range(np.uint64(first), np.uint64(first + count))


@dense_kernel
def fill(target: Array, value: float, count: int) -> None:
    for j in range(count):
        target[j] = value


@dense_kernel
def copy(target: Array, source: Array, count: int) -> None:
    for j in range(count):
        target[j] = source[j]


@dense_kernel
def add_scaled(target: Array, factor: float, source: Array, count: int) -> None:
    for j in range(count):
        target[j] += factor * source[j]


@dense_kernel
def dot(first: Array, second: Array, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += first[j] * second[j]
    return total
