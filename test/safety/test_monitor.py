import math

import numpy as np
import pytest

from reach_monitor import ProblemError, load_problem
from reach_monitor.safety.estimate import euler_angles, quaternion
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import EstimateSettings, MonitorSettings
from reach_monitor.safety.verdict import Reason
from support.estimates import estimate
from support.oracle import assert_contains

FLOOR = np.array([0.02, 0.02, 0.01, 0.02, 0.02])


def monitor_of(path):
    return Monitor(load_problem(path), MonitorSettings())


def cycle(path, seen, now=10.0):
    monitor = monitor_of(path)
    monitor.observe(seen, now)
    return monitor.cycle(now)


def test_clear_way_certifies_the_policys_command_until_an_expiry(write):
    path, seen = write.demo(), estimate(y=2.0, v=0.3)
    verdict = cycle(path, seen).verdict
    policy = PolicyRunner(load_problem(path), EstimateSettings())
    policy.observe(seen, 10.0)
    assert verdict.covers(("speed", "turn"), policy.command(10.0))
    assert not verdict.covers(("speed", "turn"), [-0.5, 0.0])
    assert verdict.expiry == pytest.approx(10.15)
    assert verdict.margin > 0.5
    assert verdict.time_to_violation == math.inf


def test_obstacle_ahead_is_named_with_the_time_left(write):
    verdict = cycle(write.demo(), estimate(x=1.08, v=0.6)).verdict
    assert verdict.reason == Reason.LOOK_AHEAD
    assert "pillar" in verdict.text
    assert 0.4 < verdict.time_to_violation <= 0.5
    assert verdict.command_lower == ()


def test_no_estimate_is_not_safe(write):
    assert monitor_of(write.demo()).cycle(1.0).verdict.reason == Reason.NO_ESTIMATE


@pytest.mark.parametrize(
    ("seen", "reason", "words"),
    [
        (estimate(stamp=9.4), Reason.STALE_ESTIMATE, "localization"),
        (estimate(stamp=1.7e9), Reason.CLOCK_MISMATCH, "use_sim_time"),
        (estimate(stamp=-100), Reason.CLOCK_MISMATCH, "use_sim_time"),
        (estimate(stamp=math.nan), Reason.CLOCK_MISMATCH, "use_sim_time"),
        (estimate(frame="map"), Reason.WRONG_FRAME, "'map'"),
        (estimate(v=math.nan), Reason.INVALID_ESTIMATE, "linear.x"),
        (estimate(yaw=math.nan), Reason.INVALID_ESTIMATE, "quaternion"),
        (estimate(variances=-1e-9), Reason.INVALID_ESTIMATE, "covariance"),
        (estimate(variances=math.inf), Reason.INVALID_ESTIMATE, "covariance"),
        (estimate(variances=[100, 100] + [0] * 10), Reason.TOO_UNCERTAIN, "x +-30"),
        (estimate(x=2.0), Reason.LOOK_AHEAD, "0.00 s"),
        (estimate(x=1e300), Reason.BOUNDS_LOST, "overflowed"),
    ],
)
def test_unusable_estimate_gets_its_own_reason(write, seen, reason, words):
    verdict = cycle(write.demo(), seen).verdict
    assert (verdict.reason, verdict.safe) == (reason, False)
    assert words in verdict.text


def test_indefinite_covariance_is_not_safe(write):
    seen = estimate()
    seen.covariance[0, 1] = seen.covariance[1, 0] = 2e-6
    assert cycle(write.demo(), seen).verdict.reason == Reason.INVALID_ESTIMATE


def test_only_the_axes_in_use_count(write):
    variances = [1e-5, 1e-5, 1e12, math.nan, -1, 1e-5] * 2
    assert cycle(write.demo(), estimate(variances=variances)).verdict.safe


def test_zero_covariance_needs_a_floor(write):
    assert cycle(write.demo(), estimate(variances=0)).verdict.safe
    verdict = cycle(write.demo(robot__uncertainty__floor__v=None), estimate(variances=0)).verdict
    assert verdict.reason == Reason.UNREPORTED_UNCERTAINTY
    assert "'v'" in verdict.text


def test_set_is_sigmas_wide_or_the_floor(write):
    tube = cycle(write.demo(), estimate(variances=[0.01] + [1e-8] * 11)).tube
    np.testing.assert_allclose(tube.upper[0], [0.3, *FLOOR[1:]])


