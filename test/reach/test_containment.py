"""Tubes against the independent simulator."""

import numpy as np
import pytest
from hypothesis import given, settings

from reach_monitor import load_problem, verify
from reach_monitor.network.loading import load_network
from reach_monitor.reach.engine import Engine
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.networks import random_layers
from support.oracle import assert_contains, escape, width_ratio
from support.problems import ProblemWriter, benchmark
from support.strategies import SEEDS, random_expression


@pytest.mark.parametrize("name", ["bicycle", "bicycle_20hz", "acc", "tora_tanh"])
def test_benchmark_is_verified_soundly_and_tightly(name):
    path = benchmark(name)
    result = verify(load_problem(path))
    assert (result.verdict, result.cells) == ("verified", 1)
    assert width_ratio(result.tube, assert_contains(path, result.tube, count=200)) <= 2.5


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
    assert_contains(path, verify(load_problem(path)).tube, count=16)


def test_demo_tube_contains_the_runs():
    assert_contains(DEMO_PROBLEM, verify(load_problem(DEMO_PROBLEM)).tube)


def random_problem(write, seed, timing):
    random = np.random.default_rng(seed)
    states = [f"s{k}" for k in range(random.integers(1, 4))]
    controls = [f"u{k}" for k in range(random.integers(1, 3))]
    sizes = [2, *random.integers(2, 12, random.integers(1, 4)), 2]
    kinds = [str(kind) for kind in random.choice(["Relu", "Tanh", "Sigmoid"], len(sizes) - 2)]
    own = "0.6 * {}" if timing == "discrete" else f"-{random.uniform(0, 3):.2f} * {{}}"
    names = [*states, *controls, "w", "g"]
    model = {
        state: f"{own.format(state)} + 0.5 * {random_expression(random, names, 3)}"
        f" + 0.3 * {random.choice(controls)}"
        for state in states
    }
    width, noise = (float(random.choice([0, 1e-3, 0.03, 0.2])) for _ in range(2))
    return write(
        layers=random_layers(random, sizes, [*kinds, None]),
        states=states,
        controls=controls,
        inputs={"g": [0.5, 0.5 + width]},
        disturbances={"w": [-noise, 2 * noise]},
        dynamics=None if timing == "discrete" else model,
        update=model if timing == "discrete" else None,
        policy__period=None if timing == "feedback" else 0.25,
        policy__observation=[random_expression(random, [*states, "g"], 2) for _ in range(2)],
        policy__action={u: random_expression(random, ["y0", "y1", "s0"], 2) for u in controls},
        initial={s: [c, c + width] for s in states for c in [float(random.uniform(-1, 1))]},
        horizon=1 if timing == "discrete" else 0.9,
    )


@pytest.mark.parametrize("timing", ["held", "discrete"])
@settings(max_examples=60)
@given(SEEDS)
def test_tube_of_a_random_loop_contains_the_runs(tmp_path_factory, timing, seed):
    path = random_problem(ProblemWriter(tmp_path_factory.mktemp("loop")), seed, timing)
    tube = verify(load_problem(path)).tube
    assert len(tube.times) > 1
    assert_contains(path, tube, count=16, seed=seed)


@settings(max_examples=12)
@given(SEEDS)
def test_tube_under_continuous_feedback_contains_the_runs(tmp_path_factory, seed):
    path = random_problem(ProblemWriter(tmp_path_factory.mktemp("loop")), seed, "feedback")
    assert_contains(path, verify(load_problem(path)).tube, count=4, seed=seed)


def test_oracle_notices_a_tube_without_its_disturbance(write):
    calm = verify(load_problem(write(disturbances={"w": [0, 0]}, dynamics={"x": "u + w"}))).tube
    path = write(disturbances={"w": [0, 1e-5]}, dynamics={"x": "u + w"})
    assert escape(path, calm).distance > 1e-6


def test_fast_lag_under_a_slow_period_is_tight(write):
    path = write(
        gain=[[-1, 0]],
        states=["x", "v"],
        dynamics={"x": "v * cos(x / 2)", "v": "(u - v) / 0.005"},
        initial={"x": [0.9, 1.0], "v": [-0.1, 0.1]},
    )
    result = verify(load_problem(path))
    assert result.lost is None
    assert width_ratio(result.tube, assert_contains(path, result.tube)) < 1.2


def test_estimation_error_reaches_the_policy_at_every_step(write):
    path = write(initial={"x": 1})
    problem = load_problem(path)
    engine = Engine(problem, load_network(problem))
    tube = engine.reach(engine.initial_set(problem.initial), np.array([0.1])).tube
    errors = np.array([[-0.1], [0.1]])
    states = assert_contains(path, tube, count=2, see=lambda state: state + errors)
    assert width_ratio(tube, states) == pytest.approx(1, abs=1e-3)
