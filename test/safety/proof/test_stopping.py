"""Recoverability: propagation to now, the stop, and rest."""

import numpy as np
import pytest

from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.safety.verdict import Reason
from support.estimates import estimate
from support.monitors import cycle, monitor_of
from support.oracle import Oracle

FLOOR = np.array([0.02, 0.02, 0.01, 0.02, 0.02])
STEP = 0.005
CART = {
    "gain": [[0, -1]],
    "states": ["x", "v"],
    "disturbances": {"w": [-0.05, 0.05]},
    "dynamics": {"x": "v", "v": "u + w"},
    "initial": None,
    "policy__period": 0.05,
    "policy__action": {"u": "y0 + 1"},
    "safe": ["x <= 50"],
    "robot": {
        "uncertainty": {"floor": {"x": 0.02, "v": 0.02}},
        "command": {"u": "linear.x"},
        "fallback": {"u": "clip(-3 * v, -2, 2)"},
        "latency": 0.05,
        "rest": {"hold": 1},
    },
}


def cart_at(x, v, stamp=10.0):
    return Estimate(stamp, "", np.array([v, x]), None, np.zeros(2), ("v", "x"))


def play(path, state, control, seconds, random):
    """The oracle's plant under `control(step, history)`, with disturbances at their bounds."""
    oracle, states = Oracle(path), [state]
    for k in range(round(seconds / STEP)):
        if k % 100 == 0:
            others = oracle.draw("inputs", len(state), random)
            others |= oracle.draw("disturbances", len(state), random)
        u, x = control(k, states), states[-1]
        states.append(x + STEP * oracle.plant(x + STEP / 2 * oracle.plant(x, u, others), u, others))
    return np.array(states)


def assert_within(tube, states):
    """The tolerance is the midpoint rule's."""
    times = STEP * np.arange(len(states))
    steps = np.searchsorted(tube.times, times[times < tube.times[-1]], side="right") - 1
    assert (tube.sweep_lower[steps, None] - 1e-4 <= states[: len(steps)]).all()
    assert (states[: len(steps)] <= tube.sweep_upper[steps, None] + 1e-4).all()


def corners(box, count, random):
    return np.where(random.integers(2, size=(count, len(box[0]))), box[1], box[0])


def test_stop_contains_any_certified_commands_and_any_moment_of_takeover(write):
    path, random = write.demo(robot__rest={"hold": 1}), np.random.default_rng(0)
    result = cycle(path, estimate(y=2.0, yaw=0.7, v=0.6, omega=-0.4))
    box = result.verdict.command_lower, result.verdict.command_upper
    held, takeover = corners(box, 200, random), random.choice([0, 10, 25, 50], (200, 1))

    def control(step, _):
        switching = np.where(np.arange(200)[:, None] % 4, held, corners(box, 200, random))
        return np.where(step < takeover, switching, 0.0)

    start = np.array([0, 2.0, 0.7, 0.6, -0.4]) + corners([-FLOOR, FLOOR], 200, random)
    states, tube = play(path, start, control, 3, random), result.stop.reach.tube
    assert_within(tube, states)
    assert np.abs(states[round(result.stop.rests_at / STEP) :, :, 3:]).max() <= result.stop.creep
    assert tube.times[-1] >= result.stop.rests_at + 1
    assert tube.upper[-1, 0] < states[:, :, 0].max() + 0.05


@pytest.mark.parametrize(
    ("changes", "law"),
    [
        ({}, lambda v, _: np.clip(-3 * v, -2, 2)),
        ({"robot__fallback": {"u": ["-3 * v", "-2 * v"]}}, lambda v, share: -(2 + share) * v),
    ],
    ids=["saturating", "external"],
)
@pytest.mark.parametrize("speed", [0, 2])
def test_stop_contains_braking_on_late_and_wrong_estimates(write, changes, law, speed):
    path, random = write(**CART | changes), np.random.default_rng(0)
    result = cycle(path, cart_at(0, speed))
    assert result.verdict.safe
    held = corners((result.verdict.command_lower, result.verdict.command_upper), 200, random)
    takeover, delay = random.choice([0, 20, 50], (200, 1)), random.choice([0, 10, 19], 200)
    error, share = random.choice([-0.02, 0.02], (200, 1)), random.integers(2, size=(200, 1))

    def control(step, states):
        seen = np.array([states[max(step - d, 0)][k, 1:] for k, d in enumerate(delay)]) + error
        return np.where(step < takeover, held, law(seen, share))

    start = np.array([0, speed]) + corners([[-0.02] * 2, [0.02] * 2], 200, random)
    assert_within(result.stop.reach.tube, play(path, start, control, 4, random))


def test_wall_beyond_the_look_ahead_but_within_the_stopping_distance_is_not_safe(write):
    path = write(**CART | {"horizon": 0.2, "safe": ["x <= 10"]})
    assert cycle(path, cart_at(5, 2)).verdict.safe
    verdict = cycle(path, cart_at(9, 2)).verdict
    assert (verdict.reason, verdict.obstacle) == (Reason.STOP_UNPROVEN, "x <= 10")
    assert 0.3 < verdict.time_to_violation < 0.6


def test_fallback_that_coasts_is_not_safe(write):
    verdict = cycle(write(**CART | {"robot__fallback": {"u": 0}}), cart_at(0, 1)).verdict
    assert verdict.reason == Reason.NO_REST


def test_external_brake_with_constant_bounds_stops(write):
    changes = {"dynamics": {"x": "v", "v": "4 * (u - v)"}, "robot__fallback": {"u": [-0.02, 0.02]}}
    stop = cycle(write(**CART | changes), cart_at(0, 1)).stop
    assert stop.is_proven
    assert 0.02 <= stop.creep <= 0.1


