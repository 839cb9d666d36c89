"""Turns tensor operations into layers, without changing the function.

Two operations share a layer only where merging them is exact in floating point. Otherwise the
first gets a layer of its own, and the bounds account for its rounding like any other's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.network.layers import Layer, Network
from reach_monitor.problem.errors import Mistake

MAX_NEURONS = 20_000
MAX_WIDTH = 5_000


@dataclass(frozen=True, eq=False)
class Signal:
    """A tensor that depends on the input. Flattened, it is neurons[first:] @ weights + offset."""

    first: int
    weights: Array
    """(neurons read, entries)"""
    offset: Array
    """Has the tensor's shape."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offset.shape

    def positions(self) -> NDArray[np.int64]:
        """Returns each entry's flat position, in the tensor's shape."""
        return np.arange(self.offset.size).reshape(self.shape)

    def take(self, positions: NDArray[np.int64]) -> Signal:
        """Returns the tensor whose entries are those at the given flat positions."""
        columns = self.weights[:, positions.ravel()]
        return Signal(self.first, columns, np.asarray(self.offset.ravel()[positions]))

    def broadcast(self, shape: tuple[int, ...]) -> Signal:
        return self.take(np.broadcast_to(self.positions(), np.broadcast_shapes(self.shape, shape)))

    def is_plain(self) -> bool:
        """Whether each entry is a neuron of its own, without a factor or an offset."""
        used = self.weights != 0
        return bool(
            not self.offset.any()
            and (self.weights[used] == 1).all()
            and (used.sum(axis=0) == 1).all()
            and (used.sum(axis=1) <= 1).all()
        )


def join(parts: Sequence[Signal | Array]) -> Signal:
    """Returns one flat signal with the entries of all parts in turn."""
    signals = [part for part in parts if isinstance(part, Signal)]
    first = min(x.first for x in signals)
    count = max(x.first + len(x.weights) for x in signals) - first
    offsets = [np.ravel(part.offset if isinstance(part, Signal) else part) for part in parts]
    blocks = [np.zeros((count, len(offset))) for offset in offsets]
    for part, block in zip(parts, blocks, strict=True):
        if isinstance(part, Signal):
            block[part.first - first :][: len(part.weights)] = part.weights
    return Signal(first, np.hstack(blocks), np.concatenate(offsets).astype(np.float64))


class Builder:
    """Collects layers while operations are applied to its `input`."""

    def __init__(self, input_shape: tuple[int, ...]) -> None:
        self._layers: list[Layer] = []
        self._neurons = 0
        self.input = self._new_neurons(input_shape)

    def _new_neurons(self, shape: tuple[int, ...]) -> Signal:
        first = self._neurons
        count = int(np.prod(shape, dtype=object))
        self._neurons += count
        if self._neurons > MAX_NEURONS or not 0 < count <= MAX_WIDTH:
            raise Mistake(
                f"the network has {count} values in one layer, and {self._neurons} up to there",
                f"Use 1 to {MAX_WIDTH} per layer, at most {MAX_NEURONS} in all, and a batch of 1.",
            )
        return Signal(first, np.eye(count), np.zeros(shape))

    def activate(self, x: Signal, activation: str = "identity", parameter: float = 0.0) -> Signal:
        """Adds a layer that computes x and applies an activation. Returns the layer's neurons."""
        if not (np.isfinite(x.weights).all() and np.isfinite(x.offset).all()):
            raise Mistake("a weight is NaN or infinite", "Check the training and the export.")
        used = np.flatnonzero(x.weights.any(axis=1))
        first, last = (int(used[0]), int(used[-1])) if len(used) else (0, 0)
        weights = x.weights[first : last + 1]
        self._layers.append(
            Layer(
                first_source=x.first + first,
                weights=weights,
                bias=x.offset.ravel(),
                activation=activation,
                parameter=parameter,
            )
        )
        return self._new_neurons(x.shape)

    def _plain(self, x: Signal) -> Signal:
        return x if x.is_plain() else self.activate(x)

    def shift(self, x: Signal, constant: Array) -> Signal:
        """Returns x + constant."""
        if x.offset.any() and constant.any():
            x = self.activate(x)
        x = x.broadcast(constant.shape)
        return Signal(x.first, x.weights, x.offset + constant)

    def add(self, x: Signal, y: Signal) -> Signal:
        x, y = x.broadcast(y.shape), y.broadcast(x.shape)
        both = join([x, y])
        left, right = np.hsplit(both.weights, 2)
        overlaps = np.logical_and(left, right).any() or np.logical_and(x.offset, y.offset).any()
        if overlaps and not (x.is_plain() and y.is_plain()):
            return self.add(self._plain(x), self._plain(y))
        return Signal(both.first, left + right, x.offset + y.offset)

    def negate(self, x: Signal) -> Signal:
        return self.scale(x, np.array(-1.0))

    def at_least(self, x: Signal, floor: Array) -> Signal:
        """Returns max(x, floor), as floor + relu(x - floor).

        Exporters write the least float32 for a missing floor. That floor is skipped: it changes no
        float32, and subtracting it would round x away.
        """
        if (floor <= np.finfo(np.float32).min).all():
            return x
        return self.shift(self.activate(self.shift(x, -floor), "relu"), floor)

    def at_most(self, x: Signal, ceiling: Array) -> Signal:
        return self.negate(self.at_least(self.negate(x), -ceiling))

    def scale(self, x: Signal, factors: Array) -> Signal:
        """Returns x * factors, entry by entry."""
        if not np.isin(factors, (-1, 0, 1)).all():
            x = self._plain(x)
        x = x.broadcast(factors.shape)
        factors = np.broadcast_to(factors, x.shape)
        return Signal(x.first, x.weights * factors.ravel(), x.offset * factors)

    def matmul(self, x: Signal, matrix: Array) -> Signal:
        """Returns x @ matrix, along x's last axis."""
        x = self._plain(x)
        weights = x.weights.reshape(len(x.weights), *x.shape) @ matrix
        return Signal(x.first, weights.reshape(len(weights), -1), np.zeros(weights.shape[1:]))

    def finish(self, output: Signal) -> Network:
        """Returns the network whose last layer computes `output`."""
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
