"""Tensors that depend on the observation, while a network is being imported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from reach_monitor.arrays import Array

Positions = NDArray[np.int64]
Sparse = Any
"""A `scipy.sparse.csr_matrix` that stores no zeros."""


@dataclass(frozen=True, eq=False)
class Signal:
    """A tensor that depends on the input. Flattened, it is weights @ neurons + offset."""

    weights: Sparse
    """(entries, the most neurons that the network may have)"""
    offset: Array
    """Has the tensor's shape."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offset.shape

    @property
    def terms(self) -> Positions:
        """(entries,): how many neurons each entry reads."""
        return np.diff(self.weights.indptr)

    def positions(self) -> Positions:
        """Returns each entry's flat position, in the tensor's shape."""
        return np.arange(self.offset.size).reshape(self.shape)

    def take(self, positions: Positions) -> Signal:
        """Returns the tensor whose entries are those at the given flat positions."""
        return Signal(self.weights[np.ravel(positions)], np.asarray(self.offset.ravel()[positions]))

    def reshape(self, shape: tuple[int, ...]) -> Signal:
        return Signal(self.weights, self.offset.reshape(shape))

    def broadcast(self, shape: tuple[int, ...]) -> Signal:
        return self.take(np.broadcast_to(self.positions(), np.broadcast_shapes(self.shape, shape)))

    def constant(self, values: Array) -> Signal:
        """Returns a signal of the same network that has these values whatever the input."""
        weights = sparse.csr_matrix((values.size, self.weights.shape[1]))
        return Signal(weights, np.asarray(values, np.float64))

    def has_unit_weights(self) -> bool:
        """Whether entries only add and subtract neurons, so that scaling them rounds nothing."""
        return bool(not self.offset.any() and (np.abs(self.weights.data) == 1).all())

    def shares_neurons(self) -> bool:
        """Whether two entries read the same neuron."""
        return len(np.unique(self.weights.indices)) < self.weights.nnz


def join(parts: Sequence[Signal | Array]) -> Signal:
    """Returns one flat signal with the entries of all parts in turn."""
    some = next(part for part in parts if isinstance(part, Signal))
    signals = [part if isinstance(part, Signal) else some.constant(part) for part in parts]
    return Signal(
        sparse.vstack([x.weights for x in signals], format="csr"),
        np.concatenate([x.offset.ravel() for x in signals]),
    )
