"""Converts messages to the plain classes of `safety`. It imports no ROS, so it serves bags too."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from reach_monitor.safety.obstacles.measurements import Grid, GridUpdate, Scan
from reach_monitor.safety.state.estimate import Estimate, euler_angles
from reach_monitor.safety.state.transforms import Transform
from reach_monitor.safety.verdict import Reason, Verdict

_REASONS = {int(reason): reason for reason in Reason}
_LEVEL = 1e-3
"""Radians of roll and pitch together, below which a map counts as level."""


def seconds(time: Any) -> float:
    return float(time.sec + time.nanosec * 1e-9)


def frame_of(message: Any) -> str:
    return str(message.header.frame_id) if hasattr(message, "header") else ""


def _pose(pose: Any) -> tuple[float, ...]:
    """The pose as x, y, z in metres, and roll, pitch, yaw in radians."""
    at = pose.position
    turn = pose.orientation
    return (at.x, at.y, at.z, *euler_angles(turn.x, turn.y, turn.z, turn.w))


def from_pose(message: Any) -> Estimate:
    """The estimate in a PoseWithCovarianceStamped. Its twist is 0."""
    values = np.zeros(12)
    covariance = np.zeros((12, 12))
    values[:6] = _pose(message.pose.pose)
    covariance[:6, :6] = message.pose.covariance.reshape(6, 6)
    return Estimate(
        stamp=seconds(message.header.stamp),
        frame=message.header.frame_id,
        values=values,
        covariance=covariance,
    )


def from_odometry(message: Any) -> Estimate:
    header, pose, twist = message.header, message.pose, message.twist
    linear, angular = twist.twist.linear, twist.twist.angular
    speeds = linear.x, linear.y, linear.z, angular.x, angular.y, angular.z
    covariance = np.zeros((12, 12))
    covariance[:6, :6] = pose.covariance.reshape(6, 6)
    covariance[6:, 6:] = twist.covariance.reshape(6, 6)
    return Estimate(
        stamp=seconds(header.stamp),
        frame=header.frame_id,
        values=np.array(_pose(pose.pose) + speeds, np.float64),
        covariance=covariance,
        child_frame=message.child_frame_id,
    )


def from_state(message: Any) -> Estimate:
    """The estimate in a State message.

    Arrays of the wrong length are passed on or become NaN, so that the monitor refuses them.
    """
    values, lower, upper, flat = (
        np.array(part, np.float64)
        for part in (message.values, message.lower, message.upper, message.covariance)
    )
    count = len(values)
    bounds = None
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
        stamp=seconds(header.stamp),
        frame=header.frame_id,
        values=values,
        covariance=covariance,
        bounds=bounds,
        names=tuple(message.names),
    )


def from_scan(message: Any) -> Scan:
    with np.errstate(invalid="ignore"):  # A signalling NaN.
        ranges = np.array(message.ranges, np.float64)
    return Scan(
        stamp=seconds(message.header.stamp),
        frame=message.header.frame_id,
        angle_min=message.angle_min,
        angle_increment=message.angle_increment,
        time_increment=message.time_increment,
        range_max=message.range_max,
        ranges=ranges,
        range_min=message.range_min,
        scan_time=message.scan_time,
    )


def from_grid(message: Any) -> Grid:
    """The map in an OccupancyGrid. A tilted one gets a yaw of NaN, so that it is refused."""
    info = message.info
    cells = np.asarray(message.data, np.int8)
    x, y, _, roll, pitch, yaw = _pose(info.origin)
    yaw = yaw if abs(roll) + abs(pitch) < _LEVEL else math.nan
    if cells.size == info.height * info.width:
        cells = cells.reshape(info.height, info.width)
    return Grid(
        stamp=seconds(message.header.stamp),
        frame=message.header.frame_id,
        origin=(x, y, yaw),
        resolution=info.resolution,
        cells=cells,
    )


def from_grid_update(message: Any) -> GridUpdate:
    """An OccupancyGridUpdate. Cells that do not fit its size stay flat, so that it is refused."""
    cells = np.asarray(message.data, np.int8)
    if cells.size == message.height * message.width:
        cells = cells.reshape(message.height, message.width)
    return GridUpdate(
        stamp=seconds(message.header.stamp),
        frame=message.header.frame_id,
        row=message.y,
        column=message.x,
        cells=cells,
    )


def from_tf(message: Any) -> list[Transform]:
    """The transforms in a TFMessage."""
    transforms = []
    for item in message.transforms:
        at = item.transform.translation
        turn = item.transform.rotation
        transforms.append(
            Transform(
                stamp=seconds(item.header.stamp),
                parent=item.header.frame_id,
                child=item.child_frame_id,
                translation=(at.x, at.y, at.z),
                rotation=(turn.x, turn.y, turn.z, turn.w),
            )
        )
    return transforms


def from_verdict(message: Any) -> Verdict:
    """The verdict in a message. It is safe only if the flag and the reason both say so."""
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
