"""Kernels that ask earlier measurements how far a wedge of unseen space is free.

A wedge is covered with discs. A disc is free if one table holds all of it, after it has grown by
the error of that table's pose. Points are x + iy in the robot's present frame.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel
from reach_monitor.arrays import Array
from reach_monitor.safety.obstacles.beams import Flags
from reach_monitor.safety.obstacles.outline import BLIND_SPACING, Rays, leaves_circle
from reach_monitor.safety.obstacles.polar_table import BIN, hit_within, holds, length
from reach_monitor.safety.state.past_poses import pose_at
from reach_monitor.safety.state.pose_errors import Trusted, pose_of_row, turn_by

X, Y, YAW, POSITION_ERROR, YAW_ERROR, NEAREST_HIT = range(6)
BLIND_MIDDLE, BLIND_HALF, BEGAN, SPEED, RECORD = range(6, 11)
"""A table's record: its sensor's position and its robot's yaw in the frame of its anchor, and their
error as in `PoseError`; the range of its nearest hit; the middle and half the width of the sector
that it leaves out; when it began; and its sensor's obstacle_speed."""
_COS, _SIN, _LEFT_X, _LEFT_Y, _RIGHT_X, _RIGHT_Y, _SLOT, POSE = range(6, 14)
"""A table's pose begins with the first six of its record, in the present frame. Then come its yaw's
cosine and sine, the inward normals of the sides of its blind sector, and its index."""

REACH = 4.0
"""Metres from the sensor up to which a wedge is followed."""
_MOST_ERROR = 1.0
"""Metres. A table that is placed worse than this is not worth asking."""
_SHORTEST_STEP, _STEP_SHARE = 0.02, 0.06
_SURE = 0.15
"""Metres. A hit whose place is less certain than this no longer limits the assumed ring."""
_BEYOND_RING = 0.2
"""Metres beyond the assumed ring in which hits are looked for, since the ring follows the robot."""


class Recalled(NamedTuple):
    """Per ray. All are of use only for a ray that is unknown."""

    free_to: Array
    """The range up to which it is free: to the assumed ring, and from there on for certain."""
    is_remembered: Flags
    """Whether that is beyond the ring."""
    hit_at: Array
    """The range of an obstacle that was seen near the robot, or infinity."""


class _Ray(NamedTuple):
    origin: complex
    direction: complex


class _Disc(NamedTuple):
    center: complex
    radius: float
    farthest: float
    """The distance of its farthest point from the robot."""


@kernel
def place_tables(
    slots: Integers,
    anchors: Array,
    records: Array,
    present: Array,
    trust: Trusted,
    began: float,
    obstacle_speed: float,
    poses: Array,
) -> int:
    """Writes the poses, [table, POSE], of those tables among `slots` that are worth asking about a
    measurement that `began` then, and counts them. `anchors` is [slot, SAMPLE], and `records` is
    [slot, RECORD]."""
    count = 0
    for slot in slots:
        record, pose = records[slot], poses[count]
        position, yaw, shift, turn = pose_of_row(anchors[slot], present, trust)
        # A point p of the present frame is at most |p| + |position| from the anchor.
        shift += record[POSITION_ERROR] + record[YAW_ERROR] * length(position)
        shift += max(obstacle_speed, record[SPEED]) * max(began - record[BEGAN], 0.0)
        if not shift < _MOST_ERROR:
            continue
        origin = position + turn_by(yaw) * complex(record[X], record[Y])
        pose[X], pose[Y], pose[YAW] = origin.real, origin.imag, yaw + record[YAW]
        pose[POSITION_ERROR], pose[YAW_ERROR] = shift, turn + record[YAW_ERROR]
        pose[_COS], pose[_SIN] = math.cos(pose[YAW]), math.sin(pose[YAW])
        # A table rounds bearings to its sectors, so what is passed over keeps off the sides.
        left = right = 0j
        half = min(record[BLIND_HALF] - 2 * BIN, math.pi / 2)
        if half > 0:
            middle = pose[YAW] + record[BLIND_MIDDLE]
            left, right = -1j * turn_by(middle + half), 1j * turn_by(middle - half)
        pose[_LEFT_X], pose[_LEFT_Y] = left.real, left.imag
        pose[_RIGHT_X], pose[_RIGHT_Y] = right.real, right.imag
        pose[NEAREST_HIT], pose[_SLOT] = record[NEAREST_HIT], slot
        count += 1
    return count


@inline_kernel
def _is_blind_to(pose: Array, disc: _Disc) -> bool:
    """Whether the disc lies in the sector that a table leaves out, so that it need not be asked."""
    east, north = disc.center.real - pose[X], disc.center.imag - pose[Y]
    left = east * pose[_LEFT_X] + north * pose[_LEFT_Y]
    return bool(min(left, east * pose[_RIGHT_X] + north * pose[_RIGHT_Y]) > disc.radius)


@inline_kernel
def _in_own_axes(pose: Array, point: complex) -> complex:
    return (point - complex(pose[X], pose[Y])) * complex(pose[_COS], -pose[_SIN])


@inline_kernel
def _is_held(tables: Array, pose: Array, disc: _Disc, growth: float) -> bool:
    """Whether the table of this pose shows the disc to be free, after it has grown."""
    if _is_blind_to(pose, disc):
        return False
    return holds(tables[int(pose[_SLOT])], _in_own_axes(pose, disc.center), disc.radius + growth)


@inline_kernel
def _hit_in(tables: Array, pose: Array, disc: _Disc) -> tuple[bool, complex]:
    """As `hit_within`, for the table of this pose."""
    center = _in_own_axes(pose, disc.center)
    if length(center) + disc.radius < pose[NEAREST_HIT] or _is_blind_to(pose, disc):
        return False, 0j
    return hit_within(tables[int(pose[_SLOT])], center, disc.radius)


