"""Messages to the plain classes of `safety`. It imports no ROS, so it serves bags too."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from reach_monitor.safety.obstacles.measurements import Grid, Scan
from reach_monitor.safety.state.estimate import Estimate, euler_angles
from reach_monitor.safety.verdict import Reason, Verdict

_REASONS = {int(reason): reason for reason in Reason}
_LEVEL = 1e-3


def seconds(time: Any) -> float:
    return float(time.sec + time.nanosec * 1e-9)


def frame_of(message: Any) -> str:
    return str(message.header.frame_id) if hasattr(message, "header") else ""


def _pose(pose: Any) -> tuple[float, ...]:
    at, turn = pose.position, pose.orientation
    return (at.x, at.y, at.z, *euler_angles(turn.x, turn.y, turn.z, turn.w))


def from_pose(message: Any) -> Estimate:
    """From a PoseWithCovarianceStamped. The twist is 0."""
    values, covariance = np.zeros(12), np.zeros((12, 12))
    values[:6], covariance[:6, :6] = _pose(message.pose.pose), message.pose.covariance.reshape(6, 6)
    return Estimate(seconds(message.header.stamp), message.header.frame_id, values, covariance)


def from_odometry(message: Any) -> Estimate:
    estimate, linear, angular = (
        from_pose(message),
        message.twist.twist.linear,
        message.twist.twist.angular,
    )
    assert estimate.covariance is not None
    estimate.values[6:] = linear.x, linear.y, linear.z, angular.x, angular.y, angular.z
    estimate.covariance[6:, 6:] = message.twist.covariance.reshape(6, 6)
    return estimate


def from_state(message: Any) -> Estimate:
    """Arrays that do not fit stay so, for the monitor to refuse."""
    values, lower, upper, flat = (
        np.array(part, np.float64)
        for part in (message.values, message.lower, message.upper, message.covariance)
    )
    count, bounds = len(values), None
    if len(lower) or len(upper):
        bounds = np.full(count, np.nan)
        if len(lower) == len(upper) == count:
            with np.errstate(all="ignore"):
                widths = np.maximum(upper - values, values - lower) * (1 + 1e-15)
            bounds = np.where((lower <= values) & (values <= upper), widths, np.nan)
    covariance = flat.reshape(count, count) if len(flat) == count * count else flat
    if not len(flat):
        covariance = np.zeros((count, count)) if bounds is None else None  # type: ignore[assignment]
    header = message.header
    return Estimate(
        seconds(header.stamp), header.frame_id, values, covariance, bounds, tuple(message.names)
    )


def from_scan(message: Any) -> Scan:
    angles = (message.angle_min, message.angle_increment, message.time_increment)
    with np.errstate(invalid="ignore"):  # A signalling NaN.
        ranges = np.array(message.ranges, np.float64)
    return Scan(
        seconds(message.header.stamp), message.header.frame_id, *angles, message.range_max, ranges
    )


def from_grid(message: Any) -> Grid:
    info, cells = message.info, np.asarray(message.data, np.int8)
    x, y, _, roll, pitch, yaw = _pose(info.origin)
    yaw = yaw if abs(roll) + abs(pitch) < _LEVEL else math.nan
    if cells.size == info.height * info.width:
        cells = cells.reshape(info.height, info.width)
    return Grid(
        seconds(message.header.stamp), message.header.frame_id, (x, y, yaw), info.resolution, cells
    )


def from_verdict(message: Any) -> Verdict:
    """Safe only if the flag and the reason both say so."""
    reason = _REASONS.get(message.reason, Reason.NOT_SET)
    return Verdict(
        stamp=seconds(message.header.stamp),
        reason=Reason.NOT_SET if reason == Reason.SAFE and not message.safe else reason,
        text=message.text,
        margin=message.margin,
        time_to_violation=message.time_to_violation,
        controls=tuple(message.controls),
        command_lower=tuple(message.command_lower),
        command_upper=tuple(message.command_upper),
        expiry=seconds(message.expiry),
        compute_time=message.compute_time,
        obstacle=message.obstacle,
    )
