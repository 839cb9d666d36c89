"""Linear forms of a network's outputs, from linear forms of its inputs.

The forward pass replaces each activation by a band, which leaves a linear network with a bounded
error injected at every neuron. The backward pass weighs each injection by its signed effect on
one neuron, so that errors cancel along different paths. This matches a zonotope with one symbol
per neuron, at the cost of one more row per output instead of one per neuron.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import rows
from reach_monitor.arithmetic.compiled import Floats, Integers, kernel
from reach_monitor.arithmetic.forms import Forms
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.region import Region, support
from reach_monitor.arithmetic.relaxation import relax
from reach_monitor.network import packed as pk
from reach_monitor.network.packed import PackedNetwork

ERROR, SIZE, VALUE, GRADIENT = range(4)
SLOPE, INJECTED, EFFECT, LOWER, UPPER = range(5)

_WORTH_TRACING = 0.05
"""A hidden neuron's error is traced backward when it exceeds this share of its range."""


class Neurons(NamedTuple):
    """Work space, with one column per neuron."""

    forms: Floats
    """Rows ERROR, SIZE, VALUE, and then the gradient by each of the `active` variables. ERROR is
    the coarse bound: all injections, weighed by absolute values."""
    bands: Floats
    """Rows SLOPE to UPPER."""
    active: Integers
    live: Integers
    gradient: Floats


def new_neurons(network: PackedNetwork, variables: int) -> Neurons:
    count = len(network.biases)
    return Neurons(
        forms=np.zeros((GRADIENT + variables, count)),
        bands=np.zeros((5, count)),
        active=np.zeros(variables, np.int64),
        live=np.zeros(count, np.int64),
        gradient=np.zeros(variables),
    )


@kernel
def _load_inputs(forms: Forms, inputs: Integers, work: Neurons) -> Neurons:
    """Returns the work space cut down to the variables that the inputs depend on."""
    count = 0
    for variable in range(len(work.gradient)):
        is_used = False
        for i in range(len(inputs)):
            work.forms[GRADIENT + count, i] = forms.gradients[inputs[i], variable]
            is_used |= forms.gradients[inputs[i], variable] != 0
        work.active[count] = variable
        work.gradient[variable] = 0.0
        count += is_used
    for i in range(len(inputs)):
        scalars = forms.scalars[inputs[i]]
        work.forms[VALUE, i], work.forms[SIZE, i] = scalars[fm.VALUE], scalars[fm.SIZE]
        work.forms[ERROR, i] = work.bands[INJECTED, i] = scalars[fm.ERROR]
    table = work.forms[: GRADIENT + count]
    return Neurons(table, work.bands, work.active[:count], work.live, work.gradient)


@kernel
def _weigh(network: PackedNetwork, layer: int, work: Neurons) -> None:
    """The layer's forms before its activation. Neurons that are exactly 0 are skipped."""
    forms, table = work.forms, network.layers[layer]
    first, width, count = table[pk.FIRST], table[pk.WIDTH], 0
    for source in range(table[pk.FIRST_SOURCE], table[pk.FIRST_SOURCE] + table[pk.SOURCES]):
        work.live[count] = source
        count += forms[SIZE, source] + forms[ERROR, source] != 0
    for row in range(len(forms)):
        rows.fill(forms[row, first:], 0.0, width)
    pk.accumulate(network, layer, work.live[:count], forms, VALUE)
    for j in range(first, first + width):
        forms[VALUE, j] += network.biases[j]
        forms[SIZE, j] += abs(network.biases[j])
        # One spare rounding per weight allows for a division that was stored as a product.
        work.bands[INJECTED, j] = iv.rounding(count + 2, forms[SIZE, j] + forms[ERROR, j])
        forms[ERROR, j] += work.bands[INJECTED, j]


@kernel
def _traced_error(network: PackedNetwork, layer: int, neuron: int, work: Neurons) -> float:
    """Bounds a neuron's error before its activation by the sum of |effect| * injected."""
    table, bands = network.layers, work.bands
    effect, weights = bands[EFFECT], network.weights[0]
    column = table[layer, pk.OFFSET] + neuron - table[layer, pk.FIRST]
    rows.fill(effect, 0.0, table[layer, pk.FIRST])
    first_source = table[layer, pk.FIRST_SOURCE]
    for source in range(first_source, first_source + table[layer, pk.SOURCES]):
        effect[source] = weights[column + source * table[layer, pk.WIDTH]]
    total = bands[INJECTED, neuron]
    for earlier in range(layer - 1, -1, -1):
        first, width = table[earlier, pk.FIRST], table[earlier, pk.WIDTH]
        for j in range(first, first + width):
            total += abs(effect[j]) * bands[INJECTED, j]
            effect[j] *= bands[SLOPE, j]
        first_source = table[earlier, pk.FIRST_SOURCE]
        for source in range(first_source, first_source + table[earlier, pk.SOURCES]):
            if work.forms[ERROR, source] != 0:
                start = table[earlier, pk.OFFSET] + source * width
                effect[source] += rows.dot(weights[start:], effect[first:], width)
    for j in range(table[0, pk.FIRST]):
        total += abs(effect[j]) * bands[INJECTED, j]
    # Each effect is rounded by a share of the one that absolute values give, so the total is
    # off by at most that share of the coarse error.
    coarse = work.forms[ERROR, neuron]
    return min(coarse, total + iv.rounding(3 * len(effect), coarse))


