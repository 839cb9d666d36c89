"""The polygon around the space that a fan of beams shows to be free, before it is placed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.safety.obstacles.beams import Beams, Flags, Points
from reach_monitor.safety.state.odometry import OdometryBuffer
from reach_monitor.safety.state.past_poses import top_rates

BLIND_SPACING = math.radians(5)
"""Between the corners that stand for a sector outside the field of view."""
_WIDEST_SEAM = math.radians(60)


@dataclass(frozen=True)
class Rays:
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
    times = timing.stamp + timing.increment * np.arange(count, dtype=np.float64)
    if beams.is_full_turn:
        return Rays(beams.directions, times, beams.ranges)
    blind = max(math.tau - abs(beams.step) * (count + 1), 0.0)
    shares = np.linspace(0, 1, math.ceil(blind / BLIND_SPACING) + 2)
    angles = beams.first_angle + beams.step * count + math.copysign(blind, beams.step) * shares
    # Each side of the sector takes the time of the beam beside it, so that no sliver opens there.
    return Rays(
        directions=np.concatenate([beams.directions, np.exp(1j * angles)]),
        times=np.concatenate([times, times[-1] + shares * (times[0] - times[-1])]),
        ranges=np.concatenate([beams.ranges, np.full(len(shares), np.nan)]),
    )


def seam_hits(beams: Beams, before: Beams, odometry: OdometryBuffer) -> Rays | None:
    """The hits of the sweep `before` that lie where the sweep `beams` may have a gap.

    If the robot turns against its scanner, one sweep falls short of a full turn in the world, and
    a post can hide at the seam. The scanner passed that wedge just before this sweep began.
    """
    timing, count = beams.timing, len(before.ranges)
    gap = timing.stamp - before.timing.stamp
    is_alike = before.origin == beams.origin and before.is_full_turn
    if not (is_alike and 0 < gap < 1.5 * timing.sweep):
        return None
    speed, turn_rate = top_rates(odometry, *beams.span)
    index = np.arange(count, dtype=np.float64)
    if timing.increment:
        from_end = index[::-1] if timing.increment > 0 else index
        times = before.timing.stamp + before.timing.increment * index
    else:  # Either end may be the late one.
        from_end = np.minimum(index, index[::-1])
        times = before.timing.stamp + before.timing.sweep * (1 - from_end / (count - 1))
    # In one sweep, the bearing of a point at the range r changes by about this much at most.
    swing = timing.sweep * (turn_rate + speed / np.maximum(before.ranges, 1e-3))
    is_near = before.is_hit & (from_end * abs(before.step) < np.minimum(swing, _WIDEST_SEAM))
    if not is_near.any() or times[is_near].min() + timing.earliest < odometry.samples[0].stamp:
        return None
    return Rays(before.directions[is_near], times[is_near], before.ranges[is_near])


def to_circle(origins: Points | complex, directions: Points, radius: float) -> Array:
    """How far each ray runs until it leaves the circle around 0. It is 0 if it starts outside."""
    along = (origins * directions.conj()).real
    room = radius**2 - np.abs(origins) ** 2
    return np.where(room > 0, np.sqrt(along**2 + np.maximum(room, 0.0)) - along, 0.0)
