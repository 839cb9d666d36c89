"""Cases with known answers."""

import math
from fractions import Fraction

import mpmath
import pytest

from reach_monitor import load_problem, verify

OSCILLATOR = {
    "gain": [[0, 0]],
    "states": ["x", "v"],
    "dynamics": {"x": "v", "v": "-x + u"},
    "initial": {"x": 0, "v": 1},
    "policy__period": 3,
    "horizon": 3,
}


def run(write, **changes):
    return verify(load_problem(write(**changes)), max_cells=1)


def test_held_control_depends_on_the_state_at_the_last_instant(write):
    tube = run(write, gain=[[-3]], policy__period=1).tube
    assert -2 - 1e-9 < tube.lower[-1, 0] <= -2
    assert 2 <= tube.upper[-1, 0] < 2 + 1e-9


def test_rounding_is_enclosed_in_discrete_time(write):
    changes = {"dynamics": None, "update": {"x": "1.1 * x + u / 3"}, "initial": {"x": 0.7}}
    tube, exact = run(write, horizon=5, **changes).tube, Fraction(0.7)
    assert tube.sweep_lower is None
    for lower, upper in zip(tube.lower[:, 0], tube.upper[:, 0], strict=True):
        assert Fraction(lower) <= exact <= Fraction(upper)
        assert upper - lower < 1e-12
        exact = Fraction(1.1) * exact - exact / 3


def test_truncation_is_enclosed_from_a_single_point(write):
    tube = run(write, gain=[[0]], dynamics={"x": "1 + x**2 + u"}, initial={"x": 0}).tube
    assert tube.lower[-1, 0] <= mpmath.tan(1) <= tube.upper[-1, 0] < tube.lower[-1, 0] + 2e-3


def test_sag_factor_bounds_every_power():
    assert all(
        s / 500 - (s / 500) ** k <= (k - 1) / (k + 2) for k in range(1, 18) for s in range(501)
    )


def test_horizon_may_end_inside_a_period(write):
    tube = run(write, initial={"x": 1}, horizon=0.25).tube
    assert tube.times[-1] == 0.25
    assert tube.lower[-1, 0] == pytest.approx(0.9 * 0.9 * 0.95)


@pytest.mark.parametrize(("limit", "is_proven"), [(0.9999, False), (1.01, True)])
def test_condition_is_checked_between_control_instants(write, limit, is_proven):
    result = run(write, safe=[f"x <= {limit}"], **OSCILLATOR)
    assert (result.verdict == "verified") == is_proven


def test_condition_uses_the_correlation_that_boxes_lose(write):
    result = run(
        write,
        gain=[[0, 0]],
        states=["x", "y"],
        dynamics={"x": "u", "y": "10 * (x - y)"},
        initial={"x": [-5, 5], "y": 0},
        safe=[{"holds": "abs(x - y) <= 0.1", "during": [0.5, 1]}],
    )
    assert result.verdict == "verified"


@pytest.mark.parametrize(
    ("during", "is_proven"),
    [
        ([0, 0.4], True),
        ([0, 0.6], False),
        ([0, 0], True),
        ([1.5, 1.5], False),
        ([1.234, 1.234], False),
        ([2.9, 9], True),
        ([3, 3], True),
    ],
)
def test_condition_counts_only_during_its_window(write, during, is_proven):
    result = run(write, safe=[{"holds": "x <= 0.56", "during": during}], **OSCILLATOR)
    assert (result.verdict == "verified") == is_proven


@pytest.mark.parametrize("time", [0, 0.3, 1])
@pytest.mark.parametrize("key", ["dynamics", "update"])
def test_window_of_one_instant_is_never_skipped(write, time, key):
    model = {"dynamics": None} | {key: {"x": "u"}}
    safe = [{"holds": "x > 5", "during": [time, time]}]
    assert run(write, safe=safe, **model).verdict != "verified"


@pytest.mark.parametrize(("goal", "is_proven"), [("abs(x) < 0.35", True), ("abs(x) < 0.34", False)])
def test_goal_counts_at_the_horizon(write, goal, is_proven):
    assert (run(write, goal=[goal]).verdict == "verified") == is_proven


@pytest.mark.parametrize(
    ("condition", "is_proven"),
    [("x >= 0", True), ("x > 0", False), ("not x < 0", True), ("not x <= 0", False)],
)
def test_touching_the_boundary_needs_a_non_strict_condition(write, condition, is_proven):
    result = run(write, dynamics={"x": "1"}, initial={"x": [0, 1]}, safe=[condition])
    assert (result.verdict == "verified") == is_proven


@pytest.mark.parametrize(
    "changes",
    [
        {"dynamics": {"x": "sqrt(x)"}},
        {"dynamics": {"x": "x / x"}},
        {"dynamics": {"x": "0 * log(x)"}},
        {"dynamics": {"x": "log(x)**0"}},
        {"dynamics": {"x": "min(1, 1 / x)"}},
        {"dynamics": {"x": "tan(2 * x)"}},
        {"dynamics": {"x": "10 * x**2"}},
        {"dynamics": {"x": "1000 * x"}},
        {"dynamics": {"x": "-1 / sqrt(x)"}, "initial": {"x": 0.5}},
        {"dynamics": None, "update": {"x": "exp(exp(x + 1))"}},
        {"policy__observation": ["sqrt(x)"]},
        {"policy__action": {"u": "1 / y0"}},
        {"initial": {"x": [-1e308, 1e308]}},
    ],
)
def test_domain_error_or_overflow_ends_the_tube(write, changes):
    result = run(write, **changes)
    assert result.verdict == "inconclusive"
    assert result.lost
    assert result.tube.times[-1] < 1
    assert all(map(math.isfinite, [*result.tube.lower.flat, *result.tube.upper.flat]))


def test_undefined_condition_is_unproven_and_spares_the_others(write):
    result = run(write, safe=["sqrt(x) >= -1", "x < 2"])
    assert [item.unproven_from for item in result.findings] == [0, None]
