"""The `policy` node reads scans."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import Twist
from sensor_msgs.msg import LaserScan

from support.lidar_policy import PlainPolicy, lidar_problem


def test_policy_node_gives_the_formulas_command_for_a_scan(graph, tmp_path):
    ranges = np.where(np.arange(360) < 180, math.inf, 0.8)
    formulas = PlainPolicy()
    for _ in range(50):  # Until what it remembers has settled.
        expected = formulas.act(
            0j, 0.0, lambda angles: ranges[np.rint(np.degrees(angles)).astype(int)]
        )

    def scan():
        message = LaserScan(angle_increment=math.radians(1), range_max=8.0, ranges=ranges.tolist())
        message.header.stamp = graph.node.get_clock().now().to_msg()
        return message

    graph.listen("asked", Twist, "cmd_vel_policy")
    graph.localize({"x": 0.0, "y": 0.0, "yaw": 0.0})
    graph.repeat(LaserScan, "scan", scan, period=0.1)
    graph.start("policy", lidar_problem(tmp_path))
    assert expected[1] > 0.1
    graph.expect("asked", lambda m: (m.linear.x, m.angular.z) == pytest.approx(expected, abs=1e-4))
