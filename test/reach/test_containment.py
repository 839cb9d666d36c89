"""Tubes against the independent simulator."""

import numpy as np
import pytest
from hypothesis import given, settings

from reach_monitor import load_problem
from reach_monitor.network.loading import load_network
from reach_monitor.reach.affine.engine import AffineEngine
from reach_monitor.reach.methods import make_engine
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.loops import random_problem
from support.oracle import assert_contains, escape, width_ratio
from support.problems import ProblemWriter, benchmark, unsplit
from support.strategies import SEEDS


@pytest.mark.parametrize("name", ["bicycle", "bicycle_20hz", "acc", "tora_tanh"])
def test_benchmark_is_verified_soundly_and_tightly(name):
    path = benchmark(name)
    result = unsplit(path)
    assert (result.verdict, result.cells) == ("verified", 1)
    assert width_ratio(result.tube, assert_contains(path, result.tube, count=200)) <= 1.5


def test_deep_relu_network_is_followed_for_twenty_periods():
    path = benchmark("tora_relu")
    tube = unsplit(path).tube
    assert width_ratio(tube, assert_contains(path, tube, count=200)) <= 3


@pytest.mark.parametrize(
    "name",
    [
        "docking_2",
        "double_integrator",
        "double_pendulum_more",
        "nav_robust",
        "platoon_4",
        "quad",
        "single_pendulum",
        "unicycle",
    ],
)
def test_benchmark_tube_contains_the_runs(name):
    path = benchmark(name)
    assert_contains(path, unsplit(path).tube, count=16)


def test_demo_tube_contains_the_runs():
    assert_contains(DEMO_PROBLEM, unsplit(DEMO_PROBLEM).tube)


@pytest.mark.parametrize("timing", ["held", "discrete"])
@settings(max_examples=60)
@given(SEEDS)
def test_tube_of_a_random_loop_contains_the_runs(tmp_path_factory, timing, seed):
    path = random_problem(ProblemWriter(tmp_path_factory.mktemp("loop")), seed, timing)
    tube = unsplit(path).tube
    assert len(tube.times) > 1
    assert_contains(path, tube, count=16, seed=seed)


@settings(max_examples=12)
@given(SEEDS)
def test_tube_under_continuous_feedback_contains_the_runs(tmp_path_factory, seed):
    path = random_problem(ProblemWriter(tmp_path_factory.mktemp("loop")), seed, "feedback")
    assert_contains(path, unsplit(path).tube, count=4, seed=seed)


@pytest.mark.parametrize("width", [0, 1e-3, 0.02])
@pytest.mark.parametrize(
    "rate",
    ["a * b", "b**2 - x", "a * cos(3 * b) + x * b", "tanh(a * b) - 5 * x", "sqrt(2 + a) / b"],
)
def test_long_steps_through_a_curved_field_contain_the_runs(write, rate, width):
    """The errors come from motion, so these tubes stand on the time averages."""
    path = write(
        gain=[[0, 0, 0, 0]],
        states=["a", "b", "x", "sum"],
        dynamics={"a": "-2 * b + u", "b": "1", "x": rate, "sum": "x"},
        initial={"a": [1, 1 + width], "b": [0.5, 0.5 + width], "x": [0, width], "sum": 0},
        policy__period=0.5,
    )
    assert_contains(path, unsplit(path).tube)


@pytest.mark.parametrize("rate", ["clip(10 * (u - v), -0.5, 1)", "0.5 * tanh(20 * (u - v))"])
@pytest.mark.parametrize("speeds", [[-0.1, 0.6], [-0.9, -0.3], [0.02, 0.08]])
def test_brake_that_saturates_is_followed_tightly(write, rate, speeds):
    path = write(
        gain=[[0, 0]],
        states=["x", "v"],
        disturbances={"w": [-0.05, 0.05]},
        dynamics={"x": "v", "v": f"{rate} + w"},
        initial={"x": [0, 0.05], "v": speeds},
        horizon=3,
    )
    tube = unsplit(path).tube
    assert width_ratio(tube, assert_contains(path, tube)) < 1.25


