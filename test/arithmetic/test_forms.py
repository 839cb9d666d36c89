"""Linear forms and zonotopes in exact arithmetic, where a missing rounding term shows."""

import itertools
import re

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import zonotope as zn
from reach_monitor.arithmetic.averaging import average_errors
from reach_monitor.arithmetic.linearize import linearize
from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.region import focus_on_start, measure, new_region
from reach_monitor.arithmetic.supports import supports
from reach_monitor.arithmetic.tape import make_tape, table_rows
from reach_monitor.network.affine import bound_network, new_neurons
from reach_monitor.network.packed import pack
from reach_monitor.problem.expression import variable
from reach_monitor.problem.parser import parse_expression
from support.networks import imported, random_layers, save_layers
from support.strategies import SEEDS, random_expression

mpmath.mp.prec = 500
NAMES = ["a", "b", "c"]
EXACT = {
    name: getattr(mpmath, name)
    for name in ("sin", "cos", "tan", "atan", "atan2", "tanh", "sqrt", "exp", "log")
} | {"clip": lambda x, low, high: min(max(x, low), high)}
ACTIVATIONS = {
    "Relu": lambda x: max(x, 0),
    "Tanh": mpmath.tanh,
    "Sigmoid": lambda x: 1 / (1 + mpmath.exp(-x)),
    None: lambda x: x,
}


def random_region(random, symbols=5, capacity=12):
    region = pin(new_region(3, capacity))
    start = region.start
    start.center[:] = random.normal(size=3)
    size = random.choice([0, 1e-12, 1e-3, 0.05, 0.5])
    start.generators[:, :symbols] = size * random.normal(size=(3, symbols))
    start.symbols[0], start.lower[:], start.upper[:] = symbols, -np.inf, np.inf
    assert focus_on_start(region)
    return region


def exact_points(region, random):
    start = region.start
    for k in range(12):
        symbols = random.uniform(-1, 1, start.symbols[0])
        symbols = np.sign(symbols) if k % 2 else symbols
        rows = zip(start.center, start.generators, strict=True)
        yield [center + mpmath.fdot(row, symbols) for center, row in rows]


def assert_form_holds(forms, row, region, point, value):
    scalars = forms.scalars[row].tolist()
    offsets = [z - origin for z, origin in zip(point, region.origin.tolist(), strict=True)]
    linear = scalars[fm.VALUE] + mpmath.fdot(forms.gradients[row], offsets)
    assert abs(value - linear) <= scalars[fm.ERROR]
    assert scalars[fm.LOWER_BOUND] <= value <= scalars[fm.UPPER_BOUND]


@settings(max_examples=400)
@given(SEEDS)
def test_form_encloses_a_random_expression(seed):
    random = np.random.default_rng(seed)
    text, region = random_expression(random, NAMES, 4), random_region(random)
    text = f"a * 0 + {text}"
    if seed % 5 == 0:
        text = f"atan2({text}, b)"
    tape = make_tape([parse_expression(text, {name: variable(name) for name in NAMES})], NAMES)
    forms = pin(fm.new_forms(table_rows(tape), 3))
    fm.set_variables(forms, region)
    linearize(pin(tape), region, forms)
    for point in exact_points(region, random):
        value = eval(
            exactly(text), EXACT | {"mpf": mpmath.mpf}, dict(zip(NAMES, point, strict=True))
        )
        assert_form_holds(forms, tape.results[0], region, point, value)


def swept_region(random):
    """Mostly motion, as on a long step."""
    region = random_region(random)
    start, end = region.start, region.end
    end.center[:] = start.center + random.choice([0.01, 0.3, 1]) * random.normal(size=3)
    end.generators[:] = start.generators * random.uniform(0.5, 1.5, start.generators.shape)
    end.symbols[0], end.lower[:], end.upper[:] = start.symbols[0], -np.inf, np.inf
    region.below[:], region.above[:] = random.choice([0, 1e-3, 0.05]) * random.random((2, 3))
    assert measure(region, True)
    return region


