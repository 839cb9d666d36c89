import math
from dataclasses import replace

import numpy as np
import pytest

from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.verdict import Reason
from support.estimates import estimate
from support.monitors import cycle, monitor_of

STRAIGHT = {"speed": "0.6 + 0 * y0", "turn": 0}
ANGLES = np.radians(np.arange(-180, 180))


def scan(ahead=math.inf, width=20, stamp=10.0, **changes):
    """Clear all round, but for the beams within `width` degrees of straight ahead."""
    ranges = np.where(np.abs(ANGLES) <= np.radians(width) + 1e-9, ahead, np.inf)
    return replace(Scan(stamp, "laser", -math.pi, math.radians(1), 0.0, 8.0, ranges), **changes)


def scanning(write, **options):
    return write.demo(safe=None, robot__footprint=0.2, robot__scan=options)


@pytest.mark.parametrize(
    ("seen", "options", "reason"),
    [
        (scan(), {}, Reason.SAFE),
        (scan(1.2), {}, Reason.SAFE),
        (scan(0.7), {}, Reason.LOOK_AHEAD),
        (scan(0.7, width=0), {}, Reason.LOOK_AHEAD),
        (scan(-math.inf), {}, Reason.LOOK_AHEAD),
        (scan(range_max=0.7), {}, Reason.LOOK_AHEAD),
        *((scan(value), {}, Reason.LOOK_AHEAD) for value in (math.nan, 0, -1, 9)),
        (scan(math.nan), {"unknown": "free"}, Reason.SAFE),
        (scan(0, width=1), {"bridge": 0.06}, Reason.SAFE),
        (scan(0, width=2), {"bridge": 0.06}, Reason.LOOK_AHEAD),
        (scan(0.7), {"mount": [0, 0, "pi"]}, Reason.SAFE),
        (scan(0.75), {"mount": [0.2, 0, 0]}, Reason.SAFE),
        (scan(1.2), {"obstacle_speed": 0.5}, Reason.LOOK_AHEAD),
        (scan(1.2, width=0), {"obstacle_speed": 0.5}, Reason.LOOK_AHEAD),
        (scan(1.6), {"obstacle_speed": 0.5}, Reason.SAFE),
        (None, {}, Reason.NO_SCAN),
        (scan(stamp=9.4), {}, Reason.NO_SCAN),
        (scan(stamp=1.7e9), {}, Reason.CLOCK_MISMATCH),
        (scan(), {"frame": "lidar"}, Reason.WRONG_FRAME),
        (scan(ranges=np.zeros(0)), {}, Reason.INVALID_SCAN),
        (scan(angle_increment=math.nan), {}, Reason.INVALID_SCAN),
        (scan(range_max=0.0), {}, Reason.INVALID_SCAN),
    ],
)
def test_scan_decides(write, seen, options, reason):
    assert cycle(scanning(write, **options), estimate(v=0.5), scan=seen).verdict.reason == reason


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("facing", "is_safe"), [(0, True), ("pi", False)])
def test_robot_may_leave_a_blind_sector_but_not_enter_it(write, step, facing, is_safe):
    half = scan(
        ranges=np.full(181, 5.0), angle_min=-step * math.pi / 2, angle_increment=math.radians(step)
    )
    path = scanning(write, mount=[0.1, 0, facing], obstacle_speed=0.3)
    assert cycle(path, estimate(v=0.5), scan=half).verdict.safe == is_safe


@pytest.mark.parametrize(("wall", "reason"), [(1.2, Reason.SAFE), (0.7, Reason.LOOK_AHEAD)])
def test_global_pose_error_does_not_reach_what_the_robot_sees(write, wall, reason):
    lost = estimate(x=300, y=-20, yaw=2, v=0.5, variances=[100, 100, 0, 0, 0, 0.001] + [1e-6] * 6)
    path = write.demo(safe=None, robot__footprint=0.2, robot__scan={}, policy__action=STRAIGHT)
    assert cycle(path, lost, scan=scan(wall, width=180)).verdict.reason == reason


