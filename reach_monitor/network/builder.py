"""Turns tensor operations into layers, without changing the function.

Two operations share a layer only where merging them is exact in floating point. Otherwise the
first gets a layer of its own, and the bounds account for its rounding like any other's.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from reach_monitor.arrays import Array
from reach_monitor.network.layers import Layer, Network
from reach_monitor.network.ranges import range_after, range_of_sums, unbounded
from reach_monitor.network.signals import Positions, Signal, Sparse, join
from reach_monitor.problem.errors import Mistake

MAX_INPUTS = 5_000_000
"""Far more than can be bounded. It lets a camera's network get as far as the operator to name."""
MAX_NEURONS = 40_000
MAX_WEIGHTS = 100_000_000
WITHOUT_NETWORK = (
    "To guard the robot without looking inside the network, run it in your own node, which "
    "publishes on cmd_vel_policy. Keep only 'period' under 'policy', and give each control's "
    "range under 'robot.limits'."
)

_PART = 256
"""A wide layer whose neurons each read few others is stored as layers of this many neurons."""


def check_size(neurons: int, weights: int = 0) -> None:
    """Refuses a network that has grown to this many neurons or weights."""
    for count, most, name in ((neurons, MAX_NEURONS, "neurons"), (weights, MAX_WEIGHTS, "weights")):
        if count > most:
            raise Mistake(
                f"the network has {count} {name} or more",
                f"Use at most {most}, and a batch of 1. {WITHOUT_NETWORK}",
            )


