"""Expresses odometry in the problem's frames, where the message has others.

An error is handled as a half-width per field, and handed on as the variance that gives that width.
A width of 0 means that the error is unreported, and stays 0.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.errors import quote
from reach_monitor.problem.robot_definition import ESTIMATE_FIELDS, Robot
from reach_monitor.safety.state import estimate as es
from reach_monitor.safety.state.estimate import Estimate, is_same_frame, wrapped
from reach_monitor.safety.state.frames import Frames
from reach_monitor.safety.state.transforms import Transforms
from reach_monitor.safety.verdict import CannotCertify, Reason

_POSITION = [es.X, es.Y]
_VELOCITY = [es.FORWARD, es.SIDEWAYS]
_PLANAR = [*_POSITION, es.YAW, *_VELOCITY, es.TURNING]
_NEGLIGIBLE = 1e-9


def of_base_frame(odometry: Estimate, robot: Robot, transforms: Transforms) -> Estimate:
    """The pose and twist of robot.base_frame, from those of the message's child frame.

    Raises `CannotCertify` unless tf joins the two rigidly, level and upright.
    """
    child, base = odometry.child_frame, robot.base_frame
    if not (child and base) or is_same_frame(child, base):
        return odometry
    x, y, yaw, is_upside_down = transforms.planar(child, base, odometry.stamp)
    if is_upside_down or not transforms.is_rigid(child, base):
        raise CannotCertify(
            Reason.INVALID_TRANSFORM,
            f"The odometry's child_frame_id {quote(child)} must be upright, and fixed to "
            f"robot.base_frame {quote(base)}. Publish odometry for that frame.",
        )
    if math.hypot(x, y) + abs(yaw) < _NEGLIGIBLE:
        return replace(odometry, child_frame=base)
    with np.errstate(all="ignore"):
        return _moved_to_base(odometry, robot, x, y, yaw)


def _moved_to_base(odometry: Estimate, robot: Robot, x: float, y: float, yaw: float) -> Estimate:
    """The odometry of robot.base_frame, which has this pose in the message's child frame."""
    arm = math.hypot(x, y)
    values, widths = odometry.values.copy(), _widths(odometry, robot)
    values[_POSITION] += _rotation(values[es.YAW]) @ (x, y)
    values[es.YAW] = wrapped(values[es.YAW] + yaw)
    # The lever arm: a point at r on a body that turns at w moves at v + w x r.
    velocity = values[_VELOCITY] + values[es.TURNING] * np.array([-y, x])
    values[_VELOCITY] = _mixed(_rotation(-yaw), velocity)
    # A yaw error e moves the arm's end by at most arm * e, since a chord is shorter than its arc.
    widths[_POSITION] += arm * widths[es.YAW] * (widths[_POSITION] > 0)
    speeds = widths[_VELOCITY] + np.abs([y, x]) * widths[es.TURNING]
    is_reported = _mixed(np.abs(_rotation(yaw)), widths[_VELOCITY]) != 0
    widths[_VELOCITY] = _mixed(np.abs(_rotation(yaw)), speeds) * is_reported
    covariance = _with_widths(odometry, robot, widths, _PLANAR)
    return replace(odometry, values=values, covariance=covariance, child_frame=robot.base_frame)


def in_world_frame(odometry: Estimate, robot: Robot, transforms: Transforms) -> Estimate:
    """The odometry with its pose in robot.frame, by way of tf. The twist is in the robot's axes.

    A localizer's transform makes up for the odometry's drift, so the error stated in robot.frames
    replaces the pose's own. A static transform does not, so there the two add up.
    Raises `CannotCertify` if there is no usable transform.
    """
    frame, base, stamp = odometry.frame, odometry.child_frame, odometry.stamp
    x, y = odometry.values[_POSITION].tolist()
    position = (0.0, 0.0)
    for _ in range(2):  # The error is stated at the robot, which the first round finds.
        frames = Frames(robot, transforms, base, stamp, position)
        placement = frames.placement(frame, "The estimate")
        position = placement.place((x, y))
    values = odometry.values.copy()
    values[_POSITION] = position
    values[es.Z] += placement.z
    values[es.YAW] = wrapped(values[es.YAW] + placement.yaw)
    widths = np.zeros(len(values))
    if transforms.is_static(robot.frame, frame):
        widths = _widths(odometry, robot)
        widths[_POSITION] = _mixed(np.abs(_rotation(placement.yaw)), widths[_POSITION])
    widths[_POSITION] += placement.position_error
    widths[es.YAW] += placement.yaw_error
    covariance = _with_widths(odometry, robot, widths, [*_POSITION, es.YAW])
    return replace(odometry, frame=robot.frame, values=values, covariance=covariance)


def _widths(odometry: Estimate, robot: Robot) -> Array:
    """The half-width of each field's error. NaN for a variance that is none."""
    assert odometry.covariance is not None
    floors = dict(zip(robot.estimate, robot.floor, strict=True))
    spreads = robot.sigmas * np.sqrt(odometry.covariance.diagonal())
    return np.maximum(spreads, [floors.get(field, 0.0) for field in ESTIMATE_FIELDS])


def _with_widths(odometry: Estimate, robot: Robot, widths: Array, fields: list[int]) -> Array:
    """The odometry's covariance, but with these fields independent and of these widths."""
    assert odometry.covariance is not None
    covariance = odometry.covariance.copy()
    covariance[fields, :] = covariance[:, fields] = 0.0
    covariance[fields, fields] = (widths[fields] / robot.sigmas) ** 2
    return covariance


def _rotation(angle: float) -> Array:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -sin], [sin, cos]])


def _mixed(matrix: Array, vector: Array) -> Array:
    """matrix @ vector, where an unused axis stays out of the other, even if it holds NaN."""
    return np.where(np.abs(matrix) > _NEGLIGIBLE, matrix * vector, 0.0).sum(axis=1)
