"""Mean value expansions of one result of a tape about a point of a box."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.natural import Cone, differentiate, evaluate, get, put
from reach_monitor.arithmetic.tape import Tape, table_rows
from reach_monitor.arrays import Array


class Expansion(NamedTuple):
    """A mean value form: f(z) lies in f(point) + jacobian . (z - point) for every z in the box."""

    point: Array
    """(arguments,)"""
    jacobian: Array
    """(arguments, 2): bounds on each partial derivative."""
    values: Array
    """(tape rows, 2): work space for each row's bounds."""
    slopes: Array
    """(tape rows, 2): work space for the result's derivative by each row."""


def new_expansion(tape: Tape) -> Expansion:
    values, slopes = np.zeros((2, table_rows(tape), 2))
    return Expansion(
        point=np.zeros(tape.first), jacobian=np.zeros((tape.first, 2)), values=values, slopes=slopes
    )


@kernel
def over_box(tape: Tape, cone: Cone, box: Array, work: Expansion) -> Interval:
    """Encloses a result over a box of shape (arguments, 2) by natural inclusion, which does every
    operation on intervals."""
    for j in cone.arguments:
        put(work.values, j, get(box, j))
    return evaluate(tape, cone, work.values)


@kernel
def expand(tape: Tape, cone: Cone, box: Array, is_mixed: bool, work: Expansion) -> Interval:
    """Fills `work.jacobian` for a box of shape (arguments, 2), and encloses f at `work.point`.
    Returns UNDEFINED if either fails.

    The mixed form goes from the point to z one variable at a time, so column j only has to hold
    while the later variables are still at the point.
    """
    for j in cone.arguments:
        put(work.values, j, (work.point[j], work.point[j]))
    at_point = evaluate(tape, cone, work.values)
    for j in cone.arguments:
        put(work.values, j, get(box, j))
        put(work.jacobian, j, (0.0, 0.0))
        if is_mixed and box[j, 0] != box[j, 1]:
            if not differentiate(tape, cone, work.values, work.slopes):
                return iv.UNDEFINED
            put(work.jacobian, j, get(work.slopes, j))
    if not is_mixed:
        if not differentiate(tape, cone, work.values, work.slopes):
            return iv.UNDEFINED
        for j in cone.arguments:
            put(work.jacobian, j, get(work.slopes, j))
    return at_point


@kernel
def mean_value(tape: Tape, cone: Cone, box: Array, is_mixed: bool, work: Expansion) -> Interval:
    """Encloses a result over a box of shape (arguments, 2), by its mean value form about
    `work.point`."""
    result = expand(tape, cone, box, is_mixed, work)
    if iv.is_bounded(result):
        for j in cone.arguments:
            offset = iv.subtract(get(box, j), (work.point[j], work.point[j]))
            result = iv.add(result, iv.multiply(get(work.jacobian, j), offset))
    return result
