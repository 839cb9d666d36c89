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


@inline_kernel
def _point(data: NDArray[np.uint8], layout: Layout, start: int) -> tuple[float, float, float]:
    x, y, z = start + layout.x, start + layout.y, start + layout.z
    if layout.is_double:
        return _double_at(data, x), _double_at(data, y), _double_at(data, z)
    return _float_at(data, x), _float_at(data, y), _float_at(data, z)


@inline_kernel
def _cell(x: float, y: float) -> int:
    """For finite x and y that are not both 0."""
    share = y / (abs(x) + abs(y))
    quadrants = 4 + share if x >= 0 else 2 - share
    return int(quadrants * _PER_QUADRANT) & (CELLS - 1)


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
def bin_points(
    data: NDArray[np.uint8], layout: Layout, matrix: Array, cut: Cut, corners: Array, cells: Array
) -> None:
    """Writes two squared ranges in the plane for each cell, as [nearest or floor, CELLS].

    The first is of the nearest point in the band, or infinite. The second is of the farthest point
    below the band, or 0. `matrix` takes points to the robot's frame, and `corners` is its
    footprint. The caller has checked that the layout lies within `data`.
    """
    nearest, floor = cells[0], cells[1]
    for k in range(CELLS):
        nearest[k], floor[k] = math.inf, 0.0
    xx, xy, xz, x0 = matrix[0, 0], matrix[0, 1], matrix[0, 2], matrix[0, 3] - cut.view_x
    yx, yy, yz, y0 = matrix[1, 0], matrix[1, 1], matrix[1, 2], matrix[1, 3] - cut.view_y
    zx, zy, zz, z0 = matrix[2, 0], matrix[2, 1], matrix[2, 2], matrix[2, 3]
    lowest = -math.inf if cut.needs_floor else cut.min_height
    for row in range(layout.rows):
        for column in range(layout.columns):
            a, b, c = _point(data, layout, row * layout.row_step + column * layout.point_step)
            z = zx * a + zy * b + zz * c + z0
            if not lowest <= z <= cut.max_height:
                continue
            x, y = xx * a + xy * b + xz * c + x0, yx * a + yy * b + yz * c + y0
            square = x * x + y * y
            if not 0 < square < _HUGE:
                continue
            cell = _cell(x, y)
            is_floor = z < cut.min_height
            if square <= floor[cell] if is_floor else square >= nearest[cell]:
                continue
            # Few points get this far. Some drivers write (0, 0, 0) where there was no return.
            if a == b == c == 0 or square + (z - cut.view_z) ** 2 < cut.min_range**2:
                continue
            x, y = x + cut.view_x, y + cut.view_y
            if x * x + y * y < cut.footprint_radius**2 and _is_inside(corners, x, y):
                continue
            cells[int(is_floor), cell] = square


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
