"""Linear forms of a network's outputs, from linear forms of its inputs.

The forward pass replaces each activation by a band, which leaves a linear network with a bounded
error injected at every neuron. The backward pass weighs each injection by its signed effect on
one neuron, so that errors cancel along different paths. This matches a zonotope with one symbol
per neuron, at the cost of one more row per output instead of one per neuron. The outputs' errors
are then narrowed further, with what `misses` lists about each band.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import blocks, simd
from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import (
    Integers,
    dense_kernel,
    inline_kernel,
    kernel,
    pasted_kernel,
)
from reach_monitor.arithmetic.forms import Forms
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.natural import get, put
from reach_monitor.arithmetic.region import Region
from reach_monitor.arithmetic.relaxation import BAND_ROWS, band_in, relax_tanh_columns
from reach_monitor.arithmetic.rows import indices
from reach_monitor.arithmetic.simd import BLOCK, new_table
from reach_monitor.arithmetic.supports import supports
from reach_monitor.arrays import Array
from reach_monitor.network import misses as ms
from reach_monitor.network import packed as pk
from reach_monitor.network.limits import (
    dwarfs_limits,
    level_if_useless,
    relax_within_limits,
    within_limits,
)
from reach_monitor.network.misses import Misses, new_misses, note_band, without_slope
from reach_monitor.network.packed import GROUP, PackedNetwork
from reach_monitor.network.slabs import Slabs, narrowed, new_slabs

ERROR_ROW, VALUE_ROW, FIRST_GRADIENT = range(3)
"""The rows of `Neurons.sums` and `Neurons.outputs`."""
RADIUS, ROUNDING, TRACED, BELOW, ABOVE = range(5)
"""The rows of `Neurons.before`."""
SCALE, SLOPE, INJECTED = range(3)
"""The rows of `Neurons.after`."""

_WORTH_TRACING = 0.05
"""A hidden neuron's error is traced backward when it exceeds this share of its range."""
_NEGLIGIBLE = 1e-9
"""The outputs' errors are traced unless all are below this share of their ranges, as when only
rounding causes them."""
_WORTH_NARROWING = 0.01
"""An output's error is narrowed by `slabs` when it exceeds this share of its range."""
_CLEARLY_NARROWER = 0.97
"""Unless `slabs` leave less than this share of an error, a symbol for its kink is worth more."""


class Neurons(NamedTuple):
    """The work space of `bound_network`. Its tables have a column per neuron, and a spare block.

    A neuron's sum is its value before the activation, and its output is the value after it.
    """

    sums: Array
    """The sums' forms: the error, the value, and the gradient by each of the `active` variables.
    This error is the coarse bound, which weighs all injections by absolute values."""
    outputs: Array
    """The outputs' forms, in the same rows. This is a view of `sums`, so that the dense product
    works on one table: writing a neuron's output overwrites its sum."""
    before: Array
    """Facts about each sum. RADIUS is |gradient| . region.radius. ROUNDING is the error that
    computing the sum adds. TRACED is the best bound on its whole error. The gradient's part of the
    sum lies in [-BELOW, ABOVE]."""
    after: Array
    """Facts about each output. SCALE bounds |value| + |gradient| . region.radius. SLOPE is the
    slope of the activation's band. INJECTED is the error that this neuron itself adds."""
    ranges: Array
    """(neurons, 2): bounds on the outputs of the neurons in `to_relax`."""
    bands: Array
    """Work space for `relax_tanh_columns`, with a column for each entry of `to_relax`."""
    effects: Array
    """One row for each neuron being traced: its derivative by every earlier neuron."""
    totals: Array
    """(GROUP,): the running sum of |effect| * injected, for each neuron being traced. It ends as a
    bound on that neuron's error."""
    active: Integers
    """The region's variables that vary, and that the inputs depend on."""
    nonzero: Integers
    """The current layer's sources that are not exactly 0."""
    sloped: Integers
    """While tracing: a layer's neurons whose sums have an effect on a traced neuron."""
    to_relax: Integers
    """The current layer's neurons that need a band."""
    to_trace: Integers
    """Those of `to_relax` whose error is worth tracing."""
    misses: Misses
    uses_slabs: bool
    """Whether to narrow the outputs' errors by `slabs`, which may double the time. The spare
    variable may then also stand for a kink's miss that the outputs do not share."""
    slabs: Slabs
    spare: Integers
    """(1,): a variable of the region that is free in [-1, 1], and that nothing else depends on,
    or -1. It can stand for one neuron's miss."""


