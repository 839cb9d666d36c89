"""Turns the reading of a sonar, an infrared ranger or a proximity switch into beams."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.problem.robot_definition import SensorOptions
from reach_monitor.safety.obstacles.beams import FARTHEST, Beams, Timing
from reach_monitor.safety.obstacles.measurements import Cone
from reach_monitor.safety.verdict import CannotCertify, Reason

_SPACING = math.radians(1)
_STEEPEST_PITCH = math.radians(30)


class ConeMount(NamedTuple):
    """Where a range sensor is on the robot, and the direction of its x axis."""

    x: float
    y: float
    yaw: float
    pitch: float = 0.0


def cone_timing(cone: Cone, options: SensorOptions) -> Timing:
    """Raises `CannotCertify` for a reading that is malformed."""
    if not 0 <= cone.field_of_view < math.pi:
        needs = f"a field_of_view from 0 to below pi, in radians. It has {cone.field_of_view:g}"
    elif not (0 <= cone.min_range <= cone.max_range and cone.max_range > 0):
        needs = "a max_range above 0, and a min_range from 0 to that"
    else:
        return Timing(cone.stamp)
    raise CannotCertify(Reason.INVALID_SCAN, f"The {options.title} needs {needs}.")


def cone_beams(cone: Cone, options: SensorOptions, mount: ConeMount) -> Beams:
    """The cone seen from above. What it has met may be anywhere across its width."""
    half, pitch = max(cone.field_of_view, _SPACING) / 2, abs(mount.pitch)
    if not (pitch <= _STEEPEST_PITCH and pitch + half < math.pi / 2):
        raise CannotCertify(
            Reason.INVALID_TRANSFORM,
            f"The {options.title} points {math.degrees(pitch):.0f} degrees off the level, so it "
            "sees the floor or the ceiling. Check its transform, or remove the source.",
        )
    # A direction within `half` of the axis rises by at most pitch + half, and its bearing is
    # within asin(sin(half) / cos(pitch)) of the axis's.
    width = 2 * math.asin(min(math.sin(half) / math.cos(pitch), 1.0))
    count = math.ceil(width / _SPACING) + 1
    step = width / (count - 1)
    distance, is_hit = _reading(cone, options)
    ranges = options.range_error.least(np.full(count, distance)) * math.cos(pitch + half)
    hits, first_angle = np.full(count, is_hit), mount.yaw - width / 2
    if options.unknown_is_free:
        # A clear beam on each side makes the flanks of a hit's shadow known, so that they move too.
        ranges = np.pad(np.where(hits, ranges, FARTHEST), 1, constant_values=FARTHEST)
        hits, first_angle = np.pad(hits, 1), first_angle - step
    return Beams(
        timing=cone_timing(cone, options),
        origin=complex(mount.x, mount.y),
        first_angle=first_angle,
        step=step,
        ranges=ranges,
        is_hit=hits,
        longest=FARTHEST,
        advice=f"Its range, {cone.range:g}, is not valid." if math.isnan(distance) else "",
    )


def _reading(cone: Cone, options: SensorOptions) -> tuple[float, bool]:
    """The metres that are free, or NaN, and whether an obstacle ends them. See REP 117."""
    measured, reach = cone.range, min(cone.max_range, FARTHEST)
    # Some drivers clamp a reading to the limits, where REP 117 asks for an infinity.
    if measured == -math.inf or 0 < measured <= cone.min_range:
        return 0.0, True
    if measured in (math.inf, cone.max_range):
        return reach if options.inf_is_valid else math.nan, False
    if 0 < measured < cone.max_range:
        return min(measured, reach), True
    return math.nan, False
