"""CROWN and interval bound propagation, compiled, with their rounding enclosed.

CROWN (Zhang, Weng, Chen, Hsieh and Daniel, 2018) puts each activation between two lines, and
substitutes backward from a neuron to the inputs, taking the line that the sign calls for. Every
hidden neuron's range comes from such a pass, unless intervals already show a ReLU's sign.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import rows
from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.natural import get, put
from reach_monitor.arrays import Array
from reach_monitor.network import packed as pk
from reach_monitor.network.limits import relax_within_limits
from reach_monitor.network.lines import LOWER, UPPER, Lines, line_over
from reach_monitor.network.packed import PackedNetwork


class Relaxed(NamedTuple):
    """The lines below and above each neuron's activation, and work space."""

    slopes: Array
    """(2, neurons), for the lines LOWER and UPPER."""
    offsets: Array
    """(2, neurons), likewise."""
    ranges: Array
    """(neurons, 2): bounds on each neuron's output."""
    sizes: Array
    """(neurons,): each neuron's value if every weight, slope and offset were positive. This is the
    scale of rounding errors."""
    effect: Array
    """(neurons,): each neuron's coefficient in the line that is being substituted."""


def new_relaxed(network: PackedNetwork) -> Relaxed:
    count = len(network.biases)
    return Relaxed(
        slopes=np.zeros((2, count)),
        offsets=np.zeros((2, count)),
        ranges=np.zeros((count, 2)),
        sizes=np.zeros(count),
        effect=np.zeros(count),
    )


@kernel
def _natural_range(network: PackedNetwork, layer: int, neuron: int, work: Relaxed) -> Interval:
    """Bounds a neuron before its activation, from its sources' ranges. It also sets the neuron's
    size at that point."""
    table = network.layers[layer]
    column = table[pk.OFFSET] + neuron - table[pk.FIRST]
    bias = network.biases[neuron]
    lower = bias
    upper = bias
    size = abs(bias)
    for source in range(table[pk.FIRST_SOURCE], table[pk.FIRST_SOURCE] + table[pk.SOURCES]):
        weight = network.weights[column + source * table[pk.WIDTH]]
        a, b = weight * work.ranges[source, 0], weight * work.ranges[source, 1]
        lower, upper = lower + min(a, b), upper + max(a, b)
        size += abs(weight) * work.sizes[source]
    work.sizes[neuron] = size
    error = iv.rounding(table[pk.SOURCES] + 4, size)
    return (lower - error, upper + error) if size <= iv.LIMIT else iv.UNDEFINED


@kernel
def _relax(network: PackedNetwork, layer: int, neuron: int, x: Interval, work: Relaxed) -> bool:
    """Puts a neuron's activation between two lines over x. Returns False on overflow."""
    band = relax_within_limits(network, layer, neuron, x)
    below, above = iv.around(band.offset, band.error)
    slope = band.slope
    is_relu = network.layers[layer, pk.ACTIVATION] == el.RELU
    if is_relu and x[0] < 0 < x[1] and slope != 0:  # Both 0 and x lie below; take the closer.
        slope = 1.0 if x[1] > -x[0] else 0.0
        below = 0.0
    work.slopes[LOWER, neuron], work.slopes[UPPER, neuron] = slope, band.slope
    work.offsets[LOWER, neuron], work.offsets[UPPER, neuron] = below, above
    put(work.ranges, neuron, band.image)
    size = max(abs(slope), abs(band.slope)) * work.sizes[neuron] + max(abs(below), abs(above))
    work.sizes[neuron] = max(size, iv.absolute(band.image)[1])
    return iv.is_bounded(band.image) and size <= iv.LIMIT