def new_neurons(network: PackedNetwork, variables: int, uses_slabs: bool = False) -> Neurons:
    count = len(network.biases)
    forms = new_table(FIRST_GRADIENT + variables + GROUP, count + BLOCK)
    return Neurons(
        sums=forms,
        outputs=forms,
        before=new_table(5, count + BLOCK),
        after=new_table(3, count + BLOCK),
        ranges=np.zeros((count, 2)),
        bands=new_table(BAND_ROWS, count + BLOCK),
        effects=new_table(GROUP, count + BLOCK),
        totals=np.zeros(GROUP),
        active=np.zeros(variables, np.int64),
        nonzero=np.zeros(count, np.int64),
        sloped=np.zeros(count, np.int64),
        to_relax=np.zeros(count, np.int64),
        to_trace=np.zeros(count, np.int64),
        misses=new_misses(count),
        uses_slabs=uses_slabs,
        slabs=new_slabs(variables),
        spare=np.full(1, -1, np.int64),
    )


@kernel
def _load_inputs(forms: Forms, inputs: Integers, region: Region, work: Neurons) -> int:
    """Makes the rows `inputs` of `forms` the first neurons' outputs. Fills `work.active`, and
    returns how many variables it lists."""
    count = 0
    for variable in range(len(work.active)):
        is_used = False
        for i in range(len(inputs)):
            work.outputs[FIRST_GRADIENT + count, i] = forms.gradients[inputs[i], variable]
            is_used |= forms.gradients[inputs[i], variable] != 0
        work.active[count] = variable
        count += is_used and region.radius[variable] != 0
    for i in range(len(inputs)):
        scalars = forms.scalars[inputs[i]]
        work.outputs[VALUE_ROW, i] = scalars[fm.VALUE]
        work.outputs[ERROR_ROW, i] = work.after[INJECTED, i] = scalars[fm.ERROR]
        work.after[SCALE, i] = scalars[fm.SIZE]
    return count


@kernel
def _weigh(network: PackedNetwork, layer: int, active: int, region: Region, work: Neurons) -> None:
    """Computes a layer's sums from its sources' outputs, skipping those that are exactly 0."""
    sums, before, after = work.sums, work.before, work.after
    table = network.layers[layer]
    first, last = table[pk.FIRST], table[pk.FIRST] + table[pk.WIDTH]
    height = pk.forward_rows(FIRST_GRADIENT + active)
    count = 0
    largest = 0.0
    for i in indices(table[pk.FIRST_SOURCE], table[pk.SOURCES]):
        work.nonzero[np.uint64(count)] = i
        count += after[SCALE, i] + work.outputs[ERROR_ROW, i] != 0
        largest = max(largest, after[SCALE, i])
    for row in range(height):
        for j in range(first, last, BLOCK):
            simd.store(simd.zero(), sums, row, j)
    pk.add_forward(network, layer, work.nonzero[:count], sums[:height])
    for j in range(first, last, BLOCK):
        radius = simd.zero()
        for k in range(active):
            slopes = simd.absolute(simd.load(sums, FIRST_GRADIENT + k, j))
            radius = simd.add_scaled(radius, region.radius[work.active[k]], slopes)
        simd.store(radius, before, RADIUS, j)
    for i in indices(first, table[pk.WIDTH]):
        sums[VALUE_ROW, i] += network.biases[i]
        # The terms' sizes sum to at most norm * largest + |bias|. One spare rounding per weight
        # allows for a division that was stored as a product.
        size = network.norms[i] * largest + abs(network.biases[i])
        before[ROUNDING, i] = iv.rounding(count + 2, size + sums[ERROR_ROW, i])
        sums[ERROR_ROW, i] += before[ROUNDING, i]


@dense_kernel
def _weigh_injections(first: int, count: int, row: int, work: Neurons) -> float:
    """Returns the sum of |effect| * injected over `count` neurons. It also applies the chain rule,
    which turns the derivatives by their outputs into derivatives by their sums."""
    total = 0.0
    for j in indices(first, count):
        total += abs(work.effects[row, j]) * work.after[INJECTED, j]
        work.effects[row, j] *= work.after[SLOPE, j]
    return total


