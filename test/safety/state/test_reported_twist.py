"""A twist that is a rolling mean, and a covariance that the driver makes up."""

from dataclasses import replace

import numpy as np
import pytest

from reach_monitor import Guard, ProblemError, load_problem
from reach_monitor.safety.state.odometry import OdometryBuffer
from reach_monitor.safety.state.past_poses import past_poses
from reach_monitor.safety.state.uncertainty import error_generators
from support.bases import ROLLING, Base, Robot, by_hand, ticks
from support.estimates import FIELDS, estimate
from support.monitors import monitor_of
from support.problems import template

TRUE_MODEL = {"constants__speed_lag": 0.08, "constants__turn_lag": 0.08, "robot__obstacles": None}


def error_of(monitor, now):
    reading = monitor._localization.read(now)
    return reading.state, np.abs(error_generators(monitor.problem, reading)).sum(axis=1)


def follow(path, base=ROLLING, driver=None):
    """Per cycle: whether the true twist is outside the estimate's set, whether the model check
    objects, and the set's half-width in speed."""
    monitor, robot, rows = monitor_of(path), Robot(base), []
    for now, odometry, command in ticks(robot, driver or by_hand(1, hold=(0.3, 1.5)), 8):
        if odometry:
            monitor.observe(odometry, now)
            state, error = error_of(monitor, now)
            is_outside = (np.abs(robot.state - state) > error)[3:].any()
        if command is not None:
            monitor.observe_policy_command(command, now)
            mismatch = monitor.cycle(now).model_mismatch
            monitor.observe_command(command, now)
            rows.append((is_outside, bool(mismatch), error[3]))
    return np.array(rows).T


def test_stated_window_keeps_the_true_twist_in_the_set_and_ends_the_mismatches(tmp_path):
    changes = TRUE_MODEL | {"safe": ["x < 99"]}
    outside, mismatches, _ = follow(template("diff_drive", tmp_path, False, **changes))
    assert outside.mean() > 0.1
    assert mismatches.mean() > 0.25
    changes["robot__uncertainty__twist_window"] = 0.2
    outside, mismatches, widths = follow(template("diff_drive", tmp_path, False, **changes))
    assert not outside.any()
    assert not mismatches.any()
    assert widths.min() < 0.05


def test_lag_stays_small_under_a_limit_on_acceleration(tmp_path):
    changes = {
        "dynamics__v": "clip((speed - v) / 0.08, -1, 1) * (1 + slip)",
        "dynamics__omega": "clip((turn - omega) / 0.08, -1 / 0.15, 1 / 0.15) * (1 + skid)",
        "robot__uncertainty__twist_window": 0.2,
        "safe": ["x < 99"],
    }
    path = template("diff_drive", tmp_path, False, **TRUE_MODEL, **changes)
    base = replace(ROLLING, wheel_ramp=1.0)
    outside, _, widths = follow(path, base, by_hand(1, turn=0, hold=(0.3, 1.5)))
    assert not outside.any()
    assert widths.min() < 0.05 < widths.max() < 0.13


def test_scans_are_placed_with_the_lag_of_the_twist(tmp_path):
    """A scan is placed by the twist's integral, which falls behind as the robot sets off."""
    changes = {"robot__scan": {}, "robot__uncertainty__twist_window": 0.2}
    monitor = monitor_of(template("diff_drive", tmp_path, False, **TRUE_MODEL, **changes))
    robot = Robot(ROLLING)
    for now, odometry, command in ticks(robot, lambda time: (0.6 * (time >= 1), 0), 1.21):
        if odometry:
            monitor.observe(odometry, now)
        if command is not None:
            monitor.observe_command(command, now)
    past = past_poses(monitor._localization.odometry, np.array([now - 0.2]))
    assert 0.03 < abs(past.positions[0] + robot.x) <= past.error.position


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"robot__fallback__speed": "-v"}, "fallback that reads"),
        ({"dynamics__v": "speed - v + sin(yaw)"}, "may not depend on 'yaw'"),
        ({"robot__uncertainty__twist_window": 10}, "above 1 seconds"),
        ({"robot__uncertainty__placeholder_variance": {"x": 1}}, "position.x"),
    ],
)
def test_what_the_proof_does_not_cover_is_refused(tmp_path, changes, words):
    changes = {"robot__uncertainty__twist_window": 0.2} | changes
    with pytest.raises(ProblemError, match=words):
        load_problem(template("diff_drive", tmp_path, **changes))


