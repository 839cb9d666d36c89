"""Seconds from starting the monitor's process to its first safe verdict, with a warm cache."""

from __future__ import annotations

import os
import statistics
import sys
import time

import rclpy
from common import hardware
from nav_msgs.msg import Odometry

from reach_monitor import load_problem, msg, verify
from reach_monitor.ros.processes import NodeProcess, isolation
from reach_monitor.simulation.scenario import DEMO_PROBLEM

TARGET = 5.0


def measure(namespace: str) -> float:
    node = rclpy.create_node("probe", namespace=namespace)
    odometry = []
    verdicts = []
    node.create_subscription(Odometry, "odom", odometry.append, 10)
    node.create_subscription(msg.Verdict, "reach_monitor/verdict", verdicts.append, 10)
    children = [NodeProcess("simulator", namespace, {"problem": DEMO_PROBLEM})]
    try:
        deadline = time.monotonic() + 60
        while not odometry and time.monotonic() < deadline:
            rclpy.spin_once(node, timeout_sec=0.1)
        started = time.monotonic()
        children.append(NodeProcess("monitor", namespace, {"problem": DEMO_PROBLEM}))
        while not any(verdict.safe for verdict in verdicts):
            if time.monotonic() > deadline:
                raise TimeoutError(children[-1].output())
            rclpy.spin_once(node, timeout_sec=0.1)
        return time.monotonic() - started
    finally:
        for child in children:
            child.stop()
        node.destroy_node()


def main() -> int:
    verify(load_problem(DEMO_PROBLEM))
    os.environ.update(isolation())
    rclpy.init()
    seconds = [measure(f"/start_{os.getpid()}_{run}") for run in range(5)]
    rclpy.shutdown()
    median = statistics.median(seconds)
    worst = max(seconds)
    print(f"{hardware()}\nmedian {median:.2f} s, worst {worst:.2f} s (target: {TARGET:g})")
    return 0 if max(seconds) <= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
