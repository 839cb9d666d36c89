"""Slabs and shared misses, against ONNX's own evaluator on thin, swept and padded regions."""

import numpy as np
import pytest
from hypothesis import given, settings

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.region import measure, new_region
from reach_monitor.network.affine import bound_network, new_neurons
from reach_monitor.network.packed import pack
from support.loops import ACTIVATIONS
from support.networks import imported, random_layers, reference, save_layers
from support.strategies import SEEDS

SPARE = 3
"""The region has three inputs, and then the spare variable."""


def thin_region(random, length, thickness):
    """Returns a region that is long in one direction, and points of it, of shape (points, 3)."""
    region = pin(new_region(4, 8))
    scales = length * np.array([1, thickness, thickness, thickness])
    center, generators = random.normal(size=3) / 3, scales * random.normal(size=(3, 4))
    for end in (region.start, region.end):
        end.center[:3] = center + scales[1] * random.normal(size=3)
        end.generators[:3, :4] = generators + scales[1] * random.normal(size=(3, 4)) / 3
        end.generators[SPARE, 4] = 1
        end.symbols[0], end.lower[:], end.upper[:] = 5, -np.inf, np.inf
    region.below[:3], region.above[:3] = scales[1] * random.random((2, 3))
    assert measure(region, True)
    symbols = np.c_[np.linspace(-1, 1, 2001), random.choice([-1, 1], (2001, 3))]
    ends = [
        end.center[:3] + symbols @ end.generators[:3, :4].T for end in (region.start, region.end)
    ]
    pads = np.where(random.random((2001, 3)) < 0.5, -region.below[:3], region.above[:3])
    share = random.choice([0, 0.4, 1], (2001, 1))
    return region, (1 - share) * ends[0] + share * ends[1] + pads


def output_forms(path, region, uses_slabs, spare=-1):
    """Returns the outputs' scalars and gradients."""
    network, forms = pack(imported(path)), pin(fm.new_forms(6, 4))
    work = pin(new_neurons(network, 4, uses_slabs))
    work.spare[0] = spare
    fm.set_variables(forms, region)
    assert bound_network(pin(network), np.arange(3), 4, region, forms, work)
    return forms.scalars[4:], forms.gradients[4:, :4]


def assert_one_spare_value_fits_all_outputs(scalars, gradients, region, points, values):
    """At each point, output k allows an interval of spare values. These must meet in [-1, 1]."""
    misses = values - scalars[:, fm.VALUE] - (points - region.origin[:3]) @ gradients[:, :3].T
    error = scalars[:, fm.ERROR] + 1e-13
    slopes = np.where(gradients[:, SPARE] == 0, 1e-200, gradients[:, SPARE])
    lower, upper = np.sort([(misses - error) / slopes, (misses + error) / slopes], axis=0)
    assert (lower.max(axis=1, initial=-1) <= upper.min(axis=1, initial=1)).all()
    assert (scalars[:, fm.LOWER_BOUND] - 1e-13 <= values).all()
    assert (values <= scalars[:, fm.UPPER_BOUND] + 1e-13).all()


@pytest.mark.parametrize("spare", [-1, SPARE])
@settings(max_examples=120)
@given(SEEDS)
def test_narrowed_forms_enclose_a_random_network(tmp_path_factory, spare, seed):
    random = np.random.default_rng(seed)
    sizes = [3, *random.choice([2, 4, 9, 70], random.integers(1, 4)), 2]
    kinds = [str(kind) for kind in random.choice(ACTIVATIONS, len(sizes) - 2)]
    layers = random_layers(random, sizes, [*kinds, [None, None, "Tanh"][seed % 3]])
    path = save_layers(tmp_path_factory.mktemp("net") / "n.onnx", layers)
    region, points = thin_region(random, random.choice([0.2, 1, 3]), random.choice([0, 0.01, 0.1]))
    forms = output_forms(path, region, uses_slabs=True, spare=spare)
    assert_one_spare_value_fits_all_outputs(*forms, region, points, reference(path)(points))


@pytest.mark.parametrize("activation", ["Relu", "Tanh"])
def test_slabs_halve_the_error_on_a_thin_region(tmp_path, activation):
    random = np.random.default_rng(0)
    path = save_layers(tmp_path / "n.onnx", random_layers(random, [3, 40, 2], [activation, None]))
    region, _ = thin_region(random, 1, 0.01)
    plain, narrow = (output_forms(path, region, uses)[0][:, fm.ERROR] for uses in (False, True))
    assert (narrow < plain / 2).all()
