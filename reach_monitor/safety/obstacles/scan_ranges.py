"""Kernels that turn a scan's readings into ranges that are free for certain. NaN is unknown."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.beams import Flags, Points

_ONE_SURFACE = 0.02
"""Metres within which the returns of two neighbouring beams are from the same thing."""


class Layout(NamedTuple):
    """How a scanner's beams lie on the robot. It stays the same from scan to scan."""

    origin: complex
    directions: Points
    is_masked: Flags
    unseen: Array
    """Per beam, the metres outside the footprint that are nearer than range_min."""
    reach: float
    sides: Array
    """With `reach`, the footprint: its chain of edges, or none for a circle."""


class Limits(NamedTuple):
    """How to take a reading, in metres."""

    range_min: float
    range_max: float
    longest: float
    inf_is_valid: bool
    error: float
    error_share: float
    """With `error`, the fields of `RangeError`."""


@kernel
def _is_return(reading: float, limits: Limits) -> bool:
    return 0 < reading < math.inf and limits.range_min <= reading <= limits.range_max


@kernel
def least(reading: float, limits: Limits) -> float:
    """As `RangeError.least`, for a number."""
    return max(reading - max(limits.error, limits.error_share * reading), 0.0)


@kernel
def _find_self_hits(readings: Array, layout: Layout, limits: Limits, is_self_hit: Flags) -> None:
    """Marks the returns from the robot's own body: those inside the footprint, unless they are part
    of a surface that goes on outside it. That is an obstacle which the robot has run into."""
    count, has_any = len(readings), False
    beyond = layout.reach + abs(layout.origin)  # No longer beam ends within `reach`.
    for k in range(count):
        is_self_hit[k] = False
        if readings[k] <= beyond and _is_return(readings[k], limits) and not layout.is_masked[k]:
            end = layout.origin + readings[k] * layout.directions[k]
            if end.real**2 + end.imag**2 < layout.reach**2:
                is_self_hit[k] = not len(layout.sides) or cl.encircles(
                    layout.sides, end.real, end.imag
                )
                has_any |= is_self_hit[k]
    if not has_any:
        return
    for sense in (1, -1):
        before = 0
        for turn in range(1, 2 * count):  # Twice around, for a surface that crosses the seam.
            k = sense * turn % count
            if is_self_hit[k] and not (is_self_hit[before] or layout.is_masked[before]):
                apart = readings[k] * layout.directions[k]
                apart -= readings[before] * layout.directions[before]
                if _is_return(readings[before], limits) and abs(apart) < _ONE_SURFACE:
                    is_self_hit[k] = False
            before = k


@kernel
def bridge(ranges: Array, longest_run: int, is_full_turn: bool) -> None:
    """Gives each run of up to so many unknown beams the range of its nearer neighbour. In a full
    turn, a run may cross the seam between the last beam and the first."""
    count, first, before = len(ranges), -1, -1
    for k in range(count):
        if not math.isnan(ranges[k]):
            if before < 0:
                first = k
            elif 1 < k - before <= longest_run + 1:
                ranges[before + 1 : k] = min(ranges[before], ranges[k])
            before = k
    if is_full_turn and first < before and first + count - before <= longest_run + 1:
        ranges[:first] = ranges[before + 1 :] = min(ranges[before], ranges[first])


@kernel
def read_ranges(
    readings: Array,
    of_layout: tuple[Any, ...],
    of_limits: tuple[Any, ...],
    ranges: Array,
    is_hit: Flags,
    is_self_hit: Flags,
) -> int:
    """Writes each beam's range, whether that ends on an obstacle, and whether it hits the robot.
    Counts those that are known. The tuples have the fields of a `Layout` and of `Limits`."""
    layout, limits = Layout(*of_layout), Limits(*of_limits)
    _find_self_hits(readings, layout, limits, is_self_hit)
    known = 0
    for k, reading in enumerate(readings):
        if is_self_hit[k] or layout.is_masked[k]:
            ranges[k] = math.nan
        elif _is_return(reading, limits):
            # A thing that came nearer than range_min would vanish. So its range r counts as
            # r - range_min + edge, which touches the footprint's edge when r falls to range_min.
            ranges[k] = max(least(min(reading, limits.longest), limits) - layout.unseen[k], 0.0)
        elif reading == math.inf and limits.inf_is_valid:
            ranges[k] = least(limits.longest, limits)
        else:  # REP 117: minus infinity means that something is too close to measure.
            ranges[k] = 0.0 if reading == -math.inf else math.nan
        is_hit[k] = ranges[k] < least(limits.longest, limits)
        known += not math.isnan(ranges[k])
    return known


@kernel
def count_unknown(ranges: Array, is_self_hit: Flags, is_masked: Flags) -> tuple[int, int]:
    """How many of the unknown beams hit the robot, and how many others are not masked."""
    self_hits = failed = 0
    for k in range(len(ranges)):
        if math.isnan(ranges[k]):
            self_hits += is_self_hit[k]
            failed += not (is_self_hit[k] or is_masked[k])
    return self_hits, failed
