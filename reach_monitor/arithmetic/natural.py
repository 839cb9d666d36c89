"""Runs a tape on intervals: natural inclusion, and interval gradients by a reverse sweep."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import tape as tp
from reach_monitor.arithmetic.compiled import Integers, kernel
from reach_monitor.arithmetic.interval import ONE, UNDEFINED, ZERO, Interval
from reach_monitor.arithmetic.tape import Tape
from reach_monitor.arrays import Array


class Cone(NamedTuple):
    """The part of a tape that one result depends on. All three fields are row numbers."""

    arguments: Integers
    instructions: Integers
    result: int


class Cones(NamedTuple):
    """Every result's cone, in flat arrays for kernels.

    Result k's rows are rows[starts[k]:starts[k + 1]], in rising order. Its arguments come first,
    and its instructions begin at splits[k].
    """

    rows: Integers
    starts: Integers
    splits: Integers
    results: Integers


def find_cones(tape: Tape) -> Cones:
    rows: list[int] = []
    starts, splits = [0], []
    for result in tape.results.tolist():
        found = set()
        waiting = [result]
        while waiting:
            row = waiting.pop()
            if row not in found and row >= tape.first:
                code, left, right = tape.instructions[row - tape.first, :3].tolist()
                waiting += [] if code == tp.INTERVAL else [left, right]
            found.add(row)
        splits.append(len(rows) + sum(row < tape.first for row in found))
        rows += sorted(found)
        starts.append(len(rows))
    return Cones(
        rows=np.array(rows), starts=np.array(starts), splits=np.array(splits), results=tape.results
    )


def split_cones(cones: Cones) -> list[Cone]:
    """Lists the cones for Python code. `cone_of` cannot serve there, because a kernel cannot return
    a slice to Python."""
    starts, splits = cones.starts, cones.splits
    return [
        Cone(
            arguments=cones.rows[starts[k] : splits[k]],
            instructions=cones.rows[splits[k] : starts[k + 1]],
            result=result,
        )
        for k, result in enumerate(cones.results.tolist())
    ]


@kernel
def cone_of(cones: Cones, k: int) -> Cone:
    rows = cones.rows
    split = cones.splits[k]
    return Cone(rows[cones.starts[k] : split], rows[split : cones.starts[k + 1]], cones.results[k])


@kernel
def get(table: Array, row: int) -> Interval:
    """Reads one interval from a table of shape (rows, 2), such as a box."""
    return table[row, 0], table[row, 1]


@kernel
def put(table: Array, row: int, value: Interval) -> None:
    """Writes one interval to a table of shape (rows, 2), such as a box."""
    table[row, 0], table[row, 1] = value


@kernel
def evaluate(tape: Tape, cone: Cone, values: Array) -> Interval:
    """Encloses one result by natural inclusion. `values`, of shape (tape rows, 2), holds the
    arguments and receives the other rows. Check the result with `is_bounded`."""
    for row in cone.instructions:
        k = row - tape.first
        code = tape.instructions[k, tp.CODE]
        if code == tp.INTERVAL:
            put(values, row, get(tape.numbers, k))
        else:
            x = get(values, tape.instructions[k, tp.LEFT])
            y = get(values, tape.instructions[k, tp.RIGHT])
            put(values, row, tp.image(code, tape.numbers[k, 0], x, y))
    return get(values, cone.result)


@kernel
def _partials(
    code: int, parameter: float, x: Interval, y: Interval, result: Interval
) -> tuple[Interval, Interval]:
    """Encloses an instruction's derivatives by its two operands. At a kink they cover both sides,
    which is all that the mean value theorem needs."""
    if code in (tp.ADD, tp.SUBTRACT):
        return ONE, ONE if code == tp.ADD else iv.negate(ONE)
    if code == tp.NEGATE:
        return iv.negate(ONE), ZERO
    if code == tp.MULTIPLY:
        return y, x
    if code in (tp.MAXIMUM, tp.MINIMUM):
        if x[0] < y[1] and y[0] < x[1]:
            return (0.0, 1.0), (0.0, 1.0)
        return (ONE, ZERO) if (x[0] >= y[1]) == (code == tp.MAXIMUM) else (ZERO, ONE)
    if code in (tp.ATAN2, tp.DIRECTION):
        inverse = iv.reciprocal(iv.add(iv.square(x), iv.square(y)))
        jumps = el.crosses_cut(x, y) and not (code == tp.DIRECTION and el.is_due_west(x, y))
        if jumps or not iv.is_bounded(inverse):
            return UNDEFINED, UNDEFINED
        return iv.multiply(y, inverse), iv.multiply(iv.negate(x), inverse)
    return el.derivative(code, parameter, x, result), ZERO


@kernel
def differentiate(tape: Tape, cone: Cone, values: Array, slopes: Array) -> bool:
    """Encloses the result's gradient over the box in the arguments' rows of `values`, and writes it
    to the same rows of `slopes`.

    Both tables have the shape (tape rows, 2). Returns False if the result or its gradient is
    unbounded on the box.
    """
    if not iv.is_bounded(evaluate(tape, cone, values)):
        return False
    for part in (cone.arguments, cone.instructions):
        for row in part:
            put(slopes, row, ZERO)
    put(slopes, cone.result, ONE)
    for index in range(len(cone.instructions) - 1, -1, -1):
        row = cone.instructions[index]
        k = row - tape.first
        weight = get(slopes, row)
        code, left, right = tape.instructions[k, :3]
        if code == tp.INTERVAL or weight == ZERO:
            continue
        x, y = get(values, left), get(values, right)
        by_left, by_right = _partials(code, tape.numbers[k, 0], x, y, get(values, row))
        for operand, partial in ((left, by_left), (right, by_right)):
            total = iv.add(get(slopes, operand), iv.multiply(weight, partial))
            if not (iv.is_bounded(partial) and iv.is_bounded(total)):
                return False
            put(slopes, operand, total)
    return True