def test_only_the_placeholder_itself_counts_as_unreported(tmp_path):
    changes = {"robot__uncertainty__placeholder_variance": {"position.x": 0.01}}
    monitor = monitor_of(template("diff_drive", tmp_path, False, **changes))
    monitor.observe(estimate(10.0, variances=0.01), 10.0)
    assert error_of(monitor, 10.0)[1][:2] == pytest.approx([0.02, 0.3])
    monitor.observe(estimate(10.1, variances=0.0121), 10.1)
    assert error_of(monitor, 10.1)[1][:2] == pytest.approx([0.33, 0.33])


def test_guard_takes_a_filtered_twist_without_a_covariance(tmp_path):
    path = template("diff_drive", tmp_path, False, robot__uncertainty__twist_window=0.2)
    guard = Guard(load_problem(path))
    guard.observe_state(0.0, dict.fromkeys(("x", "y", "yaw", "v", "omega"), 0.0))
    assert guard.step(0.0, {"speed": 0.3, "turn": 0}).safe


@pytest.mark.parametrize("stalls", [False, True])
def test_long_window_remembers_commands_that_were_not_heard(tmp_path, stalls):
    """The monitor hears no command at all, or drops those that it has heard after a stall."""
    changes = {"robot__uncertainty__twist_window": 1, "safe": ["x < 99"]}
    monitor = monitor_of(template("diff_drive", tmp_path, False, **TRUE_MODEL, **changes))
    robot = Robot(replace(ROLLING, mean_of=10, rate=10))
    for now, odometry, command in ticks(robot, lambda time: (0.6 * (1.2 <= time < 2.8), 0), 4):
        if odometry:
            monitor.observe(odometry, now)
            state, error = error_of(monitor, now)
            assert abs(robot.v - state[3]) <= error[3]
        if command is not None:
            monitor.observe_policy_command(command, now)
            if not (stalls and 3.2 < robot.time < 3.42):
                monitor.cycle(now)
            if stalls:
                monitor.observe_command(command, now)


def test_scans_are_placed_with_the_lag_of_a_rate_of_turn_that_is_no_state(tmp_path):
    """A car swerves, so the integral of its reported rate falls behind and catches up again."""
    changes = {"robot__scan": {}, "robot__uncertainty__twist_window": 0.2}
    changes |= {"constants__speed_lag": 0.08, "robot__obstacles": None}
    monitor = monitor_of(template("ackermann", tmp_path, False, **changes))
    robot, yaws = Robot(replace(ROLLING, twist_noise=0)), {}
    misses = []
    for now, odometry, command in ticks(robot, lambda time: (0.6, 0.8 * (1 <= time < 1.3)), 2):
        if odometry:
            monitor.observe(odometry, now)
            yaws[now] = robot.yaw
            stamps = list(yaws)[-25:]
            past = past_poses(monitor._localization.odometry, np.array(stamps))
            truth = np.array([yaws[stamp] for stamp in stamps]) - robot.yaw
            misses.append(np.abs(past.yaws - truth).max() - past.error.yaw)
        if command is not None:
            monitor.observe_command((command[0], command[1] / 2), now)
    assert max(misses) <= 0


