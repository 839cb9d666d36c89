"""Kernels that reduce a point cloud to its nearest point in each direction, in one pass.

A direction's cell comes from y / (|x| + |y|), which orders directions as their angle does, for one
division in place of an arc tangent.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import simd
from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel
from reach_monitor.arithmetic.simd import BLOCK, Block, full, if_at_most
from reach_monitor.arrays import Array
from reach_monitor.safety.obstacles import point_blocks as pb
from reach_monitor.safety.obstacles.point_blocks import Bytes, Slots

_PER_QUADRANT = 512
CELLS = 4 * _PER_QUADRANT
"""Counter-clockwise from the direction -y. None is wider than 0.23 degrees."""
FIRST_ANGLE = -math.pi / 2
_BAND, _FLOOR, _NOWHERE, _SLOTS = 0, CELLS + 1, 2 * CELLS + 2, 2 * CELLS + 3
"""The table has a slot for each cell in the band, then for each below it, and one for the points
that do not count. A direction that rounds to the end of the last cell has a slot of its own."""
_HUGE = 1e30
"""Square metres. What is not below this is no return: drivers write NaN or infinity."""
_RUN = 64
"""Points that are ranked together. They stay in the CPU's fastest cache."""
_AHEAD, _CACHE_LINE = 2048, 64
"""Bytes. The memory is asked for those so far ahead, so that it works while the CPU does."""

_Row = tuple[float, float, float, float]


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
    keys: Array
    """[1, point of a run]"""
    slots: Slots
    """[point of a run]"""
    table: Array
    """[slot]: the least key so far."""


def cell_angles() -> Array:
    """The radians from FIRST_ANGLE at which each cell begins, and then the full turn."""
    quadrants, steps = np.divmod(np.arange(CELLS + 1), _PER_QUADRANT)
    return np.asarray(quadrants * math.pi / 2 + np.arctan2(steps, _PER_QUADRANT - steps))


@inline_kernel
def _row(matrix: Array, axis: int, less: float) -> _Row:
    return matrix[axis, 0], matrix[axis, 1], matrix[axis, 2], matrix[axis, 3] - less


@inline_kernel
def _read_points(data: Bytes, layout: Layout, at: int, step: int) -> tuple[Block, Block, Block]:
    """The points at the bytes at, at + step, and so on, in the cloud's own frame."""
    is_in_a_row = layout.y == layout.x + 4 and layout.z == layout.x + 8  # As drivers send them.
    if is_in_a_row and layout.x + 16 <= layout.point_step:
        return pb.read_triples(data, at + layout.x, step)
    return (
        pb.read(data, at + layout.x, step, layout.is_double),
        pb.read(data, at + layout.y, step, layout.is_double),
        pb.read(data, at + layout.z, step, layout.is_double),
    )


@inline_kernel
def _along(row: _Row, points: tuple[Block, Block, Block]) -> Block:
    total = simd.add_scaled(full(row[3]), row[0], points[0])
    return simd.add_scaled(simd.add_scaled(total, row[1], points[1]), row[2], points[2])


@inline_kernel
def _cell(x: Block, y: Block) -> Block:
    """Each direction's place among the cells, from 0 to CELLS. NaN if it has no direction."""
    share = simd.divide(y, simd.add(simd.absolute(x), simd.absolute(y)))
    ahead = simd.add_scaled(full(1.0 * _PER_QUADRANT), 1.0 * _PER_QUADRANT, share)
    return if_at_most(simd.zero(), x, ahead, simd.subtract(full(1.0 * CELLS), ahead))


@kernel
def _rank(
    data: Bytes, layout: Layout, run: tuple[int, int, int], matrix: Array, cut: Cut, work: _Work
) -> None:
    """Gives each point of a run a slot of the table, and a key by which the least point wins that
    slot. In the band, the key is the squared range, and below it minus that.

    `run` is the first point's byte, the bytes from one to the next, and their number. That is
    rounded up to whole blocks.
    """
    start, step, count = run
    to_x, to_y = _row(matrix, 0, cut.view_x), _row(matrix, 1, cut.view_y)
    to_z = _row(matrix, 2, 0.0)
    lowest, highest, nowhere = full(cut.min_height), full(cut.max_height), full(1.0 * _NOWHERE)
    for k in range(0, count, BLOCK):
        at = start + k * step
        for line in range(4):  # Enough for points of up to 32 bytes.
            pb.prefetch(data, at + _AHEAD + line * _CACHE_LINE)
        points = _read_points(data, layout, at, step)
        x, y, z = _along(to_x, points), _along(to_y, points), _along(to_z, points)
        square = simd.add(simd.multiply(x, x), simd.multiply(y, y))
        rise = simd.subtract(z, full(cut.view_z))
        in_space = simd.add(square, simd.multiply(rise, rise))
        cell = _cell(x, y)
        slot = if_at_most(lowest, z, cell, simd.add(cell, full(1.0 * _FLOOR)))
        slot = if_at_most(z, highest, slot, nowhere)
        slot = if_at_most(full(cut.min_range * cut.min_range), in_space, slot, nowhere)
        pb.store_slots(if_at_most(slot, nowhere, slot, nowhere), work.slots, k)  # Without NaN.
        key = if_at_most(lowest, z, square, simd.subtract(simd.zero(), square))
        simd.store(key, work.keys, 0, k)


