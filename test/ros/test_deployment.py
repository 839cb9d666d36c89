"""What the base hears last, on real processes, when the computer around the guard misbehaves."""

import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, Twist, Vector3
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile

from reach_monitor import load_problem
from reach_monitor.messages import writing
from reach_monitor.msg import Mode, Verdict
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.graph import because
from support.problems import RELEASED, edited

STEPPED_CLOCK = """
#include <stdint.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>
extern "C" int rcutils_system_time_now(int64_t *now) {
  timespec time;
  clock_gettime(CLOCK_REALTIME, &time);
  int64_t seconds = time.tv_sec - (access(getenv("STEP_BACK_IF"), F_OK) == 0 ? 30 : 0);
  *now = seconds * 1000000000 + time.tv_nsec;
  return 0;
}
"""
BRAKING = {"dynamics__v": "speed", "robot__fallback__speed": "clip(-2 * v, -1, 1)"}


def certify_for_long(graph, speed=0.5):
    """Plays a monitor and a policy. Returns their timers."""

    def verdict():
        box = {
            "command_lower": [-1.0, -1.0],
            "command_upper": [1.0, 1.0],
            "controls": ["speed", "turn"],
        }
        header, expiry = writing.header(graph.now(), "odom"), writing.stamp(graph.now() + 0.5)
        return Verdict(header=header, safe=True, reason=Verdict.SAFE, expiry=expiry, **box)

    timers = [
        graph.repeat(Verdict, "reach_monitor/verdict", verdict),
        graph.repeat(Twist, "cmd_vel_policy", lambda: Twist(linear=Vector3(x=speed))),
    ]
    graph.expect("cmd_vel", lambda sent: sent.linear.x == speed)
    return timers


def last_commands(graph, arbiter, number):
    graph.heard["cmd_vel"].clear()
    arbiter.process.send_signal(number)
    while arbiter.process.poll() is None:
        graph.spin(0.05)
    graph.spin(0.3)
    return [sent.linear.x for sent in graph.heard["cmd_vel"]]


def test_fallback_comes_on_time_after_the_system_clock_steps_back(graph, tmp_path, monkeypatch):
    """ROS reads the system clock through one function, which this replaces for the arbiter."""
    library, flag = tmp_path / "clock.so", tmp_path / "stepped"
    compiler = ["c++", "-shared", "-fPIC", "-x", "c++", "-", "-o", library]
    subprocess.run(compiler, input=STEPPED_CLOCK, text=True, check=True)
    monkeypatch.setenv("LD_PRELOAD", str(library))
    monkeypatch.setenv("STEP_BACK_IF", str(flag))
    graph.start("arbiter", DEMO_PROBLEM)
    for timer in certify_for_long(graph):
        timer.cancel()
    flag.touch()
    for _ in range(3):  # A timer on the system clock would next fire in 30 s.
        graph.expect("mode", lambda mode: mode.header.stamp.sec < graph.now() - 25, seconds=8)
        assert graph.expect("cmd_vel", seconds=8) == Twist()


@pytest.mark.parametrize("name", ["SIGHUP", "SIGQUIT", "SIGTERM", "SIGUSR1"])
def test_signal_that_ends_the_arbiter_stops_the_robot(graph, name):
    before = signal.signal(getattr(signal, name), signal.SIG_DFL)  # A child inherits SIG_IGN.
    arbiter = graph.start("arbiter", DEMO_PROBLEM)
    signal.signal(getattr(signal, name), before)
    certify_for_long(graph)
    assert last_commands(graph, arbiter, getattr(signal, name))[-1] == 0
    assert arbiter.process.returncode == 0


def test_ctrl_z_stops_the_robot_until_the_arbiter_goes_on(graph):
    before = signal.signal(signal.SIGTSTP, signal.SIG_DFL)
    arbiter = graph.start("arbiter", DEMO_PROBLEM)
    signal.signal(signal.SIGTSTP, before)
    certify_for_long(graph)
    arbiter.process.send_signal(signal.SIGTSTP)
    os.waitid(os.P_PID, arbiter.process.pid, os.WSTOPPED)
    graph.spin(0.5)
    assert graph.heard["cmd_vel"][-1] == Twist()
    arbiter.process.send_signal(signal.SIGCONT)
    graph.expect("cmd_vel", lambda sent: sent.linear.x == 0.5)


