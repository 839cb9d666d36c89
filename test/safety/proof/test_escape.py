"""The way out of a margin, under a network."""

import itertools
import math

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.safety.verdict import Reason
from reach_monitor.simulation.closed_loop import drive
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings
from support.estimates import estimate
from support.monitors import cycle, monitor_of


@pytest.mark.parametrize(
    ("x", "yaw", "changes", "reason"),
    [
        (2.6, 0, {}, Reason.ESCAPING),
        (2.63, 0, {}, Reason.ESCAPING),
        (2.6, 0, {"robot__escape": 0}, Reason.TOO_UNCERTAIN),
        (2.45, 0, {}, Reason.LOOK_AHEAD),
        (1.399, 0, {}, Reason.TOO_UNCERTAIN),
    ],
)
def test_only_motion_that_leads_out_of_a_shallow_margin_is_certified(
    write, x, yaw, changes, reason
):
    verdict = cycle(write.demo(**changes), estimate(x=x, yaw=yaw)).verdict
    assert (verdict.reason, verdict.safe) == (reason, False)
    assert bool(verdict.command_lower) == (reason == Reason.ESCAPING)


@pytest.mark.parametrize("name", ["post", "scan", "x > -9"])
def test_shape_keeps_its_own_margin_whatever_its_name(write, name):
    """A margin that is being left would otherwise excuse its namesake."""
    post = {name: {"center": [-0.39, 0], "radius": 0.2}}
    path = write.demo(safe=["x > -9"], robot__footprint=0.2, robot__scan={}, robot__obstacles=post)
    seen = Scan(10.0, "laser", -math.pi, math.radians(1), 0.0, 8.0, np.full(360, np.inf))
    result = cycle(path, estimate(), scan=seen)
    assert result.verdict.reason == Reason.ESCAPING
    assert [margin < 0 for margin in result.stop.margins.values()] == [False, True, False]


@pytest.mark.parametrize("speed", [0.2, 0.6])
def test_robot_may_back_off_a_shape_briskly(write, speed):
    path = write.demo(
        safe=None,
        disturbances={"push": [0, 0], "twist": [0, 0]},
        policy__action={"speed": f"0 * y0 - {speed}", "turn": 0},
        robot__footprint=0.2,
        robot__obstacles={"post": {"center": [0.4, 0], "radius": 0.2}},
    )
    assert cycle(path, estimate()).verdict.reason == Reason.ESCAPING


def at_rest(path, sent, **state):
    monitor, values = monitor_of(path), np.array(list(state.values()), float)
    for now in np.arange(9.5, 10.01, 0.025):
        monitor.observe_command((sent,), now)
    monitor.observe(Estimate(10.0, "", values, None, None, tuple(state)), 10.0)
    return monitor.cycle(10.0).verdict


@pytest.mark.parametrize(("speed", "certifies"), [(0.025, False), (-0.5, True)])
def test_way_out_must_be_clear_when_the_condition_is_last_due(write, speed, certifies):
    robot = {"command": {"u": "linear.x"}, "fallback": {"u": 0}}
    path = write(
        gain=[[0]],
        policy__period=0.05,
        policy__action={"u": f"y0 + {speed}"},
        safe=[{"holds": "x <= 0", "during": [0, 0.3]}],
        robot=robot | {"uncertainty": {"floor": {"x": 0.005}}},
    )
    assert at_rest(path, 0.0, x=-0.003).certifies == certifies


def test_way_out_is_compared_with_the_fallback_and_not_with_a_zero_command(write):
    """The fallback holds the robot against a slope. The policy lets go first, and then climbs."""
    robot = {
        "uncertainty": {"floor": {"x": 0.001, "v": 0.001}},
        "command": {"u": "linear.x"},
        "fallback": {"u": "0.5 - 3 * v"},
        "latency": 0.05,
        "rest": {"states": ["x"], "hold": 1},
    }
    path = write(
        gain=[[0, 0, 1]],
        states=["x", "v", "t"],
        dynamics={"x": "v", "v": "u - 0.5", "t": "1"},
        initial=None,
        horizon=2,
        policy__period=0.05,
        policy__action={"u": "clip(600 * (y0 - 0.17), 0, 1.2)"},
        safe=["x >= 0"],
        robot=robot,
    )
    assert not at_rest(path, 0.5, x=0.02, v=0, t=0).certifies
    assert at_rest(path, 0.5, x=0.2, v=0, t=0).safe


def test_robot_inside_a_margin_drives_out_of_it(write):
    path = write.demo()
    problem = load_problem(path)
    robot = SimulatedRobot(problem, SimulatorSettings(), (2.6, 0, 0, 0, 0), 0.0)
    ticks = drive(robot, PolicyRunner(problem, Settings()), monitor_of(path))
    reasons = [tick.cycle.verdict.reason for tick in itertools.islice(ticks, 80) if tick.cycle]
    assert (reasons[0], reasons[-1]) == (Reason.ESCAPING, Reason.SAFE)
    assert robot.state[0] > 3
