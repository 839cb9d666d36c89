"""Linear forms of a network's outputs, from linear forms of its inputs.

The forward pass replaces each activation by a band, which leaves a linear network with a bounded
error injected at every neuron. The backward pass weighs each injection by its signed effect on
one neuron, so that errors cancel along different paths. This matches a zonotope with one symbol
per neuron, at the cost of one more row per output instead of one per neuron.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import blocks, simd
from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import Integers, dense_kernel, kernel
from reach_monitor.arithmetic.forms import Forms
from reach_monitor.arithmetic.region import Region
from reach_monitor.arithmetic.relaxation import relax
from reach_monitor.arithmetic.rows import span
from reach_monitor.arithmetic.simd import BLOCK, new_table
from reach_monitor.arithmetic.supports import supports
from reach_monitor.arrays import Array
from reach_monitor.network import packed as pk
from reach_monitor.network.packed import GROUP, PackedNetwork

ERROR, VALUE, GRADIENT = range(3)
RADIUS, SIZE, TRACED, SLOPE, INJECTED, BELOW, ABOVE, LOWER, UPPER = range(9)

_WORTH_TRACING = 0.05
"""A hidden neuron's error is traced backward when it exceeds this share of its range."""


class Neurons(NamedTuple):
    """Work space, with one column per neuron and a spare block."""

    forms: Array
    """Rows ERROR, VALUE, and then the gradient by each of the `active` variables. ERROR is the
    coarse bound: all injections, weighed by absolute values."""
    notes: Array
    """RADIUS is |gradient| . reach, and SIZE adds |value|. TRACED is the best bound on the error.
    Before the activation, the gradient's part lies in [-BELOW, ABOVE]. After it, the neuron lies in
    [LOWER, UPPER]."""
    effects: Array
    active: Integers
    live: Integers
    queue: Integers


def new_neurons(network: PackedNetwork, variables: int) -> Neurons:
    count = len(network.biases)
    return Neurons(
        forms=new_table(GRADIENT + variables + GROUP, count + BLOCK),
        notes=new_table(9, count + BLOCK),
        effects=new_table(GROUP, count + BLOCK),
        active=np.zeros(variables, np.int64),
        live=np.zeros(count, np.int64),
        queue=np.zeros(count, np.int64),
    )


@kernel
def _load_inputs(forms: Forms, inputs: Integers, region: Region, work: Neurons) -> int:
    """Returns how many variables are active: they vary, and the inputs depend on them."""
    count = 0
    for variable in range(len(work.active)):
        is_used = False
        for i in range(len(inputs)):
            work.forms[GRADIENT + count, i] = forms.gradients[inputs[i], variable]
            is_used |= forms.gradients[inputs[i], variable] != 0
        work.active[count] = variable
        count += is_used and region.reach[variable] != 0
    for i in range(len(inputs)):
        scalars = forms.scalars[inputs[i]]
        work.forms[VALUE, i], work.notes[SIZE, i] = scalars[fm.VALUE], scalars[fm.SIZE]
        work.forms[ERROR, i] = work.notes[INJECTED, i] = scalars[fm.ERROR]
    return count


