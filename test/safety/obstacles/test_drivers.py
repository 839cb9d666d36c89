"""What real scanners send, and how they are mounted."""

import math
from dataclasses import replace

import numpy as np
import pytest

from reach_monitor import ProblemError, load_problem
from reach_monitor.safety.state.transforms import Transform
from reach_monitor.safety.verdict import Reason
from support.estimates import estimate
from support.monitors import monitor_of
from support.problems import edited, template
from support.scanners import LDS_01, RPLIDAR, Scanner, arc, distance, post, room, wall

OPEN = room(-3, -3, 3, 3)
UPRIGHT, UPSIDE_DOWN, BACKWARDS = (0, 0, 0, 1), (1, 0, 0, 0), (0, 0, 1, 0)


def robot(folder, **scan):
    changes = {"robot__obstacles": None, "robot__intervention": "stop", "robot__scan": scan}
    return template("diff_drive", folder, has_network=False, **changes)


def mounted(rotation, x=0.0, child="laser"):
    return [Transform(0.0, "base_link", child, (x, 0.0, 0.2), rotation)]


def verdict(path, scanner, world, speed=0.5, turn=0.0, spoil=None, tf=()):
    """At the time 10, of a robot that has driven along an arc and goes on with it. Its last scan
    ends one sweep earlier, so that any stamp can be covered."""
    monitor, way = monitor_of(path), arc(speed, turn)
    monitor.observe_transforms(tf, True, 9.0)
    for now in np.linspace(9, 10, 51).tolist():
        position, yaw = way(now)
        seen = estimate(now, x=position.real, y=position.imag, yaw=yaw, v=speed, omega=turn)
        monitor.observe(replace(seen, child_frame="base_link"), now)
        monitor.observe_command([speed, turn], now)
    scan = scanner.scan(world, way, 10 - scanner.sweep * (scanner.stamp == "last"))
    monitor.observe_scan(spoil(scan) if spoil else scan, 10.0)
    monitor.observe_policy_command([speed, turn], 10.0)
    return monitor.cycle(10.0).verdict


def ahead(value, beams=(0, 1, 359)):
    def spoil(scan):
        scan.ranges[list(beams)] = value
        return replace(scan, range_min=0.12)

    return spoil


@pytest.mark.parametrize(
    ("scanner", "speed", "turn", "spoil"),
    [
        (LDS_01, 0.6, 0, None),
        (LDS_01, 0.6, 0, lambda scan: replace(scan, time_increment=-scan.time_increment)),
        (LDS_01, 0.6, 0, lambda scan: replace(scan, time_increment=0, scan_time=0.2)),
        (LDS_01, 0.6, 0, lambda scan: replace(scan, time_increment=3e-5)),
        (RPLIDAR, 0.3, -1.2, None),
    ],
)
def test_margin_is_below_the_truth_for_beams_in_reverse(tmp_path, scanner, speed, turn, spoil):
    path, safe = robot(tmp_path, range_error=0), 0
    way = arc(speed, turn)(np.linspace(10, 10.39, 20))[0]  # It acts for 0.25 s, and then coasts.
    for x, y in [(0.72, -0.12), (0.8, 0.15), (0.5, -0.12), (0.38, 0.1), (0.35, -0.2), (1.4, 0)]:
        world = [post(x, y)]
        found = verdict(path, scanner, world, speed, turn, spoil)
        assert not found.safe or found.margin <= distance(world, way).min() - 0.2
        safe += found.safe
    assert 0 < safe < 6


def test_stated_sweep_replaces_a_wrong_time_increment(tmp_path):
    world = [wall((1, -3), (1, 3))]
    true = verdict(robot(tmp_path), LDS_01, world)
    spoil = lambda scan: replace(scan, time_increment=1e-4)  # noqa: E731
    stated = verdict(robot(tmp_path, sweep=0.2), LDS_01, world, spoil=spoil)
    assert stated.margin == pytest.approx(true.margin)


