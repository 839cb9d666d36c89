"""Conversions between messages and the plain classes of `safety`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from reach_monitor import msg
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.errors import quote, suggest
from reach_monitor.reach.tube import Tube
from reach_monitor.safety.estimate import Estimate, euler_angles, quaternion
from reach_monitor.safety.verdict import Reason, Verdict

_TWIST_FIELDS = [f"{part}.{axis}" for part in ("linear", "angular") for axis in "xyz"]
_REASONS = {int(reason): reason for reason in Reason}


def seconds(time: Time) -> float:
    return float(time.sec + time.nanosec * 1e-9)


def stamp(time: float) -> Time:
    whole = int(time // 1)
    return Time(sec=whole, nanosec=min(int((time - whole) * 1e9), 999_999_999))


def header(time: float, frame: str) -> Header:
    return Header(stamp=stamp(time), frame_id=frame)


def estimate_from_odometry(message: Odometry) -> Estimate:
    pose, twist = message.pose.pose, message.twist.twist
    position, linear, angular = (
        (v.x, v.y, v.z) for v in (pose.position, twist.linear, twist.angular)
    )
    turn = pose.orientation
    covariance = np.zeros((12, 12))
    covariance[:6, :6] = np.reshape(message.pose.covariance, (6, 6))
    covariance[6:, 6:] = np.reshape(message.twist.covariance, (6, 6))
    values = np.array([*position, *euler_angles(turn.x, turn.y, turn.z, turn.w), *linear, *angular])
    return Estimate(seconds(message.header.stamp), message.header.frame_id, values, covariance)


def odometry_from_estimate(estimate: Estimate) -> Odometry:
    message = Odometry(header=header(estimate.stamp, estimate.frame), child_frame_id="base_link")
    pose, twist, values = message.pose.pose, message.twist.twist, estimate.values.tolist()
    for vector, first in ((pose.position, 0), (twist.linear, 6), (twist.angular, 9)):
        vector.x, vector.y, vector.z = values[first : first + 3]
    turn = pose.orientation
    turn.x, turn.y, turn.z, turn.w = quaternion(*values[3:6])
    message.pose.covariance = estimate.covariance[:6, :6].ravel()
    message.twist.covariance = estimate.covariance[6:, 6:].ravel()
    return message


class CommandCodec:
    """Between controls and a Twist. Other fields are dropped, since nothing certifies them."""

    def __init__(self, problem: Problem) -> None:
        fields = problem.require_robot()[0].command
        for control, field in zip(problem.controls, fields, strict=True):
            if field not in _TWIST_FIELDS:
                raise problem.source.error(
                    ("robot", "command", control),
                    f"a Twist has no field {quote(field)}",
                    suggest(field, _TWIST_FIELDS),
                )
        self._paths = [field.split(".") for field in fields]

    def read(self, message: Twist) -> list[float]:
        return [getattr(getattr(message, part), axis) for part, axis in self._paths]

    def write(self, command: Sequence[float]) -> Twist:
        message = Twist()
        for (part, axis), value in zip(self._paths, command, strict=True):
            setattr(getattr(message, part), axis, float(value))
        return message


def verdict_message(verdict: Verdict, frame: str) -> msg.Verdict:
    return msg.Verdict(
        header=header(verdict.stamp, frame),
        safe=verdict.safe,
        reason=int(verdict.reason),
        text=verdict.text,
        margin=verdict.margin,
        time_to_violation=verdict.time_to_violation,
        controls=verdict.controls,
        command_lower=verdict.command_lower,
        command_upper=verdict.command_upper,
        expiry=stamp(verdict.expiry),
        compute_time=verdict.compute_time,
    )


def verdict_from_message(message: msg.Verdict) -> Verdict:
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
    )


def tube_message(tube: Tube | None, states: Sequence[str], start: Header) -> msg.Tube:
    boxes = [
        msg.Box(start=first, end=last, lower=lower.tolist(), upper=upper.tolist())
        for first, last, lower, upper in (tube.pieces() if tube else ())
    ]
    return msg.Tube(header=start, states=states, boxes=boxes)
