"""Reads a laser scan as real drivers send it: its timing, its error codes and its self-hits."""

from __future__ import annotations

import functools
import math

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import SensorOptions, Shape
from reach_monitor.problem.sensors import LONGEST_SWEEP
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles import scan_ranges
from reach_monitor.safety.obstacles.beams import (
    FARTHEST,
    Beams,
    Flags,
    Points,
    Timing,
    directions_of,
    is_full_turn,
)
from reach_monitor.safety.obstacles.boundary import chain
from reach_monitor.safety.obstacles.measurements import MAX_BEAMS, Scan
from reach_monitor.safety.obstacles.outline import to_circle
from reach_monitor.safety.state.transforms import PlanarPose
from reach_monitor.safety.verdict import CannotCertify, Reason

_FASTEST_TURN, _SLOW_TURN = 0.02, 0.2
"""Seconds per turn. Drivers of 5 Hz lidars that descend from the XV-11's give no scan_time, and a
time_increment that means less than the first. They get the second."""


def scan_timing(scan: Scan, options: SensorOptions) -> Timing:
    """When the beams were measured. What the file does not state about the driver is covered by a
    window of time. Raises `CannotCertify` for a scan that is malformed."""
    _check(scan, options)
    sweep = _sweep(scan, options)
    start_earliest = (0.0 if options.stamp == "first" else -sweep) - options.stamp_delay
    start_latest = -sweep if options.stamp == "last" else 0.0
    increment = sweep / (len(scan.ranges) - 1)
    if options.order == "reverse":
        return Timing(scan.stamp, -increment, start_earliest + sweep, start_latest + sweep, sweep)
    if options.order == "forward" and scan.time_increment >= 0:
        return Timing(scan.stamp, increment, start_earliest, start_latest, sweep)
    return Timing(scan.stamp, 0.0, start_earliest, start_latest + sweep, sweep)


def _check(scan: Scan, options: SensorOptions) -> None:
    count = len(scan.ranges)
    is_fan = 0 < abs(scan.angle_increment) * (count - 1) < 1.01 * math.tau
    if not (is_fan and count <= MAX_BEAMS and abs(scan.angle_min) < 1e3):
        needs = f"2 to {MAX_BEAMS} beams within one turn"
    elif not (scan.range_max > 0 and scan.range_min < scan.range_max):
        needs = "a range_max above 0 and above its range_min"
    elif not _sweep(scan, options) < LONGEST_SWEEP:
        needs = f"a real time_increment and scan_time. Or set {options.key}.sweep"
    else:
        return
    raise CannotCertify(Reason.INVALID_SCAN, f"The {options.title} needs {needs}.")


def _sweep(scan: Scan, options: SensorOptions) -> float:
    """Seconds from the first beam to the last.

    Drivers leave one of the two fields at 0, or get it too small, so the longer counts. A scanner
    turns once in `scan_time`, and spends a share of that on its field of view.
    """
    if options.sweep is not None:
        return options.sweep
    gaps = len(scan.ranges) - 1
    share = abs(scan.angle_increment) * gaps / math.tau
    sweep = abs(scan.time_increment) * gaps
    period = abs(scan.scan_time) if math.isfinite(scan.scan_time) else 0.0
    if not period and 0 < sweep < share * _FASTEST_TURN:
        period = _SLOW_TURN
    return max(sweep, share * period)


def scan_beams(scan: Scan, options: SensorOptions, mount: PlanarPose, footprint: Shape) -> Beams:
    """What the scan shows to be free, for a scanner at `mount` on the robot. Raises `CannotCertify`
    if it is malformed, or shows nothing."""
    timing = scan_timing(scan, options)
    count, error = len(scan.ranges), options.range_error
    fan = (float(scan.angle_min), float(scan.angle_increment), count)
    layout = _layout(*fan, scan.range_min, options.mask, mount, footprint)
    longest = float(min(scan.range_max, FARTHEST))
    limits = scan_ranges.Limits(
        range_min=float(scan.range_min),
        range_max=float(scan.range_max),
        longest=longest,
        inf_is_valid=options.inf_is_valid,
        error=error.metres,
        error_share=error.share,
    )
    ranges, is_hit, is_self_hit = np.empty(count), np.empty(count, bool), np.empty(count, bool)
    readings = np.array(scan.ranges, np.float64)  # Any other layout would compile anew.
    known = scan_ranges.read_ranges(
        readings, tuple(layout), tuple(limits), ranges, is_hit, is_self_hit
    )
    if not (known or options.unknown_is_free):
        raise CannotCertify(
            Reason.INVALID_SCAN,
            f"No beam of the {options.title} has a valid range. Check that the scanner turns and "
            f"is not covered. If all is out of its reach, set {options.key}.unknown to free.",
        )
    advice = ""
    if known < count:
        ranges = bridged(ranges, scan.angle_increment, options.bridge)
        is_hit = ranges < scan_ranges.least(longest, limits)
        advice = _advice(options, *scan_ranges.count_unknown(ranges, is_self_hit, layout.is_masked))
    sense = -1.0 if mount.is_upside_down else 1.0
    return Beams(
        timing=timing,
        origin=layout.origin,
        first_angle=mount.yaw + sense * scan.angle_min,
        step=sense * scan.angle_increment,
        ranges=ranges,
        is_hit=is_hit,
        longest=longest,
        advice=advice,
    )