def test_old_scan_is_placed_by_the_motion_since(write):
    monitor, margins = monitor_of(scanning(write)), []
    monitor.observe_scan(scan(1.4), 10.0)
    for elapsed in (0, 0.1, 0.2, 0.3, 0.4):
        monitor.observe(estimate(10 + elapsed, x=-9 + 0.6 * elapsed, v=0.6), 10 + elapsed)
        margins.append(monitor.cycle(10 + elapsed).verdict.margin)
    assert margins[0] - margins[-1] == pytest.approx(0.24 + 0.03, abs=0.03)


@pytest.mark.parametrize(("beam_time", "reason"), [(0.3 / 359, "LOOK_AHEAD"), (0, "SAFE")])
def test_each_beam_is_placed_at_its_own_time(write, beam_time, reason):
    """The robot turns left by 0.9 rad. Halfway, it sees a post 0.45 rad to its left: dead ahead
    in the end, but off to the right if the whole scan were from before the turn."""
    timing = {"order": "forward", "stamp": "first"}
    path = write.demo(safe=None, robot__footprint=0.05, robot__scan=timing, policy__action=STRAIGHT)
    monitor, ranges = monitor_of(path), np.full(360, np.inf)
    ranges[203:205] = 0.45
    monitor.observe_scan(scan(ranges=ranges, time_increment=beam_time, stamp=9.6), 10.0)
    for k in range(41):
        monitor.observe(estimate(9.6 + k / 100, yaw=0.03 * min(k, 29.5), omega=3 * (k < 30)), 10.0)
    assert monitor.cycle(10.0).verdict.reason.name == reason


def test_motion_that_the_twist_leaves_out_counts_against_an_old_scan(write):
    margins = []
    for speed in (0, 0.5):
        monitor = monitor_of(scanning(write))
        monitor.observe_scan(scan(1.3), 10.0)
        for elapsed in (0, 0.1, 0.2):
            monitor.observe(estimate(10 + elapsed, x=speed * elapsed), 10.2)
        margins.append(monitor.cycle(10.2).verdict.margin)
    assert margins[0] - margins[1] == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize(("age", "reason"), [(0.45, Reason.SAFE), (0.55, Reason.NO_SCAN)])
def test_scan_that_odometry_has_not_reached_does_not_revive_a_stale_one(write, age, reason):
    monitor = monitor_of(scanning(write))
    monitor.observe(estimate(10 - age), 10 - age)
    monitor.observe_scan(scan(stamp=10 - age), 10 - age)
    monitor.observe(estimate(10.0), 10.0)
    monitor.observe_scan(scan(stamp=10.01), 10.01)
    assert monitor.cycle(10.01).verdict.reason == reason


@pytest.mark.parametrize("doubtful", [0, 1])
def test_either_odometry_messages_uncertainty_counts_against_an_old_scan(write, doubtful):
    """At 0.6 m/s, falling to 0 within 0.2 s, the robot has covered 6 cm."""
    margins = []
    for variance in (1e-6, 0.04):
        monitor, variances = monitor_of(scanning(write)), np.full((2, 12), 1e-6)
        variances[doubtful, 6] = variance
        monitor.observe(estimate(9.8, variances=variances[0]), 9.8)
        monitor.observe_scan(scan(1.3, stamp=9.8), 9.8)
        monitor.observe(estimate(10.0, variances=variances[1]), 10.0)
        margins.append(monitor.cycle(10.0).verdict.margin)
    assert margins[0] - margins[1] >= 0.06


@pytest.mark.parametrize(("depth", "certifies"), [(0.01, True), (0.2, False)])
def test_narrow_robot_deep_in_a_wall_is_not_taken_for_one_at_its_edge(write, depth, certifies):
    path = write.demo(
        safe=None,
        disturbances={"push": [0, 0], "twist": [0, 0]},
        robot__footprint=[[0.5, 0.05], [-0.5, 0.05], [-0.5, -0.05], [0.5, -0.05]],
        robot__scan={},
        policy__action={"speed": "0 * y0 - 0.6", "turn": 0},
    )
    wall = np.where(np.cos(ANGLES) > 0.2, (0.5 - depth) / np.cos(ANGLES).clip(min=0.2), np.inf)
    assert cycle(path, estimate(), scan=scan(ranges=wall)).verdict.certifies == certifies
