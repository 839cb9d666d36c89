"""Tubes against the independent simulator."""

import numpy as np
import pytest
from hypothesis import given, settings

from reach_monitor import load_problem
from reach_monitor.network.loading import load_network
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
    assert width_ratio(result.tube, assert_contains(path, result.tube, count=200)) <= 1.6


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
        "tora_relu",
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
