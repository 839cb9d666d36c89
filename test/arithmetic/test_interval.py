"""Interval primitives against exact rationals and mpmath."""

import math
from fractions import Fraction

import mpmath
import pytest
from hypothesis import given, settings

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.relaxation import relax
from support.strategies import INTERVALS

mpmath.mp.prec = 500

FUNCTIONS = {
    "relu": (el.RELU, 0.0, lambda x: max(x, 0)),
    "abs": (el.ABS, 0.0, abs),
    "square": (el.SQUARE, 0.0, lambda x: x * x),
    "cube": (el.POWER, 3.0, lambda x: x**3),
    "fourth": (el.POWER, 4.0, lambda x: x**4),
    "inverse square": (el.POWER, -2.0, lambda x: x**-2),
    "power 1.5": (el.POWER, 1.5, lambda x: x**1.5),
    "power -0.25": (el.POWER, -0.25, lambda x: x**-0.25),
    "reciprocal": (el.RECIPROCAL, 0.0, lambda x: 1 / x),
    "sqrt": (el.SQRT, 0.0, mpmath.sqrt),
    "exp": (el.EXP, 0.0, mpmath.exp),
    "log": (el.LOG, 0.0, mpmath.log),
    "sin": (el.SIN, 0.0, mpmath.sin),
    "cos": (el.COS, 0.0, mpmath.cos),
    "tan": (el.TAN, 0.0, mpmath.tan),
    "atan": (el.ATAN, 0.0, mpmath.atan),
    "tanh": (el.TANH, 0.0, mpmath.tanh),
    "sigmoid": (el.SIGMOID, 0.0, lambda x: 1 / (1 + mpmath.exp(-x))),
    "leaky relu": (el.LEAKY_RELU, 0.1, lambda x: x if x > 0 else 0.1 * x),
    "folding leaky relu": (el.LEAKY_RELU, -0.5, lambda x: x if x > 0 else -0.5 * x),
    "elu": (el.ELU, 1.0, lambda x: x if x > 0 else mpmath.expm1(x)),
    "steep elu": (el.ELU, 1.7, lambda x: x if x > 0 else 1.7 * mpmath.expm1(x)),
    "softplus": (el.SOFTPLUS, 0.0, lambda x: max(x, 0) + mpmath.log1p(mpmath.exp(-abs(x)))),
    "swish": (el.SWISH, 0.0, lambda x: x / (1 + mpmath.exp(-x))),
    "wrap": (el.WRAP, 0.0, lambda x: x - 2 * mpmath.pi * mpmath.nint(x / (2 * mpmath.pi))),
    "round": (el.ROUND, 0.0, mpmath.nint),
    "is positive": (el.IS_POSITIVE, 0.0, lambda x: int(x > 0)),
}


def points(interval, count=12):
    """The ends, evenly spaced points, zero, and the nearest turning points of sin and cos."""
    low, high = map(mpmath.mpf, interval)
    quarter = mpmath.ceil(low / (mpmath.pi / 2))
    extra = [mpmath.mpf(0), *((quarter + k) * mpmath.pi / 2 for k in range(4))]
    inner = [low + (high - low) * k / count for k in range(1, count)]
    return [x for x in (low, high, *inner, *extra) if low <= x <= high]


@pytest.mark.parametrize(
    ("operation", "exact"),
    [(iv.add, Fraction.__add__), (iv.subtract, Fraction.__sub__), (iv.multiply, Fraction.__mul__)],
)
@settings(max_examples=300)
@given(INTERVALS, INTERVALS)
def test_arithmetic_encloses_the_exact_result_closely(operation, exact, x, y):
    results = [exact(Fraction(a), Fraction(b)) for a in x for b in y]
    lower, upper = map(Fraction, operation(x, y))
    assert 0 <= min(results) - lower <= abs(lower) * 1e-15 + 1e-119
    assert 0 <= upper - max(results) <= abs(upper) * 1e-15 + 1e-119


@given(INTERVALS)
def test_middle_and_radius_cover_the_interval(x):
    middle, radius = map(Fraction, iv.middle_and_radius(x))
    assert middle - radius <= x[0]
    assert x[1] <= middle + radius


@pytest.mark.parametrize("name", FUNCTIONS)
@settings(max_examples=150)
@given(INTERVALS)
def test_image_and_band_enclose_the_function(name, x):
    code, parameter, exact = FUNCTIONS[name]
    band = relax(code, parameter, x)
    if iv.is_bounded(band.image):
        for point in points(x):
            value = exact(point)
            assert band.image[0] <= value <= band.image[1]
            assert abs(value - (band.slope * point + band.offset)) <= band.error


@pytest.mark.parametrize("name", FUNCTIONS)
def test_band_is_as_thin_as_the_curvature_allows(name):
    code, parameter, exact = FUNCTIONS[name]
    best = abs(mpmath.diff(exact, 0.8, 2)) * 0.02**2 / 16
    assert relax(code, parameter, (0.79, 0.81)).error <= 1.2 * best + 1e-14


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("sqrt", (-1e-300, 1.0)),
        ("log", (0.0, 1.0)),
        ("reciprocal", (-1.0, 1.0)),
        ("reciprocal", (0.0, 1.0)),
        ("inverse square", (-1.0, 1.0)),
        ("power 1.5", (-1.0, 1.0)),
        ("tan", (1.5, 1.6)),
        ("tan", (math.pi / 2, math.nextafter(math.pi / 2, 2))),
        ("tan", (-100.0, -96.0)),
        ("exp", (0.0, 1000.0)),
        ("sin", (math.nan, 1.0)),
    ],
)
def test_leaving_the_domain_or_overflowing_is_undefined(name, x):
    assert not iv.is_bounded(relax(*FUNCTIONS[name][:2], x).image)


@settings(max_examples=200)
@given(INTERVALS, INTERVALS)
def test_atan2_encloses_the_angle(y, x):
    lower, upper = el.atan2(y, x)
    assert all(lower <= mpmath.atan2(b, a) <= upper for b in points(y, 3) for a in points(x, 3))


def test_pi_is_enclosed():
    assert el.PI_BOUNDS[0] < mpmath.pi < el.PI_BOUNDS[1]