@functools.lru_cache(maxsize=64)
def _layout(
    angle_min: float,
    angle_increment: float,
    count: int,
    range_min: float,
    mask: tuple[tuple[float, float], ...],
    mount: PlanarPose,
    footprint: Shape,
) -> scan_ranges.Layout:
    sense, origin = -1.0 if mount.is_upside_down else 1.0, complex(mount.x, mount.y)
    directions = directions_of(mount.yaw + sense * angle_min, sense * angle_increment, count)
    unseen = np.zeros(count)
    if range_min > 0 and not _inside(footprint, origin + range_min * directions).all():
        unseen = np.maximum(range_min - _to_edge(footprint, origin, directions), 0.0)
    is_circle = len(footprint.corners) == 1
    return scan_ranges.Layout(
        origin=origin,
        directions=directions,
        is_masked=_in_sectors(
            angle_min + angle_increment * np.arange(count, dtype=np.float64), mask
        ),
        unseen=unseen,
        reach=footprint.reach,
        sides=np.empty((0, cl.EDGE)) if is_circle else chain(np.array(footprint.corners)),
    )


def _in_sectors(angles: Array, sectors: tuple[tuple[float, float], ...]) -> Flags:
    found = np.zeros(len(angles), np.bool_)
    for first, last in sectors:
        found |= (angles - first) % math.tau <= last - first
    return found


def _inside(footprint: Shape, points: Points) -> Flags:
    """Whether each point is within the footprint itself, rather than its convex hull."""
    is_inside = np.abs(points) < footprint.reach
    if len(footprint.corners) == 1 or not is_inside.any():
        return is_inside
    starts = np.array([complex(*corner) for corner in footprint.corners])[:, None]
    starts = starts - points[is_inside]
    # The sides, seen from a point inside, add up to a full turn.
    turns = np.angle(np.roll(starts, -1, axis=0) * starts.conj()).sum(axis=0)
    is_inside[is_inside.copy()] = np.abs(turns) > math.pi
    return is_inside


def _to_edge(footprint: Shape, origin: complex, directions: Points) -> Array:
    """How far each ray runs until it leaves the footprint for good. It is 0 if it misses that."""
    if len(footprint.corners) == 1:
        return to_circle(origin, directions, footprint.reach)
    # In each ray's own axes, it leaves where a side crosses the positive real axis.
    corners = np.array([complex(*corner) for corner in footprint.corners])
    starts = (corners[:, None] - origin) / directions
    ends = np.roll(starts, -1, axis=0)
    crosses = (starts.imag <= 0) != (ends.imag <= 0)
    shares = starts.imag / np.where(crosses, starts.imag - ends.imag, 1.0)
    return np.asarray(((starts + shares * (ends - starts)).real * crosses).max(axis=0, initial=0.0))


def bridged(ranges: Array, step: float, widest: float) -> Array:
    """Closes the gaps of unknown beams up to the angle `widest`, in place."""
    longest_run = int(min(widest / abs(step), len(ranges)))
    scan_ranges.bridge(ranges, longest_run, is_full_turn(step, len(ranges)))
    return ranges


def _advice(options: SensorOptions, self_hits: int, failed: int) -> str:
    counts = {"hit the robot itself": self_hits, "have no valid range": failed}
    causes = " and ".join(f"{count} {cause}" for cause, count in counts.items() if count)
    if not causes:
        return ""
    return f"Of its beams, {causes}; {options.key}.bridge closes narrow gaps."
