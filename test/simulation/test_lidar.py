"""The simulated scanners do what real drivers do, and keep to what the file states."""

import math
from dataclasses import replace

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.problem.definition import Range
from reach_monitor.problem.robot_definition import RangeError
from reach_monitor.simulation.lidar import Failures, Lidar, Scanning
from reach_monitor.simulation.quirks import draw_lidars
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings
from support.problems import template

RANDOM = np.random.default_rng(0)
CROSS = Lidar("laser", "base_link", 0.3, beams=4, angle_min=0.0, angle_increment=math.pi / 2)
"""Looks ahead, left, behind and right."""


def robot_with(folder, **scan):
    """At the origin of a room from (-2, -1) to (6, 3)."""
    room = {"room": {"polygon": [[-2, -1], [6, -1], [6, 3], [-2, 3]], "keep": "in"}}
    path = template("diff_drive", folder, False, robot__obstacles=room, robot__scan=scan)
    problem = load_problem(path)
    still = replace(problem, disturbances=dict.fromkeys(problem.disturbances, Range(0.0, 0.0)))
    return SimulatedRobot(still, SimulatorSettings(), [0.0] * 5, 0.0)


def drawn(folder, count=200, has_walkers=False, **scan):
    robot = load_problem(template("diff_drive", folder, False, robot__scan=scan)).robot
    return [draw_lidars(robot, has_walkers, np.random.default_rng(k))["scan"] for k in range(count)]


@pytest.mark.parametrize("is_stamped_last", [False, True])
@pytest.mark.parametrize(
    ("is_reversed", "ahead", "behind"), [(False, 0.7, 0.9), (True, 1.0, 0.8)], ids=["on", "back"]
)
def test_each_beam_is_cast_at_its_own_time(tmp_path, is_reversed, is_stamped_last, ahead, behind):
    robot = robot_with(tmp_path, sweep=0.3)
    robot.state[3] = 0.5
    robot.command([0.5, 0.0], -1.0)
    robot.advance(1.0)
    lidar = replace(CROSS, sweep=0.3, is_reversed=is_reversed, is_stamped_last=is_stamped_last)
    scan = lidar.scan(robot, 1.0, RANDOM)
    assert scan.ranges == pytest.approx([6 - 0.5 * ahead, 3, 2 + 0.5 * behind, 1])
    assert scan.stamp == pytest.approx(1.0 if is_stamped_last else 0.7)


def test_scan_is_sent_when_its_sweep_has_ended(tmp_path):
    robot, scanner = robot_with(tmp_path), Scanning(replace(CROSS, phase=0.12, sweep=0.2), RANDOM)
    scans = {k: scanner.poll(robot, k / 10, k / 10) for k in range(9)}
    stamps = {k: scan.stamp for k, scan in scans.items() if scan}
    assert stamps == pytest.approx({2: -0.08, 5: 0.22, 8: 0.52})


def test_scanner_that_hangs_upside_down_and_backwards_sees_the_room_mirrored(tmp_path):
    lidar = replace(CROSS, mount=(0.1, 0.0, math.pi), is_upside_down=True)
    assert lidar.scan(robot_with(tmp_path), 0.0, RANDOM).ranges == pytest.approx([2.1, 3, 5.9, 1])
    (transform,) = lidar.transforms
    assert np.abs(transform.rotation) == pytest.approx([0, 1, 0, 0])


@pytest.mark.parametrize(
    ("side", "expected"), [("far", [7.5, 3.75, 2.5, 1.4]), ("near", [5, 2.5, 1.6, 0.6])]
)
def test_range_error_is_at_its_bound(tmp_path, side, expected):
    lidar = replace(CROSS, error=RangeError(0.4, 0.2), error_side=side)
    ranges = lidar.scan(robot_with(tmp_path), 0.0, RANDOM).ranges
    assert ranges == pytest.approx(expected, rel=1e-3)
    assert (lidar.error.least(ranges) <= [6, 3, 2, 1]).all()


def test_beams_fail_with_the_drivers_code(tmp_path):
    lidar = replace(CROSS, range_min=1.5, range_max=5.0, failures=Failures(0.004, always=(1,)))
    ranges = lidar.scan(robot_with(tmp_path), 0.0, RANDOM).ranges
    assert ranges == pytest.approx([math.inf, 0.004, 2, 0.004])


def test_file_that_states_nothing_gets_every_quirk(tmp_path):
    lidars = drawn(tmp_path)
    assert len({(x.is_reversed, x.is_stamped_last, x.is_upside_down) for x in lidars}) == 8
    claims = {(np.sign(x.time_increment), np.sign(x.scan_time)) for x in lidars}
    assert claims == {(1, 1), (1, 0), (0, 1), (-1, 1)}
    assert {x.angle_min for x in lidars} == {0, -math.pi}
    assert {str(round(x.failures.code, 3)) for x in lidars} >= {"0.0", "nan", "0.003"}
    assert any(x.mount[2] == math.pi for x in lidars)
    assert any(x.failures.always == (0,) for x in lidars)
    assert any(x.fixed for x in lidars)


def test_driver_keeps_to_what_the_file_states(tmp_path):
    stated = {"order": "reverse", "stamp": "first", "sweep": 0.15, "mount": [0.1, 0, 1]}
    for lidar in drawn(tmp_path, 30, inf_is_valid=False, range_error=0.02, **stated):
        assert (lidar.is_reversed, lidar.is_stamped_last, lidar.sweep) == (True, False, 0.15)
        assert (lidar.mount, lidar.is_upside_down) == ((0.1, 0, 1), False)
        assert (lidar.failures.code, lidar.error) == (math.inf, RangeError(0.02, 0))


@pytest.mark.parametrize(
    ("options", "views"),
    [
        ({"assume_clear": 0}, {180, 270, 360}),
        ({}, {360}),
        ({"assume_clear": 0, "unknown": "free"}, {360}),
        ({"assume_clear": 0, "has_walkers": True}, {360}),
    ],
)
def test_there_is_a_blind_sector_only_where_nothing_is_assumed_of_it(tmp_path, options, views):
    lidars = drawn(tmp_path, 30, **options)
    assert {round(math.degrees(x.angle_increment) * x.beams, -1) for x in lidars} == views
