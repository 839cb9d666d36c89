"""Exits with 0 once the monitor and the arbiter have both been heard in its namespace."""

from __future__ import annotations

import sys

import rclpy
from rclpy.executors import ExternalShutdownException

from reach_monitor import msg


def main() -> int:
    rclpy.init()
    node = rclpy.create_node("wait_for_guard")
    heard = set()
    for kind, topic in ((msg.Verdict, "reach_monitor/verdict"), (msg.Mode, "reach_monitor/mode")):
        node.create_subscription(kind, topic, lambda message: heard.add(type(message)), 1)
    try:
        while len(heard) < 2:
            rclpy.spin_once(node)
    except (KeyboardInterrupt, ExternalShutdownException):
        return 1
    finally:
        rclpy.try_shutdown()
    return 0


if __name__ == "__main__":
    sys.exit(main())
