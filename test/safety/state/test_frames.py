"""Poses, goals, maps and obstacles in other frames than the problem's."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest

from reach_monitor import Guard, ProblemError, load_problem
from reach_monitor.messages.sketch import outlines
from reach_monitor.problem.robot_definition import Obstacle, Shape
from reach_monitor.safety.arbiter import Arbiter, Cause
from reach_monitor.safety.obstacles.measurements import Grid
from reach_monitor.safety.obstacles.placed import placed
from reach_monitor.safety.obstacles.shapes import ShapeBoundary
from reach_monitor.safety.obstacles.view import View
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import ArbiterSettings, Settings
from reach_monitor.safety.state.frames import Placement
from reach_monitor.safety.state.inputs import Inputs
from reach_monitor.safety.state.localization import Localization
from reach_monitor.safety.state.uncertainty import error_generators
from reach_monitor.safety.verdict import CannotCertify, Reason
from support.estimates import estimate
from support.frames import ERROR, GOAL, link
from support.monitors import monitor_of

CORRECTION = link("map", "odom", x=40, y=-30, yaw=math.pi / 2, stamp=11)
"""As AMCL sends it. A point (x, y) of odom is at (40 - y, x - 30) in the map."""
OPEN = {"safe": None, "robot__footprint": 0.2, "robot__frames": {"map": ERROR}}


def told(listener, tf=(CORRECTION,), goal=None, **state):
    listener.observe_transforms([link("odom", "base_link"), *tf], False, 10)
    listener.observe(replace(estimate(**state), child_frame="base_link"), 10)
    if goal:
        listener.observe_inputs(*goal, 10)
    return listener


def post(x, y, **keys):
    return {"post": {"center": [x, y], "radius": 0.1, **keys}}


def test_obstacle_in_the_map_frame_costs_the_stated_error_and_no_more(write):
    path = write.demo(**OPEN, robot__obstacles=post(1.5, 0))
    near = told(monitor_of(path)).cycle(10).verdict.margin
    path = write.demo(**OPEN, robot__obstacles=post(40, -28.5, frame="map"))
    cycle = told(monitor_of(path)).cycle(10)
    assert 0.05 + 0.02 * 0.2 < near - cycle.verdict.margin < 0.05 + 0.02 * 1.5
    ((_, corners),) = outlines(load_problem(path).robot, cycle.frames)
    assert np.mean(corners, axis=0) == pytest.approx([1.5, 0])


@pytest.mark.parametrize("seed", range(3))
def test_clearance_holds_for_every_frame_within_the_error(seed):
    random, least = np.random.default_rng(seed), math.inf
    for _ in range(200):
        origin, pivot, center, robot = random.normal(size=(4, 2)) @ [3, 3j]
        yaw = random.uniform(-4, 4)
        placement = Placement(origin.real, origin.imag, 0, yaw, 0.05, 0.1, (pivot.real, pivot.imag))
        shape = ShapeBoundary(Obstacle("", Shape(((center.real, center.imag),), 0.1), False))
        view = View(Shape(((0.0, 0.0),), 0.2), [placed(shape, placement)])
        (finding,) = view.findings_at([robot.real, robot.imag])
        arm = origin + center * cmath.rect(1, yaw) - pivot
        truths = pivot + arm * np.exp(1j * np.linspace(-0.1, 0.1, 9))
        least = min(least, np.abs(truths - robot).min() - 0.05 - 0.3 - finding.margin)
    assert 0 <= least < 0.03


@pytest.mark.parametrize(
    ("tf", "reason", "words"),
    [
        ([CORRECTION], Reason.LOOK_AHEAD, "map"),
        ([link("map", "odom", x=40, y=-30, yaw=-math.pi / 2)], Reason.SAFE, ""),
        ([], Reason.WRONG_FRAME, "from 'map' to 'odom'"),
        ([CORRECTION._replace(stamp=9.4)], Reason.STALE_TRANSFORM, "'odom' to 'map'"),
        ([CORRECTION, link("odom", "map")], Reason.INVALID_TRANSFORM, "loop"),
        ([link("map", "odom", roll=0.1)], Reason.INVALID_TRANSFORM, "'map' is tilted"),
        ([link("map", "odom", roll=math.pi)], Reason.INVALID_TRANSFORM, "'map' is upside down"),
        ([link("base_link", "map")], Reason.WRONG_FRAME, "moves with the robot"),
    ],
)
def test_map_is_placed_by_tf(write, tf, reason, words):
    cells = np.zeros((40, 40), np.int8)
    cells[26:] = 100
    monitor = told(monitor_of(write.demo(**OPEN, robot__map={})), tf, v=0.5)
    monitor.observe_map(Grid(0.0, "/map", (38, -32, 0), 0.1, cells), 10)
    verdict = monitor.cycle(10).verdict
    assert (verdict.reason, words in verdict.text) == (reason, True)


def test_monitor_and_policy_see_a_goal_in_the_map_frame_alike(write):
    path = write.demo(robot__frames={"map": ERROR}, robot__inputs=GOAL)
    problem, goal = load_problem(path), ([38, -29], "map")
    expected = told(PolicyRunner(problem, Settings()), goal=([1, 2], "odom")).command(10)
    command = told(PolicyRunner(problem, Settings()), goal=goal).command(10)
    cycle = told(monitor_of(path), goal=goal).cycle(10)
    assert command == pytest.approx(expected, abs=1e-5)
    assert cycle.asked == pytest.approx(expected, abs=1e-5)
    assert cycle.verdict.covers(problem.controls, command)


def test_arbiter_takes_a_goal_that_tf_moves_for_a_new_one(write):
    path = write.demo(robot__frames={"map": ERROR}, robot__inputs=GOAL)
    arbiter = Arbiter(load_problem(path), ArbiterSettings())
    arbiter.observe_inputs([38, -29], "map", 9)
    arbiter.observe_verdict(told(monitor_of(path)).cycle(10).verdict, 10)
    arbiter.observe_command([-5, 0], 10)
    causes = []
    for x in (40, 40.01, 41):
        arbiter.observe_transforms([link("map", "odom", x=x)], False, 10)
        causes.append(arbiter.decide(10).cause)
    assert causes == [Cause.COMMAND_NOT_CERTIFIED] * 2 + [Cause.NEW_GOAL]


def test_guard_has_no_tf_and_says_so(write):
    with pytest.raises(ProblemError, match="a Guard has no tf"):
        Guard(write.demo(**OPEN, robot__obstacles=post(1, 1, frame="map")))


class Turned:
    def placement(self, *_):
        return Placement(x=1, yaw=math.pi / 2, position_error=0.1, yaw_error=0.02)


def test_goals_position_and_heading_carry_the_transforms_error(write):
    fields = GOAL | {"z": "pose.orientation.z", "w": "pose.orientation.w"}
    inputs = Inputs(load_problem(write.demo(inputs__z=0, inputs__w=1, robot__inputs=fields)))
    inputs.observe([4, -2, 0, 1], "map", 0)
    box, names = inputs.box(0, Turned()), list(load_problem(write.folder / "problem.yaml").inputs)
    box = box[[names.index(name) for name in fields]]
    assert box.mean(axis=1) == pytest.approx([3, 4, 0.5**0.5, 0.5**0.5])
    assert np.ptp(box, axis=1) / 2 == pytest.approx([0.2, 0.2, 0.01, 0.01])


@pytest.mark.parametrize(
    ("fields", "frame", "words"),
    [
        (GOAL, "earth", "under robot.frames"),
        (GOAL | {"goal_y": "twist.linear.x"}, "map", "can be transformed"),
    ],
)
def test_goal_that_cannot_be_transformed_is_refused(write, fields, frame, words):
    path = write.demo(robot__frames={"map": ERROR}, robot__inputs=fields)
    verdict = told(monitor_of(path), goal=([1, 1], frame)).cycle(10).verdict
    assert (verdict.reason, words in verdict.text) == (Reason.WRONG_FRAME, True)


def located(path, odometry, tf, is_static):
    """The state, and the half-widths of its error."""
    problem = load_problem(path)
    localization = Localization(problem, Settings())
    for transform in tf:
        localization.transforms.observe([transform], is_static, 10)
    localization.observe(odometry, 10)
    reading = localization.read(10)
    return reading.state, np.abs(error_generators(problem, reading)).sum(axis=1)


@pytest.mark.parametrize(
    ("is_static", "widths"), [(False, [0.05, 0.05, 0.02]), (True, [6.05, 3.05, 0.32])]
)
def test_pose_comes_from_tf_whose_error_replaces_the_drift_if_it_moves(write, is_static, widths):
    path = write.demo(robot__frame="map", robot__frames={"odom": ERROR})
    odometry = estimate(x=1, y=2, yaw=3, v=0.3, variances=[1, 4, 0, 0, 0, 0.01] + [0] * 6)
    state, found = located(path, odometry, [CORRECTION], is_static)
    assert state == pytest.approx([38, -29, 3 - 1.5 * math.pi, 0.3, 0])
    assert found == pytest.approx([*widths, 0.02, 0.02])


@pytest.mark.parametrize(("frame", "other"), [("map", "odom"), ("odom", "map")])
def test_odometry_that_differs_from_tfs_is_widened_or_refused(write, frame, other):
    """A filter publishes odom -> base_link, and the topic is the wheels' own."""
    path = write.demo(robot__frame=frame, robot__frames={other: ERROR})
    wheels = replace(estimate(x=1), child_frame="base_link")

    def widths(**filtered):
        return located(path, wheels, [CORRECTION, link("odom", "base_link", **filtered)], False)[1]

    more = widths(x=1.03, y=0.04, yaw=-0.06) - widths(x=1)
    assert more == pytest.approx([0.05, 0.05, 0.06, 0, 0])
    for filtered in ({"x": 1.5}, {"x": 1, "yaw": 0.2}):
        with pytest.raises(CannotCertify, match="odometry/filtered"):
            widths(**filtered)
    with pytest.raises(CannotCertify, match="'base_link' to 'odom' is stamped"):
        widths(x=1, stamp=9)


