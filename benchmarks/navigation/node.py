"""One of the public policies as a ROS node of its own. It knows nothing of reach_monitor.

python -m navigation.node POLICIES_FOLDER NAME GOAL_X GOAL_Y --ros-args -r cmd_vel:=cmd_vel_policy
"""

from __future__ import annotations

import argparse
import contextlib
import math
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan

from navigation.policies import POLICIES, Controller, Senses


class PolicyNode(Node):
    def __init__(self, controller: Controller, goal: complex) -> None:
        super().__init__("lidar_policy")
        self._controller = controller
        self._goal = goal
        self._newest: dict[type, Odometry | LaserScan] = {}
        for kind, topic in ((Odometry, "odom"), (LaserScan, "scan")):
            self.create_subscription(kind, topic, self._keep, qos_profile_sensor_data)
        self._commands = self.create_publisher(Twist, "cmd_vel", 10)
        self.create_timer(controller.period, self._act)

    def _keep(self, message: Odometry | LaserScan) -> None:
        self._newest[type(message)] = message

    def _act(self) -> None:
        if len(self._newest) < 2:
            return
        odometry = self._newest[Odometry]
        scan = self._newest[LaserScan]
        pose = odometry.pose.pose
        twist = odometry.twist.twist
        state = {
            "x": pose.position.x,
            "y": pose.position.y,
            "yaw": 2 * math.atan2(pose.orientation.z, pose.orientation.w),
            "v": twist.linear.x,
            "omega": twist.angular.z,
        }
        angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        command = Twist()
        senses = Senses(state=state, goal=self._goal, ranges=np.array(scan.ranges), angles=angles)
        command.linear.x, command.angular.z = self._controller(senses)
        self._commands.publish(command)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", type=Path)
    parser.add_argument("name", choices=POLICIES)
    parser.add_argument("goal", type=float, nargs=2)
    options, _ = parser.parse_known_args()
    rclpy.init()
    node = PolicyNode(POLICIES[options.name][0](options.policies), complex(*options.goal))
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
