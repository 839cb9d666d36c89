"""Reads a laser scan as real drivers send it: its timing, its error codes and its self-hits."""

from __future__ import annotations

import math

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import SensorOptions, Shape
from reach_monitor.problem.sensors import LONGEST_SWEEP
from reach_monitor.safety.obstacles.beams import (
    FARTHEST,
    Beams,
    Flags,
    Points,
    Timing,
    is_full_turn,
)
from reach_monitor.safety.obstacles.measurements import MAX_BEAMS, Scan
from reach_monitor.safety.obstacles.outline import to_circle
from reach_monitor.safety.state.transforms import PlanarPose
from reach_monitor.safety.verdict import CannotCertify, Reason

_FASTEST_TURN, _SLOW_TURN = 0.02, 0.2
"""Seconds per turn. Drivers of 5 Hz lidars that descend from the XV-11's give no scan_time, and a
time_increment that means less than the first. They get the second."""
_ONE_SURFACE = 0.02
"""Metres within which the returns of two neighbouring beams are from the same thing."""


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
    sense = -1 if mount.is_upside_down else 1
    angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges), dtype=np.float64)
    origin = complex(mount.x, mount.y)
    measured = scan.ranges
    is_hit = (measured > 0) & (measured >= scan.range_min) & (measured <= scan.range_max)
    is_hit &= np.isfinite(measured)
    directions = np.exp(1j * (mount.yaw + sense * angles))
    ends = origin + np.where(is_hit, measured, 0.0) * directions
    is_masked = _in_sectors(angles, options.mask)
    is_self_hit = _self_hits(footprint, ends, is_hit & ~is_masked)

    longest = min(scan.range_max, FARTHEST)
    ranges = np.where(is_hit, np.minimum(measured, longest), np.nan)
    ranges[measured == math.inf] = longest if options.inf_is_valid else math.nan
    ranges[measured == -math.inf] = 0.0  # REP 117: something is too close to measure.
    ranges = options.range_error.least(ranges)
    if scan.range_min > 0 and not _inside(footprint, origin + scan.range_min * directions).all():
        # A thing that came nearer than range_min would vanish. So its range r counts as
        # r - range_min + edge, which touches the footprint's edge when r falls to range_min.
        unseen = np.maximum(scan.range_min - _to_edge(footprint, origin, directions), 0.0)
        ranges = np.maximum(ranges - unseen * is_hit, 0.0)
    ranges[is_self_hit | is_masked] = math.nan
    if np.isnan(ranges).all() and not options.unknown_is_free:
        raise CannotCertify(
            Reason.INVALID_SCAN,
            f"No beam of the {options.title} has a valid range. Check that the scanner turns and "
            f"is not covered. If all is out of its reach, set {options.key}.unknown to free.",
        )
    ranges = bridged(ranges, scan.angle_increment, options.bridge)
    return Beams(
        timing=timing,
        origin=origin,
        first_angle=mount.yaw + sense * scan.angle_min,
        step=sense * scan.angle_increment,
        ranges=ranges,
        is_hit=ranges < options.range_error.least(np.array(longest)),
        longest=longest,
        advice=_advice(options, np.isnan(ranges), is_self_hit, is_masked),
    )


def _in_sectors(angles: Array, sectors: tuple[tuple[float, float], ...]) -> Flags:
    found = np.zeros(len(angles), np.bool_)
    for first, last in sectors:
        found |= (angles - first) % math.tau <= last - first
    return found


def _self_hits(footprint: Shape, ends: Points, is_hit: Flags) -> Flags:
    """The returns from the robot's own body: those inside the footprint, unless they are part of
    a surface that goes on outside it. That is an obstacle which the robot has run into."""
    is_inside = is_hit & _inside(footprint, ends)
    if not is_inside.any():
        return is_inside
    goes_on = is_hit & np.roll(is_hit, 1) & (np.abs(ends - np.roll(ends, 1)) < _ONE_SURFACE)
    surfaces = np.cumsum(~goes_on)
    surfaces[surfaces == 0] = surfaces[-1]  # One that crosses the seam.
    return is_inside & ~np.isin(surfaces, surfaces[is_hit & ~is_inside])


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
    """Gives each run of unknown beams, up to the angle `widest`, the range of its nearer neighbour.
    In a full turn, a run may cross the seam between the last beam and the first."""
    count, longest_run = len(ranges), int(widest / abs(step))
    known = np.flatnonzero(~np.isnan(ranges))
    if longest_run == 0 or not 2 <= len(known) < count:
        return ranges
    if is_full_turn(step, count):
        known = np.concatenate([[known[-1] - count], known, [known[0] + count]])
    beams = np.arange(max(known[0], 0), min(known[-1] + 1, count))
    after = known[np.searchsorted(known, beams)]
    before = known[np.searchsorted(known, beams, side="right") - 1]
    is_short = after - before <= longest_run + 1
    ranges[beams[is_short]] = np.minimum(ranges[before % count], ranges[after % count])[is_short]
    return ranges


def _advice(options: SensorOptions, is_unknown: Flags, is_self_hit: Flags, is_masked: Flags) -> str:
    self_hits = int((is_self_hit & is_unknown).sum())
    failed = int((is_unknown & ~is_self_hit & ~is_masked).sum())
    counts = {"hit the robot itself": self_hits, "have no valid range": failed}
    causes = " and ".join(f"{count} {cause}" for cause, count in counts.items() if count)
    if not causes:
        return ""
    return f"Of its beams, {causes}; {options.key}.bridge closes narrow gaps."