def test_late_stamp_is_covered_by_its_stated_delay(tmp_path):
    world, scanner = [wall((1, -3), (1, 3))], Scanner()
    on_time = verdict(robot(tmp_path), scanner, world).margin

    def late(_):
        return replace(scanner.scan(world, arc(0.5, 0), 9.7), stamp=10.0)

    assert verdict(robot(tmp_path), scanner, world, spoil=late).margin > on_time + 0.1
    covered = verdict(robot(tmp_path, stamp_delay=0.3), scanner, world, spoil=late).margin
    assert on_time - 0.06 < covered <= on_time


@pytest.mark.parametrize(("error", "loss"), [(0.04, 0.04), ([0, 0.1], 0.1), (None, 0.05)])
def test_range_error_comes_off_the_margin(tmp_path, error, loss):
    world, given = [wall((1, -3), (1, 3))], {} if error is None else {"range_error": error}
    exact = verdict(robot(tmp_path, range_error=0), Scanner(), world).margin
    margin = verdict(robot(tmp_path, **given), Scanner(), world).margin
    assert exact - margin == pytest.approx(loss, abs=0.005)


@pytest.mark.parametrize(
    ("spoil", "options", "is_safe"),
    [
        (ahead(0.004), {}, False),
        (ahead(0.004), {"bridge": 0.1}, True),
        (ahead(0.004), {"unknown": "free"}, True),
        (ahead(0, [0]), {"bridge": 0.1}, True),
        (ahead(math.nan, [359]), {"bridge": 0.1}, True),
        (ahead(0, range(-3, 3)), {"bridge": 0.1}, False),
        (ahead(math.inf), {}, True),
        (ahead(math.inf), {"inf_is_valid": False}, False),
        (ahead(math.inf), {"inf_is_valid": False, "bridge": 0.1}, True),
        (ahead(-math.inf), {"bridge": 0.1}, False),
        (ahead(0.25), {"bridge": 0.1}, False),
        (ahead(0.25), {"bridge": 0.1, "mask": [[-0.03, 0.03]]}, True),
        (ahead(2.0), {"mask": [[-0.03, 0.03]]}, False),
    ],
)
def test_failed_readings_are_unknown(tmp_path, spoil, options, is_safe):
    assert verdict(robot(tmp_path, **options), Scanner(), OPEN, spoil=spoil).safe == is_safe


@pytest.mark.parametrize("post_at", [0.13, 0.18])
def test_returns_inside_the_footprint_are_the_robot(tmp_path, post_at):
    spoil = ahead(post_at, [k + n for k in (20, 160, 200, 340) for n in range(4)])
    assert verdict(robot(tmp_path), Scanner(), OPEN, speed=0.1, spoil=spoil).safe
    assert verdict(robot(tmp_path, bridge=0.1), Scanner(), OPEN, speed=0.6, spoil=spoil).safe
    for speed, reason in ((0.2, Reason.TOO_CLOSE), (0.6, Reason.STOP_UNPROVEN)):
        hasty = verdict(robot(tmp_path), Scanner(), OPEN, speed=speed, spoil=spoil)
        assert hasty.reason == reason
        assert "16 hit the robot itself; robot.scan.bridge" in hasty.text


def test_wall_that_reaches_into_the_footprint_is_not_the_robot(tmp_path):
    found = verdict(robot(tmp_path, bridge=3), Scanner(), [wall((0.15, -2), (0.15, 2))], speed=0)
    assert found.margin < -0.05
    assert "does not see" not in found.text


