"""Fixes carried by odometry, named states, and estimates that come seldom."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from reach_monitor import ProblemError, load_problem
from reach_monitor.safety.arbiter import Driver
from reach_monitor.safety.clock import Pacer
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.safety.state.localization import Localization
from reach_monitor.safety.state.uncertainty import error_generators
from reach_monitor.safety.verdict import CannotCertify, Reason
from reach_monitor.simulation.closed_loop import drive
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings
from support.estimates import estimate
from support.monitors import cycle, monitor_of


def carried(write, fix, seconds, speed):
    """Odometry runs straight along its own y axis from time 10."""
    problem = load_problem(write.demo(robot__frame="map"))
    localization = Localization(problem, Settings(estimate_type="pose"))
    localization.observe_fix(fix)
    for elapsed in np.arange(0, seconds + 0.01, 0.05):
        odometry = estimate(
            10 + elapsed, x=7, y=speed * elapsed, yaw=math.pi / 2, v=speed, variances=0
        )
        localization.observe(odometry, 10 + elapsed)
    reading = localization.read(10 + seconds)
    return reading.state, np.abs(error_generators(problem, reading)).sum(axis=1)


FIX = estimate(10, "map", x=1, y=2, yaw=math.pi, variances=1e-4)


def test_fix_is_carried_forward_with_growing_uncertainty(write):
    state, widths = carried(write, FIX, 10, 0.3)
    np.testing.assert_allclose(
        [*state[:2], abs(state[2]), state[3]], [-2, 2, math.pi, 0.3], atol=1e-9
    )
    assert widths[0] >= 0.03 + 0.05 * 3
    assert widths[1] >= widths[0] + 0.06
    assert widths[2] >= 0.03 + 0.02 * 3


def test_stopped_robot_keeps_its_fix_for_ever(write):
    np.testing.assert_allclose(carried(write, FIX, 60, 0)[1][:3], 0.03, rtol=1e-6)


def test_latched_fix_from_long_ago_allows_for_motion_that_amcl_did_not_report(write):
    np.testing.assert_allclose(
        carried(write, replace(FIX, stamp=1), 1, 0)[1][:3],
        [0.03 + math.hypot(0.25, 0.25)] * 2 + [0.23],
    )


@pytest.mark.parametrize(
    ("fix", "reason"),
    [
        (replace(FIX, stamp=1.7e9), Reason.CLOCK_MISMATCH),
        (replace(FIX, frame="odom"), Reason.WRONG_FRAME),
        (estimate(10, "map", yaw=math.nan), Reason.INVALID_ESTIMATE),
        (estimate(10, "map", variances=-1), Reason.INVALID_ESTIMATE),
    ],
)
def test_unusable_fix_is_doubted(write, fix, reason):
    with pytest.raises(CannotCertify) as raised:
        carried(write, fix, 1, 0.3)
    assert raised.value.reason == reason


def tank(write):
    robot = {"command": {"u": "data[0]"}, "fallback": {"u": 0}}
    return write(
        states=["level"], dynamics={"level": "u"}, initial=None, safe=["level < 1"], robot=robot
    )


@pytest.mark.parametrize(
    ("names", "covariance", "bounds", "reason"),
    [
        (("other", "level"), None, [np.nan, 0.1], Reason.SAFE),
        (("other", "level"), None, [0, 2], Reason.TOO_UNCERTAIN),
        (("other", "level"), None, [0, np.nan], Reason.INVALID_ESTIMATE),
        (("level", "other"), np.diag([0.01, 9]), None, Reason.SAFE),
        (("level", "other"), np.zeros((2, 2)), None, Reason.UNREPORTED_UNCERTAINTY),
        (("level", "other"), np.ones(3), None, Reason.INVALID_ESTIMATE),
        (("level", "level"), np.eye(2), None, Reason.INVALID_ESTIMATE),
        (("level",), np.eye(1), None, Reason.INVALID_ESTIMATE),
    ],
)
def test_named_states_take_a_covariance_or_bounds(write, names, covariance, bounds, reason):
    seen = Estimate(10.0, "", np.zeros(2), covariance, bounds and np.array(bounds, float), names)
    assert cycle(tank(write), seen).verdict.reason == reason


def test_named_states_cannot_come_from_odometry(write):
    with pytest.raises(ProblemError, match="not mapped to its fields"):
        monitor_of(tank(write), estimate_type="odometry")


class SeldomLocalized(SimulatedRobot):
    """5 Hz with jitter. In between, it repeats the last message or the one before."""

    def estimate(self):
        self.sent = getattr(self, "sent", [super().estimate()])
        if super().estimate().stamp - self.sent[-1].stamp > self._random.uniform(0.17, 0.25):
            self.sent.append(super().estimate())
            return self.sent[-1]
        return self.sent[-2:][self._random.integers(-1, 1)]


def test_slow_jittery_and_disordered_odometry_needs_no_fallback(write):
    path = write.demo(inputs={"goal_x": 4, "goal_y": 2})
    problem = load_problem(path)
    robot = SeldomLocalized(problem, SimulatorSettings(), (0, 1.6, 0.5, 0, 0), 0.0)
    ticks = list(
        itertools.islice(drive(robot, PolicyRunner(problem, Settings()), monitor_of(path)), 200)
    )
    assert {tick.decision.driver for tick in ticks[25:]} == {Driver.POLICY}
    assert robot.state[0] > 2


@pytest.mark.parametrize(
    ("interval", "expected"), [(0.001, 200), (0.025, 200), (0.034, 200), (0.05, 200), (0.2, 50)]
)
def test_estimates_start_one_cycle_per_period(interval, expected):
    count, pacer = round(10 / interval), Pacer(0.05)
    times = interval * (np.arange(count) + np.random.default_rng(0).uniform(0, 0.1, count))
    assert sum(map(pacer.takes_estimate, times)) == pytest.approx(expected, rel=0.03)


def following(write):
    problem = load_problem(write.demo(robot__frame="map"))
    localization = Localization(problem, Settings(estimate_type="pose"))
    localization.observe_fix(estimate(0, "map", variances=1e-4))
    return localization


def test_parked_robots_noise_does_not_add_up(write):
    localization, noise = following(write), np.random.default_rng(0).normal(size=(6000, 2))
    for k, (v, omega) in enumerate(noise * [0.002, 0.005]):
        localization.observe(estimate(k / 5, v=v, omega=omega), k / 5)
    assert localization.read(k / 5).bounds.max() < 0.005


def test_repeated_fix_changes_nothing_and_an_odometry_reset_needs_a_new_one(write):
    localization = following(write)
    for now in np.arange(201) / 20:
        localization.observe(estimate(now, x=0.2 * now, v=0.2), now)
    localization.observe_fix(estimate(0, "map", variances=1e-4))
    assert localization.read(10).state[0] == pytest.approx(2)
    localization.observe(estimate(10.05), 10.05)
    with pytest.raises(CannotCertify, match="odometry has jumped"):
        localization.read(10.05)
    localization.observe_fix(estimate(10.05, "map", x=2))
    assert localization.read(10.05).state[0] == 2


def test_small_reset_of_the_odometry_widens_the_pose(write):
    localization = following(write)
    localization.observe_fix(estimate(10, "map"))
    localization.observe(estimate(10, x=0.2, yaw=0.2), 10)
    localization.observe(estimate(10.05), 10.05)
    reading = localization.read(10.05)
    assert np.abs(reading.state[:3]).max() > 0.19
    assert (np.abs(reading.state[:3]) <= reading.bounds[:3]).all()


def test_fixes_that_outrun_the_odometry_are_used(write):
    localization = following(write)
    for now in np.arange(1, 50) / 50:
        localization.observe_fix(estimate(now, "map", x=5))
        localization.observe(estimate(now - 0.03), now)
    assert localization.read(now).state[0] == 5


def error_over_width(write, fix, odometry, truth, **changes):
    """Of x, y and yaw."""
    problem = load_problem(write.demo(**changes))
    localization = Localization(problem, Settings(estimate_type="pose"))
    localization.observe_fix(fix)
    for message in odometry:
        localization.observe(message, message.stamp)
    reading = localization.read(message.stamp)
    widths = np.abs(error_generators(problem, reading)).sum(axis=1)
    return np.abs(truth - reading.state[:3]) / widths[:3]


@pytest.mark.parametrize("share", [0.1, 0.5, 0.8])
@pytest.mark.parametrize(("field", "rate", "axis"), [("x", "v", 0), ("yaw", "omega", 2)])
def test_fix_between_odometry_messages_allows_for_uneven_motion(write, share, field, rate, axis):
    """The robot stops dead at the fix."""
    moved = 1.5 * 0.2 * share
    odometry = [estimate(10, **{rate: 1.5}), estimate(10.2, **{field: moved})]
    fix = estimate(10 + 0.2 * share, **{field: moved})
    assert 0.3 < error_over_width(write, fix, odometry, moved * np.eye(3)[axis])[axis] <= 1


def test_fix_from_just_before_the_odometry_allows_for_motion_that_has_ended(write):
    assert error_over_width(write, estimate(9.6), [estimate(10)], [0.175, 0, 0.15]).max() <= 1


@pytest.mark.parametrize("steps", [4, 10, 60])
def test_swing_of_a_fixs_yaw_error_adds_to_the_positions_floor(write, steps):
    fix = estimate(10, variances=[1e-8] * 5 + [0.01] + [1e-8] * 6)
    odometry = [estimate(10 + k / 20, x=k / 40, v=0.5) for k in range(steps + 1)]
    truth = [steps / 40 * math.cos(0.29), 0.099 + steps / 40 * math.sin(0.29), 0.29]
    floors = {"robot__uncertainty__floor__x": 0.1, "robot__uncertainty__floor__y": 0.1}
    assert 0.6 < error_over_width(write, fix, odometry, truth, **floors)[1] <= 1
