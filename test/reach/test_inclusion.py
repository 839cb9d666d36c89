"""The inclusion functions of the Python API."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings

from reach_monitor import Function, ProblemError
from support.oracle import FUNCTIONS
from support.strategies import SEEDS, random_expression

EXAMPLE = Function(["x1", "x2"], ["(x1 + x2)**2", "x1 + x2 + 2 * x1 * x2"])
FORMS = {
    "natural": lambda f: f.natural(),
    "centered": lambda f: f.centered(),
    "mixed centered": lambda f: f.centered(mixed=True),
    "cornered": lambda f: f.cornered(),
    "mixed cornered": lambda f: f.cornered(mixed=True),
}


@pytest.mark.parametrize(
    ("form", "lower", "upper"),
    [
        ("natural", [0, -0.22], [0.04, 0.22]),
        ("centered", [-0.08, -0.24], [0.08, 0.24]),
        ("mixed centered", [-0.06, -0.22], [0.06, 0.22]),
        ("cornered", [-0.12, -0.18], [0.16, 0.22]),
        # The paper prints 0.08 for this first upper bound; its Proposition 2 gives 0.12.
        ("mixed cornered", [-0.08, -0.18], [0.12, 0.22]),
    ],
)
def test_table_1_of_the_paper(form, lower, upper):
    bounds = FORMS[form](EXAMPLE)([-0.1, -0.1], [0.1, 0.1])
    np.testing.assert_allclose(bounds, [lower, upper], atol=1e-12)


def test_intersection_takes_the_best_of_each():
    both = EXAMPLE.natural() & EXAMPLE.cornered()
    np.testing.assert_allclose(
        both([-0.1, -0.1], [0.1, 0.1]), [[0, -0.18], [0.04, 0.22]], atol=1e-12
    )


@pytest.mark.parametrize("form", FORMS)
def test_excess_width_converges_at_the_forms_order(form):
    """The point is a minimum in x, where no cornered form is exact."""
    f = Function(["x", "y"], ["x * x - 2 * x + exp(y) - y * x"])
    center, excess = np.array([1.25, 0.5]), []
    for radius in (1e-2, 1e-3):
        axes = [np.linspace(c - radius, c + radius, 201) for c in center]
        lower, upper = FORMS[form](f)(center - radius, center + radius)
        excess.append(upper[0] - lower[0] - np.ptp(f(np.meshgrid(*axes))))
    order = np.log10(excess[0] / excess[1])
    assert order == pytest.approx(1 if form == "natural" else 2, abs=0.05)


@settings(max_examples=80)
@given(SEEDS)
def test_every_form_contains_a_random_function(seed):
    random, names = np.random.default_rng(seed), ["a", "b", "c"]
    text = random_expression(random, names, 4)
    lower = random.uniform(-2, 2, 3)
    upper = lower + random.choice([0, 1e-3, 0.1, 1], 3)
    shares = np.vstack([list(itertools.product((0, 1), repeat=3)), random.random((100, 3))])
    points = (lower + shares * (upper - lower)).clip(lower, upper)
    values = eval(text, FUNCTIONS | dict(zip(names, points.T, strict=True)))
    for form in FORMS.values():
        low, high = form(Function(names, [text]))(lower, upper)
        assert -np.inf < low[0] - 1e-12 <= np.min(values)
        assert np.max(values) <= high[0] + 1e-12 < np.inf


@pytest.mark.parametrize(
    "decomposition",
    [Function(["a", "b"], ["exp(a) - b"]), lambda a, b: np.exp(a) - b],
    ids=["expression", "callable"],
)
def test_decomposition_function_gives_its_bounds(decomposition):
    bounds = Function(["x"], ["exp(x) - x"]).decomposed(decomposition)([0], [1])
    np.testing.assert_allclose(bounds, [[0], [np.e]], atol=1e-12)


@pytest.mark.parametrize("wrong", [lambda a, b: a - b, lambda a, b: np.exp(b) - a])
def test_wrong_decomposition_is_refused(wrong):
    with pytest.raises(ValueError, match="not a decomposition"):
        Function(["x"], ["exp(x) - x"]).decomposed(wrong)([0], [1])


@pytest.mark.parametrize("form", FORMS)
def test_component_outside_its_domain_is_unbounded_and_spares_the_others(form):
    lower, upper = FORMS[form](Function(["x"], ["log(x)", "2 * x"]))([-1], [1])
    np.testing.assert_allclose([lower, upper], [[-np.inf, -2], [np.inf, 2]])


def test_bad_input_is_named():
    with pytest.raises(ProblemError, match="unknown name 'z'"):
        Function(["x"], ["z"])
    with pytest.raises(ValueError, match="lower <= upper"):
        EXAMPLE.natural()([1, 0], [0, 0])
    with pytest.raises(ValueError, match="0 or 1"):
        EXAMPLE.cornered([[0, 2]])
