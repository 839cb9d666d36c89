"""Lists the neurons whose activation was replaced by a band, for a closer look at their misses.

A neuron's miss is its activation less its band's middle line. An output's error is mostly the sum
of effect * miss over these neurons, where the effect is the output's derivative by the neuron.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.relaxation import Band
from reach_monitor.arrays import Array
from reach_monitor.network.packed import ACTIVATION, PackedNetwork

VALUE, ERROR, LOWER, UPPER, SLOPE, OFFSET, MISS = range(7)
"""The columns of `Misses.bands`."""

_LEAST_SLOPE = 1e-9
"""A neuron with a flatter band is not listed, since its slope cannot be divided out."""
_WORTH_SHARING = 0.3
"""A miss is worth a symbol of its own if it causes this share of the errors of two outputs, or if
it is a kink's and causes this share of one."""


class Misses(NamedTuple):
    """The list. A neuron's sum is VALUE + gradient . (z - origin) +- ERROR, and lies in
    [LOWER, UPPER]. Its activation is SLOPE * sum + OFFSET +- MISS."""

    length: Integers
    """(1,): how many places of the list are filled."""
    neurons: Integers
    """(places,): the neuron at each place."""
    layers: Integers
    """(places,): that neuron's layer."""
    bands: Array
    """(places, 7)"""
    shared: Integers
    """(1,): the place of the miss that has a symbol of its own, or -1. That miss is no part of the
    outputs' errors."""


def new_misses(neurons: int) -> Misses:
    return Misses(
        length=np.zeros(1, np.int64),
        neurons=np.zeros(neurons, np.int64),
        layers=np.zeros(neurons, np.int64),
        bands=np.zeros((neurons, 7)),
        shared=np.full(1, -1, np.int64),
    )


@inline_kernel
def note_band(
    misses: Misses, neuron: int, layer: int, value: float, error: float, x: Interval, band: Band
) -> None:
    """Lists a neuron whose sum lies in x, and has a form with this value and error."""
    if band.error > 0 and abs(band.slope) > _LEAST_SLOPE:
        k = np.uint64(misses.length[0])
        bands = misses.bands
        misses.neurons[k], misses.layers[k] = neuron, layer
        bands[k, VALUE], bands[k, ERROR] = value, error
        bands[k, LOWER], bands[k, UPPER] = x
        bands[k, SLOPE], bands[k, OFFSET], bands[k, MISS] = band.slope, band.offset, band.error
        misses.length[0] += 1


@inline_kernel
def without_slope(misses: Misses, place: int, table: Array, row: int) -> float:
    """Reads a listed neuron's entry in a table with a column per neuron, and divides its band's
    slope out. That turns a derivative by its sum into its effect, and the gradient of its output
    into that of its sum."""
    return table[row, np.uint64(misses.neurons[place])] / misses.bands[place, SLOPE]


@inline_kernel
def left_slope(network: PackedNetwork, misses: Misses, place: int) -> float:
    """Returns a slope. If it is below 1, the listed neuron's activation is max(slope * x, x)."""
    layer = misses.layers[place]
    activation = network.layers[layer, ACTIVATION]
    if activation == el.LEAKY_RELU:
        return network.parameters[layer]
    return 0.0 if activation == el.RELU else -1.0 if activation == el.ABS else 1.0


@inline_kernel
def _outputs_above(share: float, misses: Misses, place: int, effects: Array, errors: Array) -> int:
    """Counts the outputs of whose error a miss causes more than `share`. It does not divide, so it
    dismisses most misses quickly."""
    neuron, band = np.uint64(misses.neurons[place]), misses.bands[place]
    count = 0
    for row in range(len(errors)):
        count += abs(effects[row, neuron]) * band[MISS] > share * abs(band[SLOPE]) * errors[row]
    return count


@inline_kernel
def _top_shares(misses: Misses, place: int, effects: Array, errors: Array) -> tuple[float, float]:
    """Returns the largest and the second largest share of an output's error that a miss causes."""
    first = second = 0.0
    for row in range(len(errors)):
        share = abs(without_slope(misses, place, effects, row)) / errors[row]
        first, second = max(first, share), max(second, min(first, share))
    return first * misses.bands[place, MISS], second * misses.bands[place, MISS]


@kernel
def most_shared(misses: Misses, effects: Array, errors: Array) -> int:
    """Returns the place of the miss that two outputs have most in common, or -1 if none is worth a
    symbol. Any choice is sound.

    `errors` has each output's error. Row k of `effects` has output k's derivative by each sum.
    """
    best, most = -1, _WORTH_SHARING
    for place in range(misses.length[0]):
        if _outputs_above(most, misses, place, effects, errors) > 1:
            best, most = place, _top_shares(misses, place, effects, errors)[1]
    return best


@kernel
def sharpest_kink(network: PackedNetwork, misses: Misses, effects: Array, errors: Array) -> int:
    """As `most_shared`, for the kink that causes the largest share of any one output's error."""
    best, most = -1, _WORTH_SHARING
    for place in range(misses.length[0]):
        is_larger = _outputs_above(most, misses, place, effects, errors) > 0
        if is_larger and left_slope(network, misses, place) < 1:
            best, most = place, _top_shares(misses, place, effects, errors)[0]
    return best
