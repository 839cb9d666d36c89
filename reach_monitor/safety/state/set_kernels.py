"""The compiled loops behind `Model.start`, `model.bounded` and `model.resized`.

A table has the shape [centre, lower or upper; row].
"""

from __future__ import annotations

from typing import Any

import numpy as np

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array


@kernel
def spread(signs: Array, generators: Array, product: Array) -> None:
    """Adds signs @ generators to `product`. That is exact, if no row has more than one sign."""
    for row in range(signs.shape[0]):
        for k in range(signs.shape[1]):
            if signs[row, k]:
                for symbol in range(generators.shape[1]):
                    product[row, symbol] += signs[row, k] * generators[k, symbol]


@kernel
def enclose(generators: Array, table: Array) -> None:
    """Fills in the bounds around the centres, by |x - center| <= sum |generators|, rounded
    outward. `generators` is [row, symbol], and a NaN in it gives NaN bounds."""
    for row in range(generators.shape[0]):
        radius = 0.0
        for symbol in range(generators.shape[1]):
            radius += abs(generators[row, symbol])
        radius *= 1 + 1e-12
        center = table[0, row]
        table[1, row] = center if radius == 0 else np.nextafter(center - radius, -np.inf)
        table[2, row] = center if radius == 0 else np.nextafter(center + radius, np.inf)


@kernel
def copy_rows(parts: tuple[Any, ...], count: int, table: Array, generators: Array) -> None:
    """Copies the first `count` rows of the zonotope with these `parts`, with as many symbols as
    `generators` has columns."""
    source = Zonotope(*parts)
    for row in range(count):
        table[0, row] = source.center[row]
        table[1, row] = source.lower[row]
        table[2, row] = source.upper[row]
        for symbol in range(generators.shape[1]):
            generators[row, symbol] = source.generators[row, symbol]