@kernel
def _substitute(network: PackedNetwork, layer: int, neuron: int, side: int, work: Relaxed) -> float:
    """Finds a line in the inputs that bounds a neuron on one side. It returns the offset, and
    leaves the slopes in the inputs' entries of `work.effect`. The offset allows for the rounding of
    the slopes too."""
    table, effect, weights = network.layers, work.effect, network.weights
    rows.fill(effect, 0.0, table[layer, pk.FIRST])
    line = side
    column = table[layer, pk.OFFSET] + neuron - table[layer, pk.FIRST]
    offset = work.offsets[line, neuron] + work.slopes[line, neuron] * network.biases[neuron]
    first_source = table[layer, pk.FIRST_SOURCE]
    for source in range(first_source, first_source + table[layer, pk.SOURCES]):
        effect[source] = (
            work.slopes[line, neuron] * weights[column + source * table[layer, pk.WIDTH]]
        )
    for earlier in range(layer - 1, -1, -1):
        first, width = table[earlier, pk.FIRST], table[earlier, pk.WIDTH]
        has_effect = False
        for j in range(first, first + width):
            has_effect |= effect[j] != 0
            line = side if effect[j] >= 0 else 1 - side
            offset += effect[j] * work.offsets[line, j]
            effect[j] *= work.slopes[line, j]
        if not has_effect:  # Most parts of a convolution have none.
            continue
        offset += rows.dot(effect[first:], network.biases[first:], width)
        first_source = table[earlier, pk.FIRST_SOURCE]
        for source in range(first_source, first_source + table[earlier, pk.SOURCES]):
            start = table[earlier, pk.OFFSET] + source * width
            effect[source] += rows.dot(weights[start:], effect[first:], width)
    error = iv.rounding(4 * len(effect), work.sizes[neuron])
    return offset + error if side == UPPER else offset - error


@kernel
def _substituted_range(
    network: PackedNetwork, layer: int, neuron: int, domain: Array, work: Relaxed
) -> Interval:
    """Bounds a neuron before its activation, by substitution over `domain`, of shape (inputs, 2).
    For that, the identity stands in for the neuron's own two lines."""
    for side in (LOWER, UPPER):
        work.slopes[side, neuron], work.offsets[side, neuron] = 1.0, 0.0
    slopes = work.effect[: len(domain)]
    lower = line_over(slopes, _substitute(network, layer, neuron, LOWER, work), domain)[0]
    return lower, line_over(slopes, _substitute(network, layer, neuron, UPPER, work), domain)[1]


@kernel
def bound_by_lines(network: PackedNetwork, is_crown: bool, lines: Lines, work: Relaxed) -> bool:
    """Fills `lines` for its domain, and returns False on overflow. Without `is_crown` this is
    interval bound propagation, whose lines are level."""
    table = network.layers
    inputs = len(lines.domain)
    last = len(network.layers) - 1
    for j in range(inputs):
        put(work.ranges, j, get(lines.domain, j))
        work.sizes[j] = iv.absolute(get(lines.domain, j))[1]
    for layer in range(len(table)):
        function = table[layer, pk.ACTIVATION]
        for j in range(table[layer, pk.FIRST], table[layer, pk.FIRST] + table[layer, pk.WIDTH]):
            x = _natural_range(network, layer, j, work)
            is_settled = function == el.RELU and layer < last and (x[0] >= 0 or x[1] <= 0)
            if is_crown and layer > 0 and iv.is_bounded(x) and not is_settled:
                x = _substituted_range(network, layer, j, lines.domain, work)
            if not (iv.is_bounded(x) and _relax(network, layer, j, x, work)):
                return False
    for k in range(len(lines.ranges)):
        j = table[last, pk.FIRST] + k
        put(lines.ranges, k, get(work.ranges, j))
        for side in (LOWER, UPPER):
            if is_crown:
                lines.offsets[side, k] = _substitute(network, last, j, side, work)
                rows.copy(lines.slopes[side, k], work.effect, inputs)
            else:
                lines.offsets[side, k] = work.ranges[j, side]
                rows.fill(lines.slopes[side, k], 0.0, inputs)
    return True