@kernel
def _trace(network: PackedNetwork, layer: int, neurons: Integers, work: Neurons) -> None:
    """Bounds the errors in the sums of up to GROUP neurons. Each is at most the sum of
    |effect| * injected over all earlier neurons, plus its own rounding."""
    table, totals = network.layers, work.totals
    for row in range(GROUP):
        blocks.clear(work.effects, row, work.effects.shape[1])
    for row, neuron in enumerate(neurons):
        work.effects[row, neuron] = 1.0
        totals[row] = work.before[ROUNDING, neuron]
    pk.add_backward(network, layer, neurons, work.effects)
    for earlier in range(layer - 1, -1, -1):
        first, width = table[earlier, pk.FIRST], table[earlier, pk.WIDTH]
        for row in range(len(neurons)):
            totals[row] += _weigh_injections(first, width, row, work)
        count = 0
        for j in indices(first, width):
            work.sloped[np.uint64(count)] = j
            has_effect = False
            for row in range(GROUP):
                has_effect |= work.effects[row, j] != 0
            count += has_effect
        if count:
            pk.add_backward(network, earlier, work.sloped[:count], work.effects)
    for row, neuron in enumerate(neurons):
        totals[row] += _weigh_injections(0, table[0, pk.FIRST], row, work)
        # Each effect is rounded by a share of the one that absolute values give, so the total is
        # off by at most that share of the coarse error.
        coarse = work.sums[ERROR_ROW, neuron]
        totals[row] += iv.rounding(3 * len(network.biases), coarse)
        work.before[TRACED, neuron] = min(coarse, totals[row])


@pasted_kernel
def _narrow_outputs(
    network: PackedNetwork,
    neurons: Integers,
    active: int,
    share: float,
    region: Region,
    work: Neurons,
) -> bool:
    """Narrows the large errors among the output neurons that were traced last, where that leaves
    less than `share` of them. Returns whether it did so for any. The narrower error need not be
    centred, so the sum's value moves to its middle."""
    sums, before = work.sums, work.before
    has_gained = False
    gradients = work.outputs[FIRST_GRADIENT:]
    for row, j in enumerate(neurons):
        plain = work.totals[row]
        if plain > _WORTH_NARROWING * (before[ABOVE, j] + before[BELOW, j]):
            value = sums[VALUE_ROW, j]
            error = narrowed(
                network,
                work.misses,
                work.effects,
                row,
                gradients,
                plain,
                region,
                work.active[:active],
                work.slabs,
            )
            middle, radius = iv.middle_and_radius(iv.add((value, value), error))
            if radius < share * before[TRACED, j]:
                sums[VALUE_ROW, j], before[TRACED, j] = middle, radius
                has_gained = True
    return has_gained


@kernel
def _may_cancel(network: PackedNetwork, layer: int) -> bool:
    """Whether tracing can gain anything in this layer. Until two earlier layers are nonlinear, a
    band's error has only one path to each neuron, so nothing can cancel."""
    nonlinear = 0
    for earlier in range(layer):
        nonlinear += network.layers[earlier, pk.ACTIVATION] != el.IDENTITY
    return nonlinear > 1


@kernel
def _finish_exact(network: PackedNetwork, layer: int, active: int, work: Neurons) -> int:
    """Finishes the hidden neurons whose slope is exactly 0 or 1 on the region's box. Lists the
    others in `to_relax` and returns their number, or -1 on overflow.

    To avoid branches, a listed neuron is given the slope 1 here, which leaves its sum as it is.
    """
    before, after = work.before, work.after
    table = network.layers[layer]
    is_hidden = layer < len(network.layers) - 1
    is_identity = table[pk.ACTIVATION] == el.IDENTITY
    is_relu = table[pk.ACTIVATION] == el.RELU
    count = 0
    is_bounded = True
    for i in indices(table[pk.FIRST], table[pk.WIDTH]):
        value, error = work.sums[VALUE_ROW, i], work.sums[ERROR_ROW, i]
        is_bounded &= abs(value) + before[RADIUS, i] + error <= iv.LIMIT
        has_sign = abs(value) >= iv.raised(active + 1, before[RADIUS, i] + error)
        passes_through = is_identity and not dwarfs_limits(network, i, 2 * error)
        is_exact = is_hidden & (passes_through | (is_relu & has_sign))
        slope = 0.0 if is_exact & is_relu & (value < 0) else 1.0
        after[SLOPE, i] = slope
        after[SCALE, i] = slope * (abs(value) + before[RADIUS, i])
        after[INJECTED, i] = slope * before[ROUNDING, i]
        work.outputs[VALUE_ROW, i], work.outputs[ERROR_ROW, i] = slope * value, slope * error
        work.to_relax[np.uint64(count)] = i
        count += not is_exact
    return count if is_bounded else -1


