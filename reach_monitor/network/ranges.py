"""Bounds on neurons that hold for every input, such as those of a clipped or a squared value.

A range is a row (lower, upper), and either end may be infinite.
"""

from __future__ import annotations

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.network.signals import Signal

_EPSILON = float(np.finfo(np.float64).eps)
_IMAGES = {
    "tanh": (-1.0, 1.0),
    "sigmoid": (0.0, 1.0),
    "softplus": (0.0, np.inf),
    "abs": (0.0, np.inf),
    "square": (0.0, np.inf),
}


def unbounded(count: int) -> Array:
    return np.tile([-np.inf, np.inf], (count, 1))


def range_of_sums(x: Signal, neurons: Array) -> Array:
    """Bounds each entry of x, given the ranges of the neurons. The result has shape (entries, 2).

    A sum of n rounded terms is off by less than (n + 4) * epsilon * (the sum of their sizes). That
    leaves room for weights that were themselves rounded, such as the reciprocal of a divisor.
    """
    weights, offset = x.weights, x.offset.ravel()
    entry = np.repeat(np.arange(offset.size), x.terms)
    terms = np.sort(weights.data[:, None] * neurons[weights.indices], axis=1)
    ends = []
    for side, outward in enumerate((-1, 1)):
        total = np.bincount(entry, terms[:, side], offset.size) + offset
        size = np.bincount(entry, np.abs(terms[:, side]), offset.size) + np.abs(offset)
        ends.append(total + outward * (x.terms + 4) * _EPSILON * size)
    return np.stack(ends, axis=1)


def range_after(activation: str, sums: Array) -> Array:
    """Bounds an activation's results, given the ranges of its arguments, of shape (neurons, 2)."""
    match activation:
        case "identity":
            return sums
        case "relu":
            return np.maximum(sums, 0.0)
        case "sqrt":  # It rises, and is off by at most half of epsilon.
            return np.sqrt(sums) * [1 - 2 * _EPSILON, 1 + 2 * _EPSILON]
    return np.tile(_IMAGES.get(activation, (-np.inf, np.inf)), (len(sums), 1))