def test_reported_poses_bound_the_placement_where_the_twist_is_rough(tmp_path):
    """The base weaves between its 5 Hz messages. Its twist and its pose are off by their floors."""
    floor = {"x": 0.01, "y": 0.01, "yaw": 0.02, "v": 0.1, "omega": 0.6}
    changes = {"robot__scan": {}, "robot__uncertainty__floor": floor}
    monitor = monitor_of(template("diff_drive", tmp_path, False, **changes))
    robot, random = Robot(Base(rate=5, motor_lag=0.01)), np.random.default_rng(0)
    poses, shares, yaw_errors = {}, [], []

    def driver(time):
        return 0.3, 0.5 + 0.28 * (1 if time % 0.2 < 0.08 else -1)

    for now, odometry, _ in ticks(robot, driver, 12, command_rate=100):
        poses[now] = complex(robot.x, robot.y), robot.yaw
        if not odometry or robot.time < 0.5:
            continue
        odometry.values[[0, 1, 5]] += random.choice([-1, 1], 3) * [0.01, 0.01, 0.02]
        odometry.values[[6, 11]] = (
            0.3 + 0.1 * random.choice([-1, 1]),
            0.5 + random.choice([-0.3, 0.3]),
        )
        monitor.observe(odometry, now)
        if robot.time > 1.5:
            stamps = list(poses)[-80:]
            past = past_poses(monitor._localization.odometry, np.array(stamps))
            positions, yaws = map(np.array, zip(*map(poses.get, stamps), strict=True))
            origins = (positions[-1] - positions) * np.exp(-1j * yaws)
            moved = np.abs(origins + past.positions * np.exp(-1j * past.yaws)).max()
            turned = np.abs(yaws - robot.yaw - past.yaws).max()
            shares.append(np.divide((moved, turned), past.error))
            yaw_errors.append(past.error.yaw)
    assert (np.max(shares, axis=0) > 0.5).all()
    assert np.max(shares) <= 1
    assert np.median(yaw_errors) < 0.3, "by the twist alone, it is over 0.6 rad/s times 0.8 s"


def placement_error(folder, messages):
    """Of the path through 5 Hz messages, each as (state, variances), with a rough twist."""
    floor = {"x": 0.005, "y": 0.005, "yaw": 0.005, "v": 0.6, "omega": 0.6}
    path = template("diff_drive", folder, False, robot__scan={}, robot__uncertainty__floor=floor)
    odometry = OdometryBuffer(load_problem(path).robot)
    for k, (state, given) in enumerate(messages):
        variances = np.zeros(12)
        variances[[FIELDS[name] for name in given]] = list(given.values())
        odometry.add(estimate(10 + 0.2 * k, variances=variances, **state))
    return past_poses(odometry, np.array([10.0])).error


def test_reported_pose_is_only_as_good_as_its_own_covariance_says(tmp_path):
    """The robot drives at 1 m/s and reports half of that. A filter starts 0.4 m ahead, says so, and
    converges, so that its poses agree with the twist."""
    leads = [0.4, 0.3, 0.2, 0.1, 0.0]
    messages = [
        ({"x": 0.2 * k + lead, "v": 0.5}, {"x": (lead / 3) ** 2}) for k, lead in enumerate(leads)
    ]
    assert placement_error(tmp_path, messages).position >= 0.4


@pytest.mark.parametrize("field", ["x", "yaw"])
@pytest.mark.parametrize("variance", [np.nan, np.inf])
@pytest.mark.parametrize("place", [0, 4])
def test_pose_without_a_finite_variance_does_not_bound_the_placement(
    tmp_path, field, variance, place
):
    """Nothing else refuses such odometry where a localizer or tf gives the pose's uncertainty. A
    twist of 0, give or take 0.6, allows 0.48 m or rad in 0.8 s."""
    messages = [({}, {field: variance} if k == place else {}) for k in range(5)]
    error = placement_error(tmp_path, messages)
    assert (error.position if field == "x" else error.yaw) >= 0.479
    assert error.position >= 0.06, "half a step, even between exact poses"