@kernel
def _is_inside(corners: Array, x: float, y: float) -> bool:
    """Whether a point within the footprint's circle is in the footprint. One corner is a circle."""
    is_inside = len(corners) == 1
    for k in range(len(corners)):
        ax, ay, bx, by = corners[k - 1, 0], corners[k - 1, 1], corners[k, 0], corners[k, 1]
        if (ay <= y) != (by <= y) and x < ax + (y - ay) * (bx - ax) / (by - ay):
            is_inside = not is_inside
    return is_inside


@inline_kernel
def _first(block: Block) -> float:
    """The entry of a block whose entries are all the same."""
    return simd.total(block) / BLOCK


@kernel
def _is_obstacle(
    data: Bytes, layout: Layout, at: int, matrix: Array, cut: Cut, corners: Array
) -> bool:
    """False if the point at this byte is on the robot itself, or is the (0, 0, 0) that some drivers
    write where there was no return."""
    point = _read_points(data, layout, at, 0)
    if _first(point[0]) == _first(point[1]) == _first(point[2]) == 0:
        return False
    x, y = _first(_along(_row(matrix, 0, 0.0), point)), _first(_along(_row(matrix, 1, 0.0), point))
    return not (x * x + y * y < cut.footprint_radius**2 and _is_inside(corners, x, y))


@inline_kernel
def _wins(work: _Work, k: int) -> bool:
    point = np.uint64(k)  # Unsigned, so that no index is tested for counting from the end.
    return bool(work.keys[0, point] < work.table[np.uint32(work.slots[point])])


@inline_kernel
def _take_run(
    data: Bytes,
    layout: Layout,
    run: tuple[int, int, int],
    matrix: Array,
    cut: Cut,
    corners: Array,
    work: _Work,
) -> None:
    """Lowers the table to the keys of a run, which is as for `_rank`."""
    start, step, count = run
    _rank(data, layout, run, matrix, cut, work)
    for first in range(0, count, BLOCK):
        has_winner = False
        for k in range(BLOCK):
            has_winner = has_winner or _wins(work, first + k)
        if not has_winner:  # Few points get any further.
            continue
        for k in range(first, first + BLOCK):
            is_return = _wins(work, k) and 0 < abs(work.keys[0, k]) < _HUGE
            if is_return and _is_obstacle(data, layout, start + k * step, matrix, cut, corners):
                work.table[work.slots[k]] = work.keys[0, k]


@kernel
def _fill_table(
    data: Bytes, layout: Layout, matrix: Array, cut: Cut, corners: Array, work: _Work
) -> None:
    """Sets each slot of the table to its least key."""
    table, step = work.table, layout.point_step
    table[_BAND:_FLOOR] = math.inf
    table[_FLOOR:_NOWHERE] = 0.0 if cut.needs_floor else -math.inf
    table[_NOWHERE] = -math.inf
    rows, columns = layout.rows, layout.columns
    if layout.row_step == columns * step:
        rows, columns = 1, rows * columns
    in_blocks = columns - columns % BLOCK
    for row in range(rows):
        column = 0
        while column < columns:
            start = row * layout.row_step + column * step
            # Each point that is left over fills a block by itself, so that none reads past the row.
            run = (start, step, min(_RUN, in_blocks - column))
            run = run if column < in_blocks else (start, 0, 1)
            _take_run(data, layout, run, matrix, cut, corners, work)
            column += run[2]
    for first in (_BAND, _FLOOR):
        table[first + CELLS - 1] = min(table[first + CELLS - 1], table[first + CELLS])


def bin_points(
    data: Bytes, layout: Layout, matrix: Array, cut: Cut, corners: Array
) -> tuple[Array, Array]:
    """Two keys for each cell, for `least_ranges`: that of the nearest point in the band, or
    infinity; and with `cut.needs_floor`, that of the farthest point below the band, or 0.

    `matrix` takes points to the robot's frame. Points within its footprint, `corners`, are left
    out. The caller has checked that the layout lies within `data`.
    """
    work = _Work(np.empty((1, _RUN)), np.empty(_RUN, np.int32), np.empty(_SLOTS))
    _fill_table(data, layout, matrix, cut, corners, work)
    return work.table[_BAND : _BAND + CELLS], work.table[_FLOOR : _FLOOR + CELLS]


@kernel
def _least_ranges(keys: Array, spans: Integers, ranges: Array) -> None:
    for k in range(len(spans)):
        least = math.inf
        for cell in range(spans[k, 0], spans[k, 1] + 1):
            least = min(least, keys[cell % CELLS])
        ranges[k] = math.sqrt(abs(least))


def least_ranges(keys: Array, spans: Integers) -> Array:
    """The range in the plane of the point with the least key in each span of cells. `spans` is
    [span, first or last cell], and may count on beyond a full turn."""
    ranges = np.empty(len(spans))
    _least_ranges(keys, spans, ranges)
    return ranges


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
