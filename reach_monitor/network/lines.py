"""Affine lower and upper bounds of a vector function over a box."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arrays import Array

LOWER, UPPER = 0, 1


class Lines(NamedTuple):
    """Two lines around each output of a function. Every network back end fills one of these.

    For x in `domain`, output k lies between the lines slopes[side, k] . x + offsets[side, k] of the
    sides LOWER and UPPER. It also lies within ranges[k].
    """

    domain: Array
    """(inputs, 2)"""
    slopes: Array
    """(2, outputs, inputs)"""
    offsets: Array
    """(2, outputs)"""
    ranges: Array
    """(outputs, 2)"""


def new_lines(inputs: int, outputs: int) -> Lines:
    return Lines(
        domain=np.zeros((inputs, 2)),
        slopes=np.zeros((2, outputs, inputs)),
        offsets=np.zeros((2, outputs)),
        ranges=np.zeros((outputs, 2)),
    )


@kernel
def line_over(slopes: Array, offset: float, box: Array) -> Interval:
    """Encloses slopes . x + offset over a box of shape (variables, 2)."""
    lower = offset
    upper = offset
    size = abs(offset)
    for j in range(len(slopes)):
        a, b = slopes[j] * box[j, 0], slopes[j] * box[j, 1]
        lower, upper = lower + min(a, b), upper + max(a, b)
        size += abs(a) + abs(b)
    error = iv.rounding(len(slopes) + 2, size)
    return (lower - error, upper + error) if size <= iv.LIMIT else iv.UNDEFINED


@kernel
def between(lines: Lines, output: int, box: Array) -> Interval:
    """Encloses an output over a box of shape (inputs, 2) inside the domain, using its two lines."""
    lower = line_over(lines.slopes[LOWER, output], lines.offsets[LOWER, output], box)[0]
    return lower, line_over(lines.slopes[UPPER, output], lines.offsets[UPPER, output], box)[1]
