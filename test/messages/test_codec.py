"""Commands in any message type."""

import math

import pytest

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")

from std_msgs.msg import Float64MultiArray

from reach_monitor import ProblemError, load_problem
from reach_monitor.messages.codec import Codec, message_type
from reach_monitor.problem.errors import Mistake
from reach_monitor.simulation.scenario import DEMO_PROBLEM


def codec(kind, *fields):
    return Codec(
        message_type(kind),
        load_problem(DEMO_PROBLEM),
        "command",
        dict(zip("ab", fields, strict=True)),
    )


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("geometry_msgs/msg/Twist", ["twist.linear.x", "angular.z"]),
        ("geometry_msgs/TwistStamped", ["linear.x", "twist.angular.z"]),
        ("std_msgs/msg/Float32MultiArray", ["data[2]", "data[0]"]),
        ("nav_msgs/msg/Path", ["poses[1].pose.position.x", "poses[0].pose.position.y"]),
    ],
)
def test_commands_of_any_type_round_trip(kind, fields):
    chosen = codec(kind, *fields)
    assert chosen.read(chosen.write([0.5, -2.0], 3.0, "base")) == [0.5, -2.0]


def test_short_array_reads_as_nan_and_bad_types_and_fields_are_named():
    short = codec("std_msgs/Float64MultiArray", "data[0]", "data[1]").read(
        Float64MultiArray(data=[1])
    )
    assert all(map(math.isnan, short))
    for kind, field in (
        ("geometry_msgs/Twist", "linear.w"),
        ("std_msgs/Int32MultiArray", "data[0]"),
    ):
        with pytest.raises(ProblemError, match="no floating-point field"):
            codec(kind, field, field)
    for name in ("os/System", "std_msgs/Nothing", "Twist"):
        with pytest.raises(Mistake, match="no such message type"):
            message_type(name)