@kernel
def _weigh(network: PackedNetwork, layer: int, active: int, region: Region, work: Neurons) -> None:
    """The layer's forms before its activation. Sources that are exactly 0 are skipped."""
    forms, notes, table = work.forms, work.notes, network.layers[layer]
    first, last = table[pk.FIRST], table[pk.FIRST] + table[pk.WIDTH]
    count, largest, height = 0, 0.0, GRADIENT + active + -(GRADIENT + active) % GROUP
    for i in span(table[pk.FIRST_SOURCE], table[pk.SOURCES]):
        work.live[np.uint64(count)] = i
        count += notes[SIZE, i] + forms[ERROR, i] != 0
        largest = max(largest, notes[SIZE, i])
    for row in range(height):
        for j in range(first, last, BLOCK):
            simd.store(simd.zero(), forms, row, j)
    pk.add_forward(network, layer, work.live[:count], forms[:height])
    for j in range(first, last, BLOCK):
        radius = simd.zero()
        for k in range(active):
            slopes = simd.absolute(simd.load(forms, GRADIENT + k, j))
            radius = simd.add_scaled(radius, region.reach[work.active[k]], slopes)
        simd.store(radius, notes, RADIUS, j)
    for i in span(first, table[pk.WIDTH]):
        forms[VALUE, i] += network.biases[i]
        # The terms' sizes sum to at most norm * largest + |bias|. One spare rounding per weight
        # allows for a division that was stored as a product.
        size = network.norms[i] * largest + abs(network.biases[i])
        notes[INJECTED, i] = iv.rounding(count + 2, size + forms[ERROR, i])
        forms[ERROR, i] += notes[INJECTED, i]


@dense_kernel
def _weigh_injections(first: int, count: int, row: int, work: Neurons) -> float:
    """Sums |effect| * injected over some neurons, and takes the effects past their slopes."""
    total = 0.0
    for j in span(first, count):
        total += abs(work.effects[row, j]) * work.notes[INJECTED, j]
        work.effects[row, j] *= work.notes[SLOPE, j]
    return total


@kernel
def _trace(network: PackedNetwork, layer: int, neurons: Integers, work: Neurons) -> None:
    """Bounds the errors of up to GROUP neurons, before their activation, by the sum of
    |effect| * injected."""
    table, notes = network.layers, work.notes
    for row in range(GROUP):
        blocks.clear(work.effects, row, work.effects.shape[1])
    for row, neuron in enumerate(neurons):
        work.effects[row, neuron], notes[TRACED, neuron] = 1.0, notes[INJECTED, neuron]
    pk.add_backward(network, layer, neurons, work.effects)
    for earlier in range(layer - 1, -1, -1):
        first, width, count = table[earlier, pk.FIRST], table[earlier, pk.WIDTH], 0
        for row, neuron in enumerate(neurons):
            notes[TRACED, neuron] += _weigh_injections(first, width, row, work)
        for j in span(first, width):
            work.live[np.uint64(count)] = j
            count += notes[SLOPE, j] != 0
        pk.add_backward(network, earlier, work.live[:count], work.effects)
    for row, neuron in enumerate(neurons):
        total = notes[TRACED, neuron] + _weigh_injections(0, table[0, pk.FIRST], row, work)
        # Each effect is rounded by a share of the one that absolute values give, so the total is
        # off by at most that share of the coarse error.
        coarse = work.forms[ERROR, neuron]
        notes[TRACED, neuron] = min(coarse, total + iv.rounding(3 * len(work.live), coarse))


@kernel
def _may_cancel(network: PackedNetwork, layer: int) -> bool:
    """Until two layers have bent, a band's error has one path to each neuron."""
    bent = 0
    for earlier in range(layer):
        bent += network.layers[earlier, pk.ACTIVATION] != el.IDENTITY
    return bent > 1


@kernel
def _narrow(network: PackedNetwork, layer: int, active: int, region: Region, work: Neurons) -> int:
    """Finishes the hidden neurons whose slope is exactly 0 or 1 on the region's box. Queues the
    others, with their ranges on the region itself, and returns their number; -1 on overflow."""
    forms, notes, table = work.forms, work.notes, network.layers[layer]
    is_hidden, count, is_bounded = layer < len(network.layers) - 1, 0, True
    is_identity, is_relu = table[pk.ACTIVATION] == el.IDENTITY, table[pk.ACTIVATION] == el.RELU
    for i in span(table[pk.FIRST], table[pk.WIDTH]):
        value, error = forms[VALUE, i], forms[ERROR, i]
        is_bounded &= abs(value) + notes[RADIUS, i] + error <= iv.LIMIT
        has_sign = abs(value) >= iv.raised(active + 1, notes[RADIUS, i] + error)
        is_exact = is_hidden & (is_identity | (is_relu & has_sign))
        slope = 0.0 if is_exact & is_relu & (value < 0) else 1.0
        notes[SLOPE, i], notes[SIZE, i] = slope, slope * (abs(value) + notes[RADIUS, i])
        notes[INJECTED, i] *= slope
        forms[VALUE, i], forms[ERROR, i] = slope * value, slope * error
        work.queue[np.uint64(count)] = i
        count += not is_exact
    done = 0
    for j in work.queue[:count]:
        if j >= done:
            supports(region, work.active[:active], forms[GRADIENT:], j, notes[BELOW:])
            done = j + BLOCK
        notes[TRACED, j] = forms[ERROR, j]
    return count if is_bounded else -1


