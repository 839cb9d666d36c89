import math

import numpy as np
import pytest
from hypothesis import given

from reach_monitor import ProblemError, load_problem
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.state.estimate import euler_angles, quaternion
from reach_monitor.safety.state.localization import Reading
from reach_monitor.safety.state.uncertainty import error_generators
from reach_monitor.safety.verdict import Reason
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.estimates import estimate
from support.monitors import cycle, monitor_of, tube_of
from support.networks import save_layers
from support.oracle import assert_contains
from support.strategies import SEEDS

FLOOR = np.array([0.02, 0.02, 0.01, 0.02, 0.02])


def test_clear_way_certifies_the_policys_command_until_an_expiry(write):
    path, seen = write.demo(), estimate(y=2.0, v=0.3)
    verdict = cycle(path, seen).verdict
    policy = PolicyRunner(load_problem(path), Settings())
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
    assert "pillar" in verdict.obstacle
    assert 0.4 < verdict.time_to_violation <= 0.5
    assert verdict.command_lower == ()


def test_no_estimate_is_not_safe(write):
    assert monitor_of(write.demo()).cycle(1.0).verdict.reason == Reason.NO_ESTIMATE


@pytest.mark.parametrize(
    ("seen", "reason", "words"),
    [
        (estimate(stamp=9.4), Reason.STALE_ESTIMATE, "publisher"),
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
    tube = tube_of(write.demo(), estimate(variances=[0.01] + [1e-8] * 11))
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


@pytest.mark.parametrize("sent", [(30.0, 0.0), (math.nan, 0.0)])
def test_command_that_is_still_acting_is_part_of_the_proof(write, sent):
    monitor = monitor_of(write.demo(robot__model_check="warn"))
    monitor.observe_command(sent, 9.0)
    monitor.observe(estimate(), 10.0)
    assert monitor.cycle(10.0).verdict.reason in (Reason.STOP_UNPROVEN, Reason.BOUNDS_LOST)
    monitor.observe_command((0.0, 0.0), 10.0)
    monitor.observe(estimate(10.1), 10.1)
    assert monitor.cycle(10.1).verdict.safe


def test_long_latency_makes_the_commands_unproven(write):
    seen = estimate(v=0.6)
    assert cycle(write.demo(), seen).verdict.safe
    verdict = cycle(write.demo(robot__latency=3), seen).verdict
    assert verdict.reason == Reason.STOP_UNPROVEN


@pytest.mark.parametrize("error", ["any", "bias"])
def test_tube_contains_runs_whose_policy_sees_the_estimate(write, error):
    path, random = write.demo(robot__uncertainty__error=error), np.random.default_rng(0)
    tube = tube_of(path, estimate(x=3.0, y=0.8, yaw=-0.4, v=0.2))
    bias = FLOOR * random.choice([-1, 1], (64, 5))

    def see(state):
        return state + (bias if error == "bias" else FLOOR * random.choice([-1, 1], (64, 5)))

    assert_contains(path, tube, start=np.array([3.0, 0.8, -0.4, 0.2, 0]) - bias, see=see)


def test_bias_is_tighter_than_any_error(write):
    seen = estimate(y=2.0)
    tubes = [tube_of(write.demo(robot__uncertainty__error=e), seen) for e in ("bias", "any")]
    narrow, wide = ((tube.upper - tube.lower)[-1, 4] for tube in tubes)
    assert narrow < 0.8 * wide


def test_heading_across_pi_costs_nothing_when_the_policy_sees_sines(write):
    path = write.demo(inputs={"goal_x": -3, "goal_y": 2})
    tube = tube_of(path, estimate(x=3.0, y=2.0, yaw=3.14, v=0.5))
    path = write.demo(inputs={"goal_x": 6, "goal_y": 2})
    turned = tube_of(path, estimate(y=2.0, yaw=3.14 - math.pi, v=0.5))
    np.testing.assert_allclose(
        (tube.upper - tube.lower)[-1], (turned.upper - turned.lower)[-1], 1e-3
    )


@pytest.mark.parametrize("error", ["any", "bias"])
@pytest.mark.parametrize("bearing", ["wrap({0})", "atan2(sin({0}), cos({0}))"])
def test_heading_across_pi_costs_nothing_when_the_policy_sees_a_bearing(write, bearing, error):
    def final_widths(goal_x, yaw):
        path = write.demo(
            inputs={"goal_x": goal_x, "goal_y": 2},
            policy__network=str(save_layers(write.folder / "turn.onnx", [([[2]], [0], None)])),
            policy__observation=[bearing.format("atan2(goal_y - y, goal_x - x) - yaw")],
            policy__action={"speed": 0.5, "turn": "y0"},
            robot__uncertainty__error=error,
        )
        tube = tube_of(path, estimate(y=2.0, yaw=yaw, v=0.5))
        return (tube.upper - tube.lower)[-1]

    east = final_widths(6, 0.0)
    assert east[2] < 0.3
    np.testing.assert_allclose(final_widths(-6, math.pi), east, 1e-3)


def test_policy_that_sees_a_wrapped_angle_is_covered_on_both_sides(write):
    robot = {
        "estimate": {"x": "orientation.yaw"},
        "uncertainty": {"floor": {"x": 0.02}},
        "command": {"u": "angular.z"},
        "fallback": {"u": 0},
    }
    path = write(robot=robot, safe=["abs(x) < 100"])
    tube = tube_of(path, estimate(yaw=3.14))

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


def correlated(rho):
    seen = estimate(x=1.0, y=1.0, variances=[0.01, 0.01] + [1e-6] * 10)
    seen.covariance[0, 1] = seen.covariance[1, 0] = 0.01 * rho
    return seen


@pytest.mark.parametrize(
    ("rho", "is_safe"), [(0.99, True), (1.0, True), (0, False), (-0.99, False)]
)
def test_uncertainty_along_a_diagonal_corridor_does_not_count_across_it(write, rho, is_safe):
    path = write.demo(safe=["abs(x - y) <= 0.4"], policy__action={"speed": "0 * y0", "turn": 0})
    assert cycle(path, correlated(rho)).verdict.safe == is_safe


@given(SEEDS)
def test_error_set_holds_the_covariances_ellipsoid_and_the_floor(seed):
    random, problem = np.random.default_rng(seed), load_problem(DEMO_PROBLEM)
    factor = random.normal(size=(5, random.integers(1, 6))) * 10.0 ** random.uniform(-3, 0, (5, 1))
    generators = error_generators(problem, Reading(0, np.zeros(5), factor @ factor.T, np.zeros(5)))
    directions = np.vstack([np.eye(5), random.normal(size=(50, 5)) / np.abs(factor).sum(axis=1)])
    support = np.abs(directions @ generators).sum(axis=1)
    assert (support >= 3 * np.linalg.norm(directions @ factor, axis=1) * (1 - 1e-9)).all()
    assert (support >= np.abs(directions) @ FLOOR * (1 - 1e-9)).all()


def test_goal_follows_its_topic(write):
    monitor = monitor_of(write.demo(robot__inputs={"goal_y": "pose.position.y"}))
    monitor.observe(estimate(y=2.0), 10.0)
    assert monitor.cycle(10.0).verdict.command_upper[1] < 0
    monitor.observe_inputs([6.0], "odom", 10.1)
    assert monitor.cycle(10.1).verdict.command_upper[1] > 0
    for values, frame, reason in (([math.nan], "", "INVALID_INPUTS"), ([1], "map", "WRONG_FRAME")):
        monitor.observe_inputs(values, frame, 10.2)
        assert monitor.cycle(10.2).verdict.reason.name == reason


@pytest.mark.parametrize("command", [(-0.5, 0.0), (math.nan, 0.0)])
def test_command_that_the_network_cannot_have_given_has_its_reason(write, command):
    monitor = monitor_of(write.demo())
    monitor.observe(estimate(y=2.0), 10.0)
    monitor.observe_policy_command(command, 10.0)
    verdict = monitor.cycle(10.0).verdict
    assert (verdict.reason, verdict.command_lower) == (Reason.COMMAND_MISMATCH, ())


@pytest.mark.parametrize("response", ["stop", "warn"])
def test_robot_that_ignores_its_commands_refutes_the_model(write, response):
    monitor = monitor_of(write.demo(robot__model_check=response))
    for now in 10 + 0.05 * np.arange(8):
        monitor.observe_command((0.5, 0.0), now)
        monitor.observe(estimate(now, y=2.0), now)
        result = monitor.cycle(now)
    assert "outside what the model allows" in result.model_mismatch
    assert result.verdict.reason == (Reason.MODEL_MISMATCH if response == "stop" else Reason.SAFE)


def test_turning_across_pi_refutes_nothing(write):
    monitor = monitor_of(write.demo(policy__action={"speed": "0 * y0", "turn": 1}))
    for now in 0.05 * np.arange(20):
        monitor.observe_command((0.0, 1.0), now)
        monitor.observe(estimate(now, y=2.0, yaw=math.remainder(2.7 + now, math.tau), omega=1), now)
        assert monitor.cycle(now).verdict.safe


def test_slow_cycle_and_frozen_monitor_miss_the_deadline(write):
    monitor = monitor_of(write.demo())
    monitor.observe_command((0.0, 0.0), 9.0)
    monitor.observe(estimate(), 10.0)
    verdict = monitor.cycle(10.0).verdict
    assert monitor.within_deadline(verdict, 10.09).safe
    assert monitor.within_deadline(verdict, 10.11).reason == Reason.DEADLINE_MISSED
    assert monitor.cycle(10.3).verdict.reason == Reason.DEADLINE_MISSED
    assert monitor.cycle(10.35).verdict.safe