@pytest.mark.parametrize(
    ("scanner", "rotation"),
    [
        (Scanner(), UPRIGHT),
        (Scanner(is_upside_down=True), UPSIDE_DOWN),
        (Scanner(mount=(0, 0, math.pi)), BACKWARDS),
        (Scanner(mount=(0, 0, math.pi), is_upside_down=True), (0, 1, 0, 0)),
    ],
)
def test_mount_comes_from_tf(tmp_path, scanner, rotation):
    world, path = [post(0.5, 0.45)], robot(tmp_path)
    upright = verdict(path, Scanner(mount=(0.1, 0, 0)), world, turn=1.2, tf=mounted(UPRIGHT, 0.1))
    moved = replace(scanner, mount=(0.1, *scanner.mount[1:]))
    found = verdict(path, moved, world, turn=1.2, tf=mounted(rotation, 0.1))
    assert found.margin == pytest.approx(upright.margin, abs=1e-6)
    assert found.margin < 0.25


@pytest.mark.parametrize(
    ("options", "tf", "reason"),
    [
        ({"mount": [0.1, 0, 0]}, mounted(UPRIGHT, 0.1), Reason.SAFE),
        ({"mount": [0.1, 0, 0]}, mounted(UPRIGHT, child="camera"), Reason.SAFE),
        ({"mount": [0.1, 0, 0]}, mounted(UPRIGHT), Reason.WRONG_FRAME),
        ({"mount": [0, 0, 0]}, mounted(UPSIDE_DOWN), Reason.WRONG_FRAME),
        ({"mount": [0, 0, 0]}, mounted(BACKWARDS), Reason.WRONG_FRAME),
        ({}, mounted(UPRIGHT, child="camera"), Reason.WRONG_FRAME),
        ({}, mounted((0, 0.1, 0, 0.995)), Reason.INVALID_TRANSFORM),
        ({}, mounted(UPRIGHT, 2.0), Reason.INVALID_TRANSFORM),
    ],
)
def test_mount_that_tf_lacks_or_contradicts_is_not_safe(tmp_path, options, tf, reason):
    found = verdict(robot(tmp_path, **options), Scanner(), OPEN, tf=tf)
    assert found.reason == reason
    assert found.safe or ("'laser'" in found.text and "'base_link'" in found.text)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({}, Reason.WRONG_FRAME), ({"robot__base_frame": "base_link"}, Reason.STOP_UNPROVEN)],
)
def test_mount_in_tf_is_not_ignored_for_odometry_without_a_child_frame(tmp_path, changes, reason):
    monitor = monitor_of(edited(robot(tmp_path), tmp_path, **changes))
    monitor.observe_transforms(mounted(BACKWARDS), True, 10)
    monitor.observe(estimate(v=0.5), 10)
    monitor.observe_scan(Scanner(mount=(0, 0, math.pi)).scan([post(0.35, 0)], arc(0, 0), 10), 10)
    monitor.observe_policy_command([0.5, 0], 10)
    assert monitor.cycle(10).verdict.reason == reason


def test_scan_without_a_frame_is_not_put_at_the_origin_of_a_robot_with_tf(tmp_path):
    backwards, world = Scanner(mount=(0, 0, math.pi), frame=""), [post(0.35, 0)]
    found = verdict(robot(tmp_path), backwards, world, tf=mounted(BACKWARDS))
    assert found.reason == Reason.WRONG_FRAME
    assert "frame_id" in found.text
    stated = robot(tmp_path, mount=[0, 0, "pi"])
    assert verdict(stated, backwards, OPEN, tf=mounted(BACKWARDS)).safe


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"order": "clockwise"}, "scan.order"),
        ({"stamp": "middle"}, "scan.stamp"),
        ({"range_error": [0.01, 5]}, "share below 1"),
        ({"range_error": -1}, "at least 0 m"),
        ({"mask": [0.1, 0.2]}, "list of sectors"),
        ({"mask": [[30, 45]]}, "radians"),
        ({"sweep": 200}, "seconds"),
        ({"inf_is_valid": "maybe"}, "inf_is_valid"),
    ],
)
def test_bad_option_is_named(tmp_path, options, words):
    with pytest.raises(ProblemError, match=words):
        load_problem(robot(tmp_path, **options))
