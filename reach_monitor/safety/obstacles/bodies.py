"""Bodies: convex sets that hold the robot's footprint during one step of a tube.

Rounding is covered by `ALLOWANCE` times the coordinates.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import Shape
from reach_monitor.reach import probes
from reach_monitor.reach.probes import OUTLINE_SIDES, SIDE_COS, SIDE_SIN

X, Y, COS, SIN, PAD, OUTER, SUPPORTS = range(7)
CORNERS_X = SUPPORTS + OUTLINE_SIDES
CORNERS_Y = SUPPORTS + 2 * OUTLINE_SIDES
BODY = SUPPORTS + 3 * OUTLINE_SIDES
"""A body is a convex polygon around (X, Y), grown by PAD. In the axes that COS and SIN give, it
has an outline's supports, lies in the hull of its corners, and is within OUTER of the centre.
PAD is NaN if nothing is known."""

ALLOWANCE = 1e-11
COSINES = np.cos(2 * np.pi * np.arange(OUTLINE_SIDES) / OUTLINE_SIDES)
SINES = np.sin(2 * np.pi * np.arange(OUTLINE_SIDES) / OUTLINE_SIDES)
"""With `COSINES`, the direction of each side."""
_ALONG, _ACROSS, _LENGTH = range(3)


class Frame(NamedTuple):
    """Where a boundary's axes lie in the outlines' frame, and how far off that may be."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    position_error: float = 0.0
    yaw_error: float = 0.0


@functools.lru_cache(maxsize=16)
def corners_by_side(footprint: Shape) -> Array:
    """How far each corner lies along each side's direction, across it, and from the origin, in
    metres: [corner, along or across or length, side]."""
    corners = np.array([complex(*corner) for corner in footprint.corners])
    turned = corners[:, None] * (COSINES - 1j * SINES)
    return np.stack([turned.real, np.abs(turned.imag), np.abs(turned)], axis=1)


@kernel
def _shape(outline: Array, corners: Array, body: Array) -> None:
    """Writes what does not depend on the frame: a body's supports, corners and OUTER."""
    turn = min(outline[probes.HEADING_RADIUS], math.pi)
    cos, sin = math.cos(turn), math.sin(turn)
    supports = body[SUPPORTS:CORNERS_X]
    supports[:] = 0.0
    for corner in corners:
        for k in range(len(supports)):
            # A corner reaches its full length if it can turn onto the side's direction.
            along, across, length = corner[_ALONG, k], corner[_ACROSS, k], corner[_LENGTH, k]
            turned = along * cos + across * sin
            supports[k] = max(supports[k], length if along >= length * cos else turned)
    for k in range(OUTLINE_SIDES):
        supports[k] += max(outline[probes.SUPPORTS + k], 0.0)  # So that the centre is inside.
    outer = 0.0
    for k in range(OUTLINE_SIDES):  # Where the lines of the sides k and k + 1 meet.
        along = body[SUPPORTS + k]
        across = (body[SUPPORTS + (k + 1) % OUTLINE_SIDES] - along * SIDE_COS) * (1 / SIDE_SIN)
        body[CORNERS_X + k] = along * COSINES[k] - across * SINES[k]
        body[CORNERS_Y + k] = along * SINES[k] + across * COSINES[k]
        outer = max(outer, along * along + across * across)
    body[OUTER] = math.sqrt(outer)
    # max and min would drop a NaN, and so the one that two infinite supports give for a corner.
    is_bounded = not math.isnan(outline[probes.HEADING_RADIUS])
    for k in range(OUTLINE_SIDES):
        is_bounded &= outline[probes.SUPPORTS + k] < math.inf
    if not is_bounded:
        body[OUTER] = math.nan


@kernel
def sweep(
    outlines: Array,
    pose: int,
    corners: Array,
    radius: float,
    in_frame: tuple[float, ...],
    bodies: Array,
    is_shaped: bool,
) -> None:
    """Writes the bodies, [step, BODY], that hold the robot at one `pose` of the outlines,
    [step, pose, OUTLINE]. `in_frame` has the fields of their `Frame`.

    A body is the outline plus the footprint's convex hull, at every yaw in the outline. The
    footprint is its `corners_by_side`, grown by `radius`. With `is_shaped`, the bodies are already
    those of this pose in another frame, and are only moved.
    """
    frame = Frame(*in_frame)
    cos, sin = math.cos(frame.yaw), math.sin(frame.yaw)
    for step in range(len(outlines)):
        outline, body = outlines[step, pose], bodies[step]
        if not is_shaped:
            _shape(outline, corners, body)
        east, north = outline[probes.X] - frame.x, outline[probes.Y] - frame.y
        body[X], body[Y] = cos * east + sin * north, cos * north - sin * east
        heading = outline[probes.HEADING] - frame.yaw
        body[COS], body[SIN] = math.cos(heading), math.sin(heading)
        farthest = math.sqrt(east * east + north * north) + body[OUTER] + radius
        size = (farthest + abs(frame.x) + abs(frame.y) + 1) * (1 + abs(heading))
        body[PAD] = radius + frame.position_error + frame.yaw_error * farthest + ALLOWANCE * size


@kernel
def is_known(body: Array) -> bool:
    """False for a body with a NaN, or one so large that a bound could overflow."""
    return bool(abs(body[X]) + abs(body[Y]) + body[PAD] < 1e50)


@kernel
def local(body: Array, x: float, y: float) -> tuple[float, float]:
    """A point, from the body's centre and in its axes."""
    east, north = x - body[X], y - body[Y]
    return body[COS] * east + body[SIN] * north, body[COS] * north - body[SIN] * east
