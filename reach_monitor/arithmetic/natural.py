"""Runs a tape on intervals: natural inclusion, and interval gradients by a reverse sweep."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import tape as tp
from reach_monitor.arithmetic.compiled import Integers, kernel
from reach_monitor.arithmetic.interval import UNDEFINED, Interval
from reach_monitor.arithmetic.tape import Tape
from reach_monitor.arrays import Array

_ZERO, _ONE = (0.0, 0.0), (1.0, 1.0)


class Cone(NamedTuple):
    """The part of a tape that one result depends on."""

    arguments: Integers
    instructions: Integers
    result: int


class Cones(NamedTuple):
    """Every result's cone. Result k's rows are rows[starts[k]:starts[k + 1]], in rising order,
    and its instructions begin at splits[k]."""

    rows: Integers
    starts: Integers
    splits: Integers
    results: Integers


def find_cones(tape: Tape) -> Cones:
    rows: list[int] = []
    starts, splits = [0], []
    for result in tape.results.tolist():
        found, waiting = set(), [result]
        while waiting:
            row = waiting.pop()
            if row not in found and row >= tape.first:
                code, left, right = tape.instructions[row - tape.first, :3].tolist()
                waiting += [] if code == tp.INTERVAL else [left, right]
            found.add(row)
        splits.append(len(rows) + sum(row < tape.first for row in found))
        rows += sorted(found)
        starts.append(len(rows))
    return Cones(np.array(rows), np.array(starts), np.array(splits), tape.results)


def split_cones(cones: Cones) -> list[Cone]:
    """For Python, to which a kernel cannot return a slice."""
    bounds = zip(cones.starts, cones.splits, cones.starts[1:], cones.results.tolist(), strict=False)
    return [Cone(cones.rows[a:b], cones.rows[b:c], result) for a, b, c, result in bounds]


@kernel
def cone_of(cones: Cones, k: int) -> Cone:
    rows, split = cones.rows, cones.splits[k]
    return Cone(rows[cones.starts[k] : split], rows[split : cones.starts[k + 1]], cones.results[k])


@kernel
def get(table: Array, row: int) -> Interval:
    """Tables of intervals have the shape (rows, 2)."""
    return table[row, 0], table[row, 1]


@kernel
def put(table: Array, row: int, value: Interval) -> None:
    table[row, 0], table[row, 1] = value


@kernel
def _image(code: int, parameter: float, x: Interval, y: Interval) -> Interval:
    if not (iv.is_bounded(x) and iv.is_bounded(y)):
        return UNDEFINED
    if code == tp.ADD:
        return iv.add(x, y)
    if code == tp.SUBTRACT:
        return iv.subtract(x, y)
    if code == tp.NEGATE:
        return iv.negate(x)
    if code == tp.MULTIPLY:
        return iv.multiply(x, y)
    if code == tp.MAXIMUM:
        return max(x[0], y[0]), max(x[1], y[1])
    if code == tp.MINIMUM:
        return min(x[0], y[0]), min(x[1], y[1])
    if code == tp.ATAN2:
        return el.atan2(x, y)
    return el.image(code, parameter, x)


@kernel
def evaluate(tape: Tape, cone: Cone, values: Array) -> Interval:
    """The natural inclusion of one result, from the arguments in `values`. Check `is_bounded`."""
    for row in cone.instructions:
        k = row - tape.first
        code = tape.instructions[k, tp.CODE]
        if code == tp.INTERVAL:
            put(values, row, get(tape.numbers, k))
        else:
            x = get(values, tape.instructions[k, tp.LEFT])
            y = get(values, tape.instructions[k, tp.RIGHT])
            put(values, row, _image(code, tape.numbers[k, 0], x, y))
    return get(values, cone.result)


@kernel
def _partials(
    code: int, parameter: float, x: Interval, y: Interval, result: Interval
) -> tuple[Interval, Interval]:
    """At a kink these cover both sides, which is all that the mean value theorem needs."""
    if code in (tp.ADD, tp.SUBTRACT):
        return _ONE, _ONE if code == tp.ADD else iv.negate(_ONE)
    if code == tp.NEGATE:
        return iv.negate(_ONE), _ZERO
    if code == tp.MULTIPLY:
        return y, x
    if code in (tp.MAXIMUM, tp.MINIMUM):
        if x[0] < y[1] and y[0] < x[1]:
            return (0.0, 1.0), (0.0, 1.0)
        return (_ONE, _ZERO) if (x[0] >= y[1]) == (code == tp.MAXIMUM) else (_ZERO, _ONE)
    if code == tp.ATAN2:
        inverse = iv.reciprocal(iv.add(iv.square(x), iv.square(y)))
        if el.crosses_cut(x, y) or not iv.is_bounded(inverse):
            return UNDEFINED, UNDEFINED
        return iv.multiply(y, inverse), iv.multiply(iv.negate(x), inverse)
    return el.derivative(code, parameter, x, result), _ZERO


@kernel
def differentiate(tape: Tape, cone: Cone, values: Array, slopes: Array) -> bool:
    """Encloses the result's gradient over the box in `values`, in the arguments' rows of `slopes`.
    False if the result or its gradient is unbounded there."""
    if not iv.is_bounded(evaluate(tape, cone, values)):
        return False
    for part in (cone.arguments, cone.instructions):
        for row in part:
            put(slopes, row, _ZERO)
    put(slopes, cone.result, _ONE)
    for index in range(len(cone.instructions) - 1, -1, -1):
        row = cone.instructions[index]
        k, weight = row - tape.first, get(slopes, row)
        code, left, right = tape.instructions[k, :3]
        if code == tp.INTERVAL or weight == _ZERO:
            continue
        x, y = get(values, left), get(values, right)
        by_left, by_right = _partials(code, tape.numbers[k, 0], x, y, get(values, row))
        for operand, partial in ((left, by_left), (right, by_right)):
            total = iv.add(get(slopes, operand), iv.multiply(weight, partial))
            if not (iv.is_bounded(partial) and iv.is_bounded(total)):
                return False
            put(slopes, operand, total)
    return True
