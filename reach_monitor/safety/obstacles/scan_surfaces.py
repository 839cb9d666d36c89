"""What one scan shows of a still world, and from that, bounds on the scans that are yet to come.

Two neighbouring returns that lie close together are taken to be joined by a surface. Between any
other two beams there is only the end of what is known: an edge, its shadow, or the scanner's reach.
All is in the robot's frame at the odometry's last sample, so the global pose error plays no part.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import SensorOptions
from reach_monitor.reach.seeing.fan import Fan
from reach_monitor.reach.seeing.ranges import Blur, Poses, RangeForms, entry_forms, true_ranges
from reach_monitor.reach.seeing.rays import RayCaster
from reach_monitor.reach.seeing.surfaces import joined, ring
from reach_monitor.safety.obstacles.beams import Flags, Points
from reach_monitor.safety.obstacles.free_space import FreeSpace
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.obstacles.outline import to_circle
from reach_monitor.safety.state.odometry import OdometryBuffer
from reach_monitor.safety.state.past_poses import past_poses, top_rates

_STEEPEST = 4.0
"""Two returns are joined if their ranges differ by at most their errors and so many spacings. A
wall does that while the beams meet it at 14 degrees or more."""


class ScanSurfaces:
    """Call `load` in each cycle, and then `forms` for each scan to come."""

    def __init__(self) -> None:
        self._caster = RayCaster(joined([]))
        self._caster(0j, np.ones(1, np.complex128), np.zeros(1), np.zeros(1), 0.0)  # Compiles it.

    def load(self, scan: Scan, space: FreeSpace, odometry: OdometryBuffer, now: float) -> None:
        """`space` is what the guard makes of the `scan`."""
        self._scan = scan
        self._age = max(now - space.beams.span[0], 0.0)
        self._options = space.options
        self._mount = space.beams.origin
        self._is_valid = ~np.isnan(space.beams.ranges) & (scan.ranges > 0)
        self._is_valid &= (scan.ranges <= scan.range_max) | (scan.ranges == math.inf)
        self._is_valid &= scan.ranges >= scan.range_min
        origins, directions = self._place(space, odometry)
        nearest = space.rays.ranges
        nearest = np.where(
            np.isnan(nearest), to_circle(origins, directions, space.ring_radius), nearest
        )
        self._outline = origins + nearest * directions
        errors = _range_errors(space.options, scan.ranges)
        is_return = self._is_valid & (scan.ranges < math.inf)
        farthest = np.full(len(nearest), np.nan)
        farthest[: len(errors)] = np.where(is_return, scan.ranges + errors, np.nan)
        self._caster.load(ring(*_patches(origins, directions, nearest, farthest, space)))

    def _place(self, space: FreeSpace, odometry: OdometryBuffer) -> tuple[Points, Points]:
        """Returns each ray's origin and direction for the middle of its window of time, and sets
        their error. That is bounded as in `FreeSpaceBoundary`."""
        timing = space.beams.timing
        began, ended = space.beams.span
        apart = (timing.latest - timing.earliest) / 2
        past = past_poses(odometry, space.rays.times + timing.earliest + apart, since=began)
        speed, turn_rate = top_rates(odometry, began, ended) if apart else (0.0, 0.0)
        farthest = float(np.abs(past.positions).max())
        self._error = Blur(
            position=past.error.position + apart * (speed + turn_rate * farthest),
            angle=past.error.yaw + apart * turn_rate,
        )
        turns = np.exp(1j * past.yaws)
        return past.positions + turns * self._mount, turns * space.rays.directions

    def forms(self, fan: Fan, poses: Poses, blur: Blur, seconds: float) -> RangeForms:
        """Bounds the entries of `policy.beams`, for a scan that ends so many seconds from now, and
        is taken from these poses, give or take `blur`."""
        x, y, yaw = (poses.center[:3] - poses.center[3:]).tolist()
        origin = complex(x, y) * np.exp(-1j * poses.center[5]) + self._mount * np.exp(1j * yaw)
        # A surface that is turned about this frame's origin is, to a scanner at the distance d
        # from there, turned about the scanner and moved by at most d times the angle.
        spread = np.abs(poses.generators[:3] - poses.generators[3:]).sum(axis=1)
        distance = math.hypot(x, y) + spread[0] + spread[1] + abs(self._mount) + blur.position
        position = blur.position + self._error.position + self._error.angle * distance
        position += abs(self._mount) * blur.angle
        position += self._options.obstacle_speed * (self._age + max(seconds, 0.0))
        blur = Blur(
            position if self._encloses(origin) else math.inf, blur.angle + self._error.angle
        )
        ranges = true_ranges(self._caster, fan.angles, poses, self._mount, blur)
        return entry_forms(fan, self._as_read(fan, ranges), poses)

    def _encloses(self, point: complex) -> bool:
        """Whether the point is in the known space: seen from there, the sides add up to a turn."""
        spokes = self._outline - point
        return bool(abs(np.angle(spokes * np.roll(spokes, 1).conj()).sum()) > math.pi)

    def _as_read(self, fan: Fan, ranges: RangeForms) -> RangeForms:
        """From the true ranges to what the policy reads, before that is cut at `longest`."""
        scan, error = self._scan, self._options.range_error
        lower, upper = ranges.bounds.T
        # A reading m of the range r has |m - r| <= max(metres, share * m), so m <= r / (1 - share).
        finite = np.minimum(upper, scan.range_max)
        noise = np.maximum(error.metres, error.share * finite / (1 - error.share))
        lower = np.minimum(error.least(lower), scan.range_max)
        upper = np.where(upper + noise < scan.range_max, upper + noise, math.inf)
        # A beam that fails now may fail again, as may one that comes too near. If any does, then
        # so may one that leaves the surfaces which have given a return.
        is_unknown = ~self._is_valid[fan.beams] | (lower <= scan.range_min)
        if not self._is_valid.all():
            is_unknown |= np.isinf(ranges.errors) | np.isinf(upper)
        bounds = np.column_stack([lower, upper])
        bounds[is_unknown] = 0.0, math.inf
        return replace(ranges, errors=ranges.errors + noise, bounds=bounds)


def _range_errors(options: SensorOptions, ranges: Array) -> Array:
    finite = np.where(np.isfinite(ranges), ranges, 0.0)
    return np.maximum(options.range_error.metres, options.range_error.share * finite)


def _patches(
    origins: Points, directions: Points, nearest: Array, farthest: Array, space: FreeSpace
) -> tuple[Points, Flags]:
    """The patch between each ray and the next, and whether it is solid. A ray's true range is
    between `nearest` and `farthest`, and the latter is NaN unless it has a return.

    A corner may stick out between two beams, or recede, by up to their spacing.
    """
    next_origins, next_directions = np.roll(origins, -1), np.roll(directions, -1)
    next_nearest, next_farthest = np.roll(nearest, -1), np.roll(farthest, -1)
    near, far = np.minimum(nearest, next_nearest), np.maximum(farthest, next_farthest)
    step = abs(space.beams.step)
    apart = np.abs(next_origins - origins + near * (next_directions - directions))
    spacing = step * near
    gap = np.maximum(nearest, next_nearest) - np.minimum(farthest, next_farthest)
    is_solid = (gap <= _STEEPEST * spacing) & (apart <= 2 * spacing)
    near = np.maximum(near - spacing, 0.0)
    far = np.where(is_solid, far * (1 + step), np.maximum(nearest, next_nearest))
    corners = [
        origins + near * directions,
        origins + far * directions,
        next_origins + far * next_directions,
        next_origins + near * next_directions,
    ]
    return np.column_stack(corners), is_solid