@inline_kernel
def _error(pose: Array, disc: _Disc) -> float:
    return float(pose[POSITION_ERROR] + pose[YAW_ERROR] * disc.farthest)


@inline_kernel
def _further(near: float) -> float:
    return near + max(_SHORTEST_STEP, _STEP_SHARE * near)


@inline_kernel
def _around(wedge: tuple[_Ray, _Ray], near: float, far: float) -> _Disc:
    """A disc around the wedge's part between two ranges, which is the hull of four corners."""
    first, last = wedge
    center = 0.5 * (first.origin + last.origin)
    center += (near + far) / 4 * (first.direction + last.direction)
    squared = 0.0
    for ray in wedge:
        for along in (near, far):
            corner = ray.origin + along * ray.direction - center
            squared = max(squared, corner.real**2 + corner.imag**2)
    # The rays between the two bulge beyond the chord c by under c^2 / (4 far).
    chord = first.direction - last.direction
    radius = math.sqrt(squared) + far * (chord.real**2 + chord.imag**2) / 4 + 1e-9
    return _Disc(center, radius, length(center) + radius)


@inline_kernel
def _holder(tables: Array, poses: Array, disc: _Disc, guess: int) -> int:
    """The place among `poses` of a table that shows the disc to be free, or -1. A newer table's hit
    overrules the older tables, since something may have been put there. Most often the holder is
    the `guess`, or the one after it."""
    count, found = len(poses), guess
    while found < count and not _is_held(tables, poses[found], disc, _error(poses[found], disc)):
        found += 1
    newer = 0
    last = found if found < count else guess
    while newer < last and not _hit_in(tables, poses[newer], disc)[0]:
        newer += 1
    if newer == found < count:
        return found
    for k in range(min(newer + 1, guess)):  # Those not yet asked that no hit overrules.
        if _is_held(tables, poses[k], disc, _error(poses[k], disc)):
            return k
    return -1


@kernel
def _free_range(tables: Array, poses: Array, wedge: tuple[_Ray, _Ray], near: float) -> float:
    """The range up to which the tables show a wedge to be free, from `near` on."""
    holder = 0
    while near < REACH:
        holder = _holder(tables, poses, _around(wedge, near, _further(near)), holder)
        if holder < 0:
            break
        near = _further(near)
    return near


@kernel
def _hit_range(
    tables: Array, poses: Array, wedge: tuple[_Ray, _Ray], near: float, far: float
) -> float:
    """The range of the first hit in a wedge between two ranges that no newer table has seen
    through, or infinity. This only takes back space that was assumed, so it needs no rigour."""
    while near < far:
        disc, near = _around(wedge, near, _further(near)), _further(near)
        for pose in poses:
            if _error(pose, disc) <= _SURE:
                if _is_held(tables, pose, disc, 0.0):
                    break
                is_found, hit = _hit_in(tables, pose, disc)
                if is_found:
                    hit = complex(pose[X], pose[Y]) + hit * complex(pose[_COS], pose[_SIN])
                    return length(hit - wedge[0].origin)
    return math.inf


@kernel
def _wedge_from(rays: Rays, first: int) -> int:
    """The ray that follows the run of unknown ones, of about `BLIND_SPACING`, from `first` on."""
    own = 0
    for k in range(first, len(rays.ranges)):
        direction = rays.directions[k]
        sector = math.floor(math.atan2(direction.imag, direction.real) / (0.99 * BLIND_SPACING))
        if k > first and not (sector == own and math.isnan(rays.ranges[k])):
            return k
        own = sector
    return len(rays.ranges)


@kernel
def _placed(rays: Rays, k: int, origin: complex, track: Array, offset: float) -> _Ray:
    position, yaw = pose_at(track, rays.times[k] + offset)
    turn = turn_by(yaw)
    return _Ray(position + turn * origin, turn * rays.directions[k])


@kernel
def recall_rays(
    tables: Array,
    poses: Array,
    rays: Rays,
    origin: complex,
    track: Array,
    offset: float,
    radii: tuple[float, float],
    recalled: Recalled,
) -> None:
    """Writes what the tables, whose `poses` are the newest first, say about the unknown rays.

    The rays start at `origin` on the robot, whose `track` places each at its time plus `offset`.
    `radii` are those of the circle from which hits are looked for, and of the assumed ring.
    """
    free_to, is_remembered, hit_at = recalled
    count, (inner, outer), following = len(free_to), radii, 0
    free_to[:], hit_at[:] = math.inf, math.inf
    for first in range(count):
        if first < following or not math.isnan(rays.ranges[first]):
            continue
        following = _wedge_from(rays, first)
        last = following % count
        wedge = (
            _placed(rays, first, origin, track, offset),
            _placed(rays, last, origin, track, offset),
        )
        ring = leaves_circle(origin, rays.directions[first], outer)
        ring = min(ring, leaves_circle(origin, rays.directions[last], outer))
        reached = _free_range(tables, poses, wedge, ring)
        near = leaves_circle(origin, rays.directions[first], inner)
        hit = _hit_range(tables, poses, wedge, near, ring + _BEYOND_RING)
        # A wedge ends on the next one's first ray, which gets the lesser of the two, so that the
        # edges between the rays stay within both.
        for k in range(first, following + 1):
            free_to[k % count] = min(free_to[k % count], reached)
            hit_at[k % count] = min(hit_at[k % count], hit)
    for k in range(count):
        if math.isnan(rays.ranges[k]):
            ring = leaves_circle(origin, rays.directions[k], outer)
            free_to[k], is_remembered[k] = max(free_to[k], ring), free_to[k] > ring
        else:
            free_to[k], is_remembered[k] = 0.0, False
