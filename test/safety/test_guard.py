import math

import numpy as np
import pytest

from reach_monitor import Guard, ProblemError, load_problem, verify
from support.driving import Drive
from support.problems import RELEASED, template

AT_REST = {"x": 0, "y": 0, "yaw": 0, "v": 0, "omega": 0}
GO, STOP = {"speed": 0.2, "turn": 0}, {"speed": 0, "turn": 0}
FAN = {"angle_min": 0, "angle_increment": math.tau / 360, "range_min": 0.12, "range_max": 3.5}


@pytest.fixture
def guard(tmp_path):
    return Guard(template("diff_drive", tmp_path, False, robot__scan={}))


def step(guard, time, state=AT_REST, ranges=(3.0,) * 360, command=GO, covariance=None):
    if state:
        guard.observe_state(time, state, covariance)
    if ranges:
        guard.observe_scan(time, ranges, **FAN)
    return guard.step(time, command)


def test_first_step_on_a_clear_way_drives(guard):
    decision = step(guard, 0)
    assert (decision.driver, decision.safe, decision.reason) == ("policy", True, "SAFE")
    assert (decision.command, decision.tube) == (GO, None)
    assert decision.margin == pytest.approx(1)
    assert math.isnan(decision.time_to_violation)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"state": None}, "NO_ESTIMATE"),
        ({"ranges": None}, "NO_SCAN"),
        ({"ranges": [1.0]}, "INVALID_SCAN"),
        ({"state": AT_REST | {"v": math.nan}}, "INVALID_ESTIMATE"),
        ({"covariance": {"x": -1}}, "INVALID_ESTIMATE"),
        ({"covariance": np.diag([4, 4, 0, 0, 0])}, "TOO_UNCERTAIN"),
        ({"command": {"speed": math.nan, "turn": 0}}, "INVALID_COMMAND"),
    ],
)
def test_unusable_reading_gives_the_fallback_with_its_reason(guard, changes, reason):
    decision = step(guard, 0, **changes)
    assert (decision.driver, decision.safe, decision.reason) == ("fallback", False, reason)
    assert decision.command == STOP


@pytest.mark.parametrize(("silent", "reason"), [("state", "STALE_ESTIMATE"), ("ranges", "NO_SCAN")])
def test_stale_reading_gives_the_fallback_and_then_the_recovery_time(guard, silent, reason):
    step(guard, 0, command=STOP)
    reasons = [step(guard, k / 20, command=STOP, **{silent: None}).reason for k in range(1, 13)]
    assert (reasons[0], reasons[-1]) == ("SAFE", reason)
    reasons = [step(guard, k / 20, command=STOP).reason for k in range(13, 26)]
    assert (reasons[0], reasons[-1]) == ("RECOVERING", "SAFE")


def test_readings_may_be_older_than_the_last_step(guard):
    for k in range(10):
        guard.observe_state(k / 20 - 0.08, AT_REST)
        guard.observe_scan(k / 20 - 0.08, [3.0] * 360, **FAN)
        assert guard.step(k / 20, STOP).driver == "policy"


def test_steps_that_are_too_far_apart_never_drive(tmp_path):
    guard = Guard(template("diff_drive", tmp_path, False, robot__latency=0.3), recovery_time=0)
    reasons = [step(guard, 0.2 * k, ranges=None).reason for k in range(6)]
    assert reasons == ["SAFE"] + ["DEADLINE_MISSED"] * 5


def test_range_below_range_min_is_unknown(guard):
    assert step(guard, 0, ranges=[3.0] * 180 + [0.004] + [3.0] * 179).driver == "policy"


def test_network_drives_to_the_goal_that_it_is_given_and_holds_its_command(tmp_path):
    guard = Guard(template("diff_drive", tmp_path, policy__period=0.2))
    drive = Drive(guard)
    guard.observe_inputs(0, {"goal_y": 2})
    decisions = drive.run(3)
    assert drive.state["y"] > 0.4
    assert decisions[0].command == decisions[3].command != decisions[4].command
    assert decisions[-1].tube.times[[0, -1]].tolist() == [0, 1]
    guard.observe_inputs(3, {"goal_x": math.nan})
    assert drive.run(0.05)[0].reason == "INVALID_INPUTS"