def test_fallback_that_brakes_on_the_state_is_finished_before_the_arbiter_ends(graph, write):
    arbiter = graph.start("arbiter", write.demo(**BRAKING))
    graph.localize({"v": 0.6})
    certify_for_long(graph)
    graph.spin(0.3)
    speeds = last_commands(graph, arbiter, signal.SIGTERM)
    assert (min(speeds), speeds[-1]) == (-1, 0)
    assert sum(speed for speed in speeds if speed < 0) * 0.025 == pytest.approx(-0.6, abs=0.2)


def test_exception_in_the_arbiter_sends_the_fallback(graph):
    script = """
import sys
from reach_monitor.ros import arbiter_node
from reach_monitor.ros import spin
from reach_monitor.safety.arbiter import Arbiter
decide, calls = Arbiter.decide, []
def fail_after_driving(self, *arguments):
    assert len(calls) < 20
    decision = decide(self, *arguments)
    calls.extend([1] * decision.is_certified)
    return decision
Arbiter.decide = fail_after_driving
spin.run(arbiter_node.ArbiterNode)
"""
    flags = ["--ros-args", "-r", f"__ns:={graph.namespace}", "-p", f"problem:={DEMO_PROBLEM}"]
    with subprocess.Popen([sys.executable, "-c", script, *flags]) as arbiter:
        try:
            certify_for_long(graph)
            graph.expect("cmd_vel", lambda sent: sent == Twist(), seconds=20)
        finally:
            arbiter.kill()


def test_output_that_nobody_reads_does_not_block_the_arbiter(graph):
    source, sink = os.pipe()
    os.set_blocking(sink, False)
    with pytest.raises(BlockingIOError):
        list(iter(lambda: os.write(sink, bytes(4096)), None))
    os.set_blocking(sink, True)
    command = [sys.executable, "-m", "reach_monitor.ros.arbiter_node", "--ros-args"]
    command += ["-r", f"__ns:={graph.namespace}", "-p", f"problem:={DEMO_PROBLEM}"]
    with subprocess.Popen(command, stdout=sink, stderr=sink) as arbiter:
        try:
            for timer in certify_for_long(graph):
                timer.cancel()
            graph.expect("cmd_vel", lambda sent: sent == Twist())
            arbiter.terminate()
            assert arbiter.wait(20) == 0
        finally:
            arbiter.kill()
            for end in (source, sink):
                os.close(end)


def test_arbiter_shares_no_memory_with_its_peers(graph):
    arbiter, policy = (graph.start(name, DEMO_PROBLEM) for name in ("arbiter", "policy"))
    graph.localize({"y": 2.0})
    graph.listen("asked", Twist, "cmd_vel_policy")
    graph.expect("asked")
    graph.expect("cmd_vel")
    own, other = (Path(f"/proc/{node.process.pid}/maps").read_text() for node in (arbiter, policy))
    if "/dev/shm/fast" not in other:
        pytest.skip("this DDS uses no shared memory")
    assert "/dev/shm/fast" not in own
    assert "Error" not in arbiter.output()


def test_monitor_reports_a_killed_arbiter_until_it_is_back(graph):
    graph.localize({"y": 2.0})
    graph.start("monitor", DEMO_PROBLEM)
    graph.expect("verdict", lambda verdict: verdict.safe)
    arbiter = graph.start("arbiter", DEMO_PROBLEM)
    graph.expect("mode", because(Mode.NO_COMMAND))
    graph.spin(0.5)
    arbiter.process.kill()
    assert not graph.expect("verdict", because(Verdict.ARBITER_SILENT)).safe
    graph.start("arbiter", DEMO_PROBLEM)
    assert graph.expect("cmd_vel") == Twist()
    graph.expect("verdict", lambda verdict: verdict.safe)


