"""The campaigns are as harsh as the docs say."""

import itertools

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.problem.templates import DATA
from reach_monitor.safety.verdict import Reason, Verdict
from reach_monitor.simulation.faults import Faults, Hijacker, Link
from reach_monitor.simulation.ground_truth import GroundTruth
from reach_monitor.simulation.guards import TimeToCollision, TimeToCollisionSettings
from reach_monitor.simulation.robot import SimulatorSettings
from reach_monitor.simulation.scene import draw_scene
from reach_monitor.simulation.worst_case import WorstCaseRobot
from support.estimates import FIELDS, estimate
from support.gazebo import GAZEBO_WORLD
from support.problems import RELEASED

PROBLEM = load_problem(DATA / "diff_drive.yaml")


def test_worst_case_errors_and_disturbances_are_at_their_bounds():
    speeds, pushed = [], load_problem(RELEASED / "robot.yaml")
    for seed in range(12):
        robot = WorstCaseRobot(pushed, SimulatorSettings(seed=seed), [0.0] * 5, 0.0)
        robot.advance(2.0)
        error = robot.estimate().values[list(FIELDS.values())] - robot.state
        assert np.abs(error) == pytest.approx(PROBLEM.robot.floor)
        assert (np.abs(error) <= PROBLEM.robot.floor).all()
        speeds.append(robot.state[3])
    assert np.abs(speeds).max() == pytest.approx(0.05 * 0.15, rel=1e-4)


def test_link_delays_and_loses_messages_and_keeps_their_order():
    delays, counts = set(), []
    for seed in range(20):
        link = Link(Faults(3, 0.2, 0.0), 1.0, 200.0, np.random.default_rng(seed))
        heard = [(sent, now) for now in range(200) for sent in link.deliver(now, now)]
        assert all(a[0] < b[0] for a, b in itertools.pairwise(heard))
        delays |= {now - sent for sent, now in heard}
        counts.append(len(heard))
    assert delays == {0, 1, 2, 3}
    assert 140 < min(counts) < 180 < max(counts)


def test_hijacker_asks_for_a_limit_or_for_the_edge_of_the_certified_box():
    verdict = Verdict(0.0, Reason.SAFE, "", command_lower=(-0.2,), command_upper=(0.3,))
    hijackers = [Hijacker(np.array([[-1, 1]]), 2.0, np.random.default_rng(k)) for k in range(60)]
    assert {item.command([0.1], verdict, 0.0)[0] for item in hijackers} == {0.1}
    assert {item.command([0.1], verdict, 1.0)[0] for item in hijackers} == {-1, -0.2, 0.3, 1}


def test_scenes_vary_and_start_clear_but_within_the_gap():
    scenes = [draw_scene(PROBLEM, None, 0.5, np.random.default_rng(k)) for k in range(20)]
    assert len({scene.goal for scene in scenes}) == 20
    assert len({scene.world.robot.obstacles for scene in scenes}) == 20
    for scene in scenes:
        states = np.array([scene.start, [scene.goal.real, scene.goal.imag, 0, 0, 0]])
        start, goal = GroundTruth(scene.world).clearances(states)
        assert 0.15 <= start <= 0.5
        assert goal >= 0.15


def test_guard_with_a_scanner_is_not_told_where_the_obstacles_are():
    scene = draw_scene(GAZEBO_WORLD, None, 1.0, np.random.default_rng(0))
    assert [item.name for item in scene.world.robot.obstacles] == ["room", "pillar"]
    assert [item.name for item in scene.known.robot.obstacles] == ["room"]


@pytest.mark.parametrize(
    ("state", "command", "is_safe"),
    [
        ({"x": 1.2, "v": 0.5}, (0.5, 0), True),
        ({"x": 1.35, "v": 0.5}, (0, 0), False),
        ({"x": 1.35}, (0.5, 0), False),
        ({"x": 1.35, "v": 0.5, "omega": 2}, (0.5, 2), True),
        ({"x": 1.85}, (-0.5, 0), True),
    ],
)
def test_baseline_follows_the_measured_and_the_commanded_arc(state, command, is_safe):
    guard = TimeToCollision(PROBLEM, None, TimeToCollisionSettings(seconds=1.0, margin=0.1))
    guard.observe(estimate(**state), 10.0)
    guard.observe_policy_command(command, 10.0)
    assert guard.cycle(10.0).verdict.safe == is_safe
