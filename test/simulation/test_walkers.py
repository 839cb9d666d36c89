import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings
from reach_monitor.simulation.walkers import KINDS, RADIUS, Crowd, Walker, draw_walker
from support.problems import template


@pytest.fixture
def problem(tmp_path):
    scan = {"obstacle_speed": 1.0, "sweep": 0.2}
    return load_problem(template("diff_drive", tmp_path, False, robot__scan=scan))


def robot_among(problem, *walkers):
    robot = SimulatedRobot(problem, SimulatorSettings(), [0.0] * 5, 0.0)
    robot.crowd = Crowd(problem, walkers)
    return robot


def test_walkers_of_every_kind_start_clear_and_keep_to_obstacle_speed(problem):
    walkers = [draw_walker(problem.robot, 0j, 4 + 0j, np.random.default_rng(k)) for k in range(40)]
    assert {walker.kind for walker in walkers} == set(KINDS)
    robot = robot_among(problem, *walkers)
    path = [robot.crowd.positions]
    for k in range(1, 100):
        robot.advance(k / 20)
        path.append(robot.crowd.positions)
    assert np.abs(path[0]).min() > 0.2 + RADIUS + 0.49
    assert np.abs(np.diff(path, axis=0)).max() * 20 == pytest.approx(1.0)


def test_hidden_walker_cannot_be_seen_at_the_start(problem):
    walkers = [draw_walker(problem.robot, 0j, 4 + 0j, np.random.default_rng(k)) for k in range(20)]
    empty = robot_among(problem, Walker("crossing", 100j, 0j)).scan().ranges
    for walker in (item for item in walkers if item.kind == "hidden"):
        assert robot_among(problem, walker).scan().ranges.tolist() == empty.tolist()


def test_lidar_sees_a_walker_where_it_was_at_the_beams_time(problem):
    robot = robot_among(problem, Walker("head-on", 2 + 0j, -1 + 0j))
    robot.advance(0.5)
    assert robot.scan().ranges[360] == pytest.approx(2 - 0.4 - RADIUS, abs=1e-3)


@pytest.mark.parametrize(
    ("command", "is_moving"), [([0, 0], False), ([0.3, 0], True), ([0, 0.5], True)]
)
def test_contact_counts_as_moving_unless_the_robot_rests(problem, command, is_moving):
    robot = robot_among(problem, Walker("hostile", 1.5j, 1 + 0j))
    robot.command(command, 0.0)
    robot.advance(3.0)
    assert robot.crowd.contacts[0].is_moving == is_moving
    assert robot.crowd.contacts[0].speed == pytest.approx(command[0], abs=0.02)
    assert abs(robot.crowd.positions[0] - complex(*robot.state[:2])) > 1
