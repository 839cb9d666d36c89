"""Narrows the error of a network's output, by cutting the region into slabs for the bands alone.

The plain bound lets all `misses` be at their worst at once. But the neurons' sums move together.
Within a thin slab of the region each has a short range, so its miss is nearly linear, and misses of
opposite effect cancel. The result is the hull over the slabs: the network is not run again, and the
set stays in one piece.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import rows, simd
from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.region import Region
from reach_monitor.arithmetic.relaxation import Band
from reach_monitor.arithmetic.simd import BLOCK, new_table
from reach_monitor.arithmetic.supports import supports
from reach_monitor.arrays import Array
from reach_monitor.network import misses as ms
from reach_monitor.network.limits import relax_within_limits
from reach_monitor.network.misses import Misses, without_slope
from reach_monitor.network.packed import PackedNetwork

_EFFECT, _ALONG, _SIZE = range(3)
"""The rows of `Slabs.parts`."""
_CENTER, _TILT, _RADIUS, _CHANGE = range(4)
"""The rows of `Slabs.sums`."""

_SLABS = BLOCK
"""`supports` bounds this many gradients at once."""
_MOST_CHOSEN = 6 * BLOCK
_TOO_ROUND = 0.8
"""If slabs leave more than this share of the sums' ranges, they are not worth the time."""


class Slabs(NamedTuple):
    """The work space of `narrowed`. The slabs are stretches of t = normal . (z - origin), and the
    gradient of each chosen neuron's sum is written as ALONG * normal + rest.
    """

    chosen: Integers
    """The places in the list of the neurons whose misses matter to the present output."""
    parts: Array
    """(3, chosen): the EFFECT on the output, ALONG, and the SIZE that scales rounding errors."""
    normal: Array
    """(variables, BLOCK): the normal, in the first column."""
    axis: Array
    """(variables,): by how much each variable typically changes with t."""
    rests: Array
    """(variables, chosen)"""
    rest_extents: Array
    """(2, chosen): what `supports` gives for `rests`."""
    sums: Array
    """(4, slabs): in a slab, the chosen misses add up to
    CENTER + TILT * t + gradient . (z - origin) +- RADIUS. CHANGE is the latest neuron's weight in
    that gradient."""
    gradients: Array
    """(variables, slabs): those gradients."""
    extents: Array
    """(2, BLOCK): what `supports` gives for `normal` or `gradients`."""


def new_slabs(variables: int) -> Slabs:
    return Slabs(
        chosen=np.zeros(_MOST_CHOSEN, np.int64),
        parts=new_table(3, _MOST_CHOSEN),
        normal=new_table(variables, BLOCK),
        axis=np.zeros(variables),
        rests=new_table(variables, _MOST_CHOSEN),
        rest_extents=new_table(2, _MOST_CHOSEN),
        sums=new_table(4, _SLABS),
        gradients=new_table(variables, _SLABS),
        extents=new_table(2, BLOCK),
    )


@kernel
def _choose(
    misses: Misses, effects: Array, row: int, error: float, slabs: Slabs
) -> tuple[int, int]:
    """Chooses the neurons that cause a noticeable share of `error`. Returns their number, and the
    place in the list of the one that causes most. Any choice is sound."""
    count = worst = 0
    largest = 0.0
    for k in range(misses.length[0]):
        effect = without_slope(misses, k, effects, row)
        share = abs(effect) * misses.bands[k, ms.MISS]
        if share * 2 * _MOST_CHOSEN > error and count < _MOST_CHOSEN and k != misses.shared[0]:
            slabs.chosen[count], slabs.parts[_EFFECT, count] = k, effect
            count += 1
            if share > largest:
                largest, worst = share, k
    return count, worst


@kernel
def _find_axis(region: Region, active: Integers, slabs: Slabs) -> None:
    """Regresses each variable on t, as if symbols and padding were independent noise. That makes
    the rests small. Any axis is sound."""
    generators, symbols = region.start.generators, region.start.symbols[0]
    t = region.scratch[0]
    rows.fill(t, 0.0, symbols)
    for k, i in enumerate(active):
        rows.add_scaled(t, slabs.normal[k, 0], generators[i], symbols)
    variance = iv.TINY
    for k, i in enumerate(active):
        padding = (region.below[i] + region.above[i]) / 2
        slabs.axis[k] = rows.dot(t, generators[i], symbols) + padding**2 * slabs.normal[k, 0]
        variance += slabs.axis[k] * slabs.normal[k, 0]
    for k in range(len(active)):
        slabs.axis[k] /= variance


@kernel
def _decompose(
    misses: Misses, gradients: Array, count: int, region: Region, active: Integers, slabs: Slabs
) -> None:
    """Writes each chosen neuron's gradient as ALONG * normal + rest, and bounds the rests."""
    for j in range(count):
        place = slabs.chosen[j]
        along = 0.0
        for k in range(len(active)):
            slabs.rests[k, j] = without_slope(misses, place, gradients, k)
            along += slabs.rests[k, j] * slabs.axis[k]
        size = abs(misses.bands[place, ms.VALUE]) + misses.bands[place, ms.ERROR]
        for k, i in enumerate(active):
            part = along * slabs.normal[k, 0]
            size += (abs(slabs.rests[k, j]) + 2 * abs(part) + iv.TINY) * region.radius[i]
            slabs.rests[k, j] -= part
        slabs.parts[_ALONG, j], slabs.parts[_SIZE, j] = along, size
    for j in range(0, count, BLOCK):
        supports(region, active, slabs.rests, j, slabs.rest_extents)


