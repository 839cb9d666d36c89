"""Boxes of commands or states. A box has the shape [variable, lower or upper]."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from reach_monitor.arrays import Array

OUTWARD = np.array([-1.0, 1.0])
"""The direction in which each bound moves as a box grows: `box + radius * OUTWARD`."""


def box_between(lower: ArrayLike, upper: ArrayLike) -> Array:
    """The box with these bounds, each [variable]."""
    return np.array([lower, upper], np.float64).T


def point_box(point: ArrayLike) -> Array:
    """The box that holds only this point, [variable]."""
    return np.array([point, point], np.float64).T


def hull(*boxes: Array) -> Array:
    """The smallest box around the boxes. A NaN stays, and no tube starts from one."""
    return hull_of_points([corner for box in boxes for corner in box.T.tolist()])


def hull_of_points(points: Iterable[Sequence[float]]) -> Array:
    """The smallest box around the points, each [variable]. A NaN stays."""
    # min and max may drop a NaN. The sum is a quick first test, which inf - inf also fails.
    bounds = [
        (math.nan, math.nan)
        if math.isnan(sum(values)) and any(map(math.isnan, values))
        else (min(values), max(values))
        for values in zip(*points, strict=True)
    ]
    return np.array(bounds, np.float64) if bounds else np.empty((0, 2))


def corners_of(box: Array) -> list[list[float]]:
    """The box's lower and upper bounds, as two points."""
    corners: list[list[float]] = box.T.tolist()
    return corners


def hull_over_steps(boxes: Array) -> Array:
    """The smallest box around one box per step, [step, variable, lower or upper]."""
    return box_between(boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0))


def clipped_to(box: Array, limits: Array) -> Array:
    """The box with each bound moved into the box `limits`."""
    rows = zip(box.tolist(), limits.tolist(), strict=True)
    # A NaN stays, since min and max keep their first argument unless another beats it.
    return np.array([[min(max(x, low), high) for x in row] for row, (low, high) in rows])


def contains(box: Array, point: Sequence[float]) -> bool:
    """Whether the point lies in the box. False for NaN."""
    return all(low <= x <= high for (low, high), x in zip(box.tolist(), point, strict=True))