class Builder:
    """Collects layers while operations are applied to its `input`, a flat signal."""

    def __init__(self, inputs: int) -> None:
        if inputs > MAX_INPUTS:
            check_size(inputs)
        self._layers: list[Layer] = []
        self._neurons = inputs
        self._weights = 0
        self._ranges = unbounded(inputs + MAX_NEURONS)
        self.input = self._read(np.arange(inputs))

    def _read(self, neurons: Positions) -> Signal:
        """Returns the signal whose entries are the neurons with these numbers."""
        count = neurons.size
        entries = (np.ones(count), neurons.ravel(), np.arange(count + 1))
        weights = sparse.csr_matrix(entries, shape=(count, len(self._ranges)))
        return Signal(weights, np.zeros(neurons.shape))

    def range_of(self, x: Signal) -> Array:
        """Returns bounds of shape (entries, 2) that hold for every input."""
        return range_of_sums(x, self._ranges)

    def activate(
        self,
        x: Signal,
        activation: str = "identity",
        parameter: float = 0.0,
        limit: float = math.inf,
    ) -> Signal:
        """Adds layers that compute x and apply an activation, and returns their neurons. `limit`
        is a bound on |x| that the caller has proved for every input."""
        count = x.offset.size
        order = np.arange(count)
        parts = [order]
        if count > 2 * _PART and 0 < 4 * x.terms.max() < len(np.unique(x.weights.indices)):
            # Put neurons that read the same neurons side by side, so that a part reads a short run.
            starts = np.minimum(x.weights.indptr[:-1], x.weights.nnz - 1)
            order = np.argsort(x.weights.sorted_indices().indices[starts], kind="stable")
            parts = np.split(order, range(_PART, count, _PART))
        neurons = self._neurons + np.argsort(order)
        check_size(self._neurons + count)
        for part in parts:
            self._add_layer(x.take(part), activation, parameter, limit)
        return self._read(neurons.reshape(x.shape))

    def _add_layer(self, x: Signal, activation: str, parameter: float, limit: float) -> None:
        if not (np.isfinite(x.weights.data).all() and np.isfinite(x.offset).all()):
            raise Mistake("a weight is NaN or infinite", "Check the training and the export.")
        count = x.offset.size
        if not count:
            raise Mistake("a layer is empty", "Check the export.")
        used = x.weights.indices
        first, last = (int(used.min()), int(used.max())) if len(used) else (0, 0)
        self._weights += (last + 1 - first) * count
        check_size(self._neurons + count, self._weights)
        sums = self.range_of(x).clip(-limit, limit)
        # After a dense layer, limits are too wide to help, and CROWN stays as it was published.
        has_limits = x.terms.max() <= 1 or limit < math.inf or activation in ("sqrt", "reciprocal")
        self._layers.append(
            Layer(
                first_source=first,
                weights=np.ascontiguousarray(x.weights[:, first : last + 1].toarray().T),
                bias=x.offset.ravel(),
                activation=activation,
                parameter=parameter,
                limits=sums if has_limits else None,
            )
        )
        self._ranges[self._neurons : self._neurons + count] = range_after(activation, sums)
        self._neurons += count

    def _with_unit_weights(self, x: Signal) -> Signal:
        return x if x.has_unit_weights() else self.activate(x)

    def shift(self, x: Signal, constant: Array) -> Signal:
        """Returns x + constant."""
        if x.offset.any() and constant.any():
            x = self.activate(x)
        x = x.broadcast(constant.shape)
        return Signal(x.weights, np.asarray(x.offset + constant))

    def add(self, x: Signal, y: Signal) -> Signal:
        left, right = x.broadcast(y.shape), y.broadcast(x.shape)
        overlaps = (
            left.weights.astype(bool).multiply(right.weights.astype(bool)).nnz
            or np.logical_and(left.offset, right.offset).any()
        )
        if overlaps and not (x.has_unit_weights() and y.has_unit_weights()):
            return self.add(self._with_unit_weights(x), self._with_unit_weights(y))
        return Signal(left.weights + right.weights, np.asarray(left.offset + right.offset))

    def subtract(self, x: Signal, y: Signal) -> Signal:
        return self.add(x, self.negate(y))

    def negate(self, x: Signal) -> Signal:
        return self.scale(x, np.array(-1.0))

    def scale(self, x: Signal, factors: Array) -> Signal:
        """Returns x * factors, entry by entry."""
        if not np.isin(factors, (-1, 0, 1)).all():
            x = self._with_unit_weights(x)
        x = x.broadcast(factors.shape)
        factors = np.broadcast_to(factors, x.shape)
        weights = x.weights.copy()
        weights.data *= np.repeat(factors.ravel(), x.terms)
        weights.eliminate_zeros()
        return Signal(weights, np.asarray(x.offset * factors))

    def linear(self, x: Signal, matrix: Sparse, shape: tuple[int, ...]) -> Signal:
        """Returns matrix @ x, for a flattened x, in the given shape."""
        if x.shares_neurons() or not x.has_unit_weights():
            x = self.activate(x)
        weights = sparse.csr_matrix(matrix @ x.weights)  # Each is one of the matrix, up to sign.
        weights.eliminate_zeros()
        return Signal(weights, np.zeros(shape))

    def matmul(self, x: Signal, matrix: Array) -> Signal:
        """Returns x @ matrix, along x's last axis. The matrix may be a vector."""
        if x.shape[-1:] != matrix.shape[:1]:
            raise ValueError(f"cannot multiply the shapes {x.shape} and {matrix.shape}")
        rows = math.prod(x.shape[:-1])
        check_size(0, rows * matrix.size)
        block = sparse.csr_matrix(matrix.reshape(len(matrix), -1).T)
        blocks = sparse.kron(sparse.identity(rows), block, format="csr")
        return self.linear(x, blocks, x.shape[:-1] + matrix.shape[1:])

    def weighted_sums(self, x: Signal, positions: Positions, factors: Array) -> Signal:
        """Returns the sum, along the last axis, of factors * (x's entries at the flat positions).
        The position -1 stands for 0. No sum may name an entry twice."""
        shape = np.broadcast_shapes(positions.shape, factors.shape)
        count = math.prod(shape[:-1])
        check_size(count, math.prod(shape))
        positions = np.broadcast_to(positions, shape).reshape(count, -1)
        factors = np.broadcast_to(factors, shape).reshape(count, -1)
        is_used = positions >= 0
        entries = (factors[is_used], (np.nonzero(is_used)[0], positions[is_used]))
        return self.linear(x, sparse.csr_matrix(entries, (count, x.offset.size)), shape[:-1])

    def at_least(self, x: Signal, floor: Array) -> Signal:
        """Returns max(x, floor), as floor + relu(x - floor).

        Exporters write the least float32 for a missing floor. Such floors are skipped: they change
        no float32, and subtracting them would round x away.
        """
        x = x.broadcast(floor.shape)
        floor = np.broadcast_to(floor, x.shape)
        has_floor = ~(floor <= np.finfo(np.float32).min)
        if not has_floor.any():
            return x
        positions = x.positions()
        above = self.shift(x.take(positions[has_floor]), -floor[has_floor])
        raised = self.shift(self.activate(above, "relu"), floor[has_floor])
        positions[has_floor] = x.offset.size + raised.positions()
        return join([x, raised]).take(positions)

    def at_most(self, x: Signal, ceiling: Array) -> Signal:
        return self.negate(self.at_least(self.negate(x), -ceiling))

    def maximum(self, x: Signal, y: Signal) -> Signal:
        """Returns max(x, y), as y + relu(x - y)."""
        return self.add(y, self.activate(self.subtract(x, y), "relu"))

    def multiply(self, x: Signal, y: Signal) -> Signal:
        """Returns x * y, as ((a + b)^2 - (a - b)^2) / 4 for a = x / scale and b = y * scale.

        That holds for any scale. Bounds are tightest if a and b vary alike, so the scale is the
        power of two that does that for some random inputs.
        """
        x, y = (
            z if z.terms.max() <= 1 and z.has_unit_weights() else self.activate(z) for z in (x, y)
        )
        ratio = self._spread(x) / self._spread(y)
        scale = np.array(2.0 ** np.round(np.log2(ratio) / 2))
        a, b = self.scale(x, 1 / scale), self.scale(y, scale)
        both = self.add(a, b), self.subtract(a, b)
        squares = self.activate(join(both), "square").reshape((2, *both[0].shape))
        first, second = (squares.take(half) for half in squares.positions())
        return self.scale(self.subtract(first, second), np.array(0.25))

    def _spread(self, x: Signal) -> float:
        """Returns how much x's entries typically vary with the input, or 1 if they do not."""
        inputs = self.input.offset.size
        probes = np.random.default_rng(0).standard_normal((16, inputs))
        neurons = Network(inputs, tuple(self._layers)).neurons(probes)
        spread = float((x.weights[:, : self._neurons] @ neurons.T).std(axis=1).mean())
        return spread if 1e-9 < spread < 1e9 else 1.0

    def finish(self, output: Signal) -> Network:
        """Returns the network whose last layer computes `output`."""
        count = output.offset.size
        is_last_layer = (
            self._layers
            and len(self._layers[-1].bias) == count
            and not output.offset.any()
            and (output.terms == 1).all()
            and (output.weights.data == 1).all()
            and np.array_equal(output.weights.indices, self._neurons - count + np.arange(count))
        )
        if not is_last_layer:
            self._add_layer(output, "identity", 0.0, math.inf)
        return Network(self.input.offset.size, tuple(self._layers))
