"""Kernels that reduce a point cloud to its nearest point in each direction, in one pass.

A direction's cell comes from y / (|x| + |y|), which orders directions as their angle does, for one
division in place of an arc tangent.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from reach_monitor.arithmetic.compiled import inline_kernel, kernel
from reach_monitor.arrays import Array

_PER_QUADRANT = 512
CELLS = 4 * _PER_QUADRANT
"""Counter-clockwise from the x axis. None is wider than 0.23 degrees."""
_HUGE = 1e30
"""Square metres. What is not below this is no return: drivers write NaN or infinity."""
_BLOCK = 256
"""Points that are worked on together. They stay in the CPU's fastest cache."""
_A, _B, _C, _KEYS = range(4)
"""The rows of a block: the coordinates in the cloud's own frame, and the keys of `_rank`."""

Slots = NDArray[np.uint32]


class Layout(NamedTuple):
    """Where the coordinates lie in a cloud's bytes. They are little-endian."""

    rows: int
    columns: int
    row_step: int
    point_step: int
    x: int
    y: int
    z: int
    is_double: bool


class Cut(NamedTuple):
    """Which points count. Lengths are metres, in the robot's frame."""

    view_x: float
    view_y: float
    view_z: float
    """The point from which directions and ranges are taken."""
    min_height: float
    max_height: float
    min_range: float
    footprint_radius: float
    """Of a circle around the robot's origin that holds the footprint."""
    needs_floor: bool


class _Work(NamedTuple):
    block: Array
    slots: Slots
    table: Array


def cell_angles() -> Array:
    """The radians at which each cell begins, and then the full turn: [CELLS + 1]."""
    quadrants, steps = np.divmod(np.arange(CELLS + 1), _PER_QUADRANT)
    return np.asarray(quadrants * math.pi / 2 + np.arctan2(steps, _PER_QUADRANT - steps))


