"""Narrows a set's box with what is known about the kinks that the tube has crossed.

A band around a ReLU is a parallelogram, though the function lies in the triangle between its two
arms and its chord. A zonotope cannot leave out the other half. But where a neuron's miss has a
symbol of its own, each arm is a linear lower bound on that symbol in terms of older ones. A bound
on a state then goes back through the periods, newest first, and puts an arm in the symbol's place
wherever that gains. The zonotope itself stays as it is.

This relies on each run keeping its value of a symbol for the whole tube.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import blocks, rows, simd, zonotope
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel
from reach_monitor.arithmetic.forms import Forms, new_forms
from reach_monitor.arithmetic.region import Region
from reach_monitor.arithmetic.simd import BLOCK, new_table
from reach_monitor.arithmetic.zonotope import Zonotope, new_zonotope
from reach_monitor.arrays import Array
from reach_monitor.network import misses as ms
from reach_monitor.network.affine import Neurons, write_shared_sum
from reach_monitor.network.packed import PackedNetwork

_LEFT, _RIGHT, _OFFSET, _ERROR, _SIZE = range(5)
"""The columns of `Kinks.arms`."""

_NEGLIGIBLE = 0.002
"""A kink is passed over if its symbol causes less than this share of a state's radius."""


class Kinks(NamedTuple):
    """The kinks, oldest first. Each has a neuron's sum x, and the symbol e of that neuron's miss.
    Every run has e >= LEFT * x - OFFSET and e >= RIGHT * x - OFFSET."""

    length: Integers
    """(1,): how many places are filled."""
    symbols: Integers
    """(places,): the column of e among the set's generators."""
    sums: Zonotope
    """Variable k is the k-th x, give or take ERROR, in the set's symbols before e. Only the centre
    and the generators are used."""
    arms: Array
    """(places, 5). SIZE bounds |centre| + the generators' 1-norm + ERROR."""
    form: Forms
    """Work space for one x."""
    direction: Array
    """(1, capacity): work space for the linear function of the symbols that is being bounded."""


def new_kinks(places: int, variables: int, capacity: int) -> Kinks:
    return Kinks(
        length=np.zeros(1, np.int64),
        symbols=np.zeros(places, np.int64),
        sums=new_zonotope(places, capacity),
        arms=np.zeros((places, 5)),
        form=new_forms(1, variables),
        direction=new_table(1, capacity),
    )


@kernel
def note_kink(network: PackedNetwork, neurons: Neurons, region: Region, kinks: Kinks) -> None:
    """Lists the miss that the set's last symbol stands for, if it is a kink's and there is room.
    The network must just have been bounded over the region."""
    misses, k = neurons.misses, kinks.length[0]
    place = misses.shared[0]
    if place < 0 or k == len(kinks.symbols):
        return
    left = ms.left_slope(network, misses, place)
    if not left < 1:
        return
    write_shared_sum(neurons, region, kinks.form, 0)
    error = fm.project(kinks.form, 0, region, kinks.sums, k)
    # MISS * e = f(x) - SLOPE * x - OFFSET, where f(x) = max(left * x, x).
    band, arms = misses.bands[place], kinks.arms[k]
    arms[_LEFT] = (left - band[ms.SLOPE]) / band[ms.MISS]
    arms[_RIGHT] = (1 - band[ms.SLOPE]) / band[ms.MISS]
    arms[_OFFSET] = band[ms.OFFSET] / band[ms.MISS]
    norm = blocks.absolute_sum(kinks.sums.generators, k, region.start.symbols[0])
    arms[_ERROR], arms[_SIZE] = error, abs(kinks.sums.center[k]) + norm + error
    kinks.symbols[k] = region.start.symbols[0] - 1
    kinks.length[0] += 1


