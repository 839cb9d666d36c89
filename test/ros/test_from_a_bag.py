"""The two files of `init --from`, through the real nodes."""

import math
import subprocess
import sys
from contextlib import ExitStack

import pytest
from geometry_msgs.msg import Twist, TwistStamped, Vector3
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header

from reach_monitor import msg
from reach_monitor.messages import reading, writing
from support.command import in_process
from support.estimates import estimate
from support.graph import because
from support.recordings import recording


@pytest.fixture
def start(graph, tmp_path, monkeypatch):
    """Starts a node as robot.launch.py does."""
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    with ExitStack() as stack:

        def start(name):
            command = [sys.executable, "-m", f"reach_monitor.ros.{name}_node", "--ros-args"]
            command += ["-r", f"__ns:={graph.namespace}", "--params-file", "robot.params.yaml"]
            process = subprocess.Popen([*command, "-p", "problem:=robot.yaml"], cwd=tmp_path)
            stack.enter_context(process)
            stack.callback(process.terminate)

        yield start


def test_nodes_guard_the_recorded_base_and_call_a_long_gap_stale(graph, start, tmp_path):
    base = f"{graph.namespace}/base_controller"
    with recording(tmp_path / "bag", start=30) as robot:
        robot.odometry(f"{base}/odom")
        robot.command(f"{base}/cmd_vel", "geometry_msgs/msg/TwistStamped")
        robot.scan(f"{graph.namespace}/lidar")
    options = ["--from", tmp_path / "bag", "--footprint", 0.2]
    assert in_process("init", tmp_path / "robot.yaml", *options).returncode == 0

    epoch = graph.now() - 5

    def now():
        return graph.now() - epoch

    def scan():
        header = Header(stamp=writing.stamp(now()), frame_id="laser")
        ranges = [3.0] * 180
        return LaserScan(
            header=header, angle_increment=math.tau / 180, range_max=8.0, ranges=ranges
        )

    graph.repeat(Clock, "/clock", lambda: Clock(clock=writing.stamp(now())), period=0.01)
    odometry = graph.repeat(
        Odometry, f"{base}/odom", lambda: writing.odometry_from_estimate(estimate(now()))
    )
    graph.repeat(LaserScan, "lidar", scan, period=0.1)
    asked = TwistStamped(twist=Twist(linear=Vector3(x=0.9)))
    graph.repeat(TwistStamped, "cmd_vel_policy", lambda: asked, period=0.1)
    graph.listen("base", TwistStamped, f"{base}/cmd_vel")
    start("monitor")
    start("arbiter")
    graph.expect("base", lambda command: command.twist.linear.x == 0.4)
    assert not graph.heard["cmd_vel"]

    odometry.cancel()
    graph.expect("verdict", because(msg.Verdict.STALE_ESTIMATE))
    epoch -= 70
    late = now() + 0.5

    def is_late(verdict):  # A monitor that is short of CPU says that instead.
        is_overloaded = verdict.reason == msg.Verdict.DEADLINE_MISSED
        return reading.seconds(verdict.header.stamp) > late and not is_overloaded

    assert graph.expect("verdict", is_late).reason == msg.Verdict.STALE_ESTIMATE
