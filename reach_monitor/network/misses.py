"""Lists the neurons whose activation was replaced by a band, for a closer look at their misses.

A neuron's miss is its activation less its band's middle line. An output's error is mostly the sum
of effect * miss over these neurons, where the effect is the output's derivative by the neuron.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.relaxation import Band
from reach_monitor.arrays import Array

VALUE, ERROR, LOWER, UPPER, SLOPE, OFFSET, MISS = range(7)
"""The columns of `Misses.bands`."""

_LEAST_SLOPE = 1e-9
"""A neuron with a flatter band is not listed, since its slope cannot be divided out."""
_WORTH_SHARING = 0.3
"""A miss gets a symbol of its own if it causes this share of the errors of two outputs."""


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


def new_misses(neurons: int) -> Misses:
    return Misses(
        length=np.zeros(1, np.int64),
        neurons=np.zeros(neurons, np.int64),
        layers=np.zeros(neurons, np.int64),
        bands=np.zeros((neurons, 7)),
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


@kernel
def most_shared(misses: Misses, effects: Array, errors: Array) -> int:
    """Returns the place of the miss that two outputs have most in common, or -1 if none is worth a
    symbol. Any choice is sound.

    `errors` has each output's error. Row k of `effects` has output k's derivative by each sum.
    """
    best, most = -1, _WORTH_SHARING
    for place in range(misses.length[0]):
        first = second = 0.0
        for row in range(len(errors)):
            share = abs(without_slope(misses, place, effects, row)) / errors[row]
            first, second = max(first, share), max(second, min(first, share))
        if second * misses.bands[place, MISS] > most:
            best, most = place, second * misses.bands[place, MISS]
    return best
