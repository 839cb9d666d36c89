"""Splitting, and the search for counterexamples."""

import signal
import threading
import time
from contextlib import closing

import numpy as np
import pytest

from reach_monitor import load_problem, verify
from reach_monitor.network.loading import load_network
from reach_monitor.reach.counterexample import Confirmer, Counterexample
from reach_monitor.reach.engine import OUT_OF_TIME
from reach_monitor.reach.workers import Workers
from support.oracle import Oracle, assert_contains
from support.problems import benchmark

WAVY = {
    "gain": [[0, 0]],
    "states": ["x", "idle"],
    "dynamics": None,
    "update": {"x": "sin(3 * x) * cos(3 * x) + u", "idle": "idle"},
    "initial": {"x": [-1, 1], "idle": [-100, 100]},
    "horizon": 0.1,
    "goal": ["x <= 0.51"],
}


def decide(path, **options):
    """The time-out only catches hangs."""
    return verify(load_problem(path), **{"timeout": 600} | options)


@pytest.mark.parametrize(
    "name",
    [
        *("bicycle", "acc", "tora_tanh"),
        *(f"docking_{k}" for k in range(4)),
        *(f"platoon_{k}" for k in (1, 4, 9, 20, 50)),
    ],
)
def test_benchmark_is_verified(name):
    assert decide(benchmark(name)).verdict == "verified"


@pytest.mark.parametrize("name", ["double_pendulum_more", "airplane"])
def test_unsafe_benchmark_is_falsified_by_a_run_that_the_oracle_repeats(name):
    path = benchmark(name)
    result = decide(path)
    run, oracle = result.counterexample, Oracle(path)
    assert result.verdict == "falsified"
    state = oracle.run(np.array([run.time]), start=np.array([run.initial]))[0, 0]
    assert not eval(run.condition, dict(zip(result.tube.states, state, strict=True)))


@pytest.mark.parametrize("method", ["interaction_affine", "interconnection"])
def test_splitting_proves_what_one_cell_cannot_and_skips_the_idle_direction(write, method):
    path = write(**WAVY)
    assert decide(path, method=method, max_cells=1).verdict == "inconclusive"
    result = decide(path, method=method)
    assert result.verdict == "verified"
    assert np.ptp(result.final_cells[:, :, 1], axis=1).min() >= 200
    assert_contains(path, result.tube, count=400)


def test_limits_end_the_splitting_with_a_sound_tube(write):
    path = write(**WAVY | {"goal": ["x <= 0.5000001"]})
    result = decide(path, max_cells=5)
    assert (result.verdict, result.cells) == ("inconclusive", 5)
    assert "--max-cells" in result.gave_up
    assert_contains(path, result.tube, count=400)
    result = decide(path, timeout=1e-9)
    assert result.verdict == "inconclusive"
    assert "--timeout" in result.gave_up


def test_ctrl_c_ends_a_running_tube(write, request):
    # A shell starts its background jobs with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    problem = load_problem(write())
    workers, reaches = Workers(problem, load_network(problem), 1), []
    engine = workers.run_within(600, lambda: workers.engines[0])  # Starts the job's thread.

    def job():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        while not (reaches and reaches[-1].lost and workers.is_late()):
            reaches[:] = [engine.reach(engine.initial_set(problem.initial))]

    started = time.monotonic()
    with closing(workers), pytest.raises(KeyboardInterrupt):
        workers.run_within(30, job)
    assert time.monotonic() - started < 30  # Ctrl-C ended it, and not the deadline.
    assert reaches[-1].lost == OUT_OF_TIME


def test_violation_only_between_control_instants_is_found(write):
    path = write(
        gain=[[0, 0]],
        states=["x", "v"],
        dynamics={"x": "v", "v": "-x + u"},
        initial={"x": 0, "v": [0.9, 1]},
        policy__period=3.1,
        horizon=6.2,
        safe=["x <= 0.999"],
    )
    run = decide(path).counterexample
    assert run.initial[1] * np.sin(run.time) > 0.999


def test_thin_obstacle_between_samples_is_found(write):
    run = decide(write(dynamics={"x": "1"}, initial={"x": 0}, safe=["abs(x - 0.437) >= 2e-4"]))
    assert run.counterexample.time == pytest.approx(0.437, abs=2e-4)


def test_violation_in_a_small_interior_patch_is_found(write):
    path = write(
        **WAVY | {"update": {"x": "x + u", "idle": "idle"}, "goal": ["abs(x - 0.3) > 1e-4"]}
    )
    assert decide(path).counterexample.initial[0] == pytest.approx(0.3, abs=1e-4)