@pytest.mark.parametrize(
    ("node", "text", "words"),
    [
        ("arbiter", "/**:\n  ros__parameters: {recovery_tim: 1.0}", "Did you mean 'recovery_time'"),
        ("policy", "/**:\n  ros__parameters: {estimate_typ: pose}", "Did you mean 'estimate_type'"),
        ("arbiter", "/**/arbiter:\n  ros__parameters: {wait: 1.0}", "unknown parameter"),
        ("arbiter", "/**/arbitter:\n  ros__parameters: {latch: true}", "Did you mean 'arbiter'"),
        ("arbiter", "/**:\n  ros__parameters: {a: !!python/tuple [1], lach: 1}", "'latch'"),
        ("arbiter", "/**: [", "ROS cannot start"),
    ],
)
def test_node_refuses_a_misspelt_parameter_file(tmp_path, node, text, words):
    (path := tmp_path / "parameters.yaml").write_text(text)
    command = [sys.executable, "-m", f"reach_monitor.ros.{node}_node", "--ros-args"]
    command += ["-p", f"problem:={DEMO_PROBLEM}", "--params-file", path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, words in done.stderr) == (2, True)


def test_node_refuses_a_misspelt_argument_and_expands_the_home_folder(graph, monkeypatch):
    wrong = graph.start("arbiter", DEMO_PROBLEM, recovery_tim=1.0)
    assert wrong.process.wait(60) == 2
    assert "Did you mean 'recovery_time'" in wrong.output()
    monkeypatch.setenv("HOME", str(DEMO_PROBLEM.parent))
    graph.start("arbiter", f"~/{DEMO_PROBLEM.name}", base_frame_id="another nodes")
    graph.expect("mode")


def test_stalling_monitor_names_the_overload_and_does_not_blame_the_model(graph, write):
    """The robot is exactly the model, stepped by this process, so that nothing else is late."""
    problem = write.demo(
        safe=["abs(y) < 50"], robot__uncertainty__floor__v=0.005, robot__latency=0.15
    )
    graph.listen("diagnostics", DiagnosticArray, "/diagnostics")
    monitor = graph.start("monitor", problem)
    robot = SteppedRobot(graph, problem)
    graph.expect("verdict", lambda verdict: verdict.safe)
    graph.heard["verdict"].clear()
    for _ in range(40):
        monitor.process.send_signal(signal.SIGSTOP)
        graph.spin(0.085)
        monitor.process.send_signal(signal.SIGCONT)
        graph.spin(0.03)
    reasons = [verdict.reason for verdict in graph.heard["verdict"]]
    assert robot.reversals > 10
    assert Verdict.SAFE in reasons
    assert Verdict.MODEL_MISMATCH not in reasons
    assert any("overloaded" in item.status[0].message for item in graph.heard["diagnostics"])


class SteppedRobot:
    """It jerks back and forth, and publishes its commands and its odometry."""

    def __init__(self, graph, path):
        problem = load_problem(path)
        instant = replace(problem, robot=replace(problem.robot, latency=0.0))
        self._robot = SimulatedRobot(instant, SimulatorSettings(), [0.0] * 5, graph.now())
        self._graph, self._speed, self.reversals = graph, 0.6, 0
        self._commands = graph.node.create_publisher(Twist, "cmd_vel", 50)
        graph.repeat(Odometry, "odom", self._step)

    def _step(self):
        now = self._graph.now()
        self._robot.advance(now)
        estimate, speed = self._robot.estimate(), 0.6 if now % 0.4 < 0.2 else -0.6
        self.reversals += speed != self._speed
        self._speed = speed
        self._commands.publish(Twist(linear=Vector3(x=speed)))
        self._robot.command([speed, 0.0], self._graph.now())
        return writing.odometry_from_estimate(estimate)


def test_new_goals_cost_no_stop_that_blames_the_policy(graph, tmp_path):
    problem = edited(RELEASED / "robot.yaml", tmp_path, robot__model_check="warn")
    goals = graph.node.create_publisher(PoseStamped, "goal_pose", QoSProfile(depth=1))
    graph.localize({"y": 1.0})
    for name in ("policy", "arbiter", "monitor"):
        graph.start(name, problem)
    graph.expect("mode", because(Mode.CERTIFIED))
    graph.spin(1)
    graph.heard["mode"].clear()
    graph.heard["cmd_vel"].clear()
    for k in range(16):
        goal = PoseStamped(header=writing.header(graph.now(), "odom"))
        goal.pose.position.x, goal.pose.position.y = 2.0, 1 + 1.5 * (-1) ** k
        goals.publish(goal)
        graph.spin(0.31)
    turns = [sent.angular.z for sent in graph.heard["cmd_vel"]]
    assert min(turns) < -0.3 < 0.3 < max(turns)
    assert Mode.COMMAND_NOT_CERTIFIED not in [mode.reason for mode in graph.heard["mode"]]