@given(SEEDS)
def test_supports_enclose_the_extremes_of_a_swept_region_closely(seed):
    random = np.random.default_rng(seed)
    region, used = swept_region(random), np.array([2, 0])
    gradients, out = random.normal(size=(2, 11)), np.zeros((2, 11))
    supports(region, used, gradients, 3, out)
    for column, (row, sign) in itertools.product(range(3, 11), enumerate((-1, 1))):
        slopes = sign * gradients[:, column]
        pad = np.where(slopes > 0, region.above[used], -region.below[used])
        extreme = mpmath.fdot(slopes, pad) - mpmath.fdot(slopes, region.origin[used])
        extreme += max(
            mpmath.fdot(slopes, end.center[used])
            + sum(abs(mpmath.fdot(slopes, generator)) for generator in end.generators[used].T)
            for end in (region.start, region.end)
        )
        assert extreme <= out[row, column] < extreme + 1e-12


def mean_errors(text, region):
    tape = make_tape([parse_expression(text, {name: variable(name) for name in NAMES})], NAMES)
    forms, means = pin(fm.new_forms(table_rows(tape), 3)), np.zeros((table_rows(tape), 2))
    fm.set_variables(forms, region)
    linearize(pin(tape), region, forms)
    average_errors(pin(tape), region, forms, means)
    return forms, tape.results[0], means[tape.results[0]]


@settings(max_examples=200)
@given(SEEDS)
def test_mean_error_encloses_the_average_along_a_path(seed):
    random = np.random.default_rng(seed)
    simple = ["a * b", "a**2", "sin(a) * b", "exp(a * c)", "tanh(a) - cos(b)", "a * b * c"]
    text = simple[seed % 6] if seed % 4 else f"a * 0 + {random_expression(random, NAMES, 3)}"
    region = swept_region(random)
    forms, row, mean = mean_errors(text, region)
    # Gauss's rule on each half gives s and s^2 their exact means, which is all that is assumed.
    nodes, weights = np.polynomial.legendre.leggauss(4)
    times, weights = np.concatenate([nodes + 1, nodes + 3]) / 4, np.tile(weights, 2) / 4
    code = compile(exactly(text), "", "eval")
    for _ in range(8):
        symbols = random.choice([-1, 0, 1], region.start.generators.shape[1], p=[0.4, 0.2, 0.4])
        first, last = (z.center + z.generators @ symbols for z in (region.start, region.end))
        pads, total = np.where(random.random((2, 3)) < 0.5, -region.below, region.above), 0
        for time, weight in zip(times, weights, strict=True):
            point = first + time * (last - first) + pads[int(time > 0.5)]
            names = dict(zip(NAMES, map(mpmath.mpf, point), strict=True))
            offsets = point - region.origin
            linear = forms.scalars[row, fm.VALUE] + forms.gradients[row, :3] @ offsets
            total += weight * (eval(code, EXACT | {"mpf": mpmath.mpf}, names) - linear)
        assert abs(total - mean[0]) <= mean[1] + 1e-13 * forms.scalars[row, fm.SIZE]


def test_error_that_comes_from_motion_alone_averages_out():
    region = random_region(np.random.default_rng(0), symbols=0)
    region.end.center[:] = region.start.center + 0.1
    region.end.lower[:], region.end.upper[:] = -np.inf, np.inf
    assert measure(region, True)
    forms, row, mean = mean_errors("a * exp(b)", region)
    assert mean[1] < 0.1 * forms.scalars[row, fm.ERROR]


@pytest.mark.parametrize("text", ["1 / 3 + pi**2", "sin(0.1) * exp(2) - 0.7", "atan2(1, 0 - 3)"])
def test_constant_is_computed_once_and_enclosed(text):
    tape = make_tape([parse_expression(text, {})], NAMES)
    ((lower, upper),) = tape.numbers
    exact = eval(exactly(text), EXACT | {"mpf": mpmath.mpf, "pi": mpmath.pi})
    assert lower <= exact <= upper < lower + 1e-13


