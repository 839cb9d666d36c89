"""The nodes as separate processes, over DDS on loopback."""

import math
import subprocess
import sys

import pytest

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, Vector3
from rclpy.qos import qos_profile_sensor_data

from reach_monitor.messages import reading, writing
from reach_monitor.msg import Mode, Verdict
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.graph import because
from support.monitors import monitor_of


def test_monitor_publishes_verdict_tube_flag_markers_and_diagnostics(graph):
    graph.start("monitor", DEMO_PROBLEM)
    graph.listen("diagnostics", DiagnosticArray, "/diagnostics")
    assert graph.expect("verdict").reason == Verdict.NO_ESTIMATE
    state = {"y": 2.0}
    odometry = graph.localize(state, qos=qos_profile_sensor_data)
    verdict = graph.expect("verdict", lambda message: message.safe)
    assert verdict.controls == ["speed", "turn"]
    assert reading.seconds(verdict.expiry) > reading.seconds(verdict.header.stamp)
    tube = graph.expect("tube", lambda message: message.boxes)
    assert tube.states == ["x", "y", "yaw", "v", "omega"]
    assert tube.boxes[0].lower[1] < 2 < tube.boxes[0].upper[1]
    assert tube.boxes[-1].end >= 1
    graph.expect("unsafe", lambda flag: not flag.data)
    graph.expect("markers", lambda array: array.markers[0].points)
    graph.expect(
        "diagnostics", lambda array: "Safe. No command has been" in array.status[0].message
    )
    state.update(x=1.1, y=0.0, v=0.6)
    assert "pillar" in graph.expect("verdict", because(Verdict.LOOK_AHEAD)).text
    graph.expect("unsafe", lambda flag: flag.data)
    odometry.cancel()
    graph.expect("verdict", because(Verdict.STALE_ESTIMATE))


def test_arbiter_without_a_monitor_publishes_only_the_fallback(graph):
    graph.start("arbiter", DEMO_PROBLEM)
    graph.repeat(Twist, "cmd_vel_policy", lambda: Twist(linear=Vector3(x=0.5)))
    assert graph.expect("mode").reason == Mode.NO_VERDICT
    for _ in range(20):
        assert graph.expect("cmd_vel") == Twist()


def test_arbiter_forwards_only_what_is_certified(graph):
    arbiter = graph.start("arbiter", DEMO_PROBLEM, recovery_time=0)
    command = Twist(linear=Vector3(x=0.5, y=9.0))
    box = {"controls": ["speed", "turn"], "command_lower": [0.4, 0.0], "command_upper": [0.6, 0.0]}

    def verdict():
        times = {
            "header": writing.header(graph.now(), ""),
            "expiry": writing.stamp(graph.now() + 5),
        }
        return Verdict(safe=True, reason=Verdict.SAFE, **box, **times)

    graph.repeat(Twist, "cmd_vel_policy", lambda: command)
    graph.repeat(Verdict, "reach_monitor/verdict", verdict)
    assert graph.expect("cmd_vel", lambda sent: sent.linear.x) == Twist(linear=Vector3(x=0.5))
    for bad in (0.7, math.nan):
        command.linear.x = bad
        graph.expect("mode", because(Mode.COMMAND_NOT_CERTIFIED))
        graph.expect("cmd_vel", lambda sent: sent == Twist())
        command.linear.x = 0.5
        graph.expect("mode", because(Mode.CERTIFIED))
    graph.expect("cmd_vel", lambda sent: sent.linear.x)
    arbiter.process.terminate()
    graph.expect("cmd_vel", lambda sent: sent == Twist())
    assert arbiter.process.wait(30) == 0


@pytest.mark.parametrize("name", ["monitor", "arbiter", "policy", "simulator"])
def test_node_with_a_bad_problem_exits_with_the_message(graph, write, name):
    path = write.demo(robot__latncy=1)
    child = graph.start(name, path)
    assert child.process.wait(60) == 2
    assert f"{path}:" in child.output()
    assert "Did you mean 'latency'?" in child.output()
    assert "Traceback" not in child.output()


def test_node_with_a_bad_parameter_names_it(graph):
    child = graph.start("arbiter", DEMO_PROBLEM, recovery_time=-1)
    assert child.process.wait(60) == 2
    assert "'recovery_time' is '-1'" in child.output()


def test_arbiter_loads_no_network_and_no_kernels():
    script = "import sys, reach_monitor.ros.arbiter_node; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "rclpy" in modules
    assert not {"numba", "onnx", "onnxruntime", "torch"} & set(modules)


def test_monitor_takes_a_box_method(graph, write):
    monitor_of(write.demo(), method="interconnection")  # Compiles it.
    graph.start("monitor", write.demo(horizon=0.3), method="interconnection")
    graph.localize({"y": 2.0})
    assert graph.expect("verdict", lambda message: message.safe).margin > 0


def test_monitor_refuses_euler(graph, write):
    child = graph.start("monitor", write.demo(method="interaction", analysis={"euler": 0.05}))
    assert child.process.wait(60) == 2
    assert "Euler steps prove nothing" in child.output()
