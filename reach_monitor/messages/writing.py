"""Converts the plain classes of `safety` to messages."""

from __future__ import annotations

import array
from collections.abc import Iterable, Sequence

from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from reach_monitor import msg
from reach_monitor.messages.odometry import fill_odometry
from reach_monitor.messages.scan import scan_fields
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.safety.state.transforms import Transform
from reach_monitor.safety.verdict import Verdict


def stamp(time: float) -> Time:
    whole = int(time // 1)
    return Time(sec=whole, nanosec=min(int((time - whole) * 1e9), 999_999_999))


def header(time: float, frame: str) -> Header:
    return Header(stamp=stamp(time), frame_id=frame)


def odometry_from_estimate(estimate: Estimate) -> Odometry:
    message = Odometry(
        header=header(estimate.stamp, estimate.frame),
        child_frame_id=estimate.child_frame or "base_link",
    )
    fill_odometry(message, estimate)
    return message


def state_message(estimate: Estimate) -> msg.State:
    assert estimate.covariance is not None
    return msg.State(
        header=header(estimate.stamp, estimate.frame),
        names=estimate.names,
        values=estimate.values.tolist(),
        covariance=estimate.covariance.ravel().tolist(),
    )


def tf_message(transforms: Iterable[Transform]) -> TFMessage:
    message = TFMessage()
    for item in transforms:
        stamped = TransformStamped(header=header(item.stamp, item.parent))
        stamped.child_frame_id = item.child
        at, turn = stamped.transform.translation, stamped.transform.rotation
        at.x, at.y, at.z = map(float, item.translation)
        turn.x, turn.y, turn.z, turn.w = map(float, item.rotation)
        message.transforms.append(stamped)
    return message


def scan_message(scan: Scan) -> LaserScan:
    return LaserScan(
        header=header(scan.stamp, scan.frame),
        **scan_fields(scan),
        ranges=array.array("f", scan.ranges.tolist()),
    )


def verdict_message(verdict: Verdict, start: Header) -> msg.Verdict:
    return msg.Verdict(
        header=start,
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
        obstacle=verdict.obstacle,
    )


def tube_message(cycle: Cycle, states: Sequence[str], start: Header) -> msg.Tube:
    boxes = [
        msg.Box(start=first, end=last, lower=lower.tolist(), upper=upper.tolist())
        for first, last, lower, upper in (cycle.ahead.reach.tube.pieces() if cycle.ahead else ())
    ]
    return msg.Tube(header=start, states=states, boxes=boxes)
