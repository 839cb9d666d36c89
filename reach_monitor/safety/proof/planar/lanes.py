"""Runs a tape on intervals for several boxes at once, each in a lane of the vector registers.

Bounds are written outward: row 2 k of the table holds minus the lower bounds of the tape's row k,
and row 2 k + 1 its upper bounds. So both round upward. A NaN reaches every result that reads it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import simd
from reach_monitor.arithmetic import tape as tp
from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.natural import Cone, evaluate, put
from reach_monitor.arithmetic.simd import BLOCK, Block, new_table
from reach_monitor.arithmetic.tape import Tape, table_rows
from reach_monitor.arrays import Array

Bounds = tuple[Block, Block]
"""Minus the lower bounds, and the upper bounds."""


class Lanes(NamedTuple):
    width: int
    """The number of lanes."""
    table: Array
    """[2 * tape row + side, lane]"""
    spare: Array
    """[tape row, lower or upper]: work space for the functions that run one lane at a time."""


def new_lanes(tape: Tape, width: int) -> Lanes:
    rows = table_rows(tape)
    return Lanes(width=width, table=new_table(2 * rows, max(width, 1)), spare=np.zeros((rows, 2)))


@inline_kernel
def read(lanes: Lanes, row: int, lane: int) -> Interval:
    return -lanes.table[2 * row, lane], lanes.table[2 * row + 1, lane]


@inline_kernel
def write(lanes: Lanes, row: int, lane: int, value: Interval) -> None:
    lanes.table[2 * row, lane], lanes.table[2 * row + 1, lane] = -value[0], value[1]


@inline_kernel
def write_all(lanes: Lanes, row: int, value: Interval) -> None:
    for first in range(0, lanes.width, BLOCK):
        simd.store(simd.full(-value[0]), lanes.table, 2 * row, first)
        simd.store(simd.full(value[1]), lanes.table, 2 * row + 1, first)


@inline_kernel
def _negated(x: Block) -> Block:
    return simd.subtract(simd.zero(), x)


@inline_kernel
def _maximum(x: Block, y: Block) -> Block:
    """NaN where either is. `simd.maximum` also orders the two zeros, which takes twice as long."""
    return simd.if_at_most(y, y, simd.if_at_most(x, y, y, x), y)


@inline_kernel
def _minimum(x: Block, y: Block) -> Block:
    return simd.if_at_most(y, y, simd.if_at_most(y, x, y, x), y)


@inline_kernel
def _up(x: Block, underflow: float) -> Block:
    """As `interval.up`. A sum cannot underflow, and so keeps its sign."""
    return simd.add(x, simd.add_scaled(simd.full(underflow), iv.EPSILON, simd.absolute(x)))


@inline_kernel
def _sum(x: Bounds, y: Bounds) -> Bounds:
    return _up(simd.add(x[0], y[0]), 0.0), _up(simd.add(x[1], y[1]), 0.0)


@inline_kernel
def _product(x: Bounds, y: Bounds) -> Bounds:
    """A product is least and greatest at two of the four pairs of ends. Of the outward bounds, like
    sides give the product itself, and unlike ones its negative."""
    lows, highs = simd.multiply(x[0], y[0]), simd.multiply(x[1], y[1])
    first, second = simd.multiply(x[0], y[1]), simd.multiply(x[1], y[0])
    below = _maximum(_maximum(first, second), _negated(_minimum(lows, highs)))
    above = _maximum(_maximum(lows, highs), _negated(_minimum(first, second)))
    return _up(below, iv.TINY), _up(above, iv.TINY)


@kernel
def _one_by_one(tape: Tape, instruction: Integers, first: int, lanes: Lanes) -> None:
    """Runs one instruction, given as an array with its row, on the block of lanes from `first`."""
    row = instruction[0]
    for lane in range(first, min(first + BLOCK, lanes.width)):
        for operand in tape.instructions[row - tape.first, tp.LEFT : tp.RIGHT + 1]:
            put(lanes.spare, operand, read(lanes, operand, lane))
        value = evaluate(tape, Cone(instruction[:0], instruction, row), lanes.spare)
        write(lanes, row, lane, value if iv.is_bounded(value) else iv.UNDEFINED)


@kernel
def run(tape: Tape, instructions: Integers, lanes: Lanes) -> None:
    """Fills the rows listed in `instructions` by natural inclusion. All other rows that those read
    must be filled. Check a result with `is_bounded`."""
    table = lanes.table
    for first in range(0, lanes.width, BLOCK):
        for index, row in enumerate(instructions):
            k = np.uint64(row - tape.first)
            code = tape.instructions[k, tp.CODE]
            left, right = tape.instructions[k, tp.LEFT], tape.instructions[k, tp.RIGHT]
            x = simd.load(table, 2 * left, first), simd.load(table, 2 * left + 1, first)
            y = simd.load(table, 2 * right, first), simd.load(table, 2 * right + 1, first)
            if code == tp.ADD:
                result = _sum(x, y)
            elif code == tp.SUBTRACT:
                result = _sum(x, (y[1], y[0]))
            elif code == tp.NEGATE:
                result = x[1], x[0]
            elif code == tp.MULTIPLY:
                result = _product(x, y)
            elif code == tp.MAXIMUM:
                result = _minimum(x[0], y[0]), _maximum(x[1], y[1])
            elif code == tp.MINIMUM:
                result = _maximum(x[0], y[0]), _minimum(x[1], y[1])
            elif code == el.ABS:
                result = _minimum(_minimum(x[0], x[1]), simd.zero()), _maximum(x[0], x[1])
            else:
                _one_by_one(tape, instructions[index : index + 1], first, lanes)
                continue
            simd.store(result[0], table, 2 * row, first)
            simd.store(result[1], table, 2 * row + 1, first)