@kernel
def _is_worthwhile(misses: Misses, count: int, slabs: Slabs) -> bool:
    """Whether the chosen sums are clearly narrower within a slab. It is False after an overflow."""
    left = whole = 0.0
    for j in range(count):
        band = misses.bands[slabs.chosen[j]]
        width = slabs.rest_extents[0, j] + slabs.rest_extents[1, j] + 2 * band[ms.ERROR]
        weight = abs(slabs.parts[_EFFECT, j]) * band[ms.MISS]
        left += weight * width / (band[ms.UPPER] - band[ms.LOWER])
        whole += weight
    return left < _TOO_ROUND * whole


@inline_kernel
def _slab(t: Interval, k: int) -> Interval:
    """Returns the k-th stretch of t. Neighbours share each cut, so no point is missed."""
    width = (t[1] - t[0]) / _SLABS
    return t[0] + k * width, t[1] if k == _SLABS - 1 else t[0] + (k + 1) * width


@kernel
def _add_miss(
    network: PackedNetwork, misses: Misses, j: int, t: Interval, active: int, slabs: Slabs
) -> None:
    """Adds the j-th chosen neuron's effect * miss to every slab's sum.

    Within a slab, the neuron's sum x has a thinner band: f(x) = slope x + offset +- error. So
    miss = (slope - SLOPE) x + offset - OFFSET +- error, where
    x = VALUE + ALONG t + rest . (z - origin) +- ERROR.
    """
    place = slabs.chosen[j]
    neuron, layer = misses.neurons[place], misses.layers[place]
    old, sums = misses.bands[place], slabs.sums
    effect, along, size = slabs.parts[_EFFECT, j], slabs.parts[_ALONG, j], slabs.parts[_SIZE, j]
    # This covers rounding the gradient's parts, and the range of x below.
    error = old[ms.ERROR] + iv.rounding(12, size)
    lowest = old[ms.VALUE] - slabs.rest_extents[0, j] - error
    highest = old[ms.VALUE] + slabs.rest_extents[1, j] + error
    for k in range(_SLABS):
        start, end = _slab(t, k)
        x = lowest + min(along * start, along * end), highest + max(along * start, along * end)
        x = iv.intersect((old[ms.LOWER], old[ms.UPPER]), x)
        band = relax_within_limits(network, layer, neuron, x)
        if not (x[0] <= x[1] and band.error >= 0 and iv.is_bounded(band.image)):
            band = Band(old[ms.SLOPE], old[ms.OFFSET], old[ms.MISS], x)
        change = effect * (band.slope - old[ms.SLOPE])
        shift = effect * (band.offset - old[ms.OFFSET])
        radius = abs(effect) * band.error + abs(change) * error
        sums[_CENTER, k] += change * old[ms.VALUE] + shift
        sums[_TILT, k] += change * along
        terms = abs(change) * size + abs(shift) + radius
        sums[_RADIUS, k] += radius + iv.rounding(_MOST_CHOSEN + 12, terms)
        sums[_CHANGE, k] = change
    changes = simd.load(sums, _CHANGE, 0)
    for i in range(active):
        block = simd.add_scaled(simd.load(slabs.gradients, i, 0), slabs.rests[i, j], changes)
        simd.store(block, slabs.gradients, i, 0)


@kernel
def _hull_of_slabs(t: Interval, region: Region, active: Integers, slabs: Slabs) -> Interval:
    """Encloses the sums of all slabs. Their radii cover the rounding here."""
    sums, extents = slabs.sums, slabs.extents
    supports(region, active, slabs.gradients, 0, extents)
    hull = (math.inf, -math.inf)
    for k in range(_SLABS):
        start, end = _slab(t, k)
        first, last = sums[_TILT, k] * start, sums[_TILT, k] * end
        lower = sums[_CENTER, k] + min(first, last) - extents[0, k] - sums[_RADIUS, k]
        upper = sums[_CENTER, k] + max(first, last) + extents[1, k] + sums[_RADIUS, k]
        if not iv.is_bounded((lower, upper)):
            return iv.UNDEFINED
        hull = iv.hull(hull, (lower, upper))
    return hull


@kernel
def narrowed(
    network: PackedNetwork,
    misses: Misses,
    effects: Array,
    row: int,
    gradients: Array,
    error: float,
    region: Region,
    active: Integers,
    slabs: Slabs,
) -> Interval:
    """Encloses an output's error, given a bound `error` that counts |effect| * MISS for each
    listed neuron.

    effects[row] has the output's derivative by each neuron's sum. `gradients`, of
    shape (active, neurons), has the gradient of each neuron's output by the `active` variables.
    """
    count, worst = _choose(misses, effects, row, error, slabs)
    if count < 2:
        return -error, error
    for k in range(len(active)):
        slabs.normal[k, 0] = without_slope(misses, worst, gradients, k)
        simd.store(simd.zero(), slabs.gradients, k, 0)
    _find_axis(region, active, slabs)
    _decompose(misses, gradients, count, region, active, slabs)
    supports(region, active, slabs.normal, 0, slabs.extents)
    t = (-slabs.extents[0, 0], slabs.extents[1, 0])
    if not (iv.is_bounded(t) and _is_worthwhile(misses, count, slabs)):
        return -error, error
    for part in (_CENTER, _TILT, _RADIUS):
        simd.store(simd.zero(), slabs.sums, part, 0)
    counted = 0.0
    for j in range(count):
        _add_miss(network, misses, j, t, len(active), slabs)
        counted += abs(slabs.parts[_EFFECT, j]) * misses.bands[slabs.chosen[j], ms.MISS]
    others = error - counted + iv.rounding(count + 4, error)
    hull = _hull_of_slabs(t, region, active, slabs)
    return iv.intersect((-error, error), iv.add(hull, (-others, others)))