@kernel
def make_room(region: Region, needed: int, kinks: Kinks) -> None:
    """Frees `needed` columns of `region.start`, and renumbers the kinks' symbols to match. A kink
    goes when its own symbol does. Any other symbol that goes becomes part of ERROR."""
    threshold = zonotope.make_room(region.start, needed, region.scratch)
    if threshold < 0:
        return
    scores, sums = region.scratch[0], kinks.sums
    length = 0
    for k in range(kinks.length[0]):
        symbol = kinks.symbols[k]
        if scores[symbol] > threshold:
            blocks.copy(sums.generators, length, sums.generators, k, symbol)
            rows.copy(kinks.arms[length], kinks.arms[k], 5)
            sums.center[length] = sums.center[k]
            kept, dropped = zonotope.keep_above(sums.generators[length], symbol, scores, threshold)
            kinks.symbols[length] = kept
            kinks.arms[length, _ERROR] = iv.add_up(kinks.arms[length, _ERROR], dropped)
            length += 1
    kinks.length[0] = length


@inline_kernel
def _change(kinks: Kinks, k: int, factor: float) -> float:
    """Returns by how much the direction's upper bound rises if factor * x joins it, for the k-th x.
    Soundness does not depend on this."""
    total = simd.zero()
    for j in range(0, kinks.symbols[k], BLOCK):
        old = simd.load(kinks.direction, 0, j)
        new = simd.add_scaled(old, factor, simd.load(kinks.sums.generators, k, j))
        total = simd.add(total, simd.subtract(simd.absolute(new), simd.absolute(old)))
    return simd.total(total) + factor * kinks.sums.center[k] + abs(factor) * kinks.arms[k, _ERROR]


@kernel
def _extent(start: Zonotope, variable: int, sign: float, radius: float, kinks: Kinks) -> float:
    """Bounds sign * (variable - its centre) from above, given the variable's `radius`.

    That stays at most offset + direction . symbols. For a weight w < 0 and either arm,
    w * e <= w * arm * x - w * OFFSET.
    """
    direction, count = kinks.direction, start.symbols[0]
    for j in range(0, count, BLOCK):
        block = simd.multiply(simd.full(sign), simd.load(start.generators, variable, j))
        simd.store(block, direction, 0, j)
    offset, size = 0.0, radius
    for k in range(kinks.length[0] - 1, -1, -1):
        weight, arms = direction[0, kinks.symbols[k]], kinks.arms[k]
        if not weight < -_NEGLIGIBLE * radius:
            continue
        left, right = weight * arms[_LEFT], weight * arms[_RIGHT]
        by_left, by_right = _change(kinks, k, left), _change(kinks, k, right)
        if not min(by_left, by_right) - weight * arms[_OFFSET] < abs(weight):
            continue
        factor = left if by_left < by_right else right
        direction[0, kinks.symbols[k]] = 0.0
        for j in range(0, kinks.symbols[k], BLOCK):
            block = simd.load(kinks.sums.generators, k, j)
            simd.store(simd.add_scaled(simd.load(direction, 0, j), factor, block), direction, 0, j)
        offset += factor * kinks.sums.center[k] + abs(factor) * arms[_ERROR]
        offset -= weight * arms[_OFFSET]
        size += abs(factor) * arms[_SIZE] + abs(weight * arms[_OFFSET])
    extent = offset + blocks.absolute_sum(direction, 0, count)
    extent += iv.rounding(count + 2 * kinks.length[0] + 6, size)
    return extent if size <= iv.LIMIT else math.inf


@kernel
def narrow_box(start: Zonotope, states: int, kinks: Kinks) -> None:
    """Narrows the box of a set's first `states` variables."""
    if kinks.length[0] == 0:
        return
    for i in range(states):
        radius = zonotope.radius(start, i)
        extents = -_extent(start, i, -1.0, radius, kinks), _extent(start, i, 1.0, radius, kinks)
        if iv.is_bounded(extents):
            box = iv.add((start.center[i], start.center[i]), extents)
            start.lower[i], start.upper[i] = iv.intersect((start.lower[i], start.upper[i]), box)
