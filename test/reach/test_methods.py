"""What every method must do, and how the box methods relate."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings

from reach_monitor import ProblemError, load_problem
from reach_monitor.network.loading import load_network
from reach_monitor.problem.analysis import configured
from reach_monitor.problem.definition import CORNERS, METHODS
from reach_monitor.reach.methods import make_engine
from support.loops import random_problem
from support.oracle import assert_contains
from support.problems import ProblemWriter, benchmark, edited, unsplit
from support.strategies import SEEDS

BOX_METHODS = METHODS[1:]


@pytest.mark.parametrize("method", METHODS)
def test_held_control_is_not_frozen_on_each_face(write, method):
    tube = unsplit(write(gain=[[-3]], policy__period=1), method=method).tube
    assert tube.times[-1] == 1
    assert tube.lower[-1, 0] <= -2
    assert tube.upper[-1, 0] >= 2


@pytest.mark.parametrize("timing", ["held", "discrete", "feedback"])
@settings(max_examples=14)
@given(SEEDS)
def test_box_tubes_of_a_random_loop_contain_the_runs(tmp_path_factory, timing, seed):
    path = random_problem(ProblemWriter(tmp_path_factory.mktemp("loop")), seed, timing)
    tubes = [unsplit(path, method=method).tube for method in BOX_METHODS]
    assert all(len(tube.times) > 1 for tube in tubes)
    assert_contains(path, *tubes, count=4 if timing == "feedback" else 16, seed=seed)


@pytest.mark.parametrize("name", ["acc", "bicycle", "double_integrator", "tora_tanh"])
def test_box_tubes_of_a_benchmark_contain_the_runs(name):
    path = benchmark(name)
    assert_contains(path, *(unsplit(path, method=m).tube for m in BOX_METHODS), count=16)


@pytest.mark.parametrize("period", [None, 0.2])
def test_every_corner_and_jacobian_contains_the_runs(write, period):
    loop = {
        "gain": [[-1, -0.5]],
        "states": ["x", "v"],
        "dynamics": {"x": "v - x * v", "v": "x * u - sin(2 * u) * v + u"},
        "initial": {"x": [0.2, 0.5], "v": [-0.3, 0.1]},
        "policy__period": period,
        "method": "interaction",
    }
    tubes = {
        options: unsplit(
            write(analysis={"corners": [options[0]], "jacobian": options[1]}, **loop)
        ).tube
        for options in itertools.product(CORNERS, ["mixed", "plain"])
    }
    assert_contains(write(**loop), *tubes.values())
    assert len({tube.upper[-1].sum() for tube in tubes.values()}) == 8


@pytest.mark.parametrize("method", METHODS)
def test_estimation_error_reaches_the_policy_at_every_step(write, method):
    path = write(initial={"x": 1})
    problem = configured(load_problem(path), method)
    engine, errors = make_engine(problem, load_network(problem)), np.array([[-0.1], [0.1]])
    tube = engine.reach(engine.initial_set(problem.initial), np.array([0.1])).tube
    assert_contains(path, tube, count=2, see=lambda state: state + errors)


@pytest.mark.parametrize(
    ("method", "invariant"),
    [
        ("input_output", []),
        ("interconnection", [0.51, 1.24]),
        ("interaction", [0.51, 1.24, 1.26, 2.49]),
        ("intersection", [0.51, 1.24, 1.26, 2.49]),
    ],
)
def test_invariant_intervals_of_the_papers_example(write, method, invariant):
    """An interval is shown to be invariant if one Euler step moves no face outward."""

    def is_invariant(ratio):
        path = write(
            gain=[[-3, -3]],
            states=["a", "b"],
            dynamics={"a": "-2 * a + b", "b": "a - 2 * b + u"},
            initial={"a": [-ratio, ratio], "b": [-1, 1]},
            policy__period=None,
            horizon=0.001,
            analysis={"euler": 0.001},
        )
        tube = unsplit(path, method=method).tube
        return (tube.lower[1] >= tube.lower[0]).all() and (tube.upper[1] <= tube.upper[0]).all()

    assert list(filter(is_invariant, [0.49, 0.51, 1.24, 1.26, 2.49, 2.51])) == invariant


@pytest.mark.parametrize("key", ["dynamics", "update"])
@settings(max_examples=15)
@given(SEEDS)
def test_interaction_lies_within_interconnection_on_a_linear_plant(tmp_path_factory, key, seed):
    """On the same grid, and with a network whose lines do not depend on the box."""
    random, names = np.random.default_rng(seed), ["a", "b", "c"]
    rows = [zip(random.normal(size=4) / 2, [*names, "u"], strict=True) for _ in names]
    model = {
        x: " + ".join(f"{c} * {z}" for c, z in row) for x, row in zip(names, rows, strict=True)
    }
    path = ProblemWriter(tmp_path_factory.mktemp("loop"))(
        gain=random.normal(size=(1, 3)),
        states=names,
        initial={name: [0.5, 0.7] for name in names},
        policy__period=0.1 if key == "update" else None,
        analysis={"euler": 0.1},
        **{"dynamics": None} | {key: model},
    )
    inner, middle, outer = (
        unsplit(path, method=method).tube
        for method in ("interaction", "interconnection", "input_output")
    )
    for small, large in ((inner, middle), (middle, outer)):
        assert (small.lower >= large.lower - 1e-9).all()
        assert (small.upper <= large.upper + 1e-9).all()


def test_euler_never_verifies(write):
    result = unsplit(write(safe=["x < 100"], analysis={"euler": 0.1}), method="interaction")
    assert (result.verdict, result.gave_up) == ("inconclusive", "Euler steps prove nothing")


def test_euler_is_refused_by_the_default_method(write):
    with pytest.raises(ProblemError, match="does not take this option"):
        unsplit(write(analysis={"euler": 0.1}))


def test_published_platoon_box(tmp_path):
    path = edited(benchmark("platoon_1"), tmp_path, policy__period=None, analysis={"euler": 0.0125})
    tube = unsplit(path, method="interconnection").tube
    np.testing.assert_allclose(tube.lower[-1], [3.78723, 0.39547, -3.08985, -1.56232], atol=2e-5)
    np.testing.assert_allclose(tube.upper[-1], [3.92827, 0.50499, -2.96598, -1.49954], atol=2e-5)


def test_redundant_variables_keep_a_rotation_narrower(write):
    rotation = {
        "gain": [[0, 0]],
        "states": ["x", "v"],
        "dynamics": {"x": "v", "v": "u - x"},
        "initial": {"x": [0.9, 1.1], "v": [-0.1, 0.1]},
        "horizon": 3,
        "method": "interconnection",
    }
    plain = unsplit(write(**rotation)).tube
    path = write(analysis={"redundant": ["x + v", "x - v"]}, **rotation)
    refined = unsplit(path).tube
    assert_contains(path, refined)
    assert (refined.upper[-1] - refined.lower[-1] < (plain.upper[-1] - plain.lower[-1]) / 2).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("period", [None, 0.1])
@pytest.mark.parametrize("rate", ["-1 / x", "sqrt(x**2 - 0.25)"])
def test_domain_error_between_the_faces_ends_the_tube(write, method, period, rate):
    path = write(dynamics={"x": rate}, policy__period=period, horizon=0.1)
    assert unsplit(path, method=method).tube.times[-1] == 0


def test_huge_redundant_variable_cuts_nothing_off(write):
    path = write(initial={"x": [0, 1]}, analysis={"redundant": ["1e95 * x"]})
    assert unsplit(path, method="intersection").tube.upper[0, 0] == 1


def test_saturated_policy_stays_within_its_limits_on_a_wide_set(write):
    layers = [([[50]], [0], "Tanh"), ([[30]], [0], "Tanh")]
    tube = unsplit(write(layers=layers, dynamics={"x": "u - x"}, horizon=3)).tube
    assert tube.upper[-1, 0] < 1.2
