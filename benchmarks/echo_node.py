"""Plain rclpy nodes that only pass messages on, over the guard's two hops and in its types.

`echo_node.py monitor NAMESPACE` answers an estimate or a command with a verdict, and
`echo_node.py arbiter NAMESPACE` answers a verdict with a command.
"""

from __future__ import annotations

import contextlib
import gc
import sys

import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException

from reach_monitor import msg
from reach_monitor.ros.node import NEWEST
from reach_monitor.ros.transport import without_shared_memory


def main(role: str, namespace: str) -> None:
    rclpy.init()
    with without_shared_memory() if role == "arbiter" else contextlib.nullcontext():
        node = rclpy.create_node(role, namespace=namespace)
    if role == "monitor":
        verdicts = node.create_publisher(msg.Verdict, "reach_monitor/verdict", 10)
        verdict = msg.Verdict()
        for kind, topic in ((Odometry, "odom"), (Twist, "cmd_vel_policy")):
            node.create_subscription(kind, topic, lambda _: verdicts.publish(verdict), NEWEST)
    else:
        commands = node.create_publisher(Twist, "cmd_vel", 10)
        command = Twist()
        node.create_subscription(
            msg.Verdict, "reach_monitor/verdict", lambda _: commands.publish(command), 10
        )
    gc.freeze()
    with contextlib.suppress(ExternalShutdownException, KeyboardInterrupt):
        rclpy.spin(node)


if __name__ == "__main__":
    main(*sys.argv[1:3])
