"""Casts rays at shapes in the plane. It feeds the monitor, so it shares no geometry with it.

Points and directions are complex numbers. Each ray has its own origin, since a robot moves while
its scanner turns. A distance is in metres, and infinite where the ray misses.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import Obstacle, Shape
from reach_monitor.simulation.ground_truth import Points, corners_of


def to_obstacles(obstacles: Sequence[Obstacle], origins: Points, directions: Points) -> Array:
    """The distance along each ray to the first obstacle, as [ray]."""
    distances = np.full(len(directions), np.inf)
    for obstacle in obstacles:
        distances = np.minimum(distances, _to_shape(obstacle.shape, origins, directions))
    return distances


def to_circles(centers: Points, radius: float, origins: Points, directions: Points) -> Array:
    """The same for circles, whose `centers` are [circle, ray] or [circle, 1]."""
    seen = (centers - origins) * directions.conj()  # Each ray is now the positive real axis.
    with np.errstate(invalid="ignore"):
        half = np.sqrt(radius**2 - seen.imag**2)
    return _first(np.vstack([seen.real - half, seen.real + half]))


def _to_shape(shape: Shape, origins: Points, directions: Points) -> Array:
    corners = corners_of(shape)[:, None]
    if len(corners) == 1:
        return to_circles(corners, shape.radius, origins, directions)
    seen = (corners - origins) * directions.conj()
    following = np.roll(seen, 1, axis=0)
    with np.errstate(all="ignore"):
        share = seen.imag / (seen.imag - following.imag)
        crossing = seen.real + share * (following.real - seen.real)
    return _first(np.where((share >= 0) & (share <= 1), crossing, np.inf))


def _first(crossings: Array) -> Array:
    """The least positive entry of each column."""
    return np.asarray(np.where(crossings > 0, crossings, np.inf).min(axis=0))