@kernel
def _bound_sums(listed: int, active: int, region: Region, work: Neurons) -> None:
    """Bounds the sums of the neurons in `to_relax` on the region itself, which is tighter than on
    its box. Their errors start at the coarse bound."""
    gradients, extents = work.sums[FIRST_GRADIENT:], work.before[BELOW:]
    done = 0
    for j in work.to_relax[:listed]:
        if j >= done:
            supports(region, work.active[:active], gradients, j, extents)
            done = j + BLOCK
        work.before[TRACED, j] = work.sums[ERROR_ROW, j]


@pasted_kernel
def _trace_where_worthwhile(network: PackedNetwork, layer: int, listed: int, work: Neurons) -> None:
    """Tightens the errors of the hidden sums whose error is large."""
    count = 0
    for j in work.to_relax[:listed]:
        width = work.before[ABOVE, j] + work.before[BELOW, j]
        if work.sums[ERROR_ROW, j] > _WORTH_TRACING * width:
            work.to_trace[count] = j
            count += 1
    for k in range(0, count, GROUP):
        _trace(network, layer, work.to_trace[k : min(k + GROUP, count)], work)


@kernel
def _share_miss(place: int, neurons: Integers, active: int, work: Neurons) -> None:
    """Moves a listed miss out of the traced outputs' errors and into their gradients, so that they
    keep their correlation.

    The miss is MISS * e for one e in [-1, 1], whichever output it reaches. The spare variable
    stands for e, and takes the next place in `work.active`.
    """
    misses, before = work.misses, work.before
    misses.shared[0] = place
    work.active[active] = work.spare[0]
    for row, j in enumerate(neurons):
        slope = without_slope(misses, place, work.effects, row) * misses.bands[place, ms.MISS]
        work.sums[FIRST_GRADIENT + active, j] = slope
        for extent in (RADIUS, BELOW, ABOVE):
            before[extent, j] = iv.add_up(before[extent, j], abs(slope))
        work.totals[row] += iv.rounding(4, work.totals[row]) - abs(slope)
        before[TRACED, j] = work.totals[row]


@kernel
def write_shared_sum(work: Neurons, region: Region, forms: Forms, row: int) -> None:
    """Writes a form of the sum of the neuron whose miss the spare variable stands for. There must
    be one, from the last call of `bound_network`."""
    place = work.misses.shared[0]
    band = work.misses.bands[place]
    blocks.clear(forms.gradients, row, len(work.active))
    size = abs(band[ms.VALUE])
    for k, variable in enumerate(work.active):
        if variable == work.spare[0]:  # It follows the inputs' variables.
            break
        slope = without_slope(work.misses, place, work.outputs, FIRST_GRADIENT + k)
        forms.gradients[row, variable] = slope
        size += (abs(slope) + iv.TINY) * region.radius[variable]
    error = band[ms.ERROR] + iv.rounding(4, size + band[ms.ERROR])
    fm.set_scalars(forms, row, band[ms.VALUE], error, size, (band[ms.LOWER], band[ms.UPPER]))


@pasted_kernel
def _trace_outputs(
    network: PackedNetwork, count: int, active: int, region: Region, work: Neurons
) -> int:
    """Tightens the errors of the last layer's `count` sums. Returns the number of active variables,
    which is one more if the spare one has joined them.

    The spare one goes to a miss that the outputs share. Failing that, it goes to the sharpest kink,
    unless slabs gain more: a miss with a symbol of its own cannot cancel within a slab.
    """
    is_worthwhile = False
    for j in work.to_relax[:count]:
        width = work.before[ABOVE, j] + work.before[BELOW, j]
        is_worthwhile |= work.sums[ERROR_ROW, j] > _NEGLIGIBLE * width
    if not is_worthwhile:
        return active
    for k in range(0, count, GROUP):
        neurons = work.to_relax[k : min(k + GROUP, count)]
        _trace(network, len(network.layers) - 1, neurons, work)
        kink = -1
        if work.spare[0] >= 0 and count <= GROUP:
            place = ms.most_shared(work.misses, work.effects, work.totals[:count])
            if place >= 0:
                _share_miss(place, neurons, active, work)
            elif work.uses_slabs:
                kink = ms.sharpest_kink(network, work.misses, work.effects, work.totals[:count])
        if work.uses_slabs:
            share = _CLEARLY_NARROWER if kink >= 0 else 1.0
            has_gained = _narrow_outputs(network, neurons, active, share, region, work)
            if kink >= 0 and not has_gained:
                _share_miss(kink, neurons, active, work)
    return active + (work.misses.shared[0] >= 0)


