"""Boxes of commands, and the sets that tubes start from."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from reach_monitor.safety.state.boxes import clipped_to, hull, hull_of_points
from reach_monitor.safety.state.commands import as_float32, with_slack
from reach_monitor.safety.state.model import bounded, resized


@pytest.mark.parametrize("speeds", list(itertools.permutations([-1.0, 2.0, math.nan])))
def test_nan_stays_in_a_box_wherever_it_stands(speeds):
    box = hull_of_points(zip(speeds, [3.0, 1.0, 2.0], strict=True))
    assert box[1].tolist() == [1, 3]
    for result in (box, with_slack(box), as_float32(box), clipped_to(box, np.array([[-9, 9]] * 2))):
        assert np.isnan(result[0]).all()


def test_box_of_a_set_holds_its_exact_corners():
    random = np.random.default_rng(0)
    center, generators = 1e6 * random.normal(size=50), random.normal(size=(30, 50)).T
    found = bounded(center, generators)
    for k, row in enumerate(generators):
        radius = sum(abs(Fraction(entry)) for entry in row)
        assert found.lower[k] <= Fraction(center[k]) - radius < found.lower[k] + 1e-8
        assert found.upper[k] >= Fraction(center[k]) + radius > found.upper[k] - 1e-8


def test_row_without_generators_is_a_point_and_one_with_nan_has_no_bounds():
    found = bounded(np.ones(2), np.array([[0.0, 0.0], [1.0, math.nan]]))
    np.testing.assert_array_equal([found.lower, found.upper], [[1, math.nan]] * 2)


def test_resized_set_shares_nothing_with_its_source():
    source = bounded(np.arange(3.0), np.eye(3))
    copy = resized(source, kept=2, zeros=1)
    for part in source:
        part.fill(7)
    assert copy.center.tolist() == [0, 1, 0]
    assert copy.generators.tolist() == [[1, 0, 0], [0, 1, 0], [0, 0, 0]]
    assert copy.symbols.tolist() == [3]
    with pytest.raises(ValueError, match="fewer rows"):
        resized(source, kept=4, zeros=0)


def test_hull_of_an_unbounded_box_is_unbounded():
    unbounded = np.array([[-np.inf, np.inf], [0.0, 1.0]])
    assert hull(unbounded, np.ones((2, 2))).tolist() == unbounded.tolist()
