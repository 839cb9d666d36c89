"""Boxes that the arms of kinks have narrowed, against dense runs of the independent simulator."""

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.region import new_region
from reach_monitor.network.loading import load_network
from reach_monitor.reach.affine.kinks import make_room, narrow_box, new_kinks
from reach_monitor.reach.methods import make_engine
from support.networks import random_layers
from support.oracle import assert_contains, width_ratio
from support.problems import benchmark, edited, unsplit

KINKS = ["Relu", "LeakyRelu", "Abs"]


def narrowed_tube(path, estimation_error=(0, 0)):
    """Returns the tube, and the share of its last zonotope's widths that its last box keeps."""
    problem = load_problem(path)
    engine = make_engine(problem, load_network(problem), uses_slabs=True)
    reach = engine.reach(engine.initial_set(problem.initial), np.array(estimation_error, float))
    assert reach.lost is None
    last = engine.final_set()
    widths = 2 * np.abs(last.generators[:2, : last.symbols.item()]).sum(axis=1)
    return reach.tube, np.ptp(reach.final_box, axis=1) / widths


def turning_loop(write, seed, timing, periods):
    """A plant that turns and hardly decays, so that old kinks count, under a few neurons."""
    random = np.random.default_rng(seed)
    sizes = [2, *random.integers(1, 4, 1 + seed % 2), 2]
    kinds = [str(kind) for kind in random.choice([*KINKS, "Elu"], len(sizes) - 2)]
    layers = random_layers(random, sizes, [*kinds, None])
    gain = 1 / periods
    if timing == "discrete":
        model = {"a": f"0.8 * a + 0.6 * b + {gain} * u", "b": f"0.8 * b - 0.6 * a + {gain} * v"}
    else:
        model = {"a": f"3 * b + {4 * gain} * u", "b": f"-3 * a + {4 * gain} * v"}
    return write(
        layers=layers,
        states=["a", "b"],
        controls=["u", "v"],
        dynamics=None if timing == "discrete" else model,
        update=model if timing == "discrete" else None,
        policy__period=0.25,
        policy__action={"u": "y0", "v": "y1" if seed % 3 else "0"},
        initial={"a": [-0.6, 1], "b": [-0.5, 0.3]},
        horizon=periods / 4,
    )


@pytest.mark.parametrize("periods", [3, 40])
@pytest.mark.parametrize("timing", ["held", "discrete"])
def test_narrowed_boxes_contain_the_runs(write, timing, periods):
    """Forty periods outgrow the room for generators, so the kinks' symbols are renumbered."""
    grid = np.stack(np.meshgrid(np.linspace(-0.6, 1, 9), np.linspace(-0.5, 0.3, 9)), -1)
    narrowed = 0
    for seed in range(16):
        path = turning_loop(write, seed, timing, periods)
        tube, shares = narrowed_tube(path)
        assert_contains(path, tube, start=grid.reshape(-1, 2))
        narrowed += shares.min() < 0.99
    assert narrowed >= 6


def test_symbol_that_is_merged_away_stays_in_the_sum_of_a_kink():
    """The symbols are p, q and e, with x = (p + q) / 2 and e = 2 |x| - 1. The first variable is
    e + p, which is least at p = -1 and q = 1. No variable depends on q, so it goes."""
    region, kinks = pin(new_region(2, 8)), pin(new_kinks(1, 2, 8))
    start = region.start
    start.generators[:, :3], start.symbols[0] = [[1, 0, 1], [1, 0, -1]], 8
    start.lower[:], start.upper[:] = -np.inf, np.inf
    kinks.length[0], kinks.symbols[0] = 1, 2
    kinks.sums.generators[0, :2], kinks.arms[0] = 0.5, [-2, 2, 1, 0, 1]
    make_room(region, 1, kinks)
    assert (kinks.length[0], kinks.symbols[0]) == (1, 1)
    narrow_box(start, 2, kinks)
    assert start.lower[0] == pytest.approx(-2)


def one_kink(write, activation, periods=1):
    """The gap grows by f(s) - s, which is never negative."""
    return write(
        layers=[([[2, 0]], [0], activation), ([[0.5]], [0], None)],
        states=["s", "gap"],
        dynamics=None,
        update={"s": "s", "gap": "gap + u - s"},
        initial={"s": [-1, 2], "gap": 0},
        horizon=periods / 10,
    )


@pytest.mark.parametrize("activation", KINKS)
def test_box_of_a_kink_is_exact_where_an_arm_bounds_it(write, activation):
    path = one_kink(write, activation, periods=5)
    tube, shares = narrowed_tube(path)
    assert width_ratio(tube, assert_contains(path, tube)) == pytest.approx(1, abs=1e-9)
    assert shares[1] < 0.8


def test_arms_allow_for_the_estimation_error(write):
    path = one_kink(write, "Relu")
    tube, _ = narrowed_tube(path, estimation_error=(0.1, 0))
    assert_contains(path, tube, see=lambda state: state - [0.1, 0])
    assert tube.lower[-1, 1] > -0.5


def test_next_tube_forgets_the_kinks(write):
    problem = load_problem(one_kink(write, "Relu", periods=3))
    used, fresh = (make_engine(problem, load_network(problem), uses_slabs=True) for _ in range(2))
    used.reach(used.initial_set(problem.initial))
    other = used.cell_set(np.array([[-3.0, 1], [0, 1]]))
    assert np.array_equal(used.reach(other).final_box, fresh.reach(other).final_box)


def test_double_integrator_is_tight_where_the_set_crosses_a_kink_in_every_period(tmp_path):
    initial = {"x1": [2.96, 3.46], "x2": [-0.54, -0.04]}
    path = edited(benchmark("double_integrator"), tmp_path, initial=initial)
    tube = unsplit(path).tube
    assert width_ratio(tube, assert_contains(path, tube, count=1000)) <= 1.5