def test_tfs_odometry_may_lag_behind_the_topic(write):
    problem = load_problem(write.demo(robot__frame="map", robot__frames={"odom": ERROR}))
    localization = Localization(problem, Settings())
    for now in (9.7, 9.8, 9.9, 10):
        late = link("odom", "base_link", x=now - 0.2, stamp=now - 0.2)
        localization.transforms.observe([CORRECTION, late], False, now)
        localization.observe(replace(estimate(now, x=now, v=1), child_frame="base_link"), now)
    assert localization.read(10).bounds.max() < 1e-9


def test_odometry_of_a_sensor_is_moved_to_the_base_with_its_lever_arm(write):
    """The base is at (1, 2), heads along y at 0.5 m/s, and turns at 1 rad/s. The camera is 0.3 m
    ahead of it and 0.2 m to the left, and looks left."""
    odometry = replace(estimate(x=0.8, y=2.3, yaw=math.pi, v=0.3, omega=1), child_frame="camera")
    odometry.values[7] = -0.3
    mount = link("base_link", "camera", x=0.3, y=0.2, yaw=math.pi / 2)
    state, widths = located(write.demo(robot__base_frame="base_link"), odometry, [mount], True)
    assert state == pytest.approx([1, 2, math.pi / 2, 0.5, 1])
    assert widths[:2] == pytest.approx(0.02 + math.hypot(0.3, 0.2) * 0.01)
    assert located(write.demo(), odometry, [mount], True)[0][:2] == pytest.approx([0.8, 2.3])


