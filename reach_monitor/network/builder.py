"""Turns tensor operations into layers, without changing the function.

Two operations share a layer only where merging them is exact in floating point. Otherwise the
first gets a layer of its own, and the bounds account for its rounding like any other's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reach_monitor.network.layers import Array, Layer, Network
from reach_monitor.problem.errors import Mistake

MAX_NEURONS = 20_000


@dataclass(frozen=True, eq=False)
class Signal:
    """A tensor that depends on the input: flattened, it is neurons[first:] @ weights + offset."""

    first: int
    weights: Array
    offset: Array
    """Has the tensor's shape."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offset.shape

    def positions(self) -> NDArray[np.int64]:
        return np.arange(self.offset.size).reshape(self.shape)

    def take(self, positions: NDArray[np.int64]) -> Signal:
        """The tensor whose entries are those at the given flat positions."""
        columns = self.weights[:, positions.ravel()]
        return Signal(self.first, columns, np.asarray(self.offset.ravel()[positions]))

    def broadcast(self, shape: tuple[int, ...]) -> Signal:
        return self.take(np.broadcast_to(self.positions(), np.broadcast_shapes(self.shape, shape)))

    def is_plain(self) -> bool:
        """Whether the entries are distinct neurons, as they are."""
        used = self.weights != 0
        return bool(
            not self.offset.any()
            and (self.weights[used] == 1).all()
            and (used.sum(axis=0) == 1).all()
            and (used.sum(axis=1) <= 1).all()
        )


class Builder:
    def __init__(self, input_shape: tuple[int, ...]) -> None:
        self._layers: list[Layer] = []
        self._neurons = 0
        self.input = self._new_neurons(input_shape)

    def _new_neurons(self, shape: tuple[int, ...]) -> Signal:
        first, count = self._neurons, int(np.prod(shape, dtype=object))
        self._neurons += count
        if self._neurons > MAX_NEURONS:
            raise Mistake(f"the network has over {MAX_NEURONS} neurons", "Use a smaller one.")
        return Signal(first, np.eye(count), np.zeros(shape))

    def activate(self, x: Signal, activation: str = "identity") -> Signal:
        if not (np.isfinite(x.weights).all() and np.isfinite(x.offset).all()):
            raise Mistake("a weight is NaN or infinite", "Check the training and the export.")
        used = np.flatnonzero(x.weights.any(axis=1))
        first, last = (int(used[0]), int(used[-1])) if len(used) else (0, 0)
        weights = x.weights[first : last + 1]
        self._layers.append(Layer(x.first + first, weights, x.offset.ravel(), activation))
        return self._new_neurons(x.shape)

    def _plain(self, x: Signal) -> Signal:
        return x if x.is_plain() else self.activate(x)

    def shift(self, x: Signal, constant: Array) -> Signal:
        if x.offset.any() and constant.any():
            x = self.activate(x)
        x = x.broadcast(constant.shape)
        return Signal(x.first, x.weights, x.offset + constant)

    def scale(self, x: Signal, factors: Array) -> Signal:
        if not np.isin(factors, (-1, 0, 1)).all():
            x = self._plain(x)
        x = x.broadcast(factors.shape)
        factors = np.broadcast_to(factors, x.shape)
        return Signal(x.first, x.weights * factors.ravel(), x.offset * factors)

    def matmul(self, x: Signal, matrix: Array) -> Signal:
        """x @ matrix, along x's last axis."""
        x = self._plain(x)
        weights = x.weights.reshape(len(x.weights), *x.shape) @ matrix
        return Signal(x.first, weights.reshape(len(weights), -1), np.zeros(weights.shape[1:]))

    def finish(self, output: Signal) -> Network:
        count = output.offset.size
        is_last_layer = (
            self._layers
            and len(self._layers[-1].bias) == count
            and output.first == self._neurons - count
            and not output.offset.any()
            and np.array_equal(output.weights, np.eye(count))
        )
        if not is_last_layer:
            self.activate(output)
        return Network(self.input.offset.size, tuple(self._layers))