def test_controller_still_shrinks_the_set_through_an_acceleration_limit(write):
    path = write(
        gain=[[-2, 0]],
        states=["x", "v"],
        dynamics={"x": "v", "v": "clip(10 * (u - v), -1, 1)"},
        initial={"x": [0.25, 0.35], "v": [-0.05, 0.05]},
        policy__period=0.05,
        horizon=4,
    )
    tube = unsplit(path).tube
    assert_contains(path, tube)
    assert tube.upper[-1, 0] - tube.lower[-1, 0] < 1e-3


@settings(max_examples=25)
@given(SEEDS)
def test_saturating_rate_that_other_states_move_contains_the_runs(tmp_path_factory, seed):
    a, b, c, d = np.random.default_rng(seed).uniform(-3, 3, 4).round(2)
    path = ProblemWriter(tmp_path_factory.mktemp("loop"))(
        gain=[[float(a), float(b)]],
        states=["x", "v"],
        dynamics={"x": "atan(v - 3 * x)", "v": f"clip({3 * c} * v + u, -1, 0.5) + {d} * x"},
        initial={"x": [-0.3, 0.2], "v": [-0.2, 0.5]},
        policy__period=0.25,
    )
    assert_contains(path, unsplit(path).tube, count=16, seed=seed)


def test_open_loop_tube_contains_commands_that_switch_within_a_step(write):
    """The control's mean says nothing about the mean of its product with a moving state."""
    changes = {"states": ["x", "t"], "dynamics": {"x": "t * u", "t": "1"}, "policy__period": 2}
    problem = load_problem(write(gain=[[0, 0]], initial={"x": 0, "t": -1}, **changes))
    engine = AffineEngine(problem, load_network(problem), 1000, is_open=True)
    reach = engine.follow(
        engine.initial_set(problem.initial), np.array([2.0]), np.array([[[-1.0, 1]]])
    )
    assert reach.final_box[0, 0] <= -1
    assert reach.final_box[0, 1] >= 1


def test_controls_that_share_a_kink_keep_their_correlation(write):
    """Both controls are relu(s), so x - y stays 0. An error per control would give it +-0.5."""
    path = write(
        layers=[([[1, 0, 0]], [0], "Relu"), ([[1], [1]], [0, 0], None)],
        states=["s", "x", "gap"],
        controls=["u", "v"],
        dynamics={"s": "0", "x": "u + v", "gap": "u - v"},
        initial={"s": [-1, 1], "x": 0, "gap": 0},
    )
    tube = unsplit(path).tube
    assert_contains(path, tube)
    assert tube.upper[-1, 2] - tube.lower[-1, 2] < 1e-9


@pytest.mark.parametrize("sign", [1, -1])
def test_product_of_states_that_move_together_keeps_its_sign(write, sign):
    """b is +-a t, so the product has one sign. Ranges alone would allow both, to 0.5."""
    path = write(
        gain=[[0, 0, 0]],
        states=["a", "b", "x"],
        dynamics={"a": "u", "b": f"{sign} * a", "x": "a * b"},
        initial={"a": [-1, 1], "b": 0, "x": 0},
    )
    tube = unsplit(path).tube
    assert_contains(path, tube)
    assert tube.upper[-1, 2] - tube.lower[-1, 2] < 0.6


def test_oracle_notices_a_tube_without_its_disturbance(write):
    calm = unsplit(write(disturbances={"w": [0, 0]}, dynamics={"x": "u + w"})).tube
    path = write(disturbances={"w": [0, 1e-5]}, dynamics={"x": "u + w"})
    assert escape(path, calm).distance > 1e-6


def test_fast_lag_under_a_slow_period_is_tight(write):
    path = write(
        gain=[[-1, 0]],
        states=["x", "v"],
        dynamics={"x": "v * cos(x / 2)", "v": "(u - v) / 0.005"},
        initial={"x": [0.9, 1.0], "v": [-0.1, 0.1]},
    )
    result = unsplit(path)
    assert result.lost is None
    assert width_ratio(result.tube, assert_contains(path, result.tube)) < 1.2


def test_estimation_error_reaches_the_policy_at_every_step(write):
    path = write(initial={"x": 1})
    problem = load_problem(path)
    engine = make_engine(problem, load_network(problem))
    tube = engine.reach(engine.initial_set(problem.initial), np.array([0.1])).tube
    errors = np.array([[-0.1], [0.1]])
    states = assert_contains(path, tube, count=2, see=lambda state: state + errors)
    assert width_ratio(tube, states) == pytest.approx(1, abs=1e-3)
