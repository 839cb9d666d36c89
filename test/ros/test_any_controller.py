"""Controllers that the guard knows nothing of, through the real nodes."""

import math
import subprocess
import sys

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, Vector3
from navigation.robots import BURGER
from navigation.worlds import draw_room

from reach_monitor import msg
from support.graph import because
from support.problems import ROOT, edited, shared, template


def test_joystick_is_forwarded_corrected_and_told_why(graph, tmp_path):
    problem = template("diff_drive", tmp_path, has_network=False, robot__model_check="warn")
    state, stick = {"x": 0.0}, Twist(linear=Vector3(x=0.5))
    graph.listen("diagnostics", DiagnosticArray, "/diagnostics")
    graph.localize(state)
    for name in ("monitor", "arbiter"):
        graph.start(name, problem)
    graph.expect("verdict", because(msg.Verdict.NO_COMMAND))
    graph.repeat(Twist, "cmd_vel_policy", lambda: stick, period=0.2)
    graph.expect("mode", lambda mode: mode.driver == msg.Mode.POLICY)
    graph.expect("cmd_vel", lambda command: command.linear.x == 0.5)

    state["x"] = 1.7
    mode = graph.expect("mode", lambda mode: mode.driver == msg.Mode.CORRECTED)
    assert mode.reason == msg.Mode.CORRECTING
    assert all(words in mode.text for words in ("Asked for speed 0.5, turn 0.", "Sent", "'pillar'"))
    verdict = graph.expect("verdict", because(msg.Verdict.CORRECTING))
    assert not verdict.safe
    graph.expect("unsafe", lambda flag: flag.data)
    graph.expect("cmd_vel", lambda command: command.angular.z != 0 and command.linear.x < 0.5)
    graph.expect("markers", lambda m: {"asked", "sent"} <= {x.ns for x in m.markers if x.points})
    graph.expect("markers", lambda m: "Asked for speed 0.5" in m.markers[0].text)
    graph.expect(
        "diagnostics",
        lambda d: ("asked speed", "0.5") in [(v.key, v.value) for v in d.status[0].values],
    )

    stick.linear.x = math.nan
    graph.expect("verdict", because(msg.Verdict.INVALID_COMMAND))
    graph.expect("cmd_vel", lambda command: command.linear.x == command.angular.z == 0)


@pytest.mark.parametrize(("name", "must_steer"), [("drlnav_ddpg", False), ("blinded", True)])
def test_public_lidar_policy_reaches_its_goal(graph, tmp_path, name, must_steer):
    """Only the simulator is told of the pillars. The monitor has to see them."""
    policies, room = shared("lidar-policies"), draw_room(BURGER.room, 3)
    corners = [[-2.5, -2.5], [2.5, -2.5], [2.5, 2.5], [-2.5, 2.5]]
    obstacles = {"walls": {"polygon": corners, "keep": "in"}} | {
        f"pillar{k}": {"center": [center.real, center.imag], "radius": radius}
        for k, (center, radius) in enumerate(
            zip(room.centers.tolist(), room.radii.tolist(), strict=True)
        )
    }
    world = edited(BURGER.problem, tmp_path, robot__obstacles=obstacles)
    graph.start(
        "simulator", world, start=[room.start.real, room.start.imag, room.heading, 0.0, 0.0]
    )
    graph.start("monitor", BURGER.problem)
    graph.start("arbiter", BURGER.problem)
    graph.expect("verdict", because(msg.Verdict.NO_COMMAND))
    command = [sys.executable, "-m", "navigation.node", policies, name]
    command += [str(room.goal.real), str(room.goal.imag), "--ros-args"]
    command += ["-r", f"__ns:={graph.namespace}", "-r", "cmd_vel:=cmd_vel_policy"]
    clearances = []

    def has_arrived(truth):
        position = complex(truth.pose.pose.position.x, truth.pose.pose.position.y)
        clearances.append(room.clearance(position, 0.0, 0j, BURGER.radius))
        return abs(position - room.goal) < room.arrival

    policy = subprocess.Popen(command, cwd=ROOT / "benchmarks")
    try:
        graph.expect("truth", has_arrived, seconds=180)
    finally:
        policy.terminate()
        policy.wait()
    assert min(clearances) > 0
    drivers = [mode.driver for mode in graph.heard["mode"]]
    assert msg.Mode.POLICY in drivers
    assert drivers.count(msg.Mode.CORRECTED) > 10 or not must_steer