@pytest.mark.parametrize("fallback", [0, "-0.2 * v"])
def test_discrete_plant_stops_too(write, fallback):
    update = {"x": "x + 0.05 * v", "v": "0.8 * v + 0.2 * u"}
    path = write(**CART | {"dynamics": None, "update": update, "robot__fallback": {"u": fallback}})
    result = cycle(path, cart_at(0, 1, stamp=9.88))
    assert result.verdict.safe
    assert result.stop.reach.tube.upper[-1, 0] > 0.3


def test_old_estimate_is_propagated_under_the_commands_really_sent(write):
    path, random = write.demo(), np.random.default_rng(0)
    monitor, sent = monitor_of(path), {9.6: (0.6, 0), 9.7: (0.6, 1), 9.8: (0.6, 1), 9.9: (0, -1)}
    for now, command in sent.items():
        monitor.observe_command(command, now)
    monitor.observe(estimate(9.7, y=2.0), 10.0)
    tube, delay = monitor.cycle(10.0).ahead.reach.tube, random.choice([-0.015, 0.05], 100)

    def control(step, _):
        latest = np.searchsorted(list(sent), 9.7 + step * STEP - delay + 1e-9) - 1
        return np.array(list(sent.values()), float)[latest]

    start = np.array([0, 2.0, 0, 0, 0]) + corners([-FLOOR, FLOOR], 100, random)
    now = play(path, start, control, 0.3, random)[-1]
    assert ((tube.lower[0] - 1e-4 <= now) & (now <= tube.upper[0] + 1e-4)).all()
    assert tube.lower[0, 0] > 0.03
    assert tube.times[-1] == 1


@pytest.mark.parametrize("law", ["-0.5 * v", "0.5 * v", "clip(0, v - 0.3, v + 0.3)"])
def test_speed_controlled_base_may_brake_harder_or_more_gently(write, law):
    path = write.demo(robot__fallback__speed=law, robot__rest={"hold": 1}, safe=["x < 20"])
    assert cycle(path, estimate(y=2.0, v=0.6)).verdict.safe


@pytest.mark.parametrize("limit", [0.3, 0.5, 1])
def test_base_with_an_acceleration_limit_stops_where_physics_says(write, limit):
    rate = f"clip((speed - v) / lag, -{limit}, {limit})"
    result = cycle(write.demo(dynamics__v=rate, safe=["x < 20"]), estimate(v=0.6))
    braking = 0.6 * 0.25 + 0.6**2 / (2 * limit)
    assert result.verdict.safe
    assert braking < result.stop.reach.tube.upper[-1, 0] < braking + 0.1


def test_command_that_waited_for_the_monitor_may_have_acted_all_that_time(write):
    monitor = monitor_of(write.demo())
    monitor.observe_command((0, 0), 9.9)
    monitor.observe(estimate(), 10.0)
    monitor.observe_command((0.6, 0), 10.09, waited=0.09)
    assert monitor.cycle(10.1).ahead.reach.tube.upper[0, 3] > 0.6 * (1 - np.exp(-0.1 / 0.15))


def test_discrete_plants_stop_covers_commands_since_its_last_instant(write):
    robot = {
        "command": {"u": "linear.x"},
        "fallback": {"u": 0},
        "uncertainty": {"floor": {"x": 0.001}},
    }
    monitor = monitor_of(
        write(dynamics=None, update={"x": "x + 0.1 * u"}, safe=["x <= 0.1"], robot=robot)
    )
    monitor.observe_command((2.0,), 9.8)
    monitor.observe(Estimate(9.91, "", np.zeros(1), None, None, ("x",)), 9.91)
    monitor.observe_command((0.0,), 9.99)
    assert monitor.cycle(10.0).verdict.reason == Reason.STOP_UNPROVEN


@pytest.mark.parametrize(("goal", "is_safe"), [("x >= 1.05", False), ("0.95 <= x <= 1.05", True)])
def test_discrete_plants_goal_is_due_at_the_horizon_among_shapes_too(write, goal, is_safe):
    robot = {
        "estimate": {"x": "position.x", "y": "position.y"},
        "command": {"u": "linear.x"},
        "fallback": {"u": 0},
        "uncertainty": {"floor": {"x": 0.01, "y": 0.01}},
        "footprint": 0.1,
        "obstacles": {"post": {"center": [0, 5], "radius": 0.1}},
    }
    path = write(
        layers=[([[0, 0]], [1], None)],
        states=["x", "y"],
        dynamics=None,
        update={"x": "x + 0.1 * u", "y": "y"},
        initial=None,
        goal=[goal],
        robot=robot,
    )
    assert cycle(path, estimate()).verdict.safe == is_safe


@pytest.mark.parametrize(("timeout", "least"), [(0.2, 0.1), (2, 0.43)])
def test_silent_base_may_have_stopped_only_after_its_timeout(write, timeout, least):
    """Either way, a fallback may be on its way to the monitor in the last period."""
    monitor = monitor_of(write.demo(robot__base_timeout=timeout))
    monitor.observe_command((0.6, 0), 9.0)
    monitor.observe(estimate(9.7, y=2.0, v=0.6), 10.0)
    tube = monitor.cycle(10.0).ahead.reach.tube
    assert tube.lower[0, 3] == pytest.approx(least, abs=0.05)
    assert tube.upper[0, 3] >= 0.6


def test_condition_that_the_stop_does_not_keep_is_warned_of(write):
    (warning,) = monitor_of(write.demo(safe=[{"holds": "x < 3", "during": [0.5, 1]}])).warnings
    assert "the stop does not keep it" in warning