def test_late_message_does_not_replace_a_newer_one(write):
    monitor = monitor_of(write.demo())
    monitor.observe(estimate(x=2.0), 10.0)
    monitor.observe(estimate(stamp=9.9), 10.0)
    assert not monitor.cycle(10.0).verdict.safe


def test_monitor_recovers_after_the_clock_jumps_back(write):
    monitor = monitor_of(write.demo())
    monitor.observe(estimate(stamp=100), 100.0)
    assert not monitor.cycle(0.0).verdict.safe
    monitor.observe(estimate(stamp=0.1), 0.1)
    assert monitor.cycle(0.1).verdict.safe


def test_look_ahead_reaches_a_whole_horizon_past_now(write):
    result = cycle(write.demo(), estimate(stamp=9.68))
    assert result.tube_start + result.tube.times[-1] >= 11.0


@pytest.mark.parametrize("sent", [(30.0, 0.0), (math.nan, 0.0)])
def test_command_that_is_still_acting_is_part_of_the_proof(write, sent):
    monitor = monitor_of(write.demo())
    monitor.observe(estimate(), 10.0)
    monitor.observe_command(sent, 9.0)
    assert monitor.cycle(10.0).verdict.reason == Reason.COMMANDS_UNPROVEN
    monitor.observe_command((0.0, 0.0), 9.5)
    assert monitor.cycle(10.0).verdict.safe


def test_long_latency_makes_the_commands_unproven(write):
    seen = estimate(v=0.6)
    assert cycle(write.demo(), seen).verdict.safe
    assert cycle(write.demo(robot__latency=3), seen).verdict.reason == Reason.COMMANDS_UNPROVEN


@pytest.mark.parametrize("error", ["any", "bias"])
def test_tube_contains_runs_whose_policy_sees_the_estimate(write, error):
    path, random = write.demo(robot__uncertainty__error=error), np.random.default_rng(0)
    tube = cycle(path, estimate(x=3.0, y=0.8, yaw=-0.4, v=0.2)).tube
    bias = FLOOR * random.choice([-1, 1], (64, 5))

    def see(state):
        return state + (bias if error == "bias" else FLOOR * random.choice([-1, 1], (64, 5)))

    assert_contains(path, tube, start=np.array([3.0, 0.8, -0.4, 0.2, 0]) - bias, see=see)


def test_bias_is_tighter_than_any_error(write):
    seen = estimate(y=2.0)
    tubes = [cycle(write.demo(robot__uncertainty__error=e), seen).tube for e in ("bias", "any")]
    narrow, wide = ((tube.upper - tube.lower)[-1, 4] for tube in tubes)
    assert narrow < 0.8 * wide


def test_heading_across_pi_costs_nothing_when_the_policy_sees_sines(write):
    path = write.demo(inputs={"goal_x": -3, "goal_y": 2})
    tube = cycle(path, estimate(x=3.0, y=2.0, yaw=3.14, v=0.5)).tube
    path = write.demo(inputs={"goal_x": 6, "goal_y": 2})
    turned = cycle(path, estimate(y=2.0, yaw=3.14 - math.pi, v=0.5)).tube
    np.testing.assert_allclose(
        (tube.upper - tube.lower)[-1], (turned.upper - turned.lower)[-1], 1e-3
    )


def test_policy_that_sees_a_wrapped_angle_is_covered_on_both_sides(write):
    robot = {
        "estimate": {"x": "orientation.yaw"},
        "uncertainty": {"floor": {"x": 0.02}},
        "command": {"u": "angular.z"},
        "fallback": {"u": 0},
    }
    path = write(robot=robot, safe=["abs(x) < 100"])
    tube = cycle(path, estimate(yaw=3.14)).tube

    def see(state):
        return np.angle(np.exp(1j * state))

    states = assert_contains(path, tube, start=np.array([[3.125], [3.155]]), see=see)
    assert np.ptp(states[-1]) > 3


def test_monitor_needs_something_to_guard(write):
    with pytest.raises(ProblemError, match="nothing to guard"):
        monitor_of(write.demo(safe=None))


def test_quaternion_round_trips_and_zero_is_invalid():
    assert euler_angles(*quaternion(0.3, -0.7, 3.0)) == pytest.approx((0.3, -0.7, 3.0))
    assert euler_angles(0, 0, math.sin(0.25), math.cos(0.25)) == pytest.approx((0, 0, 0.5))
    assert all(map(math.isnan, euler_angles(0, 0, 0, 0)))