@kernel
def _trace_where_worthwhile(network: PackedNetwork, layer: int, queued: int, work: Neurons) -> None:
    is_output, count = layer == len(network.layers) - 1, 0
    if is_output or _may_cancel(network, layer):
        for k in range(queued):
            j = work.queue[k]
            width = work.notes[ABOVE, j] + work.notes[BELOW, j]
            if is_output or work.forms[ERROR, j] > _WORTH_TRACING * width:
                work.queue[k], work.queue[count] = work.queue[count], j
                count += 1
    for k in range(0, count, GROUP):
        _trace(network, layer, work.queue[k : min(k + GROUP, count)], work)


@kernel
def _activate(network: PackedNetwork, layer: int, queued: int, active: int, work: Neurons) -> bool:
    forms, notes, table = work.forms, work.notes, network.layers[layer]
    is_output = layer == len(network.layers) - 1
    for k in range(queued):
        j = np.uint64(work.queue[k])
        below, above = notes[BELOW, j] + notes[TRACED, j], notes[ABOVE, j] + notes[TRACED, j]
        x = iv.down(forms[VALUE, j] - iv.up(below)), iv.up(forms[VALUE, j] + iv.up(above))
        if not iv.is_bounded(x):
            return False
        band = relax(table[pk.ACTIVATION], network.parameters[layer], x)
        if not iv.is_bounded(band.image):
            return False
        gain = abs(band.slope)
        size = gain * notes[SIZE, j] + abs(band.offset)
        fresh = band.error + iv.rounding(4, size + band.error + gain * forms[ERROR, j])
        forms[ERROR, j] = gain * (notes[TRACED, j] if is_output else forms[ERROR, j]) + fresh
        notes[SIZE, j], forms[VALUE, j] = size, band.slope * forms[VALUE, j] + band.offset
        notes[SLOPE, j], notes[INJECTED, j] = band.slope, gain * notes[INJECTED, j] + fresh
        notes[LOWER, j], notes[UPPER, j] = band.image
    for row in range(GRADIENT, GRADIENT + active):
        for i in range(table[pk.FIRST], table[pk.FIRST] + table[pk.WIDTH], BLOCK):
            block = simd.multiply(simd.load(forms, row, i), simd.load(notes, SLOPE, i))
            simd.store(block, forms, row, i)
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
    active = _load_inputs(forms, inputs, region, work)
    for layer in range(len(network.layers)):
        _weigh(network, layer, active, region, work)
        queued = _narrow(network, layer, active, region, work)
        if queued < 0:
            return False
        _trace_where_worthwhile(network, layer, queued, work)
        if not _activate(network, layer, queued, active, work):
            return False
    for k in range(network.layers[-1, pk.WIDTH]):
        j = network.layers[-1, pk.FIRST] + k
        blocks.clear(forms.gradients, first + k, len(work.active))
        for i in range(active):
            forms.gradients[first + k, work.active[i]] = work.forms[GRADIENT + i, j]
        value, error, size = work.forms[VALUE, j], work.forms[ERROR, j], work.notes[SIZE, j]
        known = work.notes[LOWER, j], work.notes[UPPER, j]
        fm.set_scalars(forms, first + k, value, error, size, known)
    return True
