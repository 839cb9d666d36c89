"""The launch files under the real `ros2 launch`."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")
pytest.importorskip("launch_ros", reason="needs launch_ros, which has no wheel")
if not shutil.which("ros2"):
    pytest.skip("needs the ros2 command", allow_module_level=True)

from geometry_msgs.msg import Twist
from rosgraph_msgs.msg import Clock

from reach_monitor.msg import Mode, Verdict
from reach_monitor.ros import convert, reading
from reach_monitor.simulation.scenario import DEMO_PROBLEM


@contextmanager
def launched(name, **arguments):
    words = [f"{key}:={value}" for key, value in arguments.items()]
    command = ["ros2", "launch", "--noninteractive", "reach_monitor", name, *words]
    process = subprocess.Popen(command)
    try:
        yield
    finally:
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0


def test_robot_launch_applies_all_its_arguments(graph, tmp_path):
    parameters = tmp_path / "parameters.yaml"
    parameters.write_text("/**/monitor:\n  ros__parameters:\n    verdict_periods: 6\n")
    started = graph.now()

    def sim_time():
        return 5 + graph.now() - started

    graph.repeat(Clock, "/clock", lambda: Clock(clock=convert.stamp(sim_time())), period=0.01)
    graph.localize({"y": 2.0}, clock=sim_time)
    arguments = {"namespace": graph.namespace, "use_sim_time": "true", "params_file": parameters}
    with launched("robot.launch.py", problem=DEMO_PROBLEM, **arguments):
        verdict = graph.expect("verdict", lambda message: message.safe)
        stamp = reading.seconds(verdict.header.stamp)
        assert stamp < 1000
        assert reading.seconds(verdict.expiry) - stamp == pytest.approx(0.3)
        graph.expect("mode", lambda mode: mode.reason == Mode.NO_COMMAND)


def test_demo_launch_drives_and_then_stops_the_robot(graph):
    graph.listen("root verdict", Verdict, "/reach_monitor/verdict")
    graph.listen("root mode", Mode, "/reach_monitor/mode")
    with launched("demo.launch.py", domain_id=os.environ["ROS_DOMAIN_ID"]):
        graph.expect("root mode", lambda mode: mode.driver == Mode.POLICY)
        verdict = graph.expect("root verdict", lambda m: m.reason == Verdict.LOOK_AHEAD)
        assert "pillar" in verdict.text


def test_replay_launch_starts_the_guard_on_the_bags_clock_and_off_its_command_topic(graph):
    graph.listen("replayed", Twist, "reach_monitor/replayed_cmd_vel")
    arguments = {
        "namespace": graph.namespace,
        "domain_id": os.environ["ROS_DOMAIN_ID"],
        "delay": 600,
    }
    with launched("replay.launch.py", problem=DEMO_PROBLEM, bag="unplayed", **arguments):
        graph.expect("verdict", lambda message: message.reason == Verdict.CLOCK_PAUSED)
        graph.expect("replayed")
        assert graph.heard["cmd_vel"] == []
