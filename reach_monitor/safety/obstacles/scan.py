"""A laser scan as a boundary: the polygon of space that it shows to be free.

It is placed relative to the robot by odometry's twist, so the global pose error plays no part.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import ScanOptions
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.boundary import FAR, are_encircled, chain, clear_of_edges
from reach_monitor.safety.obstacles.measurements import MAX_BEAMS, Scan
from reach_monitor.safety.state.odometry import OdometryBuffer
from reach_monitor.safety.verdict import CannotCertify, Reason

_BLIND_SPACING = math.radians(5)
_FARTHEST = 1000.0


def check_scan(scan: Scan) -> None:
    count = len(scan.ranges)
    is_fan = 0 < abs(scan.angle_increment) * (count - 1) < 1.01 * math.tau
    if not (is_fan and count <= MAX_BEAMS and abs(scan.angle_min) < 1e3):
        raise CannotCertify(
            Reason.INVALID_SCAN, f"The scan needs 2 to {MAX_BEAMS} beams within one turn."
        )
    if not (scan.range_max > 0 and scan.duration < 10):
        raise CannotCertify(
            Reason.INVALID_SCAN, "The scan needs a range_max and a real time_increment."
        )


@dataclass(frozen=True)
class FreeSpace:
    """The polygon's corners as x + iy, each in the robot's frame at its own stamp."""

    stamps: Array
    points: NDArray[np.complex128]
    thickness: Array
    is_seen: NDArray[np.bool_]


def free_space(scan: Scan, options: ScanOptions, robot_radius: float) -> FreeSpace:
    """Unknown beams, and directions outside the field of view, end on a ring around the robot."""
    step, count, longest = scan.angle_increment, len(scan.ranges), min(scan.range_max, _FARTHEST)
    blind = math.tau - abs(step) * (count + 1)
    turns = np.arange(count, dtype=np.float64)
    if blind > -abs(step) / 2:
        extra = np.linspace(0, max(blind, 0) / abs(step), math.ceil(blind / _BLIND_SPACING) + 2)
        turns = np.concatenate([turns, count + extra])
    directions = np.exp(1j * (options.mount[2] + scan.angle_min + step * turns))

    ranges = np.full(len(turns), np.nan)
    measured = np.where((scan.ranges > 0) & (scan.ranges <= scan.range_max), scan.ranges, np.nan)
    measured[np.isinf(scan.ranges)] = np.where(scan.ranges[np.isinf(scan.ranges)] > 0, longest, 0.0)
    ranges[:count] = _bridged(np.minimum(measured, longest), int(options.bridge / abs(step)))
    is_seen, mount = ~np.isnan(ranges), complex(*options.mount[:2])
    if not is_seen.all():
        along, ring = (mount * directions.conj()).real, robot_radius + options.assume_clear
        to_ring = np.sqrt(along**2 + ring**2 - abs(mount) ** 2) - along
        ranges = np.where(is_seen, ranges, longest if options.unknown_is_free else to_ring)
    # A corner may stick out between two beams, by up to their spacing.
    thickness = abs(step) * np.minimum(ranges, np.roll(ranges, -1))
    stamps = scan.stamp + abs(scan.time_increment) * np.minimum(turns, count - 1)
    return FreeSpace(stamps, mount + ranges * directions, thickness, is_seen)


def _bridged(ranges: Array, longest_gap: int) -> Array:
    """A short run of unknown beams takes the nearer of its two neighbours."""
    known = np.flatnonzero(~np.isnan(ranges))
    if longest_gap == 0 or len(known) < 2:
        return ranges
    beams = np.arange(known[0], known[-1] + 1)
    after = known[np.searchsorted(known, beams)]
    before = known[np.searchsorted(known, beams, side="right") - 1]
    is_short = after - before <= longest_gap + 1
    ranges[beams[is_short]] = np.minimum(ranges[before], ranges[after])[is_short]
    return ranges


class ScanBoundary:
    """In the robot's frame at the track's last sample."""

    name = "scan"

    def __init__(self, space: FreeSpace, track: OdometryBuffer, speed: float, now: float) -> None:
        x, y, yaw, position_error, yaw_error = track.poses_seen_from_the_last(space.stamps)
        self.frame = cl.Frame(position_error=position_error, yaw_error=yaw_error)
        points = (x + 1j * y + np.exp(1j * yaw) * space.points).view(np.float64).reshape(-1, 2)
        self._space = space
        self._age = max(now - float(space.stamps[0]), 0.0)
        self._outline = self._edges = chain(points, space.thickness)
        if speed:  # Only what was seen moves; the ring would otherwise close in on the robot.
            moves = space.is_seen & np.roll(space.is_seen, -1)
            self._outline[moves, cl.SPEED] = speed
            ends = self._outline[space.is_seen & ~moves]
            ends[:, 2:4], ends[:, cl.SPEED] = ends[:, :2], speed
            self._edges = np.vstack([self._outline, ends])

    def sees(self, directions: Array) -> NDArray[np.bool_]:
        """Whether more was seen than not, within 45 degrees of each angle from the heading."""
        points = self._space.points
        spans = np.abs(np.angle(np.roll(points, -1) * points.conj()))
        is_around = np.cos(directions[:, None] - np.angle(points)) > math.cos(math.pi / 4)
        return is_around @ np.where(self._space.is_seen, spans, -spans) >= 0

    def clearances(self, bodies: Array, times: Array, far: float = FAR) -> Array:
        clearances = clear_of_edges(self._edges, bodies, times + self._age, far)
        return cl.signed(clearances, bodies, are_encircled(self._outline, bodies) == 0)