def test_reset_makes_a_run_repeat_exactly(tmp_path):
    guard, runs = Guard(template("diff_drive", tmp_path)), []
    for _ in range(2):
        runs.append([(d.command, d.margin, d.text) for d in Drive(guard, {"x": 1}).run(2.5)])
        guard.observe_inputs(2.5, {"goal_y": 2})
        guard.step(2.5)
    assert runs[0] == runs[1]
    assert any("Sent" in text for *_, text in runs[0])


def test_released_file_stops_and_refuses_foreign_commands():
    drive = Drive(Guard(RELEASED / "robot.yaml"))
    assert {d.driver for d in drive.run(5)} == {"policy", "fallback"}
    assert drive.decisions[-1].reason == "LOOK_AHEAD"
    assert Drive(drive.guard).run(1, {"speed": -0.5, "turn": 1})[-1].reason == "COMMAND_MISMATCH"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda g: Guard(3), "a Problem or a path"),
        (lambda g: Guard(g.problem, recovery_tim=0), "Did you mean 'recovery_time'"),
        (lambda g: Guard(g.problem, scan_timeout=-1), "scan_timeout"),
        (lambda g: g.observe_state(0, {"x": 0}), "'y' is missing"),
        (lambda g: g.observe_state(0, AT_REST | {"omgea": 0}), "Did you mean 'omega'"),
        (lambda g: g.observe_state(0, [0] * 5), "expected a mapping"),
        (lambda g: g.observe_state(0, AT_REST | {"x": "1"}), "state 'x'.*Use numbers"),
        (lambda g: g.observe_state(0, AT_REST, np.eye(3)), "5 x 5"),
        (lambda g: g.observe_state(math.nan, AT_REST), "the time is nan"),
        (lambda g: g.observe_scan(0, [[1, 2]], **FAN), "one per beam"),
        (lambda g: g.observe_scan(0, [1, None], **FAN), "ranges"),
        (lambda g: g.observe_inputs(0, {"goal": 1}), "unknown input"),
        (lambda g: g.step(0), "needs a command"),
        (lambda g: g.step(0, {"speed": 1}), "'turn' is missing"),
        (lambda g: g.step("now", GO), "the time"),
        (lambda g: verify(g.problem), "no policy to run or to verify"),
    ],
)
def test_bad_argument_is_named_and_changes_nothing(guard, call, words):
    with pytest.raises(ProblemError, match=words):
        call(guard)
    assert step(guard, 0).driver == "policy"


def test_sources_that_do_not_fit_the_problem_are_refused(tmp_path):
    with pytest.raises(ProblemError, match="no map topic"):
        Guard(load_problem(template("diff_drive", tmp_path, robot__map={})))
    with pytest.raises(ProblemError, match="Add 'scan"):
        step(Guard(template("diff_drive", tmp_path)), 0)


def test_older_scan_is_widened_by_the_pose_error_where_no_state_is_the_rate_of_turn(tmp_path):
    """Both headings are 0 give or take 0.1, so the car may have turned by 0.2 since the scan."""
    changes = {"robot__scan": {}, "robot__uncertainty__floor__yaw": 0.1, "robot__obstacles": None}
    guard, margins = Guard(template("ackermann", tmp_path, False, **changes)), []
    for time in (0, 0.1):
        guard.observe_state(time, {"x": 0, "y": 0, "yaw": 0, "v": 0})
        if time == 0:
            guard.observe_scan(time, [1.0] * 360, **FAN)
        margins.append(guard.step(time, {"speed": 0, "steer": 0}).margin)
    assert margins[0] - margins[1] > 0.2 * math.hypot(0.25, 0.15) + 0.04
