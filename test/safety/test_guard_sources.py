"""`Guard` with robot.sources, in closed loop."""

import math

import numpy as np
import pytest

from reach_monitor import Guard, ProblemError
from support.sources import depth_image, robot_with

OPTICAL = [0.15, 0, 0.3, "-pi / 2", 0, "-pi / 2"]
SOURCES = {
    "camera": {"type": "pointcloud", "mount": OPTICAL},
    "sonar": {"type": "range", "mount": [0.2, 0, 0], "unknown": "free"},
    "zones": {"type": "polygon", "timeout": 0},
    "front": {"type": "scan", "mount": [0.1, 0, 0]},
}
WALL = 1.5
"""Where each source shows something, in metres along x."""
AT_REST = {"x": 0, "y": 0, "yaw": 0, "v": 0, "omega": 0}


def show(guard, name, t, x):
    if name == "camera":
        guard.observe_points(t, depth_image(WALL - x, 0.3).astype(np.float32), source=name)
    elif name == "sonar":
        guard.observe_range(t, WALL - x - 0.2, source=name, field_of_view=0.5, max_range=3)
    elif name == "front":
        ranges = (WALL - x - 0.1) / np.cos(np.radians(np.arange(-85, 86)))
        fan = {"angle_min": math.radians(-85), "angle_increment": math.radians(1), "range_max": 30}
        guard.observe_scan(t, ranges, source=name, **fan)
    elif t == 0:
        guard.observe_polygon(t, [(WALL, -1), (3, -1), (3, 1), (WALL, 1)], source=name)


@pytest.mark.parametrize("name", SOURCES)
def test_robot_drives_up_to_what_its_only_source_shows(tmp_path, name):
    guard = Guard(robot_with(tmp_path, {name: SOURCES[name]}, robot__intervention="slow"))
    x = v = 0.0
    for t in 0.05 * np.arange(160):
        guard.observe_state(t, AT_REST | {"x": x, "v": v})
        show(guard, name, t, x)
        speed = guard.step(t, {"speed": 0.6, "turn": 0}).command["speed"]
        change = (speed - v) * (1 - math.exp(-0.05 / 0.15))
        x, v = x + 0.05 * speed - 0.15 * change, v + change
    assert 0 < WALL - x - 0.2 < 0.25


def test_reset_forgets_latched_polygons(tmp_path):
    guard = Guard(robot_with(tmp_path, {"zones": SOURCES["zones"]}))
    guard.observe_polygon(0, [], source="zones")
    for reason in ("SAFE", "NO_KEEP_OUT"):
        guard.observe_state(0, AT_REST)
        assert guard.step(0, {"speed": 0.2, "turn": 0}).reason == reason
        guard.reset()


def test_scan_time_makes_a_scan_wait_for_states_that_cover_its_sweep(tmp_path):
    guard = Guard(robot_with(tmp_path, {"front": SOURCES["front"]}))
    fan = {"angle_min": 0, "angle_increment": math.tau / 360, "range_max": 9, "source": "front"}
    for scan_time, reason in ((0.0, "SAFE"), (0.1, "NO_SCAN")):
        guard.reset()
        guard.observe_state(0, AT_REST)
        guard.observe_scan(0, [3.0] * 360, scan_time=scan_time, **fan)
        assert guard.step(0, {"speed": 0.2, "turn": 0}).reason == reason


def test_bad_arguments_are_named(tmp_path):
    guard = Guard(robot_with(tmp_path, SOURCES))
    fan = {"angle_min": 0, "angle_increment": 0.1, "range_max": 9}
    calls = {
        "Did you mean 'camera'": lambda: guard.observe_points(0, [], source="camra"),
        "no pointcloud source 'sonar'": lambda: guard.observe_points(0, [], source="sonar"),
        "no scan source 'scan'": lambda: guard.observe_scan(0, [1, 1], **fan),
        "Give x, y and z": lambda: guard.observe_points(0, [[1, 2]] * 3, source="camera"),
        "Give x and y": lambda: guard.observe_polygon(0, [1, 2], source="zones"),
        "whole number": lambda: guard.observe_polygon(0, [], source="zones", id="a"),
        "has no tf": lambda: Guard(robot_with(tmp_path, {"sonar": {"type": "range"}})),
    }
    for words, call in calls.items():
        with pytest.raises(ProblemError, match=words):
            call()