def test_violation_that_needs_a_switching_disturbance_is_found(write):
    path = write(
        gain=[[0, 0]],
        states=["x", "v"],
        disturbances={"w": [-1, 1]},
        dynamics={"x": "v", "v": "-x + w + u"},
        initial={"x": 0, "v": 0},
        horizon=6.4,
        safe=["x <= 3"],
    )
    values = decide(path).counterexample.disturbance["w"]
    assert min(values) < 0 < max(values)


def test_run_that_keeps_the_specification_is_not_confirmed(write):
    problem = load_problem(write(safe=["x >= 0.5"]))
    confirmer = Confirmer(problem, load_network(problem))
    runs = [Counterexample((1.0,), time, "", {}, (0.0,), {}) for time in (0, 0.6, 0.7)]
    assert [confirmer.confirms(run, 0) for run in runs] == [False, False, True]


def test_true_but_unprovable_specification_is_inconclusive(write):
    path = write(dynamics={"x": "0 * u"}, initial={"x": 0.3}, safe=["sin(x)**2 + cos(x)**2 <= 1"])
    assert decide(path).verdict == "inconclusive"


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"initial": {"x": [0.9, 1 + 1e-12]}},
        {"dynamics": {"x": "1 + u**2"}},
        {"dynamics": {"x": "sqrt(1 - x) * u"}},
        {"policy__observation": ["log(1 - x)"]},
        {"dynamics": None, "update": {"x": "0.5 * x + 0 * u"}},
        {"method": "interconnection"},
        {"initial": {"x": 0.5}, "inputs": {"gap": [0.4, 1]}, "safe": ["x > 0", "x <= gap"]},
    ],
)
def test_violation_by_an_initial_state_is_found_at_time_zero(write, changes):
    path = write(**{"initial": {"x": [0.9, 1.005]}, "safe": ["x <= 1"]} | changes)
    run = decide(path).counterexample
    assert run.time == 0
    assert not eval(run.condition, {"x": run.initial[0], **run.inputs})


@pytest.mark.parametrize("key", ["safe", "goal"])
@pytest.mark.parametrize(
    ("condition", "x", "is_broken"),
    [
        ("x > 0", 1e-305, False),
        ("x < 0", -1e-305, False),
        ("not x <= 0", 1e-305, False),
        ("0 < x < 1 or x > 2", 5e-324, False),
        ("x >= 0", 0, False),
        ("not x > 0", 0, False),
        ("x > 0", -1e-9, True),
        ("x >= 0", -1e-9, True),
    ],
)
def test_only_a_broken_comparison_is_falsified(write, key, condition, x, is_broken):
    path = write(dynamics={"x": "0"}, initial={"x": x}, **{key: [condition]})
    assert (decide(path).verdict == "falsified") == is_broken


def test_strict_comparison_is_falsified_by_equality(write):
    assert decide(write(initial={"x": [0, 1]}, safe=["x > 0"])).counterexample.initial == (0,)


@pytest.mark.parametrize("method", ["interaction_affine", "interaction", "interconnection"])
@pytest.mark.parametrize("period", [1, None])
@pytest.mark.parametrize(
    ("holds", "during", "verdict"),
    [
        ("x >= 3.32", [3.33, 10], "verified"),
        ("x >= 3.3299", [3.33, 10], "verified"),
        ("x >= 3.3301", [3.33, 10], "falsified"),
        ("x <= 3.3301", [0, 3.33], "verified"),
        ("x <= 3.3299", [0, 3.33], "falsified"),
        ("abs(x - 3.33) <= 1e-4", [3.33, 3.33], "verified"),
        ("abs(x - 5) <= 1e-4", [5, 5], "verified"),
        ("x <= 0", [0, 0], "verified"),
        ("x < 0", [0, 0], "falsified"),
    ],
)
def test_window_may_open_and_close_between_control_instants(
    write, method, period, holds, during, verdict
):
    path = write(
        dynamics={"x": "1"},
        initial={"x": 0},
        policy__period=period,
        horizon=10,
        safe=[{"holds": holds, "during": during}],
    )
    result = decide(path, method=method)
    assert result.verdict == verdict
    assert (result.tube.lower[:, 0] <= result.tube.times + 1e-12).all()
    assert (result.tube.upper[:, 0] >= result.tube.times - 1e-12).all()
