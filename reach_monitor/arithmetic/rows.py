"""Loops over the first `count` entries of rows that are not padded; see `blocks` for those that
are. They do no error accounting: their callers do."""

from __future__ import annotations

import numpy as np

from reach_monitor.arithmetic.compiled import dense_kernel, inline_kernel
from reach_monitor.arrays import Array


@inline_kernel
def span(first: int, count: int) -> range:
    """Unsigned indices, which spare the checks for negative ones."""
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