def _loader(kind: Any) -> Callable[[NDArray[np.uint8], int], float]:
    """Makes a function for kernels that reads a float at any byte. Drivers do not align them."""

    def typed(_: Any, data: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            start = context.make_array(data)(context, builder, arguments[0]).data
            pointer = context.get_value_type(kind).as_pointer()
            address = builder.bitcast(builder.gep(start, [arguments[1]]), pointer)
            return context.cast(builder, builder.load(address, align=1), kind, numba.float64)

        return numba.float64(data, numba.int64), generate

    return cast(Callable[[NDArray[np.uint8], int], float], cast(Any, intrinsic)(typed))


_float_at = _loader(numba.float32)
_double_at = _loader(numba.float64)


@kernel
def _gather(data: NDArray[np.uint8], layout: Layout, start: int, count: int, block: Array) -> None:
    """Copies `count` points of one row, from the byte `start` on, to the block."""
    for k in range(count):
        at = start + k * layout.point_step
        if layout.is_double:
            block[_A, k] = _double_at(data, at + layout.x)
            block[_B, k] = _double_at(data, at + layout.y)
            block[_C, k] = _double_at(data, at + layout.z)
        else:
            block[_A, k] = _float_at(data, at + layout.x)
            block[_B, k] = _float_at(data, at + layout.y)
            block[_C, k] = _float_at(data, at + layout.z)


@inline_kernel
def _row(matrix: Array, axis: int, less: float) -> tuple[float, float, float, float]:
    return matrix[axis, 0], matrix[axis, 1], matrix[axis, 2], matrix[axis, 3] - less


@inline_kernel
def _along(row: tuple[float, float, float, float], a: float, b: float, c: float) -> float:
    return row[0] * a + row[1] * b + row[2] * c + row[3]


@kernel
def _rank(a: Array, b: Array, c: Array, matrix: Array, cut: Cut, keys: Array, slots: Slots) -> None:
    """Gives each point a slot of the table, and a key by which the least point wins that slot.

    In the band, the key is the squared range. Below it, the slot is CELLS further on and the key is
    negated. Any other point's key is infinite. The loop has no branches, so that it vectorises.
    """
    to_x, to_y, to_z = (
        _row(matrix, 0, cut.view_x),
        _row(matrix, 1, cut.view_y),
        _row(matrix, 2, 0.0),
    )
    lowest = -math.inf if cut.needs_floor else cut.min_height
    for k in range(len(keys)):
        x, y = _along(to_x, a[k], b[k], c[k]), _along(to_y, a[k], b[k], c[k])
        z, square = _along(to_z, a[k], b[k], c[k]), x * x + y * y
        # Some drivers write (0, 0, 0) where there was no return.
        is_return = (square > 0) & (square < _HUGE) & (abs(a[k]) + abs(b[k]) + abs(c[k]) > 0)
        is_far = square + (z - cut.view_z) * (z - cut.view_z) >= cut.min_range * cut.min_range
        counts = is_return & is_far & (lowest <= z) & (z <= cut.max_height)
        is_floor = z < cut.min_height
        share = y / (abs(x) + abs(y))
        quadrants = 4 + share if x >= 0 else 2 - share
        cell = np.int32((quadrants if counts else 0.0) * _PER_QUADRANT) & (CELLS - 1)
        slots[k] = cell + (CELLS if is_floor else 0)
        key = -square if is_floor else square
        keys[k] = key if counts else math.inf


@kernel
def _is_inside(corners: Array, x: float, y: float) -> bool:
    """Whether a point within the footprint's circle is in the footprint. One corner is a circle."""
    is_inside = len(corners) == 1
    for k in range(len(corners)):
        ax, ay, bx, by = corners[k - 1, 0], corners[k - 1, 1], corners[k, 0], corners[k, 1]
        if (ay <= y) != (by <= y) and x < ax + (y - ay) * (bx - ax) / (by - ay):
            is_inside = not is_inside
    return is_inside


@kernel
def _fill_table(
    data: NDArray[np.uint8], layout: Layout, matrix: Array, cut: Cut, corners: Array, work: _Work
) -> None:
    """Lowers each slot of the table to its least key. It takes the points a block at a time."""
    block, slots, table = work
    a, b, c = block[_A], block[_B], block[_C]
    to_x, to_y = _row(matrix, 0, 0.0), _row(matrix, 1, 0.0)
    for row in range(layout.rows):
        for column in range(0, layout.columns, _BLOCK):
            keys = block[_KEYS, : min(_BLOCK, layout.columns - column)]
            start = row * layout.row_step + column * layout.point_step
            _gather(data, layout, start, len(keys), block)
            _rank(a, b, c, matrix, cut, keys, slots)
            for k in range(len(keys)):
                if keys[k] < table[slots[k]]:  # Few points get this far.
                    x, y = _along(to_x, a[k], b[k], c[k]), _along(to_y, a[k], b[k], c[k])
                    if not (x * x + y * y < cut.footprint_radius**2 and _is_inside(corners, x, y)):
                        table[slots[k]] = keys[k]


def bin_points(
    data: NDArray[np.uint8], layout: Layout, matrix: Array, cut: Cut, corners: Array
) -> tuple[Array, Array]:
    """Two ranges in the plane for each cell: that of the nearest point in the band, or infinity,
    and that of the farthest point below the band, or 0.

    `matrix` takes points to the robot's frame. Points within its footprint, `corners`, are left
    out. The caller has checked that the layout lies within `data`.
    """
    work = _Work(np.empty((4, _BLOCK)), np.empty(_BLOCK, np.uint32), np.zeros(2 * CELLS))
    work.table[:CELLS] = math.inf
    _fill_table(data, layout, matrix, cut, corners, work)
    ranges = np.sqrt(np.abs(work.table))
    return ranges[:CELLS], ranges[CELLS:]


@kernel
def widen(ranges: Array, errors: Array, widened: Array) -> None:
    """Grows the hit of each beam of a full turn into a disc, whose radius is its error.

    A disc of the radius e at the range r lies beyond r - e, and within asin(e / r) of its bearing.
    """
    count = len(ranges)
    for k in range(count):
        widened[k] = math.inf
    for k in range(count):
        if ranges[k] < math.inf:
            angle = math.asin(errors[k] / ranges[k]) if errors[k] < ranges[k] else math.pi
            spread = math.ceil(angle * count / math.tau)
            for other in range(k - spread, k + spread + 1):
                widened[other % count] = min(widened[other % count], max(ranges[k] - errors[k], 0))
