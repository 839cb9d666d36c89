"""Kernels that ask earlier measurements how far a wedge of unseen space is free.

An earlier measurement is a polar table around its sensor: for each of BINS equal sectors, the range
up to which all of it was free, and the nearest hit in it. A wedge is covered with discs. A disc is
free if one table holds all of it, after it has grown by the error of that table's pose.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array

BINS = 360
FREE, HIT = range(2)
"""The rows of a table."""
X, Y, YAW, POSITION_ERROR, YAW_ERROR, SLOT, POSE = range(7)
"""A table's pose: its sensor's position and its robot's yaw in the present frame, their error as
in `PoseError`, and the table's index."""
REACH = 4.0
"""Metres from the sensor up to which a wedge is followed."""

_BIN = math.tau / BINS
_COSINES, _SINES = np.cos(_BIN * np.arange(BINS + 1)), np.sin(_BIN * np.arange(BINS + 1))
_SHORTEST_STEP, _STEP_SHARE = 0.02, 0.06
_SURE = 0.15
"""Metres. A hit whose place is less certain than this no longer limits the assumed ring."""


class Disc(NamedTuple):
    x: float
    y: float
    radius: float


@kernel
def fill_table(ranges: Array, hits: Array, first: float, step: float, table: Array) -> None:
    """From beams that close a full turn, in which the last step may be of any size.

    `ranges` is 0 for an unknown beam, and `hits` is infinite for a beam without a hit. Between two
    beams, the lesser range holds, less their spacing for a corner that sticks out between them.
    """
    count = len(ranges)
    for sector in range(BINS):
        table[FREE, sector] = table[HIT, sector] = math.inf
    for k in range(count):
        start = first + k * step
        end = start + step if k + 1 < count else first + math.copysign(math.tau, step)
        free = min(ranges[k], ranges[(k + 1) % count]) * max(1 - abs(step), 0.0)
        for sector in range(
            math.floor(min(start, end) / _BIN - 1e-6), math.floor(max(start, end) / _BIN + 1e-6) + 1
        ):
            table[FREE, sector % BINS] = min(table[FREE, sector % BINS], free)
        sector = math.floor(start / _BIN) % BINS
        table[HIT, sector] = min(table[HIT, sector], hits[k])


@kernel
def _polar(pose: Array, disc: Disc) -> tuple[float, int]:
    """The distance of the disc's centre from a table's sensor, and its sector."""
    east, north = disc.x - pose[X], disc.y - pose[Y]
    return math.hypot(east, north), math.floor((math.atan2(north, east) - pose[YAW]) / _BIN)


@kernel
def _holds(table: Array, distance: float, middle: int, radius: float) -> bool:
    """Whether a disc lies in the free space. At the angle a from its centre's bearing, it reaches
    distance * cos(a) + sqrt(radius^2 - (distance * sin(a))^2), which falls as a grows."""
    for away in range(BINS // 2 + 1):
        least = max(away - 1, 0)  # The centre is anywhere in its own sector.
        aside, along = distance * _SINES[least], distance * _COSINES[least]
        if radius < distance and aside > radius:
            return True
        reach = along + math.sqrt(max(radius * radius - aside * aside, 0.0))
        free = min(table[FREE, (middle + away) % BINS], table[FREE, (middle - away) % BINS])
        if not reach < free:
            return False
    return True


@kernel
def _hit_within(table: Array, pose: Array, disc: Disc, distance: float, middle: int) -> Disc:
    """One of the table's hits in the disc, as a disc of radius 0; or one of radius -1."""
    spread = BINS // 2 if distance < 2 * disc.radius else int(1.1 * disc.radius / distance / _BIN)
    for sector in range(middle - spread - 1, middle + spread + 2):
        hit = table[HIT, sector % BINS]
        if abs(hit - distance) <= disc.radius:
            angle = pose[YAW] + (sector + 0.5) * _BIN
            x, y = pose[X] + hit * math.cos(angle), pose[Y] + hit * math.sin(angle)
            if math.hypot(x - disc.x, y - disc.y) <= disc.radius + hit * _BIN / 2:
                return Disc(x, y, 0.0)
    return Disc(0.0, 0.0, -1.0)


@kernel
def _error(pose: Array, disc: Disc) -> float:
    return pose[POSITION_ERROR] + pose[YAW_ERROR] * (math.hypot(disc.x, disc.y) + disc.radius)


@kernel
def _around(wedge: Array, near: float, far: float) -> Disc:
    """A disc around the wedge's part between two ranges, which is the hull of four corners."""
    middle = (near + far) / 2
    x = (wedge[0, 0] + middle * wedge[0, 2] + wedge[1, 0] + middle * wedge[1, 2]) / 2
    y = (wedge[0, 1] + middle * wedge[0, 3] + wedge[1, 1] + middle * wedge[1, 3]) / 2
    radius = 0.0
    for ray in wedge:
        for along in (near, far):
            corner = math.hypot(ray[0] + along * ray[2] - x, ray[1] + along * ray[3] - y)
            radius = max(radius, corner)
    # The rays between the two bulge beyond the chord c by under c^2 / (4 far).
    chord = math.hypot(wedge[0, 2] - wedge[1, 2], wedge[0, 3] - wedge[1, 3])
    return Disc(x, y, radius + far * chord * chord / 4 + 1e-9)


@kernel
def _is_free(tables: Array, poses: Array, disc: Disc) -> bool:
    """A newer table's hit overrules the older tables, since something may have been put there."""
    for pose in poses:
        table = tables[int(pose[SLOT])]
        distance, middle = _polar(pose, disc)
        if _holds(table, distance, middle, disc.radius + _error(pose, disc)):
            return True
        if _hit_within(table, pose, disc, distance, middle).radius == 0:
            return False
    return False


@kernel
def free_ranges(tables: Array, poses: Array, wedges: Array, ranges: Array) -> None:
    """Raises each wedge's range for as long as the tables show it to be free.

    `poses` is [table, POSE], the newest first. `wedges` is [wedge, side, 4]: the origin and the
    direction of the ray on each side, in the present frame.
    """
    for k in range(len(wedges)):
        while ranges[k] < REACH:
            far = ranges[k] + max(_SHORTEST_STEP, _STEP_SHARE * ranges[k])
            if not _is_free(tables, poses, _around(wedges[k], ranges[k], far)):
                break
            ranges[k] = far


@kernel
def _standing_hit(tables: Array, poses: Array, disc: Disc) -> Disc:
    """As `_hit_within`, for a hit that no newer table has seen through."""
    for pose in poses:
        if _error(pose, disc) <= _SURE:
            table = tables[int(pose[SLOT])]
            distance, middle = _polar(pose, disc)
            if _holds(table, distance, middle, disc.radius):
                break
            hit = _hit_within(table, pose, disc, distance, middle)
            if hit.radius == 0:
                return hit
    return Disc(0.0, 0.0, -1.0)


@kernel
def hit_ranges(tables: Array, poses: Array, wedges: Array, spans: Array, found: Array) -> None:
    """The range of the first remembered hit in each wedge, between the two ranges of its row in
    `spans`, or infinity. This only takes back space that was assumed, so it needs no rigour."""
    for k in range(len(wedges)):
        near, ray = spans[k, 0], wedges[k, 0]
        found[k] = math.inf
        while near < spans[k, 1]:
            far = near + max(_SHORTEST_STEP, _STEP_SHARE * near)
            hit = _standing_hit(tables, poses, _around(wedges[k], near, far))
            if hit.radius == 0:
                found[k] = math.hypot(hit.x - ray[0], hit.y - ray[1])
                break
            near = far
