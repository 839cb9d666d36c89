"""A planar laser scanner among a problem's shapes."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import Obstacle, SensorOptions, Shape
from reach_monitor.safety.obstacles.measurements import Scan

BEAMS = 720
RANGE = 12.0
ANGLES = -math.pi + math.tau / BEAMS * np.arange(BEAMS)


def scan_from_ranges(ranges: Array, options: SensorOptions, stamp: float) -> Scan:
    """A scan from `ranges` [BEAMS] in metres. Those beyond the scanner's reach become infinite."""
    ranges = np.where(ranges > RANGE, np.inf, ranges)
    return Scan(
        stamp=stamp,
        frame=options.frame or "laser",
        angle_min=-math.pi,
        angle_increment=math.tau / BEAMS,
        time_increment=0.0,
        range_max=RANGE,
        ranges=ranges,
    )


def scan_shapes(
    obstacles: Sequence[Obstacle], pose: Sequence[float], options: SensorOptions, stamp: float
) -> Scan:
    """The scan that a robot at `pose` (x, y, yaw) takes of the obstacles."""
    x, y, yaw = pose
    origin = complex(x, y) + cmath.exp(1j * yaw) * complex(*options.mount[:2])
    undo = np.exp(-1j * (yaw + options.mount[2] + ANGLES))
    ranges = np.full(BEAMS, np.inf)
    with np.errstate(all="ignore"):
        for obstacle in obstacles:
            ranges = np.minimum(ranges, _hits(obstacle.shape, origin, undo))
    return scan_from_ranges(ranges, options, stamp)


def _hits(shape: Shape, origin: complex, undo: Array) -> Array:
    """The distance along each beam to the shape, as [beam]; infinite where it misses.

    Multiplying by `undo` [beam] turns a point into the frame in which that beam is the positive
    real axis.
    """
    corners = np.outer([complex(*corner) - origin for corner in shape.corners], undo)
    if len(corners) == 1:
        half = np.sqrt(shape.radius**2 - corners.imag**2)
        hits = np.vstack([corners.real - half, corners.real + half])
    else:
        following = np.roll(corners, 1, axis=0)
        share = corners.imag / (corners.imag - following.imag)
        crossing = corners.real + share * (following.real - corners.real)
        hits = np.where((share >= 0) & (share <= 1), crossing, np.inf)
    return np.asarray(np.where(hits > 0, hits, np.inf).min(axis=0))
