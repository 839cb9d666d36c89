"""The layer list as flat arrays for kernels, and the dense product over them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic.compiled import Floats, Integers, dense_kernel
from reach_monitor.network.layers import Network

FIRST_SOURCE, SOURCES, FIRST, WIDTH, OFFSET, ACTIVATION = range(6)

_CODES = {
    "identity": el.IDENTITY,
    "relu": el.RELU,
    "tanh": el.TANH,
    "sigmoid": el.SIGMOID,
    "leakyrelu": el.LEAKY_RELU,
    "elu": el.ELU,
    "softplus": el.SOFTPLUS,
    "swish": el.SWISH,
}


class PackedNetwork(NamedTuple):
    layers: Integers
    """Columns FIRST_SOURCE to ACTIVATION. The weight from neuron i to the layer's j-th is at
    OFFSET + i * WIDTH + j."""
    weights: Floats
    """Row 0 has each layer's (sources x width) matrix in turn, and row 1 its absolute values."""
    biases: Floats
    """One per neuron; 0 for the inputs."""
    parameters: Floats
    """One per layer, for its activation."""


def pack(network: Network) -> PackedNetwork:
    table, first, offset = [], network.inputs, 0
    for layer in network.layers:
        sources, width = layer.weights.shape
        origin = offset - layer.first_source * width
        table.append((layer.first_source, sources, first, width, origin, _CODES[layer.activation]))
        first += width
        offset += layer.weights.size
    weights = np.concatenate([layer.weights.ravel() for layer in network.layers])
    biases = np.concatenate([np.zeros(network.inputs), *(layer.bias for layer in network.layers)])
    parameters = np.array([layer.parameter for layer in network.layers], np.float64)
    return PackedNetwork(
        np.array(table, np.int64), np.stack([weights, abs(weights)]), biases, parameters
    )


@dense_kernel
def accumulate(
    network: PackedNetwork, layer: int, live: Integers, values: Floats, absolute_rows: int
) -> None:
    """Adds values[r, live] @ weights to the layer's neurons in every row r. The first
    `absolute_rows` rows use |weights|. Four sources at a time saves loads and stores."""
    table, last = network.layers[layer], len(live) - 1
    first, width, offset = table[FIRST], table[WIDTH], table[OFFSET]
    for k in range(0, len(live), 4):
        a, b, c, d = live[k], live[min(k + 1, last)], live[min(k + 2, last)], live[min(k + 3, last)]
        # Unsigned indices spare the checks for negative ones.
        at_a, at_b = np.uint64(offset + a * width), np.uint64(offset + b * width)
        at_c, at_d = np.uint64(offset + c * width), np.uint64(offset + d * width)
        for row in range(len(values)):
            w = network.weights[int(row < absolute_rows)]
            va = values[row, a]
            vb = values[row, b] if k + 1 <= last else 0.0
            vc = values[row, c] if k + 2 <= last else 0.0
            vd = values[row, d] if k + 3 <= last else 0.0
            target = values[row, first:]
            for j in range(np.uint64(width)):
                target[j] += (
                    va * w[at_a + j] + vb * w[at_b + j] + vc * w[at_c + j] + vd * w[at_d + j]
                )
