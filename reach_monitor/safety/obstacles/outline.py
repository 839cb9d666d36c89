"""The polygon around the space that a fan of beams shows to be free, before it is placed."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array
from reach_monitor.safety.obstacles.beams import Beams, Flags, Points, directions_of, is_full_turn
from reach_monitor.safety.state.past_poses import Track

BLIND_SPACING = math.radians(5)
"""Between the corners that stand for a sector outside the field of view."""
_WIDEST_SEAM = math.radians(60)


class Rays(NamedTuple):
    """Rays from the sensor, each in the robot's frame at its own time. All arrays are per ray."""

    directions: Points
    times: Array
    """A ray's true time is this plus the u of its `Timing`."""
    ranges: Array
    """NaN where nothing is known."""

    @property
    def is_seen(self) -> Flags:
        return ~np.isnan(self.ranges)


def full_turn(beams: Beams) -> Rays:
    """The beams, and then unknown rays through the sector that they leave out."""
    count, timing = len(beams.ranges), beams.timing
    directions, places, unknown = _closed_fan(beams.first_angle, beams.step, count)
    ranges = np.concatenate((beams.ranges, unknown)) if len(unknown) else beams.ranges
    times = np.empty(len(places))
    _times_at(places, float(timing.stamp), float(timing.increment), times)
    return Rays(directions, times, ranges)


@kernel
def _times_at(places: Array, stamp: float, increment: float, times: Array) -> None:
    for k in range(len(places)):
        times[k] = stamp + increment * places[k]


@functools.lru_cache(maxsize=64)
def _closed_fan(first_angle: float, step: float, count: int) -> tuple[Points, Array, Array]:
    """Each ray's direction, and the index of the beam whose time it has; and a NaN for each ray
    that is no beam."""
    directions, places = directions_of(first_angle, step, count), np.arange(count, dtype=np.float64)
    if is_full_turn(step, count):
        return directions, places, np.empty(0)
    blind = max(math.tau - abs(step) * (count + 1), 0.0)
    shares = np.linspace(0, 1, math.ceil(blind / BLIND_SPACING) + 2)
    angles = first_angle + step * count + math.copysign(blind, step) * shares
    # Each side of the sector takes the time of the beam beside it, so that no sliver opens there.
    return (
        np.concatenate([directions, np.exp(1j * angles)]),
        np.concatenate([places, (count - 1) * (1 - shares)]),
        np.full(len(shares), np.nan),
    )


def seam_hits(beams: Beams, before: Beams, track: Track, oldest: float) -> Rays | None:
    """The hits of the sweep `before` that lie where the sweep `beams` may have a gap.

    If the robot turns against its scanner, one sweep falls short of a full turn in the world, and
    a post can hide at the seam. The scanner passed that wedge just before this sweep began.
    `track` is for the span of `beams`, and odometry reaches back to the time `oldest`.
    """
    timing, count = beams.timing, len(before.ranges)
    gap = timing.stamp - before.timing.stamp
    is_alike = before.origin == beams.origin and before.is_full_turn
    if not (is_alike and 0 < gap < 1.5 * timing.sweep):
        return None
    index = np.arange(count, dtype=np.float64)
    if timing.increment:
        from_end = index[::-1] if timing.increment > 0 else index
        times = before.timing.stamp + before.timing.increment * index
    else:  # Either end may be the late one.
        from_end = np.minimum(index, index[::-1])
        times = before.timing.stamp + before.timing.sweep * (1 - from_end / (count - 1))
    # In one sweep, the bearing of a point at the range r changes by about this much at most.
    swing = timing.sweep * (track.turn_rate + track.speed / np.maximum(before.ranges, 1e-3))
    is_near = before.is_hit & (from_end * abs(before.step) < np.minimum(swing, _WIDEST_SEAM))
    if not is_near.any() or times[is_near].min() + timing.earliest < oldest:
        return None
    return Rays(before.directions[is_near], times[is_near], before.ranges[is_near])


def to_circle(origins: Points | complex, directions: Points, radius: float) -> Array:
    """How far each ray runs until it leaves the circle around 0. It is 0 if it starts outside."""
    along = (origins * directions.conj()).real
    room = radius**2 - np.abs(origins) ** 2
    return np.where(room > 0, np.sqrt(along**2 + np.maximum(room, 0.0)) - along, 0.0)


@kernel
def leaves_circle(origin: complex, direction: complex, radius: float) -> float:
    """As `to_circle`, for one ray."""
    along = origin.real * direction.real + origin.imag * direction.imag
    room = radius * radius - (origin.real * origin.real + origin.imag * origin.imag)
    return math.sqrt(along * along + room) - along if room > 0 else 0.0