def test_lever_arm_widens_the_speed_and_an_unused_axis_stays_out_of_it(write):
    variances = [0] * 7 + [1e12, 0, 0, 0, 0.01]
    odometry = replace(estimate(v=0.5, omega=1, variances=variances), child_frame="wheel")
    odometry.values[7] = math.nan
    path = write.demo(robot__base_frame="base_link")
    state, widths = located(path, odometry, [link("base_link", "wheel", y=0.2)], True)
    assert (state[3], widths[3]) == pytest.approx((0.7, 0.02 + 0.2 * 0.3))


@pytest.mark.parametrize(
    ("tf", "reason"),
    [
        ([], Reason.WRONG_FRAME),
        ([link("base_link", "imu", roll=math.pi)], Reason.INVALID_TRANSFORM),
        (
            [link("base_link", "imu", stamp=9.9), link("base_link", "imu", 1)],
            Reason.INVALID_TRANSFORM,
        ),
    ],
)
def test_child_frame_that_tf_does_not_fix_to_the_base_is_refused(write, tf, reason):
    odometry = replace(estimate(), child_frame="imu")
    with pytest.raises(CannotCertify, match="'imu'") as raised:
        located(write.demo(robot__base_frame="base_link"), odometry, tf, False)
    assert raised.value.reason == reason


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"robot__frames": {"map": {"position_error": 0.1}}}, "'yaw_error' is missing"),
        ({"robot__frames": {"map": ERROR | {"yaw_eror": 1}}}, "yaw_error"),
        ({"robot__frames": {"map": ERROR | {"yaw_error": 2}}}, "metres and radians"),
        ({"robot__frames": {"map": ERROR | {"position_error": -1}}}, "position_error"),
        ({"robot__frames": {"/odom": ERROR}}, "'odom' is robot.frame"),
        ({"robot__base_frame": ""}, "no frame"),
        ({"robot__obstacles": post(1, 1, frame="earth")}, "'earth' is neither"),
        ({"robot__map": {"frame": "map"}}, "names its own frame"),
    ],
)
def test_bad_key_is_named(write, changes, words):
    with pytest.raises(ProblemError, match=words):
        load_problem(write.demo(**OPEN | changes))
