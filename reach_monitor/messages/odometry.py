"""Fills an Odometry message. It imports no ROS, so it serves bags too."""

from __future__ import annotations

from typing import Any

from reach_monitor.safety.state.estimate import Estimate, quaternion


def fill_odometry(message: Any, estimate: Estimate) -> None:
    """Sets the pose, the twist and their covariances from an estimate of `ESTIMATE_FIELDS`."""
    assert estimate.covariance is not None
    pose = message.pose.pose
    twist = message.twist.twist
    values = estimate.values.tolist()
    for vector, first in ((pose.position, 0), (twist.linear, 6), (twist.angular, 9)):
        vector.x, vector.y, vector.z = values[first : first + 3]
    turn = pose.orientation
    turn.x, turn.y, turn.z, turn.w = quaternion(*values[3:6])
    message.pose.covariance = estimate.covariance[:6, :6].ravel()
    message.twist.covariance = estimate.covariance[6:, 6:].ravel()
