import math
from dataclasses import replace

import numpy as np
import pytest

from reach_monitor import ProblemError, load_problem
from reach_monitor.problem.templates import DATA
from reach_monitor.simulation.backends import make_robot
from reach_monitor.simulation.ground_truth import GroundTruth
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings
from support.gazebo import GAZEBO_WORLD
from support.problems import edited

pytest.importorskip("mujoco", reason="needs the mujoco extra")

PROBLEM, CAR = GAZEBO_WORLD, load_problem(DATA / "ackermann.yaml")


def robot_at(*start, problem=PROBLEM, backend="mujoco", **settings):
    return make_robot(problem, SimulatorSettings(backend, **settings), start, 0.0)


def test_robot_follows_a_command_late_and_within_its_motors_torque():
    robot = robot_at(0, 1.5, 0, 0, 0)
    robot.command([0.9, 0.0], 0.0)
    speeds = np.array(robot.advance(1.0))[:, 3]
    assert abs(speeds[3]) < 0.01
    assert 2 < (speeds[20] - speeds[0]) / 0.1 < 2 * 0.8 / 0.06 / 6.6
    assert speeds[-1] == pytest.approx(0.9, rel=0.05)


def test_car_turns_like_a_bicycle():
    robot = robot_at(0, 0, 0, 0, problem=CAR, backend="mujoco_car")
    robot.command([0.5, 0.3], 0.0)
    robot.advance(1.0)
    before = robot.state[2]
    robot.advance(2.0)
    assert robot.state[2] - before == pytest.approx(0.5 * math.tan(0.3) / 0.32, rel=0.1)


@pytest.mark.parametrize("start", [(1.0, 0, 0), (0, 0, math.pi)], ids=["pillar", "wall"])
def test_obstacle_is_solid_and_contact_is_a_collision(start):
    robot, truth = robot_at(*start, 0, 0), GroundTruth(PROBLEM)
    robot.command([0.4, 0.0], 0.0)
    for tick in range(1, 600):
        robot.advance(0.005 * tick)
        clearance = truth.clearances(robot.state[None])[0]
        assert clearance > -0.02
        assert robot.has_collided or clearance > -0.005
        if robot.has_collided:
            break
    assert robot.has_collided
    assert clearance < 0.002


def test_cast_rays_agree_with_plane_geometry():
    robot = robot_at(0.5, 0.7, 1.0, 0, 0, noise=0)
    exact = SimulatedRobot(PROBLEM, SimulatorSettings(), robot.state.tolist(), 0.0).scan()
    assert robot.scan().ranges == pytest.approx(exact.ranges, abs=1e-6)


def test_localization_is_as_noisy_as_it_reports():
    robot = robot_at(0, 0, 0, 0, 0)
    estimates = [robot.estimate() for _ in range(3000)]
    spread = np.std([item.values for item in estimates], axis=0)
    assert spread == pytest.approx(np.sqrt(estimates[0].covariance.diagonal()), rel=0.25)
    assert spread[0] > 0.003


def test_physics_ignores_the_problems_model():
    other = replace(PROBLEM, dynamics=PROBLEM.dynamics[::-1])
    other = replace(other, robot=replace(PROBLEM.robot, latency=1.0))
    robots = [robot_at(0, 0, 0, 0, 0, problem=problem) for problem in (PROBLEM, other)]
    for robot in robots:
        robot.command([0.5, 0.5], 0.0)
        robot.advance(0.5)
    assert robots[0].state.tolist() == robots[1].state.tolist()


def test_other_commands_are_refused_by_name(tmp_path):
    path = edited(DATA / "gazebo.yaml", tmp_path, robot__command__turn="linear.y")
    with pytest.raises(ProblemError, match=r"robot\.command.*linear\.x and angular\.z"):
        robot_at(problem=load_problem(path))
