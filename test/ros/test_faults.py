"""Faults on real processes. Each ends in the fallback, and service resumes when it ends."""

import math
import signal
import subprocess
import sys

import pytest

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")

from geometry_msgs.msg import Twist
from nav_msgs.msg import OccupancyGrid, Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan

from reach_monitor.messages import writing
from reach_monitor.msg import Mode, Verdict
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.estimates import estimate
from support.graph import because

FLOOD = """
import sys, time, rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
rclpy.init()
node, kind = rclpy.create_node("flood"), Odometry if sys.argv[1].endswith("odom") else Twist
publisher, latest = node.create_publisher(kind, sys.argv[1], 1), []
node.create_subscription(kind, sys.argv[2], lambda message: latest.append(message), 1)
due = time.monotonic()
while True:
    rclpy.spin_once(node, timeout_sec=0)
    del latest[:-1]
    for message in latest:
        publisher.publish(message)
    due = max(due + 0.001, time.monotonic() - 0.01)
    time.sleep(max(due - time.monotonic(), 0))
"""


def is_moving(truth):
    return truth.twist.twist.linear.x > 0.4


def is_resting(truth):
    return abs(truth.twist.twist.linear.x) < 0.02


@pytest.fixture
def far_goal(write):
    return write.demo(
        safe=["abs(y) < 50"],
        inputs={"goal_x": 6, "goal_y": 0},
        definitions__ahead=4,
        definitions__left=0,
    )


def start_all(graph, problem):
    nodes = {
        name: graph.start(name, problem) for name in ("simulator", "policy", "arbiter", "monitor")
    }
    graph.expect("truth", is_moving)
    return nodes


def test_killed_or_frozen_nodes_stop_the_robot_until_they_are_back(graph, far_goal):
    nodes = start_all(graph, far_goal)
    causes = {"monitor": Mode.VERDICT_EXPIRED, "policy": Mode.NO_COMMAND}
    for name, cause in causes.items():
        for number in (signal.SIGSTOP, signal.SIGKILL):
            nodes[name].process.send_signal(number)
            graph.expect("mode", because(cause))
            graph.expect("truth", is_resting)
            if number == signal.SIGSTOP:
                nodes[name].process.send_signal(signal.SIGCONT)
            else:
                nodes[name] = graph.start(name, far_goal)
            graph.expect("truth", is_moving)


def test_cut_estimates_select_the_fallback_until_they_are_back(graph):
    for name in ("policy", "arbiter", "monitor"):
        graph.start(name, DEMO_PROBLEM)
    odometry = graph.localize({"y": 2.0})
    graph.expect("mode", because(Mode.CERTIFIED))
    odometry.cancel()
    graph.expect("verdict", because(Verdict.STALE_ESTIMATE))
    graph.expect("cmd_vel", lambda sent: sent == Twist())
    odometry.reset()
    graph.expect("mode", because(Mode.CERTIFIED))


@pytest.mark.parametrize("topic", ["odom", "cmd_vel_policy"])
def test_flood_at_one_kilohertz_leaves_normal_service(graph, far_goal, topic):
    source, sink = f"{graph.namespace}/source", f"{graph.namespace}/{topic}"
    for name, own in (
        ("simulator", "odom"),
        ("policy", "cmd_vel_policy"),
        ("arbiter", ""),
        ("monitor", ""),
    ):
        graph.start(name, far_goal, *[f"{topic}:=source"] * (own == topic))
    with subprocess.Popen([sys.executable, "-c", FLOOD, sink, source]) as flood:
        try:
            graph.expect("truth", is_moving)
            distance = graph.expect("truth").pose.pose.position.x
            graph.expect("truth", lambda truth: truth.pose.pose.position.x > distance + 1)
        finally:
            flood.kill()


def test_bad_messages_crash_nothing(graph, write):
    path = write.demo(
        robot__footprint=0.2, robot__scan={}, robot__map={}, robot__fallback__speed="-0.2 * v"
    )
    nodes = [graph.start(name, path) for name in ("monitor", "arbiter", "policy")]
    odometry = writing.odometry_from_estimate(estimate(y=2.0))

    def stamped(message):
        message.header = writing.header(graph.now(), "odom")
        return message

    scan, grid = LaserScan(), OccupancyGrid()
    grid.info.width, grid.info.height = 4_000_000_000, 4_000_000_000
    for kind, topic, message in (
        (Odometry, "odom", odometry),
        (LaserScan, "scan", scan),
        (OccupancyGrid, "map", grid),
    ):
        graph.repeat(kind, topic, lambda message=message: stamped(message))
    nonsense = graph.repeat(
        Verdict, "reach_monitor/verdict", lambda: Verdict(safe=True, reason=200)
    )
    graph.expect("verdict", because(Verdict.INVALID_MAP))
    grid.info.width, grid.info.height, grid.info.resolution, grid.data = 1, 1, 9.0, [0]
    grid.info.origin.position.x = -4.0
    graph.expect("verdict", because(Verdict.INVALID_SCAN))
    scan.angle_increment, scan.range_max, scan.ranges = math.tau / 100, 5.0, [3.0] * 100
    odometry.pose.pose.orientation.w = 0.0
    graph.expect("verdict", because(Verdict.INVALID_ESTIMATE))
    odometry.pose.pose.orientation.w = 1.0
    nonsense.cancel()
    graph.expect("mode", because(Mode.CERTIFIED))
    assert all(node.process.poll() is None and "Traceback" not in node.output() for node in nodes)


def test_paused_and_rewound_clock_select_the_fallback_until_time_runs(graph):
    time = {"now": 100.0, "step": 0.01}

    def tick():
        time["now"] += time["step"]
        return Clock(clock=writing.stamp(time["now"]))

    graph.repeat(Clock, "/clock", tick, period=0.01)
    graph.localize({"y": 2.0}, clock=lambda: time["now"])
    for name in ("policy", "arbiter", "monitor"):
        graph.start(name, DEMO_PROBLEM, use_sim_time=True)
    graph.expect("mode", because(Mode.CERTIFIED))
    time["step"] = 0
    graph.expect("mode", because(Mode.CLOCK_PAUSED))
    graph.expect("verdict", because(Verdict.CLOCK_PAUSED))
    assert graph.expect("cmd_vel") == Twist()
    time.update(now=1.0, step=0.01)
    assert graph.expect("mode", because(Mode.CERTIFIED)).header.stamp.sec < 100
