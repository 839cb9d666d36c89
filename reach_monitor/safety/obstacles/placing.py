"""Kernels that place a measurement's rays in the robot's present frame, and join their ends."""

from __future__ import annotations

import math
from typing import Any

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.beams import Points
from reach_monitor.safety.obstacles.outline import leaves_circle
from reach_monitor.safety.obstacles.recall import Recalled
from reach_monitor.safety.state.past_poses import pose_at
from reach_monitor.safety.state.pose_errors import turn_by

ORIGIN, DIRECTION, RAY = range(3)
"""Placed rays are [placement, ray, RAY], as x + iy."""


@kernel
def place_rays(
    directions: Points,
    times: Array,
    origin: complex,
    track: Array,
    earliest: float,
    window: float,
    placed: Points,
) -> float:
    """Places `Rays`, from `origin` on the robot, by the poses of a `Track`. Each placement is for
    the middle of an equal part of the window of time. Returns the greatest distance of those poses
    from the present one."""
    farthest, known_at, start, turn = 0.0, math.nan, 0j, 0j
    for placement in range(len(placed)):
        offset = earliest + window * (placement + 0.5) / len(placed)
        for k in range(len(times)):
            time = times[k] + offset
            if time != known_at:
                position, yaw = pose_at(track, time)
                known_at, turn = time, turn_by(yaw)
                start = position + turn * origin
                farthest = max(farthest, position.real**2 + position.imag**2)
            placed[placement, k, ORIGIN] = start
            placed[placement, k, DIRECTION] = turn * directions[k]
    return math.sqrt(farthest)


@kernel
def _end(
    ray: Points, k: int, ranges: Array, unseen: Recalled, ring: float
) -> tuple[complex, float]:
    """Where the ray k ends, and its range."""
    origin, direction, length = ray[ORIGIN], ray[DIRECTION], ranges[k]
    if math.isnan(length):
        length = max(leaves_circle(origin, direction, ring), unseen.free_to[k])
        length = min(length, unseen.hit_at[k])
    return origin + complex(length * direction.real, length * direction.imag), length


@kernel
def join_rays(
    placed: Points,
    ranges: Array,
    recalled: tuple[Any, ...],
    ring: float,
    spacing: float,
    speed: float,
    edges: Array,
) -> int:
    """Writes the closed chain of edges through the rays' ends for each placement, and then a point
    for each moving end that no moving edge starts at. Returns the number of all.

    A ray whose range is NaN ends as the fields of `Recalled` say, on a circle of the radius `ring`
    at the least. `spacing` is the angle between beams, and `speed` is that of obstacles.
    """
    rays, unseen = len(ranges), Recalled(*recalled)
    count = len(placed) * rays
    for placement in range(len(placed)):
        start, length = _end(placed[placement, 0], 0, ranges, unseen, ring)
        is_known = not math.isnan(ranges[0]) or unseen.is_remembered[0]
        for k in range(rays):
            following = k + 1 if k + 1 < rays else 0
            end, next_length = _end(placed[placement, following], following, ranges, unseen, ring)
            is_next_known = not math.isnan(ranges[following]) or unseen.is_remembered[following]
            # A corner of an obstacle may stick out between two beams, by up to their spacing.
            thickness = spacing * min(length, next_length)
            # Only what was seen moves; the ring would otherwise close in on the robot.
            own_speed = speed if is_known and is_next_known else 0.0
            cl.set_edge(edges[placement * rays + k], start, end, thickness, own_speed)
            if speed and is_known and not is_next_known:
                cl.set_edge(edges[count], start, start, thickness, speed)
                count += 1
            start, length, is_known = end, next_length, is_next_known
    return count


@kernel
def shadows(
    placed: Points, ranges: Array, longest: float, spacing: float, speed: float, edges: Array
) -> None:
    """Writes an edge along each ray of each placement, from its range to `longest`."""
    for placement in range(len(placed)):
        for k in range(len(ranges)):
            origin, direction = placed[placement, k, ORIGIN], placed[placement, k, DIRECTION]
            start, end = origin + ranges[k] * direction, origin + longest * direction
            cl.set_edge(edges[placement * len(ranges) + k], start, end, spacing * ranges[k], speed)
