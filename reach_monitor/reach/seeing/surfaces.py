"""What a beam may meet, as a table of patches. A patch is the convex hull of four points.

The first two points are the ends of its *entry*, and the last two those of its *exit*. In a solid
patch, an unbroken surface runs from some point of the entry to some point of the exit. Any other
patch only marks the end of the space that is known to be free. Points are x + iy, in metres.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.problem.grid import Grid
from reach_monitor.problem.robot_definition import MapOptions, Shape

Points = NDArray[np.complex128]
Flags = NDArray[np.bool_]

_ROUNDNESS = 1e-4
"""Metres by which the patches around a circle are thick, unless that takes too many."""
_MOST_SIDES = 2048


class Surfaces(NamedTuple):
    """The table. Every array has a row per patch."""

    corners: Points
    """[patch, 4]"""
    centers: Points
    radii: Array
    """With `centers`, a circle around each patch."""
    is_solid: NDArray[np.int64]
    """1 or 0."""
    following: NDArray[np.int64]
    """The patch that begins where this one ends, so that a surface goes on in it."""


def surfaces(corners: Points, is_solid: Flags, following: NDArray[np.int64]) -> Surfaces:
    centers = corners.mean(axis=1)
    radii = np.abs(corners - centers[:, None]).max(axis=1, initial=0.0)
    return Surfaces(
        np.ascontiguousarray(corners), centers, radii, is_solid.astype(np.int64), following
    )


def ring(corners: Points, is_solid: Flags) -> Surfaces:
    """Patches, [patch, 4], of which each follows the one before it, and the first the last."""
    return surfaces(corners, is_solid, np.roll(np.arange(len(corners), dtype=np.int64), -1))


def joined(parts: Sequence[Surfaces]) -> Surfaces:
    parts = [ring(np.zeros((0, 4), np.complex128), np.zeros(0, np.bool_)), *parts]
    firsts = np.cumsum([0, *(len(part.radii) for part in parts)])
    return surfaces(
        np.concatenate([part.corners for part in parts]),
        np.concatenate([part.is_solid > 0 for part in parts]),
        np.concatenate([part.following + k for part, k in zip(parts, firsts, strict=False)]),
    )


def shape_surfaces(shape: Shape) -> Surfaces:
    """A polygon's sides, or a circle between an inscribed and a circumscribed polygon."""
    inner = outer = np.array([complex(*corner) for corner in shape.corners])
    if len(inner) == 1:
        # An arc of the half-angle a stays within r (1 / cos a - 1), about r a^2 / 2, of its chord.
        sides = min(
            8 + math.ceil(math.pi * math.sqrt(shape.radius / (2 * _ROUNDNESS))), _MOST_SIDES
        )
        spokes = shape.radius * np.exp(2j * math.pi * np.arange(sides) / sides)
        inner, outer = inner + spokes, outer + spokes / math.cos(math.pi / sides)
    corners = np.column_stack([inner, outer, np.roll(outer, -1), np.roll(inner, -1)])
    return ring(corners, np.ones(len(corners), np.bool_))


def grid_surfaces(grid: Grid, options: MapOptions) -> Surfaces:
    """The lines between free and blocked cells. All that is off the map counts as unknown."""
    is_unknown_blocked = not options.unknown_is_free
    blocked = (grid.cells >= options.occupied_from) | ((grid.cells < 0) & is_unknown_blocked)
    cells = np.pad(blocked, 1, constant_values=is_unknown_blocked).astype(np.int8)
    starts, ends = [], []
    for sign in (1, -1):  # Each line is directed so that the blocked cell is on its left.
        line, first, last = _runs(np.diff(cells, axis=0)[:, 1:-1] == sign)
        along_x = [first + 1j * line, last + 1j * line][::sign]
        line, first, last = _runs(np.equal(np.diff(cells, axis=1)[1:-1].T, -sign))
        along_y = [line + 1j * first, line + 1j * last][::sign]
        starts += [along_x[0], along_y[0]]
        ends += [along_x[1], along_y[1]]
    start, end = np.concatenate(starts), np.concatenate(ends)
    beginning_at = {point: k for k, point in enumerate(start.tolist())}
    following = np.array([beginning_at[point] for point in end.tolist()], np.int64)
    x, y, yaw = grid.origin
    corners = np.column_stack([start, start, end, end]) * grid.resolution * np.exp(1j * yaw)
    return surfaces(corners + complex(x, y), np.ones(len(start), np.bool_), following)


def _runs(flags: Flags) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """For each run of True along a row: the row, its first column, and the one after its last."""
    changes = np.diff(np.pad(flags, ((0, 0), (1, 1))).astype(np.int8), axis=1)
    rows, firsts = np.nonzero(changes == 1)
    return rows, firsts, np.nonzero(changes == -1)[1]
