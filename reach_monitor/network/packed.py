"""The layer list as flat arrays for kernels, and the dense product over them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import simd
from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel
from reach_monitor.arithmetic.simd import BLOCK, new_table
from reach_monitor.arrays import Array
from reach_monitor.network.layers import Network

FIRST_SOURCE, SOURCES, FIRST, WIDTH, OFFSET, ACTIVATION, FORWARD_PANEL, BACKWARD_PANEL = range(8)
GROUP = 4
"""The products work on this many rows at once, so that each weight is loaded once for them all."""

_CODES = {
    "identity": el.IDENTITY,
    "relu": el.RELU,
    "tanh": el.TANH,
    "sigmoid": el.SIGMOID,
    "leakyrelu": el.LEAKY_RELU,
    "elu": el.ELU,
    "softplus": el.SOFTPLUS,
    "swish": el.SWISH,
    "abs": el.ABS,
    "square": el.SQUARE,
    "sqrt": el.SQRT,
    "reciprocal": el.RECIPROCAL,
}


class PackedNetwork(NamedTuple):
    """A network in flat arrays. Neurons are numbered as in `Layer`, with the inputs first."""

    layers: Integers
    """(layers, 8): the columns FIRST_SOURCE to BACKWARD_PANEL. The weight from neuron i to the
    layer's j-th neuron is weights[OFFSET + i * WIDTH + j]."""
    weights: Array
    """Each layer's (sources x width) matrix in turn."""
    panels: Array
    """(rows, BLOCK): the matrices again, cut into strips one block wide. A layer's strips start at
    its row FORWARD_PANEL, and those of its transpose at BACKWARD_PANEL."""
    norms: Array
    """(neurons,): the sum of the absolute values of each neuron's weights."""
    biases: Array
    """(neurons,), with 0 for the inputs."""
    parameters: Array
    """(layers,): the parameter of each activation."""
    limits: Array
    """(neurons, 2): each layer's `limits`, and infinite ones where it has none."""


def _strips(matrix: Array) -> Array:
    """Cuts a matrix into strips of BLOCK columns, padded with zeros, and stacks them."""
    padded = np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % BLOCK)))
    return padded.reshape(len(matrix), -1, BLOCK).swapaxes(0, 1).reshape(-1, BLOCK)


def pack(network: Network) -> PackedNetwork:
    layers = network.layers
    table = []
    strips = []
    first = network.inputs
    offset = 0
    row = 0
    limits = np.tile([-np.inf, np.inf], (first + sum(len(layer.bias) for layer in layers), 1))
    for layer in layers:
        sources, width = layer.weights.shape
        forward, backward = _strips(layer.weights), _strips(layer.weights.T)
        origin = offset - layer.first_source * width
        code = _CODES[layer.activation]
        table.append(
            (layer.first_source, sources, first, width, origin, code, row, row + len(forward))
        )
        strips += [forward, backward]
        if layer.limits is not None:
            limits[first : first + width] = layer.limits
        first += width
        offset += layer.weights.size
        row += len(forward) + len(backward)
    inputs = np.zeros(network.inputs)
    return PackedNetwork(
        layers=np.array(table, np.int64),
        weights=np.concatenate([layer.weights.ravel() for layer in layers]),
        panels=np.concatenate(strips, out=new_table(row, BLOCK)),
        norms=np.concatenate([inputs, *(abs(layer.weights).sum(axis=0) for layer in layers)]),
        biases=np.concatenate([inputs, *(layer.bias for layer in layers)]),
        parameters=np.array([layer.parameter for layer in layers], np.float64),
        limits=limits,
    )


@inline_kernel
def _add_strip(
    panels: Array, strip: int, live: Integers, values: Array, column: int, is_absolute: bool
) -> None:
    """Adds values[r, i] * panels[strip + i], for i in `live`, to one block of the first GROUP rows.
    If `is_absolute`, row 0 takes the weights' absolute values."""
    a, b = simd.load(values, 0, column), simd.load(values, 1, column)
    c, d = simd.load(values, 2, column), simd.load(values, 3, column)
    for k in range(len(live)):
        weights = simd.load(panels, strip + live[k], 0)
        i = np.uint64(live[k])
        a = simd.add_scaled(a, values[0, i], simd.absolute(weights) if is_absolute else weights)
        b = simd.add_scaled(b, values[1, i], weights)
        c = simd.add_scaled(c, values[2, i], weights)
        d = simd.add_scaled(d, values[3, i], weights)
    simd.store(a, values, 0, column)
    simd.store(b, values, 1, column)
    simd.store(c, values, 2, column)
    simd.store(d, values, 3, column)


@inline_kernel
def _add_tall_strip(panels: Array, strip: int, live: Integers, values: Array, column: int) -> None:
    """Does `_add_strip` with `is_absolute` on GROUP + 2 rows, which still fit the registers."""
    a, b = simd.load(values, 0, column), simd.load(values, 1, column)
    c, d = simd.load(values, 2, column), simd.load(values, 3, column)
    e, f = simd.load(values, 4, column), simd.load(values, 5, column)
    for k in range(len(live)):
        weights = simd.load(panels, strip + live[k], 0)
        i = np.uint64(live[k])
        b = simd.add_scaled(b, values[1, i], weights)
        c = simd.add_scaled(c, values[2, i], weights)
        d = simd.add_scaled(d, values[3, i], weights)
        e = simd.add_scaled(e, values[4, i], weights)
        f = simd.add_scaled(f, values[5, i], weights)
        a = simd.add_scaled(a, values[0, i], simd.absolute(weights))
    simd.store(a, values, 0, column)
    simd.store(b, values, 1, column)
    simd.store(c, values, 2, column)
    simd.store(d, values, 3, column)
    simd.store(e, values, 4, column)
    simd.store(f, values, 5, column)


@inline_kernel
def forward_rows(needed: int) -> int:
    """Rounds a number of rows up to what `add_forward` takes: an even one, and at least GROUP."""
    return max(needed + needed % 2, GROUP)


@kernel
def add_forward(network: PackedNetwork, layer: int, live: Integers, values: Array) -> None:
    """Adds values[r, live] @ weights to the layer's neurons, in every row r.

    Row 0 holds errors, so it uses the weights' absolute values. `live` lists the sources to use.
    `values` has `forward_rows`, a column per neuron, and a spare block of columns.
    """
    table = network.layers[layer]
    odd_rows = len(values) % GROUP
    for j in range(0, table[WIDTH], BLOCK):
        strip = table[FORWARD_PANEL] + j // BLOCK * table[SOURCES] - table[FIRST_SOURCE]
        if odd_rows:
            _add_tall_strip(network.panels, strip, live, values, table[FIRST] + j)
        else:
            _add_strip(network.panels, strip, live, values, table[FIRST] + j, is_absolute=True)
        for row in range(GROUP + odd_rows, len(values), GROUP):
            _add_strip(
                network.panels, strip, live, values[row:], table[FIRST] + j, is_absolute=False
            )


@kernel
def add_backward(network: PackedNetwork, layer: int, live: Integers, values: Array) -> None:
    """Adds values[r, live] @ weights.T to the layer's sources, in the first GROUP rows r. `live`
    lists the layer's neurons to use."""
    table = network.layers[layer]
    for j in range(0, table[SOURCES], BLOCK):
        strip = table[BACKWARD_PANEL] + j // BLOCK * table[WIDTH] - table[FIRST]
        _add_strip(network.panels, strip, live, values, table[FIRST_SOURCE] + j, is_absolute=False)