@pytest.mark.parametrize("text", ["a + 1 / (2 - 2)", "a * min(1, sqrt(1 - 2))", "a + 0 * exp(999)"])
def test_constant_outside_its_domain_leaves_the_result_undefined(text):
    forms, row, _ = mean_errors(text, swept_region(np.random.default_rng(0)))
    assert not fm.is_defined(forms, row)


def test_table_that_other_tapes_have_used_gives_the_same_forms():
    random, used = np.random.default_rng(0), pin(fm.new_forms(8, 3))
    scope = {name: variable(name) for name in NAMES}
    region = swept_region(random)
    for text in ["sin(a)", "sin(a)", "cos(a)", "cos(b)", "b**3", "b**4", "b**4"]:
        tape, fresh = pin(make_tape([parse_expression(text, scope)], NAMES)), fm.new_forms(8, 3)
        for forms in (used, pin(fresh)):
            fm.set_variables(forms, region)
            linearize(tape, region, forms)
        assert (used.scalars[tape.results] == fresh.scalars[tape.results]).all()


def exactly(text):
    """Wraps the literals, so that Python does not round operations between them."""
    return re.sub(r"\b\d+\.?\d*", r"mpf(\g<0>)", text)


@settings(max_examples=100)
@given(SEEDS)
def test_forms_enclose_a_random_network(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    sizes = [3, *random.integers(1, 19, random.integers(5)), 5]
    kinds = [list(ACTIVATIONS)[k] for k in random.integers(4, size=len(sizes) - 1)]
    layers = random_layers(random, sizes, kinds)
    network = pack(imported(save_layers(tmp_path_factory.mktemp("net") / "n.onnx", layers)))
    region, forms = random_region(random), pin(fm.new_forms(8, 3))
    fm.set_variables(forms, region)
    work = pin(new_neurons(network, 3, uses_slabs=bool(seed % 2)))
    assert bound_network(pin(network), np.arange(3), 3, region, forms, work)
    for point in exact_points(region, random):
        values = point
        for weights, bias, kind in layers:
            rows = zip(np.float32(weights).tolist(), np.float32(bias).tolist(), strict=True)
            values = [ACTIVATIONS[kind](mpmath.fdot(row, values) + b) for row, b in rows]
        for k, value in enumerate(values):
            assert_form_holds(forms, 3 + k, region, point, value)


@given(SEEDS)
def test_making_room_only_enlarges_the_zonotope(seed):
    random = np.random.default_rng(seed)
    region = random_region(random, symbols=32, capacity=32)
    before = region.start.generators.copy()
    zn.make_room(pin(region.start), 8, region.scratch)
    after = region.start.generators[:, : region.start.symbols[0]]
    assert after.shape[1] <= 24
    for direction in [*np.eye(3), *random.normal(size=(8, 3))]:
        widths = [sum(abs(mpmath.fdot(direction, g)) for g in z.T) for z in (before, after)]
        assert widths[0] <= widths[1]


@pytest.mark.parametrize(
    "text",
    [
        "sin(1e22) * cos(1e22)",
        "(a * sin(1e22)) * (a * cos(1e22))",
        "atan2(0, -1) * atan2(-1e-200 * 1e-200, -1)",
        "(1e17 + 3 - 1e17 - 4) * (1e17 + 5 - 1e17 - 4)",
    ],
)
def test_different_constants_with_equal_bounds_do_not_make_a_square(text):
    """Each product is below -0.4 at a = 1."""
    region = pin(new_region(1, 8))
    region.start.center[:] = region.start.lower[:] = region.start.upper[:] = 1.0
    assert focus_on_start(region)
    tape = make_tape([parse_expression(text, {"a": variable("a")})], ["a"])
    forms = pin(fm.new_forms(table_rows(tape), 1))
    fm.set_variables(forms, region)
    linearize(pin(tape), region, forms)
    assert forms.scalars[tape.results[0], fm.LOWER_BOUND] < -0.4
