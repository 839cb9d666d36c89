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

from reach_monitor.messages import reading, writing
from reach_monitor.msg import Mode, Verdict
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.problems import edited


@contextmanager
def launched(name, **arguments):
    words = [f"{key}:={value}" for key, value in arguments.items()]
    command = ["ros2", "launch", "--noninteractive", "reach_monitor", name, *words]
    process = subprocess.Popen(command)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0


def test_robot_launch_applies_all_its_arguments(graph, tmp_path):
    parameters = tmp_path / "parameters.yaml"
    parameters.write_text("/**/monitor:\n  ros__parameters:\n    verdict_periods: 6\n")
    started = graph.now()

    def sim_time():
        return 5 + graph.now() - started

    graph.repeat(Clock, "/clock", lambda: Clock(clock=writing.stamp(sim_time())), period=0.01)
    graph.localize({"y": 2.0}, clock=sim_time)
    arguments = {"namespace": graph.namespace, "use_sim_time": "true", "params_file": parameters}
    with launched("robot.launch.py", problem=DEMO_PROBLEM, **arguments):
        verdict = graph.expect("verdict", lambda message: message.safe)
        stamp = reading.seconds(verdict.header.stamp)
        assert stamp < 1000
        assert reading.seconds(verdict.expiry) - stamp == pytest.approx(0.3)
        graph.expect("mode", lambda mode: mode.reason == Mode.NO_COMMAND)


def test_parameter_file_keeps_its_use_sim_time_and_the_home_folder_is_expanded(
    graph, tmp_path, monkeypatch
):
    (tmp_path / "parameters.yaml").write_text("/**:\n  ros__parameters: {use_sim_time: true}\n")
    monkeypatch.setenv("HOME", str(tmp_path))
    problem = edited(DEMO_PROBLEM, tmp_path)
    files = {"problem": f"~/{problem.name}", "params_file": "~/parameters.yaml"}
    with launched("robot.launch.py", namespace=graph.namespace, **files):
        graph.expect("mode", lambda mode: mode.reason == Mode.CLOCK_PAUSED)


@pytest.mark.parametrize(
    ("arguments", "parameters", "words"),
    [
        (["problem:=nope.yaml"], "latch: true", "nope.yaml"),
        (["params_file:=parms.yaml"], "latch: true", "parms.yaml"),
        (["use_sim_time:=maybe"], "latch: true", "Use true or false"),
        ([], "recovery_tim: 1.0", "Did you mean 'recovery_time'"),
        ([], "recovery_time: -1.0", "arbiter node has refused"),
    ],
)
def test_bad_input_fails_the_launch(tmp_path, arguments, parameters, words):
    (path := tmp_path / "parameters.yaml").write_text(
        f"/**:\n  ros__parameters: {{{parameters}}}\n"
    )
    command = ["ros2", "launch", "--noninteractive", "reach_monitor", "robot.launch.py"]
    command += [f"problem:={DEMO_PROBLEM}", f"params_file:={path}", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert done.returncode == 1
    assert words in done.stdout + done.stderr


def test_killed_arbiter_respawns_into_the_fallback_and_keeps_a_latch(graph, tmp_path):
    (path := tmp_path / "parameters.yaml").write_text("/**:\n  ros__parameters: {latch: true}\n")
    arguments = {"problem": DEMO_PROBLEM, "namespace": graph.namespace, "params_file": path}
    with launched("robot.launch.py", **arguments) as launch:
        assert graph.expect("mode").reason != Mode.LATCHED
        children = subprocess.check_output(["pgrep", "-P", str(launch.pid), "-f", "/arbiter"])
        os.kill(int(children), signal.SIGKILL)
        graph.spin(0.3)
        assert graph.expect("cmd_vel") == Twist()
        graph.expect("mode", lambda mode: mode.reason == Mode.LATCHED)


def test_demo_launch_drives_and_then_stops_the_robot(graph):
    graph.listen("root verdict", Verdict, "/reach_monitor/verdict")
    graph.listen("root mode", Mode, "/reach_monitor/mode")
    with launched("demo.launch.py", domain_id=os.environ["ROS_DOMAIN_ID"]):
        graph.expect("root mode", lambda mode: mode.driver == Mode.POLICY)
        verdict = graph.expect("root verdict", lambda m: m.reason == Verdict.LOOK_AHEAD)
        assert "pillar" in verdict.text


def test_replay_launch_starts_the_guard_on_the_bags_clock_and_off_its_command_topic(
    graph, tmp_path
):
    graph.listen("replayed", Twist, "reach_monitor/replayed_cmd_vel")
    arguments = {
        "namespace": graph.namespace,
        "domain_id": os.environ["ROS_DOMAIN_ID"],
        "delay": 600,
    }
    with launched("replay.launch.py", problem=DEMO_PROBLEM, bag=tmp_path, **arguments):
        graph.expect("verdict", lambda message: message.reason == Verdict.CLOCK_PAUSED)
        graph.expect("replayed")
        assert graph.heard["cmd_vel"] == []
