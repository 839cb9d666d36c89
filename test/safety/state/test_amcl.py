"""What AMCL really sends, and getting by when it sends nothing."""

import math
from dataclasses import replace

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.safety.clock import Backoff
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.state.localization import Localization
from reach_monitor.safety.state.uncertainty import error_generators
from reach_monitor.safety.verdict import Reason
from support.estimates import estimate
from support.frames import link
from support.monitors import cycle, monitor_of

LATCHED = estimate(1, "map", variances=1e-4)


def among(write, **obstacles):
    """A robot that wants to go along x."""
    keys = {"safe": None, "robot__footprint": 0.2, "robot__obstacles": obstacles}
    return write.demo(robot__frame="map", inputs={"goal_x": 4, "goal_y": 0}, **keys)


def corridor(write):
    walls = {"polygon": [[-2, -0.8], [9, -0.8], [9, 0.8], [-2, 0.8]], "keep": "in"}
    return monitor_of(among(write, corridor=walls), estimate_type="pose")


def test_latched_pose_may_be_off_by_the_diagonal_of_amcls_threshold(write):
    """AMCL tests odom's axes apart, and the map's x axis may lie along their diagonal."""
    problem = load_problem(among(write, post={"center": [5, 5], "radius": 1}))
    localization = Localization(problem, Settings(estimate_type="pose"))
    localization.observe_fix(LATCHED)
    localization.observe(estimate(x=0.249, y=0.249, yaw=math.pi / 4), 10)
    widths = np.abs(error_generators(problem, localization.read(10))).sum(axis=1)
    assert widths[0] >= 0.03 + math.hypot(0.249, 0.249)


def test_round_off_in_an_initial_poses_covariance_is_zero(write):
    problem, random = load_problem(write.demo(robot__frame="map")), np.random.default_rng(0)
    negative = 0
    for x, y in random.normal(size=(100, 2)) * np.geomspace(1, 300, 100)[:, None]:
        fix = estimate(10, "map", x=x, y=y, variances=0)
        weights, point = np.full((2000, 1, 1), 1 / 2000), np.array([x, y])
        mean = np.cumsum(weights[:, 0] * point, axis=0)[-1]
        squares = np.cumsum(weights * np.outer(point, point), axis=0)[-1]
        fix.covariance[:2, :2], fix.covariance[5, 5] = squares - np.outer(mean, mean), 1.1e-13
        negative += fix.covariance.diagonal().min() < 0
        localization = Localization(problem, Settings(estimate_type="pose"))
        localization.observe_fix(fix)
        localization.observe(estimate(), 10)
        widths = np.abs(error_generators(problem, localization.read(10))).sum(axis=1)
        assert widths[:3] == pytest.approx([0.02, 0.02, 0.01])
    assert negative > 50


@pytest.mark.parametrize(
    ("variance", "reason"), [(-2.3e-13, Reason.SAFE), (-1e-6, Reason.INVALID_ESTIMATE)]
)
def test_only_round_off_may_be_negative_in_odometry(write, variance, reason):
    assert cycle(write.demo(), estimate(variances=variance)).verdict.reason == reason


def standing(monitor, now, x, tf=None, is_static=False):
    """At (x, 0) in the map. Odom's origin is at (-7, 0)."""
    if tf:
        monitor.observe_transforms([tf._replace(stamp=now + 1)], is_static, now)
    monitor.observe(estimate(now, x=7 + x), now)
    return monitor.cycle(now)


def test_late_monitor_finds_the_pose_in_tf(write):
    monitor = corridor(write)
    monitor.observe_fix(LATCHED, 10)
    assert not standing(monitor, 10, 0.2).verdict.certifies
    assert monitor.wants_fix
    found = standing(monitor, 10.05, 0.2, link("map", "odom", x=-7))
    assert found.verdict.safe
    assert not monitor.wants_fix
    tube = found.ahead.reach.tube
    assert 0.1 < tube.lower[0, 0] < 0.2 - 0.03 - 0.05 * math.hypot(0.25, 0.25)


@pytest.mark.parametrize(
    ("tf", "is_static"),
    [
        (link("map", "odom", x=-7), True),
        (link("map", "odom", x=-6), False),
        (link("map", "odom", x=-7 * math.cos(1), y=-7 * math.sin(1), yaw=1), False),
    ],
)
def test_transform_that_cannot_be_amcls_is_not_used(write, tf, is_static):
    monitor = corridor(write)
    monitor.observe_fix(LATCHED, 10)
    assert not standing(monitor, 10, 0, tf, is_static).verdict.certifies
    assert monitor.wants_fix


@pytest.mark.parametrize("then", [3610.0, 2.0])
@pytest.mark.parametrize("has_tf", [True, False])
def test_robot_recovers_from_a_step_of_the_clock(write, then, has_tf):
    monitor = corridor(write)
    monitor.observe_fix(replace(LATCHED, stamp=10), 10)
    monitor.observe(estimate(x=7, v=0.3), 10)
    assert not monitor.wants_fix
    standing(monitor, then, 0.02, link("map", "odom", x=-7) if has_tf else None)
    assert monitor.wants_fix == (then < 10 or not has_tf)
    if monitor.wants_fix:
        assert not standing(monitor, then + 0.05, 0.02).verdict.certifies
        monitor.observe_fix(estimate(then + 0.1, "map", x=0.02, variances=1e-4), then + 0.1)
    assert standing(monitor, then + 0.1, 0.02).verdict.safe
    assert not monitor.wants_fix


@pytest.mark.parametrize(("drift", "is_used"), [(0, True), (0.25, False)])
def test_tf_is_not_used_if_its_odometry_is_not_the_topics(write, drift, is_used):
    monitor = corridor(write)
    monitor.observe_fix(LATCHED, 10)
    monitor.observe_transforms([link("map", "odom"), link("odom", "base_link", x=drift)], False, 10)
    monitor.observe(replace(estimate(), child_frame="base_link"), 10)
    assert monitor.cycle(10).verdict.safe == is_used


def test_requests_back_off_and_start_anew_after_a_success():
    backoff = Backoff(first=1, longest=8)
    times = [t for t in range(50) if backoff.is_due(t != 40, t)]
    assert times == [1, 3, 7, 15, 23, 31, 39, 42, 44, 48]
