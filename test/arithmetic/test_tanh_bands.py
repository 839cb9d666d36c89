"""The band around tanh, which is computed without the C library, against 60 digits."""

import mpmath
import numpy as np

from reach_monitor.arithmetic.relaxation import BAND_ROWS, relax_tanh, relax_tanh_columns


def intervals():
    random = np.random.default_rng(0)
    middles = random.normal(size=1500) * random.choice([0, 1e-9, 1e-3, 0.3, 1, 3, 15, 1e6], 1500)
    widths = random.random(1500) * random.choice([0, 1e-12, 2e-6, 1e-3, 0.3, 3, 40, 1e7], 1500)
    return np.array([middles - widths, middles + widths * random.choice([0, 1, 1], 1500)])


def test_band_holds_tanh_at_its_worst_points_and_is_no_thicker_than_that_needs():
    table = np.zeros((BAND_ROWS, 1500))
    table[:2] = intervals()
    relax_tanh_columns(table, 1500)
    with mpmath.workdps(60):
        for lower, upper, slope, offset, error, least, most in table.T.tolist():
            assert relax_tanh((lower, upper)) == (slope, offset, error, (least, most))
            turn = mpmath.acosh(1 / mpmath.sqrt(slope))
            points = [mpmath.mpf(x) for x in (lower, upper, turn, -turn) if lower <= x <= upper]
            misses = [mpmath.tanh(x) - slope * x - offset for x in points]
            assert max(map(abs, misses)) <= error
            assert error <= (max(misses) - min(misses)) / 2 + 1e-7 * error + 1e-8
            assert least <= mpmath.tanh(lower)
            assert mpmath.tanh(upper) <= most