@kernel
def _box_radius(region: Region, work: Neurons, neuron: int) -> float:
    radius = 0.0
    for k in range(len(work.active)):
        radius += abs(work.forms[GRADIENT + k, neuron]) * region.reach[work.active[k]]
    return iv.raised(len(work.active), radius)


@kernel
def _narrow_range(
    network: PackedNetwork, layer: int, neuron: int, region: Region, work: Neurons
) -> tuple[Interval, float]:
    """A neuron's range before its activation, and its error, as tight as is worth the time."""
    for k in range(len(work.active)):
        work.gradient[work.active[k]] = work.forms[GRADIENT + k, neuron]
    linear, error = support(region, work.gradient), work.forms[ERROR, neuron]
    is_output = layer == len(network.layers) - 1
    # In the first two layers an injection has one path to the neuron, so nothing can cancel.
    if is_output or (layer > 1 and error > _WORTH_TRACING * (linear[1] - linear[0])):
        error = _traced_error(network, layer, neuron, work)
    return iv.add(iv.around(work.forms[VALUE, neuron], error), linear), error


@kernel
def _activate(network: PackedNetwork, layer: int, region: Region, work: Neurons) -> bool:
    forms, bands, table = work.forms, work.bands, network.layers[layer]
    activation, is_output = table[pk.ACTIVATION], layer == len(network.layers) - 1
    for j in range(table[pk.FIRST], table[pk.FIRST] + table[pk.WIDTH]):
        error = forms[ERROR, j]
        if not forms[SIZE, j] + error <= iv.LIMIT:
            return False
        radius = iv.up(_box_radius(region, work, j) + error)
        x = iv.down(forms[VALUE, j] - radius), iv.up(forms[VALUE, j] + radius)
        is_linear = activation == el.IDENTITY or (activation == el.RELU and not x[0] < 0 < x[1])
        if is_linear and not is_output:  # Times 0 or 1, which is exact.
            bands[SLOPE, j] = 1.0 if activation == el.IDENTITY or x[0] >= 0 else 0.0
            bands[INJECTED, j] *= bands[SLOPE, j]
            for row in range(len(forms)):
                forms[row, j] *= bands[SLOPE, j]
            continue
        x, error = _narrow_range(network, layer, j, region, work)
        band = relax(activation, network.parameters[layer], x)
        if not iv.is_bounded(band.image):
            return False
        gain = abs(band.slope)
        size = gain * forms[SIZE, j] + abs(band.offset)
        fresh = band.error + iv.rounding(4, size + band.error + gain * forms[ERROR, j])
        forms[ERROR, j] = gain * (error if is_output else forms[ERROR, j]) + fresh
        forms[SIZE, j], forms[VALUE, j] = size, band.slope * forms[VALUE, j] + band.offset
        for row in range(GRADIENT, len(forms)):
            forms[row, j] *= band.slope
        bands[SLOPE, j], bands[INJECTED, j] = band.slope, gain * bands[INJECTED, j] + fresh
        bands[LOWER, j], bands[UPPER, j] = band.image
    return True


@kernel
def bound_network(
    network: PackedNetwork,
    inputs: Integers,
    first: int,
    region: Region,
    forms: Forms,
    work: Neurons,
) -> bool:
    """Reads the rows `inputs`, and writes the outputs to the rows from `first` on."""
    if not fm.all_defined(forms, inputs):
        return False
    work = _load_inputs(forms, inputs, work)
    for layer in range(len(network.layers)):
        _weigh(network, layer, work)
        if not _activate(network, layer, region, work):
            return False
    for k in range(network.layers[-1, pk.WIDTH]):
        j = network.layers[-1, pk.FIRST] + k
        rows.fill(forms.gradients[first + k], 0.0, len(work.gradient))
        for i in range(len(work.active)):
            forms.gradients[first + k, work.active[i]] = work.forms[GRADIENT + i, j]
        value, error, size = work.forms[VALUE, j], work.forms[ERROR, j], work.forms[SIZE, j]
        known = work.bands[LOWER, j], work.bands[UPPER, j]
        fm.set_scalars(forms, first + k, value, error, size, known)
    return True