@inline_kernel
def _range_of_sum(work: Neurons, neuron: int) -> Interval:
    """Bounds the sum of a neuron in `to_relax`."""
    j, before = np.uint64(neuron), work.before
    below, above = before[BELOW, j] + before[TRACED, j], before[ABOVE, j] + before[TRACED, j]
    value = work.sums[VALUE_ROW, j]
    return iv.down(value - iv.up(below)), iv.up(value + iv.up(above))


@kernel
def _relax_tanh_layer(network: PackedNetwork, listed: int, work: Neurons) -> None:
    """Fills `bands` for all neurons in `to_relax` together, which is several times quicker."""
    for k, j in enumerate(work.to_relax[:listed]):
        work.bands[0, k], work.bands[1, k] = within_limits(network, j, _range_of_sum(work, j))
    relax_tanh_columns(work.bands, listed)


@kernel
def _apply_bands(
    network: PackedNetwork, layer: int, listed: int, active: int, work: Neurons
) -> bool:
    """Computes the outputs of the neurons in `to_relax`, with a band in place of each activation.
    Then scales the whole layer's gradients by the slopes. Returns False on overflow."""
    sums, outputs, before, after = work.sums, work.outputs, work.before, work.after
    table = network.layers[layer]
    is_output = layer == len(network.layers) - 1
    is_tanh = table[pk.ACTIVATION] == el.TANH
    if is_tanh:
        _relax_tanh_layer(network, listed, work)
    for k in range(listed):
        j = np.uint64(work.to_relax[k])
        value, coarse, traced = sums[VALUE_ROW, j], sums[ERROR_ROW, j], before[TRACED, j]
        x = _range_of_sum(work, work.to_relax[k])
        if not iv.is_bounded(x):
            return False
        if is_tanh:
            band = level_if_useless(network, work.to_relax[k], x, band_in(work.bands, k))
        else:
            band = relax_within_limits(network, layer, work.to_relax[k], x)
        if not iv.is_bounded(band.image):
            return False
        gain = abs(band.slope)
        size = gain * (abs(value) + before[RADIUS, j]) + abs(band.offset)
        fresh = band.error + iv.rounding(4, size + band.error + gain * coarse)
        outputs[VALUE_ROW, j] = band.slope * value + band.offset
        outputs[ERROR_ROW, j] = gain * (traced if is_output else coarse) + fresh
        after[SCALE, j] = size
        after[SLOPE, j] = band.slope
        after[INJECTED, j] = gain * before[ROUNDING, j] + fresh
        put(work.ranges, work.to_relax[k], band.image)
        note_band(work.misses, work.to_relax[k], layer, value, traced, x, band)
    for row in range(FIRST_GRADIENT, FIRST_GRADIENT + active):
        for i in range(table[pk.FIRST], table[pk.FIRST] + table[pk.WIDTH], BLOCK):
            block = simd.multiply(simd.load(sums, row, i), simd.load(after, SLOPE, i))
            simd.store(block, outputs, row, i)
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
    """Encloses the network's outputs over the region. It reads the inputs from the rows `inputs` of
    `forms`, and writes the outputs to the rows from `first` on. Returns False if that fails."""
    if not fm.all_defined(forms, inputs):
        return False
    active = _load_inputs(forms, inputs, region, work)
    work.misses.length[0], work.misses.shared[0] = 0, -1
    for layer in range(len(network.layers)):
        _weigh(network, layer, active, region, work)
        listed = _finish_exact(network, layer, active, work)
        if listed < 0:
            return False
        _bound_sums(listed, active, region, work)
        if layer == len(network.layers) - 1:
            active = _trace_outputs(network, listed, active, region, work)
        elif _may_cancel(network, layer):
            _trace_where_worthwhile(network, layer, listed, work)
        if not _apply_bands(network, layer, listed, active, work):
            return False
    outputs = work.outputs
    for k in range(network.layers[-1, pk.WIDTH]):
        j = network.layers[-1, pk.FIRST] + k
        blocks.clear(forms.gradients, first + k, len(work.active))
        for i in range(active):
            forms.gradients[first + k, work.active[i]] = outputs[FIRST_GRADIENT + i, j]
        fm.set_scalars(
            forms,
            first + k,
            value=outputs[VALUE_ROW, j],
            error=outputs[ERROR_ROW, j],
            size=work.after[SCALE, j],
            known=get(work.ranges, j),
        )
    return True
