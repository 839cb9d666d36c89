"""Each compiled way to bound a network, checked at sampled points."""

import numpy as np

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.region import new_region, set_box
from reach_monitor.network.affine import bound_network, new_neurons
from reach_monitor.network.backend import Bounder, bound
from reach_monitor.network.packed import pack


def lines_of(network, bounds, box):
    bounder = Bounder(network, bounds)
    bounder.backend.lines.domain[:] = box
    is_bounded = bound(pin(bounder.backend))
    bounder.check()
    assert is_bounded
    return bounder.backend.lines


def random_box(random, size, radius):
    box = random.normal(size=(size, 1)) + np.array([-radius, radius])
    shares = np.vstack([random.random((20, size)), random.random((20, size)).round()])
    return box, (box[:, 0] + shares * 2 * radius).clip(*box.T)


def assert_between(lines, points, values, tolerance):
    below, above = (points @ lines.slopes[side].T + lines.offsets[side] for side in (0, 1))
    assert (np.maximum(below, lines.ranges[:, 0]) - tolerance <= values).all()
    assert (values <= np.minimum(above, lines.ranges[:, 1]) + tolerance).all()


def assert_bounds_contain(network, box, points, values, tolerance):
    """Checks crown, ibp and auto, and returns the range of each output under each."""
    ranges = {}
    for bounds in ("crown", "ibp"):
        lines = lines_of(network, bounds, box)
        assert_between(lines, points, values, tolerance)
        ranges[bounds] = lines.ranges
    count, packed = network.inputs, pack(network)
    region, forms = pin(new_region(count, 1)), pin(fm.new_forms(count + network.outputs, count))
    set_box(region, box, 0)
    fm.set_variables(forms, region)
    work = pin(new_neurons(packed, count))
    assert bound_network(pin(packed), np.arange(count), count, region, forms, work)
    scalars = forms.scalars[count:]
    linear = scalars[:, fm.VALUE] + (points - region.origin) @ forms.gradients[count:, :count].T
    assert (np.abs(values - linear) <= scalars[:, fm.ERROR] + tolerance).all()
    assert (scalars[:, fm.LOWER_BOUND] - tolerance <= values).all()
    assert (values <= scalars[:, fm.UPPER_BOUND] + tolerance).all()
    return ranges | {"auto": scalars[:, [fm.LOWER_BOUND, fm.UPPER_BOUND]]}
