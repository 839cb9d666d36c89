"""A heading so uncertain that one linearisation of it is too coarse."""

import math

import pytest

from reach_monitor.safety.proof.refinement import Budget
from support.estimates import estimate
from support.monitors import cycle

STRAIGHT = {"policy__action": {"speed": "0.6 + 0 * y0", "turn": 0}, "robot__escape": 0}
LOST = estimate(v=0.6, variances=[1e-6] * 5 + [0.16] + [1e-6] * 6)


@pytest.mark.parametrize(
    ("radius", "tubes", "is_safe"), [(0.69, 0, False), (0.69, 60, True), (0.62, 500, False)]
)
def test_splitting_removes_a_needless_alarm_and_keeps_a_true_one(write, radius, tubes, is_safe):
    """The robot can get 0.6 + 0.03 from the origin."""
    path = write.demo(safe=[f"x**2 + y**2 <= {radius}**2"], **STRAIGHT)
    verdict = cycle(path, LOST, refinement_tubes=tubes).verdict
    assert verdict.safe == is_safe
    assert verdict.margin <= radius**2 - 0.63**2


def test_budget_ends_with_its_tubes_or_its_time():
    budget = Budget(3, math.inf)
    assert [budget.spend(2), budget.spend(2), Budget(3, -math.inf).spend(1)] == [True, False, False]
