"""The vectorised loops that everything dense is made of. They work on the first `count` entries
of a row and do no error accounting: their callers do."""

from __future__ import annotations

from reach_monitor.arithmetic.compiled import Floats, dense_kernel


@dense_kernel
def fill(target: Floats, value: float, count: int) -> None:
    for j in range(count):
        target[j] = value


@dense_kernel
def copy(target: Floats, source: Floats, count: int) -> None:
    for j in range(count):
        target[j] = source[j]


@dense_kernel
def add_scaled(target: Floats, factor: float, source: Floats, count: int) -> None:
    for j in range(count):
        target[j] += factor * source[j]


@dense_kernel
def dot(first: Floats, second: Floats, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += first[j] * second[j]
    return total


@dense_kernel
def absolute_sum(row: Floats, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += abs(row[j])
    return total


@dense_kernel
def distance(first: Floats, second: Floats, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += abs(first[j] - second[j])
    return total
